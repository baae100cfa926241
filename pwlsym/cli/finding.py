"""The commands that lead from a plant to installed gains."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pwlsym._files import write_atomically
from pwlsym.cli import common, values
from pwlsym.cli.common import LOOP, TUNE_ONLY, AsJson, Force, Plot, ProblemFile
from pwlsym.cli.flags import takes_problem
from pwlsym.cli.output import emit_parts, note, progress_bar
from pwlsym.loop.devices import DEVICES

_TARGETS = (
    f"c or python; {', '.join(DEVICES)}; standard, series, simulink, siemens, rockwell or band."
)


@takes_problem(*LOOP[:-1], "search", without=TUNE_ONLY)
def design(
    problem: Any,
    out: ProblemFile = None,
    plot: Plot = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Find gains to install: robust PIs and PIDs beside classical rules, with one recommended."""
    from pwlsym.report import comparison

    result = common.run_design(problem)
    emit_parts(comparison.of_designs(result), as_json, comparison.comparison_parts)
    if out:
        write_atomically(out, problem.text_with(result.recommended, out.parent))
        note(f"wrote {out}; next: pwlsym report {out}")
    if plot:
        from pwlsym.report.design_figure import draw_design
        from pwlsym.report.figures import save

        save(lambda: draw_design(result), plot)
    if not all(response.rests_or_hunts for response in result.recommended.steps.plant):
        note("error: the recommended gains do not bring the original plant to rest")
        raise typer.Exit(1)


@takes_problem(*LOOP, "search")
def tune(problem: Any, plot: Plot = None, as_json: AsJson = False) -> None:
    """Search for the best gains on the model, and check them on the original plant."""
    result = common.run_tune(problem)
    common.present(result, plot, as_json)
    if any(response.status in ("diverged", "undefined") for response in result.simulation.plant):
        note("error: the gains fail on the original plant. Refine the model, or narrow the box.")
        raise typer.Exit(1)
    if unmet := [bound.key for bound in result.specifications if not bound.met]:
        note(f"error: the original plant misses {' and '.join(unmet)}. Refine the model.")
        raise typer.Exit(1)


@takes_problem("search", *LOOP[:-1], without=TUNE_ONLY[1:])
def export(
    problem: Any,
    to: Annotated[str, typer.Option(metavar="TARGET", help=_TARGETS)],
    out: Annotated[Path | None, common.out_option("Write to this file.")] = None,
    name: Annotated[str, typer.Option(help="Begins the names in the code.")] = "pid",
    precision: Annotated[str, typer.Option(help="Of C: double or float.")] = "double",
    span: Annotated[
        str | None, typer.Option(help="The sensor's range, as 0,300, for rockwell and band.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Write the given gains, or else the recommended design, as code or for a device."""
    from pwlsym.export.controller import export_controller
    from pwlsym.report import facts

    options: Any = {"name": name, "precision": precision}
    options["span"] = span and values.numbers("span", span)
    with progress_bar() as progress:
        result = export_controller(problem, to, progress=progress, **options)
    found = {"text": result.text, "numbers": result.numbers, "warnings": result.warnings}
    common.deliver(result.text, out, found | facts.of_pid(result.pid, problem.plant), as_json)
