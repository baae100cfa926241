"""A table from the named arrays of a JSON or MATLAB file."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pwlsym.measurements.cells import INTERVAL_NAMES, RATE_NAMES, Row, plain_name
from pwlsym.measurements.readers.table import Table, check_cells, unknown_form

MAX_DEPTH = 8
"""Of structures inside each other. Deeper ones are passed over."""
_SETTINGS = 10
"""An array that is no longer than this is left out without a word."""


class Array(NamedTuple):
    keys: tuple[str, ...]
    """The names that lead to it."""
    values: Sequence[Any] | np.ndarray
    """Each gives its cell through `str`."""


def from_arrays(path: Path, arrays: list[Array]) -> Table:
    """The arrays of the length that holds the most values, and any sample rate or interval."""
    sizes = Counter[int]()
    for array in arrays:
        sizes[len(array.values)] += len(array.values)
    length = max(sizes, key=sizes.__getitem__, default=0)
    if length < 2:
        raise unknown_form(path, "holds no arrays of numbers")
    columns = [array for array in arrays if len(array.values) == length]
    check_cells(path, length, len(columns))
    names = _names([array.keys for array in columns])
    cells = zip(*(map(str, array.values) for array in columns), strict=True)
    rows = [Row(i, list(row)) for i, row in enumerate(cells, 1)]
    for keys, values in arrays:
        if len(values) == 1 and keys and plain_name(keys[-1]) in RATE_NAMES + INTERVAL_NAMES:
            names.append(keys[-1])
            rows[0].cells.append(str(values[0]))
    warnings = []
    if others := [x for x in arrays if _SETTINGS < len(x.values) != length]:
        listed = ", ".join(f"{'.'.join(x.keys)} ({len(x.values)})" for x in others[:5])
        warnings.append(f"the arrays of {length} values are read, and not such as {listed}")
    return Table(rows, names, row_word="row", warnings=warnings)


def _names(keys: list[tuple[str, ...]]) -> list[str]:
    """Without the keys that all share. The columns of a lone matrix are left without names."""
    while len(keys) > 1 and all(len(key) > 1 and key[0] == keys[0][0] for key in keys):
        keys = [key[1:] for key in keys]
    names = [".".join(key) for key in keys]
    if names == [str(k + 1) for k in range(len(names))]:
        return [""] * len(names)
    return names
