"""The piecewise-linear model of a plant."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, Protocol, overload

import numpy as np
from numpy.typing import ArrayLike

from pwlsym._checks import Floats, Interval, exact
from pwlsym._display import displayed
from pwlsym._errors import InputError
from pwlsym.approximation import resting
from pwlsym.approximation.axis import Axis
from pwlsym.approximation.cell import Cell
from pwlsym.approximation.growth import Frontier, pushed
from pwlsym.plant.choice import choose_rest
from pwlsym.plant.linear import Linear
from pwlsym.plant.plant import Plant
from pwlsym.plant.rest import Sides
from pwlsym.plant.system import System
from pwlsym.plant.terms import JumpTerm, Term

_MOST_KEPT, _MOST_BRANCHES = 2000, 64


class Plan(Protocol):
    def model(self, plant: Plant) -> Model:
        """The same kind of grid for the plant with other parameters."""


@displayed
class Model(System):
    """The plant's terms interpolated on Kuhn simplices. Make one with `Plant.approximate`.

    There is an axis for each of the plant's `coordinates`. Only the knots are stored. Cells are
    made on demand, inside the domain or beyond it, so nothing a model returns depends on earlier
    calls. An axis that no term depends on is not cut, and terms that share no axis are not cut
    against each other.
    """

    def __init__(self, plant: Plant, axes: Sequence[Axis], plan: Plan | None = None) -> None:
        self.plant, self.axes, self.plan = plant, tuple(axes), plan
        self.order, self.delay, self.companion = plant.order, plant.delay, plant.companion
        self.is_affine, self.realisation = plant.is_affine, plant.realisation
        self.cut_axes = {k for term in plant.terms for k in term.axes}
        self.groups = _groups(plant.terms)
        """The sets of axes that terms couple, directly or through each other."""
        self._combinations = [
            [Fraction(w.p, w.q) if w.is_Rational else Fraction(float(w)) for w in row]
            for row in plant.split.projection.tolist()[plant.order :]
        ]
        self._frontiers: dict[tuple[int, int], Frontier] = {}
        self._variants = {plant: self}
        self._met_cells: dict[tuple, Cell] = {}
        self._branches: dict[tuple[float, float, bytes], list[Cell]] = {}
        self._lows, highs = np.transpose(self.domain)
        self._farthest = 1e9 * (highs - self._lows)

    @property
    def domain(self) -> tuple[Interval, ...]:
        """The interval of each coordinate."""
        return tuple((float(axis.knots[0]), float(axis.knots[-1])) for axis in self.axes)

    @property
    def jumps(self) -> list[JumpTerm]:
        """Those of the plant's jumps whose faces meet the domain."""
        domain = self.domain
        return [
            x for x in self.plant.jumps if domain[x.across][0] <= x.level <= domain[x.across][1]
        ]

    @property
    def segments(self) -> tuple[int, ...]:
        """The number of segments on each axis."""
        return tuple(axis.segments for axis in self.axes)

    @property
    def breakpoints(self) -> tuple[Floats, ...]:
        """The knots on each axis."""
        return tuple(axis.knots.copy() for axis in self.axes)

    @property
    def cells(self) -> Cells:
        """The domain's cells, along the first axis, then the second, …, each made when needed."""
        return Cells(self)

    @property
    def cell_count(self) -> int:
        """The number of cells. Where axes are combinations of others, some cells are empty."""
        return math.prod(self.segments) * math.prod(math.factorial(len(g)) for g in self.groups)

    def with_parameters(self, values: Mapping[str, float]) -> Model:
        return self.of_variant(self.plant.with_parameters(values))

    def of_variant(self, plant: Plant) -> Model:
        """The same kind of model of the plant with other parameters, or without its jumps."""
        if plant not in self._variants:
            assert self.plan is not None
            self._variants[plant] = self.plan.model(plant)
        return self._variants[plant]

    def evaluate(self, point: Sequence[ArrayLike]) -> Floats:
        return self.plant.assembled(point, self._term_values)

    def sides_at(self, point: Floats) -> Sides:
        return self.plant.sides_at(point)

    def local(self, point: Floats, sides: Sides | None = None) -> tuple[Floats, Floats]:
        if not (np.abs(self.plant.projection @ point - self._lows) < self._farthest).all():
            return np.full(len(point), np.nan), np.full((len(point),) * 2, np.nan)
        cell = self._cell_holding(list(point))
        cell = self._kept(cell.on_sides(self.sides_at(point) if sides is None else sides))
        return cell.float_matrix @ point + cell.float_offsets, cell.float_matrix.copy()

    def _kept(self, cell: Cell) -> Cell:
        """The equal cell that was met before, if any, with the matrices that it has computed."""
        if len(self._met_cells) > _MOST_KEPT:
            self._met_cells.clear()
        return self._met_cells.setdefault((cell.box, cell.paths, cell.given_sides), cell)

    def around(self, point: Floats, sizes: Floats) -> list[Linear]:
        cells = self.cells_at_rest(point[0]) if self.companion else resting.touching(self, point)
        return distinct_linears(cells)

    def _term_values(self, term: Term, *coordinates: Floats) -> Floats:
        values = self._interpolated(term.continuous, *coordinates)
        if isinstance(term, JumpTerm):
            return values * np.sign(coordinates[term.axes.index(term.across)] - term.level)
        return values

    def _interpolated(self, term: Term, *coordinates: Floats) -> Floats:
        boxes = np.array(list(map(self._box_ends, term.axes, coordinates)))
        low, high = boxes[:, 0], boxes[:, 1]
        shares = (np.array(coordinates) - low) / (high - low)
        rank = np.argsort(np.argsort(-shares, axis=0, kind="stable"), axis=0)
        values = [term.values(*np.where(rank < i, high, low)) for i in range(len(low) + 1)]
        return values[0] + (np.diff(values, axis=0) * -np.sort(-shares, 0)).sum(0)

    def _box_ends(self, axis: int, x: Floats) -> tuple[Floats, Floats]:
        grid = self.axes[axis]
        box = np.searchsorted(grid.knots[1:-1], x, side="right")
        low, high = np.array(grid.knots[box]), np.array(grid.knots[box + 1])
        outside = np.isfinite(x) & ((x < grid.knots[0]) | (x > grid.knots[-1]))
        grown = [self._box_of(axis, Fraction(value)) for value in x[outside].tolist()]
        low[outside] = [float(grid.knot(i)) for i in grown]
        high[outside] = [float(grid.knot(i + 1)) for i in grown]
        return low, high

    def cell_at(self, *state: Any) -> Cell:
        """The cell that holds the states and the input, in this order (those left out are 0).

        On a face it is the one above.
        """
        self.plant.point(state)
        return self._cell_holding(state)

    def _cell_holding(self, state: Sequence[Any]) -> Cell:
        z = [exact("a state", x) for x in state] + [Fraction(0)] * (self.order + 1 - len(state))
        combined = (sum(map(Fraction.__mul__, row, z), Fraction(0)) for row in self._combinations)
        return self.cell_of([*z[:-1], *combined])

    def cell_of(self, point: Sequence[Fraction]) -> Cell:
        """The cell that holds these coordinates."""
        box = tuple(self._box_of(k, x) for k, x in enumerate(point))
        paths = (
            tuple(sorted(group, key=lambda k: -self.axes[k].share(box[k], point[k])))
            for group in self.groups
        )
        return Cell(self, box, tuple(paths))

    def cells_at_rest(
        self, low: float, high: float | None = None, *, near: Floats | None = None
    ) -> list[Cell]:
        """Every cell that touches a state of rest with y from `low` to `high`.

        Args:
            low, high: The range of y (high is None: y = low alone).
            near: An (x, u) on the branch of such states that is to be followed (None: chosen).
        """
        high = low if high is None else high
        if self.companion:
            return resting.along_first_axis(self, low, high)
        if near is None:
            choice = choose_rest(self.plant, (low + high) / 2)
            if choice is None:
                raise InputError(f"no state of rest has {self.plant.output} = {(low + high) / 2:g}")
            near = choice.rest
        key = low, high, np.asarray(near, float).tobytes()
        if (cells := self._branches.get(key)) is None:
            if len(self._branches) > _MOST_BRANCHES:
                self._branches.clear()
            cells = self._branches[key] = resting.along_branch(self, near, low, high)
        return list(cells)

    def boxes_touching(self, axis: int, low: Fraction, high: Fraction) -> range:
        """The indices of the boxes on one axis that touch the interval from `low` to `high`."""
        if axis not in self.cut_axes:
            return range(1)
        grid = self.axes[axis]
        first, last = grid.box_of(low), grid.box_of(high)
        first -= grid.knot(first) == low
        last += grid.knot(last + 1) == high
        return range(self.usable_box(axis, first), self.usable_box(axis, last) + 1)

    def _box_of(self, axis: int, x: Fraction) -> int:
        return self.usable_box(axis, self.axes[axis].box_of(x)) if axis in self.cut_axes else 0

    def usable_box(self, axis: int, box: int) -> int:
        """`box` if the grid can grow that far, and otherwise the edge box that is extended."""
        last = self.axes[axis].segments - 1
        if 0 <= box <= last:
            return box
        if box < 0:
            return max(box, -self.frontier(axis, -1, -box).boxes)
        return min(box, last + self.frontier(axis, 1, box - last).boxes)

    def frontier(self, axis: int, direction: int, boxes: int) -> Frontier:
        """What is known once `boxes` boxes beyond one end of the domain have been examined."""
        known = self._frontiers.get((axis, direction), Frontier())
        while known.boxes < boxes and not known.is_wall:
            terms = (term.continuous for term in self.plant.terms if axis in term.axes)
            known = min(pushed(known, term, self.axes, axis, direction) for term in terms)
            self._frontiers[axis, direction] = known
        return known

    def __repr__(self) -> str:
        domain = " × ".join(f"[{low:g}, {high:g}]" for low, high in self.domain)
        return f"<Model of {self.plant}: {self.cell_count:,} cell(s) on {domain}>"


