"""Everything about a loop but its gains, checked, with whatever was left out chosen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from pwlsym._checks import Floats, Interval
from pwlsym._display import displayed
from pwlsym._errors import InputError
from pwlsym.approximation.model import Model
from pwlsym.loop.controller import PID
from pwlsym.loop.course import Course, model_course, plant_course, variants
from pwlsym.loop.following import doubts_about_motion
from pwlsym.loop.scales import Scales, linearisations, natural_scales
from pwlsym.loop.scenario import MAX_SAMPLES, InMotion, Scenario, operating_span
from pwlsym.plant.choice import named
from pwlsym.plant.linear import Linear
from pwlsym.plant.plant import Plant
from pwlsym.plant.sources.sampled import doubts_about_period

TIMES = (1e-12, 1e12)
"""Beyond these, the powers of time in a series would leave the range of floating point."""
MAX_DELAYS = 200_000
"""The most dead times that one horizon may hold."""
DIVERGENCE = 200
"""An error of this many steps or widths of the domain, whichever is larger, has diverged."""


@displayed
@dataclass(frozen=True)
class Setup:
    model: Model
    form: PID
    """The controller, whose gains are not used."""
    scenarios: tuple[Scenario, ...]
    weights: dict[str, float]
    """The weight of each term of the cost, by key."""
    chosen: dict[str, Any]
    """The defaults that were derived from the problem, by name. They are only reported."""
    left_open: frozenset[str] = frozenset()
    """The settings that were not given, and that a search may therefore choose anew."""
    refines: bool = False
    """Whether the model is to be refined until it agrees with the plant."""
    branch: Floats | None = field(default=None, repr=False)
    """A state of rest on whose branch scenarios start that are added later."""
    _found: dict[Any, Any] = field(default_factory=dict, repr=False)
    """The courses and linearisations found so far, which copies of the setup share."""

    @property
    def plant(self) -> Plant:
        return self.model.plant

    @cached_property
    def plants(self) -> tuple[Plant, ...]:
        """The plant with each set of parameters that a scenario gives it."""
        return tuple(dict.fromkeys(x for s in self.scenarios for x in variants(self.plant, s)))

    @property
    def span(self) -> Interval:
        return operating_span(self.scenarios)

    @property
    def is_moving(self) -> bool:
        """Whether a setpoint moves, or the controller has a feedforward."""
        return bool(self.form.feedforward) or any(scenario.moves for scenario in self.scenarios)

    @property
    def is_about_motion(self) -> bool:
        """Whether it is moving, or the domain holds the face of a jump."""
        return self.is_moving or bool(self.model.jumps)

    def pid(self, gains: Sequence[float]) -> PID:
        kp, ki, kd = gains
        return replace(self.form, kp=kp, ki=ki, kd=kd)

    def anchored(self) -> "Setup":
        return replace(self, branch=self.on_plant(self.scenarios[0]).target)

    def check_derivative(self) -> None:
        check_derivative(self.plants, self.form, self.weights["effort"])

    def check_samples(self) -> None:
        horizon = max(scenario.end for scenario in self.scenarios)
        if (samples := self.form.sampling.samples(horizon)) > MAX_SAMPLES * (1 + 1e-9):
            raise InputError(
                f"the horizon {horizon:g} spans {samples:,.0f} samples, above the limit of"
                f" {MAX_SAMPLES:,}: shorten it, or lengthen sample_time. A period this short acts"
                " much as none does."
            )

    def longest_horizon(self, scenario: Scenario) -> float:
        """The longest horizon that can be walked, with some room for rounding it up."""
        if period := self.form.sample_time:
            return min(TIMES[1], 0.9 * MAX_SAMPLES * period)
        return min(TIMES[1], MAX_DELAYS * self.on_plant(scenario).after.delay or math.inf)

    def on_plant(self, scenario: Scenario) -> Course[Plant]:
        if (key := (self.plant, self.form.limits, *_levels(scenario))) not in self._found:
            self._found[key] = plant_course(
                self.plant, scenario, self.form.input_range, self.branch
            )
        return self._found[key]

    def on_model(self, scenario: Scenario) -> Course[Model]:
        if (key := (self.model, self.form.limits, *_levels(scenario))) not in self._found:
            self._found[key] = model_course(self.model, scenario, self.on_plant(scenario))
        return self._found[key]

    def in_motion(self, scenario: Scenario) -> Scenario:
        """The scenario on the plant in motion, if friction would hold that at the setpoint."""
        course = self.on_plant(scenario)
        if not course.after.sticks_at(course.target):
            return scenario
        return InMotion(**{key.name: getattr(scenario, key.name) for key in fields(Scenario)})

    @cached_property
    def scenarios_in_motion(self) -> tuple[Scenario, ...]:
        """The scenarios as margins see them."""
        return tuple(map(self.in_motion, self.scenarios))

    def scales(self, span: Interval | None = None, *, bounded_input: bool = False) -> Scales:
        linears = self._linears(span) if span and span != self.span else self.linears
        hold = self.form.sampling.dead_time
        linears = [linear._replace(delay=linear.delay + hold) for linear in linears]
        return natural_scales(self.plant, span or self.span, linears, bounded_input=bounded_input)

    @cached_property
    def sign(self) -> float:
        """The sign of useful gains."""
        return self.scales().sign

    def _linears(self, span: Interval) -> list[Linear]:
        courses = {course.after: course for course in map(self.on_plant, self.scenarios_in_motion)}
        return [x for course in courses.values() for x in self.linearise(course, span)]

    def linearise(self, course: Course[Plant], span: Interval) -> list[Linear]:
        if (key := (course.after, *span, course.target.tobytes())) not in self._found:
            self._found[key] = linearisations(course.after, span, course.target)
        return self._found[key]

    @cached_property
    def linears(self) -> list[Linear]:
        """The plant, linearised across the range of the starts and setpoints."""
        return self._linears(self.span)

    @cached_property
    def sizes(self) -> Floats:
        """By how much each state and the input may vary, going by the domain."""
        widths = np.ptp(self.model.domain, axis=1)[: self.plant.order]
        target = self.on_plant(self.scenarios[0]).target
        return np.append(widths, self._input_to_match(target, widths, 15 / self.scenarios[0].end))

    def _input_to_match(self, rest: Floats, states: Floats, rate: float = 0.0) -> float:
        """The size of input that weighs as much in the rates as states of these sizes."""
        jacobian = np.abs(np.nan_to_num(self.plant.local(rest)[1]))[:-1]
        terms, moved = jacobian[:, :-1] @ states + rate * states, jacobian[:, -1] > 0
        return float((terms[moved] / jacobian[moved, -1]).min()) if moved.any() else abs(rest[-1])

    @cached_property
    def _output_width(self) -> float:
        target = self.on_plant(self.scenarios[0]).target
        return float(np.abs(np.nan_to_num(self.plant.local(target)[1][-1])) @ self.sizes) or 1.0

    def scale(self, scenario: Scenario) -> float:
        """The size of error against which rounding is judged."""
        return scenario.travel or 1e-3 * self._output_width

    def divergence_bound(self, scenario: Scenario) -> float:
        return DIVERGENCE * max(scenario.travel, self._output_width)

    def input_rounding(self, rest: Floats) -> float:
        """How far rounding may move the input of a state of rest, whose terms may cancel."""
        return 1e-9 * (abs(rest[-1]) + self._input_to_match(rest, np.abs(rest[:-1])))

    def can_supply(self, rest: Floats, load: float = 0.0) -> bool:
        """Whether the input that this state of rest needs lies within the limits."""
        (low, high), rounding = self.form.input_range, self.input_rounding(rest)
        return bool(low - rounding <= rest[-1] - load <= high + rounding)

    @property
    def warnings(self) -> tuple[str, ...]:
        found = [
            *self.plant.warnings,
            *doubts_about_period(self.plant.period, self.form.sample_time),
        ]
        low, high = self.form.input_range
        if self.form.feedforward and self.form.clamps and not low < 0 < high:
            found.append(
                f"{self.form.law_name} keeps its integral within [{low:g}, {high:g}], so that"
                " cannot take back what the feedforward gives too much: use limits on both sides"
                " of 0, or another anti-windup"
            )
        for scenario in self.scenarios:
            course = self.on_plant(scenario)
            if scenario.moves and self.form.limits:
                found += doubts_about_motion(course, scenario, self.form.limits)
            if course.rival is not None:
                used = course.target if scenario.initial is None else course.start
                differs = ~np.isclose(used, course.rival, rtol=1e-6, atol=0)
                mine, other = (
                    ", ".join(
                        f"{k} = {x:.4g}"
                        for (k, x), shows in zip(
                            named(self.plant, rest).items(), differs, strict=True
                        )
                        if shows
                    )
                    for rest in (used, course.rival)
                )
                found.append(
                    f"there are several states of rest: that with {mine} is used, not that with"
                    f" {other}. The plant's `guess` chooses."
                )
        return tuple(dict.fromkeys(found))


def _levels(scenario: Scenario) -> tuple[Any, ...]:
    """All that a course depends on."""
    final = scenario.without_late_events()
    changes = (tuple(values.items()) for values in (final.parameters, final.disturbance))
    return isinstance(final, InMotion), final.initial, final.setpoint, final.load, *changes


def check_derivative(plants: Sequence[Plant], form: PID, effort: float = 0) -> None:
    """Raise if kd must be 0."""
    reason = why_filter(plants, form, effort)
    if reason and not (form.filter or form.sample_time):
        raise InputError(
            f"derivative action needs a filter here: {reason}. Give a positive filter, or set kd"
            " to 0."
        )


def why_filter(plants: Sequence[Plant], form: PID, effort: float) -> str:
    if form.limits is not None:
        return "an ideal derivative asks for an impulse, which no limited actuator can give"
    if plants[0].delay:
        return "with a delay, the impulse of an ideal derivative would circle the loop"
    if effort and form.d_weight:
        return "the impulse of an ideal derivative takes infinite effort"
    if not all(plant.has_linear_input and plant.has_linear_output for plant in plants):
        return "an impulse has no meaning where the input or the output is nonlinear"
    if any(plant.feedthrough for plant in plants):
        return "the input acts on the output at once, so an impulse would appear in it"
    return ""
