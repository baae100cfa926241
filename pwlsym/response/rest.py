"""Where a loop can rest, and what small deviations do there."""

import math
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pwlsym._checks import Floats
from pwlsym.loop.controller import PID
from pwlsym.loop.course import Course
from pwlsym.loop.scenario import Scenario
from pwlsym.loop.setup import Setup
from pwlsym.plant.linear import Linear
from pwlsym.plant.rest import Condition, settle
from pwlsym.response.open_loop import closed_loop_poles
from pwlsym.response.stability import Family


class Side(IntEnum):
    """The verdict on one of the linear loops that meet at a state of rest."""

    STABLE = 0
    MARGINAL = 1
    UNSTABLE = 2


class Rest(NamedTuple):
    output: float
    input: float
    is_held: bool
    """Whether the controller pushes against a limit, so that the loop is open."""
    sides: frozenset[Side]
    """Several loops meet on a face, at a kink, and where u just touches a limit."""
    is_adrift: bool = False
    """Whether a zero at the origin hides the integrator, so that any input would do for a rest.
    The `sides` leave out that pole."""
    is_stuck: bool = False
    """Whether friction holds it there."""


def nearest_rest(
    course: Course, setup: Setup, pid: PID, scenario: Scenario, near: Floats
) -> Rest | None:
    """Of the loop's states of rest, the one whose output is nearest to that at the point `near`."""
    system, r, load = course.after, scenario.setpoint, scenario.without_late_events().load
    (low, high), scale = pid.input_range, setup.scale(scenario)
    level = float(np.nan_to_num(system.local(near)[0][-1], nan=r))
    bias = pid.first_integral(course.start[-1], scenario.initial)
    if pid.anti_windup == "clamp":
        bias = min(max(bias, low), high)
    bias += (pid.p_weight - 1) * pid.areas(scenario.start, r)[0] + pid.forward.at_rest(r)
    if pid.integrates:  # of use where the setpoint's zone has none, so that I stays as it was left
        bias = near[-1] - load + pid.areas(r, level)[0]
    found: list[tuple[float, float, Floats]] = []  # output, demand and point

    def solved(condition: Condition) -> tuple[float, Floats] | None:
        for start in (near, course.target, course.start):
            if (point := settle(system, start, condition)) is not None:
                y = float(system.local(point)[0][-1])
                return (r if abs(y - r) <= 1e-7 * scale else y), point
        return None

    if any(zone.pid.ki for zone in pid.over(r, r)):
        point = settle(system, near, Condition(r))
        point = course.target if point is None else point
        if setup.can_supply(point, load):
            found.append((r, point[-1] - load, point))
    for first, last, plain in (x for x in pid.in_zones if not x.pid.ki):
        inside = min(max(r, first), last)
        offset, drift, _ = pid.areas(r, inside)
        free = (
            None
            if drift
            else solved(Condition(bias - offset + plain.kp * inside + load, plain.kp, 1))
        )
        if free and first <= free[0] <= last and setup.can_supply(free[1], load):
            found.append((free[0], free[1][-1] - load, free[1]))
    # Newton's method takes long to find that a limit has no state of rest.
    is_free = low < near[-1] - load < high and any(abs(x[0] - level) < 1e-3 * scale for x in found)
    for limit, outwards in () if is_free else ((low, -1), (high, 1)):
        if math.isfinite(limit) and (held := solved(Condition(limit + load, 0.0, 1.0))):
            y, point = held
            p, i, _ = pid.areas(y, r)
            push = i if pid.integrates else bias + p - limit
            demand = outwards * math.inf if pid.integrates else limit + push
            if push * outwards > 0:
                found.append((y, demand, point))
    if not found:
        return None

    y, demand, point = min(found, key=lambda rest: abs(rest[0] - level))
    rounding = setup.input_rounding(point) + 1e-7 * pid.sizes[0] * scale
    is_held = not low - rounding <= demand <= high + rounding
    controllers = [zone.pid for zone in pid.over(y, y) if not is_held]
    if not low + rounding < demand < high - rounding:
        controllers.append(PID(0))  # at a limit the loop is open
    linears = system.around(point, setup.sizes)
    sides = {_side(linear, controller) for linear in linears for controller in controllers}
    is_adrift = bool(sides) and all(
        _hides_integrator(x, plain) for x in linears for plain in controllers
    )
    return Rest(y, float(min(max(demand, low), high)), is_held, frozenset(sides), is_adrift)


def offset_rest(course: Course, pid: PID, scenario: Scenario) -> Floats | None:
    """The (x, u) at which a plain P or PD loop rests, leaving aside its limits."""
    bias = course.start[-1] + pid.kp * ((pid.p_weight - 1) * scenario.step + scenario.setpoint)
    bias += pid.forward.at_rest(scenario.setpoint) - pid.forward.at_rest(scenario.initial)
    condition = Condition(bias + scenario.without_late_events().load, pid.kp, 1.0)
    return settle(course.after, course.target, condition)


def _hides_integrator(linear: Linear, pid: PID) -> bool:
    return bool(pid.ki) and 0 in linear.zeros


def _side(linear: Linear, pid: PID) -> Side:
    family = Family.of(linear, pid)
    is_hidden = _hides_integrator(linear, pid)
    if not is_hidden and family.is_stable(pid.gains):
        return Side.STABLE
    loop = family.open_loop(pid.gains)
    if is_hidden:  # cancel the factor s
        loop = replace(loop, numerator=loop.numerator[:-1], denominator=loop.denominator[:-1])
    poles = closed_loop_poles(loop)
    if len(poles) and abs(poles[0].real) <= 1e-9 * np.abs(poles).max():
        return Side.MARGINAL
    return Side.STABLE if is_hidden and (poles.real < 0).all() else Side.UNSTABLE
