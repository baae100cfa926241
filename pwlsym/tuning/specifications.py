"""What was asked, beside what was reached."""

import math
from typing import NamedTuple

from pwlsym._display import displayed

CROSSOVER_TOLERANCE = 0.02
TITLES = {
    "max_settling_time": "settling time",
    "max_rise_time": "rise time",
    "max_overshoot": "overshoot",
    "min_phase_margin": "phase margin",
    "min_gain_margin": "gain margin",
    "crossover": "crossover",
    "max_sensitivity": "Ms",
    "max_noise_gain": "noise gain",
    "response_time": "response time",
}
"""The figure that each key bounds."""


@displayed
class Specification(NamedTuple):
    """One bound of the problem, with the figure that a controller reaches.

    Attributes:
        key: The bound's name, such as "max_settling_time".
        asked: Its value.
        got: The worst figure of any step on the original plant, or of any cell. It is inf for a
            step that does not settle or rise.
        met: Whether that figure meets the bound.
    """

    key: str
    asked: float
    got: float
    met: bool


def shortfall(key: str, asked: float, got: float) -> float:
    """By how much a figure misses its bound, in its own unit. It is 0 or less if it is met."""
    if math.isnan(got):  # a loop whose gain never reaches 1 is not too fast
        return -math.inf if key == "response_time" else math.inf
    if key == "crossover":
        return abs(got - asked) - CROSSOVER_TOLERANCE * asked
    return got - asked if key.startswith("max_") else asked - got


def compare(key: str, asked: float, got: float) -> Specification:
    return Specification(key, asked, float(got), bool(shortfall(key, asked, got) <= 1e-9 * asked))
