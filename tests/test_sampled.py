"""Sampled loops: responses, costs and margins against their definitions."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import random_loops
import random_systems
import sampled_loops
from effort import seeds
from scipy import signal
from scipy.linalg import expm

import pwlsym
from pwlsym import PID, InputError, Plant
from pwlsym.loop.controller import FORM
from pwlsym.loop.devices import DEVICES
from pwlsym.response.respond import model_trajectory
from pwlsym.response.solver import Solver

LAG = Plant("4*y' + y = 2*u")
PRINTERS = ("klipper", "marlin")


def sampled(pid, seed):
    """With a random period, and at times under a device's law or without its filter."""
    rng = np.random.default_rng([seed, 1])
    period = float(rng.choice([0.05, 0.1, 0.13, 0.25]))
    if rng.random() < 0.5:
        device = str(rng.choice(list(DEVICES)))
        device = "arduino" if device in PRINTERS and min(pid.gains) < 0 else device
        device = "cmsis" if min(pid.gains) < 0 < max(pid.gains) else device
        filter = 0.2 if device in PRINTERS else None
        limits = pid.limits or (-2.5, 3)
        return PID(*pid.gains, filter, limits=limits, sample_time=period, device=device)
    return replace(pid, sample_time=period, filter=(pid.filter or 0.0) * (rng.random() < 0.6))


def assert_agrees(system, pid, task, systems, order, tolerance):
    response = pwlsym.step_response(system, pid, **task)
    delay = round(system.delay + pid.sample_time * (pid.device in PRINTERS), 12)
    law = partial(sampled_loops.law, pid)
    expected = sampled_loops.solve(systems, order, law, pid.sample_time, task, delay, pid.limits)
    wanted = {name: expected[name] for name in sampled_loops.INTEGRALS}
    assert response.integrals == pytest.approx(wanted, rel=tolerance, abs=1e-9)
    times = np.linspace(0.0123, task["horizon"], 23)
    assert response(times) == pytest.approx(expected["y"](times), rel=tolerance, abs=tolerance)
    return response


def assert_cost_is_that_of(response, task):
    """A cost takes short cuts that a response does not."""
    weights, pid = {"alpha": 2, "iae": 0.3, "ise": 0.5, "effort": 0.1}, response.pid
    form = {name: getattr(pid, name) for name in FORM}
    cost = pwlsym.compile_cost(response.system, **task, **form, **weights)
    parts = np.dot([1, *weights.values()], [*response.integrals.values()])
    assert cost(pid.gains) == pytest.approx(parts, rel=1e-10)


@pytest.mark.parametrize("seed", seeds(24))
def test_random_loops_in_the_papers_form(seed):
    rng = np.random.default_rng(seed)
    features = [x for x in ("weights", "load", "filter", "limits", "delay") if rng.random() < 0.5]
    order = 1 + seed % 2
    loop = random_loops.draw(seed, order, str(rng.choice(["plain", "no integral"])), features)
    task = {k: v for k, v in loop.settings.items() if k not in pwlsym.PID.__annotations__}
    form = {k: v for k, v in loop.settings.items() if k not in task}
    pid = sampled(PID(*np.multiply(loop.gains, 0.4), **form), seed)
    b = float(loop.model.plant.gain)
    for system, f in ((loop.model.plant, loop.f), (loop.model, loop.interpolant)):
        try:
            response = assert_agrees(
                system, pid, task, sampled_loops.companion(f, order, b), order, 1e-7
            )
        except InputError as error:
            assert "cannot hold" in str(error)  # noqa: PT017
            return
    assert_cost_is_that_of(response, task)


@pytest.mark.parametrize("seed", seeds(18))
def test_random_systems(seed):
    rng = np.random.default_rng(seed)
    features = [x for x in random_systems.FEATURES if rng.random() < 0.45]
    case = random_systems.draw(seed, 1 + seed % 3, features)
    pid = sampled(replace(case.pid, kd=case.pid.kd / 4), seed)
    task, p = case.task | {"horizon": 4.0}, case.task.get("disturbance", {}).get("p", 0)
    for on_model, system in enumerate((case.model.plant, case.model)):
        systems = case.system(on_model, 0), case.system(on_model, p)
        response = assert_agrees(system, pid, task, systems, case.order, 1e-7)
    assert_cost_is_that_of(response, task)


