"""From many starts to the best constants, and the state in which the log began."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pwlsym._checks import Floats
from pwlsym._errors import InputError
from pwlsym.compiled.kernels.free_run import Candidate
from pwlsym.measurements.equations.descent import Points, costs_of, descend
from pwlsym.measurements.equations.records import thinned
from pwlsym.measurements.equations.simulator import Simulator
from pwlsym.measurements.equations.starts import draw_starts, first_states
from pwlsym.measurements.estimation import Estimate
from pwlsym.measurements.selection import evidence
from pwlsym.plant.template import Template

TOLERANCE = 1e-7
PATIENCE = 30
"""Steps per row. A lag takes about one for every three times that it fits into the row."""
_STIFF_PATIENCE = 400
_SEARCH_TOLERANCE, _SEARCH_PATIENCE = 1e-5, 5
_NO_SHAPE = Candidate(1, 0.0, 0.0, 0.0, np.arange(2.0), np.zeros(2))
"""An `Estimate` needs a plant, though the statistics of its residuals do not."""


@dataclass(frozen=True, eq=False)
class Solution:
    simulator: Simulator
    """Of the whole log, with the kind of start that was chosen."""
    point: Points
    """A single set."""
    rivals: Floats
    """The sets that other starts led to."""

    @property
    def constants(self) -> Floats:
        return self.point.values[0, : self.simulator.constants]

    @cached_property
    def outputs(self) -> Floats:
        return self.simulator.outputs(self.point.values)[0]

    @cached_property
    def misfit(self) -> Estimate:
        """The residuals and their statistics, as for the fit of a shape."""
        simulator, values = self.simulator, self.point.values
        count = values.size if simulator.rests is None else simulator.constants
        return Estimate(_NO_SHAPE, simulator.residuals_of(self.outputs), count)


def rough(whole: Simulator) -> Simulator:
    return replace(whole, records=thinned(whole.records), tolerance=_SEARCH_TOLERANCE)


def search(
    template: Template, whole: Simulator, given: Mapping[str, float], breadth: int
) -> Solution:
    """`breadth` starts get a few steps each, and the best of them get more and more."""
    quick = replace(rough(whole), patience=_SEARCH_PATIENCE)
    finalists = _race(template, quick, given, breadth)
    if not len(finalists.values) or quick.strain(finalists.values[:1])[0] > 0.7:
        quick, whole = (replace(x, patience=_STIFF_PATIENCE) for x in (quick, whole))
        if len(finalists.values):
            finalists = descend(quick, finalists.best(2), 20, share_of_work=0.6).best(2)
        else:
            finalists = _race(template, quick, given, 4)
    if not len(finalists.values):
        raise _no_run(template, quick, given)
    finalists = _plainest_first(quick, finalists)
    free = polished(Solution(whole, finalists.chosen([0]), finalists.values))
    if not np.isfinite(free.misfit.rmse):
        raise _no_run(template, replace(whole, patience=_SEARCH_PATIENCE), given)
    return _at_rest_if_possible(free, quick, finalists)


def _race(template: Template, quick: Simulator, given: Mapping[str, float], breadth: int) -> Points:
    points = draw_starts(template, quick, given, 4 * breadth)
    for count, rounds in ((breadth, 6), (breadth // 3, 10), (breadth // 8, 30)):
        points = descend(quick, points.best(max(count, 2)), rounds, share_of_work=0.5)
    return points.best(breadth)


def _no_run(template: Template, simulator: Simulator, given: Mapping[str, float]) -> InputError:
    if (simulator.strain(draw_starts(template, simulator, given, 2).values) >= 1).all():
        return InputError(
            "the equations are too stiff to fit: a state is about a thousand times quicker than"
            " the log's rows, or chatters. Write that state as a definition, at its value of rest"
        )
    return InputError(
        "the equations cannot follow the log: from every start they run away or become undefined."
        " Check their signs and the columns, or give other starts in `estimate`"
    )


def _plainest_first(simulator: Simulator, points: Points) -> Points:
    """Of the sets that fit alike, one with few negative constants, as w is for the −w in w²."""
    known = simulator.constants
    negatives = (points.values[:, :known] < 0).sum(axis=1)
    is_worse = points.costs > points.costs[0] * (1 + 1 / simulator.kept.sum()) + 1e-12
    points = points.chosen(np.lexsort((negatives, is_worse)))
    best = points.values[0]
    negative = np.flatnonzero(best[:known] < 0)
    for flipped in [negative, *([i, k] for i in negative for k in negative if k >= i)]:
        trial = best.copy()
        trial[flipped] = np.abs(best[flipped])
        if costs_of(simulator, trial[None])[0] <= points.costs[0] * (1 + 1e-6):
            best[:] = trial
    return points


def polished(solution: Solution, free: np.ndarray | bool = True) -> Solution:
    if not np.isfinite(solution.misfit.rmse):
        return solution
    gain = 0.003 / solution.misfit.independent_rows  # far less than the noise allows
    point = descend(solution.simulator, solution.point, 40, free=free, gain=gain)
    return replace(solution, point=point)


def _at_rest_if_possible(free: Solution, quick: Simulator, finalists: Points) -> Solution:
    """A free state can stand in for the effect of an early step, so the log has to call for it."""
    whole, point = free.simulator, free.point
    sizes = point.scales[0, whole.constants :][: whole.order]
    quick, whole = (replace(x, rests=sizes) for x in (quick, whole))
    starts = Points(*(np.concatenate(pair) for pair in zip(point, finalists, strict=True)))
    found = descend(quick, starts.best(4), 25, share_of_work=0.8).best(4)
    if not len(found.values) or found.costs[0] > 3 * finalists.costs[0] + 1e-8:
        return free
    found = _plainest_first(quick, found)
    resting = polished(Solution(whole, found.chosen([0]), found.values))
    if not np.isfinite(resting.misfit.rmse):
        return free
    richer, simpler = free.misfit, resting.misfit
    penalty = (richer.parameters - simpler.parameters) * math.log(len(richer.residuals))
    is_clearly_better = richer.rmse + 1e-5 < 0.9 * simpler.rmse
    return free if is_clearly_better or evidence(richer, simpler) > penalty else resting


def replayed(template: Template, solution: Solution, whole: Simulator) -> Solution:
    """The same constants on another log, with only its initial state fitted."""
    known, count = whole.constants, 8
    sizes = solution.point.scales[0, known:][: whole.order]
    spread = np.exp(np.random.default_rng(0).normal(0, 0.7, (count, whole.order)))
    spread[:2] = 1
    constants, quick = np.tile(solution.constants, (count, 1)), rough(whole)
    values = np.hstack([constants, first_states(template, quick, constants, sizes * spread)])
    scales = np.r_[solution.point.scales[0, :known], np.tile(sizes, len(whole.records))]
    starts, free = (
        Points(values, np.tile(scales, (count, 1)), np.zeros(count)),
        np.arange(len(scales)) >= known,
    )
    found = descend(quick, starts, 15, free=free)
    return polished(Solution(whole, found.chosen([int(found.costs.argmin())]), values[:0]), free)
