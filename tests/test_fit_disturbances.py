"""Logs with an unlogged drift, load or fan, with a slow sensor, or with a ramp for a step."""

import tomllib

import effort
import numpy as np
import pytest
import tomli_w
import trial_logs
from generated_logs import Process
from scipy import signal
from true_loop import peak_sensitivity

import pwlsym
from pwlsym.measurements.drift import NO_DRIFT, Drifts, Wander
from pwlsym.measurements.log import Log
from pwlsym.measurements.updates import latest_updates

TIME = 3.0 * np.arange(300)
HEATER = Process(0.3, (130, 15), 6)
LEVELS = np.array([0.0, 40, 100, 20])[np.searchsorted([60, 165, 480], TIME, "right")]


def noise(size, rows=300):
    return size * np.random.default_rng(0).normal(size=rows)


def is_linear(result):
    shape = result.findings.shape
    return len(shape.knots) == 2 and not shape.has_input_curve and not shape.lead


def holds(result, process):
    found = result.intervals
    pairs = zip(
        (found.gain, *found.lags, found.delay),
        (process.gain, *process.lags, process.delay),
        strict=True,
    )
    return all(span.low <= truth <= span.high < np.inf for span, truth in pairs)


def ms_and_share_of_ki(result, process, interval, folder):
    """Of the fitted file's design on the true plant, beside a design for that plant itself."""
    document, path = tomllib.loads(result.problem_text), folder / "problem.toml"
    path.write_text(result.problem_text, "utf-8")
    pid = pwlsym.load(path).design().pid
    lags, level = process.lags, document["scenario"]["initial"]
    rates = f"{np.prod(lags)}*y'' + {sum(lags)}*y'" if len(lags) == 2 else f"{lags[0]}*y'"
    equation = f"{rates} + y - {level} = {process.gain}*u"
    document["plant"] = {"equation": equation, "delay": process.delay}
    document["uncertainty"] = {"delay": interval}
    document["search"]["max_sensitivity"] = 1.4
    document["controller"].pop("limits", None)
    path.write_text(tomli_w.dumps(document), "utf-8")
    sampled = process._replace(delay=process.delay + interval / 2)
    ms = peak_sensitivity(sampled, (pid.kp, pid.ki, pid.kd), pid.filter or 0)
    return ms, pid.ki / pwlsym.load(path).design().pid.ki


def test_whitening_against_the_covariance_of_a_filtered_noise():
    """With no short lag and even rows, the wander is an autoregression of first order."""
    rows, lag, corner = 60, 12.0, 0.3
    times, weights, residuals = np.arange(float(rows)), np.linspace(0.7, 1.3, rows), noise(1, rows)
    stays, density = np.exp(-1 / lag), corner**2 + lag**-2
    pushes = np.sqrt(np.r_[density * lag / 2, np.full(rows - 1, density)])
    paths = weights[:, None] * signal.lfilter([1], [1, -stays], np.diag(pushes), axis=0)
    covariance = np.eye(rows) + paths @ paths.T
    wander, solved = (
        Wander(times, weights, (0.0, lag), corner),
        np.linalg.solve(covariance, residuals),
    )
    scale = np.exp((np.linalg.slogdet(covariance)[1] + 6) / rows)
    assert np.sum(wander.whitened(residuals) ** 2) == pytest.approx(scale * residuals @ solved)
    assert wander.course(residuals) == pytest.approx(paths @ paths.T @ solved / weights)


def test_white_noise_is_seldom_taken_for_a_wander():
    drifts, rng = Drifts(np.arange(300.0), np.ones(300)), np.random.default_rng(0)
    assert sum(drifts.likeliest(rng.normal(size=300)) is not NO_DRIFT for _ in range(100)) <= 3


@pytest.mark.slow
def test_a_drift_is_no_curve_and_is_reported(cli, tmp_path):
    drift = -5 * np.expm1(-np.maximum(TIME - 500, 0) / 120)
    y = 22 + HEATER.output(TIME, LEVELS) + drift + noise(0.13)
    result = pwlsym.fit((TIME, LEVELS, y))
    assert is_linear(result)
    assert holds(result, HEATER)
    assert result.rmse == pytest.approx(np.sqrt(np.mean(drift**2)), rel=0.05)
    assert "disturbance allowed for" in [x.get_label() for x in result.plot().axes[1].lines]
    np.savetxt(tmp_path / "log.csv", np.c_[TIME, LEVELS, y], "%.6g", ",")
    found = cli("fit", "log.csv", "--json").json["disturbance"]
    assert (found.pop("kind"), found.pop("load")) == ("drift", None)
    assert found == pytest.approx({"size": drift[-1], "since": 500, "rmse": 0.13}, rel=0.06)
    assert "allowed for a drift" in cli("fit", "log.csv").out


def test_a_step_of_load_is_measured_in_the_inputs_unit():
    y = 22 + HEATER.output(TIME, LEVELS - 15 * (TIME >= 300)) + noise(0.1)
    result = pwlsym.fit((TIME, LEVELS, y))
    assert is_linear(result)
    assert holds(result, HEATER)
    found = result.disturbance
    assert found.kind == "load"
    assert (found.load, found.since) == pytest.approx((-15, 306), rel=0.04)


