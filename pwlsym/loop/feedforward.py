"""The feedforward: a formula in r, r' and r'' that is added to the controller's output."""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from numbers import Real
from typing import Any

import numpy as np
import sympy as sp
from numpy.polynomial import Chebyshev, Polynomial
from scipy.optimize import brentq

from pwlsym._errors import InputError, shown, suggestion
from pwlsym.approximation.kinks import switches_of
from pwlsym.loop.motion import Motion, Piece
from pwlsym.plant.inverse import SETPOINT
from pwlsym.plant.syntax import vocabulary
from pwlsym.plant.syntax.parser import Parser
from pwlsym.plant.syntax.statements import statements_of
from pwlsym.plant.terms import lambdified, vectorised

AUTO = "auto"
MAX_POLYNOMIALS = 2000
"""The most that may be needed to follow the feedforward along one piece of the motion."""
_DEGREE, _ACCURACY = 10, 1e-13
_INSIDE = 1e-11
"""The share of a piece by which a switch has to lie inside it."""

Part = tuple[float, float, np.ndarray]
"""A start, an end, and a polynomial in the time since that start, from τ⁰ upwards."""


class Feedforward:
    def __init__(self, formula: sp.Expr, *, has_parameters: bool = False) -> None:
        self.formula, self.has_parameters = formula, has_parameters
        self.polynomials = lru_cache(4096)(self._polynomials)
        self.switching_times = lru_cache(4096)(self._switching_times)

    def __reduce__(self) -> tuple[type, tuple[sp.Expr]]:
        return Feedforward, (self.formula,)

    @cached_property
    def values(self) -> Any:
        """The formula as a function of arrays r, r' and r''; NaN where it is undefined."""
        return vectorised(SETPOINT, self.formula)

    @cached_property
    def value(self) -> Any:
        """The same for numbers, with little overhead."""
        return lambdified(SETPOINT, self.formula, "math")

    def at_rest(self, level: float | None) -> float:
        """0 for a level of None: a loop without `initial` is switched on only at t = 0."""
        return float(self.value(level, 0.0, 0.0)) if self.formula and level is not None else 0.0

    def in_time_unit(self, factor: float) -> str:
        """The formula where each time is `factor` times as large a number."""
        scaled = {x: x * sp.Float(factor) ** k for k, x in enumerate(SETPOINT) if k}
        return formula_text(self.formula.xreplace(scaled))

    def check_along(self, start: float, motion: Motion) -> None:
        """Raise if the formula is undefined at rest before the motion, or during it."""
        for piece in (Piece(0.0, 0.0, start), *motion.pieces):
            times = (
                np.linspace(piece.time, piece.end, 65) if piece.moves else np.array([piece.time])
            )
            is_undefined = np.isnan(self.values(*piece.at(times)))
            if is_undefined.any():
                level, rate, _ = piece.at(times[is_undefined.argmax()])
                raise InputError(
                    f"the feedforward is undefined at r = {level:g}, r' = {rate:g}: change the"
                    " formula, or keep the setpoint and the start away from there"
                )

    def _switching_times(self, piece: Piece) -> list[float]:
        """When an abs, sign, min or max in the formula changes its branch."""
        times: list[float] = []
        for switch in self._switches if piece.moves else ():

            def along(time: Any, switch: Any = switch) -> Any:
                return switch(*piece.at(time))

            shares = np.linspace(_INSIDE, 1 - _INSIDE, 257)
            grid = piece.time + shares * (piece.end - piece.time)
            is_above = along(grid) > 0
            for i in np.flatnonzero(is_above[:-1] != is_above[1:]):
                times.append(brentq(along, grid[i], grid[i + 1], xtol=1e-16 * piece.end))
        return times

    @cached_property
    def _switches(self) -> list[Any]:
        return [vectorised(SETPOINT, switch) for switch in set(switches_of(self.formula))]

    def _polynomials(self, piece: Piece, start: float, end: float) -> list[Part]:
        """The formula between two times in which it is smooth, to rounding in its integral."""
        if not (piece.moves and self.formula.free_symbols):
            return [(start, end, np.array([self.at_rest(piece.level)]))]
        size = np.abs(self.values(*piece.at(np.linspace(start, end, 35)[1:-1]))).max()
        parts: list[Part] = []
        for part in self._halved(piece, start, end, _ACCURACY * size, end - start):
            parts.append(part)
            if len(parts) > MAX_POLYNOMIALS:
                raise InputError(
                    f"the feedforward changes too often to be followed near t = {part[0]:g}:"
                    " smooth the formula, or shorten the setpoint's move"
                )
        return parts

    def _halved(
        self, piece: Piece, start: float, end: float, allowed: float, whole: float
    ) -> Iterator[Part]:
        width = end - start
        fit = Chebyshev.interpolate(
            lambda x: self.values(*piece.at(start + x)), _DEGREE, (0, width)
        )
        # A part that closes in on a root's edge or a cusp counts for ever less.
        if np.abs(fit.coef[-2:]).max() * min(100 * width / whole, 1) <= allowed:
            yield start, end, fit.trim(allowed / 10).convert(kind=Polynomial).coef
        elif width < 1e-10 * end:
            yield start, end, fit.coef[:1]
        else:
            yield from self._halved(piece, start, start + width / 2, allowed, whole)
            yield from self._halved(piece, start + width / 2, end, allowed, whole)


