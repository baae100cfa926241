"""Where a plant changes with its output, and so where the edges of a schedule belong."""

import itertools
import math
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from pwlsym import _checks as check
from pwlsym._checks import Floats, Interval
from pwlsym._errors import InputError
from pwlsym.loop.scenario import MAX_ZONES, Scenario
from pwlsym.loop.schedule import checked_edges
from pwlsym.loop.setup import Setup
from pwlsym.plant.system import System

_LEVELS = 200


def edges_for(setup: Setup, request: Any, span: Interval) -> tuple[float, ...]:
    """The edges for a count of zones or a list of edges; by default the controller's."""
    request = setup.form.zones if request is None else request
    is_count = isinstance(request, Integral)
    if request is None or (is_count and check.whole_number("zones", request, 1, MAX_ZONES) == 1):
        return ()
    edges = () if is_count else checked_edges(request)
    if span[0] == span[1]:
        raise InputError("zones divide a range of the output: give a step, or an operating_range")
    for edge in edges:
        if not span[0] < edge < span[1]:
            raise InputError(
                f"the edge {edge:g} lies outside the operating range [{span[0]:g}, {span[1]:g}]:"
                " move it, or give a wider operating_range"
            )
    return _place_edges(setup, span, request) if is_count else edges


def variation(setup: Setup, span: Interval, frequency: float) -> float:
    """The factor by which the plant's gain at this frequency changes across the range."""
    if span[0] == span[1] or not setup.plant.terms:
        return 1.0
    course = setup.on_plant(setup.scenarios[0])
    sizes = _logarithms(course.after, course.target, _levels(span, 24), frequency).real
    return math.exp(np.ptp(known)) if (known := sizes[np.isfinite(sizes)]).size else 1.0


def _levels(span: Interval, count: int) -> Floats:
    """Levels inside the range only: there may be no slope at an end."""
    return span[0] + (span[1] - span[0]) * (np.arange(count) + 0.5) / count


def _logarithms(system: System, rest: Floats, levels: Any, frequency: float) -> np.ndarray:
    """ln G(jω) at rest at each level; NaN where there is no rest, or the input has no effect."""
    found = np.full(len(levels), math.nan, complex)
    for k, level in enumerate(levels):
        if (point := system.rest_near(rest, level)) is not None:
            rest, matrix = point, system.local(point)[1]
            pencil = 1j * frequency * np.eye(len(matrix) - 1) - matrix[:-1, :-1]
            with np.errstate(all="ignore"):
                gain = matrix[-1, :-1] @ np.linalg.solve(pencil, matrix[:-1, -1]) + matrix[-1, -1]
            found[k] = np.log(gain) if gain and np.isfinite(gain) else math.nan
    known = np.isfinite(found)
    found.imag[known] = np.unwrap(found.imag[known])
    return found


def _place_edges(setup: Setup, span: Interval, count: int) -> tuple[float, ...]:
    """Edges by which ln G, in size and phase and near the crossover, varies as little as it can in
    the zone where it varies most."""
    course, frequency = setup.on_plant(setup.scenarios[0]), setup.scales(span).bandwidth / 3
    levels, width = _levels(span, _LEVELS), span[1] - span[0]
    logarithms = _logarithms(course.after, course.target, levels, frequency)
    distances = np.nan_to_num(np.abs(logarithms[:, None] - logarithms))
    tight, loose = 1e-3, distances.max() + 1e-3
    for _ in range(25):
        middle = math.sqrt(tight * loose)
        tight, loose = (tight, middle) if len(_cuts(distances, middle)) < count else (middle, loose)
    cuts = _cuts(distances, loose)
    if not cuts:  # nothing changes
        cuts = [round(_LEVELS * k / count) for k in range(1, count)]
    while len(cuts) + 1 < count:
        widest = max(itertools.pairwise([0, *cuts, _LEVELS]), key=lambda ends: ends[1] - ends[0])
        cuts = sorted([*cuts, sum(widest) // 2])

    def edge(cut: int) -> float:
        digits = -math.floor(math.log10(width / _LEVELS))
        if distances[cut - 1, cut] > max(loose / 3, 0.02):  # a kink, which the edge should hit
            return round(_jump(setup, levels[cut - 1], levels[cut], frequency), digits + 5)
        return round(float(levels[cut - 1] + levels[cut]) / 2, digits)

    return tuple(sorted({edge(cut) + 0.0 for cut in cuts}))


def _cuts(distances: Floats, allowed: float) -> list[int]:
    """The first level of each further zone, if each is as wide as it may be."""
    cuts = [0]
    for k in range(1, len(distances)):
        if distances[k, cuts[-1] : k].max() > allowed:
            cuts.append(k)
    return cuts[1:]


def _jump(setup: Setup, low: float, high: float, frequency: float) -> float:
    """Where the model changes cells between two levels, or else their middle."""
    course = setup.on_model(setup.scenarios[0])

    def at(level: float) -> complex:
        return _logarithms(course.after, course.target, [level], frequency)[0]

    below, above = at(low), at(high)
    if abs(above - below) > 1e-9:
        for _ in range(30):
            value = at(middle := (low + high) / 2)
            low, high = (middle, high) if abs(value - below) < abs(value - above) else (low, middle)
    return float(low + high) / 2


def within(scenario: Scenario, low: float, high: float) -> Scenario:
    """A small step to the middle of a zone, in the scenario's direction and with its parameters."""
    middle = check.round_figure((low + high) / 2, 6 + max(_digits(low, high), 0))
    start = middle - math.copysign((high - low) / 4, scenario.step)
    return Scenario(middle, scenario.horizon, start, parameters=scenario.parameters)


def _digits(low: float, high: float) -> int:
    return math.floor(math.log10(max(abs(low), abs(high)) / (high - low)))


def across(setup: Setup, span: Interval) -> tuple[Scenario, ...]:
    """A step up and one down over the whole range, unless the setup has them. They stay clear of an
    end that the loop can only creep up to."""
    first = setup.scenarios[0]
    plant, rest = setup.on_plant(first).before, setup.on_plant(first).target

    def is_easy(level: float) -> bool:
        point = plant.rest_near(rest, level)
        if point is None or not np.isfinite(plant.local(point)[1]).all():
            return False
        (least, most), tolerance = setup.form.input_range, 1e3 * setup.input_rounding(point)
        return bool(least + tolerance < point[-1] < most - tolerance)

    ends = []
    for end, other in (span, span[::-1]):
        levels = (end + share * (other - end) for share in (0, 0.05, 0.1, 0.2, 0.3, 0.4))
        ends.append(next(filter(is_easy, (check.round_figure(x, 12) for x in levels)), None))
    low, high = ends
    if low is None or high is None:
        return ()
    known = {(s.start, s.setpoint) for s in setup.scenarios}
    step = Scenario(horizon=first.horizon, parameters=first.parameters)
    pairs = (pair for pair in ((low, high), (high, low)) if pair not in known)
    return tuple(replace(step, initial=start, setpoint=end) for start, end in pairs)
