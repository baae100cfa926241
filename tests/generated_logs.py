"""Noisy step tests of known plants, solved by SciPy."""

import numpy as np
from scipy.integrate import solve_ivp


def staircase(plant, levels, hold, rows, noise, start, seed=0):
    """Time, input and output. The plant rests at `start`, and each level lasts for `hold`."""
    b, time = float(plant.gain), np.linspace(0, hold * (len(levels) + 0.25), rows, endpoint=False)
    levels = [float(plant(start)) / b, *levels]
    firsts = np.searchsorted(time, hold * (0.25 + np.arange(len(levels) - 1)))
    edges = [0, *(time[firsts] + plant.delay), time[-1] + 1e-9]
    state, output = [start, *[0.0] * (plant.order - 1)], []
    for level, begin, end in zip(levels, edges, edges[1:], strict=False):
        run = solve_ivp(
            lambda _, x, u=level: [*x[1:], b * u - plant(*x)],
            (begin, end), state, rtol=1e-8, atol=1e-10, dense_output=True,
        )  # fmt: skip
        state = run.y[:, -1]
        output += run.sol(time[(time >= begin) & (time < end)])[0].tolist()
    noisy = output + noise * np.ptp(output) * np.random.default_rng(seed).normal(size=rows)
    return time, np.array(levels)[np.searchsorted(firsts, np.arange(rows), side="right")], noisy
