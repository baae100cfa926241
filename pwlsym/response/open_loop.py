"""One linear open loop with its exact delay, and the poles that closing it gives."""

import cmath
import contextlib
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pwlsym._checks import Floats
from pwlsym.loop.sampling import CONTINUOUS, Timing

_ORDER = 8
"""Of the ratio that stands in for a delay."""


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
        """The same at one frequency, without NumPy's overhead."""
        frequency = min(float(frequency), self.sampling.nyquist)
        s, top, bottom = 1j * float(self.sampling.warped(frequency)), 0j, 0j
        for a, b in self._coefficients:
            top, bottom = top * s + a, bottom * s + b
        turn = cmath.exp(-1j * self.delay * frequency)
        return top / bottom * turn if bottom else complex(math.inf, math.nan)

    def in_s(self, roots: np.ndarray) -> np.ndarray:
        """Under sampling, ln(z)/period for roots in w, without those at z = 0."""
        if not (half := self.sampling.period / 2):
            return roots
        roots = half * roots[np.abs(1 + half * roots) > 1e-12] + 0j
        # A negative z has no conjugate, and takes the positive frequency.
        roots.imag += 0.0
        return np.arctanh(roots[roots != 1]) / half

    def pole_near(self, s: complex) -> complex | None:
        """Of the closed loop, by Newton's method; None if that does not converge."""
        half = self.sampling.period / 2
        with contextlib.suppress(ArithmeticError, ValueError):
            for _ in range(30):
                w = cmath.tanh(s * half) / half if half else s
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
            if half:  # poles repeat with the sampling frequency
                s = complex(s.real, math.remainder(s.imag, math.pi / half))
            return s if abs(step) <= 1e-9 * abs(s) else None
        return None

    @cached_property
    def _coefficients(self) -> list[list[float]]:
        return np.transpose([self.numerator, self.denominator]).tolist()

    def frequencies(self, poles: np.ndarray) -> Floats:
        """A grid that resolves every corner, every resonance and the turning of the delay."""
        own = np.append(np.roots(self.numerator), np.roots(self.denominator))
        features, nyquist = np.append(self.in_s(own), poles), self.sampling.nyquist
        corners = np.abs(features[features != 0]) if features.any() else np.ones(1)
        low = min(corners.min(), nyquist) / 1e3
        high = nyquist if self.sampling.period else corners.max() * 1e3
        grid = np.geomspace(low, high, int(60 * math.log10(high / low)))
        widths = np.maximum(np.abs(features.real), 1e-9 * np.abs(features))
        near = np.abs(features.imag)[:, None] + widths[:, None] * np.linspace(-3, 3, 24)
        grid = np.union1d(grid, near[near > low])
        if self.delay:
            last = grid[np.abs(self(grid)) > 1e-2].max(initial=0) + 4 * math.pi / self.delay
            grid = np.union1d(grid, np.linspace(low, last, min(int(8 * last * self.delay), 50_000)))
        if self.sampling.period:
            grid = np.union1d(grid[grid < nyquist], np.linspace(nyquist / 10, nyquist, 100))
        # A point's near twin would hide a peak that lies beyond both.
        return grid[np.diff(grid, append=np.inf) > 1e-10 * grid]


def closed_loop_poles(loop: OpenLoop) -> np.ndarray:
    """With a delay, Padé's poles are starting points for Newton's method on the true equation."""
    period = loop.sampling.period
    if not loop.delay:
        return np.sort_complex(loop.in_s(np.roots(loop.denominator + loop.numerator)))[::-1]
    if is_exact := loop.delay < (_ORDER + 0.5) * period:
        order = round(loop.delay / period)
        pade = [math.comb(order, k) * (period / 2) ** k for k in range(order + 1)]
    else:
        shares = (math.comb(_ORDER, k) / math.perm(2 * _ORDER, k) for k in range(_ORDER + 1))
        pade = [share * loop.delay**k for k, share in enumerate(shares)]
    lag, lead = pade[::-1], [c * (-1) ** k for k, c in enumerate(pade)][::-1]
    s = loop.in_s(np.roots(np.convolve(loop.denominator, lag) + np.convolve(loop.numerator, lead)))
    if not is_exact:
        s = np.array([p for x in s.tolist() if (p := loop.pole_near(x + 0j)) is not None], complex)
    s = np.sort_complex(np.where(np.abs(s.imag) < 1e-9 * np.abs(s), s.real, s))[::-1]
    distinct = s[~np.tril(np.abs(s[:, None] - s) <= 1e-7 * np.abs(s), -1).any(axis=1)]
    count = len(loop.denominator) + 1
    return np.array([x for x in distinct if x.real >= distinct[:count][-1].real - 1e-9 * abs(x)])
