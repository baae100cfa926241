"""One axis of the grid."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

MAX_SEGMENTS = 100_000
"""Over all axes together."""
MAX_DOUBLINGS = 20
NEVER = 2**62
"""A number of boxes that no response crosses."""


class Axis:
    """Exact knots, continued without end in both directions by boxes the size of the edge ones.

    Box i lies between knots i and i + 1. The domain holds boxes 0 to `segments` − 1.
    Beyond it the boxes double in size after every `octave` of them.
    """

    def __init__(self, knots: Sequence[Fraction], octave: int = NEVER) -> None:
        self.octave = octave
        self.exact_knots = tuple(knots)
        self.knots = np.array([float(knot) for knot in knots])
        self.segments = len(knots) - 1
        self.first_width = knots[1] - knots[0]
        self.last_width = knots[-1] - knots[-2]

    def knot(self, index: int) -> Fraction:
        if index < 0:
            return self.exact_knots[0] - self._distance(-index) * self.first_width
        if index > self.segments:
            return self.exact_knots[-1] + self._distance(index - self.segments) * self.last_width
        return self.exact_knots[index]

    def _distance(self, boxes: int) -> int:
        """How far this many boxes reach beyond the domain, in widths of the edge box."""
        doublings = min(int(boxes) // self.octave, MAX_DOUBLINGS)
        return (int(boxes) - (doublings - 1) * self.octave) * 2**doublings - self.octave

    def _boxes(self, distance: Fraction) -> Fraction:
        """The inverse of `_distance`, with the share of a last box."""
        doublings = min((distance // self.octave + 1).bit_length() - 1, MAX_DOUBLINGS)
        return (distance + self.octave) / 2**doublings + (doublings - 1) * self.octave

    def share(self, box: int, x: Fraction) -> Fraction:
        """How far across the box x lies."""
        return (x - self.knot(box)) / (self.knot(box + 1) - self.knot(box))

    def box_of(self, x: Fraction) -> int:
        """The box that holds x. A knot belongs to the box above it, the domain's end excepted."""
        if x < self.exact_knots[0]:
            return math.floor(-self._boxes((self.exact_knots[0] - x) / self.first_width))
        if x > self.exact_knots[-1]:
            return self.segments + int(self._boxes((x - self.exact_knots[-1]) / self.last_width))
        return bisect_right(self.exact_knots, x, hi=self.segments) - 1


def equal_segments(low: Fraction, high: Fraction, count: int) -> list[Fraction]:
    width = (high - low) / count
    return [low + i * width for i in range(count + 1)]
