"""Loops with dry friction against an event-driven solve with SciPy.

The peer is `solve_ivp` at a tolerance of 1e-6, with the quicker of LSODA and RK45. The gap is the
largest relative difference between its cost and pwlsym's.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from measure import duration, fastest, heading, judged, row
from scipy.integrate import solve_ivp

import pwlsym


class Loop(NamedTuple):
    """mass·x'' + damping·x' + friction·sign(x') = u, with a filtered derivative of x."""

    name: str
    mass: float
    damping: float
    friction: float
    gains: tuple[float, float, float]
    filter: float
    horizon: float
    limit: float = math.inf


LOOPS = (
    Loop("PID that sticks and slips", 2, 3, 1.5, (12, 9, 3), 0.05, 20),
    Loop("PD that sticks short", 2, 3, 1.5, (12, 0, 5), 0.05, 10),
    Loop("servo with limits", 1 / 305.4, 0.204, 0.627, (20, 100, 0.2), 0.002, 1, 10),
)
_TRACKING_TIME = 0.1


def by_events(loop: Loop, gains: list[float], method: str) -> float:
    """The ITAE of a unit step, to about 1e-5. It restarts at each stop and breakaway."""
    (kp, ki, kd), (_, mass, damping, friction, _, lag, horizon, limit) = gains, loop

    def demand(state: Any) -> float:
        return kp * (1 - state[0]) + state[2] + state[3]

    def rates(t: float, state: Any, side: int) -> list[float]:
        v = demand(state)
        u = min(max(v, -limit), limit)
        push = side and (u - damping * state[1] - friction * side) / mass
        growth = ki and ki * (1 - state[0]) + (u - v) / _TRACKING_TIME
        return [state[1], push, growth, -(kd * state[1] + state[3]) / lag, t * abs(1 - state[0])]

    def switch(_: float, state: Any, side: int) -> float:
        return side * state[1] + 1e-12 if side else friction * (1 + 1e-9) - abs(demand(state))

    switch.terminal, switch.direction = True, -1
    time, state, accuracy = 0.0, np.zeros(5), {"rtol": 1e-6, "atol": 1e-9}
    while time < horizon:
        side = int(np.sign(demand(state))) if abs(demand(state)) > friction else 0
        run = solve_ivp(
            rates, (time, horizon), state, method, events=switch, args=(side,), **accuracy
        )
        time, state = run.t[-1], run.y[:, -1] * [1, 0, 1, 1, 1]
    return state[-1]


def _several(loop: Loop, rows: list[list[float]], method: str) -> list[float]:
    return [by_events(loop, gains, method) for gains in rows]


def friction() -> None:
    columns = ("loop", "pwlsym", "solve_ivp", "gap", "pwlsym is faster", "target")
    heading("Dry friction", *columns)
    for loop in LOOPS:
        plant = pwlsym.Plant(f"{loop.mass}*x'' + {loop.damping}*x' + {loop.friction}*sign(x') = u")
        form: Any = {"filter": loop.filter, "d_weight": 0}
        if loop.limit < math.inf:
            form |= {"limits": (-loop.limit, loop.limit), "tracking_time": _TRACKING_TIME}
        cost = pwlsym.compile_cost(plant, alpha=0, horizon=loop.horizon, **form)
        gains = np.random.default_rng(0).uniform(0.7, 1.3, (400, 3)) * loop.gains
        peers = [partial(_several, loop, gains[:8].tolist(), x) for x in ("LSODA", "RK45")]
        own, *others = fastest(partial(cost, gains, workers=1), *peers)
        own, other = own / 400, min(others) / 8
        gap = np.abs(cost(gains[:8]) / peers[0]() - 1).max()
        cells = (loop.name, duration(own), duration(other), f"{gap:.0e}")
        row(*cells, *judged(f"friction, {loop.name}", other / own, at_least=100))
