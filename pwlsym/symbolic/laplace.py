"""The inverse Laplace transform of rational functions, by polynomial algebra alone.

For an irreducible factor q of the denominator, the Laurent coefficients at all its roots are
one polynomial each, computed modulo q. Roots enter only at the very end.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import sympy as sp

from pwlsym._checks import whole_number
from pwlsym._errors import InputError
from pwlsym.approximation.precision import Context, context, to_mpmath
from pwlsym.symbolic.distributions import impulse
from pwlsym.symbolic.roots import ImaginaryPartAtRoot, RealPartAtRoot, share_no_root, upper_roots
from pwlsym.symbolic.rounding import Signal, Term, well_conditioned

MAX_DEGREE = 60

Fractions = dict[sp.Expr, tuple[sp.Poly, sp.Poly]]
"""The numerator and monic denominator that go with each delay."""


class Mode(NamedTuple):
    """Σ tᵏ·e^(rate·t)·(cosines[k]·cos(frequency·t) + sines[k]·sin(frequency·t))."""

    rate: sp.Expr
    frequency: sp.Expr
    cosines: list[sp.Expr]
    sines: list[sp.Expr]

    def in_time(self, t: sp.Expr, number: Callable[[sp.Expr], sp.Expr] = sp.S) -> sp.Expr:
        decay, angle = sp.exp(number(self.rate) * t), number(self.frequency) * t
        waves = ((self.cosines, sp.cos(angle)), (self.sines, sp.sin(angle)))
        terms = (number(c) * t**k * decay * wave for row, wave in waves for k, c in enumerate(row))
        return sp.Add(*terms)

    def terms(self, mp: Context) -> list[Term]:
        def number(real: sp.Expr, imaginary: sp.Expr) -> Any:
            return mp.mpc(to_mpmath(real, mp), to_mpmath(imaginary, mp))

        pole = number(self.rate, self.frequency)
        waves = itertools.zip_longest(self.cosines, self.sines, fillvalue=sp.S.Zero)
        terms = (Term(pole, k, number(cosine, -sine)) for k, (cosine, sine) in enumerate(waves))
        return [term for term in terms if term.weight]


def inverse_laplace(
    expression: sp.Expr, s: sp.Symbol, t: sp.Symbol, *, digits: int | None = None
) -> sp.Expr:
    """The causal signal with this transform, in real form, with Heaviside and DiracDelta.

    The expression is a sum of rational functions of s, each perhaps times exp(−L·s). Exact input
    gives an exact result; roots of factors above second degree are then held by objects that
    evaluate to any precision and lambdify. With `digits`, or with floats in the input, numbers
    are rounded, but only so far that the signal stays good to those digits; poles too close for
    double precision become a series about their centre. A quadratic factor with symbols gives a
    Piecewise of the three damping cases, a higher one a RootSum. Symbols count as real, and
    distinct factors as having distinct roots.

    Args:
        expression: The transform.
        s, t: The symbols of the transform and of the signal.
        digits: The significant digits to round to (None: exact, if the expression is).
    """
    if not isinstance(expression, sp.Expr | int | float):
        raise InputError("give a SymPy expression in s, such as 1/(s + 1); text is not evaluated")
    expression = sp.S(expression)
    if expression.has(sp.I, sp.nan, sp.zoo, sp.oo, t):
        raise InputError(f"the expression must be finite, real and free of {t}")
    floats = expression.atoms(sp.Float)
    if digits is None and floats:
        digits = max(len(str(abs(x)).replace(".", "").split("e")[0].lstrip("0")) for x in floats)
        digits = max(digits, 15)
    expression = expression.xreplace({x: sp.Rational(str(x)) for x in floats})
    if digits is not None:
        digits = whole_number("digits", digits, 1, 1000)

    fractions = _by_delay(expression, s)
    polynomials = [p for pair in fractions.values() for p in pair]
    is_numeric = all(map(_has_numbers_only, polynomials))
    terms: list[list[Term]] = []
    if digits is not None:
        terms, digits = well_conditioned(_sample(fractions, s), digits, regroup=is_numeric)

    def number(value: sp.Expr) -> sp.Expr:
        return value if digits is None else value.evalf(digits)

    parts = []
    for i, (delay, (top, bottom)) in enumerate(fractions.items()):
        shifted = t - (delay.evalf(max(digits or 0, 15)) if floats else delay)
        whole, proper = top.div(bottom)
        impulses = (number(c) * impulse(shifted, k) for (k,), c in whole.terms())
        # Before a long delay has passed, a decaying exponential would overflow.
        is_long = delay.is_number and delay * _fastest_rate(bottom) > 300
        since = sp.Max(shifted, 0) if is_long else shifted
        if digits is not None and is_numeric:
            regular = _rounded_part(terms[i], since, digits)
        else:
            regular = _regular_part(proper, bottom, since, number)
        parts += [*impulses, regular * sp.Heaviside(shifted)]
    return sp.Add(*parts)


def _has_numbers_only(polynomial: sp.Poly) -> bool:
    return all(c.is_number and c.is_real is not False for c in polynomial.coeffs())


def _is_slow(polynomial: sp.Poly) -> bool:
    """Algebra with constants such as ln(2), or with long fractions at a high degree, can take
    minutes, where their values settle a matter."""
    degree, coefficients = polynomial.degree(), polynomial.coeffs()
    is_short = (
        polynomial.domain.is_QQ and degree * sum(c.q.bit_length() for c in coefficients) < 20_000
    )
    return degree > 2 and not is_short and _has_numbers_only(polynomial)


def _sample(fractions: Fractions, s: sp.Symbol) -> Callable[[Context], Signal]:
    """The signal in numbers. Symbols get arbitrary values, which show what cancels for most."""
    given = [(delay, top.as_expr(), bottom.as_expr()) for delay, (top, bottom) in fractions.items()]
    symbols = sp.ordered(sp.Tuple(*given).free_symbols - {s})
    values = {x: sp.Rational(1237 + 618 * k, 997) for k, x in enumerate(symbols)}
    parts: list[tuple[sp.Expr, Callable[[Context], list[Term]]]] = []
    for part, (top, bottom) in zip(given, fractions.values(), strict=True):
        delay, *pair = (x.xreplace(values) for x in part)
        delay = delay if delay.is_number else sp.S.One
        if all(_has_numbers_only(sp.Poly(p, s)) for p in pair):
            top, bottom = _reduced(pair[0], pair[1], s) if values else (top, bottom)
            parts.append((delay, _terms(top.rem(bottom), bottom)))
    return lambda mp: [(to_mpmath(delay, mp), terms(mp)) for delay, terms in parts]


def _terms(top: sp.Poly, bottom: sp.Poly) -> Callable[[Context], list[Term]]:
    """The inverse transform at any precision, for coefficients that are numbers."""
    (zeros,), rest = bottom.terms_gcd()
    q = tuple(rest.all_coeffs())
    is_direct = _is_slow(rest) and share_no_root(rest, rest.diff())  # simple poles need no algebra
    origin = [(sp.Poly(bottom.gen, bottom.gen, domain=bottom.domain), zeros)] if zeros else []
    cases = (_cases(top, bottom, *factor) for factor in (origin if is_direct else _factors(bottom)))
    modes = [mode for ((found, _),) in cases for mode in found]

    def terms(mp: Context) -> list[Term]:
        found = [term for mode in modes for term in mode.terms(mp)]
        above, below = ([to_mpmath(c, mp) for c in p.all_coeffs()] for p in (top, bottom))
        for pole in upper_roots(q, mp) if is_direct else ():
            residue = mp.polyval(above, pole) / mp.polyval(below, pole, derivative=True)[1]
            found.append(Term(pole, 0, residue * (2 if pole.imag else 1)))
        return found

    return terms


def _rounded_part(terms: list[Term], t: sp.Expr, digits: int) -> sp.Expr:
    def number(value: Any) -> sp.Expr:
        return sp.Float(value, digits) if value else sp.S.Zero

    def in_time(term: Term) -> sp.Expr:
        cosines, sines = ([*[0] * term.power, x] for x in (term.weight.real, -term.weight.imag))
        return Mode(term.pole.real, term.pole.imag, cosines, sines).in_time(t, number)

    def total(start: float) -> sp.Expr:
        return sp.Add(*(in_time(term) for term in terms if term.start <= start < term.end))

    switches = sorted({0.0, math.inf, *(term.end for term in terms)})
    spans = itertools.pairwise(switches)
    return sp.Piecewise(*((total(a), t < b if b < math.inf else sp.true) for a, b in spans))


def _by_delay(expression: sp.Expr, s: sp.Symbol) -> Fractions:
    lags, marks = {}, {}
    for factor in expression.atoms(sp.exp):
        slope = factor.args[0].diff(s)
        if slope != 0 and not slope.has(s):
            mark = sp.Dummy()
            lags[mark], marks[factor] = -slope, factor.subs(s, 0) * mark
    marked = sp.expand_log(expression.xreplace(marks), factor=True)
    if not marked.is_rational_function(s):
        raise InputError("only rational functions of s, times factors exp(-L*s), can be inverted")
    if any(power.has(s) and abs(power.exp) > MAX_DEGREE for power in marked.atoms(sp.Pow)):
        raise InputError(f"the degree is above the limit of {MAX_DEGREE}")

    def by_lag(polynomial: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        parts: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
        for powers, part in sp.Poly(polynomial, *lags).terms() if lags else [((), polynomial)]:
            parts[sp.Add(*(k * lag for k, lag in zip(powers, lags.values(), strict=True)))] += part
        return parts

    tops, bottoms = map(by_lag, marked.as_numer_denom())
    if len(bottoms) != 1:
        raise InputError("a delay inside a denominator has no closed form: use step_response")
    ((lead, bottom),) = bottoms.items()
    if any((lag - lead).is_negative for lag in tops):
        raise InputError("exp(L*s) with L > 0 is not causal: the exponent must be -L*s")
    return {lag - lead: _reduced(top, bottom, s) for lag, top in tops.items()}


def _reduced(top: sp.Expr, bottom: sp.Expr, s: sp.Symbol) -> tuple[sp.Poly, sp.Poly]:
    (numerator, denominator), _ = sp.parallel_poly_from_expr([top, bottom], s, extension=True)
    numerator, denominator = numerator.to_field(), denominator.to_field()
    ((above,), _), ((below,), rest) = numerator.terms_gcd(), denominator.terms_gcd()
    if _is_slow(rest) and _has_numbers_only(numerator) and share_no_root(rest, numerator):
        common = sp.Poly(s ** min(above, below), s)
    else:
        common = numerator.gcd(denominator)
    numerator, denominator = numerator.quo(common), denominator.quo(common)
    return numerator.quo_ground(denominator.LC()), denominator.monic()


def _fastest_rate(monic: sp.Poly) -> float:
    sizes = [abs(c) for c in monic.all_coeffs()[1:]]
    return max((float(c) ** (1 / k) for k, c in enumerate(sizes, 1) if c.is_number), default=0.0)


def _regular_part(
    top: sp.Poly, bottom: sp.Poly, t: sp.Expr, number: Callable[[sp.Expr], sp.Expr]
) -> sp.Expr:
    def in_time(modes: list[Mode]) -> sp.Expr:
        return sp.Add(*(mode.in_time(t, number) for mode in modes))

    total = sp.S.Zero
    for factor, multiplicity in _factors(bottom):
        if factor.degree() <= 2 or factor.free_symbols == {factor.gen}:
            cases = _cases(top, bottom, factor, multiplicity)
            total += sp.Piecewise(*((in_time(modes), condition) for modes, condition in cases))
        else:
            x, series = sp.Dummy("x"), _laurent(top, bottom, factor, multiplicity)
            term = sum(c.as_expr(x) * t**k for k, c in enumerate(series)) * sp.exp(x * t)
            total += sp.RootSum(factor.as_expr(x), sp.Lambda(x, term), x)
    return total


def _cases(
    top: sp.Poly, bottom: sp.Poly, factor: sp.Poly, multiplicity: int
) -> list[tuple[list[Mode], sp.Expr]]:
    """The modes at the factor's roots, for each condition on its symbols."""
    series = _laurent(top, bottom, factor, multiplicity)
    if factor.degree() == 1:
        return [([_real_mode(-factor.TC(), series)], sp.true)]
    if factor.degree() == 2:
        return _damping_cases(top, bottom, factor, multiplicity, series)
    return [(_modes_at_roots(factor, series), sp.true)]


