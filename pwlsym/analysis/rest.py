"""Where a loop comes to rest, and whether it can stay there."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from pwlsym.analysis.family import Family, plant_slopes, slopes_at_rest
from pwlsym.approximation.model import Model
from pwlsym.compiled.scenario import Scenario
from pwlsym.compiled.setup import Setup
from pwlsym.plant.plant import Plant
from pwlsym.symbolic.controller import PID


class Rest(NamedTuple):
    output: float
    """NaN if there is no state of rest."""
    stable: bool
    needed_input: float
    """The u that would hold the setpoint."""
    reachable: bool


def state_of_rest(
    system: Model | Plant, setup: Setup, pid: PID, scenario: Scenario, last_output: float
) -> Rest:
    """Of several states of rest, the one nearest to the last output is taken."""
    b, r = float(setup.plant.gain), scenario.setpoint
    low, high = pid.input_range
    load = scenario.load if scenario.load_time < scenario.end else 0.0
    needed = float(system(r)) / b - load
    reachable = low - 1e-9 * abs(needed) <= needed <= high + 1e-9 * abs(needed)
    bias = setup.input_before(scenario, system) + pid.kp * (pid.p_weight - 1) * scenario.step

    def control(y: np.ndarray | float) -> np.ndarray:
        return np.clip(needed if pid.ki else bias + pid.kp * (r - y), low, high)

    output = r
    if not (pid.ki and reachable):
        reach = setup.divergence_bound(scenario) / 10
        output = _nearest_root(lambda y: system(y) / b - load - control(y), last_output, reach)
    if math.isnan(output):
        return Rest(output, False, needed, reachable)

    is_model = isinstance(system, Model)
    slopes = slopes_at_rest(setup.model, output) if is_model else plant_slopes(setup.plant, output)
    is_held = pid.limits is not None and control(output) in pid.limits
    gains = (0.0, 0.0, 0.0) if is_held and not (pid.ki and reachable) else pid.gains
    stable = not slopes or Family(setup.plant, slopes, pid.filter).is_stable(gains)
    return Rest(output, stable, needed, reachable)


def _nearest_root(function: Callable, guess: float, reach: float) -> float:
    distances = reach * np.geomspace(1e-10, 1, 120)
    points = guess + np.concatenate([-distances[::-1], distances])
    signs = np.sign(function(points))
    brackets = np.flatnonzero(signs[:-1] * signs[1:] <= 0)
    if not brackets.size:
        return math.nan
    i = brackets[np.abs(points[brackets] - guess).argmin()]
    return brentq(function, points[i], points[i + 1], xtol=1e-17 * reach)
