"""The report as one HTML page that needs no network: pictures and equations are embedded SVG."""

import base64
import io
import re
from collections.abc import Callable
from typing import Any

import jinja2
from matplotlib import mathtext
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

from pwlsym.problem.problem import Problem
from pwlsym.proof.certificate.certify import can_certify
from pwlsym.report import comparison, design_figure, motion, plotting, wording
from pwlsym.report import facts as describe
from pwlsym.report.figures import builtin_typesetting, encoded, unpacked
from pwlsym.report.portrait import draw_plant
from pwlsym.report.presentation import presentation_of
from pwlsym.report.timing import law_of
from pwlsym.report.typesetting import plant_lines, tex
from pwlsym.robustness.simulation import Simulation
from pwlsym.symbolic.closed_loop import settings_of
from pwlsym.tuning.design.result import DesignResult
from pwlsym.tuning.result import TuneResult

_DIGITS = 5


def report_facts(
    problem: Problem, result: TuneResult | Simulation, designs: DesignResult | None
) -> describe.Facts:
    """The certificate is that of `certify`: for the problem's model, not for a refined one."""
    certificate = describe.of_certificate(problem.certify(result.pid)) if can_certify() else None
    compared = designs and comparison.of_designs(designs)
    return describe.of_result(result) | {"certificate": certificate, "comparison": compared}


def html_report(
    problem: Problem,
    result: TuneResult | Simulation,
    designs: DesignResult | None,
    facts: describe.Facts,
) -> str:
    simulation, _ = unpacked(result)
    model = simulation.setup.model
    listing = presentation_of(model).listing(model)
    loop = listing.loops(settings_of(result.pid, {}), _DIGITS).common
    formulas = listing.cell_formulas(loop) | law_of(result.pid, loop).transfer_functions()
    if result.pid.feedforward:
        formulas[motion.FEEDFORWARD] = result.pid.forward.formula
    scenarios = simulation.setup.scenarios
    moving = motion.MotionFormulas(model, result.pid, loop, scenarios, _DIGITS).facts()
    equations = plant_lines(model.plant, _DIGITS)
    equations += [f"{name} = {tex(formula, _DIGITS)}" for name, formula in formulas.items()]
    with builtin_typesetting():
        typeset = [(source, _typeset(source)) for source in equations]
        pictures = _pictures(result, designs)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pwlsym.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html").render(
        facts=facts,
        wording=wording,
        comparison=comparison,
        equations=typeset,
        listing=listing,
        friction=motion.friction_rows(moving),
        setpoints=motion.setpoint_rows(moving),
        cells=listing.table(_DIGITS),
        pictures=pictures,
        problem_text=problem.text,
        seed=facts["defaults"].get("seed", problem.search.get("seed")),
    )


def _data_address(svg: bytes) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"


def _typeset(source: str) -> str | None:
    """The formula as a picture; None for the few constructs that Matplotlib's typesetter lacks."""
    buffer = io.BytesIO()
    # Its growing brackets come out too small around plain text.
    source = re.sub(r"\\left\(([^()\\]*)\\right\)", r"(\1)", source)
    source = re.sub(r"\\(?:left|right)\|", "|", source)  # and its growing bars not at all
    source = source.replace(r"\frac", r"\dfrac")
    font = FontProperties(size=13, math_fontfamily="cm")
    try:
        mathtext.math_to_image(f"${source}$", buffer, font, format="svg")
    except ValueError:
        return None
    return _data_address(buffer.getvalue())


def _pictures(result: TuneResult | Simulation, designs: DesignResult | None) -> dict[str, Any]:
    """Small separate figures, which can stand side by side or below each other."""
    simulation, history = unpacked(result)
    has_curve = designs and designs.pid.integrates and not designs.zones
    single = result.single if isinstance(result, TuneResult) else designs and designs.single

    def picture(draw: Callable[..., None], content: Any, rows: int = 1, tallest: int = 2) -> str:
        figure = Figure(figsize=(4.8, 1.6 + 1.8 * min(rows, tallest)), layout="constrained")
        draw(*figure.subplots(rows, squeeze=False)[:, 0], content)
        return _data_address(encoded(figure, "svg"))

    def gains(*panels: Any) -> None:
        plant, span = simulation.setup.plant, simulation.operating_range
        plotting.draw_gains(panels[:-1], pid, plant, span, single.pid if single else None)

    def responses(*items: Any) -> None:
        plotting.draw_responses(items[:-1], items[-1])

    pid, pairs = simulation.pid, zip(simulation.model, simulation.plant, strict=True)
    return {
        "model": picture(draw_plant, simulation),
        "responses": [picture(responses, x, len(plotting.response_panels(x)), 3) for x in pairs],
        "bode": picture(plotting.draw_bode, simulation, 2),
        "nyquist": picture(plotting.draw_nyquist, simulation.margins),
        "loads": designs and picture(design_figure.draw_loads, designs, 2),
        "tradeoff": has_curve and picture(design_figure.draw_tradeoff, designs),
        "gains": pid.zones and picture(gains, None, len(plotting.used_gains(pid))),
        "history": None if history is None else picture(plotting.draw_history, history),
    }
