"""Joins the separate records of one file, such as SysId's tests, without a false transition.

Records that begin at rest are set one after another, with a pause at the input 0 in which the plant
comes to rest again. Any other record can only be used alone.
"""

from typing import NamedTuple

import numpy as np

from pwlsym._checks import Floats, round_figure
from pwlsym.measurements.readers.table import Table
from pwlsym.measurements.regression import explain

_LONGEST_SILENCE = 20
"""In samples. What the input did during a longer one is not known."""
_FEWEST_ROWS = 10
_AT_REST = 0.03
"""How far from rest a record may begin, as a share of the signal's range."""
_PAUSE = 15
"""In time constants."""


class Record(NamedTuple):
    rows: np.ndarray
    """Its place among the rows that were split."""
    time: Floats
    input: Floats
    output: Floats


class Joined(NamedTuple):
    rows: np.ndarray
    time: Floats
    events: tuple[Floats, Floats]
    starts: tuple[int, ...]
    chosen: dict[str, str]
    warnings: list[str]


def split(time: Floats, input: Floats, output: Floats, numbers: np.ndarray) -> list[Record]:
    """A record ends where its number changes, and where the clock goes back or falls silent."""
    steps = np.diff(time)
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else np.inf
    ends = (np.diff(numbers) != 0) | (steps < 0) | (steps > _LONGEST_SILENCE * usual)
    parts = np.split(np.arange(len(time)), np.flatnonzero(ends) + 1)
    return [Record(rows, time[rows], input[rows], output[rows]) for rows in parts]


def join(records: list[Record], table: Table, output: str, has_step: bool) -> Joined:
    """The record that tells the most, and all that can be set beside it.

    Args:
        records: In the order of the file.
        table: Where they come from.
        output: The name of the output's column.
        has_step: Whether the user has said what the input was before the first row.
    """
    settles = any(pair.settles for pair in table.pairs if pair.output == output)
    is_triggered = table.is_triggered and not has_step
    outputs = np.concatenate([record.output for record in records])
    rest, span = outputs[np.abs(outputs).argmin()], np.ptp(outputs)

    def begins_at_rest(record: Record) -> bool:
        is_off = abs(record.input[0]) <= _AT_REST * np.ptp(record.input)
        is_low = abs(record.output[0] - rest) <= _AT_REST * span and rest <= table.highest_rest
        return bool((is_off or is_triggered) and (is_low or not settles))

    def information(record: Record) -> tuple[float, int]:
        before = 0 if begins_at_rest(record) else record.input[0]
        step = np.abs(np.diff(record.input, prepend=before)).max()
        return step * np.ptp(record.output), len(record.rows)

    active = [x for x in records if _is_long(x) and x.input.any()]
    best = max(active or records, key=information)
    used, from_rest = [best], begins_at_rest(best)
    if settles and from_rest and active:
        used = list(filter(begins_at_rest, active))
    joined = _in_sequence(used, from_rest)
    if left_out := [x for x in active if all(x is not other for other in used)]:
        cause = "not all begin at rest" if settles else "the output does not return to rest"
        joined.warnings.append(
            f"the log holds {len(active)} records, but {cause}, so the fit uses the times"
            f" {_spans(used)}, and not {_spans(left_out)}: choose others with --from and --to"
        )
    elif len(used) < len(records):
        joined.chosen["times"] = f"{_spans(used)}; the other records are short or have no input"
    return joined


def _is_long(record: Record) -> bool:
    return len(record.rows) >= _FEWEST_ROWS and record.time[-1] > record.time[0]


def _in_sequence(records: list[Record], from_rest: bool) -> Joined:
    pause, chosen = 0.0, {}
    if len(records) > 1:
        pause = round_figure(_PAUSE * max(map(_time_constant, records)))
        chosen["records"] = f"{len(records)}, with pauses of {pause:g} at the input 0 between them"
    if from_rest and records[0].input[0]:
        chosen["step"] = f"from 0 to {records[0].input[0]:g} at the first row"
    times, events, start = list[Floats](), [], records[0].time[0]
    for record in records:
        time = record.time + (start - record.time[0])
        if from_rest:  # the input was 0 before the first record, and is after each of the others
            off = times[-1][-1] if times else start
            events.append(np.array([[off], [0.0]]))
        times.append(time)
        events.append(np.array([time, record.input]))
        start = time[-1] + pause
    changes, levels = np.hstack(events)
    starts = np.cumsum([len(record.rows) for record in records[:-1]], dtype=int)
    rows = np.concatenate([record.rows for record in records])
    return Joined(rows, np.concatenate(times), (changes, levels), (*starts.tolist(),), chosen, [])


def _time_constant(record: Record) -> float:
    """Roughly, with the record's step from rest put in front of it."""
    interval = np.ptp(record.time) / len(record.rows)
    time = np.r_[record.time[0] - interval, record.time]
    _, lags = explain(time, [np.r_[0, record.input], np.r_[record.output[0], record.output]])
    return float(max(lags[0, 1], 5 * interval))


def _spans(records: list[Record]) -> str:
    spans = [f"{record.time[0]:.10g} to {record.time[-1]:.10g}" for record in records]
    return ", ".join(spans[:5]) + (f" and {len(spans) - 5} more" if len(spans) > 5 else "")
