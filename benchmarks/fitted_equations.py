"""The constants of a motor with friction from generated SysId tests, and how long that takes."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from measure import duration, fastest, heading, judged, row

import pwlsym

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from equation_logs import MOTOR, sysid

MOTORS, TIMED = 30, 3


def fitted_equations() -> None:
    heading(f"`fit --plant` on the SysId tests of {MOTORS} motors", "measure", "value", "target")
    motors, held = [sysid(seed) for seed in range(MOTORS)], []
    for true, log in motors:
        spans = pwlsym.fit(log, plant=MOTOR).parameters
        held += [span.low <= true[name] <= span.high for name, span in spans.items()]
    # Of 90 intervals at 95%, fewer than 88% hold about once in 200 trials.
    share = judged("intervals of a motor", 100 * np.mean(held), at_least=88, unit="%")
    row("intervals that hold the true kS, kV or kA", *share)
    times = [
        fastest(partial(pwlsym.fit, log, plant=MOTOR), partial(pwlsym.fit, log), rounds=2)
        for _, log in motors[:TIMED]
    ]
    own, plain = max(times, key=lambda pair: pair[0] / pair[1])
    name = f"time over a plain `fit`, the worst of {TIMED}: {duration(own)} and {duration(plain)}"
    row(name, *judged("time of a motor's fit", own / plain, at_most=10))
