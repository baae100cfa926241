"""Which of a model's cells are shown, under which numbers, and what holds in each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from pwlsym._errors import InputError
from pwlsym.approximation.cell import Cell
from pwlsym.approximation.model import Model
from pwlsym.loop.course import Course, placed, plant_course
from pwlsym.loop.grid import GridPlan
from pwlsym.loop.scenario import Scenario, operating_span
from pwlsym.plant.choice import ANY_INPUT
from pwlsym.plant.plant import Plant
from pwlsym.report import wording

MAX_MATRIX_ORDER = 6
"""Larger matrices are mostly zeros, and read better as equations."""


class Listed(NamedTuple):
    number: int
    """The paper's i, counted from 1."""
    cell: Cell


def numbered(model: Model, numbers: Sequence[int]) -> list[Listed]:
    count = model.cell_count
    for number in numbers:
        if not 1 <= number <= count:
            raise InputError(f"cell {number} does not exist: the model has cells 1 to {count:,}")
    return [Listed(number, model.cells[number - 1]) for number in numbers]


def middle(model: Model, room: int) -> tuple[list[Listed], str]:
    """Up to `room` cells around the middle number, and that choice in words."""
    first = max((model.cell_count - room) // 2, 0)
    cells = numbered(model, range(first + 1, min(first + room, model.cell_count) + 1))
    return cells, f"the middle {len(cells)} of {model.cell_count:,}"


def scenarios_of(model: Model) -> tuple[Scenario, ...]:
    """The scenarios that the model was made for."""
    return model.plan.scenarios if isinstance(model.plan, GridPlan) else (Scenario(),)


def task_of(model: Model) -> tuple[tuple[float, float], Course[Plant]]:
    """The operating range that the model was made for, and its first scenario's states of rest,
    with the plant's usual parameters."""
    plan, plant = model.plan, model.plant
    limits = plan.limits if isinstance(plan, GridPlan) else ANY_INPUT
    plain = [
        placed(plant, Scenario(s.setpoint, initial=s.initial, profile=s.profile))
        for s in scenarios_of(model)
    ]
    return operating_span(tuple(plain)), plant_course(plant, plain[0], limits)


def at_rest(model: Model, room: int) -> tuple[list[Listed], str] | None:
    """Up to `room` evenly spread cells at rest, by rising output, and that choice in words.

    Cells beyond the domain have no number, and are left out.
    """
    try:
        span, course = task_of(model)
    except InputError:  # a domain alone need not hold a state of rest
        return None
    cells = [
        cell
        for cell in model.cells_at_rest(*span, near=course.target)
        if all(0 <= i < count for i, count in zip(cell.box, model.segments, strict=True))
    ]
    picks = np.linspace(0, len(cells) - 1, min(len(cells), room)).round().astype(int)
    place = f"at rest for {model.plant.output} in {wording.number(span)}"
    listed = [Listed(cells[i].number, cells[i]) for i in picks]
    return (listed, f"{len(listed)} of {model.cell_count:,}, {place}") if listed else None


def output_symbol(plant: Plant) -> str:
    """The output's name, or a stand-in if it is an expression."""
    if plant.output.rstrip("'").isidentifier():
        return plant.output
    return "output" if "y" in map(str, plant.description.variables) else "y"


def equations(cell: Cell, *, varying: bool = False) -> list[tuple[sp.Symbol, sp.Expr]]:
    """The rates, and the output unless it is a state; or those alone that differ between cells."""
    plant = cell.model.plant
    names = [*(f"{x}'" for x in plant.states), output_symbol(plant)]
    rows = cell.matrix * sp.Matrix(plant.description.variables) + cell.offsets
    return [
        (sp.Symbol(name, real=True), row)
        for k, (name, row) in enumerate(zip(names, rows, strict=True))
        if not (row.is_Symbol and row.name == name)
        and (not (varying and plant.terms) or any(term.column[k] for term in plant.terms))
    ]
