"""Makes a setup: chooses what was left out, and checks the whole."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from pwlsym._checks import Floats, is_sequence, non_negative, round_figure
from pwlsym._errors import InputError, shown
from pwlsym.approximation.model import Model
from pwlsym.loop.controller import PID
from pwlsym.loop.cost_terms import WEIGHTED
from pwlsym.loop.course import placed
from pwlsym.loop.feedforward import AUTO, formula_text, read_feedforward
from pwlsym.loop.scenario import MAX_SCENARIOS, Scenario
from pwlsym.loop.setup import MAX_DELAYS, TIMES, Setup, why_filter
from pwlsym.plant.choice import named
from pwlsym.plant.inverse import inverse
from pwlsym.plant.obstacles import ZERO_AT_ORIGIN, obstacle
from pwlsym.plant.plant import Plant


def checked_scenarios(scenarios: Any) -> tuple[Scenario, ...]:
    if not (is_sequence(scenarios) and all(isinstance(s, Scenario) for s in scenarios)):
        raise InputError(f"scenarios must be a list of pwlsym.Scenario, not {shown(scenarios)}")
    if not 1 <= len(scenarios) <= MAX_SCENARIOS:
        raise InputError(f"there are {len(scenarios)} scenarios: give 1 to {MAX_SCENARIOS}")
    return tuple(scenarios)


def complete(
    model: Model,
    form: PID,
    scenarios: Sequence[Scenario],
    *,
    horizon: float | None = None,
    alpha: float | None = None,
    derivative: bool = True,
    filtered: bool = False,
    **terms: float,
) -> Setup:
    """`horizon` serves scenarios that have none, `derivative` says whether kd may be other than
    0, `filtered` whether it needs a filter in any case, and `terms` are the further weights."""
    plant, chosen = model.plant, dict[str, Any]()
    scenarios = tuple(placed(plant, scenario) for scenario in checked_scenarios(scenarios))
    draft = Setup(model, form, scenarios, {}, chosen)
    for scenario in scenarios:  # first, since no default makes sense for such a plant
        _check_obstacles(draft, replace(scenario, horizon=scenario.horizon or horizon))
    if form.feedforward:
        form = replace(form, feedforward=complete_feedforward(draft))
    delay = max(variant.delay for variant in draft.plants)

    def choose(name: str, value: float) -> float:
        return chosen.setdefault(name, round_figure(value))

    scales = cache(draft.scales)
    if any(scenario.horizon is None for scenario in scenarios):
        latest = max(max(s.load_time, s.motion.duration) for s in scenarios)
        if horizon is None:
            slowest = scales().response_time + scales().dead_time
            horizon = choose("horizon", latest + 15 * slowest)
        scenarios = tuple(replace(s, horizon=s.horizon or horizon) for s in scenarios)
    if alpha is None:
        # ITAE is in y·t² and ISO in y²·t, so this balance is the same in any units.
        step = max(scenario.travel for scenario in scenarios) or 1.0
        alpha = choose("alpha", max(scenario.end for scenario in scenarios) / (3 * step))
    terms["alpha"] = alpha
    weights = {key: non_negative(key, terms.get(key, t.weight)) for key, t in WEIGHTED.items()}
    if not any(weights.values()):
        raise InputError("every weight of the cost is 0: give one a positive value, as iae = 1")
    if form.filter is None:
        # Sampled motion controllers, such as WPILib's, take the plain difference.
        is_plain = form.sample_time and draft.is_about_motion
        reason = "" if is_plain else why_filter(draft.plants, form, weights["effort"])
        needed = derivative and (filtered or reason)
        filter = choose("filter", delay / 10 or scales().response_time / 50) if needed else 0.0
        form = replace(form, filter=filter)
    if form.tracking_time is None and "tracking_time" in form.choices:
        tracking_time = choose("tracking_time", max(delay, scales().response_time / 10))
        form = replace(form, tracking_time=tracking_time)

    setup = replace(
        draft, form=form, scenarios=scenarios, weights=weights, left_open=frozenset(chosen)
    )
    for scenario in setup.scenarios:
        _check_scenario(setup, scenario)
    if plant.terms and not plant.companion and scenarios[0].initial is not None:
        chosen["start"] = named(plant, setup.on_plant(scenarios[0]).start)
    return setup


def complete_feedforward(setup: Setup) -> str:
    """The form's feedforward as a formula that needs no plant."""
    text, plant = setup.form.feedforward or "0", setup.plant
    if text == AUTO:
        rest = setup.on_plant(setup.scenarios[0]).target
        text = formula_text(inverse(plant, rest, setup.span))
    elif (given := read_feedforward(text, tuple(plant.parameters.items()))).has_parameters:
        text = formula_text(given.formula)
    for scenario in setup.scenarios:
        read_feedforward(text).check_along(scenario.start, scenario.motion)
    return text


def _check_scenario(setup: Setup, scenario: Scenario) -> None:
    plant = setup.plant
    for name, time in (
        ("horizon", scenario.end),
        ("filter", setup.form.filter or 1),
        ("tracking_time", setup.form.tracking_time or 1),
        ("sample_time", (period := setup.form.sampling.period) or 1),
    ):
        if not TIMES[0] <= time <= TIMES[1] and time < math.inf:
            raise InputError(
                f"{name} is {time:g}, outside {TIMES[0]:g} to {TIMES[1]:g}: change the time unit"
            )
    if period > scenario.end:
        raise InputError(
            f"sample_time = {period:g} is longer than the horizon {scenario.end:g}: shorten it, or"
            " lengthen the horizon"
        )
    course = setup.on_plant(scenario)
    _check_jumps(course.before, course.start, "starts")
    _check_jumps(course.after, course.target, "is to rest")
    if scenario.end > MAX_DELAYS * course.before.delay > 0 and not period:
        raise InputError(
            f"the horizon spans more than {MAX_DELAYS:,} delays: shorten it, or leave out a delay"
            " this small"
        )
    if scenario.initial is not None and not setup.can_supply(course.start):
        low, high = setup.form.input_range
        raise InputError(
            f"the limits [{low:g}, {high:g}] cannot hold initial = {scenario.initial:g}, which"
            f" needs {plant.input} = {course.start[-1]:g}: widen the limits or change initial"
        )


def _check_jumps(plant: Plant, point: Floats, role: str) -> None:
    coordinates = plant.projection @ point
    for jump, side in zip(plant.jumps, plant.sides_at(point), strict=True):
        size = jump.size.value(*coordinates[list(jump.axes)])
        if not side and plant.acts_across(jump) and size < 0:
            raise InputError(
                f"the rates on both sides point away from {jump.distance} = 0, where the loop"
                f" {role}, so its motion is not unique. Friction opposes the motion: check the sign"
                f" before sign({jump.distance})."
            )


def _check_obstacles(setup: Setup, scenario: Scenario) -> None:
    (low, high), linears = setup.span, setup.linearise(setup.on_plant(scenario), setup.span)
    obstacles = [obstacle(setup.plant, linear) for linear in linears]
    # A regulator asks for no new level, so a zero at the origin does not keep it from working.
    is_regulator = low == high and ZERO_AT_ORIGIN in obstacles
    if obstacles and all(obstacles) and not is_regulator:
        raise InputError(obstacles[0])
