"""What the optimisers minimise: the cost, once the gains are known to be admissible."""

import math
from collections.abc import Sequence

import numpy as np

from pwlsym._checks import Floats, Interval
from pwlsym.loop.box import Box
from pwlsym.loop.gains import FilterRule, Schedule
from pwlsym.response.stability import Family
from pwlsym.robustness.family import must_be_stable
from pwlsym.tuning.constraints import Constraint
from pwlsym.tuning.work import CountedCost

# Scores are logarithms of the cost, which stay below 710. Above that come, from bad to worse, a
# multiple of UNMET for each constraint, and then:
UNMET, DIVERGING, UNSTABLE = 1e3, 1e6, 2e6


class Objective:
    """Scores the free gains, and remembers the best admissible ones that it has seen."""

    def __init__(
        self,
        cost: CountedCost,
        box: Box,
        constraints: Sequence[Constraint],
        history: list[float],
        filter_rule: FilterRule | None = None,
        span: Interval | None = None,
        *,
        is_rough: bool = False,
    ) -> None:
        """The constraints are tried in order. With a `filter_rule`, the filter follows the gains.

        A schedule has to be stable all over `span`. `is_rough` says that a constraint takes far
        longer than the cost and has kinks, so that the last digits are not worth finding.
        """
        self.setup, form = cost.setup, cost.setup.form
        self._rule = filter_rule or FilterRule(form.filter or 0.0)
        self.cost, self.work = cost.of_schedule, cost.work
        self.box, self.constraints, self.is_rough = box, constraints, is_rough
        zones = must_be_stable(self.setup, form, span or self.setup.span)
        self._families = [Family(zone.cells, form.filter, form.sampling) for zone in zones]
        self.low, self.high = box.low[box.free], box.high[box.free]
        self._all_free = len(box.free) == len(box.low)
        self.history = history
        """Receives the best cost so far after each evaluation."""
        self.nearest: tuple[float, Schedule] = math.inf, ()
        """The score and gains that came closest to meeting the constraints, without doing so."""
        self.forget_best()

    def forget_best(self) -> None:
        self.best_cost = math.inf
        self.best: Floats = np.empty(0)
        self.polished: list[Floats] = []
        """The points at which a polish has ended."""

    def gains(self, free: Floats) -> Schedule:
        if not self._all_free:
            free, values = self.box.low.copy(), free
            free[self.box.free] = values
        return tuple(map(self._rule.gains, *free.reshape(3, -1).tolist()))

    def is_stable(self, schedule: Schedule) -> bool:
        return all(map(Family.is_stable_with, self._families, schedule))

    def __call__(self, free: Floats) -> float:
        """Gains that miss a constraint rank by how far, which leads the search towards it."""
        gains = self.gains(free)
        if not self.is_stable(gains):
            return self._record(UNSTABLE)
        for index, constraint in enumerate(self.constraints):
            if (room := constraint.rooms(gains).min()) < 0:
                score = UNMET * (len(self.constraints) - index) + math.log1p(-room)
                self.nearest = min(self.nearest, (score, gains))
                return self._record(score)
        cost = self.cost(gains)
        if cost < self.best_cost:
            self.best_cost, self.best = cost, free.copy()
        return self._record(min(math.log(cost + 1e-300), DIVERGING))

    @property
    def unmet(self) -> Constraint | None:
        """The first constraint that the `nearest` gains miss."""
        score = self.nearest[0]
        return self.constraints[-int(score // UNMET)] if score < math.inf else None

    def _record(self, score: float) -> float:
        self.history.append(self.best_cost)
        self.work.count_evaluation()
        return score
