"""Steps of many delays through the smooth part of the plant's response, by Radau collocation.

The input that arrives during a step was mostly sent during the same step, so it is read from the
step's own polynomial, and Newton's method solves for both at once.
"""

import contextlib
import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np
from scipy.special import roots_jacobi

from pwlsym._checks import Floats
from pwlsym.response.pieces import DEGREE, SHARES, TO_CHEBYSHEV, differentiation, interpolation
from pwlsym.response.plant_loop import GiveUp, PlantLoop

# The start, and Radau's points, at which modes far faster than the step die out as they should.
_STAGES = np.r_[0, (1 + roots_jacobi(DEGREE - 1, 1, 0)[0]) / 2, 1]
_AT_STAGES, _SLOPES = interpolation(_STAGES), differentiation(_STAGES)
_BETWEEN = interpolation(np.linspace(0, 1, 65))
_LINE = differentiation(SHARES)
_GROWTH, _ITERATIONS = 3.0, 12
_UNSOLVED = 0.1
"""The share of the tolerance that Newton's method may leave."""
_SLACK = 10
"""In tolerances. The estimates are of the last term that is kept, not of the first one left out."""


class Step(NamedTuple):
    end: float
    states: Floats
    """The states at `SHARES` of the step."""


class _Slopes(NamedTuple):
    """Near a state, the rates change by direct·δstate + fed·(sent·δstate a delay ago)."""

    direct: Floats
    fed: Floats
    sent: Floats


