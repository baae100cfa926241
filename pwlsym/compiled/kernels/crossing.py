"""When a guard that is a sum of exponentials first trips. No step skips a crossing."""

import math

from pwlsym._checks import Floats
from pwlsym.compiled.kernels.guards import SLACK, slack
from pwlsym.compiled.kernels.polynomials import first_root
from pwlsym.compiled.kernels.tools import kernel, modulus, norm, phasor, scaled, subroutine
from pwlsym.compiled.layout import RECIPROCALS, TERMS, WINDOW, Record


@kernel
def first_trip(loop: Record, guard: Record, limit: float) -> float:
    """A time up to `limit` before which the guard does not trip: usually the trip itself."""
    rest = loop.system.rest
    level = (
        guard.offset + guard.weight * rest[guard.signal] + guard.other_weight * rest[guard.other]
    )
    total = abs(level)
    for j in range(loop.mode_count):
        mode = loop.modes[j]
        mode.term = scaled(mode.weights[guard.signal], guard.weight)
        mode.term += scaled(mode.weights[guard.other], guard.other_weight)
        mode.size = modulus(mode.term)
        total += mode.size
    margin = slack(loop, guard, total)
    if loop.any_plant or loop.fast_degree > 0:
        margin += 2 * _misfit(loop, guard, level)
    if guard.signal == loop.states and margin > 1e3 * SLACK * loop.peaks[loop.states]:
        limit = min(limit, _spike_duration(loop))
    if _never_trips(loop, level + margin, limit):
        return limit
    if level == 0 and loop.mode_count == 1 and loop.modes[0].pole.imag > 0:
        return min(_next_zero(loop.modes[0]), limit)
    return _march(loop, level + margin, margin / (4 * loop.mode_count), limit)


@subroutine
def _misfit(loop: Record, guard: Record, level: float) -> float:
    """Modes from a matrix, or the slow ones alone, may start just beside the state."""
    state, total = loop.system.state, level - guard.offset
    total -= guard.weight * state[guard.signal] + guard.other_weight * state[guard.other]
    for j in range(loop.mode_count):
        total += loop.modes[j].term.real
    return abs(total)


@subroutine
def _spike_duration(loop: Record) -> float:
    """The rounding of a huge mode blurs a limit, so the stay ends once that mode has faded."""
    largest = loop.modes[0]
    for j in range(loop.mode_count):
        if loop.modes[j].size > largest.size:
            largest = loop.modes[j]
    return -10 / largest.pole.real if largest.pole.real < 0 else math.inf


@kernel
def _next_zero(mode: Record) -> float:
    """A lone damped cosine crosses 0 at a known phase; aim just past it."""
    x, y = mode.term.real, mode.term.imag
    # Most often the stay began at the zero before, where the arc tangent is a straight line.
    phase = -0.5 * math.pi - x / y if abs(x) < -1e-6 * y else math.atan2(y, x)
    return (max(0.5 * math.pi - phase, 0.0) + 1e-9) / mode.pole.imag


@kernel
def _never_trips(loop: Record, level: float, remaining: float) -> bool:
    """Count each mode at its worst. Slower decay comes first, so each envelope outlasts all
    later ones, and by Abel's summation the guard is positive if every partial sum is."""
    total = level
    for j in range(loop.mode_count):
        mode = loop.modes[j]
        worst = mode.term.real if mode.pole.imag == 0 else -mode.size
        if mode.pole.real < 0 and total < 0:
            return False
        if mode.pole.real > 0 and worst < 0:
            worst *= math.exp(mode.pole.real * remaining)
        total += worst
    return total >= 0


@kernel
def _safe_step(loop: Record, level: float, remaining: float) -> float:
    """A time for which the guard is proved to stay positive, by the better of two bounds."""
    value, slope, bend, threat, shield, shield_rate = level, 0.0, 0.0, -level, 0.0, 0.0
    for j in range(loop.mode_count):
        mode = loop.modes[j]
        value += mode.term.real
        slope += (mode.term * mode.pole).real
        if mode.pole.imag == 0 and mode.term.real > 0:  # convex, so above its tangent
            if mode.pole.real >= 0:
                threat -= mode.size
            elif mode.size > shield:
                shield, shield_rate = mode.size, mode.speed
        else:
            peak = mode.size
            if mode.pole.real > 0:
                peak *= math.exp(mode.pole.real * remaining)
            bend += peak * mode.speed**2
            threat += peak
    if not value > 0:
        return 0.0
    # The guard lies above the parabola value + slope·τ − bend·τ²/2.
    radical = math.sqrt(slope * slope + 2 * bend * value)
    step = 2 * value / (radical - slope) if slope < 0 else (radical + slope) / (bend + 1e-300)
    # It also stays positive while one positive mode outweighs all that may pull it down.
    if step < remaining and shield > 3 * threat > 0:
        step = max(step, math.log(shield / threat) / shield_rate)
    return step


@kernel
def series_window(loop: Record, negligible: float) -> float:
    """How far a power series is exact, going by the fastest mode that still matters."""
    fastest = 0.0
    for j in range(loop.mode_count):
        if loop.modes[j].size > negligible:
            fastest = max(fastest, loop.modes[j].speed)
    return WINDOW / fastest


@subroutine
def expand(loop: Record, level: float, negligible: float, series: Floats) -> None:
    """The power series of level + Σ Re(term·e^(pole·τ)), exact to rounding within the window."""
    for k in range(TERMS):
        series[k] = 0.0
    for j in range(loop.mode_count):
        if loop.modes[j].size > negligible:
            # The real part obeys the second-order equation with this pole and its conjugate.
            term, pole = loop.modes[j].term, loop.modes[j].pole
            derivative, following = term.real, (term * pole).real
            trace, determinant = 2 * pole.real, norm(pole)
            for k in range(TERMS):
                series[k] += derivative * RECIPROCALS[k]
                derivative, following = following, trace * following - determinant * derivative
    series[0] += level


@subroutine
def _march(loop: Record, level: float, negligible: float, limit: float) -> float:
    """Take safe steps, and where they get short, search one window by its power series.

    Modes that have died out no longer set the window, which is why stiffness costs nothing.
    """
    time = 0.0
    for _ in range(100):
        remaining = limit - time
        step = _safe_step(loop, level, remaining)
        if step >= remaining:
            return limit
        window = series_window(loop, negligible)
        if not step >= 0.4 * window:
            step = min(window, remaining)
            expand(loop, level, negligible, loop.polynomial)
            root = first_root(loop.polynomial, step)
            if root <= step:
                return time + root
            if step >= remaining:
                return limit
        time += step
        for j in range(loop.mode_count):
            mode = loop.modes[j]
            mode.term *= phasor(mode.pole, step)
            mode.size = modulus(mode.term)
        if _never_trips(loop, level, limit - time):
            return limit
    return time
