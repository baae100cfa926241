"""The bare signals of a response, from which everything else about it is derived."""

from typing import NamedTuple

import numpy as np

from pwlsym._checks import Floats
from pwlsym.compiled.layout import Status
from pwlsym.loop.sampling import Timing
from pwlsym.loop.scenario import Scenario
from pwlsym.response.curve import Curve


class Trajectory(NamedTuple):
    error: Curve
    """y less the last setpoint, up to the horizon or to where the solution was given up."""
    demand: Curve
    """v, the controller's output before it is clipped."""
    initial_slope: float
    status: Status
    points: Floats
    """Rows (x, u): on the plant some along the way, and in any case the last."""
    sticks: Floats = np.empty((0, 2))
    """Rows (start, end) of the times in which the states stick to a face."""

    @property
    def end(self) -> float:
        return float(self.error.edges[-1])

    def tracking_error(self, scenario: Scenario) -> Curve:
        """y − r."""
        if not scenario.moves:
            return self.error
        edges, series = self.error.edges, self.error.polynomial.c[::-1].T
        return Curve(edges, series - shifts(edges, scenario, series.shape[1]))

    def is_hard(self, pieces: int, timing: Timing) -> bool:
        """Whether it was given up, or has more pieces than this and those that sampling makes."""
        pieces += 2 * int(timing.samples(self.end))
        return self.status != Status.DONE or len(self.error.edges) > pieces

    def stalls(self, functional_range: float) -> bool:
        """Whether y still goes in and out of this range in the second half, over and over."""
        if functional_range == np.inf:
            return False
        is_far = np.abs(self.error.values[self.error.samples > self.end / 2]) > functional_range
        return bool(np.count_nonzero(np.diff(is_far)) > 12)


def shifts(edges: Floats, scenario: Scenario, terms: int) -> Floats:
    """The power series of r less the last setpoint, in each piece between the edges."""
    series = np.zeros((len(edges) - 1, max(terms, 3)))
    series[:, :3] = scenario.motion.series(edges[:-1], (edges[:-1] + edges[1:]) / 2)
    series[:, 0] -= scenario.setpoint
    return series[:, :terms]
