"""Sampled loops solved from their definition, one ODE solve per held input.

As in `oracle`, nothing here shares code with pwlsym. A controller is any function of r and y.
"""

import itertools
import math
from bisect import bisect_right
from fractions import Fraction

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import root

INTEGRALS = ("itae", "iso", "iae", "ise", "effort")


def law(pid, y0, u0):
    """The law of a PID or its device, at rest at y0 and u0."""
    (kp, ki, kd), h, (low, high) = pid.gains, pid.sample_time, pid.input_range
    b, c, lag, device = pid.p_weight, pid.d_weight, pid.filter or 0, pid.device
    total, slope, before = u0 - kp * (b - 1) * y0, 0.0, (c - 1) * y0

    if device in ("klipper", "marlin") and not ki:
        total = 0.0

    def step(r, y):
        nonlocal total, slope, before
        slope, before = (lag * slope + kd * (c * r - y - before)) / (lag + h), c * r - y
        if device == "marlin" and abs(r - y) > 10:
            total = slope = 0.0
            return high if y < r else low
        if device is None:
            v = kp * (b * r - y) + total + slope
            u = min(max(v, low), high)
            total += ki * h * (r - y) + bool(ki) * min(h / (pid.tracking_time or math.inf), 1) * (
                u - v
            )
            return u
        grown = total + ki * h * (r - y)
        grown = grown if device == "cmsis" else min(max(grown, low), high)
        v = kp * (r - y) + grown + slope
        if device != "klipper" or low <= v <= high:
            total = grown
        return min(max(v, low), high)

    return step


def solve(systems, order, make_controller, period, task, delay=0, limits=None):
    """`systems` give (x', y) from (x, input) before and after the load.

    Returns the integrals by name, "y" as a function of time, and each sample's "u".
    """
    n, r, y0, load = order, task.get("setpoint", 1), task.get("initial", 0.0), task.get("load", 0)
    z = np.zeros(n + 1)
    if "initial" in task:
        z = root(lambda z: systems[0](z) - y0 * np.eye(n + 1)[n], z, tol=1e-14).x
    controller, u0 = make_controller(y0, z[n]), np.clip(z[n], *limits or (None, math.inf))
    h, lag, end, onset = (
        Fraction(str(x)) for x in (period, delay, task["horizon"], task.get("load_time", 0))
    )
    samples = [k * h for k in range(math.ceil(end / h))]
    cuts = sorted(t for t in {*samples, *(t + lag for t in samples), onset, end} if t <= end)
    state, sent, held, starts, pieces = np.r_[z[:n], np.zeros(5)], [], u0, [], []

    def rates(t, state, rows, w, u):
        *plant, y = rows(np.append(state[:n], w))
        e = r - y
        return [*plant, t * abs(e), max(-e * np.sign(r - y0), 0) ** 2, abs(e), e**2, (u - u0) ** 2]

    for start, stop in itertools.pairwise(cuts):
        rows, extra = systems[start >= onset], load * (start >= onset)
        if start % h == 0:
            sent.append(controller(r, float(rows(np.append(state[:n], held + extra))[n])))
        held = sent[math.floor((start - lag) / h)] if start >= lag else u0
        run = solve_ivp(
            rates, (float(start), float(stop)), state, "DOP853", dense_output=True,
            args=(rows, held + extra, sent[-1]), rtol=1e-11, atol=1e-13, max_step=0.1,
        )  # fmt: skip
        starts.append(float(start))
        pieces.append((run.sol, rows, held + extra))
        state = run.y[:, -1]

    def output(time):
        solution, rows, w = pieces[bisect_right(starts, time) - 1]
        return rows(np.append(solution(time)[:n], w))[n]

    totals = dict(zip(INTEGRALS, state[n:], strict=True))
    return totals | {"y": np.vectorize(output), "u": np.array(sent)}


def companion(f, order, b=1.0):
    """The systems of y⁽ⁿ⁾ + f = b·u."""

    def rows(z):
        return np.array([*z[1:order], b * z[order] - f(*z[:order]), z[0]])

    return rows, rows
