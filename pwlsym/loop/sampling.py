"""The period of a sampled controller, and the plane in which its loop looks continuous.

With z = (1 + w·h/2)/(1 − w·h/2) the unit circle becomes the imaginary axis of w, and the sampled
PID becomes exactly a continuous one in w. Polynomials in w tend to those in s as h shrinks, where
those in z would lose all their digits.
"""

import cmath
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import expm

from pwlsym._checks import Floats
from pwlsym._errors import InputError
from pwlsym.plant.linear import Linear


@dataclass(frozen=True)
class Timing:
    """When a controller acts. This base class is continuous time, in which w is s."""

    period: float = 0.0
    integral_first: bool = False
    """Whether the present error enters I before the output is formed."""
    latency: int = 0
    """The periods from a sample until its output is applied."""

    def with_period(self, period: float) -> "Timing":
        """The same controller at another period, or for 0 in continuous time."""
        return (Sampling if period else Timing)(period, self.integral_first, self.latency)

    @property
    def dead_time(self) -> float:
        """The dead time that the hold and the latency are worth at low frequencies."""
        return (0.5 + self.latency) * self.period

    @property
    def nyquist(self) -> float:
        """The highest frequency that counts."""
        return math.inf

    def warped(self, frequency: Any) -> Any:
        """w/j at this frequency."""
        return frequency

    def unwarped(self, frequency: Any) -> Any:
        """The frequency at which w/j has this value."""
        return frequency

    @property
    def folding_frequencies(self) -> list[float]:
        """The frequencies above 0 at which every frequency response is real."""
        return []

    def grid_end(self, wanted: float) -> float:
        """The frequency at which a grid ends that would reach `wanted` in continuous time."""
        return wanted

    def fit_grid(self, grid: Floats) -> Floats:
        """A grid of frequencies that stops at Nyquist's, and is dense below it."""
        return grid

    def point_in_w(self, s: complex) -> complex:
        return s

    def roots_in_s(self, roots: np.ndarray) -> np.ndarray:
        """Roots in w as values of s: ln(z)/period under sampling, without those at z = 0."""
        return roots

    def lowest_alias(self, s: complex) -> complex:
        """The pole of lowest frequency that the samples cannot tell from this pole."""
        return s

    def neutral_poles(self, delays: Floats) -> Floats | float:
        """How many unstable poles a delay adds to a loop with |L| > 1 at the highest frequency."""
        return math.inf

    def gains_in_w(self, kp: Any, ki: Any, kd: Any) -> tuple[Any, Any, Any]:
        return kp + ki * self.period * (self.integral_first - 0.5), ki, kd

    def filter_in_w(self, filter: Any) -> Any:
        """A filter of None stands for a controller without derivative action."""
        return 0.0 if filter is None else filter + self.period / 2

    def plant_in_w(self, plant: Linear) -> Linear:
        """The plant as the controller sees it."""
        return plant

    def samples(self, time: float) -> float:
        """How many samples this time holds."""
        return 0.0

    def lag(self, delay: float) -> tuple[int, float]:
        """From the controller's output until a plant with this dead time receives it: the whole
        periods, and the time that remains."""
        return 0, delay

    def aligned(self, time: float) -> float:
        """The time itself, or that of a sample which only rounding sets apart from it."""
        return time


