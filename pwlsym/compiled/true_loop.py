"""The cost on the original plant, by the integrator, for the loops that it covers."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from pwlsym._checks import Floats, Interval
from pwlsym._errors import InputError
from pwlsym.compiled.kernels.integrator import Program, aligned_zeros, new_lanes
from pwlsym.compiled.kernels.loop_cost import TALLIES, Stretch
from pwlsym.compiled.loading import compiled_loop_cost
from pwlsym.compiled.program import about_rest, program_of
from pwlsym.loop import blocks
from pwlsym.loop.scales import state_sizes
from pwlsym.loop.scenario import Scenario
from pwlsym.loop.setup import Setup
from pwlsym.plant.description import Description
from pwlsym.plant.plant import Plant

_STIFF = 600
"""At an accuracy of 1e-3, implicit steps pay if the horizon holds this many fastest lags."""
_UNSETTLED = 0.1
"""The distance from rest, in shares of the states' swings, beyond which errors may add up."""
_CONSTANTS = (blocks.kp, blocks.ki, blocks.kd, blocks.filter_rate, blocks.tracking_rate)
_ONE_STILL_ZONE = {**blocks.STILL, blocks.direct: sp.S.Zero}, blocks.ONE_ZONE


def _plain(formula: sp.Expr) -> sp.Expr:
    for values in _ONE_STILL_ZONE:
        formula = formula.xreplace(values)
    return formula


class _Shape(NamedTuple):
    """What a loop's program depends on besides the plant."""

    target: tuple[float, ...]
    setpoint: float
    limits: Interval
    is_filtered: bool
    effort_from: float | None
    """The input from which the effort counts, if that is part of the cost."""


def _beyond_roots(plant: Description, input_at_rest: float) -> sp.Expr:
    """Next to nothing, but NaN once the argument of a root is clearly below 0. A step may stray
    there, as past an empty tank, but the response may not."""
    rest = dict.fromkeys(plant.states, sp.S.Zero) | {plant.input: sp.Float(input_at_rest)}
    powers = sp.Tuple(*plant.rows).atoms(sp.Pow)
    bases = sorted(
        {x.base for x in powers if not x.exp.is_Integer and x.base.free_symbols}, key=str
    )
    return sp.Add(*(1e-200 * sp.log(x + 1e-3 * abs(x.xreplace(rest)) + 1e-30) for x in bases))


@lru_cache(32)
def _loop_program(plant: Plant, shape: _Shape) -> Program:
    """The states are the plant's, the controller's and any effort. The input is the load."""
    found = about_rest(plant.description, shape.target[:-1], shape.setpoint)
    block, load = blocks.continuous_block(filtered=shape.is_filtered), sp.Dummy(real=True)
    speed = sp.Add(
        *(
            found.output.diff(x) * x_rate
            for x, x_rate in zip(found.states, found.rates, strict=True)
        )
    )
    # I counts from the input at rest, so that it is as small as the other states in the end.
    signals = {blocks.error: found.output, blocks.integral: blocks.integral + shape.target[-1]}
    demand = _plain(block.demand).xreplace(signals)
    if demand.has(blocks.speed):  # an ideal derivative, where y' is affine in u
        coasting = speed.xreplace({found.input: load})
        demand = demand.xreplace({blocks.speed: coasting}) / (1 + blocks.kd * plant.direct_rate)
    sent, (low, high) = demand, shape.limits
    sent = sp.Max(low, sent, evaluate=False) if low > -np.inf else sent
    sent = sp.Min(high, sent, evaluate=False) if high < np.inf else sent
    signals |= {blocks.demand: demand, blocks.limit: sent, blocks.speed: speed}
    # In its first mode the law tracks the limit, and between the limits that adds nothing.
    rates = [*found.rates, *(_plain(x).xreplace(signals) for x in block.modes[0].rates.values())]
    states = [*found.states, *block.modes[0].rates]
    if shape.effort_from is not None:
        states, rates = [*states, sp.Dummy()], [*rates, (sent - shape.effort_from) ** 2]
    output = found.output + _beyond_roots(found, shape.target[-1])
    closed = replace(found, states=tuple(states), input=load, rates=tuple(rates), output=output)
    return program_of(closed, constants=_CONSTANTS, speed=speed, named={found.input: sent + load})


