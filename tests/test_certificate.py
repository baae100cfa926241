from dataclasses import replace
from fractions import Fraction

import effort
import numpy as np
import pytest
import random_loops
import random_systems
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, linprog, root

import pwlsym
from pwlsym import PID, Plant, certify
from pwlsym.proof.certificate.slopes import slope_points


@pytest.mark.parametrize("name", ["paper-2", "pendulum"])
def test_reference_problems_are_certified_for_model_and_plant(cli, root, name):
    run = cli("certify", root / "tests" / "reference" / "core" / f"{name}.toml", "--json")
    assert (run.code, run.json["certified"]) == (0, True)
    assert run.json["proved"] == {"model": True, "plant": True}


@pytest.mark.parametrize(
    ("arguments", "verdict", "reason"),
    [
        (["y' - 2*y = u", "--kp=1", "--ki=1"], "unstable", "poles at 0.5 ± 0.866j"),
        (
            ["y' - tanh(20*(y - 1)) = u", "--domain=0,3", "--segments=2", "--kp=9", "--ki=1"],
            "unstable",
            "plant",
        ),
        (["y' + y = u", "--delay=2", "--kp=5", "--ki=1"], "unstable", "poles"),
        (["y' + y^3 + y = u", "--sample-time=0.1", "--kp=1", "--ki=1"], "not proved", "sampled"),
        (["y' + y = u", "--sample-time=0.01", "--delay=1", "--kp=1"], "not proved", "10 periods"),
        (["y' + y = u", "--zones=0.5", "--kp=1,2", "--ki=0,1"], "not proved", "every zone"),
        (["y' + y = u", "--kp=0"], "not proved", "neither"),
        (["y' + y = u", "--kp=1", "--ki=1", "--limits=0,1"], "not proved", "limits"),
        (["y' + y = u", "--delay=2", "--kp=5", "--limits=0,0.2"], "not proved", "limits"),
        (["y' = u", "--kp=0", "--ki=1"], "not proved", "no quadratic"),
    ],
)
def test_no_certificate(cli, arguments, verdict, reason):
    run = cli("certify", *arguments, "--json")
    assert (run.code, run.json["certified"], run.json["verdict"]) == (1, False, verdict)
    assert reason in run.json["reason"]


def test_a_smaller_region_is_reported_apart():
    found = certify(Plant("y' - y^3 = u").approximate([(-3, 3)], 24), [10, 10, 0])
    assert not found.certified
    assert found.local.verify()
    low, high = found.local.model.domain[0]
    assert -2 < low < 1 < high < 2  # the loop is unstable where 3y² > 10


def test_the_model_alone_may_be_proved():
    rippled = Plant("y' + y + 0.1*sin(16*pi*y) = u").approximate([(-1, 3)], 4)
    found = certify(rippled, [1, 1, 0])
    assert (found.certified, found.lyapunov.covers_plant) == (True, False)


def test_tampering_fails_the_exact_check(example_2):
    proof = certify(example_2, [13.5927, 65.1469, 0]).lyapunov
    (a, b), (_, d) = proof.matrix
    region = proof.regions[0]
    assert proof.verify()
    assert region.starts_inside
    for change in (
        {"matrix": ((a, -b), (-b, d))},
        {"matrix": ((a, b), (b + Fraction(1, 10**30), d))},
        {"matrix": ((-a, -b), (-b, -d))},
        {"decay_rate": proof.decay_rate * 2},
        {"regions": (region._replace(level=region.level * Fraction(101, 100)),)},
        {"regions": (region._replace(level=region.level / 100),)},
        {"regions": ()},
        {"regions": (region._replace(output_range=(-99, 99)),)},
        {"regions": (region._replace(reached_at=3.0),)},
        {"states": proof.states[::-1]},
        {"pid": PID(0.1, 65.1469)},
        {"model": Plant("y' - y^3 = u").approximate([(-3, 3)], 6)},
    ):
        assert not replace(proof, **change).verify(), change


@pytest.mark.parametrize(
    "source",
    [
        "examples/paper-2.toml",
        "examples/tank.toml",
        "tests/reference/plants/zero.toml",
        "tests/reference/plants/two-tanks.toml",
        "10*y' + y = 2*u",
        "oven.toml",
    ],
)
def test_the_users_own_step_is_covered(cli, root, source):
    flags = ["--limits=0,2"] if "=" in source else []
    if source == "oven.toml":
        assert cli("fit", root / "examples/oven-log.csv", "--order=1", "-o", source).code == 0
    elif source == "examples/paper-2.toml":
        gains = cli("tune", root / source, "--json").json["gains"]
        flags = [f"--{name}={gain}" for name, gain in gains.items()]
    run = cli("certify", root / source if "/" in source else source, *flags, "--json")
    assert (run.code, run.json["certified"]) == (0, True)
    for region in run.json["lyapunov"]["regions"]:
        assert region["starts_inside"] == (region["reached_at"] == 0)
        assert region["reached_at"] >= 0


