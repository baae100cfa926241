"""Dormand–Prince steps for several sets of constants side by side, each with its own step length.

A step ends just past each face on which the rates jump. A lane stays on one side of a face, or
sticks to it, until its guard turns negative. `replay`, `loop_cost` and `held_run` drive the steps.
"""

import math
from itertools import accumulate, pairwise
from typing import NamedTuple

import numba
import numpy as np

from pwlsym._checks import Floats
from pwlsym.compiled.kernels.operations import choice, interpret
from pwlsym.compiled.kernels.tools import kernel, subroutine

_TABLEAU = np.array(
    [
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
        [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
    ]
)
"""The weights of the six later stages, and then those of the error."""
STAGES = 7

NOW, STEP, LENGTH, END, ERROR, STEPS, ROW, CHANGE = range(8)
CLOCKS = 8
"""The rows of `Lanes.clocks`. STEP is the length that the error allows, and LENGTH the one tried.
END is the next time at which to stop, and ROW and CHANGE count what has been passed."""


class Program(NamedTuple):
    """The registers begin with the states, the constants, the input, the signals and the side of
    each face: 1, −1, or 0 while stuck. All other whole numbers here are registers too."""

    code: np.ndarray
    rates_from: int
    """The row of `code` that follows the operations on constants alone."""
    watch_from: int
    """The row from which `code` gives what is needed only between steps."""
    numbers: Floats
    """The value of each register that holds a plain number."""
    input: int
    delay: int
    output: int
    speed: int
    """The output's rate, where a cost needs it."""
    rates: np.ndarray
    terms: np.ndarray
    """For each rate, the sum of the sizes of its terms."""
    faces: np.ndarray
    """For each, its side, the distance from it, and the rates of that above and below it."""


class Lanes(NamedTuple):
    """Room to work in. The last axis of each array is the lane."""

    registers: Floats
    states: Floats
    sizes: Floats
    stages: Floats
    guards: Floats
    clocks: Floats


@kernel
def _guard(program: Program, r: Floats, face: int, j: int) -> float:
    faces = program.faces
    side = r[faces[face, 0], j]
    if side != 0:
        return side * r[faces[face, 1], j]
    return min(-r[faces[face, 2], j], r[faces[face, 3], j])


@subroutine
def choose_sides(program: Program, r: Floats, guards: Floats) -> None:
    """Evaluate all formulas, with each lane that is on a face going where the rates take it."""
    faces = program.faces
    for _ in range(2 * len(faces) + 1):
        interpret(program.code, program.rates_from, len(program.code), r)
        has_changed = False
        for j in range(r.shape[1] if len(faces) else 0):
            for face in range(len(faces)):
                guards[face, j] = _guard(program, r, face, j)
                if not guards[face, j] <= 0:
                    continue
                rises, falls = r[faces[face, 2], j] > 0, r[faces[face, 3], j] < 0
                side = 1.0 * rises - 1.0 * falls
                if rises and falls:
                    side = math.copysign(1.0, r[faces[face, 1], j])
                if side != r[faces[face, 0], j]:
                    r[faces[face, 0], j], has_changed = side, True
                    break  # the rates across the other faces may depend on this side
        if not has_changed:
            break


@kernel
def take_sides(program: Program, r: Floats, guards: Floats) -> None:
    """Evaluate all formulas at a start, where only the states tell the sides."""
    faces = program.faces
    interpret(program.code, 0, len(program.code), r)
    for j in range(r.shape[1]):
        for face in range(len(faces)):
            r[faces[face, 0], j] = np.sign(r[faces[face, 1], j])
    choose_sides(program, r, guards)


@kernel
def keep_rates(program: Program, lanes: Lanes, stage: int) -> None:
    r, k = lanes.registers, lanes.stages
    for i in range(len(program.rates)):
        rate = program.rates[i]
        for j in range(r.shape[1]):
            k[stage, i, j] = r[rate, j]


@kernel
def _move(lanes: Lanes, stage: int, terms: int) -> None:
    """Put the states for the next stage into the registers. A fixed count of `terms` lets the sum
    be unrolled; one too many has the weight 0, and takes the latest stage's rates."""
    r, x, k, clocks = lanes.registers, lanes.states, lanes.stages, lanes.clocks
    for i in range(len(x)):
        for j in range(x.shape[1]):
            slope = 0.0
            for earlier in range(terms):
                slope += _TABLEAU[stage, earlier] * k[min(earlier, stage), i, j]
            r[i, j] = x[i, j] + clocks[LENGTH, j] * slope


@subroutine
def try_step(program: Program, lanes: Lanes) -> None:
    """From the rates in the registers, leave the new states and their rates there, and the sum of
    the states' relative errors in the clocks."""
    r, x, sizes, k, clocks = lanes.registers, lanes.states, lanes.sizes, lanes.stages, lanes.clocks
    order, width = x.shape
    for stage in range(STAGES):
        keep_rates(program, lanes, stage)
        if stage == STAGES - 1:
            break
        if stage < 2:
            _move(lanes, stage, 2)
        elif stage < 4:
            _move(lanes, stage, 4)
        else:
            _move(lanes, stage, 6)
        interpret(program.code, program.rates_from, program.watch_from, r)
    for j in range(width):
        clocks[ERROR, j] = 0.0
    for i in range(order):
        for j in range(width):
            slope = 0.0
            for stage in range(STAGES):
                slope += _TABLEAU[STAGES - 1, stage] * k[stage, i, j]
            clocks[ERROR, j] += abs(clocks[LENGTH, j] * slope) / max(sizes[i, j], abs(r[i, j]))
    if len(program.faces):
        interpret(program.code, program.watch_from, len(program.code), r)


@kernel
def step_factor(error: float) -> float:
    """The factor on the length of a step that had this multiple of the allowed error."""
    factor = 0.85 / math.sqrt(math.sqrt(error))
    return choice(factor > 0.1, choice(factor < 5, factor, 5.0), 0.1)


@kernel
def _share_before_face(program: Program, r: Floats, guards: Floats, j: int) -> float:
    """The share of the step after which the first guard turned negative; 1 if none did."""
    share = 1.0
    for face in range(len(program.faces)):
        before, after = guards[face, j], _guard(program, r, face, j)
        if after < min(before, 0.0):
            share = min(share, before / (before - after) if before > 0 else 0.25)
    return share


@kernel
def judge_step(program: Program, lanes: Lanes, j: int, tolerance: float, shortest: float) -> bool:
    """Take a lane's step or shorten it. False if its states are no longer numbers."""
    r, clocks = lanes.registers, lanes.clocks
    length, error = clocks[LENGTH, j], clocks[ERROR, j] / tolerance
    factor = step_factor(error)
    # No step is accurate in proportion to a state that leaves 0 as a fractional power of time.
    if not error <= 1 and length > shortest:
        clocks[STEP, j] = max(factor * length, shortest)
        return True
    if not error < np.inf:
        return False
    share = _share_before_face(program, r, lanes.guards, j)
    if (1 - share) * length > shortest:
        clocks[STEP, j] = share * length + shortest / 2
        return True
    is_at_end = length >= clocks[END, j] - clocks[NOW, j]
    clocks[NOW, j] = clocks[END, j] if is_at_end else clocks[NOW, j] + length
    if is_at_end and factor > 1:
        clocks[STEP, j] = max(clocks[STEP, j], factor * length)
    else:
        clocks[STEP, j] = max(factor * length, shortest)
    for i in range(len(lanes.states)):
        # Subnormal numbers are a hundred times slower.
        lanes.states[i, j] = r[i, j] if abs(r[i, j]) > 1e-150 else 0.0
    return True


def _types() -> tuple[numba.types.Type, ...]:
    table, indices, rows = np.empty((0, 0)), np.empty(0, np.uint32), np.empty((0, 0), np.uint32)
    program = Program(rows, 0, 0, np.empty(0), 0, 0, 0, 0, indices, indices, rows)
    lanes = Lanes(table, table, table, np.empty((0, 0, 0)), table, table)
    return numba.typeof(program), numba.typeof(lanes)


PROGRAM_TYPE, LANES_TYPE = _types()


def new_lanes(program: Program, width: int) -> Lanes:
    order, faces = len(program.rates), len(program.faces)
    ends = list(accumulate((len(program.numbers), order, order, STAGES * order, faces, CLOCKS)))
    rows = aligned_zeros((ends[-1], width))
    registers, states, sizes, stages, *others = (rows[a:b] for a, b in pairwise([0, *ends]))
    lanes = Lanes(registers, states, sizes, stages.reshape(STAGES, order, width), *others)
    lanes.registers[:] = program.numbers[:, None]
    return lanes


def aligned_zeros(shape: tuple[int, ...]) -> Floats:
    """Zeros that begin on a line of the cache, so that no vector lies across two."""
    room = np.zeros(math.prod(shape) + 8)
    first = -room.ctypes.data % 64 // 8
    return room[first : first + math.prod(shape)].reshape(shape)
