"""Where abs, min and max bend f. A knot there makes the model exact at the bend."""

import itertools
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import sympy as sp

from pwlsym.plant.terms import Term, vectorised


def kinks(term: Term, axis: int, low: Fraction, high: Fraction) -> list[Fraction]:
    """The bends strictly inside (low, high) that lie straight across `axis`, in rising order."""
    if term.expression is None:
        return []
    state = term.symbols[term.axes.index(axis)]
    switches = (x for x in switches_of(term.expression) if x.free_symbols == {state})
    found = {root for x in switches for root in _sign_changes(x, state, float(low), float(high))}
    margin = (high - low) / 10**9
    return sorted(root for root in found if low + margin < root < high - margin)


def switches_of(expression: sp.Expr) -> Iterator[sp.Expr]:
    """Expressions whose change of sign switches a branch."""
    for node in expression.atoms(sp.Abs, sp.sign):
        yield from sp.Mul.make_args(node.args[0])
    for node in expression.atoms(sp.Min, sp.Max):
        yield from (a - b for a, b in itertools.combinations(node.args, 2))
    for node in expression.atoms(sp.core.relational.Relational):
        yield node.lhs - node.rhs


def _sign_changes(switch: sp.Expr, state: sp.Symbol, low: float, high: float) -> Iterator[Fraction]:
    from scipy.optimize import brentq

    function = vectorised([state], switch)
    x = np.linspace(low, high, 4097)
    positive = function(x) > 0
    for i in np.flatnonzero(positive[:-1] != positive[1:]):
        if np.isfinite(function(x[i : i + 2])).all():
            root = brentq(function, x[i], x[i + 1], xtol=1e-15 * (high - low))
            simple = Fraction(root).limit_denominator(10**6)
            is_simple = abs(simple - root) <= 1e-14 * max(high - low, abs(root))
            yield simple if is_simple else Fraction(f"{root:.15g}")
