"""The unlogged disturbance that a fit allowed for, in the log's units."""

from typing import NamedTuple

import numpy as np

from pwlsym._checks import Floats
from pwlsym.measurements.drift import NO_DRIFT
from pwlsym.measurements.estimation import Estimate
from pwlsym.measurements.experiment import Units


class Disturbance(NamedTuple):
    """What moved the output besides the logged input. The free run leaves it out."""

    kind: str
    """"load" for a step at the input, "drift" for a movement that sets in, or "wander"."""
    size: float
    """The range of its effect on the output."""
    since: float | None
    """When a load or a drift began, counted from the first row."""
    load: float | None
    """The height of the step, in the input's unit."""
    rmse: float
    """Of the free run with the disturbance added."""


def disturbance_of(fit: Estimate, units: Units, course: Floats, left: Floats) -> Disturbance | None:
    """`course` is its effect on the output, and `left` what neither it nor the plant explains."""
    height, time, rate = fit.plant.upset
    size, rmse = float(np.ptp(course)), float(np.sqrt(np.mean(left**2)))
    if not height:
        return None if fit.drift is NO_DRIFT else Disturbance("wander", size, None, None, rmse)
    if rate:
        return Disturbance("drift", size, time * units.interval, None, rmse)
    load = height / (fit.plant.gain or 1e-300) * units.input_range
    return Disturbance("load", size, time * units.interval, load, rmse)
