"""Scheduled gains: the law against its definition, and what design and tune make of zones."""

import itertools
import math
from bisect import bisect_right
from dataclasses import replace
from functools import partial

import effort
import numpy as np
import pytest
import random_systems
import sampled_loops
import sympy as sp
from effort import seeds
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, root
from test_export import assert_reproduces, compiled, imported, needs_gcc, problem

import pwlsym
from pwlsym import PID, InputError, Plant
from pwlsym.loop.controller import FORM


def clip(x, low, high):
    return min(max(x, low), high)


def phi(gains, edges, y):
    """∫₀ʸ of the gain."""
    ends = itertools.pairwise([-math.inf, *edges, math.inf])
    return sum(k * (clip(y, a, b) - clip(0, a, b)) for k, (a, b) in zip(gains, ends, strict=True))


def sampled_law(pid, y0, u0):
    (p, i, d), h, lag = (partial(phi, k, pid.zones) for k in pid.gains), pid.sample_time, pid.filter
    total, slope, before = u0 - (pid.p_weight - 1) * p(y0), 0.0, (pid.d_weight - 1) * d(y0)

    def step(r, y):
        nonlocal total, slope, before
        w = pid.d_weight * d(r) - d(y)
        slope, before = (lag * slope + w - before) / (lag + h), w
        v = pid.p_weight * p(r) - p(y) + total + slope
        u = clip(v, *pid.input_range)
        total += h * (i(r) - i(y)) + min(h / pid.unwinding_time, 1) * (u - v)
        return u

    return step


def solve(case, pid, on_model):
    """ITAE and the effort in continuous time, for a filtered law, straight from its definition."""
    task, n, delay = case.task, case.order, case.model.delay
    (p, i, d), r, y0 = (partial(phi, k, pid.zones) for k in pid.gains), task["setpoint"], 0.0
    systems = [case.system(on_model, x) for x in (0, task.get("disturbance", {}).get("p", 0))]
    z, onset = np.zeros(n + 1), task.get("load_time", 0)
    if y0 := task.get("initial", 0.0):
        z = root(lambda z: systems[0](z) - y0 * np.eye(n + 1)[n], z, tol=1e-14).x
    state = np.r_[z[:n], z[n] - (pid.p_weight - 1) * p(y0), (pid.d_weight - 1) * d(y0), 0, 0]
    starts, pieces = [], []

    def signals(state, start):
        rows, load = systems[int(start >= onset)], task.get("load", 0) * (start >= onset)
        y = rows(np.append(state[:n], load))[n]

        def demand(u):
            slope = (pid.d_weight * d(r) - d(y + case.d * u) - state[n + 1]) / pid.filter
            return pid.p_weight * p(r) - p(y + case.d * u) + state[n] + slope, slope

        def clipped(u):
            return clip(demand(u)[0], *pid.input_range)

        u = brentq(lambda u: u - clipped(u), -1e4, 1e4, xtol=1e-15) if case.d else clipped(0)
        return rows, load, y + case.d * u, u, *demand(u)

    def rates(t, state, start):
        rows, load, y, u, v, slope = signals(state, start)
        arrived = z[n] if start < delay * (1 - 1e-9) else u
        if delay and start >= delay * (1 - 1e-9):
            arrived = signals(pieces[max(bisect_right(starts, t - delay) - 1, 0)](t - delay), 0)[3]
        growth = i(r) - i(y) + (u - v) / pid.unwinding_time
        plant = rows(np.append(state[:n], arrived + load))[:n]
        return [*plant, growth, slope, t * abs(r - y), (u - z[n]) ** 2]

    end = task["horizon"]
    for start, stop in itertools.pairwise(sorted({onset, end, *np.arange(0, end, delay or end)})):
        options = {"args": (start,), "rtol": 1e-10, "atol": 1e-12, "max_step": 0.05}
        run = solve_ivp(rates, (start, stop), state, "DOP853", dense_output=True, **options)
        starts.append(start)
        pieces.append(run.sol)
        state = run.y[:, -1]
    return state[-2:]


def scheduled(case, seed):
    """Edges on the way to the setpoint, at times on it, and gains of up to a third as much."""
    rng = np.random.default_rng([seed, 2])
    edges = sorted(case.task["setpoint"] * np.array([0.4, 0.75, rng.choice([1, 1.03])]))
    factors = rng.uniform(0.3, 1, (3, 4))
    factors[1, rng.integers(4)] *= rng.random() < 0.7
    kp, ki, kd = np.array(case.pid.gains)[:, None] * factors
    return replace(case.pid, kp=kp, ki=ki, kd=kd, zones=edges)


