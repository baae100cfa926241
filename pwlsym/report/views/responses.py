"""What given gains do: simulations, single responses, margins, and the code that is exported."""

import math
from dataclasses import asdict
from typing import TYPE_CHECKING

from pwlsym.report import facts as describe
from pwlsym.report import wording
from pwlsym.report.facts import Facts
from pwlsym.report.view import Code, Labelled, Part, Table, View
from pwlsym.report.views.inputs import zone_tables
from pwlsym.report.wording import number
from pwlsym.response.response import Response
from pwlsym.response.step_info import StepInfo
from pwlsym.robustness.margins import Margins
from pwlsym.tuning.specifications import Specification

if TYPE_CHECKING:
    from pwlsym.export.sheet import Export
    from pwlsym.paper.procedure import GaussianResponse


def simulation_parts(facts: Facts) -> list[Part]:
    """What `simulate` and `tune` print."""
    figures = [_figures(facts, scenario, "model", "plant") for scenario in facts["scenarios"]]
    rows = [["Margins", wording.margins_sentence(facts)], *wording.specification_rows(facts)]
    if len(facts["scenarios"]) > 1:
        costs = (number(facts[side]["cost"]) for side in ("model", "plant"))
        rows.insert(0, ["Total cost", "{} on the model, {} on the plant".format(*costs)])
    if "search" in facts:
        rows.append(["Search", wording.counted(facts["search"]["evaluations"], "evaluation")])
    rows += wording.zoning_rows(facts) + wording.defaults_rows(facts["defaults"])
    return [Labelled(wording.loop_rows(facts)), *zone_tables(facts), *figures, Labelled(rows)]


def _figures(facts: Facts, scenario: Facts, *sides: str) -> Table:
    rows = wording.figure_rows(facts, scenario, sides)
    return Table([wording.scenario_title(scenario), *sides], rows)


def response_view(response: Response) -> View:
    setup, side = response.setup, response.side
    facts = describe.of_plant(setup.plant) | describe.of_controller(response.pid)
    scenario = describe.of_scenario(response.scenario) | {side: describe.of_response(response)}
    return View([_figures(facts | {"weights": setup.weights}, scenario, side)], response.warnings)


def step_info_view(info: StepInfo) -> View:
    rows = [
        [wording.FIGURES.get(name, name.replace("_", " ")), number(value)]
        for name, value in asdict(info).items()
    ]
    return View([Table(["Step figure", "value"], rows)])


def margins_view(margins: Margins) -> View:
    def at(frequency: float) -> str:
        return "" if math.isnan(frequency) else f" at ω = {number(frequency, 4)}"

    has_peak = margins.ms > 1 + 1e-6  # otherwise |S| only tends to 1 at high frequencies
    downwards = " (downwards)" if margins.gain_margin < 1 else ""
    degrees = "°" if math.isfinite(margins.phase_margin) else ""
    rows = [
        ["Stable", "yes" if margins.stable else "no"],
        ["Ms", number(margins.ms, 4) + (at(margins.ms_frequency) if has_peak else "")],
        ["Mt", number(margins.mt, 4)],
        ["Gain margin", number(margins.gain_margin, 4) + downwards + at(margins.phase_crossover)],
        ["Phase margin", number(margins.phase_margin, 4) + degrees + at(margins.gain_crossover)],
        ["Rightmost poles", wording.roots(margins.poles, 4)],
    ]
    unstable = "the loop is unstable, so its margins say nothing of robustness"
    return View([Labelled(rows)], [] if margins.stable else [unstable])


def specification_view(bound: Specification) -> View:
    return View([Labelled(wording.specification_rows({"specifications": [bound._asdict()]}))])


def gaussian_view(response: "GaussianResponse") -> View:
    points, end = wording.counted(len(response.time), "point"), number(response.time[-1])
    rows = [
        ["Response", f"approximate, with Gaussians for impulses: {points} up to t = {end}"],
        ["ITAE", number(response.itae)],
        ["ISO", number(response.iso)],
    ]
    return View([Labelled(rows)])


def export_view(export: "Export") -> View:
    return View([Code(export.text)], export.warnings)
