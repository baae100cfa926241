"""A file as the readers see it: as bytes, as lines of text, or as rows of cells."""

import re
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

from pwlsym._errors import InputError
from pwlsym._files import decode, read_bytes
from pwlsym.measurements.cells import Row
from pwlsym.measurements.readers.delimited import find_delimiter, split_lines
from pwlsym.measurements.readers.table import MAX_BYTES, check_size, unknown_form
from pwlsym.measurements.readers.workbook import workbook_rows

_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_CONTROLS = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_COLOURS = re.compile(r"\x1b\[[0-9;]*m")
_LOST = re.compile(r"[\d.]\0+[\d.]|\0{4}")


class Source:
    def __init__(self, path: Path) -> None:
        self.path, self.content = path, read_bytes(path, MAX_BYTES)
        if self.content.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{path} is an old or a locked Excel file: save it as .xlsx or .csv")
        self.is_workbook = self.content.startswith(b"PK")
        self.delimiter = ""
        """Between the cells of the lines that were split."""
        self.damaged: list[int] = []
        """Lines that were emptied, since NUL bytes stand for a part of them."""

    @cached_property
    def lines(self) -> list[str]:
        """A workbook has one empty line. NUL bytes are removed: a serial port sends them as it
        opens, and a memory card has them where it lost data."""
        text = "" if self.is_workbook else _COLOURS.sub("", decode(self.content))
        if "\0" not in text:
            return text.split("\n")
        if len(_CONTROLS.findall(text[:10_000])) > 20 + len(text[:10_000]) / 100:
            raise unknown_form(self.path, "is not a text file")
        lines = [line.strip("\0") for line in text.split("\n")]
        self.damaged = [i for i, line in enumerate(lines, 1) if _LOST.search(line)]
        return ["" if _LOST.search(line) else line.replace("\0", "") for line in lines]

    @cached_property
    def rows(self) -> list[Row]:
        """The file as a plain table, without its empty rows."""
        if self.is_workbook:
            return self.tidy(workbook_rows(self.path, self.content))
        return self.split(self.lines)

    @property
    def is_unfinished(self) -> bool:
        """Whether the last line has no end."""
        return bool(self.lines[-1].strip())

    def split(self, lines: list[str]) -> list[Row]:
        """Reads lines as a plain table. Line numbers count from 1."""
        self.delimiter = find_delimiter(lines)
        return self.tidy(split_lines(self.path, lines, self.delimiter))

    def tidy(self, rows: Iterable[Row]) -> list[Row]:
        """Without padding in the cells, empty cells at the rows' ends, and empty rows."""
        kept: list[Row] = []
        for line, cells in rows:
            check_size(self.path, len(kept) + 1, len(cells))
            cells = [_narrow(cell).strip(" \t\xa0\u200b\ufeff\x1a") for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                kept.append(Row(line, cells))
        return kept


def _narrow(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(_FULL_WIDTH)


def sample_of(lines: list[str]) -> list[str]:
    """Enough of the lines that are not empty to tell their form by."""
    return [line[:1000] for line in lines[:: max(len(lines) // 200, 1)] if line.strip()]
