"""The gains of one form that give the least IAE after a load, for a bound on Ms."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pwlsym._checks import Floats, Interval
from pwlsym.loop.box import Box
from pwlsym.loop.controller import PID
from pwlsym.loop.gains import FilterRule, Gains, schedule_of, with_schedule
from pwlsym.loop.scenario import Scenario
from pwlsym.loop.setup import Setup
from pwlsym.loop.trials import Trials
from pwlsym.plant.linear import Linear
from pwlsym.response.stability import Family
from pwlsym.robustness.constraint import LoopGrid, Robustness, crossover, resonances, with_tails
from pwlsym.robustness.family import nominal
from pwlsym.tuning.constraints import (
    CELL_CONSTRAINTS,
    Constraint,
    RobustZones,
    given,
    zone_constraints,
)
from pwlsym.tuning.design.horizon import extend_horizon
from pwlsym.tuning.design.setpoint import OvershootBound, tracking_times
from pwlsym.tuning.design.survey import Survey
from pwlsym.tuning.objective import UNMET, Objective
from pwlsym.tuning.on_plant import polish_on_plant
from pwlsym.tuning.search import apart, confirm, descend, polish, snap_to_bounds
from pwlsym.tuning.settings import SearchSettings
from pwlsym.tuning.work import CountedCost, Work

USUAL_MS = 1.4
SEARCH_WORK = 6e6
"""The work that one search may take, if one step is tried."""
_REACH = 30
"""A descent may multiply a gain by this, and goes on from there if it does."""
_STARTS, _TRIES = 8, 150
_WATCHED = 3
_MOST_SAMPLES = 20_000
UNNOTICED = 0.03
"""A period of this many radians at the crossover changes the load IAE by a percent at most."""


class DesignSpec(NamedTuple):
    """What to design, and what to try it on."""

    settings: SearchSettings
    trials: Trials
    span: Interval
    forms: Sequence[str]
    free: Collection[str]
    """The names of the controller's settings that are to be chosen."""
    work: Work

    def limit(self, name: str, searches: float = 1) -> AbstractContextManager[None]:
        """Bound the work on this by that of so many searches. Further steps add a little."""
        return self.work.limit(name, searches * SEARCH_WORK * math.sqrt(len(self.trials.steps)))


class Found(NamedTuple):
    pid: PID
    ms: float
    is_met: bool
    """Whether the bound on Ms is met. If not, the gains are those of the least Ms."""


class Form(ABC):
    """PI or PID on one model, with the search for its gains."""

    zones: Sequence["Feedback"]
    """The plain form of each zone."""

    def __init__(self, cost: CountedCost, spec: DesignSpec) -> None:
        """The spec's settings include the bounds that were chosen for this form."""
        self.cost, self.setup, self.spec = cost, cost.setup, spec

    @abstractmethod
    def best(
        self, limit: float, known: Sequence[PID] = (), extra: Sequence[Constraint] = ()
    ) -> Found | None:
        """The best gains at this Ms, or None if none are stable. `known` may serve as starts."""

    def _pairs(self, pid: PID) -> Iterable[tuple["Feedback", Gains]]:
        return zip(self.zones, schedule_of(pid), strict=True)

    def crossovers(self, pid: PID) -> list[float]:
        return [zone.crossover_with(gains) for zone, gains in self._pairs(pid)]

    def crossover(self, pid: PID) -> float:
        """The crossover frequency of the slowest zone."""
        return min(self.crossovers(pid))

    def band_edge(self, pid: PID) -> float:
        """The highest frequency at which |L| of a sampled loop is above 0.1 at a setpoint."""
        edge = self.crossover(pid)
        for zone, gains in self._pairs(pid):
            plants = nominal(zone.setup)
            grid = np.union1d(np.geomspace(edge, pid.sampling.nyquist, 100), resonances(plants))
            sizes = np.abs(LoopGrid(plants, zone.setup.form, grid).loops(gains))
            edge = float(grid[sizes.max(axis=0) > 0.1].max(initial=edge))
        return edge

    def cell_constraints(self, pid: PID, bounds: SearchSettings) -> list[RobustZones]:
        """The given bounds on Ms and the margins, on frequencies that suit gains like these."""
        return [
            RobustZones([zone.robustness(limit, gains, kind) for zone, gains in self._pairs(pid)])
            for kind, limit in given(CELL_CONSTRAINTS, bounds)
        ]

    def tracking_times(self, pid: PID) -> list[float]:
        """The times to try, the usual one first, for the zone whose integral acts soonest."""
        return min(tracking_times(x, zone.crossover_with(x)) for zone, x in self._pairs(pid))

    def ms(self, pid: PID) -> float:
        """The exact Ms over every zone's cells, which is inf if a cell is unstable."""
        return max(zone.robustness(USUAL_MS, x).figure(x) for zone, x in self._pairs(pid))

    def with_usual_tracking(self, pid: PID) -> PID:
        if "tracking_time" in self.spec.free and pid.integrates:
            return replace(pid, tracking_time=self.tracking_times(pid)[0])
        return pid

    def shorten(self, pid: PID, scenarios: Sequence[Scenario]) -> tuple[Scenario, ...]:
        """The scenarios with a horizon that this loop needs at the least."""
        needed = 20 / self.crossover(pid) + 4 * self.setup.plant.delay
        longest = self.setup.longest_horizon(self.setup.scenarios[-1])
        return tuple(
            replace(s, horizon=min(s.motion.duration + needed, longest)) for s in scenarios
        )

    def whole_loads(self, pid: PID, cost: CountedCost) -> tuple[Scenario, ...]:
        """The loads, each for as long as its IAE grows on this cost's model and period."""
        loads = self.shorten(pid, self.spec.trials.loads)
        return tuple(extend_horizon(cost, pid, x, by_area=True, is_trial=True)[0] for x in loads)


