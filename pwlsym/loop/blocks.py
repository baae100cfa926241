"""The controller as a block. Every law is declared here, once, in SymPy.

The evaluator, `derive`, the certificates, C(s), C(z) and the exported code all follow from these
declarations. Only the validation on the plant states the laws a second time, on purpose.

A plain PID is a schedule of one zone. Φ is a gain's integral over y, counted from the last
setpoint: within a zone it is gain·level + offset. The integral state also carries the constant that
this leaves out of the P term, so with a still setpoint the weights appear only in the state at 0⁺.
"""

from collections.abc import Callable
from typing import NamedTuple

import sympy as sp

# The settings.
kp, ki, kd, p_weight, d_weight, low, high = sp.symbols("kp ki kd p_weight d_weight low high")
filter_rate, tracking_rate = sp.symbols("filter_rate tracking_rate")
period, filter, tracking = sp.symbols("period filter tracking")
"""`tracking` is the share of the clipped excess that one period takes off the integral."""
functional_range = sp.Symbol("functional_range")

# The present zone. Its kd is that of the setpoint's zone plus an excess.
zone_low, zone_high, kd_setpoint, kd_excess = sp.symbols("zone_low zone_high kd_setpoint kd_excess")
p_offset, i_offset, d_offset = OFFSETS = sp.symbols("p_offset i_offset d_offset")

# The step: r − y(0⁻), the integrals of kp and kd along it, and the input before it.
step, p_rise, d_rise, u_before = sp.symbols("step p_rise d_rise u_before")

# A setpoint that moves: r less the last setpoint, and the feedforward, each with its rate.
DRIVES = sp.symbols("shift shift_rate feedforward feedforward_rate")
shift, shift_rate, feedforward, feedforward_rate = DRIVES
kp_at_r, ki_at_r, kd_at_r = sp.symbols("kp_at_r ki_at_r kd_at_r")
p_offset_at_r, i_offset_at_r, d_jump = sp.symbols("p_offset_at_r i_offset_at_r d_jump")
"""The gains and offsets are those of r's zone. `d_jump` is the rise of Φd(r) in a step."""

# The states and the signals. The error is y − r.
integral, derivative, last_w = sp.symbols("integral derivative last_w")
error, demand, limit = sp.symbols("error demand limit")
sliding_rate, held_back = sp.symbols("sliding_rate held_back")
"""The rate of I that keeps v on a limit, and by how much I would grow faster if it were free."""
direct, speed = sp.symbols("direct speed")
"""The input's direct share of y, and the rate of the rest of y."""
r, y, u, v, w, summed = sp.symbols("r y u v w summed")
SYMBOLS = tuple(symbol for symbol in list(globals().values()) if isinstance(symbol, sp.Symbol))
"""All of the above. The evaluator keeps a number for each."""

ONE_ZONE = {
    **dict.fromkeys((*OFFSETS, kd_excess), sp.S.Zero),
    **{zone_low: -sp.oo, zone_high: sp.oo, kd_setpoint: kd, p_rise: kp * step, d_rise: kd * step},
}
STILL = dict.fromkeys((*DRIVES, p_offset_at_r, i_offset_at_r), sp.S.Zero) | {d_jump: d_rise}
"""A setpoint that steps at t = 0 and then stays, and no feedforward."""
NO_LIMITS = {low: -sp.oo, high: sp.oo, tracking: sp.S.Zero, functional_range: sp.oo}


