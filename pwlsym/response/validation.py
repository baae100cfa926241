"""The response of the original plant. It shares no stepping code with the evaluator."""

import math
from dataclasses import replace

import numpy as np

from pwlsym.compiled.layout import Status
from pwlsym.loop.controller import PID
from pwlsym.loop.course import Event
from pwlsym.loop.scenario import Scenario
from pwlsym.loop.setup import Setup
from pwlsym.response.long_steps import LongSteps
from pwlsym.response.plant_loop import PlantLoop
from pwlsym.response.recording import Pieces, Recording
from pwlsym.response.sampled_loop import solve_sampled
from pwlsym.response.solver import MAX_CALLS, MAX_RESTARTS, Solver
from pwlsym.response.trajectory import Trajectory


class PlantRuns:
    """Solves one loop for any scenario. A longer horizon goes on from where the last one ended."""

    def __init__(self, setup: Setup, pid: PID) -> None:
        self.setup, self.pid = setup, pid
        self._latest: list[_Run] = []

    def __reduce__(self) -> tuple[type, tuple[Setup, PID]]:
        return PlantRuns, (self.setup, self.pid)

    def solve(
        self, scenario: Scenario, calls: int = MAX_CALLS, *, is_rough: bool = False
    ) -> Trajectory:
        """`calls` bounds how often the plant's rates are evaluated between two restarts. If it
        `is_rough`, what is added to the last run only has to tell where the response ends."""
        setup, pid = self.setup, self.pid
        if pid.sample_time:
            return solve_sampled(setup, pid, scenario, calls)
        run = self._take_start_of(scenario)
        if run is None:
            run = _Run(PlantLoop(setup, pid, scenario, setup.on_plant(scenario).before.delay))
        elif is_rough:
            run.loop.loosen()
        run.finish(scenario, calls)
        demands = np.array([series[::-1] for series in run.loop.demands])
        found = run.recording.trajectory(Pieces(np.array(run.loop.starts), demands))
        self._latest = [run] if found.status == Status.DONE else []
        return found

    def _take_start_of(self, scenario: Scenario) -> "_Run | None":
        """The latest run, if it is a first part of this scenario. No other thread gets it too."""
        try:
            run = self._latest.pop()
        except IndexError:
            return None
        earlier = run.loop.scenario.without_late_events()
        is_start = earlier.end < scenario.end and replace(earlier, horizon=scenario.end) == scenario
        return run if is_start else None


class _Run:
    """Restarts the solver at every event, switch and delay, until long steps can take over."""

    def __init__(self, loop: PlantLoop) -> None:
        self.loop, self.calls, self.restarts, self.state = loop, MAX_CALLS, 0, loop.first_state
        self.recording, self.long_steps = Recording(loop), LongSteps(loop)
        self._steps: list[float] = [0.0]
        """The times at which the input may have jumped."""
        self._reach = loop.scenario.end / 64
        """How far to solve before looking for a switch."""

    def finish(self, scenario: Scenario, calls: int) -> None:
        """Go on to the horizon of this scenario, which is the loop's own or a longer one."""
        loop, recording, tolerance = self.loop, self.recording, 1e-12 * scenario.end
        loop.scenario, self.calls, begun = scenario, calls, recording.reached
        for event in loop.course.events(scenario, loop.pid):
            if event.time >= begun - tolerance:
                self.apply(event)
            elif event.end > begun:  # its steps have been made, but it lasts longer now
                loop.apply(event)
            while recording.status == Status.DONE and recording.reached < event.end - tolerance:
                self.advance(event)

    def apply(self, event: Event) -> None:
        loop = self.loop
        loop.apply(event)
        if event.time and event.time == event.piece.time:
            self.state = loop.after_step(self.state, event.piece)
            loop.sides.has_chosen &= not event.piece.jump
        if event.time and loop.law.is_driven:
            self._steps.append(event.time)

    def advance(self, event: Event) -> None:
        loop, recording, start = self.loop, self.recording, self.recording.reached
        loop.input_has_arrived = start >= loop.delay * (1 - 1e-9)
        end = self._next_restart(start, event.end)
        self.state = recording.take_sides(self.state, start + 1e-10 * (end - start))
        if recording.status != Status.DONE:
            return
        if step := self.long_steps.step(self.state, start, event.time, event.end):
            edges, states = np.array([start, step.end]), step.states[None]
        else:
            solver = Solver(loop, self.state)
            if start == 0:
                recording.slope = solver.initial_slope()
            edges, states, status, switches = solver.run(start, end, self.calls)
            self.restarts += MAX_RESTARTS // 50 if solver.was_cut else 1
            recording.stop(status)
            if len(edges) < 2:
                return
            self._reach = max(4 * (edges[-1] - start), self._reach / (2 if switches else 1))
        pieces, self.state = recording.add(edges, states, is_long=bool(step)), states[-1, -1]
        loop.starts += pieces.starts.tolist()
        loop.demands += pieces.demands[:, ::-1].tolist()
        if self.restarts > MAX_RESTARTS:
            recording.stop(Status.OVERRUN)

    def _next_restart(self, start: float, until: float) -> float:
        """The next multiple of the delay, or the arrival of a jump in the input, unless only
        rounding sets that apart from `until`."""
        delay, tolerance = self.loop.delay or math.inf, 1e-12 * self.loop.scenario.end
        end = delay * (math.floor((start + 2 * tolerance) / delay) + 1)
        self._steps = [time for time in self._steps if time + delay > start + 2 * tolerance]
        end = min(end, self._steps[0] + delay if self._steps else math.inf)
        if self.loop.plant.jumps and start + 2 * self._reach < end:
            end = start + self._reach
        return end if end < until - tolerance else until
