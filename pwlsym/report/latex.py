"""LaTeX for single objects, the table of a model's cells and a worked derivation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from pwlsym._checks import whole_number
from pwlsym._errors import InputError, shown
from pwlsym.approximation.cell import Cell
from pwlsym.approximation.model import Model
from pwlsym.loop.completion import complete_feedforward
from pwlsym.loop.controller import PID
from pwlsym.loop.course import placed
from pwlsym.loop.hardware import device_defaults
from pwlsym.loop.setup import Setup
from pwlsym.plant.plant import Plant
from pwlsym.report.cells import scenarios_of
from pwlsym.report.presentation import presentation_of
from pwlsym.report.typesetting import plant_lines, tex
from pwlsym.symbolic.closed_loop import ClosedLoop, settings_of


class Latex(str):
    """LaTeX source, which Jupyter renders."""

    display: str

    def _repr_latex_(self) -> str:
        return getattr(self, "display", rf"$\displaystyle {self}$")


def latex(
    item: sp.Basic | Cell | ClosedLoop | PID | Plant | Model,
    *,
    digits: int | None = None,
    cells: Sequence[int] | None = None,
) -> Latex:
    """LaTeX for one object, as a string that Jupyter renders.

    Args:
        item: A SymPy expression, equation or matrix. A cell, a closed loop or a PID gives its
            transfer function, a plant its equations, and a model the table of its cells, which
            needs the packages amsmath, array, booktabs and longtable.
        digits: The significant digits to round to, from 1 to 100. None (the default) keeps
            numbers exact, unless a table says otherwise.
        cells: For a model, the numbers of the cells to show, counted from 1. None (the default)
            shows up to 64, which outside the paper's form are cells at rest.
    """
    digits = None if digits is None else whole_number("digits", digits, 1, 100)
    if isinstance(item, Model):
        listing = presentation_of(item).listing(item, cells)
        digits = listing.digits(digits)
        table = Latex(listing.latex_table(digits))
        table.display = listing.latex_array(digits)
        return table
    if isinstance(item, Plant):
        lines = plant_lines(item, digits)
        rows = r"\\ ".join(line.replace(" = ", " &= ", 1) for line in lines)
        return Latex(rf"\begin{{aligned}}{rows}\end{{aligned}}" if len(lines) > 1 else lines[0])
    if isinstance(item, Cell | ClosedLoop | PID):
        item = item.transfer_function
    if isinstance(item, sp.MatrixBase):
        item = sp.ImmutableMatrix(item)
    if not isinstance(item, sp.Basic):
        raise InputError(f"give a SymPy expression or one of pwlsym's objects, not {shown(item)}")
    return Latex(tex(item, digits))


def latex_document(
    model: Model,
    pid: PID | Sequence[Any] | None = None,
    *,
    digits: int | None = None,
    cells: Sequence[int] | None = None,
    **settings: Any,
) -> str:
    """A complete document that derives the model's loop, for pdflatex.

    Args:
        model: The piecewise-linear model of the plant.
        pid: A PID, or the gains [kp, ki, kd] as numbers or SymPy expressions. None (the default)
            leaves them as the symbols K_p, K_i and K_d.
        digits: The significant digits to round to, from 1 to 100. None (the default) keeps
            numbers exact, unless the document says otherwise.
        cells: The numbers of the cells to show, counted from 1. None (the default) shows up to
            64, which outside the paper's form are cells at rest.
        **settings: Any of kp, ki, kd, filter, p_weight and d_weight, in the units of `PID`, as
            numbers or SymPy expressions. Each replaces that of `pid`.
    """
    digits = None if digits is None else whole_number("digits", digits, 1, 100)
    form, presentation = PID(0), presentation_of(model)
    if isinstance(pid, PID):
        pid = form = replace(pid, **device_defaults(pid, model.plant))
    if form.feedforward:
        scenarios = tuple(placed(model.plant, x) for x in scenarios_of(model))
        form = replace(
            form, feedforward=complete_feedforward(Setup(model, form, scenarios, {}, {}))
        )
    settings, listing = settings_of(pid, settings), presentation.listing(model, cells)
    return presentation.chapters(listing, settings, digits).write(form)
