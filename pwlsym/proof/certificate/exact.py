"""Arrays of fractions, and of intervals around numbers that are not rational."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from pwlsym.approximation.intervals import Box, enclose

Exact = np.ndarray
"""An array of Fractions."""


def fractions(values: Any) -> Exact:
    def convert(x: float | sp.Rational) -> Fraction:
        return Fraction(x.p, x.q) if isinstance(x, sp.Rational) else Fraction(x)

    return np.vectorize(convert, otypes=[object])(np.array(values, dtype=object))


class Unbounded(Exception):
    """Something could not be enclosed, so nothing can be proved with it."""


class Enclosure(NamedTuple):
    """Each true entry lies within `radius` of `middle`."""

    middle: Exact
    radius: Exact

    @classmethod
    def between(cls, low: Any, high: Any) -> "Enclosure":
        try:
            low, high = fractions(low), fractions(high)
        except (OverflowError, ValueError):
            raise Unbounded from None
        return cls((low + high) / 2, (high - low) / 2)

    @classmethod
    def of(cls, entries: Any, symbols: Sequence[sp.Symbol] = (), box: Box = ()) -> "Enclosure":
        """SymPy expressions, with any symbols in a box. A rational stays as it is."""
        entries = np.array(entries, dtype=object)
        ends = [(x, x) if sp.S(x).is_Rational else enclose(x, symbols, box) for x in entries.flat]
        low, high = np.array(ends, dtype=object).reshape(-1, 2).T.reshape(2, *entries.shape)
        return cls.between(low, high)

    @property
    def box(self) -> list[tuple[Fraction, Fraction]]:
        return list(zip(self.middle - self.radius, self.middle + self.radius, strict=True))

    @property
    def largest(self) -> Exact:
        """Bounds on the entries' absolute values."""
        return abs(self.middle) + self.radius

    def row(self, index: Any) -> "Enclosure":
        return Enclosure(self.middle[index], self.radius[index])


def root_above(square: Fraction) -> Fraction:
    """A square root, rounded up."""
    if not square:
        return square
    shift = max(140 - square.numerator.bit_length() + square.denominator.bit_length(), 0) // 2
    return Fraction(math.isqrt(math.ceil(square * 4**shift)) + 1, 2**shift)


def are_definite(stack: Exact) -> bool:
    """Whether all these symmetric matrices are positive definite, by Sylvester's criterion.

    Bareiss's elimination in whole numbers leaves the leading minors as its pivots.
    """
    multiple = math.lcm(*(Fraction(x).denominator for x in stack.flat))
    stack = np.vectorize(int, otypes=[object])(stack * multiple)
    previous: np.ndarray | int = 1
    while stack.shape[1]:
        pivot = stack[:, :1, :1]
        if not (pivot > 0).all():
            return False
        stack = (stack[:, 1:, 1:] * pivot - stack[:, 1:, :1] * stack[:, :1, 1:]) // previous
        previous = pivot
    return True


def exponential(matrix: Enclosure) -> Enclosure:
    """By Taylor's series of a small share of it, whose rest is bounded, and then by squaring."""
    norm = matrix.largest.sum(axis=1).max()
    halvings = max(math.ceil(math.log2(norm or 1)) + 1, 0)
    small = Enclosure(matrix.middle / 2**halvings, matrix.radius / 2**halvings)
    identity = fractions(np.eye(len(small.middle), dtype=int).tolist())
    total = Enclosure(identity, 0 * identity)
    for k in range(30, 0, -1):
        middle, radius = _product(small, total)
        total = Enclosure(identity + middle / k, radius / k)
    total = Enclosure(total.middle, total.radius + Fraction(1, 2**30 * math.factorial(31)))
    for _ in range(halvings):
        total = _product(total, total)
    return total


def _product(left: Enclosure, right: Enclosure) -> Enclosure:
    """Rounded outwards, or the fractions would grow without end."""
    radius = abs(left.middle) @ right.radius + left.radius @ right.largest
    unit = Fraction(1, 2**200)
    middle = left.middle @ right.middle
    if abs(middle).max() > 1e100:
        raise Unbounded
    return Enclosure(middle // unit * unit, (radius // unit + 2) * unit)
