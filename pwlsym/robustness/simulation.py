"""One set of gains on the model and on the original plant, in every scenario."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from pwlsym._checks import Interval
from pwlsym._display import displayed
from pwlsym.compiled.cost import CompiledCost
from pwlsym.loop.controller import PID
from pwlsym.loop.hardware import stall_warnings
from pwlsym.loop.setup import Setup
from pwlsym.response.respond import checked_pid, model_response, plant_response
from pwlsym.response.response import Response
from pwlsym.robustness.family import at_setpoints, must_be_stable, spread, zone_by_zone
from pwlsym.robustness.margins import Margins, margins_of
from pwlsym.robustness.period import fault_of_period

MAX_MARGIN_CELLS = 200
AGREEMENT = 0.01
"""How close a grid that was left open brings the model's cost to the plant's."""
_FOLLOWED = 1e-4
"""A mean error of this share of a move is as good as none."""


@displayed
@dataclass(frozen=True, eq=False)
class Simulation:
    """One PID in every scenario. Times are in the plant's unit.

    Attributes:
        pid: The controller, with every default chosen.
        model, plant: A `Response` per scenario, on the model and on the original plant.
        operating_range: The (low, high) of y that `margins` covers; by default that of the starts
            and setpoints.
        setup: The model, scenarios and weights that were used.
    """

    pid: PID
    model: tuple[Response, ...]
    plant: tuple[Response, ...]
    operating_range: Interval
    setup: Setup = field(repr=False)

    def __repr__(self) -> str:
        return f"<Simulation with {self.pid.summary}: cost {self.plant_cost:.6g} on the plant>"

    @property
    def model_cost(self) -> float:
        """The weighted sum of the scenarios' costs on the model."""
        return total(self.model, "cost")

    @property
    def plant_cost(self) -> float:
        """The weighted sum of the scenarios' costs on the original plant."""
        return total(self.plant, "cost")

    @cached_property
    def margins(self) -> tuple[Margins, ...]:
        """The margins of the cells that touch the operating range, in order of rising y, each
        with the gains of every zone that it reaches into.

        Of more than 200 such cells, 200 evenly spread ones are taken.
        """
        zones = zone_by_zone(self.setup, self.pid, self.operating_range)
        pairs = [(cell, zone.pid) for zone in zones for cell in zone.cells]
        return tuple(margins_of(*pair) for pair in spread(pairs, MAX_MARGIN_CELLS))

    @cached_property
    def fault_of_period(self) -> str:
        """A sentence if the sample time alone makes the loop unstable at a setpoint, or a schedule
        in any zone of the operating range."""
        if not self.pid.sample_time:
            return ""
        places = [
            (zone.pid, at_setpoints(replace(self.setup, scenarios=(s,))))
            for s in self.setup.scenarios
            for zone in self.pid.over(s.setpoint, s.setpoint)
        ]
        places += [x[1:] for x in must_be_stable(self.setup, self.pid, self.operating_range)]
        faults = (fault_of_period(spread(cells, MAX_MARGIN_CELLS), pid) for pid, cells in places)
        return next(filter(None, faults), "")

    def gap(self, figure: str = "cost") -> float:
        """By what share an integral differs between model and plant, unless both are noise.

        Args:
            figure: The integral's name in a `Response`, such as "itae" or "iae" ("cost").
        """
        low, high = sorted((total(self.model, figure), total(self.plant, figure)))
        power = 1 if figure == "iae" else 2
        noise = 1e-9 * max(self.setup.scale(s) * s.end**power for s in self.setup.scenarios)
        if self.pid.feedforward:  # it may follow the plant exactly, which no grid would match
            noise += _FOLLOWED * max(
                s.travel * s.motion.duration**power for s in self.setup.scenarios
            )
        return high / max(low, 1e-300) - 1 if high > noise and low < math.inf else 0.0

    @property
    def warnings(self) -> tuple[str, ...]:
        found = [*self.setup.warnings, *filter(None, [self.fault_of_period])]
        for number, (model, plant) in enumerate(zip(self.model, self.plant, strict=True), 1):
            prefix = f"in scenario {number} " if len(self.model) > 1 else ""
            on_model, on_plant = list(model.concerns()), list(plant.concerns())
            for concern in dict.fromkeys(on_model + on_plant):
                side = "on the model " if concern in on_model else "on the plant "
                is_shared = concern in on_model and concern in on_plant
                found.append(prefix + ("" if is_shared else side) + concern)
        if (AGREEMENT if self.setup.refines else 0.1) < (gap := self.gap()) < math.inf:
            advice = "more segments would bring them closer"
            if self.setup.refines:
                advice = f"refining the grid did not bring them within {AGREEMENT:.0%}"
            found.append(f"the costs on the model and the plant differ by {gap:.1%}: {advice}")
        hottest = max(self.operating_range[1], *(s.setpoint for s in self.setup.scenarios))
        return (*found, *stall_warnings(self.pid, self.setup.plant, hottest))


def total(responses: Sequence[Response], figure: str) -> float:
    """The weighted sum over the scenarios."""
    return sum(response.scenario.weight * getattr(response, figure) for response in responses)


def simulate(
    cost: CompiledCost, gains: Sequence[float], span: Interval | None = None
) -> Simulation:
    setup = cost.setup
    pid = checked_pid(setup, gains)
    model = tuple(model_response(cost, pid, scenario) for scenario in setup.scenarios)
    plant = tuple(plant_response(setup, pid, scenario) for scenario in setup.scenarios)
    return Simulation(pid, model, plant, span or setup.span, setup)
