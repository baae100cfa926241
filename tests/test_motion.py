import numpy as np
import pytest

import pwlsym
from pwlsym import PID, InputError, Plant, Scenario, step_response

ARM = Plant(
    "V = kS*sign(x') + kG*cos(x) + kV*x' + kA*x''",
    {"kS": 0.3, "kG": 0.9, "kV": 1.1, "kA": 0.08},
    input="V",
)
MOVE = {"initial": 0, "setpoint": 1.2, "setpoint_rate": 2.3, "setpoint_acceleration": 7}


def on_both(plant, pid, **task):
    original = step_response(plant, pid, **task)
    return original, step_response(original.setup.model, pid, **task)


@pytest.mark.parametrize(
    ("bounds", "duration"),
    [((2, 4), 3 / 2 + 2 / 4), ((10, 3), 2), ((None, 3), 2), ((2, None), 1.5), ((None, None), 0)],
)
@pytest.mark.parametrize("way", [3, -3])
def test_a_move_takes_the_least_time_within_its_bounds(bounds, duration, way):
    rate, acceleration = bounds
    motion = Scenario(1 + way, 9, 1, setpoint_rate=rate, setpoint_acceleration=acceleration).motion
    level, speed, bend = motion.series(np.linspace(0, 3, 3001)).T
    assert motion.duration == pytest.approx(duration)
    assert level[-1] == 1 + way
    assert np.abs(speed).max() <= (rate or 3) + 1e-12
    assert 2 * np.abs(bend).max() <= (acceleration or 0)
    assert np.abs(np.diff(level)).max() <= 3.001e-3


@pytest.mark.parametrize("plant", ["1/s", "1/(s*(1e-10*s + 1))"])
def test_a_ramp_is_followed_with_the_known_lag(plant):
    # e = (1 − exp(−2t))/2 during the ramp, and decays after it.
    peak = (1 - np.exp(-10)) / 2
    for response in on_both(Plant(plant), PID(2), profile=[[5, 5]], horizon=30):
        assert response.peak_error == pytest.approx(peak, 1e-7)
        assert response.iae == pytest.approx(5 / 2, 1e-7)
        assert response(2.0) == pytest.approx(2 - (1 - np.exp(-4)) / 2, 1e-7)
        assert response.errors == pytest.approx(np.minimum(response.time, 5) - response.outputs)
        assert response.info.steady_state_value == pytest.approx(5)


@pytest.mark.parametrize("pid", [PID(3, 2, 0.4, 0, 0.7, 0.5), PID(3, 2, 0.4, 0.05, 0.7, 0.5)])
def test_a_later_step_is_the_first_one_shifted(pid):
    plant, times = Plant("y' + y = u"), np.linspace(0.01, 5, 40)
    step = step_response(plant, pid, horizon=5)
    for response in on_both(plant, pid, profile=[[2, 0], [2, 1]], horizon=7):
        assert response(times + 2) == pytest.approx(step(times), abs=1e-8)
        assert response.itae == pytest.approx(step.itae + 2 * step.iae, 1e-8)


def test_a_profile_that_turns_back_overshoots_beyond_its_far_end():
    response = step_response(Plant("1/s"), PID(4, 4), profile=[[2, 2], [6, 2], [8, 0.5]])
    highest = response.outputs.max()
    assert response.info.overshoot == pytest.approx(100 * (highest - 0.5) / 0.5)
    assert response.against_setpoint.overshoot == pytest.approx(100 * (highest - 2) / 2, 1e-4)


@pytest.mark.parametrize(
    ("plant", "task"),
    [
        (ARM, MOVE),
        (ARM, {"setpoint": 1.2}),
        (Plant("2*h' = u - 0.5*sqrt(h)"), {"initial": 0, "setpoint": 2}),
        (
            Plant("a' = u - sqrt(a - y); y' = sqrt(a - y) - sqrt(y)/2"),
            {"initial": 1, "setpoint": 2},
        ),
        (Plant("y' + y^3 = u^2"), {"initial": 1, "setpoint": 2}),
        (Plant("r*y' + y = tanh(u)", {"r": 2}), {"setpoint": 0.5}),
        (Plant.from_table([0, 1, 2, 4], [0, 1, 1.5, 4]), {"setpoint": 3}),
    ],
)
def test_the_inverse_follows_to_the_accuracy_of_the_solver(plant, task):
    task = {"setpoint_rate": 0.1, "setpoint_acceleration": 0.05} | task
    response = step_response(plant, PID(2, 1, 0.1, 0.01, feedforward="auto"), **task)
    assert response.peak_error < 1e-8
    assert step_response(plant, response.pid, **task).peak_error == response.peak_error


@pytest.mark.parametrize(
    ("plant", "formula"),
    [
        ("(2s + 1)/((s + 1)^2*(s + 3))", "3*r + r' + 3*r''"),
        ("exp(-s)/(s + 1)^4", "r + 4*r' + 6*r''"),
        ("(1 - s)/(2*(s + 1)^2)", "2*r"),
    ],
)
def test_the_inverse_of_a_linear_plant_is_its_series_or_the_holding_input(plant, formula):
    assert step_response(Plant(plant), PID(0.1, feedforward="auto")).pid.feedforward == formula


def test_parameters_are_put_in_and_keep_their_values_in_a_scenario():
    pid = PID(20, 10, 1, feedforward="kS*sign(r') + kG*cos(r) + kV*r' + kA*r''")
    assert step_response(ARM, pid, **MOVE).peak_error < 1e-8
    heavy = step_response(ARM, pid, **MOVE, parameters={"kA": 0.16})
    assert heavy.pid.feedforward == "1.1*r' + 0.08*r'' + 0.9*cos(r) + 0.3*sign(r')"
    assert heavy.peak_error > 5e-3


