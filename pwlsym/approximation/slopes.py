"""The slopes of all cells at once, for results about the whole model."""

import itertools
from collections.abc import Iterator

import numpy as np

from pwlsym._checks import Floats
from pwlsym.approximation.model import Model
from pwlsym.plant.terms import Term


def simplex_slopes(model: Model, term: Term) -> Iterator[Floats]:
    """For each path through a box, the term's slopes in every box: shape (*boxes, axes)."""
    lines = [model.axes[k].knots for k in term.axes]
    values = term.values(*np.meshgrid(*lines, indexing="ij", sparse=True))
    widths = np.meshgrid(*map(np.diff, lines), indexing="ij", sparse=True)
    for path in itertools.permutations(range(len(lines))):
        corner = [slice(None, -1)] * len(lines)
        slopes = np.empty((*(len(line) - 1 for line in lines), len(lines)))
        for k in path:
            before = values[tuple(corner)]
            corner[k] = slice(1, None)
            slopes[..., k] = (values[tuple(corner)] - before) / widths[k]
        yield slopes
