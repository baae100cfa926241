"""The loops that are timed, each with its own spelling of f for the peers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import pwlsym

HORIZON, ALPHA = 15.0, 5.0


@dataclass(frozen=True)
class Case:
    name: str
    equation: str
    f: str
    """In y0, y1, … and functions of `math`, which heyoka has too."""
    domain: list[tuple[float, float]]
    segments: list[int]
    low: tuple[float, float, float]
    high: tuple[float, float, float]
    targets: dict[str, float]
    """The factor by which pwlsym has to beat each peer; 0 to only report it."""
    form: dict[str, Any] = field(default_factory=dict)
    delay: float = 0.0

    @property
    def order(self) -> int:
        return len(self.domain)

    def function(self, library: Any) -> Callable[..., Any]:
        states = ", ".join(f"y{k}" for k in range(self.order))
        return eval(f"lambda {states}: {self.f}", dict(vars(library)))

    def model(self) -> pwlsym.Model:
        return pwlsym.Plant(self.equation, delay=self.delay).approximate(self.domain, self.segments)

    def cost(self) -> Any:
        return pwlsym.compile_cost(self.model(), horizon=HORIZON, alpha=ALPHA, **self.form)

    def gains(self, count: int) -> np.ndarray:
        return np.random.default_rng(0).uniform(self.low, self.high, (count, 3))


def around(*gains: float) -> tuple[Any, Any]:
    return tuple(0.5 * g for g in gains), tuple(1.5 * g for g in gains)


_EXAMPLE_2 = ("y' + 0.5*y + ln(1 + y^2) = u", "0.5*y0 + log(1 + y0*y0)", [(-3.0, 3.0)], [6])
EXAMPLE_2 = Case(
    "Example 2",
    *_EXAMPLE_2,
    (0, 0, 0),
    (100, 100, 100),
    {"odeint": 400, "heyoka": 10, "python-control": 0},
)
CASES = [
    EXAMPLE_2,
    Case(
        "pendulum",
        "y'' + 0.5*y' + 4*sin(y) = u",
        "0.5*y1 + 4*sin(y0)",
        [(-3, 3), (-8, 8)],
        [12, 1],
        (10, 1, 2),
        (60, 40, 15),
        {"odeint": 150, "heyoka": 2, "python-control": 0},
    ),
    Case(
        "van der Pol",
        "y'' - (1 - y^2)*y' + y = u",
        "y0 - (1 - y0*y0)*y1",
        [(-2, 2), (-8, 8)],
        [8, 8],
        *around(12, 6, 4),
        {"odeint": 50, "heyoka": 0},
    ),
    Case(
        "third order",
        "y''' + 3*y'' + (3 + 0.5*y^2)*y' + tanh(y) + 0.2*y*y'' = u",
        "3*y2 + (3 + 0.5*y0*y0)*y1 + tanh(y0) + 0.2*y0*y2",
        [(-2, 2), (-3, 3), (-4, 4)],
        [4, 4, 4],
        *around(3, 0.8, 2),
        {"odeint": 50, "heyoka": 0},
    ),
    Case(
        "limits",
        *_EXAMPLE_2,
        *around(13, 65, 0),
        {"odeint": 50},
        {"limits": (0, 2), "tracking_time": 0.1},
    ),
    Case("delay", *_EXAMPLE_2, *around(1, 1.5, 0), {"odeint": 50}, delay=0.5),
]
