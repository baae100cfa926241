"""A controller's block joined to a plant's cell, with every coefficient left symbolic.

The plant's states count from its state of rest at the setpoint, and the block's states follow.
`law` sees the plant through four numbers only, and so serves plants of any size. `dynamics` puts a
cell's matrices into it.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from pwlsym.loop import blocks
from pwlsym.loop.blocks import Block, Mode
from pwlsym.loop.controller import PID
from pwlsym.loop.setup import Setup
from pwlsym.plant.companion import companion_matrix, observer_matrix

b, load, f_r, u_delayed, u_after = sp.symbols("b load f_r u_delayed u_after")

MAX_UNROLLED = 12
"""Up to this order the paper's form gets formulas for the whole loop, which are the fastest."""
MAX_UNROLLED_WITH_ZEROS = 8
"""The same order for a linear plant with zeros."""
STIFF = 300.0
"""A loop is stiff if the decay rates of its modes add up to this many per dead time. Only
matrices let a power series leave out its fast modes."""


class Port(NamedTuple):
    """The plant as the controller sees it. When it receives the input w,

    y − r = error + feedthrough·w,    and    error' = drift + direct_rate·w,

    where r is the last setpoint.
    """

    error: sp.Expr
    drift: sp.Expr
    direct_rate: sp.Expr
    feedthrough: sp.Expr


PORT = Port(*sp.symbols("unforced drift direct_rate feedthrough"))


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
    law: str = "tracking"
    sampled: bool = False
    moving: bool = False
    """Whether the setpoint may move, or there is a feedforward."""

    @property
    def outputs(self) -> tuple[sp.Symbol, ...]:
        """The demand, and those of the block's other outputs that a guard watches."""
        block = self.block
        guards = sp.Tuple(*block.guards, *(guard for mode in block.modes for guard in mode.guards))
        return tuple(x for x in blocks.OUTPUTS if x == blocks.demand or guards.has(x))

    @property
    def block(self) -> Block:
        """The controller, without the modes and guards that cannot act in this structure."""
        return _block(self)

    @property
    def link(self) -> str:
        """The kernel that takes the controller's output to the plant."""
        if self.sampled:
            return "sampled_link"
        return "delayed_link" if self.delayed else "direct_link"

    @property
    def known(self) -> dict[sp.Symbol, sp.Expr]:
        """The values of the block's symbols that the structure decides. Outside the setpoint's
        zone a loop rests elsewhere, which only matrices allow for."""
        known = (blocks.ONE_ZONE if self.order else {}) | ({} if self.limited else blocks.NO_LIMITS)
        if not self.moving:
            known |= {symbol: value.xreplace(known) for symbol, value in blocks.STILL.items()}
        if self.delayed and not self.filtered:  # an impulse would arrive only after the delay
            no_kd = dict.fromkeys((blocks.kd, blocks.kd_at_r), sp.S.Zero)
            return {symbol: value.xreplace(no_kd) for symbol, value in known.items()} | no_kd
        return known

    @property
    def slopes(self) -> tuple[sp.Symbol, ...]:
        return sp.symbols(f"a:{self.order}")

    @property
    def inputs(self) -> tuple[sp.Symbol, ...]:
        """The entries of B."""
        return sp.symbols(f"b:{self.order}")

    @property
    def states(self) -> tuple[sp.Symbol, ...]:
        return sp.Symbol("e"), *sp.symbols(f"y1:{self.order}"), *self.block.start

    @property
    def cell(self) -> Affine:
        """In the paper's form f = f_r + slopes·(e, y', …). With zeros, u_after holds r."""
        if self.zeros:
            matrix = observer_matrix(self.slopes, self.inputs)
            return Affine(matrix, -u_after * matrix[:, -1])
        offsets = -f_r * sp.eye(self.order + 1)[:, self.order - 1]
        return Affine(companion_matrix(self.slopes, b), offsets)


