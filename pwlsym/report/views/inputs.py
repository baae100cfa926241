"""What the user describes: a plant, its model, a controller, a scenario, a problem and a log."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from pwlsym._errors import InputError
from pwlsym.approximation.model import Model
from pwlsym.loop.controller import PID
from pwlsym.loop.scenario import Scenario
from pwlsym.loop.setup import Setup
from pwlsym.measurements.log import Log
from pwlsym.plant.plant import Plant
from pwlsym.problem.problem import Problem
from pwlsym.report import facts as describe
from pwlsym.report import wording
from pwlsym.report.presentation import presentation_of
from pwlsym.report.view import Labelled, Part, Table, View
from pwlsym.report.wording import Rows, number

_MOST_CELLS = 12
"""A model with more is shown without the table of its cells."""


def plant_view(plant: Plant) -> View:
    facts = describe.of_plant(plant)
    rows = [wording.plant_row(facts)]
    if signals := wording.signals(facts):
        rows.append(["Units", signals])
    return View([Labelled(rows)], plant.warnings, prefers_formula=True)


def _model_rows(model: Model) -> Rows:
    equations = wording.short_equations(describe.of_plant(model.plant))
    return [["Plant", "\n".join(equations)], ["Model", wording.grid(describe.of_grid(model))]]


def model_view(model: Model) -> View:
    parts: list[Part] = [Labelled(_model_rows(model))]
    if 1 < model.cell_count <= _MOST_CELLS:
        listing = presentation_of(model).listing(model, range(1, model.cell_count + 1))
        headers, *rows = listing.table(4)
        parts.append(Table(headers, rows))
        parts += [Labelled([["Shares", note]]) for note in listing.share_notes()]
    return View(parts, model.plant.warnings)


def pid_view(pid: PID) -> View:
    facts = describe.of_controller(pid) | {"output": "y"}
    return View([Labelled(wording.pid_rows(facts)), *zone_tables(facts)])


def zone_tables(facts: describe.Facts) -> list[Table]:
    """The table of a schedule's gains, or nothing for a plain PID."""
    return [Table(*zones) for zones in wording.gains_of(facts).tables()]


def _scenario_rows(scenarios: Sequence[Scenario]) -> Rows:
    titles = (wording.scenario_title(describe.of_scenario(scenario)) for scenario in scenarios)
    return [["Scenario" if len(scenarios) == 1 else "Scenarios", "\n".join(titles)]]


def scenario_view(scenario: Scenario) -> View:
    return View([Labelled(_scenario_rows([scenario]))])


def setup_view(setup: Setup) -> View:
    """A loop whose gains are still open."""
    rows = [*_model_rows(setup.model), wording.cost_row(setup.weights)]
    rows += wording.form_rows(describe.of_controller(setup.form))
    rows += _scenario_rows(setup.scenarios) + wording.defaults_rows(setup.chosen)
    return View([Labelled(rows)], setup.warnings)


def cost_view(cost: Any) -> View:
    view = setup_view(cost.setup)
    if cost.accuracy is None:
        return view
    route = f"on the plant to {cost.accuracy:g}, by the {cost.route}: {cost.reason}"
    return View([Labelled([["Accuracy", route]]), *view.parts], view.warnings)


def problem_view(problem: Problem) -> View:
    warnings = problem.plant.warnings
    try:
        pid = problem.pid
    except InputError as error:  # the rest of the problem is still worth showing
        pid, warnings = None, (*warnings, f"its gains cannot be used: {error}")
    facts = describe.of_plant(problem.plant) | describe.of_pid(pid or problem.form, problem.plant)
    rows = _model_rows(problem.model)
    rows += wording.controller_rows(facts) if pid else wording.form_rows(facts)
    rows += _scenario_rows(problem.scenarios)
    if problem.search:
        rows.append(["Search", wording.assignments(problem.search)])
    rows += wording.defaults_rows(problem.defaults)
    return View([Labelled(rows), *(zone_tables(facts) if pid else [])], warnings)


def log_view(log: Log) -> View:
    rows = [
        ["Log", f"{wording.counted(len(log.time), 'row')}, usually {number(log.interval)} apart"]
    ]
    if log.starts:
        rows[0][1] += f", in {len(log.starts) + 1} records"
    if signals := wording.signals({"input": "u", "output": "y", "labels": asdict(log.labels)}):
        rows.append(["Units", signals])
    columns = [("time", log.time), ("u", log.input), ("y", log.output), *log.signals.items()]
    ranges = [
        [name, *(number(float(x)) for x in (values[0], values[-1], values.min(), values.max()))]
        for name, values in columns
    ]
    table = Table(["", "first", "last", "lowest", "highest"], ranges)
    return View([Labelled(rows + wording.defaults_rows(log.chosen)), table], log.warnings)
