"""Where a scenario starts and rests, in proved intervals, and so which faces bound its region."""

import contextlib
import math
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from pwlsym._checks import Floats, exact
from pwlsym.approximation.model import Model, plant_of
from pwlsym.loop import blocks
from pwlsym.loop.controller import PID
from pwlsym.loop.course import Course
from pwlsym.loop.scenario import Scenario
from pwlsym.plant.equation import exact_constant
from pwlsym.proof.certificate.exact import Enclosure, Unbounded, fractions
from pwlsym.proof.certificate.proof import Face
from pwlsym.proof.certificate.rests import coordinates_of, enclosed_rest, rows_at
from pwlsym.proof.certificate.system import System, exact_gains
from pwlsym.response.rest import offset_rest
from pwlsym.symbolic import state_space as ss


def is_plain_step(scenario: Scenario, pid: PID) -> bool:
    """Whether a certificate examines the start. With a moving setpoint or a feedforward it covers
    only the loop at the last setpoint, where the feedforward is a constant that I takes up."""
    return not (scenario.moves or pid.feedforward)


class ProvedCourse:
    """On the model or on the plant. Making one raises Unbounded unless the loop provably rests."""

    def __init__(self, course: Course, sizes: Floats, pid: PID, scenario: Scenario) -> None:
        self.course, self.sizes, self.pid, self.scenario = course, sizes, pid, scenario
        self.kicked, self.plant = plant_of(course.before), plant_of(course.after)
        self.setpoint = exact_constant("setpoint", scenario.setpoint)
        self.load = exact_constant("load", scenario.without_late_events().load)
        if pid.integrates:
            self.rest = self._rest_at(course.after, course.target, self.setpoint)
            self.output = Enclosure.of([self.setpoint])
            return
        # u + kp·y is constant then, and so is I.
        kp, (symbols, box) = sp.S(exact_gains(pid.at(0))[0]), self._start_symbols
        bias = self.kick(ss.Structure(0), *symbols[-2:]).states[blocks.integral]
        value = Enclosure.of([bias + kp * self.setpoint + self.load], symbols, box)
        if (near := offset_rest(course, pid, scenario)) is None:
            raise Unbounded
        self.rest = enclosed_rest(course.after, near, sizes, (kp, sp.S.One), value)
        total, u = sp.symbols("total u")
        self.output = Enclosure.of([(total - u) / kp], [total, u], [*value.box, self.rest.box[-1]])

    def _rest_at(self, system: Any, near: Floats, level: sp.Expr) -> Enclosure:
        return enclosed_rest(system, near, self.sizes, (sp.S.One, sp.S.Zero), Enclosure.of([level]))

    @cached_property
    def _start_symbols(self) -> tuple[list[sp.Symbol], list[tuple[Fraction, Fraction]]]:
        """The symbols of (x, u, y) before the step, and their box."""
        before, near = self.course.before, self.course.start
        if self.scenario.initial is None:
            point = Enclosure.of([0] * len(near))
            output = Enclosure.of(rows_at(before, point.middle)[-1:])
        else:
            level = exact_constant("initial", self.scenario.initial)
            point, output = self._rest_at(before, near, level), Enclosure.of([level])
        return [sp.Dummy() for _ in range(len(near) + 1)], point.box + output.box

    def rises(self, y: sp.Expr) -> list[sp.Expr]:
        """The step from this y, and the rises of Φp and Φd along it."""
        p = d = sp.S.Zero
        for low, high, pid in self.pid.in_zones:
            top, bottom = (_clipped(x, low, high) for x in (self.setpoint, y))
            kp, _, kd = map(sp.S, exact_gains(pid))
            p, d = p + kp * (top - bottom), d + kd * (top - bottom)
        return [self.setpoint - y, p, d]

    def kick(self, structure: ss.Structure, u: sp.Expr, y: sp.Expr) -> ss.Kick:
        """A continuous controller's answer to the step from this u and y."""
        pid, linear, (step, p, d) = self.pid, self.kicked.split.linear, self.rises(y)
        kp, _, kd = map(sp.S, exact_gains(pid.at(self.scenario.setpoint)))
        rate = linear[-1, :-1].dot(linear[:-1, -1])
        if pid.zones and pid.has_ideal_derivative and rate:  # the jump may land in any zone
            raise Unbounded
        values = {blocks.kp: kp, blocks.kd: kd, blocks.step: step, blocks.u_before: u}
        values |= {blocks.p_rise: p, blocks.d_rise: d, blocks.d_offset: kd * step - d}
        values[blocks.filter_rate] = 1 / exact_constant("filter", pid.filter or 1)
        for weight in (blocks.p_weight, blocks.d_weight):
            values[weight] = exact_constant(weight.name, getattr(pid, weight.name))
        port = ss.PORT._replace(direct_rate=rate, feedthrough=linear[-1, -1])
        return ss.kick(structure, port).at(values)

    def start(self, system: System) -> Enclosure | None:
        """z at 0⁺, if it can be enclosed."""
        if not is_plain_step(self.scenario, self.pid):
            return None
        with contextlib.suppress(Unbounded):
            symbols, box = self._start_symbols
            rest = [sp.Dummy() for _ in symbols]
            sent = _clipped(symbols[-2], *self.pid.input_range)
            z = system.deviation(self, system.after_step(self, symbols, sent), rest)
            under_way = [sent - (rest[-2] - self.load), *[0] * system.scope.moments]
            z += under_way[:-1]
            return Enclosure.of(z, symbols + rest, box + self.rest.box + self.output.box)
        return None

    def input_room(self, model: Model) -> Fraction | None:
        """With dead time, how far an input under way may lie from that at rest, if that matters."""
        projection = self.plant.projection
        weights = Enclosure.of(list(self.plant.split.projection[:, -1]))
        rooms = (
            self._room(model, k) / weights.largest[k] / (2 if projection[k, :-1].any() else 1)
            for k in model.cut_axes
            if weights.middle[k]
        )
        return min(rooms, default=None)

    @cached_property
    def coordinates(self) -> Enclosure:
        return coordinates_of(self.plant, self.rest)

    def _room(self, model: Model, axis: int) -> Fraction:
        (low, high), knots = self.coordinates.box[axis], model.axes[axis].exact_knots
        return min(low - knots[0], knots[-1] - high)

    def faces(self, system: System) -> list[Face]:
        """The ends of the cut axes, of the covered zones, and of the demands that are covered."""
        model, room, found = system.model, system.input_room(self), []
        for k in model.cut_axes:
            is_shared = room is not None and self.plant.projection[k, -1]
            distance = self._room(model, k) / (2 if is_shared else 1)
            found.append(Face(system.coordinates.row(k), distance))
        if room is not None:
            found.append(Face(system.sent, room))
        u_rest = Enclosure(self.rest.middle[-1:] - fractions(self.load), self.rest.radius[-1:])
        for signal, rest, ends, share in (
            (system.error, self.output, system.scope.outputs, 1),
            (system.demand, u_rest, self.pid.input_range, system.scope.least_share),
            (system.clamped, u_rest, self.pid.input_range, 1),
        ):
            for side, end, near in zip((1, -1), ends, rest.box[0], strict=True):
                if signal and np.isfinite(end):
                    found.append(Face(signal, side * (near - exact("an end", end)) / share))
        return found


def _clipped(value: sp.Expr, low: float, high: float) -> sp.Expr:
    for side, end in ((sp.Max, low), (sp.Min, high)):
        value = side(value, exact_constant("an end", end)) if math.isfinite(end) else value
    return value
