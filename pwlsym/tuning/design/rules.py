"""Classical tuning rules, each from the simple model of the plant that it asks for.

The constants are those of Ziegler and Nichols (1942), of Skogestad's SIMC (2003), and of Åström and
Hägglund's AMIGO (Advanced PID Control, 2006).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, matrix_balance

from pwlsym._checks import Floats
from pwlsym.loop.controller import PID, StandardForm
from pwlsym.plant.linear import Linear
from pwlsym.response.open_loop import OpenLoop, phase_brackets


class Rule(NamedTuple):
    name: str
    pid: PID
    """The controller, with the customary filter of td/10."""


class _Shape(NamedTuple):
    """gain·e^(−delay·s)·Π(1 − s/zero)/(s^integrators·Π(1 − s/pole))."""

    gain: float
    integrators: int
    poles: np.ndarray
    zeros: np.ndarray
    delay: float


def classical_rules(linear: Linear) -> list[Rule]:
    """The rules that apply. None applies to a plant that is unstable or undamped."""
    top, bottom = (np.trim_zeros(x, "f") for x in linear[:2])
    poles, zeros = linear.poles, linear.zeros
    at_origin = np.abs(poles) <= 1e-9 * np.abs(poles).max()
    poles, count = poles[~at_origin], int(at_origin.sum())
    if (poles.real >= -1e-9 * np.abs(poles)).any() or not top[-1]:
        return []
    shape = _Shape(top[-1] / bottom[-1 - count], count, poles, zeros, linear.delay)
    rules = {
        "Ziegler–Nichols": _ziegler_nichols(linear, shape),
        "SIMC": _simc(shape),
        "AMIGO": _amigo(shape),
    }
    return [
        Rule(name, PID.from_standard(*form, filter=form.td / 10))
        for name, forms in rules.items()
        for form in forms
    ]


def _ziegler_nichols(linear: Linear, shape: _Shape) -> Iterator[StandardForm]:
    """From the gain and the period at which a P controller makes the loop oscillate."""
    loop = OpenLoop(math.copysign(1, shape.gain) * linear.numerator, *linear[1:])
    if shape.integrators > 1:
        return
    grid = loop.frequencies(np.array([1 / shape.delay] if shape.delay else []))
    response = loop(grid)
    brackets = phase_brackets(response)
    if brackets.size:
        i = brackets[np.argmax(np.abs(response[brackets]) * (1 - 1e-6) ** brackets)]
        frequency = loop.phase_crossover(*grid[i : i + 2])
        gain, period = math.copysign(1 / abs(loop.at(frequency)), shape.gain), math.tau / frequency
        yield StandardForm(0.45 * gain, period / 1.2, 0.0)
        yield StandardForm(0.6 * gain, period / 2, period / 8)


def _simc(shape: _Shape) -> Iterator[StandardForm]:
    """By the half rule, with the closed loop's time constant equal to the effective delay."""
    lags, delay = _real_lags(shape)
    for kept in (1, 2):
        count = kept - shape.integrators
        if lags is None or not 0 <= count <= len(lags):
            continue
        half = lags[count] / 2 if count < len(lags) else 0.0
        time = 2 * (delay + sum(lags[count:]) - half)
        slow = [*lags[:count]]
        if slow:
            slow[-1] += half
            slow.sort(reverse=True)
        if not time:
            continue
        if shape.integrators == 2:
            kp, ti, td = 1 / (4 * shape.gain * time**2), 4 * time, 4 * time
        elif shape.integrators:
            kp, ti, td = 1 / (shape.gain * time), 4 * time, sum(slow)
        else:
            kp, ti, td = slow[0] / (shape.gain * time), min(slow[0], 4 * time), sum(slow[1:])
        yield StandardForm(kp * (1 + td / ti), ti + td, ti * td / (ti + td))  # from series form


