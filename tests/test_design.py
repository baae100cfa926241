"""Designs are judged by `linear_loop`, which shares nothing with the product."""

import math
from dataclasses import replace

import effort
import linear_loop
import numpy as np
import pytest
from scipy.optimize import minimize

import pwlsym
from pwlsym import PID, InputError, NoSolutionError, Plant, design
from pwlsym.tuning.design.rules import classical_rules


def third_order(s):
    return 1 / (s + 1) ** 3


@pytest.fixture(scope="module")
def usual():
    return design(Plant("1/(s + 1)^3"))


# Åström, Panagopoulos and Hägglund (1998): k, Ti and their IAE at Ms 1.4 and at Ms 2.
@pytest.mark.parametrize(
    ("text", "plant", "published"),
    [
        ("1/(s + 1)^3", third_order, [(0.633, 1.95, 3.081), (1.22, 1.78, 1.887)]),
        (
            "exp(-15s)/(s + 1)^3",
            lambda s: np.exp(-15 * s) / (s + 1) ** 3,
            [(0.164, 6.16, 37.56), (0.266, 5.51, 27.38)],
        ),
        (
            "1/(s*(s + 1)^2)",
            lambda s: 1 / (s * (s + 1) ** 2),
            [(0.167, 14.0, 86.79), (0.333, 8.00, 25.05)],
        ),
    ],
)
def test_a_pi_is_no_worse_than_the_published_ones(text, plant, published):
    designs = design(Plant(text), kd=0).designs
    assert [x.max_sensitivity for x in designs] == [1.2, 1.4, 2.0]
    for found, (k, ti, iae) in zip(designs[1:], published, strict=True):
        assert linear_loop.load_iae(plant, PID(k, k / ti), 1000) == pytest.approx(iae, rel=1e-3)
        assert linear_loop.load_iae(plant, found.pid, 1000) == pytest.approx(found.load_iae, 1e-3)
        assert found.load_iae <= 1.01 * iae
        assert linear_loop.ms(plant, found.pid) == pytest.approx(found.ms, rel=1e-5)
        assert found.ms <= found.max_sensitivity


def test_no_pid_with_any_filter_beats_the_design(usual):
    best, noise = usual.recommended, usual.defaults["max_noise_gain"]
    assert (best.form, best.max_sensitivity) == ("PID", 1.4)
    assert best.noise_gain == pytest.approx(best.pid.kp + best.pid.kd / best.pid.filter)
    assert best.noise_gain <= noise
    s = 1j * np.geomspace(0.05, 50, 2000)

    def pid(x):
        return PID(*np.exp(x))

    def rooms(x):
        nearest = np.abs(1 + third_order(s) * linear_loop.controller(s, pid(x))).reshape(20, -1)
        return [*(nearest.min(axis=1) - 1 / 1.4), 1 - pid(x).noise_gain / noise]

    other = minimize(
        lambda x: math.log(linear_loop.load_iae(third_order, pid(x), 60)),
        np.log([1.5, 0.6, 1, 0.1]), method="SLSQP", constraints={"type": "ineq", "fun": rooms},
        options={"eps": 1e-5, "ftol": 1e-5},
    )  # fmt: skip
    assert best.load_iae == pytest.approx(math.exp(other.fun), rel=5e-3)


def test_the_figures_of_every_row_are_true(usual):
    assert [(x.form, x.max_sensitivity) for x in usual.designs] == [
        (form, ms) for form in ("PI", "PID") for ms in (1.2, 1.4, 2.0)
    ]
    for row in usual.designs + usual.rules:
        time, y = linear_loop.step(third_order, row.pid, 200)
        assert row.overshoot == pytest.approx(max(100 * (y.max() - 1), 0), abs=0.02)
        assert row.settling_time == pytest.approx(time[np.abs(y - 1) > 0.02][-1], abs=0.05)
        assert row.ms == pytest.approx(linear_loop.ms(third_order, row.pid), rel=1e-5)
        assert row.load_iae == pytest.approx(linear_loop.load_iae(third_order, row.pid, 200), 1e-3)


