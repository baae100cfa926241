"""A fitted plant, and how it replays the logs."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pwlsym._checks import Floats
from pwlsym._display import displayed
from pwlsym.measurements.disturbance import Disturbance
from pwlsym.measurements.findings import Findings
from pwlsym.measurements.glitches import Mask
from pwlsym.measurements.intervals import Intervals
from pwlsym.measurements.log import Log
from pwlsym.measurements.shape import Shape
from pwlsym.measurements.suggest import problem_text
from pwlsym.measurements.updates import latest_updates
from pwlsym.plant.plant import Plant

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OUTLIER = 5.5
"""In standard deviations."""


@displayed
class Replay(NamedTuple):
    """A log, and what the plants make of its input alone."""

    log: Log
    outputs: Floats
    linear_outputs: Floats
    kept: Mask
    """The rows that count, which are all but the glitches."""
    disturbance: Floats | float = 0.0
    """What an unlogged disturbance is taken to have added to `outputs`."""

    @property
    def rmse(self) -> float:
        return self._rmse_of(self.outputs)

    @property
    def linear_rmse(self) -> float:
        return self._rmse_of(self.linear_outputs)

    def __repr__(self) -> str:
        return f"<Replay of {self.log!r}: RMSE {self.rmse:.4g}>"

    def _rmse_of(self, run: Floats) -> float:
        return float(np.sqrt(np.mean((run - self.log.output)[self.kept] ** 2)))


@displayed
@dataclass(frozen=True, eq=False)
class FitResult:
    """What `fit` found: the plant, its intervals, and how well it replays the logs."""

    findings: Findings = field(repr=False)
    linear_shape: Shape = field(repr=False)
    training: Replay = field(repr=False)
    validation: Replay | None = field(repr=False)
    first_order_rmse: float = field(repr=False)
    """The RMS error of the best linear first-order plant with dead time, the usual yardstick."""
    warnings: tuple[str, ...]
    start: str = field(repr=False)
    """The plant's state when the log began, in words."""
    closed_loop: bool = field(repr=False)
    """Whether the input was seen to react to the output."""
    disturbance: Disturbance | None = field(default=None, repr=False)
    """The unlogged disturbance that was allowed for, if any."""

    def __repr__(self) -> str:
        return f"<FitResult of order {self.findings.shape.order}: RMSE {self.rmse:.4g}>"

    @cached_property
    def plant(self) -> Plant:
        """The fitted plant, with the log's labels and the fit's uncertainty."""
        plant = self.findings.shape.plant()
        plant.labels, plant.uncertainty = self.training.log.labels, self.findings.uncertainty
        return plant

    @cached_property
    def linear_plant(self) -> Plant:
        """The best linear plant with dead time and perhaps a zero, for comparison."""
        return self.linear_shape.plant()

    @property
    def intervals(self) -> Intervals:
        """The 95% intervals of `gain`, `lags`, `lead` and `delay`, as (value, low, high)."""
        return self.findings.intervals

    @property
    def rmse(self) -> float:
        """The RMS error of the plant's free run, in the output's unit."""
        return self.training.rmse

    @property
    def linear_rmse(self) -> float:
        """The RMS error of `linear_plant`, in the output's unit."""
        return self.training.linear_rmse

    @property
    def problem_text(self) -> str:
        """A problem file with a step, limits, a robustness bound and the plant's uncertainty."""
        log, outputs, _, kept, _ = self.training
        is_new = latest_updates(log.output) == np.arange(len(kept))
        return problem_text(self.plant, self.findings, log, (log.output - outputs)[kept & is_new])

    def plot(self) -> Figure:
        """The logs with both free runs, and the steady-state curve."""
        from pwlsym.report.fit_figure import fit_figure

        replays = [self.training, *([self.validation] if self.validation else [])]
        return fit_figure(self.findings.shape, self.linear_shape, replays)


def credible(replay: Replay) -> Mask:
    """The rows left out come back if the plant explains them. Lone outliers that it shows up go."""
    misfit = replay.outputs + replay.disturbance - replay.log.output
    typical = 1.5 * float(np.median(np.abs(misfit[replay.kept])))
    least = max(_OUTLIER * typical, 0.02 * float(np.ptp(replay.outputs)))
    # A misfit on a quick rise is the fit's own, so the output itself has to leave its neighbours.
    y, sizes = np.pad(replay.log.output, 1, "reflect"), np.pad(np.abs(misfit), 1, "reflect")
    is_turn = (y[1:-1] - y[:-2]) * (y[1:-1] - y[2:]) > 0
    is_lone = sizes[1:-1] > np.maximum(3 * np.maximum(sizes[:-2], sizes[2:]), least)
    is_wild = is_lone & (is_turn | (sizes[1:-1] > 8 * np.maximum(sizes[:-2], sizes[2:])))
    return np.where(replay.kept, ~is_wild, (np.abs(misfit) < 4 * replay.rmse) & ~is_wild)


def left_out(replay: Replay) -> list[str]:
    log, rows = replay.log, np.flatnonzero(~replay.kept)
    if not len(rows):
        return []
    first = f"{log.output[rows[0]]:g} at time {log.time[rows[0]] - log.time[0]:g}"
    return [f"{len(rows)} output(s) left out as glitches of the sensor, the first being {first}"]
