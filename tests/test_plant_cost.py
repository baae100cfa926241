"""`compile_cost` with an accuracy, against tight solves of the true loop."""

import math
import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import pwlsym
from pwlsym import PID, InputError, Plant, Scenario

VAN_DER_POL = "y'' - (1 - y^2)*y' + y = u"
TANKS = "h' = 0.04*(sqrt(g) - sqrt(h)); g' = 0.08*u - 0.04*sqrt(g)"
REACTOR = "k = 7.2e10*exp(-8750/T)*C; T' = 350 - T + 209.2*k + 2.092*(u - T); C' = 1 - C - k"


def van_der_pol(kp, ki, kd):
    """ITAE + 5·ISO over 15, from the state after the ideal derivative's impulse."""

    def rates(t, x):
        y, v, integral, _ = x
        u = kp * (1 - y) + integral - kd * v
        return v, (1 - y * y) * v - y + u, ki * (1 - y), t * abs(1 - y) + 5 * max(y - 1, 0) ** 2

    options = {"rtol": 1e-11, "atol": 1e-13, "max_step": 0.05}
    return solve_ivp(rates, (0, 15), [0, kd, 0, 0], "DOP853", **options).y[-1, -1]


def around(usual, count, seed=0):
    return np.random.default_rng(seed).uniform(0.5, 1.5, (count, 3)) * usual


@pytest.fixture(scope="module")
def truth():
    gains = around([12, 6, 4], 6)
    return gains, np.array([van_der_pol(*row) for row in gains])


@pytest.mark.parametrize("accuracy", [1e-2, 1e-3, 1e-5, 1e-7])
def test_the_cost_is_that_of_the_plant(truth, accuracy):
    cost = pwlsym.compile_cost(Plant(VAN_DER_POL), horizon=15, alpha=5, accuracy=accuracy)
    assert (cost.route, cost.accuracy) == ("integrator", accuracy)
    assert cost(truth[0]) == pytest.approx(truth[1], rel=accuracy)


def test_a_cost_does_not_depend_on_its_batch_or_a_given_grid():
    plant, gains = Plant(VAN_DER_POL), around([12, 6, 4], 1500)
    gains[7] = -1e6, 6, 4
    cost = pwlsym.compile_cost(plant.approximate(segments=2), horizon=15, alpha=5, accuracy=1e-3)
    costs = cost(gains)
    assert costs[7] == math.inf
    assert costs[:9] == pytest.approx([cost(row) for row in gains[:9]], rel=1e-9)
    assert costs[1400] == pytest.approx(van_der_pol(*gains[1400]), rel=1e-3)
    assert (pickle.loads(pickle.dumps(cost))(gains, workers=1) == costs).all()


LOOPS = {
    "limits, effort and a late load": (
        (TANKS, {"output": "h"}),
        {"initial": 0.2, "setpoint": 0.6, "horizon": 900, "load": -0.05, "load_time": 500},
        {"limits": (0, 0.8), "tracking_time": 30, "p_weight": 0.8},
        {"effort": 300, "iae": 100, "ise": 100},
        [2, 0.03, 0],
    ),
    "a filter that is 10,000 times as fast": (
        (REACTOR, {"output": "T", "guess": {"T": 324, "C": 0.88}}),
        {"initial": 324, "setpoint": 340, "horizon": 10},
        {"filter": 1e-4, "d_weight": 0},
        {},
        [8, 6, 0.3],
    ),
    "a step down in other units, without ki": (
        ("1e-6*y'' + 1e-3*(1 + (y/500)^2)*y' + 500*tanh(y/500) = 1e4*u", {}),
        {"initial": 400, "setpoint": -100, "horizon": 0.03},
        {"filter": 1e-4, "d_weight": 0.5, "limits": (-0.2, math.inf), "tracking_time": 1e-3},
        {},
        [1e-3, 0, 5e-7],
    ),
    "an ideal derivative that makes y jump": (
        ("a' = u - a*b - a; b' = a - b - b^3", {"output": "a"}),
        {"horizon": 12},
        {},
        {},
        [3, 3, 0.5],
    ),
    "a disturbance, and an output with a bend": (
        ("a' = u - c*a - a*b; b' = a - b; y = b + 0.3*b^3", {"parameters": {"c": 1}}),
        {"initial": 1, "setpoint": 1, "horizon": 25, "disturbance": {"c": 1.5}, "load_time": 2},
        {"filter": 0.2},
        {},
        [2, 1.5, 0.5],
    ),
}


@pytest.mark.parametrize("name", LOOPS)
@pytest.mark.parametrize("accuracy", [1e-3, 1e-5])
def test_features_in_combination(name, accuracy):
    (text, options), task, form, weights, usual = LOOPS[name]
    plant, gains = Plant(text, **options), around(usual, 3)
    cost = pwlsym.compile_cost(plant, accuracy=accuracy, **task, **form, **weights)
    true = [pwlsym.step_response(plant, PID(*x, **form), **task, **weights).cost for x in gains]
    assert cost.route == "integrator"
    assert cost(gains) == pytest.approx(true, rel=accuracy)


