"""The model of a plant for a task, with whatever was left out of its grid chosen."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pwlsym import _checks as check
from pwlsym._checks import Floats, Interval
from pwlsym._errors import InputError
from pwlsym.approximation.arguments import by_coordinate, checked_breakpoints, checked_counts
from pwlsym.approximation.build import build_axes
from pwlsym.approximation.model import Model
from pwlsym.approximation.tolerance import Knots
from pwlsym.loop.course import placed, plant_course
from pwlsym.loop.domain import covering, default_domain
from pwlsym.loop.scales import linearisations, natural_scales
from pwlsym.loop.scenario import Scenario, operating_span
from pwlsym.plant.choice import ANY_INPUT
from pwlsym.plant.plant import Plant

MAX_FINENESS = 128
"""Times the usual number of segments."""


@dataclass(frozen=True, eq=False)
class GridPlan:
    """What was asked of the grid, by coordinate, and the task that decides the rest."""

    plant: Plant
    scenarios: tuple[Scenario, ...]
    limits: Interval
    domain: Mapping[str, Any]
    cuts: Mapping[str, int | Knots]
    tolerance: float | None
    fineness: float = 1
    visited: Floats | None = field(default=None, repr=False)
    """Points (x, u) of trial responses."""

    def refined(self, factor: int, visited: Floats | None) -> "GridPlan | None":
        fineness = min(self.fineness * factor, MAX_FINENESS)
        return (
            replace(self, fineness=fineness, visited=visited) if fineness > self.fineness else None
        )

    def model(self, plant: Plant) -> Model:
        """Of the plan's plant, or of that with other parameters."""
        names = list(map(str, plant.coordinates))
        domain, fineness = [self.domain.get(name) for name in names], [self.fineness] * len(names)
        if not all(name in self.domain for name in names):
            usual = wide = self._default_domain(plant)
            if self.visited is not None and not any(term.knots for term in plant.terms):
                wide = covering(plant, usual, self.visited)
            for k in (k for k, name in enumerate(names) if name not in self.domain):
                domain[k], fineness[k] = wide[k], self.fineness * np.ptp(wide[k]) / np.ptp(usual[k])
        given: Any = domain
        return Model(plant, build_axes(plant, given, self.cuts, self.tolerance, fineness), self)

    def _default_domain(self, plant: Plant) -> list[Interval]:
        scenarios = tuple(placed(self.plant, scenario) for scenario in self.scenarios)
        courses = [plant_course(self.plant, scenario, self.limits) for scenario in scenarios]
        for scenario in scenarios:  # a profile may go beyond its start and its end
            for level in set(scenario.span) - {scenario.start, scenario.setpoint}:
                with suppress(InputError):
                    step = scenario.as_step(setpoint=level)
                    courses.append(plant_course(self.plant, step, self.limits))
        span, loads = operating_span(scenarios), [0.0, *(scenario.load for scenario in scenarios)]
        scales = natural_scales(plant, span, linearisations(plant, span, courses[0].target))
        inputs = self.limits[0] + min(loads), self.limits[1] + max(loads)
        return default_domain(plant, courses, span, scales, inputs)


def approximate(
    plant: Plant,
    domain: Any = None,
    segments: Any = None,
    tolerance: Any = None,
    breakpoints: Any = None,
    *,
    scenarios: Sequence[Scenario] = (),
    limits: Interval = ANY_INPUT,
) -> Model:
    """See `Plant.approximate`. A missing domain is chosen for the scenarios."""
    if sum(choice is not None for choice in (segments, tolerance, breakpoints)) > 1:
        raise InputError("give only one of segments, tolerance and breakpoints")
    cuts: dict[str, Any] = {} if segments is None else checked_counts(plant, segments)
    ends = {} if domain is None else by_coordinate(plant, "domain", domain, "an interval")
    if breakpoints is not None:
        cuts = checked_breakpoints(plant, breakpoints)
        ends = {name: (knots[0], knots[-1]) for name, knots in cuts.items()} | ends
    if tolerance is not None:
        tolerance = check.positive("tolerance", tolerance)
    task = tuple(scenarios) or (_usual_step(plant, ends),)
    return GridPlan(plant, task, limits, ends, cuts, tolerance).model(plant)


def _usual_step(plant: Plant, domain: Mapping[str, Any]) -> Scenario:
    """One across the middle of the domain, if that is given for the states."""
    if not all(str(state) in domain for state in plant.states):
        return Scenario()
    low, high = np.array(
        [check.interval(f"the domain of {x}", domain[str(x)]) for x in plant.states]
    ).T
    levels = [plant.local(np.append(low + share * (high - low), 0))[0][-1] for share in (0.4, 0.6)]
    return Scenario(np.nan_to_num(levels[1]), initial=np.nan_to_num(levels[0]))


def default_levels(plant: Plant) -> dict[str, float]:
    """A unit step from 0, unless the plant's table lies elsewhere or does not rest at 0."""
    knots = plant.terms[0].knots if plant.terms else None
    if not knots or (knots[0][0] <= 0 and 1 <= knots[0][-1] <= 20 and plant(0) == 0):
        return {"setpoint": 1.0}
    low, size = float(knots[0][0]), float(knots[0][-1] - knots[0][0])
    digits = 2 - math.floor(math.log10(size))
    return {"initial": round(low + 0.4 * size, digits), "setpoint": round(low + 0.6 * size, digits)}
