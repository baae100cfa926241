"""The paper's general results and its appendices."""

import math

import numpy as np
import sympy as sp

from pwlsym.approximation.model import Model
from pwlsym.paper import printed as p
from pwlsym.paper.claims import CONFIRMED, LOOSE, Outcome, disputed, equal, judge
from pwlsym.plant.plant import Plant
from pwlsym.proof.bounds import bounds, convergence_study
from pwlsym.symbolic.closed_loop import ClosedLoop
from pwlsym.symbolic.distributions import distributional_derivative
from pwlsym.symbolic.laplace import inverse_laplace
from pwlsym.symbolic.printing import rounded
from pwlsym.symbolic.symbols import s, t


def example_2_model() -> Model:
    return Plant(p.EXAMPLE_2).approximate([(-3, 3)], 6)


def _triangle() -> Model:
    return Plant("y'' + sqrt(y^2 + y'^2 + 1e-4) = u").approximate([(0, 1), (0, 1)], 1)


def barycentric() -> Outcome:
    cell, point = _triangle().cells[0], sp.symbols("y_1 y_2")

    def volume(corners: list) -> sp.Expr:
        return sp.Matrix([[1, *corner] for corner in corners]).det()

    corners = cell.vertices
    ratios = [volume([*corners[:j], point, *corners[j + 1 :]]) / volume(corners) for j in range(3)]
    return equal("ratios of volumes", ratios, cell.barycentric(*point))


def error_factor() -> Outcome:
    model = Plant("y' + y^2/2 = u").approximate([(0, 1)], 1)
    sharp = bounds(model).observed_error.value  # a parabola is the worst case
    found = f"{sp.nsimplify(sharp)} holds in one dimension, and y²/2 attains it"
    return judge(f"error ≤ {p.ERROR_FACTOR}·|f''|·diam²", found, sharp < p.ERROR_FACTOR, LOOSE)


def segment_count() -> Outcome:
    found = bounds(example_2_model())
    paper, sharp = found.segments_for(0.012, paper=True), found.segments_for(0.012)
    formula = math.ceil(6 / math.sqrt(0.012 / (p.ERROR_FACTOR * p.EXAMPLE_2_CURVATURE_BOUND)))
    error = bounds(Plant(p.EXAMPLE_2).approximate([(-3, 3)], sharp)).observed_error.value
    claim = f"h = ⌈|D|/√(2ε/|f''|)⌉, or {formula} for Example 2 at ε = 0.012"
    result = f"{sharp} suffice: error {error:.4f}"
    return judge(claim, result, paper == formula and error <= 0.012, LOOSE)


def system_lipschitz() -> Outcome:
    """For a linear f the constant is the norm of the companion matrix."""
    order, rng, worst = 4, np.random.default_rng(0), 0.0
    for slopes in (*rng.normal(size=(200, order)), np.eye(order)[-1]):
        companion = np.vstack([np.eye(order)[1:], -slopes / np.linalg.norm(slopes)])
        worst = max(worst, float(np.linalg.norm(companion, 2)))
    paper = float(p.SYSTEM_LIPSCHITZ.subs({p.n: order, p.L: 1}))
    found = f"sqrt(1 + L^2) holds: at n = 4 and L = 1 the worst case is {worst:.4f}, not {paper:g}"
    holds = math.isclose(worst, math.sqrt(2)) and worst < paper
    claim = f"the system's constant is {p.SYSTEM_LIPSCHITZ}".replace("**", "^")
    return judge(claim, found, holds, LOOSE)


def _model_lipschitz(model: Model, where: str) -> Outcome:
    found = bounds(model)
    of_model, of_f = found.lipschitz_model.value, found.lipschitz_f.value
    if model.plant.order > 1:  # |∇f|² = r²/(r² + 1e-4) < 1, which is sharper than intervals give
        f, states = model.plant.f, model.plant.states
        assert f is not None
        of_f = 1 if sp.factor(1 - sum(f.diff(x) ** 2 for x in states)).is_positive else of_f
    compared = f"{of_model:.3g} against {of_f:.3g} {where}"
    return judge("L of the model ≤ L of f", compared, of_model <= of_f)


def contraction() -> Outcome:
    integral = sp.integrate(sp.exp(-2 * p.L * (t - p.tau)), (p.tau, 0, t))
    computed = [integral, sp.limit(p.L * integral, t, sp.oo)]
    claimed = [p.WEIGHTED_INTEGRAL, p.CONTRACTION]
    return equal("weighted integral and contraction factor", claimed, computed)


def gronwall_formula() -> Outcome:
    """The bound is the solution of the inequality taken as an equation."""
    f, g, x, start = sp.Function("f"), sp.Function("g"), sp.Symbol("x"), sp.Symbol("w_0")
    growth = sp.exp(sp.Integral(f(x), (x, 0, t)))
    w = growth * (start + sp.Integral(g(p.tau) / growth.subs(t, p.tau), (p.tau, 0, t)))
    rest = sp.simplify((w.diff(t) - f(t) * w - g(t)).doit(deep=False))
    return equal("w' − f·w − g for the bound w", 0, rest)


