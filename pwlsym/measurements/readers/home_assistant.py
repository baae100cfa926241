"""Home Assistant's history export with a thermostat in it, whose attributes have own columns."""

import itertools
from collections.abc import Iterator

import numpy as np

from pwlsym._errors import InputError, shown
from pwlsym.measurements import clock
from pwlsym.measurements.cells import folded
from pwlsym.measurements.numbers import is_missing, is_number
from pwlsym.measurements.readers.source import Source
from pwlsym.measurements.readers.table import MAX_ROWS, Pair, Table, from_entries

_TITLES = {"entity id", "state", "last changed", "current temperature", "hvac action"}
_ACTIONS = {"heating": "1", "cooling": "-1"} | dict.fromkeys(
    ("idle", "off", "fan", "drying", "preheating", "defrosting"), "0"
)
_MOST_REPEATS = 30

Event = tuple[int, float, dict[str, str]]
"""A line's number, its time and its cells by name."""


def read(source: Source) -> Table | None:
    rows = source.rows
    header = next((i for i, x in enumerate(rows[:20]) if {*map(folded, x.cells)} >= _TITLES), None)
    if header is None:
        return None
    titles = list(map(folded, rows[header].cells))
    empty = dict.fromkeys([*titles, "temperature"], "")
    states = [(i, empty | dict(zip(titles, x, strict=False))) for i, x in rows[header + 1 :]]
    states = [(i, state) for i, state in states if "." in state["entity id"]]
    events: dict[str, list[Event]] = {}
    pairs = {}
    for (line, state), time in zip(states, _times(source, states), strict=True):
        entity, cells = state["entity id"], {}
        if entity.startswith("climate."):
            pair = Pair(f"{entity} hvac_action", f"{entity} current_temperature", entity)
            cells[pair.output] = state["current temperature"]
            cells[f"{entity} setpoint"] = state["temperature"]
            if not is_missing(action := state["hvac action"].lower()):
                # A word that is no action is refused later, like any text among numbers.
                cells[pair.input], pairs[entity] = _ACTIONS.get(action, action), pair
        elif is_number(state["state"]):
            cells[entity] = state["state"]
        events.setdefault(entity, []).append((line, time, cells))
    most = min(_MOST_REPEATS, MAX_ROWS // max(len(states), 1) - 1)
    for entity, pair in pairs.items():
        events[entity] += list(_unchanged(events[entity], pair.output, most))
    every = itertools.chain(*events.values())
    table = from_entries(source.path, [(i, {"time (s)": f"{t:.4f}"} | x) for i, t, x in every])
    warnings = []
    if not pairs:
        warnings.append(
            "no thermostat reports its hvac_action: check that the input is the heating"
        )
    return table._replace(is_events=True, pairs=list(pairs.values()), warnings=warnings)


def _times(source: Source, states: list[tuple[int, dict[str, str]]]) -> list[float]:
    """In seconds from the earliest."""
    stamps = [state["last changed"] for _, state in states]
    if not stamps:
        return []
    try:
        times = clock.seconds(stamps)
    except clock.StampError as error:
        line, stamp = states[error.index][0], shown(stamps[error.index])
        raise InputError(f"{source.path}, line {line}: {stamp} {error}.") from None
    return (times - times.min()).tolist()


def _unchanged(events: list[Event], name: str, most: int) -> Iterator[Event]:
    """The readings that were not stored, since they repeated the one before.

    Without them each reading would be one that has just been rounded in the direction of the
    movement, and the dead time would come out too short.
    """
    events = sorted(events, key=lambda event: event[1])
    changes = [b[1] for a, b in itertools.pairwise(events) if a[2].get(name) != b[2].get(name)]
    if not (period := np.percentile(np.diff(changes), 10) if len(changes) > 2 else 0):
        return
    for (line, time, cells), (_, end, _) in itertools.pairwise(events):
        if cells.get(name):
            repeats = min(round((end - time) / period) - 1, most)
            for between in np.linspace(time, end, max(repeats, 0) + 2)[1:-1]:
                yield line, between, {name: cells[name]}
