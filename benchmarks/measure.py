"""Timing, and the table that is printed."""

import compileall
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

misses: list[str] = []


def write_bytecode() -> None:
    """An installation has it. Without, every command would take longer by the same time."""
    compileall.compile_dir(Path(__file__).parent.parent / "pwlsym", quiet=1)


def fastest(*jobs: Callable[[], Any], rounds: int = 5) -> list[float]:
    """Each job's best time. They take turns, so that a busy moment hits all of them alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(rounds):
        for i, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def duration(seconds: float) -> str:
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"


def heading(title: str, *columns: str) -> None:
    print(f"\n## {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def judged(
    what: str, value: float, *, at_least: float = 0, at_most: float = math.inf, unit: str = "×"
) -> tuple[str, str]:
    """The value and its target as two cells."""
    target = f"≥ {at_least:g}{unit}" if at_least else f"≤ {at_most:g}{unit}" * (at_most < math.inf)
    if not at_least <= value <= at_most:
        misses.append(what)
        target += " MISSED"
    return (f"{value:,.0f}" if value >= 100 else f"{value:.3g}") + unit, target
