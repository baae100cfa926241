"""One linear open loop with its exact delay, and the poles that closing it gives."""

import cmath
import contextlib
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from pwlsym._checks import Floats
from pwlsym.loop.sampling import CONTINUOUS, Timing

_ORDER = 8
"""The order of the ratio that stands in for a delay."""


@dataclass(frozen=True)
class OpenLoop:
    """Under sampling the polynomials are in w, and L keeps its value beyond Nyquist's frequency."""

    numerator: Floats
    denominator: Floats
    delay: float
    sampling: Timing = CONTINUOUS

    def __call__(self, frequency: ArrayLike) -> np.ndarray:
        frequency = np.minimum(frequency, self.sampling.nyquist)
        s = 1j * self.sampling.warped(frequency)
        with np.errstate(all="ignore"):
            ratio = np.polyval(self.numerator, s) / np.polyval(self.denominator, s)
            return ratio * np.exp(-1j * self.delay * frequency)

    def at(self, frequency: float) -> complex:
        """L at one frequency, without NumPy's overhead."""
        frequency = min(float(frequency), self.sampling.nyquist)
        s, top, bottom = 1j * float(self.sampling.warped(frequency)), 0j, 0j
        for a, b in self._coefficients:
            top, bottom = top * s + a, bottom * s + b
        turn = cmath.exp(-1j * self.delay * frequency)
        return top / bottom * turn if bottom else complex(math.inf, math.nan)

    def phase_crossover(self, low: float, high: float) -> float:
        """The frequency in a bracket from `phase_brackets` at which L is real."""
        return brentq(lambda w: self.at(w).imag, low, high, xtol=1e-14 * low)

    def pole_near(self, s: complex) -> complex | None:
        """A pole of the closed loop, by Newton's method; None if that does not converge."""
        half = self.sampling.period / 2
        with contextlib.suppress(ArithmeticError, ValueError):
            for _ in range(30):
                w = self.sampling.point_in_w(s)
                top = bottom = top_slope = bottom_slope = 0j
                for a, b in self._coefficients:
                    top_slope, bottom_slope = top_slope * w + top, bottom_slope * w + bottom
                    top, bottom = top * w + a, bottom * w + b
                turn, stretch = cmath.exp(-self.delay * s), 1 - (w * half) ** 2
                step = bottom + top * turn
                step /= stretch * (bottom_slope + top_slope * turn) - self.delay * top * turn
                s -= step
                if abs(step) <= 1e-13 * abs(s):
                    break
            s = self.sampling.lowest_alias(s)
            return s if abs(step) <= 1e-9 * abs(s) else None
        return None

    @cached_property
    def _coefficients(self) -> list[list[float]]:
        return np.transpose([self.numerator, self.denominator]).tolist()

    def frequencies(self, poles: np.ndarray) -> Floats:
        """A grid that resolves every corner, every resonance and the turning of the delay."""
        roots = np.append(np.roots(self.numerator), np.roots(self.denominator))
        features = np.append(self.sampling.roots_in_s(roots), poles)
        corners = np.abs(features[features != 0]) if features.any() else np.ones(1)
        low = min(corners.min(), self.sampling.nyquist) / 1e3
        high = self.sampling.grid_end(corners.max() * 1e3)
        grid = np.geomspace(low, high, int(60 * math.log10(high / low)))
        widths = np.maximum(np.abs(features.real), 1e-9 * np.abs(features))
        near = np.abs(features.imag)[:, None] + widths[:, None] * np.linspace(-3, 3, 24)
        grid = np.union1d(grid, near[near > low])
        if self.delay:
            last = grid[np.abs(self(grid)) > 1e-2].max(initial=0) + 4 * math.pi / self.delay
            grid = np.union1d(grid, np.linspace(low, last, min(int(8 * last * self.delay), 50_000)))
        grid = self.sampling.fit_grid(grid)
        # A point's near twin would hide a peak that lies beyond both.
        return grid[np.diff(grid, append=np.inf) > 1e-10 * grid]


def phase_brackets(response: np.ndarray) -> np.ndarray:
    """Each index after which a frequency response crosses the negative real axis."""
    is_negative = (response.real[:-1] < 0) & (response.real[1:] < 0)
    return np.flatnonzero(is_negative & (response.imag[:-1] * response.imag[1:] < 0))


def closed_loop_poles(loop: OpenLoop) -> np.ndarray:
    """With a delay, Padé's poles are starting points for Newton's method on the true equation."""
    period, in_s = loop.sampling.period, loop.sampling.roots_in_s
    if not loop.delay:
        return np.sort_complex(in_s(np.roots(loop.denominator + loop.numerator)))[::-1]
    order = round(loop.sampling.samples(loop.delay))
    if is_exact := 0 < order <= _ORDER:  # a few whole periods are a ratio in w
        pade = [math.comb(order, k) * (period / 2) ** k for k in range(order + 1)]
    else:
        shares = (math.comb(_ORDER, k) / math.perm(2 * _ORDER, k) for k in range(_ORDER + 1))
        pade = [share * loop.delay**k for k, share in enumerate(shares)]
    lag, lead = pade[::-1], [c * (-1) ** k for k, c in enumerate(pade)][::-1]
    s = in_s(np.roots(np.convolve(loop.denominator, lag) + np.convolve(loop.numerator, lead)))
    if not is_exact:
        s = np.array([p for x in s.tolist() if (p := loop.pole_near(x + 0j)) is not None], complex)
    s = np.sort_complex(np.where(np.abs(s.imag) < 1e-9 * np.abs(s), s.real, s))[::-1]
    distinct = s[~np.tril(np.abs(s[:, None] - s) <= 1e-7 * np.abs(s), -1).any(axis=1)]
    count = len(loop.denominator) + 1
    return np.array([x for x in distinct if x.real >= distinct[:count][-1].real - 1e-9 * abs(x)])
