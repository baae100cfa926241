"""One record for the kernels to work on, and the Python side of their questions."""

import ctypes
import math
import time
from collections.abc import Generator
from threading import Event

import numpy as np

from pwlsym._checks import Floats
from pwlsym.approximation.model import Model
from pwlsym.compiled import loading, preparation
from pwlsym.compiled.grids import Grid
from pwlsym.compiled.layout import BATCH_ROWS, LOOP, Question, Record, fill, new_records
from pwlsym.loop.controller import PID
from pwlsym.loop.cost_terms import factors
from pwlsym.loop.scenario import MAX_SAMPLES, Scenario
from pwlsym.loop.setup import Setup
from pwlsym.plant.companion import observer_states
from pwlsym.symbolic.state_space import structure_of

MAX_STAYS = 200_000
"""Plus 100 for each segment and each delay in the horizon, and 20 for each sample. A longer
walk is given up."""

_SECONDS_PER_CALL = 0.1
"""The kernels do not notice Ctrl-C, so a batch is fed to them in portions of about this length."""

# The kernels also pass the record, which C's calling convention lets the callee ignore.
_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64)

_SERIES_CREDIT, _MATRIX_CREDIT = 2, 6
"""Series that may end without an event before the walk goes back to closed forms. Those cost more
from a matrix than from unrolled formulas."""


class Workspace:
    """Serves one thread at a time."""

    def __init__(self, setup: Setup, stride: int = 1) -> None:
        self.sampling = setup.form.sampling._replace(period=stride * setup.form.sampling.period)
        preparation.prepare(structure_of(setup), bool(self.sampling.period))
        self.setup, self.records = setup, new_records(LOOP)
        self.loop = self.records[0]
        self.gains, self.costs = self.loop["gains"], self.loop["costs"]
        self.first_gains, self.first_cost = memoryview(self.gains[0]), memoryview(self.costs)
        self.walk = loading.compiled_walk()
        self.oracle = _Oracle(self.loop)
        self._grids: dict[tuple[Model, float, bytes], Grid] = {}
        answers = self.oracle.answers()
        next(answers)
        self._callback = _CALLBACK(answers.send)  # the kernels hold only its address
        # ctypes.cast would make a cycle, which keeps every record mapped until a collection.
        self.loop["python"] = ctypes.c_void_p.from_address(ctypes.addressof(self._callback)).value
        self._queue = np.empty(0)
        self._structure, self._signals = structure_of(setup), _describe_loop(self.loop, setup)
        self.set_form(setup.form)
        self.set_scenarios(setup.scenarios)

    def set_form(self, form: PID) -> None:
        """It has the setup's limits and period. In continuous time it has a filter just if the
        setup has one. Of its gains, only a schedule counts.
        """
        weights = {"p_weight": form.p_weight, "d_weight": form.d_weight}
        if form.zones:
            schedule, count = self.loop["schedule"], len(form.zones) + 1
            schedule["count"] = count
            schedule["edges"][: count + 1] = -math.inf, *form.zones, math.inf
            schedule["kp"][:count], schedule["ki"][:count], schedule["kd"][:count] = form.gains
        rate = 1 / form.tracking_time if form.tracking_time else 0.0
        if period := self.sampling.period:
            (low, high), sampler = form.input_range, self.loop["sampler"]
            fill(sampler, period=period, filter=form.filter or 0.0, low=low, high=high)
            fill(sampler, tracking=min(period * rate, 1), **weights, **form.switches._asdict())
            sampler["has_bias"] = form.has_bias
        else:
            filter_rate = 1 / form.filter if form.filter else 0.0
            fill(self.loop["system"], filter_rate=filter_rate, tracking_rate=rate, **weights)

    def set_scenarios(self, scenarios: tuple[Scenario, ...]) -> None:
        setup = self.setup
        self.loop["scenario_count"] = len(scenarios)
        for record, scenario in zip(self.loop["scenarios"], scenarios, strict=False):
            for name in ("setpoint", "step", "horizon", "load", "load_time", "weight"):
                record[name] = getattr(scenario, name)
            before, after, start, target, _ = setup.on_model(scenario)
            record["start"][: before.order] = (start - target)[:-1]
            fill(
                record,
                grids=[
                    self._grid(x, target[:-1], scenario.setpoint).address for x in (before, after)
                ],
                u_before=start[-1],
                u_after=target[-1],
                scale=setup.scale(scenario),
                bound=setup.divergence_bound(scenario),
                budget=MAX_STAYS + 100 * sum(after.segments),
            )
            if (sampling := self.sampling).period:
                lag, offset = sampling.lag(before.delay)
                lag, load_time = min(lag, MAX_SAMPLES), sampling.aligned(scenario.load_time)
                fill(record, lag=lag, offset=offset, load_time=load_time)
                if len(self._queue) <= lag:
                    self._queue = np.empty(lag + 1)
                    self.loop["sampler"]["queue"] = self._queue.ctypes.data
                record["budget"] += 20 * int(scenario.end / sampling.period)
            else:
                record["delay"] = before.delay
                record["budget"] += 100 * int(scenario.end / before.delay) if before.delay else 0

    def _grid(self, model: Model, origin: Floats, setpoint: float) -> Grid:
        key = model, setpoint, origin.tobytes()
        if key not in self._grids:
            grid = self._grids[key] = Grid(model, origin, setpoint, self._signals, self.setup.sizes)
            self.oracle.grids[grid.address] = grid
            if self._structure.zeros:
                grid.use_ratio()
        return self._grids[key]

    def last_point(self, scenario: Scenario) -> Floats:
        """The plant's states where the latest walk ended."""
        states = self.loop["system"]["state"][self._signals[: self.setup.plant.order]]
        _, model, _, target, _ = self.setup.on_model(scenario)
        if self._structure.zeros and np.isfinite(states).all():
            jacobian, sizes = model.plant.affine_part[1], self.setup.sizes[:-1]
            change = observer_states(jacobian, model.linear(jacobian)) * sizes
            units = np.abs(change).max(axis=1, initial=1e-300)
            states = sizes * np.linalg.lstsq(change / units[:, None], states / units)[0]
        return target[:-1] + states

    def last_controller(self) -> tuple[float, ...]:
        if self.sampling.period:
            return tuple(
                float(self.loop["sampler"][x]) for x in ("integral", "derivative", "last_w")
            )
        state = self.loop["system"]["state"]
        return float(state[self.loop["integral"]]), float(state[self.setup.plant.order + 1]), 0.0

    def run(self, gains: Floats, costs: Floats, stop: Event | None = None) -> None:
        """Fill `costs` for the rows of `gains`, unless another thread sets `stop`."""
        start, portion = 0, 8
        while start < len(gains) and not (stop and stop.is_set()):
            rows, began = min(portion, BATCH_ROWS, len(gains) - start), time.perf_counter()
            self.gains[:rows] = gains[start : start + rows]
            self.walk(self.records, rows)
            if self.oracle.failure:
                raise self.oracle.failure
            costs[start : start + rows] = self.costs[:rows]
            start += rows
            is_quick = 8 * (seconds := time.perf_counter() - began) < _SECONDS_PER_CALL
            portion = 8 * rows if is_quick else math.ceil(rows * _SECONDS_PER_CALL / seconds)


