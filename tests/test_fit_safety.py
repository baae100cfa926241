"""Logs that tempt a fit into a wrong plant: early steps, pulses, junk and too little to go by."""

import tomllib

import effort
import numpy as np
import pytest
from generated_logs import KINDS, Process, hasty_test
from scipy import signal
from true_loop import absolute_error, least_absolute_error, peak_sensitivity

import pwlsym

TIME = np.arange(200.0)
PROCESS = Process(2, (30,), 5)


def step(row):
    return 10.0 * (row <= TIME)


def steps(row):
    return step(row) - 0.6 * step(80) + step(140)


def measured(u, process=PROCESS, noise=0.1):
    return 20 + process.output(TIME, u) + noise * np.random.default_rng(0).normal(size=len(u))


def gain_lag_delay(result):
    """Of a linear first-order plant."""
    plant = result.plant
    assert plant.order == 1
    slope = float(plant(31.0) - plant(30.0))
    return float(plant.gain) / slope, 1 / slope, plant.delay


def warns(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.fixture
def tuned(tmp_path):
    def gains_and_filter(result):
        (tmp_path / "fitted.toml").write_text(result.problem_text)
        pid = pwlsym.load(tmp_path / "fitted.toml").tune().pid
        return (pid.kp, pid.ki, pid.kd), pid.filter or 0

    return gains_and_filter


@pytest.mark.parametrize("seed", effort.seeds(8))
@pytest.mark.parametrize("kind", KINDS)
def test_gains_from_a_hasty_log_are_safe_and_not_weak(tuned, kind, seed):
    process, log = hasty_test(kind, seed)
    result = pwlsym.fit(log)
    assert tomllib.loads(result.problem_text)["controller"]["limits"] == [min(log[1]), max(log[1])]
    controller = tuned(result)
    assert peak_sensitivity(process, *controller) <= 1.8
    best = least_absolute_error(process, filter=process.delay / 5)
    assert absolute_error(process, *controller) < 1.6 * best


def test_the_judge_on_a_loop_known_in_closed_form():
    """A PI that cancels the lag leaves k·exp(−Ls)/s, which is stable up to kL = π/2, and does not
    overshoot up to kL = 1/e, so that its IAE is 1/k."""

    def gains(k):
        return (30 * k / 2, k / 2, 0)

    assert absolute_error(PROCESS, gains(0.05), 0) == pytest.approx(20, rel=0.01)
    assert peak_sensitivity(PROCESS, gains(1.55 / 5), 0) < np.inf
    assert peak_sensitivity(PROCESS, gains(1.6 / 5), 0) == np.inf


@pytest.mark.parametrize("row", [1, 4, 30])
@pytest.mark.parametrize("junk", [[], [0], [85], [0, 0, 0], [5, 14, 18, 19.5]], ids=str)
def test_junk_first_samples_do_not_move_the_fit(row, junk):
    y = measured(step(row))
    y[: len(junk)] = junk
    result = pwlsym.fit((TIME, step(row), y))
    assert gain_lag_delay(result) == pytest.approx((2, 30, 5), rel=0.05)
    assert result.start == "at rest at the first input"
    assert warns(result, "glitches") == bool(junk)


@pytest.mark.parametrize("decimals", [0, 3])
def test_error_codes_are_left_out_of_both_logs(decimals):
    y = measured(steps(10)).round(decimals)
    y[50:75], y[100:110:2], y[120], y[160], y[-2:] = -127, -127, 85, 9999, 0
    result = pwlsym.fit((TIME, steps(10), y), validation=(TIME, steps(10), y))
    assert gain_lag_delay(result) == pytest.approx((2, 30, 5), rel=0.05)
    assert [w.count("34 output(s) left out") for w in result.warnings] == [1, 1]
    noise = np.hypot(0.1, 10.0**-decimals / np.sqrt(12))
    assert [result.rmse, result.validation.rmse] == pytest.approx([noise, noise], rel=0.15)
    assert result.plot().axes[0].get_ylim()[0] > 0


@pytest.mark.parametrize("lag", [0.7, 1.5])
@pytest.mark.parametrize(
    "u", [step(1), step(20) - step(24), 10.0 * (TIME % 23 < 4)], ids=["step", "pulse", "pulses"]
)
def test_a_fast_plant_is_no_glitch(u, lag):
    result = pwlsym.fit((TIME, u, measured(u, Process(2, (lag,), 3), noise=0.02)))
    assert gain_lag_delay(result) == pytest.approx((2, lag, 3), rel=0.05)
    assert not warns(result, "glitches")


def test_a_motor_that_stops_at_exactly_zero_is_no_error_code():
    u = step(10) - step(160)
    speed = np.where(
        TIME > 160, np.maximum(20 - 4 * (TIME - 160), 0), measured(u, Process(2, (4,), 0)) - 20
    )
    assert not warns(pwlsym.fit((TIME, u, speed)), "glitches")


@pytest.mark.parametrize("u", [step(40), steps(2)], ids=["seen before", "seen from later steps"])
def test_a_plant_that_is_still_cooling(u):
    result = pwlsym.fit((TIME, u, measured(u) + 8 * np.exp(-TIME / 30)))
    assert gain_lag_delay(result) == pytest.approx((2, 30, 5), rel=0.05)
    assert "moving" in result.start


def test_a_first_step_that_is_already_applied():
    result = pwlsym.fit((TIME, steps(0), measured(steps(0)) + 10 * PROCESS.step_response(TIME)))
    assert gain_lag_delay(result) == pytest.approx((2, 30, 5), rel=0.05)
    assert "just applied" in result.start


def test_a_pulse_on_an_oven_with_slow_walls_keeps_its_dead_time(tuned):
    """No fitted shape matches this plant, so a free start would be used to bend the curve."""

    class Oven(Process):
        def transfer(self, s):
            return super().transfer(s) * (1 + 700 * s)

    oven, time = Oven(6, (2000, 150, 35), 21), 3.0 * np.arange(240)
    u = 100.0 * ((time >= 21) & (time < 192))
    denominator = np.poly([-1 / lag for lag in oven.lags]) * np.prod(oven.lags)
    y = 25 + signal.lsim(([6 * 700, 6], denominator), np.roll(u, 7), time, interp=False)[1]
    result = pwlsym.fit((time, u, y + 0.25 * np.random.default_rng(0).normal(size=len(y))))
    assert result.plant.delay >= 18
    assert peak_sensitivity(oven, *tuned(result)) <= 1.8


@pytest.mark.parametrize(
    ("words", "u", "y"),
    [
        ("nor even its sign", step(50), measured(step(50), Process(0, (30,), 5))),
        ("gain is uncertain", step(175), measured(step(175), Process(2, (100,), 5))),
        ("the static gain", step(20) - step(24), measured(step(20) - step(24), noise=1)),
        ("the dead time", step(3), measured(step(3), Process(2, (60,), 0.5), noise=2)),
        ("gain may be off", step(2), measured(step(2)) + 8 * np.exp(-TIME / 30)),
    ],
    ids=["no effect", "cut short", "faint pulse", "noisy", "cooling"],
)
def test_what_the_log_leaves_open_is_said_and_makes_the_search_cautious(words, u, y):
    result = pwlsym.fit((TIME, u, y))
    assert warns(result, words)
    assert tomllib.loads(result.problem_text)["search"]["max_sensitivity"] < 1.4


def test_a_dead_time_lost_in_noise_still_gives_safe_gains(tuned):
    process = Process(2, (40,), 2)
    result = pwlsym.fit((TIME, step(3), measured(step(3), process, noise=1.5)))
    assert peak_sensitivity(process, *tuned(result)) <= 1.8


def test_limits_are_the_logged_ones_or_none(tuned):
    tank, u = Process(2e4, (1e6,), 5), step(40) - step(120)
    level = pwlsym.fit((TIME, u, measured(u, tank)))
    assert tomllib.loads(level.problem_text)["controller"]["limits"] == [0, 10]
    assert tuned(level)[0][0] > 0
    filling = pwlsym.fit((TIME, u, measured(u, tank) + 0.05 * TIME))
    assert "limits" not in tomllib.loads(filling.problem_text)["controller"]
    assert warns(filling, "no limits")
    assert tuned(filling)[0][0] > 0
