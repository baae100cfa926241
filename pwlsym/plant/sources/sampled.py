"""Plants given as a ratio in z, to which every reader of a sampled plant brings its source."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
import sympy as sp

from pwlsym._checks import positive
from pwlsym._errors import InputError
from pwlsym.plant.description import LAPLACE, Description, polynomial
from pwlsym.plant.equation import exact_constant
from pwlsym.plant.hold import convert_ratio
from pwlsym.plant.sources.assembly import check_order
from pwlsym.plant.sources.ratio import uncancelled
from pwlsym.plant.sources.request import Request
from pwlsym.plant.sources.transfer import of_ratio
from pwlsym.plant.syntax.matlab import one_period
from pwlsym.plant.syntax.vocabulary import Inverse, quotient

_Z = sp.Symbol("z")
_PRINTED_DIGITS = 4
"""The digits that MATLAB prints. Shorter coefficients are taken to end in zeros."""
_FLOAT_DIGITS = 14
"""The digits that are left of a float after a library has multiplied polynomials out."""


def of_sampled_ratio(ratio: sp.Expr, period: Any, request: Request) -> Description:
    """`LAPLACE` stands for z in the ratio. `period` is None if the source states none."""
    if not ratio.replace(Inverse, lambda x: 1 / x).is_rational_function(LAPLACE):
        raise InputError(
            "a sampled plant is a ratio of polynomials in z: write a dead time of three periods as"
            " z^-3, or give one of any length as `delay`"
        )
    return of_sampled(*uncancelled(ratio), period, request)


def of_sampled(
    numerator: Sequence[sp.Expr], denominator: Sequence[sp.Expr], period: Any, request: Request
) -> Description:
    """From coefficients in z with the highest power first. See `of_sampled_ratio` for `period`."""
    h = _choose_period(period, request)
    top, bottom, lag = _split_off_lag(numerator, denominator)
    if abs(top.eval(1)) < 1e-9 * abs(top.diff().eval(1)):  # a zero at z = 1 but for rounding
        top -= top.eval(1)
    bottom, doubts = _restore_integrators(bottom)
    top, bottom = _cancel(top, bottom)
    check_order(bottom.degree())
    found = convert_ratio(top, bottom, lag)
    # Both sides are divided by h^order, so that the denominator stays monic.
    sides = [
        polynomial([c * h ** (len(side) - 1 - k - bottom.degree()) for k, c in enumerate(side)])
        for side in (found.numerator, found.denominator)
    ]
    plant = of_ratio(quotient(*sides) * sp.exp(-found.delay * h * LAPLACE), request)

    note = (
        f"the sampled plant, with the period {float(h):g}, is converted to the continuous one that"
        " gives the same samples behind a zero-order hold"
    )
    if found.delay:
        note += f", with a dead time of {float(found.delay * h):g} for its powers of z"
    if found.offset:
        note += f". None fits exactly: the samples of a unit step are off by {found.offset:.2g}"
    if plant.output.has(plant.input):
        doubts.append(
            "the input acts on the output in the same sample, but a controller reads before it"
            " acts, and so sees that share a period later: if the input should act from the next"
            " sample on, multiply by z^-1"
        )
    if period is not None and request.sample_time is not None:
        doubts += doubts_about_period(float(h), positive("sample_time", request.sample_time))
    return replace(plant, period=float(h), warnings=(note, *doubts))


def doubts_about_period(period: float | None, sample_time: float | None) -> list[str]:
    """The warning for a controller that does not run at the period of a sampled plant."""
    if not period or not sample_time or math.isclose(period, sample_time, rel_tol=1e-9):
        return []
    return [
        f"sample_time is {sample_time:g}, but the plant was sampled with the period {period:g}:"
        " what happens between the plant's samples is assumed"
    ]


def named_period(constants: Mapping[str, sp.Expr]) -> sp.Expr | None:
    """The value of a constant named Ts or dt, which is how scripts state the period."""
    named = [constants[name] for name in ("Ts", "dt") if name in constants]
    return one_period({value for value in named if value.is_number})


def _choose_period(period: Any, request: Request) -> sp.Expr:
    if period is None and request.sample_time is None:
        raise InputError(
            "the plant is in discrete time, but its period is not stated: give it as sample_time"
            " (--sample-time)"
        )
    name = "the plant's period"
    if period is None:
        name, period = "sample_time", request.sample_time
    positive(name, period)
    return exact_constant(name, period)


def _split_off_lag(
    numerator: Sequence[sp.Expr], denominator: Sequence[sp.Expr]
) -> tuple[sp.Poly, sp.Poly, int]:
    """(top, bottom, lag) of top/(bottom·z^lag), where only `top` may have a root at 0."""
    if not any(numerator):
        raise InputError("the transfer function is 0, so the input has no effect: check its gain")
    top = _without_dust(_without_dust(numerator, 1e-9)[::-1], 1e-9)[::-1]
    (zeros,), top = sp.Poly(top, _Z, domain=sp.QQ).terms_gcd()
    (poles,), bottom = sp.Poly(_without_dust(denominator, 1e-12), _Z, domain=sp.QQ).terms_gcd()
    if (lead := top.degree() + zeros - bottom.degree() - poles) > 0:
        raise InputError(
            f"the plant is not causal: its output comes {lead} sample(s) before the input that"
            f" causes it. Check the powers of z or the indices, or multiply by z^-{lead}."
        )
    check_order(bottom.degree())
    return top * sp.Poly(_Z ** max(zeros - poles, 0), _Z), bottom, max(poles - zeros, 0)


def _without_dust(coefficients: Sequence[sp.Expr], share: float) -> list[sp.Rational]:
    """Rational coefficients, with 0 for the last ones if they are only rounding, such as 1e-17."""
    exact = [c if c.is_Rational else sp.Rational(str(c.evalf(30))) for c in coefficients]
    rest = sp.S.Zero
    kept = len(exact)
    for k in reversed(range(len(exact))):
        if rest < sp.Rational(share) * abs(exact[k]):
            kept = k + 1
        rest = max(rest, abs(exact[k]))
    return exact[:kept] + [sp.S.Zero] * (len(exact) - kept)


def _restore_integrators(whole: sp.Poly) -> tuple[sp.Poly, list[str]]:
    """Put poles back at z = 1 that rounded coefficients have moved off it, with any warnings.

    Each exact factor is judged alone, so poles that were given one by one stay where they are.
    """
    restored, doubts = sp.Poly(whole.LC(), _Z, domain=sp.QQ), []
    for factor, count in whole.factor_list()[1]:
        factor = factor.monic()
        digits = max(_PRINTED_DIGITS, *map(_count_digits, factor.all_coeffs()))
        rounding = sp.Poly([_rounding(c, digits) for c in factor.all_coeffs()], _Z).shift(1)
        near_one = factor.shift(1).all_coeffs()[::-1]  # in z − 1, from the lowest power up
        lost = next(k for k, c in enumerate(near_one) if abs(c) >= rounding.nth(k))
        if moved := _count_separate_roots(near_one, lost):
            factor = sp.Poly(near_one[moved:][::-1] + [0] * moved, _Z).shift(-1)
            if digits < _FLOAT_DIGITS:
                doubts.append(
                    f"{moved} pole(s) lie at z = 1 within the rounding of {digits} digits, and are"
                    " taken as integrators: if the plant settles, give more digits or its poles"
                )
        elif lost:
            doubts.append(
                f"with poles so near z = 1, coefficients of {digits} digits do not fix the static"
                " gain: if they are rounded, give more digits or the poles themselves"
            )
        restored *= factor**count
    return restored, doubts


def _count_digits(value: sp.Rational) -> int:
    digits = Decimal(repr(float(value))).normalize().as_tuple().digits
    return min(len(digits), _FLOAT_DIGITS)


def _rounding(value: sp.Rational, digits: int) -> sp.Rational:
    """Half a unit of the last of so many digits. A whole number is taken to be exact."""
    if value.is_Integer:
        return sp.S.Zero
    return (
        sp.Integer(10) ** (math.floor(math.log10(abs(value.p)) - math.log10(value.q)) + 1 - digits)
        / 2
    )


def _count_separate_roots(rising: Sequence[sp.Rational], most: int) -> int:
    """How many roots, up to `most`, are far smaller than all others, going by the coefficients."""
    for count in range(most, 0, -1):
        pivot, higher = abs(rising[count]), rising[count + 1 :]
        if pivot:
            inner = max((abs(c) / pivot) ** (1 / (count - k)) for k, c in enumerate(rising[:count]))
            inverse = [(abs(c) / pivot) ** (1 / (k + 1)) for k, c in enumerate(higher)]
            if inner * max(inverse, default=1) < 0.1:
                return count
    return 0


def _cancel(top: sp.Poly, bottom: sp.Poly) -> tuple[sp.Poly, sp.Poly]:
    """Cancel the common factors that are stable or z − 1. Other modes are still in the plant."""
    for factor, count in top.gcd(bottom).factor_list()[1]:
        coefficients = np.array(factor.monic().all_coeffs(), dtype=float)
        if factor.eval(1) == 0 or np.abs(np.roots(coefficients)).max() < 1 - 1e-12:
            top, bottom = top.exquo(factor**count), bottom.exquo(factor**count)
    return top, bottom
