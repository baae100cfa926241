"""Splits the rates and the output into an affine part and terms, which alone need a grid.

    (x', y) = constant + linear·(x, u) + Σ term.column·term(its coordinates)

A coordinate is a state, the input, or one linear combination of them, such as h1 − h2.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from pwlsym._errors import InputError
from pwlsym.plant.description import Description
from pwlsym.plant.jumps import separate_jumps
from pwlsym.plant.terms import ExpressionTerm, JumpTerm, Term

MAX_TERMS = 100
MAX_COMBINATIONS = 24

Column = tuple[sp.Expr, ...]


class Split(NamedTuple):
    constant: sp.ImmutableMatrix
    linear: sp.ImmutableMatrix
    terms: list[Term]
    """Those that the input does not enter come first."""
    coordinates: tuple[sp.Symbol, ...]
    """The states, and then whatever else a term depends on."""
    projection: sp.ImmutableMatrix
    """A row per coordinate: its weights in (x, u)."""


def split(description: Description, *, combine: bool) -> Split:
    """With `combine`, a function of a combination is cut along it, not along its variables."""
    variables, size = description.variables, len(description.variables)
    constant, linear = sp.zeros(size, 1), sp.zeros(size, size)
    shapes: dict[sp.Expr, list[sp.Expr]] = defaultdict(lambda: [sp.S.Zero] * size)
    rows, jumps = separate_jumps(description)
    for row, expression in enumerate(rows):
        for factor, shape in _summands(expression, description.input):
            if shape.is_number and not shape.has(AppliedUndef):
                constant[row] += factor * shape
            elif shape.is_Symbol:
                linear[row, variables.index(shape)] += factor
            else:
                shapes[shape][row] += factor

    combinations: dict[sp.Symbol, sp.Expr] = {}
    parts = [
        (_along_combinations(shape, combinations) if combine else shape, tuple(column))
        for shape, column in shapes.items()
        if any(column)
    ]
    groups = _merged(parts, description)
    faces = [_along_combinations(jump.face.combination, combinations) for jump in jumps]
    sizes = [_along_combinations(x.size, combinations) if combine else x.size for x in jumps]
    used = sp.Tuple(*(expression for expression, _ in groups), *faces, *sizes).free_symbols
    extra = [x for x in (description.input, *combinations) if x in used]
    coordinates = (*description.states, *extra)
    if len(groups) + len(jumps) > MAX_TERMS or len(extra) > MAX_COMBINATIONS + 1:
        raise InputError(
            f"the plant has more than {MAX_TERMS} nonlinear terms, or more than"
            f" {MAX_COMBINATIONS} combinations of states inside them: simplify it"
        )
    projection = sp.Matrix([combinations.get(x, x) for x in coordinates]).jacobian(variables)
    terms = [_term(expression, column, coordinates, description) for expression, column in groups]
    for jump, face, factor in zip(jumps, faces, sizes, strict=True):
        axes = tuple(k for k, x in enumerate(coordinates) if x == face or factor.has(x))
        term = ExpressionTerm(factor, [coordinates[k] for k in axes]).placed(axes, jump.column)
        terms.append(JumpTerm(term, coordinates.index(face), jump.face.level, jump.signs))
    terms.sort(key=lambda term: (any(projection[k, -1] for k in term.axes), term.axes))
    matrices = map(sp.ImmutableMatrix, (constant, linear, projection))
    return Split(next(matrices), next(matrices), terms, coordinates, next(matrices))


def _summands(expression: sp.Expr, input: sp.Symbol) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """(constant factor, rest) for each summand, with constants multiplied into brackets."""
    for summand in sp.Add.make_args(expression):
        factor, shape = summand.as_independent(*summand.free_symbols, as_Add=False)
        if shape.is_Add:
            yield from ((factor * inner, rest) for inner, rest in _summands(shape, input))
        elif shape.is_Mul and shape.has(input) and (slope := shape.diff(input)).is_number:
            yield factor * slope, input  # as in (m(x)·u − f(x))/m(x)
            rest = shape.xreplace({input: sp.S.Zero})
            yield from ((factor * inner, part) for inner, part in _summands(rest, input))
        else:
            yield factor, shape


def _along_combinations(shape: sp.Expr, known: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    """The shape in terms of the affine sums inside it, if that takes fewer coordinates."""
    found: dict[sp.Symbol, sp.Expr] = {}

    def rewritten(part: sp.Expr) -> sp.Expr:
        variables = sorted(part.free_symbols, key=str)
        if len(variables) < 2 or isinstance(part, AppliedUndef):
            return part
        slopes = [part.diff(x) for x in variables]
        if not all(slope.is_number for slope in slopes):
            return part.func(*map(rewritten, part.args))
        lead = next((slope for slope in slopes if slope != 0), sp.S.One)
        combination = sp.Add(*(a / lead * x for a, x in zip(slopes, variables, strict=True)))
        symbol = sp.Symbol(_name(combination), real=True)
        found[symbol] = combination
        return lead * symbol + part.xreplace(dict.fromkeys(variables, sp.S.Zero))

    result = rewritten(shape)
    if len(result.free_symbols) >= len(shape.free_symbols):
        return shape
    known |= found
    return result


def _name(combination: sp.Expr) -> str:
    """Decimals where they are exact, so that different combinations never share a name."""
    decimals = {r: sp.Float(r, 20) for r in combination.atoms(sp.Rational) if 10**12 % r.q == 0}
    short = {r: x for r, x in decimals.items() if r.q != 1}
    return sp.sstr(combination.xreplace(short), full_prec=False)


def _merged(
    parts: Sequence[tuple[sp.Expr, Column]], description: Description
) -> list[tuple[sp.Expr, Column]]:
    """Shapes that enter the rows in one proportion and share a coordinate become one term.

    Its column starts with −1, so that in the paper's form a term is a part of f.
    """
    groups: list[tuple[sp.Expr, Column]] = []
    for shape, weights in parts:
        if shape.has(AppliedUndef):
            continue
        lead = -next(weight for weight in weights if weight != 0)
        column = tuple(weight / lead for weight in weights)
        linked = [g for g in groups if g[1] == column and g[0].free_symbols & shape.free_symbols]
        groups = [group for group in groups if group not in linked]
        groups.append((sp.Add(lead * shape, *(group[0] for group in linked)), column))
    opaque = [part for part in parts if part[0].has(AppliedUndef)]
    assert all(shape.func.__name__ in description.opaque for shape, _ in opaque)
    return [group for group in groups if group[0] != 0] + opaque


def _term(
    expression: sp.Expr, column: Column, coordinates: Sequence[sp.Symbol], description: Description
) -> Term:
    if isinstance(expression, AppliedUndef):
        term, symbols = description.opaque[expression.func.__name__], list(expression.args)
    else:
        symbols = [x for x in coordinates if expression.has(x)]
        term = ExpressionTerm(expression, symbols)
    return term.placed(tuple(map(coordinates.index, symbols)), column)
