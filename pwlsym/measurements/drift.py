"""A model of what a plant leaves unexplained: white noise, and a disturbance that wanders.

The disturbance is white noise behind two lags. Differences that undo those lags have a banded
covariance, so residuals are whitened in linear time. Least squares on them is the maximum of the
likelihood, in which a step's edge outweighs its tail.
"""

import math
from functools import cache

import numpy as np
from scipy.linalg.lapack import dpbtrf, dtbtrs

from pwlsym._checks import Floats

_SHORT_LAGS = (0.0, 0.2, 1.0)
"""As shares of the long one."""
_LAG_STEP, _CORNER_STEP = 2.0, 1.5
_HIGHEST_CORNER = 1.0
"""In radians per row."""
_LONGEST = 0.3
"""The long lag, as a share of the log's duration."""
PRIOR_ROWS = 20
"""A prior against a large disturbance: the free run's error counts as this many further rows.
Without it a plant that no shape matches would be fitted to its edges alone."""
_PRICE = 6.0
"""In twice the log-likelihood, so that white noise is seldom taken for a disturbance."""

_Place = tuple[int, int, int]
"""Indices of the short lag, the long lag and the corner."""
_MOVES = [
    (s * i, s * j, s * k)
    for s in (1, -1)
    for i, j, k in ((1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 0, 1))
]


class Drift:
    """This one is no disturbance at all."""

    def whitened(self, residuals: Floats) -> Floats:
        """What the rows before do not foretell, along the last axis. It is scaled so that a
        smaller sum of squares means a greater likelihood, also under another `Drift`."""
        return residuals

    def priced(self, residuals: Floats) -> Floats:
        """Whitened, and scaled up by the prior against a large disturbance."""
        whitened = self.whitened(residuals)
        ratio = (residuals @ residuals + 1e-300) / (whitened @ whitened + 1e-300)
        return whitened * ratio ** (PRIOR_ROWS / 2 / (len(residuals) + PRIOR_ROWS))

    def course(self, residuals: Floats) -> Floats:
        """The part of the residuals that is most likely the disturbance."""
        return np.zeros_like(residuals)


NO_DRIFT = Drift()


class Wander(Drift):
    """With a short and a long lag. It outweighs the noise below the frequency `corner`."""

    def __init__(
        self, times: Floats, weights: Floats, lags: tuple[float, float], corner: float
    ) -> None:
        (short, long), rows, usual = lags, len(times), _usual_step(times)
        self._weights = weights
        steps = np.maximum(np.diff(times, prepend=times[0] - 1), 0.1)
        # A row's difference is the push behind its change, less what is left of the push before.
        stays, pushes = (np.exp(-steps / lag) if lag else np.zeros(rows) for lag in (long, short))
        pushes[:2] = 0
        carried = pushes / np.roll(steps, 1)
        taps = 1 / steps, -stays / steps - carried, carried * np.roll(stays, 1)
        now, last, older = (x / np.roll(weights, k) for k, x in enumerate(taps))
        last[0] = 0
        self._taps = now, last[1:], older[2:]
        density = usual * (corner**2 + long**-2) * (1 + (corner * short) ** 2)
        variances = density * (1 - pushes**2) / (2 * short + steps)
        variances[0] = density * long**2 / (2 * (short + long))
        band = np.zeros((3, rows), order="F")
        band[0] = now**2 + last**2 + older**2 + variances
        band[1, :-1] = now[:-1] * last[1:] + last[:-1] * older[1:]
        band[2, :-2] = now[:-2] * older[2:]
        band[0] *= 1 + 1e-14  # or rounding might leave a faint drift's matrix indefinite
        self._root = dpbtrf(band, lower=1)[0]
        self._scale = math.exp(np.mean(np.log(self._root[0] / now)) + _PRICE / 2 / rows)

    def whitened(self, residuals: Floats) -> Floats:
        now, last, older = self._taps
        differences = now * residuals
        differences[..., 1:] += last * residuals[..., :-1]
        differences[..., 2:] += older * residuals[..., :-2]
        return self._scale * dtbtrs(self._root, differences.T, "L")[0].T

    def course(self, residuals: Floats) -> Floats:
        now, last, older = self._taps
        pulls = dtbtrs(self._root, self.whitened(residuals) / self._scale, "L", "T")[0]
        noise = now * pulls
        noise[:-1] += last * pulls[1:]
        noise[:-2] += older * pulls[2:]
        return (residuals - noise) / self._weights


class Drifts:
    """The disturbances that rows at these times may hold, on a grid of lags and corners."""

    def __init__(self, times: Floats, weights: Floats) -> None:
        self._times, self._weights, self._made = times, weights, dict[_Place, Drift]()
        self._longest, usual = _LONGEST * max(float(np.ptp(times)), 1), _usual_step(times)
        self._highest = _HIGHEST_CORNER / usual
        self._counts = (
            len(_SHORT_LAGS),
            math.ceil(math.log(self._longest / usual, _LAG_STEP)),
            math.ceil(math.log(self._highest * self._longest, _CORNER_STEP)),
        )

    def _at(self, place: _Place) -> Drift:
        if place not in self._made:
            long = self._longest / _LAG_STEP ** place[1]
            lags, corner = (
                (_SHORT_LAGS[place[0]] * long, long),
                self._highest / _CORNER_STEP ** place[2],
            )
            self._made[place] = Wander(self._times, self._weights, lags, corner)
        return self._made[place]

    def likeliest(self, residuals: Floats) -> Drift:
        """Found by going from each point of the grid to the best of its neighbours."""

        @cache
        def misfit(place: _Place) -> float:
            whitened = self._at(place).whitened(residuals)
            return float(whitened @ whitened)

        best, before = min(((1, 1, k) for k in range(0, self._counts[2], 3)), key=misfit), None
        while best != before:
            near = ((best[0] + i, best[1] + j, best[2] + k) for i, j, k in _MOVES)
            inside = (
                x for x in near if all(0 <= i < n for i, n in zip(x, self._counts, strict=True))
            )
            best, before = min((best, *inside), key=misfit), best
        priced = self._at(best).priced(residuals)
        return self._at(best) if priced @ priced < residuals @ residuals else NO_DRIFT


def _usual_step(times: Floats) -> float:
    return max(float(np.ptp(times)), 1) / max(len(times) - 1, 1)
