"""Poles, margins and sensitivity peaks of one linear loop, with the exact delay."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from pwlsym._checks import Floats, number
from pwlsym._display import displayed
from pwlsym._errors import InputError, shown
from pwlsym.approximation.cell import Cell
from pwlsym.approximation.model import Model, plant_of
from pwlsym.loop.controller import PID, as_pid, check_well_posed, only_zone
from pwlsym.loop.course import rest_at
from pwlsym.loop.hardware import device_defaults
from pwlsym.loop.setup import check_derivative
from pwlsym.plant.linear import Linear
from pwlsym.plant.plant import Plant
from pwlsym.response.open_loop import OpenLoop, closed_loop_poles, phase_brackets
from pwlsym.response.stability import Family


@displayed
@dataclass(frozen=True)
class Margins:
    """The robustness of one linear loop. Frequencies are in radians per unit of time.

    Of several crossings the nearest to instability is given, as python-control does. A margin
    without a crossing is inf, and its frequency NaN.

    Attributes:
        stable: Whether the closed loop is stable. If not, the other figures say nothing of
            robustness.
        poles: The closed loop's poles; with a delay, the few rightmost. Sampled poles are given as
            ln(z)/sample_time.
        gain_margin: The factor on the gain that brings the loop to the edge of stability.
        phase_margin: The phase lag that does so, in degrees.
        phase_crossover, gain_crossover: The frequencies of the gain and of the phase margin.
        ms, ms_frequency: The peak of |1/(1 + L)|, and its frequency.
        mt: The peak of |L/(1 + L)|.
        open_loop: L(jω) as a function of ω.
    """

    stable: bool
    poles: np.ndarray
    gain_margin: float
    phase_margin: float
    phase_crossover: float
    gain_crossover: float
    ms: float
    ms_frequency: float
    mt: float
    open_loop: OpenLoop = field(repr=False)


def margins(system: Cell | Model | Plant, pid: PID | Sequence[float], *at: float) -> Margins:
    """The poles, margins and sensitivity peaks of a PID on a linearised plant.

    Args:
        system: A cell, or a model or a plant to linearise.
        pid: A `PID`, or [kp, ki, kd]. Of a schedule, the gains at that place count.
        *at: The states and then the input at which to linearise, in the plant's units (0 each).
            A single number is the output of a state of rest.
    """
    if not isinstance(system, Cell | Model | Plant):
        raise InputError(f"give a cell, a model or a plant, not {shown(system)}")
    if isinstance(system, Model | Plant) and len(at) == 1 and not system.companion:
        at = tuple(rest_at(system, number("the operating point", at[0])))
    pid = as_pid(pid)
    if pid.zones:
        pid = _zone_at(system, pid, at)
    if isinstance(system, Model):
        system = system.cell_at(*at)
    if isinstance(system, Cell):
        plant, linear = system.model.plant, system.linear
    else:
        plant, linear = system, system.linear(system.finite_jacobian(at))
    pid = replace(pid, **device_defaults(pid, plant))
    check_well_posed(plant.direct_rate, pid.kd, pid.filter or pid.sample_time)
    if pid.kd and (plant.delay or plant.feedthrough):
        check_derivative([plant], pid)
    return margins_of(linear, pid)


def _zone_at(system: Cell | Model | Plant, pid: PID, at: Sequence[float]) -> PID:
    if isinstance(system, Cell):
        return only_zone(system, pid)
    point = [*at, *[0] * (plant_of(system).order + 1 - len(at))]
    return pid.at(float(system.evaluate(point)[-1]))


def largest_ms(every: Iterable[Margins]) -> float:
    """The largest Ms, which is inf if a loop is unstable."""
    return max(margins.ms if margins.stable else math.inf for margins in every)


def margins_of(linear: Linear, pid: PID) -> Margins:
    family = Family.of(linear, pid)
    loop = family.open_loop(pid.gains)
    poles = closed_loop_poles(loop)
    grid = loop.frequencies(poles)
    grid = np.concatenate([grid[:1] / 1e6, grid, grid[-1:] * 1e6])
    response = loop(grid)

    gain_margin, phase_crossover = min(
        ((1 / abs(loop.at(w)), w) for w in _phase_crossovers(loop, grid[1:-1], response[1:-1])),
        key=lambda pair: abs(math.log(pair[0])),
        default=(math.inf, math.nan),
    )
    crossovers = family.crossovers(pid.gains)
    phase_margin, gain_crossover = min(
        ((np.degrees(np.angle(-loop.at(w))), w) for w in crossovers[np.isfinite(crossovers)]),
        key=lambda pair: abs(pair[0]),
        default=(math.inf, math.nan),
    )
    ms, ms_frequency = _peak(lambda x: 1 / np.abs(1 + x), loop, grid, response)
    mt, _ = _peak(lambda x: abs(x) / np.abs(1 + x), loop, grid, response)
    return Margins(
        stable=family.is_stable(pid.gains),
        poles=poles,
        gain_margin=float(gain_margin),
        phase_margin=float(phase_margin),
        phase_crossover=float(phase_crossover),
        gain_crossover=float(gain_crossover),
        ms=float(ms),
        ms_frequency=min(float(ms_frequency), loop.sampling.nyquist),
        mt=float(mt),
        open_loop=loop,
    )


def _phase_crossovers(loop: OpenLoop, grid: Floats, response: np.ndarray) -> list[float]:
    brackets = phase_brackets(response)
    nearest = brackets[np.argsort(np.abs(np.log(np.abs(response[brackets]))))[:5]]
    found = [loop.phase_crossover(*grid[i : i + 2]) for i in nearest]
    if loop.denominator[-1] * loop.numerator[-1] < 0:
        found.append(0.0)
    if response[-1].real < 0:
        found += loop.sampling.folding_frequencies
    return found


def _peak(
    size: Callable[[Any], Any], loop: OpenLoop, grid: Floats, response: np.ndarray
) -> tuple[float, float]:
    """The largest size of L, which is `response` on the grid, and its frequency."""
    with np.errstate(all="ignore"):
        sizes = np.nan_to_num(size(response), posinf=np.inf)
        peaks = [(sizes.max(), grid[sizes.argmax()])]
        tops = 1 + np.flatnonzero((sizes[1:-1] > sizes[:-2]) & (sizes[1:-1] >= sizes[2:]))
        for i in tops[np.argsort(-sizes[tops])[:3]]:
            # A top that is low and flat, such as a ripple of the delay, cannot be the peak.
            if sizes[i] + 10 * np.ptp(sizes[i - 1 : i + 2]) < peaks[0][0]:
                continue
            bounds, options = (grid[i - 1], grid[i + 1]), {"xatol": 1e-9 * grid[i]}
            best = minimize_scalar(lambda w: -size(loop.at(w)), bounds=bounds, options=options)
            peaks.append((-best.fun, best.x))
    return max(peaks)
