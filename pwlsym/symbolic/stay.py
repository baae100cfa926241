"""One stay in a cell: the Laplace transform of every signal, and the integrals of the cost."""

from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from pwlsym.loop.blocks import Mode, integral, limit
from pwlsym.symbolic import state_space as ss

duration, pole, phasor = sp.symbols("duration pole phasor")
one, echo, keep, pulse = sp.symbols("one echo keep pulse")


class Transform(NamedTuple):
    """Signal i is rest[i] plus the inverse transform of numerators[i] / denominator.

    The signals are the states and then the demand v. Coefficients run from s⁰ upwards.
    """

    denominator: list[sp.Expr]
    numerators: list[list[sp.Expr]]
    rest: list[sp.Expr]


def homogeneous(structure: ss.Structure, mode: Mode) -> list[sp.Expr]:
    """The rates and then the demand, with each constant multiplied by the symbol `one`.

    They are then linear, so they also take one Taylor coefficient of the state to the next.
    """
    signals, variables = ss.dynamics(structure, mode), [one, ss.u_delayed, *structure.states]
    factors = _factors([*signals.rates.values(), signals.demand], variables)
    return list(factors * sp.Matrix(variables))


def law_factors(structure: ss.Structure, mode: Mode) -> sp.Matrix:
    """The law as a matrix: a row per signal, and a column per quantity that it is linear in.

    The block's states come last first, since matrices leave out a last one that is constant.
    """
    signals = ss.law(structure, mode)
    rows = [signals.received, signals.error, *reversed(signals.rates.values())]
    rows += [getattr(signals, output.name) for output in structure.outputs]
    variables = [ss.PORT.error, ss.PORT.drift, ss.u_delayed, one, *reversed(signals.rates)]
    return _factors(rows, variables)


def _factors(signals: Sequence[sp.Expr], variables: Sequence[sp.Symbol]) -> sp.Matrix:
    """Each is one fraction, so whatever cancels in theory is gone before rounding can touch it."""
    constants = sp.Matrix(signals).xreplace(dict.fromkeys(variables, sp.S.Zero))
    rows = sp.Matrix(signals).jacobian(variables)
    rows[:, variables.index(one)] = constants
    return rows.applyfunc(sp.factor)


def transform(structure: ss.Structure, mode: Mode) -> Transform:
    """The signals from the state on entering the cell.

    Behind a delay the free loop is fed back through the factor `echo`, and its transform is `keep`
    times that from the state plus `pulse` times that from an impulse at the plant's input.
    """
    states, saturated = list(structure.states), mode.held_at is not None
    signals = sp.Matrix(homogeneous(structure, mode))
    inputs, demand = signals[:-1, :].diff(ss.u_delayed), signals[-1]
    *rates, _ = signals.xreplace({ss.u_delayed: limit * one if saturated else echo * demand})
    outputs = [*states, demand]
    if saturated:  # no state of rest need exist, so the constant becomes a state
        variables, entry, rates = [*states, one], [*states, sp.S.One], [*rates, sp.S.Zero]
        rest = [sp.S.Zero] * len(outputs)
    else:
        at_rest = {**dict.fromkeys(states, sp.S.Zero), one: sp.S.One, echo: sp.S.One}
        balance = rates[structure.order - 1].xreplace(at_rest | {integral: integral})
        holding = -balance.xreplace({integral: sp.S.Zero}) / balance.diff(integral)
        at_rest[integral] = sp.expand(sp.cancel(holding))
        variables, entry = states, [x - at_rest[x] for x in states]
        if structure.delayed:
            entry = [keep * x + pulse * b for x, b in zip(entry, inputs, strict=True)]
        rest = [sp.expand(sp.cancel(output.xreplace(at_rest))) for output in outputs]

    jacobian = sp.Matrix([*rates, *outputs]).jacobian(variables)
    both, size = DomainMatrix.from_Matrix(jacobian), len(variables)
    system, observed = both[:size, :], both[size:, :]
    denominator = system.charpoly()
    # Faddeev–LeVerrier gives adj(sI − A) power by power. Done in symbols, whatever cancels in
    # theory is gone before rounding can touch it.
    identity = adjugate = DomainMatrix.eye(size, both.domain)
    columns = []
    for coefficient in denominator[1:]:
        columns.append((observed * adjugate).to_Matrix() * sp.Matrix(entry))
        adjugate = system * adjugate + identity * coefficient
    return Transform(
        [both.domain.to_sympy(coefficient) for coefficient in reversed(denominator)],
        sp.Matrix.hstack(*reversed(columns)).tolist(),
        rest,
    )


def mode_integral(power: int) -> sp.Expr:
    """∫ τ^power·e^(pole·τ) dτ over the stay, with phasor = e^(pole·duration), by parts."""
    if power == 0:
        return (phasor - 1) / pole
    return (duration**power * phasor - power * mode_integral(power - 1)) / pole


def slow_mode_integral(power: int, terms: int) -> sp.Expr:
    """The same integral as a series, which has no trouble with a pole at or near 0."""
    x = sp.Dummy("x")
    series = sum(x**k / (sp.factorial(k) * (k + power + 1)) for k in range(terms))
    return duration ** (power + 1) * sp.horner(series).xreplace({x: pole * duration})


def polynomial_integral(coefficients: Sequence[sp.Expr], power: int) -> sp.Expr:
    """∫ τ^power·Σ c_k·τ^k dτ over the stay, in Horner's form."""
    total = sp.S.Zero
    for k, coefficient in reversed(list(enumerate(coefficients))):
        total = total * duration + sp.Mul(
            sp.Rational(1, k + power + 1), coefficient, evaluate=False
        )
    return duration ** (power + 1) * total
