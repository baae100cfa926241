"""Whether linear loops that share a controller are stable, all at once and with the exact delay."""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from pwlsym._checks import Floats
from pwlsym.compiled.kernels.routh import SCRATCH_ROWS, TRACE
from pwlsym.compiled.loading import compiled_crossings, compiled_routh
from pwlsym.loop.controller import PID
from pwlsym.loop.gains import Gains
from pwlsym.loop.sampling import CONTINUOUS, Timing
from pwlsym.loop.transfer import control_law
from pwlsym.plant.linear import Linear
from pwlsym.response.open_loop import OpenLoop
from pwlsym.symbolic.symbols import K_d, K_i, K_p, s


@cache
def _controller() -> Callable[[float], list[list[float]]]:
    filter = sp.Symbol("filter")
    law, denominator = control_law(K_p, K_i, K_d, filter), s * (filter * s + 1)
    parts = [*(law.diff(gain) * denominator for gain in (K_p, K_i, K_d)), denominator]
    rows = [[sp.expand(part).coeff(s, k) for k in (2, 1, 0)] for part in parts]
    return sp.lambdify(filter, rows, "math")


@cache
def frequency_response() -> Callable[..., Any]:
    """C as a function of arrays of kp, ki, kd, the filter and s."""
    settings = (K_p, K_i, K_d, sp.Symbol("filter"))
    return sp.lambdify((*settings, s), control_law(*settings), "math")


@lru_cache(8)
def controller_rows(filter: float) -> Floats:
    """The coefficients of C(s)'s numerator per unit of each gain, and then of its denominator."""
    return np.array(_controller()(filter), dtype=float)


def _products(rows: Floats, factors: Floats) -> Floats:
    """The products of polynomials along the last axes."""
    shape = np.broadcast_shapes(rows.shape[:-1], factors.shape[:-1])
    total = np.zeros((*shape, rows.shape[-1] + factors.shape[-1] - 1))
    for k in range(factors.shape[-1]):
        total[..., k : k + rows.shape[-1]] += rows * factors[..., k, None]
    return total


class Family:
    """Open loops (gains·per_gain[i])(s)·e^(−delays[i]·s)/denominators[i](s), high powers first.

    Under sampling the polynomials are in w, and the delays are whole periods. A sequence
    of `gains` holds kp, ki and kd.
    """

    def __init__(
        self, plants: Sequence[Linear], filter: float | None, sampling: Timing = CONTINUOUS
    ) -> None:
        held = map(sampling.plant_in_w, plants)
        self.tops, self.bottoms, delays = map(np.array, zip(*held, strict=True))
        self.sampling, self.delays = sampling, delays.astype(float)
        self._is_delayed = any(delays)
        # Times s², s and 1.
        self._shifted = [_products(x[:, None], np.eye(3)) for x in (self.tops, self.bottoms)]
        self._set_filter(filter)

    @classmethod
    def of(cls, plant: Linear, pid: PID) -> "Family":
        """One loop. Without derivative action, the filter is no part of it."""
        return cls([plant], (pid.filter or 0.0) if pid.kd else None, pid.sampling)

    def refilter(self, filter: float) -> "Family":
        """Change the controller's filter, and return this family."""
        if filter != self._filter:
            self._set_filter(filter)
        return self

    def _set_filter(self, filter: float | None) -> None:
        self._filter, filter = filter, self.sampling.filter_in_w(filter)
        controller = controller_rows(filter)
        first = 0 if filter else 1  # only a plant with d = 0 may have an ideal derivative
        self.per_gain = (controller[:3] @ self._shifted[0])[..., first:].copy()
        self.denominators = (controller[3] @ self._shifted[1])[:, first:].copy()

    def parts(self, gains: Sequence[float]) -> tuple[Floats, Floats]:
        """The numerators and the denominators, without the common factor s when ki = 0."""
        gains = self.sampling.gains_in_w(*gains)
        size = self.denominators.shape[1] - (gains[1] == 0)
        return (np.asarray(gains) @ self.per_gain)[:, :size], self.denominators[:, :size]

    def open_loop(self, gains: Sequence[float]) -> OpenLoop:
        """The open loop of the first plant."""
        numerators, denominators = self.parts(gains)
        return OpenLoop(numerators[0], denominators[0], float(self.delays[0]), self.sampling)

    def crossovers(self, gains: Sequence[float]) -> Floats:
        """Per loop, the frequencies with |L| = 1, padded with NaN."""
        return self.sampling.unwarped(_gain_crossovers(*self.parts(gains))[0])

    def is_stable(self, gains: Sequence[float]) -> bool:
        """Whether every loop is stable. Poles on the axis count as unstable."""
        in_w = self.sampling.gains_in_w(*gains)
        if not self._is_delayed:
            return compiled_routh()(self.denominators, self.per_gain, *in_w)
        work = np.empty((SCRATCH_ROWS, self.denominators.shape[1] + 1))
        loops = self.denominators, self.per_gain, self.delays, self.sampling.period
        count = compiled_crossings()(*loops, *in_w, work)
        return bool(self.stable(gains).all()) if math.isnan(count) else count == 0

    def is_stable_with(self, gains: Gains) -> bool:
        """Whether every loop is stable with these gains and their filter."""
        return self.refilter(gains.filter).is_stable(gains[:3])

    def stable(self, gains: Sequence[float]) -> np.ndarray:
        """Whether each loop is stable."""
        if not self._is_delayed:
            in_w = self.sampling.gains_in_w(*gains)
            loops = zip(self.denominators[:, None], self.per_gain[:, None], strict=True)
            return np.array([compiled_routh()(*loop, *in_w) for loop in loops])
        return _unstable_poles(*self.parts(gains), self.delays[:, None], self.sampling) == 0


