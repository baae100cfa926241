"""Runs a program of formulas for many sets of constants in one call."""

import numpy as np

from pwlsym._checks import Floats
from pwlsym.compiled.kernels.integrator import Program, new_lanes
from pwlsym.compiled.kernels.replay import Drive, Runs
from pwlsym.compiled.loading import compiled_integrator

_FEW_LANES, _MANY_LANES = 16, 32
_STEP_OPERATIONS = 25
"""What a step costs for each state besides its formulas, in operations."""


def integrate(
    program: Program, drive: Drive, sets: Floats, tolerance: float, most_steps: int
) -> tuple[Runs, int]:
    """The runs for each row of `sets`, which holds the first states and then the constants, and the
    work that they took, in operations on 16 lanes.

    `tolerance` bounds each step's error, relative to the largest size that a state has had. A run
    fails where it is undefined or unbounded, or after `most_steps`, as a stiff one will.
    """
    count, order = len(sets), len(program.rates)
    width = 1 if count == 1 else _FEW_LANES if count <= _FEW_LANES else _MANY_LANES
    lanes = new_lanes(program, width)
    rates, states, sizes = np.empty((3, count, order))
    runs = Runs(np.full((count, len(drive.times)), np.nan), rates, states, sizes, np.empty(count))
    sets = np.ascontiguousarray(sets, dtype=float)
    if sets.shape != (count, program.input):
        raise ValueError(f"each set needs {program.input} values")
    steps = compiled_integrator()(program, drive, sets, tolerance, most_steps, lanes, runs)
    operations = 7 * (len(program.code) - program.rates_from) + _STEP_OPERATIONS * (order + 2)
    return runs, steps * operations * width // _FEW_LANES
