"""What a log leaves open about the plant that was fitted to it, and which test would settle it."""

from collections.abc import Iterator

import numpy as np

from pwlsym.measurements.estimation import Estimate
from pwlsym.measurements.experiment import Experiment, Start
from pwlsym.measurements.initial_state import drifts
from pwlsym.measurements.intervals import STANDARD_ERRORS, Intervals
from pwlsym.measurements.unknowns import is_integrator

UNSAFE = "gains from it may be unstable on the real plant"
_LARGEST_GAIN_ERROR = 0.25
_FAR_ABOVE_NOISE = 5.0
_HARMLESS_MISFIT = 0.01
"""Of the output's range. Without it, every log that is free of noise would count as rough."""


def doubts_about(
    experiment: Experiment, fit: Estimate, found: Intervals, interval: float
) -> Iterator[str]:
    """`found` counts time in samples, each of which lasts `interval`."""
    lags = [lag.value for lag in found.lags]
    if is_integrator(fit.plant):
        lags.insert(0, np.inf)
    # Right at the start, a drift would pass for inverse response.
    may_drift = fit.plant.lead < 0 and experiment.opening_rows < 6 and len(experiment.changes) < 3
    if experiment.start is Start.REST and (
        may_drift or drifts(experiment) or _opens_badly(experiment, fit)
    ):
        yield (
            "the output seems to move before the first step acts, but the fit has to start from"
            " rest, so its gain may be off: let the plant settle, and log some rows before the step"
        )
    if not shows_effect(experiment, fit):
        yield (
            f"the log does not determine the gain, nor even its sign, so {UNSAFE}: make larger or"
            " longer steps"
        )
    elif np.inf > lags[0] > experiment.duration - experiment.first_change - fit.plant.delay:
        yield (
            "the log is shorter than the plant's time constant, so its gain is uncertain: hold the"
            " step until the output settles"
        )
    elif lags[0] < np.inf and (error := STANDARD_ERRORS * fit.spread(0)) > _LARGEST_GAIN_ERROR:
        yield (
            f"the log does not determine the static gain, which may be off by {min(error, 1):.0%}"
            " or more: hold each input until the output settles"
        )
    # It matters beside what already limits the loop: the dead time, a second lag or the sampling.
    if found.delay.high - fit.plant.delay > max(0.5 * (fit.plant.delay + sum(lags[1:])), 1):
        yield (
            "the log does not determine the dead time, which may be as long as"
            f" {found.delay.high * interval:.3g}: log larger steps, each after some rows at rest"
        )
    if lags[0] < 1:
        yield "the plant settles within a few samples, so its dynamics are uncertain: log faster"


def shows_effect(experiment: Experiment, fit: Estimate) -> bool:
    return STANDARD_ERRORS * fit.spread_within(experiment) < 1


def is_rough(fit: Estimate) -> bool:
    """Whether the plant has the wrong shape, which the standard errors take to be right."""
    return fit.rmse > max(_FAR_ABOVE_NOISE * fit.noise, _HARMLESS_MISFIT)


def _opens_badly(experiment: Experiment, fit: Estimate) -> bool:
    """Whether the misfit is much larger where the plant should still rest than afterwards."""
    waiting = experiment.times <= experiment.first_change + fit.plant.delay
    if waiting.all() or not waiting.any():
        return False
    before, after = (np.sqrt(np.mean(fit.residuals[rows] ** 2)) for rows in (waiting, ~waiting))
    return bool(before > max(3 * after, 0.005))
