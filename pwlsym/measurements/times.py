"""Which column of a log holds the time, and the times in it."""

import re

import numpy as np

from pwlsym._checks import Floats, positive, round_figure
from pwlsym._errors import InputError
from pwlsym.measurements import clock
from pwlsym.measurements.cells import INTERVAL_NAMES, RATE_NAMES, plain_name, words_of
from pwlsym.measurements.numbers import is_number, parse_number
from pwlsym.measurements.sheet import Sheet
from pwlsym.plant.labels import time_unit

MIN_ROWS = 20

_TIME = re.compile(
    r"t|(elapsed |date ?)?time( ?stamp)?( \w{1,12})?|t ([mµu]?s|min|h)|sec(ond)?s?|zeit"
    r"|millis|micros|ms|x[- ](axis|value)|minutes|tout"
)
_INDEX = ("", "index", "idx", "no", "no.", "n", "row", "id", "sample", "unnamed: 0")
_TIME_WORDS = {"t", "ts", "time", "timestamp", "stamp", "elapsed", "uptime", "clock", "epoch"}
_TIME_WORDS |= {"tiempo", "tempo", "temps", "tijd", "tid", "czas", "время", "时间", "時間", "시간"}
_NO_CLOCK = re.compile("cpu|pwm|pulse|period|position|angle|distance|volt|temper", re.IGNORECASE)
"""What may rise evenly, or be counted in seconds, without being the time."""
_STALE = 5
"""Rows that a serial monitor may still show from before the device restarted."""


def trend(sheet: Sheet, index: int) -> Floats:
    """The steps between a column's values."""
    values = sheet.numbers(index)
    return np.diff(values[np.isfinite(values)])


def _is_counter(sheet: Sheet, index: int) -> bool:
    """Whether the column only numbers the rows."""
    named = any(sheet.names) and plain_name(sheet.names[index]) in _INDEX
    return named and not sheet.has_stamps(index) and np.median(np.abs(trend(sheet, index))) == 1


def _is_named_time(sheet: Sheet, index: int) -> bool:
    """T is a temperature as often as a time."""
    name = plain_name(sheet.names[index])
    if name == "t":
        steps = trend(sheet, index)
        return bool(max((steps >= 0).sum(), (steps <= 0).sum()) > 0.95 * len(steps))
    return _TIME.fullmatch(name) is not None


def may_be_time(sheet: Sheet, index: int) -> bool:
    return _is_named_time(sheet, index) or sheet.has_stamps(index) or _is_counter(sheet, index)


def guess_time(sheet: Sheet, taken: set[int], *, has_input: bool) -> int | None:
    """By its name or its stamps. A column that merely rises needs more to speak for it."""
    free = [k for k in sheet.value_columns if k not in taken]
    clocks = [k for k in free if sheet.has_stamps(k) and ":" in sheet.cells(k)[1]]
    named = [k for k in free if _is_named_time(sheet, k)]
    if named or clocks:
        return (named or clocks)[0]
    if len(sheet.value_columns) < 2 + has_input:
        return None
    signals = [k for k in sheet.value_columns if not _is_counter(sheet, k)]
    rising = [k for k in signals if k in free and _rises_steadily(trend(sheet, k))]
    likely = [k for k in rising if _signs_of_time(sheet, k, k == signals[0]) >= 2]
    if len(likely) == 1:
        if not _has_time_word(sheet, likely[0]) and sheet.names[likely[0]]:
            sheet.warn(
                f"{sheet.label(likely[0])} is taken for the time, as it comes first and rises in"
                " even steps: give --time or --dt if it is not"
            )
        return likely[0]
    if likely or (rising and not _interval_columns(sheet)):
        labels = " or ".join(map(sheet.label, likely or rising))
        raise InputError(
            f"the time in {sheet.path} may be {labels}, but to rise is no proof: give --time, or"
            " the interval as --dt"
        )
    return None


def _rises_steadily(steps: Floats) -> bool:
    """An output without noise may rise all the time too, but not at one pace."""
    if not steps.size or (steps > 0).mean() <= 0.9 or steps[_STALE:].min(initial=0) < 0:
        return False
    return bool(np.percentile(steps, 75) < 3 * np.percentile(steps, 25))


def _signs_of_time(sheet: Sheet, index: int, is_first: bool) -> int:
    """How many hold: the column comes first, its steps are even, and its name allows it."""
    if _NO_CLOCK.search(sheet.names[index]):
        return 0
    low, high = np.percentile(trend(sheet, index), [10, 90])
    return (
        is_first + bool(high < 1.2 * low) + (_has_time_word(sheet, index) or not sheet.names[index])
    )


