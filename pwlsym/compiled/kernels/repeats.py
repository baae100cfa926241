"""A whole period in the same cell as the periods before it, by a few products with its rates.

With the input held, the k-th Taylor coefficient of any signal is that of the unforced response
from the rates, one place earlier and divided by k. So all that a stay needs is linear in its first
rates, with factors that serve again for as long as the cell and the duration do. Where no
series reaches over the period, the factors of a small share of it are doubled until they do.
"""

import math

from pwlsym._checks import Floats
from pwlsym.compiled.kernels import totals
from pwlsym.compiled.kernels.guards import SLACK, slack
from pwlsym.compiled.kernels.integrals import POWER_AREAS
from pwlsym.compiled.kernels.tools import call_address, kernel, subroutine
from pwlsym.compiled.layout import TERMS, Detail, Formula, Record

_HUGE = 2.0**130
"""A state this large drowns every constant, which leaves its own column of the linear loop."""
_MOST_DOUBLINGS = 16
_RIPPLE = 1e-4
"""The share of the step by which an outline may stray from a stiff plant's error in a period."""


@kernel
def repeat_stay(loop: Record, kind: int) -> bool:
    """Take the stay, unless a guard might trip. A period with dead time has two kinds of stay."""
    repeat = loop.repeats[kind]
    if repeat.duration == 0:
        _prepare(loop, repeat)
    if not abs(loop.duration - repeat.duration) <= 1e-15 * (loop.time + loop.duration):
        return False
    state, n, first = loop.system.state, loop.order, loop.any_plant
    for i in range(n):
        rate = repeat.base_rates[i] + repeat.inputs[i] * (loop.system.limit - repeat.base_input)
        for j in range(n):
            rate += repeat.slopes[i, j] * (state[first + j] - repeat.base[j])
        repeat.rates[i] = rate
    for signal in range(loop.signals):
        move = bend = 0.0
        for j in range(n):
            move += repeat.moves[signal, j] * repeat.rates[j]
            bend += repeat.bends[signal, j] * abs(repeat.rates[j])
        loop.speeds[signal], loop.tails[signal] = move, bend
    for i in range(loop.guard_count):
        if not _is_clear(loop, loop.guards[i]):
            return False
    may_be_rough = loop.detail != Detail.ALL.value and loop.tails[0] <= _RIPPLE * loop.scale
    if loop.detail and repeat.doublings and not may_be_rough:
        return False
    area = _add_integrals(loop, repeat)
    if loop.detail:
        _trace(loop, repeat, area)
    for signal in range(loop.signals):
        state[signal] += loop.speeds[signal]
    return True


@kernel
def _is_clear(loop: Record, guard: Record) -> bool:
    """A series strays from its chord by no more than its terms beyond the linear one."""
    a, b, u, v = guard.signal, guard.other, guard.weight, guard.other_weight
    room = u * loop.system.state[a] + v * loop.system.state[b] + guard.offset
    room += min(u * loop.speeds[a] + v * loop.speeds[b], 0.0)
    room -= abs(u) * loop.tails[a] + abs(v) * loop.tails[b]
    return room >= 0 or room + slack(loop, guard, 0.0) >= 0


@kernel
def _add_integrals(loop: Record, repeat: Record) -> float:
    """Returns the area under the error's change."""
    error, time, area, moment = loop.system.state[0], repeat.duration, 0.0, 0.0
    for j in range(loop.order):
        area, moment = (
            area + repeat.areas[j] * repeat.rates[j],
            moment + repeat.moments[j] * repeat.rates[j],
        )
    totals.add_error(loop, error * time + area, 0.5 * error * time * time + moment)
    if totals.needs_squared_error(loop):
        square = error * (error * time + 2 * area)
        for i in range(loop.order):
            for j in range(loop.order):
                square += repeat.squares[i, j] * repeat.rates[i] * repeat.rates[j]
        totals.add_squared_error(loop, square)
    return area


@kernel
def _trace(loop: Record, repeat: Record, area: float) -> None:
    """The error's series, or after doublings the parabola with its ends and its area."""
    piece, time = totals.new_trace_piece(loop, loop.time, repeat.terms), repeat.duration
    for k in range(TERMS):
        piece.error[k] = 0.0
    piece.error[0], piece.demand[0] = loop.system.state[0], loop.system.v
    if repeat.doublings:
        bend = 3 * loop.speeds[0] - 6 * area / time
        piece.error[1], piece.error[2] = (loop.speeds[0] - bend) / time, bend / time**2
        return
    power, per_time = 1.0, 1 / time
    for k in range(1, repeat.terms):
        term, power = 0.0, power * per_time
        for j in range(loop.order):
            term += repeat.errors[j, k] * repeat.rates[j]
        piece.error[k] = term * power


