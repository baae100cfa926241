import math
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import effort
import numpy as np
import oracle
import pytest
import random_loops
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import pwlsym
from pwlsym import PID, InputError, Plant, Scenario, compile_cost, step_response

INTEGRALS = ("itae", "iso", "iae", "ise", "effort")
FORM = ("filter", "p_weight", "d_weight", "limits", "tracking_time")
seeds = st.integers(0, 10**6)


def assert_agrees_with_ode(loop, *, on_plant=False):
    task = dict(loop.settings)
    pid = PID(*loop.gains, **{name: task.pop(name) for name in FORM if name in task})
    response = step_response(loop.model.plant if on_plant else loop.model, pid, alpha=5, **task)
    assume(response.status == "done" and len(response.time) < 6000)  # keeps the oracle quick
    f = loop.f if on_plant else loop.interpolant
    times = np.linspace(0, 6, 25)
    found = [getattr(response, name) for name in INTEGRALS], response(times)

    def by_oracle(**accuracy):
        wanted = loop.solve(f, **accuracy)
        return (
            pytest.approx([wanted[name] for name in INTEGRALS], rel=2e-7, abs=1e-9),
            pytest.approx(wanted["y"](times), abs=1e-7),
        )

    # A quick solve mostly agrees. It can step over a brief crossing, so a tight one decides.
    if found != by_oracle(rtol=1e-10, steps=60):
        assert found == by_oracle(steps=1500)
    if not on_plant:
        cost = compile_cost(loop.model, alpha=5, **loop.settings)(loop.gains)
        assert cost == pytest.approx(response.cost, rel=1e-10)


@pytest.mark.parametrize("kind", random_loops.KINDS)
@pytest.mark.parametrize("order", [1, 2, effort.costly(3), effort.costly(4)])
@settings(max_examples=4)
@given(seed=seeds)
def test_ideal_loops_agree_with_an_ode_solve(order, kind, seed):
    assert_agrees_with_ode(random_loops.draw(seed, order, kind))


@pytest.mark.slow
@pytest.mark.parametrize("on_plant", [False, True])
@settings(max_examples=40)
@given(
    seed=seeds,
    order=st.integers(1, 3),
    kind=st.sampled_from(["plain", "repeated poles", "no integral"]),
    features=st.sets(st.sampled_from(["filter", "weights", "limits", "delay", "load"]), min_size=2),
)
def test_real_loops_agree_with_an_ode_solve(on_plant, seed, order, kind, features):
    assert_agrees_with_ode(random_loops.draw(seed, order, kind, features), on_plant=on_plant)


@pytest.mark.slow
@settings(max_examples=15)
@given(ki=st.floats(8, 40), depth=st.sampled_from([-1e-9, 0, 1e-12, 1e-9, 1e-6, 1e-4, 1e-2]))
def test_grazing_contacts_are_not_missed(ki, depth):
    """A stiff wall stands just below the first peak, so a missed contact would show."""
    free = step_response(Plant("y' + y = u").approximate(), [2, ki, 0], horizon=6)
    wall = free.info.peak - depth
    plant = Plant("y' + y + 1e4*max(y - wall, 0) = u", {"wall": wall})
    model = plant.approximate(breakpoints=[[-1, wall, 3]])
    wanted = pwlsym.switched_response(model, [2, ki, 0], horizon=6, digits=20)
    assert compile_cost(model, horizon=6, alpha=0)([2, ki, 0]) == pytest.approx(wanted.itae, 1e-11)
    if depth >= 1e-4:
        solved = oracle.solve(lambda y: y + 1e4 * max(y - wall, 0), 1, [2, ki, 0], 6)
        assert float(wanted.itae) == pytest.approx(solved["itae"], rel=1e-8) != free.itae


