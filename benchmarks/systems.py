"""The timed loops whose plants are not in the paper's form. None has limits, which heyoka lacks.

The nonlinear ones spend their time on the many cells that a response crosses. In the two tanks, 41%
goes to finding faces, 28% to forming each cell's loop and 22% to its series.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from cases import around, random_gains
from equations import ALPHA, Equations

import pwlsym


@dataclass(frozen=True)
class Process:
    """A nonlinear plant that steps from one state of rest to another."""

    name: str
    rates: dict[str, str]
    """By state, the output first. The input is u."""
    rest: tuple[float, ...]
    """The states and the input before the step."""
    setpoint: float
    horizon: float
    domain: dict[str, tuple[float, float]]
    segments: dict[str, int]
    usual: tuple[float, float, float]
    """The gains lie within half of these."""
    form: dict[str, float] = field(default_factory=dict)
    """With a filter, the derivative acts on the output alone."""
    definitions: tuple[str, ...] = ()
    delay = 0.0

    @property
    def targets(self) -> dict[str, float]:
        return {"odeint": 0, "heyoka": 0}

    @property
    def grid(self) -> str:
        return ", ".join(f"{n} on {k} in {list(self.domain[k])}" for k, n in self.segments.items())

    def gains(self, count: int) -> np.ndarray:
        return random_gains(*around(*self.usual), count)

    def cost(self, fineness: float = 1, **options: float) -> Any:
        lines = [*self.definitions, *(f"{k}' = {rate}" for k, rate in self.rates.items())]
        guess = dict(zip([*self.rates, "u"], self.rest, strict=True))
        plant = pwlsym.Plant(lines, output=next(iter(self.rates)), guess=guess)
        segments = {k: round(n * fineness) for k, n in self.segments.items()}
        task = {"initial": self.rest[0], "setpoint": self.setpoint, "horizon": self.horizon}
        model = plant.approximate(self.domain, segments)
        return pwlsym.compile_cost(model, alpha=ALPHA, d_weight=0, **options, **task, **self.form)

    @property
    def equations(self) -> Equations:
        y, r, (*start, held) = next(iter(self.rates)), self.setpoint, self.rest
        # The integral term is counted from its start, so that the state at 0⁺ is free of kp.
        target = start[0] + self.form.get("p_weight", 1) * (r - start[0])
        law, rates = f"u = kp*({target!r} - {y}) + integral", dict(self.rates)
        rates["integral"], start = f"ki*({r} - {y})", [*start, held]
        definitions = list(self.definitions)
        if "filter" in self.form:
            definitions.append(f"speed = ({y} - lagged)*{1 / self.form['filter']!r}")
            law, rates["lagged"], start = f"{law} - kd*speed", "speed", [*start, start[0]]
        return Equations(
            list(rates),
            list(rates.values()),
            lambda kd: [x + 0 * kd for x in start],
            self.horizon,
            r,
            r - start[0],
            (*definitions, law),
        )


def _reactor_at(temperature: float) -> tuple[float, float, float]:
    constant = 7.2e10 * float(np.exp(-8750 / temperature))
    left = 1 / (1 + constant)
    return temperature, left, temperature - (350 - temperature + 209.2 * constant * left) / 2.092


TWO_TANKS = Process(
    "two tanks",
    {"h2": "flow - 0.04*sqrt(h2)", "h1": "0.08*u - flow"},
    (0.2, 0.2, 0.2**0.5 / 2),
    0.6,
    600,
    {"h2": (0.1, 1.0), "h1": (0.1, 1.6)},
    {"h2": 16, "h1": 16},
    (2, 0.03, 0),
    definitions=("flow = 0.04*sqrt(h1)",),
)
REACTOR = Process(
    "reactor",
    {"T": "350 - T + 209.2*rate + 2.092*(u - T)", "Ca": "1 - Ca - rate"},
    _reactor_at(324.0),
    340.0,
    10,
    {"T": (320, 350), "Ca": (0.55, 0.95)},
    {"T": 32, "Ca": 4},
    (8, 6, 0.3),
    {"filter": 0.01},
    ("rate = 7.2e10*exp(-8750/T)*Ca",),
)
MAGLEV = Process(
    "maglev",
    {"z": "v", "v": "9.81 - 0.00116*(u/z)**2"},
    (0.01, 0.0, 0.01 * (9.81 / 0.00116) ** 0.5),
    0.012,
    2,
    {"z": (0.009, 0.014), "v": (-0.2, 0.2), "u": (0.6, 1.4)},
    {"z": 18, "u": 18},
    (-300, -800, -4),
    {"filter": 0.001, "p_weight": 0.3},
)
PROCESSES = [TWO_TANKS, REACTOR, MAGLEV]


@dataclass(frozen=True)
class Transfer:
    """A linear plant of unit gain with at least two more poles than zeros, under an ideal PID."""

    zeros: tuple[complex, ...]
    poles: tuple[complex, ...]
    usual: tuple[float, float, float]
    horizon = 30.0
    delay = 0.0
    grid = "exact"

    @property
    def name(self) -> str:
        return f"linear, order {len(self.poles)}"

    @property
    def targets(self) -> dict[str, float]:
        return {"step_response": 300, "heyoka": 3}

    @property
    def coefficients(self) -> tuple[list[float], list[float]]:
        top, bottom = np.poly(self.zeros).real, np.poly(self.poles).real
        return (top * bottom[-1] / top[-1]).round(12).tolist(), bottom.round(12).tolist()

    def gains(self, count: int) -> np.ndarray:
        return random_gains(*around(*self.usual), count)

    def cost(self) -> Any:
        plant = pwlsym.Plant(self.coefficients)
        return pwlsym.compile_cost(plant, horizon=self.horizon, alpha=ALPHA)

    @property
    def equations(self) -> Equations:
        """In the observer's canonical form, which has the fewest terms with y as a state."""
        (top, bottom), order = self.coefficients, len(self.poles)
        fed = [0.0] * (order - len(top)) + top
        rates = [
            f"{-a!r}*y0" + f" + y{k + 1}" * (k + 1 < order) + f" + {b!r}*u" * bool(b)
            for k, (a, b) in enumerate(zip(bottom[1:], fed, strict=True))
        ]
        return Equations(
            [*(f"y{k}" for k in range(order)), "integral"],
            ["speed", *rates[1:], "ki*(1 - y0)"],
            lambda kd: [b * kd for b in (*fed, 0.0)],
            self.horizon,
            definitions=(f"speed = {rates[0]}", "u = kp*(1 - y0) + integral - kd*speed"),
        )


TRANSFERS = [
    Transfer((2,), (-0.5, -1, -2), (0.8, 0.25, 0.5)),
    Transfer((-0.8, 4), (-0.5, -1, -3, -1 + 1j, -1 - 1j), (0.9, 0.3, 0.5)),
    Transfer(
        (-0.8, -2.5, 4), (-0.5, -1, -2, -3, -1 + 1j, -1 - 1j, -2 + 3j, -2 - 3j), (0.8, 0.25, 0.5)
    ),
]
