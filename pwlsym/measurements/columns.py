"""Which columns of a log hold the time, the input and the output."""

import re

import numpy as np

from pwlsym._checks import Floats, positive
from pwlsym._errors import InputError
from pwlsym.measurements.cells import plain_name
from pwlsym.measurements.numbers import is_number, parse_number
from pwlsym.measurements.sheet import Sheet
from pwlsym.plant.labels import time_unit

_TIME = re.compile(
    r"t|(elapsed |date ?)?time( ?stamp)?( \w{1,12})?|t ([mµu]?s|min|h)|sec(ond)?s?|zeit"
    r"|millis|micros|ms|x[- ](axis|value)|minutes"
)
_INDEX = ("", "index", "idx", "no", "no.", "n", "row", "id", "sample", "unnamed: 0")
_INPUTS = ("u", "input", "op", "mv", "co", "control", "command", "pwm", "heater", "valve")
_MEASURED = ("y", "pv", "measurement", "temperature", "temp", "level", "speed")
_EITHER = ("output", "cv")
"""The plant's output, unless another column is plainly that: then it is the controller's."""
_SETPOINTS = ("sp", "sv", "setpoint", "set point", "target", "ref", "reference", "r")
STALE = 5
"""Rows that a serial monitor may still show from before the device restarted."""
_RATES = ("fs", "sample rate", "sampling rate")
_INTERVALS = ("ts", "dt", "sample time", "sampling time", "interval")


def _trend(sheet: Sheet, index: int) -> Floats:
    """The steps between a column's values."""
    values = sheet.numbers(index)
    return np.diff(values[np.isfinite(values)])


def _is_counter(sheet: Sheet, index: int) -> bool:
    """Whether the column only numbers the rows."""
    named = any(sheet.names) and plain_name(sheet.names[index]) in _INDEX
    return named and not sheet.has_stamps(index) and np.median(np.abs(_trend(sheet, index))) == 1


def _is_named_time(sheet: Sheet, index: int) -> bool:
    """T is a temperature as often as a time."""
    name = plain_name(sheet.names[index])
    if name == "t":
        steps = _trend(sheet, index)
        return bool(max((steps >= 0).sum(), (steps <= 0).sum()) > 0.95 * len(steps))
    return _TIME.fullmatch(name) is not None


def _may_be_time(sheet: Sheet, index: int) -> bool:
    return _is_named_time(sheet, index) or sheet.has_stamps(index) or _is_counter(sheet, index)


def _free_columns(sheet: Sheet, taken: dict[str, int]) -> list[int]:
    return [k for k in sheet.value_columns if k not in taken.values()]


def guess_time(sheet: Sheet, taken: dict[str, int]) -> int | None:
    free = _free_columns(sheet, taken)
    clocks = [k for k in free if sheet.has_stamps(k) and ":" in sheet.cells(k)[1]]
    named = [k for k in free if _is_named_time(sheet, k)]
    if named or clocks:
        return (named or clocks)[0]
    steps = {k: _trend(sheet, k) for k in free if not _is_counter(sheet, k)}
    rising = [k for k, step in steps.items() if step.size and (step > 0).mean() > 0.9]
    rising = [k for k in rising if steps[k][STALE:].min(initial=0) >= 0]
    # An output without noise may rise all the time too, but not at one pace.
    rising = [k for k in rising if np.percentile(steps[k], 75) < 3 * np.percentile(steps[k], 25)]
    if len(rising) > 1:
        labels = " or ".join(map(sheet.label, rising))
        raise InputError(f"the time in {sheet.path} may be {labels}: say which with --time")
    return rising[0] if rising and len(free) + len(taken) > 2 else None


def unit_of_time(sheet: Sheet, index: int) -> str:
    """As in "Time (ms)", time_ms, timeMs or millis."""
    words = re.findall(r"[A-Z]?[^\W\dA-Z_]+|[A-Z]+", sheet.names[index])
    last = words[-1] if words and len(words[-1]) + len(words) > 2 else ""
    return time_unit(sheet.unit(index)) or time_unit(last)


def stated_interval(sheet: Sheet) -> tuple[float, str, str]:
    """From a column with one sample rate or sampling time: the interval, its unit and source."""
    for index, name in enumerate(sheet.names):
        cells, title = set(sheet.cells(index)) - {""}, plain_name(name)
        if title in _RATES + _INTERVALS and len(cells) == 1 and is_number(cell := cells.pop()):
            value, unit = parse_number(cell, sheet.decimal_mark(index))[0], sheet.unit(index)
            if title in _INTERVALS:
                source = f"{value:g}, from {sheet.label(index)}"
                return positive(name, value), time_unit(unit), source
            rate = positive(name, value) * (1000 if unit.lower() == "khz" else 1)
            return 1 / rate, "s", f"1/{rate:g}, from the sample rate in {sheet.label(index)}"
    raise InputError(
        f"{sheet.path} has no obvious time column: give --time, or the interval as --dt"
    )


