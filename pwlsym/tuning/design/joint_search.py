"""Varies the gains, the filter and the setpoint weights together, to meet bounds on the step."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from pwlsym._checks import Floats, round_figure
from pwlsym.compiled.layout import Status
from pwlsym.loop.controller import CHOICES, GAINS, PID
from pwlsym.loop.gains import Gains, schedule_of, with_schedule
from pwlsym.loop.scenario import Scenario
from pwlsym.response.respond import model_trajectory
from pwlsym.response.stability import Family
from pwlsym.response.step_info import overshoot_share
from pwlsym.robustness.constraint import Speed
from pwlsym.robustness.family import nominal, spread
from pwlsym.tuning import constraints, sqp
from pwlsym.tuning.constraints import InZones, RobustZones
from pwlsym.tuning.design.designer import NOISE_FACTOR, SHORTEST_FILTER, Designer
from pwlsym.tuning.design.feedback import UNNOTICED
from pwlsym.tuning.design.horizon import extend_horizon
from pwlsym.tuning.design.result import Design
from pwlsym.tuning.design.setpoint import LITTLE, follow_steps
from pwlsym.tuning.design.survey import Survey
from pwlsym.tuning.settings import SPEEDS, SearchSettings
from pwlsym.tuning.work import CountedCost

_HEADROOMS = (1.5, 1.2, 1.02)
"""The crossover may exceed the least one that meets the bounds by these factors, to clear loads:
by the first with which the step is at most twice as fast as asked."""
_RESERVE = 0.04
"""The share of each bound on the step that is left unused, so that rounded gains meet it too."""
_RADIANS_IN_BAND = 0.3
"""The longest period, in radians at any frequency at which the loop has some gain."""
_WEIGHTS = ("p_weight", "d_weight")
_ROUNDS, _STARTS, _ROWS_PER_SPEED = 5, 3, 4


class _Neighbourhood:
    """The controllers near one. A weight is a coordinate itself, and any other setting has the
    logarithm of its factor."""

    def __init__(self, pid: PID, names: list[str], rooms: Callable[[PID], Floats | None]) -> None:
        self.pid, self.names, self._rooms = pid, names, rooms
        self.start = np.array([getattr(pid, x) if x in _WEIGHTS else 0.0 for x in names])
        self.box = Bounds([0.0 if x in _WEIGHTS else -1.0 for x in names], np.ones(len(names)))

    def at(self, point: Floats) -> PID:
        moved: dict[str, Any] = {}
        for name, x in zip(self.names, point, strict=True):
            moved[name] = x if name in _WEIGHTS else np.multiply(getattr(self.pid, name), np.exp(x))
        return replace(self.pid, **moved)

    def rooms(self, point: Floats) -> Floats | None:
        return self._rooms(self.at(point))

    def judge(self, score: Callable[[PID], float], point: Floats) -> tuple[float, Floats] | None:
        rooms = self._rooms(pid := self.at(point))
        return None if rooms is None else (score(pid), rooms)


class JointSearch:
    """One form, such as "PD", under one set of bounds, of which `max_sensitivity` has to be one.

    A schedule starts with the same crossover in every zone, and its zones' gains move together.
    """

    def __init__(
        self, designer: Designer, form: str, bounds: SearchSettings, *, is_last_resort: bool = False
    ) -> None:
        """The last resort has no default bound on the noise gain, and keeps almost no reserve."""
        self.designer, self.form, self.bounds = designer, form, bounds
        self.feedback = feedback = designer.feedback_of(form)
        self.speed = bounds.speed or designer.spec.trials.speed
        self.work = designer.spec.work
        samples = feedback.setup.form.sampling.samples(UNNOTICED / 4 / self.speed)
        self._least_stride = max(min(feedback.cost.stride, int(samples)), 1)
        self._cost_with_stride = cache(partial(CountedCost, feedback.setup, self.work))
        self.cost = self._cost_with_stride(self._least_stride)
        self.noise_factor = 1000 if is_last_resort or bounds.max_noise_gain else NOISE_FACTOR
        self.on_steps = constraints.step_constraints(self.cost, bounds)
        for bound in self.on_steps:
            bound.reserve = constraints.Reserve(1e-3 if is_last_resort else _RESERVE)
        zones = [zone.setup for zone in feedback.zones]
        self.on_loops = constraints.zone_constraints(zones, bounds)
        self.on_loops += constraints.setpoint_constraints(designer.setup, bounds)
        self.on_cells: list[RobustZones] = []
        self.steps: tuple[Scenario, ...] = ()
        self._run = lru_cache(len(designer.spec.trials.steps))(model_trajectory)
        self._families = [Family(nominal(x), x.form.filter, x.form.sampling) for x in zones]

        unused = set() if "D" in form else {"kd", "filter", "d_weight"}
        unused |= set() if "I" in form else {"ki", "p_weight", "tracking_time"}
        free = (*GAINS, *(name for name in CHOICES if name in designer.spec.free))
        self.names = [name for name in free if name not in unused]

    def find(self, known: PID | None = None) -> Design | None:
        """The best design that meets the bounds on the original plant, if one is found."""
        with self._limit():
            return next(filter(None, map(self._finish, self._admissible(known))), None)

    def first_admissible(self, known: PID | None = None) -> PID | None:
        """Any controller that meets the bounds on the model."""
        with self._limit():
            return next(self._admissible(known), None)

    def _limit(self, share: float = 1) -> AbstractContextManager[None]:
        return self.designer.spec.limit(f"a {self.form} within the bounds", share)

    def _admissible(self, known: PID | None) -> Iterator[PID]:
        """Controllers that meet the bounds on the model, at most one from each start."""
        for index, start in enumerate(self._starts(known)):
            if index and self.work.is_spent():
                return
            pid, room = self.approach(start)
            if room >= 0:
                yield pid

    def _starts(self, known: PID | None) -> Iterator[PID]:
        if known:
            yield known
        yield from self._nearest_in_survey()[: _STARTS - bool(known)]

    def _nearest_in_survey(self) -> list[PID]:
        """Of a few controllers at each speed, the nearest to the bounds."""
        ranked: list[tuple[float, int, PID]] = []
        for controllers in self._survey():
            self._prepare(controllers[0], is_glance=True)
            rooms = [self._least_room(pid) for pid in controllers]
            ranked.append((-min(max(rooms), 0), len(ranked), controllers[int(np.argmax(rooms))]))
            if max(rooms) >= 0 or self.work.is_spent():
                break
        return [pid for *_, pid in sorted(ranked)]

    def _survey(self) -> Iterator[list[PID]]:
        """Robust controllers of several shapes for one speed after another, the likeliest first."""
        first, bounds = self.feedback.zones[0], self.bounds
        cells = nominal(first.setup)[:1] + spread(first.cells, 4)
        survey = Survey(cells, first.setup.form, self.speed, self.designer.setup.sign, self.form)
        if "filter" not in self.names:
            survey.refilter(np.full(len(survey.ms), first.setup.form.filter or 0.0))
        survey.keep(survey.crossovers <= 2.01 / (bounds.response_time or 1e-300))
        rows = [*survey.robust(bounds.max_sensitivity or 0, np.abs(survey.gains[:, :2]).sum(1))]
        rows = rows or [*itertools.islice(survey.safest(), 10)]
        speeds = sorted(set(survey.crossovers[rows]), reverse=True)
        if bounds.speed:
            speeds.sort(key=lambda speed: abs(math.log(speed / self.speed)))
        for speed in speeds[: 3 if bounds.crossover else 10]:
            alike = [row for row in rows if survey.crossovers[row] == speed]
            alike.sort(key=lambda row: -abs(survey.gains[row, 1]))
            shapes = (Gains(*survey.gains[row].tolist()) for row in spread(alike, _ROWS_PER_SPEED))
            yield [self._in_every_zone(gains, speed) for gains in shapes]

    def _in_every_zone(self, gains: Gains, speed: float) -> PID:
        sizes = [zone.gain_with(gains, speed) for zone in self.feedback.zones]
        (kp, ki, kd, filter), factors = gains, (sizes[0] / size for size in sizes)
        schedule = (Gains(x * kp, x * ki or 0.0, x * kd or 0.0, filter) for x in factors)
        pid = with_schedule(self.feedback.setup.form, tuple(schedule))
        pid = replace(pid, p_weight=0.8) if "p_weight" in self.names else pid
        return self.feedback.with_usual_tracking(pid)

    def _prepare(self, pid: PID, *, is_start: bool = True, is_glance: bool = False) -> None:
        """Choose the period and the horizons for controllers near this one, and at a start the
        frequencies. A glance ends soon after the time by which a step has to settle."""
        self.cost = self._cost_with_stride(self._stride(pid))
        least = 3 * max(self.bounds.max_settling_time or 0, self.bounds.max_rise_time or 0)
        steps = self.feedback.shorten(pid, self.designer.spec.trials.steps)
        if is_glance and self.bounds.max_settling_time:
            ends = (
                min(x.motion.duration + least, self.cost.setup.longest_horizon(x)) for x in steps
            )
            self.steps = tuple(replace(x, horizon=end) for x, end in zip(steps, ends, strict=True))
        else:
            steps = tuple(replace(step, horizon=max(step.end, least)) for step in steps)
            self.steps = tuple(extend_horizon(self.cost, pid, x, is_trial=True)[0] for x in steps)
        if is_start:
            self.on_cells = self.feedback.cell_constraints(pid, self.bounds)

    def _stride(self, pid: PID) -> int:
        """By how much the search may lengthen the period without this loop minding."""
        count = pid.sampling.samples
        speed = max(*self.feedback.crossovers(pid), self.bounds.speed or 0)
        if (most := count(UNNOTICED / 8 / speed)) < 2 * self._least_stride:
            return self._least_stride
        most = min(most, count(_RADIANS_IN_BAND / self.feedback.band_edge(pid)))
        doublings = math.floor(math.log2(most / self._least_stride))
        return self._least_stride * 2 ** max(doublings, 0)

    def _rooms(self, pid: PID) -> Floats | None:
        self.work.count_evaluation()
        schedule = schedule_of(pid)
        if not all(map(Family.is_stable_with, self._families, schedule)):
            return None
        rooms = [bound.rooms(schedule) for bound in (*self.on_loops, *self.on_cells)]
        for step in self.steps if self.on_steps else ():
            if (run := self._run(self.cost, pid, step)).status != Status.DONE:
                return None
            rooms += [bound.rooms_of(run, step) for bound in self.on_steps]
        if "D" in self.form:
            rooms += map(self._derivative_rooms, pid.in_zones, self.feedback.crossovers(pid))
        return np.concatenate(rooms)

    def _derivative_rooms(self, zone: tuple[float, float, PID], crossover: float) -> Floats:
        """The noise gain against the gain at the crossover, and the filter against its time."""
        pid, s = zone[2], 1j * crossover
        size = abs(pid.kp + pid.ki / s + pid.kd * s / (1 + (pid.filter or 0) * s))
        length = (pid.filter or 0) * crossover / SHORTEST_FILTER if "filter" in self.names else 2
        return np.log([self.noise_factor * size / pid.noise_gain, length * self.noise_factor / 8])

    def _least_room(self, pid: PID) -> float:
        rooms = self._rooms(pid)
        return -math.inf if rooms is None else float(rooms.min())

    def approach(self, pid: PID, *, is_start: bool = True) -> tuple[PID, float]:
        """The nearest controller to the bounds that is found from this one, and its least room."""
        room = -math.inf
        for index in range(_ROUNDS):
            self._prepare(pid, is_start=is_start and not index)
            near = _Neighbourhood(pid, self.names, self._rooms)
            x, reached = sqp.approach(near.rooms, near.start, near.box, self.work)
            pid, is_stuck, room = near.at(x), reached < 0.95 * room, reached
            if room >= 0 or is_stuck or self.work.is_spent():
                break
        return pid, room

    def _descend(self, pid: PID, score_near: Callable[[PID], Callable[[PID], float]]) -> PID:
        """Lower a score within the bounds. It is made anew for each neighbourhood."""
        for _ in range(_ROUNDS):
            near = _Neighbourhood(pid, self.names, self._rooms)
            judge = partial(near.judge, score_near(pid))
            x, gained = sqp.improve(judge, near.start, near.box, self.work)
            pid = near.at(x)
            if gained < 0.05 or self.work.is_spent():
                break
            pid = self.approach(pid, is_start=False)[0]  # a longer horizon may show more
        return pid

    @contextmanager
    def _no_faster_than(self, crossover: float) -> Iterator[None]:
        self.on_loops.append(InZones([Speed(x.setup, 2 / crossover) for x in self.feedback.zones]))
        yield
        self.on_loops.pop()

    def _finish(self, pid: PID) -> Design | None:
        """Slow down as far as a stated time allows, and then do the best with little more speed."""
        if self.bounds.crossover or not self.bounds.speed:
            return self._confirm(self._descend(pid, self._merit_near))
        if max(self.feedback.crossovers(pid)) > 2 * self.speed:
            with self._no_faster_than(2 * self.speed):  # no descent gets off a resonance
                slower, room = self.approach(pid, is_start=False)
            pid = self.approach(slower if room >= 0 else pid, is_start=False)[0]
        with self._limit(0.6):  # the rest is for the load IAE
            slowest, design = self._descend(pid, lambda _: self._haste), None
        for headroom in _HEADROOMS:
            fastest = headroom * max(self.feedback.crossovers(slowest))
            with self._limit(), self._no_faster_than(fastest):
                pid = self._descend(slowest, self._merit_near)
            design = self._confirm(pid) or design
            if design and any(
                x.key in SPEEDS and x.got > x.asked / 2 for x in design.specifications
            ):
                break
            if design and self.work.is_spent():
                break
        return design

    def _haste(self, pid: PID) -> float:
        """The crossover, with a little regard for ki, which would otherwise be given up."""
        return math.log(max(self.feedback.crossovers(pid))) - 0.1 * math.log(pid.sizes[1] or 1)

    def _merit_near(self, near: PID) -> Callable[[PID], float]:
        """The load IAE, of which 2% buy 1% less overshoot. Without ki, the step's IAE."""
        loads = self.feedback.whole_loads(near, self.cost)
        on_loads, on_steps = (
            CountedCost(replace(self.cost.setup, scenarios=scenarios), self.work, self.cost.stride)
            for scenarios in (loads, self.steps)
        )

        def merit(pid: PID) -> float:
            kick = 0.1 * pid.d_weight if "d_weight" in self.names else 0.0
            step = math.log(on_steps.reshaped(pid) + 1e-300)
            if "I" not in self.form:
                return step + 10 * kick
            peaks = (overshoot_share(self._run(self.cost, pid, s).error, s) for s in self.steps)
            overshoot = math.hypot(max(0, *peaks), LITTLE / 100)
            return math.log(on_loads.reshaped(pid) + 1e-300) + 0.2 * step + 2 * overshoot + kick

        return merit

    def _confirm(self, pid: PID) -> Design | None:
        """The design, once the exact margins and the original plant bear the estimates out."""
        for attempt in range(6):
            pid = self._rounded(pid)
            figures = [bound.confirm(schedule_of(pid), attempt + 4) for bound in self.on_cells]
            if all(figures):
                design = self.judge(pid)
                if not design.comes_to_rest:
                    return None
                unmet = [x for x in self.on_steps if x.worst(design.steps.plant) > x.limit]
                if not unmet and all(bound.met for bound in design.specifications):
                    return design
                for bound in unmet:
                    bound.reserve = bound.wider_reserve(design.steps)
            with self._limit():  # even a search that was stopped has to meet the bounds
                pid, room = self.approach(pid, is_start=False)
            if room < 0:
                break
        return None

    def _rounded(self, pid: PID) -> PID:
        """Settings that are easy to retype. The gains keep their digits."""
        free = {name: getattr(pid, name) for name in self.names if name in CHOICES}
        short: Any = {
            k: round(x, 3) if k in _WEIGHTS else round_figure(x, 4) for k, x in free.items()
        }
        rounded = replace(pid, **short)
        return rounded if self._least_room(rounded) > -0.01 else pid

    def judge(self, pid: PID) -> Design:
        """The controller's figures, with each bound that the user gave beside its own."""
        steps = follow_steps(self.feedback.cost, pid, self.steps)
        return self.designer.judge(
            self.form, steps, self.feedback.ms(pid), self.bounds.max_sensitivity
        )
