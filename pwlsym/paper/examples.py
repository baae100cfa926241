"""The paper's two examples."""

import math

import numpy as np
import sympy as sp
from scipy.optimize import minimize_scalar

from pwlsym.approximation.model import Model
from pwlsym.compiled.plant_cost import compile_cost
from pwlsym.paper import printed as p
from pwlsym.paper.claims import EXPLAINED, Outcome, disputed, equal, judge
from pwlsym.paper.procedure import classical_gains, gaussian_response
from pwlsym.paper.theory import example_2_model
from pwlsym.plant.plant import Plant
from pwlsym.response.respond import step_response
from pwlsym.response.response import Response
from pwlsym.symbolic.closed_loop import ClosedLoop, closed_loop
from pwlsym.symbolic.distributions import apply_operator
from pwlsym.symbolic.symbols import s, t
from pwlsym.tuning.tune import tune


def true_solution(loop: ClosedLoop) -> Outcome:
    left = apply_operator(sp.Poly(loop.polynomial, s), p.EXAMPLE_1_RESPONSE * p.eta, t)
    return equal("what y·η leaves of the equation", 0, sp.simplify(left - loop.ode.rhs))


def rise_angle(loop: ClosedLoop) -> Outcome:
    angle = math.degrees(math.atan(loop.initial_slope))
    return judge(f"about {p.EXAMPLE_1_ANGLE}°", f"{angle:.2f}°", round(angle) == p.EXAMPLE_1_ANGLE)


def limits_of_f(plant: Plant) -> Outcome:
    limits = tuple(sp.limit(plant.f, plant.states[0], end) for end in (-sp.oo, sp.oo))
    found = f"f → {limits[0]} as y → −∞, and |f| → ∞"
    return judge("f → ∞ as |y| → ∞", found, limits == p.EXAMPLE_2_LIMITS)


def derivative_bounds(plant: Plant) -> Outcome:
    """Both derivatives peak where the next one is 0, as they tend to smaller values at ±∞."""
    y = plant.states[0]
    derivatives = (sp.diff(plant.f, y, k) for k in (1, 2))
    peaks = [max(abs(g.subs(y, x)) for x in sp.solve(g.diff(y), y)) for g in derivatives]
    claimed = [p.EXAMPLE_2_SLOPE_BOUND, p.EXAMPLE_2_CURVATURE_BOUND]
    return equal("max |f'|, max |f''|", claimed, peaks)


def table(model: Model) -> Outcome:
    pairs = ((cell.float_slopes[0], model(float(cell.bounds[0][0]))) for cell in model.cells)
    computed = tuple((round(float(slope), 2), round(float(value), 2)) for slope, value in pairs)
    return judge(f"(slope, left value) = {p.TABLE}", str(computed), computed == p.TABLE)


def overshoot(responses: list[Response]) -> Outcome:
    on_model, on_plant = (response.info.overshoot for response in responses)
    found = f"{on_model:.1f}% on the model and {on_plant:.1f}% on the plant, on the exact loop"
    return judge("small overshoot, slightly larger on the plant", found, on_model < on_plant < 5)


def carry_over(on_model: Response, on_plant: Response) -> Outcome:
    gap = np.abs(on_model(on_plant.time) - on_plant.outputs).max()
    found = f"the responses differ by {gap:.4f} at most"
    return judge("the gains act alike on model and plant", found, gap < 0.02)


def optimality(model: Model, gains: tuple[float, ...], alpha: float, high: float) -> Outcome:
    cost = compile_cost(model, horizon=15, alpha=alpha)(gains)
    best = tune(model, horizon=15, alpha=alpha, kp=(0, high), ki=(0, high), kd=(0, high))
    better = ", ".join(f"{gain:.4g}" for gain in best.pid.gains)
    found = f"their exact cost is {cost:.6g}, and that of ({better}) is {best.cost:.6g}"
    return judge(f"{gains} minimise the cost", found, cost < 1.1 * best.cost)


