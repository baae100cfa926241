"""Real controllers, as rows of data over the one sampled law.

The command line reads this table for --help, so it imports no numerical library.
"""

from typing import Any, Literal, NamedTuple

from pwlsym._errors import InputError, shown, suggestion


class Switches(NamedTuple):
    """How a sampled law treats its integral. With none set it unwinds over the tracking time."""

    integral_first: bool = False
    """The present error enters I before the output is formed, and nothing unwinds I."""
    clamps: bool = False
    """I is kept within the limits."""
    freezes: bool = False
    """I keeps its value while the output is clipped."""


class Device(NamedTuple):
    """Each has a `p_weight` of 1 and no tracking time. Times are in seconds."""

    switches: Switches
    d_weight: float
    period: float | None = None
    """The default, as are `limits`."""
    limits: tuple[float, float] | None = None
    smoothing: float | None = None
    """filter + period by default, if it has a filter."""
    tick: float | None = None
    """The period is a whole number of these."""
    signs: Literal["any", "alike", "positive"] = "any"
    """Of the gains."""
    is_fraction: bool = False
    """Whether its output is a share of the actuator's range, which is therefore finite."""
    latency: int = 0
    """The periods from a sample until its output is applied."""
    has_bias: bool = True
    """Whether a constant can supply the holding input when ki = 0."""


_CLAMPED = Switches(integral_first=True, clamps=True)

DEVICES = {
    "simple-pid": Device(_CLAMPED, d_weight=0.0),
    "arduino": Device(_CLAMPED, 0.0, period=0.1, limits=(0, 255), tick=1e-3, signs="alike"),
    "esphome": Device(_CLAMPED, 0.0, limits=(0, 1), is_fraction=True),
    "wpilib": Device(_CLAMPED, 1.0, period=0.02, signs="alike"),
    "cmsis": Device(Switches(integral_first=True), 1.0),
    "klipper": Device(
        _CLAMPED._replace(freezes=True),
        d_weight=0.0,
        period=0.3,
        limits=(0, 1),
        smoothing=1.0,
        signs="positive",
        is_fraction=True,
        latency=1,
        has_bias=False,
    ),
}


def fixed_by_device(name: Any, given: dict[str, Any]) -> dict[str, Any]:
    """The settings that the device decides. It is an error if others are given."""
    key = name.strip().lower().replace("_", "-") if isinstance(name, str) else ""
    if key not in DEVICES:
        raise InputError(f"unknown device {shown(name)}. {suggestion(key, DEVICES)}")
    if given["zones"]:
        raise InputError(
            f"{key} has no zones, so it cannot run a schedule: leave out the device, and export to"
            " c or python"
        )
    fixed = _fixed_settings(key)
    for setting, value in fixed.items():
        if given.get(setting, value) != value:
            has = f"a fixed {setting} of {value:g}" if value or "weight" in setting else ""
            raise InputError(
                f"{key} has {has or f'no {setting}'}, so it cannot run {setting} ="
                f" {given[setting]:g}: leave that out"
            )
    return {"device": key} | fixed


def _fixed_settings(device: str) -> dict[str, float | None]:
    """The settings that the device lacks, with the values that it acts by."""
    row = DEVICES[device]
    fixed = {"p_weight": 1.0, "d_weight": row.d_weight, "tracking_time": None}
    return fixed if row.smoothing else fixed | {"filter": 0.0}
