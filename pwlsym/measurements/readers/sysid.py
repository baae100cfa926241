"""The JSON file of WPILib's SysId, laid out as in its docs/data-collection.md."""

from pathlib import Path
from typing import Any

import numpy as np

from pwlsym._checks import Floats
from pwlsym._errors import InputError
from pwlsym.measurements.cells import Row
from pwlsym.measurements.readers.table import Pair, Table, check_cells

TESTS = ("fast-forward", "fast-backward", "slow-forward", "slow-backward")
_UNITS = {
    "Meters": "m",
    "Feet": "ft",
    "Inches": "in",
    "Radians": "rad",
    "Rotations": "rot",
    "Degrees": "deg",
}
_MECHANISM, _DRIVETRAIN = 4, 9
"""The numbers in a row."""

Motion = tuple[Floats, Floats, Floats]
"""Voltage, position and velocity."""


def from_document(path: Path, document: dict[str, Any]) -> Table:
    try:
        tests = {name: np.array(document[name], float) for name in TESTS if document.get(name)}
        scale = float(document.get("unitsPerRotation", 1))
        (shape,) = {test.shape[1:] for test in tests.values()}
    except (TypeError, ValueError):
        shape = ()
    if shape not in ((_MECHANISM,), (_DRIVETRAIN,)) or not 0 < abs(scale) < np.inf:
        raise InputError(
            f"{path} is not as SysId writes it: each test needs rows of {_MECHANISM} numbers, or"
            f" {_DRIVETRAIN} for a drivetrain, and unitsPerRotation is a number other than 0."
            " SysId converts the older files of frc-characterization."
        )
    check_cells(path, sum(map(len, tests.values())), *shape)
    unit = _UNITS.get(str(document.get("units")), "")
    is_turning = "Angular" in str(document.get("test")) and shape == (_DRIVETRAIN,)
    rows, starts, flipped = list[Row](), [], []
    for name, test in tests.items():
        motions = _motions(test, scale, is_turning)
        columns = [test[:, 0]]
        for voltage, position, velocity in motions.values():
            # Some motor controllers report no sign, so SysId takes it from the velocity.
            if np.nansum(voltage * velocity) < 0:
                voltage = -voltage
                flipped.append(name)
            columns += [voltage, position, velocity]
        starts.append(len(rows) + 1)
        numbered = enumerate(np.transpose(columns).tolist(), starts[-1])
        rows += [Row(i, list(map(str, row))) for i, row in numbered]

    names, pairs = ["time (s)"], []
    for part in motions:
        u, x, v = _names(part, "rad" if is_turning and not part else unit)
        names += [u, x, v]
        pairs += [Pair(u, v), Pair(u, x, settles=False)]
    warnings = []
    if flipped:
        listed = ", ".join(dict.fromkeys(flipped))
        warnings.append(f"the voltage is given the velocity's sign in {listed}, as SysId does")
    table = Table(rows, names, pairs=pairs, starts=starts, is_triggered=True, row_word="row")
    return table._replace(warnings=warnings)


def _motions(test: Floats, scale: float, is_turning: bool) -> dict[str, Motion]:
    """Of the whole, and of a drivetrain's sides. The file counts in rotations, but for the gyro."""
    if test.shape[1] == _MECHANISM:
        return {"": (test[:, 1], scale * test[:, 2], scale * test[:, 3])}
    left, right = ((test[:, k], scale * test[:, k + 2], scale * test[:, k + 4]) for k in (1, 2))
    whole = tuple((a + b) / 2 for a, b in zip(left, right, strict=True))
    # Either side may be logged with the opposite sign, so only the sizes are averaged.
    voltage = (np.abs(left[0]) + np.abs(right[0])) / 2
    position, velocity = (test[:, 7], test[:, 8]) if is_turning else whole[1:]
    signed = np.copysign(voltage, np.nansum(velocity))
    return {"": (signed, position, velocity), "left ": left, "right ": right}


def _names(part: str, unit: str) -> tuple[str, str, str]:
    if not unit:
        return f"{part}voltage (V)", f"{part}position", f"{part}velocity"
    return f"{part}voltage (V)", f"{part}position ({unit})", f"{part}velocity ({unit}/s)"
