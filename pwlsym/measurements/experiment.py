"""A log as the estimation sees it: scaled, and thinned if it is long."""

import copy
from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

import numpy as np

from pwlsym._checks import Floats
from pwlsym.compiled.kernels.free_run import Candidate
from pwlsym.compiled.loading import compiled_free_run
from pwlsym.measurements.drift import Drifts
from pwlsym.measurements.glitches import Mask, noise_of
from pwlsym.measurements.log import Log
from pwlsym.measurements.updates import latest_updates

_BLOCKS = 600
"""A much longer log is averaged over about this many blocks, and finer ones where it bends."""
_MOST_ROWS = 2500
_BEND = 2e-3
"""The second difference of the blocks' means, as a share of the range, that still counts as
straight. A mean is then off from the value in the middle by a 24th of that."""
_ABRUPT = 0.5
_NEAR = 0.05
"""Of the input's range."""
_SHORTEST_STAY = 0.02
"""Of the log's duration."""


class Start(Enum):
    """The plant's state when the log begins."""

    REST = "at rest at the first input"
    STEPPED = "at rest, with the first input just applied"
    MOVING = "still moving under the first input"


class Units(NamedTuple):
    """Fitting is done with u and y scaled to [0, 1] and time counted in samples."""

    interval: float
    """Between two updates of the output."""
    input_low: float
    input_range: float
    output_low: float
    output_range: float

    @classmethod
    def of(cls, log: Log, kept: Mask) -> "Units":
        inputs, outputs = log.input_changes[1], log.output[kept]
        ranges = (inputs.min(), np.ptp(inputs), outputs.min(), np.ptp(outputs))
        updates = np.unique(latest_updates(log.output))
        rows = float(np.mean(np.diff(updates)[1:-1]))
        return cls(log.interval * rows, *map(float, ranges))


