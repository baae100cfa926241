"""The constraint Ms ≤ limit on every cell of the operating range."""

import math

import numpy as np

from pwlsym._checks import Floats, Interval
from pwlsym.analysis.family import Family, Gains, slopes_at_rest, values
from pwlsym.analysis.frequency import Margins, margins_of
from pwlsym.compiled.setup import Setup
from pwlsym.plant.scales import natural_scales


class Robustness:
    """A quick estimate of Ms for the search, and the exact value to confirm its result."""

    def __init__(self, setup: Setup, limit: float, span: Interval) -> None:
        self.setup, self.limit, self.span = setup, limit, span
        self.slopes = slopes_at_rest(setup.model, *span)
        self.family = Family(setup.plant, self.slopes, setup.form.filter)
        scales = natural_scales(setup.plant, span)
        low = 0.03 * min(1 / scales.response_time, scales.bandwidth)
        high = (10 if setup.plant.delay else 100) * scales.bandwidth
        self.frequencies = np.empty(0)
        self.watch(np.geomspace(low, high, int(80 * math.log10(high / low))))

    def watch(self, frequencies: Floats) -> None:
        """Add frequencies to the estimate's grid."""
        self.frequencies = np.append(self.frequencies, frequencies)
        s = 1j * self.frequencies[None, :]
        self._per_gain = values(self.family.per_gain, s)
        with np.errstate(all="ignore"):
            self._plants = np.exp(-self.family.delay * s) / values(self.family.denominators, s)

    def estimate(self, gains: Gains) -> float:
        """Never above the true Ms; inf if a cell is unstable."""
        if not self.family.is_stable(gains):
            return math.inf
        distance = 1 + (np.asarray(gains) @ self._per_gain) * self._plants
        return 1 / math.sqrt(np.nanmin(distance.real**2 + distance.imag**2) + 1e-300)

    def worst(self, gains: Gains) -> Margins:
        pid = self.setup.pid(gains)
        every = (margins_of(self.setup.plant, slopes, pid) for slopes in self.slopes)
        return max(every, key=lambda margins: margins.ms)