def test_a_feedforward_alone_moves_a_step_and_leaves_the_start_at_rest():
    # u goes from the holding input 3 to 3 + 2·(4 − 1.5).
    for response in on_both(
        Plant("y' + 2*y = u"), PID(0, feedforward="2*r + 7"), initial=1.5, setpoint=4
    ):
        assert response(0.5) == pytest.approx(4 - 2.5 * np.exp(-1), 1e-8)
        assert response.info.steady_state_value == pytest.approx(4)


def test_a_controller_in_other_units_of_time_does_the_same():
    pid = PID(20, 10, 1, 0.01, feedforward="0.8*cos(r) + r' + 0.05*r''")
    seconds = step_response(Plant("0.9*cos(x) + 1.1*x' + 0.08*x'' = u"), pid, **MOVE, horizon=3)
    slow = MOVE | {"setpoint_rate": 2.3e-3, "setpoint_acceleration": 7e-6, "horizon": 3000}
    plant = Plant("0.9*cos(x) + 1100*x' + 80000*x'' = u")
    assert step_response(plant, pid.in_time_unit(1000), **slow).iae == pytest.approx(
        1000 * seconds.iae, 1e-7
    )


def test_limits_that_cannot_follow_are_told_with_the_input_needed(cli):
    flags = "--limits", "0,100", "--kp", 3, "--ki", 0.05, "--initial", 20, "--json"
    oven = "200*T' = 20 - T + 4*u"
    # At the top of the ramp: (200·2.5 + 250)/4.
    (warning,) = cli("simulate", oven, "--profile", "100,270;600,270", *flags).json["warnings"]
    assert "from t = 0 to 100: that takes u = 187, outside" in warning.replace("188", "187")
    assert not cli("simulate", oven, "--profile", "400,270", *flags).json["warnings"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--profile", "5,1;2,0"], "goes back in time"),
        (["--profile", "1,2,3"], "list of points"),
        (["--profile", "5,2", "--setpoint", "3"], "the profile ends at 2"),
        (["--profile", "5,2", "--setpoint-rate", "3"], "sets its own pace"),
        (["--setpoint-rate", "0"], "must be positive"),
        (["--feedforward", "k*r"], "unknown name 'k' in the feedforward"),
        (["--feedforward", "y"], "unknown name 'y' in the feedforward"),
        (["--feedforward", "1/r"], "undefined at r = 0"),
        (["--feedforward", "u = r"], "one formula"),
        (["--feedforward", "__import__('os')"], "error"),
    ],
)
def test_bad_requests_name_their_cause(cli, flags, message):
    run = cli("simulate", "1/(s + 1)", "--kp", 1, *flags)
    assert run.code == 2
    assert message in " ".join(run.err.split())


def test_auto_needs_a_plant():
    with pytest.raises(InputError, match="needs the plant"):
        PID(1, feedforward="auto").in_time_unit(60)


@pytest.mark.slow
def test_design_offers_the_feedforward_and_delivers_what_it_promised(cli, root):
    offer = cli("design", root / "examples/reflow.toml", "--json").json["feedforward"]
    assert not offer["is_included"]
    assert offer["iae"] < 0.4 * offer["iae_without"]
    cli("design", root / "examples/reflow.toml", "--feedforward", "auto", "--out", "oven.toml")
    problem = pwlsym.load("oven.toml")
    assert offer["formula"] in problem.text
    assert problem.simulate().plant[0].peak_error == pytest.approx(offer["peak_error"], 0.01)


@pytest.mark.slow
def test_the_arm_example_follows_its_trapezoid(root):
    result = pwlsym.load(root / "examples/arm.toml").design()
    assert result.feedforward.is_included
    assert result.feedforward.peak_error < 0.01 < result.feedforward.peak_error_without
    assert not result.warnings


@pytest.mark.slow
@pytest.mark.parametrize("search", [{"zones": 2}, {"max_settling_time": 40}, {"ki": 0}])
def test_design_takes_a_profile_with_its_other_requests(search):
    task = {"initial": 1, "profile": [[10, 4], [20, 4], [30, 2]], "limits": (0, 5)}
    result = pwlsym.design(Plant("3*h' = u - sqrt(h)", delay=0.3), **task, **search)
    assert result.recommended.steps.plant[0].peak_error < (0.5 if "ki" in search else 0.3)
    assert all(bound.met for bound in result.specifications)


def test_following_exactly_is_no_disagreement_of_model_and_plant(cli):
    flags = "--kp 20 --ki 10 --kd 1 --feedforward auto --setpoint-rate 2 --setpoint-acceleration 7"
    facts = cli("simulate", "0.9*cos(x) + 1.1*x' + 0.08*x'' = u", *flags.split(), "--json").json
    assert facts["plant"]["peak_error"] < 1e-8
    assert facts["model"]["peak_error"] < 1e-3
    assert not facts["warnings"]


@pytest.mark.slow
def test_a_clamped_integral_beside_a_feedforward_is_designed_where_it_has_room():
    task = {"initial": 5, "setpoint": 7, "setpoint_rate": 5, "limits": (0, 6), "device": "wpilib"}
    plant = Plant("0.17*v' + 0.5*v = u", delay=0.04)
    aided, plain = pwlsym.design(plant, feedforward="auto", **task), pwlsym.design(plant, **task)
    assert aided.pid.ki > 0.3 * plain.pid.ki
    assert aided.recommended.load_iae == pytest.approx(1 / aided.pid.ki, 0.3)
    assert any("cannot take back" in warning for warning in aided.warnings)
