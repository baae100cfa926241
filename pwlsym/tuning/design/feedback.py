"""The gains of one form that give the least IAE after a load, for a bound on Ms."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pwlsym._checks import Floats
from pwlsym.compiled.cost import CompiledCost
from pwlsym.loop.box import Box
from pwlsym.loop.controller import PID
from pwlsym.loop.setup import Setup
from pwlsym.plant.linear import Linear
from pwlsym.response.stability import Family, Gains
from pwlsym.robustness.constraint import Robustness, Speed, crossover
from pwlsym.robustness.family import nominal
from pwlsym.tuning.demands import Constraint, NoiseGain
from pwlsym.tuning.design.horizon import lasting
from pwlsym.tuning.design.setpoint import tracking_times
from pwlsym.tuning.design.survey import Survey
from pwlsym.tuning.objective import UNMET, Objective
from pwlsym.tuning.search import apart, confirmed_ms, descend, polish, snap_to_bounds

_REACH = 30
"""A descent may multiply a gain by this, and goes on from there if it does."""
_STARTS, _TRIES = 8, 150
_WATCHED = 3
_MOST_SAMPLES = 20_000
_UNNOTICED = 0.03
"""A period of this many radians at the crossover changes the load IAE by a percent at most."""


class Bounds(NamedTuple):
    """What limits a form besides Ms. None is no limit."""

    response_time: float | None
    noise_gain: float | None
    shortest_filter: float | None = None
    """If the filter is free: it is then as short as the noise gain allows, down to this."""
    hold: float = 0.0
    """Half a period, which adds to the filter."""

    def filter_for(self, gains: Gains) -> float:
        assert self.noise_gain
        assert self.shortest_filter
        spare = max((1 - 1e-6) * self.noise_gain - abs(gains[0]), 1e-3 * self.noise_gain)
        return max(abs(gains[2]) / spare - self.hold, self.shortest_filter)


class Found(NamedTuple):
    gains: list[Any]
    ms: float
    is_met: bool
    """If not, the gains are those of the least Ms."""


class Form(ABC):
    """PI or PID on one model, with the search for its gains."""

    def __init__(self, cost: CompiledCost, bounds: Bounds, free: Sequence[str]) -> None:
        self.cost, self.setup, self.bounds, self.free = cost, cost.setup, bounds, free

    @abstractmethod
    def best(
        self, limit: float, known: Sequence[Gains] = (), extra: Sequence[Constraint] = ()
    ) -> Found | None:
        """At this Ms; None if no gains are stable. `known` ones may serve as starts."""

    @abstractmethod
    def crossover(self, gains: Gains) -> float: ...

    @abstractmethod
    def tracking_times(self, gains: Gains) -> list[float]:
        """Those worth trying, with the usual one first."""

    def pid(self, gains: Gains) -> PID:
        """With the usual tracking time."""
        pid = self.setup.pid(gains)
        if "tracking_time" in self.free:
            return replace(pid, tracking_time=self.tracking_times(gains)[0])
        return pid

    def brief(self, gains: Gains) -> float:
        """A horizon that the loop needs at the least."""
        needed = 20 / self.crossover(gains) + 4 * self.setup.plant.delay
        return min(needed, self.setup.longest_horizon(self.setup.scenarios[-1]))


class Feedback(Form):
    def __init__(
        self,
        setup: Setup,
        loads: int,
        cells: list[Linear],
        survey: Survey,
        bounds: Bounds,
        free: Sequence[str],
        progress: Callable[[], None],
    ) -> None:
        """The last `loads` of the setup's scenarios are the loads. `cells` have to meet Ms."""
        self.cells, self.survey, self._progress = cells, survey, progress
        super().__init__(CompiledCost(setup, self._stride(setup)), bounds, free)
        self._loads = setup.scenarios[-loads:]
        self._nominal = Family(nominal(setup), setup.form.filter, setup.form.sampling)
        self._filter_for = bounds.filter_for if bounds.shortest_filter else None
        self._limits: list[Constraint] = []
        if bounds.noise_gain:
            self._limits.append(NoiseGain(setup, bounds.noise_gain))
        if bounds.response_time:
            self._limits.append(Speed(setup, bounds.response_time))

    def _stride(self, setup: Setup) -> int:
        """By how much the search may lengthen the period without the fastest loop minding."""
        period, survey = setup.form.sample_time, self.survey
        if not period or (row := next(survey.robust(2.0, survey.crossovers), None)) is None:
            return 1
        return max(int(_UNNOTICED / survey.crossovers[row] / period), 1)

    def crossover(self, gains: Gains) -> float:
        found = crossover(self._nominal, gains)
        return found if found > 0 else float(np.median(self.survey.crossovers))

    def tracking_times(self, gains: Gains) -> list[float]:
        return tracking_times(gains, self.crossover(gains))

    def robustness(self, limit: float, gains: Gains) -> Robustness:
        middle = self.crossover(gains)
        grid = np.geomspace(middle / 50, middle * 200, 560)
        grid = np.concatenate(
            [grid[:1] / np.geomspace(2, 1e4, 20), grid, grid[-1] * np.geomspace(1.1, 1e3, 40)]
        )
        robustness = Robustness(self.setup, limit, self.cells, grid, _WATCHED)
        robustness.margin = 5e-4 * abs(limit - 1)  # for a peak between two frequencies
        return robustness

    def best(
        self, limit: float, known: Sequence[Gains] = (), extra: Sequence[Constraint] = ()
    ) -> Found | None:
        survey = self.survey
        robust = list(
            itertools.islice(
                survey.robust(limit, np.abs(survey.gains[:, 1])), 10 * _TRIES if extra else _TRIES
            )
        )
        if extra:  # it may take much lower gains
            robust = robust[:: max(len(robust) // _TRIES, 1)]
        rows = [*robust, *itertools.islice(survey.safest(), 10)]
        if not rows and not known:
            return None
        starts = [np.array(gains[:3]) for gains in (*known, *survey.gains[rows])]
        typical = starts[len(known) if rows else 0]
        robustness = self.robustness(limit, self._with_filter(typical))
        for gains in starts[: len(known) + 1]:
            robustness.watch_suspects(self._with_filter(gains))
        constraints = [*self._limits, robustness, *extra]
        objective = self._objective(typical, typical, constraints)
        ranked = _ranked(objective, starts)
        for start in apart(ranked, 1 + bool(typical[2])):
            polish(objective, start)
        for _ in range(6):
            if math.isinf(objective.best_cost):
                break
            best = np.array(objective.gains(objective.best)[:3])
            if (np.abs(best) < _REACH / 2 * np.abs(typical) + 1e-300).all() and self._suffices(
                objective, best
            ):
                break
            typical = np.where(np.abs(best) > 0.01 * np.abs(typical), best, typical)
            objective = self._objective(typical, best, constraints)
            polish(objective, best[objective.box.free])
        if self.cost.stride > 1 and objective.best_cost < math.inf:
            objective = self._finish_on_true_period(objective)
        if (ms := confirmed_ms(objective, robustness)) is not None:
            snap_to_bounds(objective)
            return Found(objective.gains(objective.best), ms, True)
        if objective.unmet is not robustness:
            return None
        nearest = list(objective.nearest[1])
        return Found(nearest, robustness.figure(nearest), False)

    def _finish_on_true_period(self, rough: Objective) -> Objective:
        """Or on the shortest multiple of it that keeps a cost quick, which is as good as none."""
        samples = sum(s.end for s in rough.setup.scenarios) / self.setup.form.sampling.period
        stride = min(math.ceil(samples / _MOST_SAMPLES), self.cost.stride)
        cost = CompiledCost(rough.setup, stride)
        exact = Objective(cost, rough.box, rough.constraints, self._progress, [], self._filter_for)
        descend(exact, rough.best, exact(rough.best))
        return exact if exact.best_cost < math.inf else rough

    def _with_filter(self, gains: Floats) -> list[float]:
        return (
            [*gains.tolist(), self._filter_for(gains.tolist())]
            if self._filter_for
            else gains.tolist()
        )

    def _horizons(self, gains: Floats) -> list[float]:
        full = self._with_filter(gains)
        pid, brief = self.pid(full), self.brief(full)
        return [
            lasting(self.cost, pid, replace(s, horizon=brief), by_area=True)[0].end
            for s in self._loads
        ]

    def _suffices(self, objective: Objective, gains: Floats) -> bool:
        pairs = zip(self._horizons(gains), objective.setup.scenarios, strict=True)
        return all(needed <= 1.5 * scenario.end for needed, scenario in pairs)

    def _objective(
        self, typical: Floats, gains: Floats, constraints: list[Constraint]
    ) -> Objective:
        """On the loads alone, for as long as these gains need, in a box around typical ones."""
        horizons = zip(self._loads, self._horizons(gains), strict=True)
        loads = tuple(replace(scenario, horizon=end) for scenario, end in horizons)
        setup = replace(self.setup, form=self.pid(self._with_filter(gains)), scenarios=loads)
        # Without ki a load is never cleared, though a finite horizon may not show it.
        ends = np.sort([typical * np.array([0, 1e-3, 0]), _REACH * typical], axis=0) + 0.0  # not −0
        box = Box(ends[0], ends[1], {}, self.setup.sign)
        cost = CompiledCost(setup, self.cost.stride)
        return Objective(cost, box, constraints, self._progress, [], self._filter_for)


def _ranked(objective: Objective, starts: Iterable[Floats]) -> Floats:
    """The best first, once a few of them have proved admissible."""
    scored: list[tuple[float, int, Floats]] = []
    admissible = 0
    for gains in starts:
        point = np.clip(gains[objective.box.free], objective.low, objective.high)
        scored.append((objective(point), len(scored), point))
        if (admissible := admissible + (scored[-1][0] < UNMET)) == _STARTS:
            break
    return np.array([point for _, _, point in sorted(scored)])
