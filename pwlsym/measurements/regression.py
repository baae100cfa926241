"""A quick test of how well one column of a log explains another, as a plant's input would."""

from collections.abc import Iterator, Sequence

import numpy as np

from pwlsym._checks import Floats

_POINTS = 1000
_LAGS = 14


def explain(time: Floats, columns: Sequence[Floats]) -> tuple[Floats, Floats]:
    """How much of column j's variance column i explains, at [i, j], and with which time constant.

    The model is a lag and a dead time, each from a grid. What an offset and a steady trend explain
    does not count. `time` does not fall, and each value holds until the next.
    """
    edges = np.linspace(time[0], time[-1], min(len(time), _POINTS) + 1)
    signals = np.array([_means(time, column, edges) for column in columns])
    targets = _without_trend(signals)
    shares, lags = np.zeros((2, len(columns), len(columns)))
    for lag, responses in _responses(signals):
        found = (_without_trend(responses) @ targets.T) ** 2
        lags[found > shares] = lag * (edges[1] - edges[0])
        shares = np.maximum(shares, found)
    return shares, lags


def _means(time: Floats, values: Floats, edges: Floats) -> Floats:
    """Between each two edges, counted from the first value and scaled to at most 1."""
    is_known = np.isfinite(values)
    if not is_known.any():
        return np.zeros(len(edges) - 1)
    time, values = np.r_[time[is_known], edges[-1]], values[is_known]
    values = values / (np.abs(values).max() or 1)
    areas = np.r_[0, np.cumsum((values - values[0]) * np.diff(time))]
    return np.diff(np.interp(edges, time, areas)) / (edges[1] - edges[0])


def _responses(signals: Floats) -> Iterator[tuple[float, Floats]]:
    """Each lag of the grid, in points, with the signals after it and after each dead time."""
    from scipy.signal import lfilter

    points = signals.shape[1]
    for lag in np.geomspace(0.3, 3 * points, _LAGS):
        pole = np.exp(-1 / lag)
        lagged = lfilter([1 - pole], [1, -pole], signals)
        for delay in np.unique(np.geomspace(1, 1 + points / 8, 8).astype(int)) - 1:
            yield lag, np.pad(lagged, ((0, 0), (delay, 0)))[:, :points]


def _without_trend(signals: Floats) -> Floats:
    """Scaled to length 1, or 0 where nothing but the trend was there."""
    ramp = np.linspace(-1, 1, signals.shape[1])
    rest = signals - signals.mean(axis=1, keepdims=True)
    rest -= np.outer(rest @ ramp, ramp) / (ramp @ ramp)
    sizes = np.linalg.norm(rest, axis=1, keepdims=True)
    return rest / np.where(sizes > 1e-9, sizes, np.inf)
