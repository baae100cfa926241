"""A sampled controller. Between its samples the plant runs as it does under a saturated one: with
the input held at system.limit, and with gains of 0 in the stay's formulas."""

import math

from pwlsym.compiled.cache import generated_module
from pwlsym.compiled.codegen import sampled_source
from pwlsym.compiled.kernels.tools import floats_at, kernel
from pwlsym.compiled.kernels.totals import add_effort
from pwlsym.compiled.layout import Record

_law = generated_module("sampled", sampled_source)

_SERIES_CREDIT = 8
"""A closed form costs about as much as this many series, and serves for one period only."""


@kernel
def start_sampler(loop: Record, scenario: Record) -> None:
    """y counts from the setpoint, which the law allows since it has no level of its own."""
    own = loop.sampler
    own.r, own.y, own.u = 0.0, -scenario.step, scenario.u_before
    if not (loop.integrates or own.has_bias):
        own.u = 0.0
    if loop.schedule.count:
        _law.scheduled_rest(own, loop.schedule)
    else:
        _law.at_rest(own)
    own.count = own.slot = own.is_full = own.rests = 0
    own.lag, own.offset = scenario.lag, scenario.offset
    own.next_sample, own.next_arrival = 0.0, math.inf
    loop.saturated, loop.system.limit = True, loop.u_start


@kernel
def take_sample(loop: Record, until: float) -> None:
    """If the loop `rests`, this sample stands for all before the time `until`."""
    own, state = loop.sampler, loop.system.state
    deliver(loop)
    own.y = state[0]
    if loop.schedule.count:
        _law.scheduled_period(own, loop.schedule)
    else:
        _law.one_period(own)
    state[loop.integral] = state[loop.states] = own.v  # so the trace gets the demand
    loop.peaks[loop.states] = max(loop.peaks[loop.states], abs(own.v))

    queue = floats_at(own.queue)
    queue[own.slot] = own.u
    own.slot += 1
    if own.slot > own.lag:
        own.slot, own.is_full = 0, True
    own.arriving = queue[own.slot] if own.is_full else loop.u_start
    own.count = max(own.count + 1, int(until / own.period) if own.rests else 0)
    own.next_sample = own.count * own.period
    if own.next_sample > (1 - 1e-13) * loop.horizon:
        own.next_sample = loop.horizon
    own.next_arrival = min(loop.time + own.offset, own.next_sample)
    add_effort(loop, (own.next_sample - loop.time) * (own.u - loop.u_start) ** 2)
    loop.series_credit = _SERIES_CREDIT


@kernel
def deliver(loop: Record) -> None:
    """Hand the plant the input whose dead time is over, if there is one."""
    own = loop.sampler
    if loop.time >= own.next_arrival:
        loop.system.limit, own.next_arrival = own.arriving, math.inf
        loop.series_credit = _SERIES_CREDIT
