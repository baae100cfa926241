"""Formulas as data: a list of operations on registers, each of which has a value per lane."""

import math

import numpy as np

from pwlsym._checks import Floats
from pwlsym.compiled.kernels.tools import kernel, subroutine

ADD, SUBTRACT, MULTIPLY, DIVIDE, MIN, MAX, ABS, SQRT, GATE, SIGN, POWER, EXP, LOG = range(13)
SIN, COS, TAN, SINH, COSH, TANH, ASIN, ACOS, ATAN, ASINH, ACOSH, ATANH, ERF = range(13, 26)


@subroutine
def _function(operation: int, x: float, y: float) -> float:
    """The operations that have no vector instruction."""
    if operation == SIGN:
        return np.sign(x)
    if operation == POWER:
        return x**y
    if operation == EXP:
        return math.exp(x)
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
    if operation == TANH:
        return math.tanh(x)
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
    """Run these rows of `code` on the registers `r`. A row is (operation, result, a, b)."""
    lanes = r.shape[1]
    for row in range(first, last):
        operation, to, a, b = code[row, 0], code[row, 1], code[row, 2], code[row, 3]
        if operation == MULTIPLY:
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
                r[to, j] = _choice(r[a, j] < r[b, j], r[a, j], r[b, j])
        elif operation == MAX:
            for j in range(lanes):
                r[to, j] = _choice(r[a, j] > r[b, j], r[a, j], r[b, j])
        elif operation == ABS:
            for j in range(lanes):
                r[to, j] = abs(r[a, j])
        elif operation == SQRT:
            for j in range(lanes):
                r[to, j] = math.sqrt(r[a, j])
        elif operation == GATE:
            for j in range(lanes):
                r[to, j] = _choice(r[a, j] != 0, r[b, j], 0.0)
        else:
            for j in range(lanes):
                r[to, j] = _function(operation, r[a, j], r[b, j])


@kernel
def _choice(condition: bool, first: float, second: float) -> float:
    """Both are loaded whatever the condition, so that the loop needs no branch."""
    return first if condition else second
