"""The sections of the worked derivation: for any plant, and in the paper's form."""

import re
from typing import Any

import sympy as sp

from pwlsym.approximation.cell import Cell
from pwlsym.loop.controller import PID
from pwlsym.loop.schedule import zone_title
from pwlsym.report import wording
from pwlsym.report.cells import MAX_MATRIX_ORDER, equations, output_symbol, scenarios_of
from pwlsym.report.listing import Listing
from pwlsym.report.loops import by_zone, landing, plant_part, roots, why_no_kick
from pwlsym.report.motion import MotionFormulas
from pwlsym.report.names import escaped, primes, tex_name
from pwlsym.report.timing import law_of
from pwlsym.report.typesetting import Page, coordinates, plant_sides, tex
from pwlsym.symbolic.closed_loop import ClosedLoop, loop_around
from pwlsym.symbolic.printing import scaled_down
from pwlsym.symbolic.routh import Hurwitz
from pwlsym.symbolic.symbols import s

_STATES_JUMP = "The states jump by $B$ times the impulse in the input:"


class Chapters:
    """The derivation for any plant: in matrices, with signals that count from a state of rest."""

    _cells_meant = "each listed cell"

    def __init__(self, listing: Listing, settings: dict[str, Any], digits: int | None) -> None:
        self.listing, self.model, self.settings = listing, listing.model, settings
        self.loops = listing.loops(settings, digits)
        self.page, self.y = Page(self.loops.digits), tex_name(output_symbol(self.model.plant))

    def write(self, form: PID) -> str:
        """The whole document."""
        page, loop = self.page, self.loops.common
        page.text(r"\section{The plant and its model}")
        for left, right in plant_sides(self.model.plant):
            page.formula(sp.Add(*left), right)
        self._write_model()
        page.text(r"\section{The loop in one cell}")
        self._write_loop(loop)
        motion = MotionFormulas(self.model, form, loop, scenarios_of(self.model), page.digits)
        for note in motion.notes():
            page.text(note)
        if loop.delay != 0:
            page.text(f"Because of the delay, ${self.y}$ does not answer the step at $0^+$.")
        else:
            _write_conditions(page, loop, self._cells_meant)
            self._write_step(loop)
        self._write_cells(form)
        motion.write_sections(page)
        law_of(form, loop).write_section(page)
        return page.source

    def _write_model(self) -> None:
        page, model, plant = self.page, self.model, self.model.plant
        names = coordinates(plant)
        if plant.terms:
            page.text(r"\begin{flushleft}Its nonlinear terms are interpolated for")
            for k in sorted(model.cut_axes):
                low, high = model.domain[k]
                page.add(rf"${names[k]} \in [{low:g}, {high:g}]$,")
            page.add(rf"on $h = {model.cell_count}$ cells $C_{{h,i}}$.\end{{flushleft}}")
        u = tex_name(plant.input) + (f"(t - {plant.delay:g})" if plant.delay else "")
        states = r",\allowbreak ".join(names[: plant.order])
        page.text(
            "In each cell," if plant.terms else "It is linear, and so a single cell in which",
            rf"\formula{{$\mathbf{{x}}' = A\,\mathbf{{x}} + B\,{u} + c$,\quad"
            rf" ${self.y} = C\,\mathbf{{x}} + d\,{u} + c_0$,\quad $\mathbf{{x}} = ({states})$.}}",
        )
        if not plant.description.has_own_states:
            page.add(wording.ARBITRARY_STATES)
        if any(len(group) > 1 for group in model.groups):
            page.add(r"$\xi(x)$ is the share of the way across the box in $x$.")
        if page.digits:
            page.add(f"Numbers are rounded to {page.digits} digits.")
        if plant.terms:
            page.text(self.listing.latex_table(page.digits))

    def _write_loop(self, loop: ClosedLoop) -> None:
        self.page.add("Signals count from a state of rest in the cell, so no offset is left.")
        if len(self.loops.each) > 1:
            self.page.add("Coefficients that differ between the listed cells are symbols.")
        _write_transfer_functions(self.page, loop)
        self.page.text("A load at the input acts through")
        self.page.ratio(r"T^{\mathrm{load}}_{h,i}(s)", loop.load_transfer_function)

    def _write_step(self, loop: ClosedLoop) -> None:
        page, plant = self.page, self.model.plant
        page.text(r"\section{The step at $t = 0$}")
        if reason := why_no_kick(plant, loop):
            page.add(f"There is no state at $0^+$, since {escaped(reason)}")
            return
        page.add(r"A unit step $\eta(t)$ from rest obeys, in distributions,")
        ode = loop.ode.replace(sp.Function("y"), sp.Function(output_symbol(plant)))
        page.formula(ode.lhs, ode.rhs)
        page.text(
            rf"Put ${self.y} = g(t)\,\eta(t)$ with $g$ smooth, and compare the coefficients of the",
            "impulses, the highest first. With the coefficients of the cell in which the step"
            " lands,",
        )
        self._write_kick(loop)
        if loop.controller.free_symbols <= {s}:
            self._write_first_response()

    def _write_kick(self, loop: ClosedLoop) -> None:
        page, plain = self.page, scaled_down if self.page.digits else sp.S
        page.formula(f"{self.y}(0^+)", plain(loop.initial_jump))
        page.formula(f"{self.y}'(0^+)", plain(loop.initial_slope))
        changes = zip(self.model.plant.states, loop.state_after_step(), strict=True)
        jumps = {state: jump for state, jump in changes if jump != 0}
        page.text(_STATES_JUMP if jumps else "No state jumps.")
        for state, jump in jumps.items():
            page.formula(rf"\Delta {tex(state, None)}", plain(jump))

    def _write_first_response(self) -> None:
        where = " in the last cell listed, while it stays there," if self.model.plant.terms else ""
        self.page.text(f"Per unit of the step, the response from a state of rest{where} is")
        _write_response(self.page, self.y, self.loops.each[-1])

    def _write_cells(self, form: PID) -> None:
        page = self.page
        page.text(r"\section{Cell by cell}")
        if form.zones:
            page.add("The gains are scheduled: the formulas above hold within each zone.")
        for (number, cell), zone, loop in by_zone(self.listing.cells, self.loops, form):
            page.text(rf"\subsection*{{Cell {number}}}")
            if zone:
                gains = zip("pid", loop.gains.values(), strict=True)
                known = (f"$K_{k} = {tex(x, page.digits or 6)}$" for k, x in gains if x.is_number)
                place = f"For ${self.y}$ {zone_title(zone.low, zone.high)}"
                page.add(", ".join([place, *known]) + ":")
            index = f"h,{number if number < 10**6 else 'i'}"
            self._write_cell(index, cell, loop)
            page.formula(f"P_{{{index}}}(s)", loop.polynomial)

    def _write_cell(self, index: str, cell: Cell, loop: ClosedLoop) -> None:
        _write_matrices(self.page, cell)
        self.page.ratio(f"G_{{{index}}}(s)", plant_part(loop))
        _write_zeros(self.page, loop)


