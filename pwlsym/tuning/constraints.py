"""What gains may have to meet besides a low cost."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from pwlsym._checks import Floats, Interval
from pwlsym.compiled.cost import CompiledCost
from pwlsym.compiled.layout import Status
from pwlsym.loop.gains import Gains, Schedule, with_schedule
from pwlsym.loop.scenario import Scenario
from pwlsym.loop.setup import Setup
from pwlsym.loop.transfer import noise_gain
from pwlsym.loop.zoning import within
from pwlsym.response.curve import Curve
from pwlsym.response.respond import model_response, model_trajectory
from pwlsym.response.response import Response
from pwlsym.response.step_info import SETTLING_BAND
from pwlsym.response.trajectory import Trajectory
from pwlsym.robustness.constraint import Robustness, Speed, usual_frequencies
from pwlsym.robustness.family import zone_by_zone
from pwlsym.robustness.margins import Margins, worst_of
from pwlsym.robustness.simulation import Simulation
from pwlsym.tuning.settings import SearchSettings


class Constraint(Protocol):
    key: str
    """The field of `SearchSettings` that holds the limit."""
    limit: float

    def rooms(self, schedule: Schedule) -> Floats:
        """Smooth measures of about unit size, none of which may be negative."""

    def figure(self, schedule: Schedule) -> float:
        """The exact value that the limit bounds."""


class InZones:
    """A constraint made of one part per zone, whose `rooms` and `figure` take that zone's gains."""

    def __init__(self, parts: Sequence[Any]) -> None:
        self.parts, self.key, self.limit = parts, parts[0].key, parts[0].limit

    def rooms(self, schedule: Schedule) -> Floats:
        rooms = [x.rooms(gains) for x, gains in zip(self.parts, schedule, strict=True)]
        return np.concatenate(rooms)

    def figure(self, schedule: Schedule) -> float:
        pairs = zip(self.parts, schedule, strict=True)
        part, gains = min(pairs, key=lambda pair: pair[0].rooms(pair[1]).min())
        return part.figure(gains)


class RobustZones(InZones):
    """The bound on Ms, with a `Robustness` for each zone."""

    def tighten(self, frequencies: Floats, margin: float) -> None:
        """Add frequencies to the estimates, and keep at least this margin below the limit."""
        for part in self.parts:
            part.watch(frequencies)
            part.margin = max(part.margin, margin)

    def worst(self, schedule: Schedule) -> Margins:
        return worst_of(x.worst(gains) for x, gains in zip(self.parts, schedule, strict=True))


class NoiseGain:
    key = "max_noise_gain"

    def __init__(self, setup: Setup, limit: float) -> None:
        self.limit, self._sampling = limit, setup.form.sampling

    def rooms(self, gains: Gains) -> Floats:
        return np.array([1 - min(self.figure(gains) / self.limit, 1e9)])

    def figure(self, gains: Gains) -> float:
        return noise_gain(gains.kp, gains.kd, self._sampling.filter_in_w(gains.filter))


class StepConstraint(ABC):
    """A bound on a step figure in every scenario, measured against the setpoint.

    A loop that rests short of its setpoint has thus not settled. The search works on the model.
    """

    key: str
    name: str
    """The figure's name in messages."""

    def __init__(self, cost: CompiledCost, limit: float) -> None:
        self.cost, self.limit = cost, limit
        self.margin = 1e-4
        """A share that is kept in reserve, so that the original plant meets the bound too."""
        self._run = lru_cache(8 * len(cost.setup.scenarios))(self._follow)

    def _follow(self, schedule: Schedule, scenario: Scenario) -> Trajectory:
        return model_trajectory(self.cost, with_schedule(self.cost.setup.form, schedule), scenario)

    def rooms(self, schedule: Schedule) -> Floats:
        scenarios = self.cost.setup.scenarios
        return np.array([self._room_of(self._run(schedule, s), s) for s in scenarios])

    def _room_of(self, run: Trajectory, scenario: Scenario) -> float:
        return self._room(run.error, scenario) if run.status == Status.DONE else -1e9

    @abstractmethod
    def _room(self, error: Curve, scenario: Scenario) -> float: ...

    def figure(self, schedule: Schedule) -> float:
        pid, scenarios = with_schedule(self.cost.setup.form, schedule), self.cost.setup.scenarios
        return self._worst([model_response(self.cost, pid, s) for s in scenarios])

    @abstractmethod
    def _worst(self, responses: Sequence[Response]) -> float: ...

    def violation(self, simulation: Simulation) -> str:
        """A sentence if the model or the plant misses the bound."""
        for responses in (simulation.model, simulation.plant):
            if (worst := self._worst(responses)) > self.limit:
                side = responses[0].side
                return f"on the {side} the {self.name} is {worst:.4g}, so {self.key} is not met"
        return ""

    def wider_margin(self, simulation: Simulation) -> float:
        """A margin that makes up for what the plant does worse than the model."""
        rooms = (self._room_of(response.run, response.scenario) for response in simulation.plant)
        return min(self.margin + max(-1.2 * min(rooms), self.margin + 1e-3), 0.9)


