"""A sampled controller around the original plant, in one lane of the integrator.

The law is written by hand from its definition, and not generated from `loop.blocks`, so that the
validation checks the evaluator. `response.written_law` explains its states and the drive.
"""

from typing import NamedTuple

import numba
import numpy as np

from pwlsym._checks import Floats
from pwlsym.compiled.kernels.integrator import (
    END,
    LANES_TYPE,
    LENGTH,
    NOW,
    PROGRAM_TYPE,
    STAGES,
    STEP,
    Lanes,
    Program,
    choose_sides,
    judge_step,
    take_sides,
    try_step,
)
from pwlsym.compiled.kernels.operations import interpret
from pwlsym.compiled.kernels.stiff_step import try_stiff_step
from pwlsym.compiled.kernels.tools import kernel, subroutine
from pwlsym.compiled.layout import Record

PAUSED, DIVERGED, TOO_HARD = range(3)
"""Why a run returns: its time or its room for records is over; the error is beyond its bound; or
the plant has to be brought to the clock END by other means."""
PROGRESS = np.dtype(
    [
        *((name, np.int64) for name in ("sample", "sent", "steps", "demands")),
        *(
            (name, float)
            for name in ("held", "arriving", "arrival", "integral", "lag", "still_since")
        ),
    ]
)
"""The next sample's number, the counts of outputs sent and of records, and the loop's memory."""
HEAD = 4
"""A step's record holds its start, length, input and whether it sticks, then its first states and
the rates of each stage."""
MOST_ATTEMPTS = 1000
"""Of steps between two changes of the input. Beyond them SciPy's solvers stand in."""
_TOLERANCE, _STIFF_TOLERANCE = 1e-10, 3e-9
"""An implicit step is of lower order, and errs far less than its estimate."""
_LEAP, _PATIENCE = 20, 6
"""An implicit step of this many explicit ones is tried after every so many of those."""
_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
"""The shares of a Dormand–Prince step at which its stages lie."""


class SampledLaw(NamedTuple):
    edges: Floats
    zones: Floats
    """A row (p, kp, i, ki, d, kd) for each. There Φp(y) − Φp(r) is p + kp·e, and so on."""
    period: float
    low: float
    high: float
    filter_rate: float
    tracking_rate: float
    functional_range: float
    integral_first: bool
    clamps: bool
    freezes: bool


class Leg(NamedTuple):
    """A part of the run that has no event."""

    end: float
    horizon: float
    load: float
    first_sample: int
    drives: Floats
    """(push, kick, pull, r less the last setpoint) from that sample on. The last row lasts."""
    last_sample: int
    """The sample to which a loop that has come to rest may leap."""
    offset: float
    """The part of the dead time beyond its whole periods."""
    bound: float
    attempts: int


class Memory(NamedTuple):
    progress: np.ndarray
    queue: Floats
    """The outputs that are under way, with one place more than whole periods of dead time."""
    still: Floats
    """Two rows: the states and v since they last moved, and how far they may without moving."""
    steps: Floats
    demands: Floats
    """Rows (time, v)."""
    matrices: Floats
    """Room for an implicit step."""


@kernel
def _clip(law: SampledLaw, value: float) -> float:
    return law.low if value < law.low else law.high if value > law.high else value


