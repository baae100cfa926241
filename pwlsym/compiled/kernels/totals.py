"""Adds a stay to the cost, and to the trace from which a response is rebuilt."""

from pwlsym.compiled.kernels.tools import call_address, kernel
from pwlsym.compiled.layout import TRACE_PIECES, Question, Record
from pwlsym.loop.cost_terms import INTEGRALS

_COUNT = len(INTEGRALS)
_ITAE, _ISO, _IAE, _ISE, _EFFORT = map(INTEGRALS.index, ("itae", "iso", "iae", "ise", "effort"))


@kernel
def add_error(loop: Record, area: float, moment: float) -> None:
    """From ∫e dτ and ∫τ·e dτ. The error keeps its sign during a stay."""
    loop.totals.integrals[_IAE] += abs(area)
    loop.totals.integrals[_ITAE] += abs(loop.time * area + moment)


@kernel
def needs_squared_error(loop: Record) -> bool:
    return loop.side == loop.overshoot_side or loop.weights[_ISE] > 0 or loop.detailed != 0


@kernel
def add_squared_error(loop: Record, integral: float) -> None:
    loop.totals.integrals[_ISE] += max(integral, 0.0)
    if loop.side == loop.overshoot_side:
        loop.totals.integrals[_ISO] += max(integral, 0.0)


@kernel
def needs_effort(loop: Record) -> bool:
    """While saturated the input is constant, and the link adds the effort itself."""
    return (loop.weights[_EFFORT] > 0 or loop.detailed != 0) and not loop.saturated


@kernel
def add_effort(loop: Record, integral: float) -> None:
    loop.totals.integrals[_EFFORT] += integral


@kernel
def clear_integrals(loop: Record) -> None:
    for i in range(_COUNT):
        loop.totals.integrals[i] = 0.0


@kernel
def weighted_cost(loop: Record) -> float:
    cost = 0.0
    for i in range(_COUNT):
        cost += loop.weights[i] * loop.totals.integrals[i]
    return cost


@kernel
def new_trace_piece(loop: Record, start: float) -> Record:
    if loop.trace_count == TRACE_PIECES:
        call_address(loop.python, Question.TAKE_TRACE.value, loop)
    piece = loop.trace[loop.trace_count]
    loop.trace_count += 1
    piece.start, piece.stuck = start, loop.stuck
    return piece
