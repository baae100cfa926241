"""The Java that moves the setpoint and computes the feedforward, with WPILib's own classes.

Of each feedforward class only the `calculate` without an acceleration is called. The one with it
is deprecated since 2025, and later its last argument is the next velocity instead.
"""

import math
from typing import Any, NamedTuple

import sympy as sp

from pwlsym.export.formula import JAVA, Signals, expression, just_after, needs_rates
from pwlsym.export.sheet import Sheet, comment, short
from pwlsym.plant.inverse import SETPOINT

_NO_BOUND = 1e30
"""A velocity that is never reached, and whose square is finite."""


class Move(NamedTuple):
    """Lines for once, and for before and after the output in each period."""

    signals: Signals
    later: Signals
    once: tuple[str, ...] = ()
    before: tuple[str, ...] = ()
    after: tuple[str, ...] = ()


class Term(NamedTuple):
    """What is added to the output, with the lines for once and the numbers in them."""

    text: str
    once: tuple[str, ...]
    numbers: dict[str, Any]


def move_of(sheet: Sheet) -> Move:
    name, period = sheet.name, short(sheet.in_seconds.sampling.period)
    setpoint, rate, acceleration = f"{name}Setpoint", f"{name}Rate", f"{name}Acceleration"
    bounds, start = sheet.bounds_in_seconds, short(sheet.start)
    has_rates = needs_rates(sheet.pid.forward.formula)
    if "setpoint_acceleration" in bounds:
        return _trapezoid(sheet, has_rates)
    signals = (setpoint if bounds else "r", rate, acceleration)
    move = Move(signals, just_after(signals, JAVA, period))
    if not bounds:
        line = f"double {rate} = 0, {acceleration} = 0;  // r' and r'', with time in s, if r moves"
        return move._replace(before=(line,) if has_rates else ())
    top, left = bounds["setpoint_rate"], f"Math.abs(r - {setpoint})"
    stride, toward = short(top * period), f"Math.copySign({top}, r - {setpoint})"
    return move._replace(
        once=(f"double {setpoint} = {start};  // start it at the measurement",),
        before=(
            f"double {rate} = {left} > {stride / 1e6:.0e} ? {toward} : 0, {acceleration} = 0;",
        ),
        after=(f"{setpoint} = {left} > {stride} ? {setpoint} + {period}*{rate} : r;",),
    )


def _trapezoid(sheet: Sheet, has_rates: bool) -> Move:
    """A profile's state has no acceleration, so that is read from the state a moment later."""
    name, period, state = (
        sheet.name,
        short(sheet.in_seconds.sampling.period),
        "TrapezoidProfile.State",
    )
    profile, setpoint, goal = f"{name}Profile", f"{name}Setpoint", f"{name}Goal"
    soon, acceleration, moment = f"{name}Soon", f"{name}Acceleration", f"{period / 1e5:.0e}"
    top, push = sheet.bounds_in_seconds.values()
    once = (
        f"TrapezoidProfile {profile} = new TrapezoidProfile(",
        f"    new TrapezoidProfile.Constraints({top if top < math.inf else _NO_BOUND}, {push}));",
        comment(
            "//",
            "Start the setpoint at the measurement. Some releases make it jump if a new goal is"
            " too near for braking, which was not checked.",
        ),
        f"{state} {setpoint} = new {state}({short(sheet.start)}, 0);",
    )
    before = [f"{state} {goal} = new {state}(r, 0);"]
    if has_rates:
        before += [
            f"{state} {soon} = {profile}.calculate({moment}, {setpoint}, {goal});",
            f"double {acceleration} = ({soon}.velocity - {setpoint}.velocity)/{moment};",
            f"{acceleration} = Math.max({-push}, Math.min({push}, {acceleration}));",
        ]
    signals = (f"{setpoint}.position", f"{soon}.velocity", acceleration)
    after = f"{setpoint} = {profile}.calculate({period}, {setpoint}, {goal});"
    return Move(signals, (f"{soon}.position", *signals[1:]), once, tuple(before), (after,))


def feedforward_of(sheet: Sheet, move: Move) -> Term:
    """The setpoint is a position, or else a velocity as of a flywheel."""
    formula = sheet.in_seconds.forward.formula
    if formula == 0:
        return Term("", (), {})
    numbers, (r, rate, acceleration) = {"feedforward": sheet.in_seconds.feedforward}, SETPOINT
    weights = sp.expand_mul(formula, deep=False).as_coefficients_dict(*SETPOINT)
    for kind, gravity, velocity, change in (
        ("SimpleMotor", None, rate, acceleration),
        ("Elevator", sp.S.One, rate, acceleration),
        ("Arm", sp.cos(r), rate, acceleration),
        ("SimpleMotor", None, r, rate),
        ("Elevator", sp.S.One, r, rate),
    ):
        terms = {"ks": sp.sign(velocity), "kg": gravity, "kv": velocity, "ka": change}
        gains = {key: float(weights.get(x, 0)) for key, x in terms.items() if x is not None}
        if weights.keys() - terms.values() or gains["kv"] * gains["ka"] < 0:
            continue
        # The classes refuse a negative kv or ka.
        sign, operator = (-1, "-") if gains["kv"] + gains["ka"] < 0 else (1, "+")
        gains = {key: short(sign * gain) for key, gain in gains.items()}
        index, name, kind = (
            SETPOINT.index(velocity),
            f"{sheet.name}Feedforward",
            f"{kind}Feedforward",
        )
        speed = (move.later if gains["ks"] else move.signals)[index]
        if not (index == 0 or needs_rates(formula)):
            speed = "0"
        arguments = f"{move.signals[0]}, {speed}" if kind == "ArmFeedforward" else speed
        text = f" {operator} {name}.calculate({arguments})"
        if gains["ka"]:
            text += f" {operator} {gains['ka']}*{move.signals[index + 1]}"
        once = f"{kind} {name} = new {kind}({', '.join(map(str, gains.values()))});"
        return Term(text, (once,), numbers | {kind: gains | {"sign": sign}})
    return Term(f" + ({expression(formula, JAVA, move.signals, move.later)})", (), numbers)
