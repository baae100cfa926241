"""Loops that must have a cost, though a pole is far quicker than the dead time or the period."""

import linear_loop
import numpy as np
import pytest
import sampled_loops

import pwlsym
from pwlsym import PID, Plant


@pytest.mark.parametrize(
    ("fast_lags", "lag", "kd", "filter"),
    [
        (1, 1e-5, 0, 0),
        (1, 1e-8, 0, 0),
        (3, 1e-5, 0.2, 0.1),
        (0, 0, 0.2, 1e-5),
        (1, 1e-4, 0.2, 1e-7),
    ],
)
def test_a_fast_pole_behind_a_dead_time(fast_lags, lag, kd, filter):
    plant = Plant("exp(-s)/(s + 1)^2" + f"/({lag}*s + 1)" * fast_lags)
    pid = PID(0.5, 0.3, kd, filter=filter)
    time, y = linear_loop.step(
        lambda s: np.exp(-s) / (s + 1) ** 2 / (lag * s + 1) ** fast_lags, pid, 30
    )
    cost = pwlsym.compile_cost(plant, horizon=30, itae=0, alpha=0, iae=1, filter=filter)
    y -= np.exp(-12)  # what the damped transform folds back from later times
    assert cost(pid) == pytest.approx(np.trapezoid(np.abs(1 - y), time), rel=1e-6)


def test_a_fast_pole_under_a_first_order_lag():
    cost = pwlsym.compile_cost(Plant("exp(-s)/((s+1)*(1e-5*s+1))"), horizon=30, alpha=0)
    assert cost([0.5, 0.4, 0]) == pytest.approx(4.374955, abs=5e-7)


@pytest.mark.slow
@pytest.mark.parametrize("times", [{"filter": 1e-5}, {"filter": 0.1, "tracking_time": 1e-4}])
def test_stiffness_with_cells_limits_and_a_load(times):
    plant = Plant("y' + y + 0.5*abs(y - 0.4) = w; 1e-4*w' + w = u(t - 0.5)")
    pid = PID(1.2, 0.9, 0.1, limits=(0, 1.6), **times)
    task = {"horizon": 8, "initial": 0, "load": 0.2, "load_time": 4.2}
    model, solved = (pwlsym.step_response(x, pid, **task) for x in (plant.approximate(), plant))
    assert model.cost == pytest.approx(solved.cost, rel=1e-6)


@pytest.mark.parametrize("level", [1, 0.7, 300])
def test_a_sampled_loop_that_waits_at_rest_with_feedthrough(level):
    pid = PID(0.3, 0.036, sample_time=0.15)
    task = {"setpoint": level, "initial": level, "load": 0.3, "load_time": 10, "horizon": 96}
    cost = pwlsym.compile_cost(Plant("(0.64s+1)/(0.27s+1)"), alpha=0, sample_time=0.15, **task)

    def rows(z):
        return np.array([(z[1] - z[0]) / 0.27, z[0] + 0.64 * (z[1] - z[0]) / 0.27])

    def law(y, u):
        return sampled_loops.law(pid, y, u)

    expected = sampled_loops.solve((rows, rows), 1, law, 0.15, task)["itae"]
    assert cost(pid) == pytest.approx(expected, rel=1e-7)
    assert expected == pytest.approx(278.760608, abs=1e-4)
