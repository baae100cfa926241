"""Adds a stay to the cost, and to the trace from which a response is rebuilt."""

from pwlsym.compiled.kernels.tools import call_address, kernel
from pwlsym.compiled.layout import TRACE_PIECES, Detail, Question, Record
from pwlsym.loop.cost_terms import INTEGRALS

_COUNT, _ALL = len(INTEGRALS), Detail.ALL.value
_ITAE, _ISO, _IAE, _ISE, _EFFORT = map(INTEGRALS.index, ("itae", "iso", "iae", "ise", "effort"))


@kernel
def add_error(loop: Record, area: float, moment: float) -> None:
    """From ∫e dτ and ∫τ·e dτ. The error keeps its sign during a stay."""
    loop.totals.integrals[_IAE] += abs(area)
    loop.totals.integrals[_ITAE] += abs(loop.time * area + moment)


@kernel
def needs_squared_error(loop: Record) -> bool:
    return loop.side == loop.overshoot_side or loop.weights[_ISE] > 0 or loop.detail == _ALL


@kernel
def add_squared_error(loop: Record, integral: float) -> None:
    loop.totals.integrals[_ISE] += max(integral, 0.0)
    if loop.side == loop.overshoot_side:
        loop.totals.integrals[_ISO] += max(integral, 0.0)


@kernel
def needs_effort(loop: Record) -> bool:
    """While saturated the input is constant, and the link adds the effort itself."""
    return (loop.weights[_EFFORT] > 0 or loop.detail == _ALL) and not loop.saturated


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
def negligible_share(loop: Record) -> float:
    """Below this share of its signal, a term may be left out of the trace."""
    return 1e-16 if loop.detail == _ALL else 1e-10


@kernel
def new_trace_piece(loop: Record, start: float, terms: int) -> Record:
    """The series of the piece are to be filled in. Beyond so many `terms` they are negligible."""
    if loop.trace_count == TRACE_PIECES:
        call_address(loop.python, Question.TAKE_TRACE.value, loop)
    piece = loop.trace[loop.trace_count]
    loop.trace_count, loop.trace_terms = loop.trace_count + 1, max(loop.trace_terms, terms)
    piece.start, piece.stuck = start, loop.stuck
    return piece