class clip(sp.Function):
    """clip(x, low, high)."""

    nargs = 3

    @classmethod
    def eval(cls, x: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr | None:
        return x if (low, high) == (-sp.oo, sp.oo) else None


class phi(sp.Function):
    """phi(gain, x) is Φ, the integral of a scheduled gain up to x."""

    nargs = 2


class Step(NamedTuple):
    """One assignment. Later ones see the new value."""

    target: sp.Symbol
    value: sp.Expr


class Mode(NamedTuple):
    """One affine piece of a law in continuous time."""

    rates: dict[sp.Symbol, sp.Expr]
    """The rate of each state. A rate of `sliding_rate` is whatever keeps `surface` at 0."""
    guards: tuple[sp.Expr, ...] = ()
    """The mode lasts while none is negative. Each is affine in at most two of the error, the
    states and `OUTPUTS`."""
    held_at: sp.Expr | None = None
    """The value of u, which the rates know as `limit`. None means that u is the demand."""
    surface: sp.Expr | None = None
    """The mode is entered only where this is 0."""


class Block(NamedTuple):
    """A controller between events. The first mode whose guards hold applies, or else the last."""

    start: dict[sp.Symbol, sp.Expr]
    """The states, with their values at 0⁺."""
    demand: sp.Expr
    """v, the output before it is clipped."""
    modes: tuple[Mode, ...]
    guards: tuple[sp.Expr, ...] = ()
    """The guards that end any mode."""
    bounds: tuple[Step, ...] = ()
    """What puts a state back within its range before a mode is chosen."""


OUTPUTS = (demand, sliding_rate, held_back, shift)
"""The signals besides the error and the states that a guard may watch."""

level = error + shift
"""y less the last setpoint."""
growth = ki_at_r * shift + i_offset_at_r - (ki * level + i_offset)
"""The rate of I while nothing holds it back."""
_SIDES = ((1, high), (-1, low))
_FREE = (demand - low, high - demand)


def _tracking_modes() -> list[Mode]:
    unwinding = {integral: growth + tracking_rate * (limit - demand)}
    held = [Mode(unwinding, (side * (demand - end),), end) for side, end in _SIDES]
    return [*held, Mode({integral: growth}, _FREE)]


def _clamp_modes() -> list[Mode]:
    """The actuator and the integral each lie on a limit or between the two."""
    actuator = [*(((side * (demand - end),), end) for side, end in _SIDES), (_FREE, None)]
    integrator = [(sp.S.Zero, (side * (integral - end), side * growth)) for side, end in _SIDES]
    integrator.append((growth, (integral - low, high - integral)))
    return [
        Mode({integral: rate}, (*of_actuator, *of_integral), end)
        for of_actuator, end in actuator
        for rate, of_integral in integrator
    ]


def _freeze_modes() -> list[Mode]:
    """If v would fall back with I frozen, and rise again with I free, it slides along the limit."""
    modes = []
    for side, end in _SIDES:
        beyond, between = side * (demand - end), (side * sliding_rate, side * held_back)
        modes += [
            Mode({integral: sliding_rate}, between, end, surface=beyond),
            Mode({integral: sp.S.Zero}, (beyond, side * growth), end),
            Mode({integral: growth}, (beyond, -side * growth), end),
        ]
    return [*modes, Mode({integral: growth}, _FREE)]


class Law(NamedTuple):
    """How a controller keeps its integral, sampled and in continuous time."""

    summed: sp.Expr
    """The I that enters v at a sample."""
    kept: sp.Expr
    """The I that is kept for the next sample."""
    modes: Callable[[], list[Mode]] = _tracking_modes
    bounds: tuple[Step, ...] = ()
    afar: tuple[Step, ...] = ()
    """The values that signals have instead while |r − y| exceeds the functional range."""

    @property
    def clamps(self) -> bool:
        """Whether I is clipped to the limits."""
        return self.summed.has(clip) or self.kept.has(clip)

    @property
    def integral_first(self) -> bool:
        """Whether the present error enters I before the output is formed."""
        return self.summed.has(_increment)


_increment = sp.Symbol("increment")
"""ki·h·(r − y)."""
_grown = integral + _increment
_clamped = clip(_grown, low, high)
_FULL_OR_OFF = (
    Step(derivative, sp.S.Zero),
    Step(summed, sp.S.Zero),
    # Beyond the limit on the error's side, so that this counts as saturation.
    Step(v, low + (high - low) * (r - y) / functional_range),
)

LAWS = {
    "tracking": Law(integral, _grown + tracking * (u - v)),
    "clamp": Law(integral, _clamped, _clamp_modes, (Step(integral, clip(integral, low, high)),)),
    "freeze": Law(
        integral, sp.Piecewise((integral, _increment * (v - u) > 0), (_grown, True)), _freeze_modes
    ),
    "none": Law(integral, _grown),
    # The devices are always sampled.
    "sum first": Law(_grown, summed),
    "clamp first": Law(_clamped, summed),
    "clamp first, freeze": Law(_clamped, sp.Piecewise((integral, sp.Ne(u, v)), (summed, True))),
    "clamp first, in range": Law(_clamped, summed, afar=_FULL_OR_OFF),
}


def continuous_block(law: str = "tracking", *, filtered: bool) -> Block:
    """The derivative state is D without what follows the input or a change of zone at once. So it
    jumps only with r, and a short filter costs it no digits."""
    start, rates = {integral: u_before - feedforward + (p_weight - 1) * p_rise}, {}
    lead = d_weight * kd_at_r * shift_rate
    term = lead - kd * speed
    if filtered:
        term = derivative - filter_rate * (kd_excess * level + d_offset + kd_setpoint * direct)
        rates[derivative] = -filter_rate * (kd_setpoint * speed + term - lead)
        spike = d_weight * d_jump + (kd_setpoint * step - d_rise) + kd_setpoint * direct
        start[derivative] = filter_rate * spike
    modes = tuple(mode._replace(rates=mode.rates | rates) for mode in LAWS[law].modes())
    proportional = p_weight * (kp_at_r * shift + p_offset_at_r) - (kp * level + p_offset)
    output, zone = (
        integral + proportional + term + feedforward,
        (level - zone_low, zone_high - level),
    )
    return Block(start, output, modes, zone, LAWS[law].bounds)


def impulse(direct_rate: sp.Expr) -> sp.Expr:
    """The area with which an ideal derivative answers the step, where y' = … + direct_rate·u.

    The jump of y takes some of it back. The zone is that in which the jump lands.
    """
    return (d_weight * d_jump + (kd * step - d_rise - d_offset)) / (1 + kd * direct_rate)


HOLD = Block({integral: u_before}, integral, (Mode({integral: sp.S.Zero}, held_at=limit),))
"""A sampled controller between its samples. Its one state shows the latest demand."""

SAMPLED_STATES = (integral, derivative, last_w)


class Update(NamedTuple):
    """A sampled controller at its samples."""

    at_rest: tuple[Step, ...]
    """The states with which the output stays at u while r = y."""
    one_period: tuple[Step, ...]
    """From r, y and the states to v, u and the next states."""


def sampled_update(law: str, *, scheduled: bool, added: sp.Expr = sp.S.Zero) -> Update:
    """A plain PID is written with products in place of Φ, and with kd outside its difference.

    `added` stands for the feedforward: at rest that for r = y, and else that at the sample.
    """

    def weigh(gain: sp.Expr, weight: sp.Expr) -> sp.Expr:
        return weight * phi(gain, r) - phi(gain, y) if scheduled else gain * (weight * r - y)

    inner, outer = (kd, sp.S.One) if scheduled else (sp.S.One, kd)
    increment = {_increment: period * weigh(ki, sp.S.One)}
    at_rest = (
        Step(integral, u - added - sp.factor(weigh(kp, p_weight).xreplace({r: y}))),
        Step(derivative, sp.S.Zero),
        Step(last_w, sp.factor(weigh(inner, d_weight).xreplace({r: y}))),
        *LAWS[law].bounds,
    )
    one_period = (
        Step(w, weigh(inner, d_weight)),
        Step(derivative, (filter * derivative + outer * (w - last_w)) / (filter + period)),
        Step(summed, LAWS[law].summed.xreplace(increment)),
        Step(v, weigh(kp, p_weight) + summed + derivative + added),
        Step(u, clip(v, low, high)),
        Step(integral, LAWS[law].kept.xreplace(increment)),
        Step(last_w, w),
    )
    afar, is_far = dict(LAWS[law].afar), abs(r - y) > functional_range
    switched = (
        Step(x, sp.Piecewise((afar[x], is_far), (value, True)) if x in afar else value)
        for x, value in one_period
    )
    return Update(at_rest, tuple(switched))
