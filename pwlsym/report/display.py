"""The view of each class that is marked `@displayed`, and the forms in which it is shown."""

from collections.abc import Callable
from typing import Any

from pwlsym.report import comparison, equation_fit, facts, fitted, fragment, terminal
from pwlsym.report.view import Part, View
from pwlsym.report.views import formulas, inputs, proofs, responses


def _as_command(
    describe: Callable[[Any], facts.Facts], arrange: Callable[[facts.Facts], list[Part]]
) -> Callable[[Any], View]:
    """The view of a command's result, from the two functions that the command calls."""

    def view(result: Any) -> View:
        found = describe(result)
        return View(arrange(found), found["warnings"])

    return view


VIEWS: dict[str, Callable[[Any], View]] = {
    "Bounds": proofs.bounds_view,
    "Cell": formulas.cell_view,
    "Certificate": _as_command(facts.of_certified_loop, proofs.certificate_parts),
    "ClosedLoop": formulas.closed_loop_view,
    "CompiledCost": inputs.cost_view,
    "Convergence": proofs.convergence_view,
    "Design": comparison.design_view,
    "DesignResult": _as_command(comparison.of_designs, comparison.comparison_parts),
    "EquationFit": _as_command(equation_fit.of_equation_fit, equation_fit.equation_fit_parts),
    "Export": responses.export_view,
    "FitResult": _as_command(fitted.of_fit, fitted.fit_parts),
    "GaussianResponse": responses.gaussian_view,
    "Gronwall": proofs.gronwall_view,
    "Intervals": fitted.intervals_view,
    "Log": inputs.log_view,
    "Lyapunov": proofs.lyapunov_view,
    "Margins": responses.margins_view,
    "Model": inputs.model_view,
    "PID": inputs.pid_view,
    "Plant": inputs.plant_view,
    "Problem": inputs.problem_view,
    "Replay": fitted.replay_view,
    "Response": responses.response_view,
    "Scenario": inputs.scenario_view,
    "Setup": inputs.setup_view,
    "Simulation": _as_command(facts.of_result, responses.simulation_parts),
    "Specification": responses.specification_view,
    "StepInfo": responses.step_info_view,
    "SwitchedResponse": formulas.switched_view,
    "TuneResult": _as_command(facts.of_result, responses.simulation_parts),
}
FORMULAS: dict[str, Callable[[Any], str | None]] = {
    "Cell": formulas.cell_formula,
    "ClosedLoop": formulas.closed_loop_formula,
    "PID": formulas.pid_formula,
    "Plant": formulas.plant_formula,
    "SwitchedResponse": formulas.switched_formula,
}


def as_text(kind: str, item: object) -> str:
    """What a command prints on stdout, which leaves out the warnings."""
    return terminal.text(VIEWS[kind](item).parts)


def as_plain(kind: str, item: object) -> str:
    """The text and then the warnings, as a terminal shows a command's two streams."""
    view = VIEWS[kind](item)
    return "\n".join([terminal.text(view.parts), *(f"warning: {text}" for text in view.warnings)])


def as_html(kind: str, item: object) -> str | None:
    """None where the formula is to be shown, since a notebook takes HTML before LaTeX."""
    view = VIEWS[kind](item)
    return None if view.prefers_formula and not view.warnings else fragment.html(view)


def as_latex(kind: str, item: object) -> str | None:
    formula = FORMULAS[kind](item) if kind in FORMULAS else None
    return formula and rf"$\displaystyle {formula}$"