class Sampling(Timing):
    """A controller that acts once per period, and holds its output."""

    @property
    def nyquist(self) -> float:
        """Just below π/period, where w is infinite."""
        return (1 - 1e-7) * math.pi / self.period

    def warped(self, frequency: Any) -> Any:
        return np.tan(np.minimum(frequency, self.nyquist) * self.period / 2) / (self.period / 2)

    def unwarped(self, frequency: Any) -> Any:
        return np.arctan(frequency * self.period / 2) / (self.period / 2)

    @property
    def folding_frequencies(self) -> list[float]:
        return [math.pi / self.period]

    def grid_end(self, wanted: float) -> float:
        return self.nyquist

    def fit_grid(self, grid: Floats) -> Floats:
        top = self.nyquist
        return np.union1d(grid[grid < top], np.linspace(top / 10, top, 100))

    def point_in_w(self, s: complex) -> complex:
        return cmath.tanh(s * self.period / 2) / (self.period / 2)

    def roots_in_s(self, roots: np.ndarray) -> np.ndarray:
        half = self.period / 2
        roots = half * roots[np.abs(1 + half * roots) > 1e-12] + 0j
        # A negative z has no conjugate, and takes the positive frequency.
        roots.imag += 0.0
        return np.arctanh(roots[roots != 1]) / half

    def lowest_alias(self, s: complex) -> complex:
        return complex(s.real, math.remainder(s.imag, math.tau / self.period))

    def neutral_poles(self, delays: Floats) -> Floats:
        return np.round(delays / self.period)

    def samples(self, time: float) -> float:
        return time / self.period

    def _split(self, time: float) -> tuple[int, float]:
        """Whole periods and the rest, which is 0 if it is only rounding."""
        count = round(time / self.period)
        if abs(count * self.period - time) <= 1e-13 * time:
            return count, 0.0
        count = math.floor(time / self.period)
        return count, time - count * self.period

    def lag(self, delay: float) -> tuple[int, float]:
        count, rest = self._split(delay)
        return count + self.latency, rest

    def aligned(self, time: float) -> float:
        count, rest = self._split(time)
        return time if rest else count * self.period

    def plant_in_w(self, plant: Linear) -> Linear:
        """From the held input to the samples of y. Its delay is a whole number of periods."""
        key = self, plant.numerator.tobytes(), plant.denominator.tobytes(), plant.delay
        if (found := _KNOWN.get(key)) is None:
            if len(_KNOWN) > 20_000:
                _KNOWN.clear()
            found = _KNOWN[key] = _held(plant, self.period, *self.lag(plant.delay))
        return found


CONTINUOUS = Timing()
_KNOWN: dict[tuple, Linear] = {}


def _state_units(plant: Linear, period: float) -> Floats:
    """Sizes for a signal and its derivatives that balance the plant in any unit of time.

    Each derivative is larger by one more pole, slowest first. Powers of 2 scale without rounding.
    """
    paces = np.sort(np.abs(plant.poles))
    slowest = paces[paces > 1e-9 * paces[-1]].min(initial=1 / period)
    return 2.0 ** np.cumsum(np.round(np.log2(np.r_[1, np.maximum(paces[:-1], slowest)])))


def _held(plant: Linear, h: float, whole: int, rest: float) -> Linear:
    """x(t + h) = Φ·x + early·u + late·u⁺, where u gives way to u⁺ after `rest`."""
    top, bottom, n = plant.numerator, plant.denominator, len(plant.denominator) - 1
    a = np.eye(n, k=1)
    a[-1] = -bottom[:0:-1]
    units = _state_units(plant, h)
    a *= units / units[:, None]
    b, c, d = np.eye(n)[-1] / units, (top - top[0] * bottom)[:0:-1] * units, top[0]

    def area(time: float) -> Floats:
        """∫ e^(a·t) dt. Φ − I is this times a, with no digits lost."""
        with np.errstate(all="ignore"):
            return time * expm(np.block([[a * time, np.eye(n)], [np.zeros((n, 2 * n))]]))[:n, n:]

    swept = area(h)
    if not np.abs(swept).max() < 1e14 * h:
        raise InputError(
            f"sample_time = {h:g} is far too long: the plant runs away between two samples."
            " Shorten it."
        )
    # A part of a period, or the share d·u that y is sampled before, counts as one more period.
    is_later = bool(rest or d)
    late = area(h - rest) @ b * is_later
    early, mean = swept @ b - late, h * (np.eye(n) + swept @ a / 2)
    solved = np.linalg.solve(mean, np.c_[swept, early + late, (late - early) * h / 2])
    a_w, b_w, per_w = solved[:, :n] @ a, solved[:, n], solved[:, n + 1]
    matrix = np.block([[a_w, (b_w + a_w @ per_w)[:, None]], [c, c @ per_w + d]])
    held = Linear.of_matrix(matrix, (whole + is_later) * h)
    if bottom[-1] and not top[-1]:  # rounding must not move a zero off the origin
        held.numerator[-1] = 0.0
    return held
