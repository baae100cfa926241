"""Constraints on where a loop crosses the unit circle and the negative real axis."""

import math

import numpy as np

from pwlsym._checks import Floats
from pwlsym.loop.gains import Gains
from pwlsym.loop.setup import Setup
from pwlsym.robustness.constraint import LoopGrid, Robustness, Speed, crossover
from pwlsym.robustness.family import nominal
from pwlsym.robustness.margins import Margins

_BAND = 0.01
"""The search keeps within this share of a crossover that is asked for."""


class _Margin(Robustness):
    """A least margin on every cell. It is 0 where a loop is unstable."""

    sense = -1

    def rooms(self, gains: Gains) -> Floats:
        return self._distances(gains).min(keepdims=True) / (self.limit + self.margin) - 1


class PhaseMargin(_Margin):
    key = "min_phase_margin"

    def distances(self, grid: LoopGrid, gains: Gains) -> Floats:
        loops = grid.loops(gains)
        return _at_zeros(_log_size(loops), np.degrees(np.abs(np.angle(-loops))), 180.0)

    def read(self, margins: Margins) -> tuple[float, float]:
        return abs(margins.phase_margin) if margins.stable else 0.0, margins.gain_crossover


class GainMargin(_Margin):
    """The gain may both rise and fall by the factor."""

    key = "min_gain_margin"

    def distances(self, grid: LoopGrid, gains: Gains) -> Floats:
        loops = grid.loops(gains)
        angles, sizes = np.angle(-loops), np.abs(_log_size(loops))
        found = _at_zeros(np.where(loops.real < 0, angles, np.nan), sizes, 20.0)
        # L may end on the axis, and behind a delay it passes it too often for the grid.
        is_on_axis = (np.abs(angles) < 1e-3) | (np.arange(loops.shape[1]) >= grid.spinning)
        return np.exp(np.fmin(found, np.where(is_on_axis, sizes, np.nan)))

    def read(self, margins: Margins) -> tuple[float, float]:
        factor = max(margins.gain_margin, 1 / margins.gain_margin)
        return factor if margins.stable else 0.0, margins.phase_crossover


class Crossover:
    """At the first setpoint, the loop's gain falls through 1 for the last time at the limit."""

    key = "crossover"

    def __init__(self, setup: Setup, limit: float) -> None:
        self.limit, self._above = limit, Speed(setup, 2 / ((1 + _BAND) * limit), count=1)
        self._below = LoopGrid(nominal(setup)[:1], setup.form, np.array([(1 - _BAND) * limit]))

    def rooms(self, gains: Gains) -> Floats:
        return np.append(np.fmin(_log_size(self._below.loops(gains)), 1), self._above.rooms(gains))

    def figure(self, gains: Gains) -> float:
        return crossover(self._below.family, gains)


def _log_size(loops: np.ndarray) -> Floats:
    return np.log(np.nan_to_num(np.abs(loops), nan=math.inf) + 1e-300)


def _at_zeros(level: Floats, value: Floats, elsewhere: float) -> Floats:
    """`value`, interpolated wherever `level` changes sign before the next column."""
    found, before, after = np.full(level.shape, elsewhere), level[:, :-1], level[:, 1:]
    rows, columns = np.nonzero(before * after < 0)
    share = before[rows, columns] / (before - after)[rows, columns]
    found[rows, columns] = (1 - share) * value[rows, columns] + share * value[rows, columns + 1]
    return found
