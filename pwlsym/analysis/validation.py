"""The response of the original plant, by SciPy. It shares no stepping code with the evaluator."""

import itertools
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from pwlsym._checks import Floats
from pwlsym.analysis.curve import Curve
from pwlsym.analysis.plant_loop import MAX_CALLS, GiveUp, PlantLoop
from pwlsym.compiled.kernels.layout import Status
from pwlsym.compiled.scenario import Scenario
from pwlsym.compiled.setup import Setup
from pwlsym.symbolic.controller import PID

RTOL = 1e-11

_SHARES = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
_TO_SERIES = np.linalg.inv(np.vander(_SHARES, increasing=True))
_STEPS_PER_PIECE = 3


class Solution(NamedTuple):
    error: Curve
    """y − r, up to the horizon or to where the solution was given up."""
    demand: Curve
    initial_slope: float
    status: Status


def solve_plant(setup: Setup, pid: PID, scenario: Scenario) -> Solution:
    """Restarts at the load step and after every delay, which is the method of steps."""
    loop = PlantLoop(setup, pid, scenario)
    state, status = loop.start(), Status.DONE
    tolerances = _absolute_tolerances(loop, state)
    errors, slope, reached = [], math.nan, 0.0
    for start, end in itertools.pairwise(_restarts(scenario, setup.plant.delay)):
        load = scenario.load if start >= scenario.load_time - 1e-12 * scenario.end else 0.0
        loop.input_has_arrived = start >= setup.plant.delay * (1 - 1e-9)
        rates = loop.rates(load)
        edges, status = _mesh(loop, rates, state, (start, end), tolerances)
        if len(edges) < 2:
            break
        if start == 0:
            slope = rates(state, 0.0)[0]
        states = _at_nodes(loop, rates, state, edges, tolerances)
        usable = np.isfinite(states).all(axis=(1, 2))
        if loop.met_undefined and not (defined := loop.defined(states).all(axis=1)).all():
            usable, status = usable & defined, Status.UNDEFINED
        count = len(usable) if usable.all() else int(usable.argmin())
        if count < len(usable) and status == Status.DONE:
            status = Status.OVERRUN
        powers = np.diff(edges)[:count, None] ** -np.arange(len(_SHARES))
        errors.append(_series(states[:count, :, 0]) * powers)
        loop.demands += (_series(loop.demand(states[:count], load)) * powers)[:, ::-1].tolist()
        loop.starts += edges[:count].tolist()
        state, reached = states[-1, -1], edges[count]
        if status != Status.DONE:
            break

    if not loop.starts:
        constant = Curve(np.array([0.0, 1e-12 * scenario.end]), loop.start()[None, :1])
        return Solution(constant, constant, slope, status)
    edges = np.array([*loop.starts, reached])
    demand = Curve(edges, np.array(loop.demands)[:, ::-1])
    return Solution(Curve(edges, np.concatenate(errors)), demand, slope, status)


def _series(values: Floats) -> Floats:
    """The polynomials through each row of values at `_SHARES`."""
    series = (values - values[:, :1]) @ _TO_SERIES.T
    series[:, 0] = values[:, 0]
    return series


def _restarts(scenario: Scenario, delay: float) -> list[float]:
    inner = [*np.arange(0, scenario.end, delay or scenario.end), scenario.load_time]
    times = np.unique(np.minimum(inner, scenario.end))
    return [*times[np.diff(times, append=scenario.end) > 1e-12 * scenario.end], scenario.end]


def _absolute_tolerances(loop: PlantLoop, state: Floats) -> Floats:
    """A hundredth of `RTOL` times each state's size, but no finer than y can be rounded."""
    rate = 15 / loop.scenario.end
    error = 0.01 * RTOL * loop.scale + 1e-15 * abs(loop.scenario.setpoint)
    pid = loop.pid
    control = abs(pid.kp) + abs(pid.ki) / rate + abs(pid.kd) * rate + rate**loop.order / abs(loop.b)
    sizes = np.array([*rate ** np.arange(loop.order), control, control])
    return np.maximum(error * sizes, 1e-14 * np.abs(state))


def _integrate(rates: Callable, state: Floats, times: Floats, tolerances: Floats) -> Floats:
    """LSODA at the given times, with NaN from where it failed."""
    first_step = 1e-7 * (times[-1] - times[0])
    options = {"rtol": RTOL, "atol": tolerances, "h0": first_step, "mxstep": MAX_CALLS}
    with warnings.catch_warnings():
        warnings.simplefilter("error", ODEintWarning)
        try:
            return odeint(rates, state, times, tcrit=times[-1:], **options)
        except (ODEintWarning, GiveUp):
            return np.full((len(times), len(state)), np.nan)


def _mesh(
    loop: PlantLoop, rates: Callable, state: Floats, span: tuple[float, float], tolerances: Floats
) -> tuple[Floats, Status]:
    """Edges of pieces from the solver's own steps, which crowd wherever the solution bends."""
    loop.times.clear()
    finished = np.isfinite(_integrate(rates, state, np.array(span), tolerances)).all()
    status = Status.OVERRUN if len(loop.times) > MAX_CALLS else Status.DIVERGED
    # A step that was rejected is followed by an earlier time.
    steps = np.unique(np.minimum.accumulate(np.array([*loop.times, span[1]])[::-1]))
    edges = steps[:-1:_STEPS_PER_PIECE]
    edges = np.append(edges, span[1]) if finished else edges[:-2]
    distinct = np.diff(edges, append=np.inf) > 1e-12 * span[1]
    edges = edges[distinct]
    edges[:1] = span[0]
    return edges, Status.DONE if finished else status


def _at_nodes(
    loop: PlantLoop, rates: Callable, state: Floats, edges: Floats, tolerances: Floats
) -> Floats:
    """The state at the Chebyshev nodes of each piece, by a second solve."""
    loop.times.clear()
    nodes = edges[:-1, None] + np.diff(edges)[:, None] * _SHARES
    nodes[:, -1] = edges[1:]
    return _integrate(rates, state, nodes.ravel(), tolerances).reshape(*nodes.shape, -1)
