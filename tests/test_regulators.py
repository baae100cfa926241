"""Plants with a zero at the origin, which can be held against a load but not moved."""

import numpy as np
import pytest
from scipy import signal

from pwlsym import PID, InputError, Plant, step_response

RATIO = "4.5455*s/(s^3 + 0.18182*s^2 - 31.182*s - 4.4545)"
CART = "0.7*x'' + 0.1*x' - 0.06*y'' = u; 0.024*y'' - 0.588*y = 0.06*x''"
SWINGING = (
    "0.7*x'' + 0.1*x' - 0.06*y''*cos(y) + 0.06*y'^2*sin(y) = u;"
    " 0.024*y'' - 0.588*sin(y) = 0.06*x''*cos(y)"
)
# Each is gain·s/denominator. The cart's is from eliminating x by hand.
PENDULUMS = {
    RATIO: (4.5455, [1, 0.18182, -31.182, -4.4545]),
    CART: (0.06, [0.0132, 0.0024, -0.4116, -0.0588]),
}
REGULATOR = ("--setpoint", 0, "--load", 1)


@pytest.mark.parametrize("text", PENDULUMS, ids=["ratio", "equations"])
def test_the_cart_pendulum_is_simulated_as_a_regulator(cli, text):
    gain, bottom = PENDULUMS[text]
    closed = np.polyadd(bottom, gain * np.array([20, 100, 1]))
    found = cli("simulate", text, *REGULATOR, "--kp", 100, "--ki", 1, "--kd", 20, "--json").json
    time = np.linspace(0, found["scenarios"][0]["horizon"], 20_001)
    angle = signal.step(([gain, 0], closed), T=time)[1]
    assert 1 < time[-1] < 10
    for side in ("model", "plant"):
        assert found[side]["itae"] == pytest.approx(np.trapezoid(time * angle, time), rel=1e-6)
        assert found[side]["peak"] == pytest.approx(angle.max(), rel=1e-6)
        assert found[side]["steady_state_value"] == 0
    drift = next(x for x in found["warnings"] if "hides the integrator" in x)
    assert float(drift.split()[-1]) == pytest.approx(bottom[-1] / closed[-1] - 1, rel=2e-3)


@pytest.mark.parametrize("ki", [0, 0.9])
def test_too_little_integral_action_lets_the_pendulum_fall(ki):
    # The closed loop's constant coefficient is 0.06·ki − 0.0588.
    response = step_response(Plant(CART), PID(100, ki, 20), setpoint=0, load=1)
    assert not response.stable
    assert "unstable" in response.warnings[0]


def test_the_pendulum_falls_once_the_input_has_drifted_to_its_limit():
    response = step_response(Plant(CART), PID(100, 1, 20, limits=(-20, 20)), setpoint=0, load=1)
    assert not response.stable
    assert "runs away after the horizon" in response.warnings[0]


def test_a_load_beyond_the_limits_is_no_obstacle_if_any_input_will_do():
    pid = PID(1, 1, limits=(-0.7, 0.7))
    response = step_response(Plant("s/(s + 1)^2"), pid, setpoint=0, load=1)
    # Y = 1/((s + 1)(s + 2)), whose integral is 1/2.
    assert response(1.0) == pytest.approx(np.exp(-1) - np.exp(-2))
    (warning,) = response.warnings
    assert warning.endswith("u drifts to -0.5")


@pytest.mark.slow
def test_the_nonlinear_pendulum_answers_a_small_load_like_the_linear_one():
    pid, task = PID(100, 1, 20, filter=0.01), {"setpoint": 0, "load": 0.1}
    found, linear = (step_response(Plant(text), pid, **task) for text in (SWINGING, CART))
    assert found.scenario.horizon == linear.scenario.horizon
    assert found.itae == pytest.approx(linear.itae, rel=1e-4)


@pytest.mark.parametrize("text", PENDULUMS, ids=["ratio", "equations"])
def test_what_needs_a_new_level_is_refused_with_the_cause(cli, text):
    for run in (cli("design", text, *REGULATOR), cli("tune", text)):
        assert (run.code, "zero at the origin" in run.err) == (2, True)
    with pytest.raises(InputError, match="zero at the origin"):
        step_response(Plant(text), PID(100, 1, 20))
