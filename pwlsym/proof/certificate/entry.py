"""When the model's response enters a region. This part is in floating point."""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pwlsym._checks import Floats
from pwlsym.compiled.cost import CompiledCost
from pwlsym.compiled.layout import Status
from pwlsym.loop.setup import Setup
from pwlsym.proof.certificate.course import ProvedCourse, is_plain_step
from pwlsym.proof.certificate.system import Function, System
from pwlsym.response.curve import Curve
from pwlsym.response.respond import trajectory_of

_DOUBLINGS = 8
SPARE = 0.999
"""The share of a bound that may be used. The rest is left for rounding."""


class Snapshot(NamedTuple):
    """The model's response up to some time."""

    time: float
    states: list[float]
    """The plant's, and then the evaluator's integral, derivative and last_w."""
    demand: Curve
    sent_at: Callable[[Floats], Floats]


class Entry:
    def __init__(
        self, course: ProvedCourse, system: System, function: Function, setup: Setup
    ) -> None:
        self.course, self.system, self.function = course, system, function
        self.cost = CompiledCost(replace(setup, form=course.pid))
        self.rest = np.append(course.rest.middle, course.output.middle).astype(float)
        scenario = self.scenario = course.scenario.without_late_events()
        self.earliest = scenario.load_time if scenario.load or scenario.disturbance else 0.0
        if not is_plain_step(scenario, course.pid):
            self.earliest = math.inf

    def value(self, time: float) -> float:
        """V; inf before the last event, or if an input under way lies outside the domain."""
        course, system, pid = self.course, self.system, self.course.pid
        if (time := system.last_instant(time)) <= self.earliest:
            return math.inf
        scenario = replace(self.scenario, horizon=time)
        trace = self.cost.trace(pid, scenario)
        if trace.totals["status"] != Status.DONE:
            return math.inf
        demand = trajectory_of(trace, pid, scenario).demand

        def sent_at(times: Floats) -> Floats:
            demands = np.where(times < 0, course.course.start[-1], demand(times))
            return np.clip(demands, *pid.input_range)

        now = Snapshot(time, [*trace.last_states, *trace.controller], demand, sent_at)
        z = system.deviation(course, system.states_in(course, now), self.rest.tolist())
        return system.value(course, self.function, np.array(z, float), now)

    def is_inside(self, time: float, level: Fraction) -> bool:
        return self.value(time) <= SPARE * level

    def first_time(self, level: Fraction) -> float | None:
        """To three digits and rounded up. Once inside, the response stays there."""
        low, high = self.earliest, self.scenario.end
        longest = self.cost.setup.longest_horizon(self.scenario)
        for _ in range(_DOUBLINGS):
            if self.is_inside(high, level):
                break
            low, high = high, min(2 * high, longest)
        else:
            return None
        while high - low > 2e-3 * high and high > 1e-9 * self.scenario.end:
            middle = (low + high) / 2
            low, high = (low, middle) if self.is_inside(middle, level) else (middle, high)
        digits = 2 - math.floor(math.log10(high))
        return round(math.ceil(high * 10.0**digits) / 10.0**digits, digits)
