"""The rules that hold for a description, whatever its source."""

from collections.abc import Collection
from dataclasses import replace

import sympy as sp

from pwlsym._errors import InputError, shown
from pwlsym.plant.description import Description
from pwlsym.plant.signals import MAX_ORDER, signal
from pwlsym.plant.unknown import is_constant

NONLINEAR_OUTPUT = (
    "the output may depend on the input only as a constant times {}: add the actuator's or the"
    " sensor's lag as a state"
)


def check_order(order: int) -> None:
    if order > MAX_ORDER:
        raise InputError(
            f"the plant has {order} states, above the limit of {MAX_ORDER}: reduce its order"
        )
    if not order:
        raise InputError(
            "the plant has no state, so its output does not lag the input: add its time constant,"
            " as in 1/(0.1*s + 1) or 0.1*y' + y = u"
        )


def checked_delay(delays: Collection[sp.Expr]) -> sp.Expr:
    """The one dead time with which the input is used."""
    if varying := [delay for delay in delays if not is_constant(delay)]:
        raise InputError(f"the dead time {shown(varying[0])} must be a constant: give a number")
    if len(delays) > 1:
        lengths = [f"{delay:g}" for delay in sorted(float(x) for x in delays if x.is_number)]
        listed = " and ".join(lengths + sorted(str(x) for x in delays if not x.is_number))
        raise InputError(f"the input is used with the dead times {listed}: all must share one")
    delay = next(iter(delays), sp.S.Zero)
    if delay.is_number and delay < 0:
        raise InputError(
            f"the dead time is negative ({float(delay):g}), so the plant would foresee its input:"
            " write exp(-2*s) or u(t - 2) for a dead time of 2"
        )
    return delay


def new_states(count: int, taken: Collection[str]) -> tuple[sp.Symbol, ...]:
    """x1, x2, …, or x_1, x_2, … if one of those is taken."""
    stem = "x"
    while any(f"{stem}{k + 1}" in taken for k in range(count)):
        stem += "_"
    return tuple(signal(f"{stem}{k + 1}") for k in range(count))


def finished(found: Description) -> Description:
    """Without the states on which nothing depends, such as a position beside a controlled speed,
    which would never come to rest."""
    if not is_constant(found.output.diff(found.input)):
        raise InputError(NONLINEAR_OUTPUT.format(found.input))
    rates = dict(zip(found.states, found.rates, strict=True))
    while idle := set(rates) - sp.Tuple(found.output, *rates.values()).free_symbols:
        rates = {x: rate for x, rate in rates.items() if x not in idle}
    if found.output.has(found.input):
        check_order(len(rates))
    return replace(found, states=tuple(rates), rates=tuple(rates.values())) if rates else found
