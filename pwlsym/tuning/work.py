"""Counts the work of a run, bounds each of its searches, and tells the user how far it has come.

Work is counted in evaluations, stays and pieces, never in seconds, so that a search ends at the
same point on any machine. The prices are such that a unit takes about a microsecond.
"""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from pwlsym._errors import NoSolutionError
from pwlsym.compiled.cost import CompiledCost, Trace
from pwlsym.compiled.layout import Detail
from pwlsym.loop.controller import PID
from pwlsym.loop.gains import Schedule
from pwlsym.loop.scenario import Scenario
from pwlsym.loop.setup import Setup
from pwlsym.robustness.simulation import Simulation

PATIENCE = 3.0
"""Seconds after which the length of the search is estimated."""
LONG = 15.0

_EVALUATION, _TRACE, _PIECE, _VALIDATION = 150, 800, 1.2, 50_000
_SAMPLED_STAY, _CONTINUOUS_STAY = 0.2, 2.0
_LEAST_SHARE = 0.1
"""A search gets this share of its allowance even if that of the search around it is spent."""


class OutOfWork(Exception):
    """Ends one of SciPy's searches from within."""


class Work:
    """The account of one run of `tune` or `design`."""

    def __init__(
        self, expected: int, listener: Callable[[float], None] | None, *, warns: bool = True
    ) -> None:
        """`expected` is the usual number of evaluations. `warns` says whether to log the length
        of a long search."""
        self._expected, self._listener, self._warns = expected, listener, warns
        self._evaluations, self._began = 0, time.monotonic()
        self.done = 0.0
        self._end, self._name = math.inf, ""
        self.cut_short: list[str] = []
        """The names of the searches that have met their bound."""

    def __enter__(self) -> "Work":
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        """A result may search on later, of which the listener hears nothing."""
        listener, self._listener = self._listener, None
        if isinstance(error, NoSolutionError) and self.cut_short:
            error.args = (f"{str(error).removesuffix('.')}. Note that {self.warnings[0]}.",)
        if listener and error is None:
            listener(1.0)

    @contextmanager
    def limit(self, name: str, allowance: float) -> Iterator[None]:
        """Within this, `is_spent` refers to the allowance, or to what the outer limit has left."""
        outer = self._end, self._name
        left = max(self._end - self.done, _LEAST_SHARE * allowance)
        self._end, self._name = self.done + min(allowance, left), name
        try:
            yield
        finally:
            self._end, self._name = outer

    @contextmanager
    def exempt(self) -> Iterator[None]:
        """For work whose amount the user has set."""
        before = self.done
        yield
        self.done = before

    def is_spent(self) -> bool:
        """Ask only before work that is then left out, since a yes leads to a warning."""
        if self.done <= self._end:
            return False
        if self._name not in self.cut_short:
            self.cut_short.append(self._name)
        return True

    def check(self) -> None:
        if self.is_spent():
            raise OutOfWork

    @property
    def warnings(self) -> tuple[str, ...]:
        if not self.cut_short:
            return ()
        first, *others = self.cut_short
        more = f" (and {len(others)} more)" if others else ""
        return (
            f"the search for {first}{more} was stopped at its bound on work, so better gains may"
            " exist. With fewer samples, cells or scenarios it gets further",
        )

    def count_validation(self, simulation: Simulation) -> None:
        pieces = sum(len(x.run.error.edges) for x in (*simulation.model, *simulation.plant))
        self.count_evaluation(_VALIDATION * len(simulation.plant) + _PIECE * pieces)

    def count_evaluation(self, units: float = _EVALUATION) -> None:
        """The listener is called, and may raise to cancel the run."""
        self.done += units
        self._evaluations += 1
        if self._listener:
            # Beyond the usual number the share creeps on, and only the end brings it to 1.
            usual = self._evaluations / self._expected
            self._listener(0.8 * usual if usual < 1 else 0.94 - 0.14 / usual)
        if self._warns and self._evaluations % 16 == 1:
            self._tell_if_long()

    def _tell_if_long(self) -> None:
        if self._evaluations == 1:  # compiling came before, and says nothing about the search
            self._began = time.monotonic()
        if (elapsed := time.monotonic() - self._began) > PATIENCE:
            self._warns, total = False, elapsed * self._expected / self._evaluations
            if total > LONG:
                logging.getLogger("pwlsym").info(
                    "the search will take roughly %.0f s; fewer segments, a shorter horizon or a"
                    " smaller swarm would speed it up",
                    total,
                )


class CountedCost(CompiledCost):
    """A cost whose walks are charged to the work of a run."""

    def __init__(self, setup: Setup, work: Work, stride: int = 1) -> None:
        super().__init__(setup, stride)
        self.work = work
        self._price = _SAMPLED_STAY if setup.form.sample_time else _CONTINUOUS_STAY

    def _charge(self, scenarios: int) -> None:
        """Only the last scenario's stays are kept, so they stand for those of the others."""
        if self._idle:  # else another thread has taken the workspace
            self.work.done += scenarios * self._price * self._idle[-1].stays[0]

    def of_schedule(self, schedule: Schedule) -> float:
        cost = super().of_schedule(schedule)
        self._charge(len(self.setup.scenarios))
        return cost

    def reshaped(self, pid: PID) -> float:
        cost = super().reshaped(pid)
        self._charge(len(self.setup.scenarios))
        return cost

    def trace(
        self, gains: Sequence[float] | PID, scenario: Scenario, detail: Detail = Detail.ALL
    ) -> Trace:
        trace = super().trace(gains, scenario, detail)
        self._charge(1)
        self.work.count_evaluation(_TRACE + _PIECE * len(trace.pieces.starts))
        return trace