@pytest.mark.parametrize(
    ("text", "name", "wanted"),
    [
        # Ku = 8 and Tu = 2π/√3.
        ("1/(s + 1)^3", "Ziegler–Nichols", [(3.6, 3.023, 0), (4.8, 1.8138, 0.45345)]),
        # The half rule gives lags 1.5 and a delay of 1.5, or lags 1.5 and 1 and a delay of 0.5.
        ("1/(s + 1)^3", "SIMC", [(0.5, 1.5, 0), (2.5, 2.5, 0.6)]),
        ("-2*exp(-s)/(20s + 1)", "SIMC", [(-5, 8, 0)]),
        ("(1 - 2s)/((4s + 1)(s + 1))", "SIMC", [(0.9, 4.5, 0), (1.25, 5, 0.8)]),
        ("exp(-s)/s", "SIMC", [(0.5, 8, 0)]),
        ("exp(-s)/s^2", "SIMC", [(0.125, 16, 4)]),
        ("exp(-s)/s", "AMIGO", [(0.35, 13.4, 0), (0.45, 8, 0.5)]),
        ("exp(-s)/(s + 1)", "AMIGO", [(0.25, 1, 0), (0.65, 1.2 / 1.1, 0.5 / 1.3)]),
        # The steepest tangent gives L = 3 − e, and the 63% point is at L + T = 2.1462.
        ("1/(s + 1)^2", "AMIGO", [(1.7117, 1.3305, 0), (3.1782, 0.96538, 0.13475)]),
        ("1/(s + 1)^2", "Ziegler–Nichols", []),
        ("1/(s^2 + 0.1s + 1)", "AMIGO", []),
        ("exp(-0.1s)/(s - 1)", "SIMC", []),
    ],
)
def test_rules(text, name, wanted):
    plant = Plant(text)
    rules = classical_rules(plant.linear(plant.affine_part[1]))
    found = [rule.pid.standard for rule in rules if rule.name == name]
    assert found == [pytest.approx(form, rel=2e-3) for form in wanted]


@pytest.mark.parametrize(
    ("text", "plant", "horizon"),
    [
        *(
            (f"exp(-{lag}s)/(s + 1)", lambda s, x=lag: np.exp(-x * s) / (s + 1), 60 * lag + 1)
            for lag in (0.01, 0.1, 1, 10, 100)
        ),
        ("exp(-s)/(3s + 1)^2", lambda s: np.exp(-s) / (3 * s + 1) ** 2, 100),
        ("exp(-s)/s", lambda s: np.exp(-s) / s, 100),
        ("exp(-0.3s)/(s(0.7s + 1))", lambda s: np.exp(-0.3 * s) / (s * (0.7 * s + 1)), 100),
        ("1/(s + 1)^4", lambda s: 1 / (s + 1) ** 4, 100),
        (
            "1/((s + 1)(0.1s + 1)(0.01s + 1))",
            lambda s: 1 / ((s + 1) * (0.1 * s + 1) * (0.01 * s + 1)),
            10,
        ),
        effort.costly("(1 - 0.2s)/(s + 1)^3", lambda s: (1 - 0.2 * s) / (s + 1) ** 3, 100),
        ("-(1 - 5s)/(s + 1)^3", lambda s: -(1 - 5 * s) / (s + 1) ** 3, 300),
        ("1/((s + 1)(s^2 + 0.2s + 1))", lambda s: 1 / ((s + 1) * (s * s + 0.2 * s + 1)), 200),
        ("1/(s^2 - 1)", lambda s: 1 / (s * s - 1), 20),
    ],
)
def test_the_usual_batch_gets_sound_gains(text, plant, horizon):
    result = design(Plant(text), max_sensitivity=1.4)
    time, y = linear_loop.step(plant, result.pid, horizon)
    assert linear_loop.ms(plant, result.pid) <= 1.4 + 1e-6
    assert y.max() <= 1.1005
    assert np.abs(y[time > 0.7 * horizon] - 1).max() < 0.01
    assert result.warnings == ()


@pytest.mark.parametrize(
    ("text", "task"),
    [
        ("{T}^2*y'' + 2*{T}*y' + y = {Y}/{U}*u", {"delay": 0.5}),
        ("{T}*y' = 0.05*{Y}/{U}*u", {"limits": (0, 100), "setpoint": 10}),
        effort.costly(
            "{T}*a' = 0.08*u/{U} - 0.04*sqrt(a); {T}*y' = 0.04*{Y}*(sqrt(a) - sqrt(y/{Y}))",
            {"limits": (0, 1), "initial": 0.2, "setpoint": 0.6},
        ),
    ],
)
def test_a_change_of_units_changes_only_the_units(text, task):
    def in_units(T, U, Y):
        factors = {"delay": T, "limits": U, "initial": Y, "setpoint": Y}
        scaled = {
            k: np.multiply(factors[k], x).tolist() for k, x in ({"setpoint": 1} | task).items()
        }
        plant = Plant(text.format(T=T, U=U, Y=Y), delay=scaled.pop("delay", 0))
        pid = design(plant, max_sensitivity=1.4, **scaled).pid
        gains = np.multiply(pid.gains, [1, T, 1 / T]) * Y / U
        return [*gains, pid.filter / T, (pid.tracking_time or 0) / T, pid.p_weight, pid.d_weight]

    assert in_units(60, 2.55, 0.0373) == pytest.approx(in_units(1, 1, 1), rel=0.01)