def half_impulse(model: Model) -> Outcome:
    responses = (gaussian_response(model, p.EXAMPLE_2_GAINS, start=x) for x in (0, -0.08))
    half, whole = (100 * (response.outputs.max() - 1) for response in responses)
    found = f"{half:.1f}% if the Gaussian is integrated from t = 0, {whole:.1f}% with all of it"
    return judge("small overshoot", found, half < 1 and whole > 10, EXPLAINED)


def best_kp(model: Model, gains: tuple[float, ...], alpha: float) -> Outcome:
    def cost(kp: float) -> float:
        response = gaussian_response(model, (kp, gains[1], 0))
        return response.itae + alpha * response.iso

    kp = minimize_scalar(cost, bounds=(gains[0] / 2, gains[0] * 2), options={"xatol": 1e-5}).x
    found = f"with half the impulse, the best kp at this ki is {kp:.2f}"
    return judge(f"kp = {gains[0]}", found, abs(kp / gains[0] - 1) < 0.02, EXPLAINED)


def false_kick(model: Model) -> Outcome:
    gains = (*p.EXAMPLE_2_GAINS[:2], 1)
    lowest = gaussian_response(model, gains).outputs.min()
    jump = closed_loop(model.cells[3], gains).initial_jump
    found = f"from t = 0, δ' with kd = 1 throws y down to {lowest:.2f}; the true jump is +{jump}"
    return judge("kd = 0 in both searches", found, lowest < 0 < jump, EXPLAINED)


def check_example_1() -> dict[str, Outcome]:
    model, gains = Plant(p.EXAMPLE_1).approximate([(-3, 3)], 6), p.EXAMPLE_1_GAINS
    loop, swarm = (closed_loop(model.cells[0], x) for x in (p.CLASSICAL_GAINS, gains))
    rules = ([sp.Float(g, 6) for g in x] for x in (p.CLASSICAL_GAINS, classical_gains(model)))
    jump, slope = loop.initial_derivatives()
    balance, start = 5 * slope / 4 + 22 * jump / 5, "y(0⁺), y'(0⁺)"
    swarm_start = equal(start, p.EXAMPLE_1_SWARM_START, swarm.initial_values())
    return {
        "plant": equal("G", p.EXAMPLE_1_PLANT, model.cells[0].transfer_function),
        "classical rule": equal("gains", *rules),
        "equation": equal("0", p.EXAMPLE_1_EQUATION, loop.ode.lhs - loop.ode.rhs),
        "transform": equal("Y", p.EXAMPLE_1_TRANSFORM, loop.step_transform),
        "balance across 0": equal("1.25·y'(0⁺) + 4.4·y(0⁺)", p.EXAMPLE_1_BALANCE, balance),
        "values at 0⁺": equal(start, p.EXAMPLE_1_START, loop.initial_values()),
        "response": equal("y", p.EXAMPLE_1_RESPONSE, loop.step_response()),
        "solution in distributions": true_solution(loop),
        "start with the swarm's gains": swarm_start,
        "rise angle": rise_angle(swarm),
        "optimum": disputed(optimality(model, gains, 2000, 10)),
        "origin of kp": best_kp(model, gains, 2000),
    }


def check_example_2() -> dict[str, Outcome]:
    model, gains = example_2_model(), p.EXAMPLE_2_GAINS
    responses = [step_response(x, gains, horizon=15) for x in (model, model.plant)]
    return {
        "growth of f": disputed(limits_of_f(model.plant)),
        "derivatives of f": derivative_bounds(model.plant),
        "table of segments": table(model),
        "gains carry over": carry_over(*responses),
        "overshoot": disputed(overshoot(responses)),
        "optimum": disputed(optimality(model, gains, 5, 100)),
        "origin of the small overshoot": half_impulse(model),
        "origin of kp": best_kp(model, gains, 5),
        "origin of kd": false_kick(model),
    }
