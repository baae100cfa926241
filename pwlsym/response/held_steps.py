"""Explicit steps of the plant under a held input: Dormand and Prince's, or Heun's if that will do.

A period often needs just one, and starting one of SciPy's solvers takes many times as long.
"""

from math import isfinite, nan
from operator import add

import numpy as np
from scipy.integrate import RK45

from pwlsym._checks import Floats
from pwlsym.response.pieces import SHARES
from pwlsym.response.plant_loop import RTOL, PlantLoop

_ATTEMPTS = 100
"""The steps tried in one stretch. More would take longer than a solver for stiff plants."""
_STRAIGHT, _BEND = 3e-3, 3e4
"""Heun's step serves if the rates change by less than this share, and it differs from Euler's by
less than this many tolerances. The whole solution then errs by a sixth of that difference."""
_DENSE = RK45.P @ SHARES ** np.arange(1, 5)[:, None]
_ROWS = [row[:k] for k, row in enumerate([*RK45.A.tolist(), RK45.B.tolist()])][1:]
_ERROR = RK45.E.tolist()

Vector = list[float]


class HeldSteps:
    def __init__(self, loop: PlantLoop) -> None:
        self.loop, self.origin, self.length = loop, loop.origin.tolist(), np.inf
        self.allowed = (100 * loop.tolerances[: loop.order]).tolist()
        self._padding, self._pause = [nan] * 5 * loop.order, 0
        self.taken: list[Vector] = []
        """Each step's start, length, input, first state and seven slopes."""

    def advance(self, x: Vector, held: float, start: float, end: float) -> Vector | None:
        """The state at the end; None if the plant is too stiff here, or meets an edge."""
        before, time = len(self.taken), start
        try:
            self._pause -= 1
            if self._pause < 0 and (after := self._short_step(x, held, start, end - start)):
                return after
            for _ in range(_ATTEMPTS):
                is_last = 1.05 * self.length >= end - time
                length = end - time if is_last else self.length
                after, slopes, error = self._step(x, held + self.loop.load, length)
                factor = min(max(0.9 * (error + 1e-30) ** -0.2, 0.1), 5.0)
                if factor < 5 or not is_last:
                    self.length = factor * length
                if error <= 1:
                    self.taken.append([time, length, held, *x, *slopes])
                    x, time = after, time + length
                    if is_last:
                        return x
        except (ValueError, ArithmeticError, TypeError):
            pass
        del self.taken[before:]
        return None

    def _short_step(self, x: Vector, held: float, start: float, dt: float) -> Vector | None:
        field, w, after = self.loop.field, held + self.loop.load, []
        z = [*map(add, x, self.origin)]
        p = field(*z, w)
        q = field(*[a + dt * b for a, b in zip(z, p, strict=True)], w)
        speed = change = 0.0
        for a, first, last, allowed in zip(x, p, q, self.allowed, strict=True):
            speed, change = speed + abs(first) / allowed, change + abs(last - first) / allowed
            after.append(a + dt * (first + last) / 2)
        if not (change <= _STRAIGHT * speed and dt * change < _BEND) and not dt * change < 1e-4:
            self._pause = 10
            return None
        self.taken.append([start, dt, held, *x, *p, *q, *self._padding])
        return after

    def _step(self, x: Vector, w: float, dt: float) -> tuple[Vector, Vector, float]:
        """Written out, since a loop over the stages takes twice as long."""
        field, z = self.loop.field, [*map(add, x, self.origin)]
        (a,), (b1, b2), (c1, c2, c3), (d1, d2, d3, d4), (e1, e2, e3, e4, e5), last = _ROWS
        (f1, _, f3, f4, f5, f6), (g1, _, g3, g4, g5, g6, g7) = last, _ERROR
        n = range(len(x))
        p = field(*z, w)
        q = field(*[z[i] + dt * a * p[i] for i in n], w)
        r = field(*[z[i] + dt * (b1 * p[i] + b2 * q[i]) for i in n], w)
        s = field(*[z[i] + dt * (c1 * p[i] + c2 * q[i] + c3 * r[i]) for i in n], w)
        t = field(*[z[i] + dt * (d1 * p[i] + d2 * q[i] + d3 * r[i] + d4 * s[i]) for i in n], w)
        u = field(
            *[z[i] + dt * (e1 * p[i] + e2 * q[i] + e3 * r[i] + e4 * s[i] + e5 * t[i]) for i in n], w
        )
        after = [x[i] + dt * (f1 * p[i] + f3 * r[i] + f4 * s[i] + f5 * t[i] + f6 * u[i]) for i in n]
        v = field(*map(add, after, self.origin), w)
        errors = [
            abs(g1 * p[i] + g3 * r[i] + g4 * s[i] + g5 * t[i] + g6 * u[i] + g7 * v[i])
            / (self.allowed[i] + 10 * RTOL * abs(x[i]))
            for i in n
        ]
        if not isfinite(sum(errors)):
            raise ArithmeticError
        return after, [*p, *q, *r, *s, *t, *u, *v], dt * max(errors)

    def may_switch(self, first: int, x: Vector) -> bool:
        """Whether the steps from this one on, which end at x, came near to a change of sides."""
        sides, n = self.loop.sides, self.loop.order
        rows = self.taken[first:]
        for states in (*(row[3 : 3 + n] for row in rows[1:]), x) if sides.sticks else ():
            point = [*map(add, states, self.origin), rows[0][2] + self.loop.load]
            if min(sides.stuck_rooms(point)) < 0:
                return True
        ends = [*(row[3 : 3 + n] for row in rows), x]
        return any(
            sides.nears_face(before, after, [row[1] * rate for rate in row[3 + n : 3 + 2 * n]])
            for row, before, after in zip(rows, ends, ends[1:], strict=False)
        )

    def pieces(self, first: int, end: float) -> tuple[Floats, Floats]:
        """The edges of the steps from this one on, and the loop's states at `SHARES` of each."""
        rows, n = np.array(self.taken[first:]), self.loop.order
        slopes = rows[:, 3 + n :].reshape(-1, 7, n)
        is_short = np.isnan(slopes[:, -1, 0])
        early, late = slopes[is_short, :1], slopes[is_short, 1:2]
        slopes[is_short] = early + np.append(RK45.C, 1)[:, None] * (late - early)
        states = np.zeros((len(rows), len(SHARES), n + 2))
        states[..., :n] = rows[:, None, 3 : 3 + n] + rows[:, 1, None, None] * (_DENSE.T @ slopes)
        states[..., n] = rows[:, 2, None]
        return np.append(rows[:, 0], end), states
