"""Time against error on the true plant, over pwlsym's settings and its peers' tolerances."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import peers
from cases import EXAMPLE_2, THIRD_ORDER, VAN_DER_POL
from matplotlib.figure import Figure
from measure import duration, fastest, heading, row
from systems import REACTOR, TRANSFERS, TWO_TANKS

PICTURE = Path(__file__).parent.parent / "docs" / "work-precision.png"
GAINS = 16
_LOOPS = [  # with the multiples of their segments; a linear plant has no grid
    (EXAMPLE_2, (1, 3, 10, 30, 100, 300, 1000)),
    (VAN_DER_POL, (1, 2, 4, 8, 16, 32, 64)),
    (THIRD_ORDER, (1, 2, 4, 8, 16, 32)),
    (TWO_TANKS, (0.25, 0.5, 1, 2, 4, 8, 16, 32)),
    (REACTOR, (0.25, 0.5, 1, 2, 4, 8, 16, 32)),
    (TRANSFERS[1], ()),
]
_ERRORS = (1e-2, 1e-4, 1e-6)
_MODEL, _INTEGRATOR = "pwlsym, on ever finer models", "pwlsym, with an accuracy"
_REPEATS = {_MODEL: 8, _INTEGRATOR: 24, "heyoka": 8, "odeint": 1}
"""Of the gains in a timed batch, so that a quick method is not judged by the cost of its call."""

Points = list[tuple[float, float]]


def _contenders(
    loop: peers.Loop, multiples: tuple[float, ...]
) -> Iterator[tuple[str, peers.Batch]]:
    for cost in map(loop.cost, multiples) if multiples else [loop.cost()]:
        yield _MODEL, partial(cost, workers=1)
    for accuracy in 10.0 ** -np.arange(1, 9) if multiples else ():
        if (cost := loop.cost(accuracy=accuracy)).route == "integrator":
            yield _INTEGRATOR, partial(cost, workers=1)
    for tolerance in (1e-2, 1e-4, 1e-7, 1e-11):
        yield "heyoka", peers.one_by_one(peers.with_heyoka(loop, tolerance))
        yield "heyoka", peers.with_heyoka_lanes(loop, tolerance)
    for tolerance in 10.0 ** -np.arange(2, 13):
        # The cost as a state, or trapezoid sums on as many points as the tolerance deserves.
        for points in (0, round(10 / tolerance**0.4))[: 1 + (tolerance > 1e-9)]:
            yield "odeint", peers.one_by_one(peers.with_odeint(loop, points, tolerance))


def _fronts(loop: peers.Loop, multiples: tuple[float, ...]) -> dict[str, Points]:
    """Per method the (error, time) that none of its other settings beats in both."""
    gains = loop.gains(GAINS)
    wanted, (names, forms) = (
        peers.reference(loop, gains),
        zip(*_contenders(loop, multiples), strict=True),
    )
    errors = [np.median(np.abs(np.asarray(form(gains)) / wanted - 1)) for form in forms]
    errors = np.maximum(errors, 1e-12)  # the reference is no better
    jobs = [
        partial(form, np.tile(gains, (_REPEATS[name], 1)))
        for name, form in zip(names, forms, strict=True)
    ]
    fronts: dict[str, Points] = {name: [] for name in _REPEATS}
    for time, error, name in sorted(zip(fastest(*jobs, rounds=3), errors, names, strict=True)):
        if error < (fronts[name][-1][0] if fronts[name] else 1):
            fronts[name].append((error, time / GAINS / _REPEATS[name]))
    return fronts


def work_precision() -> None:
    columns = (f"error ≤ {error:.0e}" for error in _ERRORS)
    heading("The least time for a median error on the plant", "loop", "method", *columns)
    figure = Figure(figsize=(10, 6.2), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True, sharey=True).ravel()
    for axes, (loop, multiples) in zip(panels, _LOOPS, strict=True):
        fronts = _fronts(loop, multiples).items()
        for k, (name, front) in ((k, x) for k, x in enumerate(fronts) if x[1]):
            best = ([time for error, time in front if error <= most] for most in _ERRORS)
            cells = (duration(min(times)) if times else "–" for times in best)
            row(loop.name if name == _MODEL else "", name, *cells)
            errors, times = np.transpose(front)
            style = {"marker": "oDs^"[k], "color": f"C{(0, 9, 1, 2)[k]}", "ms": 5, "zorder": 6 - k}
            axes.loglog(errors, 1e6 * times, label=name, **style)
        axes.set_title(loop.name + ", which needs no grid" * (not multiples))
        axes.grid(alpha=0.3)
    panels[0].invert_xaxis()
    figure.supxlabel("median relative error of the cost on the true plant")
    figure.supylabel("time per evaluation in µs")
    figure.legend(*panels[1].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(PICTURE, dpi=110)
    print(f"\nThe plot is in docs/{PICTURE.name}.")
