"""The cost of a closed loop for several sets of gains side by side, from each step's cubic.

The program's states are counted from their rest at the setpoint, and its output is y − r. Every
lane does the same arithmetic, with choices in place of branches, so that all of it is in vectors.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from pwlsym._checks import Floats
from pwlsym.compiled.kernels.integrator import (
    ERROR,
    LANES_TYPE,
    LENGTH,
    NOW,
    PROGRAM_TYPE,
    STEP,
    Lanes,
    Program,
    step_factor,
    try_step,
)
from pwlsym.compiled.kernels.operations import choice, interpret
from pwlsym.compiled.kernels.stiff_step import try_stiff_step
from pwlsym.compiled.kernels.tools import kernel

COST, LAST_ERROR, LAST_SPEED, PEAK, DISTANCE, TAKEN = range(6)
TALLIES = 6
"""Rows with a value per lane. PEAK is the largest error so far, DISTANCE is how far the plant is
from rest, and TAKEN is the length of the last step, or 0 if that was refused."""
_NODE = math.sqrt(0.15)
"""Gauss's three nodes lie this share of an interval apart."""


class Stretch(NamedTuple):
    """A time without events, and how it is judged."""

    start: float
    end: float
    order: int
    """The number of the plant's own states, which come first."""
    itae: float
    iae: float
    ise: float
    iso: float
    """The weights. That of ISO has the sign of the step."""
    scale: float
    """The least that the peak error counts as."""
    bound: float
    """The error from which on the response has diverged."""
    tolerance: float
    most_steps: int


@kernel
def _part(s: Stretch, cubic: tuple, now: float, h: float, first: float, share: float) -> float:
    """The cost over a share of the step in which the error keeps its sign."""
    total = 0.0
    for offset, weight in ((0.5 - _NODE, 5 / 18), (0.5, 8 / 18), (0.5 + _NODE, 5 / 18)):
        x = first + offset * share
        e = cubic[0] + x * (cubic[1] + x * (cubic[2] + x * cubic[3]))
        square = s.ise + choice(e * s.iso > 0, abs(s.iso), 0.0)
        total += weight * (abs(e) * (s.itae * (now + x * h) + s.iae) + square * e * e)
    return total * share * h


@kernel
def _step_cost(
    s: Stretch, now: float, h: float, e0: float, v0: float, e1: float, v1: float
) -> float:
    """The step is split where the error changes its sign."""
    c1, rise = h * v0, e1 - e0
    c3 = c1 + h * v1 - 2 * rise
    c2 = rise - c1 - c3
    x = -e0 / rise
    for _ in range(2):
        x -= (e0 + x * (c1 + x * (c2 + x * c3))) / (c1 + x * (2 * c2 + 3 * x * c3))
    x = choice((e0 * e1 < 0) & (x > 0) & (x < 1), x, 0.5)
    cubic = e0, c1, c2, c3
    return _part(s, cubic, now, h, 0.0, x) + _part(s, cubic, now, h, x, 1 - x)


@kernel
def _judge(s: Stretch, lanes: Lanes, tallies: Floats) -> None:
    """A step may err in proportion to the distance from rest, or to the error that would double
    the cost if it lasted to the end. So the tolerance is one on the cost."""
    x, sizes, clocks = lanes.states, lanes.sizes, lanes.clocks
    width = x.shape[1]
    for j in range(width):
        peak = tallies[PEAK, j] = max(tallies[PEAK, j], abs(tallies[LAST_ERROR, j]))
        lasting = s.end * peak * (s.itae * s.end / 2 + s.iae + peak * (s.ise + abs(s.iso)))
        tallies[DISTANCE, j] = 1e-7 + min(tallies[COST, j] / (lasting + 1e-300), 1.0)
    for i in range(s.order):
        for j in range(width):
            tallies[DISTANCE, j] += abs(x[i, j]) / (s.order * sizes[i, j])
    for j in range(width):
        error = clocks[ERROR, j] / (s.tolerance * tallies[DISTANCE, j])
        tallies[TAKEN, j] = choice(error <= 1, clocks[LENGTH, j], 0.0)
        clocks[STEP, j] = clocks[LENGTH, j] * step_factor(error)


