"""Turns a steady-state curve, y measured at each u, into u as a function of y."""

import itertools
from typing import NamedTuple

import numpy as np

from pwlsym._checks import Floats
from pwlsym._errors import InputError, suggestion
from pwlsym.plant.samples import averaged

DEAD_BAND_CHOICES = ("above", "below", "bridge")
_NARROWEST_BAND = 0.03
"""Of the range of u. Narrower flats come from rounding."""


class SteadyCurve(NamedTuple):
    outputs: Floats
    inputs: Floats
    warnings: list[str]


def invert(inputs: Floats, outputs: Floats, dead_band: str | None) -> SteadyCurve:
    from scipy.optimize import isotonic_regression

    if dead_band not in (None, *DEAD_BAND_CHOICES):
        advice = suggestion(str(dead_band), DEAD_BAND_CHOICES)
        raise InputError(f"unknown dead_band {dead_band!r}. {advice}")
    u, y, counts = averaged(inputs, outputs)
    if np.ptp(y) == 0:
        raise InputError("the output is the same at every input: check the columns")
    rising = bool(np.cov(u, y)[0, 1] > 0)
    monotone = isotonic_regression(y, weights=counts, increasing=rising).x
    misfit = y - monotone
    if _folds(u, y, misfit):
        return _folded(inputs, outputs)

    keep, warnings = np.ones(len(u), bool), []
    for first, last in _flats(u, y, monotone):
        band = f"for u from {u[first]:g} to {u[last]:g} the output stays at {monotone[first]:.4g}"
        if first == 0 or last == len(u) - 1:
            keep[slice(0, last) if first == 0 else slice(first + 1, None)] = False
            warnings.append(f"{band}: this dead band at the table's end is left out")
        elif dead_band is None:
            raise InputError(
                f"the table has a dead band: {band}, so u is no function of y. Set dead_band to"
                ' "above" or "below" to use that side of it, or to "bridge" to draw a line across.'
            )
        elif dead_band == "bridge":
            warnings.append(
                f"the dead band is bridged: {band}. The real loop may stall or hunt there"
            )
            monotone[first : last + 1] = monotone[first : last + 1].mean()
        else:
            keep[slice(0, last) if dead_band == "above" else slice(first + 1, None)] = False
            warnings.append(f"only inputs {dead_band} the dead band are used: {band}")
    levels, needed, _ = averaged(monotone[keep], u[keep])
    return SteadyCurve(levels, needed, warnings)


def _folds(u: Floats, y: Floats, misfit: Floats) -> bool:
    """Whether the curve turns back by more than noise would explain."""
    roughness = np.median(np.abs(np.diff(y, 2))) if len(u) > 8 else 0.0
    far = np.abs(misfit).max() > 0.1 * np.ptp(y)
    smooth_in_y = np.abs(np.diff(u[np.argsort(y)], 2)).sum() / np.ptp(u)
    is_s_curve = len(u) > 8 and smooth_in_y < 0.1 * np.abs(np.diff(y, 2)).sum() / np.ptp(y)
    return bool(far and (np.abs(misfit).max() > 3 * roughness or is_s_curve))


def _folded(inputs: Floats, outputs: Floats) -> SteadyCurve:
    """An S-shaped curve is still a function of y; a hump is not."""
    y, u, _ = averaged(outputs, inputs)
    steps = np.sign(np.diff(u))
    if len(y) < len(np.unique(inputs)) or (steps[1:] != steps[:-1]).sum() > max(len(u) / 8, 2):
        raise InputError(
            "the output rises and then falls with u, so several inputs give one output and u is no"
            " function of y: keep the rows on one side of the turn"
        )
    warning = "the curve folds back, so the plant is unstable in part of its range"
    return SteadyCurve(y, u, [warning])


def _flats(u: Floats, y: Floats, monotone: Floats) -> list[tuple[int, int]]:
    """The first and last index of each wide stretch that is flat, exactly or within the noise."""
    pooled = (y - monotone)[y != monotone]
    noise = float(np.sqrt(np.mean(pooled**2))) if pooled.size else 0.0
    slope = np.ptp(monotone) / np.ptp(u)
    narrowest = max(_NARROWEST_BAND * np.ptp(u), 15 * noise / slope)
    rising = monotone * np.sign(monotone[-1] - monotone[0])
    ties = np.flatnonzero(np.r_[True, y[1:] != y[:-1], True])
    runs = ((int(first), int(stop) - 1) for first, stop in itertools.pairwise(ties))
    flats = [(a, b) for a, b in runs if u[b] - u[a] >= _NARROWEST_BAND * np.ptp(u)]
    lasts = np.searchsorted(rising, rising + 2 * noise, side="right") - 1
    widths = u[lasts] - u
    for first in np.argsort(-widths)[: int((widths >= narrowest).sum())]:
        if all(lasts[first] < start or first > end for start, end in flats):
            flats.append((int(first), int(lasts[first])))
    return sorted(flats)
