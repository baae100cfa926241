"""A signal held as polynomial pieces, so that its figures need no time grid."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.interpolate import PPoly

from pwlsym._checks import Floats

_INNER_SHARES, _MANY = np.arange(1, 8) / 8, 500
_SHARES = np.linspace(0, 1, 33)
_GAUSS = np.polynomial.legendre.leggauss(9)


class Curve:
    """Each piece spans a few time constants at most, so a few samples bracket every root."""

    def __init__(self, edges: Floats, series: Floats) -> None:
        """`series[i]` holds the coefficients from τ⁰ upwards between edges i and i + 1."""
        self.edges = edges
        self.polynomial = PPoly.construct_fast(np.ascontiguousarray(series.T[::-1]), edges)

    def __call__(self, time: Floats | float) -> Floats:
        return self.polynomial(time)

    @cached_property
    def _inner(self) -> tuple[np.ndarray, Floats]:
        """Times within the pieces that need them, each with the index of the edge after it."""
        starts, widths = self.edges[:-1], np.diff(self.edges)
        wide = np.arange(len(starts))
        if len(starts) > _MANY:
            wide = np.flatnonzero(~self._are_short_and_straight(widths))
        times = starts[wide, None] + widths[wide, None] * _INNER_SHARES
        return np.repeat(wide + 1, len(_INNER_SHARES)), times.ravel()

    @cached_property
    def samples(self) -> Floats:
        """The start of each piece, times within those that need them, and the end."""
        return np.insert(self.edges, *self._inner)

    def _are_short_and_straight(self, widths: Floats) -> np.ndarray:
        """Quick sampling and fine grids make many pieces whose ends tell all about them."""
        series, bends = self.polynomial.c, np.zeros(len(widths))
        if len(series) == 1:
            return np.ones(len(widths), bool)
        for coefficients in series[:-2]:
            bends += np.abs(coefficients)
            bends *= widths
        bends *= widths
        moves, size = np.abs(series[-2]) * widths, np.abs(series[-1]).max()
        # With so little bend beside its move, a piece is monotonic.
        return (bends <= np.maximum(1e-2 * moves, 1e-8 * size)) & (moves <= 3e-3 * size)

    @cached_property
    def values(self) -> Floats:
        """The signal at `samples`."""
        (places, times), last = self._inner, self(self.edges[-1])
        return np.insert(np.append(self.polynomial.c[-1], last), places, self(times))

    @cached_property
    def turning_times(self) -> Floats:
        """Both ends, and every maximum and minimum between them."""
        inner = _sign_changes(self.polynomial.derivative(), self.samples)
        return np.sort(np.concatenate([self.edges[:1], inner, self._jumps(), self.edges[-1:]]))

    def _jumps(self) -> Floats:
        """The times on both sides of each jump, such as a load makes where d is not 0."""
        after = self.edges[1:-1]
        before, values = np.nextafter(after, 0), self(after)
        jumps = np.abs(self(before) - values) > 1e-6 * np.abs(values).max(initial=0)
        return np.r_[before[jumps], after[jumps]]

    def highest(self, sign: float, since: float = 0.0) -> float:
        """The maximum of sign·curve from a time on. It is quick, but looks closely at one peak
        only, so it may be short of another by a few thousandths of that one's height."""
        first = self.samples.searchsorted(since, "right")
        times = np.append(since, self.samples[first:])
        values = sign * np.append(self(since), self.values[first:])
        for _ in range(2):
            top = int(values.argmax())
            low, high = times[max(top - 1, 0)], times[min(top + 1, len(times) - 1)]
            values = sign * self(times := low + (high - low) * _SHARES)
        return float(values.max())

    def crossings(self, level: float) -> Floats:
        """The times at which the curve passes `level`, however briefly."""
        brackets = np.union1d(self.samples, self.turning_times)
        return _sign_changes(lambda time: self(time) - level, brackets)

    def quadrature(self, *bends: Floats) -> tuple[Floats, Floats]:
        """Times and weights that integrate exactly what only bends at the given times."""
        cuts = np.unique(np.concatenate([self.edges, *bends]))
        nodes, weights = _GAUSS
        half = np.diff(cuts)[:, None] / 2
        return (cuts[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def _sign_changes(function: Callable[[Floats], Floats], times: Floats) -> Floats:
    """Narrow all brackets together, 32-fold at a time, and finish with a secant."""
    positive = function(times) > 0
    found = np.flatnonzero(positive[:-1] != positive[1:])
    low, high, rows = times[found], times[found + 1], np.arange(len(found))
    if not found.size:
        return low
    for _ in range(4):
        inner = low[:, None] + (high - low)[:, None] * _SHARES
        inner[:, -1] = high
        values = function(inner)
        after = ((values > 0) != positive[found, None]).argmax(axis=1)
        low, high = inner[rows, after - 1], inner[rows, after]
    before, behind = values[rows, after - 1], values[rows, after]
    return low + (high - low) * before / (before - behind)
