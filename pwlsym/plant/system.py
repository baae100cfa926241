"""What a plant and its model have in common: both can be evaluated and linearised."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from pwlsym._checks import Floats
from pwlsym._errors import InputError
from pwlsym.plant.companion import Companion
from pwlsym.plant.linear import Linear
from pwlsym.plant.rest import Condition, settle


class System(ABC):
    """x' = F(x, u) and y = h(x) + d·u. A point is the states followed by the input."""

    order: int
    delay: float
    is_affine: bool
    """Whether there is no nonlinear term."""
    companion: Companion | None
    """The paper's form, if the plant has it."""

    @abstractmethod
    def evaluate(self, point: Sequence[ArrayLike]) -> Floats:
        """The rates and then the output, at numbers or arrays. NaN where they are undefined."""

    @abstractmethod
    def local(self, point: Floats) -> tuple[Floats, Floats]:
        """The same at one point, with the Jacobian [[A, B], [C, d]]."""

    @abstractmethod
    def around(self, point: Floats, sizes: Floats) -> list[Linear]:
        """The linear systems that meet at a point, where (x, u) usually vary by `sizes`."""

    @abstractmethod
    def with_parameters(self, values: Mapping[str, float]) -> "System":
        """The same with other values for some of the plant's parameters."""

    def __call__(self, *state: ArrayLike) -> Floats:
        """f at y, y', … (numbers or arrays; those left out are 0). NaN where it is undefined."""
        form = self.paper_form("f", "use evaluate([*x, u]) for the rates and the output")
        return np.asarray(form.part_of_f(self.evaluate(form.padded(state))))

    def paper_form(self, what: str, remedy: str) -> Companion:
        """For what exists only in that form."""
        if self.companion is None:
            raise InputError(
                f"{what} exists only for a plant of the form y⁽ⁿ⁾ + f(y, …, y⁽ⁿ⁻¹⁾) = b·u, and this"
                f" one has zeros, coupled states or a nonlinear input or output: {remedy}"
            )
        return self.companion

    def linear(self, jacobian: Floats) -> Linear:
        if self.companion:
            return self.companion.linear(jacobian, self.delay)
        return Linear.of_rounded_matrix(jacobian, self.delay)

    def rest_near(self, point: Floats, level: float) -> Floats | None:
        """The state of rest with y = `level` that is reached from the point, in stages if need be,
        so that it lies on the same branch."""
        if self.companion:
            values = self.local(self.companion.rest(level, 0.0))[0]
            rest = self.companion.rest(level, self.companion.part_of_f(values))
            return rest if np.isfinite(rest).all() else None
        reached, share = float(self.local(point)[0][-1]), 1.0
        for _ in range(40):
            goal = level if share == 1 else reached + share * (level - reached)
            found = settle(self, point, Condition(goal))
            if found is not None and goal == level:
                return found
            if found is None and (share := share / 4) < 1e-3:
                break
            if found is not None:
                point, reached, share = found, goal, min(2 * share, 1)
        return None
