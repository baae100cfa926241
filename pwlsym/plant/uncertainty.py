"""How far the real plant may differ from its equations."""

import itertools
from functools import partial
from typing import NamedTuple

from pwlsym import _checks as check
from pwlsym._checks import Interval
from pwlsym._errors import InputError, shown
from pwlsym.plant.linear import Linear


class Uncertainty(NamedTuple):
    """The plausible plants are each cell with its gain times one of `gain`, and `delay` added."""

    gain: Interval = (1.0, 1.0)
    delay: float = 0.0

    @classmethod
    def checked(cls, gain: object = (1, 1), delay: object = 0) -> "Uncertainty":
        ends = list(gain) if isinstance(gain, list | tuple) else []
        number = partial(check.number, "gain")
        if len(ends) != 2 or not 0 < number(ends[0]) <= 1 <= number(ends[1]):
            raise InputError(
                f"gain in [uncertainty] must be two factors, as [0.9, 1.2], not {shown(gain)}"
            )
        factors = float(ends[0]), float(ends[1])
        return cls(factors, check.non_negative("delay in [uncertainty]", delay))

    def plausible(self, linears: list[Linear]) -> list[Linear]:
        """The extreme ones. More dead time can help a resonance, so the plant's own stays in."""
        if self == Uncertainty():
            return linears
        corners = dict.fromkeys((k, x) for x in (0.0, self.delay) for k in self.gain)
        pairs = itertools.product(corners, linears)
        return [Linear(k * x.numerator, x.denominator, x.delay + more) for (k, more), x in pairs]
