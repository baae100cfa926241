"""Zeros, integrators and input curves; closed loops; intervals, units and long logs."""

import math
import tomllib

import effort
import linear_loop
import numpy as np
import pytest
import trial_logs
from generated_logs import Process
from scipy import signal
from scipy.integrate import solve_ivp

import pwlsym
from pwlsym.compiled.kernels.free_run import Candidate
from pwlsym.compiled.loading import compiled_free_run

TIME = np.arange(300.0)
STEPS = np.array([0.0, 20, 40, 10, 30])[(TIME + 40).astype(int) // 70]
PROCESS = Process(2, (15,), 3)


def noisy(y, share=0.005, seed=0):
    return y + share * np.ptp(y) * np.random.default_rng(seed).normal(size=len(y))


@pytest.mark.parametrize(
    ("order", "damping", "lead"), [(1, 0.0, 0.0), (2, 0.3, -1.5), (2, 18.0, 0.4)]
)
def test_the_free_run_against_an_ode_solve(order, damping, lead):
    knots, values = np.array([0, 0.3, 0.6, 1]), np.array([0, 0.1, 0.5, 0.6])
    plant = Candidate(order, 0.5, damping, 0.7, knots, values, 0.0, 0.0, lead)
    times = np.linspace(0, 40, 81)
    found = compiled_free_run()(plant, np.array([0.0]), np.array([1.1]), times)

    def rates(_, x):
        f = np.interp(x[0], [-9, *knots, 10], [-3, *values, 2.85])
        return [0.55 - f] if order == 1 else [x[1], 0.55 - f - damping * x[1]]

    run = solve_ivp(
        rates, (0.7, 40), [0, lead * 0.55][:order], "LSODA", times[2:], rtol=1e-9, atol=1e-11
    )
    assert found[2:] == pytest.approx(run.y[0], abs=2e-4)


@pytest.mark.parametrize("kind", trial_logs.KINDS)
def test_each_shape_is_taken_only_where_it_is_true(kind):
    process, log = trial_logs.draw(kind, "staircase", 1)
    result = pwlsym.fit(log)
    shape = result.findings.shape
    assert shape.order == len(process.lags)
    assert shape.lead == pytest.approx(process.lead, rel=0.05)
    assert shape.is_integrator == (kind == "integrator")
    assert shape.has_input_curve == (kind in ("valve", "dead zone"))
    assert (len(shape.knots) > 2) == (kind == "tank")
    # The plant that the user gets answers as the true one does.
    level, s = np.median(log[2]), 1j / process.delay / 3
    loop = pwlsym.margins(result.plant, [1, 0, 0], level).open_loop
    assert loop(s.imag) == pytest.approx(process.transfer(s, level), rel=0.1)


@pytest.mark.parametrize(
    "case",
    [
        *trial_logs.cases(26)[2::8],
        *map(effort.costly, trial_logs.cases(26)[6::8]),
        ("integrator", "closed loop", 3),
    ],
    ids=str,
)
def test_fit_then_design_is_safe(case):
    """`benchmarks/run.py fits` has the whole."""
    assert 1.2 < trial_logs.judged(*case).ms <= 1.7


@pytest.mark.slow
def test_intervals_hold_the_truth_about_as_often_as_they_say():
    hits, widths, u = [], [], 10.0 * (TIME[:120] > 10)
    for seed in range(40):
        found = pwlsym.fit(
            (TIME[:120], u, noisy(PROCESS.output(TIME[:120], u), 0.02, seed))
        ).intervals
        pairs = zip((found.gain, found.lags[0], found.delay), (2, 15, 3), strict=True)
        hits.append([span.low <= truth <= span.high for span, truth in pairs])
        widths.append((found.gain.high - found.gain.low, found.gain.value))
    assert np.mean(hits, axis=0).min() >= 0.85
    width, values = np.transpose(widths)
    assert np.median(width) == pytest.approx(4 * values.std(), rel=0.35)


def test_design_counts_the_sampling_and_the_plausible_plants(cli, tmp_path):
    process = Process(2, (15,), 0)
    columns = np.c_[1000 * TIME, STEPS, noisy(process.output(TIME, STEPS))]
    header = 'Time (ms),"heater ""A"" [%]",temp (°C)'
    np.savetxt("log.csv", columns, "%.6g", ",", header=header, comments="", encoding="utf-8")
    assert "time in ms" in cli("fit", "log.csv", "-o", "p.toml").out
    written = tomllib.loads((tmp_path / "p.toml").read_text("utf-8"))
    assert written["labels"]["input_name"] == 'heater "A"'
    assert 1000 < written["uncertainty"]["delay"] < 1300
    found = cli("design", "p.toml", "--json").json
    seconds = pwlsym.PID(**{k: x for k, x in found["in_seconds"].items() if k != "tracking_time"})
    assert seconds.ki == pytest.approx(1000 * found["gains"]["ki"])
    sampled = linear_loop.ms(lambda s: process.transfer(s) * np.exp(-s), seconds)
    assert 1.3 < sampled <= 1.4
    text = cli("simulate", "p.toml", "--kp", 1, "--ki", 0.002).out
    assert "ki in %/(°C·ms)" in text
    assert "counts seconds: kp = 1, ki = 2," in text


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("uncertainty.gain = 1.2", "two factors"),
        ("uncertainty.gain = [1.1, 1.2]", "two factors"),
        ("uncertainty.delay = -1", "negative"),
        ('uncertainty.warnings = "x"', "list of lines"),
        ('labels.time_unit = "weeks"', "use one of"),
        ("labels.input_name = 3", "a line of"),
    ],
)
def test_bad_tables(cli, tmp_path, table, cause):
    (tmp_path / "p.toml").write_text(f'plant.equation = "y\' = u"\n{table}')
    run = cli("design", "p.toml")
    assert (run.code, cause in run.err) == (2, True)


