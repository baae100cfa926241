"""The other ways to get the cost of gains, each in the quickest form that we found for it.

All solve the smooth plant from the exact state at 0⁺, with f written out inline where they can.

odeint: default tolerances and trapezoid sums on 3,001 points, as in the paper. With a delay, the
    method of steps at 1e-6. It is the only peer for loops with a delay or limits.
heyoka: tolerance 1e-10, the cost as a state, and an event at y = r. The faster of two forms counts:
    one set of gains at a time, or several in vector registers.
python-control: `input_output_response` with LSODA at 1e-8, or `step_response` on 301 points for
    linear plants.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from cases import HORIZON, Case
from equations import ALPHA, Equations
from scipy.integrate import odeint, solve_ivp
from systems import Process, Transfer

Loop = Case | Process | Transfer
Single = Callable[[Sequence[float]], float]
Batch = Callable[[np.ndarray], Sequence[float]]

TIME = np.linspace(0, HORIZON, 3001)


def _trapezoid(horizon: float, points: int, r: float = 1.0) -> tuple[np.ndarray, Callable]:
    """Even times, and the cost of the outputs at those."""
    time = np.linspace(0, horizon, points)
    weights = np.r_[0.5, np.ones(points - 2), 0.5] * time[1]
    return time, lambda y: float(
        weights @ (time * np.abs(r - y) + ALPHA * np.maximum(y - r, 0) ** 2)
    )


_trapezoid_cost = _trapezoid(HORIZON, len(TIME))[1]


def reference(loop: Loop, gains: np.ndarray) -> np.ndarray:
    """The costs by DOP853 at 1e-13, for a loop without a delay."""
    equations = loop.equations
    rates = equations.function(with_cost=True)
    floors = equations.step * np.array([*[1e-12] * len(equations.states), 1e-15])
    # Short steps keep it from passing over a brief change of the error's sign.
    accuracy = {"rtol": 1e-13, "atol": floors, "max_step": equations.horizon / 200}
    runs = (
        solve_ivp(
            lambda t, x, *g: rates(x, t, *g),
            (0, equations.horizon),
            [*equations.start(row[2]), 0],
            "DOP853",
            args=row,
            **accuracy,
        )
        for row in gains.tolist()
    )
    return np.array([run.y[-1, -1] if run.success else math.nan for run in runs])


def with_odeint(loop: Loop, points: int = len(TIME), tolerance: float | None = None) -> Single:
    """By default its own tolerances and trapezoid sums on 3,001 points, which is the paper's way.

    With no points the cost is a state.
    """
    if loop.delay:
        return _method_of_steps(loop)
    equations = loop.equations
    rates, start = equations.function(with_cost=not points), equations.start
    time, total = _trapezoid(equations.horizon, points or 2, equations.setpoint)
    options = {"rtol": tolerance, "atol": tolerance and tolerance * equations.step, "mxstep": 10**6}

    def cost(gains: Sequence[float]) -> float:
        if points:
            return total(odeint(rates, start(gains[2]), time, tuple(gains), **options)[:, 0])
        return odeint(rates, [*start(gains[2]), 0], time, tuple(gains), **options)[-1, -1]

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

    rates, start = case.equations.function(), case.equations.start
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
            initial_state=start(gains[2]),
            params={"gains": gains},
            solve_ivp_method="LSODA",
            solve_ivp_kwargs={"rtol": 1e-8, "atol": 1e-8},
        )
        return _trapezoid_cost(np.ravel(response.outputs))

    return cost


def with_step_response(loop: Transfer) -> Single:
    """The closed loop from products of polynomials, on a tenth of the points, since each costs."""
    import control

    (top, bottom), (time, total) = loop.coefficients, _trapezoid(loop.horizon, 301)

    def cost(gains: Sequence[float]) -> float:
        forward = np.convolve([gains[2], gains[0], gains[1]], top)
        closed = control.tf(forward, np.polyadd([*bottom, 0], forward))
        return total(control.step_response(closed, time).outputs)

    return cost


def _heyoka_system(equations: Equations) -> tuple[Any, Any]:
    """The equations with the cost as a state, and the event. Parameter 3 is 1 while y > r."""
    import heyoka

    names = [*equations.states, "cost"]
    variables = heyoka.make_vars(*names)
    scope = vars(heyoka) | dict(zip(names, variables, strict=True))
    scope |= {name: heyoka.par[i] for i, name in enumerate(("kp", "ki", "kd"))}
    exec("\n".join(equations.definitions), scope)
    error, above = variables[0] - equations.setpoint, heyoka.par[3]
    running = (2 * above - 1) * heyoka.time * error + ALPHA * above * error * error
    rates = [eval(rate, scope) for rate in equations.rates]
    return list(zip(variables, [*rates, running], strict=True)), error


def with_heyoka(loop: Loop, tolerance: float = 1e-10) -> Single:
    import heyoka

    def crossed(integrator: Any, direction: int) -> bool:
        integrator.pars[3] = direction > 0
        return True

    equations = loop.equations
    system, error = _heyoka_system(equations)
    events = [heyoka.t_event(error, callback=crossed)]
    integrator = heyoka.taylor_adaptive(
        system, [0.0] * len(system), tol=tolerance, t_events=events, fast_math=True
    )
    state, parameters = integrator.state, integrator.pars
    start, horizon = equations.start, float(equations.horizon)

    def cost(gains: Sequence[float]) -> float:
        state[:], parameters[:] = (*start(gains[2]), 0), (*gains, 0)
        integrator.time = 0.0
        integrator.reset_cooldowns()
        integrator.propagate_until(horizon)
        return state[-1]

    return cost


def with_heyoka_lanes(loop: Loop, tolerance: float = 1e-10) -> Batch:
    """Several gains at once in the processor's vector registers."""
    import heyoka

    def crossed(integrator: Any, direction: int, lane: int) -> bool:
        integrator.pars[3, lane] = direction > 0
        return True

    equations = loop.equations
    (system, error), lanes = _heyoka_system(equations), heyoka.recommended_simd_size()
    integrator = heyoka.taylor_adaptive_batch(
        system,
        np.zeros((len(system), lanes)),
        tol=tolerance,
        t_events=[heyoka.t_event_batch(error, callback=crossed)],
        fast_math=True,
    )
    state, parameters = integrator.state, integrator.pars
    start, horizon = equations.start, float(equations.horizon)

    def costs(gains: np.ndarray) -> np.ndarray:
        zeros, found = np.zeros(len(gains)), np.empty(len(gains))
        starts, settings = (
            np.array([*start(gains[:, 2]), zeros]),
            np.c_[gains, zeros].T,
        )
        for first in range(0, len(gains), lanes):
            part = slice(first, first + lanes)
            state[:], parameters[:] = starts[:, part], settings[:, part]
            integrator.set_time(0.0)
            integrator.reset_cooldowns()
            integrator.propagate_until(horizon)
            found[part] = state[-1]
        return found

    return costs


def one_by_one(cost: Single) -> Batch:
    return lambda gains: [cost(row) for row in gains.tolist()]


def forms(peer: str, loop: Loop) -> list[Batch]:
    if peer == "heyoka":
        return [one_by_one(with_heyoka(loop)), with_heyoka_lanes(loop)]
    ways = {
        "odeint": with_odeint,
        "python-control": with_control,
        "step_response": with_step_response,
    }
    return [one_by_one(ways[peer](loop))]