def _factors(polynomial: sp.Poly) -> list[tuple[sp.Poly, int]]:
    return [
        (factor.set_domain(polynomial.domain).monic(), multiplicity)
        for part, multiplicity in polynomial.sqf_list()[1]
        for factor, _ in part.factor_list()[1]
    ]


def _laurent(top: sp.Poly, bottom: sp.Poly, factor: sp.Poly, multiplicity: int) -> list[sp.Poly]:
    """Polynomials c_k such that each root x of the factor contributes Σ c_k(x)·tᵏ·e^(x·t)."""

    def taylor(polynomial: sp.Poly, k: int) -> sp.Poly:
        derived = polynomial.diff((polynomial.gen, k)) if k else polynomial
        return derived.quo_ground(sp.factorial(k)).rem(factor)

    # top(x + ε) divided by bottom(x + ε)/εᵐ, as power series in ε.
    below = [taylor(bottom, multiplicity + k) for k in range(multiplicity)]
    inverse, quotient = below[0].invert(factor), list[sp.Poly]()
    for k in range(multiplicity):
        rest = taylor(top, k) - sum((quotient[j] * below[k - j] for j in range(k)), 0)
        quotient.append((rest * inverse).rem(factor))
    return [c.quo_ground(sp.factorial(k)) for k, c in enumerate(reversed(quotient))]


