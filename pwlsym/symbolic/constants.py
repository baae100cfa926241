"""Keeps a cell's irrational constants from swamping the polynomial algebra."""

from collections.abc import Iterator
from typing import Any

import sympy as sp

from pwlsym.approximation.precision import context, to_mpmath

_STEEP = 100


def irrationals(expression: Any) -> set[sp.Expr]:
    """The constants, such as √5 and ln(2), whose sums and products make up its numbers."""

    def found(part: sp.Basic) -> Iterator[sp.Expr]:
        if not part.is_number or part.is_Add or part.is_Mul:
            yield from (x for argument in part.args for x in found(argument))
        elif not part.is_Rational:
            yield part

    whole = sp.Tuple(*expression) if isinstance(expression, sp.MatrixBase) else expression
    return set(found(whole))


def rationalised(expression: Any, digits: int) -> Any:
    """With a fraction in place of each such constant. It is the same wherever the constant
    occurs, so what cancels, as a flow does between two tanks, still cancels exactly."""
    mp = context(digits)
    values = {x: sp.Float(to_mpmath(x, mp), digits) for x in irrationals(expression)}
    return expression.xreplace({x: sp.Rational(value) for x, value in values.items()})


def steep_powers(expression: sp.Expr) -> set[sp.Expr]:
    """SymPy's polynomials take an Arrhenius factor exp(−4375/162) for a power of degree 4375."""
    return {x for x in expression.atoms(sp.exp) if x.exp.is_Rational and abs(x.exp.p) > _STEEP}


def masked(expression: sp.Expr) -> tuple[sp.Expr, dict[sp.Expr, sp.Expr]]:
    """With symbols for the steep powers, and the replacements that bring them back."""
    names = {x: sp.Dummy() for x in sp.ordered(steep_powers(expression))}
    return expression.xreplace(names), {name: x for x, name in names.items()}
