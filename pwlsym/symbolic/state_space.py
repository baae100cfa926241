"""The loop as a piecewise-affine state-space system, with every coefficient left symbolic.

The plant's states count from its state of rest at the setpoint. Then come the integral term and,
with a filter, the derivative term. The integral state also carries the constant
kp·(p_weight − 1)·r, so that the setpoint weights appear in the state at 0⁺ and nowhere else.

`law` sees the plant through four numbers only, and so serves plants of any size. `dynamics`
puts a cell's matrices into it.
"""

from typing import NamedTuple

import numpy as np
import sympy as sp

from pwlsym.loop.setup import Setup
from pwlsym.plant.companion import companion_matrix, observer_matrix

kp, ki, kd = sp.symbols("kp ki kd")
b, load, limit, f_r = sp.symbols("b load limit f_r")
filter_rate, tracking_rate = sp.symbols("filter_rate tracking_rate")
p_weight, d_weight, step, u_before = sp.symbols("p_weight d_weight step u_before")
u_delayed, u_after = sp.symbols("u_delayed u_after")
p_offset, i_offset, d_offset = OFFSETS = sp.symbols("p_offset i_offset d_offset")
p_rise, d_rise = sp.symbols("p_rise d_rise")
"""In a zone of a schedule, Φ(y) − Φ(r) is gain·error + offset. Φ(r) − Φ(y(0⁻)) is the rise."""
integral, derivative = sp.symbols("integral derivative")

MAX_UNROLLED = 12
"""Up to this order the paper's form gets formulas for the whole loop, which are the fastest."""
MAX_UNROLLED_WITH_ZEROS = 8
"""And up to this one a linear plant with zeros does."""
STIFF = 300.0
"""A loop is stiff if the decay rates of its modes add up to this many per dead time. Only
matrices let a power series leave out its fast modes."""


class Port(NamedTuple):
    """The plant as the controller sees it. When it receives the input w,

    y − r = error + feedthrough·w,    and    error' = drift + direct_rate·w.
    """

    error: sp.Expr
    drift: sp.Expr
    direct_rate: sp.Expr
    feedthrough: sp.Expr


PORT = Port(*sp.symbols(Port._fields))


class Affine(NamedTuple):
    """A cell: (x', y − r) = matrix·(x, w) + offsets."""

    matrix: sp.Matrix
    offsets: sp.Matrix


class Structure(NamedTuple):
    """All that the formulas depend on. Plants of one structure share their machine code."""

    order: int
    """0 stands for any plant, whose matrices are then handled as numbers."""
    filtered: bool = False
    limited: bool = False
    delayed: bool = False
    zeros: bool = False
    """A linear plant in observer form, in place of the paper's form."""
    scheduled: bool = False
    """Outside the setpoint's zone the loop rests elsewhere, which only matrices allow for."""

    @property
    def slopes(self) -> tuple[sp.Symbol, ...]:
        return sp.symbols(f"a:{self.order}")

    @property
    def inputs(self) -> tuple[sp.Symbol, ...]:
        """B."""
        return sp.symbols(f"b:{self.order}")

    @property
    def states(self) -> tuple[sp.Symbol, ...]:
        plant = sp.Symbol("e"), *sp.symbols(f"y1:{self.order}")
        return (*plant, integral, derivative) if self.filtered else (*plant, integral)

    @property
    def cell(self) -> Affine:
        """In the paper's form f = f_r + slopes·(e, y', …). With zeros, u_after holds r."""
        if self.zeros:
            matrix = observer_matrix(self.slopes, self.inputs)
            return Affine(matrix, -u_after * matrix[:, -1])
        offsets = -f_r * sp.eye(self.order + 1)[:, self.order - 1]
        return Affine(companion_matrix(self.slopes, b), offsets)


def structure_of(setup: Setup) -> Structure:
    order, has_form = setup.plant.order, all(plant.companion for plant in setup.plants)
    zeros = not has_form and order <= MAX_UNROLLED_WITH_ZEROS and _is_ratio(setup)
    is_unrolled = zeros or (has_form and order <= MAX_UNROLLED)
    if setup.form.sample_time:  # the plant sees a held input, as it does at a limit
        return Structure(order * is_unrolled, limited=True, zeros=zeros)
    limited, delayed = setup.form.limits is not None, setup.plant.delay > 0
    if setup.form.zones:
        return Structure(0, bool(setup.form.filter), limited, delayed, scheduled=True)
    if delayed and _decay_rate(setup) * setup.plant.delay > STIFF:
        return Structure(0, bool(setup.form.filter), limited, delayed)
    return Structure(order * is_unrolled, bool(setup.form.filter), limited, delayed, zeros)


def _decay_rate(setup: Setup) -> float:
    """The sum over the modes of the plant at the first setpoint, the filter and the anti-windup."""
    course, form = setup.on_plant(setup.scenarios[0]), setup.form
    of_plant = -np.nansum(np.diag(course.after.local(course.target)[1])[:-1])
    return of_plant + sum(1 / time for time in (form.filter, form.tracking_time) if time)


