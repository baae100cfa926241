"""The switched loop in rational numbers: which regime a state is in, and its signals there in s.

Irrational entries become long fractions. From then on nothing is rounded, so repeated poles, and
those at 0, are known for what they are.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from pwlsym._checks import Floats, exact
from pwlsym._errors import InputError
from pwlsym.approximation.cell import Cell
from pwlsym.approximation.model import Model
from pwlsym.approximation.resting import touching
from pwlsym.loop import blocks
from pwlsym.loop.controller import PID
from pwlsym.loop.scenario import Scenario
from pwlsym.symbolic import state_space as ss
from pwlsym.symbolic.constants import rationalised

Point = Sequence[sp.Rational]


class Regime(NamedTuple):
    cell: Cell
    limit: sp.Expr | None
    """The limit at which the actuator is held, if it is."""
    load: sp.Expr


def rational(value: float) -> sp.Expr:
    return sp.S(value) if math.isinf(value) else sp.Rational(exact("a setting", value))


class RationalLoop:
    """A state is the plant's own, then the integral term and any filter's derivative term."""

    def __init__(self, order: int, pid: PID, setpoint: float, digits: int) -> None:
        self.structure = ss.Structure(order, filtered=bool(pid.filter), limited=True)
        self.setpoint, self.digits = rational(setpoint), digits
        self.limits = tuple(map(rational, pid.input_range))
        names = (blocks.kp, blocks.ki, blocks.kd, blocks.p_weight, blocks.d_weight)
        numbers = map(rational, (*pid.gains, pid.p_weight, pid.d_weight))
        self._values = dict(zip(names, numbers, strict=True)) | {
            blocks.filter_rate: 1 / rational(pid.filter or math.inf),
            blocks.tracking_rate: 1 / rational(pid.unwinding_time),
        }
        self.projection = cache(lambda model: rationalised(model.plant.split.projection, digits))
        self._affine, self._system = cache(self._affine_of), cache(self._system_of)

    def after_step(self, model: Model, start: Floats, scenario: Scenario) -> tuple[list, sp.Expr]:
        """The state at 0⁺, and the input before it."""
        point = list(map(rational, start))
        if scenario.initial is not None:
            point = self._rest(model, start, rational(scenario.initial))
        cell, before = self._affine(self._place(model, point)[0]), sp.Matrix(point[:-1])
        step = self.setpoint - rational(scenario.start)
        values = self._values | {blocks.step: step, blocks.u_before: point[-1]}
        state = ss.state_after_step(self.structure, cell, before)
        return [x.xreplace(values) for x in state], point[-1]

    def regime_at(
        self, model: Model, state: Point, last_input: sp.Expr, load: sp.Expr
    ) -> tuple[Regime, list[sp.Rational]]:
        """The regime and the coordinates. The demand is the same in all cells that differ only by
        the input, so any input leads to it, and then to the right cell."""
        states = state[: model.order]
        free = Regime(self._place(model, [*states, last_input])[0], None, load)
        demand = self._system(free)[1].to_Matrix()[-1, :].dot([*state, 1])
        clipped = min(max(demand, self.limits[0]), self.limits[1])
        cell, coordinates = self._place(model, [*states, clipped + load])
        return Regime(cell, None if clipped == demand else clipped, load), coordinates

    def transforms(self, regime: Regime, state: Point) -> tuple[list[list], tuple[sp.Expr, ...]]:
        """The numerators of the states, the plant's input, y − r and the demand, and their common
        denominator. Coefficients run from s⁰ upwards."""
        rates, signals, denominator = self._system(regime)
        column = entry = DomainMatrix.from_Matrix(sp.Matrix([*state, 1])).to_field().to_dense()
        columns = []
        for coefficient in denominator[1:]:  # Faddeev–LeVerrier, applied to one vector
            columns.append(signals * column)
            column = rates * column + entry * coefficient
        numerators = DomainMatrix.hstack(*reversed(columns)).to_Matrix().tolist()
        return numerators, tuple(map(sp.QQ.to_sympy, reversed(denominator)))

    def _affine_of(self, cell: Cell) -> ss.Affine:
        offsets = rationalised(cell.offsets, self.digits)
        offsets[-1] -= self.setpoint
        return ss.Affine(rationalised(cell.matrix, self.digits), offsets)

    def _system_of(self, regime: Regime) -> tuple[DomainMatrix, DomainMatrix, list]:
        """Rates and signals as matrices on the state followed by 1, and the rates' polynomial."""
        cell, limit, load = regime
        mode = self.structure.block.modes[-1 if limit is None else 0]
        found = ss.dynamics(self.structure, mode, self._affine(cell))
        states = self.structure.states
        values = self._values | {ss.load: load, blocks.limit: limit or 0}

        def matrix(*rows: sp.Expr) -> DomainMatrix:
            linear, right = sp.linear_eq_to_matrix([row.xreplace(values) for row in rows], states)
            return DomainMatrix.from_Matrix(linear.row_join(-right)).to_field().to_dense()

        rates = matrix(*found.rates.values(), sp.S.Zero)
        return rates, matrix(*states, found.received, found.error, found.demand), rates.charpoly()

    def _place(self, model: Model, point: Point) -> tuple[Cell, list[sp.Rational]]:
        coordinates = list(self.projection(model) * sp.Matrix(point))
        return model.cell_of([Fraction(x.p, x.q) for x in coordinates]), coordinates

    def _rest(self, model: Model, rounded: Floats, level: sp.Expr) -> list[sp.Rational]:
        """The state of rest that this one is a rounding of. It may lie across a face."""
        near = sp.Matrix([rational(x) for x in rounded])

        def imbalance(cell: Cell, point: sp.Matrix) -> sp.Matrix:
            matrix, offsets = self._affine(cell)
            return matrix * point + offsets + (self.setpoint - level) * sp.eye(len(near))[:, -1]

        for cell in (self._place(model, near)[0], *touching(model, rounded)):
            matrix = self._affine(cell).matrix
            try:
                correction, free = matrix.gauss_jordan_solve(imbalance(cell, near))
            except ValueError:  # a flat cell beside the one that holds it
                continue
            point = near - correction.xreplace(dict.fromkeys(free, sp.S.Zero))
            size = max(matrix.applyfunc(abs) * (point.applyfunc(abs) + near.applyfunc(abs)))
            left = imbalance(self._place(model, point)[0], point)
            if max(map(abs, left)) <= size / 10 ** (self.digits - 15):
                return list(point)
        raise InputError(
            f"the model rests at initial = {float(level):g} only to within rounding: change it"
            " slightly, or use step_response"
        )
