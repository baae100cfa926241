"""Multiplies a transfer function out, without losing a mode that is not stable."""

from functools import reduce
from typing import NamedTuple

import sympy as sp
from sympy.polys.rings import PolyElement

from pwlsym._errors import InputError, shown
from pwlsym.plant.description import LAPLACE
from pwlsym.plant.signals import MAX_ORDER, ORDER_TOO_HIGH
from pwlsym.plant.syntax.vocabulary import MAX_DIGITS, MAX_EXPONENT, Inverse
from pwlsym.plant.unknown import is_constant

_EXACT_IRRATIONALS = 2
"""Each is one more variable of the polynomials, so further ones are rounded to 30 digits."""


class Coefficients(NamedTuple):
    """The highest power comes first, and is not 0."""

    numerator: list[sp.Expr]
    denominator: list[sp.Expr]
    delay: sp.Expr
    has_hidden_mode: bool


class _Ratio(NamedTuple):
    top: PolyElement
    bottom: PolyElement
    delay: sp.Expr = sp.S.Zero


def multiplied_out(expression: sp.Expr) -> Coefficients:
    """Common factors are cancelled if they are stable, or s itself."""
    algebra = _Algebra(expression)
    top, bottom, delay = algebra.ratio(expression)
    if not algebra.coefficients(top):
        raise InputError("the transfer function is 0, so the input has no effect: check its gain")
    has_hidden_mode = False
    for factor, count in top.gcd(bottom).factor_list()[1]:
        coefficients = algebra.coefficients(factor)
        if coefficients[1:] == [0] or _is_stable(coefficients):
            top, bottom = top.exquo(factor**count), bottom.exquo(factor**count)
        else:
            has_hidden_mode = True
    numerator, denominator = map(algebra.coefficients, (top, bottom))
    return Coefficients(numerator, denominator, delay, has_hidden_mode)


def uncancelled(expression: sp.Expr) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """The coefficients of the numerator and denominator of a ratio without a dead time."""
    algebra = _Algebra(expression)
    top, bottom, _ = algebra.ratio(expression)
    return algebra.coefficients(top), algebra.coefficients(bottom)


def _is_stable(coefficients: list[sp.Expr]) -> bool:
    """Routh's test, which unknown coefficients do not pass."""
    if not all(c.is_number for c in coefficients):
        return False
    row = [c if c.is_Rational else sp.Rational(c.evalf(40)) for c in coefficients]
    while len(row) > 1:
        if row[0] * row[1] <= 0:
            return False
        factor, padded = row[0] / row[1], [*row, 0]
        row = [row[k] if k % 2 else row[k] - factor * padded[k + 1] for k in range(1, len(row))]
    return True


class _Algebra:
    def __init__(self, expression: sp.Expr) -> None:
        parts = dict.fromkeys(sp.preorder_traversal(expression))
        unknown = [x for x in parts if x.free_symbols and is_constant(x) and not x.is_Mul]
        self.irrationals: list[sp.Expr] = unknown
        self.room = len(unknown) + _EXACT_IRRATIONALS
        self.ring = sp.ring([LAPLACE, *sp.symbols(f"c:{self.room}")], sp.QQ)[0]

    def coefficients(self, polynomial: PolyElement) -> list[sp.Expr]:
        found = [sp.S.Zero] * (max(polynomial.degree(), 0) + 1)
        for (power, *powers), factor in polynomial.terms():
            found[power] += sp.Mul(sp.QQ.to_sympy(factor), *map(pow, self.irrationals, powers))
        while found and found[-1] == 0:
            found.pop()
        return found[::-1]

    def ratio(self, part: sp.Expr) -> _Ratio:
        one = self.ring.one
        if part == LAPLACE:
            return _Ratio(self.ring.gens[0], one)
        if part.is_Add:
            return reduce(self.sum, map(self.ratio, part.args))
        if is_constant(part) and not part.is_Mul:
            return _Ratio(self.number(part), one)
        if part.is_Mul or part.func == Inverse or (part.is_Pow and part.exp.is_Integer):
            return self.product(part)
        if isinstance(part, sp.exp) and is_constant(slope := part.exp.diff(LAPLACE)):
            return _Ratio(self.number(part.xreplace({LAPLACE: sp.S.Zero})), one, -slope)
        raise InputError(
            f"a transfer function is a ratio of polynomials in s, times exp(-L*s) for a dead time:"
            f" {shown(part.replace(Inverse, lambda x: 1 / x))} does not fit"
        )

    def number(self, value: sp.Expr) -> PolyElement:
        if not value.is_Rational and value not in self.irrationals:
            if len(self.irrationals) == self.room:
                return self.ring(sp.Rational(str(value.evalf(30))))
            self.irrationals.append(value)
        if value.is_Rational:
            return self.ring(value)
        return self.ring.gens[1 + self.irrationals.index(value)]

    def sum(self, left: _Ratio, right: _Ratio) -> _Ratio:
        if left.delay != right.delay:
            raise InputError(
                "the dead time is not a factor of the whole transfer function: only"
                " G(s)*exp(-L*s) is covered, so replace the others by a Padé approximation"
            )
        _, left_only, other = left.bottom.cofactors(right.bottom)
        return _bounded(left.top * other + right.top * left_only, left.bottom * other, left.delay)

    def product(self, part: sp.Expr) -> _Ratio:
        above = below = _Ratio(self.ring.one, self.ring.one)
        for factor in sp.Mul.make_args(part):
            is_power = factor.is_Pow and factor.exp.is_Integer
            base, count = factor.args if is_power else (factor, 1)
            if base.func == Inverse:
                base, count = base.args[0], -count
            ratio = self.ratio(base)
            for _ in range(abs(count)):
                if count > 0:
                    above = _times(above, ratio)
                else:
                    below = _times(below, ratio)
        if not self.coefficients(below.top):
            raise InputError("the transfer function is undefined: look for a division by zero")
        # The poles of a divisor are no zeros of the plant, as in G/(1 + G).
        _, cleared, bottom = below.bottom.cofactors(above.bottom * below.top)
        return _bounded(above.top * cleared, bottom, above.delay - below.delay)


def _times(left: _Ratio, right: _Ratio) -> _Ratio:
    return _bounded(left.top * right.top, left.bottom * right.bottom, left.delay + right.delay)


def _bounded(top: PolyElement, bottom: PolyElement, delay: sp.Expr) -> _Ratio:
    for side in filter(None, (top, bottom)):
        # A power of z as a factor is a dead time, and adds no state.
        degree = max(side.degree() - side.tail_degree(), *side.degrees()[1:])
        if degree > 2 * MAX_ORDER or side.degree() > 2 * MAX_EXPONENT:
            raise InputError(ORDER_TOO_HIGH)
    if len(top) + len(bottom) > 1000:
        raise InputError(ORDER_TOO_HIGH)
    numbers = (max(abs(c.numerator), c.denominator) for c in (*top.values(), *bottom.values()))
    if max(numbers) > 10**MAX_DIGITS:
        raise InputError(f"a coefficient is too large: over {MAX_DIGITS:,} digits")
    return _Ratio(top, bottom, delay)
