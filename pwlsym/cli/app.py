"""The program. Each command imports what it needs when it runs, which keeps --help quick."""

import atexit
import gc
import os
import sys
from collections.abc import Callable
from functools import cache
from typing import Annotated

import typer

from pwlsym import __version__
from pwlsym._errors import InputError, NoSolutionError
from pwlsym.cli import checking, deriving, exploring, finding, fitting, values
from pwlsym.cli.messages import show_log
from pwlsym.cli.output import note
from pwlsym.cli.streams import guarded_streams

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_TOPICS: dict[str, list[Callable[..., None]]] = {
    "Find and install gains": [
        fitting.fit,
        finding.design,
        finding.tune,
        exploring.explore,
        finding.export,
    ],
    "Check gains": [checking.simulate, checking.certify, checking.report],
    "Formulas": [deriving.derive, deriving.verify_paper],
}
for topic, commands in _TOPICS.items():
    for command in commands:
        app.command(rich_help_panel=topic)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pwlsym {__version__}")
        raise typer.Exit


@app.callback()
def pwlsym(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Exact, fast PID tuning for nonlinear plants.

    Try: pwlsym design "exp(-s)/(10s + 1)", or pwlsym tune "y' + 0.5*y + ln(1 + y^2) = u"
    """


def main() -> None:
    """Exit 0: done. 1: the answer is no. 2: bad input."""
    # Plots only go to files, and BLAS threads only slow the start for matrices this small.
    os.environ["MPLBACKEND"] = "agg"
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing SymPy and Numba makes many lasting objects, which are not worth scanning.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    with guarded_streams():
        _run(values.normalised(sys.argv[1:]))


@cache
def _program() -> Callable[..., object]:
    """Typer would build all commands again at each call, which takes a tenth of a second."""
    return typer.main.get_command(app)


def _run(arguments: list[str]) -> None:
    show_log()
    try:
        _program()(arguments, prog_name="pwlsym")
    except (InputError, NoSolutionError) as error:
        note(f"error: {error}")
        if isinstance(error, NoSolutionError) and "--json" in arguments:
            from pwlsym.report.facts import of_refusal, to_json

            print(to_json(of_refusal(error)))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        note("error: there is not enough memory: allow more, or use fewer zones or scenarios")
        sys.exit(2)
