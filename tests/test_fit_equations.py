"""The constants of the user's own equations, from logs that another solver made."""

import math
import tomllib

import numpy as np
import pytest
from equation_logs import MOTOR, motor_speeds, noisy, solved, staircase, sysid

import pwlsym
from pwlsym.measurements.equations import simulator
from pwlsym.measurements.log import Log
from pwlsym.plant.labels import Labels
from pwlsym.plant.template import read_template

LEVELS = [1, 3, 2, 4, 1.5]
LAG = "T*y' + y = K*u"


def lag_log(delay=0.0, start=2.0, levels=LEVELS):
    time, u = staircase(levels)
    y = solved(lambda x, u: [(2 * u - x[0]) / 2.5], [start], time, u, delay=delay)[:, 0]
    return time, u, noisy(y)


def assert_found(result, share=0.05, **true):
    """Within one and a half intervals, which is three standard errors, and those are narrow."""
    for name, expected in true.items():
        value, low, high = result.parameters[name]
        assert value - 1.5 * (value - low) <= expected <= value + 1.5 * (high - value), name
        assert high - low < 2 * share * abs(expected), name


def write(path, **columns):
    table = np.transpose(list(columns.values()))
    np.savetxt(path, table, "%.9g", ",", header=",".join(columns), comments="")


@pytest.mark.parametrize("seed", range(2))
def test_a_motor_from_its_four_tests(seed):
    true, log = sysid(seed)
    result = pwlsym.fit(log, plant=MOTOR)
    assert_found(result, **true)
    assert (result.plant.input, result.plant.output, result.warnings) == ("V", "v", ())


def test_a_motor_that_friction_holds_starts_at_rest():
    time, volts = staircase([0.5, 3, -2, 6, 0.2, -5], 600, 12)
    result = pwlsym.fit((time, volts, noisy(motor_speeds(volts, 0.02, 1, 2, 0.4))), plant=MOTOR)
    assert_found(result, kS=1, kV=2, kA=0.4)
    assert result.start == "at rest"


def test_a_record_that_begins_with_its_step_keeps_its_dead_time():
    """The input is 0 between the records, and each starts from a standstill."""
    time, levels = np.arange(100) * 0.02, [7.0, -3.0]
    speeds = [motor_speeds(np.r_[0, 0, np.full(98, u)], 0.02, 0.5, 2, 0.4) for u in levels]
    events = np.array([0, 0, 3, 5.0]), np.array([0, 7, 0, -3.0])
    rows = np.r_[time, time + 5], np.repeat(levels, 100), noisy(np.concatenate(speeds), share=0.001)
    log = Log(*rows, events=events, starts=(100,))
    result = pwlsym.fit(log, plant=MOTOR.replace("V =", "V(t - L) ="))
    assert_found(result, L=0.04, kS=0.5, kV=2, kA=0.4)
    assert result.start == "at rest"


def test_friction_does_not_bias_the_constants():
    true, log = sysid(3, noise=0)
    found = {name: span.value for name, span in pwlsym.fit(log, plant=MOTOR).parameters.items()}
    assert found == pytest.approx(true, rel=1e-5)


@pytest.mark.slow
def test_the_intervals_of_motors_are_neither_too_narrow_nor_too_wide():
    errors = []
    for true, log in map(sysid, range(10, 25)):
        spans = pwlsym.fit(log, plant=MOTOR).parameters
        errors += [4 * (x.value - true[name]) / (x.high - x.low) for name, x in spans.items()]
    assert 0.7 < math.sqrt(np.mean(np.square(errors))) < 1.3


@pytest.mark.parametrize(("seconds", "gain"), [(1e-5, 1e-6), (1e3, -1e4)])
def test_any_units_and_signs_need_no_start(seconds, gain):
    time, u, y = lag_log(delay=0.73)
    result = pwlsym.fit((seconds * time, u, gain * y), plant="K*exp(-L*s)/(T*s + 1)")
    assert_found(result, K=2 * gain, L=0.73 * seconds, T=2.5 * seconds)
    assert (result.start, result.warnings) == ("at rest", ())


