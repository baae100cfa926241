"""What the user asks of `tune` and `design`."""

from dataclasses import dataclass, field, fields
from typing import Any

from pwlsym import _checks as check
from pwlsym._checks import Interval
from pwlsym._errors import InputError
from pwlsym.loop.box import Range, checked_range

SPEEDS = ("crossover", "max_settling_time", "max_rise_time")
MARGINS = ("min_phase_margin", "min_gain_margin")


def _degrees(name: str, value: Any) -> float:
    if (angle := check.positive(name, value)) >= 180:
        raise InputError(f"{name} is {angle:g}: give degrees below 180, such as 60")
    return angle


def _factor(name: str, value: Any) -> float:
    if (factor := check.number(name, value)) <= 1:
        raise InputError(f"{name} is {factor:g}: give a factor above 1, such as 2 for 6 dB")
    return factor


@dataclass(frozen=True)
class SearchSettings:
    """The keys of [search], as `tune` describes them. None stands for a key that is left out.

    A field with a check is a bound, which the constraint with the same `key` enforces.
    """

    max_noise_gain: float | None = field(default=None, metadata={"check": check.positive})
    response_time: float | None = field(default=None, metadata={"check": check.positive})
    max_sensitivity: float | None = field(default=None, metadata={"check": check.positive})
    max_overshoot: float | None = field(default=None, metadata={"check": check.non_negative})
    max_settling_time: float | None = field(default=None, metadata={"check": check.positive})
    max_rise_time: float | None = field(default=None, metadata={"check": check.positive})
    min_phase_margin: float | None = field(default=None, metadata={"check": _degrees})
    min_gain_margin: float | None = field(default=None, metadata={"check": _factor})
    crossover: float | None = field(default=None, metadata={"check": check.positive})
    kp: Range = None
    ki: Range = None
    kd: Range = None
    operating_range: Interval | None = None
    zones: Any = None
    seed: int | None = None
    swarm_size: int | None = None
    iterations: int | None = None
    method: str | None = None

    def __post_init__(self) -> None:
        for bound in fields(self):
            if bound.metadata and (value := getattr(self, bound.name)) is not None:
                object.__setattr__(self, bound.name, bound.metadata["check"](bound.name, value))

    @property
    def bounds(self) -> list[str]:
        """The keys of the bounds that are given."""
        return [x.name for x in fields(self) if x.metadata and getattr(self, x.name) is not None]

    @property
    def ranges(self) -> dict[str, Range]:
        return {"kp": self.kp, "ki": self.ki, "kd": self.kd}

    @property
    def speed(self) -> float | None:
        """Roughly the crossover that the bounds ask for; None if they state no speed."""
        times = {2.0: self.max_rise_time, 4.0: self.max_settling_time}
        return self.crossover or max((n / time for n, time in times.items() if time), default=None)

    @property
    def allows_integral(self) -> bool:
        return self.ki is None or any(checked_range("ki", self.ki))

    @property
    def allows_derivative(self) -> bool:
        return self.kd is None or any(checked_range("kd", self.kd))
