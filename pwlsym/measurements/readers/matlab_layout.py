"""Checks the layout of a .mat file of version 5 to 7 before SciPy reads it.

SciPy trusts the types and sizes in the file, and a wrong one can crash the interpreter.
"""

import math
import struct
import zlib
from collections.abc import Iterator

from pwlsym.measurements.readers.table import MAX_CELLS

HEADER = 128
_MAX_UNPACKED = 8 * MAX_CELLS
_MATRIX, _COMPRESSED = 14, 15
_NUMBERS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
"""The types of elements that hold numbers or text."""
_SPARSE, _OPAQUE, _COMPLEX = 5, 17, 0x800
_PLAIN = range(4, 16)
"""The classes of matrices that hold no others."""


def check_layout(content: bytes) -> None:
    """Raises ValueError, or an error of `struct` or `zlib`, for a damaged or oversized file."""
    order, left = "<" if content[HEADER - 2 : HEADER] == b"IM" else ">", _MAX_UNPACKED
    for kind, data in _elements(memoryview(content)[HEADER:], order):
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(data, left + 1)
            if (left := left - len(unpacked)) < 0:
                raise ValueError(f"it unpacks to over {_MAX_UNPACKED // 10**6} MB")
            kind, data = next(_elements(memoryview(unpacked), order), (0, data))
        if kind == _MATRIX:
            _check_matrix(data, order)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the content of each."""
    while len(data) >= 8:
        kind, size = struct.unpack_from(f"{order}II", data)
        if kind >> 16:  # up to four bytes are packed into the tag
            yield kind & 0xFFFF, data[4:8][: kind >> 16]
            size = 0
        else:
            yield kind, data[8 : 8 + size]
        data = data[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]


def _check_matrix(data: memoryview, order: str) -> None:
    if not data:
        return
    (_, head), (_, shape), *parts = _elements(data, order)
    (flags,) = struct.unpack_from(f"{order}I", head)
    category, kinds = flags & 0xFF, {kind for kind, _ in parts}
    if category in _PLAIN:
        needed = 2 + 2 * (category == _SPARSE) + bool(flags & _COMPLEX)
        is_sound = len(parts) >= needed and kinds <= _NUMBERS
    else:
        is_sound = kinds <= {*_NUMBERS, _MATRIX}
    if category not in (_SPARSE, _OPAQUE):
        sizes = struct.unpack_from(f"{order}{len(shape) // 4}I", shape)
        is_sound = is_sound and math.prod(sizes[:32]) <= len(data)
    if not is_sound or len(head) != 8:
        raise ValueError("an array in it is damaged")
    for kind, part in parts:
        if kind == _MATRIX:
            _check_matrix(part, order)
