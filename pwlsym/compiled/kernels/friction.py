"""Jumps of the rates, and sticking on their faces.

A jump adds side·size·column to the rates, and its column slows the crossing of its face by 1. While
it sticks, side·size gives way to the force that keeps the states on the face (Filippov). That force
is affine in the cell, so sticking is one more affine mode. It lasts while |force| ≤ size.
`loop.matrices.frictions` holds each jump's force and size, as rows that go with (x, w, 1).
"""

import numpy as np

from pwlsym._checks import Floats
from pwlsym.compiled.kernels.guards import add_guard
from pwlsym.compiled.kernels.tools import kernel, subroutine
from pwlsym.compiled.layout import UNKNOWN_SIDE, Record, Status

_ROUNDING = 1e-13
"""Relative to the size of a face's coordinate, or of the terms in its rate."""


@subroutine
def find_sides(loop: Record, grid: Record) -> None:
    """States that have reached a face are put exactly on it, and are first tried stuck."""
    state, n = loop.system.state, loop.order
    for k in range(grid.jump_count):
        jump = grid.jumps[k]
        term, distance = grid.terms[jump.term], -jump.level
        for j in range(n):
            distance += grid.projection[jump.axis, j] * state[1 + j]
        if term.side == UNKNOWN_SIDE:
            is_near = abs(distance) <= _ROUNDING * (abs(jump.level) + grid.axes[jump.axis].size)
            term.side = 0 if is_near else 1 if distance > 0 else -1
        jump.is_on_face = term.side * distance <= 0
        if jump.is_on_face and jump.can_stick:
            term.side = 0
            for j in range(n):
                state[1 + j] += term.column[j] * distance
        elif jump.is_on_face:
            term.side = 1 if distance >= 0 else -1


@subroutine
def stick(loop: Record, grid: Record) -> None:
    """Add to the cell the forces that keep it on the faces that stick, by Gauss and Jordan."""
    cell, rows, couplings = loop.matrices.cell, loop.matrices.frictions, loop.matrices.couplings
    n, count = loop.order, grid.jump_count
    loop.stuck = 0
    for k in range(count):
        is_stuck = grid.terms[grid.jumps[k].term].side == 0
        loop.stuck += is_stuck
        _fill_rows(loop, grid, k, is_stuck)
    for k in range(count * (loop.stuck > 0)):
        # Without a pivot the other faces already hold this one, or it does not stick.
        per_pivot = 1 / couplings[k, k] if abs(couplings[k, k]) > 1e-9 else 0.0
        _add_row(loop, count, k, k, per_pivot - 1)
        for other in range(count):
            if other != k:
                _add_row(loop, count, other, k, -couplings[other, k])
    for k in range(count * (loop.stuck > 0)):
        column = grid.terms[grid.jumps[k].term].column
        for i in range(n):
            for j in range(n + 2):
                cell[i, j] += column[i] * rows[2 * k, j]


@kernel
def _fill_rows(loop: Record, grid: Record, k: int, is_stuck: bool) -> None:
    """The equation couplings·forces = the rate across the face without them, and the size."""
    matrices, n, term = loop.matrices, loop.order, grid.terms[grid.jumps[k].term]
    normal, force, size = (
        grid.projection[grid.jumps[k].axis],
        matrices.frictions[2 * k],
        matrices.frictions[2 * k + 1],
    )
    for j in range(n + 2):
        force[j] = size[j] = 0.0
    for other in range(grid.jump_count):
        matrices.couplings[k, other], partner = 0.0, grid.terms[grid.jumps[other].term]
        for i in range(n * (is_stuck and partner.side == 0)):
            matrices.couplings[k, other] -= normal[i] * partner.column[i]
    if is_stuck:
        for i in range(n):
            for j in range(n + 2):
                force[j] += normal[i] * matrices.cell[i, j]
        size[n + 1] = term.offset
        for slot in range(term.start, term.stop):
            for j in range(n + 1):
                size[j] += grid.slopes[slot] * grid.projection[grid.path[slot], j]


@subroutine
def _add_row(loop: Record, count: int, target: int, source: int, factor: float) -> None:
    couplings, rows = loop.matrices.couplings, loop.matrices.frictions
    for j in range(count):
        couplings[target, j] += factor * couplings[source, j]
    for j in range(loop.order + 2):
        rows[2 * target, j] += factor * rows[2 * source, j]


@subroutine
def mend_a_side(loop: Record, grid: Record) -> bool:
    """Change the first side that the motion contradicts, and tell whether there was one.

    That is Murty's rule, which comes to an end wherever the motion is unique.
    """
    for k in range(grid.jump_count):
        jump, term = grid.jumps[k], grid.terms[grid.jumps[k].term]
        if term.side == 0:
            force = _value(loop, loop.matrices.frictions[2 * k])
            size = _value(loop, loop.matrices.frictions[2 * k + 1])
            if abs(force) < -size:  # either side would do
                loop.totals.status = Status.UNDEFINED.value
            elif abs(force) > size:
                term.side = 1 if force > 0 else -1
                return True
        elif jump.is_on_face and term.side * _heading(loop, grid, jump) < 0:
            term.side = 0 if jump.can_stick else -term.side
            return True
    return False


@subroutine
def _value(loop: Record, row: Floats) -> float:
    total = row[loop.order] * loop.system.received + row[loop.order + 1]
    for j in range(loop.order):
        total += row[j] * loop.system.state[1 + j]
    return total


@kernel
def _heading(loop: Record, grid: Record, jump: Record) -> float:
    """The rate across the face. Where the jump acts only on its change, as it does for the sign of
    a position, that decides if the rate is 0."""
    cell, n, normal = loop.matrices.cell, loop.order, grid.projection[jump.axis]
    rate = change = terms = 0.0
    for i in range(n):
        of_state = _value(loop, cell[i])
        rate += normal[i] * of_state
        terms += abs(normal[i]) * (abs(cell[i, n] * loop.system.received) + abs(cell[i, n + 1]))
        for j in range(n):
            terms += abs(normal[i] * cell[i, j] * loop.system.state[1 + j])
            change += normal[j] * cell[j, i] * of_state
    if abs(rate) > _ROUNDING * terms:
        return rate
    return 0.0 if jump.can_stick else change


@kernel
def keep_sides(loop: Record, grid: Record) -> None:
    for k in range(grid.jump_count):
        jump = grid.jumps[k]
        side, force = grid.terms[jump.term].side, np.uint64(loop.first_friction + 2 * k)
        if side != 0:
            add_guard(loop, grid.axes[jump.axis].signal, float(side), -side * jump.level)
            continue
        for weight in (1.0, -1.0):
            guard = add_guard(loop, force, weight, 0.0)
            guard.other, guard.other_weight = force + np.uint64(1), 1.0
