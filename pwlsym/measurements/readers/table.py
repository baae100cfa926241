"""What every reader returns: rows of text, and what the file's form says about them."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from pwlsym._errors import InputError
from pwlsym.measurements.cells import Row

MAX_BYTES = 50 * 10**6
MAX_ROWS = 1_000_000
MAX_COLUMNS = 1000
MAX_CELLS = 25_000_000
"""As many as the largest CSV file holds. Other forms can pack more into the same bytes."""

COLD = 50.0
"""In °C. Klipper counts a heater above this as active."""


class Pair(NamedTuple):
    """The names of an input and an output that belong together."""

    input: str
    output: str
    device: str = ""
    """Which of the log's heaters or rooms it is."""
    settles: bool = True
    """Whether the output returns to one level once the input is 0. A position does not."""


class Table(NamedTuple):
    rows: list[Row]
    names: list[str] | None = None
    """Of the columns. None if they are still to be found among the rows."""
    is_events: bool = False
    """Whether each row holds some signals' new values, in any order of time."""
    is_unfinished: bool = False
    """Whether the last row may be cut short."""
    pairs: Sequence[Pair] = ()
    """The usual choice comes first."""
    starts: Sequence[int] | None = None
    """The lines at which the recording begins anew, in a form that may hold several records."""
    is_triggered: bool = False
    """Whether a record from rest begins as its input leaves 0."""
    highest_rest: float = math.inf
    """The largest output that can be the level of rest."""
    row_word: str = "line"
    """What the rows' numbers count."""
    warnings: Sequence[str] = ()


def check_size(path: Path, rows: int, columns: int) -> None:
    if rows > MAX_ROWS + 100 or columns > MAX_COLUMNS:
        limits = f"{MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns"
        raise InputError(f"{path} is beyond the limit of {limits}: shorten it")


def check_cells(path: Path, rows: int, columns: int) -> None:
    """For a table that is yet to be built."""
    check_size(path, rows, columns)
    if rows * columns > MAX_CELLS:
        raise InputError(f"{path} is beyond the limit of {MAX_CELLS:,} values: shorten it")


def from_entries(path: Path, entries: Sequence[tuple[int, dict[str, str]]]) -> Table:
    """A table from each row's line number and its cells by name."""
    names = list(dict.fromkeys(name for _, cells in entries for name in cells))
    check_cells(path, len(entries), len(names))
    rows = [Row(line, [cells.get(name, "") for name in names]) for line, cells in entries]
    return Table(rows, names)


def mostly(verdicts: Iterable[object]) -> bool:
    found = list(map(bool, verdicts))
    return 2 * sum(found) > len(found)


def unknown_form(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path} {cause}. Give a table of numbers (CSV, TSV, xlsx, JSON or .mat), or a log of"
        " Klipper, OctoPrint, Home Assistant, SysId, CODESYS, LabVIEW or a serial monitor."
    )
