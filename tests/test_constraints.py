"""The constraints and warnings of `tune`."""

import linear_loop
import numpy as np
import pytest
from scipy import signal

import pwlsym
from pwlsym import InputError, NoSolutionError, Plant, tune

PLANT = Plant("y''' + 3*y'' + 3*y' + y = u")
QUICK = {"swarm_size": 12, "iterations": 8, "horizon": 40}


def step(pid):
    return linear_loop.step(lambda s: 1 / (s + 1) ** 3, pid, 60)


def test_itae_can_be_switched_off(cli):
    # With PI(2, 2) on 1/(s + 1), the error is exp(−2t).
    words = ("simulate", "y' + y = u", "--kp", 2, "--ki", 2, "--alpha", 0, "--iae", 3)
    found = cli(*words, "--itae", 0, "--json").json
    assert [found[side]["cost"] for side in ("model", "plant")] == pytest.approx([1.5, 1.5])
    assert cli(*words, "--itae", 4, "--json").json["model"]["cost"] == pytest.approx(2.5)
    assert "Cost           3·IAE\n" in cli(*words, "--itae", 0).out
    with pytest.raises(InputError, match="every weight"):
        pwlsym.compile_cost(PLANT, itae=0, alpha=0)


@pytest.mark.parametrize("limit", [0, 3])
def test_overshoot(limit):
    settings = {"itae": 0, "alpha": 0, "ise": 1, "kd": 0, **QUICK}
    assert step(tune(PLANT, **settings).pid)[1].max() > 1.1
    result = tune(PLANT, max_overshoot=limit, **settings)
    assert 100 * (step(result.pid)[1].max() - 1) == pytest.approx(limit, abs=0.01)
    assert result.simulation.plant[0].info.overshoot <= limit


def test_settling_time():
    settings = {"itae": 0, "alpha": 0, "ise": 1, "kd": 0, **QUICK}
    time, y = step(tune(PLANT, max_settling_time=12, **settings).pid)
    assert np.abs(y[time >= 12] - 1).max() == pytest.approx(0.02, abs=1e-4)
    with pytest.raises(NoSolutionError, match=r"max_settling_time = 2\. The best reached"):
        tune(PLANT, max_settling_time=2, **settings)


def test_the_original_plant_meets_the_bound_even_if_the_model_is_coarse():
    plant, domain = Plant("y'' + (1 + y^2)*y' + y = u"), [(-2, 2), (-4, 4)]
    settings = {"itae": 0, "alpha": 0, "ise": 1, "kd": 0, "kp": (0, 10), **QUICK}
    result = tune(plant.approximate(domain, 16), max_overshoot=5, **settings)
    assert result.simulation.model[0].info.overshoot < 4.5
    assert 2 < result.simulation.plant[0].info.overshoot <= 5
    hopeless = tune(plant.approximate(domain, 2), max_overshoot=5, **settings)
    assert any("so max_overshoot is not met" in warning for warning in hopeless.warnings)


def test_noise_gain_and_response_time():
    result = tune(PLANT, max_noise_gain=20, **QUICK)
    assert result.pid.kp + result.pid.kd / result.defaults["filter"] == pytest.approx(20, rel=1e-4)
    assert tune(PLANT, max_noise_gain=20, filter=0, **QUICK).pid.kd == 0
    with pytest.raises(InputError, match="no finite noise gain"):
        tune(PLANT, max_noise_gain=20, filter=0, kd=(0, 1))
    slow = tune(PLANT, response_time=8, kd=0, **QUICK).pid
    assert abs(linear_loop.controller(0.25j, slow) / (1 + 0.25j) ** 3) == pytest.approx(1, 1e-4)


def test_fragile_gains_and_default_bounds_show_the_way_on(cli):
    run = cli("tune", "y''' + 1.2*y'' + 1.2*y' + y = u")
    assert "these gains are fragile: Ms is" in run.err
    assert "That is only a default" in cli("tune", "y' + y = u").err
    assert "default" not in cli("tune", "y' + y = u", "--kp", "0,5", "--ki", "0,5").err


def test_a_settling_time_is_not_met_by_staying_short_of_the_setpoint():
    plant = Plant("1/(0.5s^2+1.5s+1)")
    pid = tune(plant, kd=0, max_overshoot=5, max_settling_time=6).pid
    time, y = linear_loop.step(lambda s: 1 / (0.5 * s**2 + 1.5 * s + 1), pid, 40)
    assert (pid.kp, pid.ki) == pytest.approx((1.812, 1.349), abs=2e-3)
    assert np.abs(y[time >= 6] - 1).max() < 0.02
    with pytest.raises(NoSolutionError, match="max_settling_time"):  # P alone rests at 5/6 at most
        tune(plant, kp=(0, 5), ki=0, kd=0, max_settling_time=6, swarm_size=8, iterations=3)


def test_a_default_range_is_widened_to_reach_a_bound():
    plant = Plant("10/(4s^2+7s+23)")
    pid = tune(plant, max_settling_time=0.01, swarm_size=12, iterations=8).pid
    numerator = 10 * np.array([pid.kd, pid.kp, pid.ki])
    closed = signal.lti(numerator, np.polyadd([4, 7, 23, 0], numerator))
    time, y = closed.step(T=np.linspace(0, 3, 30_001))
    assert np.abs(y[time >= 0.01] - 1).max() <= 0.02
    with pytest.raises(NoSolutionError, match="max_settling_time"):  # the user's ranges stay
        tune(plant, kp=(0, 9), ki=(0, 9), kd=(0, 9), max_settling_time=0.01, **QUICK)


@pytest.mark.slow
def test_tune_chooses_the_tracking_time():
    settings = {"limits": (-10, 10), "alpha": 0, "filter": 0.01, "kp": (0, 10)}
    result = tune(PLANT, **settings)
    assert result.simulation.plant_cost < 0.812  # Büchi's table
    assert result.simulation.plant[0].info.undershoot == 0
    assert result.defaults["tracking_time"] == result.pid.tracking_time
    assert tune(PLANT, tracking_time=0.1, **settings, **QUICK).pid.tracking_time == 0.1
    roomy = tune(PLANT, limits=(-1e3, 1e3), kd=0, **QUICK)
    assert roomy.pid.tracking_time == 0.1  # τ/10, as no other does better


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("period", [None, 0.01])
def test_a_clipped_kick_that_reverses_the_input_is_pointed_out(sign, period):
    def respond(**form):
        pid = pwlsym.PID(10, 1, 7, filter=0.01, limits=(-10, 10), sample_time=period, **form)
        response = pwlsym.step_response(PLANT, pid, setpoint=sign, horizon=3)
        return response.info.undershoot > 1, any("d_weight = 0" in x for x in response.warnings)

    assert respond(tracking_time=0.1) == (True, True)
    assert respond(tracking_time=0.1, d_weight=0) == (False, False)
    assert respond(tracking_time=np.inf) == (False, False)
