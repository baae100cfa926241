"""Scheduled gains. Φ is a gain's integral over y, counted from the last setpoint."""

import numpy as np

from pwlsym._checks import Floats
from pwlsym.compiled.kernels.tools import kernel, subroutine
from pwlsym.compiled.layout import Record


@subroutine
def phi(gains: Floats, error: float, schedule: Record) -> float:
    total = 0.0
    for zone in range(schedule.count):
        low, high = schedule.ends[zone], schedule.ends[zone + 1]
        total += gains[zone] * (min(max(error, low), high) - min(max(0.0, low), high))
    return total


@kernel
def start_schedule(loop: Record) -> None:
    """Enter the setpoint's zone, and find the rises of Φ along the step."""
    schedule, system, zone = loop.schedule, loop.system, np.int64(0)
    while schedule.ends[zone + 1] <= 0:
        zone += 1
    system.kd_setpoint = schedule.kd[zone]
    system.p_rise = -phi(schedule.kp, -system.step, schedule)
    system.d_rise = -phi(schedule.kd, -system.step, schedule)
    enter_zone(loop, zone)


@subroutine
def enter_zone(loop: Record, zone: np.int64) -> None:
    """In it each Φ is gain·error + offset. Where it holds the setpoint, that is exactly 0."""
    schedule, system = loop.schedule, loop.system
    schedule.zone, nearest = zone, min(max(0.0, schedule.ends[zone]), schedule.ends[zone + 1])
    system.kp, system.ki, system.kd = schedule.kp[zone], schedule.ki[zone], schedule.kd[zone]
    system.p_offset = phi(schedule.kp, nearest, schedule) - system.kp * nearest
    system.i_offset = phi(schedule.ki, nearest, schedule) - system.ki * nearest
    system.d_offset = phi(schedule.kd, nearest, schedule) - system.kd * nearest
    system.kd_excess = system.kd - system.kd_setpoint
    system.zone_low, system.zone_high = schedule.ends[zone], schedule.ends[zone + 1]


@kernel
def enter_setpoint_zone(loop: Record, shift: float) -> None:
    """Take the gains of the zone in which r lies, at this distance from the last setpoint."""
    schedule, system, zone = loop.schedule, loop.system, np.int64(0)
    while schedule.ends[zone + 1] <= shift:
        zone += 1
    nearest = min(max(0.0, schedule.ends[zone]), schedule.ends[zone + 1])
    system.kp_at_r, system.ki_at_r = schedule.kp[zone], schedule.ki[zone]
    system.kd_at_r = schedule.kd[zone]
    system.p_offset_at_r = phi(schedule.kp, nearest, schedule) - system.kp_at_r * nearest
    system.i_offset_at_r = phi(schedule.ki, nearest, schedule) - system.ki_at_r * nearest


@kernel
def move_towards(loop: Record, last_move: np.int64) -> np.int64:
    """Go one zone towards y, but never back. Returns the move, which is 0 on arrival.

    Where u acts on y at once, y depends on the zone's gains, but always rises with the zone.
    """
    level = loop.system.state[0] + loop.system.shift
    is_above, is_below = level > loop.system.zone_high, level < loop.system.zone_low
    move = np.int64(is_above and last_move >= 0) - np.int64(is_below and last_move <= 0)
    if move != 0:
        enter_zone(loop, loop.schedule.zone + move)
    return move
