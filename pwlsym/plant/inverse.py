"""The input that makes a plant's output follow r, as a formula in r, r' and r''."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

import numpy as np
import sympy as sp

from pwlsym._checks import Floats, Interval
from pwlsym._errors import InputError
from pwlsym.plant.plant import Plant
from pwlsym.plant.signals import signal
from pwlsym.plant.terms import vectorised, without_impulses

SETPOINT = tuple(signal("r", order) for order in range(3))
_LONGEST = 400
"""The most operations in a formula that is still solved for a state."""
_LEVELS = 16
"""The straight lines that stand in for a holding input that has no formula."""
_MAX_KNOTS = 64
"""The most of a table's own knots that are added to theirs."""

Solution = dict[sp.Symbol, sp.Expr]


def inverse(plant: Plant, rest: Floats, span: Interval) -> sp.Expr:
    """On the branch of this state of rest, for r across `span`. A dead time is left aside.

    It is exact if the plant has no zeros and needs no higher derivative of r. Otherwise it is the
    input that holds r, with the terms in r' and r'' of the linearised plant's stable inverse.
    """
    return _inverse(plant, tuple(rest.tolist()), span)


@lru_cache(64)
def _inverse(plant: Plant, point: tuple[float, ...], span: Interval) -> sp.Expr:
    rest = np.array(point)
    middle = plant.rest_near(rest, (span[0] + span[1]) / 2)
    branch = _Branch(plant, [rest] if middle is None else [middle, rest])
    if (exact := branch.solve(_following(branch))) is not None:
        return exact
    equations = [*branch.rates.values(), branch.output - SETPOINT[0]]
    held = branch.solve(equations)
    if held is None:
        held = _tabulated(plant, rest, span)
    return held + _dynamic_terms(plant, branch.rests[0])


class _Branch:
    """The plant's equations in symbols that cannot be mistaken for r."""

    def __init__(self, plant: Plant, rests: list[Floats]) -> None:
        found, self.rests = plant.description, rests
        names = {x: sp.Dummy(real=True) for x in found.variables}
        *rates, self.output = (row.xreplace(names) for row in found.rows)
        self.unknowns, self.input = list(names.values()), names[found.input]
        self.rates = dict(zip(self.unknowns, rates, strict=False))
        self.levels = np.array([plant.local(rest)[0][-1] for rest in rests])
        self.has_formulas = not found.opaque
        self._positive: Solution = {}
        """Symbols that stand in for what has to be positive, so that roots of powers cancel."""

    def solve(self, equations: list[sp.Expr]) -> sp.Expr | None:
        """The input at which all of them are 0, by one unknown after another."""
        solution: Solution = {}
        while self.has_formulas and (equations := [x for x in equations if x != 0]):
            step = next(self._steps(equations), None)
            if step is None:
                return None
            used, unknown, value = step
            solution = {x: v.xreplace({unknown: value}) for x, v in solution.items()} | {
                unknown: value
            }
            equations = [x.xreplace({unknown: value}) for x in equations if x is not used]
        formula = solution.get(self.input)
        if formula is None or formula.has(*self.unknowns) or not self._fits(self.input, formula):
            return None
        is_long = sp.count_ops(formula) > _LONGEST
        forms = (formula,) if is_long else (sp.expand_mul(formula, deep=False), sp.expand(formula))
        return self._written_out(min(forms, key=sp.count_ops))

    def _written_out(self, formula: sp.Expr) -> sp.Expr:
        """A root of what has the wrong sign is taken to be 0, which comes nearest."""
        for symbol, value in reversed(self._positive.items()):
            roots = (x for x in formula.atoms(sp.Pow) if x.base == symbol and not x.exp.is_integer)
            clipped = {root: sp.Max(value, 0) ** root.exp for root in roots}
            formula = formula.xreplace(clipped | {symbol: value})
        return formula

    def _steps(self, equations: list[sp.Expr]) -> Iterator[tuple[sp.Expr, sp.Symbol, sp.Expr]]:
        """An equation, an unknown and its value: the safest ways first."""
        short = sorted((x for x in equations if sp.count_ops(x) < _LONGEST), key=self._count)
        pairs = [(x, unknown) for x in short for unknown in self.unknowns if x.has(unknown)]
        for equation, unknown in pairs:
            if self._count(equation) == 1:
                for value in _roots(equation, unknown, self._positive):
                    if self._fits(unknown, value):
                        yield equation, unknown, value
        for equation, unknown in pairs:
            slope = equation.diff(unknown)
            if slope != 0 and not slope.has(*self.unknowns):
                yield equation, unknown, -equation.xreplace({unknown: sp.S.Zero}) / slope

    def _count(self, equation: sp.Expr) -> int:
        return len(equation.free_symbols & set(self.unknowns))

    def _fits(self, unknown: sp.Symbol, value: sp.Expr) -> bool:
        """Whether the formula gives what the unknown is at rest."""
        known = np.array(self.rests)[:, self.unknowns.index(unknown)]
        size = np.abs(self.rests).max()
        try:
            return np.allclose(
                vectorised(SETPOINT, self._written_out(value))(self.levels, 0, 0),
                known,
                1e-7,
                1e-9 * size,
            )
        except (NameError, TypeError):  # it holds a function that no equation may hold
            return False


