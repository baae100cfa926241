"""Setpoint weights and tracking time, chosen on the real step. They leave Ms as it is."""

import itertools
import math
from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pwlsym._checks import Floats, round_figure
from pwlsym.compiled.cost import CompiledCost
from pwlsym.compiled.layout import Status
from pwlsym.loop.controller import PID
from pwlsym.loop.gains import Gains, Schedule, with_schedule
from pwlsym.loop.scenario import Scenario
from pwlsym.response.curve import Curve
from pwlsym.response.respond import model_trajectory
from pwlsym.response.step_info import overshoot_share
from pwlsym.response.trajectory import Trajectory
from pwlsym.tuning.design.horizon import absolute_error, extend_horizon
from pwlsym.tuning.work import CountedCost

LITTLE = 1.5
"""An overshoot, in percent, that stays inside the settling band."""
TOLERANCE = 1e-3
"""Overshoots that differ by less than this many percent differ by rounding."""
_AS_GOOD = 0.5
"""So many percent of overshoot above the least may buy a quicker step."""
_P_WEIGHTS = [tenths / 10 for tenths in range(10, -1, -1)]
_D_WEIGHTS = (0.0, 0.25, 0.5, 1.0)
_TRACKING = (0.5, 1.0, 0.25, 0.1)
"""Shares of the integral time, the usual one first."""
_MANY_SAMPLES = 2000
_WINDOWS = np.append(0, np.geomspace(1 / 128, 1 / 2, 13))
"""The shares of a step's horizon at which the windows of `OvershootBound` begin."""


class Steps(NamedTuple):
    """What one PID makes of the steps, on the model."""

    pid: PID
    scenarios: tuple[Scenario, ...]
    overshoot_penalty: float
    """The largest overshoot in percent, or more if a response stays away from its setpoint."""
    error: float
    saturates: bool
    worst: int = 0
    """The index of the step with the largest penalty."""


def follow_steps(
    cost: CompiledCost,
    pid: PID,
    steps: tuple[Scenario, ...],
    hopeless: float = math.inf,
    suspect: int = 0,
) -> Steps:
    """A penalty above `hopeless` ends it early, with an error of inf. So it begins with the step
    that has the index `suspect`."""
    penalty, error, saturates, worst = -math.inf, 0.0, False, suspect
    followed, (low, high) = list(steps), pid.input_range
    if hopeless < math.inf and (peak := _early_overshoot(cost, pid, steps[suspect])) > hopeless:
        return Steps(pid, steps, peak, math.inf, True, suspect)
    for index in sorted(range(len(steps)), key=lambda index: index != suspect):
        step, run = extend_horizon(cost, pid, steps[index], hopeless=hopeless)
        if run.status != Status.DONE:
            return Steps(pid, steps, math.inf, math.inf, True, index)
        peak = 100 * overshoot_share(run.error, step)
        if (own := max(peak, _penalty_at_end(pid, step, run, peak, hopeless))) > penalty:
            penalty, worst = own, index
        if penalty > hopeless:
            return Steps(pid, steps, penalty, math.inf, True, index)
        followed[index] = step
        error += step.weight * absolute_error(run.tracking_error(step)) / step.travel
        saturates |= bool(run.demand.values.min() < low or run.demand.values.max() > high)
    return Steps(pid, tuple(followed), penalty, error, saturates, worst)


def _early_overshoot(cost: CompiledCost, pid: PID, step: Scenario) -> float:
    """The overshoot in percent over the first quarter of a step of many samples, or else 0."""
    if step.moves or pid.sampling.samples(step.end) < _MANY_SAMPLES * cost.stride:
        return 0.0
    run = model_trajectory(cost, pid, replace(step, horizon=step.end / 4))
    return 100 * overshoot_share(run.error, step)


def _penalty_at_end(
    pid: PID, step: Scenario, run: Trajectory, peak: float, hopeless: float
) -> float:
    """What counts as overshoot, in percent, for a response that stays away from its setpoint."""
    low, high = pid.input_range
    left = float(run.error(run.end)) / (step.summit - step.start)
    # An actuator that only pushes cannot take back the overshoot of an integrator.
    if left > 0 and not low < run.demand(run.end) < high:
        return 1e6 * peak
    if peak > hopeless:  # the response was not followed to its end
        left = 0.0
    return 1000 * (abs(left) - 0.01)


def tracking_times(gains: Gains, crossover: float) -> list[float]:
    """Times between the derivative time and the integral time, the usual one first."""
    integral = max(abs(gains.kp / gains.ki), 1 / crossover)
    least = min(abs(gains.kd / gains.ki) / integral, integral / 2)
    return list(dict.fromkeys(round_figure(max(x * integral, least), 4) for x in _TRACKING))


