"""One row for each signal and change, with columns for its name, its value and the time."""

import re

from pwlsym.measurements.cells import Row, cell_of, is_value
from pwlsym.measurements.clock import is_stamp
from pwlsym.measurements.numbers import is_missing
from pwlsym.measurements.readers.source import Source
from pwlsym.measurements.readers.table import Table, check_cells, mostly

_UNKNOWN = ("unavailable", "unknown")
_MAX_ENTITIES = 200


def read(source: Source) -> Table | None:
    rows = source.rows
    header = next((i for i, row in enumerate(rows[:20]) if len(row.cells) >= 3), len(rows))
    body = [row for row in rows[header + 1 :] if len(row.cells) >= 2]
    if len(body) < 10 or any(map(is_value, rows[header].cells)):
        return None
    titles, sample = rows[header].cells, body[:: max(len(body) // 100, 1)]

    def column(k: int, among: list[Row]) -> list[str]:
        return [cell_of(row, k) for row in among]

    def titled(pattern: str) -> list[int]:
        return [k for k, title in enumerate(titles) if re.fullmatch(pattern, title, re.IGNORECASE)]

    numeric = [k for k in range(len(titles)) if mostly(map(is_value, column(k, sample)))]
    values = [k for k in titled(r"_?(state|value|val|reading|wert)") if k in numeric]
    middle, named = sample[len(sample) // 2], titled(r"_?t(ime)?\b.*|.*stamp.*")
    times = [k for k in numeric if is_stamp(cell_of(middle, k)) or k in named]
    times = [k for k in times if k not in titled("_start|_stop")]
    if len(values) != 1 or not times:
        return None
    if not is_value(cell_of(body[0], times[0])):  # a row of units
        body = body[1:]
    for k in (k for k in range(len(titles)) if k not in numeric):
        names = list(dict.fromkeys(column(k, body)))
        if 2 <= len(names) <= min(_MAX_ENTITIES, len(body) / 5) and not any(map(is_missing, names)):
            check_cells(source.path, len(body), len(names) + 1)
            wide = []
            for row in body:
                name, time, value = (cell_of(row, x) for x in (k, times[0], values[0]))
                cells = (value if x == name and value not in _UNKNOWN else "" for x in names)
                wide.append(Row(row.line, [time, *cells]))
            time = titles[times[0]] if not is_stamp(wide[0].cells[0]) else "time"
            return Table(wide, [time, *names], is_events=True)
    return None
