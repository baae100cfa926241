"""The feedforward as an expression in C, Python or Java."""

import math
import sys
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import sympy as sp

from pwlsym._errors import InputError
from pwlsym.plant.inverse import SETPOINT

_TRIGONOMETRIC = ["sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh"]
_EVERYWHERE = [*_TRIGONOMETRIC, "exp", "log", "sqrt", "pow"]
_NOT_IN_JAVA = ["asinh", "acosh", "atanh", "erf"]

Signals = tuple[str, str, str]
"""What the code calls r, r' and r''."""


class Language(NamedTuple):
    name: str
    calls: Mapping[str, str]
    """For each of SymPy's functions, the call with {0} for its arguments."""
    literal: Callable[[float], str] = repr
    moment: float = 1e-9
    """A share of the period that is next to nothing, but outweighs rounding."""


def _calls(pattern: str, names: list[str], **others: str) -> dict[str, str]:
    return {name: f"{pattern.format(name)}({{0}})" for name in names} | others


PYTHON = Language(
    "Python",
    _calls(
        "math.{}",
        _EVERYWHERE + _NOT_IN_JAVA,
        Abs="abs({0})",
        Min="min({0})",
        Max="max({0})",
        sign="_sign({0})",
    ),
)
JAVA = Language(
    "Java",
    _calls(
        "Math.{}",
        _EVERYWHERE,
        Abs="Math.abs({0})",
        Min="Math.min({0})",
        Max="Math.max({0})",
        sign="Math.signum({0})",
    ),
)


def c_language(is_single: bool, prefix: str = "") -> Language:
    """With a prefix, abs, min, max and sign are the header's own functions, which keep a NaN."""
    f, real = ("f", "float") if is_single else ("", "double")
    kinks = {x: f"f{x.lower()}{f}({{0}})" for x in ("Abs", "Min", "Max")}
    kinks["sign"] = f"({real})(({{0}} > 0) - ({{0}} < 0))"
    if prefix:
        kinks = {x: f"{prefix}_{x.lower()}({{0}})" for x in kinks}
    calls = _calls("{}" + f, _EVERYWHERE + _NOT_IN_JAVA, **kinks)
    literal = partial(c_literal, "a number in the feedforward", is_single=is_single)
    return Language("C", calls, literal, 1e-4 if is_single else 1e-9)


def c_literal(name: object, value: float, is_single: bool) -> str:
    """The number in C. That has no infinity without a header, so the largest number stands in."""
    largest = float(np.finfo(np.float32).max) if is_single else sys.float_info.max
    if math.isinf(value):
        value = math.copysign(largest, value)
    elif is_single and value and not 1e-37 < abs(value) < largest:
        raise InputError(f"{name} = {value:g} does not fit a float: use double, or other units")
    text = f"{np.float32(value)!s}f" if is_single else repr(value)
    return f"({text})" if value < 0 else text


def needs_rates(formula: sp.Expr) -> bool:
    """Whether its value just after a sample depends on r' or r''. That of sign(r) does."""
    return formula.has(*SETPOINT[1:], sp.sign)


def just_after(signals: Signals, language: Language, period: float) -> Signals:
    """The signals a moment later, so that one that is 0 has the sign that it is about to have."""
    r, rate, acceleration = signals
    moment = language.literal(float(f"{language.moment * period:.0e}"))
    rate = f"({rate} + {moment}*{acceleration})"
    return f"({r} + {moment}*{rate})", rate, acceleration


def expression(formula: sp.Expr, language: Language, now: Signals, later: Signals) -> str:
    """sign(), the only function that jumps, sees the signals `later`. All numbers are floats."""

    def call(name: str, *arguments: str) -> str:
        if name not in language.calls:
            raise InputError(
                f"{language.name} has no {name}, which the feedforward needs: write the formula"
                " without it"
            )
        return language.calls[name].format(", ".join(arguments))

    def whole(x: sp.Expr) -> str:
        terms = [x] if x.is_number else x.as_ordered_terms()
        return " + ".join(map(product, terms)).replace("+ -", "- ")

    def product(x: sp.Expr) -> str:
        number, rest = x.as_independent(*SETPOINT, as_Add=False)
        size, parts = abs(float(number)), [] if rest == 1 else rest.as_ordered_factors()
        below = [part for part in parts if part.is_Pow and part.exp.is_negative]
        above = [factor(part) for part in parts if part not in below]
        if size != 1 or not above:
            above.insert(0, language.literal(size))
        text = "/".join(["*".join(above), *(factor(1 / part) for part in below)])
        return f"-{text}" if float(number) < 0 else text

    def factor(x: sp.Expr) -> str:
        name = type(x).__name__
        if x in SETPOINT:
            return now[SETPOINT.index(x)]
        if x.is_Add or x.is_Mul:
            return f"({whole(x)})"
        if x.is_Pow and x.exp in (2, 3) and x.base.is_Symbol:
            return f"({'*'.join([factor(x.base)] * int(x.exp))})"
        if x.is_Pow and x.exp == sp.S.Half:
            return call("sqrt", whole(x.base))
        if name == "sign":
            return call(name, expression(x.args[0], language, later, later))
        if name in ("Min", "Max"):
            return reduce(partial(call, name), map(whole, x.args))
        if name == "cot":  # SymPy's own form of a shifted tan
            return f"({language.literal(1.0)}/{call('tan', whole(x.args[0]))})"
        if name in ("asinh", "acosh", "atanh") and name not in language.calls:
            return f"({whole(x.rewrite(sp.log, deep=False))})"
        return call("pow" if x.is_Pow else name, *map(whole, x.args))

    return whole(formula)
