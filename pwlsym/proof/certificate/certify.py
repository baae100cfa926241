"""Whether the loop is provably stable about its state of rest, and where."""

from collections.abc import Sequence
from functools import partial
from importlib.util import find_spec
from typing import Unpack

import numpy as np

from pwlsym._errors import InputError, shown
from pwlsym.approximation.model import Model
from pwlsym.loop.controller import PID, as_pid
from pwlsym.loop.grid import GridPlan
from pwlsym.loop.settings import Task
from pwlsym.loop.setup import Setup
from pwlsym.plant.plant import Plant
from pwlsym.proof.certificate.claim import Certificate, Lyapunov, beyond_proof
from pwlsym.proof.certificate.exact import Unbounded
from pwlsym.response.respond import checked_pid, setup_for
from pwlsym.response.rest import offset_rest
from pwlsym.robustness.margins import margins_of

MAX_ORDER = 12
"""The solver's time grows with the sixth power of the number of states."""
_MOST_CELLS = 50
"""Where more meet at the state of rest, only the plant's poles are looked at."""


def can_certify() -> bool:
    return find_spec("clarabel") is not None


def certify(model: Model | Plant, pid: PID | Sequence[float], **task: Unpack[Task]) -> Certificate:
    """Look for a Lyapunov function about the state of rest. Needs the extra `certify`.

    "Not proved" does not mean unstable: a stable loop need not have a quadratic Lyapunov function.
    A jump in the domain, such as dry friction, is out of reach. With a moving setpoint or a
    feedforward, the proof is for the loop at the last setpoint and says nothing of the way there.

    Args:
        model: A model or a plant. For a plant, or a model whose domain was left open, the domain
            is chosen for the proof.
        pid: A `PID`, or the gains [kp, ki, kd].
        **task: The scenario, as in `Scenario`: `setpoint` (1) and `initial` (None) in units of y,
            `load` (0) in units of u, `horizon` (None: chosen) and `load_time` (0) in the plant's
            unit of time, and `disturbance` and `parameters` (both empty). The cost's weights
            `itae`, `alpha`, `iae`, `ise` and `effort` are taken too, as in `compile_cost`.
    """
    if not isinstance(model, Model | Plant):
        raise InputError(f"give a pwlsym.Plant or its model, not {shown(model)}")
    pid = as_pid(pid)
    setup = setup_for(model, pid, task)
    return certify_setup(setup, checked_pid(setup, pid.gains))


def certify_setup(setup: Setup, pid: PID) -> Certificate:
    if not can_certify():
        raise InputError("certify needs clarabel: install pwlsym's extra `certify`")
    from pwlsym.proof.certificate.search import Search

    conclude = partial(Certificate, setup=setup, pid=pid)
    if evidence := _instability(setup, pid):
        return conclude("unstable", evidence)
    if obstacle := _obstacle(setup, pid):
        return conclude("not proved", obstacle)
    try:
        search = Search(setup, pid)
    except Unbounded:
        reason = "the loop's state of rest could not be shown to be isolated"
        return conclude("not proved", reason)
    if needed := search.input_beyond_limits():
        return conclude("not proved", needed)
    plan = setup.model.plan
    is_open = isinstance(plan, GridPlan) and not plan.domain
    models = search.chosen() if is_open else search.given()
    whole, parts = (models, []) if is_open else (models[:1], models[1:])
    lyapunov = search.best(whole)
    if lyapunov and not is_open and not _covers_its_zones(lyapunov):
        reason = "no quadratic Lyapunov function was found that serves all zones of the domain"
        return conclude("not proved", reason, local=lyapunov)
    if lyapunov:
        reason = "proved for the model and for the original plant"
        if not lyapunov.covers_plant:
            why = "the bounds on its slopes allow no proof"
            if any(term.expression is None for term in setup.plant.terms):
                why = "it is known only by its values"
            reason = f"proved for the model, but not for the original plant: {why}"
        if setup.is_moving:
            reason += ". This is for the loop at its last setpoint, not for the way there"
        return conclude("certified", reason, lyapunov)
    where = "that serves all cells of the domain"
    if is_open:
        where = "even right around the state of rest"
    reason = f"no quadratic Lyapunov function was found {where}"
    return conclude("not proved", reason, local=search.best(parts))


def _covers_its_zones(proof: Lyapunov) -> bool:
    """Whether the proof covers every zone that the model's domain reaches into."""
    model, (low, high) = proof.setup.model, proof.scope.outputs
    least, most = model.realisation.output_range(model.domain)
    return low <= least and most <= high


def _instability(setup: Setup, pid: PID) -> str:
    is_ideal = pid.has_ideal_derivative and not pid.zones
    if is_ideal and any(1 + plant.direct_rate * pid.kd < 0 for plant in setup.plants):
        factor = setup.plant.realisation.direct_rate_name
        return (
            f"1 + {factor}·kd is negative, so the slightest lag in the derivative makes the loop"
            " diverge"
        )
    for scenario in setup.scenarios if pid.integrates or not pid.zones else ():
        r, sides = scenario.setpoint, {"model": setup.on_model, "plant": setup.on_plant}
        for name, course in ((name, on_side(scenario)) for name, on_side in sides.items()):
            rest = course.target if pid.integrates else offset_rest(course, pid, scenario)
            if rest is None or not setup.can_supply(rest, scenario.without_late_events().load):
                continue
            if 0 in course.after.sides_at(rest):  # friction may hold it, whatever its poles
                continue
            if len(linears := course.after.around(rest, setup.sizes)) > _MOST_CELLS:
                continue
            poles = [margins_of(x, zone.pid).poles for x in linears for zone in pid.over(r, r)]
            if poles and all(len(p) and p[0].real > 1e-7 * np.abs(p).max() for p in poles):
                pole = poles[0][0]
                place = f"a pole at {pole.real:.4g}"
                if pole.imag:
                    place = f"poles at {pole.real:.4g} ± {abs(pole.imag):.4g}j"
                return f"at the setpoint {r:g} the loop on the {name} has {place}"
    return ""


def _obstacle(setup: Setup, pid: PID) -> str:
    models = {setup.on_model(scenario).after for scenario in setup.scenarios}
    if len(models) > 1:
        return (
            "one certificate covers one plant, and these scenarios end with different parameters:"
            " certify each on its own"
        )
    if setup.plant.order > MAX_ORDER:
        return f"certificates cover plants of up to {MAX_ORDER} states"
    return beyond_proof(models.pop(), pid)
