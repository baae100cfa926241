"""One cell under PID control, with the gains as numbers or as symbols."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from pwlsym import _checks as check
from pwlsym._display import displayed
from pwlsym._errors import InputError, refuse_unknown
from pwlsym.approximation.cell import Cell
from pwlsym.loop import blocks
from pwlsym.loop.controller import PID, check_well_posed, only_zone, three_gains
from pwlsym.loop.transfer import control_law
from pwlsym.plant.description import polynomial
from pwlsym.plant.equation import exact_constant
from pwlsym.plant.linear import exact_polynomials
from pwlsym.symbolic import state_space as ss
from pwlsym.symbolic.constants import irrationals, rationalised, steep_powers
from pwlsym.symbolic.distributions import apply_operator, initial_values, match_coefficients, tidy
from pwlsym.symbolic.laplace import inverse_laplace
from pwlsym.symbolic.routh import hurwitz_conditions
from pwlsym.symbolic.symbols import K_d, K_i, K_p, s, t

_EXACT_CONSTANTS = 3
"""With more irrational ones among the coefficients, exact residues take minutes."""


@displayed
@dataclass(frozen=True)
class ClosedLoop:
    """The unsaturated loop around P(s)·Y = gain·U·exp(−delay·s) − offset/s, where P is monic with
    the lower coefficients `slopes`. Y counts from the cell's output at x = 0.

    `gain` and `offset` are polynomials in s. In the paper's form they are numbers, and the plant
    is y⁽ⁿ⁾ + slopes·(y, y', …) + offset = gain·u(t − delay).

    Fields and results are plain SymPy. From x = 0, Y = transfer_function·R minus the response
    to the offset. `about_rest` is the same loop counted from a state of rest.
    """

    slopes: tuple[sp.Expr, ...]
    offset: sp.Expr = sp.S.Zero
    gain: sp.Expr = sp.S.One
    delay: sp.Expr = sp.S.Zero
    kp: sp.Expr = K_p
    ki: sp.Expr = K_i
    kd: sp.Expr = K_d
    filter: sp.Expr = sp.S.Zero
    p_weight: sp.Expr = sp.S.One
    d_weight: sp.Expr = sp.S.One
    input_column: tuple[sp.Expr, ...] | None = None
    """B, along which the states jump. By default they are those of the observer form."""

    @property
    def about_rest(self) -> "ClosedLoop":
        """The loop in deviations from any state of rest in the cell, where no offset is left."""
        return replace(self, offset=sp.S.Zero)

    @property
    def order(self) -> int:
        return len(self.slopes)

    @property
    def plant_polynomial(self) -> sp.Expr:
        return s**self.order + from_coefficients(self.slopes)

    @property
    def controller(self) -> sp.Expr:
        """C(s), from −y to u."""
        return control_law(self.kp, self.ki, self.kd, self.filter)

    @property
    def open_loop(self) -> sp.Expr:
        """C(s)·G(s)."""
        numerator, denominator = self.open_loop_parts
        return numerator / denominator

    @property
    def open_loop_parts(self) -> tuple[sp.Expr, sp.Expr]:
        """The numerator and denominator of C(s)·G(s), with nothing cancelled."""
        return self._forward(1, 1), _by_powers(self._lag * self.plant_polynomial)

    @property
    def polynomial(self) -> sp.Expr:
        """The characteristic polynomial; with a delay, a quasi-polynomial.

        As in the paper it keeps the integrator's factor s even when ki = 0.
        """
        total = sp.Add(*self.open_loop_parts)
        return _by_powers(total) if self.delay == 0 else total

    @property
    def transfer_function(self) -> sp.Expr:
        """The transfer function from the setpoint to y."""
        return self._forward(self.p_weight, self.d_weight) / self.polynomial

    @property
    def load_transfer_function(self) -> sp.Expr:
        """The transfer function from a load at the plant's input to y."""
        return self.gain * self._lag / self.polynomial

    def state_after_step(self, step: Any = 1) -> tuple[sp.Expr, ...]:
        """The change of the plant's states from 0⁻ to 0⁺, which is B times the impulse in u.

        Args:
            step: The setpoint's change, in units of y (1).
        """
        impulse = self._kick(_exact("step", step)).impulse
        return tuple(tidy(b * impulse) for b in self.input_column or self._observer_column)

    @property
    def initial_jump(self) -> sp.Expr:
        """y(0⁺) after a unit step from x = 0."""
        return tidy(self._law.error.xreplace(self._after_unit_step) + 1)

    @property
    def initial_slope(self) -> sp.Expr:
        """y'(0⁺) after a unit step from x = 0, if the jump lands in this cell."""
        law, port = self._law, ss.PORT
        rates = law.rates | {port.error: port.drift + port.direct_rate * law.received}
        slope = sp.Add(*(law.error.diff(x) * rate for x, rate in rates.items()))
        return tidy(slope.xreplace(self._after_unit_step))

    @property
    def step_transform(self) -> sp.Expr:
        """Y(s) for a unit step from x = 0, with the offset's share."""
        return self._forcing / (s * self.polynomial)

    @property
    def ode(self) -> sp.Eq:
        """The equation of that step response in distributions, with δ and η on its right side."""
        y, left = sp.Function("y")(t), self._rational_polynomial()
        right = apply_operator(_in_s(self._forcing), sp.Heaviside(t), t)
        return sp.Eq(sp.Add(*(c * y.diff(t, k) for (k,), c in left.terms())), right)

    def initial_derivatives(self, count: int | None = None) -> list[sp.Expr]:
        """y(0⁺), y'(0⁺), …, by matching the impulses of `ode`.

        Args:
            count: How many to give, from 1 to 50 (None: up to y⁽ⁿ⁾(0⁺)).
        """
        count = check.whole_number("count", self.order + 1 if count is None else count, 1, 50)
        return match_coefficients(self._rational_polynomial(), self.ode.rhs, t, count)

    def initial_values(self, count: int | None = None) -> list[sp.Expr]:
        """y(0⁺), y'(0⁺), …, by the initial-value theorem.

        Args:
            count: How many to give, from 1 to 50 (None: up to y⁽ⁿ⁾(0⁺)).
        """
        count = check.whole_number("count", self.order + 1 if count is None else count, 1, 50)
        return initial_values(self._forcing / (s * self._rational_polynomial().as_expr()), s, count)

    def step_response(self, digits: int | None = None) -> sp.Expr:
        """y(t) for t > 0 after a unit step from x = 0, as if this cell had no faces.

        Outside the paper's form, coefficients made of over three irrational constants, or of a
        steep power such as an Arrhenius factor, give 30 digits in place of an exact result.

        Args:
            digits: The significant digits to round to (None: exact).
        """
        self._rational_polynomial()
        transform = self.step_transform
        is_unwieldy = steep_powers(transform) or len(irrationals(transform)) > _EXACT_CONSTANTS
        if is_unwieldy and self.input_column:
            digits = 30 if digits is None else check.whole_number("digits", digits, 1, 1000)
            transform = rationalised(transform, digits + 40)
        return inverse_laplace(transform, s, t, digits=digits).subs(sp.Heaviside(t), 1)

    @property
    def stability_conditions(self) -> list[sp.Expr]:
        """The Routh–Hurwitz inequalities that the gains have to meet.

        They include a positive leading coefficient, such as 1 + C·B·kd > 0, without which the
        slightest lag would destabilise.
        """
        polynomial = self._rational_polynomial()
        if self.ki == 0:
            polynomial = sp.Poly(polynomial.all_coeffs()[:-1], s, domain=polynomial.domain)
        return hurwitz_conditions(polynomial)

    @property
    def gains(self) -> dict[str, sp.Expr]:
        return {"kp": self.kp, "ki": self.ki, "kd": self.kd}

    def _rational_polynomial(self) -> sp.Poly:
        if self.delay != 0:
            raise InputError(
                "with a delay the loop has infinitely many poles and no closed form: use"
                " pwlsym.step_response or pwlsym.margins, or a plant without the delay"
            )
        return _in_s(self.polynomial)

    @property
    def _forcing(self) -> sp.Expr:
        return _by_powers(self._forward(self.p_weight, self.d_weight) - self.offset * self._lag)

    @property
    def _lag(self) -> sp.Expr:
        """The controller's denominator."""
        return s * (self.filter * s + 1)

    def _forward(self, p_weight: sp.Expr, d_weight: sp.Expr) -> sp.Expr:
        numerator = (p_weight * self.kp * s + self.ki) * (self.filter * s + 1)
        numerator += d_weight * self.kd * s**2
        return _by_powers(self.gain * numerator) * sp.exp(-self.delay * s)

    @property
    def _feedthrough(self) -> sp.Expr:
        return _in_s(self.gain).nth(self.order)

    @property
    def _observer_column(self) -> list[sp.Expr]:
        """B in the observer form, whose first state is y − d·u."""
        gain, d = _in_s(self.gain), self._feedthrough
        return [gain.nth(k) - d * a for k, a in enumerate(self.slopes)][::-1]

    @property
    def _structure(self) -> ss.Structure:
        return ss.Structure(self.order, filtered=self.filter != 0, delayed=self.delay != 0)

    @property
    def _port(self) -> ss.Port:
        """Without d, what depends on it is gone before any value is put in."""
        return ss.PORT if self._feedthrough != 0 else ss.PORT._replace(feedthrough=sp.S.Zero)

    @property
    def _law(self) -> ss.Signals:
        return ss.law(self._structure, self._structure.block.modes[-1], self._port)

    @property
    def _values(self) -> dict[sp.Symbol, sp.Expr]:
        return {
            **dict.fromkeys((ss.load, blocks.u_before, ss.u_delayed), sp.S.Zero),
            **{blocks.kp: self.kp, blocks.ki: self.ki, blocks.kd: self.kd},
            **{blocks.p_weight: self.p_weight, blocks.d_weight: self.d_weight},
            blocks.filter_rate: 1 / self.filter,
            ss.PORT.direct_rate: self._observer_column[0],
            ss.PORT.feedthrough: self._feedthrough,
        }

    def _kick(self, step: sp.Expr) -> ss.Kick:
        if self._feedthrough != 0 and self.filter == 0 and self.kd != 0:
            raise InputError(
                "the input acts on the output at once, so the impulse of an ideal derivative would"
                " appear in it, and there is no state at 0⁺: give a filter, or set kd to 0"
            )
        values = self._values | {blocks.step: step}
        return ss.kick(self._structure, self._port).at(values)

    @property
    def _after_unit_step(self) -> dict[sp.Symbol, sp.Expr]:
        kick = self._kick(sp.S.One)
        first, second, *_ = (b * kick.impulse for b in (*self._observer_column, 0))
        offset = _in_s(self.offset).nth(self.order - 1)
        drift = second - self.slopes[-1] * first - offset
        return self._values | kick.states | {ss.PORT.error: first - 1, ss.PORT.drift: drift}


def closed_loop(
    cell: Cell, pid: PID | Sequence[Any] | None = None, **settings: float | sp.Expr
) -> ClosedLoop:
    """The loop of one cell in closed form. Decimals are taken exactly.

    Args:
        cell: One of a model's cells.
        pid: A continuous `PID`, or the gains [kp, ki, kd] (None: the symbols K_p, K_i, K_d).
        **settings: Numbers or SymPy expressions that override `kp`, `ki`, `kd`, `filter` (0),
            `p_weight` (1) or `d_weight` (1), in the units of `PID`.
    """
    if isinstance(pid, PID) and (pid.sample_time or pid.device):
        raise InputError(
            "closed forms in s describe a controller in continuous time, and this one is sampled:"
            " use margins or step_response, or leave out sample_time and device"
        )
    pid = only_zone(cell, pid) if isinstance(pid, PID) else pid
    return loop_around(cell, settings_of(pid, settings))


def loop_around(cell: Cell, settings: dict[str, Any], digits: int | None = None) -> ClosedLoop:
    """With `digits`, fractions of that length stand in for the cell's irrational constants."""
    exact = {name: _exact(name, value) for name, value in settings.items()}
    loop = replace(_open_cell(cell, digits), delay=_exact("delay", cell.model.delay), **exact)
    if loop.filter.is_number:
        check.non_negative("filter", loop.filter)
    if cell.d == 0:
        check_well_posed(cell.C.dot(cell.B), loop.kd, loop.filter != 0)
    # With an ideal derivative the sum is infinite, and so not 0.
    elif 1 + cell.d * (loop.kp + (loop.kd / loop.filter if loop.kd != 0 else 0)) == 0:
        raise InputError(
            "1 + d·(kp + kd/filter) = 0, where d·u is the input's share of y: the loop has no"
            " solution. Change the gains."
        )
    return loop


def _open_cell(cell: Cell, digits: int | None) -> ClosedLoop:
    if cell.model.companion:
        return ClosedLoop(cell.slopes, cell.offset, cell.model.companion.gain)
    entries = cell.matrix.row_join(cell.offsets)
    entries = entries if digits is None else rationalised(entries, digits)
    matrix, by_offset = entries[:, :-1], entries[:, :-2].row_join(-entries[:, -1])
    by_offset[-1, -1] = 0  # c enters as B does, and the output's own offset is not counted
    (gain, bottom), (offset, _) = exact_polynomials(matrix), exact_polynomials(by_offset)
    slopes, column = tuple(map(sp.expand_mul, bottom[:0:-1])), tuple(matrix[:-1, -1])
    return ClosedLoop(slopes, polynomial(offset), polynomial(gain), input_column=column)


def from_coefficients(coefficients: Sequence[sp.Expr]) -> sp.Expr:
    """The polynomial in s with these coefficients, from s⁰ upwards."""
    return polynomial(coefficients[::-1])


def settings_of(pid: PID | Sequence[Any] | None, settings: dict[str, Any]) -> dict[str, Any]:
    """The PID's settings by name, overridden by the given ones."""
    names = ("kp", "ki", "kd", "filter", "p_weight", "d_weight")
    refuse_unknown("setting", settings, names)
    if isinstance(pid, PID):
        # A schedule's gains stay symbols.
        known = names[3:] if pid.zones else names
        settings = {x: getattr(pid, x) or 0 for x in known} | settings
    elif pid is not None:
        settings = dict(zip(names, three_gains(pid), strict=False)) | settings
    return settings


def _exact(name: str, value: Any) -> sp.Expr:
    is_symbolic = isinstance(value, sp.Expr) and not value.is_number
    return value if is_symbolic else exact_constant(name, value)


def _in_s(polynomial: sp.Expr) -> sp.Poly:
    return sp.Poly(polynomial, s, domain=sp.EXRAW if steep_powers(sp.S(polynomial)) else None)


def _by_powers(polynomial: sp.Expr) -> sp.Expr:
    return sp.collect(sp.expand_mul(polynomial), s)
