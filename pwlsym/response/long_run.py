"""What becomes of a response in the long run.

Linearising tells only what small deviations do. So the response itself is followed, beyond the
horizon if need be, until it has arrived at a state of rest or plainly never will.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pwlsym.approximation.model import plant_of
from pwlsym.compiled.layout import Status
from pwlsym.loop.controller import PID
from pwlsym.loop.course import Course
from pwlsym.loop.scenario import Scenario
from pwlsym.loop.setup import Setup
from pwlsym.plant.plant import Plant
from pwlsym.response.curve import Curve
from pwlsym.response.rest import Rest, Side, nearest_rest
from pwlsym.response.sticking import Hunting, cycles, lasting_cycle
from pwlsym.response.trajectory import Trajectory

ARRIVED = 1e-4
"""The share of its largest deviation that is left of a signal that has come to rest."""
_STRETCH, _STRETCHES = 4, 12
_MAX_PIECES, _MAX_SAMPLED = 2500, 50_000
"""A response of more pieces, without and with those of sampling, is not stretched again."""


class LongRun(NamedTuple):
    rest: Rest | None
    """Where the response ends; None if it never comes to rest."""
    concern: str = ""
    hunting: Hunting | None = None


def judge_long_run(
    course: Course,
    setup: Setup,
    pid: PID,
    scenario: Scenario,
    run: Trajectory,
    follow: Callable[[Scenario], Trajectory],
) -> LongRun:
    """`run` reaches to the horizon, and `follow` gives the same for a longer scenario."""
    find_rest, name = partial(nearest_rest, course, setup, pid, scenario), setup.plant.output
    if run.status != Status.DONE:
        return _explain_unrest(find_rest(course.target), name)
    if verdict := _judge_friction(course, setup, pid, scenario, run, follow):
        return verdict
    rest = find_rest(run.points[-1])
    is_linear = not any(plant.terms for plant in setup.plants) and not (pid.limits or pid.zones)
    if is_linear and rest and rest.sides != {Side.MARGINAL}:
        if rest.sides != {Side.STABLE}:
            return _explain_unrest(rest, name)
        if not rest.is_adrift:  # only the response tells where a hidden integrator leaves u
            return LongRun(rest)

    longer, former, arrivals = scenario.without_late_events(), rest, 0
    since = max(scenario.motion.duration, longer.load_time)
    for _ in range(_STRETCHES):
        arrivals = arrivals + 1 if rest and _has_arrived(run, rest, setup, pid, scenario) else 0
        # An unstable mode may be too small to show yet, so it is given more time.
        if rest and arrivals > max(rest.sides, default=Side.MARGINAL):
            break
        if run.end / 2 > since and run.stalls(reach := pid.hardware.functional_range):
            edge = f"{reach:g} from the setpoint, where {pid.device} resets its PID"
            return _explain_unrest(rest, name, f"never comes to rest: it keeps passing {edge}")
        is_unstable = rest and rest.sides == {Side.UNSTABLE} and pid.integrates
        if is_unstable and lasting_cycle(cycles(run.error, 0.0, since)):
            break
        longer = replace(longer, horizon=_STRETCH * longer.end)
        if not (further := _follow_further(run, follow, longer, setup, pid)):
            break
        if further.status in (Status.DIVERGED, Status.UNDEFINED):
            seen = f"runs away after the horizon, by t = {further.end:.3g}"
            return _explain_unrest(rest, name, seen)
        run, former, rest = further, rest, find_rest(further.points[-1])

    if rest is None or rest.sides == {Side.UNSTABLE}:
        return _explain_unrest(rest, name)
    # A drifting response always has some state of rest nearby, but not the same one.
    is_same = former and abs(former.output - rest.output) <= ARRIVED * setup.scale(scenario)
    if arrivals or (is_same and _is_closing_in(run.error, rest.output - scenario.setpoint)):
        return LongRun(rest, _qualify_rest(rest, setup.plant, has_arrived=arrivals > 0))
    return _explain_unrest(rest, name, f"never comes to rest: it still moves at t = {run.end:.3g}")


def _judge_friction(
    course: Course,
    setup: Setup,
    pid: PID,
    scenario: Scenario,
    run: Trajectory,
    follow: Callable[[Scenario], Trajectory],
) -> LongRun | None:
    """Friction holds the loop anywhere in a band, so only the response tells where it ends.

    None if friction has no say in that.
    """
    on_face = plant_of(course.after).sticks_at(course.target)
    if not (on_face or len(run.sticks)):
        return None
    longer, name = scenario.without_late_events(), setup.plant.output
    since = max(scenario.motion.duration, longer.load_time)
    for _ in range(_STRETCHES):
        late = _between(run.error, 0.75, 1)
        is_over = 0.75 * run.end > since
        if is_over and not on_face and not (run.sticks[:, 1] > run.end / 2).any():
            return None
        if is_over and (rest := _held_rest(run, setup, pid, scenario)):
            return LongRun(rest)
        found = cycles(run.error, 0.0 if pid.integrates else float(late.mean()), since)
        if (hunting := lasting_cycle(found)) and len(run.sticks):
            cause = "integral action and friction make" if pid.integrates else "friction makes"
            text = f"{cause} {name} hunt by ±{hunting.amplitude:.3g}, with a period of"
            return LongRun(None, f"{text} {hunting.period:.3g}", hunting)
        longer = replace(longer, horizon=_STRETCH * longer.end)
        if not (further := _follow_further(run, follow, longer, setup, pid)):
            break
        if further.status != Status.DONE:
            return None
        run = further
    moving = setup.on_plant(setup.in_motion(scenario))
    rest = nearest_rest(moving, setup, pid, scenario, moving.target)
    is_nearing = np.abs(late).max() < 0.5 * np.abs(_between(run.error, 0, 0.25)).max()
    if rest and rest.sides == {Side.STABLE} and pid.integrates and is_nearing:
        return LongRun(rest, _qualify_rest(rest, setup.plant, has_arrived=False))
    return _explain_unrest(rest, name, f"never comes to rest: it still moves at t = {run.end:.3g}")


def _held_rest(run: Trajectory, setup: Setup, pid: PID, scenario: Scenario) -> Rest | None:
    """Where a loop with friction has stayed for the last quarter, unless I is to free it."""
    errors, demands = (_between(curve, 0.75, 1) for curve in (run.error, run.demand))
    scale, inputs = setup.scale(scenario), np.clip(demands, *pid.input_range)
    last, sides = float(run.error(run.end)), frozenset({Side.STABLE})
    if pid.integrates and np.abs(errors).max() <= ARRIVED * scale:
        return Rest(scenario.setpoint, float(inputs[-1]), False, sides)
    is_still = np.ptp(errors) <= 1e-7 * scale and np.ptp(inputs) <= 1e-6 * pid.sizes[0] * scale
    is_held = bool((inputs != demands).all()) or (inputs[-1] in pid.input_range)
    if not is_still or (pid.at(scenario.setpoint + last).ki and not is_held):
        return None
    output = scenario.setpoint + last if abs(scenario.setpoint + last) > 1e-12 * scale else 0.0
    return Rest(output, float(inputs[-1]), is_held, sides, is_stuck=True)


def _follow_further(
    run: Trajectory,
    follow: Callable[[Scenario], Trajectory],
    longer: Scenario,
    setup: Setup,
    pid: PID,
) -> Trajectory | None:
    """The response in the longer scenario; None if that is too much work, or shows no more."""
    is_hard = run.is_hard(_MAX_PIECES, pid.sampling) or len(run.error.edges) > _MAX_SAMPLED
    if is_hard or longer.end > setup.longest_horizon(longer):
        return None
    further = follow(longer)
    return None if further.end <= run.end and further.status == Status.OVERRUN else further


def _qualify_rest(rest: Rest, plant: Plant, *, has_arrived: bool) -> str:
    """What to beware of in a response that comes to this rest."""
    level = f"{rest.output:.4g}"
    if Side.UNSTABLE in rest.sides:
        return f"a push to one side may carry {plant.output} away from its rest at {level}"
    if rest.is_adrift:
        end = "for longer than it was followed, perhaps to a limit"
        return (
            "a zero at the origin hides the integrator, so the loop keeps a pole at s = 0 and is"
            f" not internally stable: {plant.output} nears {level}, but {plant.input} drifts "
            + (f"to {rest.input:.3g}" if has_arrived else end)
        )
    if has_arrived:
        return ""
    return "the steady state is inferred: the response nears it too slowly to be followed there"


def _explain_unrest(rest: Rest | None, name: str, seen: str = "") -> LongRun:
    """The linear loops give the reason where they can, and else what was `seen`."""
    if rest is None:
        return LongRun(None, "the loop has no state of rest")
    place = f"{name} = {rest.output:.4g}"
    if Side.UNSTABLE in rest.sides:
        return LongRun(None, f"the loop is unstable at {place}")
    if rest.sides == {Side.MARGINAL} and not rest.is_held:
        return LongRun(None, f"the loop is marginal at {place}: it never comes to rest")
    return LongRun(None, seen and f"the response {seen}")


def _between(curve: Curve, first: float, last: float) -> np.ndarray:
    """The curve's values between two shares of its length, with all extremes among them."""
    ends, turns = curve.edges[-1] * np.array([first, last]), curve.turning_times
    return curve(np.append(ends, turns[(ends[0] < turns) & (turns < ends[1])]))


