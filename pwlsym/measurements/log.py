"""A logged test: times, the input that was applied, and the output that was measured."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pwlsym._checks import Floats, is_sequence, number, positive
from pwlsym._display import displayed
from pwlsym._errors import InputError, shown
from pwlsym.measurements import records
from pwlsym.measurements.cells import without_unit
from pwlsym.measurements.columns import given_columns, guess_signals
from pwlsym.measurements.readers.table import MAX_BYTES
from pwlsym.measurements.sheet import Column, Sheet
from pwlsym.measurements.times import MIN_ROWS, guess_time, read_times, spread, stated_interval
from pwlsym.plant.labels import MAX_LABEL, Labels, fits_in_label
from pwlsym.plant.samples import finite_array

MAX_LOG_BYTES = MAX_BYTES


@displayed
@dataclass(frozen=True, eq=False)
class Log:
    """Each input holds from its time to the next. Times may be uneven and may repeat."""

    time: Floats
    input: Floats
    output: Floats
    chosen: dict[str, Any] = field(default_factory=dict)
    """What was guessed in reading the file."""
    warnings: tuple[str, ...] = ()
    labels: Labels = field(default_factory=Labels)
    events: tuple[Floats, Floats] | None = field(default=None, repr=False)
    """The times and values of the input, where it has rows of its own."""
    signals: dict[str, Floats] = field(default_factory=dict, repr=False)
    """Further measured inputs by name, each with a value per row that holds until the next."""
    starts: tuple[int, ...] = ()
    """The rows at which a further record begins, whose state does not follow from those before."""

    def __post_init__(self) -> None:
        for name in ("time", "input", "output"):
            object.__setattr__(self, name, finite_array(f"{name}s", getattr(self, name)))
        if not self.time.ndim == 1 or not self.time.shape == self.input.shape == self.output.shape:
            raise InputError("time, input and output must be lists of the same length")
        if len(self.time) < MIN_ROWS:
            raise InputError(f"too few rows: the log has {len(self.time)}, and needs {MIN_ROWS}")
        if (np.diff(self.time) < 0).any() or self.time[-1] == self.time[0]:
            raise InputError("the times must rise: check the time column, or give dt")

    def __repr__(self) -> str:
        return f"<Log of {len(self.time):,} rows from time {self.time[0]:g} to {self.time[-1]:g}>"

    @property
    def interval(self) -> float:
        """The usual time between samples."""
        steps = np.diff(self.time)
        return float(np.median(steps[steps > 0]))

    @cached_property
    def input_changes(self) -> tuple[Floats, Floats]:
        """When the input takes a new value, from the first row on, and those values."""
        times, values = self.events or (self.time, self.input)
        is_new = np.r_[True, values[1:] != values[:-1]]
        return times[is_new], values[is_new]


def read_log(
    path: str | PathLike[str],
    *,
    time: Column | None = None,
    input: Column | None = None,
    output: Column | None = None,
    dt: float | None = None,
    decimal: str | None = None,
    window: tuple[float | None, float | None] = (None, None),
    time_unit: str | None = None,
    step: tuple[float, float] | None = None,
    signals: Mapping[str, Column] | None = None,
) -> Log:
    """A log from a table, or as a device writes it.

    Args:
        path: A CSV, TSV, xlsx, JSON, .mat or text file.
        time, input, output: The columns, by name, part of a name or number from 1 (None: guessed).
        dt: The time between rows, in place of a time column (None).
        decimal: The decimal mark, "." or "," (None: found from the numbers).
        window: The first and the last time to use, in the log's unit (None for either: no bound).
        time_unit: The name of the unit of time, for a log that does not give it (None).
        step: The input before the first row and from that row on, for a log that begins with its
            step or has no input column (None).
        signals: Further measured inputs: the column of each, by the name it is to have (None).
    """
    if time is not None and dt is not None:
        raise InputError("give either a time column or dt, not both")
    step = None if step is None else checked_step(step)
    if not isinstance(signals, Mapping | None):
        raise InputError(f"signals must map names to columns, not {shown(signals)}")
    sheet, chosen = Sheet(Path(path), decimal, is_log=True), dict[str, Any]()
    if len(sheet.rows) < MIN_ROWS:
        raise InputError(f"too few rows: {path} has {len(sheet.rows)}, and a log needs {MIN_ROWS}")
    roles = {"time": time, "input": input, "output": output}
    given = {role: column for role, column in roles.items() if column is not None}
    given |= {f"signal {name}": column for name, column in (signals or {}).items()}
    columns, unit = given_columns(sheet, given), ""
    if time is None and dt is None:
        found = guess_time(sheet, set(columns.values()), has_input=step is None)
        if found is None:
            dt, unit, chosen["dt"] = stated_interval(sheet)
        else:
            columns["time"] = found
    if dt is None:
        t, unit = read_times(sheet, columns["time"])
    elif sheet.is_events:
        raise InputError(f"{path} lists events with their own times: leave out dt")
    else:
        t = np.arange(len(sheet.rows)) * positive("dt", dt)
    guess = guess_signals(sheet, columns, np.where(_within(t, window), t, np.nan), step)
    columns |= guess.columns
    chosen |= {role: sheet.label(k) for role, k in columns.items() if role not in given}
    if guess.rivals:
        chosen["rivals"] = guess.rivals

    y = sheet.numbers(columns["output"])
    if step and "input" not in columns:
        u = np.full(len(y), step[1])
    else:
        u = sheet.numbers(columns["input"])
    order, t = _in_order(sheet, t, y)
    # An empty input means that it has not changed; a row without an output says nothing new.
    u, y = _held(u[order]), y[order]
    keep = np.isfinite(u) & np.isfinite(y)
    if keep.sum() < len(sheet.rows) and not sheet.is_events:
        sheet.warn_of_incomplete(np.setdiff1d(np.arange(len(sheet.rows)), order[keep]))
    rows = np.flatnonzero(keep & _within(t, window))
    if len(rows) < MIN_ROWS:
        raise InputError(
            f"too few rows: {path} has {len(rows)} complete ones, and a log needs {MIN_ROWS}"
        )
    spanned, starts = slice(rows[0], rows[-1] + 1), tuple[int, ...]()
    t, events = t[rows], (t[spanned], u[spanned])
    if sheet.table.starts is not None:
        pieces = records.split(t, u[rows], y[rows], _record_numbers(sheet, order[rows]))
        joined = records.join(pieces, sheet.table, sheet.names[columns["output"]], step is not None)
        rows, t, events, starts = rows[joined.rows], joined.time, joined.events, joined.starts
        chosen |= joined.chosen
        sheet.warnings += joined.warnings
    if step:
        events = with_step(*events, step)
    labels = _labels(sheet, columns, unit if time_unit is None else time_unit)
    further = {x: _signal(sheet, columns[f"signal {x}"], order)[rows] for x in signals or {}}
    return Log(t, u[rows], y[rows], chosen, tuple(sheet.warnings), labels, events, further, starts)


def _in_order(sheet: Sheet, time: Floats, output: Floats) -> tuple[np.ndarray, Floats]:
    """The rows that have a time, oldest first, and their times."""
    order = np.flatnonzero(np.isfinite(time))
    if sheet.is_events:
        order = order[np.lexsort((np.isfinite(output[order]), time[order]))]
    if sheet.is_events or sheet.table.starts is not None:
        return order, time[order]
    if len(order) and time[order[0]] > time[order[-1]]:
        order = order[::-1]
        sheet.warn("the newest row comes first, so the log is read from the bottom up")
    return order, spread(sheet, time[order])


def _record_numbers(sheet: Sheet, rows: np.ndarray) -> np.ndarray:
    lines = [sheet.rows[i].line for i in rows]
    return np.searchsorted(sheet.table.starts or (), lines, side="right")


def _held(values: Floats) -> Floats:
    """With each gap filled by the last value before it."""
    return values[np.maximum.accumulate(np.where(np.isfinite(values), np.arange(len(values)), 0))]


def _signal(sheet: Sheet, index: int, order: np.ndarray) -> Floats:
    """A further column. Its first value also stands for the rows before it."""
    values = _held(sheet.numbers(index)[order])
    is_known = np.isfinite(values)
    if not is_known.any():
        raise InputError(f"{sheet.label(index)} of {sheet.path} holds no numbers")
    return np.where(is_known, values, values[is_known.argmax()])


def checked_step(step: Any) -> tuple[float, float]:
    if not is_sequence(step) or len(step) != 2:
        raise InputError(f"step must be the input before and after it, as 0,100, not {shown(step)}")
    before, after = (number("each level of the step", level) for level in step)
    if before == after:
        raise InputError(f"a step from {before:g} to {after:g} is none: give two different levels")
    return before, after


def with_step(times: Floats, values: Floats, step: tuple[float, float]) -> tuple[Floats, Floats]:
    """The input's events, led by both levels of a step at the first time."""
    before, after = step
    if abs(values[0] - after) > 0.1 * abs(after - before):
        raise InputError(
            f"the step goes to {after:g}, but the input in the first row is {values[0]:g}: give the"
            " step in the column's unit, or leave it out if the log shows it"
        )
    later = np.logical_or.accumulate(values != values[0])
    return np.r_[times[0], times[0], times[later]], np.r_[before, after, values[later]]


