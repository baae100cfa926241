"""Proves that a state of rest lies close to one that was solved for, by Krawczyk's test."""

from fractions import Fraction

import numpy as np
import sympy as sp

from pwlsym._checks import Floats
from pwlsym.approximation.model import Model, plant_of
from pwlsym.plant.plant import Plant
from pwlsym.proof.certificate.domains import touching
from pwlsym.proof.certificate.exact import Enclosure, Exact, Unbounded, fractions
from pwlsym.proof.certificate.slopes import gradient_ranges, slope_points

_NEAR = 1e-7
"""Of each variable's usual size."""


def rows_at(system: Model | Plant, point: Exact) -> sp.Matrix:
    """The rates and the output."""
    z = sp.Matrix(point.tolist())
    if isinstance(system, Model):
        cell = system.cell_at(*point)
        return cell.matrix * z + cell.offsets
    rows, coordinates = system.split.linear * z + system.split.constant, system.split.projection * z
    for term in system.terms:
        if term.expression is None:
            raise Unbounded
        values = {x: coordinates[k] for x, k in zip(term.symbols, term.axes, strict=True)}
        rows += sp.Matrix(term.column) * term.expression.xreplace(values)
    return rows


def coordinates_of(plant: Plant, points: Enclosure) -> Enclosure:
    z = sp.symbols(f"z:{len(points.middle)}")
    return Enclosure.of(list(plant.split.projection * sp.Matrix(z)), z, points.box)


def enclosed_rest(
    system: Model | Plant,
    near: Floats,
    sizes: Floats,
    weights: tuple[sp.Expr, sp.Expr],
    value: Enclosure,
) -> Enclosure:
    """Of the (x, u) at rest with weights·(y, u) = value.

    If z − Y·g(z) maps a box into itself for every slope of g in it, g has a root there.
    """
    centre, reach = fractions(near), fractions(_NEAR * np.maximum(sizes, 1e-3 * np.abs(near)))
    rows, (of_output, of_input) = rows_at(system, centre), weights
    residual = Enclosure.of([*rows[:-1], of_output * rows[-1] + of_input * sp.S(centre[-1])])
    residual.middle[-1] -= value.middle[0]
    residual.radius[-1] += value.radius[0]

    jacobian, symbols, box = _jacobian(system, Enclosure(centre, reach))
    jacobian[-1, :] *= of_output
    jacobian[-1, -1] += of_input
    slopes, identity = Enclosure.of(jacobian.tolist(), symbols, box), np.eye(len(near), dtype=int)
    try:
        inverse = fractions(np.linalg.inv(slopes.middle.astype(float)))
        spread = abs(identity - inverse @ slopes.middle) + abs(inverse) @ slopes.radius
        step = abs(inverse @ residual.middle) + abs(inverse) @ residual.radius
        wanted = (2 * step + Fraction(1, 10**9) * reach).astype(float)
        radius = fractions(np.linalg.solve(identity - spread.astype(float), wanted))
    except (np.linalg.LinAlgError, OverflowError, ValueError):
        raise Unbounded from None
    if not ((step + spread @ radius < radius) & (radius > 0) & (radius <= reach)).all():
        raise Unbounded
    return Enclosure(centre, radius)


def _jacobian(system: Model | Plant, points: Enclosure) -> tuple[sp.Matrix, list, list]:
    """With a symbol for each slope of a term, and the box that holds them."""
    plant = plant_of(system)
    near, jacobian = coordinates_of(plant, points).box, sp.Matrix(plant.split.linear)
    cells = touching(system, near) if isinstance(system, Model) else None
    symbols, box = list[sp.Symbol](), list[tuple[Fraction, Fraction]]()
    for term in plant.terms:
        if cells:
            slopes = slope_points(cells, term, with_plant=False)
            ends = slopes.min(axis=0), slopes.max(axis=0)
        else:
            ends = tuple(np.transpose(gradient_ranges(term, tuple(near[k] for k in term.axes))))
        added = [sp.Dummy() for _ in term.axes]
        symbols, box = symbols + added, box + Enclosure.between(*ends).box
        row = sp.Matrix([added]) * plant.split.projection[list(term.axes), :]
        jacobian += sp.Matrix(term.column) * row
    return sp.Matrix(jacobian), symbols, box
