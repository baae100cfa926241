"""What `pwlsym derive` finds: the formulas of each cell's loop, as facts."""

from collections.abc import Sequence
from typing import Any

import sympy as sp

from pwlsym._errors import InputError
from pwlsym.approximation.cell import Cell
from pwlsym.loop.controller import PID
from pwlsym.loop.course import rest_at
from pwlsym.report.cells import equations, output_symbol, scenarios_of, task_of
from pwlsym.report.facts import Facts, of_grid, of_plant, of_zone
from pwlsym.report.listing import Listing
from pwlsym.report.loops import by_zone, is_stable, landing, plant_part, roots, why_no_kick
from pwlsym.report.motion import MotionFormulas
from pwlsym.report.timing import law_of
from pwlsym.report.wording import ARBITRARY_STATES, USUAL_DIGITS
from pwlsym.symbolic.closed_loop import ClosedLoop, loop_around
from pwlsym.symbolic.printing import as_text, rounded, scaled_down
from pwlsym.symbolic.symbols import s

_REST_DIGITS = 10
"""The digits to which a state of rest that was solved for can be trusted."""
_ZONES = (
    "K_p, K_i and K_d stand for the gains of one zone, and each step for one that stays inside it."
    " Phi is a gain's integral over the output."
)


class Derivation:
    """The formulas for any plant: in matrices, with signals that count from a state of rest."""

    def __init__(self, listing: Listing, settings: dict[str, Any], digits: int | None) -> None:
        self.listing, self.model, self.settings = listing, listing.model, settings
        self.plant, self.loops = self.model.plant, listing.loops(settings, digits)
        self.digits, self.no_kick = self.loops.digits, why_no_kick(self.plant, self.loops.common)

    def facts(self, form: PID, at: Sequence[float] | None, setpoint: float) -> Facts:
        """`at` is where to linearise: a level of the output, or the states and then the input."""
        common, text, grid = self.loops.common, self._text, of_grid(self.model)
        point, no_kick = self._operating_point(at, setpoint), self.no_kick
        general = self._of_loop(common) | {"transfer_function": text(plant_part(common))}
        if common.delay == 0:
            ode = common.ode
            general["ode"] = f"{text(ode.lhs)} = {text(ode.rhs)}"
        motion = MotionFormulas(self.model, form, common, scenarios_of(self.model), self.digits)
        notes = self.listing.share_notes() + self._notes() + motion.notes()
        if form.zones:
            notes.append(_ZONES)
        return {
            **of_plant(self.plant),
            "cell_count": grid["cells"],
            **{key: grid[key] for key in ("domain", "coordinates", "cut")},
            "digits": self.digits,
            "output_symbol": output_symbol(self.plant),
            "controller": text(common.controller),
            "sampled": law_of(form, common).facts(self.digits),
            **motion.facts(),
            "general": general,
            "state_after_step": None if no_kick else [*map(self._kick, common.state_after_step())],
            "initial_jump": None if no_kick else self._kick(common.initial_jump),
            "initial_slope": self._initial_slope(general),
            "why_no_state": no_kick or None,
            "operating_point": point,
            "limit_transfer_function": self._limit(point),
            "selection": self._selection(),
            "notes": notes,
            "cells": [
                {"number": n, "region": self.listing.region(cell), "zone": zone and of_zone(zone)}
                | self._of_cell(cell, loop)
                | self._of_loop(loop)
                for (n, cell), zone, loop in by_zone(self.listing.cells, self.loops, form)
            ],
        }

    def _text(self, expression: Any) -> str:
        return as_text(rounded(sp.S(expression), self.digits), output_symbol(self.plant))

    def _kick(self, value: sp.Expr) -> str:
        return self._text(scaled_down(value) if self.digits else value)

    def _of_loop(self, loop: ClosedLoop) -> Facts:
        found: Facts = {
            "polynomial": self._text(loop.polynomial),
            "closed_loop": self._text(loop.transfer_function),
            "load_transfer_function": self._text(loop.load_transfer_function),
            "initial_slope": None if self.no_kick else self._kick(loop.initial_slope),
        }
        if loop.delay != 0:
            return found
        if loop.polynomial.free_symbols <= {s}:
            return found | self._stability(loop)
        return found | {"stable_if": list(map(self._text, loop.stability_conditions))}

    def _stability(self, loop: ClosedLoop) -> Facts:
        return {"stable": is_stable(loop)}

    def _of_cell(self, cell: Cell, loop: ClosedLoop) -> Facts:
        text = self._text
        zeros = ((w, n) for z, n in roots(loop.gain) for w in dict.fromkeys((z, z.conjugate())))
        return {
            "A": [list(map(text, row)) for row in cell.A.tolist()],
            **{name: list(map(text, getattr(cell, name))) for name in ("B", "c", "C")},
            "d": text(cell.d),
            "output_offset": text(cell.output_offset),
            "equations": [f"{left} = {text(right)}" for left, right in equations(cell)],
            "transfer_function": text(plant_part(loop)),
            "zeros": [complex(z) for z, count in zeros for _ in range(count)],
        }

    def _initial_slope(self, general: Facts) -> str | None:
        """None where friction at the start has a say in it."""
        output = self.plant.description.output
        for jump in self.model.jumps:
            rates = zip(self.plant.states, jump.column, strict=False)
            if any(share != 0 and output.has(x) for x, share in rates):
                return None
        return general["initial_slope"]

    def _selection(self) -> str | None:
        return self.listing.selection or None

    def _operating_point(self, given: Sequence[float] | None, setpoint: float) -> list[float]:
        plant = self.plant
        if given is None or len(given) == 1:
            rest = task_of(self.model)[1].target
            if given:
                near = plant.rest_near(rest, given[0])
                rest = rest_at(plant, given[0]) if near is None else near
            return [float(f"{x:.{_REST_DIGITS + 2}g}") + 0 for x in rest]
        if not plant.order + (not plant.has_linear_input) <= len(given) <= plant.order + 1:
            raise InputError(
                f"--at takes a level of {plant.output} at which the plant rests, or a value for"
                f" each of {', '.join(map(str, plant.description.variables))}"
            )
        return list(given)

    def _limit_digits(self) -> int | None:
        return min(self.digits or USUAL_DIGITS, _REST_DIGITS) if self.plant.terms else self.digits

    def _limit(self, point: Sequence[float]) -> str:
        try:
            return as_text(rounded(self.plant.transfer_function(*point), self._limit_digits()))
        except InputError as error:
            return f"none: {error}"

    def _notes(self) -> list[str]:
        notes, inexact = [], {"zeros": self.loops.common.gain.has(s), "the limit": self.plant.terms}
        if self.digits:
            notes.append(f"Numbers are rounded to {self.digits} digits; --digits changes that.")
        elif names := [name for name, is_there in inexact.items() if is_there]:
            notes.append(f"Numbers are exact, but for {' and '.join(names)}.")
        return notes if self.plant.description.has_own_states else [*notes, ARBITRARY_STATES]


class PaperDerivation(Derivation):
    """The formulas as the paper has them: exact, in slopes and an offset, with a step from 0."""

    def _kick(self, value: sp.Expr) -> str:
        return self._text(value)

    def _stability(self, loop: ClosedLoop) -> Facts:
        return {}

    def _of_cell(self, cell: Cell, loop: ClosedLoop) -> Facts:
        return {
            "slopes": list(map(self._text, cell.slopes)),
            "offset": self._text(cell.offset),
            "transfer_function": self._text(cell.transfer_function),
        }

    def _initial_slope(self, general: Facts) -> str | None:
        if self.model.jumps and self.plant.order > 1:  # y' is a state, whether it sticks or not
            return general["initial_slope"]
        cell = landing(self.model, self.loops)
        return self._text(loop_around(cell, self.settings).initial_slope) if cell else None

    def _selection(self) -> None:
        return None

    def _operating_point(self, given: Sequence[float] | None, setpoint: float) -> list[float]:
        return list(given or [setpoint])

    def _limit_digits(self) -> int | None:
        return self.digits

    def _notes(self) -> list[str]:
        return []