def test_a_dead_time_of_zero_is_no_negative_one():
    _, low, high = pwlsym.fit(lag_log(), plant="T*y' + y = K*u(t - L)").parameters["L"]
    assert low == 0 < high < 0.05


def test_a_dead_time_that_the_equations_lack_is_told_and_allowed_for():
    time, volts = staircase([0, 3, -2, 6, 0.2, -5], 600, 12)
    speeds = motor_speeds(np.r_[0, 0, 0, volts[:-3]], 0.02, 1.0, 2, 0.4)
    result = pwlsym.fit((time, volts, noisy(speeds)), plant=MOTOR)
    assert any("dead time of about 0.06" in warning for warning in result.warnings)
    assert result.plant.uncertainty.delay == pytest.approx(0.08, abs=0.005)


def test_inverse_response_from_a_transfer_function():
    time, u = staircase(LEVELS)
    x = solved(lambda x, u: [x[1], (2 * u - x[0] - 3.7 * x[1]) / 2.1], [2, 0], time, u)
    result = pwlsym.fit((time, u, noisy(x @ [1, -1])), plant="K*(b*s + 1)/(p*s^2 + q*s + 1)")
    assert_found(result, K=2, b=-1, p=2.1, q=3.7)


def test_a_lightly_damped_resonance():
    time, u = staircase(LEVELS, 800)
    x = solved(lambda x, u: [x[1], 36 * (2 * u - x[0]) - 0.36 * x[1]], [2, 0], time, u)
    result = pwlsym.fit((time, u, noisy(x[:, 0])), plant="y'' + 2*z*w*y' + w^2*y = K*w^2*u")
    assert_found(result, K=2, w=6, z=0.03)


def test_a_stiff_motor():
    time, u = staircase(LEVELS, duration=4)
    x = solved(lambda x, u: [50 * x[1], (u - 2 * x[1] - 0.05 * x[0]) / 2e-4], [20, 0], time, u)
    log, text = (time, u, noisy(x[:, 0])), "L*i' = u - 2*i - k*w; J*w' = k*i; y = w"
    assert_found(pwlsym.fit(log, plant=text, parameters={"L": 2e-4}), k=0.05, J=1e-3)
    with pytest.raises(pwlsym.InputError, match="too stiff"):
        pwlsym.fit(log, plant=text, parameters={"L": 2e-9})


def test_a_start_away_from_rest_and_glitches():
    time, u, y = lag_log(start=7)
    y[[100, 250]] = -127
    result = pwlsym.fit((time, u, y), plant=LAG)
    assert_found(result, K=2, T=2.5)
    assert result.start == "in an estimated state"
    assert "2 output(s) left out" in result.warnings[0]


def test_a_step_at_the_first_row():
    time = np.arange(200) / 10
    log = time, np.full(200, 3.0), noisy(5 + 2 * (3 - 2 * np.exp(-time / 2.5)))
    assert_found(pwlsym.fit(log, plant=LAG + " + c", step=(1, 3)), K=2, T=2.5, c=5)


def test_constants_that_the_log_cannot_tell_apart():
    result = pwlsym.fit(lag_log(), plant="T*y' + y = a*b*u + d*max(y - 100, 0)")
    assert result.undetermined == (("a", "b"), ("d",))
    assert {result.parameters[name][1:] for name in "abd"} == {(-math.inf, math.inf)}
    assert result.parameters["a"].value * result.parameters["b"].value == pytest.approx(2, 0.002)
    assert_found(result, T=2.5)


def test_the_scale_of_a_motor_with_friction_is_open():
    result = pwlsym.fit(sysid(0)[1], plant="g*u = kS*sign(v) + kV*v + kA*v'")
    assert result.undetermined == (("g", "kS", "kV", "kA"),)


