"""From a model to validated gains."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypedDict, Unpack

import numpy as np

from pwlsym import _checks as check
from pwlsym._checks import Interval
from pwlsym._errors import InputError, NoSolutionError, refuse_unknown, suggestion
from pwlsym.approximation.model import Model
from pwlsym.loop.box import Box, Range, checked_range, search_box
from pwlsym.loop.controller import check_well_posed
from pwlsym.loop.cost_terms import WEIGHTED
from pwlsym.loop.gains import schedule_of
from pwlsym.loop.settings import LoopSettings, setup_from
from pwlsym.loop.setup import Setup
from pwlsym.loop.zoning import edges_for
from pwlsym.plant.plant import Plant
from pwlsym.response.stability import Family
from pwlsym.robustness.accuracy import simulate_closely
from pwlsym.robustness.family import at_setpoints, check_tunable
from pwlsym.tuning.constraints import CELL_CONSTRAINTS, given
from pwlsym.tuning.result import TuneResult
from pwlsym.tuning.rounds import SearchSpec, list_gains, search_and_validate
from pwlsym.tuning.scheduled import tune_schedule
from pwlsym.tuning.search import Swarm
from pwlsym.tuning.settings import SearchSettings
from pwlsym.tuning.work import Work

MAX_SWARM_EVALUATIONS = 10_000_000
METHODS = ("exact", "paper", "classical")
_PAPER_SWARM = Swarm(30, 10, starts=0)
_WIDENINGS = (1.0, 10.0, 1e2, 1e3, 1e4, 1e5, 1e6)


class SearchKeywords(TypedDict, total=False):
    kp: Range
    ki: Range
    kd: Range
    seed: int | None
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
    zones: Any
    swarm_size: int | None
    iterations: int | None
    method: str | None


class TuneKeywords(SearchKeywords, LoopSettings, total=False):
    pass


def tune(
    model: Model | Plant,
    *,
    progress: Callable[[float], None] | None = None,
    **settings: Unpack[TuneKeywords],
) -> TuneResult:
    """Search for the gains of least cost on the model, and check them on the original plant.

    The search is a heuristic: it gives no proof that the minimum is the global one. Times are in
    the plant's unit, and gains in units of u per unit of y.

    Args:
        model: A model, or a plant. A plant is approximated first, and its grid refined until the
            two costs agree within 1%.
        progress: A function that is told the share of the work done, from 0 to 1 (None).
        kp, ki, kd: Each a range (low, high), or a fixed number (a range chosen from the plant).
        max_sensitivity: The largest Ms on any cell of `operating_range`, all of which then have to
            be stable (None).
        max_overshoot: The largest overshoot, in percent of the step (None).
        max_settling_time, max_rise_time: The longest time to stay within 2% of the step, and to go
            from 10% to 90% of it (None).
        min_phase_margin, min_gain_margin: The least margins on any cell of `operating_range`, in
            degrees and as a factor either way (None).
        crossover: The frequency at which |L| is 1 at the first setpoint, in radians per unit of
            time. It is met within 2% (None).
        max_noise_gain: The largest |kp + kd/filter| (None).
        response_time: The shortest response time, 2/crossover, at the setpoints (None).
        operating_range: The (low, high) of y (from the lowest to the highest start or setpoint).
        zones: A count of zones, or their edges in y, for a gain schedule (None).
        seed: The swarm's seed (0).
        swarm_size, iterations: The numbers of particles and of their moves (40 and 30; 20 and 10
            for a simple first-order loop; 30 and 10 for the paper's procedure).
        method: "exact" (the default), "paper" for the paper's approximate procedure, or
            "classical" for its tuning rule. The cost of the result is always the exact one.
        setpoint, initial, horizon, load, load_time, disturbance, parameters: One scenario, with
            the units and defaults of `Scenario`: a step to 1, and a horizon chosen from the plant.
        scenarios: A list of `Scenario` in place of those, whose weighted costs are added (None).
        itae, alpha, iae, ise, effort: The cost's weights on ITAE (1), on the squared overshoot
            (chosen from the step and the horizon), and on IAE, ISE and the effort (0 each).
        filter, p_weight, d_weight, limits, tracking_time, sample_time, device, anti_windup: The
            controller's form, with the units and defaults of `PID`.

    Raises:
        NoSolutionError: No admissible gains were found.
    """
    refuse_unknown("argument", settings, [*TuneKeywords.__annotations__, *WEIGHTED])
    loop: Any = dict(settings)
    search = SearchSettings(**{x: loop.pop(x, None) for x in SearchKeywords.__annotations__})
    return tune_setup(setup_from(model, loop, **derivative_needs(search)), search, progress)


def derivative_needs(search: SearchSettings) -> dict[str, bool]:
    """The keywords of `complete` that a search decides."""
    return {"derivative": search.allows_derivative, "filtered": search.max_noise_gain is not None}


def tune_setup(
    setup: Setup, search: SearchSettings, progress: Callable[[float], None] | None = None
) -> TuneResult:
    method = "exact" if search.method is None else search.method
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}. {suggestion(str(method), METHODS)}")
    check_tunable(setup)
    span = setup.span if search.operating_range is None else search.operating_range
    span = checked_range("operating_range", span)
    edges = edges_for(setup, search.zones, span)
    setup = replace(setup, form=setup.form.at(0))
    if method != "exact":
        if search.bounds or edges:
            key = next(iter(search.bounds), "zones")
            raise InputError(f"method {method!r} cannot meet {key}: leave one of them out")
        return _tune_as_in_paper(setup, search)

    if search.max_noise_gain and not (setup.form.filter or setup.form.sample_time):
        if search.kd is not None and search.allows_derivative:
            raise InputError("an ideal derivative has no finite noise gain: give a positive filter")
        search = replace(search, kd=0.0)
    box = _checked_box(setup, search)
    swarm, chosen = _checked_swarm(search, _usual_swarm(setup))
    if search.operating_range is None and (edges or given(CELL_CONSTRAINTS, search)):
        chosen["operating_range"] = span
    expected = swarm.size * (swarm.iterations + 1) + 400 * swarm.starts + 5 * swarm.scouts
    run: Callable[[Setup, SearchSpec], TuneResult]
    if edges:  # each zone gets ranges of its own
        run, expected = partial(tune_schedule, edges=edges), expected + 800 * (len(edges) + 1)
    else:
        run, chosen = _tune_single, box.chosen | chosen
    with Work(expected, progress) as work:
        spec = SearchSpec(box, search, span, swarm, work)
        result = _search_ever_wider(run, replace(setup, chosen=setup.chosen | chosen), spec)
        return replace(result, _cut_short=work.warnings)


def _checked_box(setup: Setup, search: SearchSettings) -> Box:
    box, form = search_box(setup, search.ranges), setup.form
    if box.low[2] == box.high[2]:
        check_well_posed(setup.plant.direct_rate, box.low[2], form.filter or form.sample_time)
    return box


def _checked_swarm(search: SearchSettings, usual: Swarm) -> tuple[Swarm, dict[str, Any]]:
    """The swarm, and the defaults that were taken."""
    defaults = {"swarm_size": usual.size, "iterations": usual.iterations, "seed": usual.seed}
    chosen = {name: value for name, value in defaults.items() if getattr(search, name) is None}
    values = vars(search) | chosen
    size = check.whole_number("swarm_size", values["swarm_size"], 2, 10_000)
    iterations = check.whole_number("iterations", values["iterations"], 1, 10**5)
    if size * iterations > MAX_SWARM_EVALUATIONS:
        raise InputError(f"swarm_size × iterations is above {MAX_SWARM_EVALUATIONS:,}: lower one")
    seed = check.whole_number("seed", values["seed"], 0, 2**63 - 1)
    return usual._replace(size=size, iterations=iterations, seed=seed), chosen


def _tune_single(setup: Setup, spec: SearchSpec) -> TuneResult:
    return search_and_validate(replace(setup, chosen=setup.chosen | spec.box.chosen), spec)


def _search_ever_wider(
    run: Callable[[Setup, SearchSpec], TuneResult], setup: Setup, spec: SearchSpec
) -> TuneResult:
    """Default ranges are widened for as long as that brings the constraints nearer."""
    nearest = None
    for widening in _WIDENINGS if spec.box.chosen else _WIDENINGS[:1]:
        box = search_box(setup, spec.settings.ranges, widening) if widening > 1 else spec.box
        try:
            return run(setup, spec._replace(box=box, widening=widening))
        except NoSolutionError as error:
            if nearest is None or error.shortfall < nearest.shortfall - 0.01:
                nearest = error
            elif nearest.shortfall < math.inf:
                break
    assert nearest
    raise nearest


def _usual_swarm(setup: Setup) -> Swarm:
    plant, form = setup.plant, setup.form
    if not plant.companion:
        return Swarm(40, 30, starts=4, scouts=300)
    # A first-order loop without delay or limits has one valley; the others may have several.
    if plant.order == 1 and not (plant.delay or form.limits or form.sample_time):
        return Swarm(20, 10, starts=1)
    return Swarm(40, 30, starts=4)


def _tune_as_in_paper(setup: Setup, search: SearchSettings) -> TuneResult:
    """The paper's procedure and its rule do not look at stability, so that is checked here."""
    from pwlsym.paper import procedure

    if setup.is_about_motion:
        raise InputError(
            f"method {search.method!r} knows no moving setpoint, no feedforward and no jump such as"
            " dry friction: leave `method` out"
        )
    if search.method == "classical":
        gains = procedure.classical_gains(setup.model, setup.scenarios[0].setpoint)
        costs, notes = None, ["the gains are from a rule, not a search"]
    else:
        box = _checked_box(setup, search)
        swarm, chosen = _checked_swarm(search, _PAPER_SWARM)
        gains, costs = procedure.swarm_search(setup, box, swarm.size, swarm.iterations, swarm.seed)
        setup = replace(setup, chosen=setup.chosen | box.chosen | chosen)
        notes = [
            f"the search and its history use the paper's approximate cost, here {costs.min():.5g}",
            *box.bound_warnings(schedule_of(setup.pid(gains))),
        ]
    family = Family(at_setpoints(setup), setup.form.filter, setup.form.sampling)
    if not family.is_stable(gains):
        listed = list_gains(schedule_of(setup.pid(gains)))
        raise NoSolutionError(f"this method's gains, {listed}, are unstable at the setpoint")
    simulation = simulate_closely(setup, gains)
    cost, chosen = simulation.model_cost, simulation.setup.chosen
    history = np.array([cost]) if costs is None else np.minimum.accumulate(costs)
    return TuneResult(simulation.pid, cost, simulation, history, None, chosen, tuple(notes))
