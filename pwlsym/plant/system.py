"""What a plant and its model have in common: both can be evaluated and linearised."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from pwlsym._checks import Floats, Interval
from pwlsym._errors import InputError
from pwlsym.plant.companion import Companion
from pwlsym.plant.linear import Linear
from pwlsym.plant.rest import Condition, Sides, settle


class System(ABC):
    """x' = F(x, u) and y = h(x) + d·u. A point is the states followed by the input."""

    order: int
    delay: float
    is_affine: bool
    """Whether there is no nonlinear term."""
    companion: Companion | None
    """The paper's form, if the plant has it."""
    realisation: "Realisation"

    @abstractmethod
    def evaluate(self, point: Sequence[ArrayLike]) -> Floats:
        """The rates and then the output, at numbers or arrays. NaN where they are undefined."""

    @abstractmethod
    def local(self, point: Floats, sides: Sides | None = None) -> tuple[Floats, Floats]:
        """The rates and the output at one point, and the Jacobian [[A, B], [C, d]].

        `sides` stand in for those of the point.
        """

    @abstractmethod
    def sides_at(self, point: Floats) -> Sides:
        """For each jump, the side of its face on which the point lies: 1, −1, or on it 0."""

    @abstractmethod
    def around(self, point: Floats, sizes: Floats) -> list[Linear]:
        """The linear systems that meet at a point, where (x, u) usually vary by `sizes`."""

    @abstractmethod
    def with_parameters(self, values: Mapping[str, float]) -> "System":
        """This system with other values, by name, for some of the plant's parameters."""

    def __call__(self, *state: ArrayLike) -> Floats:
        """f at y, y', … (numbers or arrays; those left out are 0). NaN where it is undefined."""
        form = self.paper_form("f", "use evaluate([*x, u]) for the rates and the output")
        return np.asarray(form.part_of_f(self.evaluate(form.padded(state))))

    def paper_form(self, what: str, remedy: str) -> Companion:
        """The paper's form, or else an error that says that `what` needs it, with the remedy."""
        return self.realisation.paper_form(what, remedy)

    def linear(self, jacobian: Floats) -> Linear:
        """The transfer function of a Jacobian [[A, B], [C, d]], with the dead time."""
        return self.realisation.linear(jacobian, self.delay)

    def rest_near(self, point: Floats, level: float) -> Floats | None:
        """The state of rest (x, u) with y = `level` on the same branch as the point, if any."""
        return self.realisation.rest_near(self, point, level)


class Realisation:
    """Any choice of states. `CompanionForm` gives the same answers by short cuts."""

    gain: sp.Expr | None = None
    f: sp.Expr | None = None
    direct_rate_name = "C·B"

    def paper_form(self, what: str, remedy: str) -> Companion:
        raise InputError(
            f"{what} exists only for a plant of the form y⁽ⁿ⁾ + f(y, …, y⁽ⁿ⁻¹⁾) = b·u, and this"
            f" one has zeros, coupled states or a nonlinear input or output: {remedy}"
        )

    def output_range(self, domain: Sequence[Interval]) -> Interval:
        """The range of y that a domain states."""
        return -np.inf, np.inf

    def linear(self, jacobian: Floats, delay: float) -> Linear:
        return Linear.of_rounded_matrix(jacobian, delay)

    def rest_near(self, system: System, point: Floats, level: float) -> Floats | None:
        """Newton's method goes there in stages if need be, so as to stay on the branch."""
        reached, share = float(system.local(point)[0][-1]), 1.0
        for _ in range(40):
            goal = level if share == 1 else reached + share * (level - reached)
            found = settle(system, point, Condition(goal))
            if found is not None and goal == level:
                return found
            if found is None and (share := share / 4) < 1e-3:
                break
            if found is not None:
                point, reached, share = found, goal, min(2 * share, 1)
        return None


class CompanionForm(Realisation):
    """The states are y, y', …, as in the paper."""

    direct_rate_name = "b"

    def __init__(self, companion: Companion) -> None:
        self._companion, self.gain, self.f = companion, companion.gain, companion.f

    def paper_form(self, what: str, remedy: str) -> Companion:
        return self._companion

    def output_range(self, domain: Sequence[Interval]) -> Interval:
        return domain[0]

    def linear(self, jacobian: Floats, delay: float) -> Linear:
        return self._companion.linear(jacobian, delay)

    def rest_near(self, system: System, point: Floats, level: float) -> Floats | None:
        values = system.local(self._companion.rest(level, 0.0))[0]
        rest = self._companion.rest(level, self._companion.part_of_f(values))
        return rest if np.isfinite(rest).all() else None
