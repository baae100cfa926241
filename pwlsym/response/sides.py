"""Jumps of the original plant's rates, by Filippov's rule. The evaluator has its own account."""

import itertools
import math
from collections.abc import Callable
from operator import mul

import numpy as np

from pwlsym._checks import Floats
from pwlsym.plant.plant import Plant
from pwlsym.response.curve import Curve
from pwlsym.response.pieces import SHARES, interpolation, lower_bounds, series

MAX_SWITCHES = 4000
"""A response that changes sides more often counts as chattering."""
_BEYOND = 1e-9
"""How far a stuck jump's share may pass its range, so that the side that follows is plain."""
_LEAN = 1e-7
"""The share of the states' sizes that they are moved on, to see where a face is left."""

Vector = list[float]


class Sides:
    """The side of each face that the states are on. It is 0 while they stick to it, and the rates
    are then the mix of those on its two sides that keeps them there."""

    def __init__(self, plant: Plant, origin: Floats, tolerances: Floats, sizes: Floats) -> None:
        """States count from the `origin`, but points (x, u) do not."""
        self.plant, self.sizes = plant, sizes
        self.normals = plant.projection[[jump.across for jump in plant.jumps], :-1]
        self.levels = np.array([jump.level for jump in plant.jumps]) - self.normals @ origin
        self.can_stick = [plant.acts_across(jump) for jump in plant.jumps]
        self.slack = 30 * np.abs(self.normals) @ tolerances
        self.current, self.has_chosen = [1] * len(plant.jumps), False
        self._rows, self._levels = self.normals.tolist(), self.levels.tolist()
        self._slack = self.slack.tolist()

    @property
    def sticks(self) -> bool:
        return 0 in self.current

    def field(self, *point: float) -> Vector:
        if 0 in self.current:
            return self._mixed(point)[0]
        return self.plant.sided_field(*point, *self.current)

    def _mixed(self, point: tuple[float, ...]) -> tuple[Vector, Vector]:
        """The rates, and for each stuck jump the share of those from above its face."""
        field, below = self.plant.sided_field, [side or -1 for side in self.current]
        stuck = [k for k, side in enumerate(self.current) if not side]
        rates, steps = field(*point, *below), []
        for k in stuck:
            above = field(*point, *below[:k], 1, *below[k + 1 :])
            steps.append([a - b for a, b in zip(above, rates, strict=True)])
        across = [[sum(map(mul, self._rows[k], x)) for x in (rates, *steps)] for k in stuck]
        if len(stuck) == 1:
            push, grip = across[0]
            # A jump whose size is 0 just here holds only what does not move anyway.
            shares = [-push / grip if grip else 2.0 if push else 0.5]
        else:  # faces may hold each other, which leaves the shares open but not the motion
            table = np.array(across)
            middle = table[:, 0] + table[:, 1:].sum(axis=1) / 2
            shares = (0.5 - np.linalg.lstsq(table[:, 1:], middle, rcond=1e-9)[0]).tolist()
        for share, step in zip(shares, steps, strict=True):
            rates = [a + share * b for a, b in zip(rates, step, strict=True)]
        return rates, shares

    def stuck_rooms(self, point: Vector) -> Vector:
        """Two numbers for each stuck jump, which are negative once it has broken away."""
        shares = self._mixed(tuple(point))[1] if self.sticks else []
        return [room + _BEYOND for share in shares for room in (share, 1 - share)]

    def moving_rooms(self, states: Floats) -> Floats:
        """A number for each other jump, along a last axis, which is negative beyond its face."""
        sides = np.array(self.current)
        return (sides * (states @ self.normals.T - self.levels) + self.slack)[..., sides != 0]

    def is_beyond(self, states: Vector) -> bool:
        """Whether the states, which others may follow in the list, have passed a face."""
        faces = zip(self._rows, self._levels, self.current, self._slack, strict=True)
        return any(
            side * (sum(map(mul, normal, states)) - level) < -slack
            for normal, level, side, slack in faces
        )

    def first_switch(self, edges: Floats, states: Floats, points: Callable[[], Floats]) -> float:
        """When the sides stop to hold, or inf. The states are those at `SHARES` of each piece, and
        `points` gives them with the input that the plant receives."""
        rooms = self.moving_rooms(states)
        if self.sticks:
            held = np.apply_along_axis(lambda x: self.stuck_rooms(x.tolist()), -1, points())
            rooms = np.concatenate([rooms, held], axis=-1)
        if (rooms[0, 0] < 0).any():
            return float(edges[0] + 1e-6 * (edges[1] - edges[0]))
        powers, first = np.diff(edges)[:, None] ** -np.arange(len(SHARES)), math.inf
        for room in np.moveaxis(rooms, -1, 0):
            if (lower_bounds(room) <= 0).any():
                first = min([first, *Curve(edges, series(room) * powers).crossings(0.0).tolist()])
        return first

    def choose(self, states: Floats, point_of: Callable[[Floats], Vector]) -> Floats | None:
        """Take the sides that the motion from these states bears out, and return the states, put on
        the faces that they have reached. None if there are no such sides, or several.

        `point_of` adds the input to the states, under the present sides.
        """
        distances = self.normals @ states - self.levels
        is_near = np.abs(distances) <= 3 * self.slack
        if self.has_chosen:
            is_near |= self.current * distances <= 0
        if not is_near.any():
            self.current, self.has_chosen = [1 if x > 0 else -1 for x in distances], True
            return states
        options = [
            ((0, 1, -1) if can_stick else (1, -1)) if near else (1 if distance > 0 else -1,)
            for near, can_stick, distance in zip(is_near, self.can_stick, distances, strict=True)
        ]
        if (held := is_near & self.can_stick).any():
            normals = self.normals[held] * self.sizes
            states = states - self.sizes * np.linalg.lstsq(normals, distances[held], rcond=1e-9)[0]
        found = []
        for sides in itertools.product(*options):
            self.current = list(sides)
            if self._is_borne_out(states, point_of, is_near):
                found.append(self.current)
        self.has_chosen = True
        self.current = found[0] if found else self.current
        # Where faces hold each other, several choices of sides give one motion.
        is_repelled = len(found) == 3 and is_near.sum() == 1 and self._repels(point_of(states))
        return states if found and not is_repelled else None

    def _repels(self, point: Vector) -> bool:
        """Whether the rates differ between the sides of the faces that stick."""
        above, below = ([side or other for side in self.current] for other in (1, -1))
        return self.plant.sided_field(*point, *above) != self.plant.sided_field(*point, *below)

    def _is_borne_out(
        self, states: Floats, point_of: Callable[[Floats], Vector], is_near: np.ndarray
    ) -> bool:
        point = point_of(states)
        if min(self.stuck_rooms(point), default=1.0) < _BEYOND / 2:
            return False
        rates = np.array(self.field(*point))
        headings = self.normals @ rates
        if (is_unclear := is_near & ~np.array(self.can_stick) & (headings == 0)).any():
            ahead = states + _LEAN * rates / max(np.abs(rates / self.sizes).max(), 1e-300)
            headings[is_unclear] = (self.normals @ self.field(*point_of(ahead)))[is_unclear]
        rounding = 1e-12 * np.abs(self.normals) @ np.abs(rates)
        return bool((self.current * headings + rounding)[is_near].min(initial=0.0) >= 0)


def cut_short(edges: Floats, states: Floats, end: float) -> tuple[Floats, Floats]:
    """The pieces up to this time, which lies after their start."""
    count = max(int(np.searchsorted(edges, end)), 1)
    start, width = edges[count - 1], edges[count] - edges[count - 1]
    last = interpolation(SHARES * (end - start) / width) @ states[count - 1]
    return np.append(edges[:count], end), np.concatenate([states[: count - 1], last[None]])
