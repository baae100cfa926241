"""How a claim is written down and judged."""

from typing import Any, NamedTuple

import sympy as sp

from pwlsym.symbolic.printing import as_text

CONFIRMED, LOOSE, DIFFERS, EXPLAINED = "confirmed", "valid but loose", "differs", "likely explained"


class Outcome(NamedTuple):
    claim: str
    computed: str
    verdict: str
    documented: str = CONFIRMED
    """The verdict that docs/paper.md gives."""


def judge(claim: str, computed: str, holds: Any, when_true: str = CONFIRMED) -> Outcome:
    """The outcome of a claim that is documented as `when_true`."""
    return Outcome(claim, computed, when_true if holds else DIFFERS, when_true)


def disputed(outcome: Outcome) -> Outcome:
    """The outcome of a claim that is documented not to hold."""
    return outcome._replace(documented=DIFFERS)


def equal(name: str, printed: Any, computed: Any) -> Outcome:
    """Expressions, or sequences of them, that should be identical."""
    claimed, found = sp.Matrix(sp.flatten([printed])), sp.Matrix(sp.flatten([computed]))
    holds = claimed.shape == found.shape and all(sp.simplify(gap) == 0 for gap in claimed - found)
    return judge(f"{name} = {_listed(claimed)}", _listed(found), holds)


def _listed(expressions: sp.Matrix) -> str:
    return ", ".join(map(as_text, expressions)).replace("**", "^")
