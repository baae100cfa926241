"""A design has no horizon of its own: each response is followed until it is over."""

import math
from dataclasses import replace

import numpy as np

from pwlsym._checks import round_figure
from pwlsym.compiled.cost import CompiledCost
from pwlsym.compiled.layout import Status
from pwlsym.loop.controller import PID
from pwlsym.loop.scenario import Scenario
from pwlsym.response.curve import Curve
from pwlsym.response.respond import model_trajectory
from pwlsym.response.step_info import overshoot_share
from pwlsym.response.sticking import cycles, lasting_cycle
from pwlsym.response.trajectory import Trajectory

_LEFT = 3e-3
"""The share of the error, or of its integral, that the second half of the horizon may hold."""
_DOUBLINGS = 16
_MAX_PIECES = 8000
_TRIAL_SAMPLES = 15_000


def extend_horizon(
    cost: CompiledCost,
    pid: PID,
    scenario: Scenario,
    *,
    by_area: bool = False,
    hopeless: float = math.inf,
    is_trial: bool = False,
) -> tuple[Scenario, Trajectory]:
    """The scenario with its horizon doubled as often as needed, and the response in it.

    `by_area` waits for a low, slow tail too, as the IAE has to. An overshoot above `hopeless`
    percent is followed no further, nor is the very long tail of gains that a search only tries.
    """
    longest = cost.setup.longest_horizon(scenario)
    if is_trial and pid.sample_time:
        affordable = _TRIAL_SAMPLES * cost.stride * pid.sample_time
        longest = min(longest, max(4 * scenario.end, affordable))
    for _ in range(_DOUBLINGS):
        scenario = replace(scenario, horizon=min(scenario.end, longest))
        run = model_trajectory(cost, pid, scenario)
        is_hard = run.is_hard(_MAX_PIECES, pid.sampling) or _has_cycled_long(run)
        stalls = run.stalls(pid.hardware.functional_range)
        if is_hard or stalls or scenario.end == longest or _is_over(run, by_area):
            break
        if hopeless < math.inf and 100 * overshoot_share(run.error, scenario) > hopeless:
            break
        scenario = replace(scenario, horizon=2 * scenario.end)
    return replace(scenario, horizon=run.end) if run.status == Status.DONE else scenario, run


def whole_iae(cost: CompiledCost, pid: PID, scenario: Scenario) -> float:
    """The model's IAE to the very end. The cost has to be the IAE."""
    scenario, run = extend_horizon(cost, pid, scenario, by_area=True)
    # Without a trace to keep, a ringing response can be followed much further.
    horizon = (2 if _is_over(run, True) else 30) * scenario.end
    whole = replace(scenario, horizon=min(horizon, cost.setup.longest_horizon(scenario)))
    return CompiledCost(replace(cost.setup, form=pid, scenarios=(whole,)))(pid)


def absolute_error(error: Curve) -> float:
    """Roughly ∫|e|."""
    return float(np.trapezoid(np.abs(error.values), error.samples))


def _has_cycled_long(run: Trajectory) -> bool:
    """Whether the error has swung for very many pieces, and does not fade."""
    if len(run.error.edges) <= _MAX_PIECES:
        return False
    quarters = np.searchsorted(run.error.samples, run.end * np.array([0.25, 0.5, 0.75]))
    _, second, _, last = np.split(run.error.values, quarters)
    swings = np.count_nonzero(np.diff(last > 0))
    return bool(swings > 40 and second.size and np.ptp(last) > 0.95 * np.ptp(second))


def _is_over(run: Trajectory, by_area: bool) -> bool:
    """Whether the error has died out, a limit or friction holds it where it is, or it hunts."""
    error, half = run.error, run.end / 2
    if len(run.sticks) > 4 and lasting_cycle(cycles(error, 0.0, 0.0)):
        return True
    late = np.append(error(half), error.values[error.samples > half])
    size = np.abs(late).max()
    whole = absolute_error(error) / half if by_area else np.abs(error.values).max()
    if size <= _LEFT * whole:
        return True
    demands = run.demand(run.end * np.array([0.75, 1.0]))
    return bool(np.ptp(late) <= 1e-6 * size and np.ptp(demands) <= 1e-3 * np.abs(demands).max())


def round_horizon(scenario: Scenario) -> Scenario:
    return replace(scenario, horizon=round_figure(scenario.end))
