"""The slowest runs of `pwlsym design`, in processor time against that of a plain one.

python benchmarks/run.py slow_designs random_designs
python benchmarks/tail.py FOLDER [FILE]

With a folder, each recommended design is compared with that of the checkout in it. The file keeps
that checkout's results, so that a run can be resumed.
"""

import contextlib
import io
import json
import math
import multiprocessing
import os
import shlex
import signal
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from measure import duration, heading, judged, misses, row, write_bytecode
from random_problems import random_design

Words = tuple[str, ...]
Outcome = dict[str, Any]

ROOT = Path(__file__).parent.parent
PLAIN = ("exp(-s)/(5s + 1)^2",)
NAMED = [
    tuple(shlex.split(line))
    for line in (
        "\"V = 2.07*cos(th) + 0.29*th' + 0.05*th''\" --input V --limits -12,12 --device wpilib"
        " --initial 0",
        '"100*y\' + y = u + 0.02*u^3" --delay 0.1',
        '"exp(-s)/((s+1)*(1e-5*s+1))" --kd 0',
        "examples/cone.toml --zones 5",
        '"(s^2 + 0.4s + 100)/((s + 1)*(s^2 + 0.6s + 225))" --sample-time 0.002',
        '"1/((10s + 1)*(2s + 1))" --max-settling-time 100 --sample-time 0.001',
    )
]
RANDOM = [random_design(seed) for seed in range(200)]
TARGET = 5
TIME_LIMIT = 20
"""The processor seconds after which a design of the other checkout is given up."""
FIGURES = ("load_iae", "ms", "settling_time")


class OutOfTime(BaseException):
    pass


def _give_up(*_: Any) -> None:
    raise OutOfTime


def _whole_run(words: Words) -> float:
    before = os.times()
    command = [sys.executable, "-m", "pwlsym", "design", *words]
    subprocess.run(command, capture_output=True, check=True, cwd=ROOT)
    after = os.times()
    return after.children_user + after.children_system - sum(before[2:4])


def run_design(words: Words, limit: float = 0) -> Outcome:
    """The command's time in this process, and the recommended design's figures if there is one."""
    from numba.core import event

    from pwlsym.cli.app import main

    sys.argv, printed = ["pwlsym", "design", *words, "--json"], io.StringIO()
    outcome: Outcome = {"status": "designed"}
    signal.signal(signal.SIGPROF, _give_up)
    began = time.process_time()
    with (
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(io.StringIO()),
        event.install_recorder("numba:compile") as compilations,
    ):
        try:
            signal.setitimer(signal.ITIMER_PROF, limit, 1 if limit else 0)
            main()
        except SystemExit as stop:
            outcome["status"] = "refused" if stop.code else "designed"
        except OutOfTime:
            outcome["status"] = "out of time"
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
    outcome |= {"seconds": time.process_time() - began, "compiled": bool(compilations.buffer)}
    if outcome["status"] == "designed":
        facts = json.loads(printed.getvalue())
        best = next(design for design in facts["designs"] if design["recommended"])
        outcome |= {key: best[key] for key in ("form", *FIGURES)} | {"warnings": facts["warnings"]}
    return outcome


def run_compiled(words: Words, limit: float = 0) -> Outcome:
    """A run that had to compile is repeated."""
    outcome = run_design(words, limit)
    return run_design(words, limit) if outcome["compiled"] else outcome


def slow_designs() -> None:
    heading("Designs that are hard to search", "design", "time", "against the plain one", "target")
    # The first round may have to fill the cache.
    rounds = [[_whole_run(words) for words in (PLAIN, *NAMED)] for _ in range(2)]
    plain, *times = map(min, zip(*rounds, strict=True))
    row(f"`{shlex.join(PLAIN)}`", duration(plain), "", "")
    for words, seconds in zip(NAMED, times, strict=True):
        name = " ".join(words)
        row(f"`{name}`", duration(seconds), *judged(name, seconds / plain, at_most=TARGET))


def random_designs() -> list[Outcome]:
    """What a whole run takes beyond a run in this process, mostly for imports, is added to each."""
    whole = min(_whole_run(PLAIN) for _ in range(3))
    start = whole - min(run_compiled(PLAIN)["seconds"] for _ in range(3))
    outcomes = [run_compiled(words) for words in RANDOM]
    ratios = [(start + outcome["seconds"]) / whole for outcome in outcomes]
    heading(f"The slowest of {len(RANDOM)} random designs", "design", "against the plain", "target")
    for ratio, words in sorted(zip(ratios, RANDOM, strict=True), reverse=True)[:10]:
        name = " ".join(words)
        row(f"`{name}`", *judged(name, ratio, at_most=TARGET))
    row("The median", *judged("median", statistics.median(ratios)))
    row("Above the target", str(sum(ratio > TARGET for ratio in ratios)), "")
    row("Refused", str(sum(x["status"] == "refused" for x in outcomes)), "")
    return outcomes


def _use_checkout(folder: str) -> None:
    sys.path.insert(0, folder)
    os.chdir(folder)


def outcomes_in(folder: str, cases: Sequence[Words], file: Path | None) -> Iterator[Outcome]:
    lines = file.read_text().splitlines() if file and file.exists() else []
    known = {tuple(words): outcome for words, outcome in map(json.loads, lines)}
    with multiprocessing.get_context("spawn").Pool(1, _use_checkout, (folder,)) as pool:
        for words in cases:
            if words not in known:
                known[words] = pool.apply(run_design, (words, TIME_LIMIT))
                if file:
                    with file.open("a") as stream:
                        print(json.dumps([words, known[words]]), file=stream)
            yield known[words]


def losses(there: Outcome, here: Outcome) -> list[float]:
    """The factor on each figure. A figure that is None, or a design that is missing, is inf."""
    pairs = ((there[key] or math.inf, here.get(key) or math.inf) for key in FIGURES)
    return [1.0 if old == new else new / old for old, new in pairs]


def compare(folder: str, file: Path | None) -> None:
    cases = [*NAMED, *RANDOM]
    theirs = list(outcomes_in(folder, cases, file))
    ours = [*map(run_compiled, NAMED), *random_designs()]
    heading("Designs that are over 1% worse in a figure", "design", "load IAE", "Ms", "settling")
    for words, there, here in zip(cases, theirs, ours, strict=True):
        if there["status"] == "designed" and max(factors := losses(there, here)) > 1.01:
            misses.append(" ".join(words))
            row(f"`{misses[-1]}`", *(f"{factor:.3f}×" for factor in factors))
    compared = sum(there["status"] == "designed" for there in theirs)
    print(f"\nThe other checkout designed {compared} of {len(cases)} within {TIME_LIMIT} s each.")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    write_bytecode()
    compare(str(Path(sys.argv[1]).absolute()), Path(sys.argv[2]) if sys.argv[2:] else None)
    sys.exit(f"\nMissed: {', '.join(misses)}" if misses else 0)
