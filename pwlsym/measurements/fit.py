"""From a logged test to a plant."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, overload

import numpy as np

from pwlsym._checks import is_sequence, whole_number
from pwlsym._errors import InputError, shown
from pwlsym.measurements.attempt import Attempt, validated
from pwlsym.measurements.equations.estimation import fit_equations
from pwlsym.measurements.equations.request import read_request
from pwlsym.measurements.equations.result import EquationFit
from pwlsym.measurements.glitches import suspect_rows
from pwlsym.measurements.log import Log, checked_step, read_like, read_log, with_step
from pwlsym.measurements.result import FitResult, credible
from pwlsym.measurements.selection import MAX_SEGMENTS, Shapes
from pwlsym.measurements.warnings import shows_effect
from pwlsym.plant.samples import finite_array

Source = Log | str | PathLike[str] | Sequence[Any]
"""A log, its file, or the arrays (time, input, output)."""
Equations = str | PathLike[str] | Sequence[str]
"""A plant in text, or a problem file that has one."""

_USUAL_FITS = 40


@overload
def fit(log: Source, *, plant: None = None, **options: Any) -> FitResult: ...
@overload
def fit(log: Source, *, plant: Equations, **options: Any) -> EquationFit: ...
def fit(  # type: ignore[misc]
    log: Source,
    *,
    validation: Source | None = None,
    order: int | None = None,
    segments: int | None = None,
    plant: Equations | None = None,
    parameters: Mapping[str, float] | None = None,
    estimate: Mapping[str, float | None] | Sequence[str] | None = None,
    signals: Mapping[str, Any] | None = None,
    step: tuple[float, float] | None = None,
    progress: Callable[[float], None] | None = None,
) -> FitResult | EquationFit:
    """Identify a plant of order 1 or 2 with dead time by least squares, with its uncertainty.

    It gets a zero, an integrator, or a curve in y or at the input, where the log supports them.
    The error is that of a free run: the plant sees the logged input but never the output. It starts
    from rest unless the log clearly shows otherwise, and glitches of the sensor are left out. The
    plant has the log's units. Given a `plant`, it estimates that one's constants instead.

    Args:
        log: A `Log`, its file, or the arrays (time, input, output). See `read_log` for files whose
            columns are not obvious.
        validation: A second log, which is replayed with only the initial state fitted (None).
        order: 1 or 2 (None: whichever the log supports).
        segments: The number of lines in the curve in y, from 1 to 8 (None: chosen).
        plant: Equations or a transfer function in s with names for the unknown constants, as text
            or in a .toml problem file (None: a shape is chosen).
        parameters: The values of the plant's constants that are known (None).
        estimate: Starts for constants by name, or just their names. A problem file's `parameters`
            are fixed unless they are named here (None: starts are chosen).
        signals: Further measured inputs of the plant by name: each one's column in the file, or
            its values beside the arrays (None).
        step: The input before the first row and from that row on, for a `log` that begins with its
            step or has no input column (None).
        progress: A function that is told the share of the work done, from 0 to 1 (None).
    """
    if not isinstance(signals, Mapping | None):
        raise InputError(f"signals must map names to columns, not {shown(signals)}")
    log = _as_log(log, signals or {}, step)
    second = None
    if isinstance(validation, str | PathLike):
        columns = {name: x for name, x in (signals or {}).items() if not is_sequence(x)}
        second = read_like(log, validation, signals=columns)
    elif validation is not None:
        second = _as_log(validation, {}, None)
    if plant is None and (parameters or estimate or log.signals):
        raise InputError("parameters, estimate and signals belong to equations: give the `plant`")
    if plant is not None and (order, segments) != (None, None):
        raise InputError("the equations of `plant` fix the shape: leave out order and segments")
    shapes = Shapes(
        (1, 2) if order is None else (whole_number("order", order, 1, 2),),
        None if segments is None else whole_number("segments", segments, 1, MAX_SEGMENTS),
    )
    if not (log.input_changes[0][1:] < log.time[-1]).any():
        raise InputError(
            "the input is constant, so the log shows nothing of its effect: log a test with a"
            " step in it, from before the step, or give --step FROM,TO if it stepped at the first"
            " row"
        )
    if np.ptp(log.output) == 0:
        raise InputError("the output is constant: check its column, or make a larger step")
    if second and len({log.labels.time_unit, second.labels.time_unit} - {""}) > 1:
        raise InputError("the two logs count time in different units: convert one of them")
    if plant is not None:
        template, starts, log = read_request(plant, parameters, estimate, log)
        return fit_equations(template, starts, log, second, progress)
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


def _as_log(source: Any, signals: Mapping[str, Any], step: Any) -> Log:
    if isinstance(source, str | PathLike):
        return read_log(source, step=step, signals=signals)
    if is_sequence(source) and len(source) == 3:
        source = Log(*source)
    if not isinstance(source, Log):
        raise InputError(
            f"give a log, its file or the arrays (time, input, output), not {shown(source)}"
        )
    for name, values in signals.items():
        if not is_sequence(values) or np.shape(values) != source.time.shape:
            raise InputError(
                f"the signal {name} needs a value for each row: name its column only with a file,"
                " or in read_log"
            )
        measured = {name: finite_array(f"values of {name}", values)}
        source = replace(source, signals=source.signals | measured)
    if step is None:
        return source
    times, levels = source.input_changes
    return replace(source, events=with_step(times, levels, checked_step(step)))
