"""How closely a log pins down each constant, and which of them it cannot tell apart."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from pwlsym._checks import Floats
from pwlsym.measurements.equations.descent import (
    Points,
    costs_of,
    descend,
    finer_scales,
    lower_bounds,
    moved,
    slopes_at,
)
from pwlsym.measurements.equations.search import Solution, rough
from pwlsym.measurements.equations.simulator import Simulator
from pwlsym.measurements.intervals import STANDARD_ERRORS

_NUDGE = 1e-4
_NO_EFFECT = 2e-5
"""A smaller change of the output, as a share of its range, is lost in the integrator's error."""
_STRAIGHT = 0.15
"""Up to this relative width, the curvature of the misfit gives an interval."""
_FURTHEST = 6.0
"""A constant that fits at 400 times its value counts as unbounded."""
_LEAST = 1e-4
"""The relative width that a log without noise leaves, as no fit is run to the last digit."""


class Spread(NamedTuple):
    low: Floats
    high: Floats
    """The ends of each constant's 95% interval, which may be infinite."""
    errors: Floats
    """A matrix that turns independent unit errors into those of the constants."""
    units: Floats
    """For each constant, a change that counts as large."""
    groups: list[list[int]]
    """Constants that the log leaves open together, and single ones that it leaves open."""
    rival: Floats | None
    """Constants outside the intervals that fit as well."""


def spread_of(solution: Solution) -> Spread:
    simulator, known, point = solution.simulator, solution.simulator.constants, solution.point
    scales, slopes = _central_slopes(replace(simulator, tolerance=1e-9), point)
    rows, values = slopes.shape[1], point.values[0]
    axes, effects, _ = np.linalg.svd(slopes / np.sqrt(rows), full_matrices=False)
    # The standard error of a mean of the residuals, which allows for their correlation.
    noise = replace(solution.misfit, _sensitivity=lambda: np.eye(1)).errors[0, 0] / np.sqrt(rows)
    errors = (noise * axes / np.maximum(effects, _NO_EFFECT))[:known]
    idle = axes[:known, effects < _NO_EFFECT]
    is_open = np.linalg.norm(idle, axis=1) > 0.02
    widths, units = (
        STANDARD_ERRORS * np.linalg.norm(errors, axis=1),
        np.hypot(values, scales)[:known],
    )
    ends = values[:known] + np.outer([-1, 1], np.maximum(widths, _LEAST) * units)
    is_wide = (widths > _STRAIGHT) | (ends[0] * ends[1] < 0)
    if len(wide := np.flatnonzero(is_wide & ~is_open)):
        start = Points(point.values, scales[None], point.costs)
        ends[:, wide], passed = _profiled(simulator, start, wide, widths[wide], noise)
        # Where a wide interval bends, the other constants may go further than the curvature says.
        reached = np.vstack([ends, passed[:, :known]])
        ends = np.array([reached.min(axis=0), reached.max(axis=0)])
    ends[:, is_open] = [[-np.inf], [np.inf]]
    low, high = np.maximum(ends[0], lower_bounds(simulator, known)), ends[1]

    loose = np.where(is_open[:, None], np.c_[idle, 0 * errors], np.c_[0 * idle, errors])
    loose /= np.linalg.norm(loose, axis=1, keepdims=True) + 1e-300
    is_loose = ~np.isfinite(high - low) | (high - low > 2 * units)
    ties = np.abs(loose @ loose.T) > np.where(is_open, 0.05, 0.95)
    labels = connected_components(ties & np.outer(*[is_open | (widths > _STRAIGHT)] * 2))[1]
    groups = [np.flatnonzero(labels == k).tolist() for k in dict.fromkeys(labels[is_loose])]
    rival = _rival(solution, noise, 2 * low - values[:known], 2 * high - values[:known])
    return Spread(low, high, errors * units[:, None], units, groups, rival)


