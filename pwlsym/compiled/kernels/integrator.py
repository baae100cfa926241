"""Dormand–Prince steps for several sets of constants side by side, each with its own step length.

A step ends at each row, at each change of the delayed input, and just past each face on which the
rates jump. A lane stays on one side of a face, or sticks to it, until its guard turns negative.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from pwlsym._checks import Floats
from pwlsym.compiled.kernels.operations import interpret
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
_LEAST_SIZE = 1e-3
"""The share of what the terms of its rate could add in a row, that a state counts as at least."""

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
    rates: np.ndarray
    terms: np.ndarray
    """For each rate, the sum of the sizes of its terms."""
    faces: np.ndarray
    """For each, its side, the distance from it, and the rates of that above and below it."""


class Drive(NamedTuple):
    """The input is levels[0] at first, and levels[k + 1] from changes[k] plus the dead time on."""

    times: Floats
    changes: Floats
    levels: Floats
    signals: Floats
    """A row for each time, which holds until the next."""


class Lanes(NamedTuple):
    """Room to work in. The last axis of each array is the lane."""

    registers: Floats
    states: Floats
    sizes: Floats
    stages: Floats
    guards: Floats
    clocks: Floats


class Runs(NamedTuple):
    """The first axis of each array is the set of constants."""

    outputs: Floats
    """At each time; NaN from where the run failed."""
    first_rates: Floats
    """At the start, under levels[0]."""
    last_states: Floats
    sizes: Floats
    """The largest size that each state had."""
    steps: Floats


@kernel
def _guard(program: Program, r: Floats, face: int, j: int) -> float:
    faces = program.faces
    side = r[faces[face, 0], j]
    if side != 0:
        return side * r[faces[face, 1], j]
    return min(-r[faces[face, 2], j], r[faces[face, 3], j])


@subroutine
def _choose_sides(program: Program, r: Floats, guards: Floats) -> None:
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
def _begin(program: Program, drive: Drive, sets: Floats, first: int, lanes: Lanes) -> None:
    r, clocks, faces = lanes.registers, lanes.clocks, program.faces
    for j in range(r.shape[1]):
        for i in range(len(r)):
            r[i, j] = program.numbers[i]
        for i in range(program.input):
            r[i, j] = sets[min(first + j, len(sets) - 1), i]
        r[program.input, j] = drive.levels[0]
        for i in range(drive.signals.shape[1]):
            r[program.input + 1 + i, j] = drive.signals[0, i]
        for i in range(len(lanes.states)):
            lanes.states[i, j], lanes.sizes[i, j] = r[i, j], 1e-300
        for i in range(CLOCKS):
            clocks[i, j] = 0.0
        clocks[NOW, j], clocks[STEP, j] = drive.times[0], np.inf
    interpret(program.code, 0, len(program.code), r)
    for j in range(r.shape[1]):
        for face in range(len(faces)):
            r[faces[face, 0], j] = np.sign(r[faces[face, 1], j])
        if first + j >= len(sets) or not r[program.delay, j] >= 0:
            clocks[ROW, j] = len(drive.times)
    _choose_sides(program, r, lanes.guards)


@kernel
def _feed(program: Program, drive: Drive, r: Floats, clocks: Floats, j: int) -> None:
    """Set a lane's input and signals for its time, and find when the input next changes."""
    row, change, arrival = int(clocks[ROW, j]), int(clocks[CHANGE, j]), np.inf
    while change < len(drive.changes):
        if drive.changes[change] + r[program.delay, j] > clocks[NOW, j]:
            arrival = drive.changes[change] + r[program.delay, j]
            break
        change += 1
    r[program.input, j], clocks[CHANGE, j], clocks[END, j] = drive.levels[change], change, arrival
    while row < len(drive.times) and drive.times[row] <= clocks[NOW, j]:
        for i in range(drive.signals.shape[1]):
            r[program.input + 1 + i, j] = drive.signals[row, i]
        row += 1


@kernel
def _record(times: Floats, y: float, outputs: Floats, k: int, clocks: Floats, j: int) -> bool:
    """Note the output if a row is due, and set the next step. False once the lane is done."""
    row = int(clocks[ROW, j])
    while row < len(times) and times[row] <= clocks[NOW, j]:
        outputs[k, row] = y
        row += 1
    clocks[ROW, j], clocks[LENGTH, j] = row, 0.0
    if row == len(times):
        return False
    clocks[END, j] = min(clocks[END, j], times[row])
    clocks[LENGTH, j] = min(clocks[STEP, j], clocks[END, j] - clocks[NOW, j])
    return True


