"""JSON by columns or by rows, and JSON Lines."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pwlsym._errors import InputError
from pwlsym.measurements.cells import is_value
from pwlsym.measurements.readers import sysid
from pwlsym.measurements.readers.arrays import MAX_DEPTH, Array, from_arrays
from pwlsym.measurements.readers.source import Source
from pwlsym.measurements.readers.table import Table, check_cells, from_entries, mostly

_OPENING = re.compile(r'\s*(\{\s*["}]|\[\s*[\[\]{"]|\[[-\d.eE\s]+,)')
_REMARK = re.compile(r"^(//|#|```).*", re.MULTILINE)
# Numbers stay text, like the cells of any other file.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=lambda _: None)


def read(source: Source) -> Table | None:
    filled = [line for line in source.lines[:200] if line.strip()]
    if len(filled) > 2 and mostly(map(_is_whole_object, filled)):
        return _json_lines(source)
    if not _OPENING.match(_REMARK.sub("", "\n".join(filled))):
        return None
    try:
        document = _DECODER.decode(_REMARK.sub("", "\n".join(source.lines)))
    except json.JSONDecodeError as error:
        if source.path.suffix.lower() != ".json" and error.msg == "Extra data":
            return None  # such as a line of settings above a table
        raise InputError(
            f"{source.path}, line {error.lineno}, character {error.colno}: this is not valid JSON"
            f" ({error.msg}). Mend it, or export the file again."
        ) from None
    except RecursionError:
        raise InputError(f"{source.path} is nested too deeply: give plain arrays") from None
    if isinstance(document, dict) and document.keys() & set(sysid.TESTS):
        return sysid.from_document(source.path, document)
    return from_arrays(source.path, list(_arrays(source.path, document, ())))


def _is_whole_object(line: str) -> bool:
    return line.lstrip().startswith("{") and line.rstrip().endswith("}")


def _json_lines(source: Source) -> Table | None:
    """Lines with one value each, or that only look like JSON, are a serial monitor's."""
    entries, broken = [], []
    for line, text in enumerate(source.lines, 1):
        try:
            item = _DECODER.decode(text)
        except (ValueError, RecursionError):
            item = None
        if isinstance(item, dict):
            entries.append((line, {".".join(keys): cell for keys, cell in _cells(item, ())}))
        elif text.strip():
            broken.append(line)
    if len(broken) > len(entries) or not mostly(len(cells) > 1 for _, cells in entries):
        return None
    warnings = []
    if broken:
        warnings.append(f"{len(broken)} line(s) of text left out, the first being {broken[0]}")
    return from_entries(source.path, entries)._replace(warnings=warnings)


def _arrays(path: Path, item: Any, keys: tuple[str, ...]) -> Iterator[Array]:
    if len(keys) > MAX_DEPTH:
        return
    if isinstance(item, list):
        yield from _columns(path, item, keys)
    elif not isinstance(item, dict):
        yield Array(keys, [_cell(item)])
    elif len(item) > 1 and all(map(str.isdigit, item)) and all(map(_is_scalar, item.values())):
        yield Array(keys, list(map(_cell, item.values())))  # pandas numbers a column's values
    elif isinstance(item.get("columns"), list) and isinstance(item.get("data"), list):
        yield from _columns(path, [item["columns"], *item["data"]], keys)
    else:
        for key, value in item.items():
            yield from _arrays(path, value, (*keys, key))


def _columns(path: Path, rows: list[Any], keys: tuple[str, ...]) -> Iterator[Array]:
    """Of a list of values, of objects or of lists, of which the first may hold the names."""
    if all(map(_is_scalar, rows)):
        yield Array(keys, list(map(_cell, rows)))
        return
    if all(isinstance(row, list) for row in rows):
        if all(isinstance(cell, str) and not is_value(cell) for cell in rows[0]):
            rows = [dict(zip(rows[0], row, strict=False)) for row in rows[1:]]
        elif len(rows) < len(rows[0]):  # each list is a column
            for k, column in enumerate(rows, 1):
                yield from _arrays(path, column, (*keys, str(k)))
            return
    entries = [dict(_cells(row, keys)) for row in rows]
    names = dict.fromkeys(name for entry in entries for name in entry)
    check_cells(path, len(entries), len(names))
    for name in names:
        yield Array(name, [entry.get(name, "") for entry in entries])


def _cells(item: Any, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], str]]:
    """The cells of one row, each with the keys that lead to it."""
    if _is_scalar(item):
        yield keys, _cell(item)
    elif len(keys) <= MAX_DEPTH:
        for key, value in item.items() if isinstance(item, dict) else enumerate(item, 1):
            yield from _cells(value, (*keys, str(key)))


def _is_scalar(item: Any) -> bool:
    return not isinstance(item, list | dict)


def _cell(item: Any) -> str:
    return "" if item is None else str(item).strip()
