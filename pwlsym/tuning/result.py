"""What a search for gains returns."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pwlsym._checks import Floats
from pwlsym._display import displayed
from pwlsym.approximation.model import Model
from pwlsym.loop.controller import PID
from pwlsym.robustness.margins import largest_ms
from pwlsym.robustness.simulation import Simulation
from pwlsym.tuning.specifications import Specification

FRAGILE_MS = 2.0


class Zoning(NamedTuple):
    """What zones bring, against the best single PID: a yes or no, and a sentence."""

    worthwhile: bool
    verdict: str


@displayed
@dataclass(frozen=True, eq=False)
class TuneResult:
    """The best gains found. They are stable at every setpoint, on the model and on the plant.

    Attributes:
        pid: The controller, with every default chosen.
        cost: Its cost on the model. `simulation.plant_cost` is that on the original plant.
        simulation: Its responses and margins.
        history: The best cost so far after each evaluation; inf until admissible gains were met.
        ms: The largest Ms over the operating range, or None without `max_sensitivity`.
        defaults: The settings that were left out and then chosen, by name.
        zoning: With `zones`, what the schedule brings (else None).
        single: With `zones`, the best PID without them, if there is one (else None).
        across: With `zones`, steps up and down the whole range, which are no part of the cost
            (else None).
        specifications: Each bound that was given, beside the figure that was reached.
    """

    pid: PID
    cost: float
    simulation: Simulation = field(repr=False)
    history: Floats = field(repr=False)
    ms: float | None = field(repr=False)
    defaults: dict[str, Any] = field(repr=False)
    _notes: tuple[str, ...] = field(repr=False)
    zoning: Zoning | None = field(default=None, repr=False)
    single: "TuneResult | None" = field(default=None, repr=False)
    across: Simulation | None = field(default=None, repr=False)
    specifications: tuple[Specification, ...] = field(default=(), repr=False)
    _cut_short: tuple[str, ...] = field(default=(), repr=False)

    def __repr__(self) -> str:
        return f"<TuneResult with {self.pid.summary}: cost {self.cost:.6g}>"

    @property
    def model(self) -> Model:
        """The model on which `cost` holds. It may be finer than the one that was given."""
        return self.simulation.setup.model

    @property
    def warnings(self) -> tuple[str, ...]:
        large = (
            f"in the step from {response.scenario.start:g} to {response.scenario.setpoint:g} {text}"
            for response in (self.across.plant if self.across else ())
            for text in response.warnings
        )
        notes = (*self._notes, *self._cut_short)
        return (*notes, *self.simulation.warnings, *large, *self._fragility())

    def _fragility(self) -> list[str]:
        if self.ms is not None or not (ms := largest_ms(self.simulation.margins)) > FRAGILE_MS:
            return []
        cause = f"Ms is {ms:.3g}" if ms < math.inf else "some cells of the step are unstable"
        return [
            f"these gains are fragile: {cause}, so a small change of the plant may upset the loop."
            " Give max_sensitivity (1.4 is usual), or let `design` find gains to install"
        ]
