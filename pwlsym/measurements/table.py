"""A plant from a file that holds samples of f, or a steady-state curve."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pwlsym._errors import InputError, suggestion
from pwlsym.measurements.sheet import Column, Sheet
from pwlsym.plant.plant import Plant
from pwlsym.plant.samples import on_grid

_FOR_SAMPLES = ("gain", "delay", "damping", "pieces")
_FOR_CURVES = (*_FOR_SAMPLES, "time_constant", "dead_band")


def read_table(
    path: str | PathLike[str],
    *,
    output: Column | Sequence[Column] | None = None,
    input: Column | None = None,
    f: Column | None = None,
    decimal: str | None = None,
    **dynamics: Any,
) -> Plant:
    """The plant in a table. Columns go by name, or by number from 1.

    Columns named y, u and f are found without being given.

    Args:
        path: A CSV, TSV, xlsx, JSON or .mat file.
        output: The column of y, or with `f` those of y, y', … for a full grid (None).
        input: The column of u, which makes the table a steady-state curve (None).
        f: The column of f, which makes the table samples of f (None).
        decimal: The decimal mark, "." or "," (None: found from the numbers).
        **dynamics: `gain`, `delay` (0), `damping` (none) and `pieces` (None), as in
            `Plant.from_table`, where the gain is 1 by default. A steady-state curve needs `gain` or
            `time_constant`, and takes `dead_band` (None), as in `Plant.from_steady_state`.
    """
    sheet = Sheet(Path(path), decimal)
    if input is not None and f is not None:
        raise InputError("give the column of either input (a steady-state curve) or f, not both")
    if input is None and f is None:
        f = next((k + 1 for k in sheet.named("f")), None)
        input = None if f else next((k + 1 for k in sheet.named("u", "input")), None)
    if output is None:
        names = [("y", "output"), ("y'", "dy", "dy/dt"), ("y''",)][: 3 if f else 1]
        output = [k + 1 for choices in names for k in sheet.named(*choices)[:1]]
    states: list[Any] = list(output) if isinstance(output, list | tuple) else [output]
    last = f if input is None else input
    if last is None or not states or (input is not None and len(states) > 1):
        columns = ", ".join(sheet.label(k) for k in sheet.value_columns)
        raise InputError(
            f"say which column of {path} is the `output`, and which the `input` (for a steady-state"
            f" curve) or `f` (for samples of f). It has {columns}."
        )
    allowed = _FOR_SAMPLES if input is None else _FOR_CURVES
    if unknown := [name for name in dynamics if name not in allowed]:
        advice = suggestion(unknown[0], allowed)
        raise InputError(f"{unknown[0]!r} does not apply to this kind of table. {advice}")
    indices = sheet.distinct_indices([*states, last])

    table = np.array([sheet.numbers(index) for index in indices])
    complete = np.isfinite(table).all(axis=0)
    if not complete.all():
        sheet.warn_of_incomplete(np.flatnonzero(~complete))
    *coordinates, values = table[:, complete]
    if input is not None:
        plant = Plant.from_steady_state(values, coordinates[0], **dynamics)
    elif len(coordinates) == 1:
        plant = Plant.from_table(coordinates[0], values, **dynamics)
    else:
        plant = Plant.from_table(*on_grid(coordinates, values), **dynamics)
    plant.warnings = (*sheet.warnings, *plant.warnings)
    return plant
