"""Finds the state's cell by index arithmetic and a sort, with each term's plane and the faces.

Values of the terms come from Python on demand and are remembered by vertex. The grid thus has no
size, and a plant of a known structure compiles nothing.
"""

import math

import numpy as np

from pwlsym.approximation.axis import MAX_DOUBLINGS
from pwlsym.compiled.kernels.guards import add_guard, keep_between
from pwlsym.compiled.kernels.tools import call_address, kernel
from pwlsym.compiled.layout import ERROR, UNKNOWN_SIDE, VERTEX_BITS, Question, Record, Status

_FARTHEST_BOX = 2**40
_BRINK = 1e-6
"""This share of a box beyond a wall is rounding, and does not count as extrapolation."""


@kernel
def reset_cell(loop: Record, grid: Record) -> None:
    """Forget the previous walk, so that ties on a face always fall the same way."""
    for i in range(grid.slots):
        grid.path[i] = grid.cut_axes[i]
        axis = grid.axes[grid.path[i]]
        axis.box, axis.below, axis.above = axis.segments // 2, math.inf, -math.inf
        # A state that waits on a knot has no size of its own yet, but its faces need some slack.
        if axis.signal != ERROR:
            loop.peaks[axis.signal] = max(loop.peaks[axis.signal], 1e-3 * axis.size)
    forget_sides(grid)


@kernel
def forget_sides(grid: Record) -> None:
    for k in range(grid.jump_count):
        grid.terms[grid.jumps[k].term].side = UNKNOWN_SIDE


@kernel
def locate(loop: Record, grid: Record, first: int | np.int64, stop: int) -> None:
    """Find the simplex and the plane of each of these terms."""
    for index in range(first, stop):
        term = grid.terms[index]
        for i in range(term.start, term.stop):
            axis = grid.axes[grid.cut_axes[i]]
            if not axis.below <= loop.system.state[axis.signal] <= axis.above:
                axis.below, axis.above = _enter_box(loop, grid, grid.cut_axes[i])
        _enter_simplex(loop, grid, index)
        if math.isnan(term.offset):
            loop.totals.status = Status.UNDEFINED.value


@kernel
def add_faces(loop: Record, grid: Record) -> None:
    """The error's change of sign is one more face, unless the cell ends there anyway."""
    loop.side = 1.0 if loop.system.state[0] > 0 else -1.0
    loop.crosses_zero = True
    if grid.slots > 0 and grid.axes[grid.cut_axes[0]].signal == ERROR:
        below, above = grid.axes[0].below, grid.axes[0].above
        loop.crosses_zero = below < 0 < above
        if not loop.crosses_zero:  # on a knot the error may be exactly 0
            loop.side = 1.0 if above > 0 else -1.0
    else:
        keep_between(loop, ERROR, -loop.bound, loop.bound)
    for index in range(grid.term_count):
        _keep_in_simplex(loop, grid, grid.terms[index])
    if loop.crosses_zero:
        add_guard(loop, ERROR, loop.side, 0.0)


@kernel
def _knot(grid: Record, axis: Record, index: int) -> float:
    if index < 0:
        return grid.knots[axis.first_knot] - _distance(axis, -index) * axis.first_width
    if index <= axis.segments:
        return grid.knots[axis.first_knot + index]
    beyond = _distance(axis, index - axis.segments)
    return grid.knots[axis.first_knot + axis.segments] + beyond * axis.last_width


