"""Looks for one unlogged event: a step of load, or a drift of the output that sets in."""

import numpy as np

from pwlsym.compiled.kernels.free_run import Candidate
from pwlsym.measurements.estimation import Estimate
from pwlsym.measurements.experiment import Experiment

_RATES = (0.3, 3, 10, 30)
"""At which a drift levels off, per duration of the log."""
_TIMES = 48
_NUDGE = 1e-3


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


def is_apart_from_steps(experiment: Experiment, plant: Candidate) -> bool:
    """An upset that begins with the answer to a step is a misfit of that answer."""
    steps = experiment.changes[1:][np.abs(np.diff(experiment.levels)) > 0.15]
    gaps = np.abs(steps + plant.delay - plant.upset[1])
    return not experiment.is_stepped or bool(np.all(gaps > 2))
