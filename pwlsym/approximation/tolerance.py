"""Knots for a given tolerance.

On a Kuhn simplex with sides h_i the interpolation error is at most Σ M_ij·h_i·h_j / 8, where
M_ij bounds |∂²f/∂x_i∂x_j|; in one dimension that is max|f''|·h²/8. M is sampled, so the error
is then measured as well, and segments are halved wherever it is still too large. That also
serves where the bound is of no use: tables, Python functions, sqrt(y) at 0, slanted kinks.
"""

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import sympy as sp

from pwlsym._checks import Floats
from pwlsym._errors import InputError
from pwlsym.approximation.axis import MAX_SEGMENTS, equal_segments
from pwlsym.approximation.kinks import kinks
from pwlsym.plant.terms import Term, vectorised, without_impulses

MAX_VERTICES = 5_000_000
"""In the grid of one term."""

Knots = list[Fraction]


def _fits(segments: Sequence[int]) -> bool:
    return sum(segments) <= MAX_SEGMENTS and math.prod(n + 1 for n in segments) <= MAX_VERTICES


def check_grid_size(segments: Sequence[int]) -> None:
    if not _fits(segments):
        raise InputError(
            f"the grid is too large: the limits are {MAX_SEGMENTS:,} segments and"
            f" {MAX_VERTICES:,} vertices. Use fewer segments or a larger tolerance."
        )


def knots_for_tolerance(
    term: Term, bounds: Sequence[tuple[Fraction, Fraction]], tolerance: float
) -> list[Knots]:
    """Knots for each of the term's axes."""
    sides = zip(term.axes, bounds, strict=True)
    stretches = [[low, *kinks(term, axis, low, high), high] for axis, (low, high) in sides]
    curvature = _curvature(term, bounds)
    if curvature is not None:
        counts = _counts_from_bound(stretches, curvature, tolerance)
        if _fits([sum(row) for row in counts]):
            stretches = [subdivided(*pair) for pair in zip(stretches, counts, strict=True)]
    return _refined(term, stretches, tolerance)


def _counts_from_bound(
    stretches: list[Knots], curvature: Floats, tolerance: float
) -> list[list[int]]:
    # With h_i = w_i·c the bound is c²·wᵀMw/8. These w give each axis a like share of it.
    sizes = np.array([float(ends[-1] - ends[0]) for ends in stretches])
    weights = sizes / np.sqrt(np.maximum(sizes * (curvature @ sizes), 1e-100))
    density = math.sqrt(weights @ curvature @ weights / (8 * tolerance)) / weights
    needed = (np.diff(np.array(x, float)) * d for x, d in zip(stretches, density, strict=True))
    return [np.clip(np.ceil(row - 1e-9), 1, 1e9).astype(int).tolist() for row in needed]


def subdivided(ends: Knots, counts: Sequence[int]) -> Knots:
    pieces = zip(itertools.pairwise(ends), counts, strict=True)
    return [ends[0], *(x for (a, b), count in pieces for x in equal_segments(a, b, count)[1:])]


def _curvature(term: Term, bounds: Sequence[tuple[Fraction, Fraction]]) -> Floats | None:
    """The largest sampled second derivatives, or None if they are unknown or unbounded."""
    if term.expression is None:
        return None
    states = term.symbols
    hessian = without_impulses(sp.hessian(term.expression, states))
    if hessian.has(sp.Derivative):
        return None

    def peaks(count: int) -> Floats:
        lines = (np.linspace(float(low), float(high), count) for low, high in bounds)
        points = np.meshgrid(*lines, sparse=True)
        return np.array([np.abs(entry(*points)).max() for entry in entries])

    entries = [vectorised(states, entry) for entry in hessian]
    count = 2 * int(20_000 ** (1 / len(states)) / 2) + 1
    coarse, fine = peaks(count), peaks(2 * count - 1 if len(states) < 6 else count)
    return fine.reshape(len(states), -1) if (fine <= 1.2 * coarse).all() else None


def _refined(term: Term, knots: list[Knots], tolerance: float) -> list[Knots]:
    for _ in range(60):
        too_coarse = ~(box_errors(term, knots) <= tolerance * (1 + 1e-9))
        if not too_coarse.any():
            return knots
        for axis, ends in enumerate(knots):
            others = tuple(k for k in range(len(knots)) if k != axis)
            knots[axis] = subdivided(ends, np.where(too_coarse.any(axis=others), 2, 1).tolist())
        check_grid_size([len(ends) - 1 for ends in knots])
    raise InputError("the plant is too steep for this tolerance: raise it, or narrow the domain")


def box_errors(term: Term, knots: list[Knots]) -> Floats:
    """The largest sampled |f − model| in each box."""
    lines = [np.array([float(x) for x in ends]) for ends in knots]
    at_vertices = term.values(*np.meshgrid(*lines, indexing="ij", sparse=True))
    errors = np.zeros([len(line) - 1 for line in lines])
    for shares in _probes(len(lines), errors.size):
        corner = [slice(None, -1)] * len(lines)
        previous = model = at_vertices[tuple(corner)]
        for axis in np.argsort(-shares):
            corner[axis] = slice(1, None)
            model = model + shares[axis] * (at_vertices[tuple(corner)] - previous)
            previous = at_vertices[tuple(corner)]
        inside = (x[:-1] + share * np.diff(x) for x, share in zip(lines, shares, strict=True))
        true = term.values(*np.meshgrid(*inside, indexing="ij", sparse=True))
        errors = np.maximum(errors, np.abs(true - model))
    if term.knots is not None and len(lines) == 1:  # a table's error peaks at its own knots
        x = term.knots[0][(term.knots[0] > lines[0][0]) & (term.knots[0] < lines[0][-1])]
        misses = np.abs(term.values(x) - np.interp(x, lines[0], at_vertices))
        np.maximum.at(errors, np.searchsorted(lines[0], x) - 1, misses)
    return errors


def _probes(dimension: int, boxes: int) -> Floats:
    """Shares of a box at which to measure: the middles of its edges, and points in between."""
    count = int(np.clip(20_000 // boxes, 15, 255))
    if dimension == 1:
        return np.linspace(0, 1, count + 2)[1:-1, None]
    middles = list(itertools.islice(itertools.product((0.5, 0.0), repeat=dimension), 63))
    return np.vstack([middles, np.random.default_rng(0).random((count, dimension))])
