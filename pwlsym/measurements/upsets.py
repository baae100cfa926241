"""Looks for one unlogged event: a step of load, or a drift of the output that sets in."""

import numpy as np

from pwlsym.compiled.kernels.free_run import Candidate
from pwlsym.measurements.estimation import Estimate
from pwlsym.measurements.experiment import Experiment
from pwlsym.measurements.unknowns import is_integrator

_RATES = (0.3, 3, 10, 30)
"""At which a drift levels off, per duration of the log."""
_TIMES = 48
_NUDGE = 1e-3
_OPENING = 0.03


def with_upsets(experiment: Experiment, fit: Estimate) -> list[Candidate]:
    """The plant of a fit, with the load and with the drift that would help most."""
    plant, duration = fit.plant, experiment.duration
    basis = np.linalg.qr(fit.jacobian()[: len(fit.residuals)])[0]
    times, ages = np.linspace(0, duration, _TIMES + 2)[1:-1], np.linspace(0, duration, 1000)
    calm = experiment.simulate(plant, ages)

    def likeliest(rate: float) -> tuple[float, Candidate]:
        nudge = _NUDGE / duration if rate else _NUDGE * abs(plant.gain) + 1e-300
        answer = experiment.simulate(plant._replace(upset=(nudge, 0.0, rate)), ages) - calm
        courses = np.interp(experiment.times - times[:, None], ages, answer) * experiment.weights
        courses = fit.drift.whitened(courses)
        courses -= courses @ basis @ basis.T  # what the plant can mimic is no help
        overlaps, squares = courses @ fit.residuals, np.sum(courses**2, axis=1) + 1e-300
        i = np.argmax(gains := overlaps**2 / squares)
        size = float(-nudge * overlaps[i] / squares[i]) or nudge
        return gains[i], plant._replace(upset=(size, float(times[i]), rate))

    drifts = (likeliest(min(rate / duration, 1.0)) for rate in _RATES)
    return [likeliest(0.0)[1], max(drifts, key=lambda pair: pair[0])[1]]


def is_distinct(experiment: Experiment, fit: Estimate) -> bool:
    """An upset that begins with the log is its start, and one that begins with the answer to a step
    is a misfit of that answer. A lone step has to have settled, as nothing else shows its shape."""
    plant = fit.plant
    if plant.upset[1] <= _OPENING * experiment.duration:
        return False
    if not experiment.has_few_steps and fit.rmse < 1.15 * fit.noise:
        return True  # the other steps are answered as they should be
    gaps, least = plant.upset[1] - plant.delay - experiment.steps, 2.0
    if experiment.is_one_step and not is_integrator(plant):
        least += (plant.damping if plant.order == 2 else 1) / float(np.ptp(plant.values))
    return not (experiment.is_stepped and np.any((gaps > -2) & (gaps < least)))
