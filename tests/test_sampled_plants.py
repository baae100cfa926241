"""Sampled plants become continuous ones with the same samples."""

import pickle

import control
import numpy as np
import pytest
from scipy import linalg, signal

from pwlsym import PID, InputError, Plant, design, margins

LAG = "0.1*z^-3/(1 - 0.9z^-1)"
PRINTED = """G =

             0.1
  z^(-2) * -------
           z - 0.9

Sample time: 0.5 seconds
Discrete-time transfer function.
"""


def polynomials(plant):
    linear = plant.linear(plant.finite_jacobian(()))
    return np.trim_zeros(linear.numerator, "f"), linear.denominator


def step_samples(plant, h, count=40):
    """The continuous plant's step response, from the matrix exponential."""
    whole, n = plant.finite_jacobian(()), plant.order
    rates = np.vstack([whole[:n], np.zeros(n + 1)])
    times = h * np.arange(count) - plant.delay
    return np.array([whole[n] @ linalg.expm(rates * t)[:, n] if t >= 0 else 0 for t in times])


def assert_same_samples(plant, top, bottom, h, tolerance=1e-8):
    wanted = signal.dstep((np.trim_zeros(top, "f"), bottom, h), n=40)[1][0].ravel()
    assert step_samples(plant, h) == pytest.approx(wanted, abs=tolerance * np.abs(wanted).max())


def sample(top, bottom, h, delay=0.0):
    """The ratio in z behind a hold, with the previous input as a state for a part of a period."""
    a, b, c, _ = signal.tf2ss(top, bottom)
    whole, part = divmod(delay, h)
    late, early = (signal.cont2discrete((a, b, c, 0), t)[:2] for t in (h - part, part))
    phi = late[0] @ early[0]
    now, bottom = signal.ss2tf(phi, late[1], c, 0)
    before, _ = signal.ss2tf(phi, late[0] @ early[1], c, 0)
    return np.r_[now[0], 0] + np.r_[0, before[0]], np.r_[bottom, np.zeros(int(whole) + 1)]


@pytest.mark.parametrize(
    ("source", "sample_time"),
    [
        (LAG, 0.5),
        ("G(z) = 0.1/(z^3 - 0.9z^2)", 0.5),
        ("H(z^-1) = Y(z)/U(z) = z⁻³/(10 - 9z⁻¹)", 0.5),
        (r"G(z) = \frac{0.1 z^{-2}}{z - 0.9}", 0.5),
        ("A(z) = z - 0.9; G(z) = 0.1*z^-2/A(z)", 0.5),
        (PRINTED, None),
        (PRINTED.replace("0.5 seconds", "unspecified"), 0.5),
        ("   0.1\n---------\nz^3 - 0.9 z^2\n\nSample time: 0.5 seconds", None),
        (f"z = tf('z', 0.5); G = {LAG}", None),
        (f"Ts = 0.5; G = {LAG}", None),
        ("tf(0.1, [1 -0.9], 0.5, 'InputDelay', 2)", None),
        ("tf(0.1, [1 -0.9 0 0], -1)", 0.5),
        ("tf([0 0 0 0.1], [1 -0.9], 0.5, 'Variable', 'z^-1')", None),
        ("zpk([], [0.9 0], 0.1, 0.5, 'InputDelay', 1)", None),
        ("0.1*(z + 0.5)/(z^2*(z - 0.9)*(z + 0.5))", 0.5),
        ("y[k+1] = 0.9*y[k] + 0.1*u[k-2]", 0.5),
        ("a = 0.9; T(n) - a T(n-1) = (1 - a)u(n-3)", 0.5),
        ("x[k+1] = 0.9x[k] + u[k-2]; y[k] = x[k]/10; Sample time: 0.5", None),
        ("z[k+1] = 0.9*z[k] + 0.1*u[k-2]", 0.5),
        (control.tf(0.1, [1, -0.9, 0, 0], 0.5), None),
        (control.tf(0.1, [1, -0.9, 1e-17, -1e-18], True), 0.5),
        (control.zpk([], [0.9, 0, 0], 0.1, 0.5), None),
        (control.ss(control.tf(0.1, [1, -0.9, 0, 0], 0.5)), None),
        (signal.dlti(0.1, [1, -0.9, 0, 0]), 0.5),
        (signal.dlti([], [0.9, 0, 0], 0.1, dt=0.5), None),
        (signal.dlti(0.1, [1, -0.9, 0, 0], dt=0.5).to_ss(), None),
    ],
)
def test_every_spelling_gives_the_same_lag(source, sample_time):
    plant, rate = Plant(source, sample_time=sample_time), -np.log(0.9) / 0.5
    assert np.concatenate(polynomials(plant)) == pytest.approx([rate, 1, rate], rel=1e-12)
    assert (plant.delay, plant.period, plant.sample_time) == (1, 0.5, 0.5)
    (note,) = plant.warnings
    assert "zero-order hold, with a dead time of 1 " in note


