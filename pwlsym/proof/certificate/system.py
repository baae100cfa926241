"""The loop about its state of rest, as exact linear forms in its states and a few more signals."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import sympy as sp

from pwlsym._checks import Floats, Interval
from pwlsym.approximation.model import Model
from pwlsym.loop import blocks
from pwlsym.loop.controller import PID
from pwlsym.plant.equation import exact_constant
from pwlsym.proof.certificate.exact import Enclosure, Exact, fractions

if TYPE_CHECKING:
    from pwlsym.proof.certificate.course import ProvedCourse
    from pwlsym.proof.certificate.entry import Snapshot

Product = tuple[Enclosure, Exact, Enclosure]
"""The factors of leftᵀ·middle·right."""


class Function(NamedTuple):
    """V = zᵀ·matrix·z plus the mean square of the inputs under way, under a weight that runs from
    history[0] for the oldest to history[0] + history[1] for the newest.

    The entries are Fractions in the proof, and floats in the solver.
    """

    matrix: np.ndarray
    history: tuple[Any, Any]
    multipliers: tuple[np.ndarray, ...]
    """A quadratic form in (q, p) for each channel."""


class Scope(NamedTuple):
    """How far the inequalities reach, besides the model's domain."""

    least_share: Fraction = Fraction(1)
    """Of the demand's deviation that the limits let through. Below 1 the actuator may saturate."""
    moments: int = 0
    """Of the inputs under way."""
    outputs: Interval = (-np.inf, np.inf)
    """The range of y whose zones are covered."""


class Channel(NamedTuple):
    """Signals p = slope·q, where the slope is what is left beside its middle value."""

    forms: Enclosure
    """The forms of q, and then of p."""
    slopes: Exact
    """Matrices whose hull holds the slope."""


def exact_gains(pid: PID) -> Exact:
    return fractions([exact_constant("a gain", gain) for gain in pid.gains])


class System(ABC):
    """What continuous, delayed and sampled loops have in common. The variables are the states z,
    which begin with the plant's and the controller's, and then each channel's p."""

    MOMENTS: tuple[int, ...] = (0,)
    """The numbers of moments with which a proof is tried."""
    period = delay = Fraction(0)
    history: Enclosure | None = None
    """The sent and the arriving input, and the moments."""
    clamped: Enclosure | None = None
    """A signal other than the demand that has to stay within the limits."""

    def __init__(self, model: Model, pid: PID, scope: Scope, *, with_plant: bool) -> None:
        self.model, self.pid, self.scope, self.with_plant = model, pid, scope, with_plant
        self.controller = [blocks.integral] if pid.integrates else []
        """The controller's states that belong to z."""
        if pid.filter and pid.differentiates:
            self.controller.append(blocks.derivative)
        self._further: list[sp.Symbol] = []
        self._channels: list[tuple[list[sp.Expr], Exact]] = []
        self._build()

    @abstractmethod
    def _build(self) -> None:
        """State the loop, and end with `_finish`."""

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """What z holds."""

    @abstractmethod
    def deviation(self, course: ProvedCourse, states: Sequence[Any], rest: Sequence[Any]) -> list:
        """z without its moments, from the loop's states and from (x, u, y) at rest."""

    @abstractmethod
    def after_step(self, course: ProvedCourse, before: Sequence[Any], sent: sp.Expr) -> list:
        """The loop's states at 0⁺, from (x, u, y) and the input sent before the step."""

    @abstractmethod
    def states_in(self, course: ProvedCourse, snapshot: Snapshot) -> list:
        """The loop's states at the end of a response."""

    @staticmethod
    def obstacle(model: Model, pid: PID) -> str:
        """Why no system of this class covers the loop, if none does."""
        return ""

    def last_instant(self, time: float) -> float:
        """The latest time up to this one at which V is claimed."""
        return time

    def value(self, course: ProvedCourse, function: Function, z: Floats, now: Snapshot) -> float:
        """V at the end of a response, in floating point."""
        return float(z @ function.matrix.astype(float) @ z)

    def input_room(self, course: ProvedCourse) -> Fraction | None:
        """How far an input under way may lie from the input at rest, if that matters."""
        return None

    def history_falls(self, function: Function, rate: Fraction) -> bool:
        """Whether the mean square of any inputs under way decays at this rate."""
        return True

    def products(self, function: Function, rate: Fraction) -> Iterator[Product]:
        """V' + 2·rate·V and the multipliers, as a sum."""
        rows = np.eye(self.size, self.rates.middle.shape[1], dtype=object)
        states = Enclosure(rows, 0 * rows)
        yield states, 2 * function.matrix, self.rates
        yield states, 2 * rate * function.matrix, states
        for multiplier, (forms, _) in zip(function.multipliers, self.channels, strict=True):
            yield forms, multiplier, forms

    def _finish(
        self, forms: Callable[[Any], Enclosure], rates: list, signals: list, coordinates: Any
    ) -> None:
        self.size, self.rates = len(rates), forms(rates)
        self.channels = [Channel(forms(rows), slopes) for rows, slopes in self._channels]
        self.error, self.demand, self.sent = map(forms(signals).row, range(3))
        self.coordinates = forms(coordinates)
        """With dead time, they lack the input's share."""

    def _covered_gains(self) -> Exact:
        low, high = self.scope.outputs
        zones = (zone for zone in self.pid.in_zones if zone.low < high and low < zone.high)
        return np.array([exact_gains(zone.pid) for zone in zones])

    def _through(self, arguments: list[sp.Expr], slopes: Exact) -> list[sp.Expr]:
        """The signals that some slope in this hull makes of the arguments."""
        middle = (slopes.min(axis=0) + slopes.max(axis=0)) / 2
        varying = np.flatnonzero((slopes != middle).any(axis=(0, 2)))
        added, values = (
            [sp.Dummy() for _ in varying],
            list(sp.Matrix(middle) * sp.Matrix(arguments)),
        )
        for row, signal in zip(varying, added, strict=True):
            values[row] += signal
        if added:
            self._further += added
            self._channels.append(([*arguments, *added], (slopes - middle)[:, varying]))
        return values

    def _saturated(self, demand: sp.Expr) -> sp.Expr:
        """The input that the limits let through."""
        return self._through([demand], fractions([[[self.scope.least_share]], [[1]]]))[0]

    @property
    def _plant_names(self) -> list[str]:
        first, *others = states = list(map(str, self.model.plant.states))
        if self.model.companion:
            return [f"{first} − {'r' if self.pid.integrates else f'{first}*'}", *others]
        return [f"{name} − {name}*" for name in states]