def test_a_short_log_bounds_its_lag_on_one_side():
    time, u = staircase([0, 1, 1, 1, 1])
    y = noisy(-2 * np.expm1(-np.maximum(time - 8, 0) / 400), share=0.03)
    result = pwlsym.fit((time, u, y), plant=LAG)
    assert 40 < result.parameters["T"].low < 400
    assert (result.parameters["T"].high, result.undetermined) == (math.inf, (("T", "K"),))


def test_a_start_chooses_between_equal_fits():
    result = pwlsym.fit(lag_log(), plant="T*y' + y = (k - 1)^2*u", estimate={"k": -0.3})
    assert_found(result, k=1 - math.sqrt(2))


def test_equations_that_cannot_follow_the_log():
    time, u, y = lag_log()
    result = pwlsym.fit((time, u, -y), plant="y' + y = k^2*u")
    assert "cannot follow the log" in result.warnings[0]
    with pytest.raises(pwlsym.InputError, match="run away or become undefined"):
        pwlsym.fit((time, u, y), plant="y' + y = k*ln(u - 2)")


def test_a_file_with_a_dead_time_and_a_spare_parameter(tmp_path):
    (path := tmp_path / "own.toml").write_text(
        '[plant]\ntransfer_function = "K*exp(-0.5*s)/(Ts + 1)"\ndelay = 0.23\n'
        "parameters = { K = 2, T = 9, spare = 1 }\n"
    )
    result = pwlsym.fit(lag_log(delay=0.73), plant=path, estimate=["T"])
    assert_found(result, T=2.5)
    assert (list(result.parameters), result.plant.delay) == (["T"], 0.73)


def test_the_work_is_bounded(monkeypatch):
    monkeypatch.setattr(simulator, "MAX_WORK", 1e5)
    assert any("limit of work" in x for x in pwlsym.fit(lag_log(), plant=LAG).warnings)


@pytest.mark.parametrize(
    ("text", "constants", "names"),
    [
        ("m*x'' + c*x' = F", "m c", "F x"),
        ("T' = (Ta - T)/tau + k*heat(t - L)", "Ta tau k L", "heat T"),
        ("T' = (Ta - T)/tau + k*pump", "Ta tau k", "pump T"),
        ("A*h' = q - out; out = k*sqrt(h)", "A k", "q h"),
        ("V = kV*x' + kA*x''; w = x'", "kV kA", "V w"),
        ("a' = u - k*a; b' = a - b; level = c*b", "k c", "u level"),
        ("G(s) = K*e^(-Ls)/(Ts + 1)", "K L T", "u y"),
        ("T*y' + y = K*u + b*u'", "T K b", "u y"),
    ],
)
def test_the_role_of_each_name(text, constants, names):
    template = read_template(text, {}, {}, (), (), Labels(input_name="pump"))
    plant = template.plant({name: k + 1.5 for k, name in enumerate(constants.split())})
    assert " ".join(map(str, template.constants)) == constants
    assert f"{plant.input} {plant.output}" == names


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"plant": "2*y' + y = u"}, "no unknown constant"),
        ({"plant": LAG, "estimate": {"Kp": 1}}, "unknown constant in estimate 'Kp'"),
        ({"plant": LAG, "parameters": {"g": 1}}, "unknown name in parameters 'g'"),
        ({"plant": LAG, "parameters": {"K": 1}, "estimate": ["K"]}, "both"),
        ({"plant": LAG, "estimate": {"K": math.nan}}, "start of K"),
        ({"plant": LAG, "estimate": "K"}, "list of names"),
        ({"plant": LAG, "signals": {"K": "ambient"}}, "value for each row"),
        ({"plant": LAG, "signals": {"Ta": np.ones(400)}}, "unknown name in signals"),
        ({"plant": LAG, "order": 1}, "leave out order"),
        ({"plant": LAG, "step": (0, 7)}, "the step goes to 7"),
        ({"estimate": {"K": 1}}, "give the `plant`"),
        ({"plant": 3}, "must be text"),
        ({"plant": ""}, "empty"),
        ({"plant": "b/(z - a)"}, "continuous time"),
        ({"plant": "y' = a*y + b*w"}, "input may be any of"),
        ({"plant": "a' = k*u - a; b' = a - b"}, "output may be any of"),
        ({"plant": "y' = k*u - sqr(y)"}, "unknown function"),
        ({"plant": "y' = u(t - a) + u(t - b) - y"}, "must share one"),
        ({"plant": "y' = u + " + "+".join(f"k{n}*y^{n}" for n in range(17))}, "limit of 16"),
        ({"plant": "y' = k*u - " + "-".join(f"sign(y - {n})" for n in range(4))}, "covers 3"),
    ],
)
def test_bad_requests(options, message):
    time, u = staircase(LEVELS)
    with pytest.raises(pwlsym.InputError, match=message):
        pwlsym.fit((time, u, np.sin(time)), **options)


