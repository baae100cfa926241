"""The integrals that a cost is made of. Keys, flags, labels and weights follow from this table.

The command line reads it for --help, so it imports no numerical library.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple


class Signals(NamedTuple):
    """Arrays over time."""

    time: Any
    error: Any
    overshoot: Any
    """The part of the error that lies beyond the setpoint, in the direction of the step."""
    movement: Any
    """u − u(0⁻)."""


class CostTerm(NamedTuple):
    name: str
    """The integral's name in a response and in JSON."""
    label: str
    integrand: Callable[[Signals], Any]
    key: str
    """The weight's key in [cost], and its keyword."""
    help: str
    weight: float = 0.0
    """The default weight."""


TERMS = (
    CostTerm("itae", "ITAE", lambda s: s.time * abs(s.error), "itae", "Weight of t·|e| (1).", 1.0),
    CostTerm("iso", "ISO", lambda s: s.overshoot**2, "alpha", "Weight of the squared overshoot."),
    CostTerm("iae", "IAE", lambda s: abs(s.error), "iae", "Weight of the absolute error (0)."),
    CostTerm("ise", "ISE", lambda s: s.error**2, "ise", "Weight of the squared error (0)."),
    CostTerm(
        "effort",
        "effort",
        lambda s: s.movement**2,
        "effort",
        "Weight of the squared change of u (0).",
    ),
)
INTEGRALS = tuple(term.name for term in TERMS)
WEIGHTED = {term.key: term for term in TERMS}


def factors(weights: Mapping[str, float]) -> list[float]:
    """The weight of each of `TERMS`, from the weights by key."""
    return [weights[term.key] for term in TERMS]