STIFF = {
    "lag": Plant("1/((3s + 1)(0.002s + 1))", delay=0.43),
    "far quicker": Plant("1/((1e-5 s + 1)(3e-5 s + 1))"),
    "resonance": Plant("(s + 2)/((s + 1)(1e-4 s^2 + 0.002s + 1))", delay=0.2),
    "coupled": Plant(["0.001*a' = u - a", "y' = tanh(a) - y/2 - y^3/4"], delay=0.03),
}


@pytest.mark.parametrize("name", STIFF)
def test_a_stiff_plant_takes_whole_periods_at_once(name):
    """The response is walked in closed form, and so shares no factor with the doubled periods."""
    pid, task = PID(0.3, 0.5, sample_time=0.1), {"horizon": 30, "load": 0.1, "load_time": 17.05}
    response = pwlsym.step_response(STIFF[name].approximate(), pid, **task)
    assert_cost_is_that_of(response, task)
    cost = pwlsym.compile_cost(response.system, sample_time=0.1, **task)
    outline = model_trajectory(cost, pid, cost.setup.scenarios[0])
    times = np.linspace(0, 30, 10_007)
    assert 1 + outline.error(times) == pytest.approx(response(times), abs=2e-4)
    assert outline.demand(times) == pytest.approx(response.run.demand(times), abs=1e-9)
    is_light = len(outline.error.edges) < 0.8 * len(response.run.error.edges)
    assert is_light == (name != "far quicker")  # whose steps no parabola follows


@pytest.mark.parametrize(
    "plant",
    [
        Plant("1/((3s + 1)(1e-5 s + 1))", delay=0.43),
        Plant("(s + 2)/((s + 1)(1e-10 s^2 + 1.6e-5 s + 1))"),
        Plant(["1e-4*i' = u - i - y", "y' = i - 0.2*sign(y)"], output="y"),
    ],
    ids=["lag", "pair", "friction"],
)
def test_the_check_of_a_stiff_plant_stays_compiled(plant, monkeypatch):
    """The models of these plants are exact. SciPy gives the first period, with the first slope."""
    stretches, run = [], Solver.run
    monkeypatch.setattr(Solver, "run", lambda *given: stretches.append(1) or run(*given))
    pid, task = PID(0.3, 0.3, sample_time=0.1), {"horizon": 20, "load": 0.1, "load_time": 12.05}
    found, exact = (pwlsym.step_response(x, pid, **task) for x in (plant, plant.approximate()))
    times = np.linspace(0.001, 20, 20_011)
    assert found(times) == pytest.approx(exact(times), abs=1e-7)
    assert found.integrals == pytest.approx(exact.integrals, rel=1e-7, abs=1e-12)
    assert len(stretches) == 1


def test_a_plant_that_is_far_quicker_than_the_period():
    """Each period ends with y at its input, so the samples follow from the law alone."""
    plant, pid = Plant("1/((1e-5 s + 1)(3e-5 s + 1))"), PID(0.3, 0.8, sample_time=0.5)
    step, y, expected = sampled_loops.law(pid, 0, 0), 0.0, []
    for _ in range(12):
        expected.append(y := step(1, y))
    for system in (plant, plant.approximate()):
        found = pwlsym.step_response(system, pid, horizon=6)(0.4 + 0.5 * np.arange(12))
        assert found == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    "form", [{"filter": 0}, {"filter": 0.1, "limits": (0, 2), "tracking_time": 0.5}]
)
def test_the_cost_tends_to_the_continuous_one(example_2, form):
    def cost(**sampling):
        return pwlsym.compile_cost(example_2, horizon=8, alpha=5, **form, **sampling)([3, 4, 0.2])

    gaps = [cost(sample_time=h) / cost() - 1 for h in (1e-3, 1e-4, 1e-5)]
    assert np.divide(gaps[:-1], gaps[1:]) == pytest.approx(10, rel=0.1)
    assert abs(gaps[-1]) < 1e-4


@pytest.mark.parametrize(
    "plant",
    [
        Plant("y' + y^3 + y = u", delay=0.33),
        Plant("(s + 3)/(s^2 + 3s + 1)"),
        Plant(["a' = u - a", "y' = tanh(a) - y/2"]),
    ],
    ids=["paper", "zeros", "coupled"],
)
def test_work_stops_growing_once_settled(plant):
    def walked(horizon, **events):
        cost = pwlsym.compile_cost(plant, sample_time=0.1, horizon=horizon, alpha=1, **events)
        stays = cost.trace([0.8, 0.6, 0], cost.setup.scenarios[0]).totals["stays"]
        return cost([0.8, 0.6, 0]), stays

    (short, few), (long, many) = walked(500), walked(90_000)
    assert long == pytest.approx(short, rel=1e-10)
    assert many == few < 6000
    events = {"load": 0.1, "load_time": 5000.03}
    late, stays = walked(6000, **events)
    assert stays < 30_000
    assert late > 1.5 * short
    pid = PID(0.8, 0.6, sample_time=0.1)
    on_plant = pwlsym.step_response(plant, pid, horizon=6000, alpha=1, **events)
    assert on_plant.cost == pytest.approx(late, rel=0.02 if plant.terms else 1e-6)