@pytest.mark.parametrize("order", [1, 2, 3, 5, 8])
@pytest.mark.parametrize("rate", [1e-3, 2, 1e4])
def test_all_poles_in_one_place(order, rate):
    """With I alone acting on r, the error is a gamma tail, whose ITAE is m(m + 1)/(2·rate²)."""
    m = order + 1
    c = [math.comb(m, k) * rate ** (m - k) for k in range(m)]
    terms = "".join(f" + {c[k + 1]!r}*y" + "'" * k for k in range(order))
    model = Plant("y" + "'" * order + terms + " = u").approximate()
    cost = compile_cost(model, horizon=80 / rate, alpha=5)([0, c[0], 0])
    assert cost == pytest.approx(m * (m + 1) / (2 * rate**2), rel=1e-9)


def test_stiff_loop_with_a_double_slow_pole():
    model = Plant("y'' + 1000002*y' + 2000001*y = u").approximate()  # (s + 1)²(s + 1e6) with ki
    first, second = 2 + 1e-6, 2 + 1e-12  # the mean and variance of the three lags
    cost = compile_cost(model, horizon=100, alpha=5)([0, 1e6, 0])
    assert cost == pytest.approx((first**2 + second) / 2, rel=1e-10)


def test_settling_on_a_face_takes_no_longer_with_a_long_horizon(example_2):
    costs = [compile_cost(example_2, horizon=horizon, alpha=5) for horizon in (30, 3000)]
    stays = [c.trace([5, 65, 0], c.setup.scenarios[0]).totals["stays"] for c in costs]
    assert stays[0] == stays[1] < 40
    assert costs[0]([5, 65, 0]) == pytest.approx(costs[1]([5, 65, 0]), rel=1e-11)


@pytest.mark.parametrize("seed", effort.seeds(30))
def test_long_stays_behind_a_delay_agree_with_the_method_of_steps(seed):
    """The same loop as a system with one more, idle state takes the matrix kernels, which step."""
    rng = np.random.default_rng(seed)
    order, delay = 1 + seed % 3, rng.choice([0.02, 0.1])
    f = ["y", "2*y' + y", "3*y'' + 3*y' + y"][order - 1] + rng.choice(["", " + 0.3*sin(2*y)"])
    equation = "y" + "'" * order + f" + {f} = u"
    gains = rng.uniform([0.3, 0.1, 0], [3, 1, 0.3]) * (rng.random(3) < [1, 0.8, 0.6])
    gains *= 0.1 / delay if order == 1 and seed % 2 else 1
    task = {"horizon": 40, "alpha": 1, "filter": 0.01, "ise": 1, "effort": 1}
    task |= {"limits": (-1, 1.5), "tracking_time": 0.5} if rng.random() < 0.4 else {}
    task |= {"load": -0.3, "load_time": 15} if rng.random() < 0.5 else {}
    plants = Plant(equation, delay=delay), Plant([equation, "z' = -z"], delay=delay)
    quick, stepped = (
        compile_cost(plant.approximate([(-1, 2)] * plant.order, 6), **task) for plant in plants
    )
    assert quick(gains) == pytest.approx(stepped(gains), rel=1e-11)


@pytest.mark.parametrize("text", ["y' + y + y^3 = u", "a' = u - a - a^3; y' = a - y"])
def test_a_settled_loop_with_a_delay_takes_no_longer_with_a_long_horizon(text):
    model = Plant(text, delay=0.2).approximate()
    costs = [compile_cost(model, horizon=horizon, alpha=5) for horizon in (300, 3000)]
    stays = [c.trace([1, 1.5, 0], c.setup.scenarios[0]).totals["stays"] for c in costs]
    assert stays[0] == stays[1]
    assert costs[0]([1, 1.5, 0]) == pytest.approx(costs[1]([1, 1.5, 0]), rel=1e-11)


