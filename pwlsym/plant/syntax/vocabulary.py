"""The functions and constants an equation may use, and arithmetic that cannot run away.

SymPy evaluates as it builds, so 9^9^9^9 has to be refused before it is handed over.
"""

import math
from collections.abc import Callable
from fractions import Fraction

import sympy as sp

from pwlsym._errors import InputError, shown
from pwlsym.plant.description import LAPLACE

MAX_EXPONENT = 1000
MAX_DIGITS = 1000
MAX_OPERATIONS = 10_000
MAX_DEPTH = 100

DISCRETE = (
    "a SymPy system in discrete time is not read: give its ratio as text, such as"
    ' "0.1/(z - 0.9)", and its period as `sample_time`'
)
TIME_VARYING = "the plant must not depend on the time t: remove it, or model it as a `load`"

Inverse = sp.Function("inverse")
"""1/x in a transfer function, where SymPy would cancel an unstable pole against a zero."""

CONSTANTS = {"pi": sp.pi, "e": sp.E}

_UNARY: dict[str, Callable[[sp.Expr], sp.Expr]] = {
    **{
        name: getattr(sp, name)
        for trigonometric in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
        for name in (trigonometric, f"a{trigonometric}")
    },
    "abs": sp.Abs,
    "cbrt": lambda x: sp.sign(x) * sp.cbrt(sp.Abs(x)),
    "cot": lambda x: sp.cos(x) / sp.sin(x),
    "erf": sp.erf,
    "exp": lambda x: power(sp.E, x),
    "ln": sp.log,
    "log": sp.log,
    "log10": lambda x: sp.log(x, 10),
    "log2": lambda x: sp.log(x, 2),
    "sat": lambda x: sp.Min(sp.Max(x, -1), 1),
    "sec": lambda x: 1 / sp.cos(x),
    "sech": lambda x: 1 / sp.cosh(x),
    "sgn": sp.sign,
    "sign": sp.sign,
    "sqrt": sp.sqrt,
}
_UNARY |= {f"arc{name[1:]}": _UNARY[name] for name in list(_UNARY) if name[1:] in _UNARY}

# name → (fewest arguments, most arguments, function)
FUNCTIONS: dict[str, tuple[int, int, Callable[..., sp.Expr]]] = {
    **{name: (1, 1, function) for name, function in _UNARY.items()},
    "clip": (3, 3, lambda x, low, high: sp.Min(sp.Max(x, low), high)),
    "max": (2, 10, sp.Max),
    "min": (2, 10, sp.Min),
    "pow": (2, 2, lambda base, exponent: power(base, exponent)),
}


def literal(text: str) -> sp.Expr:
    """A decimal literal as an exact rational."""
    _, _, exponent = text.lower().partition("e")
    if len(text) > 100 or abs(int(exponent or 0)) > 300:
        raise InputError(f"the number {shown(text)} is too long or out of range: rescale the units")
    return checked(sp.Rational(Fraction(text)))


def call(name: str, arguments: list[sp.Expr]) -> sp.Expr:
    fewest, most, function = FUNCTIONS[name]
    if not fewest <= len(arguments) <= most:
        wanted = str(fewest) if fewest == most else f"{fewest} to {most}"
        raise InputError(f"{name} takes {wanted} argument(s), not {len(arguments)}")
    try:
        return checked(function(*arguments))
    except InputError:
        raise
    except ValueError:
        raise InputError(f"the arguments of {name} are never real: check their signs") from None


def quotient(top: sp.Expr, bottom: sp.Expr) -> sp.Expr:
    return checked(top * Inverse(bottom) if bottom.has(LAPLACE) else top / bottom)


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    # SymPy turns exp(k·ln(c)) into c^k, so a factor beside a logarithm is an exponent too.
    terms = sp.Add.make_args(exponent)
    reach = max(abs(x.as_coeff_Mul()[0]) if x.is_number or x.has(sp.log) else 1 for x in terms)
    if reach > MAX_EXPONENT or reach * max(_digits(base), _digits(exponent)) > 100 * MAX_DIGITS:
        raise InputError(f"a power is too large: exponents are limited to {MAX_EXPONENT:,}")
    if base.has(LAPLACE) and exponent.is_negative:
        base, exponent = Inverse(base), -exponent
    result = checked(base**exponent)
    if any(p.exp.is_Rational and abs(p.exp) > MAX_EXPONENT for p in result.atoms(sp.Pow)):
        raise InputError(f"a power is too large: exponents are limited to {MAX_EXPONENT:,}")
    return result


def checked(value: sp.Expr) -> sp.Expr:
    """`value`, unless it is undefined, complex or beyond floating point."""
    if value.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
        raise InputError("the equation is undefined: look for a division by zero or ln(0)")
    if _digits(value) > MAX_DIGITS:
        raise InputError(f"a number in the equation is too large: over {MAX_DIGITS:,} digits")
    if value.has(sp.I) or (value.is_number and not value.evalf().is_real):
        raise InputError("the equation is not real: look for a root or log of a negative number")
    if value.is_number and value != 0 and not 1e-300 <= abs(value.evalf()) <= 1e300:
        raise InputError("a number in the equation is too large or too small: rescale the units")
    return value


def size(value: sp.Expr) -> int:
    """The number of operations. Putting formulas into each other can double it at each step."""
    count, level = 0, [value]
    for _ in range(MAX_DEPTH):
        count += len(level)
        if count > MAX_OPERATIONS:
            break
        if not (level := [part for whole in level for part in whole.args]):
            return count
    raise too_long()


def too_long() -> InputError:
    return InputError(
        f"written out, a formula has over {MAX_OPERATIONS:,} operations or is nested over"
        f" {MAX_DEPTH} deep: simplify the equations"
    )


def _digits(value: sp.Expr) -> float:
    return max((math.log10(max(abs(r.p), r.q)) for r in value.atoms(sp.Rational)), default=0)
