"""Controllers of every shape and speed, ranked by their frequency responses alone.

Each is a crossover frequency, and the sizes of the I and D terms there against that of P. So no
unit, and no box, decides which gains are tried.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from pwlsym._checks import Floats
from pwlsym.loop.controller import PID
from pwlsym.loop.gains import Gains
from pwlsym.plant.linear import Linear
from pwlsym.response.stability import Family, frequency_response
from pwlsym.robustness.constraint import LoopGrid, resonances

STEP = 10 ** (1 / 6)
"""The factor between one crossover frequency and the next."""
_INTEGRAL = (0.02, 0.07, 0.15, 0.3, 0.6, 1.2, 2.5, 6.0, 20.0, 1000.0)
_DERIVATIVE = (0.05, 0.25, 0.5, 1.0, 2.0, 5.0)
_FILTER = 0.1
"""The filter as a share of the time scale 1/crossover."""
_DECADES = 24
_HOPELESS = 100.0
_DWARFS = 30


class Survey:
    """Rows of `gains` are kp, ki, kd and the filter."""

    def __init__(
        self, cells: list[Linear], form: PID, speed: float, sign: float, terms: str
    ) -> None:
        """The gains cross over on the first cell, unless another has far more gain and so decides
        the speed. `speed` is one of the frequencies, and `terms` is such as "PI"."""
        derivative, integrals = "D" in terms, _INTEGRAL if "I" in terms else [0.0]
        crossovers = _crossovers(cells, speed, form.sampling.dead_time)
        sizes = np.abs(LoopGrid(cells, form, crossovers).plants)
        is_dwarfed = (sizes[:, 0] > _DWARFS * sizes[0, 0]).any()
        shapes = np.array([*itertools.product(integrals, _DERIVATIVE if derivative else [0.0])])
        self._family = Family(cells, float(derivative), form.sampling)
        low, high = crossovers[0] / 100, crossovers[-1] * 100
        even = np.geomspace(low, high, round(24 * math.log10(high / low)))
        self._frequencies = np.union1d(even, resonances(cells)[::2])
        self._grid = LoopGrid(cells, form, self._frequencies)

        w, (integral, slope) = crossovers[:, None], shapes.T
        plant = (sizes.max(axis=0) if is_dwarfed else sizes[0])[:, None]
        with np.errstate(all="ignore"):
            kp = sign / plant / np.abs(1 - 1j * integral + 1j * slope / (1 + 1j * _FILTER))
        columns = kp, kp * integral * w, kp * slope / w, derivative * _FILTER / w, w, 1 / plant
        table = np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, 6)
        table = table[np.isfinite(table).all(axis=1) & (table[:, 0] != 0)]
        self.gains, self.crossovers, self.sizes = table[:, :4], table[:, 4], table[:, 5]
        self.ms = self._peaks(self.gains)

    def _peaks(self, gains: Floats) -> Floats:
        """A rough Ms for each row, whether it is stable or not."""
        sampling, found = self._family.sampling, []
        for block in np.array_split(gains, len(gains) // 64 + 1):
            *terms, filter = block.T[..., None]
            law = *sampling.gains_in_w(*terms), sampling.filter_in_w(filter)
            controllers = frequency_response()(*law, self._grid.s)
            distances = self._grid.distances_of(controllers[:, None] * self._grid.plants)
            found.append(np.fmin.reduce(distances, axis=(1, 2)))
        return 1 / np.maximum(np.concatenate(found), 1e-300)

    def refilter(self, filters: Floats) -> None:
        self.gains[:, 3] = filters
        self.ms = self._peaks(self.gains)

    def keep(self, rows: np.ndarray) -> None:
        self.gains, self.crossovers = self.gains[rows], self.crossovers[rows]
        self.sizes, self.ms = self.sizes[rows], self.ms[rows]

    def stable(self, rows: np.ndarray) -> Iterator[int]:
        return (x for x in rows if self._family.is_stable_with(Gains(*self.gains[x].tolist())))

    def robust(self, limit: float, merit: Floats) -> Iterator[int]:
        """The rows that are stable and meet this Ms, by falling merit."""
        rows = np.flatnonzero(self.ms <= limit)
        return self.stable(rows[_ranking(-merit[rows])])

    def safest(self) -> Iterator[int]:
        """The stable rows, by rising Ms."""
        rows = np.flatnonzero(self.ms < _HOPELESS)
        return self.stable(rows[_ranking(self.ms[rows])])

    def best(self, limit: float, merit: Floats) -> float | None:
        """The highest merit at this Ms, or else that of the safest row."""
        row = next(itertools.chain(self.robust(limit, merit), self.safest()), None)
        return None if row is None else float(merit[row])


def _ranking(values: Floats) -> np.ndarray:
    """Rounding, which changes with the units, does not break ties."""
    keys = np.round(np.sign(values) * np.log(np.abs(values / values[:1])), 7)
    return np.argsort(keys, kind="stable")


def _crossovers(cells: list[Linear], speed: float, hold: float) -> Floats:
    """From far below the slowest decay to far above the fastest corner."""
    roots = np.concatenate([x for cell in cells for x in (cell.poles, cell.zeros)])
    sizes, delay = np.abs(roots), max(cell.delay for cell in cells) + 4 * hold
    decays = np.maximum(np.abs(roots.real), 1e-3 * sizes)[sizes > 1e-9 * sizes.max()]
    high = 5 / delay if delay else 30 * max(sizes.max(), speed)
    low = max(min(decays.min(initial=speed), speed, high / 3) / 100, high / 10**_DECADES)
    first, last = (round(math.log(end / speed, STEP) + 0.01) for end in (low, high))
    return speed * STEP ** np.arange(first, last + 1)
