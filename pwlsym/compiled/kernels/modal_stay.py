"""One stay in closed form, however long or stiff it is."""

import numpy as np

from pwlsym._checks import Floats
from pwlsym.compiled.kernels import totals
from pwlsym.compiled.kernels.crossing import expand, first_trip, series_window
from pwlsym.compiled.kernels.guards import ROUNDING, guard_in_turn, likeliest_guard
from pwlsym.compiled.kernels.integrals import mode_area, mode_moment
from pwlsym.compiled.kernels.modes import find_modes
from pwlsym.compiled.kernels.poles import find_poles
from pwlsym.compiled.kernels.tools import call_address, kernel, modulus, phasor, subroutine
from pwlsym.compiled.layout import TERMS, WINDOW, Formula, Record, Stage

_MAX_PIECES = 1000
"""The most pieces in one stay, so that the walk can see to its budget."""
_ERROR = np.int64(0)  # for a literal 0, Numba would compile a kernel once more


def modal_stay(request: int, loop: Record) -> None:
    """Advance the state until a guard trips, at most by loop.duration, which gets the time taken.

    The request says which stages to run: a delayed loop finds poles of its own, and checks the
    modes before it lets them run.
    """
    if request & Stage.FIND_POLES.value:
        _find_poles(loop)
    if request & Stage.FIND_MODES.value:
        loop.duration = find_modes(loop, loop.duration, loop.horizon)
    if request & Stage.RUN.value:
        _run(loop, loop.duration)


@kernel
def _run(loop: Record, remaining: float) -> None:
    # The error's change of sign alters no mode, so its guard comes last and may trip many times.
    faces = loop.guard_count = loop.guard_count - loop.crosses_zero
    first, start, whole, turn, piece = likeliest_guard(loop), loop.time, remaining, 0, remaining
    while True:
        if turn < faces or loop.crosses_zero:
            guard = guard_in_turn(loop, turn, first) if turn < faces else loop.guards[faces]
            piece = first_trip(loop, guard, remaining)
        turn += 1
        if turn <= faces:
            whole = remaining = piece
            continue
        is_last = not piece < remaining or turn > _MAX_PIECES
        fastest = _advance(loop, piece, is_last)
        remaining -= piece
        if is_last:
            break
        loop.time += piece
        loop.totals.stays += 1
        loop.side = 1.0 if loop.system.state[0] > 0 else -1.0
        loop.guards[faces].weight = loop.side
    loop.time, loop.duration = start, whole - remaining
    # Short stays come in runs, above all among many faces, and series are then the cheaper way.
    if whole * fastest < (WINDOW * loop.full_credit / 2 if faces > 2 + 2 * loop.limited else 0.05):
        loop.series_credit = loop.full_credit


@kernel
def _find_poles(loop: Record) -> None:
    system, loop.fast_degree, loop.by_schur = loop.system, 0, loop.any_plant
    call_address(loop.formulas, Formula.TRANSFORM.value, loop)
    if not loop.by_schur:  # a matrix gives these directly
        top = system.degree - 1
        for signal in range(loop.signals):  # by the initial-value theorem
            leading = system.numerators[signal, top] * system.denominator[top]
            loop.speeds[signal] = system.numerators[signal, top - 1] - leading
        find_poles(loop)


@kernel
def _advance(loop: Record, duration: float, is_last: bool) -> float:
    """Add up the integrals while the error keeps its sign. Returns the fastest mode's speed."""
    system, area, moment, fastest = loop.system, 0.0, 0.0, 0.0
    for signal in range(loop.signals):
        system.state[signal] = system.rest[signal]
    for j in range(loop.mode_count):
        mode = loop.modes[j]
        mode.phasor, fastest = phasor(mode.pole, duration), max(fastest, mode.speed)
        area += (mode.weights[0] * mode_area(mode.pole, duration, mode.phasor)).real
        moment += (mode.weights[0] * mode_moment(mode.pole, duration, mode.phasor)).real
        for signal in range(loop.signals):
            system.state[signal] += (mode.weights[signal] * mode.phasor).real
    totals.add_error(loop, area, moment)
    if totals.needs_squared_error(loop):
        totals.add_squared_error(loop, _squared_modes(loop, _ERROR, duration))
    if totals.needs_effort(loop):
        totals.add_effort(loop, _effort(loop, duration))
    if loop.detail:
        _trace(loop, duration)
    if not is_last:
        for j in range(loop.mode_count):
            for signal in range(loop.signals):
                loop.modes[j].weights[signal] *= loop.modes[j].phasor
    return fastest


@subroutine
def _squared_modes(loop: Record, signal: np.int64, duration: float) -> float:
    """∫(Σ modes)² dτ, from Re(a)·Re(b) = Re(a·b + a·b̄)/2."""
    total = 0.0
    for i in range(loop.mode_count):
        a = loop.modes[i]
        for j in range(i + 1):
            b = loop.modes[j]
            same = mode_area(a.pole + b.pole, duration, a.phasor * b.phasor)
            mirrored = same
            if b.pole.imag != 0:
                pole, end = a.pole + b.pole.conjugate(), a.phasor * b.phasor.conjugate()
                mirrored = mode_area(pole, duration, end)
            weight = b.weights[signal]
            pair = (a.weights[signal] * (weight * same + weight.conjugate() * mirrored)).real
            total += 0.5 * pair if i == j else pair
    return total


@subroutine
def _effort(loop: Record, duration: float) -> float:
    demand, area = loop.states, 0.0
    level = loop.system.rest[demand] - loop.u_start
    for j in range(loop.mode_count):
        mode = loop.modes[j]
        area += (mode.weights[demand] * mode_area(mode.pole, duration, mode.phasor)).real
    return max(level * (level * duration + 2 * area) + _squared_modes(loop, demand, duration), 0.0)


@subroutine
def _trace(loop: Record, duration: float) -> None:
    """Hand the stay over as power series, one window at a time."""
    time = 0.0
    for _ in range(100_000):
        piece = totals.new_trace_piece(loop, loop.time + time, TERMS)
        window = _expand_signal(loop, _ERROR, time, piece.error)
        time += min(window, _expand_signal(loop, loop.states, time, piece.demand))
        if not time < duration:
            return


@subroutine
def _expand_signal(loop: Record, signal: np.int64, time: float, series: Floats) -> float:
    largest = loop.peaks[signal]
    for j in range(loop.mode_count):
        mode = loop.modes[j]
        mode.term = mode.weights[signal] * phasor(mode.pole, time)
        mode.size = modulus(mode.term)
        largest = max(largest, modulus(mode.weights[signal]))
    expand(loop, loop.system.rest[signal], ROUNDING * largest, series)
    return series_window(loop, ROUNDING * largest)
