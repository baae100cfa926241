"""Solves equations for their highest derivatives."""

import numpy as np
import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from pwlsym._errors import InputError
from pwlsym.plant.syntax.vocabulary import checked, size
from pwlsym.plant.terms import vectorised

MAX_COUPLED = 4
"""Of derivatives that are tied together by coefficients other than rational numbers."""


def solve_for(
    unknowns: list[sp.Symbol], residuals: list[sp.Expr], u: sp.Symbol
) -> dict[sp.Symbol, sp.Expr]:
    """Block by block, so that an equation need only be linear in what it is solved for."""
    paired = _paired(unknowns, residuals)
    needs = [(x, other) for x in unknowns for other in unknowns if paired[x].has(other)]
    solution: dict[sp.Symbol, sp.Expr] = {}
    for block in strongly_connected_components((unknowns, needs)):
        rows = [paired[x].xreplace(solution) for x in block]
        size(sp.Tuple(*rows))
        parts = [_linear_parts(checked(row), block) for row in rows]
        factors, rests = sp.Matrix([part[0] for part in parts]), [part[1] for part in parts]
        if len(block) == 1 and factors[0] != 0:
            rates = [_divided(rests[0], factors[0], u)]
        else:
            rates = _coupled(factors, rests, ", ".join(sorted(map(str, block))))
        size(sp.Tuple(*rates))
        solution |= dict(zip(block, map(checked, rates), strict=True))
    return solution


def _paired(unknowns: list[sp.Symbol], residuals: list[sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
    """An equation of its own for each unknown."""
    present = [[x for x in unknowns if residual.has(x)] for residual in residuals]
    owner: dict[sp.Symbol, int] = {}

    def place(row: int, tried: set[sp.Symbol]) -> bool:
        for x in present[row]:
            if x not in tried:
                tried.add(x)
                if x not in owner or place(owner[x], tried):
                    owner[x] = row
                    return True
        return False

    for row, candidates in enumerate(present):
        if not candidates:
            raise InputError(
                f"an equation has none of the highest derivatives {', '.join(map(str, unknowns))}:"
                " give each state one equation, and write a definition as name = …"
            )
        if not place(row, set()):
            raise InputError(f"there are two equations for {candidates[0]}: remove one")
    if missing := [x for x in unknowns if x not in owner]:
        name = missing[0].name.rstrip("'")
        raise InputError(
            f"the state {name} has no equation of its own: add one for {missing[0]}, or set `input`"
            f" to {name!r} if it is the input"
        )
    return {x: residuals[row] for x, row in owner.items()}


def _linear_parts(expression: sp.Expr, symbols: list[sp.Symbol]) -> tuple[list[sp.Expr], sp.Expr]:
    """(k, c) such that the expression is k·symbols + c."""
    rest, dependent = expression.as_independent(*symbols, as_Add=True)
    factors = [dependent.diff(x) for x in symbols]
    for x, factor in zip(symbols, factors, strict=True):
        if factor.has(*symbols):
            raise InputError(
                f"the equation is not linear in its highest derivative {x}: solve it for {x}"
            )
    return factors, rest + dependent.xreplace(dict.fromkeys(symbols, sp.S.Zero))


def _divided(rest: sp.Expr, leading: sp.Expr, u: sp.Symbol) -> sp.Expr:
    """−rest/leading term by term, and as b·u − f where the equation has that form."""
    gain = -rest.diff(u) / leading
    if gain.is_number and not leading.has(u):
        rest = _linear_parts(rest, [u])[1]
    else:
        gain = sp.S.Zero
    return checked(gain) * u - sp.Add(*(term / leading for term in sp.Add.make_args(rest)))


def _coupled(factors: sp.Matrix, rests: list[sp.Expr], names: str) -> list[sp.Expr]:
    is_rational = all(x.is_Rational for x in factors)
    if not is_rational and len(rests) > MAX_COUPLED:
        raise InputError(
            f"more than {MAX_COUPLED} derivatives are coupled by varying or irrational"
            f" coefficients: solve the equations for {names}"
        )
    if factors.to_DM().det() == 0 if is_rational else _is_singular(factors):
        raise InputError(f"the equations do not determine {names}: one follows from the others")
    if is_rational:
        return list(-factors.inv() * sp.Matrix(rests))
    # Stand-ins keep SymPy from simplifying the entries, which can take minutes.
    stand_ins = {x: sp.Dummy() for x in factors if not x.is_Rational}
    plain = factors.applyfunc(lambda x: stand_ins.get(x, x))
    entries = {stand_in: x for x, stand_in in stand_ins.items()}
    determinant = plain.det(method="laplace").xreplace(entries)
    tops = -plain.adjugate(method="laplace").xreplace(entries) * sp.Matrix(rests)
    return [top / determinant for top in tops]


def _is_singular(factors: sp.Matrix) -> bool:
    """Whether the determinant is lost in rounding wherever it is tried."""
    symbols = sorted(factors.free_symbols, key=str) or [sp.Dummy()]
    points = np.random.default_rng(0).uniform(0.1, 1, (len(symbols), 12)) * np.logspace(-1, 3, 12)
    values = np.array([vectorised(symbols, x)(*points) for x in factors]).T
    matrices = values[np.isfinite(values).all(axis=1)].reshape(-1, *factors.shape)
    for axis in (1, 2):
        matrices /= np.abs(matrices).max(axis=axis, keepdims=True, initial=1e-300)
    return bool(len(matrices) and (np.abs(np.linalg.det(matrices)) < 1e-14).all())