def _roots(polynomials: Floats) -> np.ndarray:
    """The roots of each row."""
    count, degree = len(polynomials), polynomials.shape[1] - 1
    companions = np.tile(np.eye(degree, k=-1), (count, 1, 1))
    companions[:, 0] = -polynomials[:, 1:] / polynomials[:, :1]
    return np.linalg.eigvals(companions).astype(complex)


def values(polynomials: Floats, points: np.ndarray) -> np.ndarray:
    """The polynomials along the last axis, each at the points in the matching row."""
    total = np.zeros_like(points)
    for coefficient in np.moveaxis(polynomials, -1, 0):
        total = total * points + coefficient[..., None]
    return total


def _gain_crossovers(numerators: Floats, denominators: Floats) -> tuple[Floats, Floats]:
    """Per loop, the frequencies with |L| = 1 (padded with NaN), and the sign of −d|L|/dω there."""
    signs = (-1.0) ** np.arange(numerators.shape[1])[::-1]
    both = np.array([denominators, numerators])
    moduli = _products(both, both * signs)[..., ::2] * signs  # |p(jω)|² as polynomials in ω²
    gap = moduli[0] - moduli[1]
    gap[gap[:, 0] == 0, 0] = 1e-30
    squares = _roots(gap)
    squares = np.where((squares.imag == 0) & (squares.real > 0), squares.real, np.nan)
    derivative = gap[:, :-1] * np.arange(gap.shape[1] - 1, 0, -1)
    return np.sqrt(squares), np.sign(values(derivative, squares))


def _unstable_poles(
    numerators: Floats, denominators: Floats, delays: Floats, sampling: Timing
) -> Floats:
    """How many poles of each loop have Re ≥ 0, found by raising the delay from almost nothing.

    Poles can pass the imaginary axis only at a gain crossover, once per turn of the phase, and
    always to the right where |L| falls with frequency (Walton and Marshall's direct method).
    """
    trace = TRACE * delays
    closed = denominators + numerators
    closed[:, :-1] -= trace * numerators[:, 1:]
    closed[closed[:, 0] == 0, 0] = -1e-30
    count = (_roots(closed).real >= 0).sum(axis=1) + (closed[:, -1] == 0)
    # An ideal derivative behind a delay makes the loop one of neutral type.
    is_neutral = np.abs(numerators[:, 0]) >= denominators[:, 0]
    count = count + np.where(is_neutral, sampling.neutral_poles(delays[:, 0]), 0)

    frequencies, directions = _gain_crossovers(numerators, denominators)
    with np.errstate(invalid="ignore", divide="ignore"):
        s, frequencies = 1j * frequencies, sampling.unwarped(frequencies)
        phase = np.angle(-values(numerators, s) / values(denominators, s))
    turns = [np.floor((frequencies * lag - phase) / (2 * np.pi)) for lag in (delays, trace)]
    return count + 2 * np.nansum(directions * (turns[0] - turns[1]), axis=1)
