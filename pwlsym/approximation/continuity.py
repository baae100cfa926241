"""Finds where f is undefined or jumps, by sampling and then zooming in on anything odd.

This is a search, not a proof: a hole much narrower than the samples can escape it.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pwlsym._checks import Floats, Interval
from pwlsym.plant.terms import Term

_SHARES = np.linspace(0, 1, 17)
_ZOOMS = 11


class Fault(NamedTuple):
    point: tuple[float, ...]
    cause: str


def faults_along(
    term: Term, position: int, edges: Floats, bounds: Sequence[Interval]
) -> dict[int, Fault]:
    """The faulty intervals between `edges` along one of the term's axes, by their index.

    The other coordinates take a few values within `bounds`, an interval per axis of the term.
    """
    found: dict[int, Fault] = {}
    for anchor in _anchors(position, bounds):
        found = _faults_on_line(term, position, edges, anchor) | found
    return found


def _anchors(position: int, bounds: Sequence[Interval]) -> list[tuple[float, ...]]:
    others = [(0.0, 0.0) if k == position else ends for k, ends in enumerate(bounds)]
    corners = itertools.islice(itertools.product(*map(set, others)), 8)
    inner = [tuple(low + share * (high - low) for low, high in others) for share in (0.5, 0.618)]
    return list(dict.fromkeys([*corners, *inner]))


def _faults_on_line(
    term: Term, position: int, edges: Floats, anchor: tuple[float, ...]
) -> dict[int, Fault]:
    def point(x: float | Floats) -> tuple:
        return (*anchor[:position], x, *anchor[position + 1 :])

    found: dict[int, Fault] = {}
    suspects, low, high = np.arange(len(edges) - 1), edges[:-1], edges[1:]
    # A feature this narrow is at the resolution of floating point.
    finest = 1e4 * np.spacing(np.maximum(np.abs(low), np.abs(high)))
    previous = np.zeros(len(suspects))
    for zoom in range(_ZOOMS):
        x = low[:, None] + (high - low)[:, None] * _SHARES
        x[:, -1] = high
        f = term.values(*point(x))
        undefined = np.isnan(f).any(axis=1)
        for row in np.flatnonzero(undefined):
            found[suspects[row]] = Fault(point(x[row, np.isnan(f[row]).argmax()]), "undefined")

        # On a smooth stretch all steps are alike, and they grow more so with every zoom.
        with np.errstate(all="ignore"):
            steps = np.diff(f, axis=1)
            oddness = np.abs(steps - np.sort(steps, axis=1)[:, steps.shape[1] // 2, None])
        rows, worst = np.arange(len(x)), oddness.argmax(axis=1)
        size = oddness[rows, worst]
        odd = ~undefined & (size > 1e-9 * np.abs(f).max(axis=1)) & (size > previous / 8)
        resolved = odd & ((high - low < finest[suspects]) | (zoom == _ZOOMS - 1))
        for row in np.flatnonzero(resolved & (size > 0.8 * previous) & (zoom > 0)):
            found[suspects[row]] = Fault(point(x[row, worst[row]]), "discontinuous")

        keep = odd & ~resolved
        if not keep.any():
            break
        low, high = x[rows, worst][keep], x[rows, worst + 1][keep]
        suspects, previous = suspects[keep], size[keep]
    return found
