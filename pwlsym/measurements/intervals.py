"""How closely a log pins down the plant that was fitted to it."""

import math
from typing import NamedTuple

import numpy as np

from pwlsym._checks import Floats, Interval
from pwlsym._display import displayed
from pwlsym.compiled.kernels.free_run import Candidate
from pwlsym.measurements.estimation import Estimate, essentials, refine, transfer
from pwlsym.measurements.experiment import Experiment
from pwlsym.measurements.selection import evidence, with_second_lag
from pwlsym.measurements.unknowns import is_integrator

STANDARD_ERRORS = 2.0
_DRAWS = 2000
_LEAST = 1e-3
"""The relative width that a log without noise leaves, as no fit is run to the last digit."""


class Span(NamedTuple):
    """An estimate, and the ends of its 95% interval."""

    value: float
    low: float
    high: float

    def scaled(self, factor: float) -> "Span":
        return Span(factor * self.value, factor * self.low, factor * self.high)


@displayed
class Intervals(NamedTuple):
    """For a curve, they refer to its mean slope."""

    gain: Span
    """The static one, or an integrator's slope of y per unit of input."""
    lags: tuple[Span, ...]
    """The longest first. For a pair of complex poles, both are 1/ω₀."""
    lead: Span | None
    """The zero's time constant, which is negative for inverse response."""
    delay: Span
    loop_gain: Interval
    """The factors by which the plant's gain may differ where a loop would cross over."""


def intervals_of(experiment: Experiment, fit: Estimate, may_add_lag: bool) -> Intervals:
    """The curvature of the misfit gives the spread of all but the dead time. That may be 0, or
    trade with a short lag, so it is moved and the rest fitted anew until the misfit objects."""
    plant, parts = fit.plant, essentials(fit.plant)
    (shortest, early), (longest, late) = (
        _furthest_delay(experiment, fit, side, may_add_lag) for side in (-1, 1)
    )
    delays = [shortest, longest, *(rival.plant.delay for rival in fit.rivals)]
    shortest, longest = min(delays), max(delays)
    draws = np.concatenate([_draws(other) for other in (fit, *fit.rivals)])
    everything = np.array([parts, essentials(early), essentials(late), *draws])

    def span(values: Floats) -> Span:
        values = np.nan_to_num(values, nan=values[0], posinf=np.inf, neginf=-np.inf)
        drawn = np.quantile(values[3:], [0.025, 0.975], method="nearest")
        ends = np.r_[drawn, values[1:3], values[0] * (1 - _LEAST), values[0] * (1 + _LEAST)]
        return Span(float(values[0]), float(ends.min()), float(ends.max()))

    top_1, top_0, bottom_2, bottom_1, bottom_0, _ = everything.T
    with np.errstate(all="ignore"):
        root = np.sqrt(np.maximum(bottom_1**2 - 4 * bottom_2 * bottom_0, 0))
        longer = np.maximum((bottom_1 + root) / (2 * bottom_0), np.sqrt(bottom_2 / bottom_0))
        shorter = np.fmin(2 * bottom_2 / (bottom_1 + root), np.sqrt(bottom_2 / bottom_0))
        lags = [longer, shorter][is_integrator(plant) : plant.order]
        gain = top_0 / (bottom_1 if is_integrator(plant) else bottom_0)
        lead = span(top_1 / top_0) if plant.lead else None
        crossover = 0.6j / (max(longest, 0) + shorter[0] + max(-plant.lead, 0) + 1)
        factors = span(np.abs(transfer(everything, crossover) / transfer(parts, crossover)))
    delay = Span(*(max(x, 0.0) for x in (plant.delay, shortest, longest)))
    return Intervals(span(gain), tuple(map(span, lags)), lead, delay, factors[1:])


def _draws(fit: Estimate) -> Floats:
    deviates = np.random.default_rng(0).normal(size=(_DRAWS, fit.errors.shape[1]))
    draws = essentials(fit.plant) + deviates @ fit.errors.T
    draws[:, 2:] = np.maximum(draws[:, 2:], 0)
    return draws


def _furthest_delay(
    experiment: Experiment, fit: Estimate, side: int, may_add_lag: bool
) -> tuple[float, Candidate]:
    """The end of the dead time's interval, and the best plant near it."""
    plant, delay = fit.plant, fit.plant.delay
    room = max(delay, 0) if side < 0 else experiment.duration / 2
    guess = STANDARD_ERRORS * float(np.linalg.norm(fit.errors[-1])) or 0.25
    moves, errors, plants = [0.0], [0.0], [plant]
    while errors[-1] < STANDARD_ERRORS and moves[-1] < room:
        moves.append(min(1.7 * moves[-1] or min(max(guess, 0.02), max(delay / 2, 1)), room))
        starts = [plants[-1]]
        if side < 0 and may_add_lag and plant.order == 1:
            starts = [plant, with_second_lag(plant, moves[-1])]
        moved = delay + side * moves[-1]
        trials = (refine(experiment, x, delay=moved, effort=12, drift=fit.drift) for x in starts)
        trial = min(trials, key=lambda other: other.rmse)
        errors.append(math.sqrt(max(evidence(fit, trial), 0)) / fit.caution)
        plants.append(trial.plant)
    move = float(np.interp(STANDARD_ERRORS, errors[-2:], moves[-2:]))
    move = move if errors[-1] >= STANDARD_ERRORS else moves[-1]
    return delay + side * move, plants[-1 if errors[-1] < 1.25 * STANDARD_ERRORS else -2]
