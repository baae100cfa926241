"""From a plant to a handful of designs, of which one is recommended."""

import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypedDict, Unpack

from pwlsym._checks import Interval
from pwlsym._errors import InputError, refuse_unknown
from pwlsym.approximation.model import Model
from pwlsym.loop.box import checked_range
from pwlsym.loop.controller import CHOICES
from pwlsym.loop.cost_terms import WEIGHTED
from pwlsym.loop.settings import LoopSettings, setup_from
from pwlsym.loop.setup import Setup
from pwlsym.loop.trials import trials
from pwlsym.loop.zoning import edges_for
from pwlsym.plant.plant import Plant
from pwlsym.robustness.accuracy import finer_at_rest, refine_model
from pwlsym.tuning.design.designer import Designer
from pwlsym.tuning.design.feedback import USUAL_MS, DesignSpec
from pwlsym.tuning.design.offer import feedforward_saving
from pwlsym.tuning.design.recommendation import aims_at_loads, recommend
from pwlsym.tuning.design.result import Choice, Design, DesignResult, Point
from pwlsym.tuning.design.scheduler import Scheduler, whole_trials
from pwlsym.tuning.design.specified import best_of_form, conflict
from pwlsym.tuning.settings import MARGINS, SPEEDS, SearchSettings
from pwlsym.tuning.work import Work

LEVELS = (1.2, USUAL_MS, 2.0)
_CURVE = (1.1, 1.2, 1.3, 1.4, 1.55, 1.75, 2.0, 2.4)
_EVALUATIONS = 300
"""Roughly how many costs one design takes."""


class DesignSearch(TypedDict, total=False):
    max_sensitivity: float | None
    max_overshoot: float | None
    max_settling_time: float | None
    max_rise_time: float | None
    min_phase_margin: float | None
    min_gain_margin: float | None
    crossover: float | None
    max_noise_gain: float | None
    response_time: float | None
    operating_range: Interval | None
    ki: float | None
    kd: float | None
    zones: Any


class DesignKeywords(DesignSearch, LoopSettings, total=False):
    pass


def design(
    plant: Plant | Model,
    *,
    progress: Callable[[float], None] | None = None,
    **settings: Unpack[DesignKeywords],
) -> DesignResult:
    """PIs and PIDs to install, beside classical rules, with one of them recommended.

    Each design has the least IAE after a load for its Ms. If a speed or a margin is specified, the
    simplest form that meets it is recommended, with Ms 1.4 if possible and else up to 2. Times are
    in the plant's unit, and gains in units of u per unit of y.

    Args:
        plant: A plant, whose grid is refined as needed, or a model.
        progress: A function that is told the share of the work done, from 0 to 1 (None).
        max_sensitivity: The Ms on every cell of `operating_range`, above 1 (designs at 1.2, 1.4
            and 2, with the recommended one at 1.4).
        max_overshoot: The recommended design's largest overshoot, in percent of the step (10).
        max_settling_time, max_rise_time: The longest time to stay within 2% of the step, and to go
            from 10% to 90% of it (None).
        min_phase_margin, min_gain_margin: The least margins on any cell of `operating_range`, in
            degrees and as a factor either way (None).
        crossover: The frequency at which |L| is 1 at the first setpoint, in radians per unit of
            time. It is met within 2% (None).
        max_noise_gain: The largest |kp + kd/filter| (for a PID, 8 times its gain at the crossover).
        response_time: The shortest response time, 2/crossover (chosen from the plant where Ms
            does not bound the speed).
        operating_range: The (low, high) of y (from the lowest to the highest start or setpoint).
        ki, kd: 0 leaves out that term, for a P or PD, or for a PI (None).
        zones: A count of zones, or their edges in y, for a gain schedule (None).
        setpoint, initial, horizon, load, load_time, disturbance, parameters, profile,
            setpoint_rate, setpoint_acceleration: One scenario, with the units and defaults of
            `Scenario`. A small step or load is added if it has none.
        scenarios: A list of `Scenario` in place of those (None).
        filter, p_weight, d_weight, tracking_time: As in `PID` (chosen with the gains).
        limits, sample_time, device, anti_windup, feedforward: As in `PID` (None).

    Raises:
        NoSolutionError: No gains are stable, or none meets all bounds. Its `specifications` hold
            the best figure for each of those that conflict.
    """
    refuse_unknown("argument", settings, DesignKeywords.__annotations__.keys() - WEIGHTED.keys())
    given: Any = dict(settings)
    search = SearchSettings(**{x: given.pop(x, None) for x in DesignSearch.__annotations__})
    kept = [name for name in CHOICES if given.get(name) is not None]
    return design_setup(setup_from(plant, given, derivative=False), search, kept, progress)