def test_many_short_delays_against_the_moments_of_the_error():
    """Under P control an integrator's error stays positive, so ITAE = −E′(0) = (1 − kp·L)/kp²."""
    cost = compile_cost(Plant("y' = u", delay=0.01), horizon=150, alpha=0)
    assert cost([0.3, 0, 0]) == pytest.approx((1 - 0.3 * 0.01) / 0.3**2, rel=1e-12)
    assert cost.trace([0.3, 0, 0], cost.setup.scenarios[0]).totals["stays"] < 30


def test_a_grown_grid_equals_a_large_one_whatever_came_before():
    plant, gains = Plant("y'' - (1 - y^2)*y' + y = u"), [30, 60, 3]
    small = compile_cost(plant.approximate([(0, 0.5), (-1, 1)], [1, 2]), horizon=10, alpha=5)
    large = compile_cost(plant.approximate([(-5, 5), (-20, 20)], [20, 40]), horizon=10, alpha=5)
    first = small(gains)
    small(np.random.default_rng(0).uniform(-5, 50, (30, 3)))
    assert small(gains) == first == pytest.approx(large(gains), rel=1e-11)


def test_edge_cells_are_extended_and_the_result_says_so():
    model = Plant("y' + sqrt(y) = u").approximate([(0.5, 2)], 3)
    response = step_response(model, [1, 30, 0], initial=2, setpoint=0.2, horizon=6)
    inside = oracle.kuhn(math.sqrt, [0], [0.5])
    extended = lambda y: inside(y) if y > 0 else y * inside(0.5) / 0.5  # noqa: E731
    wanted = oracle.solve(extended, 1, [1, 30, 0], 6, initial=2, setpoint=0.2, steps=3000)
    assert response.itae == pytest.approx(wanted["itae"], rel=1e-8)
    assert "extrapolated" in response.warnings[-1]


@pytest.mark.parametrize("delay", [0, 0.3])
@pytest.mark.parametrize("equation", ["y' + y - y^3 = u", "y'' + exp(y)*y' + sin(y) = u"])
def test_any_gains_give_a_number_or_inf(equation, delay):
    model = Plant(equation, delay=delay).approximate(segments=4)
    cost, rng = compile_cost(model, horizon=10, alpha=5), np.random.default_rng(0)
    gains = rng.choice([-1, 0, 1], (60, 3)) * 10.0 ** rng.choice(
        [-300, -9, 0, 0, 1, 2, 300], (60, 3)
    )
    costs = cost(np.vstack([gains, [[1, 1, -1], [np.inf, 0, 0], [-50, -50, 0]]]))
    assert (costs >= 0).all()
    assert costs[-1] == costs[-2] == math.inf


@pytest.mark.parametrize("seed", range(40))
def test_a_loop_may_wait_at_rest_on_a_knot(seed):
    rng = np.random.default_rng(seed)
    level, delay = (0.25, 0.2) if seed == 0 else (rng.uniform(-1, 1), rng.choice([0, 0.2, 0.5]))
    model = Plant("y'' + 0.3*tanh(5*y') + y' + 2*y = 3*u", delay=delay).approximate([(-2, 2)] * 2)
    task = {"initial": level, "setpoint": level, "load": 0.2, "load_time": 2, "horizon": 20}
    cost = compile_cost(model, alpha=1, **task)([1, 0.5, 0])
    # The plant is linear in y, so the level does not matter; at 0 nothing is rounded.
    task |= {"initial": 0, "setpoint": 0}
    assert cost == pytest.approx(compile_cost(model, alpha=1, **task)([1, 0.5, 0]), rel=1e-9)
    if seed == 0:
        assert cost == pytest.approx(2.03619953, rel=1e-8)


def test_shapes_and_bad_gains(example_2):
    cost = compile_cost(example_2, horizon=15, alpha=5)
    single = cost([1, 2, 3])
    assert type(single) is float
    assert (
        cost(np.array([1, 2, 3])) == cost(PID(1, 2, 3)) == cost((1.0, 2, np.float32(3))) == single
    )
    assert (
        cost([[1, 2, 3]] * 3).tolist() == cost(np.array([[1, 2, 3]] * 3)).tolist() == [single] * 3
    )
    assert cost(np.ones((2, 5, 3))).shape == (2, 5)
    assert cost(np.empty((0, 3))).shape == (0,)
    for bad in ([1, 2], [1, math.nan, 0], "abc", np.ones((3, 1)), None):
        with pytest.raises(InputError):
            cost(bad)
    with pytest.raises(InputError, match="'horizon'"):
        compile_cost(example_2, horizn=1)


