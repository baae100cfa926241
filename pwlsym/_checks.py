"""Checks that turn users' values into numbers, or say why they cannot."""

import math
from fractions import Fraction
from numbers import Integral, Rational
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pwlsym._errors import InputError, shown

Floats = NDArray[np.floating[Any]]
Interval = tuple[float, float]


class Default(float):
    """A number that can be told from the same number given."""


def number(name: str, value: Any, *, infinite: bool = False) -> float:
    """`value` as a float that is not NaN, and is finite unless `infinite` allows otherwise."""
    try:
        if isinstance(value, bool | str | bytes):
            raise TypeError
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number, not {shown(value)}") from None
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise InputError(f"{name} is {result}: give a finite number")
    return result


def positive(name: str, value: Any, *, infinite: bool = False) -> float:
    result = number(name, value, infinite=infinite)
    if result <= 0:
        raise InputError(f"{name} is {result:g}: it must be positive")
    return result


def non_negative(name: str, value: Any) -> float:
    result = number(name, value)
    if result < 0:
        raise InputError(f"{name} is negative ({result:g}): it must be 0 or more")
    return result


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {shown(value)}")
    if not low <= int(value) <= high:
        raise InputError(f"{name} is {shown(int(value))}: it must be from {low:,} to {high:,}")
    return int(value)


def is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim > 0
    )


def interval(name: str, value: Any, *, infinite: bool = False) -> Interval:
    """`value` as (low, high) with low < high."""
    if not is_sequence(value) or len(value) != 2:
        raise InputError(f"{name} must be a pair [low, high], not {shown(value)}")
    low, high = (number(name, end, infinite=infinite) for end in value)
    if low > high:
        raise InputError(f"{name} [{low:g}, {high:g}] is reversed: write [{high:g}, {low:g}]")
    if low == high:
        raise InputError(f"{name} [{low:g}, {high:g}] is empty: low must be below high")
    return low, high


def exact(name: str, value: Any) -> Fraction:
    """The number as it was written: the float 0.1 means 1/10."""
    rounded = number(name, value)
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    return Fraction(repr(rounded))


def round_figure(value: float, digits: int = 2) -> float:
    """`value` to a few significant digits, so that a chosen default is easy to retype."""
    return float(f"{value:.{digits}g}")
