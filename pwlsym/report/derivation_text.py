"""The facts of a derivation as text for the terminal."""

import re

from pwlsym.loop.controller import GAINS
from pwlsym.loop.schedule import zone_title
from pwlsym.report import motion, terminal, wording
from pwlsym.report.cells import MAX_MATRIX_ORDER
from pwlsym.report.facts import Facts


def show_derivation(facts: Facts) -> None:
    cells, count, general = facts["cells"], facts["cell_count"], facts["general"]
    has_matrices = "A" in cells[0]
    defaults = wording.defaults_rows(facts["defaults"])
    terminal.show_labelled(_opening_rows(facts, has_matrices) + defaults)
    if law := facts["sampled"]:
        print(f"\nThe difference equations, at t = k·{law['sample_time']:g}")
        steps = [law["device"] or "Law", "\n".join(law["difference_equations"])]
        terminal.show_labelled([steps, ["C(z)", law["transfer_function"]]])
        print("The other formulas are their limit for short periods.")
    for rows in filter(None, (motion.setpoint_rows(facts), motion.friction_rows(facts))):
        print()
        terminal.show_labelled(rows)
    equation = [["Equation", general["ode"]]] if "ode" in general else []
    common = _loop_rows(facts, general) + equation
    if not has_matrices:
        print(f"\nIn any cell, with {_slope_label(facts)} for a step that lands in it")
        terminal.show_labelled(common)
    elif len(cells) > 1:
        print("\nIn each cell below, counted from a state of rest in it")
        terminal.show_labelled([["G(s)", general["transfer_function"]], *common])
    notes = facts["notes"]
    if any("Hurwitz" in condition for condition in general.get("stable_if", ())):
        which = "the coefficients that follow k"
        which = "the polynomial, divided by s if ki = 0" if has_matrices else which
        notes = [f"Hurwitz(k, …) is the k-th Hurwitz determinant of {which}.", *notes]
    for note in notes:
        print(f"\n{note}")
    for cell in cells:
        print(f"\nCell {cell['number']}: {cell['region']}")
        rows = _matrix_rows(facts, cell) if has_matrices else []
        if zone := cell["zone"]:
            gains = {name: zone[name] for name in GAINS if zone[name]}
            place = f"{facts['output']} {zone_title(zone['low'], zone['high'])}"
            rows.insert(0, ["Zone", f"{place}: {wording.assignments(gains)}".rstrip(": ")])
        rows.append(["G(s)", cell["transfer_function"]])
        if not has_matrices:
            rows.append(["Offset b", cell["offset"]])
        elif cell["zeros"]:
            rows.append(["Zeros", wording.roots(cell["zeros"], min(facts["digits"] or 6, 15))])
        rows += _loop_rows(facts, cell)
        terminal.show_labelled(rows + equation if has_matrices and len(cells) == 1 else rows)
    if facts["selection"]:
        print(f"\nCells shown: {facts['selection']}. Choose others with --cell.")
    elif (shown := len({cell["number"] for cell in cells})) < count:
        print(f"\n{shown} of {count:,} cells are shown; choose others with --cell.")


def _slope_label(facts: Facts) -> str:
    return f"{facts['output_symbol']}'(0⁺)"


def _opening_rows(facts: Facts, has_matrices: bool) -> wording.Rows:
    state, point = facts["state_after_step"], facts["operating_point"]
    place = wording.number(point)
    if has_matrices:
        names = [*facts["states"], facts["input"]]
        place = wording.assignments(dict(zip(names, point, strict=False)))
    rows = [
        wording.plant_row(facts),
        ["Model", wording.grid(facts | {"cells": facts["cell_count"]})],
        ["Controller", facts["controller"]],
    ]
    step = "after a unit step from rest"
    if facts["feedforward"]:
        rows.append(["Control law", f"{facts['input']} = PID + feedforward, before any limits"])
        rows.append(["Feedforward", facts["feedforward"]])
        step += ", without the feedforward"
    if facts["cut"] or not has_matrices:
        rows.append(["Limit G(s)", f"{facts['limit_transfer_function']}   at {place}"])
    if state is None:
        return [*rows, ["State at 0⁺", f"none: {facts['why_no_state']}"]]
    states = ", ".join(f"Δ{name}" if has_matrices else name for name in facts["states"])
    rows.append(["State at 0⁺", f"{states} = {', '.join(state)}   {step}"])
    rows.append(["Initial jump", facts["initial_jump"]])
    return [*rows, ["Initial slope", facts["initial_slope"]]] if facts["initial_slope"] else rows


def _matrix_rows(facts: Facts, cell: Facts) -> wording.Rows:
    """The cell's matrices, without a c or d that is 0, and without C if the output is a state."""
    if len(facts["states"]) > MAX_MATRIX_ORDER:
        return [["Equations", "\n".join(cell["equations"])]]
    widths = [max(map(len, column)) for column in zip(*cell["A"], strict=True)]
    lines = ("[" + "  ".join(map(str.rjust, row, widths)) + "]" for row in cell["A"])
    names = ["B"] if set(cell["c"]) == {"0"} else ["B", "c"]
    if facts["output"] not in facts["states"]:
        names.append("C")
    rows = [["A", "\n".join(lines)], *([name, f"[{', '.join(cell[name])}]"] for name in names)]
    numbers = (["d", cell["d"]], ["Output offset", cell["output_offset"]])
    return rows + [row for row in numbers if row[1] != "0"]


def _loop_rows(facts: Facts, formulas: Facts) -> wording.Rows:
    rows = [["Polynomial", formulas["polynomial"]], ["Closed loop", formulas["closed_loop"]]]
    if formulas["initial_slope"]:
        rows.append([_slope_label(facts), formulas["initial_slope"]])
    if "stable" in formulas:
        rows.append(["Stable", "yes" if formulas["stable"] else "no"])
    conditions = formulas.get("stable_if", [])
    if "A" in facts["cells"][0]:  # the coefficients would be repeated for each determinant
        conditions = [re.sub(r"^(Hurwitz\(\d+), .*\)", r"\1, …)", x) for x in conditions]
    return [*rows, ["Stable if", ", ".join(conditions)]] if conditions else rows
