"""The faces that bound a stay.

A guard trips just beyond its face, so the next stay starts strictly inside the next cell.
Since the vector field is continuous, the error from that is of second order. The same slack
ends the crossings of a response that settles on a face: once all that remains of it provably
fits within the slack, no guard can trip, and the stay runs to the horizon in one piece.
"""

import math

import numpy as np

from pwlsym.compiled.kernels.tools import kernel
from pwlsym.compiled.layout import Record

SLACK = 1e-13
"""Relative to loop.peaks: the largest value that a state has had, or the usual size of u."""
ROUNDING = 4e-15
"""Relative to the terms that a guard is summed from."""


@kernel
def add_guard(loop: Record, signal: np.uint64, weight: float, offset: float) -> Record:
    guard = loop.guards[loop.guard_count]
    loop.guard_count += 1
    guard.signal, guard.weight, guard.offset = signal, weight, offset
    guard.other, guard.other_weight = signal, 0.0
    return guard


@kernel
def keep_between(loop: Record, signal: np.uint64, low: float, high: float) -> None:
    if low > -1e300:
        add_guard(loop, signal, 1.0, -low)
    if high < 1e300:
        add_guard(loop, signal, -1.0, high)


@kernel
def slack(loop: Record, guard: Record, terms: float) -> float:
    """How far below 0 the guard trips, given the summed sizes of its terms."""
    peak = abs(guard.weight) * loop.peaks[guard.signal]
    peak += abs(guard.other_weight) * loop.peaks[guard.other]
    if loop.any_plant or guard.signal == loop.states:  # a sum whose own terms may cancel
        terms += abs(guard.weight) * loop.terms[guard.signal]
        terms += abs(guard.other_weight) * loop.terms[guard.other]
    return SLACK * peak + ROUNDING * (terms + abs(guard.offset))


@kernel
def likeliest_guard(loop: Record) -> int:
    """The guard that would trip first at loop.speeds.

    Each guard is followed only up to the earliest trip so far, so it pays to begin there.
    """
    state, speeds, likeliest, soonest = loop.system.state, loop.speeds, 0, math.inf
    if loop.guard_count == 2:  # as a rule the two ends of y's interval
        return int(speeds[0] > 0)
    for i in range(loop.guard_count):
        guard = loop.guards[i]
        room = guard.offset + guard.weight * state[guard.signal]
        room += guard.other_weight * state[guard.other]
        closing = -(guard.weight * speeds[guard.signal] + guard.other_weight * speeds[guard.other])
        time = room / closing if closing > 0 else math.inf
        likeliest, soonest = (i, time) if time < soonest else (likeliest, soonest)
    return likeliest


@kernel
def guard_in_turn(loop: Record, turn: int, first: int) -> Record:
    return loop.guards[first if turn == 0 else 0 if turn == first else turn]
