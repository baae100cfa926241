"""The gains that a search varies."""

import math
from dataclasses import replace
from typing import NamedTuple

from pwlsym.loop.controller import PID


class Gains(NamedTuple):
    """The gains of one zone, and the derivative's filter that goes with them."""

    kp: float
    ki: float
    kd: float
    filter: float


Schedule = tuple[Gains, ...]
"""The gains of each zone, in order of rising y. A plain PID has one zone, and all zones share
one filter."""


def schedule_of(pid: PID) -> Schedule:
    return tuple(
        Gains(kp, ki, kd, pid.filter or 0.0) for kp, ki, kd in zip(*pid.table, strict=True)
    )


def with_schedule(form: PID, schedule: Schedule) -> PID:
    kp, ki, kd, filters = zip(*schedule, strict=True)
    return replace(form, kp=kp, ki=ki, kd=kd, filter=filters[0])


class FilterRule(NamedTuple):
    """The filter is as short as a bound on the noise gain allows. Without a bound it is fixed."""

    shortest: float
    max_noise_gain: float = math.inf
    hold: float = 0.0
    """Half a period, which adds to the filter."""

    def gains(self, kp: float, ki: float, kd: float) -> Gains:
        """These gains with their filter."""
        shortest, noise, hold = self
        if noise == math.inf:
            return Gains(kp, ki, kd, shortest)
        spare = max((1 - 1e-6) * noise - abs(kp), 1e-3 * noise)
        return Gains(kp, ki, kd, max(abs(kd) / spare - hold, shortest))
