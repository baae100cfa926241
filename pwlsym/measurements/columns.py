"""Which columns of a log hold the input and the output."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from pwlsym._checks import Floats
from pwlsym._errors import InputError
from pwlsym.measurements.cells import plain_name, words_of
from pwlsym.measurements.readers.table import Pair
from pwlsym.measurements.regression import explain
from pwlsym.measurements.sheet import Column, Sheet, check_distinct
from pwlsym.measurements.times import may_be_time, trend

_INPUTS = ("u", "input", "op", "mv", "co", "control", "command", "pwm", "heater", "valve")
_MEASURED = ("y", "pv", "measurement", "temperature", "temp", "level", "speed")
_EITHER = ("output", "cv")
"""The plant's output, unless another column is plainly that: then it is the controller's."""
_SETPOINTS = ("sp", "sv", "setpoint", "set point", "target", "ref", "reference", "r")
_INPUT_WORDS = {*_INPUTS, "duty", "power", "voltage", "volts", "throttle", "drive", "cmd"}
_OUTPUT_WORDS = {*_MEASURED, "velocity", "rpm", "position", "angle", "pressure", "flow"}
_ROLES = ("input", "output")
_MOST_COMPARED = 40
_LEAST_SHARE = 0.6
"""Of the output's variance, which the input has to explain for the data to settle the pair."""


class Guess(NamedTuple):
    columns: dict[str, int]
    """By role."""
    rivals: str = ""
    """The pairs that might have been meant instead."""


def given_columns(sheet: Sheet, given: Mapping[str, Column]) -> dict[str, int]:
    """The index of each column that the user named, by its role."""
    columns = dict(zip(given, sheet.in_one_numbering(list(given.values())), strict=True))
    indices = {role: sheet.index(x, _likely(sheet, role)) for role, x in columns.items()}
    check_distinct([index for role, index in indices.items() if role in ("time", *_ROLES)])
    return indices


def _likely(sheet: Sheet, role: str) -> list[int]:
    """The columns whose names suit a role. A further signal is measured, as an output is."""
    if role == "time":
        return []
    if sheet.table.pairs:
        side = "input" if role == "input" else "output"
        return [_columns_of(sheet, pair)[side] for pair in sheet.table.pairs]
    words = {k: set(words_of(sheet.names[k])) for k in sheet.value_columns}
    setpoints = _setpoints(sheet)
    measured = [k for k in words if words[k] & _OUTPUT_WORDS and k not in setpoints]
    if role != "input":
        return measured
    return [k for k in words if words[k] & _INPUT_WORDS and k not in measured + setpoints]


def _setpoints(sheet: Sheet) -> list[int]:
    worded = [k for k in sheet.value_columns if {*words_of(sheet.names[k])} & {*_SETPOINTS} - {"r"}]
    return _named(sheet, _SETPOINTS) + worded


def guess_signals(
    sheet: Sheet, taken: dict[str, int], time: Floats, step: tuple[float, float] | None
) -> Guess:
    """The roles that are not taken: by the file's form, by the names, or else by the data.

    `time` is NaN for the rows that are not to be used. With a step, the input may be absent.
    """
    if not (missing := [role for role in _ROLES if role not in taken]):
        return Guess({})
    if known := _by_form(sheet, taken, time):
        return known
    found = {role: k for role, k in _by_name(sheet, taken).items() if role in missing}
    others = _candidates(sheet, taken | found)
    missing = [role for role in missing if role not in found]
    if step and "input" in missing:
        missing.remove("input")
        stepped = [k for k in others if (sheet.numbers(k)[:3] == step[1]).all()]
        if len(stepped) == 1 and len(others) > len(missing):
            found["input"] = stepped[0]
            others.remove(stepped[0])
    if missing:
        others = _narrowed(sheet, others, len(missing))
        if len(others) < len(missing):
            raise _not_obvious(sheet, missing)
        if not (settled := _by_changes(sheet, others, missing)):
            guess = _by_data(sheet, taken | found, others, missing, time)
            return Guess(found | guess.columns, guess.rivals)
        found |= settled
    if len(found) == 2 and (doubt := _against(sheet, found["input"], found["output"])):
        u, y = (sheet.flag(found[role]) for role in _ROLES)
        raise InputError(
            f"{sheet.label(found['input'])} of {sheet.path} would be the plant's input and"
            f" {sheet.label(found['output'])} its output, but {doubt}. Give --input {y} --output"
            f" {u} if the first is the sensor, and --input {u} --output {y} if not."
        )
    return Guess(found)


def _columns_of(sheet: Sheet, pair: Pair) -> dict[str, int]:
    return {"input": sheet.names.index(pair.input), "output": sheet.names.index(pair.output)}


def _by_form(sheet: Sheet, taken: dict[str, int], time: Floats) -> Guess | None:
    """The first of the pairs that the file's form knows whose input is ever on."""
    known = {pair: _columns_of(sheet, pair) for pair in sheet.table.pairs}
    pairs = [x for x in known if all(taken.get(role, k) == k for role, k in known[x].items())]
    if not pairs and len({pair.device for pair in known}) == 1:
        pairs = [x for x in known if not set(known[x].values()) & set(taken.values())]
    if not pairs:
        return None
    rows = np.isfinite(time)
    active = [x for x in pairs if np.nan_to_num(sheet.numbers(known[x]["input"])[rows]).any()]
    first, *others = active or pairs[:1]
    rivals = [pair.device for pair in others if pair.device]
    if rivals:
        flags = " or ".join(f"--output {device}" for device in rivals)
        sheet.warn(f"the log holds several plants, and {first.device} is fitted: else give {flags}")
    columns = {role: k for role, k in known[first].items() if role not in taken}
    return Guess(columns, ", ".join(rivals))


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