class _Oracle:
    """Answers the kernels' questions. An exception cannot cross them, so it is kept for later."""

    def __init__(self, loop: Record) -> None:
        self.loop, self.corner = loop, memoryview(loop["corner"])
        self.grids: dict[int, Grid] = {}
        self.trace: list[np.ndarray] = []
        self.failure: BaseException | None = None

    def answers(self) -> Generator[None, int, None]:
        """A function would meet a pending Ctrl-C on entry, before any `try`, and ctypes would
        swallow it. A generator resumes inside its `try`."""
        while True:
            try:
                question = yield
                while True:
                    self.answer(question)
                    question = yield
            except GeneratorExit:
                return
            except BaseException as error:
                self.failure = error
                self.loop["answer"], self.loop["trace_count"] = math.nan, 0
                self.loop["scenario_count"] = 0  # skips the remaining rows

    def answer(self, question: int) -> None:
        loop = self.loop
        if question == Question.VERTEX:
            loop["answer"] = self.grids[loop["grid"]].vertex(loop["asked_term"], self.corner)
        elif question == Question.FRONTIER:
            self.grids[loop["grid"]].push_frontier(int(loop["asked_axis"]), int(loop["asked_box"]))
        else:
            self.take_trace()

    def take_trace(self) -> None:
        self.trace.append(self.loop["trace"][: self.loop["trace_count"]].copy())
        self.loop["trace_count"] = 0


def _describe_loop(loop: Record, setup: Setup) -> list[int]:
    """Returns the place of each of the plant's coordinates among the signals."""
    form, weights, structure, n = setup.form, setup.weights, structure_of(setup), setup.plant.order
    formulas, states = loading.compiled_formulas(structure).address, n + 1 + structure.filtered
    is_sampled = form.sample_time is not None
    if structure.order:
        needs_demand = structure.limited or structure.delayed or weights["effort"] > 0
        needs_demand &= not is_sampled
        fill(loop, formulas=formulas, integral=n, states=states, signals=states + needs_demand)
        places = list(range(n))
    else:
        signals = states + 2 + max(len(plant.coordinates) for plant in setup.plants) - n
        fill(loop, formulas=loading.compiled_unit("matrices").address, law=formulas, any_plant=True)
        fill(
            loop, integral=states, states=states + 1, signals=signals, **loading.lapack_addresses()
        )
        places = [*range(1, n + 1), *range(states + 2, signals)]
    loop["full_credit"] = _SERIES_CREDIT if structure.order else _MATRIX_CREDIT
    for unit in set(preparation.units(structure, is_sampled)) - {"matrices"}:
        loop[unit] = loading.compiled_unit(unit).address
    low, high = form.input_range
    fill(loop, order=n, low_limit=low, high_limit=high)
    fill(loop, limited=structure.limited and not is_sampled, is_sampled=is_sampled)
    loop["weights"] = factors(weights)
    return places