def read_like(first: Log, path: str | PathLike[str], **reading: Any) -> Log:
    """A second log. Unless its columns are given, it has the first one's output if it can."""
    if not (reading.get("input") or reading.get("output")) and "rivals" in first.chosen:
        with suppress(InputError):
            alike: Any = reading | {"output": first.labels.output_name}
            return read_log(path, **alike)
    return read_log(path, **reading)


def _within(time: Floats, window: Any) -> np.ndarray:
    if not is_sequence(window) or len(window) != 2:
        raise InputError(
            f"window must be a pair of times, either of which may be None, not {shown(window)}"
        )
    first = -np.inf if window[0] is None else number("a time", window[0])
    last = np.inf if window[1] is None else number("a time", window[1])
    inside = (time >= first) & (time <= last)
    if inside.sum() < min(MIN_ROWS, np.isfinite(time).sum()):
        raise InputError(
            f"the window from {first:g} to {last:g} holds {inside.sum()} rows, and a log needs"
            f" {MIN_ROWS}. Its times go from {np.nanmin(time):.10g} to {np.nanmax(time):.10g}."
        )
    return inside


def _labels(sheet: Sheet, columns: dict[str, int], time_unit: str) -> Labels:
    def printable(text: str) -> str:
        return "".join(filter(fits_in_label, text))[:MAX_LABEL]

    texts = {}
    for role, usual in (("input", "u"), ("output", "y")):
        if role not in columns:
            continue
        name = without_unit(sheet.names[columns[role]])
        title = f"channel {name}" if name.isdigit() else name
        texts[f"{role}_name"] = "" if name == usual else printable(title)
        texts[f"{role}_unit"] = printable(sheet.unit(columns[role]))
    return Labels(time_unit, **texts)
