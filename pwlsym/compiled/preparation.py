"""Compiles all that a loop still lacks in one go, side by side where there are cores for it."""

import logging
import math
import threading
from collections.abc import Callable, Generator
from functools import cache, partial
from queue import Empty, Queue
from typing import Any, NamedTuple

from pwlsym.compiled import children, codegen, loading
from pwlsym.compiled.cache import announced, has_machine_code
from pwlsym.symbolic.state_space import Structure

logger = logging.getLogger("pwlsym")

_SECONDS_TO_START = 1.5
"""What a child takes. Such rough times only decide the order of jobs and the number of children."""

_lock = threading.RLock()
_prepared: set[str] = set()


class _Job(NamedTuple):
    name: str
    seconds: float
    run: Callable[[], Any]


_WALK = _Job("evaluate", 2.5, loading.compiled_walk)
_ROUTH = _Job("all_stable", 0.4, loading.compiled_routh)
_CROSSINGS = _Job("most_unstable", 1.0, loading.compiled_crossings)
_HELD_RUN = _Job("run_samples", 5.5, loading.compiled_held_run)
_CHECKS = {
    "direct_link": [_ROUTH],
    "delayed_link": [_CROSSINGS],
    "sampled_link": [_ROUTH, _CROSSINGS, _HELD_RUN],
}


@cache
def prepare(structure: Structure, updates: tuple[tuple[str, bool], ...] = ()) -> None:
    """Only saves time: whatever is still missing afterwards is compiled when it is loaded."""
    with _lock:
        jobs = _missing(_jobs(structure, updates))
        if jobs:
            # Nearly every use of a loop goes on to test its stability, and to validate it.
            jobs += _missing(_CHECKS[structure.link])
            _compile(sorted(jobs, key=lambda job: -job.seconds))
            _prepared.update(job.name for job in jobs)


def _jobs(structure: Structure, updates: tuple[tuple[str, bool], ...]) -> list[_Job]:
    units = ["modal_stay", "series_stay", structure.link]
    if not structure.order:
        units.append("matrices")
    formulas = partial(loading.compiled_formulas, structure)
    return [
        _WALK,
        _Job(codegen.structure_name(structure), 0.5 + 0.3 * structure.order, formulas),
        *(
            _Job(codegen.update_name(*x), 0.3, partial(loading.compiled_update, *x))
            for x in updates
        ),
        *(_Job(x, loading.UNITS[x].seconds, partial(loading.compiled_unit, x)) for x in units),
    ]


def _missing(jobs: list[_Job]) -> list[_Job]:
    return [job for job in jobs if job.name not in _prepared and not has_machine_code(job.name)]


def _compile(jobs: list[_Job]) -> None:
    """The longest job comes first. No more children start than can shorten the wait for it."""
    total, longest = sum(job.seconds for job in jobs), jobs[0].seconds
    useful = math.ceil((total - longest - _SECONDS_TO_START) / longest)
    count = min(useful, children.spare_cores()) if useful > 0 else 0
    what = "the formulas for this kind of loop"
    if _WALK in jobs:
        seconds = max(longest, total / (count + 1))
        what = f"the evaluator, which takes about {5 * math.ceil(seconds / 5)} seconds"
    board = _Board(jobs)
    try:
        with announced(what):
            _tell(0.0)
            with children.helping(count, board.take):
                for run in board.take():
                    run()
                board.waiting.join()
    finally:
        board.close()


class _Board:
    """Hands each job to whoever asks first, and tells the progress."""

    def __init__(self, jobs: list[_Job]) -> None:
        self.waiting: Queue[_Job] = Queue()
        for job in jobs:
            self.waiting.put(job)
        self._total, self._done = sum(job.seconds for job in jobs), 0.0
        self._lock, self._is_open = threading.Lock(), True

    def take(self) -> Generator[Callable[[], Any], None, None]:
        """A job is over once the next is asked for, or the generator is closed."""
        while True:
            try:
                job = self.waiting.get_nowait()
            except Empty:
                return
            try:
                yield job.run
            finally:
                self._finish(job)

    def _finish(self, job: _Job) -> None:
        self.waiting.task_done()
        with self._lock:
            self._done += job.seconds
            if self._is_open:
                _tell(min(self._done / self._total, 0.99))

    def close(self) -> None:
        with self._lock:
            self._is_open = False
            _tell(1.0)


def _tell(share: float) -> None:
    """The command line draws these records as a bar. The last has the share 1, come what may."""
    logger.debug("%.0f%% compiled", 100 * share, extra={"compiled_share": share})
