"""The evaluator and the validation on plants beyond the paper's form."""

import math
import pickle

import effort
import numpy as np
import pytest
import random_systems
from scipy.linalg import expm

import pwlsym
from pwlsym import PID, Plant, Scenario, compile_cost, step_response


def random_case(seed):
    rng = np.random.default_rng([seed, 1])
    features = [name for name in random_systems.FEATURES if rng.random() < 0.35]
    return random_systems.draw(seed, 1 + seed % 6, features)


@pytest.mark.parametrize("seed", effort.seeds(36))
def test_random_systems_agree_with_an_ode_solve(seed):
    case, times = random_case(seed), np.linspace(0.01, 8, 20)
    for system in (case.model, case.model.plant)[: 1 + (seed % 5 < 2)]:
        response = step_response(system, case.pid, alpha=5, **case.task)
        wanted = random_systems.solve(case, on_model=system is case.model)
        for name, value in response.integrals.items():
            assert value == pytest.approx(wanted[name], rel=3e-7, abs=1e-9), name
        assert response(times) == pytest.approx(wanted["y"](times), abs=1e-7)


FORMS = {
    "ideal": PID(1.2, 0.8, 0.3, p_weight=0.6),
    "limited": PID(2, 1.5, 0.3, 0.05, limits=(-1, 1.4), tracking_time=0.5),
}


@pytest.mark.parametrize("pid", FORMS.values(), ids=FORMS)
def test_one_linear_plant_in_many_ways_costs_the_same(pid):
    a, b, c = [[-1, 0], [0, -2]], [1, 1], [3.5, -3]  # the partial fractions
    plants = [
        Plant("(0.5s + 4)/((s + 1)(s + 2))"),
        Plant("z'' + 3z' + 2z = 0.5w' + 4w", input="w"),
        Plant(["p' = -p + u", "q' = -2q + u", "y = 3.5p - 3q"]),
        Plant((a, b, c)),
        Plant.from_ode(lambda t, x, u: np.dot(a, x) + u, 2, lambda x: 3.5 * x[0] - 3 * x[1]),
    ]
    task = {"initial": 0.5, "setpoint": 2, "load": 0.3, "load_time": 4, "horizon": 12}
    costs = [step_response(x, pid, **task).cost for p in plants for x in (p, p.approximate())]
    assert costs == pytest.approx([costs[1]] * 10, rel=1e-8)
    assert costs[1::2] == pytest.approx([costs[1]] * 5, rel=1e-11)


def test_one_nonlinear_plant_in_three_ways_costs_the_same():
    """The last two leave the paper's form, and so take the matrix kernels."""
    plants = [
        Plant("y'' + 0.5*y' + 4*sin(y) + 0.3*y*y' = u"),
        Plant("w' = u - 0.5*w - 4*sin(a) - 0.3*a*w; a' = w", output="a"),
        Plant.from_ode(
            lambda t, x, u: [u - x[0] / 2 - 4 * math.sin(x[1]) - 0.3 * x[0] * x[1], x[0]],
            2,
            lambda x: x[1],
        ),
    ]
    domains = [[(-2, 2), (-8, 8)], [(-8, 8), (-2, 2)], [(-8, 8), (-2, 2), (-300, 300)]]
    costs = [
        compile_cost(plant.approximate(domain, 8), horizon=10, alpha=5, filter=0.05)([20, 15, 5])
        for plant, domain in zip(plants, domains, strict=True)
    ]
    assert costs == pytest.approx([costs[0]] * 3, rel=1e-10)


@pytest.mark.parametrize("order", [3, effort.costly(8), 14, 24])
@pytest.mark.parametrize("rate", [1e-3, 1e4])
def test_a_long_chain_of_equal_lags_against_the_matrix_exponential(order, rate):
    plant = Plant(f"(s/{2 * rate} + 1)/(s/{rate} + 1)^{order}")
    kp, ki, times = 0.3, 0.4 / order, np.linspace(0, 8 * order, 9)
    # In time units of 1/rate: a chain, whose output mixes its last two states.
    chain, output = np.eye(order, k=-1) - np.eye(order), np.eye(order)[-2:].sum(axis=0) / 2
    loop = np.zeros((order + 2, order + 2))  # with I and the constant 1
    loop[:order, :order], error = chain, np.r_[-output, 0, 1]
    loop[0] += kp * error + np.eye(order + 2)[order]
    loop[order] = ki * error
    wanted = [1 - error @ expm(loop * t)[:, -1] for t in times]
    for system in (plant.approximate(), plant):
        response = step_response(system, [kp, ki * rate, 0], horizon=times[-1] / rate)
        assert response(times / rate) == pytest.approx(wanted, abs=1e-8)
        assert response.stable


@pytest.mark.parametrize("seed", effort.seeds(24))
def test_unrolled_formulas_with_zeros_agree_with_the_matrix_kernels(seed):
    """A disturbance that changes nothing rules the unrolled formulas out."""
    rng, order = np.random.default_rng(seed), 2 + seed % 2
    a = rng.normal(size=(order, order)).round(1) - 3 * np.eye(order)
    b, c = rng.normal(size=(2, order)).round(1) + 0.05
    states = [f"x{k}" for k in range(order)]

    def mix(weights):
        return " + ".join(f"{float(w)!r}*{x}" for w, x in zip(weights, states, strict=True))

    rates = [
        f"{x}' = {mix(row)} + {float(k)!r}*u + p" for x, row, k in zip(states, a, b, strict=True)
    ]
    plant = Plant([*rates, f"y = 5 + {mix(c)}"], {"p": 0}, delay=0.05 * (seed % 3 == 0))
    static = -c @ np.linalg.solve(a, b)
    gains = rng.uniform([0, 0.1, 0], [0.5, 0.5, 0.02]) * np.sign(static) / (abs(static) + 0.5)
    task = {"horizon": 30, "setpoint": 5 + static, "load": 0.2, "load_time": 9, "p_weight": 0.7}
    task |= {"initial": 5 - static / 2} if rng.random() < 0.5 else {}
    task |= {"limits": (-1, 1.1)} if seed % 3 == 0 else {}
    unrolled = compile_cost(plant, **task)
    general = compile_cost(plant, **task, disturbance={"p": 0})
    assert ("def free_transform" in unrolled.source, "def free_law" in general.source) == (
        True,
        True,
    )
    assert unrolled(gains) == pytest.approx(general(gains), rel=1e-9)


