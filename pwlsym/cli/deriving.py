"""The commands that give formulas."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pwlsym._errors import InputError
from pwlsym.cli import common, values
from pwlsym.cli.common import LOOP, AsJson
from pwlsym.cli.flags import takes_problem
from pwlsym.cli.output import emit


@takes_problem(*LOOP)
def derive(
    problem: Any,
    latex: Annotated[bool, typer.Option("--latex", help="Write a LaTeX document.")] = False,
    table_only: Annotated[
        bool, typer.Option("--cell-table", help="Write the cell table in LaTeX.")
    ] = False,
    source: Annotated[bool, typer.Option("--source", help="Write the generated Python.")] = False,
    out: Annotated[Path | None, common.out_option("Where to write these.")] = None,
    digits: Annotated[
        int | None, typer.Option(min=1, max=100, help="Round to this many digits.")
    ] = None,
    cell: Annotated[list[int] | None, typer.Option(help="Show this cell, counted from 1.")] = None,
    at: Annotated[
        str | None,
        typer.Option(help="Linearise at this output (the setpoint), or at these states and input."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Print each cell's transfer function, closed loop and state at 0+; gains may stay symbols."""
    from pwlsym.report import derivation_text
    from pwlsym.report import latex as tex
    from pwlsym.report.presentation import presentation_of
    from pwlsym.symbolic.symbols import GAIN_SYMBOLS

    settings, model, form = problem.symbolic_settings(), problem.model, problem.completed_form()
    if source or table_only or latex:
        if source:
            text = problem.generated_source()
        elif table_only:
            text = tex.latex(model, digits=digits, cells=cell) + "\n"
        else:
            settings = GAIN_SYMBOLS | settings
            text = tex.latex_document(model, form, digits=digits, cells=cell, **settings)
        facts = {"source" if source else "latex": text, "warnings": problem.plant.warnings}
        common.deliver(text, out, facts, as_json)
        return
    if out:
        raise InputError("-o goes with --latex, --cell-table or --source")
    given = None if at is None else values.numbers("at", at)
    given = given if given is None or isinstance(given, list) else [given]
    presentation = presentation_of(model)
    derivation = presentation.derivation(presentation.listing(model, cell), settings, digits)
    facts = derivation.facts(form, given, problem.scenarios[0].setpoint)
    facts |= {"defaults": problem.defaults, "warnings": problem.plant.warnings}
    emit(facts, as_json, derivation_text.show_derivation)


def verify_paper(as_json: AsJson = False) -> None:
    """Recompute the formulas, numbers and tables of the paper behind the method."""
    from pwlsym.paper import verify
    from pwlsym.report import terminal

    findings = verify.verify_paper()
    as_documented = all(finding["verdict"] == finding["documented"] for finding in findings)
    emit({"as_documented": as_documented, "findings": findings}, as_json, terminal.show_findings)
    raise typer.Exit(0 if as_documented else 1)
