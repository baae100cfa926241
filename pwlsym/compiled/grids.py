"""A model as the kernels see it: in a record, and counted from one state of rest."""

from functools import cache

import numpy as np

from pwlsym._checks import Floats
from pwlsym.approximation.model import Model
from pwlsym.compiled.layout import GRID, MAX_AXES, Record, fill, new_records

# Any large odd numbers will do for hashing a vertex's indices.
_SALTS = np.random.default_rng(0).integers(2**64, size=MAX_AXES, dtype=np.uint64) | np.uint64(1)


class Grid:
    def __init__(
        self, model: Model, origin: Floats, setpoint: float, signals: list[int], sizes: Floats
    ) -> None:
        """`signals` says where the walk keeps each coordinate."""
        self.model, self.records = model, new_records(GRID)
        self.record = record = self.records[0]
        self.knot = cache(lambda axis, index: float(model.axes[axis].knot(index)))
        plant, point = model.plant, np.append(origin, 0.0)
        constant, linear, columns = plant.affine_part
        size, shifts = len(point), plant.projection @ point
        offsets = constant + linear @ point
        offsets[-1] -= setpoint
        record["matrix"][:size, : size + 1] = np.c_[linear, offsets]
        record["projection"][: len(shifts), :size] = plant.projection
        record["sizes"][:size] = sizes

        cut = [axis for term in plant.terms for axis in term.axes]
        early = sum(not plant.projection[term.axes, -1].any() for term in plant.terms)
        fill(record, term_count=len(plant.terms), early_terms=early, slots=len(cut))
        record["axis_count"], record["cut_axes"][: len(cut)] = len(shifts), cut
        start = 0
        for entry, term, column in zip(record["terms"], plant.terms, columns, strict=False):
            entry["start"], entry["stop"] = start, (start := start + len(term.axes))
            entry["column"][:size], entry["side"] = column, 1
        record["jump_count"] = len(plant.jumps)
        for entry, jump in zip(record["jumps"], plant.jumps, strict=False):
            fill(entry, term=plant.terms.index(jump), axis=jump.across)
            fill(entry, level=jump.level - shifts[jump.across], can_stick=plant.acts_across(jump))
        first = 0
        for k, axis in enumerate(model.axes):
            record["knots"][first : first + len(axis.knots)] = axis.knots - shifts[k]
            fill(
                record["axes"][k],
                signal=signals[k],
                size=axis.knots[-1] - axis.knots[0],
                first_width=float(axis.first_width),
                last_width=float(axis.last_width),
                first_knot=first,
                segments=axis.segments,
                octave=axis.octave,
                highest=axis.segments - 1,
                salt=_SALTS[k],
            )
            first += len(axis.knots)

    def use_ratio(self) -> None:
        """Give the formulas for a linear plant with zeros its coefficients, where they look."""
        n, matrix = self.model.order, self.record["matrix"]
        numerator, denominator, _ = self.model.linear(self.model.plant.affine_part[1])
        matrix[n - 1, :n], matrix[:n, n] = -denominator[:0:-1], numerator[1:]

    @property
    def address(self) -> int:
        return self.records.ctypes.data

    def vertex(self, index: int, corner: Record) -> float:
        term = self.model.plant.terms[index].continuous
        return term.value(*[self.knot(k, corner[k]) for k in term.axes])

    def push_frontier(self, axis: int, box: int) -> None:
        record, last = self.record["axes"][axis], self.model.segments[axis] - 1
        if box < 0:
            boxes, record["wall_below"] = self.model.frontier(axis, -1, -box)
            record["lowest"] = -boxes
        else:
            boxes, record["wall_above"] = self.model.frontier(axis, 1, box - last)
            record["highest"] = last + boxes