@pytest.mark.parametrize("seed", seeds(12))
def test_random_schedules(seed):
    rng = np.random.default_rng(seed)
    features = ["filter", *(x for x in random_systems.FEATURES if rng.random() < 0.45)]
    case = random_systems.draw(seed, 1 + seed % 2, features)
    case = case._replace(task=case.task | {"horizon": 4.0})
    pid = scheduled(case, seed)
    for on_model, system in enumerate((case.model.plant, case.model)):
        response = pwlsym.step_response(system, pid, **case.task)
        assert [response.itae, response.effort] == pytest.approx(
            solve(case, pid, on_model), rel=1e-6
        )
    form = {name: getattr(pid, name) for name in FORM}
    cost = pwlsym.compile_cost(case.model, **case.task, **form, alpha=0)
    assert cost([pid.gains] * 2) == pytest.approx([response.itae] * 2, rel=1e-10)

    pid, p = replace(pid, sample_time=0.13), case.task.get("disturbance", {}).get("p", 0)
    for on_model, system in enumerate((case.model.plant, case.model)):
        systems, law = [case.system(on_model, x) for x in (0, p)], partial(sampled_law, pid)
        found = sampled_loops.solve(
            systems, case.order, law, 0.13, case.task, system.delay, pid.limits
        )
        response = pwlsym.step_response(system, pid, **case.task)
        assert response.itae == pytest.approx(found["itae"], rel=1e-6)


@pytest.mark.parametrize("equation", ["y' + y + y^3/4 = 2*u", "y'' + y' + 2*sin(y) = u"])
def test_an_ideal_derivative_is_the_limit_of_a_filtered_one(equation):
    """At first order the jump of y crosses two edges."""
    model = Plant(equation).approximate(segments=6)
    pid = PID([3, 2, 4], [2, 3, 1], [0.4, 1.5, 0.6], d_weight=0.8, zones=[0.1, 0.2])
    ideal, plant, near = (
        pwlsym.step_response(system, replace(pid, filter=filter), horizon=6)
        for system, filter in ((model, 0), (model.plant, 0), (model, 1e-6))
    )
    assert ideal.cost == pytest.approx(near.cost, rel=1e-4)
    assert ideal.cost == pytest.approx(plant.cost, rel=0.05)
    assert (ideal.initial_jump, ideal.impulse) == pytest.approx((plant.initial_jump, plant.impulse))
    if model.order == 1:
        assert ideal.initial_jump == pytest.approx(2 * ideal.impulse)
        assert ideal.initial_jump == pytest.approx(near(5e-5), abs=1e-3)
        assert ideal.initial_jump > 0.2


@pytest.mark.parametrize(
    "form",
    [{}, {"filter": 0.02, "limits": (0, 3), "p_weight": 0.6}, {"sample_time": 0.1, "filter": 0}],
)
def test_equal_gains_cost_what_the_plain_pid_does(example_2, form):
    plain = PID(3, 4, 0.2, **form)
    for system, tolerance in ((example_2, 1e-10), (example_2.plant, 1e-7)):
        pids = plain, replace(plain, zones=[0.2, 0.5, 1])
        first, second = (pwlsym.step_response(system, pid, horizon=15, load=0.2) for pid in pids)
        assert second.integrals == pytest.approx(first.integrals, rel=tolerance)


def test_where_a_schedule_without_integral_action_rests():
    """y = 2·u, and u = Φp(1) − Φp(y) = 3·(0.9 − y) + 0.1."""
    response = pwlsym.step_response(Plant("2/(s + 1)"), PID([5, 3, 1], zones=[0.3, 0.9]))
    assert response.info.steady_state_value == pytest.approx(0.8)


