"""The options and steps that several commands have."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pwlsym._files import write_atomically
from pwlsym.cli.output import emit, emit_parts, note, progress_bar


def out_option(help: str) -> Any:
    return typer.Option("-o", "--out", metavar="FILE", help=help)


AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw to a .png, .svg or .pdf.")]
ProblemFile = Annotated[Path | None, out_option("Write a problem file.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite existing files.")]
TUNE_ONLY = ("kp", "seed", "swarm_size", "iterations", "method")
LOOP = ("plant", "approximation", "controller", "scenario", "cost")
LOOP_WITH_GAINS = ("search", *LOOP)


def run_tune(problem: Any) -> Any:
    with progress_bar() as progress:
        return problem.tune(progress=progress)


def run_design(problem: Any) -> Any:
    with progress_bar() as progress:
        return problem.design(progress=progress)


def simulate_or_tune(problem: Any) -> Any:
    """The simulation with the problem's gains, or the result of tuning if it gives none."""
    from pwlsym.export.unmet import lacks_zones

    if problem.pid is not None:
        if lacks_zones(problem.search, problem.pid):
            note("the given gains have no zones: write one edge as 3.0, or use `design --zones`")
        return problem.simulate()
    note("the problem gives no gains, so they are tuned first")
    return run_tune(problem)


def present(result: Any, plot: Path | None, as_json: bool) -> None:
    from pwlsym.report import facts
    from pwlsym.report.views.responses import simulation_parts

    emit_parts(facts.of_result(result), as_json, simulation_parts)
    if plot:
        from pwlsym.report.figures import overview, save

        save(lambda: overview(result), plot)


def deliver(text: str, out: Path | None, facts: dict[str, Any], as_json: bool) -> None:
    """Write the text to the file, or else print it; with --json, print the facts."""
    if out:
        write_atomically(out, text)
    emit(facts, as_json, lambda _: note(f"wrote {out}") if out else print(text, end=""))
