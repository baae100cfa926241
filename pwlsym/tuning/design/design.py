"""From a plant to a handful of designs, of which one is recommended."""

import contextlib
import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypedDict, Unpack

from pwlsym._checks import Interval
from pwlsym._errors import InputError, NoSolutionError, refuse_unknown
from pwlsym.approximation.model import Model
from pwlsym.loop.box import checked_range
from pwlsym.loop.controller import CHOICES, GAINS
from pwlsym.loop.cost_terms import WEIGHTED
from pwlsym.loop.settings import LoopSettings, setup_from
from pwlsym.loop.setup import Setup
from pwlsym.loop.trials import trials
from pwlsym.loop.zoning import edges_for, variation
from pwlsym.plant.plant import Plant
from pwlsym.robustness.accuracy import closer, finer_at_rest
from pwlsym.tuning.demands import checked_limits
from pwlsym.tuning.design.designer import USUAL_MS, Designer
from pwlsym.tuning.design.feedback import Form
from pwlsym.tuning.design.recommendation import CLEARLY_BETTER, Choice, recommendation
from pwlsym.tuning.design.result import Design, DesignResult, Point
from pwlsym.tuning.design.scheduler import Scheduler, whole_trials
from pwlsym.tuning.result import Zoning
from pwlsym.tuning.tune import derivative_needs

LEVELS = (1.2, USUAL_MS, 2.0)
_CURVE = (1.1, 1.2, 1.3, 1.4, 1.55, 1.75, 2.0, 2.4)
_UNEVEN = 2.5
"""The change of the plant's gain from which on zones are worth a mention."""
_EVALUATIONS = 300
"""Of one design, roughly."""


class DesignSearch(TypedDict, total=False):
    max_sensitivity: float | None
    max_overshoot: float | None
    max_noise_gain: float | None
    response_time: float | None
    operating_range: Interval | None
    kd: float | None
    zones: Any


class DesignSettings(DesignSearch, LoopSettings, total=False):
    pass


def design(
    plant: Plant | Model,
    *,
    progress: Callable[[float], None] | None = None,
    **settings: Unpack[DesignSettings],
) -> DesignResult:
    """PIs and PIDs to install, beside classical rules, with one of them recommended.

    Each has the least IAE after a load for its Ms, which is 1.2, 1.4 and 2 or else
    `max_sensitivity`, on every cell of `operating_range`. `max_noise_gain` bounds kp + kd/filter,
    and `response_time` the speed. The filter, setpoint weights and tracking time are chosen unless
    given, and the recommended design overshoots by at most `max_overshoot` (10) percent. `kd=0`
    asks for PIs alone, and `zones`, a count or edges in y, for a schedule.
    The other keywords are those of `Scenario` or `scenarios`, and `limits`.

    It raises NoSolutionError if no gains are stable, or none meets the given `max_sensitivity`.
    """
    refuse_unknown("argument", settings, DesignSettings.__annotations__.keys() - WEIGHTED.keys())
    given: Any = dict(settings)
    search = {name: given.pop(name) for name in DesignSearch.__annotations__ & given.keys()}
    kept = [name for name in CHOICES if given.get(name) is not None]
    return design_setup(setup_from(plant, given, derivative=False), search, kept, progress)


