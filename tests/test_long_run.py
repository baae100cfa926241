"""Steady states, verdicts and warnings against what the loop really does in the long run."""

import math
from dataclasses import replace

import effort
import numpy as np
import oracle
import pytest
from scipy.integrate import odeint

from pwlsym import PID, Plant, step_response

both_sides = pytest.mark.parametrize(
    "side", [Plant.approximate, lambda plant: plant], ids=["model", "plant"]
)


@both_sides
def test_a_clipped_pd_has_no_integrator(side):
    pid = PID(10, 0, 3, limits=(-5, 5))
    response = step_response(side(Plant("y'' + 2*y' = u")), pid, horizon=10)
    form = {"filter": response.pid.filter, "limits": (-5, 5)}
    wanted = oracle.solve(lambda y, v: 2 * v, 2, pid.gains, 10, **form)["itae"]
    assert response.itae == pytest.approx(wanted, rel=1e-7)
    assert response.itae == pytest.approx(0.2396, abs=1e-4)
    assert (response(10), response.info.steady_state_value) == pytest.approx((1, 1))


def test_a_loop_whose_input_rests_on_a_limit_is_stable(cli):
    found = cli("tune", "y' = 0.05*u", "--setpoint", 10, "--limits", "0,100", "--json").json
    saturated = max(10 - 100 / found["gains"]["kp"], 0) / 5  # y rises at 5 until kp·e = 100
    for side in ("model", "plant"):
        assert (found[side]["stable"], found[side]["steady_state_value"]) == (True, 10)
        assert found[side]["time_saturated"] == pytest.approx(saturated, abs=1e-5)
    assert "unstable" not in " ".join(found["warnings"])


@both_sides
def test_an_overshoot_that_the_actuator_cannot_take_back(side):
    response = step_response(side(Plant("y' = u")), PID(1, 1, limits=(0, 5)))
    peak = 1 + math.exp(-2 * math.pi / 3 / math.sqrt(3))  # the linear loop's, where u reaches 0
    assert response.info.steady_state_value == pytest.approx(peak, rel=1e-7)
    assert "u stays at its limit 0, so y ends at 1.298" in response.warnings[0]


def test_a_spiral_across_a_face_can_be_stable_with_an_unstable_cell():
    plant = Plant("y'' + max(3*y', -0.5*y') + y = u")
    for system in (plant, plant.approximate()):
        response = step_response(system, [3, 0, 0], horizon=30)
        assert response.stable
        assert response.info.steady_state_value == pytest.approx(0.75)


@both_sides
def test_trouble_after_the_horizon_is_found(side):
    """The cell of the setpoint is stable, but the slow overshoot carries y over the hump."""
    system = side(Plant("y' + y - 40*max(y - 1.03, 0) = u"))
    response = step_response(system, [0, 1, 0], horizon=2.4)
    assert (response.status, response.stable) == ("done", False)
    assert "runs away after the horizon" in response.warnings[0]


@both_sides
def test_a_limit_cycle_is_followed_no_further(side):
    """kp = 4 is above the ultimate gain, 2.26, and the limits keep the swings bounded."""
    system, pid = side(Plant("y' + y = u", delay=1)), PID(4, 0.5, limits=(0, 2))
    response, asked = step_response(system, pid, horizon=40), []
    response = replace(response, _follow=asked.append)
    assert not response.stable
    assert "unstable at y = 1" in response.warnings[0]
    assert not asked


@both_sides
def test_a_heater_at_ambient(side):
    system = side(Plant("120*y' = -(y - 23) + 0.5*u"))
    for task in ({"initial": 23, "setpoint": 50}, {"initial": 50, "setpoint": 23}):
        response = step_response(system, PID(5, 0.04, limits=(0, 100)), horizon=3000, **task)
        assert response.info.steady_state_value == pytest.approx(task["setpoint"])
        assert response.warnings == ()


def test_inputs_beyond_a_steady_state_table_are_named():
    plant = Plant.from_steady_state([1500, 1700, 1900], [0, 1.77, 5], time_constant=0.2)
    task = {"initial": 2, "setpoint": 3}
    assert "limits = [1500, 1900]" in step_response(plant, [700, 3000, 0], **task).warnings[0]
    assert step_response(plant, PID(700, 3000, limits=(1500, 1900)), **task).warnings == ()


def long_run(f, order, pid, setpoint, end):
    """y over the last fifth of a long run; None if it diverges."""
    low, high = pid.input_range

    def rates(x, _):
        if abs(x[0]) > 1e3:
            return np.zeros(order + 1)
        v = pid.kp * (setpoint - x[0]) + x[order]
        u = min(max(v, low), high)
        unwinding = (u - v) / pid.tracking_time if pid.ki and pid.limits else 0
        return [*x[1:order], u - f(*x[:order]), pid.ki * (setpoint - x[0]) + unwinding]

    times = np.linspace(0, end, 5001)
    y = odeint(rates, np.zeros(order + 1), times, rtol=1e-8, atol=1e-10, mxstep=10**4)[:, 0]
    return y[4000:] if np.abs(y).max() < 500 else None


SHAPES = ("0", "{a}*y", "{a}*sin(2*y)", "y + {a}*abs(y - 1)", "{a}*y + 0.3*y**3", "{a}*tanh(3*y)")
DAMPINGS = ("0.3*v", "2*v", "v + 1.2*abs(v)", "(0.3 - v**2 + 0.4*v**4)*v")


@pytest.mark.filterwarnings("ignore::scipy.integrate.ODEintWarning")
@pytest.mark.parametrize("seed", effort.seeds(40))
def test_verdicts_agree_with_a_long_simulation(seed):
    rng = np.random.default_rng(seed)
    order = int(rng.integers(1, 3))
    text = rng.choice(SHAPES).format(a=round(rng.uniform(-1.5, 2), 1))
    text += f" + {rng.choice(DAMPINGS)}" * (order - 1)
    f = eval(f"lambda y, v=0: {text}", vars(math).copy())
    plant = Plant("y" + "'" * order + " + " + text.replace("v", "y'") + " = u")
    limits = [None, (0, 3), (-1, 1), (-3, 3)][rng.integers(4)]
    pid = PID(rng.uniform(0.2, 4), rng.choice([0, rng.uniform(0.05, 2)]), limits=limits)
    model = plant.approximate([(-2, 2)] * order, 8)
    on_grid = oracle.kuhn(f, [-2] * order, [0.5] * order)
    for system, function in ((plant, f), (model, on_grid)):
        response = step_response(system, pid, horizon=6)
        if "a push to one side" in " ".join(response.warnings):  # rounding decides the long run
            continue
        tail = long_run(function, order, response.pid, 1, 600)
        if tail is not None and np.ptp(tail) < 1e-5:
            assert response.stable
            assert response.info.steady_state_value == pytest.approx(tail[-1], abs=1e-3)
            assert "unstable" not in " ".join(response.warnings)
            assert response.warnings or tail[-1] == pytest.approx(1, abs=1e-3)
        elif tail is None or np.ptp(tail[500:]) > max(0.995 * np.ptp(tail[:500]), 1e-2):
            assert not response.stable
            assert math.isnan(response.info.steady_state_value)
            assert response.warnings
