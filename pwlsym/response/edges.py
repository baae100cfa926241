"""Carries an ODE solver past the places where the plant ends, as sqrt(h) does at an empty tank."""

import itertools
import math

import numpy as np

from pwlsym._checks import Floats
from pwlsym.plant.plant import Plant


class Edges:
    """Beyond its edge a term keeps the value that it has there. Whether the solution itself went
    beyond is for `is_defined` to tell afterwards."""

    def __init__(self, plant: Plant, inside: Floats) -> None:
        self.plant, self.was_met = plant, False
        coordinates = plant.projection @ inside
        self._inside = [coordinates[list(term.axes)].tolist() for term in plant.terms]
        self._at_ends: dict[tuple[int, bool] | None, float] = {}
        """A term in one coordinate has just two."""
        factors = enumerate(plant.affine_part[2][:, -1].tolist())
        self._in_output = [(index, factor) for index, factor in factors if factor]
        self._combinations = plant.projection[plant.order :].tolist()

    def rates(self, point: list[float]) -> list[float]:
        constant, linear, columns = self.plant.affine_part
        coordinates = self._coordinates(point)
        values = [self._value(index, coordinates) for index in range(len(columns))]
        with np.errstate(all="ignore"):
            return np.nan_to_num(constant + linear @ point + values @ columns)[:-1].tolist()

    def output_terms(self, states: list[float]) -> float:
        coordinates = self._coordinates(states)
        return sum(factor * self._value(index, coordinates) for index, factor in self._in_output)

    def _coordinates(self, point: list[float]) -> list[float]:
        extra = (sum(a * x for a, x in zip(row, point, strict=False)) for row in self._combinations)
        return [*point[: self.plant.order], *extra]

    def _value(self, index: int, coordinates: list[float]) -> float:
        term = self.plant.terms[index]
        outside = [coordinates[k] for k in term.axes]
        if not math.isnan(value := term.value(*outside)):
            return value
        self.was_met, inside = True, self._inside[index]
        side = (index, outside > inside) if len(inside) == 1 else None
        if side in self._at_ends:
            return self._at_ends[side]
        for _ in range(70):
            middle = [(a + b) / 2 for a, b in zip(inside, outside, strict=True)]
            inside, outside = (
                (inside, middle) if math.isnan(term.value(*middle)) else (middle, outside)
            )
        value = term.value(*inside)
        if side:
            self._at_ends[side] = value
        return value

    def is_defined(self, points: Floats, sizes: Floats) -> np.ndarray:
        """At each (x, u), or within the solver's tolerance of it."""
        coordinates = np.moveaxis(points @ self.plant.projection.T, -1, 0)
        nudges, defined = (
            1e-7 * np.abs(self.plant.projection) @ sizes,
            np.ones(points.shape[:-1], bool),
        )
        for term in self.plant.terms:
            axes, near = list(term.axes), np.zeros(points.shape[:-1], bool)
            for signs in itertools.islice(itertools.product((0, 1, -1), repeat=len(axes)), 27):
                moved = (
                    x + h for x, h in zip(coordinates[axes], signs * nudges[axes], strict=True)
                )
                near |= np.isfinite(term.values(*moved))
            defined &= near
        return defined
