"""One record for the kernels to work on, and the Python side of their questions."""

import ctypes
import math
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from pwlsym._checks import Floats
from pwlsym.approximation.model import Model
from pwlsym.compiled import loading, preparation
from pwlsym.compiled.events import event_records
from pwlsym.compiled.grids import Grid
from pwlsym.compiled.layout import BATCH_ROWS, DRIVES, LOOP, Question, Record, fill, new_records
from pwlsym.loop.blocks import SAMPLED_STATES
from pwlsym.loop.controller import PID
from pwlsym.loop.cost_terms import factors
from pwlsym.loop.scenario import MAX_SAMPLES, Scenario
from pwlsym.loop.setup import Setup
from pwlsym.plant.companion import observer_states
from pwlsym.plant.plant import Plant
from pwlsym.symbolic.state_space import Structure, structure_of, updates_of

MAX_STAYS = 200_000
"""A walk is given up after this many, plus 100 for each segment, event and delay in the horizon,
and 20 for each sample, or 100 if the setpoint moves."""

_SECONDS_PER_CALL = 0.1
"""The kernels do not notice Ctrl-C, so a batch is fed to them in portions of about this length."""

# The kernels also pass the record, which C's calling convention lets the callee ignore.
_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64)

_SERIES_CREDIT, _MATRIX_CREDIT = 2, 6
"""Series that may end without an event before the walk goes back to closed forms. Those cost more
from a matrix than from unrolled formulas."""


class TracePieces(NamedTuple):
    """Power series of the error and of the demand v, each from its start to the next one's."""

    starts: Floats
    stuck: np.ndarray
    errors: Floats
    demands: Floats

    def where(self, is_kept: np.ndarray) -> "TracePieces":
        return TracePieces(*(part[is_kept] for part in self))


