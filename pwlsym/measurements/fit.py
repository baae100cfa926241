"""From a logged test to a plant."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from os import PathLike
from typing import Any

import numpy as np

from pwlsym._checks import is_sequence, whole_number
from pwlsym._errors import InputError, shown
from pwlsym.measurements.attempt import Attempt, validated
from pwlsym.measurements.glitches import suspect_rows
from pwlsym.measurements.log import Log, read_log
from pwlsym.measurements.result import FitResult, credible
from pwlsym.measurements.selection import MAX_SEGMENTS, Shapes
from pwlsym.measurements.warnings import shows_effect

Source = Log | str | PathLike[str] | Sequence[Any]
"""A log, its file, or the arrays (time, input, output)."""

_USUAL_FITS = 40


def fit(
    log: Source,
    *,
    validation: Source | None = None,
    order: int | None = None,
    segments: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> FitResult:
    """Identify a plant of order 1 or 2 with dead time by least squares, with its uncertainty.

    It gets a zero, an integrator, or a curve in y or at the input, where the log supports them.
    The error is that of a free run: the plant sees the logged input but never the output. It starts
    from rest unless the log clearly shows otherwise, and glitches of the sensor are left out. The
    plant has the log's units.

    Args:
        log: A `Log`, its file, or the arrays (time, input, output). See `read_log` for files whose
            columns are not obvious.
        validation: A second log, which is replayed with only the initial state fitted (None).
        order: 1 or 2 (None: whichever the log supports).
        segments: The number of lines in the curve in y, from 1 to 8 (None: chosen).
        progress: A function that is told the share of the work done, from 0 to 1 (None).
    """
    log, second = _as_log(log), None if validation is None else _as_log(validation)
    shapes = Shapes(
        (1, 2) if order is None else (whole_number("order", order, 1, 2),),
        None if segments is None else whole_number("segments", segments, 1, MAX_SEGMENTS),
    )
    if not (log.input_changes[0][1:] < log.time[-1]).any():
        raise InputError(
            "the input is constant, so the log shows nothing of its effect: log a test with a"
            " step in it, from before the step"
        )
    if np.ptp(log.output) == 0:
        raise InputError("the output is constant: check its column, or make a larger step")
    if second and len({log.labels.time_unit, second.labels.time_unit} - {""}) > 1:
        raise InputError("the two logs count time in different units: convert one of them")
    fits = itertools.count(1)

    def tick() -> None:
        if progress:
            progress(1 - math.exp(-next(fits) / _USUAL_FITS))

    kept = ~suspect_rows(log)
    attempt = Attempt(log, kept, shapes, tick)
    # If the input has no effect on the other rows, the suspects were the answer to a short pulse.
    has_effect = shows_effect(attempt.thinned, attempt.chosen.best)
    confirmed = credible(attempt.training) if has_effect else np.ones_like(kept)
    if (confirmed != kept).any():
        attempt = Attempt(log, confirmed, shapes, tick)
    return attempt.result() if second is None else validated(attempt, second)


def _as_log(source: Any) -> Log:
    if isinstance(source, Log):
        return source
    if isinstance(source, str | PathLike):
        return read_log(source)
    if is_sequence(source) and len(source) == 3:
        return Log(*source)
    raise InputError(
        f"give a log, its file or the arrays (time, input, output), not {shown(source)}"
    )
