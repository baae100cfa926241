"""From a logged test to a plant."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pwlsym._checks import Floats, is_sequence, round_figure, whole_number
from pwlsym._errors import InputError, shown
from pwlsym.compiled.kernels.free_run import Candidate
from pwlsym.measurements.estimation import Estimate, Experiment, Units
from pwlsym.measurements.log import Log, read_log
from pwlsym.measurements.selection import select
from pwlsym.measurements.suggest import problem_text
from pwlsym.plant.plant import Plant

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Source = Log | str | PathLike[str] | Sequence[Any]
"""A log, its file, or the arrays (time, input, output)."""


class Replay(NamedTuple):
    """A log, and what the plants make of its input alone."""

    log: Log
    outputs: Floats
    linear_outputs: Floats

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean((self.outputs - self.log.output) ** 2)))

    @property
    def linear_rmse(self) -> float:
        return float(np.sqrt(np.mean((self.linear_outputs - self.log.output) ** 2)))


@dataclass(frozen=True, eq=False)
class FitResult:
    plant: Plant
    linear_plant: Plant = field(repr=False)
    """The best linear plant of order 1 or 2 with dead time, for comparison."""
    training: Replay = field(repr=False)
    validation: Replay | None = field(repr=False)
    first_order_rmse: float = field(repr=False)
    """That of the best linear first-order plant with dead time, the usual yardstick."""
    warnings: tuple[str, ...]

    @property
    def rmse(self) -> float:
        """Of the free run, in the output's unit."""
        return self.training.rmse

    @property
    def linear_rmse(self) -> float:
        return self.training.linear_rmse

    @property
    def problem_text(self) -> str:
        """A problem file for tuning, with a step, limits and a robustness bound to suit the log."""
        return problem_text(self.plant, self.training.log, self.training.outputs)

    def plot(self) -> Figure:
        """The logs with both free runs, and the steady-state curve."""
        from pwlsym.measurements.plotting import fit_figure

        replays = [self.training, *([self.validation] if self.validation else [])]
        return fit_figure(self.plant, self.linear_plant, replays)


def fit(log: Source, *, validation: Source | None = None, order: int | None = None) -> FitResult:
    """Identify order (1 or 2), input gain, dead time and a piecewise-linear f by least squares.

    The error is that of a free run: the plant sees the logged input but never the output. A
    `validation` log is replayed with only the initial state fitted. See `read_log` for files
    whose columns are not obvious.
    """
    log, second = _as_log(log), None if validation is None else _as_log(validation)
    orders = (1, 2) if order is None else (whole_number("order", order, 1, 2),)
    if np.ptp(log.input[:-1]) == 0:
        raise InputError(
            "the input is constant, so the log shows nothing of its effect: log a test with a"
            " step in it, from before the step"
        )
    if np.ptp(log.output) == 0:
        raise InputError("the output is constant: check its column, or make a larger step")
    units, warnings = Units.of(log), list(log.warnings)
    experiment = Experiment(log, units)
    levels = np.rint(experiment.levels)
    is_one_step = (
        np.count_nonzero(np.diff(levels)) == 1 and np.abs(experiment.levels - levels).max() < 0.1
    )
    best, linear, first_order = select(experiment, orders, bends=not is_one_step)
    if is_one_step:
        warnings.append(
            "one step cannot reveal a nonlinearity, so the fit is linear: log steps to more levels"
        )
    if best.rmse > 0.5 * experiment.outputs.std():
        warnings.append(
            "the fit is poor: it leaves over a quarter of the output's variance. Check the columns,"
            " and look at the plot before using it"
        )
    slowest = _slowest_time_constant(best.plant)
    if slowest > experiment.duration:
        warnings.append(
            "the log is shorter than the plant's time constant, so its gain is uncertain"
        )
    elif slowest < 1:
        warnings.append("the plant settles within a few samples, so its dynamics are uncertain")

    def replay(log: Log, fits: Sequence[Estimate], measured: Floats) -> Replay:
        runs = (units.output_low + units.output_range * (measured + f.residuals) for f in fits)
        return Replay(log, *runs)

    checked = None
    if second is not None:
        other = Experiment(second, units)
        checked = replay(second, [other.replay(f.plant) for f in (best, linear)], other.outputs)
        warnings += [f"in the validation log, {warning}" for warning in second.warnings]
        if other.outputs.min() < -0.05 or other.outputs.max() > 1.05:
            warnings.append("the validation log leaves the fitted range, where f is extrapolated")
    plants = (_in_logged_units(f.plant, units) for f in (best, linear))
    training = replay(log, (best, linear), experiment.outputs)
    yardstick = first_order.rmse * units.output_range
    return FitResult(next(plants), next(plants), training, checked, yardstick, tuple(warnings))


def _as_log(source: Any) -> Log:
    if isinstance(source, Log):
        return source
    if isinstance(source, str | PathLike):
        return read_log(source)
    if is_sequence(source) and len(source) == 3:
        return Log(*source)
    raise InputError(
        f"give a log, its file or the arrays (time, input, output), not {shown(source)}"
    )


def _slowest_time_constant(plant: Candidate) -> float:
    slope = plant.values[-1] - plant.values[0]
    poles = np.roots([1, slope] if plant.order == 1 else [1, plant.damping, slope])
    return float(1 / max(np.abs(poles).min(), 1e-300))


def _in_logged_units(plant: Candidate, units: Units) -> Plant:
    """Rounded so that the problem file holds exactly this plant."""
    acceleration = units.output_range / units.interval**plant.order
    gain = round_figure(plant.gain * acceleration / units.input_range, 7)
    knots = units.output_low + units.output_range * plant.knots
    values = acceleration * plant.values + gain * units.input_low

    def rounded(numbers: Floats) -> Floats:
        return np.round(numbers, 7 - int(np.log10(np.ptp(numbers) or 1)))

    return Plant.from_table(
        rounded(knots),
        rounded(values),
        gain=gain,
        delay=round_figure(plant.delay * units.interval, 7),
        damping=[round_figure(plant.damping / units.interval, 7)] * (plant.order - 1),
    )