class PaperChapters(Chapters):
    """The derivation as the paper has it: in slopes and an offset, with a step from 0."""

    _cells_meant = "every cell"

    def _write_model(self) -> None:
        page, model = self.page, self.model
        box = r" \times ".join(f"[{low:g}, {high:g}]" for low, high in model.domain)
        page.text(
            rf"On $D = {box}$, $f$ is interpolated on $h = {model.cell_count}$ cells $C_{{h,i}}$"
            " by",
            r"affine functions $\mathrm{Lin}_{h,i}$ with slopes $a_{h,i}$ and offset $b_{h,i}$.",
        )
        if model.order > 1:
            page.add(rf"The slope in ${self.y}^{{(k)}}$ is written $a_k$.")
        if any(len(term.axes) > 1 for term in model.plant.terms):
            page.add(rf"$\xi_k$ is the share of the way across the box in ${self.y}^{{(k)}}$.")
        page.text(self.listing.latex_table(page.digits))

    def _write_loop(self, loop: ClosedLoop) -> None:
        _write_transfer_functions(self.page, loop)

    def _write_kick(self, loop: ClosedLoop) -> None:
        for k, value in enumerate(loop.initial_derivatives()):
            self.page.formula(f"{self.y}{primes(k)}(0^+)", value)

    def _write_first_response(self) -> None:
        if cell := landing(self.model, self.loops):
            (place,) = self.listing.latex_region(cell)
            self.page.text("The step lands in the cell", f"${place}$. Until it leaves that cell,")
            _write_response(self.page, self.y, loop_around(cell, self.settings))

    def _write_cell(self, index: str, cell: Cell, loop: ClosedLoop) -> None:
        self.page.ratio(f"G_{{{index}}}(s)", cell.transfer_function)
        self.page.formula(f"b_{{{index}}}", cell.offset)


