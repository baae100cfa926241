"""A sampled controller around the original plant, with the hand-written law.

The compiled integrator takes the periods. Where it needs too many steps, or meets an edge,
SciPy's solvers stand in.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp
from scipy.integrate import RK45

from pwlsym._checks import Floats
from pwlsym._errors import InputError
from pwlsym.compiled.callbacks import Callbacks
from pwlsym.compiled.kernels import held_run
from pwlsym.compiled.kernels.integrator import END, NOW, STAGES, STEP, Program, new_lanes
from pwlsym.compiled.layout import Status
from pwlsym.compiled.loading import compiled_held_run
from pwlsym.compiled.program import about_rest, program_of
from pwlsym.loop.controller import PID
from pwlsym.loop.course import Event
from pwlsym.loop.scenario import MAX_SAMPLES, Scenario
from pwlsym.loop.setup import Setup
from pwlsym.plant.plant import Plant
from pwlsym.response.pieces import SHARES
from pwlsym.response.plant_loop import PlantLoop
from pwlsym.response.recording import Pieces, Recording
from pwlsym.response.solver import MAX_RESTARTS, Solver
from pwlsym.response.trajectory import Trajectory
from pwlsym.response.written_law import WrittenLaw

_BATCH = 4096
"""Steps that are recorded together."""
_MOST_STEPS = 3 * MAX_SAMPLES
_DENSE = (RK45.P @ SHARES ** np.arange(1, 5)[:, None]).T
"""From the stages' rates to the mean rate up to each of `SHARES`."""


@lru_cache(16)
def _program(
    plant: Plant, origin: tuple[float, ...], setpoint: float
) -> tuple[Program, Callbacks, int]:
    """With the attempts that it deserves. If the rates make no program, it has only the output."""
    shifted = about_rest(plant.description, origin, setpoint)
    try:
        return (
            program_of(shifted, clips_roots=False, callbacks=(calls := Callbacks())),
            calls,
            held_run.MOST_ATTEMPTS,
        )
    except InputError:
        return (
            program_of(
                replace(shifted, rates=(sp.S.Zero,) * plant.order),
                clips_roots=False,
                callbacks=(calls := Callbacks()),
            ),
            calls,
            0,
        )


