"""Searches again until the original plant bears out what the model promised."""

import contextlib
import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pwlsym._checks import Floats, Interval, round_figure
from pwlsym._errors import NoSolutionError
from pwlsym.compiled.cost import CompiledCost
from pwlsym.loop.box import Box
from pwlsym.loop.controller import GAINS
from pwlsym.loop.setup import Setup
from pwlsym.loop.zoning import within
from pwlsym.response.stability import Gains
from pwlsym.robustness.accuracy import finer_at_rest, finer_setup
from pwlsym.robustness.constraint import Robustness, Speed, usual_frequencies
from pwlsym.robustness.family import over_range
from pwlsym.robustness.simulation import simulate
from pwlsym.tuning.demands import (
    Constraint,
    InZones,
    NoiseGain,
    Overshoot,
    RobustZones,
    SettlingTime,
    StepDemand,
)
from pwlsym.tuning.objective import Objective
from pwlsym.tuning.progress import Progress
from pwlsym.tuning.result import TuneResult
from pwlsym.tuning.search import Swarm, confirmed_ms, polish, search, snap_to_bounds

_TIGHTENINGS = 3
_TRACKING_FACTORS = (1, 3, 0.3, 10, 30, 100, 1000, math.inf)
"""Multiples of the usual tracking time, in the order of preference."""
_NO_BETTER = 0.005
"""Costs within this share of each other count as equal."""


class Quest(NamedTuple):
    """What to search for, and how."""

    box: Box
    limits: dict[str, float]
    span: Interval
    swarm: Swarm
    seed: int
    progress: Progress
    widening: float = 1.0
    """The factor on the ranges that are chosen from the plant."""


def searched(setup: Setup, quest: Quest, start: Floats | None = None) -> TuneResult:
    """Each finer model, or wider margin for the plant, takes up the search where it was left."""
    box, limits, span, swarm, seed, progress, _ = quest
    costs: list[float] = []
    if start is None and "tracking_time" in setup.left_open:
        setup, start = _choose_tracking_time(setup, quest, costs)
    elif start is None and _stride(setup) > 1:
        with contextlib.suppress(NoSolutionError):
            start = best_gains(setup, quest, costs)[box.free]
    margins: dict[str, float] = {}
    results: list[TuneResult] = []
    for rounds in itertools.count():
        cost = CompiledCost(setup)
        constraints, robustness, demands = _constraints(cost, limits, span)
        for demand in demands:
            demand.margin = margins.get(demand.key, demand.margin)
        objective = Objective(cost, box, constraints, progress, costs, span=span)
        if start is not None:
            objective(start)
            # On a very fine grid a descent takes long, and has little left to gain.
            if len(start) and (rounds <= 2 or math.isinf(objective.best_cost)):
                polish(objective, start)
        if math.isinf(objective.best_cost):
            search(objective, swarm, seed)
        ms = confirmed_ms(objective, robustness) if robustness else None
        if math.isinf(objective.best_cost):
            if results:
                break
            if finer := finer_at_rest(setup, span):
                setup, start = finer, None
                continue
            raise _no_solution(objective)
        snap_to_bounds(objective)
        gains = objective.gains(objective.best)
        simulation = simulate(cost, gains, span)
        if finer := finer_setup(simulation):
            # A model that was far off may have led the search into the wrong valley.
            setup, start = finer, objective.best if rounds or simulation.gap() < 0.5 else None
            continue
        history = np.maximum(np.minimum.accumulate(costs), objective.best_cost)
        history[-1] = objective.best_cost
        unmet = {demand: text for demand in demands if (text := demand.complaint(simulation))}
        notes = (*([] if setup.form.zones else box.bound_warnings(gains)), *unmet.values())
        results.append(
            TuneResult(
                simulation.pid, objective.best_cost, simulation, history, ms, setup.chosen, notes
            )
        )
        if not unmet or len(results) > _TIGHTENINGS:
            break
        start = objective.best
        margins |= {demand.key: demand.wider_margin(simulation) for demand in unmet}
    return results[-1]


