"""The fit to one choice of a log's rows, and what there is to say about it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from pwlsym._checks import Floats
from pwlsym.compiled.kernels.free_run import NO_UPSET
from pwlsym.measurements import feedback
from pwlsym.measurements.disturbance import disturbance_of
from pwlsym.measurements.drift import NO_DRIFT
from pwlsym.measurements.estimation import Estimate, refine_again, replay
from pwlsym.measurements.experiment import Experiment, Units
from pwlsym.measurements.findings import Findings
from pwlsym.measurements.glitches import Mask, suspect_rows
from pwlsym.measurements.initial_state import select_with_start
from pwlsym.measurements.intervals import intervals_of
from pwlsym.measurements.log import Log
from pwlsym.measurements.result import FitResult, Replay, credible, left_out
from pwlsym.measurements.selection import Selection, Shapes, smoothed
from pwlsym.measurements.shape import Shape
from pwlsym.measurements.suggest import holds_outputs
from pwlsym.measurements.warnings import UNSAFE, doubts_about, is_rough

_ONE_STEP = "one step cannot reveal a nonlinearity, so the fit is linear: log steps to more levels"


class Attempt:
    def __init__(self, log: Log, kept: Mask, shapes: Shapes, tick: Callable[[], None]) -> None:
        self.log, self.units, self.shapes = log, Units.of(log, kept), shapes
        whole = Experiment(log, self.units, kept, tick)
        self.is_one_step = whole.is_one_step
        if self.is_one_step and not shapes.segments:
            shapes = shapes._replace(segments=1)
        self.thinned, self.chosen = select_with_start(whole.thinned(), shapes)
        self.whole = whole.starting(self.thinned.start)
        if self.thinned.is_cut:
            self.thinned = self.whole
            self.chosen = Selection(*map(cache(self._on_whole), self.chosen))
        best = self.chosen.best
        self.fits = best if shapes.segments else smoothed(self.thinned, best), self.chosen.linear
        self.training = self.replayed(log, kept, self.whole, self.fits)
        self.training = self.training._replace(
            disturbance=self._disturbed() - self.training.outputs
        )

    def _disturbed(self) -> Floats:
        """The plant's run with the disturbance that was allowed for."""
        fit, thinned, times = self.fits[0], self.thinned, self.whole.all_times
        wander = np.interp(times, thinned.times, fit.drift.course(-thinned.residuals(fit.plant)))
        outputs = self.whole.simulate(fit.plant, times) + wander
        return self.units.output_low + self.units.output_range * outputs

    def _on_whole(self, fit: Estimate) -> Estimate:
        return refine_again(self.whole, fit, 5, drift=NO_DRIFT if fit.drift is NO_DRIFT else None)

    def replayed(self, log: Log, kept: Mask, whole: Experiment, fits: Sequence[Estimate]) -> Replay:
        low, size = self.units.output_low, self.units.output_range
        best, linear = (
            low + size * whole.simulate(f.plant._replace(upset=NO_UPSET), whole.all_times)
            for f in fits
        )
        return Replay(log, best, linear, kept)

    def result(self) -> FitResult:
        log, units, polyline = self.log, self.units, self.chosen.best
        best = Estimate(self.fits[0].plant, self.whole.residuals(self.fits[0].plant))
        shape, linear = (Shape(f.plant, units) for f in self.fits)
        found = intervals_of(self.thinned, polyline, 2 in self.shapes.orders)
        doubts = list(doubts_about(self.thinned, polyline, found, units.interval))
        inputs = log.input[self.whole.rows]
        closed = feedback.is_closed_loop(inputs, best.residuals)
        if closed and (doubt := feedback.closed_loop_doubt(inputs, self.whole.outputs, best)):
            doubts.append(doubt)
        faults = list(self._faults(best))
        warnings = [*log.warnings, *left_out(self.training), *self._timing()]
        if self.is_one_step and not self.shapes.segments:
            warnings.append(_ONE_STEP)
        warnings += faults + doubts
        if not holds_outputs(shape, log):
            warnings.append(
                "no logged input holds the plant at the logged outputs, so the problem file has no"
                " limits: add the actuator's"
            )
        findings = Findings.of(shape, found, units, log.interval, doubts, faults)
        yardstick = Estimate(best.plant, self.whole.residuals(self.chosen.first_order.plant)).rmse
        course = np.asarray(self.training.disturbance)
        left = (self.training.outputs + course - log.output)[self.training.kept]
        return FitResult(
            findings,
            linear,
            self.training,
            None,
            yardstick * units.output_range,
            tuple(warnings),
            self.whole.start.value,
            closed,
            disturbance_of(self.fits[0], units, course, left),
        )

    def _timing(self) -> Iterator[str]:
        interval, plant = self.units.interval, self.fits[0].plant
        if self.whole.row_interval < 1:
            yield (
                f"the output is updated only every {interval:.3g}, so the rows between are passed"
                " over, and the problem file allows for that rate"
            )
        if plant.delay < 0:
            yield (
                f"the output answers {-plant.delay * interval:.3g} before the logged input moves,"
                " so the input is taken to be logged late, and the plant to have no dead time"
            )

    def _faults(self, best: Estimate) -> Iterator[str]:
        if best.rmse > 0.5 * self.whole.outputs.std():
            yield (
                "the fit is poor: it leaves over a quarter of the output's variance, so"
                f" {UNSAFE}. Check the columns, and look at the plot before using it"
            )
            return
        if self.whole.has_few_steps:
            best = Estimate(best.plant, self.whole.residuals(best.plant._replace(upset=NO_UPSET)))
        if is_rough(best):
            yield (
                f"the fit misses the log by {best.rmse / best.noise:.0f} times its noise, so the"
                " gain is rough: the plant is disturbed, or does something that the fit does not"
                " cover. Look at the plot"
            )


def validated(attempt: Attempt, second: Log) -> FitResult:
    result, units = attempt.result(), attempt.units

    def replayed(kept: Mask) -> Replay:
        other = Experiment(second, units, kept, attempt.whole.tick)
        return attempt.replayed(second, kept, other, [replay(other, f.plant) for f in attempt.fits])

    checked = replayed(credible(replayed(~suspect_rows(second))))
    warnings = [f"in the validation log, {w}" for w in (*second.warnings, *left_out(checked))]
    scaled = (second.output[checked.kept] - units.output_low) / units.output_range
    if result.findings.shape.has_input_curve:
        scaled = (second.input - units.input_low) / units.input_range
    if scaled.min() < -0.05 or scaled.max() > 1.05:
        warnings.append("the validation log leaves the fitted range, so the plant is extrapolated")
    return replace(result, validation=checked, warnings=(*result.warnings, *warnings))
