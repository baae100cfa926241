"""Where a plant is undefined or jumps, and how to say so."""

import math
from collections.abc import Sequence

import numpy as np
import sympy as sp

from pwlsym._checks import Interval
from pwlsym._errors import InputError
from pwlsym.approximation.axis import Axis
from pwlsym.approximation.continuity import Fault, faults_along
from pwlsym.plant.plant import Plant
from pwlsym.plant.terms import Term

_CHECKED_VERTICES = 200_000


def first_fault(terms: Sequence[Term], domain: Sequence[Interval]) -> tuple[Term, Fault] | None:
    """Where a term is undefined, or jumps in a way that the model cannot hold.

    A table is continuous, and continued beyond its ends.
    """
    for term in (term.continuous for term in terms if term.knots is None):
        bounds = [domain[k] for k in term.axes]
        for position, (low, high) in enumerate(bounds):
            if found := faults_along(term, position, np.linspace(low, high, 65), bounds):
                return term, found[min(found)]
    return None


def check_defined(plant: Plant, domain: Sequence[Interval]) -> None:
    if found := first_fault(plant.terms, domain):
        raise unusable(plant, *found)


def check_vertices(plant: Plant, term: Term, axes: Sequence[Axis]) -> None:
    """Of a large grid only a part is looked at. The walk reports any other that it meets."""
    most = max(int(_CHECKED_VERTICES ** (1 / len(axes))), 1)
    lines = [axis.knots[:: math.ceil(len(axis.knots) / most)] for axis in axes]
    if term.expression is None and len(axes) > 2:  # each value is a call of Python
        lines = [line[:: math.ceil(len(line) / most**0.6)] for line in lines]
    undefined = np.isnan(term.values(*np.meshgrid(*lines, indexing="ij", sparse=True)))
    if undefined.any():
        index = np.unravel_index(undefined.argmax(), undefined.shape)
        point = tuple(line[i] for line, i in zip(lines, index, strict=True))
        raise unusable(plant, term, Fault(point, "undefined"))


def unusable(plant: Plant, term: Term, fault: Fault, *, reached: bool = False) -> InputError:
    names = [str(plant.coordinates[k]) for k in term.axes]
    pairs = zip(names, fault.point, strict=True)
    place = ", ".join(f"{name} = {round(x, 12) + 0:.6g}" for name, x in pairs)
    where = "and the response gets there. Keep the loop away from it"
    if not reached:
        where = "inside the domain. Choose a domain that avoids it"
    if fault.cause == "discontinuous":
        jumps = term.expression.atoms(sp.sign) if term.expression is not None else ()
        inner = min((str(jump.args[0]) for jump in jumps), default=names[0])
        scaled = f"50*{inner}" if inner.rstrip("'").isidentifier() else f"50*({inner})"
        where += (
            f", or smooth the jump, as tanh({scaled}) does for sign({inner}). A jump is exact where"
            " sign() takes a linear combination of states, and acts on the rates alone and in a"
            " fixed proportion"
        )
    return InputError(f"the plant is {fault.cause} at {place}, {where}.")
