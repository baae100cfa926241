"""The cost on the original plant to a given accuracy, by the quicker of two routes."""

import logging
import math
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from pwlsym import _checks as check
from pwlsym._checks import Floats
from pwlsym._errors import InputError
from pwlsym.approximation.model import Model
from pwlsym.compiled.cost import CompiledCost, in_threads
from pwlsym.compiled.true_loop import TrueLoop, obstacle
from pwlsym.loop.controller import PID
from pwlsym.loop.grid import GridPlan, approximate
from pwlsym.loop.settings import LoopSettings, setup_from
from pwlsym.loop.setup import Setup
from pwlsym.plant.plant import Plant

ACCURACIES = (1e-8, 0.1)
_FACTOR = 4
"""Each grid has this many times the segments of the last."""


def choose_route(setup: Setup) -> tuple[str, str]:
    """The quicker route to the plant's cost, and why."""
    if not any(plant.terms for plant in setup.plants):
        return "model", "the plant is linear, so its model is exact"
    if len(setup.model.cut_axes) < 2:
        return "refined model", "with one nonlinear coordinate a fine grid is quicker"
    if found := obstacle(setup):
        return "refined model", f"the integrator does not cover {found}"
    return "integrator", "the plant's nonlinear states are coupled"


class PlantCost(CompiledCost):
    """The cost of gains on the original plant. Make one with `compile_cost` and an `accuracy`.

    Attributes:
        accuracy: The relative error that is aimed at.
        route: "integrator", "refined model", or for a linear plant "model". Gains for which
            the integrator fails go to the refined model.
        reason: Why that route is taken.
    """

    accuracy: float

    def __init__(self, setup: Setup, accuracy: float) -> None:
        super().__init__(setup, is_lazy=True)
        self.accuracy, (self.route, self.reason) = accuracy, choose_route(setup)
        self._loop = TrueLoop(setup, accuracy) if self.route == "integrator" else None
        self._grids: dict[int, CompiledCost | None] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return PlantCost, (self.setup, self.accuracy)

    def __call__(self, gains: ArrayLike | PID, *, workers: int | None = None) -> Any:
        return self._batch(gains.gains if isinstance(gains, PID) else gains, workers)

    def of_tables(self, tables: Floats, workers: int | None = None) -> Floats:
        tables = tables.reshape(-1, *tables.shape[-2:])
        costs, filter = np.full(len(tables), np.nan), self.setup.form.filter or 0.0
        if loop := self._loop:

            def run(part: slice, _: object) -> None:
                costs[part] = loop.costs(tables[part, :, 0], filter)

            in_threads(run, len(tables), workers)
        if (is_open := np.isnan(costs)).any():
            costs[is_open] = self._on_fine_grids(tables[is_open], workers)
        return costs

    def _on_fine_grids(self, tables: Floats, workers: int | None) -> Floats:
        """Refine for each set of gains until its cost stays. The error falls with the square of
        the cells' size, so about a fifteenth of the last change is left."""
        costs, rows = np.full(len(tables), np.nan), np.arange(len(tables))
        for level in range(3 + math.ceil(math.log(0.1 / self.accuracy, _FACTOR**2))):
            if (cost := self._grid(level)) is None:
                break
            before, costs[rows] = costs[rows], cost.of_tables(tables[rows], workers)
            if self.route == "model":
                return costs
            with np.errstate(invalid="ignore"):
                stays = np.abs(costs[rows] - before) < 3 * self.accuracy * costs[rows]
            if not len(rows := rows[~(stays | (costs[rows] == before))]):
                return costs
        logging.getLogger("pwlsym").warning(
            "no grid brought %d cost(s) within %g of the plant's, such as that of the gains %s",
            *(len(rows), self.accuracy, tables[rows[0]].squeeze().tolist()),
        )
        return costs

    def _grid(self, level: int) -> CompiledCost | None:
        """None if that grid would be too large."""
        if level not in self._grids:
            plan, plant = self.setup.model.plan, self.setup.plant
            assert isinstance(plan, GridPlan)
            try:
                model = replace(plan, fineness=_FACTOR**level).model(plant)
                self._grids[level] = CompiledCost(replace(self.setup, model=model))
            except InputError:
                if not level:
                    raise
                self._grids[level] = None
        return self._grids[level]

    def __repr__(self) -> str:
        return f"<CompiledCost on the plant to {self.accuracy:g}, by the {self.route}>"


def compile_cost(
    model: Model | Plant, *, accuracy: float | None = None, **settings: Unpack[LoopSettings]
) -> CompiledCost:
    """The function from gains to their cost, by default itae + alpha·iso over [0, horizon].

    What is left out is chosen from the plant; see the result's `defaults`.

    Args:
        model: A model, or a plant. That gets its default grid, which only `tune` refines.
        accuracy: With this relative error, from 1e-8 to 0.1, the cost is that on the original
            plant, and the result's `route` says how it is found (None: exact, on the model).
        setpoint, horizon, initial, load, load_time, disturbance, parameters, profile,
            setpoint_rate, setpoint_acceleration: As in `Scenario`.
        scenarios: In place of those, a list of `Scenario`, whose weighted costs are added.
        filter, p_weight, d_weight, limits, anti_windup, tracking_time, sample_time, device, zones,
            feedforward: As in `PID`.
        itae: The weight of ∫t·|e| (1).
        alpha: The weight of the squared overshoot (the horizon over three times the step).
        iae, ise, effort: The weights of ∫|e|, ∫e² and ∫(u − u(0⁻))² (0).
    """
    return cost_of(setup_from(model, settings), accuracy)


def cost_of(setup: Setup, accuracy: float | None) -> CompiledCost:
    if accuracy is None:
        return CompiledCost(setup)
    if not ACCURACIES[0] <= check.number("accuracy", accuracy) <= ACCURACIES[1]:
        raise InputError(
            f"accuracy is {accuracy:g}: give one from {ACCURACIES[0]:g} to {ACCURACIES[1]:g}"
        )
    if not setup.refines:  # a given grid has no say in the plant's cost
        model = approximate(setup.plant, scenarios=setup.scenarios, limits=setup.form.input_range)
        setup = replace(setup, model=model)
    return PlantCost(setup, float(accuracy))