def _choose_tracking_time(
    setup: Setup, quest: Quest, costs: list[float]
) -> tuple[Setup, Floats | None]:
    """The setup with the tracking time of least cost, and free gains to go on from.

    Tracking a clipped derivative kick ruins gains that are good without it. So where there can be
    a kick, the swarm also flies with no anti-windup.
    """

    def with_time(time: float) -> Setup:
        form = replace(setup.form, tracking_time=time)
        return replace(setup, form=form, chosen=setup.chosen | {"tracking_time": time})

    usual, box, found = setup.form.tracking_time, quest.box, []
    assert usual
    can_kick = setup.form.d_weight and (box.low[2] or box.high[2]) and (box.low[1] or box.high[1])
    for time in (usual, math.inf) if can_kick else (usual,):
        with contextlib.suppress(NoSolutionError):
            found.append(best_gains(with_time(time), quest, costs)[box.free])
    options = []
    for factor in _TRACKING_FACTORS:
        own = with_time(round_figure(factor * usual))
        objective = _objective(own, quest, costs)
        options += [(objective(gains), own, gains) for gains in found]
    if not options:
        return setup, None
    least = min(score for score, _, _ in options)
    return next((own, gains) for score, own, gains in options if score <= least + _NO_BETTER)


def _objective(setup: Setup, quest: Quest, costs: list[float]) -> Objective:
    cost = CompiledCost(setup, _stride(setup))
    constraints = _constraints(cost, quest.limits, quest.span)[0]
    return Objective(cost, quest.box, constraints, quest.progress, costs)


def best_gains(setup: Setup, quest: Quest, costs: list[float] | None = None) -> Floats:
    """From one search on the model as it is, with no check on the plant."""
    objective = _objective(setup, quest, [] if costs is None else costs)
    search(objective, quest.swarm, quest.seed)
    if math.isinf(objective.best_cost):
        raise _no_solution(objective)
    return np.array(objective.gains(objective.best))


def _stride(setup: Setup) -> int:
    """With a period that is far shorter than it need be, the swarm flies on a longer one."""
    if not (period := setup.form.sample_time):
        return 1
    longer = min(min(s.end for s in setup.scenarios) / 1000, 0.05 / setup.scales().bandwidth)
    return int(longer / period) if longer > 3 * period else 1


def _constraints(
    cost: CompiledCost, limits: dict[str, float], span: Interval
) -> tuple[list[Constraint], Robustness | RobustZones | None, list[StepDemand]]:
    """All of them with the cheapest first, and those among them that need confirming."""
    setup, zones = cost.setup, cost.setup.form.over(*span)
    plain, found = [setup], list[Constraint]()
    if setup.form.zones:
        first = setup.scenarios[0]
        plain = [replace(setup, form=x.pid, scenarios=(within(first, *x[:2]),)) for x in zones]
    for kind in (NoiseGain, Speed):
        if kind.key in limits:
            parts: list[Constraint] = [kind(own, limits[kind.key]) for own in plain]
            found.append(InZones(parts) if setup.form.zones else parts[0])
    robustness: Robustness | RobustZones | None = None
    if limit := limits.get(Robustness.key):
        each = [
            Robustness(own, limit, over_range(setup, x[:2]), usual_frequencies(setup, x[:2]))
            for own, x in zip(plain, zones, strict=True)
        ]
        found.append(robustness := RobustZones(each) if setup.form.zones else each[0])
    demands: list[StepDemand] = [
        kind(cost, limits[kind.key]) for kind in (Overshoot, SettlingTime) if kind.key in limits
    ]
    return [*found, *demands], robustness, demands


def listed(gains: Gains) -> str:
    texts = ("/".join(f"{x:.4g}" for x in np.atleast_1d(gain)) for gain in gains)
    return ", ".join(f"{name} = {text}" for name, text in zip(GAINS, texts, strict=True))


def _no_solution(objective: Objective) -> NoSolutionError:
    unmet, gains = objective.unmet, objective.nearest[1]
    is_ms = unmet is not None and unmet.key == Robustness.key
    if unmet and ((best := unmet.figure(gains)) < math.inf or not is_ms):
        others = " together with the other constraints" * (len(objective.constraints) > 1)
        error = NoSolutionError(
            f"no gains in the search box meet {unmet.key} = {unmet.limit:g}{others}. The best"
            f"{' Ms' * is_ms} reached is {best:.5g}, at {listed(gains)}. Ease the limit, or widen"
            " the box."
        )
        error.best_ms, error.shortfall = best if is_ms else None, objective.nearest[0]
        return error
    where = "somewhere in the operating range, so Ms is infinite" if is_ms else "at the setpoint"
    advice = "Widen the search box, or free a fixed gain."
    if objective.box.sign < 0 <= objective.box.low.min():
        advice = "The plant is reverse-acting, so search among negative gains."
    return NoSolutionError(
        f"no stable gains found: all that were tried diverge or are unstable {where}. {advice}"
    )
