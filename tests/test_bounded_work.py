"""Every search ends at a bound on its work, says so, and can be watched and cancelled."""

import itertools

import numpy as np
import pytest
from effort import costly
from scipy import signal

import pwlsym
from pwlsym import NoSolutionError, Plant
from pwlsym.compiled.cost import CompiledCost
from pwlsym.tuning.design import setpoint
from pwlsym.tuning.work import Work

LAGS = "1/(s + 1)^3"
TANK = "y' = u - sqrt(y)"
ARM = "u = 2.07*cos(y) + 0.29*y' + 0.05*y''"
IN_TANK = {"initial": 0.5, "setpoint": 2}
STOPPED = "was stopped at its bound on work"
RUNS = [
    (pwlsym.design, LAGS, {"kd": 0}),
    (pwlsym.design, LAGS, {"kd": 0, "p_weight": 1, "max_overshoot": 1}),
    (pwlsym.design, LAGS, {"kd": 0, "max_settling_time": 30}),
    (pwlsym.tune, LAGS, {"swarm_size": 8, "iterations": 3}),
    costly(pwlsym.design, TANK, {"zones": 2, "kd": 0, **IN_TANK}),
    costly(pwlsym.tune, TANK, {"zones": 2, "kd": 0, "swarm_size": 8, "iterations": 3, **IN_TANK}),
]


@pytest.fixture
def little_work(monkeypatch):
    def lower():
        monkeypatch.setattr("pwlsym.tuning.design.feedback.SEARCH_WORK", 3e3)
        monkeypatch.setattr("pwlsym.tuning.rounds.SEARCH_WORK", 3e3)

    return lower


@pytest.fixture
def walks(monkeypatch):
    """Grows by an item for each walk of a search."""
    made = []

    def count(name):
        walk = getattr(CompiledCost, name)
        monkeypatch.setattr(CompiledCost, name, lambda *given: made.append(name) or walk(*given))

    for name in ("trace", "of_schedule", "reshaped"):
        count(name)
    return made


def is_stopped(result):
    return any(STOPPED in warning for warning in result.warnings)


def ms_on_lags(pid):
    s = 1j * np.geomspace(1e-3, 1e3, 20_000)
    controller = pid.kp + pid.ki / s + pid.kd * s / (1 + (pid.filter or 0) * s)
    return np.abs(1 / (1 + controller / (s + 1) ** 3)).max()


@pytest.mark.parametrize(("search", "plant", "settings"), RUNS)
def test_a_search_at_its_bound_returns_its_best_with_a_warning(
    search, plant, settings, little_work, walks
):
    assert not is_stopped(search(Plant(plant), **settings))
    whole = len(walks)
    little_work()
    result = search(Plant(plant), **settings)
    assert is_stopped(result)
    assert len(walks) - whole < whole
    assert all(bound.met for bound in result.specifications)
    assert search(Plant(plant), **settings).pid == result.pid
    if search is pwlsym.design and plant == LAGS:
        assert ms_on_lags(result.pid) == pytest.approx(result.recommended.ms, rel=1e-4)
        assert result.recommended.ms <= result.recommended.max_sensitivity


def test_the_command_shows_that_a_search_was_stopped(cli, little_work):
    little_work()
    run = cli("design", LAGS, "--kd", 0)
    assert run.code == 0
    assert STOPPED in " ".join(run.err.split())


def test_a_refusal_says_that_its_search_was_stopped(little_work):
    little_work()
    with pytest.raises(NoSolutionError, match=f"max_settling_time can be .*{STOPPED}"):
        pwlsym.design(Plant(LAGS), kd=0, max_settling_time=0.5)


def test_the_bound_leaves_the_swarm_as_large_as_it_was_asked(little_work):
    little_work()
    assert len(pwlsym.tune(Plant(LAGS), swarm_size=30, iterations=20).history) >= 30 * 20


def test_an_inner_search_gets_what_is_left_but_at_least_a_tenth():
    def evaluations(work, allowance):
        with work.limit("inner", allowance):
            return next(n for n in itertools.count() if work.is_spent() or work.count_evaluation(1))

    work = Work(1, None)
    with work.limit("outer", 149.5):
        assert [evaluations(work, 99.5) for _ in range(3)] == [100, 50, 10]
    assert not work.is_spent()
    assert work.cut_short == ["inner"]


