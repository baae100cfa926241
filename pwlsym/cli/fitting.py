"""The command that identifies a plant."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pwlsym._files import write_atomically
from pwlsym.cli.common import AsJson, Force, Plot, ProblemFile
from pwlsym.cli.output import emit, note, progress_bar
from pwlsym.cli.targets import check_targets


def _reading(help: str, *flag: str, metavar: str = "") -> Any:
    return typer.Option(*flag, metavar=metavar, help=help, rich_help_panel="Reading the log")


def _column(help: str) -> Any:
    return _reading(help, metavar="COLUMN")


def _shaping(help: str, metavar: str = "") -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel="Shape and check")


def fit(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A table, or a device's own log.")],
    time: Annotated[str | None, _column("The column of times: a name, or a number from 1.")] = None,
    input: Annotated[str | None, _column("The column of the plant's input.")] = None,
    output: Annotated[str | None, _column("The column of the plant's output.")] = None,
    dt: Annotated[float | None, _reading("The time between rows, if no column has it.")] = None,
    decimal: Annotated[str | None, _reading("The decimal mark, where it is ambiguous.")] = None,
    time_unit: Annotated[
        str | None, _reading("Such as ms or min, if the log does not say.")
    ] = None,
    first: Annotated[float | None, _reading("The first time to use.", "--from")] = None,
    last: Annotated[float | None, _reading("The last time to use.", "--to")] = None,
    segments: Annotated[
        int | None, _shaping("Lines in the curve in y, instead of choosing.")
    ] = None,
    order: Annotated[int | None, _shaping("1 or 2, instead of choosing.")] = None,
    validate: Annotated[Path | None, _shaping("A second log to check on.", "LOG")] = None,
    validate_input: Annotated[
        str | None, _shaping("The input column to check on.", "COLUMN")
    ] = None,
    validate_output: Annotated[
        str | None, _shaping("The output column to check on.", "COLUMN")
    ] = None,
    out: ProblemFile = None,
    plot: Plot = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Identify a plant from a logged test, and write a problem file for it."""
    from pwlsym.measurements import fit as fitting
    from pwlsym.measurements.log import read_log
    from pwlsym.report.fitted import of_fit, show_fit

    check_targets(out, plot, [log, validate or log], force=force)
    reading: dict[str, Any] = {"time": time, "dt": dt, "decimal": decimal, "time_unit": time_unit}
    training = read_log(log, input=input, output=output, window=(first, last), **reading)
    second = None
    if validate or validate_input or validate_output:
        input, output = validate_input or input, validate_output or output
        second = read_log(validate or log, input=input, output=output, **reading)
    with progress_bar("Fitting") as progress:
        shape: dict[str, Any] = {"order": order, "segments": segments}
        result = fitting.fit(training, validation=second, progress=progress, **shape)
    emit(of_fit(result), as_json, show_fit)
    if out:
        write_atomically(out, result.problem_text)
        note(f"wrote {out}; next: pwlsym design {out}")
    if plot:
        from pwlsym.report.figures import save

        save(result.plot, plot)
