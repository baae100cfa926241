"""The whole switched response in closed form, with switching times to any precision.

It uses mpmath throughout and none of the kernels, so it is a second check of the evaluator.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import sympy as sp

from pwlsym._checks import whole_number
from pwlsym._display import displayed
from pwlsym._errors import InputError
from pwlsym.approximation.cell import Cell
from pwlsym.approximation.model import Model
from pwlsym.approximation.precision import Context, context, to_mpmath
from pwlsym.loop.controller import PID, as_pid
from pwlsym.loop.settings import Task
from pwlsym.loop.setup import Setup
from pwlsym.response.exponentials import Exponentials, inverse_transforms
from pwlsym.response.respond import checked_pid, setup_for
from pwlsym.symbolic.regimes import RationalLoop, Regime, rational
from pwlsym.symbolic.stuck import refuse_jumps
from pwlsym.symbolic.symbols import t

MAX_STAYS = 2000
_GUARD_DIGITS = (25, 75, 300)
"""Tried in turn: many poles close together have residues that cancel."""


@displayed
@dataclass(frozen=True)
class SwitchedResponse:
    expression: sp.Piecewise
    """y(t) up to the horizon, one piece per visit to a cell or to a limit."""
    switching_times: tuple[sp.Float, ...]
    cells: tuple[Cell, ...]
    """The cell of each piece."""
    itae: sp.Float
    iso: sp.Float

    def __repr__(self) -> str:
        return f"<SwitchedResponse in {len(self.cells)} piece(s): ITAE {float(self.itae):.6g}>"


def switched_response(
    model: Model, pid: PID | Sequence[float], *, digits: int = 30, **task: Unpack[Task]
) -> SwitchedResponse:
    """The model's response as a SymPy Piecewise, with its switching times and integrals.

    Faces are looked for at eight points per time constant and at every turning point between.

    Args:
        model: A model without dead time, and without a jump in its domain.
        pid: The gains [kp, ki, kd], or a PID in continuous time without zones, clamp, freeze or
            a feedforward.
        digits: The significant digits of every number, from 3 to 500 (30).
        setpoint, horizon, initial, load, load_time, disturbance, parameters: As in `Scenario`.
    """
    digits, pid = whole_number("digits", digits, 3, 500), as_pid(pid)
    if (
        not isinstance(model, Model)
        or model.plant.delay
        or pid.sample_time
        or pid.device
        or pid.zones
        or pid.law in ("clamp", "freeze")
    ):
        raise InputError(
            "a closed form needs a model without delay, sampling, zones, or an anti_windup of clamp"
            " or freeze: use step_response"
        )
    setup = setup_for(model, pid, task)
    if setup.is_about_motion:
        raise InputError(
            "a closed form needs a step of the setpoint, no feedforward, and no jump such as dry"
            " friction in the domain: use step_response"
        )
    walk, stays = _walked(setup, checked_pid(setup, pid.gains), digits)
    itae = sum(abs(x.start * x.error.integral(x.duration) + x.error.integral(x.duration, 1))
               for x in stays)  # fmt: skip
    direction = walk.mp.sign(setup.scenarios[0].step)
    iso = sum(x.error.squared().integral(x.duration) for x in stays if x.side == direction)
    pieces = [next(group) for _, group in itertools.groupby(stays, lambda x: x.regime)]
    ends = [sp.Float(x.start, digits) for x in pieces[1:]]
    outputs = [x.error.in_time(t, x.start, digits, walk.loop.setpoint) for x in pieces]
    conditions = [*(t < end for end in ends), t <= walk.horizon]
    before = (rational(setup.scenarios[0].start), t < 0)
    return SwitchedResponse(
        sp.Piecewise(before, *zip(outputs, conditions, strict=True), evaluate=False),
        tuple(ends),
        tuple(x.regime.cell for x in pieces),
        sp.Float(itae, digits),
        sp.Float(iso, digits),
    )


@dataclass(frozen=True)
class _Stay:
    start: Any
    duration: Any
    error: Exponentials
    side: int
    regime: Regime


class _Cancellation(Exception):
    """The working precision does not suffice."""


def _walked(setup: Setup, pid: PID, digits: int) -> tuple["_Walk", list[_Stay]]:
    for guard in _GUARD_DIGITS:
        walk = _Walk(setup, pid, digits, context(digits + guard))
        try:
            return walk, list(walk.stays())
        except _Cancellation:
            continue
    raise InputError("the poles lie too close together for a closed form: use step_response")


class _Walk:
    def __init__(self, setup: Setup, pid: PID, digits: int, mp: Context) -> None:
        scenario, self.mp = setup.scenarios[0], mp
        self.scenario, self.course, self.pid = scenario, setup.on_model(scenario), pid
        self.loop = RationalLoop(setup.model.order, pid, scenario.setpoint, mp.dps + 10)
        self.slack = mp.mpf(10) ** -(digits + 5) * setup.scale(scenario)
        self.bound, self.horizon = setup.divergence_bound(scenario), rational(scenario.end)

    def number(self, value: Any) -> Any:
        return to_mpmath(value, self.mp)

    def stays(self) -> Iterator[_Stay]:
        course, time = self.course, self.mp.zero
        state, received = self.loop.after_step(course.before, course.start, self.scenario)
        events = [(self.number(rational(x.end)), x) for x in course.events(self.scenario, self.pid)]
        for _ in range(MAX_STAYS):
            if time >= events[-1][0]:
                return
            end, (_, _, model, load, _) = next(pair for pair in events if time < pair[0])
            regime, coordinates = self.loop.regime_at(model, state, received, rational(load))
            refuse_jumps(regime.cell, "a closed form")
            *states, inputs, error, demand = self.signals(regime, state)
            if abs(error(0)) > self.bound:
                raise InputError("the response diverges: shorten the horizon, or change the gains")
            side, duration = 1 if error(0) > 0 else -1, end - time
            faces = self.faces(regime.cell, coordinates, [*states[: model.order], inputs])
            for guard in (error * side, *faces, *self.limits(regime.limit, demand)):
                duration = (guard + self.slack).first_zero(duration, self.slack / 1000)
            if duration > 1000 * self.slack:  # a start on a face may lead straight out of its cell
                yield _Stay(time, duration, error, side, regime)
            *state, received = (
                sp.Rational(sp.Float(x(duration), self.mp.dps)) for x in (*states, inputs)
            )
            time = end if duration == end - time else time + duration
        raise InputError(f"the response has over {MAX_STAYS:,} pieces: shorten the horizon")

    def signals(self, regime: Regime, state: list[sp.Rational]) -> list[Exponentials]:
        numerators, denominator = self.loop.transforms(regime, state)
        rows = [[self.number(c) for c in row] for row in numerators]
        signals = inverse_transforms(rows, denominator, self.mp)
        if signals[-2].rounding > self.slack / 1000:
            raise _Cancellation
        return signals

    def faces(
        self, cell: Cell, coordinates: list[sp.Rational], variables: list[Exponentials]
    ) -> Iterator[Exponentials]:
        """Signals that are positive while the states and the input stay in the cell."""
        shares = {}
        for k in cell.model.cut_axes:
            low, high = cell.bounds[k]
            share = Exponentials([], self.mp) + self.number(low / (low - high))
            for weight, signal in zip(
                self.loop.projection(cell.model)[k, :], variables, strict=True
            ):
                share = share + signal * self.number(weight / (high - low)) if weight else share
            shares[k] = share
            if coordinates[k] < low:  # beyond the last cell that the plant allows
                yield share * -1
            elif coordinates[k] > high:
                yield share + -1
            else:
                yield from (share, share * -1 + 1)
        for path in cell.paths:
            yield from (shares[i] + shares[j] * -1 for i, j in itertools.pairwise(path))

    def limits(self, held: sp.Expr | None, demand: Exponentials) -> Iterator[Exponentials]:
        """The same while the actuator stays free, or held."""
        for inwards, end in zip((1, -1), self.loop.limits, strict=True):
            if end.is_finite and held in (None, end):
                yield (demand + -self.number(end)) * (inwards if held is None else -inwards)
