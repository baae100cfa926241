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
from pwlsym.robustness.margins import Margins, margins_of

_BLOCK = 2000
_BANDS = 24
"""Peaks in different bands of frequency are separate constraints, each smooth on its own."""
_SPINNING = 30
"""Beyond this many radians of delay, the phase turns too fast for a grid to follow."""


class Robustness:
    """A quick estimate of Ms for the search, and the exact value to confirm its result."""

    key = "max_sensitivity"
    sense = 1
    """1 if the limit bounds the figure from above, and −1 if from below."""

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
        return np.fmin.reduceat(np.fmin.reduce(self.distances(self._grid, gains)), self._bands)

    def distances(self, grid: "LoopGrid", gains: Gains) -> Floats:
        """How far each loop is from instability, at each frequency."""
        return grid.distances_of(grid.loops(gains))

    def read(self, margins: Margins) -> tuple[float, float]:
        """One loop's figure, and the frequency that decides it."""
        return margins.ms if margins.stable else math.inf, margins.ms_frequency

    def rooms(self, gains: Gains) -> Floats:
        return (self.limit - self.margin) * self._distances(gains) - 1

    def figure(self, gains: Gains) -> float:
        return self.worst(gains)[0]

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
        return is_stable * np.fmin.reduce(self.distances(grid, gains), 1)

    def worst(self, gains: Gains) -> tuple[float, float]:
        """What `read` gives for the worst cell. Watched cells and suspects are examined exactly."""
        self.watch_suspects(gains)
        pid = with_schedule(self.form, (gains,))
        found = (self.read(margins_of(linear, pid)) for linear in self.watched)
        return max(found, key=lambda pair: self.sense * pair[0])


class Speed:
    """At the setpoints, the loop's gain stays below 1 from 2/response_time upwards."""

    key = "response_time"

    def __init__(self, setup: Setup, limit: float, count: int | None = None) -> None:
        """Only the first `count` setpoints matter, if that is given."""
        self.limit, linears = limit, nominal(setup)[:count]
        grid = np.geomspace(2 / limit, 2000 / limit, 2 * _BANDS)
        grid = np.union1d(grid, resonances(linears, damping=0.6))
        grid = grid[grid >= 2 / limit]
        self._grid = LoopGrid(linears, setup.form, grid)
        self._ceiling = 0.98 + 0.02 * grid[0] / grid  # for a peak between two frequencies

    def rooms(self, gains: Gains) -> Floats:
        return self._ceiling - np.fmin(np.abs(self._grid.loops(gains)).max(axis=0), 100)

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


def with_tails(grid: Floats) -> Floats:
    """The frequencies, with sparser ones far below and above them."""
    below, above = grid[0] / np.geomspace(2, 1e4, 20), grid[-1] * np.geomspace(1.1, 1e3, 40)
    return np.concatenate([below, grid, above])


def resonances(linears: list[Linear], damping: float = 0.2) -> Floats:
    """Frequencies across the peaks and notches that an even grid would step over."""
    roots = np.concatenate(
        [x for linear in spread(linears, 4) for x in (linear.poles, linear.zeros)]
    )
    sharp = roots[np.abs(roots.real) < damping * roots.imag]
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
        self.spinning = int((turns.min(axis=0) <= _SPINNING).sum())
        """The index of the first frequency at which the phase spins."""
        self._per_gain = lru_cache(1)(self._controller)

    def _controller(self, filter: float) -> np.ndarray:
        parts = controller_rows(self.family.sampling.filter_in_w(filter)) @ self._powers
        return parts[:3] / parts[3]

    def loops(self, gains: Gains) -> np.ndarray:
        """L, with a row for each plant."""
        in_w = self.family.sampling.gains_in_w(gains.kp, gains.ki, gains.kd)
        return self.plants * np.dot(in_w, self._per_gain(gains.filter))

    def distances_of(self, loops: np.ndarray) -> Floats:
        """|1 + L|, or where the phase spins, the least that it can be nearby."""
        found, fast = np.abs(1 + loops), self.spinning
        if fast < found.shape[-1]:
            found[..., fast:] = np.abs(1 - np.abs(loops[..., fast:]))
        return found
