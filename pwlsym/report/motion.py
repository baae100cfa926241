"""How friction, a feedforward and a moving setpoint appear in `derive`, LaTeX and the report."""

import math
import re
from collections.abc import Sequence
from functools import cached_property

import sympy as sp

from pwlsym._errors import InputError
from pwlsym.approximation.model import Model
from pwlsym.loop.controller import PID
from pwlsym.loop.course import placed, plant_course
from pwlsym.loop.motion import Piece
from pwlsym.loop.scenario import Scenario
from pwlsym.plant.equation import exact_constant
from pwlsym.report import wording
from pwlsym.report.cells import output_symbol
from pwlsym.report.facts import Facts
from pwlsym.report.names import tex_name
from pwlsym.report.typesetting import Page, tex
from pwlsym.symbolic import stuck
from pwlsym.symbolic.closed_loop import ClosedLoop
from pwlsym.symbolic.printing import as_text, rounded

FEEDFORWARD = r"u_{\mathrm{ff}}"
_MAX_PIECES = 12
"""A longer profile is shown by its first pieces and its last one."""
_ELAPSED = sp.Symbol("τ", real=True)
_IN_MOTION = (
    "A cell's formulas hold in motion, with the friction of its side. A plant that starts stuck"
    " follows them only once it has broken away."
)
_WITHOUT_FEEDFORWARD = (
    "The closed loop and the formulas for a step leave out the feedforward, which moves no pole."
)
_FOR_A_STEP = (
    "The formulas for a step do not hold for this moving setpoint. In a cell, its response has the"
    " same exponentials, with a polynomial in time added on each piece of the setpoint."
)
_NO_FORMULA = "There is no formula for the band in which a P or PD loop can rest on this plant."


