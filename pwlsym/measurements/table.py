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
    """The plant in a CSV, TSV or xlsx file. Columns go by name, or by number from 1.

    With an `input` column it is a steady-state curve, and the other keywords are those of
    `Plant.from_steady_state`. With an `f` column they are those of `Plant.from_table`, and
    `output` may list the columns of y, y', … for a full grid. Columns named y, u and f are found
    without being given.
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
    for name in dynamics.keys() - set(allowed):
        raise InputError(
            f"{name!r} does not apply to this kind of table. {suggestion(name, allowed)}"
        )
    indices = sheet.distinct_indices([*states, last])

    table = np.array([sheet.numbers(index) for index in indices])
    complete = np.isfinite(table).all(axis=0)
    if not complete.all():
        line = sheet.rows[complete.argmin()].line
        sheet.warnings.append(
            f"{(~complete).sum()} incomplete row(s) left out, the first on line {line}"
        )
    *coordinates, values = table[:, complete]
    if input is not None:
        plant = Plant.from_steady_state(values, coordinates[0], **dynamics)
    elif len(coordinates) == 1:
        plant = Plant.from_table(coordinates[0], values, **dynamics)
    else:
        plant = Plant.from_table(*on_grid(coordinates, values), **dynamics)
    plant.warnings = (*sheet.warnings, *plant.warnings)
    return plant