def _has_arrived(run: Trajectory, rest: Rest, setup: Setup, pid: PID, scenario: Scenario) -> bool:
    """Whether y and u stay at their values of rest throughout the last quarter."""
    level, scale = rest.output - scenario.setpoint, setup.scale(scenario)
    size = max(np.abs(_between(run.error, 0, 1) - level).max(), ARRIVED * scale)
    size = min(size, scale) if scenario.travel else size
    if np.abs(_between(run.error, 0.75, 1) - level).max() > ARRIVED * size:
        return False
    demand = _between(run.demand, 0.75, 1)
    if not rest.is_held:  # a wound-up integrator is not at rest, even if u is
        allowed = pid.sizes @ [1, scenario.end, 0] * size
        return bool(np.abs(demand - rest.input).max() <= 10 * ARRIVED * allowed)
    # Under freeze, v may slide along the limit.
    away = np.abs(np.clip(demand, *pid.input_range) - rest.input).max()
    return bool(away <= 1e-7 * (abs(rest.input) + pid.sizes[0] * scale))


def _is_closing_in(error: Curve, level: float) -> bool:
    earlier, later = (np.abs(_between(error, a, a + 0.25) - level).max() for a in (0.5, 0.75))
    is_monotone = not (error.turning_times[:-1] > error.edges[-1] / 2).any()
    first = np.abs(_between(error, 0, 0.25) - level).max()
    return bool(later < min(earlier, first) * (1 if is_monotone else 0.99))