@cache
def _block(structure: Structure) -> Block:
    if structure.sampled:
        return blocks.HOLD
    block, known = (
        blocks.continuous_block(structure.law, filtered=structure.filtered),
        structure.known,
    )
    modes = []
    for mode in block.modes:
        guards = [guard.xreplace(known) for guard in mode.guards]
        if not any(guard.has(-sp.oo) for guard in guards):
            rates = {state: rate.xreplace(known) for state, rate in mode.rates.items()}
            modes.append(mode._replace(rates=rates, guards=tuple(filter(_is_finite, guards))))
    start = {state: value.xreplace(known) for state, value in block.start.items()}
    zone = tuple(filter(_is_finite, (guard.xreplace(known) for guard in block.guards)))
    return Block(start, block.demand.xreplace(known), tuple(modes), zone, block.bounds)


def _is_finite(guard: sp.Expr) -> bool:
    return not guard.has(sp.oo)


def structure_of(setup: Setup) -> Structure:
    """Formulas for the whole loop are the fastest, so they are used wherever they apply."""
    order, form = setup.plant.order, setup.form
    has_form = all(plant.companion for plant in setup.plants)
    zeros = not has_form and order <= MAX_UNROLLED_WITH_ZEROS and _is_ratio(setup)
    unrolled = order * (zeros or (has_form and order <= MAX_UNROLLED))
    moving = setup.is_moving
    if moving or any(plant.jumps for plant in setup.plants):
        unrolled, zeros = 0, False
    if form.sample_time:
        return Structure(unrolled, zeros=zeros, sampled=True, moving=moving)
    limited, delay = form.limits is not None, setup.plant.delay
    law = form.law if limited and form.law != "none" else "tracking"
    general = Structure(0, bool(form.filter), limited, delay > 0, law=law, moving=moving)
    if form.zones or law != "tracking" or (delay and _decay_rate(setup) * delay > STIFF):
        return general
    return general._replace(order=unrolled, zeros=zeros)


def updates_of(form: PID) -> tuple[tuple[str, bool], ...]:
    """The law that runs at each sample, if the controller has one, and whether it has zones."""
    return ((form.law, form.zones is not None),) if form.sample_time else ()


def _decay_rate(setup: Setup) -> float:
    """The sum over the modes of the plant at the first setpoint, the filter and the anti-windup."""
    course, form = setup.on_plant(setup.scenarios[0]), setup.form
    of_plant = -float(np.nansum(np.diag(course.after.local(course.target)[1])[:-1]))
    return of_plant + sum(1 / time for time in (form.filter, form.tracking_time) if time)


def _is_ratio(setup: Setup) -> bool:
    """Whether strictly proper transfer functions tell all: the plant is linear, starts at rest, and
    is not disturbed."""
    is_linear = not any(plant.terms or plant.feedthrough for plant in setup.plants)
    rests_at_zero = not any(plant.affine_part[0][:-1].any() for plant in setup.plants)
    return is_linear and all(
        not s.disturbance and (s.initial is not None or rests_at_zero) for s in setup.scenarios
    )


class Signals(NamedTuple):
    """The loop's signals in one mode."""

    received: sp.Expr
    """w, the input that reaches the plant."""
    error: sp.Expr
    demand: sp.Expr
    """v, the controller's output before it is clipped."""
    sliding_rate: sp.Expr
    """The rate that keeps the mode on its surface; 0 if it has none."""
    held_back: sp.Expr
    shift: sp.Expr
    rates: dict[sp.Symbol, sp.Expr]
    """The time derivative of each state."""

    def at(self, values: dict[sp.Symbol, sp.Expr]) -> "Signals":
        """With these values put in for the symbols."""
        rates = {state: rate.xreplace(values) for state, rate in self.rates.items()}
        return Signals._make([*(signal.xreplace(values) for signal in self[:-1]), rates])


