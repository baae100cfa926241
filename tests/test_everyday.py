"""Textbook plants from the command line, as they are written, and what has to be refused."""

import math
import shlex

import effort
import numpy as np
import pytest

import pwlsym

REACTOR = "r = 7.2e10*exp(-8750/T)*Ca; Ca' = 1 - Ca - r; T' = 350 - T + 209.2*r + 2.092*(Tc - T)"
MAGLEV = "x1' = x2; x2' = 9.81 - 0.00116*(i/x1)^2"
PROBLEMS = f"""
"1/(1000*s + 50)" --setpoint 10
"K/((J*s+b)*(L*s+R)+K^2)" --parameters J=0.01,b=0.1,K=0.01,R=1,L=0.5
"(1.151s + 0.1774)/(s^3 + 0.739s^2 + 0.921s)" --setpoint 0.2
"G(s) = 9.81/(s^4+0.5s^3+11.2815s^2+4.905s)"
"(1 - 2s)*exp(-0.5s)/(s + 1)^3"
"-(1 - 10s)/(s + 1)^2"
"(2s + 1)/(s + 3)"
"(s^2 + 0.1s + 4)/(s^2 (s^2 + 0.2s + 9))"
"(s + 2)/(s + 1)^12"
"(1 + 3s)(1 - 0.5s)/((10s + 1)(8s + 1)(5s + 1)(2s + 1)^3 (s + 1)^2 (0.1s + 1)^3 (0.001s + 1))"
"(1e-3s + 1)/((1e-2s + 1)(1e-4s + 1)^3 (1e-8s^2 + 1e-4s + 1)(1e-6s + 1))"
"5e-7*(3000s + 1)*exp(-600s)/((20000s + 1)(7200s + 1))" --setpoint 0.01
"100e-6*iL' = 24*d - v; 220e-6*v' = iL - v/5" --input d --output v --setpoint 12 --limits 0,1
"0.18*z'' = u - 0.18*9.81" --limits 0,2.119 --initial 0
"h1' = 0.08*pump - 0.04*sqrt(h1); h2' = 0.04*sqrt(h1) - 0.04*sqrt(h2)" --input pump --output h2 \
    --setpoint 0.5 --limits 0,1
"0.0154*h1' = q - 4.4e-4*sqrt(h1 - h2); 0.0154*h2' = 4.4e-4*sqrt(h1 - h2) - 2.7e-4*sqrt(h2)" \
    --input q --output h2 --setpoint 0.3 --limits 0,3e-4
"{REACTOR}" --input Tc --output T --initial 324.475 --setpoint 340 --limits 250,350
"{REACTOR}" --input Tc --output Ca --initial 0.877 --setpoint 0.85 --limits 250,350
"{MAGLEV}" --input i --output x1 --initial 0.01 --setpoint 0.011 --limits 0,3
"20*x' = u - 0.5 - x; pH = 7 + asinh(50*x)/ln(10)" --output pH --setpoint 7.5
"a' = F*(10 - a) - 0.83*a - 0.17*a^2; b' = -F*b + 0.83*a - 1.67*b" --input F --output b \
    --initial 1 --setpoint 1.08 --limits 0,1.2
"mu = 0.53*S/(0.12 + S); X' = (mu - D)*X; S' = D*(4 - S) - mu*X/0.4" --input D --output X \
    --initial 1.5 --setpoint 1.4 --limits 0,0.6
"T = 50*(a - b - clip(a - b, -0.01, 0.01)); 0.01*a'' = u - 0.1*a' - T; 0.02*b'' = T - 0.05*b'" \
    --output a
"P' = 25*(u*sqrt(6e5 - P) - 0.3*sqrt(P - 1e5))" --initial 2e5 --setpoint 3e5 --limits 0,1
""".strip().splitlines()


@pytest.mark.parametrize(
    "line",
    [effort.costly(x) if "(1e-3s + 1)/" in x else x for x in PROBLEMS],
    ids=lambda line: line[1:30],
)
def test_it_tunes_to_a_stable_loop_that_model_and_plant_agree_on(cli, line):
    found = cli("tune", *shlex.split(line), "--json").json
    model, plant, setpoint = found["model"], found["plant"], found["scenarios"][0]["setpoint"]
    assert (model["stable"], plant["stable"]) == (True, True)
    assert plant["steady_state_value"] == pytest.approx(setpoint, rel=1e-3)
    assert plant["settling_time"] < found["scenarios"][0]["horizon"]
    assert model["cost"] == pytest.approx(plant["cost"], rel=0.01)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('"(s^2 + 1)/(s + 1)"', "improper"),
        ('"s/(s + 1)^2"', "zero at the origin"),
        ("\"x' = -x + u; z' = -z + x^3; y = x^3 - z\"", "zero at the origin"),
        ('"(s - 1)/((s - 1)(s + 2))"', "unstable hidden mode at s = 1"),
        ("\"a' = a + b^2; b' = -b + u\" --output b", "unstable hidden mode at s = 1"),
        ("\"a' = 2*a; b' = -b + a + u\" --output b", "unstable hidden mode at s = 2"),
        ("\"a' = -a + u; b' = -b\" --output b", "cannot reach the output"),
        ("\"a' = -a + u; b' = -b + u; y = a - b\"", "cannot reach the output"),
        ('"(2s + 1)*exp(-s)/(s + 3)"', "add a small lag"),
        ('"1/(s + 1)^25"', "24"),
        ('"x\' = -x + tanh(u)" --setpoint 2', "no state of rest"),
        (f'"{REACTOR}" --input Tc --output T --setpoint 340', "give an `initial` T"),
        (f'"{MAGLEV}" --input i --output x1 --initial 0.01 --guess j=1', "Choose from"),
        ('"v\' = u - v - sign(sin(v))"', "tanh(50*(sin(v)))"),
        (
            '"v\' = u - 0.1*v - sign(tanh(v))" --initial 2 --setpoint 0.05 --kp 0 --ki 1 --kd 0',
            "gets there",
        ),
        ('"y\' + k*y = u" --parameters k=1 --disturbance kk=2', "Did you mean 'k'"),
        ('"y\' + y = u" --disturbance k=2', "has no parameters"),
        ('"(s + k)/(s + 1)^2" --parameters k=2 --disturbance k=3', "own states"),
        ('"x\' = u - x; y = x + k" --parameters k=0 --disturbance k=1', "rates only"),
        ('"x\' = u*x - x^2" --initial 1 --setpoint 2 --filter 0 --kd 1', "needs a filter"),
    ],
)
def test_what_no_pid_can_serve_exits_2(cli, line, cause):
    run = cli("tune", *shlex.split(line))
    assert (run.code, run.out) == (2, "")
    assert cause in run.err