def design_setup(
    setup: Setup,
    search: SearchSettings,
    kept: Collection[str],
    progress: Callable[[float], None] | None = None,
) -> DesignResult:
    """`kept` names those of `CHOICES` that the setup's form decides."""
    if (ms := search.max_sensitivity) and ms <= 1:
        raise InputError("max_sensitivity must be above 1: 1.4 is usual, and 2 is aggressive")
    span = checked_range("operating_range", search.operating_range or setup.span)
    free = [name for name in setup.form.choices if name not in kept]
    is_unfiltered = "filter" in kept and not (setup.form.filter or setup.form.sample_time)
    forms = ("PI", "PID") if search.allows_derivative and not is_unfiltered else ("PI",)
    edges = edges_for(setup, search.zones, span)
    form = replace(setup.form.at(0), d_weight=0.0 if "d_weight" in free else setup.form.d_weight)
    whole: Any = {name: 1.0 for name in _whole_weights(setup) if name in free}
    form, free = replace(form, **whole), [name for name in free if name not in whole]
    weights = dict.fromkeys(WEIGHTED, 0.0) | {"iae": 1.0}
    setup = replace(setup, form=form, weights=weights).anchored()
    kind: Callable[[Setup, DesignSpec], Designer]
    if edges:
        kind, levels, searches = partial(Scheduler, edges=edges), [ms or USUAL_MS], len(edges) + 3
        tried = whole_trials(setup, replace(form, zones=edges).over(*span))
    else:
        levels = [ms] if ms else list(LEVELS)
        kind, searches, tried = Designer, len(levels), trials(setup)
    if not aims_at_loads(search, tried):
        levels, searches = [], searches + 3
    with Work(_EVALUATIONS * len(forms) * searches, progress, warns=False) as work:
        spec = DesignSpec(search, tried, span, forms, free, work)
        with spec.limit("the recommended design", 2):
            designer, choice = _recommend_on_fine_model(kind, setup, spec)
        if choice is None:
            with spec.limit("the bounds that conflict", 2):
                raise conflict(designer)
        with spec.limit("the other designs", 1.5):
            result = designer.with_zoning(_result(designer, choice, levels))
        return replace(result, warnings=(*result.warnings, *work.warnings))


def _whole_weights(setup: Setup) -> tuple[str, ...]:
    """A setpoint that moves without a step gives the derivative no kick. With a feedforward, the
    feedback should then see the error alone."""
    if not setup.is_moving or any(x.jump for s in setup.scenarios for x in s.motion.pieces):
        return ()
    return ("p_weight", "d_weight") if setup.form.feedforward else ("d_weight",)


def _recommend_on_fine_model(
    kind: Callable[[Setup, DesignSpec], Designer], setup: Setup, spec: DesignSpec
) -> tuple[Designer, Choice | None]:
    """Design again on ever finer models, until the original plant bears the choice out.

    There is no choice if the specifications conflict.
    """
    wanted = spec.settings.max_sensitivity or USUAL_MS
    while True:
        spec.work.cut_short.clear()  # what was found on a coarser model is dropped
        designer = kind(setup, spec)
        # No refusal may rest on a coarse cell.
        is_refused = not any(designer.reaches(form, wanted) for form in designer.feedback)
        if is_refused and (finer := finer_at_rest(setup, spec.span)):
            setup = finer
            continue
        if (choice := recommend(designer)) is None:
            if (finer := finer_at_rest(setup, spec.span)) is None:
                return designer, None
            setup = finer
            continue
        best = choice.design
        refined = refine_model(best.steps).setup
        if refined.model is setup.model:
            refined = refine_model(best.loads).setup
        if refined.model is setup.model:
            crossover = designer.feedback_of(best.form).crossover(best.pid)
            refined = finer_at_rest(setup, spec.span, crossover) or setup
        if refined.model is setup.model or spec.work.is_spent():
            return designer, choice
        setup = replace(setup, model=refined.model, chosen=refined.chosen)