def closed_in_z(top, bottom, delay, pid):
    """The closed loop's matrix, and L(z), with the inputs under way as states."""
    (a, b, c, d), h = signal.tf2ss(top, bottom), pid.sample_time
    n, whole = len(a), math.floor(delay / h + 1e-9)
    rest = max(delay - whole * h, 0)

    def flow(time):
        return expm(np.block([[a, b], [np.zeros((1, n + 1))]]) * time)

    size = n + whole + 4  # x, the inputs of the last periods, I, D and the last y
    eye, (kp, ki, kd), lag = np.eye(size), pid.gains, pid.filter or 0
    y = c[0] @ eye[:n] + d[0, 0] * eye[n]
    slope = (lag * eye[-2] - kd * (y - eye[-1])) / (lag + h)
    total = eye[-3] - ki * h * y
    u = -kp * y + slope + (total if pid.device else eye[-3])
    inputs = [u, *eye[n : n + whole + 1]]
    middle = flow(rest)[:n] @ np.vstack([eye[:n], inputs[-1]])
    x = flow(h - rest)[:n] @ np.vstack([middle, inputs[-2]])
    matrix = np.vstack([x, inputs[:-1], total * bool(ki), slope, y])

    def loop(z):
        late, early = flow(h - rest)[:n, n], flow(h - rest)[:n, :n] @ flow(rest)[:n, n]
        pencils = z[:, None, None] * np.eye(n) - flow(h)[:n, :n]
        states = np.linalg.solve(pencils, (late + early / z[:, None])[..., None])[..., 0]
        integral = ki * h * (z if pid.device else 1) / (z - 1)
        controller = kp + integral + kd * (z - 1) / ((lag + h) * z - lag)
        return controller * (states @ c[0] + d[0, 0] / z) * z**-whole

    return matrix, loop


@pytest.mark.parametrize("part", seeds(6))
def test_stability_poles_and_ms_of_random_linear_loops(part):
    rng, verdicts = np.random.default_rng(part), []
    for _ in range(40):
        poles = list(-rng.uniform(-0.1, 3, rng.integers(1, 4)).round(2))
        bottom = np.poly(poles + [0] * (rng.random() < 0.2))
        bottom = np.convolve(bottom, [1, 0.2, rng.uniform(1, 50)]) if rng.random() < 0.3 else bottom
        top = np.atleast_1d(np.poly(rng.uniform(-6, 1, rng.integers(len(bottom)))))
        h = float(rng.choice([0.03, 0.2, 0.5]))
        delay = float(rng.choice([0, h, 0.37, 1.5])) * (len(top) < len(bottom))
        gains = 10 ** rng.uniform(-1.5, 0.7) * rng.random(3) * (rng.random(3) < [1, 0.8, 0.6])
        form = {"device": "cmsis"} if rng.random() < 0.4 else {"filter": rng.choice([0, 0.1])}
        pid = PID(*gains, sample_time=h, **form)
        found = pwlsym.margins(Plant((top, bottom), delay=delay), pid)
        matrix, loop = closed_in_z(top, bottom, delay, pid)
        radius = np.abs(np.linalg.eigvals(matrix)).max()
        verdicts.append(found.stable)
        assert found.stable == (radius < 1)
        if radius > 0.9 and delay < 10 * h:
            assert math.exp(found.poles[0].real * h) == pytest.approx(radius, rel=1e-6)
        angles = np.append(np.geomspace(1e-6, math.pi, 4000), found.ms_frequency * h)
        assert found.ms == pytest.approx((1 / abs(1 + loop(np.exp(1j * angles)))).max(), rel=1e-5)
    assert 8 < sum(verdicts) < 36


def test_the_gain_margin_at_nyquists_frequency():
    a = math.exp(-0.5 / 4)
    found = pwlsym.margins(LAG, PID(1.5, sample_time=0.5))
    assert found.gain_margin == pytest.approx((1 + a) / (2 * (1 - a)) / 1.5)
    assert found.phase_crossover == math.pi / 0.5
    assert np.exp(found.poles * 0.5) == pytest.approx([a - 3 * (1 - a)])