def test_the_region_reaches_into_saturation_and_the_response_enters_it(cli):
    pid, plant = PID(15, 9, limits=(0, 2), tracking_time=1), Plant("10*y' + y = 2*u")
    proof = certify(plant, pid, setpoint=3).lyapunov
    (region,), matrix = proof.regions, np.array(proof.matrix, float)
    demand = np.array([-15, 1])
    swing = np.sqrt(float(region.level) * demand @ np.linalg.inv(matrix) @ demand)
    assert swing > 4 * (2 - 1.5)

    def rates(_, x):
        v = 15 * (3 - x[0]) + x[1]
        return [(2 * np.clip(v, 0, 2) - x[0]) / 10, 9 * (3 - x[0]) + np.clip(v, 0, 2) - v]

    times = region.reached_at * np.array([0.98, 1])
    z = solve_ivp(rates, (0, times[1]), [0, 0], t_eval=times, rtol=1e-10).y.T - [3, 1.5]
    before, after = np.einsum("ti,ij,tj->t", z, matrix, z)
    assert after <= region.level < before
    text = cli(
        "certify", "10*y' + y = 2*u", "--kp=15", "--ki=9", "--limits=0,2", "--setpoint=3"
    ).out
    assert ("enters it at t =" in text, "exact arithmetic" in text, "floating" in text) == (
        True,
    ) * 3


