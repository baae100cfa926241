"""The objects that a notebook typesets: their formulas in LaTeX, and the same in plain text."""

import sympy as sp

from pwlsym.approximation.cell import Cell
from pwlsym.loop.controller import PID
from pwlsym.loop.transfer import SHIFT
from pwlsym.plant.description import LAPLACE
from pwlsym.plant.plant import Plant
from pwlsym.report.latex import latex
from pwlsym.report.presentation import presentation_of
from pwlsym.report.typesetting import tex
from pwlsym.report.view import Labelled, View
from pwlsym.report.wording import USUAL_DIGITS, number
from pwlsym.response.switched import SwitchedResponse
from pwlsym.symbolic.closed_loop import ClosedLoop
from pwlsym.symbolic.printing import as_text, rounded

_LONGEST_EXACT = 100
"""In characters of plain text. A longer formula is rounded."""
_SWITCHED_DIGITS = 5


def _digits(expression: sp.Expr) -> int | None:
    is_long = expression.has(sp.Float) or len(str(expression)) > _LONGEST_EXACT
    return USUAL_DIGITS if is_long else None


def _formula(name: str, expression: sp.Expr) -> str:
    digits = _digits(expression)
    is_exact = rounded(expression, digits) == rounded(expression, None)
    relation = "=" if is_exact else r"\approx"
    return f"{name} {relation} {tex(expression, digits)}"


def _text(expression: sp.Expr) -> str:
    return as_text(rounded(expression, _digits(expression)))


def plant_formula(plant: Plant) -> str:
    return latex(plant, digits=USUAL_DIGITS)


def pid_formula(pid: PID) -> str | None:
    if pid.zones:
        return None
    return (
        f"C({SHIFT if pid.sample_time else LAPLACE}) = {tex(pid.transfer_function, USUAL_DIGITS)}"
    )


def cell_formula(cell: Cell) -> str:
    return _formula("G(s)", cell.transfer_function)


def cell_view(cell: Cell) -> View:
    listing = presentation_of(cell.model).listing(cell.model, [])
    rows = [["Region", listing.region(cell)], ["G(s)", _text(cell.transfer_function)]]
    return View([Labelled(rows)], prefers_formula=True)


def closed_loop_formula(loop: ClosedLoop) -> str:
    return _formula("T(s)", loop.transfer_function)


def closed_loop_view(loop: ClosedLoop) -> View:
    rows = [["Controller", _text(loop.controller)], ["Closed loop", _text(loop.transfer_function)]]
    return View([Labelled(rows)], prefers_formula=True)


def _shortened(response: SwitchedResponse) -> sp.Piecewise:
    shorter = {x: x.evalf(_SWITCHED_DIGITS) for x in response.expression.atoms(sp.Float)}
    with sp.evaluate(False):
        return response.expression.xreplace(shorter)


def switched_formula(response: SwitchedResponse) -> str:
    """The times come first, since a long piece runs off the page."""
    pieces = _shortened(response).args
    rows = r"\\ ".join(f"{sp.latex(when)}: & y(t) = {sp.latex(y)}" for y, when in pieces)
    return rf"\begin{{array}}{{ll}}{rows}\end{{array}}"


def switched_view(response: SwitchedResponse) -> View:
    pieces = (f"for {when}: {as_text(y)}" for y, when in _shortened(response).args)
    rows = [["y(t)", "\n".join(pieces)]]
    rows += [["ITAE", number(float(response.itae))], ["ISO", number(float(response.iso))]]
    return View([Labelled(rows)], prefers_formula=True)