def test_the_impulse_moves_every_state_that_the_input_drives():
    """G = (s + 3)/(s² + 3s + 2) has C·B = 1, so y jumps by kd/(1 + kd)."""
    plant = Plant("(s + 3)/(s^2 + 3s + 2)")
    for system in (plant, plant.approximate()):
        response = step_response(system, [2, 1, 0.25])
        assert (response.initial_jump, response.impulse) == pytest.approx((0.2, 0.2))
        assert response.initial_slope == pytest.approx(2 / 1.25**2)  # lim s·(T(s) − 0.2)


def test_a_biproper_plant_jumps_with_the_step_and_with_the_load():
    plant = Plant("(2s + 1)/(s + 3)")
    for system in (plant, plant.approximate()):
        response = step_response(system, [1, 8, 0], load=0.6, load_time=30, horizon=60)
        assert response.initial_jump == pytest.approx(2 / 3)
        assert (response.info.peak, response.info.peak_time) == pytest.approx((1.4, 30))


def test_each_scenario_may_have_its_own_parameters():
    text = "m*v' = u - c*v*abs(v)"
    plant = Plant(text, {"m": 1, "c": 0})
    scenarios = [Scenario(parameters={"c": 0.5}), Scenario(parameters={"m": 3}, weight=2)]
    grid, task, gains = ([(-1, 2)], 12), {"horizon": 20, "alpha": 1}, [3, 1, 0.1]
    alone = [
        compile_cost(Plant(text, {"m": 1, "c": 0} | s.parameters).approximate(*grid), **task)(gains)
        for s in scenarios
    ]
    cost = compile_cost(plant.approximate(*grid), scenarios=scenarios, **task)
    assert cost(gains) == pickle.loads(pickle.dumps(cost))(gains)
    assert cost(gains) == pytest.approx(alone[0] + 2 * alone[1], rel=1e-12)


def test_one_pid_is_robust_for_a_short_and_a_long_dead_time():
    text = "exp(-L*s)/(5s + 1)"
    scenarios = [Scenario(parameters={"L": delay}) for delay in (1, 3)]
    result = pwlsym.tune(Plant(text, {"L": 1}), scenarios=scenarios, kd=0, max_sensitivity=1.5)
    peaks = [pwlsym.margins(Plant(text, {"L": delay}), result.pid).ms for delay in (1, 3)]
    assert peaks[0] < 1.49 < peaks[1] <= 1.5


def test_a_disturbance_is_the_load_that_it_amounts_to():
    plant = Plant("y' + y^3 = 2*u + feed", {"feed": 0}, delay=0.2)
    task = {"initial": 1, "setpoint": 1, "load_time": 2, "horizon": 15}
    for system in (plant, plant.approximate([(0, 2)], 8)):
        disturbed = step_response(system, [1, 2, 0], disturbance={"feed": 0.6}, **task)
        loaded = step_response(system, [1, 2, 0], load=0.3, **task)
        assert disturbed.itae == pytest.approx(loaded.itae, rel=1e-8)


def test_a_tank_may_run_empty():
    """With the pump off, √h1 falls at 0.02 and reaches 0 at t = 50; h2 goes on draining."""
    tanks = Plant("h1' = u - 0.04*sqrt(h1); h2' = 0.04*sqrt(h1) - 0.004*sqrt(h2)", output="h2")
    pid = PID(1, 0, limits=(0, 1))
    response = step_response(tanks, pid, initial=100, setpoint=1, horizon=300)
    fall = np.diff(np.sqrt(response([100, 300])))
    assert (response.status, *fall) == ("done", pytest.approx(-0.002 * 200, rel=1e-7))


def test_a_function_of_a_difference_is_cut_along_it():
    plant = Plant("a' = u - sqrt(a - b); b' = sqrt(a - b) - b", output="b")
    model = plant.approximate({"a": (0, 4), "b": (0, 2), "a - b": (0, 2)}, 8)
    assert (list(map(str, plant.coordinates)), model.cell_count) == (["a", "b", "a - b"], 8)
    slope = (math.sqrt(1.25) - 1) / 0.25
    wanted = [[-slope, slope], [slope, -slope - 1]]
    assert np.array(model.cell_at(2.1, 1).A, float) == pytest.approx(np.array(wanted))


@pytest.mark.slow
def test_cells_at_rest_are_all_that_the_branch_meets():
    plant = Plant("a' = u^2 - a*b - a; b' = sqrt(a) - b", output="b")
    model = plant.approximate({"a": (0.1, 5), "b": (0.3, 2.5), "u": (0.2, 4)}, 9)
    rest, met = np.array([1.0, 1.0, 1.4]), set()
    for level in np.linspace(0.6, 1.9, 600):
        rest = model.rest_near(rest, level)
        assert model.evaluate(rest) == pytest.approx([0, 0, level], abs=1e-12)
        met.add(model.cell_at(*rest))
    found = set(model.cells_at_rest(0.6, 1.9))
    assert met <= found
    assert len(found) <= len(met) + 3
