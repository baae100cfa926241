"""The compiled cost as a plain Python callable."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pwlsym import _checks as check
from pwlsym._checks import Floats
from pwlsym._display import displayed
from pwlsym._errors import InputError, shown
from pwlsym.compiled import codegen
from pwlsym.compiled.layout import BATCH_ROWS, Detail, Record, fill
from pwlsym.compiled.workspace import TracePieces, Workspace
from pwlsym.loop.controller import GAINS, PID, three_gains
from pwlsym.loop.gains import Schedule
from pwlsym.loop.scenario import Scenario
from pwlsym.loop.schedule import checked_gain
from pwlsym.loop.setup import Setup

_ROWS_PER_TASK = 8 * BATCH_ROWS


class Trace(NamedTuple):
    totals: Record
    pieces: TracePieces
    last_states: Floats
    controller: tuple[float, ...]
    """In the end: the integral and derivative states that `symbolic` defines, and last_w."""


@displayed
class CompiledCost:
    """The cost of gains on a model, exact to about 1e-11. Make one with `compile_cost`.

    It may be called from several threads, and pickles to its definition, not its machine code.
    """

    route = "model"
    accuracy: float | None = None

    def __init__(self, setup: Setup, stride: int = 1, *, is_lazy: bool = False) -> None:
        """A `stride` multiplies the period. That gives a rough, quick cost to steer a search. If
        it `is_lazy`, the walk is not compiled before it is needed."""
        setup.check_samples()
        self.setup, self.stride = setup, stride
        self._idle = deque([] if is_lazy else [Workspace(setup, stride)])
        try:
            setup.check_derivative()
            self._allows_derivative = True
        except InputError:
            self._allows_derivative = False

    def __reduce__(self) -> tuple[type, tuple[Setup, int]]:
        return CompiledCost, (self.setup, self.stride)

    def __call__(self, gains: ArrayLike | PID, *, workers: int | None = None) -> Any:
        """The cost as a float, or an array of costs. Gains whose response diverges cost inf.

        Args:
            gains: [kp, ki, kd], a PID, or an array of such rows. With `zones`, each gain is a list.
            workers: The threads that share a large batch (None: one per core).
        """
        row: Any = gains.tolist() if type(gains) is np.ndarray and gains.ndim == 1 else gains
        workspace = self._take()
        try:  # three plain numbers, as optimisers pass them, take the shortest path
            kp, ki, kd = row
            slot = workspace.first_gains
            slot[0], slot[1], slot[2] = kp, ki, kd  # an IndexError under a schedule
            is_plain = kp == kp and ki == ki and kd == kd and (self._allows_derivative or not kd)
        except (TypeError, ValueError, IndexError):
            is_plain = False
        if not is_plain:
            self._idle.append(workspace)
            return self._batch(gains.gains if isinstance(gains, PID) else gains, workers)
        workspace.walk(workspace.records, 1)
        if workspace.oracle.failure:
            raise workspace.oracle.failure
        cost = workspace.first_cost[0]
        self._idle.append(workspace)
        return cost

    def _take(self) -> Workspace:
        """A workspace that is not handed back, as after an exception, is simply dropped."""
        try:
            return self._idle.pop()
        except IndexError:
            return Workspace(self.setup, self.stride)

    def _batch(self, gains: Any, workers: int | None) -> Floats | float:
        array = self._checked(gains)
        costs = self.of_tables(array, workers)
        return costs.reshape(array.shape[:-2]) if array.ndim > 2 else float(costs[0])

    def of_tables(self, tables: Floats, workers: int | None = None) -> Floats:
        """The cost of each table of checked gains: a row per gain, and a column per zone."""
        rows = tables.reshape(-1, 3 * tables.shape[-1])
        costs = np.empty(len(rows))

        def run(part: slice, stop: Event | None) -> None:
            workspace = self._take()
            workspace.run(rows[part], costs[part], stop)
            self._idle.append(workspace)

        in_threads(run, len(rows), workers)
        return costs

    def _checked(self, gains: Any) -> Floats:
        """The gains, with one value per zone along a last axis."""
        count = len(self.setup.form.edges) - 1
        try:
            array = np.asarray(_with_zones(gains, self.setup.form), dtype=float)
        except (TypeError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"gains must be numbers, not {shown(gains)}") from None
        if array.shape[-2:] != (3, count):
            shape = array.shape[:-1]
            raise InputError(f"gains must be [kp, ki, kd] or such rows, not of shape {shape}")
        if np.isnan(array).any():
            raise InputError("a gain is NaN: give numbers")
        if not self._allows_derivative and array[..., 2, :].any():
            self.setup.check_derivative()
        return array

    @property
    def defaults(self) -> dict[str, Any]:
        """The settings that were left out and then chosen from the problem."""
        return dict(self.setup.chosen)

    @property
    def source(self) -> str:
        """The Python source that SymPy generated and Numba compiled."""
        return codegen.generated_source(self.setup)

    def reshaped(self, pid: PID) -> float:
        """The cost with this PID's own setpoint weights, tracking time and length of filter."""
        workspace, cost = self._take(), np.empty(1)
        workspace.set_form(pid)
        workspace.run(_row(pid), cost)
        workspace.set_form(self.setup.form)
        self._idle.append(workspace)
        return float(cost[0])

    def of_schedule(self, schedule: Schedule) -> float:
        """The cost of each zone's gains with their filter. It saves making a PID."""
        workspace, count = self._take(), len(schedule)
        row = workspace.first_row
        for zone, gains in enumerate(schedule):
            row[zone], row[count + zone], row[2 * count + zone], filter = gains
        workspace.set_filter(filter)
        workspace.walk(workspace.records, 1)
        if workspace.oracle.failure:
            raise workspace.oracle.failure
        cost = workspace.first_cost[0]
        workspace.set_filter(self.setup.form.filter or 0.0)
        self._idle.append(workspace)
        return cost

    def trace(
        self, gains: Sequence[float] | PID, scenario: Scenario, detail: Detail = Detail.ALL
    ) -> Trace:
        """Walk one scenario with the response itself kept, and by default every integral."""
        pid = gains if isinstance(gains, PID) else self.setup.pid(gains)
        if pid.differentiates and not self._allows_derivative:
            self.setup.check_derivative()
        workspace = self._take()
        workspace.set_form(pid)
        loop, signals = workspace.loop, workspace.loop["signals"]
        fill(loop, detail=detail, trace_terms=3, signals=max(signals, loop["states"] + 1))
        with workspace.only(scenario):
            workspace.run(_row(pid), np.empty(1))
        last = workspace.last_point(scenario), workspace.last_controller()
        trace = Trace(loop["totals"].copy(), workspace.oracle.whole_trace(), *last)
        fill(loop, detail=Detail.COST, signals=signals)
        workspace.set_form(self.setup.form)
        self._idle.append(workspace)
        return trace

    def __repr__(self) -> str:
        return f"<CompiledCost on {self.setup.model!r}>"


