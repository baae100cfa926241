import numba
import numpy as np
import pytest

from pwlsym.compiled.kernels.poles import find_poles
from pwlsym.compiled.layout import LOOP


@numba.njit
def solve(records):
    find_poles(records[0])


def awkward_roots(rng):
    """Spread over many decades, and often repeated, nearly so, or zero."""
    roots, count = [], rng.integers(2, 9)
    while len(roots) < count:
        size = 10 ** rng.uniform(-3, 3) if rng.random() < 0.5 else rng.uniform(0.5, 2)
        angle = rng.choice(
            [np.pi, np.pi, 0, rng.uniform(0, np.pi), np.pi - 10 ** rng.uniform(-9, -1)]
        )
        for _ in range(rng.choice([1, 1, 2, 3])):
            size *= 1 + rng.choice([0, 1]) * 10 ** rng.uniform(-12, -1)
            z = size * np.exp(1j * angle) * (rng.random() > 0.05)
            roots += [z.real] if angle in (0, np.pi) else [z, z.conjugate()]
    return np.array(roots)


@pytest.mark.slow
def test_poles_together_reproduce_the_polynomial():
    records, rng = np.zeros(1, LOOP), np.random.default_rng(0)
    system, worst = records[0]["system"], 0.0
    for _ in range(20_000):
        roots = awkward_roots(rng)
        wanted, degree = np.poly(roots).real, len(roots)
        system["degree"], system["denominator"][: degree + 1] = degree, wanted[::-1]
        solve(records)
        misfit = np.abs(np.poly(records[0]["poles"][:degree]) - wanted)
        worst = max(worst, (misfit / (np.poly(-np.abs(roots)) + 1e-300)).max())
    assert worst < 1e-12
