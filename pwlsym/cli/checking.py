"""The commands that examine given gains."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pwlsym._errors import InputError
from pwlsym._files import write_atomically
from pwlsym.cli import common
from pwlsym.cli.common import LOOP_WITH_GAINS, AsJson, Plot
from pwlsym.cli.flags import takes_problem
from pwlsym.cli.output import emit, emit_parts


@takes_problem(*LOOP_WITH_GAINS)
def simulate(problem: Any, plot: Plot = None, as_json: AsJson = False) -> None:
    """Run given gains on the model and on the original plant."""
    common.present(common.simulate_or_tune(problem), plot, as_json)


@takes_problem(*LOOP_WITH_GAINS)
def certify(problem: Any, as_json: AsJson = False) -> None:
    """Prove the loop stable in a region, and tell when the step gets there."""
    from pwlsym.report.facts import of_certified_loop
    from pwlsym.report.views.proofs import certificate_parts

    tuned = common.simulate_or_tune(problem) if problem.pid is None else None
    certificate = problem.certify(tuned and tuned.pid)
    facts = of_certified_loop(certificate)
    if tuned:
        facts["defaults"] = tuned.defaults
    emit_parts(facts, as_json, certificate_parts)
    raise typer.Exit(0 if certificate.certified else 1)


@takes_problem(*LOOP_WITH_GAINS)
def report(
    problem: Any,
    out: Annotated[Path, common.out_option("The page to write.")] = Path("report.html"),
    as_json: AsJson = False,
) -> None:
    """Write one self-contained HTML page. It tunes, unless the gains are settled."""
    from pwlsym.report.page import html_report, report_facts

    if out.suffix.lower() == ".toml":
        raise InputError(f"{out} looks like a problem file: give the page a name ending in .html")
    searches = problem.pid is None or (problem.search and not problem.is_designed)
    result = common.run_tune(problem) if searches else problem.simulate()
    designs = common.run_design(problem) if problem.is_designed else None
    facts = report_facts(problem, result, designs)
    write_atomically(out, html_report(problem, result, designs, facts))
    emit(facts | {"report": str(out)}, as_json, lambda _: print(f"Wrote {out}"))
