"""Gains that differ from one zone of the output to the next."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

from pwlsym import _checks as check
from pwlsym._errors import InputError
from pwlsym.loop.scenario import MAX_ZONES


def checked_edges(edges: Any) -> tuple[float, ...]:
    if edges is None:
        return ()
    edges = list(edges) if check.is_sequence(edges) else [edges]
    if len(edges) >= MAX_ZONES:
        raise InputError(f"there are {len(edges) + 1:,} zones: the limit is {MAX_ZONES}")
    found = tuple(check.number("an edge in zones", edge) for edge in edges)
    for low, high in itertools.pairwise(found):
        if low == high:
            raise InputError(f"the edge {low:g} is repeated in zones: give each once")
        if low > high:
            raise InputError(
                f"the edges in zones must rise, but {high:g} follows {low:g}: sort them"
            )
    return found


def checked_gain(
    name: str,
    value: Any,
    edges: Sequence[float],
    number: Callable[[str, Any], float] = check.number,
) -> float | tuple[float, ...]:
    """One number serves every zone."""
    count = len(edges) + 1
    if not check.is_sequence(value):
        gain = number(name, value)
        return (gain,) * count if edges else gain
    if len(value) != count and not edges:
        raise InputError(
            f"{name} must be a number, unless zones gives the edges between its {len(value)} values"
        )
    if len(value) != count:
        raise InputError(
            f"{name} has {len(value)} values, but {len(edges)} edge(s) make {count} zones: give one"
            " value for each"
        )
    gains = tuple(number(name, gain) for gain in value)
    if min(gains) < 0 < max(gains):
        raise InputError(
            f"{name} changes sign between zones, so the loop would push the wrong way in some: give"
            " it one sign, and keep to the side of the plant that it suits"
        )
    return gains if edges else gains[0]


def zone_title(low: float, high: float) -> str:
    if math.isinf(low) or math.isinf(high):
        return f"below {high:.9g}" if math.isinf(low) else f"above {low:.9g}"
    return f"{low:.9g} to {high:.9g}"
