"""Looks for the proof whose regions come closest to holding the steps."""

import contextlib
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pwlsym._checks import Floats, Interval, round_figure
from pwlsym.approximation.model import Model
from pwlsym.loop.controller import PID
from pwlsym.loop.setup import Setup
from pwlsym.proof.certificate import domains, proof
from pwlsym.proof.certificate.claim import (
    Lyapunov,
    Region,
    output_range,
    proved_courses,
    system_class,
    value_at_start,
)
from pwlsym.proof.certificate.course import ProvedCourse
from pwlsym.proof.certificate.entry import Entry
from pwlsym.proof.certificate.exact import Exact, Unbounded, fractions, root_above
from pwlsym.proof.certificate.solver import Proposal, Solver
from pwlsym.proof.certificate.system import Function, Scope, System

_SHARES = (Fraction(1), Fraction(1, 2), Fraction(1, 5), Fraction(1, 20))
_RATES = (0.7, 0.3, 0.1, 0.01)
"""Of the decay with the middle slopes. A slower one leaves more freedom to shape the region."""
_INSIDE = 0.95


class _Attempt(NamedTuple):
    system: System
    solver: Solver
    slowest: Proposal


class Search:
    def __init__(self, setup: Setup, pid: PID) -> None:
        self.setup, self.pid = replace(setup, form=pid), pid
        self._courses = {False: [proved_courses(setup, pid, s, False) for s in setup.scenarios]}
        with contextlib.suppress(Unbounded):
            self._courses[True] = [proved_courses(setup, pid, s, True) for s in setup.scenarios]
        self._all = [course for sides in self._courses[max(self._courses)] for course in sides]
        self.model = self._all[0].course.after
        self._system = system_class(self.model, pid)
        self._rests = np.array([course.coordinates.middle for course in self._all], float)

    def input_beyond_limits(self) -> str:
        low, high = self.pid.input_range
        for course in self._all:
            least, most = (end - fractions(course.load) for end in course.rest.box[-1])
            if not low < least <= most < high:
                return (
                    f"at the setpoint {course.scenario.setpoint:g} the loop would rest with"
                    f" {self.model.plant.input} = {float(least + most) / 2:.4g}, not inside"
                    " the limits"
                )
        return ""

    def given(self) -> list[Model]:
        return list(domains.shrinking(self.model, self._rests))

    def chosen(self) -> list[Model]:
        starts = np.array([x.course.start for x in self._all]) @ self.model.plant.projection.T
        return list(domains.chosen(self.model, self._rests, starts))

    def best(self, models: Sequence[Model]) -> Lyapunov | None:
        """On one of these parts of the model, and for the plant too if that can be."""
        distinct = {tuple(model.domain[k] for k in model.cut_axes): model for model in models}
        for with_plant in sorted(self._courses, reverse=True):
            for moments in self._system.MOMENTS:
                attempts = []
                for attempt in self._attempts(list(distinct.values()), moments, with_plant):
                    attempts.append(attempt)
                    if attempt.slowest.excess < _INSIDE:
                        break
                for attempt in sorted(attempts, key=lambda x: x.slowest.excess):
                    if found := self._proved(attempt):
                        return found
        return None

    def _attempts(self, models: list[Model], moments: int, with_plant: bool) -> Iterator[_Attempt]:
        for outputs in self._output_ranges():
            best = math.inf
            for model in models:
                excess = math.inf
                for share in _SHARES if self.pid.limits else _SHARES[:1]:
                    attempt = self._attempt(model, Scope(share, moments, outputs), with_plant)
                    if attempt is None or attempt.slowest.excess > 0.99 * excess:
                        break
                    excess = attempt.slowest.excess
                    yield attempt
                if best < excess < math.inf:  # smaller domains will be smaller still
                    break
                best = min(best, excess)

    def _output_ranges(self) -> list[Interval]:
        """All zones, and then ever fewer around those of the setpoints."""
        ends, setpoints = self.pid.edges, [scenario.setpoint for scenario in self.setup.scenarios]
        first, last = bisect_left(ends, min(setpoints)) - 1, bisect_right(ends, max(setpoints))
        wider = ends[max(first - 1, 0)], ends[min(last + 1, len(ends) - 1)]
        return list(dict.fromkeys([(ends[0], ends[-1]), wider, (ends[first], ends[last])]))

    def _attempt(self, model: Model, scope: Scope, with_plant: bool) -> _Attempt | None:
        courses = [course for sides in self._courses[with_plant] for course in sides]
        with contextlib.suppress(Unbounded, np.linalg.LinAlgError):
            system = self._system(model, self.pid, scope, with_plant=with_plant)
            faces = [face for course in courses for face in course.faces(system)]
            if all(face.distance > 0 for face in faces):
                starts = (course.start(system) for course in courses)
                solver = Solver(system, faces, [z.middle.astype(float) for z in starts if z])
                if slowest := solver.solve(_RATES[-1] * solver.pace):
                    return _Attempt(system, solver, slowest)
        return None

    def _proved(self, attempt: _Attempt) -> Lyapunov | None:
        """At the fastest rate that costs the regions little."""
        system, solver, slowest = attempt
        allowed = _INSIDE if slowest.excess < _INSIDE else 1.5 * slowest.excess
        for share in _RATES:
            rate = round_figure(0.95 * share * solver.pace)
            for margin in (1e-6, 1e-4):
                # Solving for a slightly faster rate leaves room for rounding.
                found = solver.solve(1.02 * rate, margin)
                if found is None or (found.excess > allowed and share != _RATES[-1]):
                    break
                for digits in (4, 8, 15):
                    function = _rounded(found.function, digits)
                    if proof.decreases(system, function, exact_rate := Fraction(repr(rate))):
                        return self._claim(system, function, exact_rate)
        return None

    def _claim(self, system: System, function: Function, rate: Fraction) -> Lyapunov:
        reach, with_plant = proof.Reach(system, function), system.with_plant
        regions = [self._region(sides, function, reach) for sides in self._courses[with_plant]]
        radius = root_above(max(region.level for region in regions))
        reaches = (reach(system.coordinates.row(k)) for k in range(len(system.model.axes)))
        rooms = [round_figure(1.1 * radius * x) or 1.0 for x in reaches]
        ends = zip(self._rests.min(axis=0), self._rests.max(axis=0), rooms, strict=True)
        box = [tuple(map(Fraction, _outwards(low - room, high + room))) for low, high, room in ends]
        return Lyapunov(
            system.names,
            _as_tuples(function.matrix),
            rate,
            tuple(regions),
            with_plant,
            domains.widened(system.model, box),  # type: ignore[arg-type]
            self.pid,
            function.history,
            tuple(map(_as_tuples, function.multipliers)),
            system.scope,
            self.setup,
        )

    def _region(self, sides: list[ProvedCourse], function: Function, reach: proof.Reach) -> Region:
        system = reach.system
        largest = proof.largest_level(reach, [face for x in sides for face in x.faces(system)])
        value, scenario = value_at_start(sides, system, function), sides[0].scenario
        if largest is None:  # any level will do, so take one that holds the step with ease
            wide = Fraction(10 * self.setup.scale(scenario)) ** 2 / reach(system.error) ** 2
            largest = 4 * value if value and value > wide / 10**12 else wide
        level = Fraction(f"{float(largest) * (1 - 1e-3):.4g}")
        is_inside, time = value is not None and value <= level, None
        if not is_inside:
            time = Entry(sides[0], system, function, self.setup).first_time(level)
        outputs = output_range(sides[0], reach, level)
        return Region(scenario, level, is_inside, outputs, 0.0 if is_inside else time)


def _outwards(low: float, high: float) -> tuple[str, str]:
    """As short decimals."""
    power = math.floor(math.log10(max(high - low, 1e-9 * abs(high)))) - 1
    return f"{math.floor(low / 10.0**power)}e{power}", f"{math.ceil(high / 10.0**power)}e{power}"


def _rounded(function: Function, digits: int) -> Function:
    def decimals(values: Floats, digits: int) -> Exact:
        symmetric = (values + values.T) / 2
        return np.vectorize(lambda x: Fraction(f"{x:.{digits}g}"), otypes=[object])(symmetric)

    first, second = decimals(np.array(function.history), digits)
    forms = tuple(decimals(form, digits + 4) for form in function.multipliers)
    return Function(decimals(function.matrix, digits), (first, second), forms)


def _as_tuples(matrix: Exact) -> tuple[tuple[Fraction, ...], ...]:
    return tuple(map(tuple, matrix))
