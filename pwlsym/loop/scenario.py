"""What the loop is asked to do, and how its answer is scored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from pwlsym import _checks as check
from pwlsym._checks import Interval
from pwlsym._display import displayed
from pwlsym._errors import InputError, shown
from pwlsym.loop.motion import Motion, checked_profile, least_time, through_points

MAX_SCENARIOS = 64
MAX_ZONES = 32
MAX_SAMPLES = 1_000_000
"""The most samples that one horizon may hold."""


MOTION = ("profile", "setpoint_rate", "setpoint_acceleration")
"""The keys that make a setpoint move."""
_USUAL_SETPOINT = check.Default(1)


@displayed
@dataclass(frozen=True)
class Scenario:
    """A step or a move of the setpoint from t = 0, a step of the load or of parameters, or both.

    Times are in the plant's unit.

    Args:
        setpoint: The output that r steps or moves to (1, or the last of `profile`).
        horizon: The end of the response and of its integrals (None: chosen from the plant).
        initial: The output at which the loop rests beforehand (None: every state starts at 0).
        load: A step that is added to the input, after the limits and the dead time (0).
        load_time: When the load and the disturbance set in (0).
        weight: This scenario's factor in the cost (1).
        disturbance: The plant's parameters that step at `load_time`, with their new values.
        parameters: The plant's parameters that have other values throughout this scenario.
        profile: Points [t, r] that r follows in straight lines from (0, the starting output). Two
            at one time make a step (None).
        setpoint_rate, setpoint_acceleration: Bounds on |r'| and |r''|, within which r goes to
            `setpoint` in the least time (None).
    """

    setpoint: float = _USUAL_SETPOINT
    horizon: float | None = None
    initial: float | None = None
    load: float = 0.0
    load_time: float = 0.0
    weight: float = 1.0
    disturbance: Mapping[str, float] = field(default_factory=dict, hash=False)
    parameters: Mapping[str, float] = field(default_factory=dict, hash=False)
    profile: Sequence[Sequence[float]] | None = None
    setpoint_rate: float | None = None
    setpoint_acceleration: float | None = None

    def __post_init__(self) -> None:
        has_setpoint = self.setpoint is not _USUAL_SETPOINT
        rules: dict[str, Any] = {
            "profile": checked_profile,
            "setpoint_rate": check.positive,
            "setpoint_acceleration": check.positive,
            "horizon": check.positive,
            "load_time": check.non_negative,
            "weight": check.positive,
            "disturbance": _values_by_name,
            "parameters": _values_by_name,
        }
        for entry in fields(self):
            value = getattr(self, entry.name)
            if value is not None or entry.default is not None:
                rule = rules.get(entry.name, check.number)
                object.__setattr__(self, entry.name, rule(entry.name, value))
        if self.profile:
            last = self.profile[-1][1]
            if self.setpoint_rate or self.setpoint_acceleration:
                raise InputError(
                    "a profile sets its own pace: give either it, or setpoint_rate and"
                    " setpoint_acceleration"
                )
            if has_setpoint and self.setpoint != last:
                raise InputError(
                    f"the profile ends at {last:g}, but setpoint is {self.setpoint:g}: leave out"
                    " setpoint, or add a last point to the profile"
                )
            object.__setattr__(self, "setpoint", last)

    @property
    def start(self) -> float:
        """y(0⁻)."""
        return self.initial or 0.0

    @property
    def end(self) -> float:
        """The horizon, once there is one."""
        assert self.horizon is not None
        return self.horizon

    @property
    def step(self) -> float:
        return self.setpoint - self.start

    @property
    def moves(self) -> bool:
        """Whether r does anything but step at t = 0."""
        return bool(self.profile or self.setpoint_rate or self.setpoint_acceleration)

    @cached_property
    def motion(self) -> Motion:
        """r from t = 0 on."""
        if self.profile:
            return through_points(self.start, self.profile)
        return least_time(self.start, self.setpoint, self.setpoint_rate, self.setpoint_acceleration)

    @property
    def span(self) -> Interval:
        """The lowest and the highest r, with the start."""
        levels = [self.start, self.setpoint, *(r for _, r in self.profile or ())]
        return min(levels), max(levels)

    @property
    def travel(self) -> float:
        """The width of `span`: the size of a step, and 0 if r stays where y starts."""
        return self.span[1] - self.span[0]

    @property
    def summit(self) -> float:
        """The r beyond which y overshoots: the setpoint, or the far end of a profile that turns."""
        return max((self.setpoint, *self.span), key=lambda level: abs(level - self.start))

    def as_step(self, **changes: Any) -> "Scenario":
        """With these changes, and a setpoint that steps."""
        stepping: Any = dict.fromkeys(MOTION)
        return replace(self, **stepping, **changes)

    def without_late_events(self) -> "Scenario":
        """Without a load or disturbance that would set in only after the horizon."""
        is_late = self.horizon is not None and self.load_time >= self.horizon
        return replace(self, load=0.0, disturbance={}) if is_late else self


@dataclass(frozen=True)
class OffsetScenario(Scenario):
    """A scenario without `initial`, on a plant whose output is not 0 when all its states are."""

    output_at_zero: float = 0.0

    @property
    def start(self) -> float:
        return self.output_at_zero


class InMotion(Scenario):
    """A scenario on the plant without its jumps, as small deviations from a motion see it."""


def _values_by_name(name: str, values: Any) -> dict[str, float]:
    if not isinstance(values, Mapping):
        raise InputError(f"{name} must map names of parameters to numbers, not {shown(values)}")
    return {str(key): check.number(f"{key} in {name}", value) for key, value in values.items()}


def operating_span(scenarios: tuple[Scenario, ...]) -> Interval:
    """From the lowest to the highest start or setpoint."""
    levels = [y for scenario in scenarios for y in scenario.span]
    return min(levels), max(levels)
