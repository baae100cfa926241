"""Checks the grid that a user asks for, and sorts it by coordinate."""

import itertools
from collections.abc import Mapping
from typing import Any

from pwlsym import _checks as check
from pwlsym._errors import InputError, refuse_unknown, shown
from pwlsym.approximation.axis import MAX_SEGMENTS
from pwlsym.approximation.tolerance import Knots, check_grid_size
from pwlsym.plant.plant import Plant


def by_coordinate(plant: Plant, name: str, value: Any, entry: str) -> dict[str, Any]:
    """From a mapping by name, or from a list that covers the states at least."""
    names = list(map(str, plant.coordinates))
    if isinstance(value, Mapping):
        refuse_unknown(f"coordinate in {name}", map(str, value), names)
        return {str(key): item for key, item in value.items()}
    if not check.is_sequence(value) or len(value) == 0:
        raise InputError(f"{name} must hold {entry} per coordinate, not {shown(value)}")
    rows = value if name == "segments" or check.is_sequence(value[0]) else [value]
    if not plant.order <= len(rows) <= len(names):
        others = ", ".join(names[plant.order :])
        more = f" (and perhaps {others})" if others else ""
        raise InputError(
            f"{name} needs {entry} for each of {', '.join(names[: plant.order])}{more}, but has"
            f" {len(rows)}"
        )
    return dict(zip(names, rows, strict=False))


def checked_counts(plant: Plant, segments: Any) -> dict[str, int]:
    counts = list(segments) if check.is_sequence(segments) else [segments]
    if len(counts) == 1 and not isinstance(segments, Mapping):
        segments = counts * len(plant.coordinates)
    named = by_coordinate(plant, "segments", segments, "one count, or a count")
    return {name: check.whole_number("segments", n, 1, MAX_SEGMENTS) for name, n in named.items()}


def checked_breakpoints(plant: Plant, breakpoints: Any) -> dict[str, Knots]:
    lines = {}
    for name, row in by_coordinate(plant, "breakpoints", breakpoints, "a list").items():
        if not check.is_sequence(row) or len(row) == 0:
            raise InputError("breakpoints must hold a list of numbers per coordinate")
        check_grid_size([len(row) - 1])
        lines[name] = [check.exact("a breakpoint", x) for x in row]
        if any(float(a) >= float(b) for a, b in itertools.pairwise(lines[name])):
            raise InputError("breakpoints must rise strictly: sort them and remove repeats")
    return lines
