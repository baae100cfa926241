"""Decides in what state the plant was when the log began.

A free initial state can stand in for the effect of an early step, and so give any gain with a fine
misfit. The plant is therefore taken to be at rest unless the log clearly shows otherwise.
"""

import numpy as np

from pwlsym.measurements.estimation import Estimate, linear_start, refine
from pwlsym.measurements.experiment import Experiment, Start
from pwlsym.measurements.selection import (
    Selection,
    Shapes,
    fit_lines,
    is_supported,
    select,
    simplest,
)

_MANY_SWINGS = 6
_LARGEST_SPREAD = 0.1
"""The relative standard error of the input's effect beyond which a free start is refused."""


def select_with_start(resting: Experiment, shapes: Shapes) -> tuple[Experiment, Selection]:
    if resting.begins_with_step:
        return resting, select(resting, shapes)
    # Under a controller the first input holds noise, and is not quite the one of rest.
    if _swings(resting) >= (_MANY_SWINGS if resting.is_stepped else 2):
        return _select_after_many_swings(resting, shapes)
    from_rest = select(resting, shapes)
    if not drifts(resting) and len(resting.changes) < 3:
        return resting, from_rest
    freed, trial = _freed(resting, from_rest.best, shapes)
    if drifts(resting) or is_supported(trial, from_rest.best):
        selection = select(freed, shapes)
        if selection.best.rmse > from_rest.best.rmse:  # the search has missed that shape
            selection = selection._replace(
                best=simplest([selection.best, refine(freed, from_rest.best.plant, effort=20)])
            )
        if _disproves_rest(resting, selection.best, from_rest.best):
            return freed, selection
    return resting, from_rest


def _swings(experiment: Experiment) -> int:
    """How often the input crosses the middle fifth of its range."""
    sides = experiment.levels[np.abs(experiment.levels - 0.5) > 0.1] > 0.5
    return int(np.count_nonzero(np.diff(sides)))


def _select_after_many_swings(resting: Experiment, shapes: Shapes) -> tuple[Experiment, Selection]:
    """No start can stand in for the effect of many swings, but a curve could for the start."""
    lines = fit_lines(resting, shapes.orders)
    line = lines.best
    freed, trial = _freed(resting, line, shapes)
    is_better = is_supported(trial, line) or trial.rmse < 0.9 * line.rmse
    if trial.parameters <= line.parameters:
        is_better = trial.rmse < line.rmse or (
            trial.parameters < line.parameters and not is_supported(line, trial)
        )
    if is_better and trial.spread_within(freed) < _LARGEST_SPREAD:
        return freed, select(freed, shapes)
    return resting, select(resting, shapes, lines)


def _freed(resting: Experiment, fit: Estimate, shapes: Shapes) -> tuple[Experiment, Estimate]:
    """The better of the two other starts, with a quick fit."""
    trials = [
        (freed, refine(freed, plant, effort=12))
        for freed in map(resting.starting, (Start.STEPPED, Start.MOVING))
        for plant in (fit.plant, linear_start(freed, min(shapes.orders)))
    ]
    rows = len(resting.times)
    return min(trials, key=lambda pair: pair[1].rmse * rows ** (pair[1].parameters / 2 / rows))


def drifts(experiment: Experiment) -> bool:
    """Whether the output moves beyond its noise before the input first changes."""
    outputs = experiment.outputs[: experiment.opening_rows]
    half = len(outputs) // 2
    # A transient may fill the opening or only its first rows. Medians pass over a junk sample.
    return any(
        abs(np.median(outputs[:rows]) - np.median(outputs[half:]))
        > max(4 * experiment.noise * np.sqrt(np.pi / 2 * (1 / rows + 1 / half)), 0.005)
        for rows in (half >> np.arange(half.bit_length()))
        if rows >= 3
    )


def _disproves_rest(experiment: Experiment, free: Estimate, resting: Estimate) -> bool:
    if free.spread_within(experiment) > _LARGEST_SPREAD:
        return False
    if drifts(experiment):
        return free.rmse < resting.rmse
    # Later steps can show it too, but not by inventing a movement where the log is flat.
    invented = np.std(free.residuals[: max(experiment.opening_rows, 1)])
    is_faithful = invented < 2 * max(experiment.noise, 0.001)
    # A wander takes up a wrong start, so it must not count in favour of rest.
    is_better = free.rmse < 0.7 * experiment.residuals(resting.plant).std()
    return bool(is_faithful and is_better) and is_supported(free, resting)
