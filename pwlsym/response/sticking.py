"""Where a response sticks, and whether it hunts."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pwlsym._checks import Floats
from pwlsym.response.curve import Curve

_LASTING = 0.97
"""A swing that keeps this share of its size from one cycle to the next does not die out."""


class Stick(NamedTuple):
    """A time during which friction holds the plant.

    Attributes:
        start, end: In the plant's unit of time. The last one may end with the response.
        output: y at its end.
        error: r − y at its end.
    """

    start: float
    end: float
    output: float
    error: float


class Hunting(NamedTuple):
    """A cycle of sticking and slipping that does not die out.

    Attributes:
        amplitude: Half of the swing of y from its lowest to its highest.
        period: The time of one whole cycle.
    """

    amplitude: float
    period: float


def stuck_times(edges: Floats, is_stuck: np.ndarray) -> Floats:
    """Rows (start, end) from a flag for each piece. What only rounding sets apart is joined."""
    if not is_stuck.any():
        return np.empty((0, 2))
    ends = edges[np.flatnonzero(np.diff(np.r_[0, is_stuck != 0, 0]))].reshape(-1, 2)
    rounding = 1e-9 * edges[-1]
    ends = ends[np.diff(ends)[:, 0] > rounding]
    joints = np.flatnonzero(ends[1:, 0] - ends[:-1, 1] <= rounding)
    return np.c_[np.delete(ends[:, 0], joints + 1), np.delete(ends[:, 1], joints)]


def cycles(error: Curve, level: float, since: float) -> list[Hunting]:
    """The whole swings through this level from a time on, in order."""
    times, turns = error.crossings(level), error.turning_times
    times, found = times[times > since][::-2][::-1], []
    for start, end in pairwise(times[-13:]):
        values = error(np.append(turns[(start < turns) & (turns < end)], start))
        found.append(Hunting(float(np.ptp(values)) / 2, float(end - start)))
    return found


def lasting_cycle(found: list[Hunting]) -> Hunting | None:
    """The last of at least four cycles, if they neither die out nor grow."""
    if len(found) < 4:
        return None
    sizes, half = [cycle.amplitude for cycle in found], len(found) // 4 + 1
    change = (max(sizes[-half:]) / max(sizes[-2 * half : -half])) ** (1 / half)
    return found[-1] if _LASTING < change < 1 / _LASTING**3 else None
