"""What gains may have to meet besides a low cost."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from pwlsym._checks import Floats, Interval
from pwlsym.compiled.cost import CompiledCost
from pwlsym.compiled.layout import Status
from pwlsym.loop.gains import Gains, Schedule, schedule_of, with_schedule
from pwlsym.loop.scenario import Scenario
from pwlsym.loop.setup import Setup
from pwlsym.loop.transfer import noise_gain
from pwlsym.loop.zoning import within
from pwlsym.response.curve import Curve
from pwlsym.response.respond import model_response, model_trajectory
from pwlsym.response.response import Response
from pwlsym.response.step_info import RISE_LIMITS, SETTLING_BAND, overshoot_share, share_beyond
from pwlsym.response.trajectory import Trajectory
from pwlsym.robustness.constraint import Robustness, Speed, usual_frequencies, with_tails
from pwlsym.robustness.crossings import Crossover, GainMargin, PhaseMargin
from pwlsym.robustness.family import zone_by_zone
from pwlsym.robustness.simulation import Simulation
from pwlsym.tuning.settings import SearchSettings
from pwlsym.tuning.specifications import TITLES, Specification, compare, shortfall

_ALONG = np.geomspace(0.01, 0.7, 40)
"""Shares of the horizon."""
_AROUND_PEAK = np.geomspace(0.7, 1.3, 100)
"""The factors by which other gains may move the time of a peak."""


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
        figures = (x.figure(gains) for x, gains in zip(self.parts, schedule, strict=True))
        return max(figures, key=partial(shortfall, self.key, self.limit))


class RobustZones(InZones):
    """A bound on Ms or on a margin, with a `Robustness` for each zone."""

    def confirm(self, schedule: Schedule, attempt: int) -> float | None:
        """The exact figure if it meets the limit. If not, the estimates get the frequency that
        they missed, and a margin that grows with each attempt."""
        found = (x.worst(gains) for x, gains in zip(self.parts, schedule, strict=True))
        figure, frequency = max(found, key=lambda pair: shortfall(self.key, self.limit, pair[0]))
        if shortfall(self.key, self.limit, figure) <= 0:
            return figure
        for part in self.parts:
            part.watch(frequency * np.linspace(0.98, 1.02, 21) if frequency > 0 else np.empty(0))
            part.margin = max(part.margin, max(abs(self.limit - 1), 0.01) * 2e-5 * 2**attempt)
        return None


class AtSetpoint:
    """A constraint on the gains of the zone that holds the first setpoint."""

    def __init__(self, setup: Setup, part: Any) -> None:
        self.part, self.key, self.limit = part, part.key, part.limit
        self.zone = bisect_right(setup.form.edges, setup.scenarios[0].setpoint) - 1

    def rooms(self, schedule: Schedule) -> Floats:
        return self.part.rooms(schedule[self.zone])

    def figure(self, schedule: Schedule) -> float:
        return self.part.figure(schedule[self.zone])


class NoiseGain:
    key = "max_noise_gain"

    def __init__(self, setup: Setup, limit: float) -> None:
        self.limit, self._sampling = limit, setup.form.sampling

    def rooms(self, gains: Gains) -> Floats:
        return np.array([1 - min(self.figure(gains) / self.limit, 1e9)])

    def figure(self, gains: Gains) -> float:
        return noise_gain(gains.kp, gains.kd, self._sampling.filter_in_w(gains.filter))


class Peak(NamedTuple):
    """Where the plant overshot in a step, and how many percent lower the model is to stay."""

    step: Interval
    time: float
    depth: float


class Reserve(NamedTuple):
    """What the model leaves of a bound, so that the original plant meets it too."""

    share: float
    peaks: tuple[Peak, ...] = ()


class StepConstraint(ABC):
    """A bound on a step figure in every scenario, measured against the setpoint.

    A loop that rests short of its setpoint has thus not settled. The search works on the model.
    """

    key: str

    def __init__(self, cost: CompiledCost, limit: float) -> None:
        self.cost, self.limit = cost, limit
        self.reserve = Reserve(1e-4)
        self._run = lru_cache(8 * len(cost.setup.scenarios))(self._follow)

    def _follow(self, schedule: Schedule, scenario: Scenario) -> Trajectory:
        return model_trajectory(self.cost, with_schedule(self.cost.setup.form, schedule), scenario)

    def rooms(self, schedule: Schedule) -> Floats:
        scenarios = self.cost.setup.scenarios
        return np.concatenate([self.rooms_of(self._run(schedule, s), s) for s in scenarios])

    def rooms_of(self, run: Trajectory, scenario: Scenario) -> Floats:
        rooms = np.atleast_1d(self._room(run.error, scenario))
        return rooms if run.status == Status.DONE else np.full(len(rooms), -1e9)

    @abstractmethod
    def _room(self, error: Curve, scenario: Scenario) -> float | Floats: ...

    def figure(self, schedule: Schedule) -> float:
        pid, scenarios = with_schedule(self.cost.setup.form, schedule), self.cost.setup.scenarios
        return self.worst([model_response(self.cost, pid, s) for s in scenarios])

    @abstractmethod
    def worst(self, responses: Sequence[Response]) -> float: ...

    def violation(self, simulation: Simulation) -> str:
        """A sentence if the model or the plant misses the bound."""
        for responses in (simulation.model, simulation.plant):
            if (worst := self.worst(responses)) > self.limit:
                side, name = responses[0].side, TITLES[self.key]
                return f"on the {side} the {name} is {worst:.4g}, so {self.key} is not met"
        return ""

    def wider_reserve(self, simulation: Simulation) -> Reserve:
        """A reserve that makes up for what the plant does worse than the model."""
        least = float(np.min([self.rooms_of(r.run, r.scenario).min() for r in simulation.plant]))
        share = self.reserve.share
        return Reserve(min(share + max(-1.2 * least, share + 1e-3), 0.9))


class Overshoot(StepConstraint):
    key = "max_overshoot"

    def _room(self, error: Curve, scenario: Scenario) -> float | Floats:
        if not scenario.travel:
            return 1.0
        percents = [100 * overshoot_share(error, scenario)]
        if self.limit < 1:  # the highest point may be the end, which hides a peak that is coming
            percents += list(100 * share_beyond(error(error.edges[-1] * _ALONG), scenario))
        for step, time, depth in self.reserve.peaks:
            if step == (scenario.start, scenario.setpoint):
                nearby = error(np.minimum(time * _AROUND_PEAK, error.edges[-1]))
                percents.append(100 * float(share_beyond(nearby, scenario).max()) + depth)
        # So little is reported as none, and gives a limit of 0 some room.
        allowed = self.limit * (1 - self.reserve.share) + 5e-6
        # In larger units, the room that SQP keeps to spare would force a long, low tail.
        return (allowed - np.array(percents)) / max(self.limit, 0.01)

    def wider_reserve(self, simulation: Simulation) -> Reserve:
        """A share of next to nothing is no reserve. The model then has to stay short of the
        setpoint around the times at which the plant has passed it."""
        if self.limit >= 1:
            return super().wider_reserve(simulation)
        share, peaks = self.reserve
        caution = 2 * 2 ** len(peaks)
        for model, plant in zip(simulation.model, simulation.plant, strict=True):
            step, times = plant.scenario, plant.run.error.turning_times
            if (excess := self.worst([plant]) - self.limit) > 0:
                time = times[share_beyond(plant.run.error(times), step).argmax()]
                gap = 100 * abs(plant(time) - model(time)) / abs(step.summit - step.start)
                depth = np.fmax(caution * excess, 1.2 * gap)
                peaks += (Peak((step.start, step.setpoint), float(time), float(depth)),)
        return Reserve(share, peaks)

    def worst(self, responses: Sequence[Response]) -> float:
        return max(np.nan_to_num(response.against_setpoint.overshoot) for response in responses)


class SettlingTime(StepConstraint):
    """The settling time jumps, but the largest error after the limit does not."""

    key = "max_settling_time"

    def _room(self, error: Curve, scenario: Scenario) -> Floats:
        """Each side and a later stretch count separately, so that one peak hides no other."""
        band = SETTLING_BAND * (abs(scenario.step) or max(error.highest(1), error.highest(-1)))
        limit = self.limit * (1 - min(self.reserve.share, 0.02))
        times = np.array([1, 1.2]) * min(limit, 0.8 * scenario.end)
        peaks = np.array([error.highest(sign, since) for sign in (1, -1) for since in times])
        return 1 - self.reserve.share - peaks / (band + 1e-300)

    def worst(self, responses: Sequence[Response]) -> float:
        return _longest(response.against_setpoint.settling_time for response in responses)


class RiseTime(StepConstraint):
    key = "max_rise_time"

    def _room(self, error: Curve, scenario: Scenario) -> float:
        if not scenario.step:
            return 1.0
        progress = 1 + error.values / scenario.step

        def reaches(share: float) -> float:
            if progress.max() < share:  # the further from it, the later
                return scenario.end * (1 + share - progress.max())
            if not (after := int((progress >= share).argmax())):
                return 0.0
            times = np.linspace(error.samples[after - 1], error.samples[after], 33)
            shares = np.maximum.accumulate(1 + error(times) / scenario.step)
            return float(np.interp(share, shares, times))

        begun, risen = map(reaches, RISE_LIMITS)
        taken = risen - (begun if risen < scenario.end else 0)
        return 1 - self.reserve.share - taken / self.limit

    def worst(self, responses: Sequence[Response]) -> float:
        return _longest(r.against_setpoint.rise_time for r in responses if r.scenario.step)


def _longest(times: Iterable[float]) -> float:
    return max((math.inf if math.isnan(time) else time for time in times), default=0.0)


ZONE_CONSTRAINTS = (NoiseGain, Speed)
CELL_CONSTRAINTS = (Robustness, PhaseMargin, GainMargin)
STEP_CONSTRAINTS = (Overshoot, RiseTime, SettlingTime)


def given(kinds: Iterable[Any], search: SearchSettings) -> list[tuple[Any, float]]:
    """Those of these kinds of constraint whose bound is given, each with its limit."""
    return [(kind, getattr(search, kind.key)) for kind in kinds if kind.key in search.bounds]


def zone_constraints(zones: Sequence[Setup], search: SearchSettings) -> list[Constraint]:
    """The given bounds on each zone's nominal loop, the cheapest first."""
    return [
        InZones([kind(x, limit) for x in zones]) for kind, limit in given(ZONE_CONSTRAINTS, search)
    ]


