"""Polynomials on [0, 1], given by their values at Chebyshev nodes."""

import math

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebvander

from pwlsym._checks import Floats

DEGREE = 8
SHARES = (1 - np.cos(np.linspace(0, np.pi, DEGREE + 1))) / 2
_TO_SERIES = np.linalg.inv(np.vander(SHARES, increasing=True))
TO_CHEBYSHEV = np.linalg.inv(chebvander(2 * SHARES - 1, DEGREE))
_BERNSTEIN = [
    [math.comb(DEGREE, k) * x**k * (1 - x) ** (DEGREE - k) for k in range(DEGREE + 1)]
    for x in SHARES
]
_TO_BERNSTEIN = np.linalg.inv(_BERNSTEIN)


def lower_bounds(values: Floats) -> Floats:
    """A bound under the polynomial through each row of values: its least Bernstein coefficient."""
    return (values @ _TO_BERNSTEIN.T).min(axis=-1)


def series(values: Floats) -> Floats:
    """The polynomials through each row of values at `SHARES`, from τ⁰ upwards."""
    found = (values - values[:, :1]) @ _TO_SERIES.T
    found[:, 0] = values[:, 0]
    return found


def interpolation(shares: Floats) -> Floats:
    """The matrix from the values at `SHARES` to those at `shares`."""
    angles = np.arccos(np.clip(2 * shares - 1, -1, 1))
    return np.cos(angles[:, None] * np.arange(DEGREE + 1)) @ TO_CHEBYSHEV


def differentiation(shares: Floats) -> Floats:
    """The matrix from the values at `SHARES` to the slopes at `shares`."""
    return 2 * chebvander(2 * shares - 1, DEGREE - 1) @ chebder(TO_CHEBYSHEV)
