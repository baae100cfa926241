"""How far the grid may grow along an axis: until f ends, jumps, or its table does."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pwlsym.approximation.axis import Axis
from pwlsym.approximation.continuity import faults_along
from pwlsym.plant.terms import Term


class Frontier(NamedTuple):
    boxes: int = 0
    """How many boxes beyond the domain are known to be usable."""
    is_wall: bool = False
    """Whether the next one is known not to be."""


def pushed(
    frontier: Frontier, term: Term, axes: Sequence[Axis], axis: int, direction: int
) -> Frontier:
    """The frontier after examining the next stretch of boxes.

    The stretches are always the same ones, so a wall never depends on who asked first.
    """
    grid, position = axes[axis], term.axes.index(axis)
    edge = grid.segments if direction > 0 else 0
    bounds = [(axes[k].knots[0], axes[k].knots[-1]) for k in term.axes]

    def first_faulty_box(start: int, stop: int) -> int | None:
        """Far from the domain, many boxes are examined as one until something shows."""
        stride = max((stop - start) // 64, 1)
        steps = range(start, stop + 1, stride)
        edges = np.array([float(grid.knot(edge + direction * step)) for step in steps])
        if term.knots is not None:
            table = term.knots[position]
            faulty = np.flatnonzero((edges[1:] < table[0]) | (edges[1:] > table[-1])).tolist()
        else:
            found = faults_along(term, position, edges[::direction], bounds)
            faulty = sorted(i if direction > 0 else len(steps) - 2 - i for i in found)
        for i in faulty:
            box = steps[i] if stride == 1 else first_faulty_box(steps[i], steps[i + 1])
            if box is not None:
                return box
        return None

    reach = max(2 * frontier.boxes, 8)
    wall = first_faulty_box(frontier.boxes, reach)
    return Frontier(reach, False) if wall is None else Frontier(wall, True)
