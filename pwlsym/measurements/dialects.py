"""Logs that are no plain table, brought to the rows of one: those of serial monitors, LabVIEW and
oscilloscopes, and lists of events. Each reader gives None for a file that is not its own."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

from pwlsym.measurements.cells import Row, cell_of, folded, is_value
from pwlsym.measurements.clock import is_stamp
from pwlsym.measurements.numbers import BOOLEANS, is_missing, is_number

Split = Callable[[list[str]], list[Row]]
"""Reads lines as a plain table. Line numbers count from 1."""

_RECEIVED = re.compile(
    r"\s*[\[\"]?((?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:[.,:]\d+)?)"
    r"(?:\]:?|\s*->|\s+>|[\s,;]+(?=[^\W\d]\w*\s*[:=]))[ \t]?(.*)"
)
_NUMBER = r"[-+]?(?:\d+(?:\.\d*|,\d+(?=\s|;|$))?|\.\d+)(?:[eE][-+]?\d+)?"
_PAIR = re.compile(
    rf"""(?<!\w)([^\W\d][\w .\-/%°]{{0,30}}?(?:\s?[(\[][^()\[\]]{{1,12}}[)\]])?)"?\s*[:=]\s*"?
    (\d\d?:\d\d:\d\d(?:\.\d+)?|{_NUMBER}|(?i:nan|{"|".join(BOOLEANS)})\b)
    (?:\s?(  # A word is a unit if it is a known one, or if it cannot begin the next name.
        %|[°*][CFK]?(?!\w)|(?:[mµukM]?[sVAWKCF]|rpm|RPM|Hz|bar|[mc]m)(?=\ +[^\W\d])
        |[^\W\d_][\w/]{{0,5}}(?=\s*(?:[,;|\t"}}]|$)|\ \ )
    ))?""",
    re.VERBOSE,
)
_EVENT = re.compile(rf"\s*(?:([^\W\d]\w*):\s+)?({_NUMBER})\s+({_NUMBER})\s*")
_UNKNOWN = ("unavailable", "unknown")
_MAX_ENTITIES = 200


class Table(NamedTuple):
    rows: list[Row]
    is_events: bool = False
    """Whether each row holds one signal's new value, in any order of time."""


def of_text(lines: list[str], split: Split) -> Table | None:
    sample = [line[:1000] for line in lines[:: max(len(lines) // 200, 1)] if line.strip()]
    if lines[0].startswith("LabVIEW Measurement"):
        return _labview(lines, split)
    stamps = [""] * len(lines)
    if _mostly(_RECEIVED.fullmatch(line) for line in sample):
        matches = [_RECEIVED.fullmatch(line) for line in lines]
        stamps = [re.sub(r"(:\d\d:\d\d):", r"\1.", m[1]) if m else "" for m in matches]
        # A spreadsheet that saved the log has put the stamp inside the first cell's quotes.
        lines = ['"' * (m[0][0] == '"') + m[2] if m else "" for m in matches]
        sample = [line[:1000] for line in lines[:: max(len(lines) // 200, 1)] if line.strip()]
    if _mostly(_PAIR.search(line) and not _is_table_row(line) for line in sample):
        return Table(_pairs(lines, stamps))
    if any(stamps):
        return Table(_stamped(split(lines), stamps))
    return _events(lines) if _mostly(_EVENT.fullmatch(line) for line in sample) else None


def _mostly(verdicts: Iterable[object]) -> bool:
    found = list(map(bool, verdicts))
    return 2 * sum(found) > len(found)


def _is_table_row(line: str) -> bool:
    """One with a remark such as mode:1 among its numbers."""
    return sum(is_value(cell.strip()) for cell in re.split("[,;\t]", line)) >= 2


def _stamped(rows: list[Row], stamps: list[str]) -> list[Row]:
    """Words are the columns' names if there are as many, and else a message."""
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0] if rows else 0
    return [
        Row(line, [stamps[line - 1] if has_values else "received", *cells])
        for line, cells in rows
        if (has_values := any(map(is_value, cells))) or len(cells) == width
    ]


def _pairs(lines: list[str], stamps: list[str]) -> list[Row]:
    """A name that comes again begins a new row, so a row may take one line or several."""
    spellings: dict[str, str] = {}
    found = []
    for text in lines:
        triples = _PAIR.findall(text[:2000])
        found.append([(spellings.setdefault(folded(x), x.strip()), *rest) for x, *rest in triples])
    counts = Counter(name for pairs in found for name, _, _ in pairs)
    first_half = found[len(found) // 2 :: -1]
    units = {name: unit for pairs in first_half for name, _, unit in pairs if unit}
    # What comes once is chatter, or a name that was cut.
    names = [name for name, count in counts.items() if count > 1]
    usual = Counter(map(len, filter(None, found))).most_common(1)[0][0]
    columns, rows = {name: k + 1 for k, name in enumerate(names)}, list[Row]()
    for line, (pairs, stamp) in enumerate(zip(found, stamps, strict=True), 1):
        known = [(columns[name], value) for name, value, _ in pairs if name in columns]
        if known and (
            not rows
            or len(known) == usual > 1
            or any(rows[-1].cells[k] for k, _ in known)
            or all(rows[-1].cells[1:])
        ):
            rows.append(Row(line, [stamp, *[""] * len(names)]))
        for k, value in known:
            rows[-1].cells[k] = value
    titles = [f"{x} ({units[x].replace('*', '°')})" if x in units else x for x in names]
    rows.insert(0, Row(0, ["received", *titles]))
    return rows if any(stamps) else [Row(row.line, row.cells[1:]) for row in rows]


def _events(lines: list[str]) -> Table | None:
    """Lines of a time and an output, and others with the input's name before its time and value."""
    found = [(i, m) for i, line in enumerate(lines, 1) if (m := _EVENT.fullmatch(line))]
    names = list(dict.fromkeys(m[1] for _, m in found if m[1]))
    if not 0 < len(names) <= _MAX_ENTITIES:
        return None
    rows = [Row(i, [m[2], *(m[3] if m[1] == x else "" for x in (*names, None))]) for i, m in found]
    # Klipper writes this form, in seconds.
    time = "time (s)" if names == ["pwm"] else "time"
    return Table([Row(0, [time, *names, "measurement"]), *rows], is_events=True)


def _labview(lines: list[str], split: Split) -> Table:
    """Each segment has a header of its own, and without a column of times it gives their step."""
    separator = "," if re.search(r"^Separator,Comma", "\n".join(lines[:12]), re.MULTILINE) else "\t"
    settings: dict[str, list[str]] = {}
    rows: list[Row] = []
    count = 0
    for line, text in enumerate(lines, 1):
        first, *others = (cell.strip() for cell in text.split(separator))
        if first == "X_Value" and not rows:
            units = [*settings.get("Y_Unit_Label", ()), *[""] * len(others)]
            names = [f"{x} ({unit})" if unit else x for x, unit in zip(others, units, strict=False)]
            rows.append(Row(line, ["time (s)", *names]))
        elif first and not is_number(first):
            settings[first] = others
        elif rows and any(others):
            step = (settings.get("Delta_X") or [""])[0].replace(",", ".")
            if not first and is_number(step) and not step[-1].isalpha():
                first = f"{count * float(step):.12e}"
            rows.append(Row(line, [first, *others]))
            count += 1
    return Table(rows or split(lines))


def of_rows(rows: list[Row]) -> Table:
    return _one_row_per_entity(rows) or _sequence(rows) or Table(rows)


def _sequence(rows: list[Row]) -> Table | None:
    """An oscilloscope's numbered samples, with their step under Increment."""
    if len(rows) < 3 or rows[0].cells[-2:] != ["Start", "Increment"]:
        return None
    try:
        step = float(rows[1].cells[-1])
        timed = [Row(line, [f"{int(k) * step:.12e}", *values]) for line, (k, *values) in rows[2:]]
    except ValueError:
        return None
    channels = zip(rows[0].cells[1:-2], rows[1].cells[1:], strict=False)
    return Table([Row(1, ["time (s)", *(f"{x} ({unit})" for x, unit in channels)]), *timed])


def _one_row_per_entity(rows: list[Row]) -> Table | None:
    """Columns for a signal's name, its value and the time, as Home Assistant writes."""
    header = next((i for i, row in enumerate(rows[:20]) if len(row.cells) >= 3), len(rows))
    body = [row for row in rows[header + 1 :] if len(row.cells) >= 2]
    if len(body) < 10 or any(map(is_value, rows[header].cells)):
        return None
    titles, sample = rows[header].cells, body[:: max(len(body) // 100, 1)]

    def column(k: int, among: list[Row]) -> list[str]:
        return [cell_of(row, k) for row in among]

    def titled(pattern: str) -> list[int]:
        return [k for k, title in enumerate(titles) if re.fullmatch(pattern, title, re.IGNORECASE)]

    numeric = [k for k in range(len(titles)) if _mostly(map(is_value, column(k, sample)))]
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
            wide = []
            for row in body:
                name, time, value = (cell_of(row, x) for x in (k, times[0], values[0]))
                cells = (value if x == name and value not in _UNKNOWN else "" for x in names)
                wide.append(Row(row.line, [time, *cells]))
            time = titles[times[0]] if not is_stamp(wide[0].cells[0]) else "time"
            return Table([Row(rows[header].line, [time, *names]), *wide], is_events=True)
    return None