class LongSteps:
    def __init__(self, loop: PlantLoop) -> None:
        self.loop, self.delay = loop, loop.plant.delay
        self.length = self.delay
        """The length of the next attempt."""
        self.last_end = math.nan
        self.failures, self.pause = 0, 0

    def step(self, state: Floats, start: float, since: float, until: float) -> Step | None:
        """One of at least a delay, if the response allows it. Events lie at `since` and `until`."""
        if not 0 < self.delay <= min(start - since, until - start):
            return None
        if self.pause:
            self.pause -= 1
            return None
        found, was_met = None, self.loop.edges.was_met
        with np.errstate(all="ignore"), contextlib.suppress(GiveUp, np.linalg.LinAlgError):
            if start == self.last_end or self._was_smooth(start):
                found = self._longest(state, start, until)
        self.loop.edges.was_met = was_met
        if found:
            self.last_end, self.failures = found.end, 0
        else:  # a response that stays rough should not pay for an attempt at every delay
            self.length, self.failures = self.delay, self.failures + 1
            self.pause = self.failures // 20
        return found

    def _was_smooth(self, start: float) -> bool:
        """Whether the input under way is one polynomial. A pulse could slip between the stages."""
        loop, first = self.loop, start - self.delay
        # The pieces crowd wherever the solution bends.
        edges = np.array([first, *loop.starts[bisect_right(loop.starts, first) :], start])
        times = np.concatenate([first + self.delay * SHARES, (edges[:-1] + edges[1:]) / 2])
        sent = np.array([loop.sent(time) for time in times.tolist()])
        nodes, others = sent[: DEGREE + 1], slice(DEGREE + 1, None)
        gaps = interpolation((times[others] - first) / self.delay) @ nodes - sent[others]
        allowed = loop.tolerances[-1] + loop.rtol * np.ptp(sent) + 1e-15 * np.abs(sent).max()
        return bool(np.abs(gaps).max() <= 10 * _SLACK * allowed)

    def _longest(self, state: Floats, start: float, until: float) -> Step | None:
        loop = self.loop
        loop.allow(10_000)
        loop.edges.was_met, self.rates = False, loop.rates()
        slopes = self._slopes(state, start)
        length = min(self.length, self._resolving(slopes))
        while length >= self.delay:
            end = until if start + 1.001 * length > until else start + length
            states, error = self._collocated(state, start, end - start, slopes)
            factor = 0.8 * max(error, 1e-30) ** (-1 / DEGREE)
            if error <= 1 and (switch := self._first_switch(start, end, states)) < end:
                length = 0.99 * (switch - start)  # the short steps are to find it
                continue
            if error <= 1 and not loop.edges.was_met:  # an edge is left to the short steps
                self.length = max((end - start) * min(factor, _GROWTH), self.delay)
                return Step(end, states)
            length = (end - start) * (min(max(factor, 0.3), 0.7))
        return None

    def _first_switch(self, start: float, end: float, states: Floats) -> float:
        loop = self.loop
        if not loop.plant.jumps:
            return math.inf

        def points() -> Floats:
            times, shares = start + (end - start) * SHARES, SHARES - self.delay / (end - start)
            sent = interpolation(shares) @ loop.signals(states, times)[1]
            sent[shares <= 0] = [loop.sent(time - self.delay) for time in times[shares <= 0]]
            return loop.points(states, sent)[None]

        return loop.sides.first_switch(np.array([start, end]), states[None, :, :-2], points)

    def _slopes(self, state: Floats, time: float) -> _Slopes:
        loop, sent = self.loop, self.loop.sent(time - self.delay)
        nudges = 1e-7 * np.maximum(loop.sizes, np.abs(state))
        states = np.vstack([state, state + np.diag(nudges)])
        rates = np.array([self.rates(x, time, sent) for x in states])
        nudge = 1e-7 * (loop.sizes[-1] + abs(sent))
        demands = loop.signals(states, np.full(len(states), time))[1]
        return _Slopes(
            (rates[1:] - rates[0]).T / nudges,
            (self.rates(state, time, sent + nudge) - rates[0]) / nudge,
            (demands[1:] - demands[0]) / nudges * (loop.low < demands[0] < loop.high),
        )

    def _resolving(self, slopes: _Slopes) -> float:
        """The longest step that follows every growing mode. A longer one would smother it."""
        # The input under way is held at the nodes of one delay, the oldest first.
        size = len(slopes.fed)
        matrix = np.zeros((size + DEGREE, size + DEGREE))
        matrix[:size, :size], matrix[:size, size] = slopes.direct, slopes.fed
        matrix[size:, size:] = _LINE[:-1, :-1] / self.delay
        matrix[size:, :size] = np.outer(_LINE[:-1, -1] / self.delay, slopes.sent)
        poles = np.linalg.eigvals(matrix)
        growing = poles[poles.real * self.loop.scenario.end > 0.1]
        return 2 / np.abs(growing).max(initial=1e-300)

    def _collocated(
        self, state: Floats, start: float, length: float, slopes: _Slopes
    ) -> tuple[Floats, float]:
        """The states at `SHARES`, and their error in units of what is allowed."""
        loop, size = self.loop, len(state)
        times, shares = (start + length * _STAGES).tolist(), _STAGES - self.delay / length
        earlier = [loop.sent(time - self.delay) for time in times[: np.sum(shares <= 0)]]
        delayed = interpolation(shares) * (shares > 0)[:, None]
        factors = np.array([_SLOPES / length, -_AT_STAGES, -delayed])[:, 1:, 1:]
        blocks = np.array([np.eye(size), slopes.direct, np.outer(slopes.fed, slopes.sent)])
        # In units of the states' sizes, or pivoting would mean nothing.
        blocks *= loop.sizes / loop.sizes[:, None]
        matrix = np.einsum("kij,kab->iajb", factors, blocks).reshape(DEGREE * size, -1)
        inverse, moves = np.linalg.inv(matrix), np.zeros((DEGREE + 1, size))
        allowed, before = loop.tolerances + loop.rtol * np.abs(state), math.inf
        nodes, to_slopes = start + length * SHARES, _SLOPES / length
        first_rates = self.rates(state, start, earlier[0])
        for iteration in range(_ITERATIONS):
            errors, demands = loop.signals(state + moves, nodes)
            if not np.abs(errors).max() < loop.bound:
                return moves, math.inf
            inputs = np.minimum(np.maximum(demands, loop.low), loop.high)
            sent = earlier + (inputs[0] + delayed @ (inputs - inputs[0]))[len(earlier) :].tolist()
            rates = list(map(self.rates, state + _AT_STAGES[1:] @ moves, times[1:], sent[1:]))
            defects = (rates - to_slopes[1:] @ moves) / loop.sizes
            change = (inverse @ defects.ravel()).reshape(DEGREE, size) * loop.sizes
            moves[1:] += change
            now = np.abs(change / allowed).max()
            # The next change would be smaller by the ratio of the last two.
            if now <= 1 or (iteration >= 2 and now * now <= _UNSOLVED * before):
                break
            if not now < before:
                return moves, math.inf
            before = now
        else:
            return moves, math.inf
        # The start is no stage, so the defect there shows what the polynomial misses, kinks too.
        defect = (first_rates - to_slopes[0] @ moves) / loop.sizes
        missed = (inverse[:, :size] @ defect).reshape(DEGREE, size) * loop.sizes
        estimates = [
            np.abs(missed / allowed).max(),
            np.abs(TO_CHEBYSHEV[-1] @ moves / allowed).max(),
            self._roughness(errors, demands, allowed),
        ]
        error = float(np.max(estimates)) / _SLACK
        return state + moves, math.inf if math.isnan(error) else error

    def _roughness(self, errors: Floats, demands: Floats, allowed: Floats) -> float:
        """The same for y and u, which may bend where the states do not, or touch a limit."""
        loop, inputs = self.loop, np.clip(demands, self.loop.low, self.loop.high)
        finest = loop.scale * np.max(loop.tolerances / loop.sizes)
        in_y = abs(TO_CHEBYSHEV[-1] @ errors) / (finest + loop.rtol * np.abs(errors).max())
        clipped = np.clip(_BETWEEN @ demands, loop.low, loop.high) - _BETWEEN @ inputs
        return np.max([in_y, np.abs(clipped).max() / (allowed[-2] + 1e-15 * abs(inputs[0]))])
