"""Proved ranges of SymPy expressions, by interval arithmetic with outward rounding."""

import heapq
import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import mpmath
import sympy as sp
from mpmath.ctx_iv import MPIntervalContext

from pwlsym._checks import Interval
from pwlsym.approximation.precision import context

Box = Sequence[tuple[Fraction, Fraction]]

_iv = MPIntervalContext()
_iv.prec = 80


class _Unbounded(Exception):
    """No finite enclosure was found: a singularity is too near, or a function is unknown."""


def _ends(x: Any) -> tuple[Any, Any]:
    low, high = x._mpi_
    return mpmath.mp.make_mpf(low), mpmath.mp.make_mpf(high)


def _monotone(name: str) -> Callable[[Any], Any]:
    """For functions that mpmath's intervals lack: the values at the ends, found with 18 spare
    digits and then widened."""

    def enclosure(x: Any) -> Any:
        mp = context(_iv.dps + 18)
        values = [getattr(mp, name)(end) for end in _ends(x)]
        if any(isinstance(value, mp.mpc) for value in values):
            raise _Unbounded
        return _iv.mpf(sorted(values)) * (1 + _iv.mpf([-1, 1]) * 2.0**-75)

    return enclosure


def _step(low_value: int) -> Callable[..., Any]:
    def enclosure(x: Any, *_at_zero: Any) -> Any:
        low, high = _ends(x)
        return _iv.mpf([1 if low > 0 else low_value, low_value if high < 0 else 1])

    return enclosure


def _impulse(x: Any, *_order: Any) -> Any:
    if 0 in x:
        raise _Unbounded
    return _iv.mpf(0)


def _extreme(choose: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *xs: _iv.mpf([choose(ends) for ends in zip(*map(_ends, xs), strict=True)])


_MONOTONE = ("sinh", "tanh", "asin", "acos", "atan", "asinh", "acosh", "atanh", "erf")
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    sp.Add: lambda *xs: reduce(lambda a, b: a + b, xs),
    sp.Mul: lambda *xs: reduce(lambda a, b: a * b, xs),
    **{sp.exp: _iv.exp, sp.log: _iv.ln, sp.sin: _iv.sin, sp.cos: _iv.cos, sp.tan: _iv.tan},
    **{getattr(sp, name): _monotone(name) for name in _MONOTONE},
    sp.cosh: lambda x: _monotone("cosh")(abs(x)),
    **{sp.Abs: abs, sp.Min: _extreme(min), sp.Max: _extreme(max)},
    **{sp.sign: _step(-1), sp.Heaviside: _step(0), sp.DiracDelta: _impulse},
}


def _evaluate(expression: sp.Expr, values: Mapping[sp.Symbol, Any]) -> Any:
    if expression.is_Symbol:
        return values[expression]
    if expression.is_Rational:
        return _iv.mpf(expression.p) / expression.q
    if expression in (sp.pi, sp.E):
        return _iv.mpf(_iv.pi if expression == sp.pi else _iv.e)
    if expression.is_Pow:
        base, exponent = _evaluate(expression.base, values), expression.exp
        if exponent.is_Integer:
            return base ** int(exponent)
        return _iv.exp(_iv.ln(base) * _evaluate(exponent, values))
    if expression.func not in _FUNCTIONS:
        raise _Unbounded
    return _FUNCTIONS[expression.func](*(_evaluate(part, values) for part in expression.args))


def enclose(expression: sp.Expr, states: Sequence[sp.Symbol] = (), box: Box = ()) -> Interval:
    """Floats between which the expression provably lies on the box; infinite if none are found."""
    values = {}
    for state, ends in zip(states, box, strict=True):
        low, high = (_iv.mpf(end.numerator) / end.denominator for end in ends)
        values[state] = _iv.mpf([low.a, high.b])
    try:
        low, high = _ends(_evaluate(sp.S(expression), values))
    except (_Unbounded, mpmath.libmp.ComplexResult):
        return -math.inf, math.inf
    if mpmath.isnan(low) or mpmath.isnan(high):
        return -math.inf, math.inf
    down, up = float(low), float(high)
    down = math.nextafter(down, -math.inf) if down > low else down
    return down, math.nextafter(up, math.inf) if up < high else up


def supremum(
    expression: sp.Expr, states: Sequence[sp.Symbol], box: Box, splits: int = 400
) -> float:
    """A proved upper bound, sharpened by halving whichever part of the box now sets it."""
    used = [k for k, state in enumerate(states) if expression.has(state)]
    heap = [(-enclose(expression, states, box)[1], 0, list(box))]
    attained = -math.inf
    for _ in range(splits if used else 0):
        top, depth, part = heap[0]
        middle = [((low + high) / 2,) * 2 for low, high in part]
        attained = max(attained, enclose(expression, states, middle)[0])
        if -top - attained <= 1e-4 * abs(attained) < math.inf or depth < -40 * len(used):
            break
        heapq.heappop(heap)
        k = used[-depth % len(used)]
        for half in ((part[k][0], middle[k][0]), (middle[k][0], part[k][1])):
            piece = [*part[:k], half, *part[k + 1 :]]
            heapq.heappush(heap, (-enclose(expression, states, piece)[1], depth - 1, piece))
    return -heap[0][0]


def value_range(
    expression: sp.Expr, states: Sequence[sp.Symbol], box: Box, splits: int = 400
) -> Interval:
    return -supremum(-expression, states, box, splits), supremum(expression, states, box, splits)
