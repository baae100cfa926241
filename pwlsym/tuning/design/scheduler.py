"""Designs with zones: each zone gets its own best gains, and the whole is judged as one."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pwlsym._checks import Interval, round_figure
from pwlsym._errors import NoSolutionError
from pwlsym.loop.controller import PID, Zone
from pwlsym.loop.gains import schedule_of, with_schedule
from pwlsym.loop.setup import Setup
from pwlsym.loop.trials import Trials, trials
from pwlsym.loop.zoning import across, within
from pwlsym.robustness.family import ZoneCells, zone_by_zone
from pwlsym.tuning.constraints import Constraint
from pwlsym.tuning.design.designer import Designer
from pwlsym.tuning.design.feedback import USUAL_MS, DesignSpec, Form, Found
from pwlsym.tuning.design.recommendation import CLEARLY_BETTER, recommend
from pwlsym.tuning.design.result import Design, DesignResult, ZoneFigures
from pwlsym.tuning.result import Zoning
from pwlsym.tuning.settings import SearchSettings
from pwlsym.tuning.work import CountedCost

_EASINGS = 0.9 ** np.arange(1, 30)
"""Factors on every zone's ki."""


def _zone_setup(setup: Setup, span: Interval) -> Setup:
    """The plain loop, with a small step to the middle of a zone."""
    scenario = within(setup.scenarios[0], *span)
    return replace(setup, form=replace(setup.form.at(0), kp=0), scenarios=(scenario,))


def whole_trials(setup: Setup, zones: Sequence[Zone]) -> Trials:
    """The usual trials with large steps added, and a load in each zone unless one is given."""
    usual = trials(setup)
    loads = [load for zone in zones for load in trials(_zone_setup(setup, zone[:2])).loads]
    loads = [replace(load, weight=load.weight / len(zones)) for load in loads]
    steps = usual.steps + across(setup, (zones[0].low, zones[-1].high))
    return usual._replace(steps=steps, loads=tuple(loads) if usual.per_unit_load else usual.loads)


class Scheduler(Designer):
    def __init__(self, setup: Setup, spec: DesignSpec, edges: tuple[float, ...]) -> None:
        """`setup` is that of the single PID, whose speed every zone aims at."""
        self.single = Designer(setup, spec)
        settings = replace(spec.settings, response_time=self.single.bound("response_time"))
        whole = replace(setup, form=replace(setup.form, zones=edges))
        super().__init__(whole, spec._replace(settings=settings))

    def _forms(self) -> Mapping[str, Form]:
        setup, spec = self.setup, self.spec
        zones = zone_by_zone(setup, setup.form, spec.span)
        if "PID" in spec.forms and "filter" in spec.free:  # the middle zone picks it for all
            middle = _zone_designer(setup, spec._replace(forms=["PID"]), zones[len(zones) // 2])
            if found := middle.best("PID", spec.settings.max_sensitivity or USUAL_MS):
                form = replace(setup.form, filter=round_figure(found.pid.filter or 0.0, 4))
                setup = replace(setup, form=form)
                spec = spec._replace(free={*spec.free} - {"filter"})
            else:
                spec = spec._replace(forms=["PI"])
        self.parts = [_zone_designer(setup, spec, zone) for zone in zones]
        whole = replace(setup, scenarios=spec.trials.steps + spec.trials.loads)
        return {form: _ZonedForm(whole, form, self.parts) for form in spec.forms}

    @property
    def chosen(self) -> dict[str, float]:
        """Only the response time is chosen for the whole: each zone has its noise gain."""
        return {key: x for key, x in self.single.chosen.items() if key == "response_time"}

    def rules(self) -> list[Design]:
        return self.single.rules()

    def with_zoning(self, result: DesignResult) -> DesignResult:
        """The result with the best single PID beside it, and what the zones bring."""
        single, best = None, result.recommended
        with contextlib.suppress(NoSolutionError), self.spec.limit("a single PID"):
            single = (choice := recommend(self.single)) and choice.design
        designs = (*result.designs, *filter(None, [single]))
        if not best.pid.integrates:  # there is no load IAE to compare
            return replace(result, designs=designs, single=single)
        zones = self._figures(best, single)
        most = min(zones, key=lambda zone: zone.load_iae / zone.single_load_iae)
        saved = min(max(1 - most.load_iae / most.single_load_iae, 0), 0.99)
        place = f"{self.plant.output} = {most.level:.4g}"
        text = f"the schedule cuts the single PID's load IAE by {saved:.0%} at {place}"
        zoning = Zoning(True, text)
        if single is None or single.ms > 1.01 * (best.max_sensitivity or best.ms):
            zoning = Zoning(True, "no single PID was found that is as robust over the whole range")
        elif saved < CLEARLY_BETTER:
            text = f"a schedule is not worth having: it cuts the load IAE by {saved:.0%} at most"
            zoning = Zoning(False, f"{text}, so design again without zones")
        return replace(result, designs=designs, single=single, zones=zones, zoning=zoning)

    def _figures(self, design: Design, single: Design | None) -> tuple[ZoneFigures, ...]:
        """Each zone's figures for small loads at its middle, where the loop is a plain one."""
        rows = []
        for zone, part in zip(design.pid.over(*self.spec.span), self.parts, strict=True):
            ms, iae = part.feedback[design.form].ms(zone.pid), part.load_iae(design.form, zone.pid)
            rival = part.load_iae(single.form, single.pid) if single else math.inf
            rows.append(ZoneFigures(part.spec.trials.loads[0].setpoint, ms, iae, rival))
        return tuple(rows)


def _zone_designer(setup: Setup, spec: DesignSpec, zone: ZoneCells) -> Designer:
    plain = _zone_setup(setup, zone.span)
    return Designer(plain, spec._replace(trials=trials(plain), span=zone.span), zone.cells)


class _ZonedForm(Form):
    def __init__(self, whole: Setup, form: str, parts: list[Designer]) -> None:
        self.form, self.parts = form, parts
        self.zones = [zone for part in parts for zone in part.feedback[form].zones]
        setup = replace(whole, form=replace(whole.form, filter=self.zones[0].setup.form.filter))
        spec, stride = self.zones[0].spec, min(zone.cost.stride for zone in self.zones)
        super().__init__(CountedCost(setup, spec.work, stride), spec)

    def best(
        self, limit: float, known: Sequence[PID] = (), extra: Sequence[Constraint] = ()
    ) -> Found | None:
        """`extra` constraints concern the whole, and are met by lowering every ki alike."""
        found = [x for part in self.parts if (x := part.best(self.form, limit))]
        if len(found) < len(self.parts):
            return None
        schedule = tuple(gains for x in found for gains in schedule_of(x.pid))
        pid = with_schedule(self.setup.form, schedule)
        if not extra:
            return Found(pid, max(x.ms for x in found), all(x.is_met for x in found))
        (robustness,) = self.cell_constraints(pid, SearchSettings(max_sensitivity=limit))
        for estimate, gains in zip(robustness.parts, schedule, strict=True):
            estimate.margin = 0.0  # it only spares the exact Ms where that is sure to be too high
            estimate.watch_suspects(gains)
        for factor in _EASINGS:
            if self.spec.work.is_spent():
                break
            eased = tuple(gains._replace(ki=factor * gains.ki) for gains in schedule)
            if all(constraint.rooms(eased).min() >= 0 for constraint in (robustness, *extra)):
                pid = with_schedule(self.setup.form, eased)
                if (ms := self.ms(pid)) <= limit:
                    return Found(pid, ms, True)
        return None
