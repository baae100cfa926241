"""python-control's step figures, computed from the response itself."""

import math
from dataclasses import dataclass

import numpy as np

from pwlsym._checks import Floats
from pwlsym._display import displayed
from pwlsym.loop.scenario import Scenario
from pwlsym.response.curve import Curve

RISE_LIMITS = (0.1, 0.9)
SETTLING_BAND = 0.02
_NEGLIGIBLE = 1e-7
"""A share of the step that is too small to count as an overshoot."""


@displayed
@dataclass(frozen=True)
class StepInfo:
    """Shares and percentages refer to the change from y(0⁻) to the steady state.

    A figure that does not exist within the horizon is NaN. If the output ends where it began, as
    after a load step, the settling band refers to the largest deviation instead.
    """

    rise_time: float
    """From 10% to 90%. A level that the jump at 0⁺ passes is reached at time 0."""
    settling_time: float
    """From when on the response stays within 2%."""
    settling_min: float
    settling_max: float
    """The extremes of y once it has risen."""
    overshoot: float
    undershoot: float
    """In percent: beyond the steady state, and behind the start."""
    peak: float
    """The value of y, with its sign, that lies furthest in the direction of the step."""
    peak_time: float
    steady_state_value: float
    """The state of rest; NaN if there is none, or if it is unstable."""


def step_info(error: Curve, scenario: Scenario, rest: float) -> StepInfo:
    """`error` is y less the last setpoint, and `rest` is the steady state's y."""
    r, start = scenario.setpoint, -scenario.step
    final = 0.0 if math.isnan(rest) else rest - r
    change, times = final - start, error.turning_times
    turns = error(times)
    swing = np.abs(turns - final).max()
    noise = 1e-9 * max(swing, abs(start), abs(final))  # a stuck output still moves by rounding
    moves = abs(change) > noise
    progress = (turns - start) / change if moves else np.abs(turns - final)
    # Where the response only creeps up, rounding decides the order of equal values: take the last.
    near_top = np.flatnonzero(progress >= progress.max() - _NEGLIGIBLE * abs(progress.max()))
    top = near_top[-1] if near_top[-1] == len(times) - 1 else progress.argmax()

    def reaches(share: float) -> float:
        if not moves or progress.max() < share:
            return math.nan
        return 0.0 if progress[0] >= share else float(error.crossings(start + share * change)[0])

    begun, risen = map(reaches, RISE_LIMITS)
    later = r + error(np.append(times[times > risen], risen))
    band = max(SETTLING_BAND * (abs(change) if moves else swing), noise)
    return StepInfo(
        rise_time=risen - begun,
        settling_time=math.nan if math.isnan(rest) else _settling_time(error, final, band),
        settling_min=float(later.min()),
        settling_max=float(later.max()),
        overshoot=_percent(progress.max() - 1) if moves else math.nan,
        undershoot=_percent(-progress.min()) if moves else math.nan,
        peak=float(r + turns[top]),
        peak_time=float(times[top]),
        steady_state_value=rest,
    )


def overshoot_share(error: Curve, scenario: Scenario) -> float:
    """How far y passes the scenario's summit, as a share of the way there; negative if it stays
    short of it. `error` is y less the last setpoint."""
    sign = math.copysign(1, scenario.summit - scenario.start)
    return float(share_beyond(sign * error.highest(sign), scenario))


def share_beyond(errors: Floats | float, scenario: Scenario) -> Floats:
    """The same for single values of the error."""
    return np.divide(
        errors - (scenario.summit - scenario.setpoint), scenario.summit - scenario.start
    )


def _percent(share: float) -> float:
    return 100 * float(share) if share > _NEGLIGIBLE else 0.0


def _settling_time(error: Curve, final: float, band: float) -> float:
    times = error.turning_times
    outside = np.flatnonzero(np.abs(error(times) - final) > band)
    if not outside.size:
        return 0.0
    last = outside[-1]
    # An oscillation that is merely passing through the band at the horizon has not settled.
    passing = last == len(times) - 2 > 1 and times[-1] - times[last] < times[last] - times[last - 1]
    if last == len(times) - 1 or passing:
        return math.nan
    side = math.copysign(band, error(times[last]) - final)
    return float(error.crossings(final + side)[-1])