def _result(designer: Designer, choice: Choice, levels: Sequence[float]) -> DesignResult:
    best, tried, unused = choice.design, designer.spec.trials, {"alpha", "horizon", *CHOICES}
    designs = _table(designer, levels, choice)
    defaults = {k: x for k, x in designer.setup.chosen.items() if k not in unused}
    if not designer.spec.settings.speed:
        defaults |= {k: x for k, x in designer.chosen.items() if levels or k == "response_time"}
    if tried.per_unit_load:
        defaults["load"] = tried.loads[0].load
    warnings = [*choice.warnings, *_outside(best, designer.spec.settings), *best.steps.warnings]
    told = (*warnings, *best.loads.setup.warnings)
    if best.pid.integrates or not all(response.stable for response in best.loads.plant):
        warnings += [f"after the load, {x}" for x in best.loads.warnings if x not in told]
    return DesignResult(
        designs,
        tuple(designer.rules()) if best.pid.integrates else (),
        best,
        choice.reason,
        _limited_by(designer, best, levels),
        tuple((x, ms) for x in designer.feedback for ms in levels if not designer.reaches(x, ms)),
        defaults,
        tuple(warnings),
        tried.per_unit_load,
        partial(_curve, designer, best),
        feedforward=feedforward_saving(best, designer.spec.free),
    )


def _limited_by(designer: Designer, best: Design, levels: Sequence[float]) -> str:
    """The key of the bound that decides the design's speed."""
    used = {
        x.key: min(x.got / x.asked, x.asked / x.got)
        for x in best.specifications
        if x.got and x.asked
    }
    if stated := [key for key in SPEEDS if key in used and (used[key] > 0.9 or not levels)]:
        return "crossover" if "crossover" in stated else max(stated, key=used.__getitem__)
    if binding := [key for key in MARGINS if used.get(key, 0) > 0.98]:
        return binding[0]
    if levels:
        return "response_time" if designer.is_at_top_speed(best) else "max_sensitivity"
    time = designer.feedback_of(best.form).spec.settings.response_time
    if time and best.crossover > 0.97 * 2 / time:
        return "response_time"
    return "max_sensitivity" if best.ms > 0.99 * (best.max_sensitivity or 0) else "max_overshoot"


def _table(designer: Designer, levels: Sequence[float], choice: Choice) -> tuple[Design, ...]:
    found = [*choice.rivals, choice.design] if choice.design.eased else [*choice.rivals]
    others = (ms for ms in levels if ms != choice.design.max_sensitivity)
    found += [design for ms in others for design in designer.each_form(ms)]
    best = choice.design
    form = "PD" if "PID" in designer.feedback else "P"
    if best.pid.integrates and (best.hunts or (designer.integrates and form == "PD")):
        found += filter(None, [best_of_form(designer, form, best.max_sensitivity or USUAL_MS)])
    return tuple(sorted(found, key=lambda x: (x.form, x.max_sensitivity, x.eased)))


def _outside(design: Design, search: SearchSettings) -> Iterator[str]:
    """What the problem asks of `tune`, and this design does not give."""
    names = [
        name
        for (name, ends), gain in zip(search.ranges.items(), design.pid.sizes, strict=True)
        if ends is not None and gain > max(map(abs, checked_range(name, ends)))
    ]
    if names:
        yield (
            f"the design exceeds the search range of {' and '.join(names)}, which binds `tune`"
            " only: max_noise_gain or response_time lowers its gains"
        )


def _curve(designer: Designer, best: Design) -> tuple[Point, ...]:
    """At a stated speed, the curve is for designs that are no faster than the recommended one."""
    if not best.pid.integrates:
        return ()
    if designer.spec.settings.speed:
        settings = replace(designer.spec.settings, response_time=2 / best.crossover)
        plain = replace(designer.setup, form=designer.setup.form.at(0))
        designer = Designer(plain, designer.spec._replace(settings=settings))
    level = best.max_sensitivity or USUAL_MS
    levels = sorted({*_CURVE, level, *(level * x for x in (1.15, 1.3, 1.5) if level > 2)})
    points = []
    for (form, feedback), ms in itertools.product(designer.feedback.items(), levels):
        if (found := designer.best(form, ms)) and found.is_met:
            iae = designer.load_iae(form, feedback.with_usual_tracking(found.pid))
            points.append(Point(form, found.ms, iae))
    return tuple(points)