def _is_ratio(setup: Setup) -> bool:
    """Whether strictly proper transfer functions tell all: the plant is linear, starts at rest, and
    is not disturbed."""
    is_linear = not any(plant.terms or plant.feedthrough for plant in setup.plants)
    rests_at_zero = not any(plant.affine_part[0][:-1].any() for plant in setup.plants)
    return is_linear and all(
        not s.disturbance and (s.initial is not None or rests_at_zero) for s in setup.scenarios
    )


class Law(NamedTuple):
    received: sp.Expr
    """w, the input that reaches the plant."""
    error: sp.Expr
    demand: sp.Expr
    """v, the controller's output before it is clipped."""
    integral_rate: sp.Expr
    derivative_rate: sp.Expr


def law(structure: Structure, port: Port = PORT, *, saturated: bool = False) -> Law:
    """The controller with the actuator free or held at `limit`.

    The derivative state leaves out the part of D that follows w at once, so it never jumps. Under a
    schedule it leaves out all that follows y at once, so it is the same in every zone.
    """
    w = sp.Dummy("w")
    error, speed = port.error + port.feedthrough * w, port.drift + port.direct_rate * w
    p, i, d = (
        k * error + c * int(structure.scheduled) for k, c in zip((kp, ki, kd), OFFSETS, strict=True)
    )
    if structure.scheduled:
        filtered = derivative - filter_rate * d
        decay = filtered
    else:
        filtered = derivative - kd * filter_rate * port.feedthrough * w
        decay = kd * speed + filtered
    demand = -p + integral + (filtered if structure.filtered else -kd * speed)
    u = limit if saturated else demand
    # Through y, or through y' and an ideal derivative, w may feed back into its own equation.
    balance = (u_delayed if structure.delayed else u) + load - w
    solved = {w: balance.xreplace({w: sp.S.Zero}) / -balance.diff(w)}
    rates = -i + tracking_rate * (u - demand), -filter_rate * decay
    return Law(*(signal.xreplace(solved) for signal in (w, error, demand, *rates)))


class Dynamics(NamedTuple):
    rates: tuple[sp.Expr, ...]
    """The time derivative of each state."""
    demand: sp.Expr
    error: sp.Expr
    received: sp.Expr


def dynamics(
    structure: Structure, cell: Affine | None = None, *, saturated: bool = False
) -> Dynamics:
    """The affine vector field in one cell, by default the structure's own."""
    matrix, offsets = cell or structure.cell
    unforced = matrix[:, :-1] * sp.Matrix(structure.states[: structure.order]) + offsets
    inputs, outputs = matrix[:-1, -1], matrix[-1, :-1]
    drift = outputs.dot(unforced[:-1, :])
    port = Port(unforced[-1], drift, outputs.dot(inputs), matrix[-1, -1])
    signals = law(structure, port, saturated=saturated)
    rates = [*(unforced[:-1, :] + inputs * signals.received), signals.integral_rate]
    rates += [signals.derivative_rate] * structure.filtered
    return Dynamics(tuple(rates), signals.demand, signals.error, signals.received)


class Kick(NamedTuple):
    """The controller's answer to the step, when r has moved by `step` and u was `u_before`."""

    impulse: sp.Expr
    """Its area in u. The plant's states jump by B times this."""
    integral: sp.Expr
    derivative: sp.Expr


def kick(structure: Structure, port: Port = PORT) -> Kick:
    """An ideal derivative sends the impulse kd·(d_weight·step − jump of y). The rates stay
    bounded meanwhile and add nothing, so this holds across cells and for the original plant."""
    if structure.scheduled:  # the zone is that in which the jump lands
        start, lag = u_before + (p_weight - 1) * p_rise, (d_weight - 1) * d_rise
        if structure.filtered:
            return Kick(sp.S.Zero, start, filter_rate * lag)
        return Kick((lag + kd * step - d_offset) / (1 + kd * port.direct_rate), start, sp.S.Zero)
    start = u_before + kp * (p_weight - 1) * step
    if structure.filtered:
        spike = kd * filter_rate * (d_weight * step + port.feedthrough * u_before)
        return Kick(sp.S.Zero, start, spike)
    return Kick(kd * d_weight * step / (1 + kd * port.direct_rate), start, sp.S.Zero)


def state_after_step(
    structure: Structure, cell: Affine | None = None, before: sp.Matrix | None = None
) -> tuple[sp.Expr, ...]:
    """The state at 0⁺. By default the plant is the structure's own, and rested one step away."""
    matrix, _ = cell or structure.cell
    inputs, outputs = matrix[:-1, -1], matrix[-1, :-1]
    if before is None:
        before = -step * sp.eye(structure.order)[:, 0]
        if structure.zeros:  # each further state balances the rate of the one before it
            before[1:, 0] = (step * matrix[:, 0] - (u_before - u_after) * matrix[:, -1])[:-2, :]
    port = PORT._replace(direct_rate=outputs.dot(inputs), feedthrough=matrix[-1, -1])
    impulse, *controller = kick(structure, port)
    return *(before + inputs * impulse), *controller[: 1 + structure.filtered]
