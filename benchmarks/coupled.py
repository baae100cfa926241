"""The cost on the true plant at an accuracy of 1e-3, against heyoka at its best.

heyoka runs in each of its two forms at each tolerance from 1e-1 to 1e-10. The quickest of those
that meet the accuracy for nine in ten of the 400 gains counts. The truth is heyoka's at 1e-15.
"""

from functools import partial

import numpy as np
import peers
from cases import THIRD_ORDER, VAN_DER_POL
from measure import duration, fastest, heading, judged, row
from systems import MAGLEV, REACTOR, TWO_TANKS

ACCURACY, GAINS = 1e-3, 400
_TARGETS = [(VAN_DER_POL, 2), (THIRD_ORDER, 2), (TWO_TANKS, 2), (REACTOR, 1), (MAGLEV, 1)]


def coupled_plants() -> None:
    columns = "pwlsym", "accurate", "target", "heyoka", "tolerance", "pwlsym is faster", "target"
    heading(f"Coupled plants at an accuracy of {ACCURACY:g}", "loop", *columns)
    for loop, target in _TARGETS:
        gains = loop.gains(GAINS)
        truth = peers.with_heyoka_lanes(loop, 1e-15)(gains)

        def share(form: peers.Batch, gains=gains, truth=truth) -> float:
            return 100 * float(np.mean(np.abs(np.asarray(form(gains)) / truth - 1) <= ACCURACY))

        rivals = [
            (tolerance, form)
            for tolerance in 10.0 ** -np.arange(1, 11)
            for form in (
                peers.one_by_one(peers.with_heyoka(loop, tolerance)),
                peers.with_heyoka_lanes(loop, tolerance),
            )
            if share(form) >= 90
        ]
        times = fastest(*(partial(form, gains) for _, form in rivals), rounds=3)
        rivals = [rivals[k] for k in np.argsort(times)[:4]]
        cost = partial(loop.cost(accuracy=ACCURACY), workers=1)
        jobs = [partial(form, gains) for form in (cost, *(form for _, form in rivals))]
        ours, *theirs = fastest(*jobs, rounds=30)
        row(
            loop.name,
            duration(ours / GAINS),
            *judged(f"{loop.name}, accuracy", share(cost), at_least=90, unit="%"),
            duration(min(theirs) / GAINS),
            f"{rivals[np.argmin(theirs)][0]:.0e}",
            *judged(f"{loop.name}, heyoka at {ACCURACY:g}", min(theirs) / ours, at_least=target),
        )
