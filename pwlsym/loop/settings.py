"""The keywords by which Python callers describe a loop."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypedDict

from pwlsym._checks import Interval
from pwlsym._errors import InputError, refuse_unknown, shown
from pwlsym.approximation.model import Model, plant_of
from pwlsym.loop.completion import checked_scenarios, complete
from pwlsym.loop.controller import FORM, PID
from pwlsym.loop.cost_terms import WEIGHTED
from pwlsym.loop.grid import approximate
from pwlsym.loop.hardware import device_defaults
from pwlsym.loop.scenario import MOTION, Scenario
from pwlsym.loop.setup import Setup
from pwlsym.plant.plant import Plant


class Task(TypedDict, total=False):
    """The keywords that describe one scenario and its cost."""

    setpoint: float
    horizon: float | None
    initial: float | None
    load: float
    load_time: float
    disturbance: Mapping[str, float]
    parameters: Mapping[str, float]
    profile: Sequence[Sequence[float]] | None
    setpoint_rate: float | None
    setpoint_acceleration: float | None
    itae: float
    alpha: float | None
    iae: float
    ise: float
    effort: float


class LoopSettings(Task, total=False):
    """A `Task`, or several scenarios, and the controller's form."""

    scenarios: Sequence[Scenario]
    filter: float | None
    p_weight: float
    d_weight: float
    limits: Interval | None
    tracking_time: float | None
    sample_time: float | None
    device: str | None
    zones: Any
    anti_windup: str | None
    feedforward: str | None


def setup_from(
    system: Model | Plant,
    settings: LoopSettings,
    *,
    derivative: bool = True,
    filtered: bool = False,
) -> Setup:
    """A plant is approximated, on a grid that may be refined later. See `complete`."""
    if not isinstance(system, Model | Plant):
        raise InputError(f"give a pwlsym.Plant or its model, not {shown(system)}")
    refuse_unknown("argument", settings, [*LoopSettings.__annotations__, *WEIGHTED])
    given: dict[str, Any] = dict(settings)

    def picked(*names: str) -> dict[str, Any]:
        return {name: given[name] for name in names if name in given}

    single = picked("setpoint", "initial", "load", "load_time", "disturbance", "parameters")
    single |= picked(*MOTION)
    scenarios = given.get("scenarios")
    if scenarios is None:
        scenarios = [Scenario(**single)]
    elif single:
        raise InputError(f"with scenarios, give {next(iter(single))} inside each Scenario")
    form = PID(0, **picked(*FORM))
    chosen = device_defaults(form, plant_of(system))
    form, model = replace(form, **chosen), system
    if isinstance(model, Plant):
        model = approximate(model, scenarios=checked_scenarios(scenarios), limits=form.input_range)
        chosen |= {"domain": model.domain, "segments": model.segments}
    terms = picked("horizon", *WEIGHTED) | {"derivative": derivative, "filtered": filtered}
    setup = complete(model, form, scenarios, **terms)
    return replace(setup, chosen=chosen | setup.chosen, refines=model is not system)