def _following(branch: _Branch) -> list[sp.Expr]:
    """y and its derivatives less those of r, up to the first that holds the input; none if the
    plant has zeros. Derivatives of r beyond the second count as 0."""
    equations, derivative = [], branch.output
    for order in range(len(branch.rates) + 1 if branch.has_formulas else 0):
        equations.append(derivative - (SETPOINT[order] if order < len(SETPOINT) else 0))
        if derivative.has(branch.input) or sp.count_ops(derivative) > _LONGEST:
            break
        slopes = (without_impulses(derivative.diff(x)) * rate for x, rate in branch.rates.items())
        derivative = sp.expand_mul(sp.Add(*slopes), deep=False)
    return equations if len(equations) == len(branch.unknowns) else []


def _roots(equation: sp.Expr, unknown: sp.Symbol, positive: Solution) -> Iterator[sp.Expr]:
    """Candidates, by undoing one operation after another. `sp.solve` may not come back."""
    slope = equation.diff(unknown)
    if slope != 0 and not slope.has(unknown):
        yield -equation.xreplace({unknown: sp.S.Zero}) / slope
        return
    rest, part = equation.as_independent(unknown, as_Add=True)
    with suppress(ValueError):
        yield from _undone(sp.factor_terms(part), -rest, unknown, positive)


_INVERSES = {sp.exp: sp.log, sp.log: sp.exp, sp.sin: sp.asin, sp.cos: sp.acos, sp.tan: sp.atan}
_INVERSES |= {sp.tanh: sp.atanh, sp.sinh: sp.asinh, sp.atan: sp.tan}


def _undone(
    left: sp.Expr, right: sp.Expr, unknown: sp.Symbol, positive: Solution
) -> Iterator[sp.Expr]:
    if left == unknown:
        yield right
    elif left.is_Add or left.is_Mul:
        others, inner = left.as_independent(unknown, as_Add=left.is_Add)
        if inner != left:
            yield from _undone(
                inner, right - others if left.is_Add else right / others, unknown, positive
            )
        elif left == unknown * abs(unknown):
            yield sp.sign(right) * sp.sqrt(abs(right))
    elif left.is_Pow and left.exp.is_Rational:
        if left.exp.is_odd:
            values = [sp.sign(right) * abs(right) ** (1 / left.exp)]
        else:
            positive[size := sp.Dummy(positive=True)] = right
            values = [size ** (1 / left.exp), -(size ** (1 / left.exp))]
        for value in values:
            yield from _undone(left.base, value, unknown, positive)
    elif left.func in _INVERSES:
        yield from _undone(left.args[0], _INVERSES[left.func](right), unknown, positive)


def _tabulated(plant: Plant, rest: Floats, span: Interval) -> sp.Expr:
    """The holding input, in straight lines through its values across the span."""
    levels, inputs = [], []
    knots = [x for term in plant.terms for x in (term.knots or [()])[0] if span[0] < x < span[1]]
    for level in np.unique([*np.linspace(*span, _LEVELS + 1), *knots[:_MAX_KNOTS]]).tolist():
        if (point := plant.rest_near(rest, level)) is not None:
            levels.append(level)
            inputs.append(point[-1])
    if not levels:
        raise InputError(
            "feedforward = auto finds no input that holds the setpoint: give a formula"
        )
    slopes, r = np.diff(inputs) / np.diff(levels), SETPOINT[0]
    formula = inputs[0] + (slopes[0] * (r - levels[0]) if len(slopes) else sp.S.Zero)
    for level, bend in zip(levels[1:], np.diff(slopes), strict=False):
        if abs(bend) > 1e-9 * np.abs(slopes).max():
            formula += bend * sp.Max(r - level, 0)
    return formula


def _dynamic_terms(plant: Plant, rest: Floats) -> sp.Expr:
    """The terms in s and s² of 1/G(s) at this state of rest, if its zeros are stable."""
    jacobian = plant.local(rest)[1]
    if not np.isfinite(jacobian).all():
        return sp.S.Zero
    linear = plant.linear(jacobian)
    top, bottom = (np.append(x[::-1], [0, 0]) for x in linear[:2])
    if not top[0] or (linear.zeros.real >= 0).any():
        return sp.S.Zero
    series: list[float] = []
    for k in range(len(SETPOINT)):
        series.append((bottom[k] - np.dot(series, top[k:0:-1])) / top[0])
    return sp.Add(*(sp.Float(c) * x for c, x in zip(series[1:], SETPOINT[1:], strict=True)))
