"""A linearised plant or cell as two polynomials and a delay."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy.polys.matrices import DomainMatrix

from pwlsym._checks import Floats

_MAX_IRRATIONALS = 12
"""With more such entries in a matrix, its exact polynomial would fill pages."""
_DUST = 1e-13
"""A share of a sum that may be the rounding of its terms."""


class Linear(NamedTuple):
    """numerator(s)·e^(−delay·s)/denominator(s), with nothing cancelled.

    Both have one length, the highest power comes first, and the denominator is monic.
    """

    numerator: Floats
    denominator: Floats
    delay: float

    @classmethod
    def of_matrix(cls, matrix: Floats, delay: float) -> "Linear":
        """From [[A, B], [C, d]]. Integers lose no digits, however badly the matrix is scaled."""
        ratios = [[x.as_integer_ratio() for x in row] for row in matrix.tolist()]
        unit = max(bottom for row in ratios for _, bottom in row)
        whole = [[sp.ZZ(top * (unit // bottom)) for top, bottom in row] for row in ratios]
        top, bottom = _polynomials(DomainMatrix(whole, matrix.shape, sp.ZZ))
        numerator = np.array([int(c) / unit ** (k + 1) for k, c in enumerate(top)])
        return cls(numerator, np.array([int(c) / unit**k for k, c in enumerate(bottom)]), delay)

    @classmethod
    def of_rounded_matrix(cls, matrix: Floats, delay: float) -> "Linear":
        """Like `of_matrix`, with 0 for each coefficient whose terms cancel but for the rounding of
        the entries. Such a one changes by more than itself when their last digits change."""
        exact = cls.of_matrix(matrix, delay)
        nudged = cls.of_matrix(matrix * _nudges(len(matrix)), delay)
        pairs = zip(exact[:2], nudged[:2], strict=True)
        top, bottom = (np.where(np.abs(moved - c) > np.abs(c), 0.0, c) for c, moved in pairs)
        return cls(top, bottom, delay)

    @property
    def zeros(self) -> np.ndarray:
        """The numerator's roots, after taking the coefficients at either end for 0 if they have no
        weight at the pace of any pole. Those would give zeros far out, or beside the origin."""
        top, paces = self.numerator.copy(), np.abs(self.poles)
        if not paces.any() or not top.any():
            return np.roots(top)
        powers = np.arange(len(top))[::-1]
        with np.errstate(divide="ignore"):
            logs = np.log(np.abs(top)) + np.outer(np.log(paces[paces > 0]), powers)
        weights = np.exp(logs - logs.max(axis=1, keepdims=True)).max(axis=0)
        # A far zero that is missed does no harm, but one at the origin rules out a PID.
        first, last = np.flatnonzero(weights > 1e-9)[0], np.flatnonzero(weights > _DUST)[-1]
        top[last + 1 :] = 0.0
        return np.roots(top[first:])

    @property
    def poles(self) -> np.ndarray:
        return np.roots(self.denominator)


@cache
def _nudges(size: int) -> Floats:
    return 1 + _DUST * np.random.default_rng(0).normal(size=(size, size))


def _polynomials(matrix: DomainMatrix) -> tuple[list[Any], list[Any]]:
    """The numerator is s·det(sI − A) less the characteristic polynomial of the whole matrix."""
    bottom, whole = matrix[:-1, :-1].charpoly(), matrix.charpoly()
    return [a - b for a, b in zip([*bottom[1:], 0 * bottom[0]], whole[1:], strict=True)], bottom


def exact_polynomials(matrix: sp.Matrix) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """The numerator and denominator, rounded to 20 digits if too many entries are irrational."""
    entries = {x for x in matrix if not x.is_Rational}
    if len(entries) > _MAX_IRRATIONALS and all(x.is_number for x in entries):
        rounded = matrix.applyfunc(lambda x: sp.Rational(x.evalf(40)))
        top, bottom = exact_polynomials(rounded)
        numerator = [c.evalf(20) if c else c for c in top]
        return numerator, [sp.S.One, *(c.evalf(20) for c in bottom[1:])]
    names = {entry: sp.Dummy() for entry in entries}
    named = DomainMatrix.from_Matrix(matrix.applyfunc(lambda x: names.get(x, x))).to_dense()
    values = {name: entry for entry, name in names.items()}
    parts = _polynomials(named)
    top, bottom = ([named.domain.to_sympy(c).xreplace(values) for c in part] for part in parts)
    return top, bottom
