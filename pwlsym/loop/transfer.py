"""A PID's transfer functions from −y to u, derived from its block."""

import math
from functools import cache

import sympy as sp

from pwlsym.loop import blocks
from pwlsym.plant.description import LAPLACE

SHIFT = sp.Symbol("z")
_GAINS = (blocks.kp, blocks.ki, blocks.kd)


def _eliminate(balances: dict[sp.Symbol, sp.Expr], output: sp.Expr) -> sp.Expr:
    """The output as a sum over the gains. Each balance is 0, which decides its state."""
    for state, balance in balances.items():
        output = output.xreplace({state: -balance.xreplace({state: 0}) / balance.diff(state)})
    return sp.Add(*(gain * sp.factor(output.diff(gain)) for gain in _GAINS))


@cache
def _in_s() -> sp.Expr:
    block = blocks.continuous_block(filtered=True)
    signals = {blocks.error: -1, blocks.speed: -LAPLACE, blocks.direct: 0}
    values = blocks.STILL | blocks.ONE_ZONE | signals | {blocks.filter_rate: 1 / blocks.filter}
    rates = block.modes[-1].rates
    balances = {state: LAPLACE * state - rate.xreplace(values) for state, rate in rates.items()}
    return _eliminate(balances, block.demand.xreplace(values))


@cache
def _in_z(law: str) -> sp.Expr:
    known = blocks.NO_LIMITS | {blocks.r: 0, blocks.y: -1}
    for target, value in blocks.sampled_update(law, scheduled=False).one_period:
        known[target] = value.xreplace(known)
    states = (blocks.integral, blocks.derivative, blocks.last_w)
    return _eliminate({state: SHIFT * state - known[state] for state in states}, known[blocks.u])


def control_law(kp: sp.Expr, ki: sp.Expr, kd: sp.Expr, filter: sp.Expr) -> sp.Expr:
    """C(s)."""
    return _in_s().xreplace(dict(zip((*_GAINS, blocks.filter), (kp, ki, kd, filter), strict=True)))


def pulse_law(law: str, latency: int, *settings: sp.Expr) -> sp.Expr:
    """C(z), for kp, ki, kd, the filter and the period. The output is `latency` periods late."""
    values = dict(zip((*_GAINS, blocks.filter, blocks.period), settings, strict=True))
    return _in_z(law).xreplace(values) / SHIFT**latency


def noise_gain(kp: float, kd: float, filter: float | None) -> float:
    """|C(∞)|."""
    if filter:
        return abs(kp + kd / filter)
    return math.inf if kd else abs(kp)
