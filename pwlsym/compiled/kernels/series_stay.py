"""One stay with dead time, by the method of steps.

The plant's input is what the controller sent one delay ago. That is kept as pieces of power
series, so the state's series follows from the generated rates term by term. A stay ends at a
guard, at the end of the arriving piece, or where its series stops being exact to rounding.
"""

import math

from pwlsym.compiled.kernels import totals
from pwlsym.compiled.kernels.guards import SLACK, slack
from pwlsym.compiled.kernels.integrals import generated
from pwlsym.compiled.kernels.layout import HISTORY_PIECES, TERMS, Formula, Record, Status
from pwlsym.compiled.kernels.polynomials import first_root, shift, value_and_slope
from pwlsym.compiled.kernels.tools import call_address, kernel


@kernel
def start_history(loop: Record) -> None:
    """Pieces are stamped with the time at which they reach the plant."""
    loop.oldest = loop.newest = 0
    piece = loop.history[0]
    piece.start, piece.end = 0.0, loop.delay
    for k in range(TERMS):
        piece.series[k] = 0.0
    piece.series[0] = loop.u_start


@kernel
def arriving_piece(loop: Record) -> Record:
    while loop.oldest < loop.newest and loop.history[loop.oldest % HISTORY_PIECES].end <= loop.time:
        loop.oldest += 1
    return loop.history[loop.oldest % HISTORY_PIECES]


@kernel
def series_stay(loop: Record, longest: float) -> float:
    """Advance the state to the next event, but at most by `longest`; return the time taken."""
    _expand_state(loop)
    duration = _exact_reach(loop, longest)
    for i in range(loop.guard_count):
        duration = min(duration, _first_trip(loop, loop.guards[i], duration))

    error, demand = loop.series[0], loop.series[loop.states]
    for signal in range(loop.states):
        loop.system.state[signal] = value_and_slope(loop.series[signal], duration)[0]
    area, moment = generated.series_area(error, duration), generated.series_moment(error, duration)
    totals.add_error(loop, area, moment)
    if totals.needs_squared_error(loop):
        totals.add_squared_error(loop, generated.series_square(error, duration))
    if loop.tracing:
        piece = totals.new_trace_piece(loop, loop.time)
        for k in range(TERMS):
            piece.error[k], piece.demand[k] = error[k], demand[k]
    _send(loop, duration)
    if totals.needs_effort(loop):
        demand[0] -= loop.u_start
        loop.totals.effort += generated.series_square(demand, duration)
    return duration


@kernel
def _expand_state(loop: Record) -> None:
    """Each term of the series is the rate of the one before, divided by its power."""
    system, piece, arriving = loop.system, arriving_piece(loop), loop.polynomial
    for k in range(TERMS):
        arriving[k] = piece.series[k]
    if loop.time > piece.start:
        shift(arriving, loop.time - piece.start)
    formula = Formula.SATURATED_RATES if loop.saturated else Formula.FREE_RATES
    for k in range(TERMS):
        system.one, system.u_delayed = 1.0 if k == 0 else 0.0, arriving[k]
        call_address(loop.formulas, formula.value, system)
        loop.series[loop.states, k] = system.rates[loop.states]
        factor = 1 / (k + 1)
        for signal in range(loop.states):
            loop.series[signal, k] = system.state[signal]
            system.state[signal] = system.rates[signal] * factor
    system.one = 1.0


@kernel
def _exact_reach(loop: Record, reach: float) -> float:
    """The time for which the last two terms of every series stay at rounding level."""
    for signal in range(loop.states + 1):
        allowed = 0.1 * SLACK * max(loop.peaks[signal], abs(loop.series[signal, 0]))
        for k in range(TERMS - 2, TERMS):
            last = abs(loop.series[signal, k])
            if last * reach**k > allowed > 0:
                reach = (allowed / last) ** (1 / k)
    return reach


@kernel
def _first_trip(loop: Record, guard: Record, reach: float) -> float:
    series, size = loop.polynomial, 0.0
    for k in range(TERMS - 1, -1, -1):
        series[k] = guard.weight * loop.series[guard.signal, k]
        series[k] += guard.other_weight * loop.series[guard.other, k]
        size = size * reach + abs(series[k])
    swing = size - abs(series[0])
    series[0] += guard.offset + slack(loop, guard, size)
    return math.inf if series[0] > swing else first_root(series, reach)


@kernel
def _send(loop: Record, duration: float) -> None:
    """Append this stay's input to the history."""
    sent, start = loop.polynomial, loop.time + loop.delay
    for k in range(TERMS):
        sent[k] = 0.0 if loop.saturated else loop.series[loop.states, k]
    if loop.saturated:
        sent[0] = loop.system.limit

    # A kink gets smoother with each trip around the loop. Once the previous piece continues
    # this one to rounding they are joined, or else kinks would pile up without end.
    piece, joined = loop.history[loop.newest % HISTORY_PIECES], True
    for share in (1.0, 0.5, 0.0):
        old = value_and_slope(piece.series, start - piece.start + share * duration)[0]
        new = value_and_slope(sent, share * duration)[0]
        if not abs(old - new) <= SLACK * loop.peaks[loop.states]:
            joined = False
            break
    if not joined:
        loop.newest += 1
        if loop.newest - loop.oldest >= HISTORY_PIECES:
            loop.totals.status = Status.OVERRUN.value
        piece = loop.history[loop.newest % HISTORY_PIECES]
        piece.start = start
        for k in range(TERMS):
            piece.series[k] = sent[k]
    piece.end = start + duration