def _real_lags(shape: _Shape) -> tuple[list[float] | None, float]:
    """The lags, longest first, and the delay. Where the plant is no chain of lags with inverse
    response at most, they are read off its step response."""
    poles, zeros = shape.poles, shape.zeros
    # Rounding scatters an n-fold pole by the n-th root of itself.
    if (np.abs(poles.imag) <= 0.15 * np.abs(poles)).all() and (zeros.real > 0).all():
        lags = sorted(_unscattered(poles), reverse=True)
        return lags, shape.delay + float(np.sum(1 / zeros).real)
    if shape.integrators or (found := _lag_and_delay(shape)) is None:
        return None, 0.0
    return [found[0]], found[1]


def _unscattered(poles: np.ndarray) -> list[float]:
    near = np.abs(poles[:, None] - poles) <= 2.5 * np.abs(poles.imag).max(initial=0)
    return (-near.sum(axis=1) / (near @ poles.real)).tolist()


def _amigo(shape: _Shape) -> Iterator[StandardForm]:
    if shape.integrators > 1 or (found := _lag_and_delay(shape)) is None:
        return
    (lag, delay), gain = found, shape.gain
    if shape.integrators:  # the ramp that a step gives is late by the mean residence time
        delay = shape.delay + float((np.sum(1 / shape.zeros) - np.sum(1 / shape.poles)).real)
        if delay > 0:
            yield StandardForm(0.35 / (gain * delay), 13.4 * delay, 0.0)
            yield StandardForm(0.45 / (gain * delay), 8 * delay, 0.5 * delay)
    elif delay > 1e-6 * lag:
        kp = (0.15 + (0.35 - delay * lag / (delay + lag) ** 2) * lag / delay) / gain
        ti = 0.35 * delay + 13 * delay * lag**2 / (lag**2 + 12 * delay * lag + 7 * delay**2)
        yield StandardForm(kp, ti, 0.0)
        ti = (0.4 * delay + 0.8 * lag) / (delay + 0.1 * lag) * delay
        yield StandardForm(
            (0.2 + 0.45 * lag / delay) / gain, ti, 0.5 * delay * lag / (0.3 * delay + lag)
        )


def _lag_and_delay(shape: _Shape) -> tuple[float, float] | None:
    """From the steepest tangent and the 63% point of a step response without much overshoot."""
    if len(shape.poles) <= len(shape.zeros):
        return None if len(shape.zeros) else (0.0, shape.delay)
    if len(shape.poles) == 1:
        return -1 / shape.poles[0].real, shape.delay
    unit = 1 / np.abs(shape.poles.real).min()
    times = np.geomspace(0.01 / np.abs(shape.poles).max() / unit, 5 + 2 * len(shape.poles), 400)
    levels, slopes = _step_response(shape.poles * unit, shape.zeros * unit, times)
    if not levels.max() <= 1.05:
        return None
    top = int(slopes.argmax())
    delay = max(times[top] - levels[top] / slopes[top], 0.0)
    risen = int(np.argmax(levels > 1 - 1 / math.e))
    last = np.interp(1 - 1 / math.e, levels[risen - 1 : risen + 1], times[risen - 1 : risen + 1])
    return (float(last - delay) * unit, float(delay) * unit + shape.delay) if last > delay else None


def _step_response(poles: np.ndarray, zeros: np.ndarray, times: Floats) -> tuple[Floats, Floats]:
    """The step response with a static gain of 1, and its slope."""
    bottom, top, n = np.poly(poles).real, np.atleast_1d(np.poly(zeros)).real, len(poles)
    system = np.eye(n + 1, k=1)  # the last state is the input
    system[n - 1, :n] = -bottom[:0:-1]
    output = np.zeros(n + 1)
    output[: len(top)] = top[::-1] * bottom[-1] / top[-1]
    system, (units, _) = matrix_balance(system, permute=False, separate=True)
    states = expm(system * times[:, None, None])[:, :, n] / units[n]
    return states @ (output * units), states @ system.T @ (output * units)
