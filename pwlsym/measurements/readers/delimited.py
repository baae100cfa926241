"""Lines of text as rows of cells."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pwlsym._errors import InputError
from pwlsym.measurements.cells import Row, is_value
from pwlsym.measurements.readers.table import unknown_form

_DELIMITERS = ("\t", ";", "|", ",", " ")


def find_delimiter(lines: list[str]) -> str:
    """A line that declares it is emptied."""
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0]):
        lines[0] = ""
        return declared[1]
    sample = _sample(lines)
    return max(_DELIMITERS, key=lambda d: _share_of_values(sample, d))


def _sample(lines: list[str]) -> list[str]:
    filled = [line for line in lines if line.strip()]
    return filled[:: max(len(filled) // 100, 1)]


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


def split_lines(path: Path, lines: list[str], delimiter: str) -> Iterator[Row]:
    reader, line = _reader(lines, delimiter), 1
    try:
        for cells in reader:
            if reader.line_num - line > 20:
                raise csv.Error("a quotation mark is never closed")
            yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        sample = _sample(lines)
        if _share_of_values(sample, delimiter) < len(sample) / 5:
            raise unknown_form(path, "is in no form that pwlsym reads") from None
        raise InputError(f"{path}, line {line}: {error}. Mend that line.") from None