def closed_loop(setpoints, loads, noise):
    rng, (y, integral), rows = np.random.default_rng(0), (0.0, 0.0), []
    for setpoint, load in zip(setpoints, loads, strict=True):
        measured = y + noise * rng.normal()
        integral += 0.1 * (setpoint - measured)
        rows.append((1.2 * (setpoint - measured) + integral, measured))
        y += (1 - math.exp(-1 / 15)) * (2 * (rows[-1][0] + load) - y)
    return TIME, *np.transpose(rows)


@pytest.mark.slow
def test_a_closed_loop_is_fitted_soundly_or_warned_of(tmp_path):
    sound = pwlsym.fit(closed_loop(STEPS, 0 * TIME, 0.3))
    assert (sound.closed_loop, sound.warnings) == (True, ())
    assert sound.intervals.gain.value == pytest.approx(2, rel=0.02)
    drift = np.cumsum(np.random.default_rng(1).normal(size=300))
    for setpoints, words in ((0 * TIME, "show the controller"), (STEPS / 10, "biases the fit")):
        result = pwlsym.fit(closed_loop(setpoints, drift, 0.1))
        (tmp_path / "p.toml").write_text(result.problem_text, "utf-8")
        warnings = pwlsym.load(tmp_path / "p.toml").plant.warnings
        assert any(words in text and "may be unstable" in text for text in warnings)


def test_outliers_on_a_busy_output_do_not_move_the_fit():
    u = np.random.default_rng(0).choice([0.0, 10], 100).repeat(3)
    y = noisy(Process(2, (3,), 1).output(TIME, u))
    clean = pwlsym.fit((TIME, u, y), order=1).intervals
    y[20::23] += 9
    found = pwlsym.fit((TIME, u, y), order=1).intervals
    assert found.gain.value == pytest.approx(clean.gain.value, rel=2e-3)
    assert found.lags[0].value == pytest.approx(clean.lags[0].value, rel=5e-3)


def test_a_long_log_of_a_quick_plant_keeps_its_order():
    rng = np.random.default_rng(0)
    u, (top, bottom, _) = rng.normal(size=60_000), signal.cont2discrete(([0.5], [1, 0.07, 0.5]), 1)
    u[0] = 0
    y = signal.lfilter(top[0], bottom, u) + 0.01 * rng.normal(size=len(u))
    result = pwlsym.fit((np.arange(len(u)), u, y))
    assert result.rmse == pytest.approx(0.01, rel=0.02)
    assert result.findings.shape.damping == pytest.approx(0.07, rel=1e-3)


@pytest.mark.parametrize("process", [Process(2, (2000, 500), 900), Process(2, (6,), 2.5)], ids=str)
def test_thinning_a_long_log_loses_neither_slow_nor_quick_dynamics(process):
    time, shares = np.arange(100_000.0), []
    u = STEPS[(time * 0.003).astype(int)]
    found = pwlsym.fit((time, u, noisy(process.output(time, u))), progress=shares.append).intervals
    assert [lag.value for lag in found.lags] == pytest.approx(process.lags, rel=0.03)
    assert found.delay.value == pytest.approx(process.delay, rel=0.03)
    assert shares == sorted(shares) != []


def tanks(seed):
    """Two in a row that overflow, under a sum of sines, with little noise."""
    rng, time, k = np.random.default_rng(seed), 4.0 * np.arange(512), np.arange(1, 30)[:, None]
    waves = (
        np.cos(np.pi * k * time / 1024 + rng.uniform(0, 7, k.shape)) / np.maximum(k / 8, 1)
    ).sum(0)
    u, upper, lower, y = np.clip(2.8 + waves / waves.std(), 0.4, 6.4), 5, 5.2, []
    for pump in u.repeat(4):
        y.append(lower)
        upper += 0.042 * pump - 0.046 * upper**0.5
        spilt, upper = max(upper - 10, 0), min(upper, 10)
        lower = min(lower + 0.063 * upper**0.5 - 0.066 * lower**0.5 + 0.6 * spilt, 10)
    return time, u, np.array(y[::4]) + 0.02 * rng.normal(size=len(u))


def test_a_plant_that_no_shape_matches_still_gets_its_order_and_a_curve():
    result = pwlsym.fit(tanks(2), validation=tanks(3))
    assert result.plant.order == 2
    assert result.rmse < 0.8 * result.linear_rmse
    assert result.validation.rmse < result.validation.linear_rmse


def test_segments_and_a_window_from_the_command_line(cli):
    y = np.where(TIME < 250, noisy(PROCESS.output(TIME, STEPS)), 0)
    np.savetxt("log.csv", np.c_[TIME, STEPS, y], "%.6g", ",")
    found = cli("fit", "log.csv", "--from", 10, "--to", 249, "--segments", 3, "--json").json
    assert (found["rows"], len(found["knots"]), found["warnings"]) == (240, 4, [])
    # The log tells the gain between its levels of rest. Where it only passes through, spare knots
    # follow the noise, and rounding decides where they settle.
    inputs = np.cumsum([0, *np.diff(found["knots"]) / found["static_gains"]])
    rises = np.diff(np.interp([0, 20, 40, 60, 80], found["knots"], inputs))
    assert 20 / rises == pytest.approx([2, 2, 2, 2], rel=0.02)
    assert cli("fit", "log.csv", "--segments", 99).code == 2