@kernel
def _distance(axis: Record, boxes: int) -> float:
    """How far this many boxes reach beyond the domain, as in `approximation.axis`."""
    if boxes < axis.octave:
        return float(boxes)
    doublings = min(boxes // axis.octave, MAX_DOUBLINGS)
    return float(boxes - (doublings - 1) * axis.octave) * (1 << doublings) - axis.octave


@kernel
def _find_box(grid: Record, axis: Record, x: float) -> int:
    """Gallop from the last box: one step for a neighbour, few for a jump."""
    box = axis.box
    while abs(box) < _FARTHEST_BOX:
        stride = 1
        if x < _knot(grid, axis, box):
            while stride < _FARTHEST_BOX and x < _knot(grid, axis, box - 2 * stride + 1):
                stride *= 2
            box -= stride
        elif x > _knot(grid, axis, box + 1):
            while stride < _FARTHEST_BOX and x > _knot(grid, axis, box + 2 * stride):
                stride *= 2
            box += stride
        else:
            break
    return box


@kernel
def _enter_box(loop: Record, grid: Record, k: np.uint64) -> tuple[float, float]:
    """Move axis k to the state's box, and return the interval in which that box applies."""
    axis = grid.axes[k]
    x = loop.system.state[axis.signal]
    box = _find_box(grid, axis, x)
    if abs(box) >= _FARTHEST_BOX:
        loop.totals.status = Status.DIVERGED.value
        box = axis.box
    if (box < axis.lowest and not axis.wall_below) or (box > axis.highest and not axis.wall_above):
        loop.asked_axis, loop.asked_box = k, box
        call_address(loop.python, Question.FRONTIER.value, loop)
    axis.box = min(max(box, axis.lowest), axis.highest)
    axis.low, high = _knot(grid, axis, axis.box), _knot(grid, axis, axis.box + 1)
    axis.per_width = 1 / (high - axis.low)
    if box == axis.box:
        return axis.low, high
    loop.extended, reach = 1, 2 * _BRINK * (high - axis.low)
    if max(axis.low - x, x - high) > reach / 2:
        loop.totals.extrapolated, reach = 1, math.inf
    return (axis.low - reach, axis.low) if box < axis.box else (high, high + reach)


@kernel
def _enter_simplex(loop: Record, grid: Record, index: int) -> None:
    """Sort the term's axes by their share of the box, and follow the edges in that order."""
    term, key = grid.terms[index], np.uint64(index + 1)
    for i in range(term.start, term.stop):
        k, slot = grid.path[i], i
        axis = grid.axes[k]
        axis.share = (loop.system.state[axis.signal] - axis.low) * axis.per_width
        while slot > term.start and grid.axes[grid.path[slot - 1]].share < axis.share:
            grid.path[slot] = grid.path[slot - 1]
            slot -= 1
        grid.path[slot], loop.corner[k] = k, axis.box
        key += np.uint64(axis.box) * axis.salt

    value = offset = _vertex(loop, grid, index, key)
    for i in range(term.start, term.stop):
        k = grid.path[i]
        axis = grid.axes[k]
        loop.corner[k] += 1
        key += axis.salt
        value, before = _vertex(loop, grid, index, key), value
        grid.slopes[i] = (value - before) * axis.per_width
        offset -= grid.slopes[i] * axis.low
    term.offset = offset


@kernel
def _keep_in_simplex(loop: Record, grid: Record, term: Record) -> None:
    """The shares fall along the path, so only the first can reach 1 and only the last 0, unless
    an edge cell is extended."""
    for i in range(term.start, term.stop):
        axis = grid.axes[grid.path[i]]
        low = axis.below if i == term.stop - 1 or loop.extended else -math.inf
        high = axis.above if i == term.start or loop.extended else math.inf
        keep_between(loop, axis.signal, low, high)
        if i > term.start:
            _keep_order(loop, grid.axes[grid.path[i - 1]], axis)


@kernel
def _keep_order(loop: Record, ahead: Record, behind: Record) -> None:
    """The diagonal face on which two axes have the same share of the box."""
    weight, other_weight = ahead.per_width, -behind.per_width
    guard = add_guard(loop, ahead.signal, weight, -ahead.low * weight - behind.low * other_weight)
    guard.other, guard.other_weight = behind.signal, other_weight


@kernel
def _vertex(loop: Record, grid: Record, term: int, key: np.uint64) -> float:
    """The term's value at loop.corner. The key is a 64-bit hash of the corner's indices."""
    home = np.int64(key >> np.uint64(64 - VERTEX_BITS))
    slot = home
    for probe in range(home, home + 4):
        if grid.vertices[probe].key == key:
            return grid.vertices[probe].value
        if grid.vertices[probe].key == 0:
            slot = np.int64(probe)
            break
    loop.asked_term = term
    call_address(loop.python, Question.VERTEX.value, loop)
    grid.vertices[slot].key, grid.vertices[slot].value = key, loop.answer
    return loop.answer
