"""The sampled controller's law. The evaluator, `derive` and the exported code all come from it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import sympy as sp

from pwlsym.loop.controller import PID
from pwlsym.loop.transfer import pulse_law
from pwlsym.plant.equation import exact_constant
from pwlsym.symbolic.state_space import d_weight, derivative, integral, kd, ki, kp, p_weight

r, y, u, v, w, last_w, summed = sp.symbols("r y u v w last_w summed")
period, filter, tracking, low, high = sp.symbols("period filter tracking low high")
"""`tracking` is the share of the clipped excess that one period takes off the integral."""

STATES = (integral, derivative, last_w)


class clip(sp.Function):
    """clip(x, low, high)."""

    nargs = 3

    @classmethod
    def eval(cls, x: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr | None:
        return x if (low, high) == (-sp.oo, sp.oo) else None


class phi(sp.Function):
    """phi(gain, x): under a schedule, the integral of that gain up to x."""

    nargs = 2


def _weighed(gain: sp.Symbol, weight: sp.Expr, is_scheduled: bool) -> sp.Expr:
    return weight * phi(gain, r) - phi(gain, y) if is_scheduled else gain * (weight * r - y)


class Step(NamedTuple):
    """One assignment. Later ones see the new value."""

    target: sp.Symbol
    value: sp.Expr


def at_rest(is_scheduled: bool) -> list[Step]:
    """The states with which the output stays at u while r = y."""
    p, d = (phi(kp, y), phi(kd, y)) if is_scheduled else (kp * y, y)
    return [
        Step(integral, u - (p_weight - 1) * p),
        Step(derivative, sp.S.Zero),
        Step(last_w, (d_weight - 1) * d),
    ]


def one_period(integral_first: Any, clamps: Any, freezes: Any, *, is_scheduled: bool) -> list[Step]:
    """From r, y and the states to v, u and the next states. The switches may be conditions."""
    growth = period * _weighed(ki, sp.S.One, is_scheduled)
    grown = _either(integral_first, integral + growth, integral)
    kept = _either(integral_first, summed, summed + growth + tracking * (u - v))
    change = w - last_w if is_scheduled else kd * (w - last_w)
    return [
        Step(w, _weighed(kd if is_scheduled else sp.S.One, d_weight, is_scheduled)),
        Step(derivative, (filter * derivative + change) / (filter + period)),
        Step(summed, _either(clamps, clip(grown, low, high), grown)),
        Step(v, _weighed(kp, p_weight, is_scheduled) + summed + derivative),
        Step(u, clip(v, low, high)),
        Step(integral, _either(sp.And(freezes, sp.Ne(u, v)), integral, kept)),
        Step(last_w, w),
    ]


def _either(condition: Any, then: sp.Expr, otherwise: sp.Expr) -> sp.Expr:
    return sp.Piecewise((then, condition), (otherwise, True))


def law_of(pid: PID) -> list[Step]:
    """`one_period` without the parts that this controller's switches and limits leave idle."""
    known = {} if pid.limits else {low: -sp.oo, high: sp.oo, tracking: sp.S.Zero}
    steps = []
    for target, value in one_period(*pid.switches, is_scheduled=bool(pid.zones)):
        value = value.xreplace(known)
        if target == summed and value == integral:
            known[summed] = integral
        else:
            steps.append(Step(target, value))
    return steps


def held(pid: PID) -> sp.Expr:
    """The output before the first sample."""
    return clip(u, low, high) if pid.limits else u


def constants(pid: PID) -> dict[sp.Symbol, Any]:
    h = pid.sampling.period
    values = dict(zip((kp, ki, kd), pid.gains, strict=True))
    values |= {period: h, filter: pid.filter or 0.0, p_weight: pid.p_weight, d_weight: pid.d_weight}
    values |= dict(zip((low, high), pid.input_range, strict=True))
    return values | {tracking: min(h / pid.unwinding_time, 1.0)}


class Formulas(NamedTuple):
    equations: list[tuple[sp.Symbol, sp.Expr]]
    """With the number of the sample in each signal's name, as in I_{k+1}."""
    transfer_function: sp.Expr
    """C(z), from −y to u. Under a schedule it holds in each zone."""


def exact_constants(form: PID) -> dict[sp.Symbol, sp.Expr]:
    """Decimals are taken as they are written. Of a schedule's gains, those at y = 0 are given."""
    values = {
        x: exact_constant(str(x), value) if math.isfinite(value) else sp.S(value)
        for x, value in constants(form.at(0)).items()
    }
    if form.unwinding_time < math.inf:
        values[tracking] = sp.Min(values[period] / exact_constant("time", form.unwinding_time), 1)
    return values


def formulas(form: PID, gains: Mapping[str, sp.Expr]) -> Formulas:
    """The difference equations of a form, with exact gains that may be symbols."""
    values = exact_constants(replace(form, ki=float(gains["ki"] != 0)))
    values |= {gain: gains[gain.name] for gain in (kp, ki, kd)}

    def signal(letter: str, index: str = "k") -> sp.Symbol:
        return sp.Symbol(f"{letter}_{{{index}}}")

    is_first, steps = form.switches.integral_first, law_of(form)[:-1]
    before = {integral: signal("I", "k-1" if is_first else "k"), y: signal("y")}
    before |= {derivative: signal("D", "k-1"), last_w: signal("w", "k-1")}
    after = {integral: signal("I", "k" if is_first else "k+1"), derivative: signal("D")}
    if steps[-1].value == summed:
        after[summed] = after[steps.pop().target]
    equations = []
    for target, value in steps:
        name = after.get(target, signal("J" if target == summed else target.name))
        value = value.replace(phi, lambda gain, x: sp.Function(f"Phi_{gain.name[1]}")(x))
        equations.append((name, value.xreplace(values | before)))
        before[target] = name
    terms = (values[x] for x in (kp, ki, kd, filter, period))
    return Formulas(equations, pulse_law(*terms, form.sampling))
