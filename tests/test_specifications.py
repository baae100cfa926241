"""`design` and `tune` against the specifications that people bring."""

import pickle

import effort
import numpy as np
import pytest
import textbook
from scipy.integrate import solve_ivp

import pwlsym
from pwlsym import PID, Plant

# From public questions and courses: numerator, denominator, delay, kd, a time scale, the bounds.
REQUESTS = [
    ([5], [1, 3, 2], 0, None, 2, {"max_overshoot": 10, "max_settling_time": 2}),
    ([10], [4, 7, 23], 0, None, 0.01, {"max_overshoot": 5, "max_settling_time": 0.01}),
    ([1], [0.5, 1.5, 1], 0, 0, 6, {"max_overshoot": 5, "max_settling_time": 6}),
    ([20], [1, 4.5, 64], 0, None, 2, {"max_overshoot": 8.83, "max_settling_time": 2.6}),
    ([2.51], [0.316, 1], 0.1, 0, 1, {"min_phase_margin": 65, "crossover": 3.14}),
    ([1], [1, 3, 3, 1], 1, None, 10, {"min_phase_margin": 60}),
    ([109170], [0.02, 1, 0], 0, None, 0.3, {"min_phase_margin": 60, "crossover": 15}),
    ([1], [1, -5, 0], 0, None, 1, {"max_settling_time": 1}),
]
LAGS = [1], [1, 3, 3, 1]


@pytest.mark.parametrize(("top", "bottom", "delay", "kd", "scale", "asked"), REQUESTS)
def test_public_requests(top, bottom, delay, kd, scale, asked):
    result = pwlsym.design(Plant((top, bottom), delay=delay), kd=kd, **asked)
    found = textbook.figures(top, bottom, delay, result.pid, scale)
    assert not textbook.misses(found, asked | {"max_sensitivity": 1.4})
    assert found["max_settling_time"] > asked.get("max_settling_time", 0) / 2
    assert {x.key: x.asked for x in result.specifications if x.met} == asked
    for key, _, got, _ in result.specifications:
        assert got == pytest.approx(found[key], rel=2e-3, abs=1e-3)
    assert result.recommended.crossover == pytest.approx(found["crossover"], rel=1e-3)
    assert result.recommended.phase_margin == pytest.approx(found["min_phase_margin"], rel=1e-3)


def draw_request(seed):
    """A plant, and bounds that some robust gains meet with a little slack."""
    rng = np.random.default_rng([seed, 23])
    while True:
        unit, gain = 10 ** rng.uniform(-2, 2), rng.choice([1, -1]) * 10 ** rng.uniform(-2, 2)
        poles = list(-(10 ** rng.uniform(0, 1.3, rng.integers(1, 4))) / unit)
        kind = rng.choice(["lags", "integrator", "resonance", "zero"])
        if kind == "resonance":
            poles[:1] = np.roots([unit**2, 2 * rng.uniform(0.15, 0.8) * unit, 1])
        bottom = np.poly(poles).real / np.poly(poles).real[-1]
        bottom = np.append(bottom, 0) if kind == "integrator" else bottom
        top = (
            [gain * rng.uniform(-0.5, 0.5) * unit, gain] if kind == "zero" and poles[1:] else [gain]
        )
        delay = rng.choice([0, rng.uniform(0.05, 1)]) * unit
        w = 10 ** rng.uniform(-0.8, 0.7) / unit
        ratios = 10 ** rng.uniform(-1.2, 0.7), rng.choice([0, 10 ** rng.uniform(-1, 0)])
        size = abs(np.polyval(top, 1j * w) / np.polyval(bottom, 1j * w))
        kp = np.sign(gain) / size / abs(1 + 1j * (ratios[1] - ratios[0]))
        pid = PID(kp, kp * ratios[0] * w, kp * ratios[1] / w, 0.1 / w, rng.uniform(), rng.uniform())
        own = textbook.figures(top, bottom, delay, pid, 5 / w)
        if own["max_sensitivity"] < 1.9 and own["max_settling_time"] < 100 / w:
            break
    eased = {key: x * (1.1 if key.startswith("max_") else 0.95) for key, x in own.items()}
    eased |= {"crossover": own["crossover"], "max_overshoot": eased["max_overshoot"] + 1}
    eased["min_gain_margin"] = min(eased["min_gain_margin"], 20)
    keys = rng.choice([*eased][1:], rng.integers(1, 5), replace=False)
    return top, bottom, delay, 5 / w, {str(key): float(eased[key]) for key in keys}


