"""One PID's sampled law with its own numbers, for `derive`, certificates and exported code."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import sympy as sp

from pwlsym.loop import blocks
from pwlsym.loop.blocks import Step, Update, derivative, integral, kd, ki, kp, last_w, summed
from pwlsym.loop.controller import PID
from pwlsym.loop.transfer import pulse_law
from pwlsym.plant.equation import exact_constant


def update_of(pid: PID) -> Update:
    """The controller's update, without the parts that its law and its limits leave idle."""
    added = sp.S.Zero if pid.forward.formula == 0 else blocks.feedforward
    at_rest, one_period = blocks.sampled_update(pid.law, scheduled=bool(pid.zones), added=added)
    known, steps = {} if pid.limits else dict(blocks.NO_LIMITS), []
    for target, value in one_period:
        value = value.xreplace(known)
        if target == summed and value == integral:
            known[summed] = integral
        else:
            steps.append(Step(target, value))
    return Update(at_rest, tuple(steps))


def held(pid: PID) -> sp.Expr:
    """The output before the first sample."""
    return blocks.clip(blocks.u, blocks.low, blocks.high) if pid.limits else blocks.u


def constants(pid: PID) -> dict[sp.Symbol, Any]:
    """The value of each setting's symbol."""
    values = dict(zip((kp, ki, kd), pid.gains, strict=True))
    values |= {sp.Symbol(name): x for name, x in pid.constants.items()}
    return values | {blocks.tracking: values[blocks.tracking] * pid.integrates}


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
        share = values[blocks.period] / exact_constant("time", form.unwinding_time)
        values[blocks.tracking] = sp.Min(share, 1)
    return values


def formulas(form: PID, gains: Mapping[str, sp.Expr]) -> Formulas:
    """The difference equations of a form, with exact gains that may be symbols."""
    values = exact_constants(replace(form, ki=float(gains["ki"] != 0)))
    values |= {gain: gains[gain.name] for gain in (kp, ki, kd)}

    def signal(letter: str, index: str = "k") -> sp.Symbol:
        return sp.Symbol(f"{letter}_{{{index}}}")

    is_first, steps = form.sampling.integral_first, list(update_of(form).one_period[:-1])
    before = {integral: signal("I", "k-1" if is_first else "k"), blocks.y: signal("y")}
    before |= {derivative: signal("D", "k-1"), last_w: signal("w", "k-1")}
    after = {integral: signal("I", "k" if is_first else "k+1"), derivative: signal("D")}
    if steps[-1].value == summed:
        after[summed] = after[steps.pop().target]
    equations = []
    if form.forward.formula != 0:
        before[blocks.feedforward] = signal("F")
        equations.append((signal("F"), form.forward.formula))
    for target, value in steps:
        name = after.get(target, signal("J" if target == summed else target.name))
        value = value.replace(blocks.phi, lambda gain, x: sp.Function(f"Phi_{gain.name[1]}")(x))
        equations.append((name, value.xreplace(values | before)))
        before[target] = name
    terms = (values[x] for x in (kp, ki, kd, blocks.filter, blocks.period))
    return Formulas(equations, pulse_law(form.law, form.hardware.latency, *terms))
