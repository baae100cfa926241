"""Calculus with the step η and the impulse δ, on plain SymPy expressions."""

from collections import defaultdict

import sympy as sp

from pwlsym._checks import whole_number
from pwlsym._errors import InputError
from pwlsym.symbolic.constants import masked


def distributional_derivative(expression: sp.Expr, t: sp.Symbol, order: int = 1) -> sp.Expr:
    """The derivative of a sum of terms g(t)·η(t − a) and g(t)·δ⁽ᵏ⁾(t − a), each g smooth.

    In the result every impulse has a constant coefficient, so order 0 just works out products:
    g(t)·δ'(t) becomes g(0)·δ'(t) − g'(0)·δ(t).

    Args:
        expression: The signal, with Heaviside and DiracDelta for η and δ.
        t: The symbol of time.
        order: How often to differentiate, from 0 to 100 (1).
    """
    if not isinstance(expression, sp.Expr):
        raise InputError("give a SymPy expression, such as exp(-t)*Heaviside(t)")
    result = _sifted(expression, t)
    for _ in range(whole_number("order", order, 0, 100)):
        result = _sifted(result.diff(t), t)
    return result


def tidy(value: sp.Expr) -> sp.Expr:
    """Factored if it is a true fraction, and otherwise a plain sum."""
    plain, powers = masked(value)
    factored = sp.factor(plain).xreplace(powers)
    return sp.expand_mul(factored) if sp.denom(factored).is_number else factored


def impulse(t: sp.Expr, order: int) -> sp.Expr:
    """δ⁽ᵒʳᵈᵉʳ⁾(t). To SymPy, DiracDelta(t, 0) is not DiracDelta(t)."""
    return sp.DiracDelta(t, order) if order else sp.DiracDelta(t)


def by_carrier(expression: sp.Expr, t: sp.Symbol) -> dict[sp.Expr, sp.Expr]:
    """The coefficient of each step and impulse; that of 1 is the smooth rest."""
    carriers = {c: sp.Dummy() for c in expression.atoms(sp.Heaviside, sp.DiracDelta) if c.has(t)}
    plain = expression.xreplace(carriers)
    parts = {carrier: plain.diff(dummy) for carrier, dummy in carriers.items()}
    if any(part.has(*carriers.values()) for part in parts.values()):
        raise InputError("steps and impulses may be scaled and added, but not multiplied together")
    return parts | {sp.S.One: plain.xreplace(dict.fromkeys(carriers.values(), sp.S.Zero))}


def _sifted(expression: sp.Expr, t: sp.Symbol) -> sp.Expr:
    """By Leibniz's rule, g·δ⁽ᵏ⁾ = Σ (−1)ʲ·C(k, j)·g⁽ʲ⁾(a)·δ⁽ᵏ⁻ʲ⁾."""
    parts: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for carrier, g in by_carrier(expression, t).items():
        if not isinstance(carrier, sp.DiracDelta):
            parts[carrier] += g
            continue
        argument, k = carrier.args[0], (*carrier.args, 0)[1]
        slope = argument.diff(t)
        if slope.has(t):
            raise InputError(f"the argument of {carrier} must be linear in {t}")
        instant, scale = -argument.subs(t, 0) / slope, abs(slope) * slope**k
        for j in range(k + 1):
            weight = (-1) ** j * sp.binomial(k, j) * g.diff(t, j).subs(t, instant) / scale
            parts[impulse(t - instant, k - j)] += weight
    return sp.Add(*(g * carrier for carrier, g in parts.items()))


def apply_operator(polynomial: sp.Poly, signal: sp.Expr, t: sp.Symbol) -> sp.Expr:
    """p(d/dt) applied to the signal."""
    total = sp.S.Zero
    for coefficient in reversed(polynomial.all_coeffs()):
        total += coefficient * signal
        signal = distributional_derivative(signal, t)
    return _sifted(total, t)


def match_coefficients(left: sp.Poly, right: sp.Expr, t: sp.Symbol, count: int) -> list[sp.Expr]:
    """y(0⁺), y'(0⁺), … for left(d/dt) y = right with y = 0 before 0.

    Writing y = g(t)·η(t), the highest impulse gives g(0), the next g'(0), and so on. Once the
    impulses are used up, the Taylor coefficients of the smooth part go on.
    """
    degree = left.degree()
    unknowns = sp.symbols(f"g:{max(count, degree)}", cls=sp.Dummy)
    g = sum(value * t**k / sp.factorial(k) for k, value in enumerate(unknowns))
    residual = by_carrier(apply_operator(left, g * sp.Heaviside(t), t) - right, t)
    impulses = [impulse(t, k) for k in reversed(range(degree))]
    equations = [residual.get(carrier, sp.S.Zero) for carrier in impulses]
    equations += [residual[sp.Heaviside(t)].diff(t, k).subs(t, 0) for k in range(count - degree)]
    found: dict[sp.Expr, sp.Expr] = {}
    for unknown, equation in zip(unknowns[:count], equations, strict=False):
        found[unknown] = tidy(-equation.xreplace(found | {unknown: sp.S.Zero}) / left.LC())
    return list(found.values())


def initial_values(transform: sp.Expr, s: sp.Symbol, count: int) -> list[sp.Expr]:
    """y(0⁺), y'(0⁺), … by the initial-value theorem: lim s·Y(s), and so on for y'."""
    transform, powers = masked(transform)
    numerator, denominator = (sp.Poly(part, s) for part in sp.fraction(sp.together(transform)))
    numerator, denominator = numerator.unify(denominator)
    remainder, values = numerator.to_field().rem(denominator.to_field()), []
    for _ in range(count):
        limit, remainder = (remainder * sp.Poly(s, s)).div(denominator.to_field())
        values.append(tidy(limit.as_expr().xreplace(powers)))
    return values