@lru_cache(2)
def _first_states(is_filtered: bool) -> Any:
    """The impulse and the controller's states at 0⁺, as a function."""
    rate = sp.Dummy()
    impulse = sp.S.Zero if is_filtered else blocks.impulse(rate)
    formulas = [impulse, *blocks.continuous_block(filtered=is_filtered).start.values()]
    settings = (blocks.step, blocks.u_before, blocks.p_weight, blocks.d_weight, rate)
    return sp.lambdify((*_CONSTANTS, *settings), [_plain(x) for x in formulas], "numpy")


def obstacle(setup: Setup) -> str:
    """What keeps the integrator from this loop, or "" if nothing does."""
    form, plants = setup.form, setup.plants
    obstacles = {
        "a dead time": any(plant.delay for plant in plants),
        "a sampled controller": form.sample_time,
        "a schedule": form.zones,
        "this anti-windup": form.limits and form.law not in ("tracking", "none"),
        "a moving setpoint or a feedforward": setup.is_moving,
        "a jump": any(plant.jumps for plant in plants),
        "a table or a Python function": any(plant.description.opaque for plant in plants),
        "an input that acts on the output at once": any(plant.feedthrough for plant in plants),
    }
    if found := next((name for name, applies in obstacles.items() if applies), ""):
        return found
    try:
        TrueLoop(setup, 1e-3)
    except InputError:
        return "a formula that it has no operation for"
    return ""


def _is_smooth(setup: Setup) -> bool:
    """At a kink, or at a root of 0, a step's estimate of its error cannot be trusted."""
    courses = [setup.on_plant(scenario) for scenario in setup.scenarios]
    kinks = (sp.Tuple(*x.description.rows).has(sp.Abs, sp.Min, sp.Max) for x in setup.plants)
    slopes = (x.before.local(x.start)[1] for x in courses)
    return not (setup.form.limits or any(kinks)) and all(np.isfinite(x).all() for x in slopes)


def _width(count: int) -> int:
    """The lanes for this many sets of gains: whole vectors, of which few stay idle."""
    if count <= 96:
        return 1 if count <= 2 else 16 * math.ceil(count / 16)
    return min((96, 80, 64), key=lambda width: -count % width)


