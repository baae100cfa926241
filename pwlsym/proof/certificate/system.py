"""The loop about its state of rest, as exact linear forms in its states and a few more signals."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from pwlsym._checks import Interval
from pwlsym.approximation.model import Model
from pwlsym.loop import blocks
from pwlsym.loop.controller import PID
from pwlsym.plant.equation import exact_constant
from pwlsym.proof.certificate.exact import Enclosure, Exact, Unbounded, fractions
from pwlsym.proof.certificate.slopes import slope_points
from pwlsym.symbolic import state_space as ss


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
    """Those of q, and then of p."""
    slopes: Exact
    """Matrices whose hull holds the slope."""


def exact_gains(pid: PID) -> Exact:
    return fractions([exact_constant("a gain", gain) for gain in pid.gains])


class System:
    """The states are the plant's, the integral term, the filter's, and the moments. The variables
    are these, each channel's p, and what the moments miss of the arriving input."""

    period = delay = Fraction(0)
    history: Enclosure | None = None
    """The sent and the arriving input, and the moments."""
    clamped: Enclosure | None = None
    """A signal other than the demand that has to stay within the limits."""

    def __init__(self, model: Model, pid: PID, scope: Scope, *, with_plant: bool) -> None:
        self._begin(model, pid, scope)
        plant = model.plant
        self.delay = fractions(plant.exact_delay).item() if scope.moments else Fraction(0)
        filtered = bool(pid.filter and pid.differentiates)
        self.is_bent = bool(pid.zones) or not plant.has_linear_output
        """Whether the filter's state takes all of kd for an excess, and so needs no slope of y."""
        self.structure = ss.Structure(0, filtered, True, bool(scope.moments))

        x, w = sp.symbols(f"x:{plant.order}", cls=sp.Dummy), sp.Dummy("w")
        coordinates, rows = (
            m * sp.Matrix([*x, w]) for m in (plant.split.projection, plant.split.linear)
        )
        for term in plant.terms:
            slopes = fractions(slope_points(model, term, with_plant=with_plant))[:, None]
            (value,) = self._through([coordinates[k] for k in term.axes], slopes)
            rows += sp.Matrix(term.column) * value
        moments = sp.symbols(f"m:{scope.moments}", cls=sp.Dummy)
        self._further += [missed := sp.Dummy()] * bool(moments)
        arriving = missed + sum((-1) ** k * (2 * k + 1) * m for k, m in enumerate(moments))
        law, sent = self._closed(rows, w, arriving)

        rates = [*rows[:-1], *[law.rates[blocks.integral]] * pid.integrates]
        rates += [law.rates[blocks.derivative]] if filtered else []
        for k in range(scope.moments):
            lower = sum(2 * (2 * j + 1) * moments[j] for j in range(k - 1, -1, -2))
            rates.append((sent - (-1) ** k * arriving - lower) / sp.S(self.delay))
        states = [
            *x,
            *[blocks.integral] * pid.integrates,
            *[blocks.derivative] * filtered,
            *moments,
        ]

        def forms(signals: Any) -> Enclosure:
            matrix = sp.Matrix(list(signals)).xreplace({w: law.received})
            return Enclosure.of(matrix.jacobian([*states, *self._further]).tolist())

        self.size, self.rates = len(states), forms(rates)
        self.history = forms([sent, arriving, *moments]) if moments else None
        own = coordinates.xreplace({w: sp.S.Zero}) if moments else coordinates
        self._finish(forms, [law.error, law.demand, sent], own)

    def _begin(self, model: Model, pid: PID, scope: Scope) -> None:
        self.model, self.pid, self.scope = model, pid, scope
        self._further: list[sp.Symbol] = []
        self._channels: list[tuple[list[sp.Expr], Exact]] = []

    def _finish(self, forms: Callable[[Any], Enclosure], signals: list, coordinates: Any) -> None:
        self.channels = [Channel(forms(own), slopes) for own, slopes in self._channels]
        self.error, self.demand, self.sent = map(forms(signals).row, range(3))
        self.coordinates = forms(coordinates)
        """With dead time, without the input's share."""

    def _covered_gains(self) -> Exact:
        low, high = self.scope.outputs
        zones = (zone for zone in self.pid.in_zones if zone.low < high and low < zone.high)
        return np.array([exact_gains(zone.pid) for zone in zones])

    def _through(self, arguments: list[sp.Expr], slopes: Exact) -> list[sp.Expr]:
        """The signals that some slope in this hull makes of the arguments."""
        middle = (slopes.min(axis=0) + slopes.max(axis=0)) / 2
        varying = np.flatnonzero((slopes != middle).any(axis=(0, 2)))
        own, values = [sp.Dummy() for _ in varying], list(sp.Matrix(middle) * sp.Matrix(arguments))
        for row, signal in zip(varying, own, strict=True):
            values[row] += signal
        if own:
            self._further += own
            self._channels.append(([*arguments, *own], (slopes - middle)[:, varying]))
        return values

    def _closed(
        self, rows: sp.Matrix, w: sp.Symbol, arriving: sp.Expr
    ) -> tuple[ss.Signals, sp.Expr]:
        """The controller's signals, and the input that it sends."""
        pid, plant, share = self.pid, self.model.plant, self.scope.least_share
        speed, zero = plant.split.linear[-1, :-1].dot(rows[:-1, :]), {w: sp.S.Zero}
        port = ss.Port(
            rows[-1].xreplace(zero), speed.xreplace(zero), speed.diff(w), rows[-1].diff(w)
        )
        gains = self._covered_gains()
        values = dict(zip((blocks.kp, blocks.ki, blocks.kd), gains[0], strict=True))
        values |= dict.fromkeys((*blocks.OFFSETS, ss.load), 0) | {ss.u_delayed: arriving}
        values[blocks.filter_rate] = 1 / exact_constant("filter", pid.filter or 1)
        is_unwound = pid.unwinding_time < np.inf
        values[blocks.tracking_rate] = (
            1 / exact_constant("time", pid.unwinding_time) if is_unwound else 0
        )
        is_scheduled, is_ideal = (gains != gains[0]).any(), pid.has_ideal_derivative
        # Through d, or through y' and an ideal derivative, a slope would enter its own argument.
        if (is_scheduled or share < 1) and (port.feedthrough or (is_ideal and port.direct_rate)):
            raise Unbounded
        if is_scheduled:
            p, i, *d = self._through([port.error], gains[:, : 3 - is_ideal, None])
            p += self._through([port.drift], gains[:, 2:, None])[0] if is_ideal else 0
            values |= dict(zip(blocks.OFFSETS, [p, i, *d], strict=False)) | {
                blocks.kp: 0,
                blocks.ki: 0,
                blocks.kd: 0,
            }
        values |= self.split_kd(values[blocks.kd])
        values = {symbol: sp.S(value) for symbol, value in values.items()}
        law = ss.law(self.structure, self.structure.block.modes[0 if share < 1 else -1], port)
        law = law.at(values)
        if share == 1:
            return law, law.demand
        (sent,) = self._through([law.demand], fractions([[[share]], [[1]]]))
        return law.at({blocks.limit: sent}), sent

    def split_kd(self, kd: Any) -> dict[sp.Symbol, Any]:
        """The values of kd's two parts in the filter's state."""
        in_state = sp.S.Zero if self.is_bent else kd
        return {blocks.kd_setpoint: in_state, blocks.kd_excess: kd - in_state}

    @property
    def _plant_names(self) -> list[str]:
        first, *others = states = list(map(str, self.model.plant.states))
        if self.model.companion:
            return [f"{first} − {'r' if self.pid.integrates else f'{first}*'}", *others]
        return [f"{name} − {name}*" for name in states]

    @property
    def names(self) -> tuple[str, ...]:
        lag = "F − F*" if self.is_bent or self.model.plant.feedthrough else "D"
        controller = ["I − I*"] * self.pid.integrates + [lag] * self.structure.filtered
        return (*self._plant_names, *controller, *(f"m{k}" for k in range(self.scope.moments)))
