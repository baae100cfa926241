"""Tidies samples of f: sorts them, averages repeats, and reduces them to a few pieces."""

from typing import Any

import numpy as np

from pwlsym._checks import Floats, whole_number
from pwlsym._errors import InputError

MAX_PIECES = 50
_CANDIDATES = 150


def finite_array(name: str, numbers: Any) -> Floats:
    try:
        array = np.array(numbers, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"the table's {name} must be a regular array of numbers") from None
    if not np.isfinite(array).all():
        raise InputError(f"the table's {name} contain NaN or infinity: remove those points")
    return array


def averaged(x: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """The distinct x in rising order, the mean value at each, and how often each occurs."""
    if x.ndim != 1 or x.shape != values.shape:
        raise InputError(f"a table needs two lists of one length, not {x.shape} and {values.shape}")
    distinct, index, counts = np.unique(x, return_inverse=True, return_counts=True)
    if len(distinct) < 2:
        raise InputError("a table needs two or more distinct points")
    first = np.empty(len(distinct))
    first[index] = values  # averaging around one of the values keeps equal ones exact
    means = first + np.bincount(index, values - first[index]) / counts
    return distinct, means, counts.astype(float)


def on_grid(coordinates: list[Floats], values: Floats) -> tuple[list[Floats], Floats]:
    """Scattered rows that cover a full grid, as its knots and an array of mean values."""
    knots, indices = zip(*(np.unique(x, return_inverse=True) for x in coordinates), strict=True)
    shape = tuple(map(len, knots))
    remedy = "give f at every combination of the states' values"
    if np.prod(shape, dtype=float) > 2 * len(values):
        raise InputError(f"the table is no full grid: {remedy}")
    flat = np.ravel_multi_index(indices, shape)
    counts = np.bincount(flat, minlength=int(np.prod(shape)))
    if not counts.all():
        gap = np.unravel_index(counts.argmin(), shape)
        point = ", ".join(f"{line[i]:g}" for line, i in zip(knots, gap, strict=True))
        raise InputError(f"the table has no value at ({point}): {remedy}")
    return list(knots), (np.bincount(flat, values) / counts).reshape(shape)


def is_jagged(x: Floats, values: Floats) -> bool:
    """Whether the slopes zigzag by as much as their own size, which is the mark of noise."""
    slopes = np.diff(values) / np.diff(x)
    zigzag = np.abs(np.diff(slopes, 2))
    return len(slopes) > 10 and bool(np.median(zigzag) > 0.5 * np.median(np.abs(slopes)) > 0)


def reduced(x: Floats, values: Floats, weights: Floats, pieces: Any) -> tuple[Floats, Floats]:
    """The knots and values of a least-squares polyline whose breakpoints are fitted too."""
    from scipy.optimize import least_squares

    pieces = whole_number("pieces", pieces, 1, MAX_PIECES)
    if pieces >= len(x) - 1:
        return x, values
    unit, root = (x - x[0]) / (x[-1] - x[0]), np.sqrt(weights)
    centred = (values - values.mean()) / (np.ptp(values) or 1)

    def heights(knots: Floats, target: Floats) -> Floats:
        hats = np.stack([np.interp(unit, knots, row) for row in np.eye(len(knots))], axis=1)
        return np.linalg.lstsq(hats * root[:, None], target * root)[0]

    def misfit(inner: Floats) -> Floats:
        knots = np.r_[0, inner, 1]
        return root * (np.interp(unit, knots, heights(knots, centred)) - centred)

    knots = _best_corners(unit, centred, weights, pieces)
    if pieces > 1:  # each breakpoint keeps to its own stretch, so their order is safe
        inner, gaps = knots[1:-1], 0.45 * np.diff(knots)
        knots[1:-1] = least_squares(misfit, inner, bounds=(inner - gaps[:-1], inner + gaps[1:])).x
    return np.r_[x[0], x[0] + knots[1:-1] * (x[-1] - x[0]), x[-1]], heights(knots, values)


def _best_corners(x: Floats, values: Floats, weights: Floats, pieces: int) -> Floats:
    """By dynamic programming, the split into runs that separate straight lines fit best."""
    ends = np.unique(np.linspace(0, len(x) - 1, _CANDIDATES).astype(int))
    products = weights * np.array([x**0, x, values, x * x, x * values, values * values])
    sums = np.c_[np.zeros(6), products.cumsum(axis=1)]
    n, sx, sy, sxx, sxy, syy = sums[:, None, ends + 1] - sums[:, ends, None]
    with np.errstate(all="ignore"):
        explained = np.nan_to_num((sxy - sx * sy / n) ** 2 / (sxx - sx**2 / n), posinf=0)
        cost = syy - sy**2 / n - explained
    cost[np.tril_indices(len(ends))] = np.inf
    best, choices = cost[0], []
    for _ in range(pieces - 1):
        totals = best[:, None] + cost
        best = totals.min(axis=0)
        choices.append(totals.argmin(axis=0))
    corners = [len(ends) - 1]
    for choice in reversed(choices):
        corners.append(choice[corners[-1]])
    return x[ends[[0, *reversed(corners)]]]
