"""The slopes of all cells at once, for results about the whole model."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from pwlsym._checks import Floats
from pwlsym.approximation.model import Model
from pwlsym.plant.terms import Term


def simplex_slopes(model: Model, term: Term) -> Iterator[Floats]:
    """For each path through a box, the term's slopes in every box: shape (*boxes, axes)."""
    lines = [model.axes[k].knots for k in term.axes]
    values = term.values(*np.meshgrid(*lines, indexing="ij", sparse=True))
    widths = np.meshgrid(*map(np.diff, lines), indexing="ij", sparse=True)
    return along_paths(values, values, widths)


def along_paths(starts: Floats, ends: Floats, widths: Sequence[Floats]) -> Iterator[Floats]:
    """The slopes along the simplices' edges, with values at their starts and ends given apart."""
    for path in itertools.permutations(range(starts.ndim)):
        corner = [slice(None, -1)] * starts.ndim
        slopes = np.empty((*(size - 1 for size in starts.shape), starts.ndim))
        for k in path:
            before = starts[tuple(corner)]
            corner[k] = slice(1, None)
            slopes[..., k] = (ends[tuple(corner)] - before) / widths[k]
        yield slopes