@kernel
def _demand(law: SampledLaw, now: Record, error: float, drives: Floats, row: int) -> float:
    """v at a sample. The states become those for the next sample."""
    k, h = 0, law.period
    while k < len(law.edges) and law.edges[k] <= error:
        k += 1
    proportional = law.zones[k, 0] + law.zones[k, 1] * error
    growth = drives[row, 2] - (law.zones[k, 2] + law.zones[k, 3] * error)
    weighed = law.filter_rate * (law.zones[k, 4] + law.zones[k, 5] * error)
    gap = drives[row, 3] - error
    if abs(gap) > law.functional_range:
        # I and D are 0, and the filter's state holds only this measurement.
        now.integral, now.lag = 0.0, weighed
        return law.low + (law.high - law.low) * gap / law.functional_range
    grown = now.integral + h * growth
    if law.clamps:
        grown = _clip(law, grown)
    derivative = now.lag + drives[row, 1] - weighed
    summed = grown if law.integral_first else now.integral
    v = summed + drives[row, 0] - proportional + derivative
    excess = v - _clip(law, v)
    # A device freezes whenever it clips, whichever way its integral would go.
    if not (law.freezes and excess != 0 and (law.integral_first or excess * growth > 0)):
        now.integral = grown - h * law.tracking_rate * excess
    now.lag -= h * law.filter_rate * derivative
    return v


@kernel
def _is_at_rest(memory: Memory, x: Floats, v: float, time: float, period: float) -> bool:
    """Whether nothing has moved beyond rounding for some dead times and a fifth of the time."""
    now, still, has_moved = memory.progress[0], memory.still, False
    for i in range(len(x) + 1):
        has_moved |= not abs((x[i, 0] if i < len(x) else v) - still[0, i]) <= still[1, i]
    if has_moved:
        now.still_since = time
        for i in range(len(x) + 1):
            still[0, i] = x[i, 0] if i < len(x) else v
    return time - now.still_since > max(3 * (len(memory.queue) + 1) * period, 0.2 * time)


@kernel
def _instant(sample: int, period: float, horizon: float) -> float:
    return sample * period if sample * period < (1 - 1e-13) * horizon else horizon


@subroutine
def _evaluate(program: Program, lanes: Lanes, received: float) -> None:
    for i in range(len(lanes.states)):
        lanes.registers[i, 0] = lanes.states[i, 0]
    lanes.registers[program.input, 0] = received
    choose_sides(program, lanes.registers, lanes.guards)


@subroutine
def _note_step(program: Program, lanes: Lanes, memory: Memory, length: float, pace: float) -> None:
    """In the next row of the records. With a `pace` of 0 the plant stands still."""
    now, steps, order = memory.progress[0], memory.steps, len(lanes.states)
    row, sticks = now.steps, False
    for face in range(len(program.faces)):
        sticks |= lanes.registers[program.faces[face, 0], 0] == 0
    steps[row, 0], steps[row, 1] = lanes.clocks[NOW, 0], length
    steps[row, 2], steps[row, 3] = now.held, sticks
    for i in range(order):
        steps[row, HEAD + i] = lanes.states[i, 0]
        for stage in range(STAGES):
            steps[row, HEAD + (stage + 1) * order + i] = lanes.stages[stage, i, 0] if pace else 0.0


@kernel
def _try_leap(program: Program, lanes: Lanes, matrices: Floats) -> None:
    """An implicit step, with stages that describe the parabola through its ends and last rates."""
    r, k, length = lanes.registers, lanes.stages, lanes.clocks[LENGTH, 0]
    try_stiff_step(program, lanes, matrices)
    interpret(program.code, program.watch_from, len(program.code), r)
    for i in range(len(lanes.states)):
        last, mean = k[STAGES - 1, i, 0], (r[i, 0] - lanes.states[i, 0]) / length
        for stage in range(STAGES):
            k[stage, i, 0] = last + 2 * (1 - _NODES[stage]) * (mean - last)


