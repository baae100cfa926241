"""What a fit says about the plant, and the uncertainty that a design has to allow for."""

from typing import NamedTuple

import numpy as np

from pwlsym._checks import round_figure
from pwlsym.measurements.experiment import Units
from pwlsym.measurements.intervals import Intervals
from pwlsym.measurements.shape import Shape
from pwlsym.plant.uncertainty import Uncertainty

_CURVE_ERROR, _SHAPE_ERROR = 1.1, 1.2
"""Factors for what the intervals leave out: the local slope of a curve, and a misfit."""


class Findings(NamedTuple):
    """In the log's units."""

    shape: Shape
    intervals: Intervals
    uncertainty: Uncertainty
    doubts: tuple[str, ...]
    """What the log leaves open."""
    faults: tuple[str, ...]
    """Where the plant does not fit it."""
    interval: float = 0.0
    """Between two updates of the output, where that is known."""

    @classmethod
    def of(
        cls,
        shape: Shape,
        found: Intervals,
        units: Units,
        row: float,
        doubts: list[str],
        faults: list[str],
    ) -> "Findings":
        """`row` is the time between two rows, of which an update of the output may take several."""
        time, gain = units.interval, units.output_range / units.input_range
        found = found._replace(
            gain=found.gain.scaled(gain / time if shape.is_integrator else gain),
            lags=tuple(lag.scaled(time) for lag in found.lags),
            lead=found.lead and found.lead.scaled(time),
            delay=found.delay.scaled(time),
        )
        spare = _SHAPE_ERROR if faults else 1.0
        # A controller that samples as the log did holds its output for an update, and computes
        # within half a row.
        sampling = (time + row) / 2
        delay = found.delay.high * spare - shape.delay + sampling
        spare *= _CURVE_ERROR if shape.has_input_curve else 1.0
        low, high = np.clip(np.multiply(found.loop_gain, (1 / spare, spare)), 0.2, 5).tolist()
        factors = min(round_figure(low, 3), 1.0), max(round_figure(high, 3), 1.0)
        uncertainty = Uncertainty(factors, round_figure(max(delay, sampling), 3))
        return cls(shape, found, uncertainty, tuple(doubts), tuple(faults), time)
