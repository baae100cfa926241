"""One cell of the model, in which x' = A·x + B·u + c and y = C·x + d·u + output_offset."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from pwlsym._checks import Floats
from pwlsym._display import displayed
from pwlsym._errors import InputError
from pwlsym.plant.equation import exact_constant
from pwlsym.plant.linear import Linear
from pwlsym.plant.rest import Sides
from pwlsym.plant.terms import Term

if TYPE_CHECKING:
    from pwlsym.approximation.model import Model


@displayed
@dataclass(frozen=True)
class Cell:
    """A Kuhn simplex for each group of coupled axes, times the whole of every uncut axis.

    Coefficients are exact SymPy numbers. Those named `float_…` are quick to compute.
    """

    model: Model = field(repr=False)
    box: tuple[int, ...]
    """The box index on each axis; outside 0 … segments − 1 where the grid has grown."""
    paths: tuple[tuple[int, ...], ...]
    """For each group, the order of the axes along the simplex's edges from the box's low corner."""
    given_sides: Sides | None = field(default=None, repr=False)

    @property
    def sides(self) -> Sides:
        """For each jump of the rates, 1 or −1 for the side of its face that the cell lies on."""
        if self.given_sides is not None:
            return self.given_sides
        jumps = self.model.plant.jumps
        return tuple(1 if sum(self.bounds[x.across]) / 2 > x.level else -1 for x in jumps)

    def on_sides(self, sides: Sides) -> Cell:
        """The cell with other values for the sign() of each jump. 0 leaves that jump out."""
        return replace(self, given_sides=sides) if sides else self

    @property
    def number(self) -> int:
        """Its place in `model.cells`, counted from 1: by box, and then by the rank of each path."""
        index = 0
        for box, count in zip(self.box, self.model.segments, strict=True):
            index = index * count + box
        for path in self.paths:
            for k, axis in enumerate(path):
                index = index * (len(path) - k) + sum(later < axis for later in path[k:])
        return index + 1

    @property
    def bounds(self) -> tuple[tuple[sp.Rational, sp.Rational], ...]:
        """The cell's box, as an interval for each of the plant's `coordinates`."""
        sides = zip(self.model.axes, self.box, strict=True)
        return tuple((sp.Rational(x.knot(i)), sp.Rational(x.knot(i + 1))) for x, i in sides)

    @property
    def output_range(self) -> tuple[float, float]:
        """Bounds on y in the cell; infinite if y depends on a coordinate that is not cut."""
        row, cut = self.matrix[-1, :], sorted(self.model.cut_axes)
        projection, slopes = self.model.plant.projection[cut], np.array(row, dtype=float)[0]
        weights = np.linalg.lstsq(projection.T, slopes)[0]
        if np.abs(weights @ projection - slopes).max() > 1e-9 * np.abs(slopes).max():
            return -math.inf, math.inf
        parts = weights[:, None] * np.array([self.bounds[k] for k in cut], float).reshape(-1, 2)
        low, high = np.sort(parts).sum(axis=0) + float(self.offsets[-1])
        return float(low), float(high)

    @property
    def vertices(self) -> list[tuple[sp.Rational, ...]]:
        """The cell's corners, with uncut axes ending at the domain."""
        paths, bounds = self._all_paths, self.bounds
        corners = []
        for steps in itertools.product(*(range(len(path) + 1) for path in paths)):
            raised = {k for path, count in zip(paths, steps, strict=True) for k in path[:count]}
            corners.append(tuple(ends[k in raised] for k, ends in enumerate(bounds)))
        return corners

    def barycentric(self, *point: Any) -> list[sp.Expr]:
        """The weights of `vertices` whose mean is the point; they may be numbers or symbols.

        The weighted mean of a term at the vertices is the model. Where the cell is a product of
        simplices, each weight is the product of the factors' barycentric coordinates.
        """
        if len(point) != len(self.box):
            raise InputError(f"the point needs {len(self.box)} coordinate(s), not {len(point)}")
        exact = [x if isinstance(x, sp.Expr) else exact_constant("the point", x) for x in point]
        shares = [(x - a) / (b - a) for x, (a, b) in zip(exact, self.bounds, strict=True)]
        chains = ([1, *(shares[k] for k in path), 0] for path in self._all_paths)
        factors = ([a - b for a, b in itertools.pairwise(chain)] for chain in chains)
        return [sp.Mul(*weights) for weights in itertools.product(*factors)]

    @property
    def _all_paths(self) -> list[tuple[int, ...]]:
        return [*self.paths, *((k,) for k in range(len(self.box)) if k not in self.model.cut_axes)]

    @property
    def matrix(self) -> sp.Matrix:
        """[[A, B], [C, d]]."""
        return self._exact[:, :-1]

    @property
    def offsets(self) -> sp.Matrix:
        """c, and below it the output's offset."""
        return self._exact[:, -1]

    @property
    def A(self) -> sp.Matrix:
        return self.matrix[:-1, :-1]

    @property
    def B(self) -> sp.Matrix:
        return self.matrix[:-1, -1]

    @property
    def c(self) -> sp.Matrix:
        return self.offsets[:-1, :]

    @property
    def C(self) -> sp.Matrix:
        return self.matrix[-1, :-1]

    @property
    def d(self) -> sp.Expr:
        return self.matrix[-1, -1]

    @property
    def output_offset(self) -> sp.Expr:
        return self.offsets[-1]

    @property
    def float_matrix(self) -> Floats:
        return self._rounded[:, :-1]

    @property
    def float_offsets(self) -> Floats:
        return self._rounded[:, -1]

    @cached_property
    def linear(self) -> Linear:
        """The transfer function's coefficients as floats."""
        return self.model.linear(self.float_matrix)

    @property
    def transfer_function(self) -> sp.Expr:
        """G_{h,i}(s) from u to y, dead time included. The offsets act as constant loads."""
        return self.model.plant.transfer_function_of(self.matrix)

    @property
    def slopes(self) -> tuple[sp.Expr, ...]:
        """The paper's a_{h,i}: the slope of the model of f in y, y', …"""
        return tuple(self._of_f(np.array(self._exact))[:-2])

    @property
    def offset(self) -> sp.Expr:
        """The paper's b_{h,i}: the model of f at the origin, as this cell continues it."""
        return self._of_f(np.array(self._exact))[-1]

    @property
    def float_slopes(self) -> Floats:
        return self._of_f(self._rounded)[:-2]

    @property
    def float_offset(self) -> float:
        return float(self._of_f(self._rounded)[-1])

    @property
    def expression(self) -> sp.Expr:
        """The paper's Lin_{h,i}, in the plant's `states`."""
        states = self.model.plant.states
        return sp.Add(*(a * x for a, x in zip(self.slopes, states, strict=True)), self.offset)

    def _of_f(self, rows: np.ndarray) -> np.ndarray:
        return self.model.paper_form("a cell's f", "use its A, B, c, C and d").part_of_f(rows)

    @cached_property
    def _exact(self) -> sp.Matrix:
        plant = self.model.plant
        total = sp.Matrix(plant.split.linear.row_join(plant.split.constant))
        for term, sign in zip(plant.terms, plant.signs_of_terms(self.sides), strict=True):
            total += sign * sp.Matrix(term.column) * self.plane_of(term)
        return total

    def plane_of(self, term: Term) -> sp.Matrix:
        """The term in this cell, as a row that goes with (x, u, 1). Of a jump it is the size."""
        slopes, offset = self._plane(term, sp.S, lambda t, point: t.exact_value(*point))
        row = sp.Matrix([slopes]) * self.model.plant.split.projection[list(term.axes), :]
        return sp.Matrix([[*row, offset]])

    @cached_property
    def _rounded(self) -> Floats:
        plant = self.model.plant
        constant, linear, columns = plant.affine_part
        total = np.concatenate([linear, constant[:, None]], axis=1)
        signed = columns * np.array(plant.signs_of_terms(self.sides))[:, None]
        for term, column in zip(plant.terms, signed, strict=True):
            slopes, offset = self._plane(term, float, lambda t, point: t.value(*map(float, point)))
            total += column[:, None] * np.append(slopes @ plant.projection[term.axes, :], offset)
        return total

    def _plane(
        self, term: Term, convert: Callable[[Any], Any], evaluate: Callable[[Term, list], Any]
    ) -> tuple[list[Any], Any]:
        """Each edge of a Kuhn simplex runs along one axis, so it gives that axis's slope."""
        path = [k for group in self.paths for k in group if k in term.axes]
        values = [evaluate(term.continuous, point) for point in self._walk(term, path)]
        slopes, offset = {}, values[0]
        for k, (before, after) in zip(path, itertools.pairwise(values), strict=True):
            low, high = (self.model.axes[k].knot(self.box[k] + i) for i in (0, 1))
            slopes[k] = (after - before) / convert(high - low)
            offset -= slopes[k] * convert(low)
        return [slopes[k] for k in term.axes], offset

    def _walk(self, term: Term, path: list[int]) -> Iterator[list[Fraction]]:
        for count in range(len(path) + 1):
            yield [self.model.axes[k].knot(self.box[k] + (k in path[:count])) for k in term.axes]