KINDS = {
    "limits": ("y' + y + y^3/4 = u", 0, PID(8, 9, limits=(0, 2), tracking_time=0.5)),
    "dead time": ("y' + sin(y) = u", 0.4, PID(1, 0.8)),
    "coupled": ("a' = u - a; y' = tanh(a) - y/2", 0, PID(2, 1, 0.3, filter=0.1)),
    "PD": ("y'' + y' + 2*sin(y) = u", 0, PID(9, 0, 3)),
    "zones": ("y' + y + y^3 = u", 0, PID([3, 1, 2], [1, 2, 4], zones=[0.3, 0.8])),
    "sampled": ("4*y' + y = 2*u", 0.7, PID(1.2, 0.4, limits=(0, 0.6), sample_time=0.4)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_tampering_with_each_kind_fails_the_check(kind):
    equation, delay, pid = KINDS[kind]
    plant = Plant(equation, delay=delay, **{"output": "y"} if ";" in equation else {})
    proof = certify(plant, pid).lyapunov
    (region,), matrix = proof.regions, np.array(proof.matrix)
    assert proof.verify()
    flipped = matrix * np.where(np.eye(len(matrix)), 1, -1)
    changes = [
        {"matrix": tuple(map(tuple, flipped))},
        {"decay_rate": 5 * proof.decay_rate},
        {"pid": replace(proof.pid, kp=np.multiply(pid.kp, 20 if delay else -0.5))},
        {
            "multipliers": tuple(
                tuple(tuple(-x for x in row) for row in m) for m in proof.multipliers
            )
        },
        {"regions": (region._replace(level=region.level * Fraction(101, 100)),)},
        {"regions": (region._replace(level=region.level / 10**6, reached_at=0.0),)},
        {
            "regions": (
                region._replace(level=region.level / 10**6, reached_at=0.01, starts_inside=False),
            )
        },
    ]
    if pid.limits:
        changes.append({"scope": proof.scope._replace(least_share=proof.scope.least_share / 100)})
        changes.append({"pid": replace(proof.pid, limits=(0, 1.26 if not delay else 0.501))})
    if proof.scope.moments:
        first, second = proof.history
        changes += [
            {"history": x} for x in ((0, 0), (first, 0), (-first, second), (50 * first, second))
        ]
        changes.append({"scope": proof.scope._replace(moments=0)})
        changes.append({"model": Plant(equation, delay=3).approximate(proof.model.domain)})
    if pid.sample_time:
        changes.append({"pid": replace(proof.pid, sample_time=4)})
    if pid.zones:
        changes.append({"pid": replace(proof.pid, ki=(400, 2, 4))})
    for change in changes:
        assert not replace(proof, **change).verify(), change


def test_a_long_dead_time_is_proved_up_to_near_its_limit():
    """y' = −k·y(t − 1) is stable just for k < π/2."""
    plant = Plant("y' = u", delay=1)
    assert [certify(plant, [k, 0, 0]).verdict for k in (1.5, 1.6)] == ["certified", "unstable"]


@pytest.mark.slow
@pytest.mark.parametrize("filter", [0, 0.3, 1])
def test_the_function_decreases_from_sample_to_sample(filter):
    """For y'' = u under PD, with z = (y − r, y', D, the latest −y)."""
    proof = certify(Plant("y'' = u"), PID(0.2, 0, 0.5, filter, sample_time=1), horizon=100).lyapunov
    y, speed, derivative, latest = np.eye(4)
    derivative = (filter * derivative + 0.5 * (-y - latest)) / (filter + 1)
    u, kept = derivative - 0.2 * y, [0, 1, 2, 3] if filter else [0, 1, 3]
    step = np.array([y + speed + u / 2, speed + u, derivative, -y])[np.ix_(kept, kept)]
    matrix, shrink = np.array(proof.matrix, float), np.exp(-2 * float(proof.decay_rate))
    assert np.linalg.eigvalsh(shrink * matrix - step.T @ matrix @ step).min() > 0


@pytest.mark.parametrize(
    ("term", "covers_plant"),
    [
        ("max(y - 50, 0)", True),
        ("y^2*sign(y)", True),
        ("(y - 0.5)*sign(2*y - 1)/2", True),
        ("y^3/10 + 5*(sign(y^3 - 0.729) - sign(y^3 - 0.729002))", False),
    ],
)
def test_kinks_are_covered_but_a_pulse_between_the_samples_is_not(term, covers_plant):
    model = Plant(f"y' + y + {term} = u").approximate([(-1, 3)], 4)
    proof = certify(model, [3, 3, 0]).lyapunov
    assert (proof.covers_plant, proof.verify()) == (covers_plant, True)


def test_the_start_holds_the_jump_of_the_undisturbed_plant():
    plant = Plant("y'' + y' + y = b*u", {"b": 100})
    proof = certify(plant, PID(2, 1, 1), disturbance={"b": 1}).lyapunov
    start = np.array([-1, 100, -1])
    assert proof.regions[0].starts_inside
    assert start @ np.array(proof.matrix) @ start <= proof.regions[0].level


def test_a_scenario_without_a_step_has_a_wide_region():
    model = Plant("y' + y = u").approximate([(999, 1001)])
    proof = certify(model, [1, 1, 0], initial=1000, setpoint=1000).lyapunov
    low, high = proof.regions[0].output_range
    assert low < 999.99 < 1000.01 < high


def test_a_domain_with_an_unstable_zone_is_not_certified(cli):
    flags = "--delay=1", "--domain=-5,5", "--zones=2", "--kp=0.5,50", "--ki=0.3"
    run = cli("certify", "y' + y = u", *flags)
    assert run.code == 1
    assert "in the zones with y below 2" in run.out


def test_a_proof_beyond_the_last_knot_verifies():
    model = Plant("y' + y + y^3 = u").approximate([(0, 1)], 4)
    proof = certify(model, [5, 5, 0], setpoint=1.1)
    proof = proof.lyapunov or proof.local
    assert proof.verify()


def test_a_derivative_of_a_bent_output_does_not_verify():
    proof = certify(Plant("x' = u - x; y = tanh(x)"), [1, 1, 0], setpoint=0.1).lyapunov
    assert proof.verify()
    assert not replace(proof, pid=replace(proof.pid, kd=50, d_weight=0)).verify()


def test_slope_points_enclose_every_cell():
    model = Plant("y'' + sqrt(2)*y' + sin(y)*y' = pi*u").approximate([(-1, 2), (-1, 1)], 4)
    points = slope_points(model, *model.plant.terms, with_plant=False) + np.array([0, 2**0.5])
    for cell in model.cells:
        weights = np.c_[points, np.ones(len(points))].T
        assert linprog(np.zeros(len(points)), A_eq=weights, b_eq=[*cell.float_slopes, 1]).success
    assert certify(model, [20, 10, 6]).lyapunov.verify()


def test_a_large_grid_is_certified():
    model = Plant("y'' + (1 + 0.1*y^2)*y' + y = u").approximate([(-1, 3), (-2, 2)], 500)
    assert pwlsym.certify(model, [10, 5, 4]).certified


@settings(max_examples=20)
@given(seed=st.integers(0, 10**6), order=st.integers(1, 3), filtered=st.booleans())
def test_the_function_decreases_along_responses(seed, order, filtered):
    loop = random_loops.draw(seed, order)
    (kp, ki, kd), b, r = loop.gains, float(loop.model.plant.gain), 0.25
    filter = 0.05 if filtered and kd else 0
    found = certify(loop.model, PID(kp, ki, kd, filter), setpoint=r)
    proof = found.lyapunov or found.local
    assume(proof)
    matrix, level = np.array(proof.matrix, float), float(proof.regions[0].level)

    def rates(_, z, f):
        excess = f(z[0] + r, *z[1:order]) - f(r, *[0] * (order - 1))
        drive = b * (z[order] - kp * z[0] + (z[-1] if filter else 0)) - excess
        if not filter:
            drive = drive / (1 + b * kd) if order == 1 else drive - b * kd * z[1]
        plant = [*z[1:order], drive]
        return [*plant, -ki * z[0], *([-(kd * plant[0] + z[-1]) / filter] if filter else [])]

    times = np.linspace(0, 4, 200)
    for f in [loop.interpolant, *[loop.f] * proof.covers_plant]:
        start = np.random.default_rng(seed).normal(size=len(matrix))
        start *= np.sqrt(level / (start @ matrix @ start))
        z = solve_ivp(rates, (0, 4), start, t_eval=times, args=(f,), rtol=1e-9, atol=1e-13).y
        values = np.einsum("it,ij,jt->t", z, matrix, z)
        shrink = np.exp(-2 * float(proof.decay_rate) * times[1])
        assert (values[1:] <= shrink * values[:-1] + 1e-12 * level).all()


def values_from_the_rim(proof, load, seed):
    """V along the plant's response from a random point of the region's rim, with the times.

    The law is stepped from its definition. The input under way starts as a constant.
    """
    plant, pid, (region,) = proof.model.plant, proof.pid, proof.regions
    scenario, n, d = region.scenario, plant.order, plant.feedthrough
    r, matrix, moments = scenario.setpoint, np.array(proof.matrix, float), proof.scope.moments
    has_filter = pid.differentiates

    def rows(x, w):
        return plant.evaluate([*x, w])

    def phi(y):
        return pid.areas(r, y)

    start = proof.setup.on_plant(scenario).start[-1]
    bias = start - (pid.p_weight - 1) * phi(scenario.start)[0]

    def imbalance(z):
        *rates, y = rows(z[:n], z[n])
        return [*rates, y - r if pid.integrates else bias - phi(y)[0] + load - z[n]]

    rest = root(imbalance, proof.setup.on_plant(scenario).target, tol=1e-13).x
    u_rest, y_rest = rest[n] - load, rows(rest[:n], rest[n])[n]

    # The filter's state is D + Φd(y)/filter, less the share of y that the proof keeps in it.
    def kept(x):
        is_whole = pid.zones or not plant.has_linear_output
        return 0.0 if is_whole or not has_filter else phi(rows(x, 0)[n])[2] / pid.filter

    def value(state, sent):
        z = [*(state[:n] - rest[:n]), *[state[n] - u_rest] * pid.integrates]
        z += [
            state[n + 1] - kept(state[:n]) - phi(y_rest)[2] / pid.filter + kept(rest[:n])
        ] * has_filter
        if not moments:
            return z @ matrix @ z
        shares, u = (np.arange(len(sent)) + 0.5) / len(sent), np.array(sent) - u_rest
        z += list(u @ np.polynomial.legendre.legvander(2 * shares - 1, moments - 1) / len(u))
        return z @ matrix @ z + np.mean((proof.history[0] + proof.history[1] * shares) * u**2)

    def signals(state):
        y = rows(state[:n], load)[n]

        def demand(u):
            p, i, slope = phi(y + d * u)
            slope = state[n + 1] - slope / pid.filter if has_filter else 0.0
            return state[n] - p + slope, i, slope

        free = demand(0)[0] / (1 + demand(0)[0] - demand(1)[0]) if d else demand(0)[0]
        u = min(max(free, pid.input_range[0]), pid.input_range[1])
        return u, *demand(u)

    def rates(state, arriving):
        u, v, i, slope = signals(state)
        w = (u if arriving is None else arriving) + load
        return np.array(
            [*rows(state[:n], w)[:n], (u - v) / pid.unwinding_time - i, -slope / pid.filter]
        )

    steps = max(round(plant.delay / 0.004), 1)
    dt, rng = plant.delay / steps or 0.004, np.random.default_rng(seed)
    centre = np.r_[rest[:n], u_rest if pid.integrates else bias, phi(y_rest)[2] / pid.filter]
    sizes = np.sqrt(float(region.level) / np.abs(matrix.diagonal()[:n]))
    move = np.r_[rng.normal(size=n) * sizes, rng.normal() * pid.integrates, 0]
    held = rng.normal() * 0.1 * bool(moments)

    def at(scale):
        state = centre + scale * move
        state[n + 1] = phi(rows(state[:n], rest[n])[n])[2] / pid.filter
        return state, [np.clip(u_rest + scale * held, *pid.input_range)] * steps

    scale = brentq(lambda x: value(*at(x)) - 0.999 * float(region.level), 0, 1e3, xtol=1e-9)
    (state, sent), found = at(scale), []
    for k in range(600):
        if k % 20 == 0:
            found.append((k * dt, value(state, sent)))
        arriving = sent[0] if plant.delay else None
        middle = state + dt / 2 * rates(state, arriving)
        state, sent = state + dt * rates(middle, arriving), [*sent[1:], signals(middle)[0]]
    return np.transpose(found)


@pytest.mark.parametrize("seed", effort.seeds(24))
def test_no_certified_loop_fails_to_converge_from_its_region(seed):
    rng = np.random.default_rng(seed)
    features = [
        "filter",
        *(x for x in random_systems.FEATURES if x != "delay" and rng.random() < 0.4),
    ]
    case = random_systems.draw(seed, 1 + seed % 3 // 2, features + ["delay"] * (seed % 2))
    task = {key: value for key, value in case.task.items() if key != "disturbance"}
    pid = replace(case.pid, kp=case.pid.kp * rng.choice([1, 3]), filter=0.2)
    if pid.ki and not case.d and rng.random() < 0.4:
        kp, ki, kd = np.outer(pid.gains, [1, 0.5, 0.8])
        pid = replace(
            pid, kp=kp, ki=ki, kd=kd, zones=sorted(task["setpoint"] * np.array([0.5, 1.1]))
        )
    found = certify(case.model, pid, **task)
    if not ((proof := found.lyapunov or found.local) and proof.covers_plant):
        pytest.skip(found.reason)
    times, values = values_from_the_rim(proof, task.get("load", 0), seed)
    allowed = values[0] * np.exp(-2 * float(proof.decay_rate) * times)
    assert (values <= 1.002 * allowed).all()
    assert (np.diff(values) < 1e-6 * values[0]).all()


@pytest.mark.parametrize("form", [{"tracking_time": 1}, {"device": "arduino"}, {"filter": 0.3}])
def test_a_sampled_loops_function_falls_from_sample_to_sample(form):
    pid = PID(1.2, 0.4, 0.3, limits=(0, 0.7), sample_time=0.4, **form)
    proof = certify(Plant("4*y' + y = 2*u", delay=0.7), pid).lyapunov
    matrix, pid, rng = np.array(proof.matrix, float), proof.pid, np.random.default_rng(0)
    assert proof.regions[0].reached_at is not None
    for z in rng.normal(size=(50, len(matrix))):
        z *= np.sqrt(float(proof.regions[0].level) / (z @ matrix @ z))
        e, integral, *slope, w, newer, older = z
        slope = (pid.filter * sum(slope) + 0.3 * (-e - w)) / (pid.filter + 0.4)
        grown = integral - 0.4 * 0.4 * e
        grown = np.clip(grown, -0.5, 0.2) if pid.device else grown
        v = -1.2 * e + slope + (grown if pid.device else integral)
        u = np.clip(v, -0.5, 0.2)
        y = 2 * older + (e - 2 * older) * np.exp(-0.3 / 4)
        y = 2 * newer + (y - 2 * newer) * np.exp(-0.1 / 4)
        grown += min(0.4 / pid.unwinding_time, 1) * (u - v)
        after = np.array([y, grown, *[slope] * bool(pid.filter), -e, u, newer])
        assert after @ matrix @ after <= np.exp(-0.8 * float(proof.decay_rate)) * (z @ matrix @ z)


def test_a_sampled_plant_with_feedthrough_remembers_one_input():
    proof = certify(Plant("(s + 2)/(s + 1)"), PID(0.3, 0.5, sample_time=0.1)).lyapunov
    # The plant's state, the integrator, and the input that the next sample sees.
    assert np.shape(proof.matrix) == (3, 3)