HEATER = "C*T' = Q - h*(T - Ta); tau*S' = T - S; y = S"


def write_heater(path, levels, start):
    time, power = staircase(levels, duration=1500)
    ambient = 20 + 8.0 * (time > 700)

    def rates(x, power, ambient):
        return [(power - 0.2 * (x[0] - ambient)) / 16, (x[0] - x[1]) / 15]

    y = solved(rates, start, time, power, ambient)[:, 1]
    write(
        path,
        time=time,
        u=power,
        y=y + 0.1 * np.random.default_rng(1).normal(size=len(y)),
        air=ambient,
    )


@pytest.mark.slow
def test_from_a_problem_file_and_a_signal_to_a_design(cli, tmp_path):
    write_heater("log.csv", [0, 30, 10, 40, 5], [20, 20])
    write_heater("check.csv", [20, 5, 35], [90, 60])
    (tmp_path / "own.toml").write_text(
        f'[plant]\nequations = "{HEATER}"\nparameters = {{ C = 10, h = 0.1, tau = 15, Ta = 0 }}\n'
        '[labels]\noutput_unit = "°C"\n',
        encoding="utf-8",
    )
    flags = "--plant own.toml --estimate C,h=0.5 --signals Ta=air --validate check.csv --json"
    facts = cli("fit", "log.csv", *flags.split(), "-o", "a.toml", "--plot", "a.png").json
    found = {name: span["value"] for name, span in facts["parameters"].items()}
    assert found == pytest.approx({"C": 16, "h": 0.2}, rel=0.002)
    assert facts["validation"]["rmse"] == pytest.approx(0.1, rel=0.15)
    assert (facts["fixed"], facts["warnings"]) == ({"tau": 15}, [])
    assert (tmp_path / "a.png").stat().st_size > 10_000
    stored = tomllib.loads((tmp_path / "a.toml").read_text(encoding="utf-8"))
    assert stored["plant"]["equations"] == HEATER
    assert stored["plant"]["parameters"] == pytest.approx(found | {"tau": 15, "Ta": 24.26})
    assert (stored["labels"]["output_unit"], stored["controller"]["limits"]) == ("°C", [0, 40])
    assert cli("derive", "a.toml").code == cli("design", "a.toml").code == 0


def test_the_command_with_a_step_and_open_constants(cli):
    time = np.arange(200) / 10
    write("log.csv", time=time, y=noisy(-6 * np.expm1(-time / 2.5)))
    arguments = "fit", "log.csv", "--step", "0,3", "--plant", "T*y' + y = a*b*u"
    facts = cli(*arguments, "--json").json
    assert facts["parameters"]["T"]["value"] == pytest.approx(2.5, rel=0.01)
    assert facts["parameters"]["a"]["high"] is None
    assert "cannot tell a and b apart" in cli(*arguments).err
    plain = cli(*arguments[:4], "--json").json
    assert plain["intervals"]["gain"]["value"] == pytest.approx(2, rel=0.01)
    refusal = cli(*arguments, "--signals", "a=ambient")
    assert (refusal.code, "ambient" in refusal.err) == (2, True)