def test_an_identified_model_gives_its_published_plant():
    plant = Plant("(-0.07289*z + 0.09394)/(z^2 - 1.68364*z + 0.70469)", sample_time=1)
    published = Plant("tf([-0.1000044 0.0250001], [1 0.3499973 0.0250001])")
    assert step_samples(plant, 1) == pytest.approx(step_samples(published, 1), abs=1e-5)
    assert_same_samples(plant, [-0.07289, 0.09394], [1, -1.68364, 0.70469], 1, 1e-12)


@pytest.mark.parametrize("seed", range(40))
def test_sampling_and_converting_gives_the_plant_back(seed):
    rng = np.random.default_rng(seed)
    lag, pair = -rng.uniform(0.2, 1.5), complex(-rng.uniform(0, 0.5), rng.uniform(0.3, 2))
    groups = [[lag], [lag, lag], [0], [0.2], [pair, pair.conjugate()]]
    poles = [p for k in rng.choice(5, rng.integers(1, 4)) for p in groups[k]]
    top = np.atleast_1d(np.poly(-rng.uniform(2, 4, rng.integers(min(len(poles), 2)))))
    bottom, delay = np.poly(poles).real, rng.choice([0, 2, rng.uniform(0, 4)])
    ratio, h = sample(top, bottom, 1.0, delay), 10.0 ** rng.integers(-5, 5)
    plant = Plant(control.tf(*ratio, h))
    assert_same_samples(plant, *ratio, h, 1e-6)
    assert plant.delay == pytest.approx(delay * h, abs=1e-6 * h)
    found = polynomials(plant)
    assert len(found[0]) == len(top)
    assert found[1] * h ** np.arange(len(bottom)) == pytest.approx(bottom, abs=1e-8)
    assert np.count_nonzero(found[1][len(bottom) - poles.count(0) :]) == 0


def test_repeated_and_slow_poles_stay_accurate():
    plant = Plant("1e-24/(z - 0.9999)^6", sample_time=1)
    assert polynomials(plant)[1] == pytest.approx(np.poly([np.log(0.9999)] * 6), rel=1e-11, abs=0)
    assert len(plant.warnings) == 1


def test_printed_digits_keep_an_integrator():
    plant = Plant("(0.004837 z + 0.004679)/(z^2 - 1.905 z + 0.9048)", sample_time=0.1)
    assert polynomials(plant)[1][-1] == 0
    assert "taken as integrators" in plant.warnings[1]
    assert polynomials(Plant("1/(z^2 - 1.899z + 0.8991)", sample_time=1))[1][-1] > 0
    assert "static gain" in Plant("1/(z^2 - 1.981z + 0.9812)", sample_time=1).warnings[1]


@pytest.mark.parametrize("delay", [1.1, 1.3, 1.5, 1.7, 1.9])
def test_printed_digits_keep_a_dead_time_within_a_period(delay):
    exact = sample([1], [6, 5, 1], 1.0, delay)
    top, bottom = ([float(f"{c:.4g}") for c in side] for side in exact)
    plant = Plant(control.tf(top, bottom, 1))
    assert plant.delay == pytest.approx(delay, abs=0.03)
    assert_same_samples(plant, top, bottom, 1, 1e-3 if "off by" in plant.warnings[0] else 1e-8)


def test_a_zero_at_the_origin_stays_exact():
    plant = Plant(control.c2d(control.tf([1, 0], [1, 2, 1, 2]), 0.01))
    assert list(polynomials(plant)[0]) == [pytest.approx(1), 0]


def test_a_long_dead_time_adds_no_state():
    for text in ("z^-300/(z - 0.9)", "y[k+1] = 0.9y[k] + u[k-300]"):
        plant = Plant(text, sample_time=0.1)
        assert (plant.order, plant.delay) == (1, 30)


def test_an_unstable_common_factor_stays():
    assert Plant("(z - 2)/((z - 2)*(z - 0.5))", sample_time=1).order == 2


def test_a_direct_share_is_kept_and_warned_of():
    plant = Plant("y[k] = 0.9y[k-1] + 0.1u[k]", sample_time=1)
    assert_same_samples(plant, [0.1, 0], [1, -0.9], 1)
    assert "same sample" in plant.warnings[1]


def test_another_sample_time_leaves_the_plant_as_it_is():
    plant = Plant(PRINTED, sample_time=0.1)
    assert (str(plant), plant.period, plant.sample_time) == (str(Plant(PRINTED)), 0.5, 0.1)
    assert "between the plant's samples is assumed" in plant.warnings[1]


def test_parameters_vary_in_a_sampled_plant():
    plant = Plant("y[k+1] = a*y[k] + k*u[k]", {"a": 0.9, "k": 2}, sample_time=2)
    varied = pickle.loads(pickle.dumps(plant)).with_parameters({"a": 0.5})
    assert_same_samples(varied, [2], [1, -0.5], 2)