class Overshoot(StepConstraint):
    key, name = "max_overshoot", "overshoot"

    def _room(self, error: Curve, scenario: Scenario) -> float:
        if not scenario.step:
            return 1.0
        percent = 100 * error.highest(math.copysign(1, scenario.step)) / abs(scenario.step)
        # So little is reported as none, and gives a limit of 0 some room.
        return (self.limit * (1 - self.margin) + 5e-6 - percent) / max(self.limit, 1)

    def _worst(self, responses: Sequence[Response]) -> float:
        return max(np.nan_to_num(response.against_setpoint.overshoot) for response in responses)


class SettlingTime(StepConstraint):
    """The settling time jumps, but the largest error after the limit does not."""

    key, name = "max_settling_time", "settling time"

    def _room(self, error: Curve, scenario: Scenario) -> float:
        def furthest(since: float) -> float:
            return max(error.highest(sign, since) for sign in (1, -1))

        band = SETTLING_BAND * (abs(scenario.step) or furthest(0.0))
        return 1 - self.margin - furthest(min(self.limit, 0.8 * scenario.end)) / (band + 1e-300)

    def _worst(self, responses: Sequence[Response]) -> float:
        times = (response.against_setpoint.settling_time for response in responses)
        return max(math.inf if math.isnan(time) else time for time in times)


ZONE_CONSTRAINTS = (NoiseGain, Speed)
STEP_CONSTRAINTS = (Overshoot, SettlingTime)


def zone_constraints(zones: Sequence[Setup], search: SearchSettings) -> list[Constraint]:
    """The given bounds on each zone's linear loop other than Ms, the cheapest first."""
    kinds = [kind for kind in ZONE_CONSTRAINTS if kind.key in search.bounds]
    return [InZones([kind(zone, getattr(search, kind.key)) for zone in zones]) for kind in kinds]


def all_constraints(
    cost: CompiledCost, search: SearchSettings, span: Interval
) -> tuple[list[Constraint], RobustZones | None, list[StepConstraint]]:
    """All constraints with the cheapest first, and those among them that need confirming."""
    setup, robustness = cost.setup, None
    found = zone_constraints(_zone_setups(setup, span), search)
    if limit := search.max_sensitivity:
        parts = [
            Robustness(zone.pid, limit, zone.cells, usual_frequencies(setup, zone.span))
            for zone in zone_by_zone(setup, setup.form, span)
        ]
        found.append(robustness := RobustZones(parts))
    kinds = [kind for kind in STEP_CONSTRAINTS if kind.key in search.bounds]
    on_steps: list[StepConstraint] = [kind(cost, getattr(search, kind.key)) for kind in kinds]
    return [*found, *on_steps], robustness, on_steps


def _zone_setups(setup: Setup, span: Interval) -> list[Setup]:
    """A plain PID is judged at the setpoints, and each zone of a schedule at its middle."""
    if not setup.form.zones:
        return [setup]
    first, zones = setup.scenarios[0], setup.form.over(*span)
    return [replace(setup, form=x.pid, scenarios=(within(first, x.low, x.high),)) for x in zones]
