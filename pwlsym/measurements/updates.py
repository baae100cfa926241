"""Recognises an output that is updated more slowly than the rows are written."""

import numpy as np

from pwlsym._checks import Floats
from pwlsym.measurements.log import MIN_ROWS


def latest_updates(outputs: Floats) -> np.ndarray:
    """For each row, the row in which its output was measured.

    A coarse sensor repeats itself too, but then it moves by one step of its scale at a time, or
    else in two rows running.
    """
    rows, changed = np.arange(len(outputs)), np.flatnonzero(np.diff(outputs)) + 1
    if len(changed) < MIN_ROWS:
        return rows
    gaps, jumps = np.diff(changed), np.abs(np.diff(outputs)[changed - 1])
    shortest = np.quantile(gaps, 0.03, method="lower")
    regular = gaps[gaps <= shortest + 1]
    if shortest < 2 or len(regular) < len(gaps) / 2 or np.mean(jumps > 1.5 * jumps.min()) < 0.1:
        return rows
    # Where the value stays, it is taken to have been measured again at the usual rate.
    period = regular.mean()
    since = np.r_[0, changed][np.searchsorted(changed, rows, side="right")]
    return since + np.ceil((rows - since) // period * period).astype(int)
