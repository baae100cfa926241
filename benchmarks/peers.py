"""The other ways to get the cost of gains, each in the quickest form that we found for it.

All solve the smooth plant from the exact state at 0⁺, with f written out inline where they can.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from cases import ALPHA, HORIZON, Case
from scipy.integrate import odeint

Single = Callable[[Sequence[float]], float]
Batch = Callable[[np.ndarray], Sequence[float]]

TIME = np.linspace(0, HORIZON, 3001)
_WEIGHTS = np.r_[0.5, np.ones(len(TIME) - 2), 0.5] * TIME[1]


def _trapezoid_cost(y: np.ndarray) -> float:
    return float(_WEIGHTS @ (TIME * np.abs(1 - y) + ALPHA * np.maximum(y - 1, 0) ** 2))


def _start(order: int, kd: Any) -> list[Any]:
    return [*[0 * kd] * (order - 1), kd / (1 + kd) if order == 1 else kd, 0 * kd]


def _rates_source(case: Case) -> str:
    """The list of rates, in y0, y1, …, the integral term and the gains."""
    lower = "".join(f"y{k}, " for k in range(1, case.order))
    drive = f"kp*(1 - y0) + integral - ({case.f})"
    highest = f"({drive})/(1 + kd)" if case.order == 1 else f"{drive} - kd*y1"
    return f"[{lower}{highest}, ki*(1 - y0)]"


def _python_rates(case: Case) -> Callable[..., list[float]]:
    states = "".join(f"y{k}, " for k in range(case.order))
    body = f"return {_rates_source(case)}"
    if "limits" in case.form:
        (low, high), tracking = case.form["limits"], case.form["tracking_time"]
        body = (
            f"v = kp*(1 - y0) + integral; u = {low} if v < {low} else {high} if v > {high} else v; "
            f"return [u - ({case.f}), ki*(1 - y0) + (u - v)/{tracking}]"
        )
    scope = dict(vars(math))
    exec(f"def rates(x, t, kp, ki, kd):\n {states}integral = x.tolist()\n {body}", scope)
    return scope["rates"]


def with_odeint(case: Case) -> Single:
    """Default tolerances and trapezoid sums on 3,001 points, which is the paper's way."""
    if case.delay:
        return _method_of_steps(case)
    rates = _python_rates(case)

    def cost(gains: Sequence[float]) -> float:
        return _trapezoid_cost(
            odeint(rates, _start(case.order, gains[2]), TIME, tuple(gains))[:, 0]
        )

    return cost


def _method_of_steps(case: Case) -> Single:
    f, count, step = case.function(math), round(case.delay / TIME[1]), float(TIME[1])
    stretch = TIME[: count + 1]

    def rates(x: np.ndarray, t: float, ki: float, sent: list[float]) -> list[float]:
        y, place = x.item(0), t / step
        i = min(int(place), count - 1)
        return [sent[i] + (place - i) * (sent[i + 1] - sent[i]) - f(y), ki * (1 - y)]

    def cost(gains: Sequence[float]) -> float:
        state, sent, outputs = np.zeros(2), [0.0] * (count + 1), [np.zeros(1)]
        for _ in range((len(TIME) - 1) // count):
            # Tighter tolerances would only chase the kinks of the interpolated input.
            x = odeint(rates, state, stretch, (gains[1], sent), rtol=1e-6, atol=1e-6)
            state, sent = x[-1], (gains[0] * (1 - x[:, 0]) + x[:, 1]).tolist()
            outputs.append(x[1:, 0])
        return _trapezoid_cost(np.concatenate(outputs))

    return cost


def with_control(case: Case) -> Single:
    import control

    rates = _python_rates(case)
    system = control.nlsys(
        lambda t, x, _u, p: rates(x, t, *p["gains"]),
        lambda _t, x, _u, _p: x[:1],
        states=case.order + 1,
        inputs=0,
        outputs=1,
    )

    def cost(gains: Sequence[float]) -> float:
        response = control.input_output_response(
            system,
            TIME,
            initial_state=_start(case.order, gains[2]),
            params={"gains": gains},
            solve_ivp_method="LSODA",
            solve_ivp_kwargs={"rtol": 1e-8, "atol": 1e-8},
        )
        return _trapezoid_cost(np.ravel(response.outputs))

    return cost


def _heyoka_system(case: Case) -> tuple[Any, Any]:
    """The equations with the cost as a state, and the event. Parameter 3 is 1 while y > r."""
    import heyoka

    names = [*(f"y{k}" for k in range(case.order)), "integral", "cost"]
    variables = heyoka.make_vars(*names)
    scope = vars(heyoka) | dict(zip(names, variables, strict=True))
    scope |= {name: heyoka.par[i] for i, name in enumerate(("kp", "ki", "kd"))}
    error, above = variables[0] - 1, heyoka.par[3]
    running = (2 * above - 1) * heyoka.time * error + ALPHA * above * error * error
    return list(zip(variables, [*eval(_rates_source(case), scope), running], strict=True)), error


def with_heyoka(case: Case) -> Single:
    import heyoka

    def crossed(integrator: Any, direction: int) -> bool:
        integrator.pars[3] = direction > 0
        return True

    system, error = _heyoka_system(case)
    events = [heyoka.t_event(error, callback=crossed)]
    integrator = heyoka.taylor_adaptive(
        system, [0.0] * len(system), tol=1e-10, t_events=events, fast_math=True
    )
    state, parameters = integrator.state, integrator.pars

    def cost(gains: Sequence[float]) -> float:
        state[:], parameters[:] = (*_start(case.order, gains[2]), 0), (*gains, 0)
        integrator.time = 0.0
        integrator.reset_cooldowns()
        integrator.propagate_until(HORIZON)
        return state[-1]

    return cost


def with_heyoka_lanes(case: Case) -> Batch:
    """Several gains at once in the processor's vector registers."""
    import heyoka

    def crossed(integrator: Any, direction: int, lane: int) -> bool:
        integrator.pars[3, lane] = direction > 0
        return True

    (system, error), lanes = _heyoka_system(case), heyoka.recommended_simd_size()
    integrator = heyoka.taylor_adaptive_batch(
        system,
        np.zeros((len(system), lanes)),
        tol=1e-10,
        t_events=[heyoka.t_event_batch(error, callback=crossed)],
        fast_math=True,
    )
    state, parameters = integrator.state, integrator.pars

    def costs(gains: np.ndarray) -> np.ndarray:
        zeros, found = np.zeros(len(gains)), np.empty(len(gains))
        starts, settings = (
            np.array([*_start(case.order, gains[:, 2]), zeros]),
            np.c_[gains, zeros].T,
        )
        for first in range(0, len(gains), lanes):
            part = slice(first, first + lanes)
            state[:], parameters[:] = starts[:, part], settings[:, part]
            integrator.set_time(0.0)
            integrator.reset_cooldowns()
            integrator.propagate_until(HORIZON)
            found[part] = state[-1]
        return found

    return costs


def one_by_one(cost: Single) -> Batch:
    return lambda gains: [cost(row) for row in gains.tolist()]


def forms(peer: str, case: Case) -> list[Batch]:
    if peer == "heyoka":
        return [one_by_one(with_heyoka(case)), with_heyoka_lanes(case)]
    return [one_by_one((with_odeint if peer == "odeint" else with_control)(case))]