class MotionFormulas:
    """The stuck modes, the band of rest, the feedforward and the setpoint's pieces of one loop."""

    def __init__(
        self,
        model: Model,
        form: PID,
        loop: ClosedLoop,
        scenarios: Sequence[Scenario],
        digits: int | None,
    ) -> None:
        self.model, self.plant, self.form, self.loop = model, model.plant, form, loop
        self.scenarios, self.digits = [placed(self.plant, x) for x in scenarios], digits
        self.motions = list(dict.fromkeys(x.motion for x in self.scenarios if x.moves))
        self.y = output_symbol(self.plant)
        self.r = "r_set" if self.y == "r" else "r"
        self.modes, self.crossed = list[stuck.StuckMode](), list[sp.Eq]()
        holding = []
        for jump in model.jumps:
            if mode := stuck.stuck_mode(self.plant, [jump]):
                self.modes.append(mode)
                holding.append(jump)
            else:
                self.crossed.append(stuck.face_of(self.plant, jump))
        if len(holding) > 1 and (mode := stuck.stuck_mode(self.plant, holding)):
            self.modes.append(mode)

    @cached_property
    def _ends(self) -> tuple | None:
        """The first scenario's start and target, if a P or PD loop may stick near that target."""
        if not self.modes or self.form.zones or self.loop.ki.is_nonzero:
            return None
        try:
            course = plant_course(self.plant, self.scenarios[0], self.form.input_range)
        except InputError:  # a domain alone need not hold a state of rest
            return None
        return (course.start, course.target) if course.after.sticks_at(course.target) else None

    @cached_property
    def band(self) -> stuck.Band | None:
        if self._ends is None:
            return None
        band = stuck.band_of_rest(
            self.plant, self.form, self.scenarios[0], self._ends, self.loop.kp
        )
        names = {stuck.OUTPUT: self.y, stuck.LEVEL: self.r}
        symbols = {x: sp.Symbol(name, real=True) for x, name in names.items()}
        return band and band._replace(
            condition=stuck.Within(*(side.xreplace(symbols) for side in band.condition))
        )

    def notes(self) -> list[str]:
        applies = {
            _IN_MOTION: self.modes,
            _NO_FORMULA: self._ends and not self.band,
            _WITHOUT_FEEDFORWARD: self.form.feedforward,
            _FOR_A_STEP: self.motions,
        }
        return [note for note, is_due in applies.items() if is_due]

    def facts(self) -> Facts:
        return {
            "stuck_modes": list(map(self._of_mode, self.modes)),
            "crossed_faces": list(map(self._equation, self.crossed)),
            "band_of_rest": self.band and self._of_band(self.band),
            "feedforward": self._text(self._feedforward) if self.form.feedforward else None,
            "setpoint_motions": [
                {
                    "piece_count": len(x.pieces),
                    "pieces": list(map(self._of_piece, _shown(x.pieces))),
                }
                for x in self.motions
            ],
        }

    @property
    def _feedforward(self) -> sp.Expr:
        """In decimals, as the user or `auto` wrote it."""
        return rounded(self.form.forward.formula, self.digits or 12)

    def _text(self, expression: sp.Expr) -> str:
        return as_text(rounded(expression, self.digits))

    def _equation(self, equation: sp.Eq) -> str:
        return f"{self._text(equation.lhs)} = {self._text(equation.rhs)}"

    def _inequality(self, condition: stuck.Within) -> str:
        bound = re.sub(r"Abs\(([^()]*)\)", r"|\1|", self._text(condition.bound))
        return f"|{self._text(condition.value)}| ≤ {bound}"

    def _rates(self, mode: stuck.StuckMode) -> list[sp.Eq]:
        """Without those that only name the next derivative, or repeat a face."""
        pairs = zip(self.plant.states, mode.rates, strict=True)
        sides = ((sp.Symbol(f"{x}'", real=True), rate) for x, rate in pairs)
        equations = (sp.Eq(left, right, evaluate=False) for left, right in sides if left != right)
        return [equation for equation in equations if equation not in mode.faces]

    def _of_mode(self, mode: stuck.StuckMode) -> Facts:
        return {
            "faces": list(map(self._equation, mode.faces)),
            "equations": list(map(self._equation, self._rates(mode))),
            "lasts_while": list(map(self._inequality, mode.conditions)),
        }

    def _of_band(self, band: stuck.Band) -> Facts:
        return {
            "condition": self._inequality(band.condition),
            "holds": self._band_holds(),
            "setpoint": self.scenarios[0].setpoint,
            "error": f"{self.r} − {self.y}",
            "errors": band.errors,
        }

    def _band_holds(self) -> str:
        scenario = self.scenarios[0].without_late_events()
        text = f"without integral action, after a start at {scenario.start:g}"
        if scenario.load or scenario.disturbance or scenario.parameters:
            text += ", with the first scenario's load and parameters"
        return text + (", while the input is within its limits" if self.form.limits else "")

    def _path(self, piece: Piece) -> sp.Expr:
        terms = (piece.level, piece.rate, piece.acceleration / 2)
        path = sum(
            exact_constant("r", float(f"{x:.12g}")) * _ELAPSED**k for k, x in enumerate(terms)
        )
        return rounded(sp.S(path), self.digits or wording.USUAL_DIGITS)

    def _of_piece(self, piece: Piece) -> Facts:
        return {"start": piece.time, "end": piece.end, "formula": as_text(self._path(piece))}

    def write_sections(self, page: Page) -> None:
        if self.model.jumps:
            self._write_friction(page)
        if self.form.feedforward:
            page.text(r"\section{The feedforward}", "Before any limits, the control law is")
            law = rf"{tex_name(self.plant.input)} = u_{{\mathrm{{PID}}}} + {FEEDFORWARD}"
            page.add(rf"\formula{{${law}$,\quad with}}")
            page.formula(FEEDFORWARD, self._feedforward)
            page.text("At a step, $r'$ and $r''$ are 0.")
        if self.motions:
            page.text(r"\section{The moving setpoint}")
        for motion in self.motions:
            page.text(r"With $\tau$ the time since the start of each piece, $r(t)$ is")
            for piece in _shown(motion.pieces):
                start, end = (tex(sp.S(x), self.digits or wording.USUAL_DIGITS) for x in piece[:2])
                path = tex(self._path(piece), None)
                page.add(rf"\formula{{${path}$\quad for ${start} \le t < {end}$}}")
            if (count := len(motion.pieces)) > _MAX_PIECES:
                page.text(
                    f"Of its {count} pieces, the first {_MAX_PIECES - 1} and the last are shown."
                )

    def _write_friction(self, page: Page) -> None:
        def face(equation: sp.Eq) -> str:
            return f"${tex(equation, self.digits)}$"

        def write_condition(condition: stuck.Within) -> None:
            page.formula(
                rf"\left|{tex(condition.value, self.digits)}\right|", condition.bound, r"\le"
            )

        page.text(r"\section{Jumps and sticking}")
        for equation in self.crossed:
            page.text(f"The jump at {face(equation)} has no stuck mode.")
        for mode in self.modes:
            page.text(f"Stuck at {' and '.join(map(face, mode.faces))}, the plant obeys")
            for equation in self._rates(mode):
                page.formula(equation.lhs, equation.rhs)
            page.text("It stays so while")
            for condition in mode.conditions:
                write_condition(condition)
        if band := self.band:
            page.text(f"The loop can rest, {self._band_holds()}, wherever")
            write_condition(band.condition)
            if band.errors:
                low, high = (tex(sp.S(x), wording.USUAL_DIGITS) for x in band.errors)
                r, setpoint = tex_name(self.r), self.scenarios[0].setpoint
                errors = rf"{low} \le {r} - {tex_name(self.y)} \le {high}"
                page.text(f"At ${r} = {setpoint:g}$, that is ${errors}$.")


def _shown(pieces: Sequence[Piece]) -> list[Piece]:
    return [*pieces[:-1][: _MAX_PIECES - 1], pieces[-1]]


def friction_rows(facts: Facts) -> wording.Rows:
    rows = [["Jump", f"at {x}, with no stuck mode"] for x in facts["crossed_faces"]]
    for mode in facts["stuck_modes"]:
        rows.append(["Stuck at", " and ".join(mode["faces"])])
        rows.append(["Equations", "\n".join(mode["equations"])])
        rows.append(["Lasts while", "\n".join(mode["lasts_while"])])
    if band := facts["band_of_rest"]:
        lines = [band["condition"], band["holds"]]
        if band["errors"]:
            ends = wording.number(band["errors"])
            lines.append(f"{band['error']} in {ends} at the setpoint {band['setpoint']:g}")
        rows.append(["Band of rest", "\n".join(lines)])
    return rows


def setpoint_rows(facts: Facts) -> wording.Rows:
    rows = []
    for motion in facts["setpoint_motions"]:
        lines = []
        for piece in motion["pieces"]:
            start, end = wording.number(piece["start"]), piece["end"]
            times = f"{start} ≤ t < {wording.number(end)}" if end < math.inf else f"t ≥ {start}"
            lines.append(f"{piece['formula']}   for {times}")
        if left_out := motion["piece_count"] - len(lines):
            lines.insert(-1, f"… and {wording.counted(left_out, 'further piece')} …")
        rows.append(["r(t)", "\n".join([*lines, "τ is the time since the piece's start."])])
    return rows
