"""The path of a setpoint: straight lines through points, or a move in the least time."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pwlsym import _checks as check
from pwlsym._checks import Floats
from pwlsym._errors import InputError, shown

MAX_POINTS = 10_000


class Piece(NamedTuple):
    """r with a constant acceleration. Its level and rate are those at `time`."""

    time: float
    end: float
    level: float
    rate: float = 0.0
    acceleration: float = 0.0
    jump: float = 0.0
    """By how much r has just stepped."""

    @property
    def moves(self) -> bool:
        return bool(self.rate or self.acceleration)

    def at(self, time: Any) -> tuple[Any, Any, Any]:
        """r, r' and r''."""
        elapsed = time - self.time
        level = self.level + elapsed * (self.rate + elapsed * self.acceleration / 2)
        return level, self.rate + elapsed * self.acceleration, self.acceleration

    def times_at(self, levels: Iterable[float]) -> list[float]:
        """When r passes any of these levels. It never turns within a piece."""
        if not self.moves:
            return []
        first, last, times = self.level, self.at(self.end)[0], []
        for rise in (x - first for x in levels if min(first, last) < x < max(first, last)):
            speed = math.sqrt(max(self.rate**2 + 2 * self.acceleration * rise, 0))
            times.append(self.time + 2 * abs(rise) / (abs(self.rate) + speed))
        return times


class Motion(NamedTuple):
    pieces: tuple[Piece, ...]
    """From t = 0 on. The last one keeps its level for ever."""

    @property
    def duration(self) -> float:
        return self.pieces[-1].time

    def series(self, time: ArrayLike, within: ArrayLike | None = None) -> Floats:
        """r, r' and r''/2 along a last axis, in the pieces that hold the times `within`. By
        default they are those just after each time."""
        table = np.array(self.pieces)
        index = np.searchsorted(table[1:, 0], time if within is None else within, "right")
        level, rate, acceleration = Piece(*np.moveaxis(table[index], -1, 0)).at(np.asarray(time))
        return np.stack([level, rate, acceleration / 2], axis=-1)


def checked_profile(name: str, points: Any) -> tuple[tuple[float, float], ...]:
    if check.is_sequence(points) and len(points) == 2 and not check.is_sequence(points[0]):
        points = [points]
    is_list = check.is_sequence(points) and len(points) > 0
    if not (is_list and all(check.is_sequence(x) and len(x) == 2 for x in points)):
        raise InputError(
            f"{name} must be a list of points [t, r], such as [[60, 150], [90, 150]], or as a flag"
            f" 60,150;90,150, not {shown(points)}"
        )
    if len(points) > MAX_POINTS:
        raise InputError(f"{name} has {len(points):,} points, above the limit of {MAX_POINTS:,}")
    found = tuple(
        (check.non_negative(f"a time in {name}", t), check.number(f"a level in {name}", r))
        for t, r in points
    )
    for (earlier, first), (later, second) in pairwise(((0.0, found[0][1]), *found)):
        if later < earlier:
            raise InputError(
                f"{name} goes back in time from {earlier:g} to {later:g}: give each point's time"
                " since the start, in rising order"
            )
        if 0 < later - earlier < 1e-12 * max(later, 1) or math.isinf(second - first):
            raise InputError(
                f"{name} is too steep at t = {later:g}: for a step, give both points one time"
            )
    return found


def through_points(start: float, points: Sequence[Sequence[float]]) -> Motion:
    pieces, jump = [], 0.0
    for (time, level), (end, following) in pairwise([(0.0, start), *points]):
        if end == time:
            jump += following - level
        else:
            pieces.append(Piece(time, end, level, (following - level) / (end - time), jump=jump))
            jump = 0.0
    time, level = points[-1]
    return Motion((*pieces, Piece(time, math.inf, level, jump=jump)))


def least_time(start: float, goal: float, rate: float | None, acceleration: float | None) -> Motion:
    """A trapezoid or a triangle in r', a ramp without a bound on r'', and a step without any."""
    distance, sign = abs(goal - start), math.copysign(1, goal - start)
    if not (distance and (rate or acceleration)):
        return Motion((Piece(0.0, math.inf, goal, jump=goal - start),))
    push = acceleration or math.inf
    top = min(rate or math.inf, math.sqrt(distance * push))
    rise, braking = top / push, max(distance / top, top / push)
    lead = sign * top * rise / 2
    pieces = (
        Piece(0.0, rise, start, 0.0, sign * push),
        Piece(rise, braking, start + lead, sign * top),
        Piece(braking, braking + rise, goal - lead, sign * top, -sign * push),
        Piece(braking + rise, math.inf, goal),
    )
    return Motion(tuple(piece for piece in pieces if piece.time < piece.end))
