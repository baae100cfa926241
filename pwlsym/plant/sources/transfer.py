"""Realises a transfer function as states and rates."""

from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from pwlsym._checks import is_sequence
from pwlsym._errors import InputError, shown
from pwlsym.plant.description import LAPLACE, Description, polynomial
from pwlsym.plant.equation import exact_constant
from pwlsym.plant.signals import MAX_ORDER, signal
from pwlsym.plant.sources.assembly import check_order, checked_delay, new_states
from pwlsym.plant.sources.matrices import SEVERAL, exact_array
from pwlsym.plant.sources.ratio import multiplied_out
from pwlsym.plant.sources.request import Request
from pwlsym.plant.syntax.vocabulary import Inverse, checked, quotient


def of_coefficients(numerator: Any, denominator: Any, request: Request) -> Description:
    return of_ratio(read_coefficients(numerator, denominator), request)


def read_coefficients(numerator: Any, denominator: Any) -> sp.Expr:
    """The ratio of two polynomials, each given with the highest power first."""
    sides = []
    for name, given in (("the numerator", numerator), ("the denominator", denominator)):
        if _count_rows(given) > 1:
            raise InputError(f"{name} has several rows, as in a transfer matrix. {SEVERAL}")
        sides.append(polynomial(list(exact_array(name, given).flat)))
    if sides[1] == 0:
        raise InputError("the denominator is 0: give its coefficients, highest power first")
    return quotient(*sides)


def _count_rows(given: Any) -> int:
    """The number of innermost lists."""
    parts = np.asarray(given, dtype=object).tolist() if hasattr(given, "shape") else given
    if is_sequence(parts) and any(map(is_sequence, parts)):
        return sum(map(_count_rows, parts))
    return 1


def of_roots(zeros: Any, poles: Any, gain: Any, request: Request) -> Description:
    return of_ratio(read_roots(zeros, poles, gain), request)


def read_roots(zeros: Any, poles: Any, gain: Any) -> sp.Expr:
    """The ratio with these zeros and poles, whose numerator's highest power has the gain."""
    top = exact_constant("the gain", gain) * _with_roots(zeros)
    return quotient(top, _with_roots(poles))


def _with_roots(given: Any) -> sp.Expr:
    try:
        roots = np.array(given, dtype=complex, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"poles and zeros must be numbers, not {shown(given)}") from None
    if not np.isfinite(roots).all():
        raise InputError(f"poles and zeros must be finite, not {shown(given)}")
    if len(roots) > 2 * MAX_ORDER:
        check_order(len(roots))
    upper, lower = (np.sort_complex(z[z.imag > 0]) for z in (roots, roots.conj()))
    if upper.shape != lower.shape or not np.allclose(upper, lower, rtol=1e-9, atol=0):
        raise InputError("a complex pole or zero lacks its conjugate: give both")
    exact = partial(exact_constant, "a pole or zero")
    pairs = (sp.expand((LAPLACE - exact(z.real)) ** 2 + exact(z.imag) ** 2) for z in upper)
    return sp.Mul(*pairs, *(LAPLACE - exact(z.real) for z in roots if z.imag == 0))


def of_ratio(ratio: sp.Expr, request: Request) -> Description:
    """Without zeros in the paper's form, and otherwise in the controllable canonical form."""
    top, bottom, delay, has_hidden_mode = multiplied_out(ratio)
    order = len(bottom) - 1
    if len(top) > len(bottom):
        raise InputError(
            f"the transfer function is improper: its numerator has degree {len(top) - 1} and its"
            f" denominator only {order}. Add the lags that the real plant has, such as"
            " 1/(0.01*s + 1), and check the brackets."
        )
    check_order(order)
    if has_hidden_mode:  # as factors, SymPy would cancel it in print
        ratio = polynomial(top) * sp.exp(-delay * LAPLACE) / polynomial(bottom)
    written = ((sp.Symbol("G(s)"), ratio.replace(Inverse, lambda x: 1 / x)),)
    top, bottom = ([checked(c / bottom[0]) for c in side[::-1]] for side in (top, bottom))
    u, name, has_zeros = signal(request.input), request.output_name, len(top) > 1
    if has_zeros:
        states = new_states(order, {u.name, name})
        *top, direct = top + [sp.S.Zero] * (order + 1 - len(top))
        weights = (checked(b - direct * a) for b, a in zip(top, bottom, strict=False))
        drive, output = u, sp.Add(*map(sp.Mul, weights, states), direct * u)
    else:
        states = tuple(signal(name, k) for k in range(order))
        drive, output = top[0] * u, states[0]
    rates = (*states[1:], drive - sp.Add(*map(sp.Mul, bottom, states)))
    delay = checked_delay({delay})
    return Description(states, u, rates, output, name, delay, written, not has_zeros)
