"""How long a period given gains can bear."""

import math
from dataclasses import replace

import numpy as np

from pwlsym._checks import round_figure
from pwlsym.loop.controller import PID
from pwlsym.loop.gains import schedule_of
from pwlsym.plant.linear import Linear
from pwlsym.response.stability import Family
from pwlsym.robustness.constraint import LoopGrid, crossover, resonances

LITTLE = 0.05
"""The share by which a period may raise Ms, and still count as costing little."""
_ROUND = (1, 1.5, 2, 3, 4, 5, 6, 8)


def fault_of_period(linears: list[Linear], pid: PID) -> str:
    """A sentence if these sampled loops are unstable, but would not be with a shorter period."""

    def is_stable(period: float) -> bool:
        sampling = pid.sampling.with_period(period)
        return Family(linears, pid.filter, sampling).is_stable(pid.gains)

    halvings = [pid.sampling.period / 2**k for k in range(16)]
    low = next(filter(is_stable, halvings), None)
    if low is None or low == halvings[0]:
        return ""
    high = 2 * low
    for _ in range(8):
        middle = (low + high) / 2
        low, high = (middle, high) if is_stable(middle) else (low, middle)
    return (
        f"sample_time = {pid.sample_time:g} makes these gains unstable: they bear a period of about"
        f" {low:.2g} at most. Shorten it, or design with it"
    )


def longest_cheap_period(linears: list[Linear], pid: PID) -> float | None:
    """The longest round period that raises the Ms of these loops by 5% at most."""
    (gains,) = schedule_of(pid)
    speed = crossover(Family(linears, pid.filter, pid.sampling), gains)
    if not speed > 0:
        return None
    frequencies = np.union1d(np.geomspace(speed / 100, speed * 1000, 900), resonances(linears))

    def ms(period: float | None) -> float:
        grid = LoopGrid(linears, replace(pid, sample_time=period), frequencies)
        is_stable = grid.family.is_stable(pid.gains)
        return float(1 / np.nanmin(grid.distances_of(grid.loops(gains)))) if is_stable else math.inf

    top, allowed = math.floor(math.log10(1 / speed)), (1 + LITTLE) * ms(None)
    periods = [round_figure(x * 10.0**k) for k in range(top - 4, top + 1) for x in _ROUND]
    periods = [x for x in periods if x * speed <= 1]
    cheap, dear = -1, len(periods)
    while dear - cheap > 1 and allowed < math.inf:
        middle = (cheap + dear) // 2
        cheap, dear = (middle, dear) if ms(periods[middle]) <= allowed else (cheap, middle)
    return periods[cheap] if cheap >= 0 else None