def _with_zones(gains: Any, form: PID) -> Any:
    if form.zones is None:
        return np.asarray(gains, dtype=float)[..., None]
    is_nested = check.is_sequence(gains) and len(gains) and check.is_sequence(gains[0])
    if is_nested and len(gains[0]) and check.is_sequence(gains[0][0]):
        return [_with_zones(one, form) for one in gains]
    pairs = zip(GAINS, three_gains(gains), strict=True)
    return [checked_gain(name, gain, form.zones) for name, gain in pairs]


def _row(pid: PID) -> Floats:
    return np.array(pid.table).reshape(1, -1)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(run: Callable[[slice, Event | None], None], count: int, workers: int | None) -> None:
    """Share this many rows among threads. A set event tells `run` to stop."""
    workers = _cores() if workers is None else check.whole_number("workers", workers, 1, 1024)
    length = min(max(count // (4 * workers), BATCH_ROWS), _ROWS_PER_TASK)
    parts = [slice(start, start + length) for start in range(0, count, length)]
    if min(workers, len(parts)) > 1:
        stop = Event()
        with ThreadPoolExecutor(workers) as pool:
            try:
                list(pool.map(run, parts, [stop] * len(parts)))
            finally:  # after Ctrl-C, the pool would wait for its threads' whole tasks
                stop.set()
    else:
        for part in parts:
            run(part, None)
