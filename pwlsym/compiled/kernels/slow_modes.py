"""Long stays behind a dead time.

A delayed loop has infinitely many poles, but after a few delays without a kink only the slow ones
are left, and the response is a sum of exponentials again. For |pole·delay| ≤ 2, Padé's fraction
P/Q of order 7 equals e^(−delay·s) to 1e-11, so it gives those poles and their residues. Nothing
rests on the others having died out: the modes are used only if they reproduce the state and the
inputs under way, and otherwise the method of steps goes on.
"""

import math

import numpy as np

from pwlsym.compiled.kernels.crossing import expand
from pwlsym.compiled.kernels.poles import divide_out, small_root
from pwlsym.compiled.kernels.polynomials import value
from pwlsym.compiled.kernels.tools import call_address, kernel, modulus, phasor, subroutine
from pwlsym.compiled.layout import HISTORY_NODES, HISTORY_PIECES, PADE, Formula, Record, Stage

SLOW = 2.0
MATCH = 1e-10
"""Relative to a signal's size. What is left over would have died out within a delay."""

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(HISTORY_NODES)
_SHARES = (_NODES + 1) / 2
_PADE = np.array(
    [math.comb(PADE, k) * math.perm(2 * PADE - k, PADE - k) for k in range(PADE + 1)], float
)
"""Q in powers of delay·s. P has the same coefficients with alternating signs."""
_MOMENTS = np.array([(-_SHARES) ** k / math.factorial(k) * _WEIGHTS / 2 for k in range(PADE)])
_REMAINDERS = np.array([_PADE[k::-1] @ _MOMENTS[: k + 1] for k in range(PADE)])
"""The inputs under way have a transform R/Q, and these rows take their samples to R."""


@subroutine
def find_slow_modes(loop: Record) -> bool:
    """Fill loop.modes, and tell whether they are the whole response."""
    _sample_history(loop)
    arriving, stages = loop.system.arriving[0], Stage.FIND_MODES.value
    if loop.saturated:  # the loop is open, and its own transform serves
        loop.system.arriving[0] = loop.system.limit
        stages |= Stage.FIND_POLES.value
    else:
        _close_through_delay(loop)
        _slow_poles(loop)
        if loop.system.degree == 0:
            return False
    call_address(loop.modal_stay, stages, loop)
    loop.system.arriving[0] = arriving
    return _reproduces_history(loop) and _reproduces_state(loop)


@kernel
def _sample_history(loop: Record) -> None:
    index = loop.oldest
    for j in range(HISTORY_NODES):
        time = loop.time + _SHARES[j] * loop.delay
        while index < loop.newest and loop.history[index % HISTORY_PIECES].end <= time:
            index += 1
        piece = loop.history[index % HISTORY_PIECES]
        loop.under_way[j] = value(piece.series, time - piece.start)


@subroutine
def _close_through_delay(loop: Record) -> None:
    """A transform is affine in the delay's factor E, so it is closed·E + open·(1 − E), plus the
    answer to the inputs under way. Multiplied by Q, each part is a polynomial."""
    system, sums, factor = loop.system, loop.sums, loop.polynomial
    demand, last, loop.by_schur = loop.states, loop.signals, False
    for signal in range(last + 1):
        for k in range(loop.states + PADE + 1):
            sums[signal, k] = 0.0
    for signal in range(last):  # only a signal that holds the arriving input has such a term
        system.numerators[signal, loop.states] = 0.0
    for part in range(3):
        system.echo, system.keep, system.pulse = part == 0, part < 2, part == 2
        call_address(loop.formulas, Formula.TRANSFORM.value, loop)
        size, unit = system.degree, 1.0
        for k in range(PADE, -1, -1):  # in units that make Q monic in s
            sign = 1 - 2 * (k % 2)
            factor[k] = unit * _PADE[k] * (sign if part == 0 else 1 - sign)
            if part == 2:
                factor[k] = 0.0
                for j in range(HISTORY_NODES * (k < PADE)):
                    factor[k] += _REMAINDERS[k, j] * (loop.under_way[j] - system.rest[demand])
                factor[k] *= unit * loop.delay
            unit /= loop.delay
        for k in range(PADE + 1):
            for signal in range(last):
                for i in range(size + 1):
                    sums[signal, i + k] += factor[k] * system.numerators[signal, i]
            for i in range((size + 1) * (part < 2)):
                sums[last, i + k] += factor[k] * system.denominator[i]
    system.degree = size + PADE
    for k in range(size + PADE + 1):
        system.denominator[k] = sums[last, k]
        for signal in range(last):
            system.numerators[signal, k] = sums[signal, k]


@subroutine
def _slow_poles(loop: Record) -> None:
    """They are divided out, smallest first. What remains of the denominator is its fast factor."""
    system, count = loop.system, 0
    degree = system.degree
    while degree > 2:
        root = small_root(system.denominator, degree) if system.denominator[0] != 0 else 0j
        if not modulus(root) * loop.delay <= SLOW:
            break
        loop.poles[count], loop.poles[count + 1] = root, root.conjugate()
        found = divide_out(system.denominator, degree, root)
        count, degree = count + found, degree - found
    system.degree, loop.fast_degree = count, degree


@kernel
def _reproduces_history(loop: Record) -> bool:
    demand = loop.states
    for j in range(HISTORY_NODES):
        total = loop.system.limit
        if not loop.saturated:
            total, ago = loop.system.rest[demand], (_SHARES[j] - 1) * loop.delay
            for i in range(loop.mode_count):
                total += (loop.modes[i].weights[demand] * phasor(loop.modes[i].pole, ago)).real
        if not abs(total - loop.under_way[j]) <= MATCH * loop.peaks[demand]:
            return False
    return True


@kernel
def _reproduces_state(loop: Record) -> bool:
    for signal in range(loop.states):
        total = loop.system.rest[signal] - loop.system.state[signal]
        for i in range(loop.mode_count):
            total += loop.modes[i].weights[signal].real
        if not abs(total) <= MATCH * loop.peaks[signal]:
            return False
    return True


@kernel
def rebuild_history(loop: Record) -> None:
    """After a long stay, from its modes."""
    loop.oldest = loop.newest = 0
    piece, demand = loop.history[0], loop.states
    piece.start = loop.time
    piece.end = loop.time + loop.delay
    for i in range(loop.mode_count):
        mode = loop.modes[i]
        mode.size = 0.0 if loop.saturated else 1.0
        if not loop.saturated:
            mode.term = mode.weights[demand] * mode.phasor * phasor(mode.pole, -loop.delay)
    level = loop.system.limit if loop.saturated else loop.system.rest[demand]
    expand(loop, level, 0.0, piece.series)
