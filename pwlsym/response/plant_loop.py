"""The loop around the original plant as an ODE, with the hand-written law."""

from bisect import bisect_right
from collections.abc import Callable
from functools import partial
from math import isfinite
from operator import add
from typing import Any

import numpy as np
from scipy.optimize import brentq

from pwlsym._checks import Floats
from pwlsym.loop.controller import PID
from pwlsym.loop.course import Event
from pwlsym.loop.motion import Piece
from pwlsym.loop.scales import state_sizes
from pwlsym.loop.scenario import Scenario
from pwlsym.loop.setup import Setup
from pwlsym.plant.plant import Plant
from pwlsym.response.edges import Edges
from pwlsym.response.pieces import SHARES
from pwlsym.response.sides import Sides
from pwlsym.response.written_law import WrittenLaw, Zone

RTOL, _ROUGH_RTOL = 1e-11, 1e-8
TRIALS = 30
"""Steps beyond the bound on the error after which a response has diverged."""
_PACE = 3e4
"""Times the loop's own pace: how quickly I or v closes in on a limit that it is to stay on."""


class GiveUp(Exception):
    """Stops the solver once the response has diverged or taken too many steps."""


class PlantLoop:
    """The states are the plant's, less those at the setpoint, then I and the filter's state.

    y − r is split into a line C·x, which is differentiated, and a bend: nonlinear terms and d·w.
    """

    def __init__(self, setup: Setup, pid: PID, scenario: Scenario, delay: float) -> None:
        """`delay` is the dead time, or 0 if whoever sets the input sees to that."""
        self.delay, self.law = delay, WrittenLaw(pid, scenario)
        self.pid, self.scenario, self.course = pid, scenario, setup.on_plant(scenario)
        self.plant = plant = self.course.before
        self.order, self.origin = plant.order, self.course.target[:-1]
        constant, linear, columns = plant.affine_part
        self.inputs, self.outputs = linear[:-1, -1], linear[-1, :-1]
        self.offset = constant[-1] + self.outputs @ self.origin - scenario.setpoint
        self.bends = [(t, c) for t, c in zip(plant.terms, columns[:, -1], strict=True) if c]
        self.low, self.high = pid.input_range
        self.u_before = float(self.course.start[-1])
        self.bound, self.scale = setup.divergence_bound(scenario), setup.scale(scenario)
        self.sizes = self._sizes()
        """A typical size of each state."""
        self.load, self.first_state = 0.0, self._first_state()
        self.rtol = RTOL
        self.tolerances = self._tolerances()
        """The absolute tolerance of each state."""
        self._take(plant)
        self.switches = 0
        self.times: list[float] = []
        """The times at which the rates were asked for since `allow`."""
        self.calls, self.escaped = 0, False
        self.input_has_arrived = False
        # The demand so far, which is also what a delayed plant receives.
        self.starts: list[float] = []
        self.demands: list[list[float]] = []

    def _sizes(self) -> Floats:
        rate, (kp, ki, kd) = 15 / self.scenario.end, self.pid.sizes
        *states, needed = state_sizes(self.course.after, self.course.target, self.scale, rate)
        control = self.scale * (kp + ki / rate + kd * rate) + needed
        moves = np.abs(self.course.start[:-1] - self.origin)
        return np.array([*np.maximum(states, moves), control, control])

    def _tolerances(self) -> Floats:
        """No finer than the states and y can be rounded."""
        levels = np.append(
            np.abs(self.origin) / self.sizes[:-2], abs(self.scenario.setpoint) / self.scale
        )
        share = 0.01 * self.rtol + 1e-15 * levels.max()
        return np.maximum(share * self.sizes, 1e-14 * np.abs(self.first_state))

    def loosen(self) -> None:
        """Go on with fewer digits. Friction needs them all to tell sticking from creeping."""
        if not self.plant.jumps:
            self.rtol = _ROUGH_RTOL
            self.tolerances = self._tolerances()

    def allow(self, calls: int) -> None:
        self.times.clear()
        self.calls, self.escaped = calls, False

    def apply(self, event: Event[Plant]) -> None:
        self.load = event.load
        self.law.follow(event)
        if self.plant is not event.system:
            self._take(event.system)

    def _take(self, plant: Plant) -> None:
        self.plant, self.inputs = plant, plant.affine_part[1][:-1, -1]
        self.edges = Edges(plant, self.course.start)
        self.sides = Sides(plant, self.origin, self.tolerances[:-2], self.sizes[:-2])
        self.field = self.sides.field if plant.jumps else plant.field

    def choose_sides(self, state: Floats, time: float) -> Floats | None:
        """The state from which the loop goes on; None if its motion is not unique, or has none."""

        def point_of(states: Floats) -> list[float]:
            return self.received(np.append(states, state[-2:]), np.array(time)).tolist()

        if not self.plant.jumps:
            return state
        states = self.sides.choose(state[:-2], point_of)
        return None if states is None else np.append(states, state[-2:])

    def first_switch(self, edges: Floats, states: Floats) -> float:
        """When the sides of the jumps stop to hold along these pieces, or inf."""
        # Just inside each piece, since the input that arrives may jump at its edges.
        times = edges[:-1, None] + np.diff(edges)[:, None] * np.clip(SHARES, 1e-9, 1 - 1e-9)
        return self.sides.first_switch(
            edges, states[..., :-2], lambda: self.received(states, times)
        )

    def received(self, states: Floats, times: Floats) -> Floats:
        """(x, u), with the input as the plant receives it."""
        if self.delay:
            return self.points(states, np.vectorize(self.sent)(times - self.delay))
        return self.points(states, self.signals(states, times)[1])

    def _first_state(self) -> Floats:
        states = self.course.start[:-1] - self.origin
        bend = self._bend(states) + self.plant.feedthrough * self.u_before
        integral, lag = self.law.first_states(self.u_before, float(bend))
        return self.after_step(np.array([*states, integral, lag]), self.scenario.motion.pieces[0])

    def after_step(self, state: Floats, piece: Piece) -> Floats:
        """The state once an ideal derivative has answered the step with which a piece begins."""
        if not (self.pid.has_ideal_derivative and piece.jump):
            return state
        error = -self.scenario.step if piece.time == 0 else state[:-2] @ self.outputs + self.offset
        return state + np.append(self.inputs * self._impulse(error, piece), [0, 0])

    def _impulse(self, before: float, piece: Piece) -> float:
        """The area of that answer. The jump of y takes some back."""
        law, rate, shift = self.law, self.plant.direct_rate, piece.level - self.scenario.setpoint
        asked = self.pid.d_weight * (law.weighed_kd(shift) - law.weighed_kd(shift - piece.jump))

        def balance(area: float) -> float:
            return area - asked + law.weighed_kd(before + rate * area) - law.weighed_kd(before)

        reach = 2 * abs(asked) / min(abs(1 + rate * kd) for kd in self.pid.table[2])
        return brentq(balance, -reach, reach, xtol=1e-16 * reach) if asked else 0.0

    def _bend(self, states: Floats) -> Floats | float:
        """The nonlinear part of y − r, with the constant that makes it 0 at the setpoint."""
        if not self.bends:
            return 0.0
        coordinates = (states + self.origin) @ self.plant.projection[:, :-1].T
        parts = (c * t.values(*(coordinates[..., k] for k in t.axes)) for t, c in self.bends)
        return sum(parts) + self.offset

    def rates(self) -> Callable[..., list[float]]:
        """A closure, since looking up attributes would double the time of a solve.

        Its third argument, if given, stands in for the input that was sent a delay ago.
        """
        n, plant, load, origin = self.order, self.plant, self.load, self.origin.tolist()
        law, delay, bound, times = self.law, self.delay, self.bound, self.times
        zones, zone_edges, demand, low, high = law.zones, law.edges, law.demand, law.low, law.high
        filter_rate, tracking_rate, lead = law.filter_rate, law.tracking_rate, law.lead
        outputs = [(k, c) for k, c in enumerate(self.outputs.tolist()) if c]
        inputs = [(k, b) for k, b in enumerate(self.inputs.tolist()) if b]
        is_ideal, d = self.pid.has_ideal_derivative, plant.feedthrough
        direct_rate = plant.direct_rate
        offset, bends, limits_growth = float(self.offset), bool(self.bends), law.limits_growth
        field, edges, outside, sides = self.field, self.edges, 0, self.sides
        is_driven, drive = law.is_driven, law.drive
        finest = 1e-6 * self.sizes[-1]  # a lower pace near rest keeps the loop from being stiff
        pace = _PACE * max(15 / self.scenario.end, self.pid.sizes[1] * self.scale / self.sizes[-1])

        def rates(state: Floats, time: float, sent: float | None = None) -> list[float]:
            nonlocal outside
            x = state.tolist()
            point, e, bend = [*map(add, x, origin)], offset, 0.0
            if bends:
                e, bend = 0.0, offset + edges.output_terms(point)
            for k, c in outputs:
                e += c * x[k]
            e += bend
            # One wild trial step is no divergence: the solver takes it back.
            if outside or not -bound < e < bound:
                outside = 0 if -bound < e < bound else outside + 1
                self.escaped = outside > 0
            if outside > TRIALS or len(times) > self.calls:
                raise GiveUp
            times.append(time)

            push, kick, pull = drive(time) if is_driven else (0.0, 0.0, 0.0)
            integral, lag = x[n] + push, x[-1] + kick
            if d:
                share = d * float(law.direct_input(e, bend, (integral, lag), d, load))
                e, bend = e + share, bend + share
            zone = zones[bisect_right(zone_edges, e)]
            v, derivative = demand(zone, e, bend, integral, lag)
            u = low if v < low else high if v > high else v
            if sent is None:
                sent = self.sent(time - delay) if delay else u
            point.append(sent + load)
            try:
                found = field(*point)
                if not isfinite(sum(found)):
                    raise ValueError
            except (ValueError, ArithmeticError, TypeError):  # a trial step may stray past an edge
                found = edges.rates(point)
            speed = 0.0
            for k, c in outputs:
                speed += c * found[k]
            if is_ideal and sides.sticks:
                point[-1] -= zone[5] * speed / (1 + zone[5] * (self._speed(point, 1.0) - speed))
                found = field(*point)
            elif is_ideal:  # there are no limits then, and B is constant
                damping = zone[5] * speed / (1 + zone[5] * direct_rate)
                for k, b in inputs:
                    found[k] -= b * damping
            growth = pull - zone[2] - zone[3] * e
            if limits_growth:
                drift = partial(self._demand_drift, zone, derivative, point, found, time)
                growth = law.limit_growth(growth, x[n], v, min(pace, abs(growth) / finest), drift)
            found.append(growth + (u - v) * tracking_rate)
            found.append(-(lead * speed + derivative) * filter_rate)
            return found

        return rates

    def _speed(self, point: Any, more: float) -> float:
        """y' with this much more input, where the output is linear."""
        return float(self.outputs @ self.field(*point[:-1], point[-1] + more))

    def _demand_drift(
        self, zone: Zone, derivative: float, point: list, rates: list, time: float
    ) -> float:
        """The rate of v while I and the input stand still."""
        slopes = self.plant.local(np.array(point))[1][-1, :-1] if self.bends else self.outputs
        speed = float(slopes @ rates)
        drift = -zone[1] * speed - (zone[5] * speed + derivative) * self.law.filter_rate
        return drift + self.law.drive_rate(time) if self.law.is_driven else drift

    def sent(self, time: float) -> float:
        v = self.u_before
        if self.input_has_arrived:
            piece = max(bisect_right(self.starts, time) - 1, 0)
            v, elapsed = 0.0, time - self.starts[piece]
            for coefficient in self.demands[piece]:
                v = v * elapsed + coefficient
        return min(max(v, self.low), self.high)

    def signals(self, states: Floats, times: Floats) -> tuple[Floats, Floats]:
        """y less the last setpoint, and the demand, for an array whose last axis is the state."""
        law, plant, x = self.law, self.plant, states[..., : self.order]
        bend, controller = self._bend(x), (states[..., -2], states[..., -1])
        if law.is_driven:
            push, kick, _ = np.vectorize(law.drive, otypes=[float] * 3)(times)
            controller = controller[0] + push, controller[1] + kick
        e = x @ self.outputs + (bend if self.bends else self.offset)
        if d := plant.feedthrough:
            share = d * law.direct_input(e, bend, controller, d, self.load)
            e, bend = e + share, bend + share
        zones = law.zones_at(e) if law.edges else law.zones[0]
        v, _ = law.demand(zones, e, bend, *controller)
        if not self.pid.has_ideal_derivative:
            return e, v
        if plant.jumps:
            unforced = np.insert(x + self.origin, self.order, self.load, axis=-1)
            coasting, faster = (
                np.apply_along_axis(self._speed, -1, unforced, u) for u in (0.0, 1.0)
            )
            return e, (v - zones[5] * coasting) / (1 + zones[5] * (faster - coasting))
        rates = plant.evaluate([*np.moveaxis(x + self.origin, -1, 0), self.load])[:-1]
        # A rate that y does not show may be undefined at an edge of the plant.
        speed = sum(c * rate for c, rate in zip(self.outputs, rates, strict=True) if c)
        return e, (v - zones[5] * speed) / (1 + zones[5] * plant.direct_rate)

    def points(self, states: Floats, demands: Floats) -> Floats:
        """(x, u), with the input as it is sent, since the delay does not change its range."""
        inputs = np.clip(demands, self.low, self.high) + self.load
        return np.concatenate([states[..., : self.order] + self.origin, inputs[..., None]], axis=-1)
