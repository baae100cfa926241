"""A linearly implicit step for the integrator's lanes, whose length no fast pole bounds.

The method is RODAS3 (Sandu et al., 1997): order 3, L-stable, with an estimate of order 2.
Its stages solve (2/h − J)·K = rates + Σ c·K/h.
"""

import numpy as np

from pwlsym._checks import Floats
from pwlsym.compiled.kernels.integrator import ERROR, LENGTH, STAGES, Lanes, Program, keep_rates
from pwlsym.compiled.kernels.operations import interpret
from pwlsym.compiled.kernels.tools import kernel, subroutine

_CARRIED = np.array([[0, 0, 0], [4, 0, 0], [1, -1, 0], [1, -1, -8 / 3]])
"""The c of each stage."""
_MOVES = np.array([[2.0, 0, 0], [2, 1, 0], [2, 1, 1]])
"""The weights of the first, third and fourth K: in the last two stages, and in the new states."""
_NUDGE = 1e-7
_RATE = 5
"""The slot among the stages, of which K takes 1 to 4, whose first row holds 1/h."""


@kernel
def _factorise(program: Program, lanes: Lanes, m: Floats) -> None:
    """LU of 2/h − J, with the pivots inverted. Every lane has to take the same pivots, and a step
    that they spoil is refused by its error."""
    r, x, sizes, k = lanes.registers, lanes.states, lanes.sizes, lanes.stages
    order, width = x.shape
    for b in range(order):
        for i in range(order):
            nudge = _NUDGE * (i == b)
            for j in range(width):
                r[i, j] = x[i, j] + nudge * sizes[i, j]
        interpret(program.code, program.rates_from, program.watch_from, r)
        for j in range(width):
            k[1, 0, j] = 1 / (_NUDGE * sizes[b, j])
        for a in range(order):
            rate, diagonal = program.rates[a], 2.0 * (a == b)
            for j in range(width):
                m[a, b, j] = diagonal * k[_RATE, 0, j] - (r[rate, j] - k[0, a, j]) * k[1, 0, j]
    for b in range(order):
        for j in range(width):
            m[b, b, j] = 1 / m[b, b, j]
        for a in range(b + 1, order):
            for j in range(width):
                m[a, b, j] *= m[b, b, j]
            for c in range(b + 1, order):
                for j in range(width):
                    m[a, c, j] -= m[a, b, j] * m[b, c, j]


@kernel
def _solve(m: Floats, k: Floats, slot: int) -> None:
    order, width = k.shape[1:]
    for a in range(order):
        for b in range(a):
            for j in range(width):
                k[slot, a, j] -= m[a, b, j] * k[slot, b, j]
    for a in range(order - 1, -1, -1):
        for b in range(a + 1, order):
            for j in range(width):
                k[slot, a, j] -= m[a, b, j] * k[slot, b, j]
        for j in range(width):
            k[slot, a, j] *= m[a, a, j]


@subroutine
def try_stiff_step(program: Program, lanes: Lanes, matrices: Floats) -> None:
    """It takes and leaves the lanes as `try_step` does, but for the guards of any faces."""
    r, x, sizes, k, clocks = lanes.registers, lanes.states, lanes.sizes, lanes.stages, lanes.clocks
    order, width = x.shape
    keep_rates(program, lanes, 0)
    for j in range(width):
        k[_RATE, 0, j] = 1 / (clocks[LENGTH, j] + 1e-60)
    _factorise(program, lanes, matrices)
    for stage in range(4):
        rates = 0 if stage < 2 else STAGES - 1
        for i in range(order):
            for j in range(width):
                k[stage + 1, i, j] = k[rates, i, j]
            for earlier in range(stage):
                weight = _CARRIED[stage, earlier]
                for j in range(width):
                    k[stage + 1, i, j] += weight * k[_RATE, 0, j] * k[earlier + 1, i, j]
        _solve(matrices, k, stage + 1)
        if stage:
            a, b, c = _MOVES[stage - 1, 0], _MOVES[stage - 1, 1], _MOVES[stage - 1, 2]
            third, fourth = min(3, stage + 1), min(4, stage + 1)
            for i in range(order):
                for j in range(width):
                    r[i, j] = x[i, j] + a * k[1, i, j] + b * k[third, i, j] + c * k[fourth, i, j]
            interpret(program.code, program.rates_from, program.watch_from, r)
            keep_rates(program, lanes, STAGES - 1)
    for j in range(width):
        clocks[ERROR, j] = 0.0
    for i in range(order):
        for j in range(width):
            # The rates enter so that a step to where they are undefined has no valid error.
            error = abs(k[4, i, j]) + 0 * k[STAGES - 1, i, j]
            clocks[ERROR, j] += error / max(sizes[i, j], abs(r[i, j]))
