"""SciPy's SLSQP for constraints that come as rooms, none of which may be negative."""

import contextlib
import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from pwlsym._checks import Floats
from pwlsym.tuning.work import OutOfWork, Work

Rooms = Callable[[Floats], Floats | None]
"""None stands for an unstable loop."""

_SPARE = 3e-4
"""SLSQP may end this far beyond a constraint."""
_NUDGE = 1e-5
_FAR = 30.0


def with_slopes(function: Callable[[Floats], Any], high: Floats, nudge: float) -> Any:
    """SciPy's own forward differences take several times as long as the costs that they ask for."""
    latest = lru_cache(1)(lambda x: function(np.frombuffer(x)))

    def slopes(x: Floats) -> Floats:
        steps, value = np.where(x + nudge > high, -nudge, nudge), latest(x.tobytes())
        return np.array([function(point) - value for point in x + np.diag(steps)]).T / steps

    return {"fun": lambda x: latest(x.tobytes()), "jac": slopes}


def _evened(rooms: Floats | None, count: int) -> Floats:
    """A bound that is missed fiftyfold must not drown the others."""
    if rooms is None:
        return np.full(count, -_FAR)
    return np.where(rooms < 0, -np.log1p(np.abs(rooms)), rooms)


def approach(
    rooms: Rooms, start: Floats, bounds: Bounds, work: Work, iterations: int = 15
) -> tuple[Floats, float]:
    """Raise the least room until none is negative. Returns the best point and its least room."""
    if (first := rooms(start)) is None:
        return start, -math.inf
    best = start, float(_evened(first, 0).min())

    def evened(x: Floats) -> Floats:
        nonlocal best
        found = _evened(rooms(x), len(first))
        if found.min() > best[1]:
            best = x.copy(), float(found.min())
        if best[1] >= 0:
            raise StopIteration
        work.check()
        return found

    # The last variable is a floor under every room.
    inner, ones = with_slopes(evened, bounds.ub, _NUDGE), np.ones((len(first), 1))
    with contextlib.suppress(StopIteration, OutOfWork):
        minimize(
            lambda z: -z[-1],
            np.append(start, best[1]),
            jac=lambda z: -np.eye(len(z))[-1],
            method="SLSQP",
            bounds=Bounds(np.append(bounds.lb, -2 * _FAR), np.append(bounds.ub, 0.02)),
            constraints={
                "type": "ineq",
                "fun": lambda z: inner["fun"](z[:-1]) - z[-1],
                "jac": lambda z: np.hstack([inner["jac"](z[:-1]), -ones]),
            },
            options={"ftol": 1e-4, "maxiter": iterations},
        )
    return best


def improve(
    judge: Callable[[Floats], tuple[float, Floats] | None],
    start: Floats,
    bounds: Bounds,
    work: Work,
) -> tuple[Floats, float]:
    """Lower a score from an admissible start. `judge` gives the score and the rooms.

    Returns the best admissible point, and by how much its score is below the start's.
    """
    if (first := judge(start)) is None:
        return start, 0.0
    best = start, first[0]

    def both(x: Floats) -> Floats:
        nonlocal best
        work.check()
        score, rooms = judge(x) or (math.inf, None)
        if rooms is not None and rooms.min() >= 0 and score < best[1]:
            best = x.copy(), score
        return np.append(min(score - first[0], _FAR), _evened(rooms, len(first[1])) - _SPARE)

    inner = with_slopes(both, bounds.ub, _NUDGE)
    slopes = lru_cache(1)(lambda x: inner["jac"](np.frombuffer(x)))
    with contextlib.suppress(OutOfWork):
        end = minimize(
            lambda x: inner["fun"](x)[0],
            start,
            jac=lambda x: slopes(x.tobytes())[0].copy(),
            method="SLSQP",
            bounds=bounds,
            constraints={
                "type": "ineq",
                "fun": lambda x: inner["fun"](x)[1:],
                "jac": lambda x: slopes(x.tobytes())[1:],
            },
            options={"ftol": _SPARE, "maxiter": 15},
        )
        if end.fun < best[1] - first[0] - 0.01:  # it may have stopped just outside, at a kink
            both(approach(lambda x: (judge(x) or (0, None))[1], end.x, bounds, work)[0])
    return best[0], first[0] - best[1]
