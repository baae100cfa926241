"""What an export is made from, and what it gives."""

import math
import re
import textwrap
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pwlsym._checks import Interval
from pwlsym._display import displayed
from pwlsym.loop.controller import PID
from pwlsym.loop.scenario import Scenario
from pwlsym.plant.labels import Labels


class Sheet(NamedTuple):
    """A complete controller, and what is known of the loop that it is for."""

    pid: PID
    name: str
    is_single: bool
    """Whether C code computes in float."""
    span: Interval | None
    """The sensor's range."""
    labels: Labels = Labels()
    input: str = "u"
    output: str = "y"
    plant: str = ""
    setpoint: float = 0.0
    first_input: float = 0.0
    """The input at the start, less what the feedforward gives there."""
    scenario: Scenario | None = None

    @property
    def start(self) -> float:
        return self.scenario.start if self.scenario else 0.0

    @property
    def moves(self) -> bool:
        return bool(self.scenario and self.scenario.moves)

    @property
    def bounds(self) -> dict[str, float]:
        """Those on the setpoint's move, under their keys. If there is any, the rate has one."""
        if not (self.scenario and self.moves) or self.scenario.profile:
            return {}
        bounds = {"setpoint_rate": self.scenario.setpoint_rate or math.inf}
        if acceleration := self.scenario.setpoint_acceleration:
            bounds["setpoint_acceleration"] = acceleration
        return bounds

    @property
    def bounds_in_seconds(self) -> dict[str, float]:
        ordered = enumerate(self.bounds.items(), 1)
        return {key: short(bound / self.labels.seconds**order) for order, (key, bound) in ordered}

    @property
    def in_seconds(self) -> PID:
        return self.pid.in_time_unit(self.labels.seconds)

    @property
    def period(self) -> str:
        """The period in seconds, with its unit."""
        return f"{self.in_seconds.sample_time:.9g} s"

    @property
    def input_span(self) -> float | None:
        """The width of the actuator's range, if finite; 100 for a percentage, however limited."""
        low, high = (0, 100) if self.labels.input_unit == "%" else self.pid.input_range
        return high - low if math.isfinite(high - low) else None

    @property
    def signals(self) -> list[str]:
        """A sentence each on the controller's measurement and its output."""

        def describe(role: str, name: str, unit: str) -> str:
            return f"The {role} is {name}, in {unit}." if unit else f"The {role} is {name}."

        labels = self.labels
        y = describe("measurement", labels.output_name or self.output, labels.output_unit)
        return [y, describe("output", labels.input_name or self.input, labels.input_unit)]


@displayed
@dataclass(frozen=True)
class Export:
    """An exported controller. `str()` of it is the text.

    Attributes:
        text: The code, the lines to paste or the table of settings.
        numbers: The values in the text, under the target's names and in its units.
        pid: The controller that was exported, in the plant's units.
        warnings: What to know before installing it.
    """

    text: str
    numbers: dict[str, Any]
    pid: PID = field(repr=False)
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Export of {self.pid.summary}: {len(self.text.splitlines())} line(s)>"

    def __str__(self) -> str:
        return self.text


def comment(marker: str, *paragraphs: str) -> str:
    """The paragraphs as comment lines, which stay comments whatever users' names they hold.

    A backslash could continue a line in C, or spell a line break in Java, and so could ??/.
    Python would take "coding:" in its first lines for the file's encoding.
    """
    lines = []
    for paragraph in filter(None, paragraphs):
        text = "".join(c if c.isprintable() else " " for c in paragraph)
        text = text.replace("\\", "∖").replace("??", "? ?").replace("??", "? ?")
        text = re.sub(r"coding(?=[:=])", "coding ", text)
        lines += textwrap.wrap(text, 96 - len(marker), break_on_hyphens=False)
    return "\n".join(f"{marker} {line}" for line in lines)


def short(value: float) -> float:
    """The value to 9 digits: more than a float of 32 bits holds, but free of conversion noise."""
    return float(f"{value:.9g}") + 0.0