def test_a_clean_log_has_no_disturbance():
    assert pwlsym.fit((TIME, LEVELS, HEATER.output(TIME, LEVELS) + noise(0.1))).disturbance is None


@pytest.mark.slow
def test_the_edges_decide_the_dead_time_of_a_hot_end_with_a_fan(tmp_path):
    time, block, sensor, y = 0.1 * np.arange(12_000), 0.0, 0.0, []
    u = 1.0 * (((time >= 15) & (time < 123)) | ((time >= 630) & (time < 738)))
    for now, power in zip(time, np.roll(u, 100), strict=True):
        y.append(25 + sensor)
        block += 0.1 * (2.4 * power - block / (175 if now < 630 else 140))
        sensor += 0.1 * (block - sensor) / 12
    result = pwlsym.fit((time[::30], u[::30], y[::30] + noise(0.15, 400)))
    assert is_linear(result)
    assert 9 < result.intervals.delay.low < 10.1 < result.intervals.delay.high < 11
    for process in (Process(420, (175, 12), 10), Process(336, (140, 12), 10)):
        ms, share = ms_and_share_of_ki(result, process, 3, tmp_path)
        assert ms <= 1.7
        assert share >= 0.5


def test_a_slow_sensor_and_an_input_that_is_logged_late():
    time, motor = 0.005 * np.arange(300), Process(1.2, (0.008,), 0)
    u = np.r_[np.zeros(12), 3.1, 3.1, 7.4, 7.4, np.full(284, 9.2)]
    y = (motor.output(time, np.r_[u[1:], 9.2]) + noise(0.05))[::4].repeat(4)
    result = pwlsym.fit((time, u, y))
    assert is_linear(result)
    found = result.intervals
    assert (found.gain.value, found.lags[0].value) == pytest.approx((1.2, 0.008), rel=0.1)
    assert result.rmse == pytest.approx(0.05, rel=0.2)
    assert result.plant.uncertainty.delay == pytest.approx((0.02 + 0.005) / 2, rel=0.1)
    assert all(words in " ".join(result.warnings) for words in ("every 0.02", "logged late"))


@pytest.mark.parametrize("size", [0, 0.03, 0.3])
def test_a_coarse_sensor_is_no_slow_one(size):
    y = (HEATER.output(TIME, LEVELS) + noise(size)).round()
    assert latest_updates(y).tolist() == list(range(300))


def test_updates_at_no_whole_number_of_rows():
    measured = np.ceil(np.arange(300) // 2.5 * 2.5).astype(int)
    assert latest_updates(noise(1)[measured]).tolist() == measured.tolist()


def test_a_ramp_to_a_new_level_is_one_step_with_finite_intervals():
    time, process = 0.02 * np.arange(400), Process(1.1, (0.03,), 0.16)
    u = np.interp(time, [4, 5.2], [20, 44])
    result = pwlsym.fit((time, u, 18 + process.output(time, u) + noise(0.35, 400)))
    assert "one step" in result.warnings[0]
    assert holds(result, process)
    assert result.intervals.gain.low > 1.05


@pytest.mark.parametrize("lag", [1.5, 40])
def test_a_log_that_begins_with_its_step(lag):
    time, process = np.arange(200.0), Process(2, (lag,), 0.5)
    y = 20 + 30 * process.step_response(time) + noise(0.1, 200)
    log = Log(time, np.full(200, 40.0), y, events=(np.zeros(2), np.array([10.0, 40])))
    result = pwlsym.fit(log)
    assert holds(result, process)
    assert result.start == "at rest at the first input"
    assert result.training.kept.all()


def test_the_best_linear_plant_may_have_a_zero():
    time = np.arange(300.0)
    u = np.array([0.0, 20, 40, 10, 30])[(time + 40).astype(int) // 70]
    y = signal.lsim(([60, 2], [60, 17, 1]), u + 0.02 * u**2, time, interp=False)[1]
    result = pwlsym.fit((time, u, y + noise(0.3)))
    assert result.findings.shape.has_input_curve
    assert result.linear_shape.lead > 0


@pytest.mark.parametrize("disturbance", trial_logs.DISTURBANCES)
@pytest.mark.parametrize("kind", ["lag", "two lags", "valve", "dead zone", "tank"])
def test_under_a_disturbance_a_curve_is_taken_only_where_it_is_true(kind, disturbance):
    result = pwlsym.fit(trial_logs.draw(kind, "staircase", 1, disturbance)[1])
    assert result.findings.shape.has_input_curve == (kind in ("valve", "dead zone"))
    assert (len(result.findings.shape.knots) > 2) == (kind == "tank")


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        *trial_logs.disturbed_cases(26)[1::10],
        *map(effort.costly, trial_logs.disturbed_cases(26)[6::8]),
    ],
    ids=str,
)
def test_fit_then_design_is_safe_under_a_disturbance(case):
    assert 1.1 < trial_logs.judged(*case).ms <= 1.7
