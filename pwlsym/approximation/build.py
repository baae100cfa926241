"""From a domain and one of segments, tolerance and breakpoints to a checked grid."""

import itertools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from pwlsym import _checks as check
from pwlsym._checks import Interval
from pwlsym._errors import InputError
from pwlsym.approximation.axis import MAX_SEGMENTS, Axis, equal_segments
from pwlsym.approximation.faults import check_defined, check_vertices
from pwlsym.approximation.kinks import kinks
from pwlsym.approximation.tolerance import Knots, check_grid_size, knots_for_tolerance, subdivided
from pwlsym.plant.plant import Plant
from pwlsym.plant.terms import Term

Bounds = tuple[Fraction, Fraction]

# Segments per axis, by the number of axes that a term couples.
_DEFAULT_SEGMENTS = {1: 24, 2: 16, 3: 8, 4: 4}
_LEAST_OCTAVE = 16


def build_axes(
    plant: Plant,
    domain: Sequence[Interval],
    given: Mapping[str, int | Knots],
    tolerance: float | None,
    fineness: Sequence[float],
) -> list[Axis]:
    """`given` holds a count of equal segments, or knots, by coordinate. Other axes are cut to the
    tolerance, or else `fineness` times as finely as usual."""
    names = list(map(str, plant.coordinates))
    bounds = [_bounds(name, ends) for name, ends in zip(names, domain, strict=True)]
    check_defined(plant, [(float(low), float(high)) for low, high in bounds])
    knots = [set(ends) for ends in bounds]
    for term, column in zip(plant.terms, plant.affine_part[2], strict=True):
        if tolerance is not None:
            share = tolerance / len(plant.terms) / np.abs(column).max()
            lines = knots_for_tolerance(term.continuous, [bounds[k] for k in term.axes], share)
            for k, line in zip(term.axes, lines, strict=True):
                knots[k].update(line)
        elif all(names[k] in given for k in term.axes):
            counts = (given[names[k]] for k in term.axes)
            check_grid_size([n if isinstance(n, int) else len(n) - 1 for n in counts])
    lines = [sorted(line) for line in knots]
    for k in sorted({k for term in plant.terms for k in term.axes}) if tolerance is None else ():
        wanted = given.get(names[k])
        if wanted is None:
            lines[k] = _default_knots(plant, k, *bounds[k], fineness[k])
        elif isinstance(wanted, int):
            lines[k] = equal_segments(*bounds[k], wanted)
        else:
            lines[k] = _spanning(wanted, bounds[k])
    for jump in plant.jumps:
        lines[jump.across] = _with_knot(lines[jump.across], jump.level)
    if sum(map(len, lines)) - len(lines) > MAX_SEGMENTS + len(lines):
        check_grid_size([len(line) - 1 for line in lines])
    axes = [Axis(line) for line in lines]
    for k, line in enumerate(lines):
        # A controller's kick may take the input a thousand domains away. The states stay near.
        if plant.projection[k, -1] and tolerance is None and names[k] not in given:
            axes[k] = Axis(line, octave=max(len(line) - 1, _LEAST_OCTAVE))
    for term in plant.terms:
        check_vertices(plant, term, [axes[k] for k in term.axes])
    return axes


def _bounds(name: str, ends: Any) -> Bounds:
    low, high = check.interval(f"the domain of {name}", ends)
    if not 1e-10 * max(abs(low), abs(high)) < high - low < 1e100:
        raise InputError(f"the domain of {name} is too narrow or too wide: rescale the units")
    return check.exact("domain", ends[0]), check.exact("domain", ends[1])


def _spanning(knots: Knots, bounds: Bounds) -> Knots:
    if knots[0] < bounds[0] or knots[-1] > bounds[1]:
        raise InputError("a breakpoint lies outside the domain: widen the domain or leave it out")
    return sorted({*bounds, *knots})


def _with_knot(knots: Knots, level: float) -> Knots:
    """With one at this level, unless that lies outside or is a knot already."""
    rounding = 1e-9 * (knots[-1] - knots[0])
    if not knots[0] < level < knots[-1] or any(abs(x - level) < rounding for x in knots):
        return knots
    return sorted([*knots, check.exact("a jump's level", level)])


def _bends_along(term: Term, coordinate: sp.Symbol) -> bool:
    expression = term.continuous.expression
    return expression is None or expression.has(coordinate)


def _default_knots(
    plant: Plant, axis: int, low: Fraction, high: Fraction, fineness: float
) -> Knots:
    terms = [term for term in plant.terms if axis in term.axes]
    if not any(_bends_along(term, plant.coordinates[axis]) for term in terms):
        return [low, high]
    if (table := terms[0].knots) is not None:
        tabled = (check.exact("a knot", x) for x in table[terms[0].axes.index(axis)])
        ends = [low, *(x for x in tabled if low < x < high), high]
        return subdivided(ends, [1 if len(table) == 1 else round(fineness)] * (len(ends) - 1))
    usual = _DEFAULT_SEGMENTS.get(max(len(term.axes) for term in terms), 1)
    width = (high - low) / round(usual * fineness)
    ends = [low, *sorted({x for term in terms for x in kinks(term, axis, low, high)}), high]
    return subdivided(ends, [math.ceil((b - a) / width) for a, b in itertools.pairwise(ends)])