def distinct_linears(cells: Sequence[Cell]) -> list[Linear]:
    distinct = {cell.float_matrix.tobytes(): cell for cell in cells}
    return [cell.linear for cell in distinct.values() if np.isfinite(cell.float_matrix).all()]


def _groups(terms: Sequence[Term]) -> list[tuple[int, ...]]:
    groups: list[set[int]] = []
    for term in terms:
        linked = [group for group in groups if group & set(term.axes)]
        groups = [group for group in groups if group not in linked]
        groups.append(set(term.axes).union(*linked))
    return sorted(tuple(sorted(group)) for group in groups)


class Cells(Sequence[Cell]):
    """The domain's cells, numbered by box and then by simplex."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def __len__(self) -> int:
        return self.model.cell_count

    @overload
    def __getitem__(self, index: int) -> Cell: ...
    @overload
    def __getitem__(self, index: slice) -> list[Cell]: ...
    def __getitem__(self, index: int | slice) -> Cell | list[Cell]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        model, count = self.model, self.model.cell_count
        if not -count <= index < count:
            raise IndexError(f"cell {index} does not exist: the model has {count}")
        digits: list[int] = []
        for base in reversed([*model.segments, *(math.factorial(len(g)) for g in model.groups)]):
            index, digit = divmod(index, base)
            digits.insert(0, int(digit))
        paths = map(_permutation, model.groups, digits[len(model.axes) :])
        return Cell(model, tuple(digits[: len(model.axes)]), tuple(paths))

    def __repr__(self) -> str:
        return f"<{self.model.cell_count:,} cell(s)>"


def _permutation(items: tuple[int, ...], rank: int) -> tuple[int, ...]:
    """The permutation at `rank` in dictionary order."""
    if not items:
        return ()
    first, rest = divmod(rank, math.factorial(len(items) - 1))
    return items[first], *_permutation(items[:first] + items[first + 1 :], rest)


def plant_of(system: Model | Plant) -> Plant:
    return system.plant if isinstance(system, Model) else system
