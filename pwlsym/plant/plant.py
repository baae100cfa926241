"""The plant, whatever it was made from."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from pwlsym._checks import Floats, non_negative, number
from pwlsym._display import displayed
from pwlsym._errors import InputError, refuse_unknown, shown
from pwlsym.plant import display, sources
from pwlsym.plant.companion import companion_of
from pwlsym.plant.description import LAPLACE, polynomial
from pwlsym.plant.equation import exact_constant, exact_parameters
from pwlsym.plant.jumps import rates_in_motion
from pwlsym.plant.labels import Labels
from pwlsym.plant.linear import Linear, exact_polynomials
from pwlsym.plant.rest import Sides
from pwlsym.plant.split import split
from pwlsym.plant.system import CompanionForm, Realisation, System
from pwlsym.plant.terms import JumpTerm, Term, lambdified, without_impulses
from pwlsym.plant.uncertainty import Uncertainty

if TYPE_CHECKING:
    from pwlsym.approximation.model import Model


@displayed
class Plant(System):
    """The plant x' = F(x, u(t − delay)), y = h(x) + d·u. `source` is one of

    - text: an equation, a transfer function in s or z, or a list of equations and definitions,
      with constants in `parameters`, and `input` and `output` if they are not u and y;
    - a tuple: (numerator, denominator), (zeros, poles, gain), or the matrices (a, b, c, d);
    - a system of python-control or scipy.signal, or in SymPy a TransferFunction, a ratio in s or
      equations in functions of t;
    - the f of y⁽ⁿ⁾ + f(y, y', …) = gain·u, as a Python function or as a SymPy expression, with
      the symbols for y, y', … in `states` if there are several. Its `order` is the number of
      states that f takes, unless a higher one is given.

    A sampled plant becomes the continuous one with the same samples behind a zero-order hold.
    See also `from_ode`, `from_table` and `from_steady_state`. Any consistent units will do.

    Args:
        source: The plant, in one of the forms above.
        parameters: The values of named constants (None).
        delay: The dead time at the input, in the plant's unit of time (0).
        gain: b, where the source is an f (None: 1).
        order: n, where the source is an f (None: the number of states that f takes).
        states: The symbols for y, y', … in a SymPy expression for f (None).
        input, output: The names of these signals in equations (None: u and y).
        guess: Values of states or of the input by name, to choose among several states of rest
            (None).
        sample_time: The period of a sampled plant that states none, and the default for its
            controller. A continuous plant ignores it (None: the plant's own period).
    """

    input_range: tuple[float, float] = (-np.inf, np.inf)
    """The inputs that a steady-state curve covers."""
    labels = Labels()
    uncertainty = Uncertainty()
    warnings: tuple[str, ...]
    """What was assumed in reading the plant, or in making it from measurements."""
    period: float | None = None
    """The period with which the plant was sampled; None if it was given in continuous time."""
    sample_time: float | None = None
    """The period of a controller that is given none; None for a plant in continuous time."""

    def __init__(
        self,
        source: Any,
        parameters: Mapping[str, float] | None = None,
        *,
        delay: float = 0,
        gain: float | None = None,
        order: int | None = None,
        states: Sequence[sp.Symbol] | None = None,
        input: str | None = None,
        output: str | None = None,
        guess: Mapping[str, float] | None = None,
        sample_time: float | None = None,
    ) -> None:
        self.parameters = exact_parameters({} if parameters is None else parameters)
        reading: dict[str, Any] = {"gain": gain, "order": order, "states": states}
        reading |= {"input": input, "output": output, "sample_time": sample_time}
        self.description = found = sources.describe(source, self.parameters, **reading)
        self.exact_delay = found.delay + exact_constant("delay", non_negative("delay", delay))
        self.delay, self.warnings = float(self.exact_delay), found.warnings
        if found.period:
            self.period, self.sample_time = found.period, float(sample_time or found.period)
        self.states, self.order = found.states, len(found.states)
        self.input, self.output = found.input.name, found.output_name
        self.companion = companion_of(found)
        self.split = split(found, combine=self.companion is None)
        if len(self.split.coordinates) > self.order:  # a jump's face may be askew
            self.companion = None
        self.realisation = CompanionForm(self.companion) if self.companion else Realisation()
        self.terms, self.coordinates = self.split.terms, self.split.coordinates
        self.jumps = [term for term in self.terms if isinstance(term, JumpTerm)]
        self.is_affine = not self.terms
        self.guess = self._checked_guess({} if guess is None else guess)
        self._check_paths()
        self.arguments: dict[str, Any] = {}
        """For a plant that was given as text, its keys in a problem file."""
        if _is_text(source):
            self.arguments = {"equations": source, "parameters": parameters, "delay": delay}
            self.arguments |= {"input": input, "output": output, "guess": guess}
        self._remake: Callable[..., Plant] | None = None
        if self.parameters:
            self._remake = partial(Plant, source, delay=delay, guess=guess, **reading)
        self._variants: dict[tuple[tuple[str, float], ...], Plant] = {}

    def __getstate__(self) -> dict[str, Any]:
        import cloudpickle  # the source may hold a lambda

        state = {key: value for key, value in vars(self).items() if not key.endswith("field")}
        return state | {"_remake": cloudpickle.dumps(self._remake)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _remake=pickle.loads(state["_remake"]))

    def _checked_guess(self, guess: Any) -> Floats:
        if not isinstance(guess, Mapping):
            raise InputError(f"guess must map names to numbers, not {shown(guess)}")
        names = list(map(str, self.description.variables))
        refuse_unknown("state or input in guess", map(str, guess), names)
        values = {str(name): number(f"the guess for {name}", x) for name, x in guess.items()}
        return np.array([values.get(name, np.nan) for name in names])

    def _check_paths(self) -> None:
        found, heard = self.description, {self.description.input}
        for _ in found.states:
            pairs = zip(found.states, found.rates, strict=True)
            heard |= {x for x, rate in pairs if rate.free_symbols & heard}
        if not found.output.free_symbols & heard:
            raise InputError(
                f"the input {self.input} cannot reach the output {self.output}: no chain of"
                " equations leads from one to the other. Check `input`, `output` and the names."
            )
        if self.feedthrough and self.delay:
            raise InputError(
                "the input acts on the output at once, so behind a dead time its jumps would circle"
                " the loop for ever: add a small lag, such as a factor 1/(0.01*s + 1)"
            )

    @classmethod
    def from_ode(
        cls,
        rhs: Callable[..., Any],
        states: int | Sequence[str],
        output: Callable[..., float] | None = None,
        *,
        input: str = "u",
        delay: float = 0,
        guess: Mapping[str, float] | None = None,
    ) -> Plant:
        """The plant x' = rhs(t, x, u), y = output(x).

        Functions made of arithmetic and NumPy's functions are read as formulas. Others are known
        only by their values.

        Args:
            rhs: The function that gives the rates. It may not depend on t.
            states: The number of states, or their names.
            output: The function that gives y (None: the first state).
            input: The input's name ("u").
            delay: The dead time at the input, in the plant's unit of time (0).
            guess: Values of states or of the input by name, to choose among several states of rest
                (None).
        """
        return cls(sources.of_ode(rhs, states, output, input), delay=delay, guess=guess)

    @classmethod
    def from_table(
        cls,
        knots: Any,
        values: Any,
        *,
        gain: float = 1,
        delay: float = 0,
        damping: float | Sequence[float] = (),
        pieces: int | None = None,
    ) -> Plant:
        """The plant y⁽ⁿ⁾ + f(y, y', …) = gain·u, with f given by a table.

        Args:
            knots: A list of values of y, which may be unsorted and repeated, or one list per state.
            values: f at the knots, in units of y⁽ⁿ⁾.
            gain: b, in units of y⁽ⁿ⁾ per unit of u (1).
            delay: The dead time at the input, in the plant's unit of time (0).
            damping: The constant slopes of f in further states, each of which raises the order by
                one (none). A table of y with damping c is y'' + c·y' + table(y) = b·u.
            pieces: The number of straight lines to which least squares reduces samples of y alone,
                which also removes noise (None: no reduction).
        """
        return cls(sources.of_table(knots, values, gain, damping, pieces), delay=delay)

    @classmethod
    def from_steady_state(
        cls,
        inputs: ArrayLike,
        outputs: ArrayLike,
        *,
        time_constant: float | None = None,
        gain: float | None = None,
        delay: float = 0,
        damping: float | Sequence[float] = (),
        dead_band: str | None = None,
        pieces: int | None = None,
    ) -> Plant:
        """The plant that settles at `outputs` under constant `inputs`, so that f(y) = b·u.

        Such a curve says nothing of speed, so give either `time_constant` or `gain`. Noise is
        removed as far as needed to make the curve monotone.

        Args:
            inputs, outputs: The curve's points, in units of u and of y.
            time_constant: The lag of a first-order plant at the curve's mean slope (None).
            gain: b, in units of y⁽ⁿ⁾ per unit of u (None).
            delay: The dead time at the input, in the plant's unit of time (0).
            dead_band: "above" or "below" uses only the inputs on that side of a dead band, and
                "bridge" draws a line across it (None: a dead band is refused).
            damping: The constant slopes of f in further states, each of which raises the order by
                one (none). A table of y with damping c is y'' + c·y' + table(y) = b·u.
            pieces: The number of straight lines to which least squares reduces samples of y alone,
                which also removes noise (None: no reduction).
        """
        options = time_constant, gain, damping, dead_band, pieces
        plant = cls(sources.of_steady_state(inputs, outputs, *options), delay=delay)
        logged = np.asarray(inputs, dtype=float)
        plant.input_range = float(logged.min()), float(logged.max())
        return plant

    @property
    def gain(self) -> Any:
        """b in the paper's form, exact; None for other plants."""
        return self.realisation.gain

    @property
    def f(self) -> sp.Expr | None:
        """f in the paper's form; None for a Python function, a table and other plants."""
        return None if self.description.opaque else self.realisation.f

    @property
    def linear_slopes(self) -> list[sp.Expr]:
        """The slopes of f in y, y', …, without its nonlinear terms."""
        form = self.paper_form("f", "use `split`")
        return list(form.part_of_f(np.array(self.split.linear))[:-1])

    @cached_property
    def feedthrough(self) -> float:
        """d, the input's direct share of the output."""
        return float(self.split.linear[-1, -1])

    @cached_property
    def direct_rate(self) -> float:
        """C·B, which is what a unit of input adds to y', if input and output are linear."""
        return float(self.split.linear[-1, :-1].dot(self.split.linear[:-1, -1]))

    @cached_property
    def has_linear_output(self) -> bool:
        return all(term.column[-1] == 0 for term in self.terms)

    @cached_property
    def has_linear_input(self) -> bool:
        """Whether B is constant."""
        return not any(self.projection[k, -1] for term in self.terms for k in term.axes)

    @cached_property
    def projection(self) -> Floats:
        """The coordinates are this matrix times (x, u)."""
        return np.array(self.split.projection, dtype=float)

    @cached_property
    def affine_part(self) -> tuple[Floats, Floats, Floats]:
        """The constant, the linear part and a row for each term's column, as floats."""
        constant, linear = (np.array(x, dtype=float) for x in self.split[:2])
        columns = np.array([term.column for term in self.terms], dtype=float)
        return constant[:, 0], linear, columns.reshape(-1, self.order + 1)

    def assembled(self, point: Sequence[ArrayLike], term_values: Callable[..., Floats]) -> Floats:
        """The rates and the output, with `term_values(term, *coordinates)` for each term."""
        if len(point) != self.order + 1:
            names = ", ".join(map(str, self.description.variables))
            raise InputError(f"a point needs a value for each of {names}, but has {len(point)}")
        z = np.stack(np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in point)), axis=-1)
        constant, linear, columns = self.affine_part
        coordinates, total = z @ self.projection.T, z @ linear.T + constant
        for term, column in zip(self.terms, columns, strict=True):
            values = term_values(term, *(coordinates[..., k] for k in term.axes))
            total[..., column != 0] += np.asarray(values)[..., None] * column[column != 0]
        return np.moveaxis(total, -1, 0)

    def evaluate(self, point: Sequence[ArrayLike]) -> Floats:
        """The rates and then the output at `point`, which holds x and u as numbers or arrays."""
        return self.assembled(point, lambda term, *coordinates: term.values(*coordinates))

    @cached_property
    def field(self) -> Callable[..., list[float]]:
        """The rates at (x, u) from the equations as given, with little overhead for ODE solvers.

        Where they are undefined it may raise an error, or return NaN or complex numbers.
        """
        return self._lambdified(self.description.variables, self.description.rates)

    @cached_property
    def sided_field(self) -> Callable[..., list[float]]:
        """Like `field`, with a further argument for each jump: the side of its face, 1 or −1."""
        sides = [sp.Dummy(real=True) for _ in self.jumps]
        pairs = zip(self.jumps, sides, strict=True)
        signs = {call: above * side for jump, side in pairs for call, above in jump.signs.items()}
        rates = tuple(rate.xreplace(signs) for rate in self.description.rates)
        return self._lambdified((*self.description.variables, *sides), rates)

    def _lambdified(self, symbols: Sequence[sp.Symbol], rates: tuple) -> Callable[..., list[float]]:
        functions = {name: term.value for name, term in self.description.opaque.items()}
        return lambdified(symbols, rates, [functions, "math"])

    def sides_at(self, point: Floats) -> Sides:
        distances = ((self.projection[x.across], x.level) for x in self.jumps)
        return tuple(_side_of(normal * point, level) for normal, level in distances)

    def sticks_at(self, point: Floats) -> bool:
        """Whether the point lies on a face across which a jump acts."""
        pairs = zip(self.jumps, self.sides_at(point), strict=True)
        return any(not side and self.acts_across(jump) for jump, side in pairs)

    def acts_across(self, jump: JumpTerm) -> bool:
        """Whether the jump changes how fast its own face is crossed, so that it can stick."""
        return self.split.projection[jump.across, :-1].dot(jump.column[:-1]) != 0

    @cached_property
    def in_motion(self) -> Plant:
        """The plant without its jumps, and without any fall of their size with speed."""
        if not self.jumps:
            return self
        rates = rates_in_motion(self.description)
        found = replace(self.description, rates=rates, delay=self.exact_delay, written=())
        plant = Plant(found)
        plant.guess = self.guess
        return plant

    @cached_property
    def _placed_terms(self) -> list[tuple[Term, list[tuple[int, float]], Floats]]:
        """Each with its factor in the rows that it enters, and its part of the projection."""
        placed = []
        for term, column in zip(self.terms, self.affine_part[2], strict=True):
            factors = [(row, factor) for row, factor in enumerate(column.tolist()) if factor]
            placed.append((term.continuous, factors, self.projection[term.axes, :]))
        return placed

    def local(self, point: Floats, sides: Sides | None = None) -> tuple[Floats, Floats]:
        constant, linear, _ = self.affine_part
        values, jacobian = linear @ point + constant, linear.copy()
        signs = self.signs_of_terms(self.sides_at(point) if sides is None else sides)
        for (term, factors, projection), sign in zip(self._placed_terms, signs, strict=True):
            coordinates = (projection @ point).tolist()
            value, slopes = term.value(*coordinates), np.dot(term.slopes(*coordinates), projection)
            for row, factor in factors:
                values[row] += sign * factor * value
                jacobian[row] += sign * factor * slopes
        return values, jacobian

    def signs_of_terms(self, sides: Sides) -> list[int]:
        """The factor on each term's continuous part: its side for a jump, and else 1."""
        of_jumps: dict[Term, int] = dict(zip(self.jumps, sides, strict=True))
        return [of_jumps.get(term, 1) for term in self.terms]

    def around(self, point: Floats, sizes: Floats) -> list[Linear]:
        """At the point and just to either side of it, as far as there are slopes."""
        cut = self.projection[[k for term in self.terms for k in term.axes]].any(axis=0)
        nudges = np.diag(1e-6 * sizes)[cut]
        jacobians = (self.local(z)[1] for z in (point, *(point + nudges), *(point - nudges)))
        return [self.linear(jacobian) for jacobian in jacobians if np.isfinite(jacobian).all()]

    def with_parameters(self, values: Mapping[str, float]) -> Plant:
        """This plant with other `values`, by name, for some of its parameters."""
        key = tuple(sorted(values.items()))
        if not key:
            return self
        if key not in self._variants:
            if self._remake is None:
                raise InputError(
                    f"the plant has no parameters, so {key[0][0]!r} cannot change: name it in the"
                    " equations, and give its usual value in the plant's `parameters`"
                )
            refuse_unknown("parameter", values, self.parameters)
            variant = self._remake({**self.parameters, **values})
            if variant.states != self.states or bool(variant.delay) != bool(self.delay):
                raise InputError(
                    f"with {shown(dict(values))} the plant has other states, or gains or loses its"
                    " dead time: use a small value in place of 0"
                )
            self._variants[key] = variant
        return self._variants[key]

    def approximate(
        self,
        domain: Any = None,
        segments: int | Sequence[int] | None = None,
        *,
        tolerance: float | None = None,
        breakpoints: Any = None,
    ) -> Model:
        """The piecewise-linear model. Give at most one of segments, tolerance and breakpoints.

        Whatever goes by coordinate is a list, or a mapping by name, in that coordinate's unit.

        Args:
            domain: An interval per coordinate (None: the table's, or one that suits a unit step).
            segments: The number of equal segments, for all coordinates or for each (None: chosen).
            tolerance: The largest error of any rate or of the output, in its unit (None).
            breakpoints: A list of knots per coordinate (None).
        """
        from pwlsym.loop.grid import approximate

        return approximate(self, domain, segments, tolerance, breakpoints)

    def transfer_function(self, *operating_point: float | sp.Expr) -> sp.Expr:
        """The limit of the cells' transfer functions at the states and the input, in this order.

        Those left out are 0, and without arguments the point stays symbolic. It is exact for
        equations, and from central differences otherwise.
        """
        found = self.description
        if found.opaque or operating_point:
            jacobian = self.finite_jacobian(operating_point)
        if found.opaque:
            rounded = sp.Matrix(jacobian).applyfunc(lambda x: sp.Rational(f"{x:.8g}"))
            return display.decimals(self.transfer_function_of(rounded))
        matrix = without_impulses(sp.Matrix(found.rows).jacobian(found.variables))
        if operating_point:
            exact = [exact_constant("the operating point", x) for x in operating_point]
            zeros = [sp.S.Zero] * self.order
            matrix = matrix.xreplace(dict(zip(found.variables, exact + zeros, strict=False)))
        if matrix.has(sp.zoo, sp.nan, sp.oo):
            raise InputError(
                f"the plant has no derivative at {list(operating_point)}: choose another point"
            )
        return self.transfer_function_of(matrix)

    def transfer_function_of(self, matrix: sp.Matrix) -> sp.Expr:
        """With the plant's dead time, from an exact [[A, B], [C, d]]."""
        top, bottom = map(polynomial, exact_polynomials(matrix))
        return top * sp.exp(-self.exact_delay * LAPLACE) / bottom

    def point(self, values: Sequence[Any]) -> Floats:
        """The point (x, u) that begins with `values`, and is 0 in the rest."""
        if len(values) > self.order + 1:
            names = ", ".join(map(str, self.description.variables))
            raise InputError(f"a point holds {names} at most, not {len(values)} values")
        given = [number("the operating point", x) for x in values]
        return np.array(given + [0.0] * (self.order + 1 - len(given)))

    def finite_jacobian(self, values: Sequence[Any]) -> Floats:
        """[[A, B], [C, d]] at the point that begins with `values`. It has to be finite."""
        jacobian = self.local(point := self.point(values))[1]
        if not np.isfinite(jacobian).all():
            place = point[: len(values) or 1].tolist()
            raise InputError(f"the plant has no finite slope at {place}: choose another point")
        return jacobian

    def gradient(self, *state: float) -> Floats:
        """The slopes of f at y, y', …; NaN at the edge of its range."""
        form = self.paper_form("the gradient of f", "use local(point) for the Jacobian")
        return form.part_of_f(self.local(np.array(form.padded(state)))[1])[:-1]

    @property
    def equations(self) -> list[display.Sides]:
        """The two sides of each equation, ready to print."""
        return display.equations(self.description, self.companion, self.exact_delay)

    def __str__(self) -> str:
        def side(*parts: sp.Expr) -> str:
            printed = [sp.sstr(display.decimals(part), full_prec=False) for part in parts]
            return display.joined(printed) or "0"

        equations = (f"{side(*left)} = {side(right)}" for left, right in self.equations)
        return "; ".join(equations).replace("**", "^")

    def __repr__(self) -> str:
        return f"<Plant {self}>"


def _is_text(source: Any) -> bool:
    lines = source if isinstance(source, list | tuple) else [source]
    return all(isinstance(line, str) for line in lines)


def _side_of(summands: Floats, level: float) -> int:
    """0 if only rounding sets the sum apart from the level."""
    distance, rounding = summands.sum() - level, 1e-13 * np.abs(summands).sum()
    return int(distance > rounding) - int(distance < -rounding)