class Feedback(Form):
    """The form of a single zone."""

    def __init__(
        self, setup: Setup, spec: DesignSpec, cells: list[Linear], survey: Survey, rule: FilterRule
    ) -> None:
        """`cells` have to meet Ms."""
        scenarios = spec.trials.steps + spec.trials.loads
        setup = replace(setup, form=replace(setup.form, filter=rule.shortest), scenarios=scenarios)
        super().__init__(CountedCost(setup, spec.work, _stride(setup, survey)), spec)
        self.zones, self.cells, self.survey, self._rule = [self], cells, survey, rule
        self._nominal = Family(nominal(setup), setup.form.filter, setup.form.sampling)
        self._constraints = zone_constraints([setup], spec.settings)

    def gain_with(self, gains: Gains, frequency: float) -> float:
        """|L| at the first setpoint."""
        return abs(self._nominal.refilter(gains.filter).open_loop(gains[:3]).at(frequency))

    def crossover_with(self, gains: Gains) -> float:
        found = crossover(self._nominal, gains)
        return found if found > 0 else float(np.median(self.survey.crossovers))

    def robustness(
        self, limit: float, gains: Gains, kind: type[Robustness] = Robustness
    ) -> Robustness:
        middle = self.crossover_with(gains)
        grid = with_tails(np.geomspace(middle / 50, middle * 200, 560))
        robustness = kind(self.setup.form, limit, self.cells, grid, _WATCHED)
        robustness.margin = 5e-4 * abs(limit - 1)  # for a peak between two frequencies
        return robustness

    def best(
        self, limit: float, known: Sequence[PID] = (), extra: Sequence[Constraint] = ()
    ) -> Found | None:
        survey = self.survey
        # An extra constraint may take much lower gains, so the starts then reach further down.
        count = 10 * _TRIES if extra else _TRIES
        robust = list(itertools.islice(survey.robust(limit, np.abs(survey.gains[:, 1])), count))
        rows = [*robust[:: max(len(robust) // _TRIES, 1)], *itertools.islice(survey.safest(), 10)]
        if not rows and not known:
            return None
        starts = [*(np.array(pid.gains) for pid in known), *survey.gains[rows, :3]]
        typical = starts[len(known) if rows else 0]
        estimate = self.robustness(limit, self._rule.gains(*typical.tolist()))
        for start in starts[: len(known) + 1]:
            estimate.watch_suspects(self._rule.gains(*start.tolist()))
        robustness = RobustZones([estimate])
        objective = self._descend(typical, starts, [*self._constraints, robustness, *extra])
        if not extra:  # a bound on the steps is met on the model, and the plant then checks it
            polish_on_plant(objective)
        if ms := confirm(objective).get(robustness.key):
            snap_to_bounds(objective)
            return Found(with_schedule(self.setup.form, objective.gains(objective.best)), ms, True)
        if objective.unmet is not robustness:
            return None
        nearest = objective.nearest[1]
        return Found(with_schedule(self.setup.form, nearest), robustness.figure(nearest), False)

    def _descend(
        self, typical: Floats, starts: list[Floats], constraints: list[Constraint]
    ) -> Objective:
        """Polish the best starts, and go on while the gains outgrow the box or the horizons."""
        objective = self._objective(typical, typical, constraints)
        for start in apart(_ranked(objective, starts), 2 if typical[2] else 1):
            polish(objective, start)
        for _ in range(6):
            if math.isinf(objective.best_cost):
                return objective
            best = np.array(objective.gains(objective.best)[0][:3])
            is_inside = (np.abs(best) < _REACH / 2 * np.abs(typical) + 1e-300).all()
            is_done = is_inside and self._has_long_horizons(objective, best)
            if is_done or self.spec.work.is_spent():
                break
            typical = np.where(np.abs(best) > 0.01 * np.abs(typical), best, typical)
            objective = self._objective(typical, best, constraints)
            polish(objective, best[objective.box.free])
        if self.cost.stride > 1 and objective.best_cost < math.inf:
            return self._finish_on_true_period(objective)
        return objective

    def _finish_on_true_period(self, rough: Objective) -> Objective:
        """Descend once more on the true period, or on its shortest multiple that is quick."""
        samples = self.setup.form.sampling.samples(sum(s.end for s in rough.setup.scenarios))
        stride = min(math.ceil(samples / _MOST_SAMPLES), self.cost.stride)
        exact = self._new_objective(rough.setup, stride, rough.box, rough.constraints)
        descend(exact, rough.best, exact(rough.best))
        return exact if exact.best_cost < math.inf else rough

    def _on_loads(self, gains: Floats) -> Setup:
        """The setup with the loads alone, each for as long as these gains need."""
        pid = with_schedule(self.setup.form, (self._rule.gains(*gains.tolist()),))
        pid = self.with_usual_tracking(pid)
        return replace(self.setup, form=pid, scenarios=self.whole_loads(pid, self.cost))

    def _has_long_horizons(self, objective: Objective, gains: Floats) -> bool:
        pairs = zip(self._on_loads(gains).scenarios, objective.setup.scenarios, strict=True)
        return all(needed.end <= 1.5 * used.end for needed, used in pairs)

    def _objective(
        self, typical: Floats, gains: Floats, constraints: list[Constraint]
    ) -> Objective:
        """The load IAE on the horizons that these gains need, in a box around typical gains."""
        # Without ki a load is never cleared, though a finite horizon may not show it.
        ends = np.sort([typical * np.array([0, 1e-3, 0]), _REACH * typical], axis=0) + 0.0  # not −0
        box = Box(ends[0], ends[1], {}, self.setup.sign)
        return self._new_objective(self._on_loads(gains), self.cost.stride, box, constraints)

    def _new_objective(
        self, setup: Setup, stride: int, box: Box, constraints: Sequence[Constraint]
    ) -> Objective:
        cost = CountedCost(setup, self.spec.work, stride)
        is_rough = isinstance(constraints[-1], OvershootBound)
        return Objective(cost, box, constraints, [], self._rule, is_rough=is_rough)


def _stride(setup: Setup, survey: Survey) -> int:
    """By how much the search may lengthen the period without the fastest loop minding."""
    count = setup.form.sampling.samples
    rows = [*itertools.islice(survey.robust(2.0, survey.crossovers), 1)]
    rows = rows or [*itertools.islice(survey.safest(), 10)]
    return max(int(count(UNNOTICED / survey.crossovers[rows].max())), 1) if rows else 1


def _ranked(objective: Objective, starts: Iterable[Floats]) -> Floats:
    """The starts with the best first, once a few of them have proved admissible."""
    scored: list[tuple[float, int, Floats]] = []
    admissible = 0
    for gains in starts:
        point = np.clip(gains[objective.box.free], objective.low, objective.high)
        scored.append((objective(point), len(scored), point))
        if (admissible := admissible + (scored[-1][0] < UNMET)) == _STARTS:
            break
        if objective.work.is_spent():
            break
    return np.array([point for _, _, point in sorted(scored)])
