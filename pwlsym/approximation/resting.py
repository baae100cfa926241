"""Which cells the states of rest pass through."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from pwlsym._checks import Floats, exact
from pwlsym._errors import InputError
from pwlsym.approximation.cell import Cell
from pwlsym.plant.rest import Condition, settle

if TYPE_CHECKING:
    from pwlsym.approximation.model import Model

MAX_OPERATING_CELLS = 100_000
_NEAR = 1e-8
"""A point this share of a box away from a face touches it."""
_DIRECTIONS = 256

Spans = list[tuple[Fraction, Fraction]]


def along_first_axis(model: Model, low: float, high: float) -> list[Cell]:
    """In the paper's form all other states are 0 at rest, so the cells can be listed exactly."""
    spans = [(exact("y", low), exact("y", high)), *[(Fraction(0),) * 2] * (len(model.axes) - 1)]
    boxes = [model.boxes_touching(k, *ends) for k, ends in enumerate(spans)]
    _check_count(math.prod(map(len, boxes)) * model.cell_count // math.prod(model.segments))

    def paths_in(box: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], ...]]:
        return itertools.product(*(_paths_touching(model, x, box, spans) for x in model.groups))

    return [Cell(model, box, paths) for box in itertools.product(*boxes) for paths in paths_in(box)]


def _check_count(cells: int) -> None:
    if cells > MAX_OPERATING_CELLS:
        raise InputError(
            f"the operating range touches over {MAX_OPERATING_CELLS:,} cells:"
            " use fewer segments, or keep the states of rest off the knots"
        )


def _paths_touching(
    model: Model, axes: tuple[int, ...], box: tuple[int, ...], spans: Spans
) -> Iterator[tuple[int, ...]]:
    """A simplex holds the points whose shares of the box fall along its path."""
    shares = {k: [model.axes[k].share(box[k], x) for x in spans[k]] for k in axes}
    for path in itertools.permutations(axes):
        if all(shares[i][1] >= shares[j][0] for i, j in itertools.combinations(path, 2)):
            yield path


def along_branch(model: Model, rest: Floats, low: float, high: float) -> list[Cell]:
    """From face to face along the states of rest, which in each cell lie on a straight line."""
    found: dict[Cell, None] = {}
    level, gap = low, 1e-6 * (high - low)
    ahead = None  # where the last cell's line leads, just beyond its face
    while True:
        point = None if ahead is None else settle(model, ahead, Condition(level))
        point, ahead = model.rest_near(rest, level) if point is None else point, None
        if point is not None:
            rest = point
            found |= dict.fromkeys(touching(model, rest))
            _check_count(len(found))
        if level >= high or (found and not model.groups):
            return list(found)
        if point is None:  # the branch is broken here
            level = min(level + (high - low) / 64, high)
        elif level == low:
            level += gap
        elif level < high - gap:
            reach, direction = _line_of_rest(model, rest)
            rise = min(reach + gap, high - gap - level)
            level, ahead = min(level + reach + gap, high - gap), rest + rise * direction
        else:
            level = high


def _shares(model: Model, point: Floats) -> tuple[Cell, Floats, Floats]:
    """The cell, the point's shares of its box, and the box's sides."""
    cell = model.cell_at(*point)
    ends = [[axis.knot(i), axis.knot(i + 1)] for axis, i in zip(model.axes, cell.box, strict=True)]
    low, high = np.array(ends, dtype=float).T
    return cell, (model.plant.projection @ point - low) / (high - low), high - low


def _line_of_rest(model: Model, rest: Floats) -> tuple[float, Floats]:
    """By how much y can rise before the state of rest leaves its cell, and its move per unit."""
    cell, shares, sides = _shares(model, rest)
    matrix = cell.on_sides(model.sides_at(rest)).float_matrix
    direction = np.linalg.lstsq(matrix, np.eye(len(rest))[-1], rcond=1e-30)[0]
    speeds, reach = model.plant.projection @ direction / sides, math.inf
    for path in cell.paths:
        room, closing = -np.diff([1, *shares[path,], 0]), np.diff([0, *speeds[path,], 0])
        # A branch that runs along a face closes in on it by rounding only.
        ahead = (closing > 1e-9 * np.abs(speeds).max()) & (room > -_NEAR)
        reach = (np.maximum(room, 0)[ahead] / closing[ahead]).min(initial=reach)
    return reach, direction


def touching(model: Model, point: Floats) -> list[Cell]:
    """The cells around a point, found by looking in many directions from it.

    That finds all of them if up to three faces meet there, and a fair sample otherwise.
    """
    cell, shares, _ = _shares(model, point)
    rooms = (np.abs(np.diff([1, *shares[path,], 0])) for path in cell.paths)
    if all(room.min() > 2 * _NEAR for room in rooms):
        return [cell]
    cut = sorted(model.cut_axes)
    nudged = np.zeros((_DIRECTIONS, len(shares)))
    nudges = np.random.default_rng(0).uniform(-_NEAR, _NEAR, (_DIRECTIONS, len(cut)))
    nudged[:, cut] = np.clip(shares[cut] + nudges, -0.5, 1.5)
    moves = np.floor(nudged).astype(int)
    orders = np.argsort(moves - nudged, axis=1, kind="stable")
    cells: dict[Cell, None] = {}
    for row in np.unique(np.c_[moves, orders], axis=0).tolist():
        order = row[len(shares) :]
        box = (model.usable_box(k, i + row[k]) for k, i in enumerate(cell.box))
        paths = (tuple(k for k in order if k in group) for group in model.groups)
        cells[Cell(model, tuple(box), tuple(paths))] = None
    return list(cells)
