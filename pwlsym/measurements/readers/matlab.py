"""MATLAB's .mat files up to version 7: vectors, matrices, structs and Simulink's structures."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from pwlsym._errors import InputError
from pwlsym._warnings import ignoring_warnings
from pwlsym.measurements.readers.arrays import MAX_DEPTH, Array, from_arrays
from pwlsym.measurements.readers.matlab_layout import HEADER, check_layout
from pwlsym.measurements.readers.source import Source
from pwlsym.measurements.readers.table import Table

_REMEDY = "Save plain vectors, as with save('log.mat', 't', 'u', 'y', '-v7')"
_TIME = ("time (s)",)


def read(source: Source) -> Table | None:
    path, content = source.path, source.content
    has_header = content[HEADER - 2 : HEADER] in (b"IM", b"MI") and 0 in content[124:126]
    is_version_4 = path.suffix.lower() == ".mat" and 0 in content[:4]
    if content.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"{path} is HDF5, as MATLAB's -v7.3 is, which is not read. {_REMEDY}.")
    if not has_header and not is_version_4:
        return None
    from scipy.io import loadmat

    try:
        if has_header:
            check_layout(content)
        with ignoring_warnings("scipy"):
            variables = loadmat(io.BytesIO(content), simplify_cells=True)
    except Exception as error:  # a damaged file can fail anywhere in the parser
        raise InputError(f"cannot read {path} as a MATLAB file ({error}). {_REMEDY}.") from None
    arrays = list(_arrays({k: x for k, x in variables.items() if not k.startswith("__")}, ()))
    if all(len(array.values) < 2 for array in arrays):
        raise InputError(
            f"{path} holds no real vectors or matrices, and objects such as a timeseries, a table"
            f" or iddata are not read. {_REMEDY}."
        )
    return from_arrays(path, _with_one_clock(arrays))


def _arrays(item: Any, keys: tuple[str, ...]) -> Iterator[Array]:
    if len(keys) > MAX_DEPTH:
        return
    if isinstance(item, dict) and {"time", "signals"} <= item.keys():
        yield from _simulink(item, keys)
    elif isinstance(item, dict):
        for key, value in item.items():
            yield from _arrays(value, (*keys, key))
    elif isinstance(item, list) or (isinstance(item, np.ndarray) and item.dtype == object):
        for k, value in enumerate(item if isinstance(item, list) else item.flat, 1):
            yield from _arrays(value, (*keys, str(k)))
    elif isinstance(item, np.ndarray | int | float):
        yield from _columns(np.atleast_1d(item), keys)


def _columns(numbers: np.ndarray, keys: tuple[str, ...]) -> Iterator[Array]:
    """Time runs along a matrix's longer side."""
    if numbers.dtype.kind not in "biuf" or numbers.ndim > 2:
        return
    if numbers.ndim == 1:
        yield Array(keys, numbers)
        return
    for k, column in enumerate(numbers.T if len(numbers) >= len(numbers.T) else numbers, 1):
        yield Array((*keys, str(k)), column)


def _simulink(item: dict[str, Any], keys: tuple[str, ...]) -> Iterator[Array]:
    """A structure with time, as the blocks Scope and To Workspace write it."""
    yield from _arrays(item["time"], _TIME)
    signals = item["signals"] if isinstance(item["signals"], list) else [item["signals"]]
    for k, signal in enumerate(signals, 1):
        if not isinstance(signal, dict):
            continue
        label, name = signal.get("label"), keys if len(signals) == 1 else (*keys, str(k))
        if isinstance(label, str) and label.strip("<> "):
            name = (label.strip("<> "),)
        yield from _arrays(signal.get("values"), name)


def _with_one_clock(arrays: list[Array]) -> list[Array]:
    """Each of Simulink's structures repeats the times."""
    clocks = [array for array in arrays if array.keys == _TIME and len(array.values)]
    if clocks and all(np.array_equal(clock.values, clocks[0].values) for clock in clocks):
        return [clocks[0], *(array for array in arrays if array.keys != _TIME)]
    return arrays
