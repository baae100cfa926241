"""The fit to one choice of a log's rows, and what there is to say about it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from pwlsym.measurements import feedback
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
        levels = np.rint(whole.levels)
        is_two_levels = np.abs(whole.levels - levels).max() < 0.1
        self.is_one_step = bool(is_two_levels and np.count_nonzero(np.diff(levels)) == 1)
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

    def _on_whole(self, fit: Estimate) -> Estimate:
        return refine_again(self.whole, fit, effort=5)

    def replayed(self, log: Log, kept: Mask, whole: Experiment, fits: Sequence[Estimate]) -> Replay:
        low, size = self.units.output_low, self.units.output_range
        best, linear = (low + size * whole.simulate(f.plant, whole.all_times) for f in fits)
        return Replay(log, best, linear, kept)

    def result(self) -> FitResult:
        log, units, polyline = self.log, self.units, self.chosen.best
        best = Estimate(self.fits[0].plant, self.whole.residuals(self.fits[0].plant))
        shape, linear = (Shape(f.plant, units) for f in self.fits)
        found = intervals_of(self.thinned, polyline, 2 in self.shapes.orders)
        doubts = list(doubts_about(self.thinned, polyline, found, units.interval))
        inputs = log.input[self.training.kept]
        closed = feedback.is_closed_loop(inputs, best.residuals)
        if closed and (doubt := feedback.closed_loop_doubt(inputs, self.whole.outputs, best)):
            doubts.append(doubt)
        faults = list(self._faults(best))
        warnings = [*log.warnings, *left_out(self.training)]
        if self.is_one_step and not self.shapes.segments:
            warnings.append(_ONE_STEP)
        warnings += faults + doubts
        if not holds_outputs(shape, log):
            warnings.append(
                "no logged input holds the plant at the logged outputs, so the problem file has no"
                " limits: add the actuator's"
            )
        findings = Findings.of(shape, found, units, doubts, faults)
        yardstick = Estimate(best.plant, self.whole.residuals(self.chosen.first_order.plant)).rmse
        return FitResult(
            findings,
            linear,
            self.training,
            None,
            yardstick * units.output_range,
            tuple(warnings),
            self.whole.start.value,
            closed,
        )

    def _faults(self, best: Estimate) -> Iterator[str]:
        if best.rmse > 0.5 * self.whole.outputs.std():
            yield (
                "the fit is poor: it leaves over a quarter of the output's variance, so"
                f" {UNSAFE}. Check the columns, and look at the plot before using it"
            )
        elif is_rough(best):
            yield (
                f"the fit misses the log by {best.rmse / best.noise:.0f} times its noise, so the"
                " gain is rough: the plant does something that the fit does not cover. Look at the"
                " plot"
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
