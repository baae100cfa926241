"""Power series of `TERMS` coefficients, from τ⁰ upwards, and their first root."""

import math

from pwlsym._checks import Floats
from pwlsym.compiled.kernels.layout import TERMS
from pwlsym.compiled.kernels.tools import kernel


@kernel
def value_and_slope(series: Floats, at: float) -> tuple[float, float]:
    value, slope = 0.0, 0.0
    for k in range(TERMS - 1, -1, -1):
        slope = slope * at + value
        value = value * at + series[k]
    return value, slope


@kernel
def shift(series: Floats, by: float) -> None:
    """Expand the series about τ = `by` instead, in place."""
    for done in range(TERMS - 1):
        for k in range(TERMS - 2, done - 1, -1):
            series[k] += by * series[k + 1]


@kernel
def _bounds(series: Floats, width: float) -> tuple[float, float]:
    """A floor of the series and a ceiling of its slope on [0, width].

    In Horner's scheme τ·q(τ) ≥ width·min(q, 0), so clamping each step gives a true bound. It
    stays sharp at a start with zero value, slope and curvature, since leading terms shield the
    later ones.
    """
    floor, ceiling = 0.0, 0.0
    for k in range(TERMS - 1, 0, -1):
        floor = series[k] + width * min(floor, 0.0)
        ceiling = k * series[k] + width * max(ceiling, 0.0)
    return series[0] + width * min(floor, 0.0), ceiling


@kernel
def _falling_root(series: Floats, width: float, end_value: float) -> float:
    """Newton's method, kept inside the bracket [0, width]."""
    low, high = 0.0, width
    at = width * series[0] / (series[0] - end_value)
    for _ in range(60):
        value, slope = value_and_slope(series, at)
        if value > 0:
            low = at
        else:
            high = at
        step = value / slope
        at -= step
        if abs(step) <= 1e-8 * at:  # so the error after this step is at rounding level
            break
        if not low <= at <= high:
            at = 0.5 * (low + high)
    return at


@kernel
def first_root(series: Floats, reach: float) -> float:
    """The first τ in [0, reach] at which the series turns negative, or inf. It is overwritten.

    A stretch is passed only when proved positive, so a brief dip below 0 cannot be missed.
    """
    position, width = 0.0, reach
    for _ in range(1000):
        if not series[0] >= 0:
            break
        floor, ceiling = _bounds(series, width)
        if not floor >= 0:
            if not ceiling < 0:
                width *= 0.5
                continue
            end_value = value_and_slope(series, width)[0]
            if end_value < 0:
                return position + _falling_root(series, width, end_value)
        if width >= reach - position:
            return math.inf
        shift(series, width)
        position += width
        width = min(2 * width, reach - position)
    return position
