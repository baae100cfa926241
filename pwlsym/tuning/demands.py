"""What gains may have to meet besides a low cost."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from pwlsym import _checks as check
from pwlsym._checks import Floats
from pwlsym.compiled.cost import CompiledCost
from pwlsym.compiled.layout import Status
from pwlsym.loop.scenario import Scenario
from pwlsym.loop.setup import Setup
from pwlsym.loop.transfer import noise_gain
from pwlsym.response.curve import Curve
from pwlsym.response.respond import model_response, model_trajectory
from pwlsym.response.response import Response
from pwlsym.response.stability import Gains
from pwlsym.response.step_info import SETTLING_BAND
from pwlsym.response.trajectory import Trajectory
from pwlsym.robustness.margins import Margins, worst_of
from pwlsym.robustness.simulation import Simulation

_CHECKS: dict[str, Callable[[str, Any], float]] = {
    "max_noise_gain": check.positive,
    "response_time": check.positive,
    "max_sensitivity": check.positive,
    "max_overshoot": check.non_negative,
    "max_settling_time": check.positive,
}


def checked_limits(settings: Mapping[str, Any]) -> dict[str, float]:
    """Those of the constraints that are given, by key."""
    given = (key for key in _CHECKS if settings.get(key) is not None)
    return {key: _CHECKS[key](key, settings[key]) for key in given}


class Constraint(Protocol):
    key: str
    limit: float

    def rooms(self, gains: Gains) -> Floats:
        """Smooth measures of about unit size, none of which may be negative."""

    def figure(self, gains: Gains) -> float:
        """What the limit bounds, exactly."""


def zone_gains(gains: Gains, zone: int) -> Gains:
    return [gain[zone] for gain in gains[:3]]


class InZones:
    """A constraint of one kind for each zone, on that zone's gains."""

    def __init__(self, parts: Sequence[Any]) -> None:
        self.parts, self.key, self.limit = parts, parts[0].key, parts[0].limit

    def rooms(self, gains: Gains) -> Floats:
        return np.concatenate([x.rooms(zone_gains(gains, k)) for k, x in enumerate(self.parts)])

    def figure(self, gains: Gains) -> float:
        pairs = [(part, zone_gains(gains, k)) for k, part in enumerate(self.parts)]
        part, own = min(pairs, key=lambda pair: pair[0].rooms(pair[1]).min())
        return part.figure(own)


class RobustZones(InZones):
    """With what `confirmed_ms` asks of a `Robustness`."""

    @property
    def margin(self) -> float:
        return self.parts[0].margin

    @margin.setter
    def margin(self, value: float) -> None:
        for part in self.parts:
            part.margin = value

    def watch(self, frequencies: Floats) -> None:
        for part in self.parts:
            part.watch(frequencies)

    def worst(self, gains: Gains) -> Margins:
        return worst_of(part.worst(zone_gains(gains, k)) for k, part in enumerate(self.parts))


class NoiseGain:
    key = "max_noise_gain"

    def __init__(self, setup: Setup, limit: float) -> None:
        self.limit, self._filter, self._sampling = limit, setup.form.filter, setup.form.sampling

    def rooms(self, gains: Gains) -> Floats:
        return np.array([1 - min(self.figure(gains) / self.limit, 1e9)])

    def figure(self, gains: Gains) -> float:
        filter = gains[3] if len(gains) > 3 else self._filter
        return noise_gain(gains[0], gains[2], self._sampling.filter_in_w(filter))


class StepDemand(ABC):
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
        self._run = lru_cache(8 * len(cost.setup.scenarios))(self._followed)

    def _followed(self, gains: Gains, scenario: Scenario) -> Trajectory:
        return model_trajectory(self.cost, self.cost.setup.pid(gains), scenario)

    def rooms(self, gains: Gains) -> Floats:
        scenarios = self.cost.setup.scenarios
        return np.array([self._room_of(self._run(tuple(gains), s), s) for s in scenarios])

    def _room_of(self, run: Trajectory, scenario: Scenario) -> float:
        return self._room(run.error, scenario) if run.status == Status.DONE else -1e9

    @abstractmethod
    def _room(self, error: Curve, scenario: Scenario) -> float: ...

    def figure(self, gains: Gains) -> float:
        pid, scenarios = self.cost.setup.pid(gains), self.cost.setup.scenarios
        return self._worst([model_response(self.cost, pid, s) for s in scenarios])

    @abstractmethod
    def _worst(self, responses: Sequence[Response]) -> float: ...

    def complaint(self, simulation: Simulation) -> str:
        for responses in (simulation.model, simulation.plant):
            if (worst := self._worst(responses)) > self.limit:
                side = responses[0].side
                return f"on the {side} the {self.name} is {worst:.4g}, so {self.key} is not met"
        return ""

    def wider_margin(self, simulation: Simulation) -> float:
        """A margin that makes up for what the plant does worse than the model."""
        rooms = (self._room_of(response.run, response.scenario) for response in simulation.plant)
        return min(self.margin + max(-1.2 * min(rooms), self.margin + 1e-3), 0.9)


class Overshoot(StepDemand):
    key, name = "max_overshoot", "overshoot"

    def _room(self, error: Curve, scenario: Scenario) -> float:
        if not scenario.step:
            return 1.0
        percent = 100 * error.highest(math.copysign(1, scenario.step)) / abs(scenario.step)
        # So little is reported as none, and gives a limit of 0 some room.
        return (self.limit * (1 - self.margin) + 5e-6 - percent) / max(self.limit, 1)

    def _worst(self, responses: Sequence[Response]) -> float:
        return max(np.nan_to_num(response.against_setpoint.overshoot) for response in responses)


class SettlingTime(StepDemand):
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
