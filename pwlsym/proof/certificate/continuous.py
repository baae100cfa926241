"""A loop in continuous time, without and with dead time."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.polynomial.legendre import legvander

from pwlsym._checks import Floats
from pwlsym.loop import blocks
from pwlsym.plant.equation import exact_constant
from pwlsym.proof.certificate.course import ProvedCourse
from pwlsym.proof.certificate.entry import SPARE, Snapshot
from pwlsym.proof.certificate.exact import Enclosure, Unbounded, fractions
from pwlsym.proof.certificate.proof import history_decay, history_form
from pwlsym.proof.certificate.slopes import slope_points
from pwlsym.proof.certificate.system import Function, Product, System, exact_gains
from pwlsym.symbolic import state_space as ss


class ContinuousSystem(System):
    """The states are the plant's, the integral term and the filter's."""

    def _build(self) -> None:
        pid, plant = self.pid, self.model.plant
        filtered = blocks.derivative in self.controller
        self.structure = ss.Structure(0, filtered, True, bool(self.scope.moments))
        self._kd = sp.S(exact_gains(pid.at(0))[2])
        self._kd_in_state = sp.S.Zero if pid.zones or not plant.has_linear_output else self._kd
        """The rest of kd counts as an excess, for which the filter needs no slope of y."""

        x, w = sp.symbols(f"x:{plant.order}", cls=sp.Dummy), sp.Dummy("w")
        point = sp.Matrix([*x, w])
        coordinates, rows = plant.split.projection * point, plant.split.linear * point
        for term in plant.terms:
            slopes = fractions(slope_points(self.model, term, with_plant=self.with_plant))[:, None]
            (value,) = self._through([coordinates[k] for k in term.axes], slopes)
            rows += sp.Matrix(term.column) * value
        self._connect(x, w, rows, coordinates)

    def _connect(self, x: Sequence[sp.Symbol], w: sp.Symbol, rows: Any, coordinates: Any) -> None:
        """Join the controller to the plant, whose rates and output at (x, w) are `rows`."""
        law, sent = self._close_loop(rows, w, sp.S.Zero)
        rates = [*rows[:-1], *(law.rates[state] for state in self.controller)]
        forms = partial(self._forms, [*x, *self.controller], {w: law.received})
        self._finish(forms, rates, [law.error, law.demand, sent], coordinates)

    def _forms(self, states: list, received: dict, signals: Any) -> Enclosure:
        matrix = sp.Matrix(list(signals)).xreplace(received)
        return Enclosure.of(matrix.jacobian([*states, *self._further]).tolist())

    def _close_loop(self, rows: Any, w: sp.Symbol, arriving: sp.Expr) -> tuple[ss.Signals, sp.Expr]:
        """The controller's signals, and the input that it sends."""
        pid, plant, share = self.pid, self.model.plant, self.scope.least_share
        output, speed = rows[-1], plant.split.linear[-1, :-1].dot(rows[:-1, :])
        zero = {w: sp.S.Zero}
        port = ss.Port(output.xreplace(zero), speed.xreplace(zero), speed.diff(w), output.diff(w))
        gains, names = self._covered_gains(), (blocks.kp, blocks.ki, blocks.kd)
        values = dict(zip(names, gains[0], strict=True)) | {ss.u_delayed: arriving}
        values |= dict.fromkeys((*blocks.OFFSETS, ss.load, blocks.tracking_rate), 0)
        values[blocks.filter_rate] = 1 / exact_constant("filter", pid.filter or 1)
        if pid.unwinding_time < np.inf:
            values[blocks.tracking_rate] = 1 / exact_constant("time", pid.unwinding_time)
        is_scheduled, is_ideal = (gains != gains[0]).any(), pid.has_ideal_derivative
        # Through d, or through y' and an ideal derivative, a slope would enter its own argument.
        if (is_scheduled or share < 1) and (port.feedthrough or (is_ideal and port.direct_rate)):
            raise Unbounded
        if is_scheduled:
            if is_ideal:
                offsets = self._through([port.error], gains[:, :2, None])
                offsets[0] += self._through([port.drift], gains[:, 2:, None])[0]
            else:
                offsets = self._through([port.error], gains[:, :, None])
            values |= dict(zip(blocks.OFFSETS, offsets, strict=False)) | dict.fromkeys(names, 0)
        values |= self._split_kd(values[blocks.kd])
        law = ss.law(self.structure, self.structure.block.modes[0 if share < 1 else -1], port)
        law = law.at({symbol: sp.S(value) for symbol, value in values.items()})
        if share == 1:
            return law, law.demand
        sent = self._saturated(law.demand)
        return law.at({blocks.limit: sent}), sent

    def _split_kd(self, kd: Any) -> dict[sp.Symbol, Any]:
        """The values of kd's two parts in the filter's state."""
        return {blocks.kd_setpoint: self._kd_in_state, blocks.kd_excess: kd - self._kd_in_state}

    @property
    def names(self) -> tuple[str, ...]:
        lag = "D" if self._kd_in_state and not self.model.plant.feedthrough else "F − F*"
        names = {blocks.integral: "I − I*", blocks.derivative: lag}
        moments = (f"m{k}" for k in range(self.scope.moments))
        return (*self._plant_names, *(names[state] for state in self.controller), *moments)

    def deviation(self, course: ProvedCourse, states: Sequence[Any], rest: Sequence[Any]) -> list:
        (*x, integral, lag), (*x_rest, u_rest, y_rest) = states, rest
        rate = 1 / exact_constant("filter", self.pid.filter or 1)
        lag -= rate * (self._kd - self._kd_in_state) * (y_rest - course.setpoint)
        lag -= rate * self._kd_in_state * (course.plant.split.linear[-1, -1] * u_rest)
        found = {blocks.integral: integral - (u_rest - course.load), blocks.derivative: lag}
        return [*np.subtract(x, x_rest), *(found[state] for state in self.controller)]

    def after_step(self, course: ProvedCourse, before: Sequence[Any], sent: sp.Expr) -> list:
        *x, u, y = before
        impulse, states = course.kick(self.structure, u, y).at(self._split_kd(self._kd))
        after = sp.Matrix(x) + course.kicked.split.linear[:-1, -1] * impulse
        return [*after, states[blocks.integral], states.get(blocks.derivative, sp.S.Zero)]

    def states_in(self, course: ProvedCourse, snapshot: Snapshot) -> list:
        *x, integral, lag, _ = snapshot.states
        setpoint = course.scenario.setpoint
        # The evaluator keeps all of the setpoint's kd in the filter's state.
        if excess := exact_gains(self.pid.at(setpoint))[2] - self._kd_in_state:
            error = course.course.after.evaluate([*x, 0])[-1] - setpoint
            lag += float(excess) / (self.pid.filter or math.inf) * error
        return [*x, integral, lag]