class Workspace:
    """Serves one thread at a time."""

    def __init__(self, setup: Setup, stride: int = 1) -> None:
        form, self._structure = setup.form, structure_of(setup)
        self.sampling = form.sampling.with_period(stride * form.sampling.period)
        preparation.prepare(self._structure, updates_of(form))
        self.setup, self.records = setup, new_records(LOOP)
        self.loop, width = self.records[0], 3 * len(form.table[0])
        self.gains = self.loop["gains"][: 3 * BATCH_ROWS // width * width].reshape(-1, width)
        """A row holds the kp of every zone, then every ki and every kd."""
        self.costs = self.loop["costs"]
        self.first_row: Any = memoryview(self.gains[0])
        self.first_gains = self.first_row[: 3 if width == 3 else 0]
        """Where three plain numbers go. It is empty under a schedule."""
        self.first_cost = memoryview(self.costs)
        self.stays = self.records["totals"]["stays"].data
        self.walk = loading.compiled_walk()
        self.oracle = _Oracle(self.loop)
        self._grids: dict[tuple[Model, float, bytes], Grid] = {}
        answers = self.oracle.answers()
        next(answers)
        self._callback = _CALLBACK(answers.send)  # the kernels hold only its address
        # ctypes.cast would make a cycle, which keeps every record mapped until a collection.
        self.loop["python"] = ctypes.c_void_p.from_address(ctypes.addressof(self._callback)).value
        self._queue, self._events = np.empty(0), dict[int, np.ndarray]()
        self._signals = _describe_loop(self.loop, setup, self._structure)
        self.set_form(form)
        self.set_scenarios(setup.scenarios)

    def set_form(self, form: PID) -> None:
        """Take its settings. It has to have the setup's structure, limits, period and zones."""
        constants, period = form.constants, self.sampling.period
        tracking = min(period * constants["tracking_rate"], 1.0)
        fill(self.loop["system"], **constants | {"period": period, "tracking": tracking})
        self._filter = constants["filter"]

    def set_filter(self, filter: float) -> None:
        if filter != self._filter:
            fill(self.loop["system"], filter=filter, filter_rate=1 / (filter or math.inf))
            self._filter = filter

    def set_scenarios(self, scenarios: tuple[Scenario, ...]) -> None:
        self.loop["scenario_count"] = len(scenarios)
        for slot, scenario in enumerate(scenarios):
            self._set_scenario(slot, scenario)

    @contextmanager
    def only(self, scenario: Scenario) -> Iterator[None]:
        """Walk this scenario for a while, in place of the setup's."""
        loop = self.loop
        record, events, count = loop["scenarios"][0].copy(), self._events[0], loop["scenario_count"]
        self.set_scenarios((scenario,))
        yield
        loop["scenarios"][0], self._events[0], loop["scenario_count"] = record, events, count

    def _set_scenario(self, slot: int, scenario: Scenario) -> None:
        setup, record = self.setup, self.loop["scenarios"][slot]
        course = setup.on_model(scenario)
        before, after, start, target, _ = course
        for name in ("setpoint", "step", "horizon", "weight"):
            record[name] = getattr(scenario, name)
        record["start"][: before.order] = (start - target)[:-1]
        assert self._structure.moving or not scenario.moves

        def address(model: Model) -> int:
            return self._grid(model, target[:-1], scenario.setpoint).address

        events = course.events(scenario, setup.form, self.sampling)
        records = self._events[slot] = event_records(events, scenario, setup.form, address)
        lag, delay = self.sampling.lag(before.delay)
        lag, samples = min(lag, MAX_SAMPLES), self.sampling.samples(scenario.end)
        delays = scenario.end / delay if self._structure.delayed else 0
        stays = 100 if scenario.moves else 20
        fill(
            record,
            grid=address(before),
            events=records.ctypes.data,
            event_count=len(records),
            feedforward=setup.form.forward.at_rest(scenario.initial),
            lag=lag,
            delay=delay,
            u_before=start[-1],
            u_after=target[-1],
            scale=setup.scale(scenario),
            bound=setup.divergence_bound(scenario),
            budget=MAX_STAYS
            + 100 * (sum(after.segments) + int(delays) + len(records))
            + stays * int(samples),
        )
        if len(self._queue) <= lag:
            self._queue = np.empty(lag + 1)
            self.loop["sampler"]["queue"] = self._queue.ctypes.data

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
            sizes = self.setup.sizes[:-1]
            change = _to_observer_states(model.plant) * sizes
            units = np.abs(change).max(axis=1, initial=1e-300)
            states = sizes * np.linalg.lstsq(change / units[:, None], states / units)[0]
        return target[:-1] + states

    def last_controller(self) -> tuple[float, ...]:
        """The controller's states where the latest walk ended: I, the filter's, and last_w."""
        system = self.loop["system"]
        if self._structure.sampled:
            return tuple(float(system[state.name]) for state in SAMPLED_STATES)
        state = system["state"]
        return float(state[self.loop["integral"]]), float(state[self.setup.plant.order + 1]), 0.0

    def run(self, gains: Floats, costs: Floats, stop: Event | None = None) -> None:
        """Fill `costs` for the rows of `gains`, unless another thread sets `stop`."""
        start, portion = 0, 8
        while start < len(gains) and not (stop and stop.is_set()):
            rows, began = min(portion, len(self.gains), len(gains) - start), time.perf_counter()
            self.gains[:rows] = gains[start : start + rows]
            self.walk(self.records, rows)
            if self.oracle.failure:
                raise self.oracle.failure
            costs[start : start + rows] = self.costs[:rows]
            start += rows
            is_quick = 8 * (seconds := time.perf_counter() - began) < _SECONDS_PER_CALL
            portion = 8 * rows if is_quick else math.ceil(rows * _SECONDS_PER_CALL / seconds)


@lru_cache(32)
def _to_observer_states(plant: Plant) -> Floats:
    jacobian = plant.affine_part[1]
    return observer_states(jacobian, plant.linear(jacobian))


class _Oracle:
    """Answers the kernels' questions. An exception cannot cross them, so it is kept for later."""

    def __init__(self, loop: Record) -> None:
        self.loop, self.corner = loop, memoryview(loop["corner"])
        self.grids: dict[int, Grid] = {}
        self.trace: list[TracePieces] = []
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
        loop = self.loop
        pieces, terms = loop["trace"][: loop["trace_count"]], loop["trace_terms"]
        demands = pieces["demand"][:, : 1 if loop["system"]["period"] else terms]
        parts = pieces["start"], pieces["stuck"], pieces["error"][:, :terms], demands
        self.trace.append(TracePieces(*(part.copy() for part in parts)))
        loop["trace_count"] = 0

    def whole_trace(self) -> TracePieces:
        """The pieces since the last call. Later ones may have needed more terms."""
        self.take_trace()
        (starts, stuck, errors, demands), self.trace = zip(*self.trace, strict=True), []
        return TracePieces(
            np.concatenate(starts), np.concatenate(stuck), *map(_stack, (errors, demands))
        )


def _stack(blocks: Sequence[Floats]) -> Floats:
    """Rows of series, laid out in memory as SciPy's polynomials want them."""
    whole, row = np.zeros((blocks[-1].shape[1], sum(map(len, blocks)))).T[:, ::-1], 0
    for block in blocks:
        whole[row : row + len(block), : block.shape[1]] = block
        row += len(block)
    return whole


def _describe_loop(loop: Record, setup: Setup, structure: Structure) -> list[int]:
    """Returns the place of each of the plant's coordinates among the signals."""
    form, n, block = setup.form, setup.plant.order, structure.block
    formulas, states = loading.compiled_formulas(structure).address, n + len(block.start)
    if structure.order:
        has_effort = setup.weights["effort"] > 0 and not structure.sampled
        needs_demand = structure.limited or structure.delayed or has_effort
        fill(loop, formulas=formulas, integral=n, states=states, signals=states + needs_demand)
        loop["full_credit"], places = _SERIES_CREDIT, list(range(n))
    else:
        outputs = len(structure.outputs)
        first = 1 + states + outputs
        last = first + max(len(plant.coordinates) for plant in setup.plants) - n
        signals = last + 2 * max(len(plant.jumps) for plant in setup.plants)
        fill(loop, first_friction=last, drives=DRIVES * structure.moving)
        fill(loop, formulas=loading.compiled_unit("matrices").address, law=formulas, any_plant=True)
        fill(loop, integral=states, states=states + 1, outputs=outputs, signals=signals)
        fill(loop, full_credit=_MATRIX_CREDIT, **loading.lapack_addresses())
        places = [*range(1, n + 1), *range(first, last)]
    units = {"link": structure.link, "modal_stay": "modal_stay", "series_stay": "series_stay"}
    fill(loop, **{field: loading.compiled_unit(unit).address for field, unit in units.items()})
    fill(loop, order=n, limited=structure.limited, weights=factors(setup.weights))
    for update in updates_of(form):
        address = loading.compiled_update(*update).address
        fill(loop["sampler"], update=address, has_bias=form.hardware.has_bias)
    loop["schedule"]["count"] = len(form.edges) - 1
    loop["schedule"]["edges"][: len(form.edges)] = form.edges
    return places
