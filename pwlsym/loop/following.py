"""Whether the actuator can make the plant follow a setpoint that moves."""

from collections.abc import Iterator

import numpy as np

from pwlsym._checks import Interval
from pwlsym.loop.course import Course
from pwlsym.loop.scenario import Scenario
from pwlsym.plant.inverse import SETPOINT, inverse
from pwlsym.plant.plant import Plant
from pwlsym.plant.terms import vectorised


def doubts_about_motion(
    course: Course[Plant], scenario: Scenario, limits: Interval
) -> Iterator[str]:
    """A sentence if the plant's inverse leaves the limits. It tells of the worst stretch."""
    pieces = [x for x in scenario.motion.pieces if x.time < scenario.end]
    ends = np.array([(x.time, min(x.end, scenario.end)) for x in pieces])
    times = (ends[:, :1] + np.diff(ends) * np.linspace(1e-9, 1 - 1e-9, 65)).ravel()
    level, rate, bend = scenario.motion.series(times).T
    before, after = (
        vectorised(SETPOINT, inverse(plant, course.target, scenario.span))(level, rate, 2 * bend)
        for plant in (course.before, course.after)
    )
    needed = np.where(times < scenario.load_time, before, after - scenario.load)
    excess = np.nan_to_num(np.abs(needed - np.clip(needed, *limits)))
    is_within = excess <= 1e-9 * np.abs(np.nan_to_num(needed)).max()
    worst = int(excess.argmax())
    # That the last setpoint is out of reach is the response's to tell.
    if is_within[times < scenario.motion.duration].all():
        return
    first = np.flatnonzero(np.r_[True, is_within[:worst]])[-1]
    last = worst + np.flatnonzero(np.r_[is_within[worst + 1 :], True])[0]
    remedy = "the profile" if scenario.profile else "setpoint_rate or setpoint_acceleration"
    yield (
        f"the actuator cannot follow the setpoint from t = {round(times[first], 6):.3g} to"
        f" {times[last]:.3g}: that takes {course.after.input} = {needed[worst]:.3g}, outside the"
        f" limits [{limits[0]:g}, {limits[1]:g}]. Ease {remedy}, or expect y to lag"
    )
