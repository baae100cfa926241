"""The cost and Ms over a plane of two gains."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pwlsym._checks import Floats, Interval, interval, whole_number
from pwlsym._errors import InputError, refuse_unknown
from pwlsym.compiled.cost import CompiledCost
from pwlsym.loop.controller import GAINS, PID
from pwlsym.loop.gains import Gains
from pwlsym.loop.setup import Setup
from pwlsym.robustness.constraint import LoopGrid, resonances, with_tails
from pwlsym.robustness.family import spread
from pwlsym.tuning.design.feedback import Feedback, Form

_REACH = 10
"""By default a gain goes from its value over this to its value times this."""
_CELLS = 8
_BLOCK = 256
"""The distances for this many gains stay in the processor's cache."""


@dataclass(frozen=True, eq=False)
class GainMap:
    """A design's cost and Ms while two of its gains vary. `Design.map` makes one.

    Attributes:
        names: The gains along x and along y, such as ("kp", "ki").
        x, y: Their values, in equal ratios. In a schedule they are those of the zone that holds
            the setpoint, and the other zones keep in proportion.
        cost: The IAE on the model, with a row for each y and a column for each x. It is inf where
            a cell is unstable.
        ms: The largest Ms, in the same layout, or inf. It is taken on up to 8 cells of each zone
            and on a grid of frequencies, so it may be a little low.
        quantity: "load IAE", or for a P or PD "step IAE".
        horizon: The time at which the IAE ends, so that a much slower loop has a larger one.
    """

    names: tuple[str, str]
    x: Floats
    y: Floats
    cost: Floats
    ms: Floats
    quantity: str
    horizon: float

    def __repr__(self) -> str:
        return f"<GainMap of the {self.quantity} over {' and '.join(self.names)}>"


def scale_zones(pid: PID, level: float, name: str, value: Any) -> Floats:
    """The gain in each zone, along a last axis, if the zone at this level of y has this value."""
    there = getattr(pid.at(level), name)
    shares = np.divide(pid.table[GAINS.index(name)], there) if there else np.ones(len(pid.in_zones))
    return np.multiply.outer(value, shares)


def map_gains(
    form: Form, setup: Setup, level: float, ranges: Mapping[str, Interval | None], size: int
) -> GainMap:
    """`setup` has the controller as its form, and `level` is the setpoint."""
    refuse_unknown("gain", ranges, GAINS)
    if len(ranges) != 2:
        raise InputError('a map is over two different gains, such as "kp" and "ki"')
    pid, size = setup.form, whole_number("size", size, 2, 1024)
    crossover, (first, second) = form.crossover(pid), ranges
    x, y = (
        np.geomspace(*_range(name, ends, pid.at(level), crossover, setup.sign), size)
        for name, ends in ranges.items()
    )
    gains = np.tile(pid.table, (size * size, 1, 1))
    for name, values in zip(ranges, np.meshgrid(x, y), strict=True):
        gains[:, GAINS.index(name)] = scale_zones(pid, level, name, values.ravel())

    in_zones = enumerate(form.zones)
    ms = np.array(
        [_ms(zone, gains[..., k], pid, crossover) for k, zone in in_zones], dtype=float
    ).max(axis=0)
    has_loads = pid.integrates or "ki" in ranges
    scenarios = tuple(s for s in setup.scenarios if bool(s.travel) != has_loads)
    compiled = CompiledCost(replace(setup, scenarios=scenarios), form.cost.stride)
    cost, is_stable = np.full(len(gains), np.inf), ms < np.inf
    cost[is_stable] = compiled.of_tables(gains[is_stable])
    quantity, horizon = "load IAE" if has_loads else "step IAE", max(s.end for s in scenarios)
    shape = size, size
    return GainMap((first, second), x, y, cost.reshape(shape), ms.reshape(shape), quantity, horizon)


def _range(name: str, ends: Interval | None, pid: PID, crossover: float, sign: float) -> Interval:
    if ends is not None:
        low, high = interval(f"the range of {name}", sorted(ends))
        if low * high <= 0:
            raise InputError(f"the range of {name} is logarithmic: keep it on one side of 0")
        return (low, high) if low > 0 else (high, low)
    # A term that the controller lacks would matter once it had a share of the gain at crossover.
    size = max(abs(pid.kp), abs(pid.ki) / crossover, abs(pid.kd) * crossover) or 1.0
    usual = sign * size / 4 * {"kp": 1, "ki": crossover, "kd": 1 / crossover}[name]
    middle = getattr(pid, name) or usual
    return middle / _REACH, middle * _REACH


def _ms(zone: Feedback, gains: Floats, pid: PID, crossover: float) -> Floats:
    """L is linear in the gains, so |1 + L|² for all of them is one product of matrices."""
    cells, filter = spread(zone.cells, _CELLS), pid.filter or 0.0
    frequencies = with_tails(np.geomspace(crossover / 12, crossover * 40, 400))
    grid = LoopGrid(cells, pid, np.union1d(frequencies, resonances(cells)))
    per_gain = np.array([grid.loops(Gains(kp, ki, kd, filter)) for kp, ki, kd in np.eye(3)])
    is_stable = np.array([grid.family.is_stable(row) for row in gains.tolist()])

    # Where the phase spins, the nearest that L comes to −1 is 1 − |L|.
    resolved, spinning = (x.reshape(3, -1) for x in np.split(per_gain, [grid.spinning], axis=2))
    with_one = np.c_[np.ones(len(gains)), gains][is_stable]
    nearest = _least_size(with_one, np.r_[np.ones_like(resolved[:1]), resolved])
    if spinning.size:
        largest = _least_size(gains[is_stable], spinning, sense=-1)
        nearest = np.minimum(nearest, np.abs(1 - largest))
    ms = np.full(len(gains), np.inf)
    ms[is_stable] = 1 / np.maximum(nearest, 1e-12)
    return ms


def _least_size(weights: Floats, terms: np.ndarray, sense: int = 1) -> Floats:
    """For each row of weights, the least |weights·terms| of any column; or the largest."""
    first, second = np.transpose([*itertools.product(range(len(terms)), repeat=2)])
    products = sense * (terms[first] * terms[second].conj()).real
    products = products[:, np.isfinite(products).all(axis=0)]
    blocks = np.array_split(weights[:, first] * weights[:, second], len(weights) // _BLOCK + 1)
    squares = np.concatenate([(block @ products).min(axis=1) for block in blocks])
    return np.sqrt(np.maximum(sense * squares, 0))
