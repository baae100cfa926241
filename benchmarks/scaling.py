"""How the work grows with faces, horizon, stiffness, cores and the size of a batch."""

import tracemalloc
from functools import partial
from typing import Any

import numpy as np
from cases import EXAMPLE_2, SLOW_PROCESS
from equations import ALPHA
from measure import duration, fastest, heading, judged, row

import pwlsym


def _job(
    gains: tuple[float, float, float],
    segments: int = 6,
    horizon: float = 15,
    equation: str = EXAMPLE_2.equation,
    delay: float = 0.0,
) -> Any:
    model = pwlsym.Plant(equation, delay=delay).approximate([(-3, 3)], segments)
    cost = pwlsym.compile_cost(model, horizon=horizon, alpha=ALPHA)
    return partial(cost, np.tile(gains, (200, 1)), workers=1)


def growth_jobs() -> list[tuple[str, Any, Any, float]]:
    """Each change, 200 costs before and after it, and the most that their ratio may be."""
    paper, ringing = (13.5927, 65.1469, 0.0), (5.0, 65.0, 0.0)
    changes = [
        (f"{n} → {10 * n:,} segments", _job(paper, n), _job(paper, 10 * n), 11.0)
        for n in (6, 60, 600)
    ]
    changes += [
        ("horizon 15 → 150, settling on a face", _job(ringing), _job(ringing, horizon=150), 1.2),
        ("fast pole 100 → 1,000,000", _job((1e2, 3e2, 0)), _job((1e6, 3e6, 0)), 1.5),
    ]
    for name, horizon, settled in (
        ("delay 0.5", 150, partial(_job, (1, 1.5, 0), delay=0.5)),
        (
            f"delay 0.1 on {SLOW_PROCESS}",
            1500,
            partial(_job, (11, 0.11, 0), 1, equation=SLOW_PROCESS, delay=0.1),
        ),
    ):
        jobs = settled(horizon=horizon), settled(horizon=10 * horizon)
        changes.append((f"horizon {horizon:,} → {10 * horizon:,}, settled, {name}", *jobs, 1.3))
    return changes


def long_delays() -> None:
    """Default grids, a delay of 0.1 and a horizon of 1,500.

    With a high kp, u starts far from its rest and crosses many cells of u³, each ending a stay.
    """
    heading("Long stays behind a dead time", "loop", "gains", "time", "against the first", "target")
    loops = {
        "100*y' + y + 0.2*y^3 = u": None,
        "100*y' + y = u + 0.02*u^3": None,
        SLOW_PROCESS: [0.5],
    }
    for gains in ((2, 0.05, 0), (11, 0.11, 0), (5, 0.3, 0), (20, 1, 0)):
        jobs = []
        for equation, zones in loops.items():
            cost = pwlsym.compile_cost(pwlsym.Plant(equation, delay=0.1), horizon=1500, zones=zones)
            jobs.append(partial(cost, gains))
        times = fastest(*jobs, rounds=50)
        for (equation, zones), time in zip(loops.items(), times, strict=True):
            name = f"`{equation}`" + (", two zones" if zones else "")
            row(name, str(gains), duration(time), *judged(name, time / times[0], at_most=5))


def growth() -> None:
    heading("Growth, on Example 2", "change", "from", "to", "ratio", "target")
    for name, before, after, limit in growth_jobs():
        short, long = fastest(before, after, rounds=20)
        row(
            name,
            duration(short / 200),
            duration(long / 200),
            *judged(name, long / short, at_most=limit),
        )


def large_batch() -> None:
    heading("A batch of a million", "measure", "value", "target")
    cost, gains = EXAMPLE_2.cost(), EXAMPLE_2.gains(1_000_000)
    one, two = fastest(partial(cost, gains, workers=1), partial(cost, gains, workers=2))
    row(
        f"two cores ({duration(two)}) against one ({duration(one)})",
        *judged("two cores", one / two, at_least=1.7),
    )
    tracemalloc.start()
    cost(gains)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    row(
        "memory beyond the gains, in units of their size",
        *judged("memory", peak / gains.nbytes, at_most=1),
    )