def setpoint_constraints(setup: Setup, search: SearchSettings) -> list[Constraint]:
    return [AtSetpoint(setup, kind(setup, limit)) for kind, limit in given([Crossover], search)]


def step_constraints(cost: CompiledCost, search: SearchSettings) -> list[StepConstraint]:
    return [kind(cost, limit) for kind, limit in given(STEP_CONSTRAINTS, search)]


def all_constraints(cost: CompiledCost, search: SearchSettings, span: Interval) -> list[Constraint]:
    """The constraints of `tune`, with the cheapest first."""
    setup = cost.setup
    found = zone_constraints(_zone_setups(setup, span), search)
    for kind, limit in given(CELL_CONSTRAINTS, search):
        parts = [
            kind(zone.pid, limit, zone.cells, with_tails(usual_frequencies(setup, zone.span)))
            for zone in zone_by_zone(setup, setup.form, span)
        ]
        found.append(RobustZones(parts))
    return [*found, *setpoint_constraints(setup, search), *step_constraints(cost, search)]


def measure(constraints: Iterable[Constraint], simulation: Simulation) -> tuple[Specification, ...]:
    """Each bound beside its exact figure. Those of the steps are taken on the original plant."""
    schedule, found = schedule_of(simulation.pid), []
    for bound in sorted(constraints, key=lambda bound: list(TITLES).index(bound.key)):
        if isinstance(bound, StepConstraint):
            got = bound.worst(simulation.plant)
        else:
            got = bound.figure(schedule)
        found.append(compare(bound.key, bound.limit, got))
    return tuple(found)


def _zone_setups(setup: Setup, span: Interval) -> list[Setup]:
    """A plain PID is judged at the setpoints, and each zone of a schedule at its middle."""
    if not setup.form.zones:
        return [setup]
    first, zones = setup.scenarios[0], setup.form.over(*span)
    return [replace(setup, form=x.pid, scenarios=(within(first, x.low, x.high),)) for x in zones]