def test_scenarios_add_up_by_weight():
    plant, gains = Plant(VAN_DER_POL), [12, 6, 4]
    tasks = [Scenario(1, 15, weight=2), Scenario(0.5, 10, initial=0.5, load=1)]
    cost = pwlsym.compile_cost(plant, scenarios=tasks, alpha=5, accuracy=1e-5)
    load = pwlsym.step_response(plant, gains, setpoint=0.5, initial=0.5, load=1, horizon=10)
    assert cost(gains) == pytest.approx(2 * van_der_pol(*gains) + load.itae, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "form", "route", "reason"),
    [
        ("y'' + y' + y = u", {}, "model", "linear"),
        ("y'' + y' + y + y^3 = u", {}, "refined model", "one nonlinear"),
        (VAN_DER_POL, {"sample_time": 0.02}, "refined model", "sampled"),
        (
            VAN_DER_POL,
            {"limits": (-9, 9), "anti_windup": "freeze", "filter": 0.02},
            "refined model",
            "windup",
        ),
    ],
)
@pytest.mark.slow
def test_other_loops_go_to_a_model(text, form, route, reason):
    plant, task = Plant(text), {"horizon": 8, "alpha": 5}
    cost = pwlsym.compile_cost(plant, accuracy=1e-3, **task, **form)
    assert (cost.route, reason in cost.reason, route in str(cost)) == (route, True, True)
    true = pwlsym.step_response(plant, PID(12, 6, 4, **form), **task).cost
    assert cost([12, 6, 4]) == pytest.approx(true, rel=1e-3)


def test_tanks_may_start_empty_and_drain_to_empty():
    plant = Plant(TANKS, output="h")
    for task, form in (
        ({"setpoint": 0.3, "horizon": 400}, {}),
        (
            {"initial": 0.6, "setpoint": 0.02, "horizon": 400},
            {"limits": (0, 1), "tracking_time": 9},
        ),
    ):
        true = pwlsym.step_response(plant, PID(4, 0.1, **form), **task).cost
        cost = pwlsym.compile_cost(plant, accuracy=1e-3, **task, **form)
        assert cost([4, 0.1, 0]) == pytest.approx(true, rel=1e-3)


def test_a_tank_that_runs_dry_has_no_cost():
    task = {"initial": 0.6, "setpoint": 0.05, "horizon": 600}
    cost = pwlsym.compile_cost(Plant(TANKS, output="h"), accuracy=1e-3, **task)
    assert cost([20, 1, 0]) == math.inf


@pytest.mark.parametrize("accuracy", [0, 1e-12, 1, math.nan, "fine"])
def test_a_bad_accuracy_is_refused(accuracy):
    with pytest.raises(InputError, match="accuracy"):
        pwlsym.compile_cost(Plant(VAN_DER_POL), accuracy=accuracy)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_nine_in_ten_wide_gains_meet_the_accuracy_on_random_plants(seed):
    rng = np.random.default_rng(seed)
    a, b, c, d = rng.uniform(0.2, 2, 4).round(2)
    plant = Plant(
        f"x' = v; v' = w - {a}*v*(1 + x^2) - {b}*sin(x); {c}*w' = u - w - {d}*w*tanh(w*x)^2",
        output="x",
    )
    form = {
        "filter": 10 ** rng.uniform(-3, -1),
        "limits": (-30, 30),
        "tracking_time": 1,
        "d_weight": 0,
    }
    cost = pwlsym.compile_cost(plant, accuracy=1e-3, horizon=40, **form)
    gains = 10 ** rng.uniform([-0.7, -1.3, -0.5], [0.5, 0, 0.5], (20, 3))
    true = [pwlsym.step_response(plant, PID(*x, **form), horizon=40).cost for x in gains]
    assert np.isclose(cost(gains), true, rtol=1e-3, atol=0).mean() >= 0.9


@pytest.mark.slow
def test_tune_ends_at_the_optimum_of_the_plant_and_not_of_its_model():
    box = {"kp": 12, "ki": (1, 20), "kd": (1, 10)}
    result = pwlsym.tune(Plant(VAN_DER_POL), horizon=15, alpha=5, **box)
    options = {"xatol": 1e-3, "fatol": 1e-9}
    best = minimize(
        lambda x: van_der_pol(12, *x), result.pid.gains[1:], method="Nelder-Mead", options=options
    )
    assert van_der_pol(*result.pid.gains) == pytest.approx(best.fun, rel=2e-4)
    on_model = pwlsym.compile_cost(result.model, horizon=15, alpha=5)
    assert result.cost == result.history[-1] == pytest.approx(on_model(result.pid), rel=1e-12)


@pytest.mark.slow
def test_where_no_grid_is_fine_enough_the_gains_still_suit_the_plant(monkeypatch):
    monkeypatch.setattr("pwlsym.loop.grid.MAX_FINENESS", 1)
    box = {"kp": 12, "ki": (1, 20), "kd": (1, 10), "horizon": 15, "alpha": 5}
    result = pwlsym.tune(Plant("y'' + (4 + 4*cos(50*y))*y' + y = u"), **box)
    on_model = pwlsym.tune(result.model, **box)
    assert any("did not bring them within 1%" in warning for warning in result.warnings)
    assert result.simulation.plant_cost < 0.5 * on_model.simulation.plant_cost
