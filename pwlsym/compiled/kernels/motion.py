"""A setpoint that moves, and its feedforward. Between two events each is a polynomial in time."""

from pwlsym.compiled.kernels.polynomials import shift
from pwlsym.compiled.kernels.tools import call_address, event_at, subroutine
from pwlsym.compiled.kernels.zones import enter_setpoint_zone, phi
from pwlsym.compiled.layout import TERMS, Formula, Record


@subroutine
def take_piece(loop: Record) -> None:
    """Begin the motion of the present event, and let the controller answer a step in it."""
    system, event, schedule = loop.system, event_at(loop.event), loop.schedule
    level, loop.moves = system.state[0] + system.shift, event.moves
    move_setpoint(loop)
    system.state[0] = level - system.shift
    enter_setpoint_zone(loop, event.middle)
    if loop.moves:
        loop.window = event.end - event.time
        for time in (loop.delay, system.period):
            loop.window = min(loop.window, time) if time > 0 else loop.window
    if event.jump != 0:
        before = phi(schedule.kd, system.shift - event.jump, schedule)
        system.d_jump = phi(schedule.kd, system.shift, schedule) - before
        call_address(loop.formulas, Formula.JUMP.value, loop)


@subroutine
def move_setpoint(loop: Record) -> None:
    """Expand the drives about the present time."""
    system, event = loop.system, event_at(loop.event)
    drives, elapsed = system.drives, loop.time - event.time
    level, rate, bend = event.shift[0], event.shift[1], event.shift[2]
    drives[0, 0] = system.shift = level + elapsed * (rate + elapsed * bend)
    drives[0, 1] = drives[1, 0] = system.shift_rate = rate + 2 * elapsed * bend
    drives[0, 2], drives[1, 1] = bend, 2 * bend
    for k in range(TERMS):
        drives[2, k] = event.feedforward[k]
    if event.degree > 0:
        shift(drives[2], elapsed)
    for k in range(TERMS - 1):
        drives[3, k] = (k + 1) * drives[2, k + 1]
    system.feedforward, system.feedforward_rate = drives[2, 0], drives[3, 0]
