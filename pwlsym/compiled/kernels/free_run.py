"""The output of a piecewise-linear plant under a logged input, for fitting."""

from typing import NamedTuple

import numpy as np

from pwlsym._checks import Floats
from pwlsym.compiled.kernels.tools import kernel


class Candidate(NamedTuple):
    """y' + f(y) = gain·u at first order, and y'' + damping·y' + f(y) = gain·u at second."""

    order: int
    gain: float
    damping: float
    delay: float
    knots: Floats
    values: Floats
    start: float
    start_rate: float


@kernel
def _f(plant: Candidate, y: float) -> float:
    knots, values, i = plant.knots, plant.values, 1
    while i < len(knots) - 1 and y > knots[i]:
        i += 1
    return values[i] + (y - knots[i]) * (values[i] - values[i - 1]) / (knots[i] - knots[i - 1])


@kernel
def _rates(plant: Candidate, drive: float, y: float, v: float) -> tuple[float, float]:
    push = drive - _f(plant, y)
    return (push, 0.0) if plant.order == 1 else (v, push - plant.damping * v)


@kernel
def _runge_kutta(
    plant: Candidate, drive: float, y: float, v: float, h: float
) -> tuple[float, float]:
    a, p = _rates(plant, drive, y, v)
    b, q = _rates(plant, drive, y + h / 2 * a, v + h / 2 * p)
    c, r = _rates(plant, drive, y + h / 2 * b, v + h / 2 * q)
    d, s = _rates(plant, drive, y + h * c, v + h * r)
    return y + h / 6 * (a + 2 * b + 2 * c + d), v + h / 6 * (p + 2 * q + 2 * r + s)


def free_run(
    plant: Candidate, step: float, changes: Floats, levels: Floats, times: Floats
) -> Floats:
    """y at `times`, when the input takes levels[i] at changes[i] and held the plant before.

    Steps end where the delayed input changes. Full steps come first and then the remainder, so
    the result is continuous in every parameter, as least squares needs.
    """
    outputs = np.empty(len(times))
    now, y, v, upcoming = times[0], plant.start, plant.start_rate, 0
    drive = _f(plant, y)
    for i in range(len(times)):
        while now < times[i]:
            arrival = changes[upcoming] + plant.delay if upcoming < len(changes) else np.inf
            if arrival <= now:
                drive = plant.gain * levels[upcoming]
                upcoming += 1
                continue
            end = min(times[i], arrival, now + step)
            y, v = _runge_kutta(plant, drive, y, v, end - now)
            now = end
        if not abs(y) < 1e6:  # in units of the logged range
            outputs[i:] = 1e6
            break
        outputs[i] = y
    return outputs
