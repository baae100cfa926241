"""Runs a plant under a logged input, for several sets of constants side by side.

A step ends at each row, and at each change of the delayed input.
"""

from typing import NamedTuple

import numba
import numpy as np

from pwlsym._checks import Floats
from pwlsym.compiled.kernels.integrator import (
    CHANGE,
    CLOCKS,
    END,
    LANES_TYPE,
    LENGTH,
    NOW,
    PROGRAM_TYPE,
    ROW,
    STEP,
    STEPS,
    Lanes,
    Program,
    choose_sides,
    judge_step,
    take_sides,
    try_step,
)
from pwlsym.compiled.kernels.tools import kernel

_LEAST_SIZE = 1e-3
"""The share of what the terms of its rate could add in a row, that a state counts as at least."""


class Drive(NamedTuple):
    """The input is levels[0] at first, and levels[k + 1] from changes[k] plus the dead time on."""

    times: Floats
    changes: Floats
    levels: Floats
    signals: Floats
    """A row for each time, which holds until the next."""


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
def _begin(program: Program, drive: Drive, sets: Floats, first: int, lanes: Lanes) -> None:
    r, clocks = lanes.registers, lanes.clocks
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
    take_sides(program, r, lanes.guards)
    for j in range(r.shape[1]):
        if first + j >= len(sets) or not r[program.delay, j] >= 0:
            clocks[ROW, j] = len(drive.times)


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


@kernel
def _note_sizes(program: Program, lanes: Lanes, interval: float) -> None:
    r, x, sizes = lanes.registers, lanes.states, lanes.sizes
    for i in range(len(x)):
        terms = program.terms[i]
        for j in range(x.shape[1]):
            sizes[i, j] = max(sizes[i, j], abs(x[i, j]), _LEAST_SIZE * interval * r[terms, j])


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
            choose_sides(program, r, lanes.guards)
            running = 0
            for j in range(used):
                running += _record(times, r[program.output, j], runs.outputs, first + j, clocks, j)
            if not running:
                break
            _note_sizes(program, lanes, interval)
            try_step(program, lanes)
            rounds += 1
            for j in range(used):
                if clocks[ROW, j] < len(times):
                    clocks[STEPS, j] += 1
                    is_sound = judge_step(program, lanes, j, tolerance, shortest)
                    if not is_sound or clocks[STEPS, j] >= most_steps:
                        clocks[ROW, j] = len(times)
        for j in range(used):
            runs.steps[first + j] = clocks[STEPS, j]
            for i in range(order):
                runs.last_states[first + j, i] = x[i, j]
                runs.sizes[first + j, i] = lanes.sizes[i, j]
    return rounds


_LINE, _TABLE = np.empty(0), np.empty((0, 0))
SIGNATURE = (
    PROGRAM_TYPE,
    *map(numba.typeof, (Drive(_LINE, _LINE, _LINE, _TABLE), _TABLE, 0.0, 0)),
    LANES_TYPE,
    numba.typeof(Runs(_TABLE, _TABLE, _TABLE, _TABLE, _LINE)),
)
