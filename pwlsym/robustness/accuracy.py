"""Refines a model whose grid was left open, until its costs agree with the plant's."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pwlsym._checks import Floats, Interval
from pwlsym._errors import InputError
from pwlsym.compiled.cost import CompiledCost
from pwlsym.loop.grid import GridPlan
from pwlsym.loop.setup import Setup
from pwlsym.plant.system import System
from pwlsym.response.respond import model_response
from pwlsym.robustness.simulation import AGREEMENT, Simulation, simulate

_LIKENESS = 0.15
"""The share by which a cell's frequency response may differ from the plant's."""


def finer_setup(simulation: Simulation) -> Setup | None:
    """The setup on a finer grid that holds the plant's responses, if one is needed and exists."""
    gap = max(map(simulation.gap, ("cost", "itae", "iae")))
    if gap <= 0.9 * AGREEMENT:
        return None
    # The gap falls with the square of the cells' size.
    factor = math.ceil(min(math.sqrt(2 * gap / AGREEMENT), 4))
    points = np.concatenate([response.run.points for response in simulation.plant])
    return _refine(simulation.setup, factor, points)


def finer_at_rest(setup: Setup, span: Interval, crossover: float = 0.0) -> Setup | None:
    """The setup on a finer grid, if a cell at rest in this range of y misrepresents the plant.

    Such a cell may make a search fail, or hold its gains down. Only frequencies around the
    `crossover` count, if that is known. None if there is no such cell, or no finer grid.
    """
    if not setup.refines or not setup.plant.terms:
        return None
    scales = setup.scales(span)
    low, high = crossover or 0.1 / scales.response_time, 3 * crossover or scales.bandwidth
    s = 1j * np.geomspace(low, high, 6)

    def responses(system: System, near: Floats, level: float) -> np.ndarray:
        rest = system.rest_near(near, level)
        linears = [] if rest is None else system.around(rest, setup.sizes)
        with np.errstate(all="ignore"):
            return np.reshape([np.polyval(a, s) / np.polyval(b, s) for a, b, _ in linears], (-1, 6))

    for scenario in setup.scenarios_in_motion:
        plant, model = setup.on_plant(scenario), setup.on_model(scenario)
        for level in np.unique(np.linspace(*span, 9)):
            true = responses(plant.after, plant.target, level)
            cells = responses(model.after, model.target, level)[:, None]
            is_like = (np.abs(cells - true) <= _LIKENESS * np.abs(true)).all(axis=2)
            if len(true) and not is_like.any(axis=1).all():
                return _refine(setup, 4, None)
    return None


def _refine(setup: Setup, factor: int, visited: Floats | None) -> Setup | None:
    plan = setup.model.plan
    if not setup.refines or not any(plant.terms for plant in setup.plants):
        return None
    assert isinstance(plan, GridPlan)
    finer = plan.refined(factor, plan.visited if visited is None else visited)
    try:
        model = None if finer is None else finer.model(setup.plant)
    except InputError:  # it would be too large, or has a vertex where the plant is undefined
        return None
    if model is None or model.segments == setup.model.segments:
        return None
    grid = {"domain": model.domain, "segments": model.segments}
    chosen = {name: grid.get(name, value) for name, value in setup.chosen.items()}
    return replace(setup, model=model, chosen=chosen)


def simulate_closely(
    setup: Setup, gains: Sequence[float], span: Interval | None = None
) -> Simulation:
    return refine_model(simulate(CompiledCost(setup), gains, span))


def refine_model(simulation: Simulation) -> Simulation:
    """The simulation on a model that is as fine as its gains need."""
    while finer := finer_setup(simulation):
        cost = CompiledCost(finer)
        responses = (model_response(cost, simulation.pid, s) for s in finer.scenarios)
        simulation = replace(simulation, model=tuple(responses), setup=finer)
    return simulation