def _central_slopes(simulator: Simulator, point: Points) -> tuple[Floats, Floats]:
    """Scales that suit the set, and the slopes of the residuals. One side serves at a bound."""
    simulator = replace(simulator, patience=4 * simulator.patience)
    values, scales, columns = point.values, point.scales, np.arange(point.values.size)
    for _ in range(2):
        slopes = slopes_at(simulator, values, scales, _NUDGE, columns)[1]
        scales = finer_scales(values, scales, point.scales, slopes)
    up, down = (slopes_at(simulator, values, scales, x, columns)[1][0] for x in (_NUDGE, -_NUDGE))
    slopes = np.where(np.isnan(down), up, np.where(np.isnan(up), down, (up + down) / 2))
    return scales[0], np.nan_to_num(slopes, posinf=0, neginf=0)


def _profiled(
    whole: Simulator, best: Points, wide: np.ndarray, widths: Floats, noise: float
) -> tuple[Floats, Floats]:
    """Both ends for these constants, and the sets that were passed on the way. Each is moved, and
    the rest fitted anew, until the output differs from the best fit's by more than noise hides."""
    simulator = rough(whole)
    pairs = zip(simulator.records, simulator.runs(best.values), strict=True)
    simulator = replace(simulator, records=[x._replace(outputs=run.outputs[0]) for x, run in pairs])
    columns, sides = np.tile(wide, 2), np.repeat([-1.0, 1.0], len(wide))
    origins, scales = best.values[0, columns], best.scales[0, columns]
    least = lower_bounds(whole, best.values.size)[columns]
    points, ends = best.chosen([0] * len(columns)), sides * np.inf
    moves, before, errors = np.minimum(np.tile(widths, 2), 0.3), origins.copy(), 0 * origins
    live, passed = np.arange(len(columns)), [best.values]
    while len(live := live[moves[live] < _FURTHEST]) and whole.work.allows(1):
        trial = points.chosen(live)
        pinned = np.maximum(moved(origins, scales, sides * moves), least)[live]
        free = np.arange(best.values.size) != columns[live, None]
        trial.values[~free] = pinned
        trial = descend(simulator, trial, 15, free=free, gain=0.02)
        points.values[live] = trial.values
        found = np.sqrt(trial.costs) / noise / STANDARD_ERRORS
        for k, value, error in zip(live, pinned, found, strict=True):
            if error >= 1:
                ends[k] = _crossing(before[k], errors[k], value, error)
        before[live], errors[live] = pinned, found
        passed.append(trial.values[found < 1])
        live, moves = live[(found < 1) & (pinned > least[live])], moves + np.minimum(moves / 2, 0.7)
    return ends.reshape(2, -1), np.vstack(passed)


def _crossing(inside: float, small: float, outside: float, large: float) -> float:
    """Where an error passes 1 between two values. A run that fails shows nothing, except that a
    lag does not go beyond 0."""
    if large < 5:
        return float(np.interp(1, [small, large], [inside, outside]))
    if inside * outside < 0 or (np.isinf(large) and abs(outside) < abs(inside)):
        return 0.0
    return outside if np.isfinite(large) else np.copysign(np.inf, outside - inside)


def _rival(solution: Solution, noise: float, low: Floats, high: Floats) -> Floats | None:
    simulator, known = solution.simulator, solution.simulator.constants
    constants = solution.rivals[:, :known]
    # A constant whose sign alone differs is most likely squared.
    is_apart = ((constants < low) | (constants > high)) & ((-constants < low) | (-constants > high))
    others = solution.rivals[is_apart.any(axis=1)][:2]
    if not len(others):
        return None
    start = Points(
        others, np.tile(solution.point.scales, (len(others), 1)), costs_of(simulator, others)
    )
    start = start.chosen(start.costs < 1.1 * solution.point.costs[0] + 1e-8)
    found = descend(simulator, start, 8, gain=1e-5)
    for values, cost in zip(found.values[:, :known], found.costs, strict=True):
        is_as_good = cost < solution.point.costs[0] + (STANDARD_ERRORS * noise) ** 2 + 1e-12
        # Two lags that only trade their names make the same plant.
        swapped = np.sort(values)[np.argsort(np.argsort(solution.constants))]
        if is_as_good and all(((x < low) | (x > high)).any() for x in (values, swapped)):
            return values
    return None
