"""A whole period in the same cell as the periods before it, by a few products with its rates.

With the input held, the k-th Taylor coefficient of any signal is that of the unforced response
from the rates, one place earlier and divided by k. So all that a stay needs is linear in its first
rates, with factors that serve again for as long as the cell and the duration do.
"""

from pwlsym.compiled.kernels import totals
from pwlsym.compiled.kernels.guards import SLACK, slack
from pwlsym.compiled.kernels.integrals import POWER_AREAS
from pwlsym.compiled.kernels.tools import call_address, kernel, subroutine
from pwlsym.compiled.layout import TERMS, Formula, Record

_HUGE = 2.0**130
"""A state this large drowns every constant, which leaves its own column of the linear loop."""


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
    _add_integrals(loop, repeat)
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
def _add_integrals(loop: Record, repeat: Record) -> None:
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


@subroutine
def _prepare(loop: Record, repeat: Record) -> None:
    system, n, first = loop.system, loop.order, loop.any_plant
    repeat.duration, repeat.base_input, is_exact = loop.duration, system.limit, True
    for signal in range(loop.signals):
        repeat.peaks[signal] = loop.peaks[signal]
    for j in range(n):
        repeat.base[j], system.state[first + j] = system.state[first + j], _HUGE
        call_address(loop.formulas, Formula.SERIES.value, loop)
        system.state[first + j] = repeat.base[j]
        is_exact &= _take_column(loop, repeat, j)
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
    if not is_exact:
        repeat.duration = -1.0


@subroutine
def _take_column(loop: Record, repeat: Record, j: int) -> bool:
    """Returns whether the series is exact over the duration, going by the state's own terms."""
    series, time, first = loop.system.series, repeat.duration, loop.any_plant
    for signal in range(loop.signals):
        power, move, bend = time / _HUGE, 0.0, 0.0
        for k in range(1, TERMS):
            term = series[signal, k - 1] * power * POWER_AREAS[k - 1]
            move, bend, power = move + term, bend + abs(term) * (k > 1), power * time
            if signal == 0:
                repeat.errors[j, k] = term
        repeat.moves[signal, j], repeat.bends[signal, j] = move, bend
    area = moment = 0.0
    for k in range(1, TERMS):
        area += repeat.errors[j, k] * POWER_AREAS[k]
        moment += repeat.errors[j, k] * POWER_AREAS[k + 1]
    repeat.areas[j], repeat.moments[j] = area * time, moment * time * time
    for i in range(loop.order):
        repeat.slopes[i, j] = series[first + i, 1] / _HUGE
    last = abs(series[first + j, TERMS - 1]) * time + abs(series[first + j, TERMS - 2])
    return last * time ** (TERMS - 2) <= 0.01 * SLACK * _HUGE


@subroutine
def _product_area(repeat: Record, i: int, j: int) -> float:
    total = 0.0
    for k in range(1, TERMS):
        for m in range(1, TERMS):
            total += repeat.errors[i, k] * repeat.errors[j, m] * POWER_AREAS[k + m]
    return total * repeat.duration