class TrueLoop:
    def __init__(self, setup: Setup, accuracy: float) -> None:
        self.setup = setup
        self._accuracy, self._is_smooth = accuracy, _is_smooth(setup)
        poles = [abs(linear.poles).max() for linear in setup.linears]
        self._plant_rate = max(poles, default=0.0)
        self._runs = [self._prepare(scenario) for scenario in setup.scenarios]

    def _prepare(self, scenario: Scenario) -> tuple[list[tuple[Program, Stretch, float]], Floats]:
        """Each event's program, stretch and load, and the least sizes of the states."""
        setup, form, weights = self.setup, self.setup.form, self.setup.weights
        course, scale = setup.on_plant(scenario), setup.scale(scenario)
        before = float(np.clip(course.start[-1], *form.input_range)) if weights["effort"] else None
        place = tuple(course.target.tolist()), scenario.setpoint
        shape = _Shape(*place, form.input_range, bool(form.filter), before)
        iso = weights["alpha"] * np.sign(scenario.step)
        terms = np.array([weights["itae"], weights["iae"], weights["ise"], iso, scale], float)
        judged: Any = (*terms.tolist(), float(setup.divergence_bound(scenario)), 0.0, 0)
        legs = []
        for time, end, plant, load, _ in course.events(scenario, form):
            stretch = Stretch(float(time), float(end), plant.order, *judged)
            legs.append((_loop_program(plant, shape), stretch, load))
        *states, control = 0.03 * state_sizes(course.after, course.target, scale, 15 / scenario.end)
        sizes = [*states, control]
        if shape.is_filtered:
            sizes.append(control)
        if weights["effort"]:
            sizes.append(control**2 * scenario.end)
        return legs, np.array(sizes) + 1e-300

    def costs(self, gains: Floats, filter: float) -> Floats:
        """For rows of gains. A cost is NaN where the steps fail.

        A smooth loop that comes to rest forgets the errors of its steps. The others are run again
        with shorter steps, until their cost stays.
        """
        costs, distances = self._solve(gains, filter, self._accuracy)
        rows = np.flatnonzero(self._is_in_doubt(costs, distances))
        for share in (0.1, 0.01, 0.001):
            if not len(rows):
                break
            found, distances = self._solve(gains[rows], filter, share * self._accuracy)
            stays = np.abs(found - costs[rows]) < 2 * self._accuracy * costs[rows]
            costs[rows] = found
            rows = rows[self._is_in_doubt(found, distances) & ~stays]
        return costs

    def _is_in_doubt(self, costs: Floats, distances: Floats) -> np.ndarray:
        forgets_errors = (distances < _UNSETTLED) & self._is_smooth
        return np.isfinite(costs) & ~forgets_errors

    def _solve(self, gains: Floats, filter: float, accuracy: float) -> Floats:
        """The costs and the last distances from rest, by whichever steps suit."""
        rate, fineness = max(self._plant_rate, 1 / (filter or np.inf)), max(1e-3 / accuracy, 1)
        found = np.full((2, len(gains)), np.nan)
        if rate * max(s.end for s in self.setup.scenarios) < _STIFF * fineness ** (1 / 3):
            # The cubics are of lower order than these steps, and lag behind at a fine accuracy.
            tolerance, steps = 0.6 * accuracy / fineness**0.2, 1000 * fineness**0.25
            found = self._integrate(gains, filter, tolerance, int(steps), is_stiff=False)
        if (is_open := np.isnan(found[0])).any():  # high gains can make a loop stiff too
            limits = 1.2 * accuracy, int(20_000 * fineness**0.25)
            found[:, is_open] = self._integrate(gains[is_open], filter, *limits, is_stiff=True)
        return found

    def _integrate(
        self, gains: Floats, filter: float, tolerance: float, steps: int, *, is_stiff: bool
    ) -> Floats:
        form, found = self.setup.form, np.zeros((2, len(gains)))
        constants = [*gains.T, 1 / (filter or np.inf), 0.0]
        if form.limits and form.tracking_time:  # without ki there is no integrator to unwind
            constants[-1] = (gains[:, 1] != 0) / form.tracking_time
        width = _width(len(gains))
        for scenario, (legs, sizes) in zip(self.setup.scenarios, self._runs, strict=True):
            sets = self._at_start(scenario, constants, len(sizes))
            for program, stretch, load in legs:
                lanes, tallies = new_lanes(program, width), aligned_zeros((TALLIES, width))
                lanes.registers[program.input] = load
                room = lanes, tallies, aligned_zeros((is_stiff * len(sizes), len(sizes), width))
                stretch = stretch._replace(tolerance=float(tolerance), most_steps=steps)
                compiled_loop_cost()(program, stretch, sets, sizes, *room)
            costs = sets[:, -2]
            if effort := self.setup.weights["effort"]:
                costs = costs + effort * sets[:, len(sizes) - 1]
            found[0] += scenario.weight * costs
            found[1] = np.maximum(found[1], sets[:, -1])
        return found

    def _at_start(self, scenario: Scenario, constants: list[Any], count: int) -> Floats:
        """A row for each set of gains, as `add_costs` takes it."""
        form, (plant, _, start, target, _) = self.setup.form, self.setup.on_plant(scenario)
        order, ki = plant.order, constants[1]
        settings = scenario.step, start[-1], form.p_weight, form.d_weight
        with np.errstate(all="ignore"):
            impulse, *controller = _first_states(bool(form.filter))(
                *constants, *settings, plant.direct_rate
            )
        sets = np.zeros((len(ki), count + len(constants) + 2))
        sets[:, :order] = (start - target)[:-1] + np.multiply.outer(
            impulse, plant.affine_part[1][:-1, -1]
        )
        controller[0] = controller[0] - target[-1]
        for column, values in (*enumerate(controller, order), *enumerate(constants, count)):
            sets[:, column] = values
        return sets
