"""The box of gains to search."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pwlsym import _checks as check
from pwlsym._checks import Floats, Interval
from pwlsym._errors import InputError
from pwlsym.loop.controller import GAINS
from pwlsym.loop.gains import Schedule
from pwlsym.loop.scales import Scales
from pwlsym.loop.setup import Setup

Range = float | Interval | None
"""A fixed gain, [low, high], or None for a range chosen from the plant."""

_WAY_ON = ". That is only a default: give {} a wider range, or let `design` find gains to install"
_MOST_WARNINGS = 3
"""Further zones would only repeat the warnings about gains at their bounds."""


@dataclass(frozen=True)
class Box:
    """The ends of every zone's kp, then of every ki, and then of every kd."""

    low: Floats
    high: Floats
    chosen: dict[str, Interval]
    """The ranges that were chosen from the plant."""
    sign: float
    """The sign of useful gains."""

    @cached_property
    def free(self) -> np.ndarray:
        """The indices of the gains that are not fixed."""
        return np.flatnonzero(self.high > self.low)

    def bound_warnings(self, schedule: Schedule) -> list[str]:
        (gains,), found = schedule, []
        if 0 in self.free and max(self.sign * self.low[0], self.sign * self.high[0]) <= 0:
            found.append("kp is searched with the wrong sign: it needs that of the plant's gain")
        for i in self.free:
            for side, bound in (("lower", self.low[i]), ("upper", self.high[i])):
                if abs(gains[i] - bound) <= 1e-6 * (self.high[i] - self.low[i]):
                    advice = "the term is not needed"
                    if GAINS[i] == "ki":
                        advice = "this step needs none, but a `load` would leave an offset"
                    if bound:
                        advice = "the bound decides it, not the plant"
                    if bound and GAINS[i] in self.chosen:
                        advice += _WAY_ON.format(GAINS[i])
                    found.append(f"{GAINS[i]} sits on its {side} search bound {bound:g}: {advice}")
        return found


@dataclass(frozen=True)
class ScheduleBox(Box):
    zones: dict[str, Box]
    """The box in which each zone was first searched alone, by the zone's name in messages."""

    def bound_warnings(self, schedule: Schedule) -> list[str]:
        found = (
            f"for {name}, {text}"
            for (name, box), gains in zip(self.zones.items(), schedule, strict=False)
            for text in box.bound_warnings((gains,))
        )
        return list(itertools.islice(found, _MOST_WARNINGS))


def checked_range(name: str, value: Any) -> Interval:
    """(low, high), which are equal for a fixed gain."""
    ends = list(value) if check.is_sequence(value) else [value, value]
    if len(ends) == 2 and check.number(name, ends[0]) == check.number(name, ends[1]):
        return float(ends[0]), float(ends[1])
    low, high = check.interval(f"the search range of {name}", value)
    if high - low > 1e100:
        raise InputError(f"the search range of {name} is too wide: narrow it, or rescale the units")
    return low, high


def search_box(setup: Setup, ranges: dict[str, Range], widening: float = 1.0) -> Box:
    """A range that is None is chosen from the plant, and multiplied by `widening`."""
    is_bounded = setup.form.limits is not None or setup.weights["effort"] > 0
    scales = setup.scales(bounded_input=is_bounded)
    defaults = _default_ranges(setup, scales, widening)
    chosen = {name: defaults[name] for name, value in ranges.items() if value is None}
    low, high = np.array([checked_range(name, chosen.get(name, ranges[name])) for name in GAINS]).T
    if low[2] or high[2]:
        setup.check_derivative()
    return Box(low, high, chosen, scales.sign)


def _default_ranges(setup: Setup, scales: Scales, widening: float) -> dict[str, Interval]:
    """Up to the gains that bring the open loop's crossover to the plant's useful bandwidth."""
    kp = scales.sign * scales.gain_for(scales.bandwidth)
    ki = kp * scales.bandwidth * (1 if setup.plant.delay else 0.5)
    kd = kp / scales.bandwidth * min(scales.excess, 2)
    ends = [check.round_figure(widening * gain) for gain in (kp, ki, kd)]
    try:
        setup.check_derivative()
    except InputError:
        ends[2] = 0.0
    return {name: (min(end, 0.0), max(end, 0.0)) for name, end in zip(GAINS, ends, strict=True)}
