"""The link of a controller in continuous time to a plant behind a dead time."""

from pwlsym.compiled.kernels.history import receive, send, start_history
from pwlsym.compiled.kernels.slow_modes import find_slow_modes, rebuild_history
from pwlsym.compiled.kernels.stays import add_held_effort, has_settled, hold_still, pass_time
from pwlsym.compiled.kernels.tools import call_address, kernel
from pwlsym.compiled.layout import Link, Record, Stage

_WORTHWHILE = 32
"""Fewer delays than this are quicker step by step than any look for a short cut."""
_SMOOTHING = 4
"""The delays that a kink takes, as a rule, to fade enough for a long stay."""


def delayed_link(request: int, loop: Record) -> None:
    if request == Link.START.value:
        start_history(loop)
    elif request == Link.EVENT.value:
        _await_smoothness(loop)
    else:
        is_far = loop.end - loop.time > _WORTHWHILE * loop.delay and not loop.moves
        if not (is_far and loop.time >= loop.next_try and _take_long_stay(loop)):
            _take_step(loop, is_far)
    loop.arrivals_end = receive(loop)


@kernel
def _await_smoothness(loop: Record) -> None:
    loop.next_try, loop.patience = loop.time + _SMOOTHING * loop.delay, 0.0


@kernel
def _take_long_stay(loop: Record) -> bool:
    """In closed form. If the response is not yet smooth enough, the next try waits longer."""
    loop.duration = loop.end - loop.time
    if not find_slow_modes(loop):
        loop.patience = max(1.3 * loop.patience, 2 * loop.delay)
        loop.next_try = loop.time + loop.patience
        return False
    call_address(loop.modal_stay, Stage.RUN.value, loop)
    add_held_effort(loop)
    pass_time(loop, loop.end)
    rebuild_history(loop)
    _await_smoothness(loop)
    return True


@kernel
def _take_step(loop: Record, is_far: bool) -> None:
    """By the method of steps, or in one piece if the loop has settled."""
    if is_far and has_settled(loop, loop.delay):
        end = loop.quiet_since = loop.end
        hold_still(loop, end, loop.regulates != 0)
    else:
        end = min(loop.end, loop.arrivals_end)
        loop.duration = end - loop.time
        call_address(loop.series_stay, Stage.STEP.value, loop)
    send(loop, loop.duration)
    add_held_effort(loop)
    pass_time(loop, end)
