"""The paper's own procedure, for comparison: Gaussian impulses, a time grid and a plain swarm."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from pyswarm import pso

from pwlsym import _checks as check
from pwlsym._checks import Floats
from pwlsym._display import displayed
from pwlsym._errors import InputError
from pwlsym.approximation.cell import Cell
from pwlsym.approximation.model import Model
from pwlsym.loop.box import Box
from pwlsym.loop.controller import PID, as_pid, check_well_posed
from pwlsym.loop.cost_terms import WEIGHTED
from pwlsym.loop.scenario import Scenario
from pwlsym.loop.setup import Setup
from pwlsym.response.lsoda import lsoda
from pwlsym.response.plant_loop import GiveUp
from pwlsym.symbolic.stuck import refuse_jumps

SIGMA = 0.01
POINTS = 3001
_OTHER_METHOD = "leave `method` out"


@displayed
class GaussianResponse(NamedTuple):
    """The output at each time, ∫t·|1 − y| dt, and the integral of the squared overshoot."""

    time: Floats
    outputs: Floats
    itae: float
    iso: float


def gaussian_response(
    model: Model,
    pid: PID | Sequence[float],
    *,
    horizon: float = 15,
    sigma: float = SIGMA,
    start: float = 0,
) -> GaussianResponse:
    """The unit step response with δ and δ' replaced by a Gaussian and its derivative.

    This is an approximation, integrated from rest at `start` and summed on 3,001 points. Times
    are in the plant's unit.

    Args:
        model: The model of a plant in the paper's form, without dead time.
        pid: An ideal PID, or the gains [kp, ki, kd].
        horizon: The time at which the response ends (15).
        sigma: The Gaussian's standard deviation, a time (0.01).
        start: The time, at most 0, at which the integration begins. From 0 (the default) it takes
            in only half of the impulse; from −8·sigma it takes in all of it.
    """
    form = model.paper_form("the paper's procedure", "use step_response, which is exact")
    pid, n, b = as_pid(pid), form.order, float(form.gain)
    if model.plant.delay or pid.zones or pid not in (PID(*pid.gains), PID(*pid.gains, filter=0)):
        raise InputError(
            "the paper's procedure has no filter, weights, limits, delay, sampling or zones, and"
            " no feedforward"
        )
    if model.jumps:
        raise InputError(
            "the paper's procedure has no jumps such as dry friction: use step_response"
        )
    check_well_posed(model.plant.direct_rate, pid.kd, 0)
    sigma = check.positive("sigma", sigma)
    time = np.linspace(0, check.positive("horizon", horizon), POINTS)
    lead_in = np.linspace(-check.non_negative("−start", -check.number("start", start)), 0, 17)
    (kp, ki, kd), coefficients = pid.gains, _cell_finder(model)

    def rates(state: Floats, t: float) -> list[float]:
        x = [*state.tolist(), 0.0]
        if not abs(x[0]) < 1e6:
            raise OverflowError
        slopes, offset = coefficients(x[:n])
        delta = math.exp(-0.5 * min(t / sigma, 40) ** 2) / (sigma * math.sqrt(2 * math.pi))
        forcing = (b * kp - offset - b * kd * t / sigma**2) * delta + b * ki * (t >= 0)
        loop = b * (ki * x[0] + kp * x[1] + kd * x[2])
        highest = forcing - loop - sum(a * v for a, v in zip(slopes, x[1:], strict=False))
        return [*x[1 : n + 1], highest / (1 + b * kd if n == 1 else 1)]

    try:
        rest = np.zeros(n + 1)
        state = lsoda(rates, rest, lead_in, hmax=sigma)[-1] if start else rest
        y = lsoda(rates, state, time)[:, 0]
    except (OverflowError, GiveUp):
        return GaussianResponse(time, np.full(POINTS, np.nan), math.inf, math.inf)
    itae, iso = np.trapezoid([time * np.abs(1 - y), np.maximum(y - 1, 0) ** 2], time)
    return GaussianResponse(time, y, float(itae), float(iso))


def _cell_finder(model: Model) -> Callable[[list[float]], tuple[list[float], float]]:
    """The slopes and offset at a state. Most steps stay in one cell, so that is tried first."""

    @cache
    def describe(cell: Cell) -> tuple:
        refuse_jumps(cell, "the paper's procedure")
        sides = [(k, *map(float, cell.bounds[k])) for path in cell.paths for k in path]
        return sides, len(sides) == len(cell.paths), (cell.float_slopes.tolist(), cell.float_offset)

    last = describe(model.cell_at(0))

    def coefficients(x: list[float]) -> tuple[list[float], float]:
        nonlocal last
        sides, is_box, _ = last
        shares = [(x[k] - low) / (high - low) for k, low, high in sides]
        if not (all(0 <= s <= 1 for s in shares) and (is_box or shares == sorted(shares)[::-1])):
            last = describe(model.cell_at(*x))
        return last[2]

    return coefficients


def swarm_search(
    setup: Setup, box: Box, size: int, iterations: int, seed: int
) -> tuple[list[float], Floats]:
    """The best gains by the Gaussian cost, and that cost at each evaluation."""
    setup.model.paper_form("the paper's procedure", _OTHER_METHOD)
    scenario, weights = setup.scenarios[0], setup.weights
    if setup.scenarios != (Scenario(horizon=scenario.end),) or any(
        weight != WEIGHTED[key].weight for key, weight in weights.items() if key != "alpha"
    ):
        raise InputError("the paper's procedure knows one unit step from rest, ITAE and ISO only")
    costs: list[tuple[float, list[float]]] = []

    def cost(free: Floats) -> float:
        gains = box.low.copy()
        gains[box.free] = free
        response = gaussian_response(setup.model, setup.pid(gains.tolist()), horizon=scenario.end)
        total = response.itae + weights["alpha"] * response.iso
        costs.append((total if response.itae < math.inf else math.inf, gains.tolist()))
        return min(costs[-1][0], 1e200)  # pyswarm prints if all are inf

    if len(box.free):
        low, high = box.low[box.free], box.high[box.free]
        pso(cost, low, high, swarmsize=size, maxiter=iterations, seed=seed)
    else:
        cost(np.empty(0))
    return min(costs)[1], np.array([value for value, _ in costs])


def classical_gains(model: Model, setpoint: float = 1.0) -> list[float]:
    """The paper's rule for y' + a·y = b·u, as printed, with a from the cell at the setpoint."""
    b = float(model.paper_form("the classical rule", _OTHER_METHOD).gain)
    a = model.cell_at(setpoint).float_slopes[0]
    if model.plant.order != 1 or a <= 0:
        raise InputError("the classical rule needs a stable first-order plant: use another method")
    tau = float(1 / a)
    return [1.2 / (b * tau), 2 / tau, 0.5 * tau / b]
