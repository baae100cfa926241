"""A row of a file, and what its cells can be: values, or names with units."""

import re
import unicodedata
from typing import NamedTuple

from pwlsym.measurements.clock import is_stamp
from pwlsym.measurements.numbers import is_number

RATE_NAMES = ("fs", "sample rate", "sampling rate")
INTERVAL_NAMES = ("ts", "dt", "sample time", "sampling time", "interval")

_UNIT = re.compile(r"\s*[(\[].*[)\]]\s*$|\s+(/|in)\s+\S+$")
_FORMULA = re.compile(r"""=\s*[-+]?[\w($'"]""")


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_value(cell: str) -> bool:
    """A formula counts, so that its column is not passed over for another."""
    return is_number(cell) or is_stamp(cell) or is_formula(cell)


def is_formula(cell: str) -> bool:
    return _FORMULA.match(cell) is not None and not is_number(cell)


def cell_of(row: Row, index: int) -> str:
    return row.cells[index] if index < len(row.cells) else ""


def plain_name(name: str) -> str:
    """Without case, unit and spacing: "Force (Kg f)" gives "force"."""
    return folded(_UNIT.sub("", name))


def without_unit(name: str) -> str:
    return _UNIT.sub("", name).strip("#% ")


def folded(name: str) -> str:
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip("#% ")


def words_of(name: str) -> list[str]:
    """In lower case and without the unit: "motorSpeed_2 (rpm)" gives motor, speed and 2."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", without_unit(name))
    return re.findall(r"\w+", folded(spaced))


def unit_in(name: str) -> str:
    """Empty if it has none."""
    found = _UNIT.search(name)
    return re.sub(r"^(/|in)\s+", "", found[0].strip()).strip("()[] ") if found else ""
