"""The controller's law, written by hand from its definition.

The validation runs this and not `loop.blocks`, so that the two check each other. It serves plain
and scheduled gains, in continuous time and sampled.
"""

import math
from bisect import bisect_right
from collections.abc import Callable
from typing import Any

import numpy as np

from pwlsym._checks import Floats
from pwlsym.loop.controller import PID
from pwlsym.loop.scenario import Scenario

Zone = Any
"""(p, kp, i, ki, d, kd), as numbers or arrays. In the zone Φp(y) − Φp(r) is p + kp·e, and so on."""


class WrittenLaw:
    """It sees e = y − r. Its states are I, which carries (p_weight − 1)·Φp(r), and the filter's.

    The filter's state is D + (Φd(y) − Φd(r) − lead·line)/filter, where `line` is the part of e that
    is linear in the plant's states. So it never jumps, needs no slope of the rest of e, which is
    called the bend, and is about as small as D itself.
    """

    def __init__(self, pid: PID, scenario: Scenario) -> None:
        self.pid, self.step, r = pid, scenario.step, scenario.setpoint
        (self.low, self.high), self.period = pid.input_range, pid.sampling.period
        self.edges, self.zones = [edge - r for edge in pid.edges[1:-1]], list[Zone]()
        for low, high, plain in pid.in_zones:
            nearest = min(max(r, low), high)
            offsets = pid.areas(r, nearest) - np.multiply(plain.gains, nearest - r)
            self.zones.append(np.ravel([offsets, plain.gains], "F").tolist())
        # Sampling makes the law a forward Euler step, with the filter one period longer.
        self.filter_rate = 1 / ((pid.filter or 0.0) + self.period or math.inf)
        self.tracking_rate = 1 / max(pid.unwinding_time, self.period)
        self.lead = 0.0 if self.period else pid.at(r).kd
        self._is_clamped, self._freezes = "clamp" in pid.law, "freeze" in pid.law

    def zone_at(self, error: float) -> Zone:
        return self.zones[bisect_right(self.edges, error)]

    def zones_at(self, errors: Floats) -> Zone:
        return np.transpose(self.zones)[:, np.searchsorted(self.edges, errors, "right")]

    def clip(self, value: float) -> float:
        return self.low if value < self.low else self.high if value > self.high else value

    def weighed_kd(self, error: float) -> float:
        """Φd(y) − Φd(r)."""
        *_, d, kd = self.zone_at(error)
        return d + kd * error

    def first_states(self, holding_input: float, bend: float) -> tuple[float, float]:
        """I and the filter's state at 0⁺, after a rest with this input and this bend."""
        pid, error = self.pid, -self.step
        p, kp, *_ = self.zone_at(error)
        integral = pid.first_integral(holding_input) + (1 - pid.p_weight) * (p + kp * error)
        lag = (1 - pid.d_weight) * self.weighed_kd(error) - self.lead * (error - bend)
        return integral, lag * self.filter_rate

    def demand(self, zone: Zone, error: Any, bend: Any, integral: Any, lag: Any) -> tuple[Any, Any]:
        """v but for an ideal derivative, and D."""
        p, kp, _, _, d, kd = zone
        derivative = lag - self.filter_rate * (d + (kd - self.lead) * error + self.lead * bend)
        return integral - p - kp * error + derivative, derivative

    def direct_input(self, error: Any, bend: Any, states: Any, d: float, load: float) -> Any:
        """What the plant receives if that adds d times itself to the error and the bend."""
        received, start = np.zeros_like(error), -math.inf
        for zone, end in zip(self.zones, [*self.edges, math.inf], strict=True):
            v, _ = self.demand(zone, error, bend, *states)
            gain = d * (zone[1] + zone[5] * self.filter_rate)
            in_zone = np.clip((v - gain * load) / (1 + gain), self.low, self.high) + load
            received, start = np.where(error + d * in_zone >= start, in_zone, received), end
        return received

    def limit_growth(
        self, growth: float, integral: float, v: float, pace: float, drift: Callable[[], float]
    ) -> float:
        """I' under clamp or freeze, where it would be `growth` without them.

        `drift` gives the rate that v has while I stands still. Whichever of I and v is to stay on
        a limit closes the last of its room at this `pace`, where a solver would chatter. That errs
        by 1/pace².
        """
        side, end = (1, self.high) if growth > 0 else (-1, self.low)
        size = side * growth
        if self._is_clamped:
            return side * min(pace * side * (end - integral), size) if size else 0.0
        room = side * (end - v)
        if abs(room) * pace < size and 0 < (needed := -side * drift()) < size:
            return side * min(max(needed + pace * room, 0.0), size)
        return growth if room > 0 else 0.0

    @property
    def limits_growth(self) -> bool:
        return self._is_clamped or self._freezes

    def sample(
        self, error: float, states: tuple[float, float]
    ) -> tuple[float, tuple[float, float]]:
        """v, and the states for the next sample."""
        zone, (integral, lag), h = self.zone_at(error), states, self.period
        growth, is_first = -(zone[2] + zone[3] * error), self.pid.sampling.integral_first
        grown = integral + h * growth
        grown = self.clip(grown) if self._is_clamped else grown
        v, derivative = self.demand(zone, error, 0.0, grown if is_first else integral, lag)
        excess = v - self.clip(v)
        # A device freezes whenever it clips, whichever way its integral would go.
        if not (self._freezes and excess and (is_first or excess * growth > 0)):
            integral = grown - h * self.tracking_rate * excess
        return v, (integral, lag - h * self.filter_rate * derivative)
