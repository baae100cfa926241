"""What all commands share: results on stdout, and warnings and progress on stderr."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_PATIENCE = 1.0
"""Seconds before a progress bar appears."""


def note(text: str) -> None:
    print(text, file=sys.stderr)


def emit(facts: dict[str, Any], as_json: bool, show: Callable[[dict[str, Any]], None]) -> None:
    from pwlsym.report.facts import to_json

    if as_json:
        print(to_json(facts))
    else:
        show(facts)
    sys.stdout.flush()
    for warning in facts.get("warnings", ()):
        note(f"warning: {warning}")


def emit_parts(facts: dict[str, Any], as_json: bool, arrange: Callable[..., Any]) -> None:
    """Emit a result whose text is the parts that `arrange` makes of its facts."""
    from pwlsym.report import terminal

    emit(facts, as_json, lambda _: terminal.show(arrange(facts)))


@contextmanager
def progress_bar(title: str = "Tuning") -> Iterator[Callable[[float], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    bar, began = Progress(console=Console(stderr=True), transient=True), time.monotonic()
    task = bar.add_task(title, total=1)

    def advance(share: float) -> None:
        if time.monotonic() - began > _PATIENCE:
            bar.start()
            bar.update(task, completed=share)

    try:
        yield advance
    finally:
        bar.stop()
