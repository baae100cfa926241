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
from pwlsym.compiled.kernels.held_run import SampledLaw
from pwlsym.loop.controller import PID
from pwlsym.loop.course import Event
from pwlsym.loop.scenario import Scenario

Zone = Any
"""(p, kp, i, ki, d, kd), as numbers or arrays. In the zone Φp(y) − Φp(r) is p + kp·e, and so on."""


class WrittenLaw:
    """It sees e = y − r, where r is the last setpoint. What a moving setpoint and a feedforward add
    is the `drive`. Its states are I, which carries (p_weight − 1)·Φp(r), and the filter's.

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
        self.initial, self.setpoint, self.piece = scenario.initial, r, scenario.motion.pieces[-1]
        acts = pid.sizes.any() or pid.hardware.functional_range < math.inf
        self.is_driven = bool(pid.feedforward or (scenario.moves and acts))
        self._between, self._feedforward = (0.0, math.inf), pid.forward

    def follow(self, event: Event) -> None:
        inside = 1e-11 * (event.end - event.time)
        self.piece, self._between = event.piece, (event.time + inside, event.end - inside)

    def drive(self, time: float) -> tuple[float, float, float]:
        """What the setpoint's motion adds to v beside I, to the filter's state, and to I'."""
        pid, (first, last) = self.pid, self._between
        level, rate, _ = self.piece.at(time)
        # At an event itself a zone or a sign() would be that of the neighbouring one.
        inside = self.piece.at(first if time < first else last if time > last else time)
        p, kp, i, ki, d, kd = self.zone_at(inside[0] - self.setpoint)
        shift = level - self.setpoint
        push = pid.p_weight * (p + kp * shift) + self._feedforward.value(*inside)
        if not self.filter_rate:
            push += pid.d_weight * kd * rate
        return push, self.filter_rate * pid.d_weight * (d + kd * shift), i + ki * shift

    def drive_rate(self, time: float) -> float:
        """How fast the drive raises v, by a central difference within the event."""
        first, last = self._between
        moment = 1e-5 * (last - first)
        middle = min(max(time, first + moment), last - moment)
        before, after = (sum(self.drive(middle + x)[:2]) for x in (-moment, moment))
        return (after - before) / (2 * moment)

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
        integral = pid.first_integral(holding_input, self.initial) + (1 - pid.p_weight) * (
            p + kp * error
        )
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

    def sampled(self) -> SampledLaw:
        """The numbers for the law at its samples, which `kernels/held_run.py` states."""
        return SampledLaw(
            edges=np.array(self.edges, float),
            zones=np.array(self.zones, float),
            period=self.period,
            low=float(self.low),
            high=float(self.high),
            filter_rate=float(self.filter_rate),
            tracking_rate=float(self.tracking_rate),
            functional_range=float(self.pid.hardware.functional_range),
            integral_first=self.pid.sampling.integral_first,
            clamps=self._is_clamped,
            freezes=self._freezes,
        )