@kernel
def _take(program: Program, s: Stretch, lanes: Lanes, tallies: Floats) -> None:
    """Move on the lanes whose step was good, and give the others their old rates back."""
    r, x, sizes, k, clocks = lanes.registers, lanes.states, lanes.sizes, lanes.stages, lanes.clocks
    (order, width), output, speed = x.shape, program.output, program.speed
    for j in range(width):
        h, before, was = tallies[TAKEN, j], tallies[LAST_ERROR, j], tallies[LAST_SPEED, j]
        after, now = choice(h > 0, r[output, j], before), choice(h > 0, r[speed, j], was)
        cost = tallies[COST, j] + _step_cost(s, clocks[NOW, j], h, before, was, after, now)
        tallies[COST, j] = choice(abs(after) < s.bound, cost, np.inf)
        tallies[LAST_ERROR, j], tallies[LAST_SPEED, j] = after, now
    for j in range(width):
        h, left = tallies[TAKEN, j], s.end - clocks[NOW, j]
        is_over = (h >= left) | (tallies[COST, j] == np.inf)
        clocks[NOW, j] = choice(is_over, s.end, clocks[NOW, j] + h)
        clocks[LENGTH, j] = min(clocks[STEP, j], s.end - clocks[NOW, j])
    for i in range(order):
        for j in range(width):
            # Subnormal numbers are a hundred times slower.
            new = choice(abs(r[i, j]) > 1e-100, r[i, j], 0.0)
            x[i, j] = choice(tallies[TAKEN, j] > 0, new, x[i, j])
            sizes[i, j] = max(sizes[i, j], abs(x[i, j]))
    for i in range(order):
        rate = program.rates[i]
        for j in range(width):
            r[rate, j] = choice(tallies[TAKEN, j] > 0, k[6, i, j], k[0, i, j])


def add_costs(
    program: Program,
    s: Stretch,
    sets: Floats,
    sizes: Floats,
    lanes: Lanes,
    tallies: Floats,
    matrices: Floats,
) -> None:
    """Each row of `sets` holds the states, the constants, the cost so far and the distance from
    rest, and is brought to the stretch's end.

    A cost becomes inf where the response diverges, and NaN where it takes too many
    steps. `sizes` are the least that the states count as. With room in `matrices`, the steps are
    linearly implicit."""
    r, x, clocks = lanes.registers, lanes.states, lanes.clocks
    order, width = x.shape
    for first in range(0, len(sets), width):
        for j in range(width):
            row = min(first + j, len(sets) - 1)
            for i in range(program.input):
                r[i, j] = sets[row, i]
            for i in range(order):
                x[i, j], lanes.sizes[i, j] = sets[row, i], max(sizes[i], abs(sets[row, i]))
            tallies[COST, j], tallies[PEAK, j] = sets[row, program.input], s.scale
            clocks[NOW, j] = s.start if tallies[COST, j] < np.inf else s.end
            clocks[LENGTH, j] = (s.end - clocks[NOW, j]) / 500
        interpret(program.code, 0, len(program.code), r)
        for j in range(width):
            tallies[LAST_ERROR, j], tallies[LAST_SPEED, j] = (
                r[program.output, j],
                r[program.speed, j],
            )
        for _ in range(s.most_steps):
            if len(matrices):
                try_stiff_step(program, lanes, matrices)
            else:
                try_step(program, lanes)
            interpret(program.code, program.watch_from, len(program.code), r)
            _judge(s, lanes, tallies)
            _take(program, s, lanes, tallies)
            running = 0
            for j in range(width):
                running += clocks[LENGTH, j] > 0
            if not running:
                break
        for j in range(min(width, len(sets) - first)):
            for i in range(order):
                sets[first + j, i] = x[i, j]
            sets[first + j, program.input] = tallies[COST, j] if clocks[NOW, j] == s.end else np.nan
            sets[first + j, program.input + 1] = tallies[DISTANCE, j]


_TABLE = numba.float64[:, ::1]
_STRETCH = numba.typeof(Stretch(0.0, 0.0, 0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0))
SIGNATURE = (
    PROGRAM_TYPE,
    _STRETCH,
    _TABLE,
    numba.float64[::1],
    LANES_TYPE,
    _TABLE,
    numba.float64[:, :, ::1],
)
