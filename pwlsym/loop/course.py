"""Where a scenario starts and where it is headed, in the states of the plant or of its model."""

import math
from dataclasses import fields, replace
from itertools import pairwise
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from pwlsym._checks import Floats, Interval
from pwlsym._errors import InputError
from pwlsym.approximation.model import Model, plant_of
from pwlsym.loop.controller import PID
from pwlsym.loop.motion import Piece
from pwlsym.loop.sampling import Timing
from pwlsym.loop.scenario import InMotion, OffsetScenario, Scenario
from pwlsym.plant.choice import ANY_INPUT, Choice, choose_rest
from pwlsym.plant.obstacles import obstacle
from pwlsym.plant.plant import Plant
from pwlsym.plant.rest import Condition, settle
from pwlsym.plant.system import System

_System = TypeVar("_System", bound=System, covariant=True)


class Event(NamedTuple, Generic[_System]):
    """What holds from one time until the next event, or the horizon."""

    time: float
    end: float
    system: _System
    load: float
    piece: Piece
    """The setpoint's motion meanwhile."""


class Course(NamedTuple, Generic[_System]):
    """Points are the states followed by the input that the plant receives."""

    before: _System
    after: _System
    """The plant or model once the disturbance has set in."""
    start: Floats
    target: Floats
    """The state of rest at the setpoint in the end."""
    rival: Floats | None = None
    """Another state of rest that might have been meant."""

    def events(
        self, scenario: Scenario, form: PID, timing: Timing | None = None
    ) -> list[Event[_System]]:
        """The scenario's events within its horizon, in order. The first is at time 0.

        Between two of them r stays in one zone, and the feedforward is smooth. `timing` stands in
        for that of the form.
        """
        aligned, events = (timing or form.sampling).aligned, []
        onset = aligned(scenario.load_time)
        for piece in scenario.motion.pieces:
            last = min(piece.end, scenario.end)
            inner = [*piece.times_at(form.zones or ()), *form.forward.switching_times(piece)]
            times = {piece.time, last, *(t for t in (onset, *inner) if piece.time < t < last)}
            ends = sorted({min(aligned(t), scenario.end) for t in times if t < scenario.end})
            ends += [scenario.end] if ends and last == scenario.end else []
            for time, end in pairwise(ends):
                state = (self.before, 0.0) if time < onset else (self.after, scenario.load)
                events.append(Event(time, end, *state, piece))
        return [event for event in events if event.time < event.end]


def variants(plant: Plant, scenario: Scenario) -> tuple[Plant, Plant]:
    """The plant before and after the disturbance."""
    before = plant.with_parameters(scenario.parameters)
    after = plant.with_parameters({**scenario.parameters, **scenario.disturbance})
    if after is not before:
        if not plant.description.has_own_states:
            raise InputError(
                "a disturbance needs equations for the plant's own states, which a transfer"
                " function with zeros lacks: write those, or use `load` or `parameters`"
            )
        if (after.description.output, after.delay) != (before.description.output, before.delay):
            raise InputError(
                "a disturbance may change the rates only, not the output's equation or the dead"
                " time: let it act through a lag, or use the scenario's `parameters`"
            )
    if isinstance(scenario, InMotion):
        return before.in_motion, after.in_motion
    return before, after


def placed(plant: Plant, scenario: Scenario) -> Scenario:
    """The scenario, knowing the output at which it starts."""
    if scenario.initial is not None:
        return scenario
    level = float(variants(plant, scenario)[0].local(np.zeros(plant.order + 1))[0][-1])
    if level == scenario.start or math.isnan(level):
        return scenario
    values = {key.name: getattr(scenario, key.name) for key in fields(scenario)}
    return replace(OffsetScenario(**values), output_at_zero=level)


def plant_course(
    plant: Plant, scenario: Scenario, limits: Interval, near: Floats | None = None
) -> Course[Plant]:
    """If it can be, the start is reached along the branch of the state of rest `near`."""
    before, after = variants(plant, scenario.without_late_events())
    start: Floats = np.zeros(plant.order + 1)
    rival = None
    if scenario.initial is not None:
        found = None if near is None else before.rest_near(near, scenario.initial)
        start, rival = (
            _required(before, "the start", scenario.initial, limits)
            if found is None
            else (found, None)
        )
    elif not np.isfinite(before.local(start)[0]).all():
        raise InputError(
            f"the plant is undefined at the start, where all states are 0: give an `initial`"
            f" {plant.output} at which it rests"
        )
    target = None if scenario.initial is None else after.rest_near(start, scenario.setpoint)
    if target is None:
        inputs = (limits[0] + scenario.load, limits[1] + scenario.load)
        target, other = _required(after, "the setpoint", scenario.setpoint, inputs, start)
        rival = other if rival is None else rival
    load = scenario.without_late_events().load
    if not limits[0] <= target[-1] - load <= limits[1]:
        target = _within_limits(after, target, limits, load)
    return Course(before, after, start, target, rival)


def _within_limits(plant: Plant, rest: Floats, limits: Interval, load: float) -> Floats:
    """Where many inputs hold the same output, as with a zero at the origin, a state of rest with
    one that the actuator can give. Otherwise the same state of rest."""
    values, slopes = plant.local(rest)
    if not np.isfinite(slopes).all() or 0 not in plant.linear(slopes).zeros:
        return rest
    nearest = float(np.clip(rest[-1] - load, *limits))
    found = settle(plant, rest, Condition(nearest + load, output=0.0, input=1.0))
    if found is None:
        return rest
    rounding = 1e-9 * np.abs(slopes[-1]) @ np.abs(found)
    return found if abs(plant.local(found)[0][-1] - values[-1]) <= rounding else rest


def _required(
    plant: Plant, role: str, level: float, inputs: Interval, start: Floats | None = None
) -> Choice:
    if choice := choose_rest(plant, level, inputs):
        return choice
    if plant.companion:
        raise InputError(
            f"the plant is undefined at {role} {plant.output} = {level:g}: choose a level where it"
            " is defined"
        )
    jacobian = plant.local(np.zeros(plant.order + 1) if start is None else start)[1]
    is_telling = not plant.terms or (start is not None and jacobian[:, -1].any())
    if (
        is_telling
        and np.isfinite(jacobian).all()
        and (why := obstacle(plant, plant.linear(jacobian)))
    ):
        raise InputError(why)
    raise InputError(
        f"no state of rest was found with {plant.output} = {level:g}, {role}: choose a level that a"
        " constant input can hold, or give the plant a `guess` for its states"
    )


def model_course(model: Model, scenario: Scenario, of_plant: Course[Plant]) -> Course[Model]:
    """The model has states of rest of its own, close to the plant's."""
    before, after = model.of_variant(of_plant.before), model.of_variant(of_plant.after)
    start: Floats | None = of_plant.start
    if scenario.initial is not None:
        start = before.rest_near(of_plant.start, scenario.initial)
    if start is None:
        raise InputError(
            f"the model has no state of rest at initial = {scenario.initial:g}, though the plant"
            " has: use more segments, or a domain that surrounds it"
        )
    target = after.rest_near(of_plant.target, scenario.setpoint)
    return Course(before, after, start, of_plant.target if target is None else target)


def rest_at(system: Model | Plant, level: float) -> Floats:
    """The (x, u) at which the output rests at this level."""
    plant = plant_of(system)
    rest = _required(plant, "the operating point", level, ANY_INPUT).rest
    on_model = None if system is plant else system.rest_near(rest, level)
    return rest if on_model is None else on_model
