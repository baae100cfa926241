"""The PID controller."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from pwlsym import _checks as check
from pwlsym._checks import Floats, Interval
from pwlsym._errors import InputError, shown
from pwlsym.approximation.cell import Cell
from pwlsym.loop.devices import DEVICES, Switches, fixed_by_device
from pwlsym.loop.sampling import Sampling
from pwlsym.loop.schedule import checked_edges, checked_gain
from pwlsym.loop.transfer import SHIFT, control_law, noise_gain, pulse_law
from pwlsym.plant.description import LAPLACE
from pwlsym.plant.equation import exact_constant

CHOICES = ("filter", "p_weight", "d_weight", "tracking_time")
"""The settings that a design chooses along with the gains, unless they are given."""
FORM = (*CHOICES, "limits", "sample_time", "device", "zones")
"""All that a PID has besides its gains."""
GAINS = ("kp", "ki", "kd")


class _Default(float):
    """A number that can be told from the same number given."""


_DEFAULT_WEIGHT = _Default(1)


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


@dataclass(frozen=True)
class PID:
    """A PID in parallel form; the defaults give the ideal one.

        v  = kp·(p_weight·r − y) + I + kd·s/(filter·s + 1) applied to (d_weight·r − y)
        I' = ki·(r − y) + (u − v)/tracking_time, but I is constant if ki = 0
        u  = v clipped to limits

    A `filter` of None means 0 where an ideal derivative is possible, and a value chosen from the
    plant elsewhere. A `tracking_time` of None is chosen too; `inf` turns anti-windup off.

    With a `sample_time` it runs once per period and holds u. A `device` gives it the law of that
    real controller, with its `d_weight`, and its period and limits unless they are given.

    `zones` are rising edges in y, and make each gain a tuple with one value per zone. The law then
    reads gain·y as the integral of that gain up to y, and gain·r alike, so u never bumps.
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

    def __post_init__(self) -> None:
        edges = () if self.zones is None else checked_edges(self.zones)
        checked: dict[str, Any] = {x: checked_gain(x, getattr(self, x), edges) for x in GAINS}
        checked |= {x: check.number(x, getattr(self, x)) for x in ("p_weight", "d_weight")}
        checked["zones"] = edges or None
        if self.filter is not None:
            checked["filter"] = check.non_negative("filter", self.filter)
        if self.limits is not None:
            checked["limits"] = check.interval("limits", self.limits, infinite=True)
        if self.tracking_time is not None:
            checked["tracking_time"] = check.positive(
                "tracking_time", self.tracking_time, infinite=True
            )
        if self.sample_time is not None:
            checked["sample_time"] = check.positive("sample_time", self.sample_time)
        if self.device is not None:
            if self.d_weight is _DEFAULT_WEIGHT:
                del checked["d_weight"]
            checked |= fixed_by_device(self.device, checked)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def from_standard(cls, kp: Any, ti: Any = math.inf, td: Any = 0, **form: Any) -> "PID":
        """The controller kp·(1 + 1/(ti·s) + td·s)."""
        edges = () if form.get("zones") is None else checked_edges(form["zones"])
        kp = np.array(checked_gain("kp", kp, edges))
        ti = checked_gain("ti", ti, edges, partial(check.positive, infinite=True))
        return cls(kp, kp / ti, kp * checked_gain("td", td, edges, check.non_negative), **form)

    @property
    def gains(self) -> tuple[Any, Any, Any]:
        return self.kp, self.ki, self.kd

    @cached_property
    def in_zones(self) -> tuple[Zone, ...]:
        """In order of rising y. Without a schedule there is one."""
        if not self.zones:
            return (Zone(-math.inf, math.inf, replace(self)),)
        rows = zip((-math.inf, *self.zones), (*self.zones, math.inf), *self.gains, strict=True)
        return tuple(
            Zone(low, high, replace(self, kp=kp, ki=ki, kd=kd, zones=None))
            for low, high, kp, ki, kd in rows
        )

    def at(self, output: float) -> "PID":
        """The plain PID of the zone that holds this y. An edge belongs to the zone above it."""
        return self.in_zones[bisect_right(self.zones or (), output)].pid

    def over(self, low: float, high: float) -> list[Zone]:
        """The zones' parts of a range of y. They stop a hair short of the edges, where a cell of
        the next zone may begin. A single y on an edge lies in both zones."""
        hair = 1e-6 * (high - low) if high - low < math.inf else 0.0
        parts = (
            Zone(max(low, zone.low + hair), min(high, zone.high - hair), zone.pid)
            for zone in self.in_zones
        )
        return [part for part in parts if part.low <= part.high]

    def zones_within(self, low: float, high: float) -> list[Zone]:
        """The whole zones that `over` gives parts of."""
        parts = self.over(low, high)
        return [zone for zone in self.in_zones if any(part.pid is zone.pid for part in parts)]

    def areas(self, start: float, end: float) -> Floats:
        """Each gain's integral over y."""
        ends = [-math.inf, *(self.zones or ()), math.inf]
        widths = np.clip(end, ends[:-1], ends[1:]) - np.clip(start, ends[:-1], ends[1:])
        return np.reshape(self.gains, (3, -1)) @ widths

    @property
    def sizes(self) -> Floats:
        """The largest |kp|, |ki| and |kd| of any zone."""
        return np.abs(self.gains).reshape(3, -1).max(axis=1)

    @property
    def noise_gain(self) -> float:
        """|kp + kd/(filter + sample_time/2)|, by which u magnifies the quickest noise in y."""
        filter = self.sampling.filter_in_w(self.filter or 0.0)
        return max(noise_gain(pid.kp, pid.kd, filter) for *_, pid in self.in_zones)

    def in_time_unit(self, factor: float) -> "PID":
        """The same controller, where each time is `factor` times as large a number."""
        times = {name: getattr(self, name) for name in ("filter", "tracking_time", "sample_time")}
        scaled = {name: time and time * factor for name, time in times.items()}
        return replace(
            self, ki=np.divide(self.ki, factor), kd=np.multiply(self.kd, factor), **scaled
        )

    @property
    def switches(self) -> Switches:
        return DEVICES[self.device].switches if self.device else Switches()

    @property
    def sampling(self) -> Sampling:
        latency = DEVICES[self.device].latency if self.device else 0
        return Sampling(self.sample_time or 0.0, self.switches.integral_first, latency)

    @property
    def has_bias(self) -> bool:
        """Whether I starts at the holding input even if ki = 0."""
        return not self.device or DEVICES[self.device].has_bias

    @property
    def integrates(self) -> bool:
        """In any zone."""
        return bool(any(self.ki) if self.zones else self.ki)

    @property
    def differentiates(self) -> bool:
        return bool(any(self.kd) if self.zones else self.kd)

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
            return pulse_law(kp, ki, kd, filter, period, self.sampling)
        return control_law(kp, ki, kd, filter)

    def _repr_latex_(self) -> str | None:
        if self.zones:
            return None
        variable = SHIFT if self.sample_time else LAPLACE
        return f"$C({variable}) = {sp.latex(self.transfer_function.evalf(6))}$"


def with_gains(pid: PID, gains: Sequence[Any]) -> PID:
    """They are kp, ki and kd, and perhaps the filter after them."""
    filter = gains[3] if len(gains) > 3 else pid.filter
    return replace(pid, kp=gains[0], ki=gains[1], kd=gains[2], filter=filter)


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
