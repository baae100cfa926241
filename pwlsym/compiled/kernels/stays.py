"""The ways in which a link has a stay computed, up to the time `end` at most."""

from pwlsym.compiled.kernels.guards import SLACK
from pwlsym.compiled.kernels.tools import call_address, kernel
from pwlsym.compiled.kernels.totals import add_effort
from pwlsym.compiled.layout import Record, Stage

_NEXT_FLOAT = 1 + 2.0**-52


@kernel
def take_stay(loop: Record, end: float) -> None:
    """By power series in a run of short stays or while r moves, and otherwise in closed form."""
    loop.duration = end - loop.time
    stay = loop.series_stay if loop.series_credit > 0 or loop.moves else loop.modal_stay
    call_address(stay, Stage.STEP.value, loop)


@kernel
def hold_still(loop: Record, end: float, is_free: bool) -> None:
    """Keep a settled loop where it is. A zone without ki may rest off the setpoint."""
    is_at_setpoint = is_free and loop.integrates and abs(loop.system.state[0]) < 1e-6 * loop.scale
    stage = Stage.HOLD_AT_SETPOINT if is_at_setpoint else Stage.HOLD
    loop.duration = end - loop.time
    call_address(loop.series_stay, stage.value, loop)


@kernel
def has_settled(loop: Record, memory: float) -> bool:
    """Whether no signal has moved beyond rounding for thrice this time, and a fifth of all."""
    state, is_quiet = loop.system.state, True
    for signal in range(loop.states + 1):
        is_quiet &= abs(state[signal] - loop.quiet[signal]) <= 10 * SLACK * loop.peaks[signal]
    if not is_quiet:
        loop.quiet_since = loop.time
        for signal in range(loop.states + 1):
            loop.quiet[signal] = state[signal]
    return loop.time - loop.quiet_since > max(3 * memory, 0.2 * loop.time)


@kernel
def add_held_effort(loop: Record) -> None:
    """A stay adds the effort of a free actuator itself."""
    if loop.saturated:
        add_effort(loop, loop.duration * (loop.system.limit - loop.u_start) ** 2)


@kernel
def pass_time(loop: Record, end: float) -> bool:
    """Move the clock by the stay's duration, and tell whether it lasted until `end`.

    The clock moves by one digit at least. A delayed input is read off it, and would otherwise
    stay just short of a face for ever.
    """
    is_whole = loop.duration >= end - loop.time
    later = max(loop.time + loop.duration, loop.time * _NEXT_FLOAT)
    loop.time = end if is_whole else min(later, end)
    return is_whole
