"""pwlsym and its peers on one core, on the same gains, each with its error.

Each contender gets 400 random gains, or 12 for python-control. The error is the largest relative
one on 12 gains, against DOP853 at a tolerance of 1e-13. That reference is itself good to about 1e-9
only, as its integrand has kinks.

In `batches`, pwlsym's error is that on its model and the peers' is that on the smooth plant, so the
gap between model and plant comes on top. The gap is large because these grids are coarse. In
`general_plants` every error is that on the plant, and the grids have to keep it within 1%.

In `calls_and_searches` the peer's search is the paper's: pyswarm, 30 particles and 10 iterations.
"""

import math
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import peers
from cases import CASES, EXAMPLE_2, HORIZON, Case
from equations import ALPHA
from measure import duration, fastest, heading, judged, row
from pyswarm import pso
from systems import PROCESSES, TRANSFERS

import pwlsym

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import oracle

GAINS, CHECKED = 400, 12
_OPTIMUM = 1.42360e-4
_COLUMNS = ("loop", "method", "time", "error", "pwlsym is faster", "target")


def _reference(case: Case, f: Any, gains: np.ndarray) -> np.ndarray:
    runs = (
        oracle.solve(
            f, case.order, g, HORIZON, delay=case.delay, rtol=1e-13, steps=1500, **case.form
        )
        for g in gains
    )
    return np.array([run["itae"] + ALPHA * run["iso"] for run in runs])


def _error(costs: Any, reference: np.ndarray) -> str:
    return f"{np.abs(np.asarray(costs) / reference - 1).max():.0e}"


def _race(loop: peers.Loop, cost: Any, ours_wanted: np.ndarray, on_plant: np.ndarray) -> None:
    """A row for pwlsym, whose costs should be `ours_wanted`, and one for each peer."""
    gains = loop.gains(GAINS)
    for i, (peer, target) in enumerate(loop.targets.items()):
        # python-control is so slow that a few of the gains have to do.
        shared = gains[: CHECKED if peer in ("python-control", "step_response") else GAINS]
        forms = peers.forms(peer, loop)
        jobs = [partial(form, shared) for form in forms]
        ours, *theirs = fastest(
            partial(cost, gains, workers=1), *jobs, rounds=3 if peer != "heyoka" else 30
        )
        ours = min(ours, *fastest(partial(cost, gains, workers=1))) / GAINS
        if i == 0:
            row(
                loop.name,
                "pwlsym",
                duration(ours),
                _error(cost(gains[:CHECKED]), ours_wanted),
                "",
                "",
            )
        each = min(theirs) / len(shared)
        error = _error(forms[np.argmin(theirs)](gains[:16])[:CHECKED], on_plant)
        verdict = judged(f"{loop.name}, {peer}", each / ours, at_least=target)
        row("", peer, duration(each), error, *verdict)


def batches() -> None:
    heading("Per evaluation, in a batch", *_COLUMNS)
    gaps = []
    for case in CASES:
        gains, f = case.gains(CHECKED), case.function(math)
        widths = [
            (high - low) / n for (low, high), n in zip(case.domain, case.segments, strict=True)
        ]
        interpolant = oracle.kuhn(f, [low for low, _ in case.domain], widths)
        on_model, on_plant = (_reference(case, g, gains) for g in (interpolant, f))
        gaps.append(f"{case.name} {np.median(np.abs(on_model / on_plant - 1)):.1%}")
        _race(case, case.cost(), on_model, on_plant)
    print(f"\nMedian gap between the costs on the model and on the plant: {'; '.join(gaps)}.")


def general_plants() -> None:
    heading("General plants, with every error on the plant itself", *_COLUMNS)
    gaps = {}
    for loop in (*TRANSFERS, *PROCESSES):
        gains, cost = loop.gains(CHECKED), loop.cost()
        on_plant = peers.reference(loop, gains)
        gaps[loop.name] = 100 * np.abs(cost(gains) / on_plant - 1)
        _race(loop, cost, on_plant, on_plant)
    heading("Their grids", "loop", "segments", "median gap", "largest gap", "target")
    for process in PROCESSES:
        gap = gaps[process.name]
        verdict = judged(f"{process.name}, gap", gap.max(), at_most=1, unit="%")
        row(process.name, process.grid, f"{np.median(gap):.2g}%", *verdict)


def calls_and_searches() -> None:
    heading("Example 2 from Python", "work", "pwlsym", "peer", "pwlsym is faster", "target")
    gains, singles = EXAMPLE_2.gains(GAINS), (EXAMPLE_2.cost(), peers.with_heyoka(EXAMPLE_2))
    ours, theirs = fastest(*(partial(peers.one_by_one(cost), gains) for cost in singles), rounds=30)
    times = duration(ours / GAINS), f"heyoka {duration(theirs / GAINS)}"
    row("one call", *times, *judged("one call", theirs / ours, at_least=5))

    model, slow, seeds = EXAMPLE_2.model(), peers.with_odeint(EXAMPLE_2), range(10)
    box: Any = dict.fromkeys(("kp", "ki", "kd"), (0, 100))

    def tune() -> list[float]:
        return [
            pwlsym.tune(model, horizon=HORIZON, alpha=ALPHA, seed=seed, **box).cost
            for seed in seeds
        ]

    def swarm() -> list[float]:
        options = {"swarmsize": 30, "maxiter": 10, "minstep": -1, "minfunc": -1}
        return [
            pso(lambda g: slow(g.tolist()), [0] * 3, [100] * 3, seed=s, **options).fun
            for s in seeds
        ]

    ours, theirs = fastest(tune, swarm, rounds=3)
    hits = sum(abs(cost / _OPTIMUM - 1) < 1e-3 for cost in tune())
    times = duration(ours / len(seeds)), f"330 odeint evaluations {duration(theirs / len(seeds))}"
    row(
        f"tune, validated ({hits} of {len(seeds)} at the optimum)",
        *times,
        *judged("tune", theirs / ours, at_least=10),
    )
