"""A PID's transfer functions from −y to u."""

import math
from typing import Any

import sympy as sp

from pwlsym.loop.sampling import Sampling
from pwlsym.plant.description import LAPLACE

SHIFT = sp.Symbol("z")


def control_law(kp: Any, ki: Any, kd: Any, filter: Any, s: Any = LAPLACE) -> Any:
    """C(s), for symbols or arrays."""
    return kp + ki / s + kd * s / (filter * s + 1)


def pulse_law(
    kp: sp.Expr, ki: sp.Expr, kd: sp.Expr, filter: sp.Expr, period: sp.Expr, sampling: Sampling
) -> sp.Expr:
    z = SHIFT
    summed = ki * period * (z if sampling.integral_first else 1) / (z - 1)
    differenced = sp.Mul(kd, z - 1, 1 / ((filter + period) * z - filter))
    return (kp + summed + differenced) / z**sampling.latency


def noise_gain(kp: float, kd: float, filter: float | None) -> float:
    return abs(kp + kd / filter) if filter else math.inf if kd else abs(kp)
