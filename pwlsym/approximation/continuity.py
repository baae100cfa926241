"""Finds where f is undefined or jumps, by sampling and then zooming in on anything odd.

This is a search, not a proof: a hole much narrower than the samples can escape it.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pwlsym._checks import Floats, Interval
from pwlsym.plant.terms import Term

_SHARES = np.linspace(0, 1, 17)
_ZOOMS = 14
_PARABOLAS = np.vander(_SHARES[1:], 3)
_ROUGH_PART = np.eye(len(_PARABOLAS)) - _PARABOLAS @ np.linalg.pinv(_PARABOLAS)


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
        found = _faults_on_line(term, position, edges, anchor, bounds[position]) | found
    return found


def _anchors(position: int, bounds: Sequence[Interval]) -> list[tuple[float, ...]]:
    others = [(0.0, 0.0) if k == position else ends for k, ends in enumerate(bounds)]
    corners = itertools.islice(itertools.product(*map(set, others)), 8)
    inner = [tuple(low + share * (high - low) for low, high in others) for share in (0.5, 0.618)]
    return list(dict.fromkeys([*corners, *inner]))


def _faults_on_line(
    term: Term, position: int, edges: Floats, anchor: tuple[float, ...], domain: Interval
) -> dict[int, Fault]:
    def point(x: float | Floats) -> tuple:
        return (*anchor[:position], x, *anchor[position + 1 :])

    def along(x: Floats) -> Floats:
        return term.values(*point(x))

    found: dict[int, Fault] = {}
    suspects, low, high = np.arange(len(edges) - 1), edges[:-1], edges[1:]
    # A feature this narrow is at the resolution of floating point.
    finest = 1e4 * np.spacing(np.maximum(np.abs(low), np.abs(high)))
    # Where f is tiny, as in ln(1 + exp(−40y)), its rounding looks like a staircase.
    noise = 1e-12 * np.nan_to_num(np.abs(along(np.array(domain)))).max()
    first: Floats = np.zeros(len(suspects))
    previous = first
    for zoom in range(_ZOOMS):
        x = low[:, None] + (high - low)[:, None] * _SHARES
        x[:, -1] = high
        f = along(x)
        undefined = np.isnan(f).any(axis=1)
        for row in np.flatnonzero(undefined):
            found[suspects[row]] = Fault(point(x[row, np.isnan(f[row]).argmax()]), "undefined")

        oddness = _oddness(f)
        rows, worst = np.arange(len(x)), oddness.argmax(axis=1)
        size = oddness[rows, worst]
        first = size if zoom == 0 else first
        odd = ~undefined & (size > noise + 1e-9 * np.abs(f).max(axis=1)) & (size > previous / 100)
        resolved = odd & ((high - low < finest[suspects]) | (zoom == _ZOOMS - 1))
        # Anything that fades faster than |x|^0.1 is a cusp, not a jump or a pole.
        for row in np.flatnonzero(resolved & (size > first * 8 ** (-0.1 * zoom)) & (zoom > 3)):
            if not _is_rounding(size[row], along, edges, suspects[row]):
                found[suspects[row]] = Fault(point(x[row, worst[row]]), "discontinuous")

        keep = odd & ~resolved
        if not keep.any():
            break
        middle = _oddest_point(f, worst)
        low, high = x[rows, middle - 1][keep], x[rows, middle + 1][keep]
        suspects, previous, first = suspects[keep], size[keep], first[keep]
    return found


def _oddness(f: Floats) -> Floats:
    """On a smooth stretch the steps lie on a parabola, and ever more so with each zoom."""
    with np.errstate(all="ignore"):
        return np.abs(np.diff(f) @ _ROUGH_PART)


def _is_rounding(jump: float, along: Callable[[Floats], Floats], edges: Floats, index: int) -> bool:
    """A jump stands alone. Rounding, as inside cos(y − 10⁶), makes tiny ones all over the
    interval, which do not fade on zooming in."""
    values = along(edges)
    if not jump < 1e-5 * np.ptp(values[~np.isnan(values)]):
        return False
    starts, width = np.linspace(edges[index], edges[index + 1], 8, endpoint=False, retstep=True)
    spans = 0.9 * width / 3.1 ** np.arange(14)
    oddness = _oddness(along(starts[:, None, None] + spans[:, None] * _SHARES)).max(axis=2)
    wide, narrow = oddness[:, :-2], oddness[:, 2:]
    lasts = (narrow > wide / 5) & (narrow > jump / 20)
    return bool(lasts.any(axis=1).sum() >= 2)


def _oddest_point(f: Floats, oddest_step: np.ndarray) -> np.ndarray:
    """In each row a lone spike, or else that end of the oddest step which stands out more."""
    rows, last = np.arange(len(f)), f.shape[1] - 1
    height = np.abs(f - np.sort(f, axis=1)[:, last // 2, None])
    third, _, highest = np.sort(height, axis=1)[:, -3:].T
    end = oddest_step + (height[rows, oddest_step + 1] > height[rows, oddest_step])
    return np.clip(np.where(highest > 2 * third, height.argmax(axis=1), end), 1, last - 1)
