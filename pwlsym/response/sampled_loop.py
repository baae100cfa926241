"""A sampled controller around the original plant, with the hand-written law."""

import math
from collections import deque
from operator import add, mul

import numpy as np

from pwlsym.compiled.layout import Status
from pwlsym.loop.controller import PID
from pwlsym.loop.scenario import Scenario
from pwlsym.loop.setup import Setup
from pwlsym.response.held_steps import HeldSteps
from pwlsym.response.pieces import SHARES
from pwlsym.response.plant_loop import PlantLoop
from pwlsym.response.recording import Pieces, Recording
from pwlsym.response.solver import MAX_RESTARTS, Solver
from pwlsym.response.trajectory import Trajectory
from pwlsym.response.written_law import WrittenLaw

_BATCH = 4096
"""Steps that are recorded together."""


class _HeldPlant:
    """A loop without gains, whose integral state is the input."""

    def __init__(self, setup: Setup, scenario: Scenario, calls: int) -> None:
        self.loop = loop = PlantLoop(setup, PID(0), scenario, 0.0)
        self.recording, self.steps, self.calls = Recording(loop), HeldSteps(loop), calls
        self.x, self.held, self.time = loop.first_state[:-2].tolist(), loop.u_before, 0.0
        self._events = loop.course.events(scenario, setup.form)
        self.event = self._events.pop(0)
        self._outputs, self._restarts, self._failures, self._pause = loop.outputs.tolist(), 0, 0, 0
        self._offset, self._has_switched = float(loop.offset), False
        loop.apply(self.event)

    def error(self) -> float:
        loop = self.loop
        error = self._offset + sum(map(mul, self._outputs, self.x))
        if loop.bends:
            error += loop.edges.output_terms((self.x + loop.origin).tolist())
        return float(error + loop.plant.feedthrough * (self.held + loop.load))

    def run(self, end: float) -> None:
        while self.time < end and self.recording.status == Status.DONE:
            if self.loop.plant.jumps and not self._keeps_sides():
                self.record()
                self.x = self.recording.take_sides(self._state(), self.time)[:-2].tolist()
                self._has_switched = False
                if self.recording.status != Status.DONE:
                    return
            if not self.time:
                self.recording.slope = Solver(self.loop, self._state()).initial_slope()
            until = min(end, self.event.end)
            self._pause -= 1
            if self._pause >= 0 or not self._step(until):
                self._solve(until)
            if len(self.steps.taken) >= _BATCH:
                self.record()
            self._notice_event()

    def _keeps_sides(self) -> bool:
        """A new input may break a stuck plant away at once."""
        sides = self.loop.sides
        if self._has_switched or not sides.has_chosen:
            return False
        point = [*map(add, self.x, self.steps.origin), self.held + self.loop.load]
        return not sides.sticks or min(sides.stuck_rooms(point)) >= 0

    def _step(self, end: float) -> bool:
        """By explicit steps, as far as the sides of any jumps hold; False if they fail."""
        steps, first = self.steps, len(self.steps.taken)
        x = steps.advance(self.x, self.held, self.time, end)
        if x and self.loop.plant.jumps and steps.may_switch(first, x):
            edges, states = steps.pieces(first, end)
            if (switch := self.loop.first_switch(edges, states)) < end:
                del steps.taken[first:]
                end, self._has_switched = switch, True
                x = steps.advance(self.x, self.held, self.time, end)
        if x:
            self.x, self.time, self._failures = x, end, 0
        return bool(x)

    def rest(self, end: float) -> None:
        self.record()
        states = np.tile(self._state(), (1, len(SHARES), 1))
        self.recording.add(np.array([self.time, end]), states)
        self.time = end
        self._notice_event()

    def record(self) -> None:
        if self.steps.taken:
            self.recording.add(*self.steps.pieces(0, self.time))
            self.steps.taken.clear()

    def _state(self) -> np.ndarray:
        return np.array([*self.x, self.held, 0.0])

    def _notice_event(self) -> None:
        if self._events and self.time >= self.event.end:
            self.record()
            self.event = self._events.pop(0)
            self.loop.apply(self.event)

    def _solve(self, end: float) -> None:
        self.record()
        if self._pause < 0:  # a stiff plant should not pay for an attempt in every period
            self._failures += 1
            self._pause = self._failures**2 // 4
        self._restarts += 1
        solver = Solver(self.loop, self._state())
        edges, states, status, self._has_switched = solver.run(self.time, end, self.calls)
        self.recording.stop(Status.OVERRUN if self._restarts > MAX_RESTARTS else status)
        if len(edges) > 1:
            self.recording.add(edges, states)
            self.x = states[-1, -1, :-2].tolist()
        self.time = float(edges[-1]) if self._has_switched else end


class _Stillness:
    """Tells when nothing has moved beyond rounding for some dead times and a fifth of the time."""

    def __init__(self, loop: PlantLoop, memory: float) -> None:
        self.allowed, self.memory = (10 * loop.tolerances[:-1]).tolist(), memory
        self.since, self.values = 0.0, [math.inf] * len(self.allowed)

    def lasts(self, time: float, values: list[float]) -> bool:
        for now, before, allowed in zip(values, self.values, self.allowed, strict=True):
            if not abs(now - before) <= allowed:
                self.since, self.values = time, values
                return False
        return time - self.since > max(3 * self.memory, 0.2 * time)


def solve_sampled(setup: Setup, pid: PID, scenario: Scenario, calls: int) -> Trajectory:
    plant, period, horizon = _HeldPlant(setup, scenario, calls), pid.sampling.period, scenario.end
    loop, recording = plant.loop, plant.recording
    law = WrittenLaw(pid, scenario)
    states = law.first_states(loop.u_before, 0.0)
    (lag, offset), error = pid.sampling.lag(loop.plant.delay), plant.error()
    stillness, under_way = _Stillness(loop, (lag + 2) * period), deque[float]()
    plant.held, count, demands, event = law.clip(plant.held), 0, [], plant.event

    law.follow(event)

    def instant(sample: int) -> float:
        return sample * period if sample * period < (1 - 1e-13) * horizon else horizon

    while recording.status == Status.DONE and (now := plant.time) < horizon:
        if event is not plant.event:
            event, stillness.since = plant.event, now
            law.follow(event)
        v, states = law.sample(error, states, now)
        demands.append((now, v))
        under_way.append(law.clip(v))
        arriving = under_way.popleft() if len(under_way) > lag else plant.held
        last = int(event.end / period) - 1
        if stillness.lasts(now, [*plant.x, v]) and last > count and not event.piece.moves:
            plant.rest(instant(count := last))
        else:
            end = instant(count := count + 1)
            if offset:
                plant.run(min(now + offset, end))
            plant.held = arriving
            plant.run(end)
        if not abs(error := plant.error()) < loop.bound:
            plant.record()
            recording.stop(Status.DIVERGED)
    plant.record()
    starts, values = np.transpose(demands)
    return recording.trajectory(Pieces(starts, values[:, None]))