def _real_mode(root: sp.Expr, series: list[sp.Poly]) -> Mode:
    return Mode(root, sp.S.Zero, [sp.expand_mul(c.as_expr(root)) for c in series], [])


def _damping_cases(
    top: sp.Poly, bottom: sp.Poly, factor: sp.Poly, multiplicity: int, series: list[sp.Poly]
) -> list[tuple[list[Mode], sp.Expr]]:
    """With roots centre ± √gap, each c_k(x) is level + slope·(x − centre)."""
    _, linear, constant = factor.all_coeffs()
    centre = sp.factor(-linear / 2)
    gap = sp.factor(centre**2 - constant)
    slopes = [sp.factor(c.nth(1)) for c in series]
    levels = [sp.factor(c.nth(0) + c.nth(1) * centre) for c in series]

    def under() -> list[Mode]:
        frequency = sp.sqrt(-gap)
        sines = [-2 * sp.factor(slope * -gap) / frequency for slope in slopes]
        return [Mode(centre, frequency, [2 * level for level in levels], sines)]

    def over() -> list[Mode]:
        pairs = [(c, sp.factor(slope * gap)) for c, slope in zip(levels, slopes, strict=True)]
        roots = (sp.sqrt(gap), -sp.sqrt(gap))
        return [Mode(centre + r, sp.S.Zero, [c + d / r for c, d in pairs], []) for r in roots]

    def critical() -> list[Mode]:
        root = sp.Poly(factor.gen - centre, factor.gen, domain=factor.domain)
        merged = bottom.quo(factor**multiplicity) * root ** (2 * multiplicity)
        return [_real_mode(centre, _laurent(top, merged, root, 2 * multiplicity))]

    if gap.is_number:
        value = gap.evalf(50, chop=1e-100)
        return [((under if value < 0 else over if value > 0 else critical)(), sp.true)]
    return [(under(), gap < 0), (over(), gap > 0), (critical(), sp.true)]


def _modes_at_roots(factor: sp.Poly, series: list[sp.Poly]) -> list[Mode]:
    q, modes = factor.all_coeffs(), []
    for k, root in enumerate(upper_roots(tuple(q), context(90))):
        rate, share = RealPartAtRoot((1, 0), q, k), 2 if root.imag else 1
        cosines = [share * RealPartAtRoot(c.all_coeffs(), q, k) for c in series]
        if root.imag:
            sines = [-2 * ImaginaryPartAtRoot(c.all_coeffs(), q, k) for c in series]
            modes.append(Mode(rate, ImaginaryPartAtRoot((1, 0), q, k), cosines, sines))
        else:
            modes.append(Mode(rate, sp.S.Zero, cosines, []))
    return modes