def test_response_time_sets_the_speed_where_ms_does_not():
    plant, s = Plant("1/(10s + 1)"), 1j
    result = design(plant, max_sensitivity=1.4)
    assert (result.recommended.form, result.defaults["response_time"]) == ("PI", 2)
    assert abs(linear_loop.controller(s, result.pid) / (10 * s + 1)) == pytest.approx(1, rel=1e-3)
    # The best gains for a load overshoot even without a setpoint in the P term.
    assert [x.eased for x in result.designs] == [False, True, False]
    assert result.designs[0].overshoot > 10 >= result.recommended.overshoot > 9
    slower = design(plant, response_time=8, kd=0, max_sensitivity=1.4)
    assert pwlsym.margins(plant, slower.pid).gain_crossover == pytest.approx(2 / 8, rel=1e-3)
    assert "response_time" not in slower.defaults


def test_a_car_recovers_from_a_hill_sooner_than_with_textbook_gains(root):
    problem = pwlsym.load(root / "tests" / "reference" / "plants" / "hill.toml")
    result, textbook = problem.design(max_sensitivity=1.4, kd=0), problem.simulate().plant[0]
    (hill,) = result.recommended.loads.plant
    assert hill.info.settling_time < textbook.info.settling_time < 17
    assert result.recommended.load_iae == pytest.approx(hill.iae, rel=0.01)
    assert "load" not in result.defaults


@pytest.mark.slow
def test_given_settings_and_bounds_are_kept():
    plant = Plant("1/(s + 1)^3")
    pid = design(
        plant, max_sensitivity=1.6, filter=0.2, p_weight=1, d_weight=0, max_overshoot=2
    ).pid
    assert (pid.filter, pid.p_weight, pid.d_weight) == (0.2, 1, 0)
    assert 1.015 < linear_loop.step(third_order, pid, 100)[1].max() <= 1.02
    quiet = design(plant, max_sensitivity=1.4, max_noise_gain=0.5)
    assert [x.noise_gain for x in quiet.designs] == pytest.approx([0.5, 0.5], rel=1e-3)
    assert quiet.recommended.form == "PI"


def test_ms_holds_over_the_operating_range_and_for_every_set_of_parameters():
    plant = Plant("y' + y + y^3 = k*u", parameters={"k": 1}, delay=0.3)
    steps = [pwlsym.Scenario(1, initial=0.5, parameters={"k": k}) for k in (1, 3)]
    pid = design(plant, scenarios=steps, operating_range=(0.3, 1), max_sensitivity=1.4, kd=0).pid
    peaks = [
        linear_loop.ms(lambda s, y=y: 3 * np.exp(-0.3 * s) / (s + 1 + 3 * y * y), pid)
        for y in (0.3, 0.6, 1)
    ]
    assert 1.39 < max(peaks) < 1.405


def test_a_plant_that_cannot_be_robust_gets_the_best_that_it_can():
    plant = Plant("exp(-0.5s)/(s - 1)")
    result = design(plant)
    assert "does not allow Ms 1.4" in result.warnings[0]
    assert 2 < result.recommended.ms < 2.3
    assert result.recommended.settling_time < 20
    assert len(result.out_of_reach) == 6
    with pytest.raises(NoSolutionError, match="best Ms reached") as error:
        design(plant, max_sensitivity=1.4)
    assert 0.9 * result.recommended.ms < error.value.best_ms < result.recommended.ms
    with pytest.raises(NoSolutionError, match="no PI or PID was found that is stable"):
        design(Plant("1/s^3"))


def test_an_integrator_that_can_only_be_filled_is_not_overfilled():
    pid = design(Plant("y' = 0.05*u"), setpoint=10, limits=(0, 100), max_sensitivity=1.4, kd=0).pid
    response = pwlsym.step_response(Plant("y' = 0.05*u"), pid, setpoint=10, horizon=200)
    assert response.outputs.max() == pytest.approx(10, abs=1e-5)
    windup = pwlsym.step_response(
        Plant("y' = 0.05*u"), replace(pid, p_weight=1, tracking_time=math.inf), setpoint=10
    )
    assert windup.outputs.max() > 11


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"max_sensitivity": 1}, "above 1"),
        ({"max_noise_gain": 0}, "positive"),
        ({"response_time": -1}, "positive"),
        ({"max_overshoot": "low"}, "number"),
        ({"limits": (0, 0.5)}, "unreachable"),
        ({"limits": (0, 2), "load": -3}, "unreachable after the load"),
        ({"alpha": 3}, "unknown argument"),
    ],
)
def test_bad_settings(settings, cause):
    with pytest.raises(InputError, match=cause):
        design(Plant("y' + y = u"), **settings)
