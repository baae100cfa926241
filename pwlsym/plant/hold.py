"""The continuous plant that has the samples of a ratio in z behind a zero-order hold.

Its step response is the sum of modes t^k·e^(ln(z)·t), one for each pole z and one for the step,
that passes through the first samples. Time counts in periods here, so no result depends on its
unit. Poles that lie close together cancel many digits, so the arithmetic carries many.
"""

from collections.abc import Sequence
from itertools import pairwise
from math import comb, perm
from typing import Any, NamedTuple

import mpmath
import sympy as sp

from pwlsym._errors import InputError

_NEGLIGIBLE = 1e-6
"""A share of the numerator at the quickest pace of the samples, below which a term is rounding."""
_PRINTED_ROUNDING = 2e-3
"""The share of the first samples by which coefficients of four digits may miss a plant."""
_REFIT = "or let `pwlsym fit` make a continuous plant from the measurements"


class Continuous(NamedTuple):
    """Polynomials in s·period with the highest power first, and the dead time in periods."""

    numerator: list[sp.Expr]
    denominator: list[sp.Expr]
    delay: sp.Expr
    offset: float
    """By how much the samples of the unit step response are missed, if they cannot be met."""


class _Mode(NamedTuple):
    """weight·t^power·e^(rate·t), in mpmath's numbers."""

    weight: Any
    power: int
    rate: Any


def convert_ratio(top: sp.Poly, bottom: sp.Poly, lag: int) -> Continuous:
    """Convert the causal ratio top/(bottom·z^lag), where `bottom` has no root at 0."""
    order = bottom.degree()
    if top.degree() > order:
        raise InputError(
            f"the numerator has {top.degree() + 1} terms, but a continuous plant with {order}"
            f" pole(s) and one dead time gives at most {order + 1}: identify a model with more"
            f" poles or fewer numerator terms, {_REFIT}"
        )
    mp = mpmath.MPContext()
    mp.dps = 60 + 12 * order
    samples = [mp.mpf(y.p) / y.q for y in _step_samples(top, bottom)]
    try:
        rates = _find_rates(mp, bottom)
        response = _StepResponse(mp, rates, samples)
    except (ZeroDivisionError, mp.NoConvergence):
        raise InputError(
            "the poles in z are too close together or too far apart to be found: reduce the order"
        ) from None
    start, offset = mp.zero, mp.zero
    if lag and top.degree() == order:
        start, offset = response.find_start(max(map(abs, samples)))
    numerator = response.numerator(start, has_jump=not lag and top.degree() == order)
    if top.eval(1) == 0:
        numerator[-1] = mp.zero

    def round_off(value: Any) -> sp.Expr:
        return sp.Rational(mp.nstr(value, 17))

    sides = (list(map(round_off, side)) for side in (numerator, response.denominator))
    return Continuous(next(sides), next(sides), lag + round_off(start), float(abs(offset)))


def _step_samples(top: sp.Poly, bottom: sp.Poly) -> list[sp.Rational]:
    """The first samples of the step response of top/bottom, one more than there are poles."""
    z = top.gen
    return [
        (top * sp.Poly(z ** (k + 1), z)).quo(bottom * sp.Poly(z - 1, z)).nth(0)
        for k in range(bottom.degree() + 1)
    ]


def _find_rates(mp: Any, bottom: sp.Poly) -> list[Any]:
    """The poles in s·period. Repeated ones are equal, and those from z = 1 are exactly 0."""
    rates = []
    for factor, count in bottom.factor_list()[1]:
        coefficients = [mp.mpf(c.p) / c.q for c in factor.all_coeffs()]
        with mp.workdps(50):
            poles = mp.polyroots(coefficients, maxsteps=500, extraprec=400)
        for pole in poles:
            # Rounding splits a repeated pole into a pair just off the axis.
            if pole.real < 0 and abs(pole.imag) < 1e-4 * abs(pole):
                raise InputError(
                    f"the pole at z = {float(pole.real):.6g} lies on the negative real axis, so its"
                    " mode changes sign at every sample, which no pole of a continuous plant does:"
                    f" identify a model of lower order or with a shorter period, {_REFIT}"
                )
            rate = mp.log(pole)
            if abs(rate.real) < 1e-12 * abs(rate):  # undamped but for rounding
                rate = mp.mpc(0, rate.imag)
            rates += [rate] * count
    return rates


