"""The bare signals of a response, from which everything else about it is derived."""

from typing import NamedTuple

from pwlsym._checks import Floats
from pwlsym.compiled.layout import Status
from pwlsym.loop.sampling import Timing
from pwlsym.response.curve import Curve


class Trajectory(NamedTuple):
    error: Curve
    """y − r, up to the horizon or to where the solution was given up."""
    demand: Curve
    """v, the controller's output before it is clipped."""
    initial_slope: float
    status: Status
    points: Floats
    """Rows (x, u): on the plant some along the way, and in any case the last."""

    @property
    def end(self) -> float:
        return float(self.error.edges[-1])

    def is_hard(self, pieces: int, timing: Timing) -> bool:
        """Whether it was given up, or has more pieces than this and those that sampling makes."""
        pieces += 2 * int(timing.samples(self.end))
        return self.status != Status.DONE or len(self.error.edges) > pieces
