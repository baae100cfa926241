"""Real controllers, as rows of data: each names its law in `blocks`, and what it fixes.

The command line reads this table for --help, so it imports no numerical library.
"""

import math
from typing import Any, Literal, NamedTuple

from pwlsym._errors import InputError, shown, suggestion

ANTI_WINDUPS: dict[str, dict[str, Any]] = {
    "tracking": {},
    "clamp": {"p_weight": 1.0, "tracking_time": None},
    "freeze": {"tracking_time": None},
    "none": {"tracking_time": None},
}
"""The laws that a user can choose, with the settings that each of them fixes."""


class Device(NamedTuple):
    """What a controller's code decides. Times are in seconds."""

    law: str
    """A key of `blocks.LAWS`."""
    fixed: dict[str, Any]
    """The settings that it lacks, with the values by which it acts."""
    needs_period: bool = True
    period: float | None = None
    """The default period. `limits` are a default too."""
    limits: tuple[float, float] | None = None
    smoothing: float | None = None
    """The default of filter + period, if the device has a filter."""
    filter_periods: float | None = None
    """The default filter in periods, if the device smooths by a fixed share at each sample."""
    functional_range: float = math.inf
    """The |r − y| beyond which the output is full or off, and the PID is reset."""
    tick: float | None = None
    """The period is a whole number of these."""
    signs: Literal["any", "alike", "positive"] = "any"
    """Which signs the gains may have."""
    is_fraction: bool = False
    """Whether its output is a share of the actuator's range, which is therefore finite."""
    latency: int = 0
    """The periods from a sample until its output is applied."""
    has_bias: bool = True
    """Whether a constant can supply the holding input when ki = 0."""
    adds_feedforward: bool = True
    """Whether its output is clipped only after the caller has had the chance to add to it."""


_PLAIN = {"p_weight": 1.0, "tracking_time": None, "zones": None}
_ON_Y = _PLAIN | {"d_weight": 0.0, "filter": 0.0, "anti_windup": "clamp"}
_ON_ERROR = _ON_Y | {"d_weight": 1.0}

DEVICES = {
    "simple-pid": Device("clamp first", _ON_Y, adds_feedforward=False),
    "arduino": Device(
        "clamp first",
        _ON_Y,
        period=0.1,
        limits=(0, 255),
        tick=1e-3,
        signs="alike",
        adds_feedforward=False,
    ),
    "esphome": Device(
        "clamp first", _ON_Y, limits=(0, 1), is_fraction=True, adds_feedforward=False
    ),
    "wpilib": Device("clamp first", _ON_ERROR, period=0.02, signs="alike"),
    "cmsis": Device("sum first", _ON_ERROR | {"anti_windup": "none"}),
    "klipper": Device(
        "clamp first, freeze",
        _PLAIN | {"d_weight": 0.0, "anti_windup": "freeze"},
        period=0.3,
        limits=(0, 1),
        smoothing=1.0,
        signs="positive",
        is_fraction=True,
        latency=1,
        has_bias=False,
        adds_feedforward=False,
    ),
    "marlin": Device(
        "clamp first, in range",
        _PLAIN | {"d_weight": 0.0, "anti_windup": "clamp"},
        period=0.16384,  # PID_dT on AVR: 16 readings, 10 ticks of 1.024 ms apart
        limits=(0, 1),
        filter_periods=19,  # PID_K1/(1 − PID_K1), for 0.95
        functional_range=10.0,
        signs="positive",
        is_fraction=True,
        latency=1,  # half for the mean of the readings, and about half until the next PWM cycle
        has_bias=False,
        adds_feedforward=False,
    ),
}


def checked_name(kind: str, name: Any, known: dict[str, Any]) -> str:
    """The key that the name stands for, in any case and with - or _."""
    key = name.strip().lower().replace("_", "-") if isinstance(name, str) else ""
    if key not in known:
        raise InputError(f"unknown {kind} {shown(name)}. {suggestion(key, known)}")
    return key


def find_device(device: Any, anti_windup: Any) -> Device:
    """The named device, or else pwlsym's own controller with this anti-windup."""
    if device is not None:
        return DEVICES[checked_name("device", device, DEVICES)]
    law = checked_name("anti_windup", anti_windup or "tracking", ANTI_WINDUPS)
    return Device(law, ANTI_WINDUPS[law], needs_period=False)


def refuse_fixed(owner: str, fixed: dict[str, Any], given: dict[str, Any]) -> None:
    """Raise if a setting is given that the device or the anti-windup named `owner` rules out."""
    for setting, value in fixed.items():
        if given.get(setting, value) == value:
            continue
        if setting == "zones":
            raise InputError(
                f"{owner} has no zones, so it cannot run a schedule: leave out the device, and"
                " export to c or python"
            )
        has = f"no {setting}"
        if value or "weight" in setting:
            has = f"a fixed {setting} of {_plain(value)}"
        asked = f"{setting} = {_plain(given[setting])}"
        raise InputError(f"{owner} has {has}, so it cannot run {asked}: leave that out")


def _plain(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:g}"
