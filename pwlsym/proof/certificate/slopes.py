"""Points whose convex hull provably holds every slope of the model, or of the plant."""

import itertools
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache

import numpy as np
import sympy as sp

from pwlsym._checks import Floats, Interval
from pwlsym.approximation.intervals import enclose, value_range
from pwlsym.approximation.model import Model
from pwlsym.approximation.slopes import along_paths
from pwlsym.plant.terms import Term, without_impulses
from pwlsym.proof.certificate.exact import Unbounded

_MAX_ENCLOSED_VERTICES = 5000
_BLOCKS = 250
_LATTICE_BITS = 20

Enclosures = tuple[Floats, Floats]
"""Lower and upper ends, a row per cell or block and a column per axis of the term."""


@lru_cache(64)
def slope_points(model: Model, term: Term, *, with_plant: bool) -> Floats:
    """Of one term in the domain: a row per point, and each float taken exactly."""
    if term in model.jumps or (with_plant and term.expression is None):
        raise Unbounded
    parts = [_of_cells(model, term), *([_of_gradient(model, term)] if with_plant else [])]
    low, high = (np.concatenate(ends) for ends in zip(*parts, strict=True))
    if not np.isfinite([low, high]).all():
        raise Unbounded
    bits = _LATTICE_BITS // len(term.axes) if len(term.axes) > 1 else 2 * _LATTICE_BITS
    return _outer_lattice_points(_down(low), _up(high), bits)


@lru_cache(20_000)
def _at_vertex(term: Term, point: tuple[Fraction, ...]) -> Interval:
    """The domains that are tried lie inside each other."""
    return enclose(term.expression, term.symbols, [(x, x) for x in point])


@lru_cache(5000)
def gradient_ranges(
    term: Term, box: tuple[tuple[Fraction, Fraction], ...], splits: int = 0
) -> list[Interval]:
    if term.expression is None:
        raise Unbounded
    for switch in _possible_jumps(term):
        low, high = enclose(switch, term.symbols, box)
        if low <= 0 <= high:
            raise Unbounded
    return [value_range(slope, term.symbols, box, splits) for slope in _gradient(term)]


@lru_cache(128)
def _gradient(term: Term) -> list[sp.Expr]:
    assert term.expression is not None
    return [without_impulses(term.expression.diff(x)) for x in term.symbols]


@lru_cache(128)
def _possible_jumps(term: Term) -> list[sp.Expr]:
    """The arguments of sign() at whose zeros the term is not provably continuous. The search for
    jumps in a domain takes samples, so it may miss a narrow pulse."""
    expression = term.expression
    assert expression is not None
    signs = {call: sp.Dummy(real=True) for call in expression.atoms(sp.sign)}

    def closes(call: sp.Expr) -> bool:
        above, below = (expression.xreplace(signs | {call: sp.S(side)}) for side in (1, -1))
        switch = call.args[0]
        if switch.has(sp.sign):
            return False
        slopes = {x: switch.diff(x) for x in switch.free_symbols}
        zeros = [(x, -switch.subs(x, 0) / a) for x, a in slopes.items() if a.is_number and a]
        return any(sp.expand_mul((above - below).subs(*x)) == 0 for x in [(switch, 0), *zeros])

    return [call.args[0] for call in signs if not closes(call)]


def _down(values: Floats) -> Floats:
    return np.nextafter(values, -np.inf)


def _up(values: Floats) -> Floats:
    return np.nextafter(values, np.inf)


def _of_cells(model: Model, term: Term) -> Enclosures:
    axes = [model.axes[k] for k in term.axes]
    shape = tuple(axis.segments + 1 for axis in axes)
    if term.expression is None:  # its values are decimals, each within a rounding of its float
        values = term.values(*np.meshgrid(*(x.knots for x in axes), indexing="ij", sparse=True))
        lowest, highest = _down(values), _up(values)
    elif np.prod(shape) <= _MAX_ENCLOSED_VERTICES:
        vertices = itertools.product(*(axis.exact_knots for axis in axes))
        ends = [_at_vertex(term, point) for point in vertices]
        lowest, highest = np.array(ends).T.reshape(2, *shape)
    else:  # a cell's slope is a mean of the gradient along an edge
        return _of_gradient(model, term)
    exact_widths = [np.diff(np.array(axis.exact_knots)).astype(float) for axis in axes]
    widths = np.meshgrid(*exact_widths, indexing="ij", sparse=True)

    def rows(change: tuple[Floats, Floats], outwards: Floats | float) -> Floats:
        # Three roundings lie between the ends and a slope: 2⁻⁵⁰ covers them.
        tables = np.array(list(along_paths(*change, widths)))
        return (tables + outwards * np.abs(tables) * 2.0**-50).reshape(-1, len(axes))

    return rows((highest, lowest), -1), rows((lowest, highest), 1)


def _of_gradient(model: Model, term: Term) -> Enclosures:
    splits = 300 if len(term.axes) == 1 else 0
    ends = [gradient_ranges(term, box, splits) for box in _blocks(model, term)]
    low, high = np.moveaxis(np.array(ends), -1, 0)
    return low, high


def _blocks(model: Model, term: Term) -> Iterator[tuple[tuple[Fraction, Fraction], ...]]:
    """Boxes that cover the domain, each a union of the grid's boxes."""
    count = 1 if len(term.axes) == 1 else max(int(_BLOCKS ** (1 / len(term.axes))), 1)
    sides = []
    for axis in (model.axes[k] for k in term.axes):
        cuts = np.unique(np.linspace(0, axis.segments, count + 1).astype(int))
        sides.append(list(itertools.pairwise(axis.exact_knots[i] for i in cuts)))
    return itertools.product(*sides)


def _outer_lattice_points(low: Floats, high: Floats, bits: int) -> Floats:
    """Round the boxes outwards to a binary lattice, and keep of their corners only those that
    are first or last on a line along each axis. The others lie between two that are kept, so
    the hull is the same, and no rounding is involved in knowing so."""
    largest = np.abs([low, high]).max(axis=(0, 1))
    size = np.maximum(high.max(axis=0) - low.min(axis=0), 2.0**-10 * largest)
    spacing = 2.0 ** (np.ceil(np.log2(np.maximum(size, 1e-60))) - bits)
    boxes = np.unique(np.c_[np.floor(low / spacing), np.ceil(high / spacing)], axis=0)
    count = low.shape[1]
    choices = itertools.product(*((k, k + count) for k in range(count)))
    points = np.unique(np.concatenate([boxes[:, choice] for choice in choices]), axis=0)
    for k in range(count):
        others = np.delete(points, k, axis=1)
        order = np.lexsort([points[:, k], *others.T])
        breaks = (others[order][1:] != others[order][:-1]).any(axis=1)
        points = points[order][np.r_[True, breaks] | np.r_[breaks, True]]
    return points * spacing
