"""Rounds sums of exponentials without losing what cancels between their terms.

Close poles have huge residues of opposite signs. Where double precision can bear the cancellation
it is enough to keep more digits. Elsewhere the poles give way to a power series about their
centre, until the time at which their exponentials have drifted apart.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pwlsym.approximation.precision import Context, context

_SPARE_DIGITS = 30
_MAX_SERIES_DIGITS = 100
_UNDERFLOW = 800
"""After so many time constants an exponential is 0 in double precision."""


class Term(NamedTuple):
    """The real part of weight·τ^power·e^(pole·τ), for start ≤ τ < end."""

    pole: Any
    power: int
    weight: Any
    start: float = 0.0
    end: float = math.inf


Signal = Sequence[tuple[Any, list[Term]]]
"""Each delay with its terms, in which τ is t − delay. Poles below the real axis are left out."""


def well_conditioned(
    signal_in: Callable[[Context], Signal], digits: int, *, regroup: bool
) -> tuple[list[list[Term]], int]:
    """The terms of each delay, and the digits to keep so that their sum is good to `digits`."""
    mp = context(digits + 2 * _SPARE_DIGITS)
    while True:
        signal = signal_in(mp)
        if not any(terms for _, terms in signal):
            return [[] for _ in signal], digits
        yardstick = _Yardstick(signal, mp)
        lost = yardstick.lost_digits(signal)
        if digits + lost + _SPARE_DIGITS <= mp.dps:
            break
        mp = context(max(2 * mp.dps, digits + lost + 2 * _SPARE_DIGITS))
    if regroup and digits <= _MAX_SERIES_DIGITS:
        signal = [(lag, _Regrouping(yardstick, lag, digits).of(terms)) for lag, terms in signal]
        lost = yardstick.lost_digits(signal)
    return [_trimmed(terms, digits + lost, mp) for _, terms in signal], digits + lost


def _value(term: Term, elapsed: Any, mp: Context) -> Any:
    if not term.start <= elapsed < term.end:
        return mp.zero
    return term.weight * elapsed**term.power * mp.exp(term.pole * elapsed)


class _Yardstick:
    """The size that errors are held against: the largest that the signal has been so far.

    Most signals start from 0, where no rounding is relatively small. So the first unit of time
    counts as past, or the whole transient if that is shorter.
    """

    def __init__(self, signal: Signal, mp: Context) -> None:
        self.mp = mp
        terms = [term for _, part in signal for term in part]
        poles = {term.pole for term in terms}
        sizes = [abs(pole) for pole in poles if pole] or [mp.one]
        rates = [abs(pole.real) for pole in poles if pole.real]
        beats = [abs(p - q) for p, q in itertools.combinations(poles, 2)]
        growth = max(pole.real for pole in poles)
        doubling = 1 / growth if growth > 0 else mp.inf
        count = 1 + max(term.power for term in terms)
        transient = min(count / min(sizes), 3 * doubling)
        first = min(0.1 / max(sizes), 1)
        last = min(10 * count / min(sizes + rates + beats), 30 * doubling)
        steps = range(int(mp.log(last / first, 1.5)) + 2)
        elapsed = [0, min(transient, 1), *(first * mp.mpf(1.5) ** k for k in steps)]
        delays = [delay for delay, part in signal if part]
        self.times = sorted({delay + x for delay in delays for x in elapsed})
        heights = (abs(sum(self.values(signal, time)).real) for time in self.times)
        peaks = list(itertools.accumulate(heights, max))

        def not_before(span: Any) -> list[Any]:
            until = min(delays) + span
            floor = max(p for p, t in zip(peaks, self.times, strict=True) if t <= until)
            return [max(peak, floor) for peak in peaks]

        self.strict = not_before(min(transient, 1))
        # A slow start alone is no reason to give up the familiar formula, unless it is extreme.
        self.lenient = list(map(min, not_before(transient), (1e5 * x for x in self.strict)))

    def values(self, signal: Signal, time: Any) -> list[Any]:
        return [_value(term, time - delay, self.mp) for delay, part in signal for term in part]

    def lost_digits(self, signal: Signal) -> int:
        """By rounding the weights and the poles, and their products with the delays."""

        def sensitivity(term: Term, time: Any, delay: Any) -> Any:
            shift = term.power * delay / (time - delay) if time > delay else 0
            return abs(_value(term, time - delay, self.mp)) * (1 + abs(term.pole * time) + shift)

        worst = self.mp.one
        for time, size in zip(self.times, self.strict, strict=True):
            spread = sum(sensitivity(term, time, delay) for delay, part in signal for term in part)
            worst = max(worst, spread / max(size, spread * self.mp.eps) / 2 if spread else 0)
        return int(self.mp.ceil(self.mp.log10(worst)))


class _Regrouping:
    def __init__(self, yardstick: _Yardstick, delay: Any, digits: int) -> None:
        self.yardstick, self.delay, self.digits, self.mp = yardstick, delay, digits, yardstick.mp
        sizes = zip(yardstick.strict, yardstick.lenient, strict=True)
        self.bearable = [max(10.0 ** (14 - digits) * a, 1000 * b) for a, b in sizes]
        """At each of the yardstick's times, the largest term that doubles can add up."""

    def of(self, terms: list[Term]) -> list[Term]:
        # A pole near the real axis may cancel against its mirror image.
        mirrored = [x._replace(pole=x.pole.conjugate(), weight=x.weight.conjugate()) for x in terms]
        halves = [x._replace(weight=x.weight / 2) for x in (*terms, *mirrored)]
        return list(self.group(halves, 0.0)) if terms else []

    def group(self, terms: list[Term], start: float) -> Iterator[Term]:
        """The terms of a group of poles from `start` on, and those of its mirror image."""
        if all(term.pole.imag < 0 for term in terms):
            return
        share = 2 if all(term.pole.imag > 0 for term in terms) else 1
        poles = list(dict.fromkeys(term.pole for term in terms))
        if len(poles) == 1:
            for k in sorted({term.power for term in terms}):
                weight = share * sum(term.weight for term in terms if term.power == k)
                yield Term(poles[0], k, weight, start)
            return
        mean, noise = sum(poles) / len(poles), 1e10 * self.mp.eps * max(map(abs, poles))
        centre = self.mp.mpc(*(x if abs(x) > noise else 0 for x in (mean.real, mean.imag)))
        radius = max(abs(pole - centre) for pole in poles)
        count = sum(1 + max(x.power for x in terms if x.pole == pole) for pole in poles)
        end = float(self.mp.nstr(min(count / (2 * radius), 1e300), 1))
        parts = [[x for x in terms if x.pole in part] for part in _split_at_widest_gap(poles)]
        if start < end and self.cancel(parts, start, end):
            lifetime = _UNDERFLOW / -centre.real if centre.real < 0 else math.inf
            series = self.series(terms, centre, radius * min(end, lifetime), noise / radius)
            end = math.inf if lifetime < end else end
            yield from (Term(centre, k, share * c, start, end) for k, c in enumerate(series) if c)
            start = end
        for part in parts if start < math.inf else ():
            yield from self.group(part, start)

    def cancel(self, parts: list[list[Term]], start: float, end: float) -> bool:
        """Whether at some time the parts are too large, against the signal, to add as floats."""
        return any(
            abs(sum(self.yardstick.values([(self.delay, part)], time))) > bearable
            for time, bearable in zip(self.yardstick.times, self.bearable, strict=True)
            if start <= time - self.delay < end
            for part in parts
        )

    def series(self, terms: list[Term], centre: Any, reach: Any, noise: Any) -> list[Any]:
        """The Taylor coefficients of their sum divided by e^(centre·τ)."""
        mp, length = self.mp, 1
        while reach**length / mp.factorial(length) > mp.mpf(10) ** -(self.digits + _SPARE_DIGITS):
            length += 1
        coefficients = []
        for k in range(len(terms) + length):
            shares = [
                x.weight * (x.pole - centre) ** (k - x.power) / mp.factorial(k - x.power)
                for x in terms
                if x.power <= k
            ]
            total = mp.fsum(shares)
            total = total if centre.imag else total.real
            is_noise = abs(total) < noise * mp.fsum(shares, absolute=True)
            coefficients.append(0 if is_noise else total)
        return coefficients


def _split_at_widest_gap(poles: list[Any]) -> list[set[Any]]:
    from scipy.cluster.hierarchy import fcluster, linkage

    gaps = [abs(p - q) for p, q in itertools.combinations(poles, 2)]
    widest = max(gaps)
    tree = linkage(np.array([float(gap / widest) for gap in gaps]), "single")
    labels = fcluster(tree, 0.999 * tree[-1, 2], "distance")
    return [set(itertools.compress(poles, labels == label)) for label in np.unique(labels)]


def _trimmed(terms: list[Term], digits: int, mp: Context) -> list[Term]:
    """Without the high powers that stay below the last digit for as long as they are in use."""
    kept: list[Term] = []
    for (pole, end), same in itertools.groupby(terms, lambda term: (term.pole, term.end)):
        series = list(same)
        last = mp.mpf(min(end, _UNDERFLOW / -pole.real if pole.real < 0 else math.inf))
        if last < math.inf:
            sizes = [abs(term.weight) * last**term.power for term in series]
            while sizes[len(series) - 1] < max(sizes) * mp.mpf(10) ** -(digits + 1):
                series.pop()
        kept += series
    return kept
