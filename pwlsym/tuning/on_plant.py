"""The last descent of a search, on the cost of the original plant."""

import math
from copy import copy

import numpy as np

from pwlsym.compiled.plant_cost import choose_route
from pwlsym.compiled.true_loop import TrueLoop, obstacle
from pwlsym.loop.gains import Schedule
from pwlsym.loop.grid import MAX_FINENESS, GridPlan
from pwlsym.loop.setup import Setup
from pwlsym.tuning.objective import Objective
from pwlsym.tuning.search import confirm, descend, snap_to_bounds

_ACCURACY = 1e-7
"""Fine enough for slopes by differences."""
_PRICE = 1000
"""Of one scenario's cost, in units of work."""
_WORTHWHILE = 1e-4
"""The least share of the cost for which the model's best gains are given up."""


def is_worth_polishing(setup: Setup) -> bool:
    """Whether the grid was left open, and either has coupled axes or can get no finer."""
    plan = setup.model.plan
    if not (setup.refines and isinstance(plan, GridPlan) and setup.plant.terms):
        return False
    if plan.fineness >= MAX_FINENESS:
        return not obstacle(setup)
    return choose_route(setup)[0] == "integrator"


def polish_on_plant(objective: Objective) -> bool:
    """Move the objective's best gains to where the plant's cost is least, within the same
    constraints. Its best cost stays one on the model. False if the gains stay."""
    if not (objective.best.size and is_worth_polishing(objective.setup)):
        return False
    loop = TrueLoop(objective.setup, _ACCURACY)

    def cost(schedule: Schedule) -> float:
        objective.work.done += _PRICE * len(objective.setup.scenarios)
        ((*gains, filter),) = schedule
        return float(
            np.nan_to_num(loop.costs(np.array([gains]), filter)[0], nan=math.inf, posinf=math.inf)
        )

    on_plant = copy(objective)
    on_plant.cost, on_plant.history = cost, []
    on_plant.forget_best()
    score = on_plant(objective.best)
    if math.isinf(before := on_plant.best_cost):
        return False
    descend(on_plant, objective.best, score)
    snap_to_bounds(on_plant)
    confirm(on_plant)
    if not on_plant.best_cost < (1 - _WORTHWHILE) * before:
        return False
    objective.best = on_plant.best
    objective.best_cost = objective.cost(objective.gains(objective.best))
    return True
