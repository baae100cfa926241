"""The rows of an xlsx file."""

import datetime
import io
import itertools
import re
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from pwlsym._errors import InputError
from pwlsym._warnings import ignoring_warnings
from pwlsym.measurements.cells import Row, is_formula, is_value
from pwlsym.measurements.readers.table import MAX_BYTES


def workbook_rows(path: Path, content: bytes) -> Iterator[Row]:
    """The sheet that was open on saving, or else the first, provided that it holds data."""
    try:
        with ignoring_warnings("openpyxl"):  # about styles and extensions, which are not read
            sheets = [(sheet, rows) for sheet, rows in _sheets(content) if _holds_data(rows())]
            visible = [(sheet, rows) for sheet, rows in sheets if sheet.sheet_state == "visible"]
            opened = [(sheet, rows) for sheet, rows in visible if sheet is sheet.parent.active]
            for _, rows in (opened or visible or sheets)[:1]:
                yield from itertools.starmap(Row, enumerate(rows(), 1))
    except Exception as error:  # a damaged workbook can fail in any of openpyxl's parsers
        raise InputError(
            f"cannot read {path} as a workbook ({error}): save it again, or as CSV"
        ) from None


def _sheets(content: bytes) -> list[tuple[Any, Callable[[], Iterator[list[str]]]]]:
    """Each sheet, and a function that reads its rows."""
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(item.file_size for item in archive.infolist()) > 10 * MAX_BYTES:
            raise ValueError(f"it unpacks to over {10 * MAX_BYTES // 10**6} MB")
        parts = [archive.read(name) for name in archive.namelist() if name.endswith(".xml")]
    has_formulas = any(re.search(rb"[<:]f[ >]", part) for part in parts)
    # Programs that cannot calculate store nothing for a formula, or store 0 and set this flag.
    is_stale = any(re.search(rb'fullCalcOnLoad="(1|true)"', part) for part in parts)

    def text(cell: Any, source: Any) -> str:
        is_empty = cell.value is None and cell.data_type != "str"
        if source.data_type == "f" and (is_empty or (is_stale and cell.value == 0)):
            return source.value if is_formula(str(source.value)) else "=FORMULA()"
        return _as_text(cell.value)

    def rows(stored: Any, written: Any) -> Iterator[list[str]]:
        for sheet in (stored, written):
            sheet.reset_dimensions()  # some programs record a wrong size
        if not has_formulas:
            return (list(map(_as_text, row)) for row in stored.iter_rows(values_only=True))
        return (list(map(text, *pair)) for pair in zip(stored.rows, written.rows, strict=True))

    # openpyxl gives either the stored values or the formulas.
    books = [load_workbook(io.BytesIO(content), read_only=True, data_only=x) for x in (True, False)]
    pairs = zip(*(book.worksheets for book in books), strict=True)
    return [(stored, partial(rows, stored, written)) for stored, written in pairs]


def _holds_data(rows: Iterator[list[str]]) -> bool:
    return sum(sum(map(is_value, row)) >= 2 for row in itertools.islice(rows, 200)) >= 2


def _as_text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        return repr(cell.total_seconds())
    if isinstance(cell, float):
        return f"{cell:.16e}"  # which cannot be taken for digits in groups of three
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    return "" if cell is None else str(cell)
