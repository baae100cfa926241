"""A logged test: times, the input that was applied, and the output that was measured."""

import re
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pwlsym._checks import Floats, positive, round_figure
from pwlsym._errors import InputError
from pwlsym.measurements import clock
from pwlsym.measurements.numbers import is_number, parse_number
from pwlsym.measurements.sheet import Column, Sheet, plain_name
from pwlsym.plant.samples import finite_array

MIN_ROWS = 20

_TIME = re.compile(r"t|(elapsed |date ?)?time( ?stamp)?( \w{1,7})?|t (m?s|min|h)|sec(ond)?s?|zeit")
_INDEX = ("", "index", "idx", "no", "no.", "n", "row", "id", "sample", "unnamed: 0")
_INPUTS = ("u", "input", "op", "mv", "co", "control", "command", "pwm", "heater", "valve")
_OUTPUTS = ("y", "output", "pv", "cv", "measurement", "temperature", "temp", "level", "speed")


@dataclass(frozen=True, eq=False)
class Log:
    """Each input holds from its time to the next. Times may be uneven and may repeat."""

    time: Floats
    input: Floats
    output: Floats
    chosen: dict[str, Any] = field(default_factory=dict)
    """What was guessed in reading the file."""
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in ("time", "input", "output"):
            object.__setattr__(self, name, finite_array(f"{name}s", getattr(self, name)))
        if not self.time.ndim == 1 or not self.time.shape == self.input.shape == self.output.shape:
            raise InputError("time, input and output must be lists of the same length")
        if len(self.time) < MIN_ROWS:
            raise InputError(f"too few rows: the log has {len(self.time)}, and needs {MIN_ROWS}")
        if (np.diff(self.time) < 0).any() or self.time[-1] == self.time[0]:
            raise InputError("the times must rise: check the time column, or give dt")

    @property
    def interval(self) -> float:
        """The usual time between samples."""
        steps = np.diff(self.time)
        return float(np.median(steps[steps > 0]))


def read_log(
    path: str | PathLike[str],
    *,
    time: Column | None = None,
    input: Column | None = None,
    output: Column | None = None,
    dt: float | None = None,
    decimal: str | None = None,
) -> Log:
    """A log from a CSV, TSV or xlsx file. Columns go by name or by number from 1, and obvious
    ones are guessed. Give `dt`, the time between rows, in place of a time column."""
    if time is not None and dt is not None:
        raise InputError("give either a time column or dt, not both")
    sheet, chosen = Sheet(Path(path), decimal), dict[str, Any]()
    if len(sheet.rows) < MIN_ROWS:
        raise InputError(f"too few rows: {path} has {len(sheet.rows)}, and a log needs {MIN_ROWS}")
    given = {"time": time, "input": input, "output": output}
    named = {role: column for role, column in given.items() if column is not None}
    columns = dict(zip(named, sheet.distinct_indices(named.values()), strict=True))
    if time is None and dt is None:
        if (found := _guess_time(sheet, columns)) is None:
            dt, chosen["dt"] = _interval_from_rate(sheet)
        else:
            columns["time"] = found
    columns |= _guess_signals(sheet, columns)
    chosen |= {role: sheet.label(k) for role, k in columns.items() if given[role] is None}

    u, y = sheet.numbers(columns["input"]), sheet.numbers(columns["output"])
    t = np.arange(len(u)) * positive("dt", dt) if dt is not None else _times(sheet, columns["time"])
    order = np.arange(len(t))[np.isfinite(t)]
    if len(order) and t[order[0]] > t[order[-1]]:
        order = order[::-1]
        sheet.warnings.append("the newest row comes first, so the log is read from the bottom up")
    # An empty input means that it has not changed; a row without an output says nothing new.
    u = u[order][np.maximum.accumulate(np.where(np.isfinite(u[order]), np.arange(len(order)), 0))]
    t, y = _spread(sheet, t[order]), y[order]
    keep = np.isfinite(u) & np.isfinite(y)
    if left_out := len(sheet.rows) - keep.sum():
        line = sheet.rows[np.setdiff1d(np.arange(len(sheet.rows)), order[keep])[0]].line
        sheet.warnings.append(f"{left_out} incomplete row(s) left out, the first on line {line}")
    return Log(t[keep], u[keep], y[keep], chosen, tuple(sheet.warnings))


def _times(sheet: Sheet, index: int) -> Floats:
    time = sheet.numbers(index)
    rows = np.flatnonzero(np.isfinite(time))
    steps = np.diff(time[rows])
    against = steps < 0 if (steps > 0).sum() >= (steps < 0).sum() else steps > 0
    if against.any():
        cause = "goes back in time. Sort the rows, or give each test a file of its own"
        raise sheet.fault(rows[against.argmax() + 1], index, cause)
    if steps.any() and _are_serial_days(time[rows], np.median(np.abs(steps[steps != 0]))):
        if not re.search("date|stamp", sheet.names[index], re.IGNORECASE):
            sheet.warnings.append(
                "the times may be a spreadsheet's days; they are used as they are"
            )
            return time
        sheet.warnings.append("the times are read as a spreadsheet's days, and turned into seconds")
        return np.round((time - time[rows[0]]) * clock.DAY, 3)
    return time