def test_margins_and_formulas_have_each_zones_gains(cli, example_2):
    pid = PID([3, 1, 2], [1, 2, 0.8], zones=[0.3, 1])
    for level, gains in ((0.1, [3, 1, 0]), (0.5, [1, 2, 0]), (1.5, [2, 0.8, 0])):
        assert (
            pwlsym.margins(example_2, pid, level).ms == pwlsym.margins(example_2, gains, level).ms
        )
    with pytest.raises(InputError, match="several zones"):
        pwlsym.closed_loop(example_2.cells[3], pid)
    assert pwlsym.closed_loop(example_2.cells[4], pid).ki == sp.Rational(4, 5)

    flags = ("y' + y + abs(y)/2 = u", "--domain=-1,2", "--segments=3", "--zones=0.3,1")
    flags += ("--kp=3,1,2", "--ki=1,2,0.8")
    cells = cli("derive", *flags, "--json").json["cells"]
    assert [(cell["number"], cell["polynomial"]) for cell in cells] == [
        (1, "s**2 + 7*s/2 + 1"),
        (2, "s**2 + 9*s/2 + 1"),
        (2, "s**2 + 5*s/2 + 2"),
        (3, "s**2 + 7*s/2 + 4/5"),
    ]
    found = cli("simulate", *flags, "--json").json
    poles = [complex(*cell["poles"][0]) for cell in found["margins"]["cells"]]
    assert max(np.roots([1, 2.5, 2]), key=np.imag) == pytest.approx(min(poles, key=np.real))
    assert found["gains"] == {"kp": [3, 1, 2], "ki": [1, 2, 0.8], "kd": [0, 0, 0]}


SCHEDULE = {"zones": [0.6, 1.0], "kp": [4, 2, 3], "ki": [1, 2, 1.5], "kd": [0.3, 0, 0.1]}
SCHEDULE |= {"filter": 0.1, "p_weight": 0.9, "d_weight": 0.2, "tracking_time": 0.8}


@needs_gcc
@pytest.mark.parametrize(("real", "tolerance"), [("double", 1e-9), ("float", 3e-6)])
def test_exported_c(tmp_path, real, tolerance):
    def make(export, y, u):
        return compiled(export.text, tmp_path, real)(y, u)

    assert_reproduces(problem(**SCHEDULE), "c", make, tolerance, precision=real)


def test_exported_python_and_tables():
    source = problem(**SCHEDULE)
    assert_reproduces(source, "python", lambda x, y, u: imported(x.text)(y, u), 1e-9)
    for target, name in (("arduino", "kp"), ("standard", "K")):
        export = pwlsym.export_controller(source, target)
        assert f"{target} cannot run this schedule" in export.warnings[0]
        assert [zone[name] for zone in export.numbers["zones"]] == [4, 2, 3]
        assert "y 0.6 to 1" in export.text


@pytest.mark.parametrize(
    ("command", "flags", "message"),
    [
        ("simulate", "--zones 0.5,0.2 --kp 1,2,3", "must rise"),
        ("simulate", "--zones 0.5,0.5 --kp 1,2,3", "repeated"),
        ("simulate", "--zones 0.2,0.5 --kp 1,2", "make 3 zones"),
        ("simulate", "--zones 0.5 --kp 1,2 --ki 1,-1", "ki changes sign"),
        ("simulate", "--zones 0.5 --kp 1,2 --device arduino", "arduino has no zones"),
        ("simulate", f"--zones {','.join(map(str, range(40)))} --kp 1", "the limit is 32"),
        ("design", "--zones 33", "from 1 to 32"),
        ("design", "--zones 0", "from 1 to 32"),
        ("design", "--zones 0.5,3", "outside the operating range"),
        ("tune", "--zones 3 --initial 1 --load 1", "give a step"),
        ("tune", "--zones 2 --method paper", "cannot meet zones"),
    ],
)
def test_bad_input(cli, command, flags, message):
    run = cli(command, "y' + y = u", *flags.split())
    assert (run.code, run.out) == (2, "")
    assert message in run.err


@pytest.mark.slow
@pytest.mark.parametrize("name", ["scheduled/cone", effort.costly("plants/ph")])
def test_five_zones_halve_the_worst_load_iae(root, name):
    """Judged afresh on the original plant, with the single PID that the result shows."""
    result = pwlsym.load(root / f"tests/reference/{name}.toml").design(zones=5, kd=0)
    best, plant = result.recommended, result.recommended.setup.plant
    assert len(result.pid.kp) == 5
    assert result.zoning.worthwhile
    assert best.overshoot <= 10
    low, high = best.operating_range
    steps = {(x.scenario.start, x.scenario.setpoint) for x in best.steps.plant if x.stable}
    assert steps == {(low, high), (high, low)}
    for level in np.linspace(low, high, 40):
        assert pwlsym.margins(best.setup.model, result.pid, level).ms <= 1.4

    def iae(pid, level):
        task = {"initial": level, "setpoint": level, "load": 1e-3, "horizon": 200}
        return pwlsym.step_response(plant, pid, **task).iae

    assert min(iae(result.pid, y) / iae(result.single.pid, y) for y in (low, high)) < 0.5

    response = best.steps.plant[0]
    for edge in result.pid.zones:
        time = response.run.error.crossings(edge - response.scenario.setpoint)[0]
        before, after = response.run.demand(time + np.array([-1e-7, 1e-7]))
        assert after == pytest.approx(before, rel=1e-5)


