"""What `pwlsym derive` finds: the formulas of each cell's loop, as facts."""

import re
from collections.abc import Sequence
from typing import Any

import sympy as sp

from pwlsym._errors import InputError
from pwlsym.approximation.cell import Cell
from pwlsym.approximation.model import Model
from pwlsym.loop.controller import PID
from pwlsym.loop.course import rest_at
from pwlsym.report import cells as listing
from pwlsym.report.facts import Facts, of_grid, of_plant, of_zone
from pwlsym.report.loops import (
    USUAL_DIGITS,
    by_zone,
    is_stable,
    landing,
    loops_of,
    plant_part,
    roots,
    why_no_kick,
)
from pwlsym.symbolic import sampled
from pwlsym.symbolic.closed_loop import ClosedLoop
from pwlsym.symbolic.printing import as_text, rounded, scaled_down
from pwlsym.symbolic.symbols import s

_REST_DIGITS = 10
"""To which a state of rest that was solved for can be trusted."""
_ZONES = (
    "K_p, K_i and K_d stand for the gains of one zone, and each step for one that stays inside it."
    " Phi is a gain's integral over the output."
)


def operating_point(model: Model, given: Sequence[float] | None, setpoint: float) -> list[float]:
    """One number is a level of the output, and more are the states and then the input."""
    plant = model.plant
    if plant.companion:
        return list(given or [setpoint])
    if given is None or len(given) == 1:
        rest = listing.task_of(model)[1].target
        if given:
            near = plant.rest_near(rest, given[0])
            rest = rest_at(plant, given[0]) if near is None else near
        return [float(f"{x:.{_REST_DIGITS + 2}g}") + 0 for x in rest]
    if not plant.order + (not plant.has_linear_input) <= len(given) <= plant.order + 1:
        names = ", ".join(map(str, plant.description.variables))
        raise InputError(
            f"--at takes a level of {plant.output} at which the plant rests, or a value for each"
            f" of {names}"
        )
    return list(given)


def of_derivation(
    model: Model,
    form: PID,
    settings: dict[str, Any],
    numbers: Sequence[int] | None,
    point: Sequence[float],
    digits: int | None,
) -> Facts:
    plant, cells = model.plant, listing.listed_cells(model, numbers)
    loops, output = loops_of(cells, settings, digits), listing.output_symbol(model.plant)
    common, digits, no_kick = loops.common, loops.digits, why_no_kick(plant, loops.common)

    def text(expression: Any) -> str:
        return as_text(rounded(sp.S(expression), digits), output)

    def at_start(value: sp.Expr) -> str:
        return text(value if plant.companion or digits is None else scaled_down(value))

    def formulas(loop: ClosedLoop) -> Facts:
        found: Facts = {
            "polynomial": text(loop.polynomial),
            "closed_loop": text(loop.transfer_function),
            "load_transfer_function": text(loop.load_transfer_function),
            "initial_slope": None if no_kick else at_start(loop.initial_slope),
        }
        if loop.delay == 0 and not loop.polynomial.free_symbols <= {s}:
            found["stable_if"] = [text(condition) for condition in loop.stability_conditions]
        elif loop.delay == 0 and not plant.companion:
            found["stable"] = is_stable(loop)
        return found

    def own(cell: Cell, loop: ClosedLoop) -> Facts:
        if plant.companion:
            return {
                "slopes": list(map(text, cell.slopes)),
                "offset": text(cell.offset),
                "transfer_function": text(cell.transfer_function),
            }
        return {
            "A": [list(map(text, row)) for row in cell.A.tolist()],
            **{name: list(map(text, getattr(cell, name))) for name in ("B", "c", "C")},
            "d": text(cell.d),
            "output_offset": text(cell.output_offset),
            "equations": [f"{left} = {text(right)}" for left, right in listing.equations(cell)],
            "transfer_function": text(plant_part(loop)),
            "zeros": [
                complex(w)
                for z, count in roots(loop.gain)
                for w in dict.fromkeys((z, z.conjugate()))
                for _ in range(count)
            ],
        }

    general = formulas(common) | {"transfer_function": text(plant_part(common))}
    if common.delay == 0:
        ode = common.ode
        general["ode"] = f"{text(ode.lhs)} = {text(ode.rhs)}"
    landed = landing(model, loops, settings)
    slope = None if plant.companion else general["initial_slope"]
    is_default = numbers is None and not plant.companion and len(cells) < model.cell_count
    grid = of_grid(model)
    return {
        **of_plant(plant),
        "cell_count": grid["cells"],
        **{key: grid[key] for key in ("domain", "coordinates", "cut")},
        "digits": digits,
        "output_symbol": output,
        "controller": text(common.controller),
        "sampled": _of_sampled(form, common, digits) if form.sample_time else None,
        "general": general,
        "state_after_step": None if no_kick else list(map(at_start, common.state_after_step())),
        "initial_jump": None if no_kick else at_start(common.initial_jump),
        "initial_slope": text(landed[1].initial_slope) if landed else slope,
        "why_no_state": no_kick or None,
        "operating_point": list(point),
        "limit_transfer_function": _limit(model, point, digits),
        "selection": listing.selection(model, cells) if is_default else None,
        "notes": _notes(model, digits, common.gain.has(s)) + [_ZONES] * bool(form.zones),
        "cells": [
            {"number": number, "region": listing.region(cell), "zone": zone and of_zone(zone)}
            | own(cell, loop)
            | formulas(loop)
            for (number, cell), zone, loop in by_zone(cells, loops, form)
        ],
    }


def _of_sampled(form: PID, loop: ClosedLoop, digits: int | None) -> Facts:
    def text(expression: sp.Expr) -> str:
        return re.sub(r"_\{(.*?)\}", r"[\1]", as_text(rounded(expression, digits)))

    def side(value: sp.Expr) -> str:
        if not isinstance(value, sp.Piecewise):
            return text(value)
        (kept, condition), (other, _) = value.args
        relation = (
            f"{text(condition.lhs)} {condition.rel_op.replace('!=', '≠')} {text(condition.rhs)}"
        )
        return f"{text(kept)} if {relation}, else {text(other)}"

    equations, ratio = sampled.formulas(form, loop.gains)
    return {
        "sample_time": form.sample_time,
        "device": form.device,
        "difference_equations": [f"{text(left)} = {side(right)}" for left, right in equations],
        "transfer_function": text(ratio),
    }


def _limit(model: Model, point: Sequence[float], digits: int | None) -> str:
    if model.plant.terms and not model.companion:
        digits = min(digits or USUAL_DIGITS, _REST_DIGITS)
    try:
        return as_text(rounded(model.plant.transfer_function(*point), digits))
    except InputError as error:
        return f"none: {error}"


def _notes(model: Model, digits: int | None, has_zeros: bool) -> list[str]:
    plant, notes = model.plant, [listing.share_note(model)]
    if not plant.companion:
        if digits:
            notes.append(f"Numbers are rounded to {digits} digits; --digits changes that.")
        elif plant.terms or has_zeros:
            what = ["zeros"] * has_zeros + ["the limit"] * bool(plant.terms)
            notes.append(f"Numbers are exact, but for {' and '.join(what)}.")
        if not plant.description.has_own_states:
            notes.append("The states are those of one realisation, with no meaning of their own.")
    return list(filter(None, notes))
