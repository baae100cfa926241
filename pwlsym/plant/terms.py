"""The nonlinear terms of a plant. Each is interpolated on the grid of its own coordinates."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike
from sympy.core.function import AppliedUndef

from pwlsym._checks import Floats, exact
from pwlsym._errors import InputError, shown


class Term(ABC):
    """A function of the coordinates listed in `axes`, which gives NaN where it is undefined."""

    axes: tuple[int, ...]
    column: tuple[sp.Expr, ...] = ()
    """Its factor in each rate and in the output."""
    expression: sp.Expr | None = None
    symbols: Sequence[sp.Symbol] = ()
    """Those of the expression, in the order of the axes."""
    knots: tuple[Floats, ...] | None = None
    """For a table, the points it is given at."""

    @abstractmethod
    def value(self, *point: float) -> float: ...

    @property
    def continuous(self) -> "Term":
        """What the model interpolates: the term itself, or the size of a jump."""
        return self

    def values(self, *coordinates: ArrayLike) -> Floats:
        with np.errstate(all="ignore"):
            return np.vectorize(self.value, otypes=[float])(*coordinates)

    def exact_value(self, *point: Fraction) -> sp.Expr:
        return sp.Rational(exact("f", self.value(*map(float, point))))

    def placed(self, axes: tuple[int, ...], column: tuple[sp.Expr, ...]) -> Self:
        term = copy.copy(self)
        term.axes, term.column = axes, column
        return term

    def slopes(self, *point: float) -> list[float]:
        """By central differences; NaN at the edge of the term's range."""

        def difference(k: int, step: float) -> float:
            above, below = ([*point[:k], point[k] + h, *point[k + 1 :]] for h in (step, -step))
            return (self.value(*above) - self.value(*below)) / (2 * step)

        steps = [1e-6 * (abs(x) if abs(x) > 1e-100 else 1e-2) for x in point]
        pairs = [(difference(k, h), difference(k, h / 10)) for k, h in enumerate(steps)]
        # A difference that shrinks with the step, as for y³ or y·|y| at 0, means no slope.
        return [0.0 if abs(narrow) < abs(wide) / 2 else wide for wide, narrow in pairs]


class ExpressionTerm(Term):
    expression: sp.Expr

    def __init__(self, expression: sp.Expr, symbols: Sequence[sp.Symbol]) -> None:
        self.expression, self.symbols, self.axes = expression, symbols, tuple(range(len(symbols)))

    def __reduce__(self) -> tuple[Any, ...]:
        place = {"axes": self.axes, "column": self.column}
        return ExpressionTerm, (self.expression, self.symbols), place

    @cached_property
    def _scalar(self) -> Callable[..., float]:
        return lambdified(self.symbols, self.expression, "math")

    @cached_property
    def _gradient(self) -> Callable[..., Sequence[float]]:
        gradient = sp.Tuple(*(without_impulses(self.expression.diff(x)) for x in self.symbols))
        if gradient.has(sp.Derivative):
            return super().slopes
        return lambdified(self.symbols, gradient, "math")

    def slopes(self, *point: float) -> list[float]:
        try:
            return [float(slope) for slope in self._gradient(*point)]
        except (ValueError, ArithmeticError, TypeError):  # a limit may still exist
            return super().slopes(*point)

    @cached_property
    def _vectorised(self) -> Callable[..., Floats]:
        return vectorised(self.symbols, self.expression)

    def value(self, *point: float) -> float:
        try:
            result = float(self._scalar(*point))
        except (ValueError, ArithmeticError, TypeError):  # TypeError: a complex power
            return math.nan
        return result if math.isfinite(result) else math.nan

    def values(self, *coordinates: ArrayLike) -> Floats:
        return self._vectorised(*coordinates)

    def exact_value(self, *point: Fraction) -> sp.Expr:
        at_point = dict(zip(self.symbols, map(sp.Rational, point), strict=True))
        return self.expression.xreplace(at_point)


