"""States of rest of a plant or a model, by Newton's method in whatever units they come."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from sympy import QQ
from sympy.polys.matrices import DomainMatrix
from sympy.polys.matrices.exceptions import DMNonInvertibleMatrixError

from pwlsym._checks import Floats

_SEARCHES = 48
_SOLVED = 1e-12
_SINGULAR = 1e-13


Sides = tuple[int, ...]
"""For each jump of the rates, the value of its sign()."""


class Smooth(Protocol):
    order: int
    is_affine: bool

    def local(self, point: Floats, sides: Sides | None = None) -> tuple[Floats, Floats]:
        """The rates and the output at (x, u), and their Jacobian."""

    def sides_at(self, point: Floats) -> Sides: ...


class Condition(NamedTuple):
    """The one equation beside x' = 0: output·y + input·u = value."""

    value: float
    output: float = 1.0
    input: float = 0.0


def settle(system: Smooth, start: Floats, condition: Condition) -> Floats | None:
    """The (x, u) at rest that Newton's method reaches from `start`, if any.

    Where the states of rest form a continuum, it moves no further than it must.
    """
    for _ in range(4):  # Newton's method needs the jumps to hold still
        rest = _settle_on(system.sides_at(start), system, start, condition)
        if rest is None or system.sides_at(rest) == system.sides_at(start):
            return rest
        start = rest
    return None


def _settle_on(sides: Sides, system: Smooth, start: Floats, condition: Condition) -> Floats | None:
    def equations(point: Floats) -> tuple[Floats, Floats]:
        values, slopes = system.local(point, sides)
        values[-1] = condition.output * values[-1] + condition.input * point[-1] - condition.value
        slopes[-1] *= condition.output
        slopes[-1, -1] += condition.input
        return values, slopes

    with np.errstate(all="ignore"):
        if system.is_affine and (rest := _solve_affine(*equations(0 * start))) is not None:
            return rest
        point, (residual, slopes) = start, equations(start)
        is_dust = _rounding_in(slopes, start)
        for _ in range(60):
            if not residual.any():
                return point
            if not (np.isfinite(residual).all() and np.isfinite(slopes).all()):
                return None
            rows, columns = _equilibration(slopes * ~(is_dust & _rounding_in(slopes, point)))
            inverse = np.linalg.pinv(rows[:, None] * slopes * columns, _SINGULAR) * rows
            step, sizes = -inverse @ residual, rows * (np.abs(slopes) @ np.abs(point))
            if (np.abs(rows * residual) <= _SOLVED * sizes + 1e-15 * sizes.max()).all():
                polished = _without_dust(point + columns * step, columns)
                residual, slopes = equations(polished)
                if not np.isfinite(residual).all():
                    return point
                return _correct(equations, polished, residual, slopes)
            # A step counts if the next one would be shorter, which no choice of units affects.
            for share in 0.5 ** np.arange(24):
                trial = _without_dust(point + share * columns * step, columns, point)
                residual, slopes = equations(trial)
                if np.linalg.norm(inverse @ residual) < (1 - share / 4) * np.linalg.norm(step):
                    break
            else:
                return None
            point = trial
    return None


def _correct(
    equations: Callable[[Floats], tuple[Floats, Floats]],
    rest: Floats,
    residual: Floats,
    slopes: Floats,
) -> Floats:
    """Go on with exact steps unless each equation holds to the rounding of its own terms.

    Rounding in place of zeros misleads the scaling, so that an equation may have been overlooked.
    """
    point = rest
    if not (np.abs(residual) > _SOLVED * np.abs(slopes) @ np.abs(point)).any():
        return rest
    for _ in range(20):
        better = _solve_affine(residual - slopes @ point, slopes)
        if better is None:
            break
        if np.allclose(better, point, rtol=1e-9, atol=0):
            return better
        point, (residual, slopes) = better, equations(better)
    return rest


def _solve_affine(constants: Floats, slopes: Floats) -> Floats | None:
    """The x with slopes·x + constants = 0, or None if rounding in the slopes decides it.

    No scaling can tell an entry of 1e-17 that stands for 0 from one that is small by its units.
    An exact inverse needs no scaling.
    """
    if not np.isfinite(slopes).all():
        return None
    inverse = _invert_exactly(tuple(map(tuple, slopes.tolist())))
    if inverse is None:
        return None
    point, gains = -inverse @ constants, np.abs(inverse) @ np.abs(slopes)
    if not np.isfinite(point).all() or not gains.diagonal().max() < 1 / _SINGULAR:
        return None
    return np.where(np.abs(point) <= 1e-15 * gains @ np.abs(point), 0.0, point)


