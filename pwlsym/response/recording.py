"""Turns the states that a solver found into the curves of a response."""

import math
from typing import NamedTuple

import numpy as np

from pwlsym._checks import Floats
from pwlsym.compiled.layout import Status
from pwlsym.response.curve import Curve
from pwlsym.response.pieces import SHARES, series
from pwlsym.response.plant_loop import PlantLoop
from pwlsym.response.sides import MAX_SWITCHES
from pwlsym.response.sticking import stuck_times
from pwlsym.response.trajectory import Trajectory


class Pieces(NamedTuple):
    starts: Floats
    demands: Floats
    """The power series of the demand in each piece."""


class Recording:
    def __init__(self, loop: PlantLoop) -> None:
        self.loop, self.status, self.reached, self.slope = loop, Status.DONE, 0.0, math.nan
        self._starts: list[Floats] = []
        self._errors: list[Floats] = []
        self._stuck: list[np.ndarray] = []
        self._points = [loop.course.start[None]]

    def stop(self, status: Status) -> None:
        """The first cause is kept."""
        self.status = self.status or status

    def take_sides(self, state: Floats, time: float) -> Floats:
        """Choose the sides of the plant's jumps, and return the state from which to go on."""
        loop, before = self.loop, self.loop.sides.current
        chosen = loop.choose_sides(state, time)
        loop.switches += loop.sides.current != before
        if chosen is None:  # on a face that cannot stick, no side at all means chatter
            self.stop(Status.UNDEFINED if all(loop.sides.can_stick) else Status.OVERRUN)
        if loop.switches > MAX_SWITCHES:
            self.stop(Status.OVERRUN)
        return state if chosen is None else chosen

    def add(
        self,
        edges: Floats,
        states: Floats,
        *,
        is_long: bool = False,
        stuck: np.ndarray | None = None,
    ) -> Pieces:
        """From the states at `SHARES` of each piece, as far as they are usable. Of a piece that
        `is_long` every point is kept. `stuck` tells of each piece, if the loop's sides do not."""
        loop = self.loop
        with np.errstate(all="ignore"):
            error, demand = loop.signals(
                states, edges[:-1, None] + np.diff(edges)[:, None] * SHARES
            )
        visited = loop.points(states, demand)
        usable = np.asarray(
            np.isfinite(error + demand).all(axis=1) & np.isfinite(states).all(axis=(1, 2))
        )
        if loop.edges.was_met and np.isfinite(states).all():
            defined = loop.edges.is_defined(visited, loop.sizes[:-1]).all(axis=1)
            if not (usable & defined).all():
                usable, self.status = usable & defined, Status.UNDEFINED
        count = len(usable) if usable.all() else int(usable.argmin())
        if count < len(usable):
            self.stop(Status.OVERRUN)
        powers = np.maximum(np.diff(edges)[:count, None], 1e-30) ** -np.arange(len(SHARES))
        self._starts.append(edges[:count])
        self._stuck.append(np.full(count, loop.sides.sticks) if stuck is None else stuck[:count])
        self._errors.append(series(error[:count]) * powers)
        self._points.append(visited[0, 1:] if is_long and count else visited[:count, -1])
        self.reached = float(edges[count])
        return Pieces(edges[:count], series(demand[:count]) * powers)

    def trajectory(self, demand: Pieces) -> Trajectory:
        scenario, points = self.loop.scenario, np.concatenate(self._points)
        if not self.reached:
            constant = Curve(np.array([0.0, 1e-12 * scenario.end]), np.array([[-scenario.step]]))
            return Trajectory(constant, constant, self.slope, self.status, points)
        edges = np.concatenate([*self._starts, [self.reached]])
        within = demand.starts < self.reached
        control = Curve(np.append(demand.starts[within], self.reached), demand.demands[within])
        error = Curve(edges, np.concatenate(self._errors))
        sticks = stuck_times(edges, np.concatenate(self._stuck))
        return Trajectory(error, control, self.slope, self.status, points, sticks)
