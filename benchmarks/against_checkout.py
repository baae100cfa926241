"""Times the costs of the other benchmarks here and in another checkout, which take turns.

python benchmarks/against_checkout.py FOLDER [PART OF A ROW'S NAME ...]

It exits with 1 if any row is over 10% slower here.
"""

import multiprocessing
import sys
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from measure import duration, fastest, heading, judged, misses, row


def jobs() -> dict[str, Callable[[], Any]]:
    import numpy as np
    from cases import CASES, EXAMPLE_2
    from sampled import LOOPS
    from scaling import growth_jobs
    from systems import PROCESSES, TRANSFERS

    import pwlsym

    found: dict[str, Callable[[], Any]] = {
        x.name: partial(x.cost(), x.gains(200), workers=1) for x in (*CASES, *TRANSFERS, *PROCESSES)
    }
    found |= {f"sampled, {x.name}": partial(x.cost(), np.tile(x.gains, (50, 1))) for x in LOOPS}
    for name, first, second, _ in growth_jobs():
        found |= {f"{name}, from": first, f"{name}, to": second}
    one_cost = EXAMPLE_2.cost()
    found["1,000 single calls"] = lambda: [one_cost([13.0, 65.0, 0.0]) for _ in range(1000)]
    found["tune, validated"] = partial(pwlsym.tune, EXAMPLE_2.model(), horizon=15, alpha=5)
    for text in (EXAMPLE_2.equation, "1/(s + 1)^3", "exp(-s)/(5s + 1)^2"):
        found[f"design {text}"] = partial(pwlsym.design, pwlsym.Plant(text))
    return found


def serve(checkout: str, pipe: Connection) -> None:
    sys.path.insert(0, checkout)
    known = jobs()
    pipe.send(list(known))
    while True:
        pipe.send(fastest(known[pipe.recv()], rounds=2)[0])


def seconds(pipe: Connection, name: str) -> float:
    pipe.send(name)
    return pipe.recv()


if __name__ == "__main__":
    context, pipes = multiprocessing.get_context("spawn"), []
    for checkout in (sys.argv[1], str(Path(__file__).parent.parent)):
        pipe, other_end = context.Pipe()
        context.Process(target=serve, args=(checkout, other_end), daemon=True).start()
        pipes.append(pipe)
    names, _ = (pipe.recv() for pipe in pipes)
    heading("Against another checkout", "work", "there", "here", "ratio", "target")
    for name in (x for x in names if not sys.argv[2:] or any(part in x for part in sys.argv[2:])):
        rounds = min(max(int(1 / max(seconds(pipe, name) for pipe in pipes)), 6), 100)
        times = [[seconds(pipe, name) for pipe in pipes] for _ in range(rounds)]
        there, here = map(min, zip(*times, strict=True))
        row(name, duration(there), duration(here), *judged(name, here / there, at_most=1.1))
    sys.exit(f"\nMissed: {', '.join(misses)}" if misses else 0)