def guess_signals(
    sheet: Sheet, taken: dict[str, int], step: tuple[float, float] | None
) -> dict[str, int]:
    """By their names, or else by how often they change. With a step the input may be absent."""
    missing = [role for role in ("input", "output") if role not in taken]
    found = {role: k for role, k in _by_name(sheet, taken).items() if role in missing}
    if step and "input" in missing and "input" not in found:
        missing.remove("input")
        free = [k for k in _free_columns(sheet, taken | found) if not _may_be_time(sheet, k)]
        stepped = [k for k in free if (sheet.numbers(k)[:3] == step[1]).all()]
        if len(stepped) == 1 and len(free) > len(set(missing) - set(found)):
            found["input"] = stepped[0]
    if missing := [role for role in missing if role not in found]:
        found |= _by_changes(sheet, taken | found, missing)
    if len(found) == 2 and (doubt := _against(sheet, found["input"], found["output"])):
        u, y = (found[role] + 1 for role in ("input", "output"))
        raise InputError(
            f"{sheet.label(u - 1)} of {sheet.path} would be the plant's input and"
            f" {sheet.label(y - 1)} its output, but {doubt}. Give --input {y} --output {u} if the"
            f" first is the sensor, and --input {u} --output {y} if not."
        )
    return found


def _named(sheet: Sheet, names: tuple[str, ...]) -> list[int]:
    """Also as the last part of a tag, such as TIC101.PV."""
    last = {k: re.split(r"[ ./]", plain_name(sheet.names[k]))[-1] for k in sheet.value_columns}
    return sheet.named(*names) or [k for k, word in last.items() if word in names and len(word) > 1]


def _by_name(sheet: Sheet, taken: dict[str, int]) -> dict[str, int]:
    inputs, outputs = _named(sheet, _INPUTS), _named(sheet, _MEASURED)
    either, plain = sheet.named(*_EITHER) or _named(sheet, ("cv",)), sheet.named("input")
    # Beside a setpoint these are a controller's own input and output, as in Arduino's PID.
    if plain and inputs == plain and either and not outputs and _named(sheet, _SETPOINTS):
        inputs, outputs = either, plain
    elif outputs and not inputs:
        inputs = either
    else:
        outputs = outputs + either
    found = {"input": inputs, "output": outputs}
    free = {role: [k for k in ks if k not in taken.values()] for role, ks in found.items()}
    return {role: ks[0] for role, ks in free.items() if len(ks) == 1}


def _by_changes(sheet: Sheet, taken: dict[str, int], missing: list[str]) -> dict[str, int]:
    others = [k for k in _free_columns(sheet, taken) if not _may_be_time(sheet, k)]
    if len(others) > len(missing):
        others = [k for k in others if k not in _named(sheet, _SETPOINTS)]
    changes = {k: np.count_nonzero(_trend(sheet, k)) for k in others}
    if len(changes) > len(missing):
        changes = {k: count for k, count in changes.items() if count}
    left = sorted(changes, key=lambda k: changes[k])
    if len(left) == len(missing) == 2:
        # A test's input changes far less often than its output.
        if 3 * changes[left[0]] < changes[left[1]]:
            return dict(zip(missing, left, strict=True))
    elif len(left) == len(missing):
        return {missing[0]: left[0]}
    flags = " and ".join(f"--{role}" for role in missing)
    columns = ", ".join(sheet.label(k) for k in sheet.value_columns)
    raise InputError(
        f"the columns of {sheet.path} are not obvious: give {flags}. It has {columns}."
    )


def _against(sheet: Sheet, input: int, output: int) -> str:
    """How the data speak against these roles, if they do."""
    du, dy = _trend(sheet, input), _trend(sheet, output)
    moves, jumps = np.abs(du[du != 0]), np.abs(dy[dy != 0])
    if not (moves.size and jumps.size):
        return ""
    u, y = sheet.numbers(input), sheet.numbers(output)
    move = np.median(moves) / (np.nanmax(u) - np.nanmin(u))
    jump = np.median(jumps) / (np.nanmax(y) - np.nanmin(y))
    if len(moves) > 3 * len(jumps) and jump > max(0.15, 5 * move):
        return "the second moves in a few steps and the first gradually"
    if sheet.named("input") == [input] and len(du) == len(dy) < 5 * min(len(moves), len(jumps)):
        du, dy = (np.clip(x, *np.percentile(x, [5, 95])) for x in (du, dy))
        if du @ dy < -0.7 * np.linalg.norm(du) * np.linalg.norm(dy):
            return "the second answers the first at once, as a controller does"
    return ""