def gronwall_gap() -> Outcome:
    solved = sp.integrate(p.epsilon * sp.exp(p.L * (t - p.tau)), (p.tau, 0, t))
    study = bounds(example_2_model()).gronwall(horizon=2)
    formula = equal("|z| ≤ bound", p.GRONWALL_GAP, solved)
    found = f"the same; on Example 2 at t = 2, {study.observed[-1]:.3f} ≤ {study.bound[-1]:.3g}"
    holds = formula.verdict == CONFIRMED and (study.observed <= study.bound).all()
    return judge(formula.claim, found, holds)


def convergence() -> Outcome:
    plant, segments = Plant(p.EXAMPLE_2), (24, 48, 96, 192)
    study = convergence_study(plant, p.EXAMPLE_2_GAINS, [(-3, 3)], segments, horizon=15)
    found = f"order {study.model_order:.2f} for f, {study.response_order:.2f} for the response"
    holds = abs(study.model_order - 2) < 0.1 and abs(study.response_order - 2) < 0.1
    return judge("the error is O(diam²), and the response converges", found, holds)


def limit_transfer_function() -> Outcome:
    plant = Plant(p.EXAMPLE_2)
    width = sp.Rational(1, 10**9)
    cell = plant.approximate([(1, 1 + width)], 1).cells[0]
    limit, fine = plant.transfer_function(1), rounded(cell.transfer_function, 8)
    holds = abs((1 / limit - 1 / fine).evalf()) < 1e-7
    claim = f"G tends to 1/(s + f'(y)), or {limit} at y = 1"
    return judge(claim, f"{fine} on a cell 1e-9 wide", holds)


def distribution_rules() -> Outcome:
    c = sp.symbols("g_0:3")
    g = c[0] + c[1] * t + c[2] * t**2 / 2
    rules = [p.doublet * c[0] - p.delta * c[1], c[2] * p.eta + c[1] * p.delta + c[0] * p.doublet]
    computed = [distributional_derivative(g * x, t, k) for x, k in ((p.doublet, 0), (p.eta, 2))]
    return equal("g·δ' and (g·η)''", rules, computed)


def gaussians() -> Outcome:
    computed = [sp.integrate(p.GAUSSIAN, (t, -sp.oo, sp.oo)), p.GAUSSIAN.diff(t)]
    return equal("the Gaussian's area and derivative", [1, p.GAUSSIAN_DOUBLET], computed)


def check_approximation() -> dict[str, Outcome]:
    on_triangle = "for sqrt(y1² + y2² + 1e-4) on (0,0), (1,0), (1,1)"
    return {
        "barycentric coordinates": barycentric(),
        "interpolation error": error_factor(),
        "segments for a tolerance": segment_count(),
        "Lipschitz lemma": system_lipschitz(),
        "model's Lipschitz constant, n = 1": _model_lipschitz(example_2_model(), "on Example 2"),
        "model's Lipschitz constant, n ≥ 2": disputed(_model_lipschitz(_triangle(), on_triangle)),
        "Picard operator": contraction(),
        "Gronwall inequality": gronwall_formula(),
        "gap between the solutions": gronwall_gap(),
        "convergence": convergence(),
    }


def check_loop() -> dict[str, Outcome]:
    third, first = ClosedLoop(p.A, p.b_h), ClosedLoop((p.a,), p.b_h)
    appendix, start = ClosedLoop((p.a,), gain=p.b), [p.JUMP, p.SLOPE]
    forcing = sp.expand(sp.cancel(third.step_transform * third.polynomial))
    right_sides = [third.ode.rhs, inverse_laplace(p.FORCING_TRANSFORM, s, t)]
    return {
        "cell's transfer function": equal("G", p.CELL, third.open_loop / third.controller),
        "limit transfer function": limit_transfer_function(),
        "closed-loop polynomial": equal("P", p.POLYNOMIAL, third.polynomial),
        "closed loop in s": equal("P·Y", p.FORCING_TRANSFORM, forcing),
        "closed loop in t": equal("right side, twice", [p.FORCING] * 2, right_sides),
        "first-order loop": equal("left side", p.FIRST_ORDER_LEFT, first.ode.lhs),
        "rules for distributions": distribution_rules(),
        "Gaussian impulse": gaussians(),
        "appendix's equation": equal("0", p.APPENDIX_EQUATION, appendix.ode.lhs - appendix.ode.rhs),
        "initial jump": equal("y(0⁺)", p.JUMP, appendix.initial_jump),
        "initial slope": equal("y'(0⁺)", p.SLOPE, appendix.initial_slope),
        "matching of impulses": equal("y(0⁺), y'(0⁺)", start, appendix.initial_derivatives()),
    }