class DelayedSystem(ContinuousSystem):
    """The moments of the inputs under way are states too, and what they miss of the arriving input
    is one more variable."""

    MOMENTS = (3, 6)

    def _connect(self, x: Sequence[sp.Symbol], w: sp.Symbol, rows: Any, coordinates: Any) -> None:
        self.delay = fractions(self.model.plant.exact_delay).item()
        moments = sp.symbols(f"m:{self.scope.moments}", cls=sp.Dummy)
        self._further.append(missed := sp.Dummy())
        arriving = missed + sum((-1) ** k * (2 * k + 1) * m for k, m in enumerate(moments))
        law, sent = self._close_loop(rows, w, arriving)
        rates = [*rows[:-1], *(law.rates[state] for state in self.controller)]
        for k in range(len(moments)):
            lower = sum(2 * (2 * j + 1) * moments[j] for j in range(k - 1, -1, -2))
            rates.append((sent - (-1) ** k * arriving - lower) / sp.S(self.delay))
        forms = partial(self._forms, [*x, *self.controller, *moments], {w: law.received})
        self.history: Enclosure = forms([sent, arriving, *moments])
        signals = [law.error, law.demand, sent]
        self._finish(forms, rates, signals, coordinates.xreplace({w: sp.S.Zero}))

    def history_falls(self, function: Function, rate: Fraction) -> bool:
        return history_decay(function, rate, self.delay) >= 0

    def products(self, function: Function, rate: Fraction) -> Iterator[Product]:
        yield from super().products(function, rate)
        form = history_form(function, rate, self.delay, self.scope.moments)
        yield self.history, form, self.history

    def input_room(self, course: ProvedCourse) -> Fraction | None:
        return course.input_room(self.model)

    def value(self, course: ProvedCourse, function: Function, z: Floats, now: Snapshot) -> float:
        """V, or inf if an input under way lies outside the domain."""
        time, delay, demand = now.time, float(self.delay), now.demand
        bends = (demand.crossings(end) for end in self.pid.input_range if math.isfinite(end))
        times, weights = demand.quadrature(np.linspace(time - delay, time, 9), *bends)
        times, weights = times[times > time - delay], weights[times > time - delay] / delay
        sent = now.sent_at(times) - (float(course.rest.middle[-1]) - float(course.load))
        room = self.input_room(course)
        if room is not None and np.abs(sent).max() > SPARE * room:
            return math.inf
        shares, (oldest, rise) = 1 + (times - time) / delay, map(float, function.history)
        z = np.append(z, (weights * sent) @ legvander(2 * shares - 1, self.scope.moments - 1))
        mean_square = weights @ ((oldest + rise * shares) * sent**2)
        return super().value(course, function, z, now) + float(mean_square)