@subroutine
def _prepare(loop: Record, repeat: Record) -> None:
    system, n, first = loop.system, loop.order, loop.any_plant
    repeat.duration, repeat.base_input, repeat.doublings = loop.duration, system.limit, 0
    for signal in range(loop.signals):
        repeat.peaks[signal] = loop.peaks[signal]
    while True:
        excess = _take_columns(loop, repeat)
        if not excess > 1 or repeat.doublings > _MOST_DOUBLINGS:
            break
        halvings = math.frexp(min(excess, 1e300))[1] // (TERMS - 2) + 1
        repeat.duration *= 0.5**halvings
        repeat.doublings += halvings
    system.limit = _HUGE
    call_address(loop.formulas, Formula.SERIES.value, loop)
    system.limit = repeat.base_input
    for i in range(n):
        repeat.inputs[i] = system.series[first + i, 1] / _HUGE
    call_address(loop.formulas, Formula.SERIES.value, loop)
    for i in range(n):
        repeat.base_rates[i] = system.series[first + i, 1]
        for j in range(i + 1):
            repeat.squares[i, j] = repeat.squares[j, i] = _product_area(repeat, i, j)
    for signal in range(loop.signals):
        loop.peaks[signal] = repeat.peaks[signal]
    if not excess <= 1 or repeat.doublings > _MOST_DOUBLINGS:
        repeat.duration, loop.sampler.is_stiff = -1.0, False
        return
    for _ in range(repeat.doublings):
        _double(loop, repeat)
    loop.sampler.is_stiff &= repeat.doublings > 0


@subroutine
def _take_columns(loop: Record, repeat: Record) -> float:
    """Returns the factor by which the last terms of a state's own series exceed rounding."""
    system, first, time, last = loop.system, loop.any_plant, repeat.duration, 0.0
    repeat.terms = 3
    for j in range(loop.order):
        repeat.base[j], system.state[first + j] = system.state[first + j], _HUGE
        call_address(loop.formulas, Formula.SERIES.value, loop)
        system.state[first + j], own = repeat.base[j], system.series[first + j]
        _take_column(loop, repeat, j)
        last += abs(own[TERMS - 1]) * time + abs(own[TERMS - 2])
    return last * time ** (TERMS - 2) / (0.01 * SLACK * _HUGE)


@kernel
def _take_column(loop: Record, repeat: Record, j: int) -> None:
    series, time, first = loop.system.series, repeat.duration, loop.any_plant
    for signal in range(loop.signals):
        power, move, bend = time / _HUGE, 0.0, 0.0
        for k in range(1, TERMS):
            term = series[signal, k - 1] * power * POWER_AREAS[k - 1]
            move, bend, power = move + term, bend + abs(term) * (k > 1), power * time
            if signal == 0:
                repeat.errors[j, k] = term
                if abs(term) > totals.negligible_share(loop) * abs(move):
                    repeat.terms = max(repeat.terms, k + 1)
        repeat.moves[signal, j], repeat.bends[signal, j] = move, bend
    area = moment = 0.0
    for k in range(1, TERMS):
        area += repeat.errors[j, k] * POWER_AREAS[k]
        moment += repeat.errors[j, k] * POWER_AREAS[k + 1]
    repeat.areas[j], repeat.moments[j] = area * time, moment * time * time
    for i in range(loop.order):
        repeat.slopes[i, j] = series[first + i, 1] / _HUGE


@subroutine
def _double(loop: Record, repeat: Record) -> None:
    """Add a second half. It has the same factors, but for the rates that the first passes on."""
    n, time, passed, moved = loop.order, repeat.duration, repeat.passed, repeat.moves[0]
    later = repeat.later
    for i in range(n):
        for j in range(n):
            passed[i, j] = i == j
            for k in range(n):
                passed[i, j] += repeat.slopes[i, k] * repeat.moves[loop.any_plant + k, j]
    for i in range(n):
        _pass_back(repeat, repeat.squares[i], n)
        for j in range(n):
            repeat.product[j, i] = later[j]
    for i in range(n):
        _pass_back(repeat, repeat.product[i], n)
        for j in range(n):
            repeat.squares[i, j] += later[j] + time * moved[i] * moved[j]
    _pass_back(repeat, repeat.moments, n)
    for j in range(n):
        repeat.moments[j] += later[j] + 1.5 * time * time * moved[j]
    _pass_back(repeat, repeat.areas, n)
    for i in range(n):
        repeat.moments[i] += time * later[i]
        repeat.areas[i] += later[i] + time * moved[i]
        for j in range(n):
            repeat.squares[i, j] += moved[i] * later[j] + later[i] * moved[j]
    for signal in range(loop.signals):
        moves, bends = repeat.moves[signal], repeat.bends[signal]
        for j in range(n):
            repeat.product[0, j] = 0.0
            for k in range(n):
                repeat.product[0, j] += bends[k] * abs(passed[k, j])
        _pass_back(repeat, moves, n)
        for j in range(n):  # each half strays from its own chord, and the two chords from one
            bends[j] = max(bends[j], repeat.product[0, j]) + abs(moves[j] - later[j]) / 2
            moves[j] += later[j]
    repeat.duration = 2 * time


@subroutine
def _pass_back(repeat: Record, factors: Floats, order: int) -> None:
    """From factors on the rates at the middle, make `later` those on the rates at the start."""
    for j in range(order):
        repeat.later[j] = 0.0
        for k in range(order):
            repeat.later[j] += factors[k] * repeat.passed[k, j]


@subroutine
def _product_area(repeat: Record, i: int, j: int) -> float:
    total = 0.0
    for k in range(1, TERMS):
        for m in range(1, TERMS):
            total += repeat.errors[i, k] * repeat.errors[j, m] * POWER_AREAS[k + m]
    return total * repeat.duration
