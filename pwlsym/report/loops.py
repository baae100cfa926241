"""The loops of the listed cells, and what they have in common, ready for text or LaTeX."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from pwlsym._errors import InputError
from pwlsym.approximation.cell import Cell
from pwlsym.approximation.model import Model
from pwlsym.approximation.precision import context
from pwlsym.loop.controller import PID, Zone
from pwlsym.loop.setup import check_derivative
from pwlsym.plant.equation import exact_constant
from pwlsym.plant.plant import Plant
from pwlsym.report.cells import Listed
from pwlsym.report.wording import USUAL_DIGITS
from pwlsym.symbolic.closed_loop import ClosedLoop, from_coefficients, loop_around
from pwlsym.symbolic.constants import rationalised
from pwlsym.symbolic.roots import distinct_roots
from pwlsym.symbolic.symbols import s

_LONGEST_EXACT = 10
"""Characters in one coefficient."""
_SPARE_DIGITS = 24
_NUDGE = sp.Rational(1, 10**9)
"""The share of a segment by which a point is moved off a face, to find the cell beside it."""


class Loops(NamedTuple):
    """The loop of each listed cell, and one that stands for them all."""

    each: list[ClosedLoop]
    common: ClosedLoop
    """With symbols for the coefficients that depend on the cell."""
    digits: int | None
    """The digits to print, or None for exact numbers."""


def loops_from_origin(cells: list[Listed], settings: dict[str, Any], digits: int | None) -> Loops:
    """Loops whose signals count from 0, as in the paper."""
    each = [loop_around(cell, settings) for _, cell in cells]
    order = each[0].order
    slopes = sp.symbols(f"a_0:{order}") if order > 1 else (sp.Symbol("a_{h,i}"),)
    return Loops(each, replace(each[0], slopes=slopes, offset=sp.Symbol("b_{h,i}")), digits)


def loops_about_rest(cells: list[Listed], settings: dict[str, Any], digits: int | None) -> Loops:
    """Loops whose signals count from a state of rest, since the origin may lie far from any cell.

    Long exact numbers are rounded even without `digits`.
    """
    working = None if digits is None else digits + _SPARE_DIGITS
    each = [loop_around(cell, settings, working).about_rest for _, cell in cells]
    if digits is None and _any_long([x for loop in each for x in (*loop.slopes, *_gains(loop))]):
        digits = USUAL_DIGITS
    common = replace(
        each[0],
        slopes=_shared("a", [loop.slopes for loop in each]),
        gain=from_coefficients(_shared("b", list(map(_gains, each)))),
        input_column=_shared("B", [loop.input_column or () for loop in each], first=1),
    )
    return Loops(each, common, digits)


def by_zone(
    cells: list[Listed], loops: Loops, pid: PID
) -> Iterator[tuple[Listed, Zone | None, ClosedLoop]]:
    """Under a schedule each cell comes once for every zone that it reaches into, with its gains."""
    for listed, loop in zip(cells, loops.each, strict=True):
        if not pid.zones:
            yield listed, None, loop
            continue
        for zone in pid.zones_within(*listed.cell.output_range):
            kp, ki, kd = (exact_constant("a gain", gain) for gain in zone.pid.gains)
            yield listed, zone, replace(loop, kp=kp, ki=ki, kd=kd) if pid.sizes.any() else loop


def digits_for(cells: list[Listed]) -> int | None:
    """The usual digits, or None if the cells' exact entries are short enough to read."""
    entries = [x for _, cell in cells for x in (*cell.matrix, *cell.offsets)]
    return USUAL_DIGITS if _any_long(entries) else None


def _any_long(numbers: Sequence[sp.Expr]) -> bool:
    return any(x.has(sp.Float) or len(str(x)) > _LONGEST_EXACT for x in numbers)


def _gains(loop: ClosedLoop) -> list[sp.Expr]:
    polynomial = sp.Poly(loop.gain, s)
    return [polynomial.nth(k) for k in range(loop.order + 1)]


def _shared(letter: str, rows: Sequence[Sequence[sp.Expr]], first: int = 0) -> tuple[sp.Expr, ...]:
    return tuple(
        column[0] if len(set(column)) == 1 else sp.Symbol(f"{letter}_{k}")
        for k, column in enumerate(zip(*rows, strict=True), first)
    )


def plant_part(loop: ClosedLoop) -> sp.Expr:
    """The cell's transfer function G(s)."""
    return loop.gain * sp.exp(-loop.delay * s) / loop.plant_polynomial


def is_stable(loop: ClosedLoop) -> bool:
    """Whether a loop of numbers is stable. Fractions that fill a page are rounded for speed."""
    plant = sp.Tuple(loop.gain, *loop.slopes)
    long = (x for x in plant.atoms(sp.Rational) if x.q > 10**100)
    gain, *slopes = plant.xreplace({x: sp.Rational(x.evalf(_SPARE_DIGITS)) for x in long})
    return not replace(loop, gain=gain, slopes=tuple(slopes)).stability_conditions


def roots(polynomial: sp.Expr, digits: int | None = None) -> list[tuple[Any, int]]:
    """The real roots and those above the real axis, with their multiplicities."""
    mp = context((digits or USUAL_DIGITS) + _SPARE_DIGITS)
    return distinct_roots(sp.Poly(rationalised(polynomial, mp.dps + 10), s), mp)


def why_no_kick(plant: Plant, loop: ClosedLoop) -> str:
    """Why the loop has no state at 0⁺, if it has none."""
    if loop.kd == 0 or loop.filter != 0 or loop.delay != 0:
        return ""
    try:
        check_derivative([plant], PID(0))
    except InputError as error:
        return str(error)
    return ""


def landing(model: Model, loops: Loops) -> Cell | None:
    """The cell in which a unit step from 0 finds itself at 0⁺, if the gains tell and it does not
    stay on the face of a jump."""
    loop = loops.each[0]
    state = loop.state_after_step()
    if not all(x.is_number for x in state):
        return None
    axes = [x.across for x in model.plant.jumps if state[x.across] == x.exact_level]
    if not axes:
        return model.cell_at(*state)
    if len(axes) > 1 or loop.delay != 0:
        return None
    across, beside = axes[0], list(state)
    width = sp.Rational(np.diff(model.axes[across].knots).min())
    for side in (1, -1):
        beside[across] = state[across] + side * _NUDGE * width
        cell = model.cell_at(*beside)
        moving = replace(loop, slopes=cell.slopes, offset=cell.offset)
        if (side * moving.initial_derivatives()[across + 1]).is_positive:
            return cell
    return None
