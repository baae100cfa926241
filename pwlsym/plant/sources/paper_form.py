"""Plants given by the f of y⁽ⁿ⁾ + f(y, …, y⁽ⁿ⁻¹⁾) = b·u."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from pwlsym._checks import is_sequence, whole_number
from pwlsym._errors import InputError
from pwlsym.plant.description import Description
from pwlsym.plant.equation import exact_constant, exact_expression
from pwlsym.plant.signals import MAX_ORDER, signal
from pwlsym.plant.syntax.vocabulary import checked
from pwlsym.plant.terms import CallableTerm, Term


def _of_f(f: sp.Expr, order: int, gain: Any, **details: Any) -> Description:
    """y⁽ᵒʳᵈᵉʳ⁾ + f = gain·u."""
    gain = exact_constant("gain", 1 if gain is None else gain)
    if gain == 0:
        raise InputError("gain is 0, so u has no effect: give the plant's input gain b")
    states, u = tuple(signal("y", k) for k in range(order)), signal("u")
    return Description(states, u, (*states[1:], gain * u - f), states[0], **details)


def of_term(name: str, term: Term, damping: Sequence[Any], gain: Any) -> Description:
    """f is the term, plus constant slopes in further derivatives."""
    used = len(term.axes)
    states = [signal("y", k) for k in range(used + len(damping))]
    slopes = (exact_constant("damping", c) for c in damping)
    f = sp.Function(name)(*states[:used])
    f += sum(c * x for c, x in zip(slopes, states[used:], strict=True))
    return _of_f(f, len(states), gain, opaque={name: term})


def of_expression(
    f: sp.Expr,
    parameters: Mapping[str, sp.Expr],
    states: Sequence[sp.Symbol] | None,
    order: int | None,
    gain: Any,
) -> Description:
    if states is None:
        states = [symbol for symbol in f.free_symbols if symbol.name not in parameters]
        if len(states) > 1:
            raise InputError("f has several symbols: list y, y', … in `states`, in that order")
    names = {state: signal("y", k) for k, state in enumerate(states)}
    f = exact_expression(f.xreplace(names), parameters)
    if unknown := (f.free_symbols - set(names.values())) | f.atoms(AppliedUndef):
        raise InputError(f"unknown name {min(map(str, unknown))!r}: give its value in `parameters`")
    used = max(len(names), 1)
    return _of_f(checked(f), whole_number("order", order or used, used, MAX_ORDER), gain)


def of_function(f: Callable[..., Any], order: int | None, gain: Any) -> Description:
    names = required_arguments(f)
    used = len(names) or order or 1
    if sign := _sign_of_a_right_hand_side(f, names, used):
        raise InputError(
            f"the function {sign}, so it looks like the right-hand side of an ODE: use"
            " Plant.from_ode(rhs, states=…) with rhs(t, x, u). Here f must return one number, as"
            " in y'' + f(y, y') = u."
        )
    extra = whole_number("order", order or used, used, MAX_ORDER) - used
    return of_term("f", CallableTerm(f, used), [0] * extra, gain)


def required_arguments(function: Callable[..., Any]) -> list[str]:
    try:
        arguments = inspect.signature(function).parameters.values()
    except ValueError:  # some built-ins have no signature
        return []
    return [a.name for a in arguments if a.kind <= a.POSITIONAL_OR_KEYWORD and a.default is a.empty]


def _sign_of_a_right_hand_side(f: Callable[..., Any], names: list[str], count: int) -> str | None:
    if len(names) > 1 and (telling := {"t", "_t", "time"} & set(names) | {"u"} & set(names[1:])):
        return f"takes {min(telling)}"
    try:
        with np.errstate(all="ignore"):
            return "returns a sequence" if is_sequence(f(*[0.5] * count)) else None
    except TypeError as error:
        is_indexed = "subscriptable" in str(error) or "unpack" in str(error)
        return "takes a sequence" if is_indexed else None
    except Exception:  # f may well be undefined at this point
        return None
