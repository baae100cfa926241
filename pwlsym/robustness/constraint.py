"""Constraints on the frequency responses of a family of loops: their Ms, and their speed."""

import math
from functools import lru_cache

import numpy as np

from pwlsym._checks import Floats, Interval
from pwlsym.loop.controller import PID
from pwlsym.loop.gains import Gains, with_schedule
from pwlsym.loop.setup import Setup
from pwlsym.plant.linear import Linear
from pwlsym.response.stability import Family, controller_rows, values
from pwlsym.robustness.family import nominal, spread
from pwlsym.robustness.margins import Margins, margins_of, worst_of

_BLOCK = 2000
_BANDS = 24
"""Peaks in different bands of frequency are separate constraints, each smooth on its own."""
_SPINNING = 30
"""Beyond this many radians of delay, the phase turns too fast for a grid to follow."""


class Robustness:
    """A quick estimate of Ms for the search, and the exact value to confirm its result."""

    key = "max_sensitivity"

    def __init__(
        self, form: PID, limit: float, linears: list[Linear], grid: Floats, watched: int = 32
    ) -> None:
        """The search starts with `watched` cells. Others join once they turn out to be worse."""
        self.form, self.limit, self.linears = form, limit, linears
        self.margin = 0.0
        """How far below the limit the estimate has to stay."""
        self.watched = spread(linears, watched)
        self.frequencies = np.empty(0)
        self.watch(np.append(grid, resonances(self.watched)))

    def watch(self, frequencies: Floats) -> None:
        """Add frequencies to the estimate's grid."""
        self.frequencies = np.union1d(self.frequencies, frequencies)
        self._grid = LoopGrid(self.watched, self.form, self.frequencies)
        self._bands = np.linspace(0, len(self.frequencies), _BANDS, endpoint=False).astype(int)
        # SQP asks for the cost and for the constraint at the same few points.
        self._distances = lru_cache(8)(self._nearest_in_bands)

    def _nearest_in_bands(self, gains: Gains) -> Floats:
        if not self._grid.family.is_stable_with(gains):
            return np.zeros(_BANDS)
        return np.fmin.reduceat(np.fmin.reduce(self._grid.distances(gains)), self._bands)

    def rooms(self, gains: Gains) -> Floats:
        return (self.limit - self.margin) * self._distances(gains) - 1

    def figure(self, gains: Gains) -> float:
        worst = self.worst(gains)
        return worst.ms if worst.stable else math.inf

    def watch_suspects(self, gains: Gains) -> None:
        """Add the cells that look worst with these gains."""
        if len(self.linears) > len(self.watched):
            starts = range(0, len(self.linears), _BLOCK)
            nearest = np.concatenate([self._nearest_in_block(start, gains) for start in starts])
            suspects = [self.linears[i] for i in np.argsort(nearest)[:3]]
            self.watched += [row for row in suspects if all(row is not x for x in self.watched)]
            self.watch(resonances(suspects))

    def _nearest_in_block(self, start: int, gains: Gains) -> Floats:
        grid = LoopGrid(self.linears[start : start + _BLOCK], self.form, self.frequencies)
        is_stable = grid.family.refilter(gains.filter).stable(gains[:3])
        return is_stable * np.fmin.reduce(grid.distances(gains), 1)

    def worst(self, gains: Gains) -> Margins:
        """The margins of the worst cell. Watched cells and suspects are examined exactly."""
        self.watch_suspects(gains)
        pid = with_schedule(self.form, (gains,))
        return worst_of(margins_of(linear, pid) for linear in self.watched)


class Speed:
    """At the setpoints, the loop's gain stays below 1 from 2/response_time upwards."""

    key = "response_time"

    def __init__(self, setup: Setup, limit: float) -> None:
        self.limit, linears = limit, nominal(setup)
        grid = np.union1d(np.geomspace(2 / limit, 2000 / limit, 2 * _BANDS), resonances(linears))
        self._grid = LoopGrid(linears, setup.form, grid[grid >= 2 / limit])

    def rooms(self, gains: Gains) -> Floats:
        return 1 - np.fmin(np.abs(self._grid.loops(gains)).max(axis=0), 100)

    def figure(self, gains: Gains) -> float:
        return 2 / crossover(self._grid.family, gains)


def crossover(family: Family, gains: Gains) -> float:
    """The highest frequency at which a loop's gain is 1; NaN if there is none."""
    return float(np.fmax.reduce(family.refilter(gains.filter).crossovers(gains[:3]), None))


def usual_frequencies(setup: Setup, span: Interval) -> Floats:
    scales = setup.scales(span)
    low = 0.03 * min(1 / scales.response_time, scales.bandwidth)
    high = (10 if setup.plant.delay else 100) * scales.bandwidth
    return np.geomspace(low, high, int(80 * math.log10(high / low)))


def resonances(linears: list[Linear]) -> Floats:
    """Frequencies across the peaks and notches that an even grid would step over."""
    roots = np.concatenate(
        [x for linear in spread(linears, 4) for x in (linear.poles, linear.zeros)]
    )
    sharp = roots[np.abs(roots.real) < 0.2 * roots.imag]
    widths = np.maximum(np.abs(sharp.real), 1e-3 * sharp.imag)
    return (sharp.imag[:, None] + widths[:, None] * np.linspace(-3, 3, 24)).ravel()


class LoopGrid:
    """Frequency responses of plants, ready to be multiplied by a controller's."""

    def __init__(self, linears: list[Linear], form: PID, frequencies: Floats) -> None:
        self.family = family = Family(linears, form.filter, form.sampling)
        self.s = s = 1j * form.sampling.warped(frequencies)
        turns = family.delays[:, None] * np.minimum(frequencies, form.sampling.nyquist)
        with np.errstate(all="ignore"):
            self.plants = values(family.tops, s) / values(family.bottoms, s) * np.exp(-1j * turns)
        self._powers = np.array([s * s, s, np.ones_like(s)])
        self._spinning = int((turns.min(axis=0) <= _SPINNING).sum())
        self._per_gain = lru_cache(1)(self._controller)

    def _controller(self, filter: float) -> np.ndarray:
        parts = controller_rows(self.family.sampling.filter_in_w(filter)) @ self._powers
        return parts[:3] / parts[3]

    def loops(self, gains: Gains) -> np.ndarray:
        """L, with a row for each plant."""
        in_w = self.family.sampling.gains_in_w(gains.kp, gains.ki, gains.kd)
        return self.plants * np.dot(in_w, self._per_gain(gains.filter))

    def distances(self, gains: Gains) -> Floats:
        return self.distances_of(self.loops(gains))

    def distances_of(self, loops: np.ndarray) -> Floats:
        """|1 + L|, or where the phase spins, the least that it can be nearby."""
        found, fast = np.abs(1 + loops), self._spinning
        if fast < found.shape[-1]:
            found[..., fast:] = np.abs(1 - np.abs(loops[..., fast:]))
        return found