@pytest.mark.parametrize("plant", ["exp(-2s)/(s + 1)^8", "(1 - s)/(s*(100s + 1)*(0.01s + 1)^2)"])
def test_margins_keep_their_digits_at_a_tiny_period(plant):
    pid = PID(0.3, 0.001, 0.3, filter=0.1)
    near, limit = (pwlsym.margins(Plant(plant), x) for x in (replace(pid, sample_time=1e-7), pid))
    assert near.stable == limit.stable
    figures = ("ms", "mt", "gain_margin", "phase_margin")
    assert [getattr(near, x) for x in figures] == pytest.approx(
        [getattr(limit, x) for x in figures], rel=1e-5
    )
    assert near.poles[0] == pytest.approx(limit.poles[0], rel=1e-5)


@pytest.mark.parametrize("period", [0.5, 0.004])
def test_tune_finds_the_best_gains_of_the_sampled_loop(period):
    """The short period is first searched on a longer one."""
    plant, task = Plant("exp(-s)/(4s + 1)"), {"sample_time": period, "horizon": 25, "alpha": 5}
    result = pwlsym.tune(plant, kd=0, swarm_size=10, iterations=5, **task)
    cost, best = pwlsym.compile_cost(plant, **task), np.array(result.pid.gains)
    assert result.cost == pytest.approx(result.simulation.plant_cost, rel=1e-6)
    assert cost(best * (1 + 0.005 * np.vstack([np.eye(3), -np.eye(3)]))).min() >= result.cost


def test_what_holds_in_continuous_time_only_says_so(example_2):
    pid = PID(3, 4, sample_time=0.1)
    assert "only around linear plants" in pwlsym.certify(example_2, pid).reason
    assert pwlsym.certify(example_2, replace(pid, sample_time=2)).verdict == "unstable"
    for refusing in (
        partial(pwlsym.closed_loop, example_2.cells[0]),
        partial(pwlsym.switched_response, example_2),
        partial(pwlsym.gaussian_response, example_2),
    ):
        with pytest.raises(InputError, match="sampl"):
            refusing(pid)


def klipper_heater(pid, task):
    """The response of 30·y' + y − 22 = 400·u, behind 0.5 s and Klipper's own 0.3 s."""
    systems = sampled_loops.companion(lambda y: (y - 22) / 30, 1, 400 / 30)
    law = partial(sampled_loops.law, pid)
    return sampled_loops.solve(systems, 1, law, 0.3, task, 0.8, (0, 1))["y"]


@pytest.mark.slow
def test_a_design_for_klipper_allows_for_its_late_power():
    task = {"initial": 200, "setpoint": 202}
    plant = Plant("30*y' + y - 22 = 400*u", delay=0.5)
    best = pwlsym.design(plant, device="klipper", max_sensitivity=1.4, **task).recommended
    y = klipper_heater(best.pid, task | {"horizon": 60})(np.linspace(0, 60, 3001))
    assert 50 * (y.max() - 202) == pytest.approx(best.overshoot, abs=0.01)
    assert best.overshoot <= 10


def test_klipper_has_no_bias_without_integral_action():
    plant, pid = Plant("30*y' + y - 22 = 400*u", delay=0.5), PID(0.02, device="klipper")
    task = {"initial": 200, "setpoint": 202, "horizon": 45}
    for system in (plant, plant.approximate()):
        response = pwlsym.step_response(system, pid, **task)
        assert response.info.steady_state_value == pytest.approx((22 + 8 * 202) / 9)
        assert response(7.0) == pytest.approx(klipper_heater(response.pid, task)(7.0))


def test_the_margins_on_klipper_are_those_of_one_more_period_of_dead_time():
    settings = {"filter": 0, "sample_time": 0.3, "limits": (0, 1)}
    late, prompt = (PID(3, 0.5, device=name, **settings) for name in ("klipper", "simple-pid"))
    expected = pwlsym.margins(Plant("exp(-0.8s)/(9s + 1)"), prompt).ms
    assert pwlsym.margins(Plant("exp(-0.5s)/(9s + 1)"), late).ms == pytest.approx(expected)
    z = np.exp(0.4j)
    assert pwlsym.to_control(late)(z) == pytest.approx(pwlsym.to_control(prompt)(z) / z)