class JumpTerm(ExpressionTerm):
    """size·sign(coordinate − level), where the coordinate is that of the axis `across`."""

    def __init__(
        self, size: ExpressionTerm, across: int, level: sp.Expr, signs: dict[sp.Expr, sp.Expr]
    ) -> None:
        """`signs` has each sign() that the equations write for it, with its value above."""
        self.size, self.across, self.exact_level, self.signs = size, across, level, signs
        self.distance = size.symbols[size.axes.index(across)] - level
        super().__init__(size.expression * sp.sign(self.distance), size.symbols)
        self.axes, self.column, self.level = size.axes, size.column, float(level)

    def __reduce__(self) -> tuple[Any, ...]:
        return JumpTerm, (self.size, self.across, self.exact_level, self.signs)

    @property
    def continuous(self) -> Term:
        return self.size


class CallableTerm(Term):
    def __init__(self, function: Callable[..., float], order: int) -> None:
        self.function = function
        self.axes = tuple(range(order))

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # unlike pickle, it can store a lambda

        place = {"axes": self.axes, "column": self.column}
        return _unpickle_callable, (cloudpickle.dumps(self.function), len(self.axes)), place

    def __copy__(self) -> "CallableTerm":
        return CallableTerm(self.function, len(self.axes))

    def value(self, *point: float) -> float:
        try:
            result = self.function(*map(float, point))
        except (ValueError, ArithmeticError):
            return math.nan
        if isinstance(result, complex):
            return math.nan
        if result is None or isinstance(result, str) or np.ndim(result):
            raise InputError(f"f must return one number, but returned {shown(result)}")
        return float(result) if math.isfinite(result) else math.nan


def _unpickle_callable(pickled: bytes, order: int) -> Term:
    import cloudpickle

    return CallableTerm(cloudpickle.loads(pickled), order)


def lambdified(
    symbols: Sequence[sp.Symbol], expression: sp.Expr | tuple[sp.Expr, ...], modules: Any
) -> Callable[..., Any]:
    """Constants made of long integers, such as ln(10²⁰), are worked out beforehand: NumPy takes
    no integer beyond 64 bits, and math none beyond the range of floats."""
    constants: dict[sp.Expr, sp.Dummy] = {}

    def folded(part: sp.Basic) -> sp.Basic:
        if all(max(abs(r.p), r.q) < 2**63 for r in part.atoms(sp.Rational)):
            return part
        if part.is_number and not part.has(AppliedUndef):
            return constants.setdefault(part, sp.Dummy(real=True))
        arguments = part.args
        if part.is_Add or part.is_Mul:
            numbers, others = sp.sift(arguments, lambda x: bool(x.is_number), binary=True)
            arguments = (part.func(*numbers), *others)
        return part.func(*map(folded, arguments))

    body = list(map(folded, expression)) if isinstance(expression, tuple) else folded(expression)
    function = sp.lambdify([*constants.values(), *symbols], body, modules, dummify=True)
    return partial(function, *(float(c.evalf(20)) for c in constants)) if constants else function


def vectorised(symbols: Sequence[sp.Symbol], expression: sp.Expr) -> Callable[..., Floats]:
    """The expression as a function of arrays that gives NaN where it is undefined."""
    function = lambdified(symbols, expression, [{"erf": np.vectorize(math.erf)}, np])

    def evaluate(*coordinates: ArrayLike) -> Floats:
        arrays = np.broadcast_arrays(*(np.asarray(c, dtype=float) for c in coordinates))
        with np.errstate(all="ignore"):
            result = np.asarray(function(*arrays), dtype=float) + np.zeros(arrays[0].shape)
        return np.where(np.isfinite(result), result, np.nan)

    return evaluate


def without_impulses(slope: sp.Expr) -> sp.Expr:
    """The slope away from any jump: without the δ that differentiating sign() leaves."""
    return slope.replace(sp.DiracDelta, lambda *_: sp.S.Zero)
