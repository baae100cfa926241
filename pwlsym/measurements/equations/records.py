"""A log as the integrator takes it: record by record, and thinned for the search."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pwlsym._checks import Floats
from pwlsym.compiled.kernels.replay import Drive
from pwlsym.measurements.glitches import Mask
from pwlsym.measurements.log import Log

_ROWS = 500
"""About so many are left of a long log."""
_MOST_CHANGES = 2000
_LOST_INPUT = 0.05
"""The share of the input's standard deviation that averaging may take from it."""


class Record(NamedTuple):
    """A stretch of a log that has an initial state of its own. Its times begin at 0."""

    drive: Drive
    outputs: Floats
    kept: Mask


def records_of(log: Log, signals: Sequence[str], kept: Mask) -> list[Record]:
    changes, levels = log.input_changes
    measured = np.array([log.signals[x] for x in signals], float).reshape(-1, len(log.time)).T
    records = []
    for begin, end in itertools.pairwise([0, *log.starts, len(log.time)]):
        times = log.time[begin:end]
        first = max(np.searchsorted(changes, times[0]), 1)
        last = max(np.searchsorted(changes, times[-1], "right"), first)
        drive = Drive(
            times - times[0],
            changes[first:last] - times[0],
            levels[first - 1 : last].copy(),
            measured[begin:end].copy(),
        )
        records.append(Record(drive, log.output[begin:end], kept[begin:end]))
    return records


def thinned(records: list[Record]) -> list[Record]:
    stride = max(sum(len(record.outputs) for record in records) // _ROWS, 1)
    return [_thinned(record, min(stride, len(record.outputs) // 30 + 1)) for record in records]


def _thinned(record: Record, stride: int) -> Record:
    """Every so many rows. An input that changes more often is averaged between them, unless that
    would wipe it out: so rich a log is cut short instead."""
    times, changes, levels, signals = record.drive
    rows = np.arange(0, len(times), stride)
    rows = rows[np.r_[True, np.diff(times[rows]) > 0]]
    if stride == 1 or len(rows) < 2:
        return record
    if len(changes) > len(rows):
        knots = np.r_[0, np.maximum(changes, 0), times[-1]]
        areas = np.r_[0, np.cumsum(levels * np.diff(knots))]
        means = np.diff(np.interp(times[rows], knots, areas)) / np.diff(times[rows])
        logged = levels[np.searchsorted(changes, times[: rows[-1]], "right")]
        lost = logged - np.repeat(means, np.diff(rows))
        if lost.std() <= _LOST_INPUT * logged.std():
            changes, levels = times[rows[:-1]], np.r_[levels[0], means]
        elif len(changes) > _MOST_CHANGES:
            end = max(int(np.searchsorted(times, changes[_MOST_CHANGES])), 2)
            drive = Drive(
                times[:end], changes[:_MOST_CHANGES], levels[: _MOST_CHANGES + 1], signals[:end]
            )
            cut = Record(drive, record.outputs[:end], record.kept[:end])
            return _thinned(cut, max(min(stride, end // _ROWS), 1))
    signals = np.add.reduceat(signals, rows) / np.diff(rows, append=len(times))[:, None]
    drive = Drive(times[rows], changes, levels, np.ascontiguousarray(signals))
    return Record(drive, record.outputs[rows], record.kept[rows])
