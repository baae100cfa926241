"""Least squares from many starts at once, so that their runs share the integrator's lanes.

A value is scale·sinh(z), and the steps are in z. So it moves by factors while it is large, which
suits constants that multiply each other, and can still change its sign.
"""

from typing import NamedTuple

import numpy as np

from pwlsym._checks import Floats
from pwlsym.measurements.equations.simulator import Simulator

_LONGEST_STEP = 1.5


class Points(NamedTuple):
    """Sets of values, each in a row."""

    values: Floats
    scales: Floats
    """The size below which a value counts as near 0."""
    costs: Floats
    """The mean squares of the residuals; infinite for a run that fails."""

    def chosen(self, rows: np.ndarray | list[int]) -> "Points":
        return Points(*(part[rows] for part in self))

    def best(self, count: int) -> "Points":
        order = np.argsort(self.costs, kind="stable")[:count]
        return self.chosen(order[np.isfinite(self.costs[order])])


def costs_of(simulator: Simulator, values: Floats) -> Floats:
    costs = np.mean(simulator.residuals(values) ** 2, axis=1)
    return np.where(costs < 1e30, costs, np.inf)


def moved(values: Floats, scales: Floats, steps: Floats | float) -> Floats:
    return np.where(steps == 0, values, scales * np.sinh(np.arcsinh(values / scales) + steps))


def slopes_at(
    simulator: Simulator, values: Floats, scales: Floats, nudge: float, columns: np.ndarray
) -> tuple[Floats, Floats]:
    """For each set, the residuals, and a row with their slopes in the z of each of `columns`."""
    count, size = values.shape
    nudges = np.vstack([np.zeros(size), nudge * np.eye(size)[columns]])
    sets = moved(values[:, None], scales[:, None], nudges).reshape(-1, size)
    residuals = simulator.residuals(sets).reshape(count, len(nudges), -1)
    return residuals[:, 0], (residuals[:, 1:] - residuals[:, :1]) / nudge


def finer_scales(values: Floats, scales: Floats, widest: Floats, slopes: Floats) -> Floats:
    """No scale may be so wide that a value within it could change the output altogether."""
    effects = np.sqrt(np.mean(slopes**2, axis=-1)) / np.hypot(values, scales)
    return np.clip(np.nan_to_num(0.1 / effects, nan=np.inf), 1e-9 * widest, widest)


def descend(
    simulator: Simulator,
    start: Points,
    rounds: int,
    *,
    free: np.ndarray | bool = True,
    gain: float = 1e-3,
    share_of_work: float = 1.0,
) -> Points:
    """Levenberg–Marquardt steps on the `free` values, with several dampings tried in each round.
    A set is done once its cost has twice fallen by less than the share `gain`."""
    values, scales = start.values.copy(), start.scales.copy()
    costs, is_free = costs_of(simulator, values), np.broadcast_to(free, values.shape)
    columns, nudge = np.flatnonzero(is_free.any(axis=0)), 0.1 * simulator.tolerance**0.5
    least = lower_bounds(simulator, values.shape[1])
    dampings, stalls = np.full(len(values), 1e-3), np.where(np.isfinite(costs), 0, 2)
    for _ in range(rounds):
        live = np.flatnonzero((stalls < 2) & (costs > 1e-14))
        if not len(live) or not simulator.work.allows(share_of_work):
            break
        here, block = values[live], np.ix_(live, columns)
        residuals, slopes = slopes_at(simulator, here, scales[live], nudge, columns)
        slopes = np.where(np.abs(slopes) < 1e30, slopes, 0) * is_free[block][..., None]
        finer = finer_scales(values[block], scales[block], start.scales[block], slopes)
        units = np.hypot(values[block], finer) / np.hypot(values[block], scales[block])
        slopes, scales[block] = slopes * units[..., None], finer
        is_blocked = (values[block] <= least[columns]) & (_times(slopes, residuals) > 0)
        slopes[is_blocked] = 0

        factors = np.geomspace(1e-4, 1e2, 16) if len(live) == 1 else np.geomspace(0.01, 10, 4)
        tried = dampings[live, None] * factors
        steps = np.zeros((*tried.shape, values.shape[1]))
        steps[..., columns] = _damped_steps(residuals, slopes, tried * costs[live, None])
        trials = np.maximum(
            moved(here[:, None], scales[live, None], steps * is_free[live, None]), least
        )
        found = costs_of(simulator, trials.reshape(-1, values.shape[1])).reshape(tried.shape)
        pick = np.arange(len(live)), found.argmin(axis=1)
        is_better = found[pick] < costs[live]
        stalls[live] = np.where(found[pick] < (1 - gain) * costs[live], 0, stalls[live] + 1)
        dampings[live] = np.where(is_better, np.maximum(tried[pick], 1e-6), 300 * tried[:, -1])
        values[live[is_better]] = trials[pick][is_better]
        costs[live[is_better]] = found[pick][is_better]
    return Points(values, start.scales, costs)


def lower_bounds(simulator: Simulator, size: int) -> Floats:
    """Only a constant that is the dead time has one."""
    is_delay = np.arange(size) == simulator.program.delay - simulator.order
    return np.where(is_delay & (np.arange(size) < simulator.constants), 0, -np.inf)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def _damped_steps(residuals: Floats, slopes: Floats, dampings: Floats) -> Floats:
    """A step for each set and each of its dampings."""
    rows = residuals.shape[1]
    curvatures, axes = np.linalg.eigh(slopes @ np.swapaxes(slopes, 1, 2) / rows)
    back = np.swapaxes(axes, 1, 2)
    pulls = _times(back, _times(slopes, residuals) / rows)
    stiffness = np.abs(curvatures) + 1e-14 * curvatures[:, -1:] + 1e-300
    steps = -(pulls[:, None] / (stiffness[:, None] + dampings[..., None])) @ back
    return steps / np.maximum(np.abs(steps).max(axis=2, keepdims=True) / _LONGEST_STEP, 1)