def is_met(seed):
    top, bottom, delay, scale, asked = draw_request(seed)
    try:
        result = pwlsym.design(Plant((top, bottom), delay=delay), **asked)
    except pwlsym.NoSolutionError:
        return False
    found = textbook.figures(top, bottom, delay, result.pid, scale)
    assert not textbook.misses(found, asked | {"max_sensitivity": 2}), (seed, asked, found)
    return True


def test_a_few_drawn_requests_are_met():
    assert all(map(is_met, range(3)))


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 50])
def test_98_percent_of_drawn_requests_are_met_and_none_falsely(first):
    assert sum(map(is_met, range(first, first + 50))) >= 49


def test_the_simplest_form_at_the_least_ms():
    slow, quick = (pwlsym.design(Plant(LAGS), max_settling_time=x).recommended for x in (12, 4))
    assert (slow.form, quick.form) == ("PI", "PID")
    assert max(slow.ms, quick.ms) <= 1.4
    forced = pwlsym.design(Plant(LAGS), kd=0, crossover=0.6)
    assert 1.4 < forced.recommended.ms <= 2
    assert any("less robust" in text for text in forced.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(("time", "gain"), [(1e-3, 1e4), (3600, -1e-3)])
def test_other_units(time, gain):
    def design(time, gain):
        plant = Plant(f"{gain}/({time}*s + 1)^3", delay=0.3 * time)
        return pwlsym.design(plant, max_rise_time=2.5 * time, min_gain_margin=5).recommended

    usual, scaled = design(1, 1), design(time, gain)
    assert scaled.form == usual.form
    assert scaled.crossover * time == pytest.approx(usual.crossover, rel=0.05)
    assert scaled.load_iae / time / abs(gain) == pytest.approx(usual.load_iae, rel=0.05)


def test_a_conflict_names_both_bounds_and_the_best_of_each(cli):
    run = cli(
        "design", "exp(-s)/s", "--kd", 0, "--crossover", 0.4, "--min-phase-margin", 75, "--json"
    )
    assert run.code == 1
    assert "min_phase_margin = 75 and crossover = 0.4" in run.err
    best = {x["key"]: x["got"] for x in run.json["specifications"] if not x["met"]}
    # As ki vanishes, the phase margin is 90° less the dead time's lag at the crossover.
    assert best["min_phase_margin"] == pytest.approx(90 - np.degrees(0.4), rel=0.03)
    assert best["crossover"] == pytest.approx(np.radians(90 - 75), rel=0.05)


def robot_settling_time(kp, kd, step):
    """WPILib's law every 20 ms, on V = 2.3181·x' + 0.2372·x''."""
    state, last, errors = np.zeros(2), 0.0, []
    for _ in range(150):
        error = step - state[0]
        volts, last = np.clip(kp * error + kd * (error - last) / 0.02, -12, 12), error
        run = solve_ivp(
            lambda t, x, volts=volts: [x[1], (volts - 2.3181 * x[1]) / 0.2372],
            (0, 0.02),
            state,
            t_eval=np.linspace(0.001, 0.02, 20),
            rtol=1e-9,
            atol=1e-12,
        )
        state, errors = run.y[:, -1], [*errors, *(step - run.y[0])]
    return 0.001 * (np.flatnonzero(np.abs(errors) > 0.02 * step)[-1] + 1)


def test_a_robot_gets_a_pd(cli):
    plant = "V = 2.3181*x' + 0.2372*x''", "--input", "V", "--limits", "-12,12"
    loop = *plant, "--device", "wpilib", "--ki", 0
    found = cli("design", *loop, "--json", "-o", "pd.toml", "--plot", "pd.png").json
    (best,) = (design for design in found["designs"] if design["recommended"])
    kp, ki, kd = found["gains"].values()
    assert (best["form"], ki) == ("PD", 0)
    assert best["ms"] <= 1.4
    assert robot_settling_time(kp, kd, 1) == pytest.approx(best["settling_time"], abs=0.002)
    assert best["settling_time"] <= 0.55
    assert best["load_offset"] == pytest.approx(1 / kp)
    assert f"{kp:.4g}"[:4] in cli("export", "pd.toml", "--to", "wpilib").out
    assert cli("export", *loop, "--to", "wpilib", "--json").json["gains"] == found["gains"]
    assert cli("report", "pd.toml", "-o", "pd.html").code == 0


def test_an_integrating_plant_shows_a_pd_unasked(cli):
    text = cli("design", "1/(s*(s + 1)^2)").out
    assert "\nPD " in text
    assert "each unit of load leaves y off by" in text
    assert "\nPD " not in cli("design", "1/(s + 1)^2", "--delay", 1).out


def test_a_p_on_a_lag_states_its_offset():
    best = pwlsym.design(Plant(LAGS), ki=0, kd=0).recommended
    assert best.form == "P"
    assert best.ms == pytest.approx(1.4, abs=0.002)
    assert best.load_offset == pytest.approx(1 / (1 + best.pid.kp))


def test_an_unstable_plant_gets_a_robust_pd_though_it_rests_beyond_the_setpoint():
    best = pwlsym.design(Plant("exp(-0.05s)/(s - 1)"), ki=0).recommended
    assert textbook.figures([1], [1, -1], 0.05, best.pid, 1)["max_sensitivity"] <= 1.4
    assert best.load_offset == pytest.approx(1 / (best.pid.kp - 1))


def test_designs_pickle_with_their_figures():
    for design in pwlsym.design(Plant(LAGS), kd=0, max_overshoot=5).designs:
        copy = pickle.loads(pickle.dumps(design))
        assert (copy.pid, copy.specifications) == (design.pid, design.specifications)
        found = textbook.figures(*LAGS, 0, copy.pid, 10)
        assert copy.crossover == pytest.approx(found["crossover"], rel=1e-3)
        assert copy.phase_margin == pytest.approx(found["min_phase_margin"], rel=1e-3)


def test_a_little_load_iae_buys_a_calm_step():
    result = pwlsym.design(Plant("exp(-s)/(5s + 1)^2"))
    pi, pid, calm = (x for x in result.designs if x.max_sensitivity == 1.4)
    assert calm is result.recommended
    assert calm.overshoot < 2 < 9 < pid.overshoot
    assert calm.settling_time < pi.settling_time < pid.settling_time
    assert calm.load_iae < 1.05 * pid.load_iae


TANK = "(1 + h)*h' = u - sqrt(h)"


@pytest.mark.slow
@pytest.mark.parametrize(
    "more",
    [
        {"limits": (0, 3)},
        {"limits": (0, 3), "anti_windup": "freeze"},
        {"limits": (0, 3), "device": "arduino", "sample_time": 0.2},
        {"zones": 3},
        {"zones": 2, "sample_time": 0.1, "limits": (0, 3)},
    ],
    ids=str,
)
def test_a_nonlinear_plant_with_other_features(more):
    plant, asked = Plant(TANK, delay=0.2), {"max_settling_time": 12, "min_phase_margin": 55}
    result = pwlsym.design(plant, initial=0.5, setpoint=2, max_overshoot=4, **asked, **more)
    response = pwlsym.step_response(plant, result.pid, initial=0.5, setpoint=2, horizon=80)
    assert np.abs(response(np.linspace(12, 80, 2000)) - 2).max() <= 0.02 * 1.5
    assert response.outputs.max() <= 2 + 0.04 * 1.5
    for level in np.linspace(0.5, 2, 7):
        assert pwlsym.margins(plant, result.pid, level).phase_margin > 54
    assert all(bound.met for bound in result.specifications)


@pytest.mark.parametrize(
    "asked",
    [
        {"min_phase_margin": 75},
        {"min_gain_margin": 12},
        effort.costly({"max_rise_time": 1.2, "max_overshoot": 5}),
        {"crossover": 0.5, "min_phase_margin": 65},
    ],
    ids=str,
)
def test_tune(asked):
    result = pwlsym.tune(Plant(LAGS, delay=0.2), filter=0.05, **asked)
    found = textbook.figures(*LAGS, 0.2, result.pid, 5)
    assert not textbook.misses(found, asked)
    for key, _, got, met in result.specifications:
        assert met
        assert got == pytest.approx(found[key], rel=2e-3, abs=1e-3)


def test_export_warns_of_given_gains_that_miss_a_bound(cli):
    gains = "1/(s + 1)^3", "--kp", 0.6, "--ki", 0.3, "--to", "standard"
    assert "max_settling_time of 4" in cli("export", *gains, "--max-settling-time", 4).err
    assert not cli("export", *gains, "--max-settling-time", 20).err


@pytest.mark.parametrize(
    ("search", "settings"),
    [
        (pwlsym.tune, {"kp": (0, 5), "ki": (0, 20), "kd": 0}),
        effort.costly(pwlsym.tune, {"kp": (0, 10), "ki": (0, 20), "kd": (0, 3), "filter": 0.05}),
        effort.costly(pwlsym.design, {"max_settling_time": 3}),
    ],
)
def test_no_overshoot_holds_on_a_plant_that_overshoots_more_than_its_model(search, settings):
    pid = search(Plant("y'' + 2*y' + y + 0.5*y^3 = u"), max_overshoot=0, **settings).pid

    def rates(_, state):
        y, speed, integral, lag = state
        slope = (pid.d_weight - y - lag) / pid.filter if pid.kd else 0
        u = pid.kp * (pid.p_weight - y) + integral + pid.kd * slope
        return [speed, u - 2 * speed - y - 0.5 * y**3, pid.ki * (1 - y), slope]

    times = np.linspace(0, 30, 6001)
    y = solve_ivp(rates, (0, 30), [0, 0, 0, 0], "LSODA", times, rtol=1e-11, atol=1e-13).y[0]
    assert y.max() < 1 + 2e-7
    assert np.abs(y[times > 10] - 1).max() < 0.02


def test_no_overshoot_costs_little_more_than_a_little():
    plant, bounds = Plant("1/((9s + 1)(s + 1)^2)", delay=2), {"kd": 0, "min_phase_margin": 60}
    none, little = (pwlsym.design(plant, max_overshoot=x, **bounds).pid for x in (0, 2))
    assert textbook.figures([1], [9, 19, 11, 1], 2, none, 10)["max_overshoot"] < 1e-3
    assert none.ki > 0.85 * little.ki  # the load IAE is 1/ki


def test_tune_shows_what_was_asked_and_names_a_conflict(cli):
    loop = "exp(-s)/s", "--kd", 0, "--min-phase-margin", 75
    assert "min_phase_margin 75: met with 7" in cli("tune", *loop).out
    run = cli("tune", *loop, "--crossover", 0.4)
    assert run.code == 1
    assert "min_phase_margin = 75" in run.err
    assert "crossover = 0.4" in run.err


@pytest.mark.parametrize(
    ("flag", "value", "words"),
    [
        ("--min-gain-margin", 1, "factor above 1"),
        ("--min-phase-margin", 200, "degrees below 180"),
        ("--crossover", 0, "positive"),
        ("--max-rise-time", -1, "positive"),
    ],
)
def test_bad_bounds(cli, flag, value, words):
    run = cli("design", "1/(s + 1)", flag, value)
    assert run.code == 2
    assert words in run.err
