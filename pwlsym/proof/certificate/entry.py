"""When the model's response enters a region. This part is in floating point."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
from numpy.polynomial.legendre import legvander

from pwlsym._checks import Floats
from pwlsym.compiled.cost import CompiledCost
from pwlsym.compiled.layout import Status
from pwlsym.proof.certificate.course import ProvedCourse
from pwlsym.proof.certificate.proof import Function
from pwlsym.proof.certificate.sampled import SampledSystem
from pwlsym.proof.certificate.system import System
from pwlsym.response.respond import trajectory_of

_DOUBLINGS = 8
_SPARE = 0.999
"""Of the level, for rounding."""


class Entry:
    def __init__(
        self, cost: CompiledCost, course: ProvedCourse, system: System, function: Function
    ) -> None:
        self.cost, self.course, self.system = cost, course, system
        self.matrix, self.history = (
            function.matrix.astype(float),
            tuple(map(float, function.history)),
        )
        self.rest = np.append(course.rest.middle, course.output.middle).astype(float)
        scenario = self.scenario = course.scenario.without_late_events()
        self.earliest = scenario.load_time if scenario.load or scenario.disturbance else 0.0

    def value(self, time: float) -> float:
        """V; inf before the last event, or if an input under way lies outside the domain."""
        if period := self.course.pid.sample_time:  # it counts at the samples
            time = period * math.floor(time / period * (1 + 1e-12))
        if time <= self.earliest:
            return math.inf
        pid, scenario, model = (
            self.course.pid,
            replace(self.scenario, horizon=time),
            self.course.course.after,
        )
        trace = self.cost.trace(pid, scenario)
        if trace.totals["status"] != Status.DONE:
            return math.inf
        x, (integral, lag, last_w) = trace.last_states, trace.controller
        demand, system = trajectory_of(trace, pid, scenario).demand, self.system

        def sent_at(times: Floats) -> Floats:
            return np.clip(
                np.where(times < 0, self.course.course.start[-1], demand(times)), *pid.input_range
            )

        if isinstance(system, SampledSystem):
            ages = pid.sampling.period * (np.arange(len(system.queue)) + 0.5)
            states = [*x, integral, lag, last_w, *sent_at(time - ages)]
        else:
            if system.structure.filtered and system.is_bent:
                sharpness = pid.at(scenario.setpoint).kd / pid.filter
                lag += sharpness * (model.evaluate([*x, 0])[-1] - scenario.setpoint)
            states = [*x, integral, lag]
        z = np.array(self.course.deviation(system, states, self.rest.tolist()), float)
        if not (delay := float(system.delay)):
            return float(z @ self.matrix @ z)

        bends = (demand.crossings(limit) for limit in pid.input_range if math.isfinite(limit))
        times, weights = demand.quadrature(np.linspace(time - delay, time, 9), *bends)
        times, weights = times[times > time - delay], weights[times > time - delay] / delay
        sent = sent_at(times) - (self.rest[-2] - scenario.load)
        room = self.course.input_room(self.system.model)
        if room is not None and np.abs(sent).max() > _SPARE * room:
            return math.inf
        shares = 1 + (times - time) / delay
        z = np.append(
            z, (weights * sent) @ legvander(2 * shares - 1, self.system.scope.moments - 1)
        )
        return float(
            z @ self.matrix @ z + weights @ ((self.history[0] + self.history[1] * shares) * sent**2)
        )

    def is_inside(self, time: float, level: Fraction) -> bool:
        return self.value(time) <= _SPARE * level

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
