"""What every source of a plant is brought to: x' = rates(x, u) and y = output(x, u)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import sympy as sp

from pwlsym.plant.terms import Term

LAPLACE = sp.Symbol("s")


def polynomial(coefficients: Sequence[sp.Expr]) -> sp.Expr:
    """In s, from the highest power down."""
    return sp.Add(*(c * LAPLACE**k for k, c in enumerate(reversed(coefficients))))


@dataclass(frozen=True)
class Description:
    """Expressions are exact, in real symbols under the user's names, with no parameter left."""

    states: tuple[sp.Symbol, ...]
    """A derivative that is a state has primes in its name, as in h'."""
    input: sp.Symbol
    rates: tuple[sp.Expr, ...]
    output: sp.Expr
    """The input may enter it only as a constant times u."""
    output_name: str = "y"
    delay: sp.Expr = sp.S.Zero
    written: tuple[tuple[sp.Expr, sp.Expr], ...] = ()
    """The sides of the equations as the user holds them, where those are better to print than
    the rates: a transfer function, or a system with definitions or derivatives of the input."""
    has_own_states: bool = True
    """False if states were made up to realise zeros, so that they mean nothing to the user."""
    opaque: Mapping[str, Term] = field(default_factory=dict)
    """Tables and Python functions, by the name of the undefined SymPy function that stands for
    each. Such a function takes plain states and the input, and may only be scaled and added."""
    warnings: tuple[str, ...] = ()
    period: float | None = None
    """The period of the sampled plant from which this one was converted."""

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        return *self.states, self.input

    @property
    def rows(self) -> tuple[sp.Expr, ...]:
        return *self.rates, self.output
