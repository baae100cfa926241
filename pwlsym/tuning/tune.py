"""From a model to validated gains."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypedDict, Unpack

import numpy as np

from pwlsym import _checks as check
from pwlsym._checks import Floats, Interval
from pwlsym._errors import InputError, NoSolutionError, refuse_unknown, suggestion
from pwlsym.approximation.model import Model
from pwlsym.loop.box import Range, checked_range, search_box
from pwlsym.loop.controller import GAINS, check_well_posed
from pwlsym.loop.cost_terms import WEIGHTED
from pwlsym.loop.settings import LoopSettings, setup_from
from pwlsym.loop.setup import Setup
from pwlsym.loop.zoning import edges_for
from pwlsym.plant.plant import Plant
from pwlsym.robustness.accuracy import simulate_closely
from pwlsym.robustness.family import check_tunable
from pwlsym.tuning.demands import NoiseGain, checked_limits
from pwlsym.tuning.objective import setpoint_family
from pwlsym.tuning.progress import Progress
from pwlsym.tuning.result import TuneResult
from pwlsym.tuning.rounds import Quest, listed, searched
from pwlsym.tuning.scheduled import tune_schedule
from pwlsym.tuning.search import Swarm

MAX_SWARM_EVALUATIONS = 10_000_000
METHODS = ("exact", "paper", "classical")
_WIDENINGS = (1.0, 10.0, 1e2, 1e3, 1e4, 1e5, 1e6)


class SearchSettings(TypedDict, total=False):
    kp: Range
    ki: Range
    kd: Range
    seed: int | None
    max_sensitivity: float | None
    max_overshoot: float | None
    max_settling_time: float | None
    max_noise_gain: float | None
    response_time: float | None
    operating_range: Interval | None
    zones: Any
    swarm_size: int | None
    iterations: int | None
    method: str | None


class TuneSettings(SearchSettings, LoopSettings, total=False):
    pass


def tune(
    model: Model | Plant,
    *,
    progress: Callable[[float], None] | None = None,
    **settings: Unpack[TuneSettings],
) -> TuneResult:
    """Search for the gains of least cost on the model, and check them on the original plant.

    A plant is approximated first, and its grid refined until the two costs agree within 1%.

    Each of `kp`, `ki` and `kd` is (low, high) or a fixed number. `max_sensitivity` bounds Ms, and
    demands stability, on every cell of `operating_range`, by default from the lowest to the
    highest start or setpoint. `max_overshoot` (in percent), `max_settling_time`, `max_noise_gain`
    and `response_time` (the shortest) are further constraints. `seed` (0), `swarm_size` and
    `iterations` steer the swarm, and `progress` is told the share of the work done. The other
    keywords are `compile_cost`'s. `zones`, a count or edges in y, asks for a schedule.

    `method` "paper" runs the paper's approximate procedure instead, and "classical" its tuning
    rule; the cost of their gains is still the exact one.

    The search is a heuristic: it gives no proof that the minimum is the global one. It raises
    NoSolutionError if it finds no admissible gains.
    """
    refuse_unknown("argument", settings, [*TuneSettings.__annotations__, *WEIGHTED])
    given: Any = dict(settings)
    searching: Any = {
        name: given.pop(name) for name in SearchSettings.__annotations__ & given.keys()
    }
    return tune_setup(setup_from(model, given, **derivative_needs(searching)), searching, progress)


def derivative_needs(settings: Mapping[str, Any]) -> dict[str, bool]:
    """The keywords of `complete` that a search decides."""
    return {
        "derivative": settings.get("kd") is None or any(checked_range("kd", settings["kd"])),
        "filtered": settings.get("max_noise_gain") is not None,
    }


def tune_setup(
    setup: Setup, settings: SearchSettings, progress: Callable[[float], None] | None = None
) -> TuneResult:
    given: dict[str, Any] = {name: value for name, value in settings.items() if value is not None}
    method, chosen = given.get("method", "exact"), dict(setup.chosen)
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}. {suggestion(str(method), METHODS)}")
    check_tunable(setup)
    limits = checked_limits(given)
    span = checked_range("operating_range", given.get("operating_range", setup.span))
    edges = edges_for(setup, given.get("zones"), span)
    setup = replace(setup, form=setup.form.at(0))
    if method != "exact":
        for key in [*limits, *["zones"] * bool(edges)]:
            raise InputError(f"method {method!r} cannot meet {key}: leave one of them out")
        from pwlsym.paper import procedure
    if method == "classical":
        gains = procedure.classical_gains(setup.model, setup.scenarios[0].setpoint)
        return _checked_result(
            setup, gains, None, chosen, ["the gains are from a rule, not a search"]
        )

    is_ideal = NoiseGain.key in limits and not (setup.form.filter or setup.form.sample_time)
    if is_ideal and any(checked_range("kd", given.setdefault("kd", 0.0))):
        raise InputError("an ideal derivative has no finite noise gain: give a positive filter")
    box = search_box(setup, ranges := {name: given.get(name) for name in GAINS})
    if box.low[2] == box.high[2] and not setup.form.sample_time:
        check_well_posed(setup.plant.direct_rate, box.low[2], setup.form.filter)
    chosen |= {} if edges else box.chosen

    def setting(name: str, default: Any) -> Any:
        return given[name] if name in given else chosen.setdefault(name, default)

    usual = _usual_swarm(setup, method)
    size = check.whole_number("swarm_size", setting("swarm_size", usual.size), 2, 10_000)
    iterations = check.whole_number("iterations", setting("iterations", usual.iterations), 1, 10**5)
    if size * iterations > MAX_SWARM_EVALUATIONS:
        raise InputError(f"swarm_size × iterations is above {MAX_SWARM_EVALUATIONS:,}: lower one")
    seed = check.whole_number("seed", setting("seed", 0), 0, 2**63 - 1)
    if method == "paper":
        gains, costs = procedure.swarm_search(setup, box, size, iterations, seed)
        note = (
            f"the search and its history use the paper's approximate cost, here {costs.min():.5g}"
        )
        return _checked_result(setup, gains, costs, chosen, [note, *box.bound_warnings(gains)])

    if edges or "max_sensitivity" in limits:
        setting("operating_range", span)
    expected = size * (iterations + 1) + 400 * usual.starts + 5 * usual.scouts
    told = Progress(expected + 800 * (len(edges) + 1) * bool(edges), progress)
    quest = Quest(box, limits, span, usual._replace(size=size, iterations=iterations), seed, told)
    return _search_ever_wider(replace(setup, chosen=chosen), edges, ranges, quest)


def _search_ever_wider(
    setup: Setup, edges: tuple[float, ...], ranges: dict[str, Range], quest: Quest
) -> TuneResult:
    """Default ranges are widened for as long as that brings the constraints nearer."""
    nearest = None
    for widening in _WIDENINGS if None in ranges.values() else _WIDENINGS[:1]:
        box = search_box(setup, ranges, widening)
        quest = quest._replace(box=box, widening=widening)
        try:
            if edges:  # each zone gets ranges of its own
                return tune_schedule(setup, edges, ranges, quest)
            return searched(replace(setup, chosen=setup.chosen | box.chosen), quest)
        except NoSolutionError as error:
            if nearest is None or error.shortfall < nearest.shortfall - 0.01:
                nearest = error
            elif nearest.shortfall < math.inf:
                break
    assert nearest
    raise nearest


def _usual_swarm(setup: Setup, method: str) -> Swarm:
    if method == "paper":
        return Swarm(30, 10, starts=0)  # the paper's own
    # A first-order loop without delay or limits has one valley; the others may have several.
    if (
        setup.plant.order == 1
        and setup.plant.companion
        and not (setup.plant.delay or setup.form.limits or setup.form.sample_time)
    ):
        return Swarm(20, 10, starts=1)
    return Swarm(40, 30, starts=4, scouts=0 if setup.plant.companion else 300)


def _checked_result(
    setup: Setup, gains: list[float], costs: Floats | None, chosen: dict[str, Any], notes: list[str]
) -> TuneResult:
    """For gains from a method that does not itself look at stability."""
    if not setpoint_family(setup).is_stable(gains):
        raise NoSolutionError(f"this method's gains, {listed(gains)}, are unstable at the setpoint")
    simulation = simulate_closely(replace(setup, chosen=chosen), gains)
    cost = simulation.model_cost
    history = np.array([cost]) if costs is None else np.minimum.accumulate(costs)
    return TuneResult(
        simulation.pid, cost, simulation, history, None, simulation.setup.chosen, tuple(notes)
    )
