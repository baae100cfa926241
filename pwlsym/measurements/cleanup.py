"""What a device writes among the rows of a log, and what is left of a line that was cut."""

import re
from collections import Counter

from pwlsym.measurements.cells import Row, is_value
from pwlsym.measurements.clock import is_stamp
from pwlsym.measurements.numbers import is_missing

_NEIGHBOURS = 20


def numbered_channels(rows: list[Row]) -> list[Row]:
    """The header among the first two rows, if an oscilloscope has numbers for names there."""
    title, *channels = rows[0].cells
    are_numbers = all(re.fullmatch("1?[0-9]", x) for x in channels)
    if is_value(title) or is_missing(title) or not are_numbers:
        return []
    if list(map(int, channels)) != sorted(set(map(int, channels))):
        return []
    return rows[:2] if not any(map(is_value, rows[-1].cells)) else rows[: title[0].isalpha()]


def without_chatter(rows: list[Row], columns: list[int], warnings: list[str]) -> list[Row]:
    """A line of words is a message. One that holds the first of the values is a damaged row."""
    widths = Counter(len(row.cells) for row in rows[:: max(len(rows) // 200, 1)])
    width = max(widths, key=widths.__getitem__, default=0)

    def is_chatter(cells: list[str]) -> bool:
        values = [cells[k] for k in columns if k < len(cells)]
        if values and is_stamp(values[0]) and len(cells) != width:  # a monitor stamps messages too
            values = values[1:]
        if not values or is_value(values[0]) or is_missing(values[0]):
            return not values and not is_value(cells[0])
        return len(cells) != width or not any(map(is_value, values))

    odd = (row for row in rows if not row.cells[0][-1:].isdigit() or len(row.cells) != width)
    chatter = {row.line for row in odd if is_chatter(row.cells)}
    if chatter:
        warnings.append(f"{len(chatter)} line(s) of text left out, the first being {min(chatter)}")
    return [row for row in rows if row.line not in chatter]


def without_cut_ends(
    rows: list[Row], has_names: bool, is_unfinished: bool, warnings: list[str]
) -> list[Row]:
    """A monitor begins and ends wherever the device happens to be in its line."""
    if len(rows) <= _NEIGHBOURS:
        return rows
    first, last = rows[0], rows[-1]
    widths = {len(row.cells) for row in rows[1:_NEIGHBOURS]}
    cut = [first] if not has_names and len(first.cells) < min(widths) else []
    earlier = [row.cells for row in rows[-_NEIGHBOURS - 1 : -1]]
    if is_unfinished and {len(cells) for cells in earlier} == {len(last.cells)}:
        decimals = {_decimals(cells[-1]) for cells in earlier}
        if len(decimals) == 1 and _decimals(last.cells[-1]) < min(decimals):
            cut.append(last)
    for row in cut:
        warnings.append(f"line {row.line} is cut short, and is left out")
    return [row for row in rows if all(row is not other for other in cut)] if cut else rows


def _decimals(cell: str) -> int:
    found = re.search(r"[.,]\d*", cell)
    return len(found[0]) if found else 0
