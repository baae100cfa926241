"""Rates that jump across a plane in the states, as dry friction makes them.

    rates = a continuous rest + Σ column·size(x, u)·sign(normal·x − level)

A jump of any other kind stays in the rates, and is refused if the domain holds it.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from pwlsym._errors import InputError
from pwlsym.plant.description import Description
from pwlsym.plant.terms import without_impulses

MAX_JUMPS = 6


class Face(NamedTuple):
    """The plane on which a combination of the states has this level."""

    combination: sp.Expr
    level: sp.Expr


class Jump(NamedTuple):
    face: Face
    column: tuple[sp.Expr, ...]
    """Scaled so that a positive size drives the states towards the face, if it acts across it."""
    size: sp.Expr
    signs: dict[sp.Expr, sp.Expr]
    """Each sign() of the equations that changes on the face, with its value above the face."""


def separate_jumps(description: Description) -> tuple[list[sp.Expr], list[Jump]]:
    """The rates and the output without their jumps, and the jumps."""
    rows, jumps = list(description.rows), []
    for face, signs in _faces(description).items():
        rests, sizes = zip(*(_split_at(face, signs, row) for row in rows), strict=True)
        if column := _common_column(sizes):
            factor = -_across(face, column, description) or sp.S.One
            size = factor * next(size for size in sizes if size != 0)
            jumps.append(Jump(face, tuple(c / factor for c in column), size, signs))
            rows = list(rests)
    if len(jumps) > MAX_JUMPS:
        raise InputError(
            f"the rates jump on {len(jumps)} faces, above the limit of {MAX_JUMPS}: smooth the"
            " least of them, as tanh(50*v) does for sign(v)"
        )
    return rows, jumps


def rates_in_motion(description: Description) -> tuple[sp.Expr, ...]:
    """The rates as small deviations from a motion see them: without the jumps.

    Of a friction that rises with speed, the slope is kept as damping. A fall with speed is over
    soon after the breakaway, and counts as a part of the jump.
    """
    rates, gap = description.rates, sp.Dummy(positive=True)
    for jump in separate_jumps(description)[1]:
        face = jump.face
        means, halves = zip(*(_mean_and_half(jump.signs, rate) for rate in rates), strict=True)
        beside = (_at_distance(face, x, gap) + _at_distance(face, x, -gap) for x in halves)
        slopes = [without_impulses(x.diff(gap) / 2).xreplace({gap: sp.S.Zero}) for x in beside]
        damping = -_across(face, slopes, description)
        if sp.Tuple(*slopes).has(sp.nan, sp.zoo) or damping.is_negative:
            slopes = [sp.S.Zero] * len(rates)
        distance = face.combination - face.level
        rates = tuple(mean + slope * distance for mean, slope in zip(means, slopes, strict=True))
    return rates


def _across(face: Face, rates: Sequence[sp.Expr], description: Description) -> sp.Expr:
    """How fast these rates cross the face."""
    pairs = zip(description.states, rates, strict=False)
    return sp.Add(*(face.combination.diff(state) * rate for state, rate in pairs))


def _faces(description: Description) -> dict[Face, dict[sp.Expr, sp.Expr]]:
    """The planes on which a sign() in the rates changes."""
    faces: dict[Face, dict[sp.Expr, sp.Expr]] = defaultdict(dict)
    for call in sorted(sp.Tuple(*description.rates).atoms(sp.sign), key=str):
        inner = call.args[0]
        states = sorted(inner.free_symbols, key=str)
        slopes = [inner.diff(x) for x in states]
        if not states or description.input in states or inner.has(AppliedUndef):
            continue
        if all(slope.is_number and slope != 0 for slope in slopes):
            lead = slopes[0]
            combination = sp.Add(*(a / lead * x for a, x in zip(slopes, states, strict=True)))
            level = -inner.xreplace(dict.fromkeys(states, sp.S.Zero)) / lead
            faces[Face(combination, level)][call] = sp.sign(lead)
    return faces


def _split_at(face: Face, signs: dict[sp.Expr, sp.Expr], row: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """A continuous rest, and half of the row's jump."""
    mean, half = _mean_and_half(signs, row)
    size = _at_distance(face, half, sp.S.Zero)
    if size == 0:
        return row, size
    return mean + sp.sign(face.combination - face.level) * (half - size), size


def _mean_and_half(signs: dict[sp.Expr, sp.Expr], row: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The row is mean + half above the face, and mean − half below it."""

    def on_side(side: sp.Expr | int) -> sp.Expr:
        return row.xreplace({call: above * side for call, above in signs.items()})

    side = sp.Dummy(real=True)
    if (slope := on_side(side).diff(side)).has(side):
        return (on_side(1) + on_side(-1)) / 2, (on_side(1) - on_side(-1)) / 2
    return on_side(0), slope


def _at_distance(face: Face, expression: sp.Expr, distance: sp.Expr) -> sp.Expr:
    lead = min(face.combination.free_symbols, key=str)
    return expression.xreplace({lead: lead - face.combination + face.level + distance})


def _common_column(sizes: tuple[sp.Expr, ...]) -> tuple[sp.Expr, ...]:
    """The sizes as multiples of the first one that is not 0; empty if they are no such jump."""
    first = next((size for size in sizes if size != 0), None)
    if first is None or sizes[-1] != 0 or sp.Tuple(*sizes).has(sp.nan, sp.zoo, AppliedUndef):
        return ()
    ratios = [size / first for size in sizes]
    column = tuple(x if x.is_number else sp.factor_terms(x) for x in ratios)
    return column if all(entry.is_number for entry in column) else ()
