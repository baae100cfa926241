"""Solves the loop's ODE over one stretch between restarts, stiff or not."""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from pwlsym._checks import Floats
from pwlsym.compiled.layout import Status
from pwlsym.response.lsoda import lsoda
from pwlsym.response.pieces import SHARES
from pwlsym.response.plant_loop import GiveUp, PlantLoop
from pwlsym.response.sides import cut_short

MAX_CALLS = 1_000_000
"""The most calls of the right-hand side between two restarts."""
MAX_RESTARTS = 25_000
"""A response that stays too rough for quicker methods is given up after this many."""

_STEPS_PER_PIECE = 3
_PATIENCE = 30_000
"""Calls of the right-hand side after which the choice of solver is reconsidered."""
_CALLS_PER_LOOK, _LOOKS = 16, 4
"""A solution has left its side of a face once this many looks in a row find it beyond."""

Rates = Callable[[Floats, float], list[float]]


class _Crossed(Exception):
    """Stops the solver beyond a face, where the rates that it follows no longer hold."""


class Stretch(NamedTuple):
    edges: Floats
    states: Floats
    """Those at `SHARES` of each piece."""
    status: Status
    switches: bool
    """Whether it ends because a jump of the rates changes its side."""


class Solver:
    """Solves one stretch twice: first to learn where it bends, then at the nodes of the pieces."""

    def __init__(self, loop: PlantLoop, state: Floats) -> None:
        self.loop, self.rates, self.state = loop, loop.rates(), state
        self.implicit, self.was_cut, self.first_step = False, False, 0.0

    def initial_slope(self) -> float:
        loop = self.loop
        loop.allow(1)
        rates = np.array(self.rates(self.state, 0.0))
        if not loop.plant.feedthrough:
            at_start = np.append(self.state[:-2] + loop.origin, 0)
            return float(loop.plant.local(at_start)[1][-1, :-1] @ rates[:-2])
        moment = 1e-5 / max(np.abs(rates / loop.sizes).max(), 1 / loop.scenario.end)
        times = moment * np.arange(3.0)
        errors = loop.signals(self.state + times[:, None] * rates, times)[0]
        return float(errors @ [-1.5, 2, -0.5] / moment)

    def jacobian(self, state: Floats, time: float) -> Floats:
        """The solvers' own differences shrink with y − r, until they are lost in rounding y."""
        nudges = 1e-7 * np.maximum(self.loop.sizes, np.abs(state))
        rates = np.array([self.rates(x, time) for x in (state, *(state + np.diag(nudges)))])
        return (rates[1:] - rates[0]).T / nudges

    def poles(self, state: Floats, time: float) -> np.ndarray:
        self.loop.allow(MAX_CALLS)
        with contextlib.suppress(GiveUp, np.linalg.LinAlgError):
            return np.linalg.eigvals(self.jacobian(state, time))
        return np.zeros(1)

    def run(self, start: float, end: float, calls: int) -> Stretch:
        """Up to the end, or to where the jumps of the rates change their sides."""
        edges, status = self.mesh(start, end, calls)
        if len(edges) < 2:
            return Stretch(edges, np.empty(0), status or Status.OVERRUN, False)
        states = self.at_nodes(edges)
        if self.loop.plant.jumps and np.isfinite(states).all():
            switch = self.loop.first_switch(edges, states)
            if switch < math.inf:  # what came of the old sides after it does not count
                return Stretch(*cut_short(edges, states, switch), Status.DONE, True)
        return Stretch(edges, states, status, False)

    def mesh(self, start: float, end: float, calls: int) -> tuple[Floats, Status]:
        """Edges of pieces from the solver's own steps, which crowd wherever the solution bends."""
        span, times = np.array([start, end]), self.loop.times
        self.first_step = min(
            1e-9 * (end - start), 0.01 / np.abs(self.poles(self.state, start)).max(initial=1e-300)
        )
        try:
            finished = np.isfinite(self.solve(span, _PATIENCE, self._watched_rates())).all()
        except _Crossed:
            if len(edges := self._edges(start, end)[:-3]) > 1:
                return edges, Status.DONE
            finished = np.isfinite(self.solve(span, _PATIENCE)).all()
        if len(times) > _PATIENCE:
            # LSODA can fail to notice stiffness once the fast mode has fallen to rounding level.
            reached, step = times[-1000], (times[-1] - times[-1000]) / 1000
            # Radau's steps cost far more, so it serves only where LSODA would hardly finish.
            is_slow = end - times[-1] > 0.3 * calls * step
            latest = self.solve(np.array([start, reached]), calls)[-1]
            latest = latest if np.isfinite(latest).all() else self.state
            poles = self.poles(latest, start)
            self.implicit = is_slow and -poles.real.min() * step > 0.05
            # After a jump in I', LSODA may keep to tiny steps until it is restarted.
            if self.loop.law.limits_growth and np.abs(poles).max() * step < 1e-4 and is_slow:
                span[1] = end = reached
                self.was_cut = True
            finished = np.isfinite(self.solve(span, calls)).all()
        status = Status.DIVERGED if self.loop.escaped else Status.OVERRUN
        edges = self._edges(start, end)
        return (edges, Status.DONE) if finished else (edges[:-3], status)

    def _edges(self, start: float, end: float) -> Floats:
        """Every few steps of the latest solve, and the end."""
        # A step that was rejected is followed by an earlier time.
        steps = np.unique(np.minimum.accumulate(np.array([*self.loop.times, end])[::-1]))
        edges = np.append(steps[:-1:_STEPS_PER_PIECE], end)
        edges = edges[np.diff(edges, append=np.inf) > 1e-12 * edges]
        edges[:1] = start
        return edges

    def _watched_rates(self) -> Rates:
        """The rates, which raise `_Crossed` soon after the solution has passed a face."""
        if not self.loop.plant.jumps:
            return self.rates
        rates, sides, calls, looks = self.rates, self.loop.sides, 0, 0

        def watched(state: Floats, time: float) -> list[float]:
            nonlocal calls, looks
            calls += 1
            if calls % _CALLS_PER_LOOK == 0:
                looks = looks + 1 if sides.is_beyond(state.tolist()) else 0
                if looks == _LOOKS:
                    raise _Crossed
            return rates(state, time)

        return watched

    def at_nodes(self, edges: Floats) -> Floats:
        """The state at the Chebyshev nodes of each piece."""
        nodes = edges[:-1, None] + np.diff(edges)[:, None] * SHARES
        nodes[:, -1] = edges[1:]
        return self.solve(nodes.ravel(), 2 * MAX_CALLS).reshape(*nodes.shape, -1)

    def solve(self, times: Floats, calls: int, rates: Rates | None = None) -> Floats:
        """The state at the given times; all NaN if the solver gave up."""
        self.loop.allow(calls)
        with contextlib.suppress(GiveUp):
            return self._radau(times) if self.implicit else self._lsoda(times, rates or self.rates)
        return np.full((len(times), len(self.state)), np.nan)

    def _lsoda(self, times: Floats, rates: Rates) -> Floats:
        accuracy = {"rtol": self.loop.rtol, "atol": self.loop.tolerances, "h0": self.first_step}
        limits = {"tcrit": times[-1:], "mxstep": 2 * MAX_CALLS}
        return lsoda(rates, self.state, times, Dfun=self.jacobian, **accuracy, **limits)

    def _radau(self, times: Floats) -> Floats:
        run = solve_ivp(
            lambda time, state: self.rates(state, time),
            times[[0, -1]],
            self.state,
            "Radau",
            dense_output=True,
            jac=lambda time, state: self.jacobian(state, time),
            rtol=10 * self.loop.rtol,
            atol=10 * self.loop.tolerances,
        )
        if not run.success:
            raise GiveUp
        return run.sol(times).T
