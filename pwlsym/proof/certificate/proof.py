"""The inequalities of a certificate, checked in exact arithmetic. No solver is involved."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy.polys.matrices import DomainMatrix

from pwlsym.proof.certificate.exact import Enclosure, Exact, are_definite, fractions, root_above
from pwlsym.proof.certificate.system import Function, System


def history_decay(function: Function, rate: Any, delay: Any) -> Any:
    """The factor on the mean square in −(V' + 2·rate·V)."""
    return function.history[1] / delay - 2 * rate * sum(function.history)


def history_form(function: Function, rate: Any, delay: Any, moments: int) -> np.ndarray:
    """The history's share of V' + 2·rate·V, in the sent and the arriving input and the moments.

    By Bessel's inequality the mean square is at least Σ (2k + 1)·m_k².
    """
    lost = -history_decay(function, rate, delay) * (2 * np.arange(moments) + 1)
    return np.diag([sum(function.history) / delay, -function.history[0] / delay, *lost])


def on_slopes(multiplier: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The form in q alone that each slope leaves."""
    count = slopes.shape[2]
    graphs = np.concatenate([np.tile(np.eye(count, dtype=int), (len(slopes), 1, 1)), slopes], 1)
    return graphs.transpose(0, 2, 1) @ multiplier @ graphs


def floor(function: Function, moments: np.ndarray) -> np.ndarray:
    """V is at least this form in z. `moments` holds their rows."""
    weights = 2 * np.arange(len(moments)) + 1
    return function.matrix + function.history[0] * moments.T @ (weights[:, None] * moments)


def exact_floor(system: System, function: Function) -> Exact:
    return floor(function, np.eye(system.size, dtype=int)[system.size - system.scope.moments :])


def decreases(system: System, function: Function, rate: Fraction) -> bool:
    """Whether V is positive, and V' + 2·rate·V negative, for all slopes."""
    sizes = [system.size, *(len(channel.forms.middle) for channel in system.channels)]
    forms = [function.matrix, *function.multipliers]
    if [x.shape for x in forms] != [(n, n) for n in sizes] or any((x != x.T).any() for x in forms):
        return False
    if rate <= 0 or min(function.history) < 0 or not system.history_falls(function, rate):
        return False
    if not are_definite(exact_floor(system, function)[None]):
        return False
    for multiplier, (_, slopes) in zip(function.multipliers, system.channels, strict=True):
        # Being concave in p, it is then positive on the whole hull.
        in_p = multiplier[slopes.shape[2] :, slopes.shape[2] :]
        if not (are_definite(-in_p[None]) and are_definite(on_slopes(multiplier, slopes))):
            return False
    total = doubt = np.zeros((), int)
    for left, middle, right in system.products(function, rate):
        total = total - left.middle.T @ middle @ right.middle
        if left.radius.any() or right.radius.any():
            widest = left.largest.T @ abs(middle) @ right.largest
            doubt = doubt + widest - abs(left.middle).T @ abs(middle) @ abs(right.middle)
    total, doubt = total + total.T, doubt + doubt.T
    if doubt.any():  # by Gershgorin's circles, in units that make the diagonal 1
        units = np.array([root_above(abs(x)) or 1 for x in total.diagonal()])
        total = total - np.diag(units * (doubt @ (1 / units)))
    return are_definite(total[None])


class Reach:
    """How large any signal can be where V ≤ 1."""

    def __init__(self, system: System, function: Function) -> None:
        lower = DomainMatrix.from_Matrix(sp.Matrix(exact_floor(system, function)))
        self.system, self.inverse = system, fractions(lower.to_field().inv().to_Matrix().tolist())
        self._of_variable = dict(enumerate(map(root_above, self.inverse.diagonal())))

    def __call__(self, form: Enclosure) -> Fraction:
        """The reach of w·z is √(wᵀP⁻¹w), and each further variable adds its reach."""
        size = self.system.size
        w, rest = form.middle[:size], form.radius + np.r_[[0] * size, abs(form.middle[size:])]
        further = (rest[k] * self._variable(k) for k in np.flatnonzero(rest).tolist())
        return root_above(w @ self.inverse @ w) + sum(further)

    def _variable(self, index: int) -> Fraction:
        if index not in self._of_variable:
            for forms, slopes in self.system.channels:
                count = slopes.shape[2]
                for row in np.flatnonzero(forms.middle[count:, index]):
                    arguments: Exact = np.array([self(forms.row(k)) for k in range(count)])
                    self._of_variable[index] = max(abs(slopes[:, row]) @ arguments)
        return self._of_variable[index]


class Face(NamedTuple):
    """The claim needs |signal| ≤ distance."""

    signal: Enclosure
    distance: Fraction


def largest_level(reach: Reach, faces: Sequence[Face]) -> Fraction | None:
    """None if nothing bounds it, and 0 if the state of rest is not inside all faces."""
    sizes = ((max(face.distance, Fraction(0)), reach(face.signal)) for face in faces)
    return min((distance**2 / size**2 for distance, size in sizes if size), default=None)


def value_with_held_input(function: Function, z: np.ndarray, held: Any) -> Any:
    """V where the input under way is constant, as it is at a start."""
    return z @ function.matrix @ z + (2 * function.history[0] + function.history[1]) * held**2 / 2


def highest_value(system: System, function: Function, start: Enclosure) -> Fraction:
    size, widest = abs(start.middle), start.largest
    doubt = widest @ abs(function.matrix) @ widest - size @ abs(function.matrix) @ size
    held = widest[-system.scope.moments] if system.scope.moments else Fraction(0)
    return value_with_held_input(function, start.middle, held) + doubt