def law(structure: Structure, mode: Mode, port: Port = PORT) -> Signals:
    """The block's signals in this mode, with the loop through the plant closed."""
    w, block, known = sp.Dummy("w"), structure.block, structure.known
    shift = blocks.shift.xreplace(known)
    seen = {
        blocks.error: port.error + port.feedthrough * w - shift,
        blocks.direct: port.feedthrough * w,
        blocks.speed: port.drift + port.direct_rate * w,
    }
    sliding_rate = _sliding_rate(block, mode).xreplace(known)
    outputs = {blocks.demand: block.demand, blocks.sliding_rate: sliding_rate, blocks.shift: shift}
    outputs[blocks.held_back] = blocks.growth.xreplace(known) - sliding_rate
    u = block.demand if mode.held_at is None else blocks.limit
    # Through y, or through y' and an ideal derivative, w may feed back into its own equation.
    balance = (u_delayed if structure.delayed else u.xreplace(seen)) + load - w
    solved = {w: balance.xreplace({w: sp.S.Zero}) / -balance.diff(w)}

    def closed(signal: sp.Expr) -> sp.Expr:
        return signal.xreplace(outputs).xreplace(seen).xreplace(solved)

    signals = map(closed, (w, blocks.error, *blocks.OUTPUTS))
    return Signals._make([*signals, {state: closed(mode.rates[state]) for state in block.start}])


def _sliding_rate(block: Block, mode: Mode) -> sp.Expr:
    """By Filippov's rule. The input is constant meanwhile, or does not act on y at once."""
    if mode.surface is None:
        return sp.S.Zero
    surface = mode.surface.xreplace({blocks.demand: block.demand})
    rates = mode.rates | {blocks.error: blocks.speed - blocks.shift_rate}
    rates |= {blocks.shift: blocks.shift_rate, blocks.feedforward: blocks.feedforward_rate}
    change = sp.Add(*(surface.diff(signal) * rate for signal, rate in rates.items()))
    return -change.xreplace({blocks.sliding_rate: sp.S.Zero}) / change.diff(blocks.sliding_rate)


def dynamics(structure: Structure, mode: Mode, cell: Affine | None = None) -> Signals:
    """The signals with the rates of the plant's states too, by default in the structure's cell."""
    (matrix, offsets), states = cell or structure.cell, structure.states[: structure.order]
    unforced = matrix[:, :-1] * sp.Matrix(states) + offsets
    inputs, outputs = matrix[:-1, -1], matrix[-1, :-1]
    drift = outputs.dot(unforced[:-1, :])
    signals = law(structure, mode, Port(unforced[-1], drift, outputs.dot(inputs), matrix[-1, -1]))
    rates = dict(zip(states, unforced[:-1, :] + inputs * signals.received, strict=True))
    return signals._replace(rates=rates | signals.rates)


class Kick(NamedTuple):
    """The controller's answer to the step, when r has moved by `step` and u was `u_before`."""

    impulse: sp.Expr
    """The area of the impulse in u. The plant's states jump by B times this."""
    states: dict[sp.Symbol, sp.Expr]
    """The block's states at 0⁺."""

    def at(self, values: dict[sp.Symbol, sp.Expr]) -> "Kick":
        """With these values put in for the symbols."""
        states = {state: value.xreplace(values) for state, value in self.states.items()}
        return Kick(self.impulse.xreplace(values), states)


def kick(structure: Structure, port: Port = PORT) -> Kick:
    """The rates stay bounded during an impulse and add nothing, so this holds across cells and for
    the original plant."""
    block, before = structure.block, {blocks.direct: port.feedthrough * blocks.u_before}
    impulse = blocks.impulse(port.direct_rate) if block.demand.has(blocks.speed) else sp.S.Zero
    states = {state: value.xreplace(before) for state, value in block.start.items()}
    return Kick(impulse.xreplace(structure.known), states)


def state_after_step(
    structure: Structure, cell: Affine | None = None, before: sp.Matrix | None = None
) -> tuple[sp.Expr, ...]:
    """The state at 0⁺. By default the plant is the structure's own, and rested one step away."""
    matrix, _ = cell or structure.cell
    inputs, outputs, step = matrix[:-1, -1], matrix[-1, :-1], blocks.step
    if before is None:
        before = -step * sp.eye(structure.order)[:, 0]
        if structure.zeros:  # each further state balances the rate of the one before it
            rise = u_after - blocks.u_before
            before[1:, 0] = (step * matrix[:, 0] + rise * matrix[:, -1])[:-2, :]
    port = PORT._replace(direct_rate=outputs.dot(inputs), feedthrough=matrix[-1, -1])
    impulse, states = kick(structure, port)
    return *(before + inputs * impulse), *states.values()