def _are_serial_days(time: Floats, interval: float) -> bool:
    """Days since 1900 for a date from 1970 to 2100, in steps that are no round number."""
    is_round = abs(round_figure(interval) / interval - 1) < 1e-4
    return 25_569 < time.min() <= time.max() < 73_051 and interval < 0.05 and not is_round


def _spread(sheet: Sheet, time: Floats) -> Floats:
    """A clock that is coarser than the sampling repeats most of its stamps."""
    ticks, firsts = np.unique(time, return_index=True)
    if not 3 < len(ticks) < 0.7 * len(time):
        return time
    sheet.warnings.append(
        "most times repeat, so the rows are spread evenly between the clock's ticks"
    )
    # The first tick may have begun before the log did.
    ticks, firsts, rows = ticks[1:], firsts[1:], np.arange(len(time))
    interval = (ticks[-1] - ticks[0]) / (firsts[-1] - firsts[0])
    return np.interp(rows, firsts, ticks) + interval * (rows - np.clip(rows, firsts[0], firsts[-1]))


def _trend(sheet: Sheet, index: int) -> Floats:
    """The steps between a column's values."""
    values = sheet.numbers(index)
    return np.diff(values[np.isfinite(values)])


def _is_counter(sheet: Sheet, index: int) -> bool:
    """Whether the column only numbers the rows."""
    named = any(sheet.names) and plain_name(sheet.names[index]) in _INDEX
    return named and not sheet.has_stamps(index) and np.median(np.abs(_trend(sheet, index))) == 1


def _may_be_time(sheet: Sheet, index: int) -> bool:
    is_named = _TIME.fullmatch(plain_name(sheet.names[index]))
    return bool(is_named) or sheet.has_stamps(index) or _is_counter(sheet, index)


def _guess_time(sheet: Sheet, taken: dict[str, int]) -> int | None:
    free = [k for k in sheet.value_columns if k not in taken.values()]
    clocks = [k for k in free if sheet.has_stamps(k) and ":" in sheet.cells(k)[1]]
    named = [k for k in free if _TIME.fullmatch(plain_name(sheet.names[k]))]
    if named or clocks:
        return (named or clocks)[0]
    steps = {k: _trend(sheet, k) for k in free if not _is_counter(sheet, k)}
    rising = [
        k for k, step in steps.items() if step.size and step.min() >= 0 and (step > 0).mean() > 0.9
    ]
    # An output without noise may rise all the time too, but not at one pace.
    rising = [k for k in rising if np.percentile(steps[k], 75) < 3 * np.percentile(steps[k], 25)]
    if len(rising) > 1:
        labels = " or ".join(map(sheet.label, rising))
        raise InputError(f"the time in {sheet.path} may be {labels}: say which with --time")
    return rising[0] if rising and len(free) + len(taken) > 2 else None


def _interval_from_rate(sheet: Sheet) -> tuple[float, str]:
    for index, name in enumerate(sheet.names):
        cells = set(sheet.cells(index)) - {""}
        is_rate = (
            plain_name(name) in ("fs", "sample rate", "sampling rate") and "khz" not in name.lower()
        )
        if is_rate and len(cells) == 1 and is_number(cell := cells.pop()):
            rate, _ = parse_number(cell, sheet.decimal_mark(index))
            return 1 / positive(
                name, rate
            ), f"1/{rate:g}, from the sample rate in {sheet.label(index)}"
    raise InputError(
        f"{sheet.path} has no obvious time column: give --time, or the interval as --dt"
    )


def _guess_signals(sheet: Sheet, taken: dict[str, int]) -> dict[str, int]:
    found = {}
    for role, names in (("input", _INPUTS), ("output", _OUTPUTS)):
        named = [k for k in sheet.named(*names) if k not in taken.values()]
        if role not in taken and len(named) == 1:
            found[role] = named[0]
    missing = [role for role in ("input", "output") if role not in taken | found]
    if not missing:
        return found
    changes = {
        k: np.count_nonzero(_trend(sheet, k))
        for k in sheet.value_columns
        if k not in (taken | found).values() and not _may_be_time(sheet, k)
    }
    if len(changes) > len(missing):
        changes = {k: count for k, count in changes.items() if count}
    left = sorted(changes, key=lambda k: changes[k])
    # A test's input changes far less often than its output.
    if len(left) == len(missing) and (len(left) == 1 or 3 * changes[left[0]] < changes[left[1]]):
        return found | dict(zip(missing, left, strict=True))
    flags = " and ".join(f"--{role}" for role in missing)
    columns = ", ".join(sheet.label(k) for k in sheet.value_columns)
    raise InputError(
        f"the columns of {sheet.path} are not obvious: give {flags}. It has {columns}."
    )