def test_states_of_rest_in_real_units(cli):
    gains = ("--kp", 8, "--ki", 6, "--initial", 350, "--setpoint", 351, "--json")
    start = cli("simulate", REACTOR, "--input", "Tc", "--output", "T", *gains).json["defaults"][
        "start"
    ]
    k = 7.2e10 * math.exp(-8750 / 350)
    wanted = {"Ca": 1 / (1 + k), "T": 350, "Tc": 350 - 209.2 * k / (1 + k) / 2.092}
    assert start == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize(
    ("flags", "sign", "warns"),
    [((), 1, True), (("--guess", "i=-1"), -1, False), (("--limits", "-3,0"), -1, False)],
)
def test_the_choice_among_states_of_rest_is_stated(cli, flags, sign, warns):
    task = ("--input", "i", "--output", "x1", "--initial", 0.01, "--setpoint", 0.0101)
    gains = ("--kp", -300 * sign, "--ki", -800 * sign, "--kd", -4 * sign)
    found = cli("simulate", MAGLEV, *task, *gains, *flags, "--json").json
    assert found["defaults"]["start"]["i"] == pytest.approx(sign * 0.01 * (9.81 / 0.00116) ** 0.5)
    assert found["plant"]["stable"]
    assert any("several states of rest" in warning for warning in found["warnings"]) == warns


def test_an_open_grid_is_refined_and_a_given_one_is_not(cli):
    words = (
        "simulate",
        "y' + sin(9*y) + 10*y = u",
        "--kp",
        2,
        "--ki",
        30,
        "--domain",
        "-9,9",
        "--json",
    )
    refined, given = cli(*words).json, cli(*words, "--segments", 24).json
    assert refined["defaults"]["segments"] == refined["approximation"]["segments"] > [24]
    assert refined["model"]["cost"] == pytest.approx(refined["plant"]["cost"], rel=0.01)
    assert given["approximation"]["segments"] == [24]
    assert given["model"]["cost"] != pytest.approx(given["plant"]["cost"], rel=0.01)


def test_it_says_so_if_refining_does_not_help(cli, monkeypatch):
    monkeypatch.setattr("pwlsym.loop.grid.MAX_FINENESS", 2)
    run = cli("simulate", "y' + sin(9*y) + 10*y = u", "--kp", 2, "--ki", 30, "--domain", "-90,90")
    assert "did not bring them within 1%" in run.err


def test_tune_takes_a_plant_and_gives_the_model_that_it_ended_on():
    plant = pwlsym.Plant(REACTOR, input="Tc", output="T")
    task = {"initial": 324, "setpoint": 340, "limits": (250, 350), "horizon": 10}
    result = pwlsym.tune(plant, max_sensitivity=2, kd=0, **task)
    assert pwlsym.compile_cost(result.model, **task)([*result.pid.gains]) == pytest.approx(
        result.cost
    )
    assert result.cost == pytest.approx(result.simulation.plant_cost, rel=0.01)
    peaks = [pwlsym.margins(plant, result.pid, level).ms for level in (324, 332, 340)]
    assert max(peaks) <= 2.05


def test_the_default_domain_of_a_long_chain_stays_near_its_states_of_rest():
    tanks = ["h0' = u - sqrt(h0)", *(f"h{k + 1}' = sqrt(h{k}) - sqrt(h{k + 1})" for k in range(11))]
    result = pwlsym.tune(pwlsym.Plant(tanks, output="h11"), initial=0.5, setpoint=1, kd=0)
    assert all(0 <= low < 0.5 and 1 < high < 20 for low, high in result.model.domain)
    assert result.cost == pytest.approx(result.simulation.plant_cost, rel=0.01)
    assert result.simulation.plant[0].info.settling_time < 100


@pytest.mark.parametrize("start", [1.3, 1.35, 1.4, 1.45, 1.5])
def test_states_of_rest_are_followed_where_a_slope_cancels(start):
    plant = pwlsym.Plant(
        "mu = 0.53*S/(0.12 + S); X' = (mu - D)*X; S' = D*(4 - S) - mu*X/0.4", input="D", output="X"
    )
    substrate = 4 - start / 0.4
    rate = math.nextafter(0.53 * substrate / (0.12 + substrate), 1)
    found = plant.rest_near(np.array([start, substrate, rate]), 1.49)
    assert found == pytest.approx([1.49, 0.275, 0.53 * 0.275 / 0.395])
