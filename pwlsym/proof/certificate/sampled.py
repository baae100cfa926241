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
from pwlsym.loop import blocks
from pwlsym.loop.controller import PID
from pwlsym.plant.equation import exact_constant
from pwlsym.plant.plant import Plant
from pwlsym.proof.certificate.exact import Enclosure, Unbounded, exponential, fractions
from pwlsym.proof.certificate.system import Scope, System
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

    def __init__(self, model: Model, pid: PID, scope: Scope) -> None:
        self._begin(model, pid, scope)
        plant, self.period = model.plant, exact("sample_time", pid.sample_time)
        law = blocks.LAWS[pid.law]
        if scope.least_share < 1 and law.kept.has(sp.Piecewise):
            raise Unbounded
        has = pid.integrates, pid.differentiates and bool(pid.filter), pid.differentiates
        self._kept = [k for k, is_state in enumerate(has) if is_state]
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
                own = sp.Matrix(*middle.shape, lambda *_: sp.Dummy())
                symbols, box = [*symbols, *own], box + Enclosure(middle.ravel(), radius.ravel()).box
                after = own * after.col_join(sp.Matrix([inputs[age]]))
        controller = [blocks.SAMPLED_STATES[k] for k in self._kept]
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
            [error, signals[blocks.v], signals[blocks.u]],
            plant.split.projection * sp.Matrix([*x, inputs[0]]),
        )
        self.clamped = (
            forms([signals[blocks.summed]]).row(0) if law.summed.has(blocks.clip) else None
        )

    def _one_period(self, error: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
        """Every signal's deviation, while I stays clear of any clamp."""
        pid, gains = self.pid, self._covered_gains()
        known = exact_constants(pid) | dict(
            zip((blocks.kp, blocks.ki, blocks.kd), map(sp.S, gains[0]), strict=True)
        )
        known |= {x: sp.S.Zero for k, x in enumerate(blocks.SAMPLED_STATES) if k not in self._kept}
        weighed = dict(
            zip(
                (blocks.kp, blocks.ki, blocks.kd),
                self._through([error], gains[:, :, None]),
                strict=True,
            )
        )
        known |= {blocks.r: sp.S.Zero, blocks.y: error}
        law = "sum first" if pid.sampling.integral_first else "tracking"
        for target, value in blocks.sampled_update(law, scheduled=bool(pid.zones)).one_period:
            if target == blocks.u:
                shares = fractions([[[self.scope.least_share]], [[1]]])
                (known[target],) = self._through([known[blocks.v]], shares)
            else:
                value = value.replace(
                    blocks.phi, lambda gain, x: weighed[gain] if x == blocks.y else 0
                )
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
