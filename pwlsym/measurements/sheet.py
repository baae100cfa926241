"""Reads the columns of a file. It serves logs and tables."""

import re
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import numpy as np

from pwlsym._checks import Floats
from pwlsym._errors import InputError, shown, suggestion
from pwlsym.measurements import cleanup, clock
from pwlsym.measurements.cells import (
    cell_of,
    folded,
    is_formula,
    is_value,
    plain_name,
    unit_in,
    words_of,
)
from pwlsym.measurements.finder import Finder
from pwlsym.measurements.numbers import are_plain, decimal_marks, is_missing, parse_number
from pwlsym.measurements.readers.dispatch import read_source
from pwlsym.measurements.readers.source import Source

Column = str | int
"""A name or a part of one, or a number counted from 1."""


class Sheet:
    def __init__(self, path: Path, decimal: str | None = None, *, is_log: bool = False) -> None:
        """A log may be in a device's own form, with its chatter."""
        if decimal not in (None, ".", ","):
            raise InputError(f'decimal must be "." or ",", not {shown(decimal)}')
        self.path, self.decimal = path, decimal
        self.warnings: list[str] = []
        self._cell_units: dict[int, str] = {}
        """By column, once its numbers have been read."""
        self._numbers: dict[int, Floats] = {}
        source = Source(path)
        self.table = table = read_source(source, is_log=is_log)
        """As its reader gave it, with what the file's form says about the rows."""
        self.delimiter, self.is_events = source.delimiter, table.is_events
        self.warnings += table.warnings
        if damaged := source.damaged:
            self.warn(
                f"{len(damaged)} line(s) with NUL bytes left out, the first being {damaged[0]}"
            )
        if table.names is not None:
            self.rows, self.names, self.width = table.rows, table.names, len(table.names)
            columns = [k for k in range(self.width) if any(map(is_value, self.cells(k)))]
        else:
            found = Finder(path, table.rows, is_log, self.warnings)
            self.rows, self.names, self.width = found.rows, found.names, found.width
            columns = found.value_columns
        self.value_columns = columns
        """The indices of the columns that hold numbers or stamps."""
        plain = list(map(plain_name, self.names))
        self._channels = {name: k for k, name in enumerate(plain) if _is_count(name)}
        """The columns whose names are numbers."""
        if is_log and not self.is_events:
            has_names, is_cut = any(self.names), table.is_unfinished
            self.rows = cleanup.without_cut_ends(self.rows, has_names, is_cut, self.warnings)

    def warn(self, message: str) -> None:
        self.warnings.append(message)

    def warn_of_incomplete(self, rows: np.ndarray) -> None:
        first = f"{self.table.row_word} {self.rows[rows[0]].line}"
        self.warn(f"{len(rows)} incomplete row(s) left out, the first on {first}")

    def label(self, index: int) -> str:
        return f"column {index + 1}" + (f" ({self.names[index]})" if self.names[index] else "")

    def flag(self, index: int) -> str:
        """What to type for the column."""
        return f'"column {index + 1}"' if self._channels else str(index + 1)

    def index(self, column: Column, likely: Collection[int] = ()) -> int:
        """Where part of a name fits several columns, the `likely` ones go first."""
        text = str(column).strip()
        for normal in () if isinstance(column, int) else (str, folded, plain_name):
            found = [k for k, x in enumerate(self.names) if x and normal(x) == normal(text)]
            if len(found) > 1:
                numbers = " or ".join(map(self.flag, found))
                raise InputError(f"{self.path} has several columns {text!r}: give {numbers}")
            if found:
                return found[0]
        kind, _, count = folded(text).rpartition(" ")
        if kind == "channel" and count in self._channels:
            return self._channels[count]
        if kind in ("", "column") and _is_count(count):
            if 1 <= int(count) <= self.width:
                return int(count) - 1
        elif found := self._with_part(text):
            found = [k for k in found if k in likely] or found
            if len(found) > 1:
                labels = ", ".join(map(self.label, found))
                raise InputError(
                    f"{text!r} fits several columns of {self.path}: {labels}. Give one."
                )
            return found[0]
        names = list(filter(None, self.names))
        advice = suggestion(text, names) if names else "It has no header."
        raise InputError(
            f"{self.path} has no column {shown(column)}. {advice} Numbers from 1 to {self.width}"
            " name columns too."
        )

    def _with_part(self, text: str) -> list[int]:
        """The columns that have it as whole words, or else at a word's start, or else anywhere."""
        if not (part := " ".join(words_of(text))):
            return []
        names = {k: f" {' '.join(words_of(name))} " for k, name in enumerate(self.names)}
        # One or two letters inside a word are a coincidence.
        for pattern in (f" {part} ", f" {part}", part)[: 3 if len(part) > 2 else 1]:
            if found := [k for k, name in names.items() if pattern in name]:
                return [k for k in found if k in self.value_columns] or found
        return []

    def in_one_numbering(self, columns: Sequence[Column]) -> list[Column]:
        """Numbers mean channels of those names only if all of them do, and else mean columns."""
        numbers = [x.strip() for x in columns if isinstance(x, str) and _is_count(x.strip())]
        if not set(numbers) <= set(self._channels):
            return [int(x) if str(x).strip() in numbers else x for x in columns]
        for number in numbers:
            if (index := self._channels[number]) != int(number) - 1:
                self.warn(
                    f"{number} is taken for the channel of that name, in column {index + 1}: write"
                    f' "channel {number}" or "column {number}" to leave no doubt'
                )
        return list(columns)

    def distinct_indices(self, columns: Iterable[Column]) -> list[int]:
        indices = [self.index(column) for column in self.in_one_numbering(list(columns))]
        check_distinct(indices)
        return indices

    def named(self, *names: str) -> list[int]:
        """The columns of values with one of these plain names."""
        return [k for k in self.value_columns if plain_name(self.names[k]) in names]

    def cells(self, index: int) -> list[str]:
        return [cell_of(row, index) for row in self.rows]

    def has_stamps(self, index: int) -> bool:
        first = self.rows[:9]
        return sum(clock.is_stamp(cell_of(row, index)) for row in first) > len(first) / 2

    def numbers(self, index: int) -> Floats:
        """The column, with NaN where a cell is empty. Stamps become seconds since the first."""
        if index not in self._numbers:
            self._numbers[index] = self._parsed(index)
        return self._numbers[index]

    def unit(self, index: int) -> str:
        """From the name or from the cells; "" if neither has one."""
        self.numbers(index)
        unit = unit_in(self.names[index]) or self._cell_units[index]
        return "s" if self.has_stamps(index) else unit

    def _parsed(self, index: int) -> Floats:
        cells, self._cell_units[index] = self.cells(index), ""
        if are_plain(cells) and self.decimal_mark(index) == ".":
            return np.array(cells, float)
        present = [i for i, cell in enumerate(cells) if not is_missing(cell)]
        values = np.full(len(cells), np.nan)
        if formulas := [i for i in present if is_formula(cells[i])]:
            remedy = "Open the file in a spreadsheet and save it"
            raise self.fault(formulas[0], index, f"is a formula without a stored value. {remedy}")
        if self.has_stamps(index):
            try:
                values[present] = clock.seconds([cells[i] for i in present])
            except clock.StampError as error:
                raise self.fault(present[error.index], index, str(error)) from None
            return values
        decimal, units = self.decimal_mark(index), set()
        for i in present:
            try:
                values[i], unit = parse_number(cells[i], decimal)
            except ValueError as error:
                raise self.fault(i, index, f"{error}. Mend or empty that cell") from None
            units.add(unit)
            if len(units) > 1:
                raise self.fault(i, index, "has another unit than the cells above it. Use one unit")
        self._cell_units[index] = next(iter(units), "")
        return values

    def fault(self, row: int, index: int, cause: str) -> InputError:
        place = f"{self.table.row_word} {self.rows[row].line}, {self.label(index)}"
        return InputError(f"{self.path}, {place}: {shown(cell_of(self.rows[row], index))} {cause}.")

    def decimal_mark(self, index: int) -> str:
        """What the column itself proves, or else what the other columns do."""
        if self.decimal:
            return self.decimal
        cells = self.cells(index)
        proved, doubtful = decimal_marks(cells)
        if len(proved) == 2:
            return "." if sum("." in c for c in cells) >= sum("," in c for c in cells) else ","
        if not proved and doubtful:
            proved, _ = decimal_marks(cell for row in self.rows[:2000] for cell in row.cells)
            if len(proved) != 1 and ("," in doubtful or self.delimiter == ";"):
                cause = 'may have decimals or grouped thousands. Set decimal to "." or ","'
                raise self.fault(cells.index(doubtful), index, cause)
        return proved.pop() if len(proved) == 1 else "."


def check_distinct(indices: Collection[int]) -> None:
    if len(set(indices)) < len(indices):
        raise InputError("one column is given for two roles: choose different ones")


def _is_count(text: str) -> bool:
    return re.fullmatch("[0-9]{1,8}", text) is not None
