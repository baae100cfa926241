"""The command that serves the live page."""

import contextlib
import webbrowser
from typing import Annotated, Any

import typer

from pwlsym.cli.common import LOOP, TUNE_ONLY
from pwlsym.cli.flags import takes_problem
from pwlsym.cli.output import note, progress_bar


@takes_problem(*LOOP[:-1], "search", without=TUNE_ONLY)
def explore(
    problem: Any,
    port: Annotated[int, typer.Option(help="The port on 127.0.0.1, or 0 for a free one.")] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address.")
    ] = False,
) -> None:
    """Tune on a live page, with sliders, a map of the cost, formulas and exports."""
    from pwlsym.explorer.server import explore as serve

    with progress_bar() as progress:
        explorer = serve(problem, port=port, progress=progress)
    with contextlib.closing(explorer), contextlib.suppress(KeyboardInterrupt):
        print(explorer.url, flush=True)
        note("Ctrl-C ends the page")
        if not no_browser:
            webbrowser.open(explorer.url)
        explorer.wait()