class _SampledRun:
    """Its `loop` has no gains, and the input as its integral state."""

    def __init__(self, setup: Setup, pid: PID, scenario: Scenario, calls: int) -> None:
        self.loop = loop = PlantLoop(setup, PID(0), scenario, 0.0)
        self.pid, self.law, self.calls = pid, WrittenLaw(pid, scenario), calls
        self.recording, self.demands = Recording(loop), list[Floats]()
        self.time, self.x = 0.0, loop.first_state[:-2]
        lag, self.offset = pid.sampling.lag(loop.plant.delay)
        self.memory = held_run.Memory(
            np.zeros(1, held_run.PROGRESS),
            np.full(
                min(lag, int(scenario.end / self.law.period) + 1) + 1, self.law.clip(loop.u_before)
            ),
            np.array([np.full(loop.order + 1, np.inf), 10 * loop.tolerances[:-1]]),
            np.empty((_BATCH, held_run.HEAD + (1 + STAGES) * loop.order)),
            np.empty((_BATCH, 2)),
            np.empty((loop.order, loop.order, 1)),
        )
        self.now = now = self.memory.progress[0]
        now["held"], now["arrival"] = loop.u_before, np.inf
        now["integral"], now["lag"] = self.law.first_states(loop.u_before, 0.0)
        self._restarts = self._failures = self._steps = 0
        self._pause = 1
        """The stretches that are left to SciPy. The first one gives the slope at the start."""

    def follow(self, event: Event[Plant]) -> None:
        loop, recording = self.loop, self.recording
        loop.apply(event)
        self.law.follow(event)
        self.now["still_since"] = self.time
        origin, law = tuple(loop.origin.tolist()), self.law.sampled()
        program, callbacks, attempts = _program(event.system, origin, loop.scenario.setpoint)
        lanes, leg = new_lanes(program, 1), None
        lanes.sizes[:, 0], lanes.clocks[STEP] = 1e12 * loop.tolerances[:-2], np.inf
        while self.time < event.end and recording.status == Status.DONE:
            if leg is None or self.time >= leg.end:
                leg = self._next_leg(event)
            lanes.states[:, 0], lanes.clocks[NOW] = self.x, self.time
            leg = leg._replace(attempts=0 if self._pause else attempts)
            with callbacks.answering(lanes.registers):
                outcome = compiled_held_run()(program, law, leg, lanes, self.memory)
            self.x, self.time = lanes.states[:, 0].copy(), float(lanes.clocks[NOW, 0])
            self._record()
            if outcome == held_run.DIVERGED:
                recording.stop(Status.DIVERGED)
            elif outcome == held_run.TOO_HARD and recording.status == Status.DONE:
                self._solve(float(lanes.clocks[END, 0]))

    def _next_leg(self, event: Event[Plant]) -> held_run.Leg:
        """Up to the event's end, or while the setpoint moves, for a batch of samples."""
        law, first, end = self.law, int(self.now["sample"]), event.end
        times, last = [self.time], int(event.end / law.period) - 1
        if event.piece.moves:
            count = min(max(last + 3 - first, 1), _BATCH)
            times, last = (law.period * (first + np.arange(count))).tolist(), 0
            end = min(end, law.period * (first + count))
        drives = np.zeros((1, 4))
        if law.is_driven:
            drives = np.array([(*law.drive(t), law.piece.at(t)[0] - law.setpoint) for t in times])
        place = float(end), float(self.loop.scenario.end), float(event.load)
        return held_run.Leg(*place, first, drives, last, float(self.offset), self.loop.bound, 0)

    def _record(self) -> None:
        now, n = self.now, self.loop.order
        self.demands.append(self.memory.demands[: now["demands"]].copy())
        if len(rows := self.memory.steps[: now["steps"]]):
            (starts, lengths, held, stuck), rest = rows.T[: held_run.HEAD], rows[:, held_run.HEAD :]
            rises = lengths[:, None, None] * (_DENSE @ rest[:, n:].reshape(-1, STAGES, n))
            states = np.zeros((len(rows), len(SHARES), n + 2))
            states[..., :n], states[..., n] = rest[:, None, :n] + rises, held[:, None]
            stuck = stuck.astype(bool) & any(self.loop.sides.can_stick)
            self.recording.add(np.append(starts, self.time), states, stuck=stuck)
            self._failures, self.loop.sides.has_chosen = 0, False
            self._steps += len(rows)
            if self._steps > _MOST_STEPS:
                self.recording.stop(Status.OVERRUN)
        now["steps"] = now["demands"] = 0

    def state(self) -> Floats:
        return np.array([*self.x, self.now["held"], 0.0])

    def _solve(self, end: float) -> None:
        recording = self.recording
        if self._pause:
            self._pause -= 1
        else:  # such a plant should not pay for an attempt in every period
            self._failures += 1
            self._pause = self._failures**2 // 4
        self._restarts += 1
        state = recording.take_sides(self.state(), self.time)
        if recording.status != Status.DONE:
            return
        solver = Solver(self.loop, state)
        if not self.time:
            recording.slope = solver.initial_slope()
        edges, states, status, switches = solver.run(self.time, end, self.calls)
        recording.stop(Status.OVERRUN if self._restarts > MAX_RESTARTS else status)
        if len(edges) > 1:
            recording.add(edges, states)
            self.x = states[-1, -1, :-2]
        self.time = float(edges[-1]) if switches else end


def solve_sampled(setup: Setup, pid: PID, scenario: Scenario, calls: int) -> Trajectory:
    run = _SampledRun(setup, pid, scenario, calls)
    loop, recording = run.loop, run.recording
    for event in loop.course.events(scenario, setup.form):
        if recording.status == Status.DONE:
            run.follow(event)
    with np.errstate(all="ignore"):
        if not abs(loop.signals(run.state(), np.array(run.time))[0]) < loop.bound:
            recording.stop(Status.DIVERGED)
    starts, values = np.concatenate(run.demands).T
    return recording.trajectory(Pieces(starts, values[:, None]))
