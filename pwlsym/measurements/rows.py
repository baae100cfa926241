"""A CSV, TSV or xlsx file as numbered rows of text."""

import csv
import datetime
import io
import itertools
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pwlsym._errors import InputError
from pwlsym._files import decode, read_bytes
from pwlsym._warnings import ignoring_warnings
from pwlsym.measurements import dialects
from pwlsym.measurements.cells import Row, is_formula, is_value
from pwlsym.measurements.dialects import Table

MAX_BYTES = 50 * 10**6
MAX_ROWS = 1_000_000
MAX_COLUMNS = 1000

_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_CONTROLS = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_COLOURS = re.compile(r"\x1b\[[0-9;]*m")
_LOST = re.compile(r"[\d.]\0+[\d.]|\0{4}")
_DELIMITERS = ("\t", ";", "|", ",", " ")


class Content(NamedTuple):
    rows: list[Row]
    """Those that are not empty."""
    delimiter: str
    """Empty for a workbook."""
    is_events: bool
    is_unfinished: bool
    """Whether the last line has no end."""
    damaged: list[int]
    """Lines that were left out, since NUL bytes stand for a part of them."""


def read_rows(path: Path, *, is_log: bool) -> Content:
    """A log may be in one of the `dialects`."""
    content, delimiter, damaged = read_bytes(path, MAX_BYTES), "", list[int]()
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or a locked Excel file: save it as .xlsx or .csv")

    def split(lines: list[str]) -> list[Row]:
        nonlocal delimiter
        delimiter = _delimiter(lines)
        return _tidy(path, _split(path, lines, delimiter))

    if content[:2] == b"PK":
        table, is_unfinished = Table(_tidy(path, _workbook(path, content))), False
    else:
        lines, damaged = _lines(path, content)
        is_unfinished = bool(lines[-1].strip())
        found = dialects.of_text(lines, split) if is_log else None
        table = found._replace(rows=_tidy(path, found.rows)) if found else Table(split(lines))
    if is_log and not table.is_events:
        table = dialects.of_rows(table.rows)
    return Content(table.rows, delimiter, table.is_events, is_unfinished, damaged)


def _tidy(path: Path, rows: Iterable[Row]) -> list[Row]:
    kept: list[Row] = []
    for line, cells in rows:
        if len(kept) >= MAX_ROWS + 100 or len(cells) > MAX_COLUMNS:
            limits = f"{MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns"
            raise InputError(f"{path} is beyond the limit of {limits}: shorten it")
        cells = [_narrow(cell).strip(" \t\xa0\u200b\ufeff\x1a") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append(Row(line, cells))
    return kept


def _narrow(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(_FULL_WIDTH)


def _lines(path: Path, content: bytes) -> tuple[list[str], list[int]]:
    """A serial port sends NUL bytes as it opens, and a memory card has them where it lost data."""
    text = _COLOURS.sub("", decode(content))
    if "\0" not in text:
        return text.split("\n"), []
    if len(_CONTROLS.findall(text[:10_000])) > 20 + len(text[:10_000]) / 100:
        raise InputError(f"{path} is not a text file: give a CSV, TSV or xlsx file")
    lines = [line.strip("\0") for line in text.split("\n")]
    damaged = [i for i, line in enumerate(lines, 1) if _LOST.search(line)]
    return ["" if _LOST.search(line) else line.replace("\0", "") for line in lines], damaged


def _delimiter(lines: list[str]) -> str:
    """A line that declares it is emptied."""
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0]):
        lines[0] = ""
        return declared[1]
    filled = [line for line in lines if line.strip()]
    sample = filled[:: max(len(filled) // 100, 1)]
    return max(_DELIMITERS, key=lambda d: _share_of_values(sample, d))


def _reader(lines: list[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    return csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)


def _share_of_values(lines: list[str], delimiter: str) -> float:
    """csv.Sniffer is misled by decimal commas and title rows, so count what splits into values."""
    total = 0.0
    for line in lines:
        cells = [cell.strip() for cell in next(_reader([line[:10_000]], delimiter)) if cell.strip()]
        values = sum(map(is_value, cells))
        total += values / len(cells) if values >= 2 else 0
    return total


def _split(path: Path, lines: list[str], delimiter: str) -> Iterator[Row]:
    reader, line = _reader(lines, delimiter), 1
    try:
        for cells in reader:
            if reader.line_num - line > 20:
                raise csv.Error("a quotation mark is never closed")
            yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}. Mend that line.") from None


def _workbook(path: Path, content: bytes) -> Iterator[Row]:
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
