"""What a design is tried on, setpoint steps and loads apart, and how fast it is by default."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from pwlsym._checks import round_figure
from pwlsym._errors import InputError
from pwlsym.loop.scenario import Scenario
from pwlsym.loop.setup import Setup

_SMALL = 0.1
"""The share of the input's range, or of the setpoint, that stands for a usual upset."""


class Trials(NamedTuple):
    steps: tuple[Scenario, ...]
    loads: tuple[Scenario, ...]
    """Each load starts from rest at its setpoint, at t = 0."""
    speed: float
    """The crossover frequency to aim at where nothing else limits it."""
    per_unit_load: bool
    """Whether the loads were chosen, with weights that give the IAE per unit of load."""
    setpoint: float
    """The problem's setpoint, from which a step that was added leads away."""


def trials(setup: Setup) -> Trials:
    """The steps and loads of the setup's scenarios, with a small one added where none is."""
    unloaded = [replace(s, load=0.0, load_time=0.0, disturbance={}) for s in setup.scenarios]
    steps = tuple(s for s in unloaded if s.travel)
    loads = tuple(
        _at_setpoint(s, load=s.load, disturbance=s.disturbance, weight=s.weight)
        for s in setup.scenarios
        if s.load or s.disturbance
    )
    for scenario in (*unloaded, *loads):
        _check_reachable(setup, scenario)
    first = (*steps, *unloaded)[0]
    size = first.travel or _SMALL * abs(first.setpoint) or 1.0
    speed = _speed(setup, first, size)
    return Trials(
        steps or (_small_step(setup, first, size, speed),),
        # Friction would simply hold a small load, which would then tell nothing of the gains.
        tuple(map(setup.in_motion, loads or _small_loads(setup, unloaded, size))),
        speed,
        not loads,
        first.setpoint,
    )


def _at_setpoint(scenario: Scenario, **events: Any) -> Scenario:
    level = scenario.setpoint
    return Scenario(level, scenario.horizon, level, parameters=scenario.parameters, **events)


def _check_reachable(setup: Setup, scenario: Scenario) -> None:
    target = setup.on_plant(scenario).target
    if not setup.can_supply(target, scenario.load):
        low, high = setup.form.input_range
        when = " after the load" if scenario.load or scenario.disturbance else ""
        raise InputError(
            f"the setpoint {scenario.setpoint:g} is unreachable{when}: it"
            f" needs {setup.plant.input} = {target[-1] - scenario.load:.4g}, outside the limits"
            f" [{low:g}, {high:g}]. Widen them, or ask for less."
        )


def _room(setup: Setup, scenario: Scenario) -> float:
    """How far the input can move from its rest at the setpoint, to the side with more room."""
    (low, high), rest = setup.form.input_range, setup.on_plant(scenario).target[-1]
    if setup.form.clamps:  # then it is the integral that needs the room
        rest -= setup.form.forward.at_rest(scenario.setpoint)
    return float(high - rest if high - rest >= (1 - 1e-9) * (rest - low) else low - rest)


def _small_input(setup: Setup, scenario: Scenario, step: float) -> float:
    scales, room = setup.scales(), _room(setup, scenario)
    swing = step * scales.gain_for(1 / (scales.response_time + scales.dead_time))
    return math.copysign(_SMALL * min(swing, abs(room)), room)


def _small_loads(setup: Setup, scenarios: list[Scenario], step: float) -> tuple[Scenario, ...]:
    places = {(s.setpoint, *s.parameters.items()): s for s in scenarios}.values()
    total, found = sum(s.weight for s in places), []
    for scenario in places:
        load = round_figure(-_small_input(setup, scenario, step))
        found.append(_at_setpoint(scenario, load=load, weight=scenario.weight / total / abs(load)))
    return tuple(found)


def _small_step(setup: Setup, rest: Scenario, size: float, speed: float) -> Scenario:
    """A step that the actuator makes with ease."""
    scales, room = setup.scales(), _room(setup, rest)
    hardest = max(scales.gain_for(speed), scales.gain_for(0.0))
    size = round_figure(min(_SMALL * size, 0.5 * abs(room) / hardest), 1)
    level = rest.setpoint + math.copysign(size, room * setup.sign)
    return replace(rest, initial=rest.setpoint, setpoint=round_figure(level, 12), profile=None)


def _speed(setup: Setup, scenario: Scenario, step: float) -> float:
    """Ten times the plant's speed, or with limits that at which the step needs twice the room."""
    scales, course = setup.scales(), setup.on_plant(scenario)
    pace, (low, high) = 1 / scales.response_time, setup.form.input_range
    is_up = scenario.step * setup.sign > 0
    room = high - course.target[-1] if is_up else course.target[-1] - low
    room = room if scenario.step and room > 0 else abs(_room(setup, scenario))
    if math.isinf(room):
        return 10 * pace / min(max(scales.excess, 1), 2)

    def excess(log_speed: float) -> float:
        return math.log(scales.gain_for(math.exp(log_speed)) * step / (2 * room))

    has_pace = any(np.count_nonzero(polynomial) > 1 for polynomial in scales.typical[:2])
    ends = (3 * pace, 1000 * pace) if has_pace else (1e-6 * pace, 1e6 * pace)
    slowest, fastest = map(math.log, ends)
    if excess(slowest) >= 0:
        return ends[0]
    if excess(fastest) <= 0:
        return ends[1]
    return math.exp(brentq(excess, slowest, fastest))
