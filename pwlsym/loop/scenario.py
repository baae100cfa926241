"""What the loop is asked to do, and how its answer is scored."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from pwlsym import _checks as check
from pwlsym._checks import Interval
from pwlsym._errors import InputError, shown

MAX_SCENARIOS = 64
MAX_EVENTS = 2
"""A scenario's events are its step and its load."""
MAX_ZONES = 32
MAX_SAMPLES = 1_000_000
"""The most samples that one horizon may hold."""


@dataclass(frozen=True)
class Scenario:
    """A step of the setpoint at t = 0, a later step of the load or of parameters, or both.

    Times are in the plant's unit.

    Args:
        setpoint: The output that r steps to (1).
        horizon: The end of the response and of its integrals (None: chosen from the plant).
        initial: The output at which the loop rests beforehand (None: every state starts at 0).
        load: A step that is added to the input, after the limits and the dead time (0).
        load_time: When the load and the disturbance set in (0).
        weight: This scenario's factor in the cost (1).
        disturbance: The plant's parameters that step at `load_time`, with their new values.
        parameters: The plant's parameters that have other values throughout this scenario.
    """

    setpoint: float = 1.0
    horizon: float | None = None
    initial: float | None = None
    load: float = 0.0
    load_time: float = 0.0
    weight: float = 1.0
    disturbance: Mapping[str, float] = field(default_factory=dict, hash=False)
    parameters: Mapping[str, float] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        rules: dict[str, Any] = {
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


def _values_by_name(name: str, values: Any) -> dict[str, float]:
    if not isinstance(values, Mapping):
        raise InputError(f"{name} must map names of parameters to numbers, not {shown(values)}")
    return {str(key): check.number(f"{key} in {name}", value) for key, value in values.items()}


def operating_span(scenarios: tuple[Scenario, ...]) -> Interval:
    """From the lowest to the highest start or setpoint."""
    levels = [y for scenario in scenarios for y in (scenario.start, scenario.setpoint)]
    return min(levels), max(levels)
