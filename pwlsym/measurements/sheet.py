"""Reads the columns of a file. It serves logs and tables."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from pwlsym._checks import Floats
from pwlsym._errors import InputError, shown, suggestion
from pwlsym.measurements import cleanup, clock
from pwlsym.measurements.cells import cell_of, folded, is_formula, is_value, plain_name, unit_in
from pwlsym.measurements.finder import Finder
from pwlsym.measurements.numbers import are_plain, decimal_marks, is_missing, parse_number
from pwlsym.measurements.rows import read_rows

Column = str | int
"""A name, or a number counted from 1."""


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
        rows, self.delimiter, self.is_events, is_cut, damaged = read_rows(path, is_log=is_log)
        if damaged:
            self.warn(
                f"{len(damaged)} line(s) with NUL bytes left out, the first being {damaged[0]}"
            )
        if self.is_events or (rows and rows[0].line == 0):  # a dialect has made the names
            self.rows, self.names, self.width = rows[1:], rows[0].cells, len(rows[0].cells)
            columns = [k for k in range(self.width) if any(map(is_value, self.cells(k)))]
        else:
            found = Finder(path, rows, is_log, self.warnings)
            self.rows, self.names, self.width = found.rows, found.names, found.width
            columns = found.value_columns
        self.value_columns = columns
        """The indices of the columns that hold numbers or stamps."""
        if is_log and not self.is_events:
            self.rows = cleanup.without_cut_ends(self.rows, any(self.names), is_cut, self.warnings)

    def warn(self, message: str) -> None:
        self.warnings.append(message)

    def label(self, index: int) -> str:
        return f"column {index + 1}" + (f" ({self.names[index]})" if self.names[index] else "")

    def index(self, column: Column) -> int:
        text = str(column).strip()
        for normal in (str, folded, plain_name):
            found = [k for k, x in enumerate(self.names) if x and normal(x) == normal(text)]
            if len(found) > 1:
                numbers = " or ".join(str(k + 1) for k in found)
                raise InputError(f"{self.path} has several columns {text!r}: give {numbers}")
            if found and not isinstance(column, int):
                return found[0]
        if text.isascii() and text.isdigit() and len(text) < 9 and 1 <= int(text) <= self.width:
            return int(text) - 1
        names = list(filter(None, self.names))
        advice = suggestion(text, names) if names else "It has no header."
        raise InputError(
            f"{self.path} has no column {shown(column)}. {advice} Numbers from 1 to {self.width}"
            " name columns too."
        )

    def distinct_indices(self, columns: Iterable[Column]) -> list[int]:
        indices = [self.index(column) for column in columns]
        if len(set(indices)) < len(indices):
            raise InputError("one column is given for two roles: choose different ones")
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
        line, cell = self.rows[row].line, shown(cell_of(self.rows[row], index))
        return InputError(f"{self.path}, line {line}, {self.label(index)}: {cell} {cause}.")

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