@subroutine
def _try_step(program: Program, lanes: Lanes, interval: float) -> None:
    """Leave the new states in the registers, and their largest relative error in the clocks."""
    r, x, sizes, k, clocks = lanes.registers, lanes.states, lanes.sizes, lanes.stages, lanes.clocks
    order, width = x.shape
    for i in range(order):
        terms = program.terms[i]
        for j in range(width):
            sizes[i, j] = max(sizes[i, j], abs(x[i, j]), _LEAST_SIZE * interval * r[terms, j])
    for stage in range(7):
        for i in range(order):
            rate = program.rates[i]
            for j in range(width):
                k[stage, i, j] = r[rate, j]
        for i in range(order):
            weight = _TABLEAU[stage, 0]
            for j in range(width):
                k[7, i, j] = weight * k[0, i, j]
            for earlier in range(1, stage + 1):
                weight = _TABLEAU[stage, earlier]
                for j in range(width):
                    k[7, i, j] += weight * k[earlier, i, j]
        if stage < 6:
            for i in range(order):
                for j in range(width):
                    r[i, j] = x[i, j] + clocks[LENGTH, j] * k[7, i, j]
            interpret(program.code, program.rates_from, program.watch_from, r)
    for j in range(width):
        clocks[ERROR, j] = 0.0
    for i in range(order):
        for j in range(width):
            size = max(sizes[i, j], abs(r[i, j]))
            clocks[ERROR, j] += abs(clocks[LENGTH, j] * k[7, i, j]) / size
    if len(program.faces):
        interpret(program.code, program.watch_from, len(program.code), r)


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
def _judge(program: Program, lanes: Lanes, j: int, tolerance: float, shortest: float) -> bool:
    """Take a lane's step or shorten it. False if its states are no longer numbers."""
    r, clocks = lanes.registers, lanes.clocks
    length, error = clocks[LENGTH, j], clocks[ERROR, j] / tolerance
    factor = 5.0
    if not error < 1e-3:
        factor = max(0.85 / math.sqrt(math.sqrt(error)), 0.1) if error < np.inf else 0.1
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


def integrate_lanes(
    program: Program,
    drive: Drive,
    sets: Floats,
    tolerance: float,
    most_steps: int,
    lanes: Lanes,
    runs: Runs,
) -> int:
    """Fill `runs` for each row of `sets`, which holds the first states and then the constants.
    Returns the number of steps that the lanes took together."""
    r, x, clocks, times = lanes.registers, lanes.states, lanes.clocks, drive.times
    (order, width), rounds = x.shape, 0
    interval = (times[-1] - times[0]) / len(times)
    shortest = max(1e-3 * tolerance * interval, 1e-15 * abs(times[-1]))
    for first in range(0, len(sets), width):
        _begin(program, drive, sets, first, lanes)
        used = min(width, len(sets) - first)
        for j in range(used):
            for i in range(order):
                runs.first_rates[first + j, i] = r[program.rates[i], j]
        while True:
            for j in range(used):
                _feed(program, drive, r, clocks, j)
            for i in range(order):
                for j in range(width):
                    r[i, j] = x[i, j]
            _choose_sides(program, r, lanes.guards)
            running = 0
            for j in range(used):
                running += _record(times, r[program.output, j], runs.outputs, first + j, clocks, j)
            if not running:
                break
            _try_step(program, lanes, interval)
            rounds += 1
            for j in range(used):
                if clocks[ROW, j] < len(times):
                    clocks[STEPS, j] += 1
                    is_sound = _judge(program, lanes, j, tolerance, shortest)
                    if not is_sound or clocks[STEPS, j] >= most_steps:
                        clocks[ROW, j] = len(times)
        for j in range(used):
            runs.steps[first + j] = clocks[STEPS, j]
            for i in range(order):
                runs.last_states[first + j, i] = x[i, j]
                runs.sizes[first + j, i] = lanes.sizes[i, j]
    return rounds


def _signature() -> tuple[numba.types.Type, ...]:
    line, table, indices = np.empty(0), np.empty((0, 0)), np.empty(0, np.uint32)
    rows = np.empty((0, 0), np.uint32)
    examples = (
        Program(rows, 0, 0, line, 0, 0, 0, indices, indices, rows),
        Drive(line, line, line, table),
        *(table, 0.0, 0),
        Lanes(table, table, table, np.empty((0, 0, 0)), table, table),
        Runs(table, table, table, table, line),
    )
    return tuple(map(numba.typeof, examples))


SIGNATURE = _signature()
