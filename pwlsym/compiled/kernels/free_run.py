"""The output of a piecewise-linear plant under a logged input, for fitting."""

import math
from typing import NamedTuple

import numpy as np

from pwlsym._checks import Floats
from pwlsym.compiled.kernels.tools import kernel

NO_UPSET = (0.0, 0.0, 0.0)
_LINE = np.array([0.0, 1.0])
_STEPS_PER_ROW = 50


class Candidate(NamedTuple):
    """y' + f(y) = gain·w at first order, and y'' + damping·y' + f(y) = gain·(w + lead·w') at
    second. f takes `values` at `knots`, and w takes `drives` at the delayed `inputs`."""

    order: int
    gain: float
    damping: float
    delay: float
    knots: Floats
    values: Floats
    start: float = 0.0
    start_rate: float = 0.0
    lead: float = 0.0
    inputs: Floats = _LINE
    drives: Floats = _LINE
    upset: tuple[float, float, float] = NO_UPSET
    """The size, time and rate of an unlogged event. With a rate of 0 it is a step of load, which
    adds to gain·w. Otherwise it adds to y, and is no part of the run."""


@kernel
def _segment(knots: Floats, x: float) -> int:
    i = 0
    while i < len(knots) - 2 and x > knots[i + 1]:
        i += 1
    return i


@kernel
def _slope(knots: Floats, values: Floats, i: int) -> float:
    return (values[i + 1] - values[i]) / (knots[i + 1] - knots[i])


@kernel
def _curve(knots: Floats, values: Floats, x: float) -> float:
    i = _segment(knots, x)
    return values[i] + (x - knots[i]) * _slope(knots, values, i)


@kernel
def _unit_responses(slope: float, damping: float, time: float) -> tuple[float, float]:
    """z and z' of z'' + damping·z' + slope·z = 1 from rest: a series, and then doublings."""
    doublings = 0
    while time * damping > 0.125 or time * time * abs(slope) > 0.01:
        time, doublings = time / 2, doublings + 1
    z, rate, term, before = 0.0, 0.0, time, 0.0
    for k in range(1, 9):  # term is that in timeᵏ of z'
        z, rate = z + term * time / (k + 1), rate + term
        term, before = -time * (damping * term + slope * before * time / k) / (k + 1), term
    for _ in range(doublings):
        push = 1 - slope * z
        z, rate = z + push * z + rate * rate, rate * (2 * push - damping * rate)
    return z, rate


@kernel
def _moved(
    order: int, slope: float, damping: float, push: float, speed: float, time: float
) -> tuple[float, float]:
    """The change of y and its new speed, exactly, where f has this slope."""
    if order == 1:
        return push * (-math.expm1(-slope * time) / slope if slope else time), 0.0
    z, rate = _unit_responses(slope, damping, time)
    return push * z + speed * rate, push * rate + speed * (1 - damping * rate - slope * z)


@kernel
def _longest_step(plant: Candidate, least: float) -> float:
    """Short enough to see each knot that y passes. Stiffness does not shorten it."""
    if len(plant.knots) == 2:
        return np.inf
    rate = 1e-300
    for i in range(len(plant.knots) - 1):
        rate = max(rate, _slope(plant.knots, plant.values, i))
    if plant.order == 2:
        rate = min(math.sqrt(rate), 2 * rate / plant.damping)
    return max(0.2 / rate, least)


def free_run(plant: Candidate, changes: Floats, levels: Floats, times: Floats) -> Floats:
    """y at `times`, from t = 0 on. The input takes levels[i] at changes[i], and held y before.

    Steps end where the delayed input changes or y passes a knot. Full steps come first and then
    the remainder, so the result is continuous in every parameter, as least squares needs.
    """
    order, knots, values, damping = plant.order, plant.knots, plant.values, plant.damping
    outputs, step = (
        np.empty(len(times)),
        _longest_step(plant, times[-1] / len(times) / _STEPS_PER_ROW),
    )
    now, y, speed, upcoming, passed = 0.0, plant.start, plant.start_rate, 0, 0
    i, drive = _segment(knots, y), _curve(knots, values, y)
    load, loading = 0.0, plant.upset[1] if plant.upset[0] and not plant.upset[2] else np.inf
    for row in range(len(times)):
        while now < times[row]:
            arrival = changes[upcoming] + plant.delay if upcoming < len(changes) else np.inf
            if arrival <= now:
                new = plant.gain * _curve(plant.inputs, plant.drives, levels[upcoming])
                speed += plant.lead * (new - drive) if arrival >= 0 else 0.0
                drive, upcoming = new, upcoming + 1
                continue
            if loading <= now:
                load, loading = plant.upset[0], np.inf
                speed += plant.lead * load
            end, slope = min(times[row], arrival, loading, now + step), _slope(knots, values, i)
            push = drive + load - values[i] - slope * (y - knots[i])
            change, later = _moved(order, slope, damping, push, speed, end - now)
            # Never straight back across the same knot, which could go on for ever.
            if y + change > knots[i + 1] and i < len(knots) - 2 and passed >= 0:
                passed = 1
            elif y + change < knots[i] and i > 0 and passed <= 0:
                passed = -1
            else:
                passed = 0
            if passed:
                share = (knots[i + (passed > 0)] - y) / change if change else 0.0
                end = now + min(max(share, 0.0), 1.0) * (end - now)
                change, later = _moved(order, slope, damping, push, speed, end - now)
            now, y, speed, i = end, y + change, later, i + passed
        if not abs(y) < 1e6:  # in units of the logged range
            outputs[row:] = 1e6
            break
        outputs[row] = y
    return outputs
