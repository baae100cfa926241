"""The cells that are shown of a model, and their tables: for any plant, and in the paper's form."""

from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp

from pwlsym.approximation.cell import Cell
from pwlsym.approximation.model import Model
from pwlsym.report import wording
from pwlsym.report.cells import Listed, at_rest, equations, middle, numbered, output_symbol
from pwlsym.report.loops import Loops, digits_for, loops_about_rest, loops_from_origin, plant_part
from pwlsym.report.typesetting import coordinates, summands, tex
from pwlsym.symbolic.closed_loop import ClosedLoop
from pwlsym.symbolic.printing import as_text, rounded

_MAX_CELLS = 64
_MAX_RATES = 160
"""Cells times states, which keeps the list of a large plant short."""
_COLUMN = r">{\raggedright\arraybackslash\lineskip=3pt\lineskiplimit=3pt}p{%s\linewidth}"


class Listing:
    """Any plant's cells, as equations. By default those at rest are shown, since most of the
    others are never visited. `selection` tells of a default choice that leaves cells out."""

    notation = "matrices"
    _heading = r"\text{equations}"
    _share_name = "ξ({name})"
    _share_note = "ξ(x) is the share of the way across the box in x."

    def __init__(self, model: Model, numbers: Sequence[int] | None = None) -> None:
        self.model = model
        self.cells, how = self._choose() if numbers is None else (numbered(model, numbers), "")
        self.selection = how if len(self.cells) < model.cell_count else ""

    def _choose(self) -> tuple[list[Listed], str]:
        room = min(_MAX_CELLS, _MAX_RATES // self.model.order)
        return at_rest(self.model, room) or middle(self.model, room)

    def digits(self, asked: int | None) -> int | None:
        """The digits to print, or None for exact numbers."""
        return asked or digits_for(self.cells)

    def loops(self, settings: dict[str, Any], digits: int | None) -> Loops:
        return loops_about_rest(self.cells, settings, self.digits(digits))

    def cell_formulas(self, loop: ClosedLoop) -> dict[str, sp.Expr]:
        """What the report shows of the common cell, beside the plant's equations."""
        return {"G_{h,i}(s)": plant_part(loop)} if self.model.plant.terms else {}

    def region(self, cell: Cell) -> str:
        """The cell's box on the axes that are cut, and the order of the coordinates' shares."""
        names, cut = self.model.plant.coordinates, sorted(self.model.cut_axes)
        sides = [f"{names[k]} in {wording.number(list(map(float, cell.bounds[k])))}" for k in cut]
        shares = [self._share_name.format(index=k, name=x) for k, x in enumerate(names)]
        orders = [" ≥ ".join(shares[k] for k in path) for path in cell.paths if len(path) > 1]
        return ", ".join(sides + orders) or "everywhere"

    def share_notes(self) -> list[str]:
        """What ξ means, if a region can hold it."""
        if all(len(group) == 1 for group in self.model.groups):
            return []
        return [self._share_note.format(output=output_symbol(self.model.plant))]

    def table(self, digits: int) -> wording.Rows:
        """The table in plain text, with its headers first."""
        rows = [
            [("cell", str(number)), ("region", self.region(cell)), *self._columns(cell, digits)]
            for number, cell in self.cells
        ]
        return [[header for header, _ in rows[0]], *([text for _, text in row] for row in rows)]

    def _columns(self, cell: Cell, digits: int) -> list[tuple[str, str]]:
        sides = equations(cell, varying=True)
        return [(str(left), as_text(rounded(right, digits))) for left, right in sides]

    def latex_region(self, cell: Cell) -> list[str]:
        names, paths = coordinates(self.model.plant), (p for p in cell.paths if len(p) > 1)
        parts = [rf"{names[k]} \in {_interval(cell, k, 6)}" for k in sorted(self.model.cut_axes)]
        parts += [r" \ge ".join(rf"\xi({names[k]})" for k in path) for path in paths]
        return parts or [r"\text{everywhere}"]

    def _latex_contents(self, cell: Cell, digits: int | None) -> list[str]:
        sides = equations(cell, varying=True)
        return [f"{tex(left, None)} = {''.join(summands(right, digits))}" for left, right in sides]

    def _latex_label(self, number: int) -> str:
        """A number of many digits would push the other columns off the page."""
        return rf"\multicolumn{{3}}{{l}}{{{number}}}\\*" if number >= 10**4 else str(number)

    def _rounding_notes(self, digits: int | None) -> list[str]:
        return [f"Numbers are rounded to {digits} digits."] if digits else []

    def latex_table(self, digits: int | None) -> str:
        """A longtable of what differs from cell to cell."""

        def lines(parts: list[str]) -> str:
            return r"\newline ".join(f"${part}$" for part in parts)

        notes = self._rounding_notes(digits)
        if len(self.cells) < self.model.cell_count:
            notes.insert(0, f"{len(self.cells)} of {self.model.cell_count} cells are shown.")
        table = [
            r"{\renewcommand{\arraystretch}{1.35}",
            rf"\begin{{longtable}}{{r{_COLUMN % 0.32}{_COLUMN % 0.54}}}",
            rf"\toprule $i$ & $C_{{h,i}}$ & ${self._heading}$\\ \midrule\endhead",
            *(rf"{self._latex_label(n)} & {self._row(c, digits, lines)}\\" for n, c in self.cells),
            r"\bottomrule" + "".join(rf"\multicolumn{{3}}{{l}}{{{note}}}\\" for note in notes),
            r"\end{longtable}}",
        ]
        return "\n".join(table)

    def latex_array(self, digits: int | None) -> str:
        """The table as one formula, for Jupyter."""

        def stacked(parts: list[str]) -> str:
            lines = r"\\".join(parts)
            return rf"\begin{{array}}{{l}}{lines}\end{{array}}" if len(parts) > 1 else lines

        rows = (f"{number} & {self._row(cell, digits, stacked)}" for number, cell in self.cells)
        heading = rf"$\begin{{array}}{{rll}}i & C_{{h,i}} & {self._heading}\\\hline "
        return heading + r"\\".join(rows) + r"\end{array}$"

    def _row(self, cell: Cell, digits: int | None, stack: Callable[[list[str]], str]) -> str:
        return f"{stack(self.latex_region(cell))} & {stack(self._latex_contents(cell, digits))}"


class PaperListing(Listing):
    """The cells in the paper's notation: exact slopes and an offset, on a product of intervals."""

    notation = "slopes"
    _heading = r"\mathrm{Lin}_{h,i}"
    _share_name = "ξ{index}"
    _share_note = "ξk is the share of the way across the box in the k-th derivative of {output}."

    def _choose(self) -> tuple[list[Listed], str]:
        return middle(self.model, _MAX_CELLS)

    def digits(self, asked: int | None) -> int | None:
        return asked

    def loops(self, settings: dict[str, Any], digits: int | None) -> Loops:
        return loops_from_origin(self.cells, settings, digits)

    def cell_formulas(self, loop: ClosedLoop) -> dict[str, sp.Expr]:
        return {}

    def _columns(self, cell: Cell, digits: int) -> list[tuple[str, str]]:
        headers = [*(f"slope in {state}" for state in self.model.plant.states), "offset"]
        values = (wording.number(x, digits) for x in (*cell.float_slopes, cell.float_offset))
        return list(zip(headers, values, strict=True))

    def latex_region(self, cell: Cell) -> list[str]:
        box = r" \times ".join(_interval(cell, k, 4) for k in sorted(self.model.cut_axes) or [0])
        orders = (r"\ge".join(rf"\xi_{{{k}}}" for k in p) for p in cell.paths if len(p) > 1)
        return [r",\ ".join([box, *orders])]

    def _latex_contents(self, cell: Cell, digits: int | None) -> list[str]:
        return ["".join(summands(cell.expression, digits))]

    def _latex_label(self, number: int) -> str:
        return str(number)

    def _rounding_notes(self, digits: int | None) -> list[str]:
        return []


def _interval(cell: Cell, axis: int, digits: int) -> str:
    return f"[{', '.join(tex(end, digits) for end in cell.bounds[axis])}]"