def _write_transfer_functions(page: Page, loop: ClosedLoop) -> None:
    page.add("The cell and the controller are")
    page.ratio("G_{h,i}(s)", plant_part(loop))
    page.formula("C(s)", loop.controller)
    page.text("Closing the loop gives the characteristic function and the transfer function")
    page.formula("P_{h,i}(s)", loop.polynomial)
    page.ratio("T_{h,i}(s)", loop.transfer_function)


def _write_conditions(page: Page, loop: ClosedLoop, where: str) -> None:
    conditions = loop.stability_conditions
    if sp.false in conditions:
        page.text(f"With these gains it is unstable in {where}.")
    elif conditions:
        page.text("It is stable, by Routh and Hurwitz, just if")
        for condition in conditions:
            side = condition.gts
            is_named = isinstance(side, Hurwitz)
            page.formula(rf"\Delta_{{{side.args[0]}}}" if is_named else side, condition.lts, ">")
        if any(condition.has(Hurwitz) for condition in conditions):
            polynomial = "P_{h,i}(s)/s" if loop.ki == 0 else "P_{h,i}(s)"
            page.text(rf"where $\Delta_k$ is the $k$-th Hurwitz determinant of ${polynomial}$.")
    else:
        page.text("With these gains it is stable, by Routh and Hurwitz.")


def _write_response(page: Page, y: str, loop: ClosedLoop) -> None:
    is_simple = loop.order == 1 and loop.filter == 0 and all(a.is_Rational for a in loop.slopes)
    exact = page.digits is None and is_simple
    # Its terms may cancel, so it holds more digits than the other formulas.
    response = loop.step_response(None if exact else page.digits or wording.USUAL_DIGITS)
    page.formula(f"{y}(t)", response, "=" if exact else r"\approx", is_rounded=True)


def _write_matrices(page: Page, cell: Cell) -> None:
    if cell.model.order > MAX_MATRIX_ORDER:
        for left, right in equations(cell):
            page.formula(left, right)
        return
    named = {"A": cell.A, "B": cell.B, "c": cell.c, "C": cell.C}
    named |= {"d": sp.Matrix([cell.d]), "c_0": sp.Matrix([cell.output_offset])}
    if cell.model.plant.description.output.is_Symbol and cell.model.plant.terms:
        del named["C"]
    page.matrices({name: x for name, x in named.items() if name in "AB" or any(x)})


def _write_zeros(page: Page, loop: ClosedLoop) -> None:
    digits = min(page.digits or wording.USUAL_DIGITS, 15)
    zeros = []
    for z, count in roots(loop.gain, digits):
        zero = f"${wording.roots([complex(z)], digits)}$".replace("±", r"\pm")
        zeros.append(zero if count == 1 else f"{zero} ({count} times)")
    if zeros:
        text = re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", ", ".join(zeros))
        page.add(rf"\formula{{Zeros, to {digits} digits: {text}}}")
