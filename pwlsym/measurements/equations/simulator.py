"""Free runs of the user's equations over a log, for many sets of values at once.

A set holds the constants, and then the initial state of each record.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwlsym._checks import Floats
from pwlsym.compiled.integration import integrate
from pwlsym.compiled.kernels.integrator import Program
from pwlsym.compiled.kernels.replay import Drive, Runs
from pwlsym.measurements.equations.records import Record

MAX_WORK = 5e9
"""In operations on 16 lanes, which is about a minute."""
_USUAL_WORK = 2e8
_NEWTON_STEPS = 12


@dataclass
class Work:
    """What all runs of a fit have taken together."""

    progress: Callable[[float], None] | None = None
    done: float = 0
    has_run_out: bool = False

    def add(self, operations: int) -> None:
        self.done += operations
        if self.progress:
            self.progress(self.done / (self.done + _USUAL_WORK))

    def allows(self, share: float) -> bool:
        """Whether a search that may take this share of the limit can go on."""
        is_left = self.done <= share * MAX_WORK
        self.has_run_out |= not is_left
        return is_left


@dataclass(frozen=True, eq=False)
class Simulator:
    program: Program
    records: list[Record]
    output_range: float
    work: Work
    tolerance: float
    patience: int
    """The steps that a run may take for each row and each change of the input."""
    rests: Floats | None = None
    """If each record is to begin at the rest that is nearest to its state: the states' sizes."""

    @property
    def order(self) -> int:
        return len(self.program.rates)

    @property
    def constants(self) -> int:
        return self.program.input - self.order

    @cached_property
    def kept(self) -> np.ndarray:
        return np.concatenate([record.kept for record in self.records])

    @cached_property
    def measured(self) -> Floats:
        return np.concatenate([record.outputs for record in self.records])

    def most_steps(self, drive: Drive) -> int:
        return self.patience * (len(drive.times) + len(drive.changes) + 200)

    def run(self, drive: Drive, states: Floats, constants: Floats) -> Runs:
        sets = np.hstack([states, constants])
        runs, work = integrate(self.program, drive, sets, self.tolerance, self.most_steps(drive))
        self.work.add(work)
        return runs

    def runs(self, sets: Floats) -> list[Runs]:
        """One for each record."""
        constants, runs = sets[:, : self.constants], []
        starts = np.split(sets[:, self.constants :], len(self.records), axis=1)
        for record, states in zip(self.records, starts, strict=True):
            if self.rests is not None:
                states = self._at_rest(record.drive, states, constants, self.rests)
            runs.append(self.run(record.drive, states, constants))
        return runs

    def outputs(self, sets: Floats) -> Floats:
        return np.hstack([run.outputs for run in self.runs(sets)])

    def residuals(self, sets: Floats) -> Floats:
        return self.residuals_of(self.outputs(sets))

    def residuals_of(self, outputs: Floats) -> Floats:
        """As shares of the output's range."""
        return (outputs - self.measured)[..., self.kept] / self.output_range

    def strain(self, sets: Floats) -> Floats:
        """The share of the allowed steps that each set takes; 1 if it is too stiff."""
        pairs = zip(self.records, self.runs(sets), strict=True)
        shares = [run.steps / self.most_steps(record.drive) for record, run in pairs]
        return np.array(shares, float).max(axis=0)

    def _at_rest(self, drive: Drive, states: Floats, constants: Floats, sizes: Floats) -> Floats:
        """Stuck, where friction can hold the first input. NaN where there is no rest."""
        moving = self._settled(drive, states, constants, sizes, np.ones(self.order, bool))
        is_free = ~np.isin(np.arange(self.order), self.program.faces[:, 1])
        if is_free.all():
            return moving
        stuck = self._settled(drive, states * is_free, constants, sizes, is_free)
        return np.where(np.isnan(stuck), moving, stuck)

    def _settled(
        self, drive: Drive, states: Floats, constants: Floats, sizes: Floats, is_free: np.ndarray
    ) -> Floats:
        """By Newton's method on the free states, which leaves an integrator where it is."""
        order, nudge = self.order, 1e-7
        moment = Drive(drive.times[:1], drive.changes[:0], drive.levels[:1], drive.signals[:1])
        nudges = np.vstack([np.zeros(order), nudge * np.diag(sizes * is_free)])
        constants = np.repeat(constants, order + 1, axis=0)
        for _ in range(_NEWTON_STEPS):
            points = (states[:, None] + nudges).reshape(-1, order)
            rates = self.run(moment, points, constants).first_rates.reshape(-1, order + 1, order)
            rates = rates * drive.times[-1] / sizes
            slopes = np.nan_to_num(
                np.swapaxes(rates[:, 1:] - rates[:, :1], 1, 2) / nudge, posinf=0, neginf=0
            )
            drift = np.abs(rates[:, 0]).max(axis=1)
            if not (drift > 1e-9).any():
                break
            steps = (np.linalg.pinv(slopes, 1e-8) @ rates[:, 0, :, None])[..., 0]
            states = states - np.where(drift[:, None] > 1e-9, steps * sizes * is_free, 0)
        return np.where(drift[:, None] < 1e-5, states, np.nan)
