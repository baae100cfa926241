"""The PID controller."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from pwlsym import _checks as check
from pwlsym._checks import Floats, Interval
from pwlsym._display import displayed
from pwlsym._errors import InputError, shown
from pwlsym.approximation.cell import Cell
from pwlsym.loop.blocks import LAWS
from pwlsym.loop.devices import (
    ANTI_WINDUPS,
    DEVICES,
    Device,
    checked_name,
    find_device,
    refuse_fixed,
)
from pwlsym.loop.feedforward import Feedforward, checked_text, read_feedforward
from pwlsym.loop.sampling import Timing
from pwlsym.loop.schedule import checked_edges, checked_gain
from pwlsym.loop.transfer import control_law, noise_gain, pulse_law
from pwlsym.plant.equation import exact_constant

CHOICES = ("filter", "p_weight", "d_weight", "tracking_time")
"""The settings that a design chooses along with the gains, unless they are given."""
FORM = (*CHOICES, "limits", "sample_time", "device", "zones", "anti_windup", "feedforward")
"""All that a PID has besides its gains."""
GAINS = ("kp", "ki", "kd")


_DEFAULT_WEIGHT = check.Default(1)
_OPTIONAL: dict[str, Callable[[str, Any], Any]] = {
    "filter": check.non_negative,
    "limits": partial(check.interval, infinite=True),
    "tracking_time": partial(check.positive, infinite=True),
    "sample_time": check.positive,
    "device": partial(checked_name, known=DEVICES),
    "anti_windup": partial(checked_name, known=ANTI_WINDUPS),
    "feedforward": checked_text,
}
"""The settings that may be None, with their checks."""


class StandardForm(NamedTuple):
    """The gains of kp·(1 + 1/(ti·s) + td·s)."""

    kp: Any
    ti: Any
    td: Any


class Zone(NamedTuple):
    """A range of y, and the plain PID that the loop has for small deviations in it."""

    low: float
    high: float
    pid: "PID"


@displayed
@dataclass(frozen=True)
class PID:
    """A PID in parallel form; the defaults give the ideal one.

        v  = kp·(p_weight·r − y) + I + kd·s/(filter·s + 1) applied to (d_weight·r − y)
             + feedforward
        I' = ki·(r − y), as far as the anti-windup lets it; I is constant if ki = 0
        u  = v clipped to limits

    Times are in the plant's unit, and gains in units of u per unit of y.

    Args:
        kp, ki, kd: The gains; ki is per unit of time, and kd times it. With `zones`, each is a
            list with one value per zone, or one number for all.
        filter: The derivative's time constant. None (the default) means 0 where an ideal
            derivative is possible, and elsewhere a value chosen from the plant.
        p_weight, d_weight: The setpoint's weights in the P and the D term (1).
        limits: The actuator's (low, high), of which one may be infinite (None).
        tracking_time: The time in which "tracking" takes u − v off the integral. None (the
            default) has it chosen from the plant, and inf turns it off.
        sample_time: The period at which the controller runs and holds u (None: continuous).
        device: A real controller, such as "arduino", whose law and `d_weight` then hold, and its
            period and limits unless they are given (None).
        zones: Rising edges in y for a gain schedule (None). The law then reads gain·y as the
            integral of that gain up to y, and gain·r alike, so u never bumps.
        anti_windup: "tracking" (the default) adds (u − v)/tracking_time to I'. "clamp" keeps I
            within the limits, and needs a `p_weight` of 1. "freeze" stops I while v is beyond a
            limit and ki·(r − y) points further out. "none" lets I wind up.
        feedforward: A formula in r, r', r'' and the plant's parameters, or "auto" for the plant's
            inverse (None). A result's PID holds the formula, with numbers for the parameters.
    """

    kp: Any
    ki: Any = 0.0
    kd: Any = 0.0
    filter: float | None = None
    p_weight: float = 1.0
    d_weight: float = _DEFAULT_WEIGHT
    limits: Interval | None = None
    tracking_time: float | None = None
    sample_time: float | None = None
    device: str | None = None
    zones: Sequence[float] | None = None
    anti_windup: str | None = None
    feedforward: str | None = None

    def __post_init__(self) -> None:
        edges = checked_edges(self.zones)
        checked: dict[str, Any] = {x: checked_gain(x, getattr(self, x), edges) for x in GAINS}
        checked |= {x: check.number(x, getattr(self, x)) for x in ("p_weight", "d_weight")}
        checked["zones"] = edges or None
        for name, rule in _OPTIONAL.items():
            if (value := getattr(self, name)) is not None:
                checked[name] = rule(name, value)
        fixed = self.hardware.fixed
        if self.d_weight is _DEFAULT_WEIGHT and "d_weight" in fixed:
            del checked["d_weight"]
        refuse_fixed(self.law_name, fixed, checked)
        checked |= fixed
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def from_standard(cls, kp: Any, ti: Any = math.inf, td: Any = 0, **form: Any) -> "PID":
        """The controller kp·(1 + 1/(ti·s) + td·s).

        Args:
            kp: The gain, in units of u per unit of y.
            ti, td: The integral time (inf: none) and the derivative time (0).
            form: The other arguments of `PID`.
        """
        edges = checked_edges(form.get("zones"))
        kp = np.array(checked_gain("kp", kp, edges))
        ti = checked_gain("ti", ti, edges, partial(check.positive, infinite=True))
        return cls(kp, kp / ti, kp * checked_gain("td", td, edges, check.non_negative), **form)

    @property
    def gains(self) -> tuple[Any, Any, Any]:
        return self.kp, self.ki, self.kd

    @property
    def summary(self) -> str:
        """The gains in a few words, for the `repr` of a result."""
        if self.zones:
            return f"gains in {len(self.in_zones)} zones"
        return ", ".join(f"{name} = {getattr(self, name):.4g}" for name in GAINS)

    @property
    def table(self) -> tuple[tuple[float, ...], ...]:
        """kp, ki and kd, each with one value per zone. A plain PID has one zone."""
        return self.gains if self.zones else ((self.kp,), (self.ki,), (self.kd,))

    @property
    def edges(self) -> tuple[float, ...]:
        """The ends of the zones, from −inf to inf."""
        return -math.inf, *(self.zones or ()), math.inf

    @cached_property
    def in_zones(self) -> tuple[Zone, ...]:
        """In order of rising y. Without a schedule there is one."""
        rows = zip(self.edges[:-1], self.edges[1:], *self.table, strict=True)
        return tuple(
            Zone(low, high, replace(self, kp=kp, ki=ki, kd=kd, zones=None))
            for low, high, kp, ki, kd in rows
        )

    def at(self, output: float) -> "PID":
        """The plain PID of the zone that holds this y. An edge belongs to the zone above it."""
        return self.in_zones[bisect_right(self.zones or (), output)].pid

    def over(self, low: float, high: float) -> list[Zone]:
        """The zones' parts of a range of y. They stop just short of the edges, where a cell of
        the next zone may begin. A single y on an edge lies in both zones."""
        gap = 1e-6 * (high - low) if high - low < math.inf else 0.0
        parts = (
            Zone(max(low, zone.low + gap), min(high, zone.high - gap), zone.pid)
            for zone in self.in_zones
        )
        return [part for part in parts if part.low <= part.high]

    def zones_within(self, low: float, high: float) -> list[Zone]:
        """The whole zones that `over` gives parts of."""
        parts = self.over(low, high)
        return [zone for zone in self.in_zones if any(part.pid is zone.pid for part in parts)]

    def areas(self, start: float, end: float) -> Floats:
        """Each gain's integral over y."""
        ends = self.edges
        widths = np.clip(end, ends[:-1], ends[1:]) - np.clip(start, ends[:-1], ends[1:])
        return np.array(self.table) @ widths

    @property
    def sizes(self) -> Floats:
        """The largest |kp|, |ki| and |kd| of any zone."""
        return np.abs(self.table).max(axis=1)

    @property
    def noise_gain(self) -> float:
        """|kp + kd/(filter + sample_time/2)|, by which u magnifies the quickest noise in y."""
        filter = self.sampling.filter_in_w(self.filter or 0.0)
        return max(noise_gain(pid.kp, pid.kd, filter) for *_, pid in self.in_zones)

    def in_time_unit(self, factor: float) -> "PID":
        """The same controller, where each time is `factor` times as large a number."""
        times = {name: getattr(self, name) for name in ("filter", "tracking_time", "sample_time")}
        scaled: Any = {name: time and time * factor for name, time in times.items()}
        if self.feedforward and factor != 1:
            scaled["feedforward"] = self.forward.in_time_unit(factor)
        return replace(
            self, ki=np.divide(self.ki, factor), kd=np.multiply(self.kd, factor), **scaled
        )

    @property
    def forward(self) -> Feedforward:
        """The feedforward as a formula, which is 0 if there is none."""
        return read_feedforward(self.feedforward or "0")

    @cached_property
    def hardware(self) -> Device:
        """The device's row, or one for pwlsym's own controller."""
        return find_device(self.device, self.anti_windup)

    @property
    def law(self) -> str:
        """The key of this controller's law in `blocks.LAWS`."""
        return self.hardware.law

    @property
    def clamps(self) -> bool:
        """Whether the law keeps the integral within the limits."""
        return bool(self.limits) and LAWS[self.law].clamps

    @property
    def law_name(self) -> str:
        """How messages name the law."""
        return self.device or f"anti_windup = {self.law}"

    @cached_property
    def sampling(self) -> Timing:
        timing = Timing(0.0, LAWS[self.law].integral_first, self.hardware.latency)
        return timing.with_period(self.sample_time or 0.0)

    @property
    def constants(self) -> dict[str, float]:
        """The settings other than the gains, under the names of their symbols in `blocks`."""
        (low, high), period = self.input_range, self.sample_time or 0.0
        tracking_rate = 1 / (self.tracking_time or math.inf)
        return {
            "period": period,
            "filter": self.filter or 0.0,
            "p_weight": self.p_weight,
            "d_weight": self.d_weight,
            "low": low,
            "high": high,
            "tracking": min(period / (self.tracking_time or math.inf), 1.0),
            "tracking_rate": tracking_rate,
            "functional_range": self.hardware.functional_range,
            "filter_rate": 1 / (self.filter or math.inf),
        }

    @property
    def choices(self) -> tuple[str, ...]:
        """Those of `CHOICES` that this controller has, and that a search may therefore choose."""
        ruled_out = {*self.hardware.fixed}
        if self.hardware.smoothing or self.hardware.filter_periods:
            ruled_out.add("filter")
        if self.limits is None:
            ruled_out.add("tracking_time")
        return tuple(name for name in CHOICES if name not in ruled_out)

    def first_integral(self, holding_input: float, level: float | None) -> float:
        """The value of I at rest before the step, at the scenario's `initial` level."""
        if not (self.integrates or self.hardware.has_bias):
            return 0.0
        low, high = self.input_range if LAWS[self.law].bounds else (-math.inf, math.inf)
        return min(max(holding_input - self.forward.at_rest(level), low), high)

    @property
    def integrates(self) -> bool:
        """Whether any zone has integral action."""
        return any(self.table[1])

    @property
    def differentiates(self) -> bool:
        return any(self.table[2])

    @property
    def has_ideal_derivative(self) -> bool:
        """Whether a step makes u an impulse."""
        return self.differentiates and not (self.filter or self.sample_time)

    @property
    def input_range(self) -> Interval:
        """The limits, or (−inf, inf) without any."""
        return self.limits or (-math.inf, math.inf)

    @property
    def unwinding_time(self) -> float:
        """The tracking time that takes effect. With ki = 0 there is no integrator to unwind."""
        return self.tracking_time if self.tracking_time and self.integrates else math.inf

    @property
    def standard(self) -> StandardForm | None:
        """(kp, ti, td), with ti = inf for no integral action. None if kp = 0, which has none."""
        if not np.all(self.kp):
            return None
        if self.zones:
            return StandardForm(*zip(*(x.pid.standard or () for x in self.in_zones), strict=True))
        return StandardForm(self.kp, self.kp / self.ki if self.ki else math.inf, self.kd / self.kp)

    @property
    def transfer_function(self) -> sp.Expr:
        """From −y to u: C(s), or with a sample time C(z)."""
        if self.zones:
            raise InputError("a schedule has a transfer function in each zone: use pid.at(y)")
        values = (*self.gains, self.filter or 0, self.sample_time or 0)
        kp, ki, kd, filter, period = (exact_constant("a gain", value) for value in values)
        if period:
            return pulse_law(self.law, self.hardware.latency, kp, ki, kd, filter, period)
        return control_law(kp, ki, kd, filter)


def three_gains(gains: Any) -> tuple[Any, Any, Any]:
    if not check.is_sequence(gains) or len(gains) != 3:
        raise InputError(f"give a PID or the gains [kp, ki, kd], not {shown(gains)}")
    return gains[0], gains[1], gains[2]


def only_zone(cell: Cell, pid: PID) -> PID:
    """The gains that a schedule gives this cell."""
    zones = pid.over(*cell.output_range)
    if len(zones) > 1:
        raise InputError("this cell reaches into several zones: choose one with pid.at(y)")
    return zones[0].pid


def as_pid(pid: PID | Sequence[float]) -> PID:
    return pid if isinstance(pid, PID) else PID(*three_gains(pid))


def check_well_posed(direct_rate: Any, kd: Any, filter: Any) -> None:
    """`direct_rate` is C·B: what u adds to y'. In the paper's form it is b at first order."""
    loop_gain = sp.S(direct_rate * kd)
    if not filter and loop_gain.is_number and abs(1 + loop_gain) < 1e-14:
        raise InputError(
            "1 + b·kd = 0, where b·u is the input's share of y': the ideal derivative then cancels"
            " y', and the loop has no solution. Change kd, or give a filter."
        )
