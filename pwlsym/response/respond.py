"""Computes responses: on the model by the compiled walk, on the plant by ODE solvers."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np
import sympy as sp

from pwlsym._errors import InputError
from pwlsym.approximation.faults import first_fault, unusable
from pwlsym.approximation.model import Model
from pwlsym.compiled.cost import CompiledCost, Trace
from pwlsym.compiled.layout import Detail, Status
from pwlsym.compiled.workspace import TracePieces
from pwlsym.loop.controller import FORM, PID, as_pid, check_well_posed
from pwlsym.loop.cost_terms import INTEGRALS, TERMS, Signals
from pwlsym.loop.hardware import check_signs
from pwlsym.loop.scenario import Scenario
from pwlsym.loop.settings import Task, setup_from
from pwlsym.loop.setup import Setup
from pwlsym.plant.plant import Plant
from pwlsym.plant.terms import Term
from pwlsym.response.curve import Curve
from pwlsym.response.response import Response
from pwlsym.response.sticking import stuck_times
from pwlsym.response.trajectory import Trajectory, shifts
from pwlsym.response.validation import PlantRuns

MAX_GAIN = 1e60
_BRIEF = 60_000
"""Calls of the plant in a run that is only a look ahead."""


def trajectory_of(trace: Trace, pid: PID, scenario: Scenario) -> Trajectory:
    totals, pieces, last_states, _ = trace
    status = Status(totals["status"])
    end = scenario.end if status == Status.DONE else max(totals["end"], 1e-12 * scenario.end)
    if not (is_finite := np.isfinite(pieces.errors)).all():
        pieces = pieces.where(is_finite.all(axis=1))
    if not len(pieces.starts):  # it diverged in the jump
        error = np.array([[totals["initial_error"], 0, 0]])
        pieces = TracePieces(np.zeros(1), np.zeros(1), error, np.zeros((1, 1)))
    if not (has_length := np.diff(pieces.starts, append=end) > 0).all():
        pieces = pieces.where(has_length)
    edges, errors = np.append(pieces.starts, end), pieces.errors
    if scenario.moves:
        errors = errors + shifts(edges, scenario, errors.shape[1])
    curves = Curve(edges, errors), Curve(edges, pieces.demands)
    last_input = np.clip(curves[1](end), *pid.input_range) + scenario.without_late_events().load
    last = np.append(last_states, last_input)[None]
    slope = float(totals["initial_slope"]) + scenario.motion.pieces[0].rate
    return Trajectory(*curves, slope, status, last, stuck_times(edges, pieces.stuck))


def model_trajectory(cost: CompiledCost, pid: PID, scenario: Scenario) -> Trajectory:
    return trajectory_of(cost.trace(pid, scenario, Detail.OUTLINE), pid, scenario)


def model_response(cost: CompiledCost, pid: PID, scenario: Scenario) -> Response:
    setup, trace = cost.setup, cost.trace(pid, scenario)
    run, totals = trajectory_of(trace, pid, scenario), trace.totals
    integrals = totals["integrals"]
    follow, extrapolated = partial(model_trajectory, cost, pid), bool(totals["extrapolated"])
    return _response(setup.model, setup, pid, scenario, run, follow, integrals, extrapolated)


def plant_response(setup: Setup, pid: PID, scenario: Scenario) -> Response:
    setup.check_samples()
    solve = PlantRuns(setup, pid).solve
    follow = partial(solve, calls=_BRIEF, is_rough=True)
    # At a jump the solver may crawl for ever, so a brief run looks for one first.
    may_jump = any(_may_jump(term) for plant in setup.plants for term in plant.terms)
    run = follow(scenario) if may_jump else solve(scenario)
    if may_jump:
        _refuse_jumps(setup.on_model(scenario).after, run)
        run = solve(scenario) if run.status == Status.OVERRUN else run
    limits = pid.input_range
    bends = [run.demand.crossings(limit) for limit in limits if math.isfinite(limit)]
    tracking = run.tracking_error(scenario)
    time, weights = tracking.quadrature(tracking.crossings(0.0), *bends)
    error, before = tracking(time), np.clip(setup.on_plant(scenario).start[-1], *limits)
    overshoot = np.maximum(np.sign(scenario.step) * error, 0)
    signals = Signals(time, error, overshoot, np.clip(run.demand(time), *limits) - before)
    integrals = [weights @ term.integrand(signals) for term in TERMS]
    return _response(setup.plant, setup, pid, scenario, run, follow, integrals, False)


def _may_jump(term: Term) -> bool:
    expression = term.continuous.expression
    return term.knots is None and (expression is None or expression.has(sp.sign))


def _refuse_jumps(model: Model, run: Trajectory) -> None:
    """The domain has none, so only a response that leaves it needs looking at."""
    coordinates = run.points @ model.plant.projection.T
    lows, highs = coordinates.min(axis=0), coordinates.max(axis=0)
    (first, last), spare = np.transpose(model.domain), 1e-6 * (highs - lows)
    if run.status != Status.DIVERGED and ((lows < first) | (highs > last)).any():
        reached = list(zip(lows - spare, highs + spare, strict=True))
        found = first_fault(list(filter(_may_jump, model.plant.terms)), reached)
        if found and found[1].cause == "discontinuous":
            raise unusable(model.plant, *found, reached=True)


def _response(
    system: Model | Plant,
    setup: Setup,
    pid: PID,
    scenario: Scenario,
    run: Trajectory,
    follow: Callable[[Scenario], Trajectory],
    integrals: Sequence[float],
    extrapolated: bool,
) -> Response:
    plant, _, at_start, *_ = setup.on_plant(scenario)
    slopes = np.abs(np.nan_to_num(plant.local(at_start)[1]))
    # That of the rates at rest, in which terms cancel.
    is_rounding = abs(run.initial_slope) < 1e-13 * slopes[-1, :-1] @ slopes[:-1] @ np.abs(at_start)
    jumps = plant.feedthrough or (plant.direct_rate and pid.has_ideal_derivative)
    done = run.status == Status.DONE
    return Response(
        system=system,
        pid=pid,
        scenario=scenario,
        status=run.status.name.lower(),
        initial_jump=float(run.error(0.0) + scenario.step) if jumps else 0.0,
        initial_slope=0.0 if is_rounding else float(run.initial_slope),
        extrapolated=extrapolated or _leaves_table(setup.plant, run.error, scenario.setpoint),
        setup=setup,
        run=run,
        _follow=follow,
        integrals={
            name: float(x) if done else math.inf
            for name, x in zip(INTEGRALS, integrals, strict=True)
        },
    )


def _leaves_table(plant: Plant, error: Curve, setpoint: float) -> bool:
    for order, knots in enumerate(plant.terms[0].knots or () if plant.terms else ()):
        state = error.polynomial(error.samples, order) + (setpoint if order == 0 else 0)
        margin = 1e-6 * (knots[-1] - knots[0])
        if state.min() < knots[0] - margin or state.max() > knots[-1] + margin:
            return True
    return False


def checked_pid(setup: Setup, gains: Sequence[float]) -> PID:
    pid = setup.pid(gains)
    if pid.sizes.max() > MAX_GAIN:
        raise InputError(f"a gain is above the limit of {MAX_GAIN:g}: rescale the units")
    check_signs(pid)
    if pid.sample_time:  # u never enters its own equation then
        return pid
    if pid.differentiates:
        setup.check_derivative()
    for plant, (kp, _, kd) in itertools.product(setup.plants, (x.pid.gains for x in pid.in_zones)):
        check_well_posed(plant.direct_rate, kd, pid.filter)
        if pid.zones and not pid.filter and 1 + plant.direct_rate * kd < 0:
            raise InputError("1 + b·kd is negative in a zone, so y has no one way to go: change kd")
        if 1 + plant.feedthrough * (kp + kd * pid.constants["filter_rate"]) <= 1e-14:
            raise InputError(
                "the input acts on the output at once, with a factor d, and 1 + d·(kp + kd/filter)"
                " is not positive: the slightest lag makes that loop diverge. Lower the gains."
            )
    return pid


def setup_for(system: Model | Plant, pid: PID, task: Task) -> Setup:
    if "scenarios" in task:
        raise InputError("a response belongs to one scenario: give its setpoint, initial and load")
    settings: Any = {name: getattr(pid, name) for name in FORM} | task
    return setup_from(system, settings, derivative=pid.differentiates)


def step_response(
    system: Model | Plant, pid: PID | Sequence[float], **task: Unpack[Task]
) -> Response:
    """The closed loop's response. What is left out is chosen from the plant.

    Args:
        system: A model, on which it is exact to about 1e-11, or a plant, solved to about 1e-7.
        pid: A PID, or the gains [kp, ki, kd].
        setpoint, horizon, initial, load, load_time, disturbance, parameters, profile,
            setpoint_rate, setpoint_acceleration: As in `Scenario`.
        itae, alpha, iae, ise, effort: The weights of the cost, as in `compile_cost`.
    """
    pid = as_pid(pid)
    setup = setup_for(system, pid, task)
    pid, scenario = checked_pid(setup, pid.gains), setup.scenarios[0]
    if isinstance(system, Plant):
        return plant_response(setup, pid, scenario)
    return model_response(CompiledCost(setup), pid, scenario)