@pytest.mark.slow
def test_edges_go_to_a_kink_and_the_file_serves_other_commands(cli, tmp_path):
    """The valve is four times as steep above u = 0.37, where y rests at the same number."""
    task = ("5y' + y = u + 3*max(u - 0.37, 0)", "--delay", 1, "--kd", 0, "--max-sensitivity", 1.4)
    hint = cli("design", *task, "--json").json["zoning"]
    assert "4-fold" in hint["verdict"]
    run = cli("design", *task, "--zones", 2, "-o", "zones.toml", "--plot", "zones.png")
    assert "PI, 2 zones" in run.out
    pid = pwlsym.load(tmp_path / "zones.toml").pid
    assert pid.zones == pytest.approx([0.37], abs=1e-6)
    assert pid.kp[0] == pytest.approx(4 * pid.kp[1], rel=0.01)
    assert cli("report", "zones.toml").code == 0
    assert "above 0.37" in (tmp_path / "report.html").read_text("utf-8")


def test_a_linear_plant_needs_no_schedule():
    plant = Plant("exp(-s)/(5s + 1)")
    result = pwlsym.design(plant, zones=[0.5], kd=0)
    assert result.pid.zones == (0.5,)
    assert "not worth having" in result.zoning.verdict
    assert pwlsym.design(plant, kd=0, max_sensitivity=1.4).zoning is None


def test_tune_with_zones(cli):
    task = ("y' + y + 3*y^3 = u", "--delay", 0.3, "--kd", 0, "--max-sensitivity", 1.4)
    found = cli("tune", *task, "--horizon", 8, "--zones", 3, "--json", "--plot", "a.png").json
    assert found["model"]["cost"] < 0.9 * found["zoning"]["single"]["cost"]
    assert found["plant"]["cost"] == pytest.approx(found["model"]["cost"], rel=0.01)
    assert found["margins"]["ms"] <= 1.4
    (down,) = found["zoning"]["steps"]
    assert (down["start"], down["setpoint"], down["plant"]["stable"]) == (1, 0, True)


def test_a_flag_moves_the_edge_of_a_files_schedule(cli, tmp_path):
    controller = "[controller]\nzones = [40]\nkp = [1, 2]\nki = 1\n"
    (tmp_path / "loop.toml").write_text(f'[plant]\nequation = "1/(s + 1)"\n{controller}')
    assert cli("simulate", "loop.toml", "--zones", 50, "--json").json["controller"]["zones"] == [50]


def test_a_period_that_unsettles_a_zone_beside_the_step_stops_the_export(cli):
    loop = "y' + y = u", "--zones=0.5", "--kp=30,1", "--ki=1", "--initial=0.6", "--sample-time=0.2"
    assert cli("export", *loop, "--to=c").code == 0
    assert cli("export", *loop, "--to=c", "--operating-range=0,1").code == 1
    assert not cli("simulate", *loop, "--operating-range=0,1", "--json").json["margins"]["stable"]


@pytest.mark.slow
def test_a_schedule_is_kept_where_the_single_pid_is_unstable(cli):
    plant, task = (
        "5y' + y = u + 30*max(u - 2, 0)",
        "--delay=1 --setpoint=0.1 --operating-range=0,10",
    )
    run = cli(
        "tune", plant, *task.split(), "--zones=2.0", "--kp=0,10", "--ki=0,5", "--kd=0", "--json"
    )
    assert run.json["margins"]["stable"]
    assert "single PID is unstable" in run.json["zoning"]["verdict"]


def test_one_zone_turns_a_files_schedule_into_a_single_pid(cli, tmp_path):
    controller = "[controller]\nzones = [0.5]\nkp = [1, 2]\nki = 1\n"
    (tmp_path / "loop.toml").write_text(f'[plant]\nequation = "exp(-s)/(5s + 1)"\n{controller}')
    run = cli("design", "loop.toml", "--zones=1", "--device=arduino", "--kd=0", "--json")
    assert (run.code, run.json["schedule"]) == (0, None)
