"""The command that identifies a plant."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pwlsym._errors import InputError, shown
from pwlsym._files import write_atomically
from pwlsym.cli import values
from pwlsym.cli.common import AsJson, Force, Plot, ProblemFile
from pwlsym.cli.output import emit_parts, note, progress_bar
from pwlsym.cli.targets import check_targets


def _reading(help: str, *flag: str, metavar: str = "") -> Any:
    return typer.Option(*flag, metavar=metavar, help=help, rich_help_panel="Reading the log")


def _column(help: str) -> Any:
    return _reading(help, metavar="COLUMN")


def _shaping(help: str, metavar: str = "") -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel="Shape and check")


def _own(help: str, metavar: str) -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel="Your own equations")


def _pairs(texts: list[str] | None) -> dict[str, str]:
    """Of name=text,name=text. A name that stands alone has the text ""."""
    items = [item.partition("=") for text in texts or () for item in text.split(",")]
    names = [name.strip() for name, _, _ in items]
    if twice := [name for name in names if names.count(name) > 1 or not name]:
        raise InputError(f"the name {shown(twice[0])} is empty or given twice: write k=2,c=0.5")
    return {name.strip(): text.strip() for name, _, text in items}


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
    step: Annotated[
        str | None, _reading("The input stepped so at the first row.", metavar="FROM,TO")
    ] = None,
    plant: Annotated[
        str | None, _own("Equations whose constants to estimate, or a .toml file.", "PLANT")
    ] = None,
    parameters: Annotated[
        list[str] | None, _own("The constants that are known, as g=9.81.", "PAIRS")
    ] = None,
    estimate: Annotated[
        list[str] | None, _own("Starts, as k=0.05,c=1, or names to free in a file.", "PAIRS")
    ] = None,
    signals: Annotated[
        list[str] | None, _own("Columns that are further inputs, as Ta=ambient.", "PAIRS")
    ] = None,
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
    validate_step: Annotated[
        str | None, _shaping("As --step, for the log to check on.", "FROM,TO")
    ] = None,
    out: ProblemFile = None,
    plot: Plot = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Identify a plant from a logged test, and write a problem file for it."""
    from pwlsym.measurements import fit as fitting
    from pwlsym.measurements.equations.request import is_problem_file
    from pwlsym.measurements.log import read_like, read_log
    from pwlsym.report.equation_fit import equation_fit_parts, of_equation_fit
    from pwlsym.report.fitted import fit_parts, of_fit

    inputs = [log, validate or log, *([Path(plant)] if plant and is_problem_file(plant) else [])]
    check_targets(out, plot, inputs, force=force)
    options: dict[str, Any] = {"order": order, "segments": segments, "plant": plant}
    if parameters:
        options["parameters"] = values.read("parameters", "parameters", parameters)
    starts = _pairs(estimate).items()
    options["estimate"] = {k: values.numbers("estimate", x) if x else None for k, x in starts}
    reading: dict[str, Any] = {"time": time, "dt": dt, "decimal": decimal, "time_unit": time_unit}
    reading["signals"] = {name: column or name for name, column in _pairs(signals).items()}
    reading["step"] = values.numbers("step", step) if step else None
    training = read_log(log, input=input, output=output, window=(first, last), **reading)
    second = None
    if validate or validate_input or validate_output or validate_step:
        input, output = validate_input or input, validate_output or output
        reading["step"] = values.numbers("validate-step", validate_step) if validate_step else None
        second = read_like(training, validate or log, input=input, output=output, **reading)
    with progress_bar("Fitting") as progress:
        result: Any = fitting.fit(training, validation=second, progress=progress, **options)
    if plant is None:
        emit_parts(of_fit(result), as_json, fit_parts)
    else:
        emit_parts(of_equation_fit(result), as_json, equation_fit_parts)
    if out:
        write_atomically(out, result.problem_text)
        note(f"wrote {out}; next: pwlsym design {out}")
    if plot:
        from pwlsym.report.figures import save

        save(result.plot, plot)
