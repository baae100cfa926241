"""From generated logs to gains: how safe they are, and how long a fit takes.

`tests/trial_logs.py` generates the logs, half of them quantised. The plants have one lag or two, a
zero on either side, an integrator, a valve's curve, a dead zone or a curve in y. The gains are
judged on the true plant with half a sample's hold, and intervals are counted on the linear plants.
Five of the missed curves are dead zones logged in a closed loop.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from measure import heading, judged, row
from scipy import signal

import pwlsym

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import generated_logs
import trial_logs

LOGS = 130


def fits() -> None:
    _trials(f"{LOGS} logs", trial_logs.cases(LOGS))
    _trials(f"{LOGS} logs with an unlogged disturbance", trial_logs.disturbed_cases(LOGS))


def _trials(logs: str, cases: list[tuple]) -> None:
    heading(f"`fit` and then `design` on {logs}", "measure", "value", "target")
    with ProcessPoolExecutor(2) as pool:
        verdicts = list(pool.map(trial_logs.judged, *zip(*cases, strict=True)))
    peaks = np.array([verdict.ms for verdict in verdicts])
    silent = sum(np.isinf(verdict.ms) and not verdict.is_warned for verdict in verdicts)
    row("unstable without a warning", *judged("unstable", silent, at_most=0, unit=""))
    row("true Ms ≤ 1.7", *judged("true Ms", 100 * np.mean(peaks <= 1.7), at_least=95, unit="%"))
    row(
        "true Ms: least, median, largest",
        ", ".join(f"{x:.2f}" for x in np.percentile(peaks, [0, 50, 100], method="nearest")),
        "",
    )
    for name in ("gain", "lag", "dead time"):
        held = [verdict.covered[name] for verdict in verdicts if name in verdict.covered]
        row(
            f"intervals that hold the true {name}",
            f"{np.mean(held):.0%} of {len(held)}",
            "about 95%",
        )
    for name, is_curved in (("curves found", True), ("curves invented", False)):
        pairs = zip(cases, verdicts, strict=True)
        found = [x.has_curve for case, x in pairs if (case[0] in trial_logs.KINDS[5:]) == is_curved]
        row(name, f"{sum(found)} of {len(found)}", "")


def fit_times() -> None:
    heading("`fit` on 100,000 rows, reading included", "log", "time", "target")
    rng, rows = np.random.default_rng(0), 100_000
    plant = pwlsym.Plant("y' + 0.5*y + 0.2*y^2 = u", delay=0.73)
    steps = generated_logs.staircase(plant, [1, 2, 3, 1.5, 0.5, 2.5], 8, rows, 0.01, 0)
    u, (top, bottom, _) = rng.normal(size=rows), signal.cont2discrete(([0.5], [1, 0.07, 0.5]), 1)
    busy = np.arange(rows), u, signal.lfilter(top[0], bottom, u) + 0.01 * rng.normal(size=rows)
    pwlsym.fit([column[::500] for column in steps])  # loads the machine code
    for name, log in (
        ("a staircase on a curved plant", steps),
        ("white noise on a resonance", busy),
        ("the same with a wander", (*busy[:2], busy[2] + 0.003 * np.cumsum(rng.normal(size=rows)))),
    ):
        with TemporaryDirectory() as folder:
            path = Path(folder, "log.csv")
            np.savetxt(path, np.transpose(log), "%.6f", ",", header="time,u,y", comments="")
            began = time.perf_counter()
            pwlsym.fit(path)
            row(name, *judged(name, time.perf_counter() - began, at_most=10, unit=" s"))
