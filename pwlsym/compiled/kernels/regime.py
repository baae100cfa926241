"""What the generated code needs to put one of the controller's modes in force.

The kernels call such a mode a regime, since their own modes are exponentials.
"""

import numpy as np

from pwlsym.compiled.kernels.guards import ROUNDING, add_guard
from pwlsym.compiled.kernels.tools import kernel
from pwlsym.compiled.layout import Record

_NEAR = 1e-9
"""The share of the input's usual size within which a state lies on a surface. A guard trips far
nearer to it."""


@kernel
def enter_regime(loop: Record, regime: int, error: float, demand: float) -> None:
    """Note the mode's signals, and the sizes by which the slack of its guards is set."""
    system, signal = loop.system, loop.states
    loop.regime, system.state[0], system.state[signal] = regime, error, demand
    loop.peaks[signal] = max(loop.peaks[signal], abs(demand), abs(system.state[loop.integral]))
    if loop.limited:
        loop.peaks[signal], loop.terms[signal] = _usual_input(loop), _demand_terms(loop)


@kernel
def is_on_surface(loop: Record, distance: float) -> bool:
    """`distance` is in units of the input."""
    return abs(distance) <= _NEAR * _usual_input(loop) + 100 * ROUNDING * _demand_terms(loop)


@kernel
def keep_positive(
    loop: Record, signal: int, weight: float, other: int, other_weight: float, offset: float
) -> None:
    """Add a guard on two signals, unless it is that of an infinite limit or zone."""
    if offset < 1e300:
        guard = add_guard(loop, np.uint64(signal), weight, offset)
        guard.other, guard.other_weight = other, other_weight


@kernel
def _usual_input(loop: Record) -> float:
    """A quick anti-windup magnifies any slack at a limit, so a filter's spike must not set it."""
    system = loop.system
    answer = min(abs(system.kp) * loop.scale, system.high - system.low)
    return max(abs(loop.u_start), abs(system.u_after), answer)


@kernel
def _demand_terms(loop: Record) -> float:
    state = loop.system.state
    return abs(loop.system.kp * state[0]) + abs(state[loop.integral]) + abs(state[loop.states - 1])