def design_setup(
    setup: Setup,
    search: Mapping[str, Any],
    kept: Collection[str],
    progress: Callable[[float], None] | None = None,
) -> DesignResult:
    """`kept` names those of `CHOICES` that the setup's form decides."""
    limits = checked_limits(search)
    if limits.get("max_sensitivity", 2) <= 1:
        raise InputError("max_sensitivity must be above 1: 1.4 is usual, and 2 is aggressive")
    span = checked_range("operating_range", search.get("operating_range") or setup.span)
    free = [name for name in setup.form.choices if name not in kept]
    is_unfiltered = "filter" in kept and not (setup.form.filter or setup.form.sample_time)
    has_pid = derivative_needs(search)["derivative"] and not is_unfiltered
    forms = ("PI", "PID") if has_pid else ("PI",)
    edges = edges_for(setup, search.get("zones"), span)
    form = replace(setup.form.at(0), d_weight=0.0 if "d_weight" in free else setup.form.d_weight)
    setup = replace(setup, form=form, weights=dict.fromkeys(WEIGHTED, 0.0) | {"iae": 1.0})
    setup, scheduled = setup.anchored(), replace(form, zones=edges)
    levels: tuple[float, ...] = LEVELS if not edges else (USUAL_MS,)
    levels = (limits["max_sensitivity"],) if "max_sensitivity" in limits else levels
    tried = whole_trials(setup, scheduled.over(*span)) if edges else trials(setup)
    expected = _EVALUATIONS * len(forms) * (len(edges) + 3 if edges else len(levels))
    calls = itertools.count(1)

    def count() -> None:
        if progress:
            progress(min(next(calls) / expected, 1.0))

    while True:
        designer = plain = Designer(setup, tried, span, forms, free, limits, count)
        if edges:  # every zone aims at the same speed
            bounds = {k: x for k, x in plain.chosen.items() if k == "response_time"} | limits
            whole = replace(setup, form=scheduled)
            designer = Scheduler(whole, tried, span, forms, free, bounds, count)
        # No refusal may rest on a coarse cell.
        wanted = limits.get("max_sensitivity", USUAL_MS)
        is_refused = not any(designer.reaches(form, wanted) for form in designer.feedback)
        if is_refused and (finer := finer_at_rest(setup, span)):
            setup = finer
            continue
        choice = recommendation(designer, limits)
        best = choice.design
        refined = closer(best.steps).setup
        refined = closer(best.loads).setup if refined.model is setup.model else refined
        if refined.model is setup.model:
            crossover = designer.feedback[best.form].crossover([*best.pid.gains, best.pid.filter])
            refined = finer_at_rest(setup, span, crossover) or setup
        if refined.model is setup.model:
            break
        setup = replace(setup, model=refined.model, chosen=refined.chosen)

    designs = _table(designer, levels, choice)
    unused = {"alpha", "horizon", *CHOICES}
    defaults = {name: value for name, value in setup.chosen.items() if name not in unused}
    defaults |= {k: x for k, x in plain.chosen.items() if k == "response_time" or not edges}
    if tried.per_unit_load:
        defaults["load"] = tried.loads[0].load
    warnings = [*choice.warnings, *_outside(best, search), *best.steps.warnings]
    told = (*warnings, *best.loads.setup.warnings)
    warnings += [f"after the load, {x}" for x in best.loads.warnings if x not in told]
    result = DesignResult(
        designs,
        tuple(plain.rules()),
        best,
        choice.reason,
        "response_time" if designer.is_at_top_speed(best) else "max_sensitivity",
        tuple((x, ms) for x in designer.feedback for ms in levels if not designer.reaches(x, ms)),
        defaults,
        tuple(warnings),
        tried.per_unit_load,
        partial(_curve, designer, best),
    )
    if isinstance(designer, Scheduler):
        return _beside_single(result, designer, plain, limits)
    return replace(result, zoning=_hint(setup, span, designer.feedback[best.form], best))


def _beside_single(
    result: DesignResult, scheduler: Scheduler, plain: Designer, limits: Mapping[str, float]
) -> DesignResult:
    single, best = None, result.recommended
    with contextlib.suppress(NoSolutionError):
        single = recommendation(plain, limits).design
    zones = scheduler.figures(best, single)
    most = min(zones, key=lambda zone: zone.load_iae / zone.single_load_iae)
    saved = min(max(1 - most.load_iae / most.single_load_iae, 0), 0.99)
    place = f"{best.setup.plant.output} = {most.level:.4g}"
    zoning = Zoning(True, f"the schedule cuts the single PID's load IAE by {saved:.0%} at {place}")
    if single is None or single.ms > 1.01 * (best.max_sensitivity or best.ms):
        zoning = Zoning(True, "no single PID was found that is as robust over the whole range")
    elif saved < CLEARLY_BETTER:
        text = f"a schedule is not worth having: it cuts the load IAE by {saved:.0%} at most"
        zoning = Zoning(False, f"{text}, so design again without zones")
    designs = (*result.designs, *filter(None, [single]))
    return replace(result, designs=designs, single=single, zones=zones, zoning=zoning)


def _hint(setup: Setup, span: Interval, form: Form, design: Design) -> Zoning | None:
    factor = variation(setup, span, form.crossover((*design.pid.gains, design.pid.filter)))
    if factor < _UNEVEN or setup.form.device:
        return None
    return Zoning(
        True,
        f"the plant's gain changes {factor:.2g}-fold over the range, so a schedule would clear"
        f" loads much faster where it is low: try --zones {min(round(2 * math.log2(factor)), 6)}",
    )


def _table(designer: Designer, levels: Sequence[float], choice: Choice) -> tuple[Design, ...]:
    found = [*choice.rivals, *[choice.design] * choice.design.eased]
    found += [
        x for ms in levels if ms != choice.design.max_sensitivity for x in designer.each_form(ms)
    ]
    return tuple(sorted(found, key=lambda x: (x.form, x.max_sensitivity, x.eased)))


def _outside(design: Design, search: Mapping[str, Any]) -> Iterator[str]:
    """What the problem asks of `tune`, and this design does not give."""
    names = [
        name
        for name, gain in zip(GAINS, design.pid.sizes, strict=True)
        if search.get(name) is not None and gain > max(map(abs, checked_range(name, search[name])))
    ]
    if names:
        yield (
            f"the design exceeds the search range of {' and '.join(names)}, which binds `tune`"
            " only: max_noise_gain or response_time lowers its gains"
        )
    if not design.settling_time <= (search.get("max_settling_time") or math.inf):
        yield "max_settling_time is not met: it binds `tune` only"


def _curve(designer: Designer, best: Design) -> tuple[Point, ...]:
    level = best.max_sensitivity or USUAL_MS
    levels = sorted({*_CURVE, level, *(level * x for x in (1.15, 1.3, 1.5) if level > 2)})
    found = ((form, designer.gains(form, ms)) for form in designer.feedback for ms in levels)
    return tuple(
        Point(form, x.ms, designer.load_iae(form, designer.feedback[form].pid(x.gains)))
        for form, x in found
        if x and x.is_met
    )
