"""The link of a sampled controller. Between samples it holds the input at system.limit."""

import math

from pwlsym.compiled.kernels.motion import move_setpoint
from pwlsym.compiled.kernels.repeats import repeat_stay
from pwlsym.compiled.kernels.stays import has_settled, hold_still, pass_time, take_stay
from pwlsym.compiled.kernels.tools import call_address, floats_at, grid_at, kernel
from pwlsym.compiled.kernels.totals import add_effort
from pwlsym.compiled.layout import Detail, Formula, Link, Record

_SERIES_CREDIT = 8
"""A closed form costs about as much as this many series, and serves for one period only."""


def sampled_link(request: int, loop: Record) -> None:
    sampler = loop.sampler
    if request == Link.START.value:
        _start(loop)
        return
    if request == Link.EVENT.value:
        sampler.rests = loop.keeps_cell = False
    else:
        _take_stay(loop, min(loop.end, sampler.next_sample, sampler.next_arrival))
    if loop.time < loop.end:  # a sample at an event comes after that event
        if loop.time >= sampler.next_sample:
            is_quiet = has_settled(loop, (loop.lag + 2) * loop.system.period)
            sampler.rests = is_quiet and not loop.moves
            _take_sample(loop)
        _deliver(loop)


@kernel
def _start(loop: Record) -> None:
    """y counts from the setpoint, which the law allows since it has no level of its own."""
    system, sampler = loop.system, loop.sampler
    system.r, system.y = 0.0, -system.step
    system.u = system.u_before if loop.integrates or sampler.has_bias else system.feedforward
    call_address(sampler.update, Formula.START.value, loop)
    sampler.count = sampler.slot = sampler.is_full = sampler.is_stiff = 0
    sampler.offset, sampler.next_sample, sampler.next_arrival = loop.delay, 0.0, math.inf
    loop.saturated, system.limit, loop.delay = True, loop.u_start, 0.0


@kernel
def _take_stay(loop: Record, end: float) -> None:
    sampler, credit = loop.sampler, loop.series_credit
    if not loop.keeps_cell:
        sampler.stays_in_cell = 0
        loop.repeats[0].duration = loop.repeats[1].duration = 0.0
    loop.duration = end - loop.time
    # Preparing a repeat takes about as long as one series for each state, so it waits as long.
    # A stiff plant needs more series than that within one period.
    is_worth_it = sampler.stays_in_cell > loop.order + 2 or sampler.is_stiff
    may_repeat = is_worth_it and sampler.begins_hold and not loop.moves
    if sampler.rests:
        hold_still(loop, end, loop.system.u == loop.system.v)
    elif not (may_repeat and repeat_stay(loop, int(sampler.next_arrival < math.inf))):
        take_stay(loop, end)
    is_whole = pass_time(loop, end)
    fell_short = not is_whole and loop.series_credit == credit - 1  # a series, though at no face
    sampler.is_stiff |= fell_short and loop.detail != Detail.ALL.value
    loop.keeps_cell, sampler.begins_hold = is_whole and _keeps_its_faces(loop), False
    sampler.stays_in_cell += 1


@kernel
def _keeps_its_faces(loop: Record) -> bool:
    """Whether the guards of the last stay serve for the next input. A closed form uses them up."""
    grid = grid_at(loop.grid)
    is_apart = grid.early_terms == grid.term_count and loop.system.feedthrough == 0
    return is_apart and loop.mode_count == 0 and not loop.stuck


@kernel
def _take_sample(loop: Record) -> None:
    """If the loop rests, this sample stands for all up to the next event."""
    system, sampler, state = loop.system, loop.sampler, loop.system.state
    _deliver(loop)
    if loop.moves:
        move_setpoint(loop)
    system.r, system.y = system.shift, state[0] + system.shift
    call_address(sampler.update, Formula.SAMPLE.value, loop)
    state[loop.integral] = state[loop.states] = system.v  # so the trace gets the demand
    loop.peaks[loop.states] = max(loop.peaks[loop.states], abs(system.v))

    queue = floats_at(sampler.queue)
    queue[sampler.slot] = system.u
    sampler.slot += 1
    if sampler.slot > loop.lag:
        sampler.slot, sampler.is_full = 0, True
    sampler.arriving = queue[sampler.slot] if sampler.is_full else loop.u_start
    sampler.count = max(sampler.count + 1, int(loop.end / system.period) if sampler.rests else 0)
    sampler.next_sample = sampler.count * system.period
    if sampler.next_sample > (1 - 1e-13) * loop.horizon:
        sampler.next_sample = loop.horizon
    sampler.next_arrival = min(loop.time + sampler.offset, sampler.next_sample)
    add_effort(loop, (sampler.next_sample - loop.time) * (system.u - loop.u_start) ** 2)
    loop.series_credit, sampler.begins_hold = _SERIES_CREDIT, True


@kernel
def _deliver(loop: Record) -> None:
    """Hand the plant the input whose dead time is over, if there is one."""
    sampler = loop.sampler
    if loop.time >= sampler.next_arrival:
        loop.system.limit, sampler.next_arrival = sampler.arriving, math.inf
        loop.series_credit, sampler.begins_hold = _SERIES_CREDIT, True
