"""What a serial monitor shows: lines with a stamp in front, and pairs of name and value."""

import re
from collections import Counter

from pwlsym.measurements.cells import Row, folded, is_value
from pwlsym.measurements.numbers import BOOLEANS
from pwlsym.measurements.readers.source import Source, sample_of
from pwlsym.measurements.readers.table import Table, check_cells, mostly

_RECEIVED = re.compile(
    r"\s*[\[\"]?((?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:[.,:]\d+)?)"
    r"(?:\]:?|\s*->|\s+>|[\s,;]+(?=[^\W\d]\w*\s*[:=]))[ \t]?(.*)"
)
NUMBER = r"[-+]?(?:\d+(?:\.\d*|,\d+(?=\s|;|$))?|\.\d+)(?:[eE][-+]?\d+)?"
_PAIR = re.compile(
    rf"""(?<!\w)([^\W\d][\w .\-/%°]{{0,30}}?(?:\s?[(\[][^()\[\]]{{1,12}}[)\]])?)"?\s*[:=]\s*"?
    (\d\d?:\d\d:\d\d(?:\.\d+)?|{NUMBER}|(?i:nan|{"|".join(BOOLEANS)})\b)
    (?:\s?(  # A word is a unit if it is a known one, or if it cannot begin the next name.
        %|[°*][CFK]?(?!\w)|(?:[mµukM]?[sVAWKCF]|rpm|RPM|Hz|bar|[mc]m)(?=\ +[^\W\d])
        |[^\W\d_][\w/]{{0,5}}(?=\s*(?:[,;|\t"}}]|$)|\ \ )
    ))?""",
    re.VERBOSE,
)


def read(source: Source) -> Table | None:
    lines, stamps = source.lines, [""] * len(source.lines)
    if mostly(map(_RECEIVED.fullmatch, sample_of(lines))):
        matches = [_RECEIVED.fullmatch(line) for line in lines]
        stamps = [re.sub(r"(:\d\d:\d\d):", r"\1.", m[1]) if m else "" for m in matches]
        # A spreadsheet that saved the log has put the stamp inside the first cell's quotes.
        lines = ['"' * (m[0][0] == '"') + m[2] if m else "" for m in matches]
    if mostly(_PAIR.search(line) and not _is_table_row(line) for line in sample_of(lines)):
        table = _pairs(source, lines, stamps)
    elif any(stamps):
        table = Table(source.tidy(_stamped(source.split(lines), stamps)))
    else:
        return None
    return table._replace(is_unfinished=source.is_unfinished)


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


def _pairs(source: Source, lines: list[str], stamps: list[str]) -> Table:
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
            check_cells(source.path, len(rows) + 1, len(names))
            rows.append(Row(line, [stamp, *[""] * len(names)]))
        for k, value in known:
            rows[-1].cells[k] = value
    titles = [f"{x} ({units[x].replace('*', '°')})" if x in units else x for x in names]
    if any(stamps):
        return Table(source.tidy(rows), ["received", *titles])
    return Table(source.tidy(Row(row.line, row.cells[1:]) for row in rows), titles)
