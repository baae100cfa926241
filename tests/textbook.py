"""A linear loop's figures from polynomials alone, with nothing of pwlsym's."""

import math

import numpy as np
from scipy import signal


def figures(top, bottom, delay, pid, time_scale):
    """By the keys that bound them. `time_scale` is about as long as the step takes."""
    kp, ki, kd, lag = pid.kp, pid.ki, pid.kd, [pid.filter or 0, 1]

    def law(p, d):
        return np.polyadd(np.polymul([p * kp, ki], lag), [d * kd, 0, 0])

    below = np.polymul(np.polymul([1, 0], lag), bottom)
    w = np.geomspace(1e-4, 1e5, 400_001) / time_scale
    loop = np.polyval(np.polymul(law(1, 1), top), 1j * w) / np.polyval(below, 1j * w)
    loop *= np.exp(-1j * w * delay)
    on_circle = np.flatnonzero(np.diff(np.abs(loop) > 1))
    on_axis = np.flatnonzero(np.diff(loop.imag > 0) & (loop.real[1:] < 0))

    pade = np.array([math.comb(10, k) / math.perm(20, k) * delay**k for k in range(10, -1, -1)])
    top, below = np.polymul(top, pade * (-1) ** np.arange(11)), np.polymul(below, pade)
    closed = (
        np.polymul(law(pid.p_weight, pid.d_weight), top),
        np.polyadd(below, np.polymul(law(1, 1), top)),
    )
    scaled = [np.trim_zeros(x, "f") for x in closed]
    scaled = [x / time_scale ** np.arange(len(x))[::-1] for x in scaled]
    residues, poles, _ = signal.residue(scaled[0], np.append(scaled[1], 0), tol=1e-9)
    t = np.union1d(np.linspace(0, 3, 30_001), np.geomspace(3, 3000, 20_000))
    is_stable = (np.roots(np.trim_zeros(scaled[1], "b")).real < 0).all()
    y = (np.exp(np.outer(t, poles)) @ residues).real if is_stable else 0 * t
    outside = np.flatnonzero(np.abs(y - 1) > 0.02)[-1]
    return {
        "max_sensitivity": np.abs(1 / (1 + loop)).max() if is_stable else math.inf,
        "min_phase_margin": np.abs(np.angle(-loop[on_circle], deg=True)).min(initial=180),
        "min_gain_margin": np.exp(np.abs(np.log(np.abs(loop[on_axis]))).min(initial=30)),
        "crossover": w[on_circle].max(initial=0),
        "max_overshoot": max(100 * (y.max() - 1), 0),
        "max_settling_time": t[outside] * time_scale if outside < len(t) - 1 else math.inf,
        "max_rise_time": (t[(y >= 0.9).argmax()] - t[(y >= 0.1).argmax()]) * time_scale,
    }


def misses(found, asked):
    """The keys whose bounds are missed by more than the grids above can err."""

    def is_met(key, limit):
        if key == "crossover":
            return abs(found[key] / limit - 1) <= 0.02
        if key.startswith("max_"):
            return found[key] <= 1.0005 * limit + 1e-4 * (key == "max_overshoot")
        return found[key] >= 0.9995 * limit

    return [key for key, limit in asked.items() if not is_met(key, limit)]
