"""A curve with one corner, whatever the noise and the rounding."""

import numpy as np
import pytest
from generated_logs import staircase

import pwlsym


@pytest.mark.parametrize(("seed", "rounding"), [(0, 1e-10), (0, 1e-8), (6, 0)])
def test_one_corner_is_not_split_in_two(seed, rounding):
    plant = pwlsym.Plant.from_table([0, 2, 4], [0, 1, 5], gain=1)
    time, u, y = staircase(plant, [1, 3, 2, 5, 0.5, 4, 0], 12, 400, 0.005, 0, seed)
    y += rounding * np.random.default_rng(5).normal(size=len(y))
    fitted, sides = pwlsym.fit((time, u, y), order=1).plant, np.array([1.9, 2.05])
    assert (fitted(sides + 0.05) - fitted(sides)) / 0.05 == pytest.approx([0.5, 2], rel=0.03)
