"""Tunes a schedule: each zone alone at first, and then all together on the problem's cost."""

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from pwlsym._checks import Floats
from pwlsym._errors import NoSolutionError
from pwlsym.compiled.cost import CompiledCost
from pwlsym.loop.box import Box, ScheduleBox, search_box
from pwlsym.loop.controller import Zone
from pwlsym.loop.schedule import zone_title
from pwlsym.loop.setup import Setup
from pwlsym.loop.zoning import across, within
from pwlsym.robustness.simulation import simulate
from pwlsym.tuning.constraints import STEP_CONSTRAINTS
from pwlsym.tuning.result import TuneResult, Zoning
from pwlsym.tuning.rounds import SearchSpec, best_gains, search_and_validate

_LEEWAY = 3
"""The factor by which the whole may move a zone's gains. A step only passes through most zones,
and would otherwise leave them with gains that nobody could hold a level with."""
_WORTHWHILE = 0.1


def tune_schedule(setup: Setup, spec: SearchSpec, edges: tuple[float, ...]) -> TuneResult:
    """`setup` and `spec` are those of the single PID."""
    setup = setup.anchored()
    whole, single, found = replace(setup, form=replace(setup.form, zones=edges)), None, []
    with contextlib.suppress(NoSolutionError):
        single = search_and_validate(setup, spec)
        whole = replace(single.simulation.setup, form=replace(single.pid, zones=edges))
    plain = replace(setup, form=replace(setup.form, tracking_time=whole.form.tracking_time))
    names = [f"{setup.plant.output} {zone_title(x.low, x.high)}" for x in whole.form.in_zones]
    boxes: dict[str, Box] = {}
    try:
        alone = [_best_alone(plain, zone, spec) for zone in whole.form.over(*spec.span)]
        boxes = {name: box for name, (_, box) in zip(names, alone, strict=False)}
        found.append(_polish_together(whole, alone, spec, boxes))
    except NoSolutionError:
        if single is None:
            raise
    if single and not (found and found[0].cost < single.cost):
        alike = [(np.array(single.pid.gains), spec.box)] * len(names)
        try:
            found.append(_polish_together(whole, alike, spec, boxes))
        except NoSolutionError:  # the single PID need only be stable at the setpoints
            if not found:
                raise
    best = min(found, key=lambda result: result.cost)

    steps = across(setup, spec.span)
    large = replace(best.simulation.setup, scenarios=steps)
    checked = simulate(CompiledCost(large), best.pid.gains, spec.span) if steps else None
    return replace(best, single=single, across=checked, zoning=_verdict(best, single))


def _best_alone(setup: Setup, zone: Zone, spec: SearchSpec) -> tuple[Floats, Box]:
    """The gains and their box for a small step in the zone, with the load in proportion."""
    largest = max(setup.scenarios, key=lambda scenario: scenario.travel)
    step = within(largest, zone.low, zone.high)
    share = abs(step.step) / (largest.travel or spec.span[1] - spec.span[0])
    loaded = max(setup.scenarios, key=lambda scenario: abs(scenario.load))
    step = replace(step, load=share * loaded.load, load_time=loaded.load_time)
    squares = {key: setup.weights[key] / share for key in ("alpha", "ise", "effort")}
    small = replace(setup, scenarios=(step,), weights=setup.weights | squares)
    unbounded: dict[str, Any] = {kind.key: None for kind in STEP_CONSTRAINTS}
    settings = replace(spec.settings, **unbounded)
    swarm = spec.swarm._replace(size=min(spec.swarm.size, 20), iterations=8, starts=1, scouts=0)
    box = search_box(small, settings.ranges, spec.widening)
    spec = spec._replace(box=box, settings=settings, span=zone[:2], swarm=swarm)
    return best_gains(small, spec), box


def _polish_together(
    whole: Setup, starts: list[tuple[Floats, Box]], spec: SearchSpec, boxes: dict[str, Box]
) -> TuneResult:
    """Warnings about gains at their bounds refer to `boxes`."""
    gains, low, high = np.stack([(x, box.low, box.high) for x, box in starts], -1).reshape(3, -1)
    near = np.clip(np.sort([gains / _LEEWAY, gains * _LEEWAY], axis=0), low, high)
    box = ScheduleBox(near[0], near[1], {}, spec.box.sign, boxes)
    return search_and_validate(whole, spec._replace(box=box), gains[box.free])


def _verdict(best: TuneResult, single: TuneResult | None) -> Zoning:
    if single is None or math.isinf(single.cost):
        return Zoning(True, "no single PID was found that meets the demands")
    if not all(margins.stable for margins in single.simulation.margins):
        return Zoning(True, "the best single PID is unstable in a part of the operating range")
    if best.cost > 1.01 * single.cost:
        return Zoning(False, "a schedule is not worth having: it costs more than the single PID")
    saved = max(1 - best.cost / single.cost, 0) if single.cost else 0.0
    if saved < _WORTHWHILE:
        text = f"a schedule is not worth having: it cuts the single PID's cost by only {saved:.0%}"
        return Zoning(False, text)
    return Zoning(True, f"the schedule cuts the single PID's cost by {min(saved, 0.99):.0%}")