@kernel
def _hold(program: Program, leg: Leg, lanes: Lanes, memory: Memory, shortest: float) -> bool:
    """Step to the clock END. If that fails, all is as it was before.

    Explicit steps follow a stiff plant's first swing, and implicit ones its slow motion."""
    now, clocks = memory.progress[0], lanes.clocks
    first, end, explicit = now.steps, clocks[END, 0], 0.0  # the length to go back to, while leaping
    for attempt in range(leg.attempts):
        time, step = clocks[NOW, 0], clocks[STEP, 0]
        if explicit and step < 3 * explicit:
            clocks[STEP, 0], explicit = min(step, explicit), 0.0
        elif not explicit and attempt % _PATIENCE == _PATIENCE - 1 and _LEAP * step < end - time:
            clocks[STEP, 0], explicit = _LEAP * step, step
        _evaluate(program, lanes, now.held + leg.load)
        # A sliver is not worth a step of its own.
        is_last = clocks[STEP, 0] * (1.0 if len(program.faces) else 1.05) >= end - time
        clocks[LENGTH, 0] = end - time if is_last else clocks[STEP, 0]
        if explicit:
            _try_leap(program, lanes, memory.matrices)
        else:
            try_step(program, lanes)
        _note_step(program, lanes, memory, clocks[LENGTH, 0], 1.0)
        if not judge_step(
            program, lanes, 0, _STIFF_TOLERANCE if explicit else _TOLERANCE, shortest
        ):
            break
        now.steps += clocks[NOW, 0] > time
        if clocks[NOW, 0] == end:
            return True
    if now.steps > first:
        clocks[NOW, 0] = memory.steps[first, 0]
        for i in range(len(lanes.states)):
            lanes.states[i, 0] = memory.steps[first, HEAD + i]
    now.steps, clocks[STEP, 0] = first, np.inf
    return False


def run_samples(program: Program, law: SampledLaw, leg: Leg, lanes: Lanes, memory: Memory) -> int:
    """Go on from the lane's states and its clock NOW, and add to the records."""
    now, r, clocks, queue = memory.progress[0], lanes.registers, lanes.clocks, memory.queue
    for i in range(len(lanes.states)):
        r[i, 0] = lanes.states[i, 0]
    r[program.input, 0] = now.held + leg.load
    take_sides(program, r, lanes.guards)
    while clocks[NOW, 0] < leg.end:
        time = clocks[NOW, 0]
        if now.steps + MOST_ATTEMPTS >= len(memory.steps) or now.demands == len(memory.demands):
            break
        if time >= _instant(now.sample, law.period, leg.horizon):
            _evaluate(program, lanes, now.held + leg.load)
            error = r[program.output, 0]
            if not abs(error) < leg.bound:
                return DIVERGED
            row = min(now.sample - leg.first_sample, len(leg.drives) - 1)
            v = _demand(law, now, error, leg.drives, row)
            memory.demands[now.demands, 0], memory.demands[now.demands, 1] = time, v
            queue[now.sent % len(queue)] = _clip(law, v)
            now.demands, now.sent = now.demands + 1, now.sent + 1
            now.held = _clip(law, now.held)
            if (
                _is_at_rest(memory, lanes.states, v, time, law.period)
                and leg.last_sample > now.sample
            ):
                now.sample = leg.last_sample
                later = _instant(now.sample, law.period, leg.horizon)
                _note_step(program, lanes, memory, later - time, 0.0)
                now.steps, clocks[NOW, 0] = now.steps + 1, later
                continue
            now.sample += 1
            now.arriving, now.arrival = queue[now.sent % len(queue)], time + leg.offset
        if time >= now.arrival:
            now.held, now.arrival = now.arriving, np.inf
        following = _instant(now.sample, law.period, leg.horizon)
        clocks[END, 0] = min(leg.end, following, now.arrival)
        if not _hold(program, leg, lanes, memory, max(1e-13 * law.period, 1e-15 * time)):
            return TOO_HARD
    return PAUSED


_LINE, _TABLE = np.empty(0), np.empty((0, 0))
SIGNATURE = (
    PROGRAM_TYPE,
    numba.typeof(SampledLaw(_LINE, _TABLE, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, False, False, False)),
    numba.typeof(Leg(0.0, 0.0, 0.0, 0, _TABLE, 0, 0.0, 0.0, 0)),
    LANES_TYPE,
    numba.typeof(Memory(np.empty(1, PROGRESS), _LINE, _TABLE, _TABLE, _TABLE, np.empty((0, 0, 0)))),
)
