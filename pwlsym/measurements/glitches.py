"""Finds outputs that the plant cannot have made: junk first samples and a sensor's error codes."""

import itertools

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter
from scipy.stats import median_abs_deviation

from pwlsym._checks import Floats
from pwlsym.measurements.log import Log

Mask = NDArray[np.bool_]

_LONGEST_BURST = 5
"""In rows. Only a run of one repeated value, such as an error code, may last longer."""
_ABRUPT = 5
"""A jump is this many times the steps around it."""
_LARGEST_SHARE = 0.3


def noise_of(outputs: Floats) -> float:
    """The standard deviation of white noise on a smooth signal, unmoved by steps and glitches."""
    return float(median_abs_deviation(np.diff(outputs, 2), scale="normal") / np.sqrt(6))


def suspect_rows(log: Log) -> Mask:
    """Rows that the output jumps to and back from. A fast plant can do that too, so whatever a
    fit of the other rows predicts has to be taken back."""
    y, steps = log.output, np.abs(np.diff(log.output))
    resolution = steps[steps > 0].min(initial=np.inf)
    # Quartiles, as the full range may be that of the glitches.
    floor = max(8 * noise_of(y), 3 * resolution, 0.03 * np.ptp(np.percentile(y, [25, 75])))
    usual = np.pad(median_filter(steps, 11)[5:-5], 5, mode="edge")
    cuts = [0, *(np.flatnonzero(steps > np.maximum(_ABRUPT * usual, floor)) + 1), len(y)]
    for with_codes in (True, False):
        loose = np.zeros(len(y), bool)
        for begin, end in itertools.pairwise(cuts):
            is_code = with_codes and _is_code(y, begin, end)
            loose[begin:end] = end - begin <= _LONGEST_BURST or is_code
        if loose.mean() <= _LARGEST_SHARE and np.ptp(y[~loose]) > floor:
            astray = _astray(log, loose, float(floor))
            # Where a code comes thick and fast, jumps are usual, but its value gives it away.
            # Junk first samples are no such evidence: they are often 0, as a standstill is.
            codes = y[astray & (np.arange(len(y)) > loose.argmin())]
            others = y[~np.isin(y, codes)]
            low, high = others.min(initial=np.inf), others.max(initial=-np.inf)
            return astray | (low <= high) & ((y < low - floor) | (y > high + floor))
    return np.zeros(len(y), bool)


def _is_code(y: Floats, begin: int, end: int) -> bool:
    """One value that comes or goes at once, unlike that of a motor that runs down to a stop."""
    edges = (y[max(begin - 2, 0) : begin + 1][::-1], y[end - 1 : end + 2])
    steps = (np.abs(np.diff(edge)) for edge in edges if len(edge) == 3)
    return np.ptp(y[begin:end]) == 0 and any(jump > _ABRUPT * beyond for jump, beyond in steps)


def _astray(log: Log, loose: Mask, margin: float) -> Mask:
    """The loose rows that do not lie between their firm neighbours, as a quick rise would."""
    y, firm = log.output, np.flatnonzero(~loose)
    following = np.searchsorted(firm, np.arange(len(y)))
    neighbours = y[firm[np.clip([following - 1, following], 0, len(firm) - 1)]]
    astray = loose & ((y < neighbours.min(0) - margin) | (y > neighbours.max(0) + margin))
    if astray[0] and not _is_quick_rise(log, firm[0], margin):
        astray[: _end_of_warm_up(y, firm[0])] = True
    else:
        astray[: firm[0]] = False
    return astray


def _is_quick_rise(log: Log, first: int, margin: float) -> bool:
    """Whether the rows before the `first` firm one are the rest before a step, and its answer."""
    y, step = log.output, int(np.argmax(log.input != log.input[0]))
    if log.input_changes[0][1:2].tolist() == [log.time[0]]:
        step = 0
    elif not 0 < step <= first:
        return False
    rises = np.diff(y[: first + 2]) * np.sign(y[first] - y[0])
    if (rises[:-1] > margin).sum() == 1 and rises[-2] > _ABRUPT * rises[-1]:
        return False  # a plant slows down gradually, where junk ends at once
    # A sensor that warms up moves before the step can act, and the answer is yet to come.
    is_early = np.ptp(y[: step + 1]) > margin
    return not (is_early and np.ptp(y[min(first + 10, len(y) - 1) :]) > abs(y[first] - y[0]) / 4)


def _end_of_warm_up(y: Floats, first: int) -> int:
    """The tail of a sensor's warm-up has no jumps, but its steps still halve from row to row."""
    rises, least = np.diff(y) * np.sign(y[first] - y[0]), 4 * noise_of(y)
    while first < _LONGEST_BURST and least < rises[first] < rises[first - 1] / 2:
        first += 1
    return first
