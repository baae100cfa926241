"""Sampled loops against a Python loop that calls odeint once per held input.

The gap is the largest relative difference between the costs on the model and on the plant.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from measure import duration, fastest, heading, judged, row
from scipy.integrate import odeint

import pwlsym


class Loop(NamedTuple):
    name: str
    plant: pwlsym.Plant
    rates: Callable[..., list[float]]
    """Of the states, with y first, and then of the ITAE."""
    gains: tuple[float, float, float]
    settings: dict[str, Any]
    start: tuple[float, ...]
    """The states and the input at rest."""

    def cost(self, **changes: Any) -> Any:
        return pwlsym.compile_cost(self.plant, alpha=0, **self.settings | changes)


def _tanks(x: list[float], t: float, u: float) -> list[float]:
    upper = 0.04 * math.sqrt(x[1])
    return [upper - 0.04 * math.sqrt(x[0]), 0.08 * u - upper, t * abs(0.64 - x[0])]


LOOPS = (
    Loop(
        "Example 2",
        pwlsym.Plant("y' + 0.5*y + ln(1 + y^2) = u"),
        lambda x, t, u: [u - 0.5 * x[0] - math.log(1 + x[0] ** 2), t * abs(1 - x[0])],
        (3, 4, 0.1),
        {"sample_time": 0.05, "horizon": 15, "filter": 0},
        (0, 0),
    ),
    Loop(
        "lag, limits, delay of 1.75 periods",
        pwlsym.Plant("4*y' + y = 2*u", delay=0.7),
        lambda x, t, u: [(2 * u - x[0]) / 4, t * abs(1 - x[0])],
        (1.2, 0.4, 0.3),
        {"sample_time": 0.4, "horizon": 30, "filter": 0, "limits": (0, 1), "tracking_time": 1},
        (0, 0),
    ),
    Loop(
        "pendulum",
        pwlsym.Plant("y'' + 0.5*y' + 4*sin(y) = u"),
        lambda x, t, u: [x[1], u - 0.5 * x[1] - 4 * math.sin(x[0]), t * abs(1 - x[0])],
        (20, 15, 5),
        {"sample_time": 0.05, "horizon": 10, "filter": 0.02, "limits": (-8, 8), "tracking_time": 1},
        (0, 0, 0),
    ),
    Loop(
        "two tanks",
        pwlsym.Plant("a' = 0.08*u - 0.04*sqrt(a); y' = 0.04*sqrt(a) - 0.04*sqrt(y)"),
        _tanks,
        (1.0, 0.015, 5),
        {"sample_time": 2, "horizon": 600, "filter": 2, "initial": 0.49, "setpoint": 0.64},
        (0.49, 0.49, 0.35),
    ),
)


def by_odeint(loop: Loop, gains: list[float]) -> float:
    """At odeint's default tolerances."""
    (kp, ki, kd), given = gains, loop.settings
    h, lag, r = given["sample_time"], given["filter"], given.get("setpoint", 1)
    (low, high), unwinding = given.get("limits", (-math.inf, math.inf)), given.get("tracking_time")
    whole, rest = divmod(loop.plant.delay, h)
    x, total, slope, before = [*loop.start[:-1], 0.0], loop.start[-1], 0.0, 0.0
    sent = [total] * (int(whole) + 1)
    for k in range(round(given["horizon"] / h)):
        error = r - x[0]
        slope, before = (lag * slope + kd * (error - before)) / (lag + h), error
        v = kp * error + total + slope
        sent.append(min(max(v, low), high))
        total += ki * h * error + (min(h / unwinding, 1) * (sent[-1] - v) if unwinding else 0)
        if rest:
            x = odeint(loop.rates, x, (k * h, k * h + rest), (sent[k],))[1]
        x = odeint(loop.rates, x, (k * h + rest, k * h + h), (sent[k + 1],))[1]
    return x[-1]


def _several(loop: Loop, rows: list[list[float]]) -> list[float]:
    return [by_odeint(loop, gains) for gains in rows]


def sampled() -> None:
    columns = ("loop", "samples", "pwlsym", "odeint", "gap", "pwlsym is faster", "target")
    heading("Sampled loops", *columns)
    for loop in LOOPS:
        cost, gains = loop.cost(), np.random.default_rng(0).uniform(0.7, 1.3, (400, 3)) * loop.gains
        peer = partial(_several, loop, gains[:8].tolist())
        own, other = np.divide(fastest(partial(cost, gains, workers=1), peer), (400, 8))
        gap = np.abs(cost(gains[:8]) / peer() - 1).max()
        count = round(loop.settings["horizon"] / loop.settings["sample_time"])
        cells = (loop.name, str(count), duration(own), duration(other), f"{gap:.0e}")
        row(*cells, *judged(f"sampled {loop.name}", other / own, at_least=100))

    heading("A sampled loop that has settled", "horizon", "from", "to", "ratio", "target")
    for loop in LOOPS:
        horizon, gains = 10 * loop.settings["horizon"], np.tile(loop.gains, (50, 1))
        jobs = (partial(loop.cost(horizon=horizon * k), gains, workers=1) for k in (1, 100))
        short, long = np.divide(fastest(*jobs, rounds=20), 50)
        name = f"{loop.name}, {horizon:,} → {100 * horizon:,}"
        row(name, duration(short), duration(long), *judged(name, long / short, at_most=1.3))
