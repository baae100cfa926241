"""What is shown of a result, apart from how: `terminal` makes text of it, and `fragment` HTML."""

from collections.abc import Sequence
from typing import NamedTuple

from pwlsym.report.wording import Rows


class Labelled(NamedTuple):
    """Rows of a label and its text, which may have several lines."""

    rows: Rows
    label_width: int = 13
    title: str = ""


class Table(NamedTuple):
    """Columns of figures. The first column names the rows."""

    headers: Sequence[str]
    rows: Rows
    chosen: int | None = None
    """The index of a row that stands out."""
    is_tight: bool = False
    """Whether it has so many columns that a terminal must spare every line and space."""


class Code(NamedTuple):
    text: str


Part = Labelled | Table | Code


class View(NamedTuple):
    parts: Sequence[Part]
    warnings: Sequence[str] = ()
    prefers_formula: bool = False
    """Whether a notebook typesets the object instead, unless there are warnings to show."""
