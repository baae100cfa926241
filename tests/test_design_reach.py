"""Problems on which `design` could refuse, miss the best gains, or run out of memory."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import signal
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import pwlsym
from pwlsym import Plant, design

pytestmark = pytest.mark.slow


def test_a_coarse_grid_does_not_decide_that_no_gains_are_stable():
    plant = Plant("(0.03 + 0.5*h)^2*h' = 1e-4*u - 0.003*sqrt(h)", delay=2)
    best = design(plant, initial=0.1, setpoint=0.6, kd=0, max_sensitivity=1.4).recommended
    s, area = 1j * np.geomspace(1e-3, 10, 5000), 0.08**2  # at h = 0.1, where the gain is highest
    tank = 1e-4 * np.exp(-2 * s) / (area * s + 0.0015 / 0.1**0.5)
    ms = 1 / np.abs(1 + tank * (best.pid.kp + best.pid.ki / s)).min()
    assert 1.33 < ms < 1.41
    assert best.steps.plant[0].info.steady_state_value == 0.6


def sampled_figures(kp, ki, lag, periods, h):
    """Ms and the load IAE of a PI on e^(−periods·h·s)/(lag·s + 1), by difference equations."""
    a, fine = np.exp(-h / lag), 40
    z = np.exp(1j * np.linspace(1e-4, np.pi, 4000))
    ms = 1 / np.abs(1 + (kp + ki * h / (z - 1)) * (1 - a) / (z - a) / z**periods).min()
    plant, law = np.r_[1, -a, np.zeros(periods)], np.array([kp, ki * h - kp])
    closed = np.polyadd(np.polymul(plant, [1, -1]), (1 - a) * law)
    received = signal.lfilter(np.polymul(plant, [1, -1]), closed, np.ones(round(80 / h)))
    b = np.exp(-h / fine / lag)
    y = signal.lfilter([0, 1 - b], [1, -b], np.repeat(received, fine))
    return ms, np.abs(y).sum() * h / fine


@pytest.mark.parametrize(
    ("lag", "periods", "h", "limit"),
    [(1, 5, 0.2, 2), (1, 100, 0.01, 2), (0.3, 10, 0.1, 2), (0.1, 20, 0.05, 1.4), (5, 4, 0.1, 1.7)],
)
def test_a_sampled_design_is_the_best_at_its_true_period(lag, periods, h, limit):
    plant = Plant(f"1/({lag}s + 1)", delay=periods * h)
    found = design(plant, kd=0, sample_time=h, max_sensitivity=limit).designs[0]

    def figures(gains):
        return sampled_figures(*gains, lag, periods, h)

    start = 0.8 * np.array(found.pid.gains[:2])
    within = {"type": "ineq", "fun": lambda gains: limit - figures(gains)[0]}
    best = minimize(lambda gains: figures(gains)[1], start, method="COBYLA", constraints=within,
                    options={"rhobeg": 0.1 * start.min(), "tol": 1e-5})  # fmt: skip
    assert figures(found.pid.gains[:2]) == pytest.approx((found.ms, found.load_iae), rel=2e-3)
    assert found.load_iae <= 1.005 * best.fun


def test_steep_friction_gets_integral_action_and_reaches_the_setpoint():
    plant = Plant("th'' + 62.3*th' + 191.5*tanh(50*th') = 305.4*u")
    result = design(plant, limits=(-10, 10), setpoint=0.8727, sample_time=0.001)
    assert {x.form for x in result.designs} == {"PD", "PI", "PID"}
    assert all(x.pid.ki > 0 for x in result.designs if x.form != "PD")
    namespace, x = {}, [0.0, 0.0]
    exec(pwlsym.export_controller(result, "python").text, namespace)
    controller = namespace["PID"](0, 0)

    def rates(_, x, u):
        return x[1], 305.4 * u - 62.3 * x[1] - 191.5 * np.tanh(50 * x[1])

    for _ in range(1000):
        u = controller.step(0.8727, x[0])
        x = solve_ivp(rates, (0, 0.001), x, "LSODA", args=(u,), rtol=1e-7).y[:, -1]
    assert x[0] == pytest.approx(0.8727, rel=0.02)


@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v")
@pytest.mark.parametrize("size", ["zones", "scenarios"])
def test_the_largest_problems_fit_in_4_gb_of_addresses(size, tmp_path):
    text = (
        '[plant]\nequation = "y\' + y + 0.3*y^3 = u"\ndelay = 0.3\n[approximation]\nsegments = 8\n'
    )
    if size == "zones":
        text += "[search]\nzones = 32\n"
    else:
        text += "[search]\nmax_sensitivity = 1.4\n"
        text += "".join(f"[[scenario]]\nsetpoint = {0.5 + k / 128}\n" for k in range(64))
    (tmp_path / "large.toml").write_text(text)
    command = [
        "sh",
        "-c",
        'ulimit -v 4000000; exec "$0" -m pwlsym design large.toml',
        sys.executable,
    ]
    run = subprocess.run(command, cwd=tmp_path, env=os.environ, capture_output=True, text=True)
    assert (run.returncode, "Install" in run.stdout) == (0, True), run.stderr
