"""A sampled loop around a linear plant, from one sample to the next."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from pwlsym._checks import exact
from pwlsym.approximation.model import Model
from pwlsym.loop import blocks
from pwlsym.loop.controller import PID
from pwlsym.plant.plant import Plant
from pwlsym.proof.certificate.course import ProvedCourse
from pwlsym.proof.certificate.entry import Snapshot
from pwlsym.proof.certificate.exact import Enclosure, Unbounded, exponential, fractions
from pwlsym.proof.certificate.system import Function, Product, System
from pwlsym.symbolic.sampled import exact_constants

MAX_LAG = 10
"""Periods of dead time, each of which is one more state."""


def periods_under_way(plant: Plant, pid: PID) -> int:
    """How many of the inputs sent before a sample still act after it, or on it."""
    periods = fractions(plant.exact_delay).item() / exact("sample_time", pid.sample_time)
    periods += pid.sampling.latency
    if plant.feedthrough:  # the sample sees the input of the period before
        return max(math.ceil(periods), 1)
    return math.ceil(periods)


@lru_cache(8)
def _flow(plant: Plant, time: Fraction) -> Enclosure:
    """From (x, a held input) to x after this time."""
    rates = plant.split.linear[:-1, :].col_join(sp.zeros(1, plant.order + 1))
    return exponential(Enclosure.of((rates * sp.S(time)).tolist())).row(slice(-1))


class SampledSystem(System):
    """The states are those just before a sample: the plant's, the law's, and the latest inputs.
    Their `rates` are their changes over one period, divided by it."""

    @staticmethod
    def obstacle(model: Model, pid: PID) -> str:
        if model.plant.terms or not pid.sample_time:
            return "certificates cover sampled loops only around linear plants"
        if periods_under_way(model.plant, pid) > MAX_LAG:
            return f"certificates cover sampled loops only up to a dead time of {MAX_LAG} periods"
        if pid.device and not pid.ki:
            return "certificates cover devices only with integral action"
        return ""

    def _build(self) -> None:
        pid = self.pid
        plant, self.period = self.model.plant, exact("sample_time", pid.sample_time)
        law = blocks.LAWS[pid.law]
        if self.scope.least_share < 1 and law.kept.has(sp.Piecewise):
            raise Unbounded
        if pid.differentiates:
            self.controller.append(blocks.last_w)
        order = "sum first" if pid.sampling.integral_first else "tracking"
        self._update = blocks.sampled_update(order, scheduled=bool(pid.zones))
        x = sp.symbols(f"x:{plant.order}", cls=sp.Dummy)
        self.queue = sp.symbols(f"u:{periods_under_way(plant, pid)}", cls=sp.Dummy)
        error = plant.split.linear[-1, :].dot([*x, self.queue[0] if self.queue else 0])
        signals = self._one_period(error)

        inputs, after = [signals[blocks.u], *self.queue], sp.Matrix(x)
        lag, rest = divmod(fractions(plant.exact_delay).item(), self.period)
        lag += pid.sampling.latency
        symbols, box = list[sp.Symbol](), list[tuple[Fraction, Fraction]]()
        for time, age in ((rest, lag + 1), (self.period - rest, lag)):
            if time:
                middle, radius = _flow(plant, time)
                flow = sp.Matrix(*middle.shape, lambda *_: sp.Dummy())
                symbols += list(flow)
                box += Enclosure(middle.ravel(), radius.ravel()).box
                after = flow * after.col_join(sp.Matrix([inputs[age]]))
        states = [*x, *self.controller, *self.queue]
        later = [*after, *(signals[state] for state in self.controller), *inputs[:-1]]

        def forms(rows: Any) -> Enclosure:
            matrix = sp.Matrix(list(rows)).jacobian([*states, *self._further])
            return Enclosure.of(matrix.tolist(), symbols, box)

        rates = [(new - old) / sp.S(self.period) for new, old in zip(later, states, strict=True)]
        coordinates = plant.split.projection * sp.Matrix([*x, inputs[0]])
        self._finish(forms, rates, [error, signals[blocks.v], signals[blocks.u]], coordinates)
        if law.summed.has(blocks.clip):
            self.clamped = forms([signals[blocks.summed]]).row(0)

    def _one_period(self, error: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
        """Every signal's deviation, while I stays clear of any clamp."""
        names, gains = (blocks.kp, blocks.ki, blocks.kd), self._covered_gains()
        known = exact_constants(self.pid) | dict(zip(names, map(sp.S, gains[0]), strict=True))
        known |= {x: sp.S.Zero for x in blocks.SAMPLED_STATES if x not in self.controller}
        known |= {blocks.r: sp.S.Zero, blocks.y: error}
        areas = dict(zip(names, self._through([error], gains[:, :, None]), strict=True))
        for target, value in self._update.one_period:
            if target == blocks.u:
                known[target] = self._saturated(known[blocks.v])
            else:
                value = value.replace(blocks.phi, lambda k, x: areas[k] if x == blocks.y else 0)
                known[target] = value.xreplace(known)
        return known

    @property
    def names(self) -> tuple[str, ...]:
        names = {blocks.integral: "I − I*", blocks.derivative: "D", blocks.last_w: "w − w*"}
        queue = (f"u[k−{age + 1}] − u*" for age in range(len(self.queue)))
        return (*self._plant_names, *(names[state] for state in self.controller), *queue)

    def deviation(self, course: ProvedCourse, states: Sequence[Any], rest: Sequence[Any]) -> list:
        n, u_rest, offset = self.model.order, rest[-2] - course.load, rest[-1] - course.setpoint
        controller = states[n] - u_rest, states[n + 1], states[n + 2] + offset
        found = dict(zip(blocks.SAMPLED_STATES, controller, strict=True))
        plant, queue = np.subtract(states[:n], rest[:n]), (u - u_rest for u in states[n + 3 :])
        return [*plant, *(found[state] for state in self.controller), *queue]

    def after_step(self, course: ProvedCourse, before: Sequence[Any], sent: sp.Expr) -> list:
        """The law's states are still those of rest, with y counted from the new setpoint."""
        *x, u, y = before
        step, p_rise, d_rise = course.rises(y)
        values = exact_constants(self.pid) | {blocks.u: u, blocks.y: -step}
        values[blocks.phi(blocks.kp, blocks.y)] = -p_rise
        values[blocks.phi(blocks.kd, blocks.y)] = -d_rise
        controller = (value.xreplace(values) for _, value in self._update.at_rest)
        return [*x, *controller, *[sent] * len(self.queue)]

    def states_in(self, course: ProvedCourse, snapshot: Snapshot) -> list:
        ages = self.pid.sampling.period * (np.arange(len(self.queue)) + 0.5)
        return [*snapshot.states, *snapshot.sent_at(snapshot.time - ages)]

    def last_instant(self, time: float) -> float:
        period = self.pid.sampling.period
        return period * math.floor(time / period * (1 + 1e-12))

    def products(self, function: Function, rate: Fraction) -> Iterator[Product]:
        """V' stands for the change of V over one period, divided by the period."""
        yield from super().products(function, rate)
        yield self.rates, self.period * function.matrix, self.rates