@pytest.mark.parametrize(("search", "plant", "settings"), RUNS)
def test_progress_rises_with_the_work_and_is_full_only_at_the_end(search, plant, settings, walks):
    told = []
    result = search(Plant(plant), progress=lambda x: told.append((x, len(walks))), **settings)
    shares, counts = np.transpose(told)
    assert (np.diff(shares) > 0).all()
    assert shares[-2] < 0.95  # the page rounds to tenths
    assert (shares[-1], counts[-1]) == (1, len(walks))
    assert np.diff(counts).max() <= 10
    assert getattr(result, "tradeoff", None) != ()
    assert len(told) == len(shares)


class Cancelled(Exception):
    pass


@pytest.mark.parametrize(("search", "plant", "settings"), RUNS)
def test_raising_from_progress_cancels_at_any_stage(search, plant, settings):
    shares = []
    before = search(Plant(plant), progress=shares.append, **settings)
    for last in shares[:: len(shares) // 4]:
        told = []

        def listen(share, last=last, told=told):
            told.append(share)
            if share == last:
                raise Cancelled

        with pytest.raises(Cancelled):
            search(Plant(plant), progress=listen, **settings)
        assert told[-1] == last
    assert search(Plant(plant), **settings).pid == before.pid


def test_an_overshoot_that_no_gains_remove_is_not_followed_for_ever(monkeypatch):
    pieces, trace = [], CompiledCost.trace

    def counted(*given):
        pieces.append(len((found := trace(*given)).pieces.starts))
        return found

    monkeypatch.setattr(CompiledCost, "trace", counted)
    result = pwlsym.design(Plant(ARM), limits=(-12, 12), device="wpilib", initial=0)
    assert not is_stopped(result)
    assert any("at most 10% overshoot" in warning for warning in result.warnings)
    assert sum(pieces) < 1e6


def test_the_windows_of_the_overshoot_bound_hold_the_peaks_of_the_step():
    pid, horizon = pwlsym.PID(2.0, 1.0, 0.0), 60
    run = pwlsym.step_response(Plant(LAGS).approximate(), pid, setpoint=-3, horizon=horizon)
    starts = np.array([0, 1, 4, 5, 12, 30.0])
    time = np.linspace(0, horizon, 30_001)
    _, y = signal.step(([2, 1], np.polyadd([1, 3, 3, 1, 0], [2, 1])), T=time)
    windows = itertools.pairwise([*starts, horizon])
    peaks = [y[(time >= low - 1e-9) & (time <= high + 1e-9)].max() - 1 for low, high in windows]
    found = setpoint._overshoots(run.run.error, run.scenario, starts)
    assert found == pytest.approx(peaks, abs=1e-6)


@pytest.mark.slow
def test_giving_up_hopeless_weights_changes_no_design(monkeypatch):
    def controllers():
        result = pwlsym.design(Plant(TANK, delay=0.3), limits=(0, 2.5), zones=3, **IN_TANK)
        return [design.pid for design in (*result.designs, *result.rules)]

    quick, follow = controllers(), setpoint.follow_steps
    monkeypatch.setattr(setpoint, "follow_steps", lambda *given: follow(*given[:3]))
    assert controllers() == quick


@pytest.mark.slow
def test_a_short_period_does_not_hide_the_slow_tail_of_a_fragile_loop():
    """No PI has Ms 2 here. The load's error keeps its sign, so the best PI has the highest ki."""
    plant, task = (
        Plant("u = 2.58*cos(y) + 0.264*y' + 0.0621*y''"),
        {"initial": 0, "setpoint": 0.984},
    )
    best = pwlsym.design(plant, kd=0, max_sensitivity=3.15, sample_time=5e-4, **task).recommended
    for factor in (0.97, 0.985, 1, 1.015, 1.03):
        assert best.with_gains(kp=factor * best.pid.kp, ki=1.01 * best.pid.ki).ms > 3.15


@pytest.mark.slow
def test_a_search_at_the_edge_of_divergence_ends_before_its_bound():
    """Slightly higher gains make the step diverge, where the cubic raises the plant's gain."""
    result = pwlsym.design(Plant("54.5*y' + y = u + 0.0149*u^3", delay=0.34), initial=0, setpoint=1)
    assert not is_stopped(result)
    assert result.recommended.overshoot <= 10
