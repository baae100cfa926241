"""The loops that are timed, each with its own spelling of f for the peers.

Example 2 has about 5 stays, each a short chain of dependent operations. Half of its time goes to
the stay, a fifth to finding the cell, and 14% to exp, sin and atan2. Van der Pol and the third
order keep crossing faces while they ring down; a setpoint inside a cell saves some of those stays.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from equations import ALPHA, Equations

import pwlsym

HORIZON = 15.0
SLOW_PROCESS = "100*y' + y = u"
"""With a delay of 0.1, its default horizon holds 15,000 delays."""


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

    def model(self, fineness: float = 1) -> pwlsym.Model:
        segments = [round(n * fineness) for n in self.segments]
        return pwlsym.Plant(self.equation, delay=self.delay).approximate(self.domain, segments)

    def cost(self, fineness: float = 1, **options: float) -> Any:
        task = {"horizon": HORIZON, "alpha": ALPHA, **options}
        return pwlsym.compile_cost(self.model(fineness), **task, **self.form)

    def gains(self, count: int) -> np.ndarray:
        return random_gains(self.low, self.high, count)

    @property
    def equations(self) -> Equations:
        """Without the delay."""
        order, names = self.order, [f"y{k}" for k in range(self.order)]
        drive = f"kp*(1 - y0) + integral - ({self.f})"
        highest = f"({drive})/(1 + kd)" if order == 1 else f"{drive} - kd*y1"
        rates, definitions = [*names[1:], highest, "ki*(1 - y0)"], ()
        if "limits" in self.form:
            (low, high), tracking = self.form["limits"], self.form["tracking_time"]
            clipped = f"u = {low} if v < {low} else {high} if v > {high} else v"
            definitions = ("v = kp*(1 - y0) + integral", clipped)
            rates = [f"u - ({self.f})", f"ki*(1 - y0) + (u - v)/{tracking}"]

        def start(kd: Any) -> list[Any]:
            return [*[0 * kd] * (order - 1), kd / (1 + kd) if order == 1 else kd, 0 * kd]

        return Equations([*names, "integral"], rates, start, HORIZON, definitions=definitions)

    def shifted(self, *shares: float) -> "Case":
        """With boxes of the same size, and the state of rest at these shares of its box."""
        domain = []
        for k, ((low, high), count) in enumerate(zip(self.domain, self.segments, strict=True)):
            width, rest = (high - low) / count, float(k == 0)
            shift = width * (((rest - low) / width - shares[k] + 0.5) % 1 - 0.5)
            domain.append((round(low + shift, 9), round(high + shift, 9)))
        return replace(self, name=f"{self.name}, rest inside a cell", domain=domain)


def random_gains(low: Any, high: Any, count: int) -> np.ndarray:
    ends = np.sort([low, high], axis=0)
    return np.random.default_rng(0).uniform(*ends, (count, 3))


def around(*gains: float) -> tuple[Any, Any]:
    return tuple(0.5 * g for g in gains), tuple(1.5 * g for g in gains)


_EXAMPLE_2 = ("y' + 0.5*y + ln(1 + y^2) = u", "0.5*y0 + log(1 + y0*y0)", [(-3.0, 3.0)], [6])
EXAMPLE_2 = Case(
    "Example 2",
    *_EXAMPLE_2,
    (0, 0, 0),
    (100, 100, 100),
    {"odeint": 400, "heyoka": 20, "python-control": 0},
)
VAN_DER_POL = Case(
    "van der Pol",
    "y'' - (1 - y^2)*y' + y = u",
    "y0 - (1 - y0*y0)*y1",
    [(-2, 2), (-8, 8)],
    [8, 8],
    *around(12, 6, 4),
    {"odeint": 0, "heyoka": 0},
)
THIRD_ORDER = Case(
    "third order",
    "y''' + 3*y'' + (3 + 0.5*y^2)*y' + tanh(y) + 0.2*y*y'' = u",
    "3*y2 + (3 + 0.5*y0*y0)*y1 + tanh(y0) + 0.2*y0*y2",
    [(-2, 2), (-3, 3), (-4, 4)],
    [4, 4, 4],
    *around(3, 0.8, 2),
    {"odeint": 0, "heyoka": 0},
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
    VAN_DER_POL,
    VAN_DER_POL.shifted(0.7, 0.3),
    THIRD_ORDER,
    THIRD_ORDER.shifted(0.75, 0.5, 0.25),
    Case(
        "limits",
        *_EXAMPLE_2,
        *around(13, 65, 0),
        {"odeint": 50},
        {"limits": (0, 2), "tracking_time": 0.1},
    ),
    Case("delay", *_EXAMPLE_2, *around(1, 1.5, 0), {"odeint": 50}, delay=0.5),
]