class _StepResponse:
    """The sum of modes through the samples, which also extends to times before the first one."""

    def __init__(self, mp: Any, rates: Sequence[Any], samples: Sequence[Any]) -> None:
        self.mp, self.pace = mp, max(1, *map(abs, rates))
        every = [*rates, mp.zero]
        shapes = [(every[:i].count(rate), rate) for i, rate in enumerate(every)]
        rows = [[t**k * mp.exp(rate * t) for k, rate in shapes] for t in range(len(every))]
        weights = mp.lu_solve(rows, samples)
        self.modes = [_Mode(weights[i], *shape) for i, shape in enumerate(shapes)]
        product = [mp.one]
        for rate in rates:
            product = [a - rate * b for a, b in zip([*product, 0], [0, *product], strict=True)]
        self.denominator = [c.real for c in product]

    def value(self, t: Any, derivative: int = 0) -> Any:
        mp, total = self.mp, self.mp.zero
        for weight, power, rate in self.modes:
            factor = sum(
                comb(derivative, k) * perm(power, k) * t ** (power - k) * rate ** (derivative - k)
                for k in range(min(power, derivative) + 1)
            )
            total += weight * factor * mp.exp(rate * t)
        return total.real

    def numerator(self, start: Any, *, has_jump: bool) -> list[Any]:
        """The numerator of the plant whose step response begins at `start`.

        The response's derivatives there are the coefficients of the plant's series in 1/s.
        """
        count = len(self.denominator)
        series = [self.value(start, k) for k in range(count)]
        if not has_jump:
            series[0] = self.mp.zero
        top = [self.mp.fdot(series[: k + 1], self.denominator[k::-1]) for k in range(count)]
        sizes = [abs(c) / self.pace**k for k, c in enumerate(top)]
        first = next(k for k, size in enumerate(sizes) if size >= _NEGLIGIBLE * max(sizes))
        return top[first:]

    def find_start(self, size: Any) -> tuple[Any, Any]:
        """When the response leaves 0 in the period before its first sample, and its value then.

        Without zeros it only touches 0 there, so roots of its derivatives are candidates too. They
        also separate the roots that lie close together. `size` is that of the first samples.
        """
        grid = [-self.mp.mpf(k) / 32 for k in range(33)]
        times: list[Any] = []
        for derivative in reversed(range(min(len(self.modes) - 1, 6))):
            times += self._find_roots(derivative, sorted(grid + times))
        misses = {t: abs(self.value(t)) for t in times}
        if exact := [t for t in times if misses[t] < 1e-9 * size]:
            # The fewest zeros, and then the highest derivative, whose root is the most accurate.
            return min(exact, key=lambda t: len(self.numerator(t, has_jump=False))), self.mp.zero
        if times and min(misses.values()) < _PRINTED_ROUNDING * size:
            return min(misses.items(), key=lambda pair: pair[1])
        raise InputError(
            "the numerator has one term more than there are poles, but no dead time that ends"
            " within a period gives these samples: identify a model with one more pole or one"
            f" numerator term fewer, {_REFIT}"
        )

    def _find_roots(self, derivative: int, grid: Sequence[Any]) -> list[Any]:
        """The times between the grid's at which a derivative changes sign, the latest first."""
        roots, signs = [], [(t, self.value(t, derivative) > 0) for t in grid]
        for (low, is_positive), (high, ends_positive) in pairwise(signs):
            if is_positive == ends_positive:
                continue
            for _ in range(60):
                middle = (low + high) / 2
                if (self.value(middle, derivative) > 0) == is_positive:
                    low = middle
                else:
                    high = middle
            roots.append(high)
        return roots[::-1]