def _candidates(sheet: Sheet, taken: dict[str, int]) -> list[int]:
    return [k for k in sheet.value_columns if k not in taken.values() and not may_be_time(sheet, k)]


def _narrowed(sheet: Sheet, columns: list[int], needed: int) -> list[int]:
    """Without setpoints and constants, if there are columns to spare."""
    if len(columns) > needed:
        setpoints = _setpoints(sheet)
        columns = [k for k in columns if k not in setpoints]
    if len(columns) > needed:
        columns = [k for k in columns if trend(sheet, k).any()]
    return columns


def _by_changes(sheet: Sheet, columns: list[int], missing: list[str]) -> dict[str, int]:
    """Where no column is to spare. A test's input changes far less often than its output."""
    if len(columns) != len(missing):
        return {}
    changes = {k: np.count_nonzero(trend(sheet, k)) for k in columns}
    ordered = sorted(columns, key=changes.__getitem__)
    if len(ordered) == 2 and 3 * changes[ordered[0]] >= changes[ordered[1]]:
        return {}
    return dict(zip(missing, ordered, strict=True))


def _by_data(
    sheet: Sheet, taken: dict[str, int], others: list[int], missing: list[str], time: Floats
) -> Guess:
    """The pair in which the input best explains the output. Names that suit their roles win."""
    inputs, outputs = ([taken[role]] if role in taken else others for role in _ROLES)
    rows = np.flatnonzero(np.isfinite(time))
    rows = rows[np.argsort(time[rows], kind="stable")]
    is_possible = "input" in {*taken, *missing} and len(rows) > 2 and np.ptp(time[rows]) > 0
    if not is_possible or len(others) > _MOST_COMPARED:
        raise _not_obvious(sheet, missing)
    columns = sorted({*inputs, *outputs})
    table, _ = explain(time[rows], [sheet.numbers(k)[rows] for k in columns])
    share = {(u, y): table[i, j] for i, u in enumerate(columns) for j, y in enumerate(columns)}

    def drives(u: int, y: int) -> bool:
        return bool(share[u, y] > _LEAST_SHARE and 1 - share[y, u] > 2 * (1 - share[u, y]) + 1e-3)

    suited = {role: _likely(sheet, role) for role in _ROLES}

    def rank(pair: tuple[int, int]) -> tuple[int, bool, float]:
        u, y = pair
        is_driven = any(drives(other, u) for other in inputs)  # as one sensor may follow another
        return (u in suited["input"]) + (y in suited["output"]), not is_driven, share[pair]

    pairs = [(u, y) for u in inputs for y in outputs if drives(u, y)]
    if len(inputs) > 1 and len(columns) > 2:
        pairs = [(u, y) for u, y in pairs if not _is_setpoint_of(sheet, u, y)]
    if not pairs:
        raise _not_obvious(sheet, missing)
    (u, y), *rivals = sorted(pairs, key=rank, reverse=True)
    if len(inputs) > 1 and any(_is_setpoint_of(sheet, u, k) for k in outputs if drives(u, k)):
        raise _not_obvious(sheet, missing)

    def described(pairs: Iterable[tuple[int, int]]) -> str:
        texts = (
            f"{sheet.label(u)} explains {share[u, y]:.1%} of {sheet.label(y)}" for u, y in pairs
        )
        return "; ".join(texts)

    next_best = f"next, {described(rivals[:3])}" if rivals else "no other pair comes near"
    sheet.warn(
        f"the data chose the columns, since {described([(u, y)])}, and {next_best}: give"
        f" {_flags(missing)} if others are meant"
    )
    found = {"input": u, "output": y}
    return Guess({role: found[role] for role in missing}, described(rivals[:3]))


def _is_setpoint_of(sheet: Sheet, input: int, output: int) -> bool:
    """Whether the output mostly has the input's own value, as under a controller."""
    u, y = sheet.numbers(input), sheet.numbers(output)
    errors = np.abs(u - y)[np.isfinite(u - y)]
    return bool(errors.size and np.median(errors) < 0.05 * (np.nanmax(y) - np.nanmin(y)))


def _flags(roles: list[str]) -> str:
    return " and ".join(f"--{role}" for role in roles)


def _not_obvious(sheet: Sheet, missing: list[str]) -> InputError:
    columns = ", ".join(sheet.label(k) for k in sheet.value_columns[:_MOST_COMPARED])
    remedy = f"give {_flags(missing)}. It has {columns}."
    if "input" in missing:
        remedy += " If none is the input, say how it stepped at the first row: --step FROM,TO."
    return InputError(f"the columns of {sheet.path} are not obvious: {remedy}")


def _against(sheet: Sheet, input: int, output: int) -> str:
    """How the data speak against these roles, if they do."""
    du, dy = trend(sheet, input), trend(sheet, output)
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
