"""The numbers that a fit varies, and the plant that they make."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.interpolate import PchipInterpolator

from pwlsym._checks import Floats
from pwlsym.compiled.kernels.free_run import Candidate
from pwlsym.measurements.experiment import Experiment, Start

NARROWEST_SEGMENT = 0.04
"""Of a curve's range."""
_USUAL_BEND = 0.35
"""A prior on the change of ln(slope) at a knot. Between the levels that a log dwells on it says
little about a curve, and without the prior least squares would put cliffs there."""
_FASTEST = 20.0
"""The largest rate that is fitted, per sampling interval."""
_FLATTEST = 1e-3
"""The least slope of f, with the log's duration as the unit of time, and of the input's curve."""

_Row = tuple[float, float, float, float]
"""The first guess, its bounds, and its typical size."""


def is_integrator(plant: Candidate) -> bool:
    return bool(plant.values[0] == plant.values[-1])


def bent_curve(plant: Candidate) -> tuple[Floats, Floats]:
    """The knots and values of the input's curve if that bends, and else of f."""
    return (plant.inputs, plant.drives) if len(plant.inputs) > 2 else (plant.knots, plant.values)


class _Curve:
    """A rising polyline over [0, 1], by its slopes and perhaps the places of its knots."""

    def __init__(
        self,
        knots: Floats,
        values: Floats,
        slopes: tuple[float, float, float],
        moves: bool,
        pieces: Sequence[int],
    ) -> None:
        """`slopes` are the least, the greatest and a typical one. With `pieces` the curve is
        smooth, and drawn with that many lines per segment."""
        self._knots, self._moves, self.count = knots.tolist(), moves, len(knots) - 1
        self._pieces = pieces if self.count > 1 else ()
        self._typical, inner = slopes[2], knots[1:-1]
        room = np.maximum(np.diff(knots) - NARROWEST_SEGMENT, 1e-6) / 2
        self.rows: list[_Row] = [(slope, *slopes) for slope in np.diff(values) / np.diff(knots)]
        if moves:
            self.rows += zip(inner, inner - room[:-1], inner + room[1:], itertools.repeat(1.0))

    def read(self, numbers: Iterator[float]) -> tuple[Floats, Floats, list[float]]:
        """Knots, values from 0 on, and the bends in units of the usual one."""
        slopes = list(itertools.islice(numbers, self.count))
        knots = self._knots
        if self._moves:
            knots = [0.0, *itertools.islice(numbers, self.count - 1), 1.0]
        rises = (slope * (b - a) for slope, a, b in zip(slopes, knots, knots[1:], strict=False))
        xs, ys = np.array(knots), np.array([0.0, *itertools.accumulate(rises)])
        if self._pieces:
            cuts = zip(knots, knots[1:], self._pieces, strict=False)
            ends = (a + (b - a) * (k + 1) / n for a, b, n in cuts for k in range(n))
            finer = np.array([0.0, *ends])
            xs, ys = finer, PchipInterpolator(xs, ys)(finer)
        logs = [math.log(slope / self._typical + 0.02) for slope in slopes]
        return xs, ys, [(b - a) / _USUAL_BEND for a, b in itertools.pairwise(logs)]


class Unknowns:
    """For a plant of the shape of `start`. No curve may fall, since an unstable plant cannot have
    run freely. The vector that is varied holds each number in units of its typical size."""

    def __init__(
        self, experiment: Experiment, start: Candidate, delay: float | None, pieces: Sequence[int]
    ) -> None:
        self._start, self._delay, self._first = start, delay, float(experiment.levels[0])
        second, duration = start.order == 2, experiment.duration
        self._resting = experiment.start is Start.REST
        self._moving = second and experiment.start is Start.MOVING
        slope, damping = start.values[-1] - start.values[0], start.damping if second else 1
        pace = max(slope, damping / duration, duration**-start.order)
        rate = pace ** (1 / start.order)
        slopes = _FLATTEST / duration**start.order, _FASTEST**start.order, pace
        self._f = self._g = None
        if not is_integrator(start):
            self._f = _Curve(start.knots, start.values, slopes, True, pieces)

        if len(start.inputs) > 2:
            is_free = not np.isin(start.inputs[1:-1], experiment.levels).all()
            self._g = _Curve(start.inputs, start.drives, (_FLATTEST, 100, 1), is_free, pieces)
        rows: list[_Row] = [(start.gain, -np.inf, np.inf, pace), (start.start, -1, 2, 1)]
        rows += (row for curve in (self._f, self._g) if curve for row in curve.rows)
        if second:
            rows.append((start.damping, 0, _FASTEST, max(rate, start.damping)))
        if start.lead:
            rows.append((start.lead * start.gain, -np.inf, np.inf, rate))
        if not self._resting:
            rows.append((start.values[0], -np.inf, np.inf, pace))
        if self._moving:
            rows.append((start.start_rate, -np.inf, np.inf, rate))
        size, time, decay = start.upset
        if size:
            rows.append((size, -np.inf, np.inf, decay + 1 / duration if decay else pace))
            rows.append((time, 0, duration, duration / 10))
        if decay:
            rows.append((decay, 1e-3 / duration, 1, decay + 1 / duration))
        if delay is None:
            # A measured input may have changed at any time since the row before.
            earliest = -experiment.row_interval if start.delay < 1 else 0
            rows.append((start.delay, earliest, duration / 2, min(1 / rate, duration / 20)))
        table = np.array(rows)
        guess, self.low, self.high = table.T[:3] / table[:, 3]
        self.guess, self._sizes = np.clip(guess, self.low, self.high), table[:, 3]

    def read(self, x: Floats) -> tuple[Candidate, list[float]]:
        """The plant, and the priors' residuals."""
        start, numbers = self._start, iter((x * self._sizes).tolist())
        gain, first = next(numbers), next(numbers)
        flat = start.knots, 0 * start.knots, list[float]()
        knots, rises, priors = self._f.read(numbers) if self._f else flat
        inputs, drives, level = start.inputs, start.drives, self._first
        if self._g:
            inputs, drives, bends = self._g.read(numbers)
            priors += [2 * math.asinh(x / 2) for x in bends]  # a dead zone is no surprise
            priors.append(10 * (drives[-1] - 1))  # the gain alone sets the curve's height
            drives = drives / drives[-1]
            level = _extended(inputs, drives, level)
        damping = next(numbers) if start.order == 2 else 0.0
        lead = next(numbers) / (gain or 1e-300) if start.lead else 0.0
        floor = gain * level - _extended(knots, rises, first) if self._resting else next(numbers)
        rate = next(numbers) if self._moving else 0.0
        size, time, decay = (next(numbers) if x else 0.0 for x in start.upset)
        delay = next(numbers) if self._delay is None else self._delay
        shape = gain, damping, delay, knots, floor + rises, first, rate, lead, inputs, drives
        return Candidate(start.order, *shape, (size, time, decay)), priors


def _extended(knots: Floats, values: Floats, x: float) -> float:
    i = 0 if len(knots) == 2 else int(np.searchsorted(knots[1:-1], x))
    rise = (x - knots[i]) * (values[i + 1] - values[i]) / (knots[i + 1] - knots[i])
    return float(values[i] + rise)
