"""Formulas as data: a list of operations on registers, each of which has a value per lane."""

import math
from decimal import Decimal

import numpy as np

from pwlsym._checks import Floats
from pwlsym.compiled.kernels.tools import call_fortran, kernel, subroutine

ADD, SUBTRACT, MULTIPLY, DIVIDE, MIN, MAX, ABS, SQRT, GATE, SIGN, POWER, EXP, LOG = range(13)
SIN, COS, TAN, SINH, COSH, TANH, ASIN, ACOS, ATAN, ASINH, ACOSH, ATANH, ERF = range(13, 26)
MULTIPLY_ADD, CALL = 26, 27
"""CALL hands the registers to the C function whose address is in register a."""

_ROUNDER = 1.5 * 2.0**52
"""Adding it rounds to a whole number, which then stands in the lowest bits."""
_LN2_HIGH = round(math.log(2) * 2**32) / 2**32
_LN2_LOW = float(Decimal(2).ln() - Decimal(_LN2_HIGH))
_TAYLOR = np.array([1 / math.factorial(k) for k in range(13, 0, -1)])


@kernel
def _exp_parts(x: float) -> tuple[float, float]:
    """(p, q) with e^x = p·(1 + q), for |x| up to 708. The C library's exp is not in vectors."""
    rounded = np.float64(x * (1 / math.log(2)) + _ROUNDER)
    whole = rounded - _ROUNDER
    rest, q = (x - whole * _LN2_HIGH) - whole * _LN2_LOW, 0.0
    for k in range(len(_TAYLOR)):
        q = q * rest + _TAYLOR[k]
    return np.int64((rounded.view(np.int64) + 1023) << 52).view(np.float64), q * rest


@kernel
def _exp(x: float) -> float:
    p, q = _exp_parts(x)
    return choice(x > 708, np.inf, choice(x < -708, 0.0, p + p * q))


@kernel
def _tanh(x: float) -> float:
    p, q = _exp_parts(choice(abs(x) > 20, -40.0, -2 * abs(x)))
    less_one = p * q + (p - 1)
    return math.copysign(less_one / (2 + less_one), x)


@subroutine
def _function(operation: int, x: float, y: float) -> float:
    """The operations that have no vector instruction."""
    if operation == SIGN:
        return np.sign(x)
    if operation == POWER:
        return x**y
    if operation == LOG:
        return math.log(x)
    if operation == SIN:
        return math.sin(x)
    if operation == COS:
        return math.cos(x)
    if operation == TAN:
        return math.tan(x)
    if operation == SINH:
        return math.sinh(x)
    if operation == COSH:
        return math.cosh(x)
    if operation == ASIN:
        return math.asin(x)
    if operation == ACOS:
        return math.acos(x)
    if operation == ATAN:
        return math.atan(x)
    if operation == ASINH:
        return math.asinh(x)
    if operation == ACOSH:
        return math.acosh(x)
    if operation == ATANH:
        return math.atanh(x)
    return math.erf(x)


@subroutine
def interpret(code: np.ndarray, first: int, last: int, r: Floats) -> None:
    """Run these rows of `code` on the registers `r`. A row is (operation, result, a, b, c)."""
    lanes = r.shape[1]
    for row in range(first, last):
        operation, to, a, b = code[row, 0], code[row, 1], code[row, 2], code[row, 3]
        if operation == MULTIPLY_ADD:
            c = code[row, 4]
            for j in range(lanes):
                r[to, j] = r[a, j] * r[b, j] + r[c, j]
        elif operation == MULTIPLY:
            for j in range(lanes):
                r[to, j] = r[a, j] * r[b, j]
        elif operation == ADD:
            for j in range(lanes):
                r[to, j] = r[a, j] + r[b, j]
        elif operation == SUBTRACT:
            for j in range(lanes):
                r[to, j] = r[a, j] - r[b, j]
        elif operation == DIVIDE:
            for j in range(lanes):
                r[to, j] = r[a, j] / r[b, j]
        elif operation == MIN:
            for j in range(lanes):
                r[to, j] = choice(r[a, j] < r[b, j], r[a, j], r[b, j])
        elif operation == MAX:
            for j in range(lanes):
                r[to, j] = choice(r[a, j] > r[b, j], r[a, j], r[b, j])
        elif operation == ABS:
            for j in range(lanes):
                r[to, j] = abs(r[a, j])
        elif operation == SQRT:
            for j in range(lanes):
                r[to, j] = math.sqrt(r[a, j])
        elif operation == GATE:
            for j in range(lanes):
                r[to, j] = choice(r[a, j] != 0, r[b, j], 0.0)
        elif operation == EXP:
            for j in range(lanes):
                r[to, j] = _exp(r[a, j])
        elif operation == TANH:
            for j in range(lanes):
                r[to, j] = _tanh(r[a, j])
        elif operation == CALL:
            call_fortran(int(r[a, 0]), (r,))
        else:
            for j in range(lanes):
                r[to, j] = _function(operation, r[a, j], r[b, j])


@kernel
def choice(condition: bool, first: float, second: float) -> float:
    """Both are loaded whatever the condition, so that the loop needs no branch."""
    return first if condition else second