def checked_text(name: str, value: Any) -> str:
    """The formula as text. What its names mean is known only with the plant."""
    if isinstance(value, sp.Expr | Real) and not isinstance(value, bool):
        value = str(value)
    if not (isinstance(value, str) and value.strip()):
        raise InputError(
            f'{name} must be "auto" or a formula such as "0.5*r\' + 2*cos(r)", not {shown(value)}'
        )
    text = " ".join(value.split())
    return AUTO if text.lower() == AUTO else text


@lru_cache(256)
def read_feedforward(text: str, parameters: tuple[tuple[str, sp.Expr], ...] = ()) -> Feedforward:
    if text == AUTO:
        raise InputError(
            "feedforward = auto needs the plant: give a problem, or the formula itself"
        )
    values = {name: value for name, value in parameters if name != "r"}
    statements = statements_of(text, values)
    if len(statements) != 1 or any(token.text == "=" for token in statements[0]):
        raise InputError(f"feedforward must be one formula without =, not {shown(text)}")
    known = [*(x.name for x in SETPOINT), *values]
    names = [token.text for token in statements[0] if token.kind == "name"]
    for name in names:
        if name not in (*known, *vocabulary.CONSTANTS) and name.lower() not in vocabulary.FUNCTIONS:
            raise InputError(
                f"unknown name {shown(name)} in the feedforward, which is a formula in r, r', r''"
                f" and the plant's parameters. {suggestion(name, known)}"
            )
    (formula,) = Parser(values, {"r"}, "u").sides(statements[0])
    return Feedforward(formula, has_parameters=any(name in values for name in names))


def formula_text(formula: sp.Expr, digits: int = 12) -> str:
    """In decimals, as `read_feedforward` reads it."""

    def in_decimals(part: sp.Expr) -> sp.Expr:
        if part.is_number:
            number = float(f"{float(part):.{digits}g}")
            return (
                sp.Integer(number)
                if number.is_integer() and abs(number) < 1e6
                else sp.Float(number)
            )
        if part.is_Pow and part.exp.is_Rational:
            return in_decimals(part.base) ** part.exp
        if part.is_Mul:
            factor, rest = part.as_independent(*part.free_symbols)
            return sp.Mul(in_decimals(factor), *map(in_decimals, sp.Mul.make_args(rest)))
        return part.func(*map(in_decimals, part.args)) if part.args else part

    text = sp.sstr(in_decimals(formula), full_prec=False).replace("**", "^")
    return text.replace("Abs(", "abs(").replace("Max(", "max(").replace("Min(", "min(")