@pytest.mark.parametrize(
    ("text", "parameters", "reading"),
    [
        ("delay(1)/(s + 1)", {}, "exp(-s)/(s + 1)"),
        ("tf(1, [1 1])*delay(L)", {"L": 2}, "exp(-2s)/(s + 1)"),
        ("y' + sgn(y) = u", {}, "y' + sign(y) = u"),
        ("delay(2)/(s + z)", {"delay": 3, "z": 2}, "6/(s + 2)"),
        ("z = 2; k = 3; G = k/(s + z)", {}, "3/(s + 2)"),
        ("G = K(k + 1)/(s + 1)", {"k": 1, "K": 2}, "4/(s + 1)"),
        ("z' + delay*z = k*u", {"delay": 2, "k": 3}, "z' + 2z = 3u"),
    ],
)
def test_continuous_plants_ignore_the_sample_time(text, parameters, reading):
    plant = Plant(text, parameters, sample_time=0.1)
    assert (str(plant), plant.period, plant.sample_time) == (str(Plant(reading)), None, None)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("1/(z + 0.5)", "negative real axis"),
        ("1/(z + 1)^2", "negative real axis"),
        ("z^2/(z - 0.5)", "not causal"),
        ("y[k] = 0.5y[k-1] + u[k+1]", "not causal"),
        ("(z^2 + z + 1)/(z^3*(z - 0.5))", "at most 2"),
        ("(z - 0.2)/(z*(z - 0.5))", "no dead time that ends"),
        ("z^-2", "no state"),
        ("0/(z - 0.5)", "is 0"),
        ("1/(z - 0.5)^25", "limit of 24"),
        ("exp(-z)/(z - 0.5)", "polynomials in z"),
        ("delay(1)/(z - 0.5)", "polynomials in z"),
        ("exp(-s)/(z - 0.5)", "mixes"),
        ("tf(1, [1 1])*tf(1, [1 -0.5], 1)", "mixes"),
        ("y' = u; Sample time: 1", "mixes"),
        ("tf(1, [1 -0.2], 2)*tf(1, [1 -0.5], 1)", "periods 1 and 2"),
        ("tf(1, [1 -0.5], -2)", "must be positive"),
        ("1/(z - 0.5); Sample time: 100 ms", "plain number"),
        ("tf(1, [1 -0.5], 1, 'InputDelay', 0.5)", "counts periods"),
        ("y[k+1] = y[k]^2 + u[k]", r"not linear in y\[k\]"),
        ("y[k+1] = 0.5y[k] + sgn(u[k])", "not linear"),
        ("y[k+1] = 0.5y[k] + u[k] + 1", "constant term"),
        ("y[k+1] = 0.5y[k] + u[k] + e[k]", "leave out noise"),
        ("y[k+1] = 0.5y[k] + v[k]", "no input u"),
        ("y[k+1] = 0.5y + u[k]", "same index"),
        ("y[k+1] = k*y[k] + u[k]", "unknown name 'k'"),
        ("y[k+1] = 0.5y[k] + u[k-0.5]", "whole number"),
        (control.nlsys(lambda *_: 0, inputs=1, outputs=1, states=1, dt=1), "nonlinear"),
        (signal.dlti(np.eye(2), np.eye(2), np.eye(2), np.eye(2)), "several"),
    ],
)
def test_what_has_no_continuous_plant_names_its_cause(source, cause):
    with pytest.raises(InputError, match=cause):
        Plant(source, sample_time=1)


def discrete_loop(plant, pid):
    z, h = control.tf([1, 0], 1, plant.dt), plant.dt
    lag = pid.filter or 0
    return plant * (pid.kp + pid.ki * h / (z - 1) + pid.kd * (z - 1) / ((lag + h) * z - lag))


def peak_sensitivity(loop):
    return np.abs(1 / (1 + loop(np.exp(1j * np.geomspace(1e-4, np.pi, 20_000))))).max()


@pytest.mark.parametrize("delay", [0, 1.0, 0.8])
def test_margins_are_those_of_the_discrete_loop(delay):
    system, pid = control.tf(*sample([2], [6, 5, 1], 0.5, delay), 0.5), PID(0.8, 0.2, 0.3)
    found, loop = margins(Plant(system), pid), discrete_loop(system, pid)
    frequencies = np.geomspace(0.01, 6, 1000)
    response = control.frd(loop(np.exp(0.5j * frequencies)), frequencies, smooth=True)
    wanted = control.stability_margins(response)[:2]
    assert (found.gain_margin, found.phase_margin) == pytest.approx(wanted, rel=1e-4)
    assert found.ms == pytest.approx(peak_sensitivity(loop), rel=1e-4)


@pytest.mark.slow
def test_design_takes_the_period_and_holds_on_the_discrete_loop():
    system = control.tf(*sample([2], [6, 5, 1], 0.5, 0.8), 0.5)
    result = design(Plant(system))
    assert result.pid.sample_time == result.defaults["sample_time"] == 0.5
    assert any("zero-order hold" in warning for warning in result.warnings)
    loop = discrete_loop(system, result.pid)
    assert np.abs(control.feedback(loop).poles()).max() < 1
    assert peak_sensitivity(loop) == pytest.approx(margins(Plant(system), result.pid).ms, rel=1e-4)
    assert peak_sensitivity(loop) < 1.41
