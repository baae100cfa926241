"""Searches again until the original plant bears out what the model promised."""

import contextlib
import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pwlsym._checks import Floats, Interval, round_figure
from pwlsym._errors import NoSolutionError
from pwlsym.loop.box import Box
from pwlsym.loop.controller import GAINS
from pwlsym.loop.gains import Schedule, with_schedule
from pwlsym.loop.setup import Setup
from pwlsym.robustness.accuracy import finer_at_rest, finer_setup
from pwlsym.robustness.constraint import Robustness
from pwlsym.robustness.simulation import simulate
from pwlsym.tuning.constraints import Reserve, StepConstraint, all_constraints, measure
from pwlsym.tuning.objective import Objective
from pwlsym.tuning.on_plant import polish_on_plant
from pwlsym.tuning.result import TuneResult
from pwlsym.tuning.search import Swarm, confirm, polish, run_swarm, snap_to_bounds
from pwlsym.tuning.settings import SearchSettings
from pwlsym.tuning.specifications import compare
from pwlsym.tuning.work import CountedCost, Work

SEARCH_WORK = 3e7
"""The work that one search may take beyond its swarm, with all its rounds, for each scenario."""
_TIGHTENINGS = 3
_TRACKING_FACTORS = (1, 3, 0.3, 10, 30, 100, 1000, math.inf)
"""Multiples of the usual tracking time, in the order of preference."""
_NO_BETTER = 0.005
"""Costs within this share of each other count as equal."""


class SearchSpec(NamedTuple):
    """What to search for, and how."""

    box: Box
    settings: SearchSettings
    span: Interval
    swarm: Swarm
    work: Work
    widening: float = 1.0
    """The factor on the ranges that are chosen from the plant."""


def search_and_validate(setup: Setup, spec: SearchSpec, start: Floats | None = None) -> TuneResult:
    """Each finer model, or wider reserve for the plant, takes up the search where it was left."""
    with spec.work.limit("the least cost", SEARCH_WORK * len(setup.scenarios)):
        return _search_in_rounds(setup, spec, start)


def _search_in_rounds(setup: Setup, spec: SearchSpec, start: Floats | None) -> TuneResult:
    box, settings, span, swarm, work, _ = spec
    costs: list[float] = []
    if start is None and "tracking_time" in setup.left_open:
        setup, start = _choose_tracking_time(setup, spec, costs)
    elif start is None and _stride(setup) > 1:
        with contextlib.suppress(NoSolutionError):
            start = best_gains(setup, spec, costs)[box.free]
    reserves: dict[str, Reserve] = {}
    results: list[TuneResult] = []
    for rounds in itertools.count():
        cost = CountedCost(setup, work)
        constraints = all_constraints(cost, settings, span)
        on_steps = [bound for bound in constraints if isinstance(bound, StepConstraint)]
        for bound in on_steps:
            bound.reserve = reserves.get(bound.key, bound.reserve)
        objective = Objective(cost, box, constraints, costs, span=span)
        if start is not None:
            objective(start)
            # On a very fine grid a descent takes long, and has little left to gain.
            if len(start) and (rounds <= 2 or math.isinf(objective.best_cost)):
                polish(objective, start)
        if math.isinf(objective.best_cost):
            run_swarm(objective, swarm)
        ms = confirm(objective).get(Robustness.key)
        if math.isinf(objective.best_cost):
            if results:
                break
            if finer := finer_at_rest(setup, span):
                setup, start = finer, None
                continue
            raise _no_solution(objective)
        snap_to_bounds(objective)
        schedule = objective.gains(objective.best)
        simulation = simulate(cost, with_schedule(setup.form, schedule).gains, span)
        work.count_validation(simulation)
        if (finer := finer_setup(simulation)) and not work.is_spent():
            # A model that was far off may have led the search into the wrong valley.
            setup, start = finer, objective.best if rounds or simulation.gap() < 0.5 else None
            continue
        if polish_on_plant(objective):
            schedule, ms = objective.gains(objective.best), confirm(objective).get(Robustness.key)
            simulation = simulate(cost, with_schedule(setup.form, schedule).gains, span)
        history = np.maximum(np.minimum.accumulate(costs), objective.best_cost)
        history[-1] = objective.best_cost
        unmet = {bound: text for bound in on_steps if (text := bound.violation(simulation))}
        notes = (*box.bound_warnings(schedule), *unmet.values())
        found = simulation.pid, objective.best_cost, simulation, history, ms, setup.chosen, notes
        results.append(TuneResult(*found, specifications=measure(constraints, simulation)))
        if not unmet or len(results) > _TIGHTENINGS or work.is_spent():
            break
        start = objective.best
        reserves |= {bound.key: bound.wider_reserve(simulation) for bound in unmet}
    return results[-1]