def _has_time_word(sheet: Sheet, index: int) -> bool:
    return bool(_TIME_WORDS & set(words_of(sheet.names[index])) or unit_of_time(sheet, index))


def unit_of_time(sheet: Sheet, index: int) -> str:
    """As in "Time (ms)", time_ms, timeMs or millis."""
    words = re.findall(r"[A-Z]?[^\W\dA-Z_]+|[A-Z]+", sheet.names[index])
    last = words[-1] if words and len(words[-1]) + len(words) > 2 else ""
    return time_unit(sheet.unit(index)) or time_unit(last)


def _interval_columns(sheet: Sheet) -> dict[int, str]:
    """The columns with one sample rate or sampling time, each with that cell."""
    named = [k for k, x in enumerate(sheet.names) if plain_name(x) in RATE_NAMES + INTERVAL_NAMES]
    cells = {k: list(set(sheet.cells(k)) - {""}) for k in named}
    return {k: found[0] for k, found in cells.items() if len(found) == 1 and is_number(found[0])}


def stated_interval(sheet: Sheet) -> tuple[float, str, str]:
    """From a column with one sample rate or sampling time: the interval, its unit and source."""
    if not (columns := _interval_columns(sheet)):
        raise InputError(
            f"{sheet.path} has no obvious time column: give --time, or the interval as --dt"
        )
    index = min(columns)
    name, unit = sheet.names[index], sheet.unit(index)
    value = parse_number(columns[index], sheet.decimal_mark(index))[0]
    if plain_name(name) in INTERVAL_NAMES:
        return positive(name, value), time_unit(unit), f"{value:g}, from {sheet.label(index)}"
    rate = positive(name, value) * (1000 if unit.lower() == "khz" else 1)
    return 1 / rate, "s", f"1/{rate:g}, from the sample rate in {sheet.label(index)}"


def read_times(sheet: Sheet, index: int) -> tuple[Floats, str]:
    """The times in a column, and their unit."""
    time, unit = sheet.numbers(index).copy(), unit_of_time(sheet, index)
    if sheet.is_events:
        return time - np.nanmin(time) * sheet.has_stamps(index), unit
    if sheet.table.starts is not None:  # each record has a clock of its own
        return time, unit
    rows = np.flatnonzero(np.isfinite(time))
    steps = np.diff(time[rows])
    is_rising = (steps > 0).sum() >= (steps < 0).sum()
    if is_rising and (stale := _stale_rows(steps, any(sheet.names))):
        time[rows[:stale]], rows, steps = np.nan, rows[stale:], steps[stale:]
    if (against := steps < 0 if is_rising else steps > 0).any():
        cause = "goes back in time. Sort the rows, or give each test a file of its own"
        raise sheet.fault(rows[against.argmax() + 1], index, cause)
    if steps.any() and _are_serial_days(time[rows], np.median(np.abs(steps[steps != 0]))):
        if not re.search("date|stamp", sheet.names[index], re.IGNORECASE):
            sheet.warn("the times may be a spreadsheet's days; they are used as they are")
            return time, unit
        sheet.warn("the times are read as a spreadsheet's days, and turned into seconds")
        return np.round((time - time[rows[0]]) * clock.DAY, 3), "s"
    return time, unit


def _stale_rows(steps: Floats, has_names: bool) -> int:
    """How many rows are from before the device restarted, or 1 if the first time lost digits."""
    usual = np.percentile(steps, 90) if len(steps) > MIN_ROWS else np.inf
    if (back := np.flatnonzero(steps[:_STALE] < -MIN_ROWS * usual)).size:
        return int(back[-1]) + 1
    return int(not has_names and len(steps) > MIN_ROWS and steps[0] > 5 * steps[1:].max())


def _are_serial_days(time: Floats, interval: float) -> bool:
    """Days since 1900 for a date from 1970 to 2100, in steps that are no round number."""
    is_round = abs(round_figure(interval) / interval - 1) < 1e-4
    is_date = bool(25_569 < time.min() <= time.max() < 73_051)
    return is_date and interval < 0.05 and not is_round


def spread(sheet: Sheet, time: Floats) -> Floats:
    """A clock that is coarser than the sampling repeats most of its stamps."""
    ticks, firsts = np.unique(time, return_index=True)
    if not 3 < len(ticks) < 0.7 * len(time):
        return time
    sheet.warn("most times repeat, so the rows are spread evenly between the clock's ticks")
    # The first tick may have begun before the log did.
    ticks, firsts, rows = ticks[1:], firsts[1:], np.arange(len(time))
    interval = (ticks[-1] - ticks[0]) / (firsts[-1] - firsts[0])
    return np.interp(rows, firsts, ticks) + interval * (rows - np.clip(rows, firsts[0], firsts[-1]))