class Experiment:
    """Of the log's rows that are not `kept`, or that repeat an old output, only the input
    counts."""

    def __init__(self, log: Log, units: Units, kept: Mask, tick: Callable[[], None]) -> None:
        """`tick` is called after each fit."""
        updates = latest_updates(log.output)
        self.all_times = (log.time[updates] - log.time[0]) / units.interval
        """When each row's output was measured."""
        self.rows = kept & (updates == np.arange(len(kept)))
        self.row_interval = log.interval / units.interval
        self.times = self.all_times[self.rows]
        self.outputs = (log.output[self.rows] - units.output_low) / units.output_range
        self.weights = np.ones(len(self.times))
        """Of the residuals. Their squares have a mean of 1."""
        self.noise = noise_of(self.outputs)
        changes, levels = log.input_changes
        self.changes = (changes - log.time[0]) / units.interval
        self.levels = (levels - units.input_low) / units.input_range
        self.duration = float(self.all_times[-1])
        self.start, self.tick, self.is_cut = Start.REST, tick, False
        # The flutter of a measured input is no step.
        moved = np.abs(self.levels - self.levels[0]) > 0.05
        self.first_change = float(self.changes[moved].min(initial=self.duration))
        self._free_run = compiled_free_run()
        self.pairs: Floats | None = None
        """Two times in each block, whose mean output stands for the block's."""
        self.has_edges = self._has_edges()
        self.drifts = Drifts(self.times, self.weights)

    def _has_edges(self) -> bool:
        """Whether the input's moves are abrupt. A smooth one has nothing that a disturbance could
        not mimic. The ratio below is √2 for steps, and a sine's frequency in radians per row."""
        seen = self.levels[np.searchsorted(self.changes, self.times, "right") - 1]
        moves = np.diff(seen, prepend=self.levels[0])
        return bool(np.linalg.norm(np.diff(moves, prepend=0)) > _ABRUPT * np.linalg.norm(moves))

    @property
    def begins_with_step(self) -> bool:
        """Whether the input from before the first row is known."""
        return len(self.changes) > 1 and self.changes[0] == self.changes[1]

    @property
    def steps(self) -> Floats:
        """When the input makes a large move, which may take a few rows."""
        times = self.changes[1:][np.abs(np.diff(self.levels)) > 0.15]
        return times[np.diff(times, prepend=-np.inf) > 2]

    @property
    def has_few_steps(self) -> bool:
        """After one step or pulse, an upset may as well be a late part of the plant's answer."""
        return len(self.steps) < 3

    def dwells_at(self, levels: Floats) -> Mask:
        """Whether the input stays near each of these levels, and does not merely pass it."""
        order = np.argsort(self.levels)
        stays = np.diff(self.changes.clip(0, self.duration), append=self.duration)
        totals = np.r_[0, np.cumsum(stays[order])]
        low, high = (np.searchsorted(self.levels[order], levels + x) for x in (-_NEAR, _NEAR))
        return totals[high] - totals[low] >= max(_SHORTEST_STAY * self.duration, 3)

    @property
    def is_one_step(self) -> bool:
        """Whether the input goes once from one end of its range to the other, perhaps by a ramp."""
        sides = self.levels[np.abs(self.levels - 0.5) > 0.3] > 0.5
        stops = self.dwells_at(np.linspace(3 * _NEAR, 1 - 3 * _NEAR, 15))
        return bool(np.count_nonzero(np.diff(sides)) == 1 and not stops.any())

    @property
    def opening_rows(self) -> int:
        return int(np.count_nonzero(self.times <= self.first_change))

    @property
    def is_stepped(self) -> bool:
        """Whether the input mostly holds still."""
        return len(self.changes) < len(self.times) / 10

    def starting(self, start: Start) -> "Experiment":
        other = copy.copy(self)
        other.start = start
        other.changes = np.r_[-np.inf if start is Start.MOVING else 0.0, self.changes[1:]]
        return other

    def simulate(self, plant: Candidate, times: Floats | None = None) -> Floats:
        if times is None and self.pairs is not None:
            outputs = self.simulate(plant, self.pairs)
            return (outputs[::2] + outputs[1::2]) / 2
        times, (slope, since, rate) = self.times if times is None else times, plant.upset
        outputs = self._free_run(plant, self.changes, self.levels, times)
        if rate:  # a ramp that levels off
            outputs -= slope / rate * np.expm1(-rate * np.maximum(times - since, 0))
        return outputs

    def residuals(self, plant: Candidate) -> Floats:
        return (self.simulate(plant) - self.outputs) * self.weights

    def thinned(self) -> "Experiment":
        """With the rows averaged where the output is smooth. If it is rough throughout, the plant
        is quick and the log rich, so that its beginning is enough to choose a shape by."""
        if len(self.times) < 4 * _BLOCKS:
            return self
        # What passes for noise may be a quick plant's answer to a wild input.
        is_wild = np.abs(np.diff(self.levels)).sum() > 0.01 * len(self.times)
        noise = min(self.noise, 0.01) if is_wild else self.noise
        other, firsts = copy.copy(self), _block_starts(self.outputs, noise)
        counts = np.diff(firsts, append=len(self.times))
        times, outputs = (np.add.reduceat(x, firsts) / counts for x in (self.times, self.outputs))
        if len(self.changes) > 2 * len(firsts):
            edges = np.append(self.times[firsts], self.duration + 1)
            knots = np.append(self.changes, self.duration + 1)
            areas = np.r_[0, np.cumsum(self.levels * np.diff(knots))]
            other.changes = np.r_[0, edges[1:-1]]
            other.levels = np.diff(np.interp(edges, knots, areas)) / np.diff(edges)
            if self.begins_with_step:
                other.changes = np.r_[0, other.changes]
                other.levels = np.r_[self.levels[0], other.levels]
        other.times, other.outputs, other.weights = times, outputs, np.sqrt(counts / counts.mean())
        other.noise = self.noise / np.sqrt(np.median(counts))
        if counts.max() > 1:
            reach = (self.times[firsts + counts - 1] - self.times[firsts]) / 12**0.5
            other.pairs = np.sort(np.r_[times - reach, times + reach])
        other.drifts = Drifts(other.times, other.weights)
        return other.beginning(_MOST_ROWS)

    def beginning(self, rows: int) -> "Experiment":
        """Up to this many rows after the first step."""
        if (rows := rows + self.opening_rows) >= len(self.times):
            return self
        other, weights = copy.copy(self), self.weights[:rows]
        other.times, other.outputs = self.times[:rows], self.outputs[:rows]
        other.weights = weights / np.sqrt(np.mean(weights**2))
        other.pairs = None if self.pairs is None else self.pairs[: 2 * rows]
        other.duration, other.is_cut = float(other.times[-1]), True
        other.drifts = Drifts(other.times, other.weights)
        return other


def _block_starts(outputs: Floats, noise: float) -> np.ndarray:
    """Blocks are halved for as long as their means, or their neighbours', bend."""
    size = 1 << int(np.log2(len(outputs) / _BLOCKS))
    starts, is_open = [np.arange(0, len(outputs), size)], np.ones(len(outputs), bool)
    while size > 1:
        firsts = np.arange(0, len(outputs), size := size // 2)
        means = np.add.reduceat(outputs, firsts) / np.diff(firsts, append=len(outputs))
        bends = np.abs(np.diff(means, 2)) > _BEND / 4 + 4 * noise * np.sqrt(6 / size)
        near = np.convolve(bends, np.ones(7))[2:-2] > 0
        is_open &= np.repeat(np.logical_or.reduceat(near, np.arange(0, len(near), 2)), 2 * size)[
            : len(outputs)
        ] | _is_rough(outputs, 2 * size, noise)
        starts.append(firsts[is_open[firsts]])
    return np.unique(np.concatenate(starts))


def _is_rough(outputs: Floats, size: int, noise: float) -> Mask:
    """For each row, whether its block hides a movement that the means do not show."""
    firsts = np.arange(0, len(outputs), size)
    counts, trend = np.diff(firsts, append=len(outputs)), np.gradient(outputs)
    trend -= np.repeat(np.add.reduceat(trend, firsts) / counts, counts)
    return np.repeat(np.maximum.reduceat(np.abs(trend), firsts) > 6 * noise + _BEND, counts)