def choose_weights(
    cost: CountedCost,
    pid: PID,
    steps: tuple[Scenario, ...],
    free: Collection[str],
    times: list[float],
    limit: float,
) -> Steps:
    """The quickest steps among those with little overshoot, by the settings that are `free`.

    The derivative gets only as much of the setpoint as it takes to keep within `limit`. A
    setpoint that moves is to be followed closely, so it may use up that limit.
    """
    moves = any(step.moves for step in steps)
    little, spare = (0.9 * limit, 0.9 * limit) if moves else (LITTLE, limit / 2)
    first = follow_steps(cost, replace(pid, p_weight=1.0) if "p_weight" in free else pid, steps)
    weights = _P_WEIGHTS if "p_weight" in free else [pid.p_weight]
    tracking = times if "tracking_time" in free and first.saturates else [pid.tracking_time]
    steps = first.scenarios if first.overshoot_penalty < 100 else steps
    followed = {first.pid: first}

    def follow(trial: PID) -> Steps:
        """A trial that is clearly worse than another one cannot be chosen."""
        if trial not in followed:
            best = min(followed.values(), key=lambda other: other.overshoot_penalty)
            hopeless = max(little, best.overshoot_penalty) + _AS_GOOD + TOLERANCE
            followed[trial] = follow_steps(cost, trial, steps, hopeless, best.worst)
        return followed[trial]

    if len(steps) > 1 and first.overshoot_penalty > little:
        follow(replace(first.pid, p_weight=weights[-1]))  # it rules out most of the others
    tried: list[Steps] = []
    for d_weight in _D_WEIGHTS if "d_weight" in free and pid.differentiates else (pid.d_weight,):
        for time in tracking:
            for weight in weights:
                is_safest = (weight, time) == (weights[-1], tracking[0])
                if tried and not is_safest and cost.work.is_spent():
                    continue
                trial = replace(pid, p_weight=weight, d_weight=d_weight, tracking_time=time)
                tried.append(follow(trial))
                if tried[-1].overshoot_penalty <= min(little, spare):
                    break  # less weight is only slower
        least = min(trial.overshoot_penalty for trial in tried)
        if least <= limit:
            break
    cap = spare if least < spare else 0.9 * limit
    allowed = max(min(max(little, least + _AS_GOOD), cap), least) + TOLERANCE
    tried = [trial for trial in tried if trial.overshoot_penalty <= allowed]
    quickest = min(trial.error for trial in tried)
    return next(trial for trial in tried if trial.error <= 1.01 * quickest)


class OvershootBound:
    """The constraint that the steps' overshoot penalty stays within a limit.

    The best gains often have two peaks of equal height. So each window of time has a room of its
    own, which is smooth where the highest peak is not.
    """

    key = "max_overshoot"

    def __init__(self, cost: CompiledCost, start: Steps, limit: float) -> None:
        self.cost, self.start, self.limit = cost, start, limit
        # SQP asks for the score and for the constraint at the same few points.
        self._penalties = lru_cache(8)(self._follow)

    def rooms(self, schedule: Schedule) -> Floats:
        return (self.limit + 5e-6 - np.minimum(self._penalties(schedule), 1e9)) / max(self.limit, 1)

    def figure(self, schedule: Schedule) -> float:
        return float(self._penalties(schedule).max())

    def _follow(self, schedule: Schedule) -> Floats:
        pid = with_schedule(self.start.pid, schedule)
        return np.concatenate([self._follow_step(pid, step) for step in self.start.scenarios])

    def _follow_step(self, pid: PID, step: Scenario) -> Floats:
        _, run = extend_horizon(self.cost, pid, step, hopeless=self.limit, is_trial=True)
        if run.status != Status.DONE:
            return np.full(len(_WINDOWS) + 1, math.inf)
        peaks = 100 * _overshoots(run.error, step, step.end * _WINDOWS)
        return np.append(peaks, _penalty_at_end(pid, step, run, float(peaks.max()), self.limit))


def _overshoots(error: Curve, step: Scenario, starts: Floats) -> Floats:
    """`overshoot_share` in each window of time, from one of these starts to the next."""
    way = step.summit - step.start
    ends, brackets = np.append(starts[1:], error.edges[-1]), []
    samples, heights = error.samples, error.values / way
    for first, last in itertools.pairwise(samples.searchsorted([*starts, ends[-1]])):
        top = first + heights[first : last + 1].argmax()
        brackets.append((samples[max(top - 1, 0)], samples[min(top + 1, len(samples) - 1)]))
    low, high = np.clip(np.transpose(brackets), starts, ends)
    for _ in range(3):
        times = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, 17)
        heights = error(times) / way
        tops, spacing = times[np.arange(len(times)), heights.argmax(axis=1)], (high - low) / 16
        low, high = np.maximum(tops - spacing, low), np.minimum(tops + spacing, high)
    return heights.max(axis=1) - (step.summit - step.setpoint) / way