def test_scenarios_and_terms_add_up(example_2):
    scenarios = [Scenario(1, 8), Scenario(-1, 5, initial=0.5, load=0.3, load_time=2, weight=3)]
    weights = {"alpha": 2, "iae": 3, "ise": 5, "effort": 0.7}
    cost = compile_cost(example_2, scenarios=scenarios, filter=0.1, **weights)
    f = oracle.kuhn(lambda y: y / 2 + math.log(1 + y * y), [0], [1])
    runs = [
        oracle.solve(f, 1, [3, 9, 0.2], 8, filter=0.1),
        oracle.solve(
            f, 1, [3, 9, 0.2], 5, filter=0.1, setpoint=-1, initial=0.5, load=0.3, load_time=2
        ),
    ]
    totals = [np.dot([1, *weights.values()], [run[name] for name in INTEGRALS]) for run in runs]
    assert cost([3, 9, 0.2]) == pytest.approx(totals[0] + 3 * totals[1], rel=1e-8)


def test_threads_and_processes_get_the_same_numbers():
    model = Plant(lambda y, dy: math.sin(y) * (1 + dy)).approximate(segments=4)
    cost = compile_cost(model, horizon=10, alpha=5)
    gains = np.random.default_rng(0).uniform([5, 1, 3], [30, 10, 9], (9000, 3))
    wanted = pickle.loads(pickle.dumps(cost))(gains, workers=1)
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(cost, gains[:500])) == wanted[:500].tolist()
    assert (cost(gains, workers=3) == wanted).all()
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert (np.concatenate(list(pool.map(cost, np.split(gains, 3)))) == wanted).all()


def test_an_error_in_a_users_function_reaches_the_caller():
    def f(y):
        return y if y < 5 else {}["missing"]

    cost = compile_cost(Plant(f).approximate([(-1, 2)], 3), setpoint=1.5, horizon=5, alpha=0)
    with pytest.raises(KeyError):
        cost([-3, 9, 0])
    assert cost([0, 0, 0]) == pytest.approx(1.5 * 5**2 / 2)


def test_generated_source_is_python_with_the_loops_formulas(example_2):
    source = compile_cost(example_2).source
    compile(source, "generated", "exec")
    assert "def free_transform(" in source
    assert "b*kd + 1.0" in source


def test_a_filter_that_makes_the_loop_extremely_stiff():
    plant, pid = Plant("y' + 3600*y = 3600*u"), PID(19, 1.4, 4.7, 2e-8, limits=(0, 1.25))
    on_model, on_plant = (step_response(x, pid, horizon=200) for x in (plant.approximate(), plant))
    for name in INTEGRALS:
        assert getattr(on_model, name) == pytest.approx(
            getattr(on_plant, name), rel=1e-6, abs=1e-12
        )


@pytest.mark.parametrize("task", [{"setpoint": 1, "d_weight": 0}, {"setpoint": 0}])
def test_a_quick_filter_that_starts_from_rest_behind_a_delay(task):
    """Until the delay has passed only the filter moves fast, and it has no size yet."""
    model, task = Plant("y' = u", delay=0.7).approximate(), task | {"filter": 0.01, "load": 0.5}
    wanted = oracle.solve(lambda y: 0.0, 1, [0.5, 0.1, 0.2], 6, delay=0.7, **task)["itae"]
    cost = compile_cost(model, horizon=6, alpha=0, **task)
    assert cost([0.5, 0.1, 0.2]) == pytest.approx(wanted, rel=1e-9)
