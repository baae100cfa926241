"""A sampled loop around a linear plant, from one sample to the next."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from pwlsym._checks import exact
from pwlsym.approximation.model import Model
from pwlsym.loop.controller import PID
from pwlsym.plant.equation import exact_constant
from pwlsym.plant.plant import Plant
from pwlsym.proof.certificate.exact import Enclosure, Unbounded, exponential, fractions
from pwlsym.proof.certificate.system import Scope, System
from pwlsym.symbolic import sampled as law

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

    def __init__(self, model: Model, pid: PID, scope: Scope) -> None:
        self._begin(model, pid, scope)
        plant, self.period = model.plant, exact("sample_time", pid.sample_time)
        if scope.least_share < 1 and pid.switches.freezes:
            raise Unbounded
        has = pid.integrates, pid.differentiates and bool(pid.filter), pid.differentiates
        self._kept = [k for k, is_state in enumerate(has) if is_state]
        x = sp.symbols(f"x:{plant.order}", cls=sp.Dummy)
        self.queue = sp.symbols(f"u:{periods_under_way(plant, pid)}", cls=sp.Dummy)
        error = plant.split.linear[-1, :].dot([*x, self.queue[0] if self.queue else 0])
        signals = self._one_period(error)

        inputs, after = [signals[law.u], *self.queue], sp.Matrix(x)
        lag, rest = divmod(fractions(plant.exact_delay).item(), self.period)
        lag += pid.sampling.latency
        symbols, box = list[sp.Symbol](), list[tuple[Fraction, Fraction]]()
        for time, age in ((rest, lag + 1), (self.period - rest, lag)):
            if time:
                middle, radius = _flow(plant, time)
                own = sp.Matrix(*middle.shape, lambda *_: sp.Dummy())
                symbols, box = [*symbols, *own], box + Enclosure(middle.ravel(), radius.ravel()).box
                after = own * after.col_join(sp.Matrix([inputs[age]]))
        controller = [law.STATES[k] for k in self._kept]
        states = [*x, *controller, *self.queue]
        later = [*after, *(signals[state] for state in controller), *inputs[:-1]]

        def forms(rows: Any) -> Enclosure:
            matrix = sp.Matrix(list(rows)).jacobian([*states, *self._further])
            return Enclosure.of(matrix.tolist(), symbols, box)

        self.size = len(states)
        self.rates = forms(
            (new - old) / sp.S(self.period) for new, old in zip(later, states, strict=True)
        )
        self._finish(
            forms,
            [error, signals[law.v], signals[law.u]],
            plant.split.projection * sp.Matrix([*x, inputs[0]]),
        )
        self.clamped = forms([signals[law.summed]]).row(0) if pid.switches.clamps else None

    def _one_period(self, error: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
        """Every signal's deviation, while I stays clear of any clamp."""
        pid, gains = self.pid, self._covered_gains()
        known = law.exact_constants(pid) | dict(
            zip((law.kp, law.ki, law.kd), map(sp.S, gains[0]), strict=True)
        )
        known |= {x: sp.S.Zero for k, x in enumerate(law.STATES) if k not in self._kept}
        weighed = dict(
            zip((law.kp, law.ki, law.kd), self._through([error], gains[:, :, None]), strict=True)
        )
        known |= {law.r: sp.S.Zero, law.y: error}
        switches = pid.switches._replace(clamps=False, freezes=False)
        for target, value in law.one_period(*switches, is_scheduled=bool(pid.zones)):
            if target == law.u:
                shares = fractions([[[self.scope.least_share]], [[1]]])
                (known[target],) = self._through([known[law.v]], shares)
            else:
                value = value.replace(law.phi, lambda gain, x: weighed[gain] if x == law.y else 0)
                known[target] = value.xreplace(known)
        return known

    def deviation(self, states: Sequence[Any], rest: Sequence[Any]) -> list[Any]:
        """From the plant's states, the law's and the queue, and from (x, u, y − r) at rest."""
        n, (*x_rest, u_rest, offset) = self.model.order, rest
        controller = states[n] - u_rest, states[n + 1], states[n + 2] + offset
        return [
            *(a - b for a, b in zip(states[:n], x_rest, strict=True)),
            *(controller[k] for k in self._kept),
            *(u - u_rest for u in states[n + 3 :]),
        ]

    def before_step(self, rises: Sequence[sp.Expr], u: sp.Expr) -> list[sp.Expr]:
        """The law's states. `rises` are the step, and its weight under kp and under kd."""
        b, c = (exact_constant(x, getattr(self.pid, x)) for x in ("p_weight", "d_weight"))
        return [u + (b - 1) * rises[1], sp.S.Zero, (1 - c) * rises[2 if self.pid.zones else 0]]

    @property
    def names(self) -> tuple[str, ...]:
        controller = np.array(["I − I*", "D", "w − w*"])[self._kept].tolist()
        queue = (f"u[k−{age + 1}] − u*" for age in range(len(self.queue)))
        return (*self._plant_names, *controller, *queue)
