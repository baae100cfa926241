"""One stay by power series, which is cheaper than closed forms if it is short, and the only way
with dead time. It ends at a guard, or where the series stops being exact to rounding."""

import math

import numpy as np

from pwlsym._checks import Floats
from pwlsym.compiled.kernels import totals
from pwlsym.compiled.kernels.guards import SLACK, guard_in_turn, likeliest_guard, slack
from pwlsym.compiled.kernels.integrals import generated, series_square
from pwlsym.compiled.kernels.polynomials import first_root, floor_of_quartic, tail, value
from pwlsym.compiled.kernels.tools import call_address, kernel, subroutine
from pwlsym.compiled.layout import TERMS, Formula, Record, Stage

_ROOTS_OF_TWO = 2.0 ** (-np.arange(-1100, 1101) / (TERMS - 1))


def series_stay(request: int, loop: Record) -> None:
    """Advance the state to the next event, at most by loop.duration, which gets the time taken."""
    system, series, longest = loop.system, loop.system.series, loop.duration
    call_address(loop.formulas, Formula.SERIES.value, loop)
    if request != Stage.STEP.value:
        _hold(loop)
    if request == Stage.HOLD_AT_SETPOINT.value:
        series[0, 0] = 0.0
    duration = reach = _exact_reach(loop, longest)
    for signal in range(loop.signals):
        loop.speeds[signal], loop.tails[signal] = series[signal, 1], tail(series[signal], reach)
    first = likeliest_guard(loop)
    for i in range(loop.guard_count):
        duration = min(duration, _first_trip(loop, guard_in_turn(loop, i, first), duration))
    loop.series_credit = loop.full_credit if duration < reach else loop.series_credit - 1

    error, demand = series[0], series[loop.states]
    for signal in range(loop.states):
        system.state[signal] = value(series[signal], duration)
    area, moment = generated.series_area(error, duration), generated.series_moment(error, duration)
    totals.add_error(loop, area, moment)
    if totals.needs_squared_error(loop):
        totals.add_squared_error(loop, series_square(error, duration, loop.polynomial))
    if loop.detail:
        piece = totals.new_trace_piece(loop, loop.time, _terms_needed(loop, duration))
        for k in range(TERMS):
            piece.error[k], piece.demand[k] = error[k], demand[k]
    if totals.needs_effort(loop):
        first_demand, demand[0] = demand[0], demand[0] - loop.u_start
        totals.add_effort(loop, series_square(demand, duration, loop.polynomial))
        demand[0] = first_demand
    loop.duration = duration


@kernel
def _terms_needed(loop: Record, duration: float) -> int:
    """A short period needs few, which makes a sampled response much lighter."""
    if loop.trace_terms == TERMS or not loop.system.period:
        return TERMS
    terms, power, least = 0, 1.0, totals.negligible_share(loop) * loop.peaks[0]
    for k in range(TERMS):
        if abs(loop.system.series[0, k]) * power > least:
            terms = k + 1
        power *= duration
    return terms


@subroutine
def _hold(loop: Record) -> None:
    """The loop has settled, so whatever still moves is rounding."""
    series = loop.system.series
    for signal in range(loop.signals):
        for k in range(1, TERMS):
            series[signal, k] = 0.0


@kernel
def _exact_reach(loop: Record, reach: float) -> float:
    """The time for which the last term of every state's series stays at rounding level.

    The term before it is looked at too, since one alone may vanish by chance.
    """
    last, before = 0.0, 0.0
    for signal in range(loop.states):
        if loop.peaks[signal] > 0:
            per_allowed = 1 / (SLACK * loop.peaks[signal])
            last = max(last, abs(loop.system.series[signal, TERMS - 1]) * per_allowed)
            before = max(before, abs(loop.system.series[signal, TERMS - 2]) * per_allowed)
        else:
            reach = min(reach, _reach_from_rest(loop.system.series[signal]))
    if last * reach ** (TERMS - 1) > 1:  # a root by powers of 2 is quick and close enough
        reach = _ROOTS_OF_TWO[min(max(math.frexp(last)[1], -1100), 1100) + 1100]
    if before * reach ** (TERMS - 2) > 30:
        reach = (before / 30) ** (-1 / (TERMS - 2))
    return reach


@subroutine
def _reach_from_rest(series: Floats) -> float:
    """A state that has been 0 so far has no size yet, so its leading term sets the scale."""
    reach = math.inf
    for first in range(TERMS - 3):
        if series[first] != 0:
            for k in range(TERMS - 2, TERMS):
                reach = min(reach, (SLACK * abs(series[first] / series[k])) ** (1 / (k - first)))
            break
    return reach


@kernel
def _first_trip(loop: Record, guard: Record, reach: float) -> float:
    """Most guards are far from tripping, which four terms and a bound on the rest show."""
    a, b = loop.system.series[guard.signal], loop.system.series[guard.other]
    u, v = guard.weight, guard.other_weight
    c1, c2, c3 = u * a[1] + v * b[1], u * a[2] + v * b[2], u * a[3] + v * b[3]
    rest = abs(u) * loop.tails[guard.signal] + abs(v) * loop.tails[guard.other]
    swing = reach * (abs(c1) + reach * (abs(c2) + reach * (abs(c3) + reach * rest)))
    c0 = u * a[0] + v * b[0] + guard.offset + slack(loop, guard, swing)
    if floor_of_quartic(c0, c1, c2, c3, -rest, reach) >= 0:
        return math.inf
    for k in range(TERMS):
        loop.polynomial[k] = u * a[k] + v * b[k]
    loop.polynomial[0] = c0
    return first_root(loop.polynomial, reach)
