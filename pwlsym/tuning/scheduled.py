"""Tunes a schedule: each zone alone at first, and then all together on the problem's own cost."""

import contextlib
import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from pwlsym._checks import Floats
from pwlsym._errors import NoSolutionError
from pwlsym.compiled.cost import CompiledCost
from pwlsym.loop.box import Box, search_box
from pwlsym.loop.controller import Zone
from pwlsym.loop.schedule import zone_title
from pwlsym.loop.setup import Setup
from pwlsym.loop.zoning import across, within
from pwlsym.robustness.simulation import simulate
from pwlsym.tuning.demands import Overshoot, SettlingTime
from pwlsym.tuning.result import TuneResult, Zoning
from pwlsym.tuning.rounds import Quest, best_gains, searched

_LEEWAY = 3
"""The factor by which the whole may move a zone's gains. A step only passes through most zones,
and would otherwise leave them with gains that nobody could hold a level with."""
_WORTHWHILE = 0.1
_MOST_NOTES = 3
"""On gains at their bounds. Further zones would only repeat them."""


def tune_schedule(
    setup: Setup, edges: tuple[float, ...], ranges: dict[str, Any], quest: Quest
) -> TuneResult:
    """`setup` and `quest` are those of the single PID."""
    setup = setup.anchored()
    whole, single, found = replace(setup, form=replace(setup.form, zones=edges)), None, []
    with contextlib.suppress(NoSolutionError):
        single = searched(setup, quest)
        whole = replace(single.simulation.setup, form=replace(single.pid, zones=edges))
    zones, own = whole.form.over(*quest.span), []
    plain = replace(setup, form=replace(setup.form, tracking_time=whole.form.tracking_time))
    try:
        own = [_own_best(plain, zone, ranges, quest) for zone in zones]
        found.append(_polished(whole, own, quest))
    except NoSolutionError:
        if single is None:
            raise
    if single and not (found and found[0].cost < single.cost):
        alike = [(np.array(single.pid.gains), quest.box)] * (len(edges) + 1)
        try:
            found.append(_polished(whole, alike, quest))
        except NoSolutionError:  # the single PID need only be stable at the setpoints
            if not found:
                raise
    best = min(found, key=lambda result: result.cost)

    steps, tuned = across(setup, quest.span), best.simulation.setup
    large = replace(tuned, scenarios=steps)
    checked = simulate(CompiledCost(large), best.pid.gains, quest.span) if steps else None
    pairs = zip(best.pid.zones_within(*quest.span), own, strict=False)
    notes = (
        f"for {setup.plant.output} {zone_title(zone.low, zone.high)}, {text}"
        for zone, (_, box) in pairs
        for text in box.bound_warnings(zone.pid.gains)
    )
    best = best.with_notes(*itertools.islice(notes, _MOST_NOTES))
    return replace(best, single=single, across=checked, zoning=_verdict(best, single))


def _own_best(setup: Setup, zone: Zone, ranges: dict[str, Any], quest: Quest) -> tuple[Floats, Box]:
    """For a small step in the zone, and the problem's load in proportion."""
    largest = max(setup.scenarios, key=lambda scenario: abs(scenario.step))
    step = within(largest, zone.low, zone.high)
    share = abs(step.step) / (abs(largest.step) or quest.span[1] - quest.span[0])
    loaded = max(setup.scenarios, key=lambda scenario: abs(scenario.load))
    step = replace(step, load=share * loaded.load, load_time=loaded.load_time)
    squares = {key: setup.weights[key] / share for key in ("alpha", "ise", "effort")}
    own = replace(setup, scenarios=(step,), weights=setup.weights | squares)
    limits = {k: x for k, x in quest.limits.items() if k not in (Overshoot.key, SettlingTime.key)}
    swarm = quest.swarm._replace(size=min(quest.swarm.size, 20), iterations=8, starts=1, scouts=0)
    box = search_box(own, ranges, quest.widening)
    return best_gains(own, quest._replace(box=box, limits=limits, span=zone[:2], swarm=swarm)), box


def _polished(whole: Setup, starts: list[tuple[Floats, Box]], quest: Quest) -> TuneResult:
    gains = np.transpose([own for own, _ in starts]).ravel()
    low, high = (
        np.transpose(ends).ravel()
        for ends in zip(*((b.low, b.high) for _, b in starts), strict=True)
    )
    near = np.clip(np.sort([gains / _LEEWAY, gains * _LEEWAY], axis=0), low, high)
    box = Box(near[0], near[1], {}, quest.box.sign)
    return searched(whole, quest._replace(box=box), gains[box.free])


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
