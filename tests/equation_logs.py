"""Logs of plants with known constants, from solvers that share nothing with the fit."""

import math
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from pwlsym.measurements.log import Log

MOTOR = "V = kS*sign(v) + kV*v + kA*v'"


def motor_speeds(volts, period, kS, kV, kA, v=0.0):
    """In closed form: the motor slows to a stop, and then sticks or turns back."""
    speeds, lag = [], kA / kV
    for u in volts:
        speeds.append(v)
        left = period
        if v:
            goal = (u - math.copysign(kS, v)) / kV
            stop = lag * math.log((v - goal) / -goal) if goal * v < 0 else math.inf
            v = 0.0 if stop < left else goal + (v - goal) * math.exp(-left / lag)
            left -= stop
        if left > 0 and abs(u) > kS:
            v = (u - math.copysign(kS, u)) / kV * -math.expm1(-left / lag)
    return np.array(speeds)


def sysid(seed, period=0.02, noise=0.005):
    """A random motor's constants, and its quasistatic and dynamic tests in both directions."""
    rng = np.random.default_rng(seed)
    kV = math.exp(rng.uniform(math.log(0.01), math.log(5)))
    true = {"kS": rng.uniform(0.1, 1.2), "kV": kV, "kA": kV * rng.uniform(0.05, 0.5)}
    ramp, step = np.arange(0, 8, period), np.full(round(2.5 / period), 7.0)
    tests = [ramp, -ramp, step, -step]
    speeds = np.concatenate([motor_speeds(volts, period, **true) for volts in tests])
    speeds += noise * speeds.max() * rng.normal(size=len(speeds))
    starts = tuple(np.cumsum([len(volts) for volts in tests[:-1]]).tolist())
    return true, Log(np.arange(len(speeds)) * period, np.concatenate(tests), speeds, starts=starts)


def solved(rates, state, time, *inputs, delay=0.0):
    """The states at each time. Each input holds until the next row, and the first one is late."""
    moves = np.flatnonzero(np.any([np.diff(x) != 0 for x in inputs], axis=0)) + 1
    edges = np.unique(np.r_[time[0], time[moves], time[moves] + delay, time[-1]])
    edges, found = edges[edges <= time[-1]], np.tile(np.array(state, float), (len(time), 1))
    for begin, end in pairwise(edges):
        moments = (begin + end) / 2 - np.r_[delay, np.zeros(len(inputs) - 1)]
        rows = np.maximum(np.searchsorted(time, moments, "right") - 1, 0)
        held = [x[row] for x, row in zip(inputs, rows, strict=True)]
        options = {"args": held, "dense_output": True, "rtol": 1e-10, "atol": 1e-13}
        run = solve_ivp(lambda _, x, *u: rates(x, *u), (begin, end), state, "LSODA", **options)
        if (inside := (time > begin) & (time <= end)).any():
            found[inside] = run.sol(time[inside]).T
        state = run.y[:, -1]
    return found


def staircase(levels, rows=400, duration=40.0):
    return np.arange(rows) * duration / rows, np.array(levels, float)[
        np.arange(rows) * len(levels) // rows
    ]


def noisy(y, seed=0, share=0.005):
    return y + share * np.ptp(y) * np.random.default_rng(seed).normal(size=len(y))
