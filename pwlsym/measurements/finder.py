"""Finds the table among a file's rows: its names, its rows and its columns of values."""

import re
from collections import Counter
from pathlib import Path

from pwlsym._errors import InputError
from pwlsym.measurements import cleanup
from pwlsym.measurements.cells import Row, cell_of, is_value, plain_name
from pwlsym.measurements.numbers import is_missing
from pwlsym.measurements.readers.table import unknown_form
from pwlsym.plant.labels import time_unit

_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")


class Finder:
    def __init__(self, path: Path, rows: list[Row], is_log: bool, warnings: list[str]) -> None:
        self.path, self.warnings, self.value_columns = path, warnings, _value_columns(rows)
        first = next((i for i, row in enumerate(rows) if self._is_data(row)), None)
        if first is None or len(self.value_columns) < 2:
            raise unknown_form(path, "has no table, which needs rows with two or more numbers")
        if rows[first].cells[-3:] == ["0", "1", "2"] and first == 0:  # pandas' default names
            headers, first = self._headers(rows[:1]), 1
        elif is_log and (headers := cleanup.numbered_channels(rows[first : first + 2])):
            first += len(headers)
        else:
            first = self._with_damaged_rows(rows, first)
            headers = self._headers(rows[:first])
        self.rows = self._body(rows[first:], headers)
        if is_log:
            self.rows = cleanup.without_chatter(self.rows, self.value_columns, self.warnings)
        self.width = max(len(row.cells) for row in (*headers, *self.rows))
        self.names = self._names(headers)
        if headers:
            self._check_width(max(len(row.cells) for row in headers))

    def _is_data(self, row: Row, *, wholly: bool = False) -> bool:
        cells = [cell_of(row, k) for k in self.value_columns]
        values = sum(map(is_value, cells))
        words = len(cells) - values - sum(map(is_missing, cells))
        if _is_comment(row):
            return False
        if wholly:
            return values >= 1 and not words
        return values >= min(2, len(cells)) and values > words

    def _with_damaged_rows(self, rows: list[Row], first: int) -> int:
        """Where the data begins, if its first rows hold errors or gaps and so look like names."""

        def is_damaged(cells: list[str]) -> bool:
            return any(map(_is_bare_value, cells)) or any(map(_ERROR.fullmatch, cells))

        start = first
        for i in reversed(range(first)):
            cells = [cell_of(rows[i], k) for k in self.value_columns]
            if _is_comment(rows[i]) and not all(cells):
                continue
            if is_damaged(cells) and not _is_comment(rows[i]):
                start = i
            elif all(cells[1:]):
                return start  # whatever stands below the names is data
            else:
                break
        # Without names above it, a row such as "Rate,2" may be a title.
        while first > start and all(
            cells := [cell_of(rows[first - 1], k) for k in self.value_columns]
        ):
            if not is_damaged(cells[:1]):
                line = rows[first - 1].line
                self.warnings.append(f"line {line} is taken for names, although it holds a number")
                break
            first -= 1
        return first

    def _headers(self, above: list[Row]) -> list[Row]:
        """The row of names, and a row of units below it if there is one."""

        def is_full(row: Row) -> bool:
            filled = sum(bool(cell_of(row, k)) for k in self.value_columns)
            return filled >= max(2, len(self.value_columns) - 1)

        above = [row for row in above if any(c.isalnum() for c in "".join(row.cells))]
        full = [i for i, row in enumerate(above) if is_full(row)]
        if not full:
            return []
        last = above[full[-1]]
        has_names_above = full[-1] - 1 in full and not any(map(is_value, above[full[-1] - 1].cells))
        units = [cell for cell in last.cells if cell]
        is_units = all(len(c) <= 5 or c[0] in "([" or time_unit(c) for c in units)
        is_units = is_units and not {"u", "y"} & set(units)
        if has_names_above and is_units and len(above[full[-1] - 1].cells) >= len(last.cells):
            return [above[full[-1] - 1], last]
        return [last]

    def _body(self, rows: list[Row], headers: list[Row]) -> list[Row]:
        repeated = [header.cells for header in headers]
        rows = [row for row in rows if row.cells not in repeated and not _is_comment(row)]
        end = len(rows)
        while end > max(len(rows) - 20, 1) and (
            not self._is_data(rows[end - 1], wholly=True) or _is_summary(rows[end - 1])
        ):
            end -= 1
        if end < len(rows):
            self.warnings.append(f"the text from line {rows[end].line} on is taken for a footer")
        return rows[:end]

    def _names(self, headers: list[Row]) -> list[str]:
        titles = headers[0] if headers else Row(0, [])
        names = [" ".join(cell_of(titles, k).split()) for k in range(self.width)]
        for k, unit in enumerate(headers[1].cells if len(headers) > 1 else ()):
            names[k] += f" ({unit.strip('()[]')})" if unit else ""
        return names

    def _check_width(self, width: int) -> None:
        for row in self.rows:
            if any(map(is_value, row.cells[width:])):
                raise InputError(
                    f"{self.path}, line {row.line}: there are more numbers than the header has"
                    " names. Name every column, and put decimal commas in quotes."
                )


def _is_bare_value(cell: str) -> bool:
    """A name such as 2θ would pass for a number with a unit."""
    return is_value(cell) and cell[-1].isdigit()


def _is_comment(row: Row) -> bool:
    """A spreadsheet's errors, such as #DIV/0!, begin like a comment but are none."""
    first = row.cells[0]
    return first.startswith(("#", "//")) and not _ERROR.fullmatch(first)


def _is_summary(row: Row) -> bool:
    return plain_name(row.cells[0]).rstrip(":") in ("total", "sum", "mean", "average", "min", "max")


def _value_columns(rows: list[Row]) -> list[int]:
    sample = rows[:: max(len(rows) // 200, 1)]
    places = [[k for k, cell in enumerate(row.cells) if is_value(cell)] for row in sample]
    places = [found for found in places if len(found) >= 2]
    counts = Counter(k for found in places for k in found)
    return sorted(k for k, count in counts.items() if count > len(places) / 2)