def _choose_tracking_time(
    setup: Setup, spec: SearchSpec, costs: list[float]
) -> tuple[Setup, Floats | None]:
    """The setup with the tracking time of least cost, and free gains to go on from.

    Tracking a clipped derivative kick ruins gains that are good without it. So where there can be
    a kick, the swarm also flies with no anti-windup.
    """

    def with_time(time: float) -> Setup:
        form = replace(setup.form, tracking_time=time)
        return replace(setup, form=form, chosen=setup.chosen | {"tracking_time": time})

    usual, box, found = setup.form.tracking_time, spec.box, []
    assert usual
    can_kick = setup.form.d_weight and (box.low[2] or box.high[2]) and (box.low[1] or box.high[1])
    for time in (usual, math.inf) if can_kick else (usual,):
        with contextlib.suppress(NoSolutionError):
            found.append(best_gains(with_time(time), spec, costs)[box.free])
    options = []
    for factor in _TRACKING_FACTORS:
        trial = with_time(round_figure(factor * usual))
        objective = _objective(trial, spec, costs)
        options += [(objective(gains), trial, gains) for gains in found]
    if not options:
        return setup, None
    least = min(score for score, _, _ in options)
    return next((trial, gains) for score, trial, gains in options if score <= least + _NO_BETTER)


def _objective(setup: Setup, spec: SearchSpec, costs: list[float]) -> Objective:
    cost = CountedCost(setup, spec.work, _stride(setup))
    constraints = all_constraints(cost, spec.settings, spec.span)
    return Objective(cost, spec.box, constraints, costs)


def best_gains(setup: Setup, spec: SearchSpec, costs: list[float] | None = None) -> Floats:
    """kp, ki and kd from one search on the model as it is, with no check on the plant."""
    objective = _objective(setup, spec, [] if costs is None else costs)
    with spec.work.limit("starting gains", SEARCH_WORK * len(setup.scenarios) / 4):
        run_swarm(objective, spec.swarm)
    if math.isinf(objective.best_cost):
        raise _no_solution(objective)
    return np.array(objective.gains(objective.best)[0][:3])


def _stride(setup: Setup) -> int:
    """With a period that is far shorter than it need be, the swarm flies on a longer one."""
    count = setup.form.sampling.samples
    if (samples := count(min(s.end for s in setup.scenarios) / 1000)) > 3:
        samples = min(samples, count(0.05 / setup.scales().bandwidth))
    return int(samples) if samples > 3 else 1


def list_gains(schedule: Schedule) -> str:
    texts = ("/".join(f"{getattr(gains, name):.4g}" for gains in schedule) for name in GAINS)
    return ", ".join(f"{name} = {text}" for name, text in zip(GAINS, texts, strict=True))


def _no_solution(objective: Objective) -> NoSolutionError:
    unmet, gains = objective.unmet, objective.nearest[1]
    is_ms = unmet is not None and unmet.key == Robustness.key
    if unmet and ((best := unmet.figure(gains)) < math.inf or not is_ms):
        keys = [f"{x.key} = {x.limit:g}" for x in objective.constraints if x is not unmet]
        others = f" together with {' and '.join(keys)}" if keys else ""
        error = NoSolutionError(
            f"no gains in the search box meet {unmet.key} = {unmet.limit:g}{others}. The best"
            f"{' Ms' if is_ms else ''} reached is {best:.5g}, at {list_gains(gains)}. Ease the"
            " limit, or widen the box."
        )
        error.best_ms, error.shortfall = best if is_ms else None, objective.nearest[0]
        error.specifications = tuple(
            compare(x.key, x.limit, x.figure(gains)) for x in objective.constraints
        )
        return error
    where = "somewhere in the operating range, so Ms is infinite" if is_ms else "at the setpoint"
    advice = "Widen the search box, or free a fixed gain."
    if objective.box.sign < 0 <= objective.box.low.min():
        advice = "The plant is reverse-acting, so search among negative gains."
    return NoSolutionError(
        f"no stable gains found: all that were tried diverge or are unstable {where}. {advice}"
    )