@lru_cache(maxsize=256)
def _invert_exactly(rows: tuple[tuple[float, ...], ...]) -> Floats | None:
    entries = [[QQ(*x.as_integer_ratio()) for x in row] for row in rows]
    try:
        inverse = DomainMatrix(entries, (len(rows), len(rows)), QQ).inv()
        exact = inverse.to_list()
        return np.array([[int(x.numerator) / int(x.denominator) for x in row] for row in exact])
    except (DMNonInvertibleMatrixError, OverflowError):
        return None


def _without_dust(point: Floats, columns: Floats, before: Floats | None = None) -> Floats:
    """A speed of 1e-20 is the rounding of 0."""
    largest = np.abs((point if before is None else before) / columns).max()
    return np.where(np.abs(point / columns) < 1e-14 * largest, 0.0, point)


def _rounding_in(slopes: Floats, point: Floats) -> np.ndarray:
    """A slope that cancels at rest, as that of x·(a − b), leaves rounding that must not count."""
    shares = np.abs(slopes * point)
    return (point != 0) & (shares < 1e-13 * shares.sum(1, keepdims=True))


def _equilibration(matrix: Floats) -> tuple[Floats, Floats]:
    """Factors for the rows and the columns that bring the logarithms of all entries nearest to 0.

    Unlike scaling by the largest entries, the outcome is the same in any units.
    """
    present = matrix != 0
    logs = np.log2(np.abs(matrix), where=present, out=np.zeros(matrix.shape))
    normal = _normal_matrix(present.tobytes(), len(matrix))
    powers = np.linalg.solve(normal, -np.concatenate([logs.sum(1), logs.sum(0)]))
    factors = 2.0 ** np.round(powers)
    return factors[: len(matrix)], factors[len(matrix) :]


@lru_cache(maxsize=256)
def _normal_matrix(pattern: bytes, rows: int) -> Floats:
    """The normal equations of `_equilibration`, which depend only on where the zeros are."""
    present = np.frombuffer(pattern, bool).reshape(rows, -1)
    normal = np.block([[np.diag(present.sum(1)), present], [present.T, np.diag(present.sum(0))]])
    return normal + 1e-9 * np.eye(len(normal))


def is_isolated(system: Smooth, rest: Floats) -> bool:
    """Whether no other state of rest with the same output lies right beside it."""
    slopes = system.local(rest)[1]
    if not np.isfinite(slopes).all():
        return True
    rows, columns = _equilibration(slopes * ~_rounding_in(slopes, rest))
    return bool(np.linalg.cond(rows[:, None] * slopes * columns) < 1 / _SINGULAR)


def all_rests(system: Smooth, level: float, hints: Floats) -> list[Floats]:
    """The distinct states of rest with y = `level` that a search from many starts finds.

    `hints` holds a likely value for each of x and u, or NaN.
    """
    found: list[Floats] = []
    for count, start in enumerate(_starts(level, hints)):
        if count == _SEARCHES and found:
            break
        rest = settle(system, start, Condition(level))
        if rest is not None and not any(_are_close(rest, other) for other in found):
            found.append(rest)
    return found


def _are_close(first: Floats, second: Floats) -> bool:
    return bool(np.allclose(first, second, rtol=1e-6, atol=1e-9 * np.abs(first).max()))


def _starts(level: float, hints: Floats) -> Iterator[Floats]:
    """Plain values first, and then random ones over nine decades, most of them positive."""
    for value in (0, level, 1, -1, 0.1, 10, 300, 1e-3, 1e5):
        yield np.where(np.isnan(hints), value, hints)
    rng, size = np.random.default_rng(0), len(hints)
    for count in range(4 * _SEARCHES):
        signs = np.where(rng.random(size) < 0.3 * (count % 2), -1, 1)
        decades = rng.uniform(-3, 4) + rng.uniform(-1, 1, size) * (3 if count % 3 == 0 else 1)
        start = signs * 10**decades
        if count % 4 == 0:  # chains of tanks and the like fall or rise along their length
            start[:-1] = abs(level or 1) * np.linspace(2, 1, size - 1)[:: (-1) ** (count // 4)]
        yield np.where(np.isnan(hints) | (count % 8 == 7), start, hints)
