"""What the page says of a design, as HTML. The templates escape all text."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from importlib.resources import files
from typing import Any

import jinja2

from pwlsym import PID, Design, InputError, closed_loop, latex, margins
from pwlsym.explorer.state import State

_DIGITS = 4
_SPEED_NOTES = {
    "max_sensitivity": "Ms sets the speed: for a faster loop, allow a higher Ms.",
    "response_time": "The bound on the crossover sets the speed.",
}


def read_template(name: str) -> str:
    return (files("pwlsym.explorer") / "templates" / name).read_text("utf-8")


_PIECES = jinja2.Template(read_template("pieces.html"), autoescape=True).module


def render(piece: str, *arguments: Any) -> str:
    return str(getattr(_PIECES, piece)(*arguments))


def write_number(value: float) -> str:
    return "–" if math.isnan(value) else f"{value:.{_DIGITS}g}".replace("inf", "∞")


def _worst(values: Iterable[float]) -> float:
    return max(values, key=lambda value: math.inf if math.isnan(value) else value)


def _step_figures(steps: Sequence[Any]) -> dict[str, float]:
    """The worst of each figure. A step that comes to no rest has no overshoot."""
    overshoots = (x.against_setpoint.overshoot if x.rests_or_hunts else math.nan for x in steps)
    return {
        "overshoot, %": _worst(overshoots),
        "rise time": _worst(step.against_setpoint.rise_time for step in steps),
        "settling time": _worst(step.against_setpoint.settling_time for step in steps),
        "peak input": _worst(step.peak_control for step in steps),
    }


def model_figures(design: Design, *, with_margins: bool) -> dict[str, float]:
    found = {"Ms": design.ms, "phase margin, °": None, "crossover": None}
    if with_margins and design.ms < math.inf:
        found |= {"phase margin, °": design.phase_margin, "crossover": design.crossover}
    found |= {"noise gain": design.noise_gain, "load IAE": design.load_iae}
    return found | _step_figures(design.model_steps)  # type: ignore[return-value]


def plant_figures(design: Design) -> dict[str, float]:
    loads, iae = design.loads.plant, math.inf
    if design.pid.integrates and all(load.rests_or_hunts for load in loads):
        iae = sum(load.scenario.weight * load.iae for load in loads)
    return {"load IAE": iae} | _step_figures(design.steps.plant)


def figures_table(state: State, *, is_checked: bool) -> str:
    design = state.design
    columns = [
        model_figures(design, with_margins=is_checked),
        plant_figures(design) if is_checked else {},
        model_figures(state.pinned, with_margins=True) | plant_figures(state.pinned),
    ]
    rows = {
        name: ["" if x.get(name) is None else write_number(x[name]) for x in columns]
        for name in columns[0]
    }
    return render("figures", design.form, rows, is_checked, design.ms == math.inf)


def notes(state: State) -> str:
    """Why the design was chosen, its specifications and its warnings."""
    design, result = state.design, state.result
    if design is result.recommended:
        speed = _SPEED_NOTES.get(result.limited_by, f"{result.limited_by} sets the speed.")
        reason, warnings = f"Recommended: {result.reason}. {speed}", list(result.warnings)
    else:
        reason, warnings = "", list(design.steps.warnings)
        if design.pid.integrates or not all(load.stable for load in design.loads.plant):
            warnings += [f"after the load, {x}" for x in design.loads.warnings if x not in warnings]
    bounds = [(x.key, f"{x.asked:g}", write_number(x.got), x.met) for x in design.specifications]
    return render("notes", reason, bounds, warnings)


def list_cells(design: Design, most: int = 40) -> dict[str, Any]:
    """Evenly spread cells at rest, by a name that says where each lies."""
    cells, name = design.cells, design.setup.plant.output
    found = {}
    for cell in cells[:: len(cells) // most + 1]:
        low, high = cell.output_range
        place = f": {name} from {low:.4g} to {high:.4g}" if high - low < math.inf else ""
        found[f"Cell {cell.number}{place}"] = cell
    return found


def name_at_setpoint(cells: dict[str, Any], design: Design) -> str:
    def distance(name: str) -> float:
        low, high = cells[name].output_range
        return max(low - design.setpoint, design.setpoint - high)

    return min(cells, key=distance)


def gains_in(cell: Any, design: Design) -> PID:
    """The plain PID of the zone that holds the middle of the cell's part of the range."""
    (low, high), (first, last) = cell.output_range, design.operating_range
    return design.pid.at((max(low, first) + min(high, last)) / 2)


def formulas(cell: Any, design: Design) -> str:
    pid = gains_in(cell, design)
    shown = {"G(s)": cell, "C(z)" if pid.sample_time else "C(s)": pid}
    note = "The closed loop is that of the cell alone, without limits or feedforward."
    try:
        shown["Y(s)/R(s)"] = closed_loop(cell, replace(pid, feedforward=None))
    except InputError:
        note = "This loop has no closed form in s."
    lines = [f"{name} = {latex(item, digits=_DIGITS)}" for name, item in shown.items()]
    found = margins(cell, pid)
    figures = map(write_number, (found.ms, found.gain_margin, found.phase_margin))
    return render("formulas", lines, note, found.stable, *figures)
