"""The plant's own time scale, from which every default is derived."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pwlsym._checks import Floats, Interval
from pwlsym.plant.choice import choose_rest
from pwlsym.plant.linear import Linear
from pwlsym.plant.obstacles import ZERO_AT_ORIGIN, obstacle
from pwlsym.plant.plant import Plant
from pwlsym.plant.system import System


class Scales(NamedTuple):
    typical: Linear
    """A plant with the mean size of each coefficient over the operating range."""
    response_time: float
    """How long the plant takes to answer, dead time aside."""
    bandwidth: float
    """The fastest closed loop worth searching for, in rad per time unit."""
    sign: float
    """The sign of useful gains."""
    dead_time: float
    """The delay, and what acts like one: a long chain of lags, and inverse response."""
    excess: int
    """By how many the poles outnumber the zeros."""

    def gain_for(self, frequency: float) -> float:
        """Roughly the |kp| that brings the crossover there."""
        top, bottom, _ = self.typical
        gain = np.polyval(top, frequency)
        return float(np.polyval(bottom, frequency) / gain) if gain else np.inf


def linearisations(plant: Plant, span: Interval, rest: Floats) -> list[Linear]:
    """At states of rest with y across `span`, on the branch of `rest`."""
    found, (low, high) = [], span
    # Inner points only: there may be no slope at an end, like that of sqrt(y) at 0.
    for share in (0.9, 0.7, 0.5, 0.3, 0.1):
        point = plant.rest_near(rest, low + (high - low) * share)
        if point is not None and np.isfinite(jacobian := plant.local(point)[1]).all():
            linear = plant.linear(jacobian)
            if plant.terms and (why := obstacle(plant, linear)):
                # Mean slopes would hide a zero at the origin that the plant has at every input.
                is_pinned = why == ZERO_AT_ORIGIN and low == high and _is_only_level(plant, low)
                if not is_pinned:
                    linear = _in_the_large(plant, point, high - low or 1.0) or linear
            found.append(linear)
    return found


def _is_only_level(plant: Plant, level: float) -> bool:
    """Whether the output cannot rest a little above this level, nor a little below."""
    step = 0.01 * (abs(level) or 1.0)
    return not (choose_rest(plant, level + step) or choose_rest(plant, level - step))


def _in_the_large(plant: Plant, rest: Floats, step: float) -> Linear | None:
    """With the mean slopes around the point, which bridge a dead zone or a backlash."""
    moves = np.random.default_rng(0).uniform(-1, 1, (16, len(rest))) * np.maximum(
        np.abs(rest) / 2, step
    )
    for reach in (1, 10, 100):
        jacobians = np.array([plant.local(point)[1] for point in rest + reach * moves])
        jacobians = jacobians[np.isfinite(jacobians).all(axis=(1, 2))]
        if len(jacobians) and not obstacle(plant, linear := plant.linear(jacobians.mean(axis=0))):
            return linear
    return None


def natural_scales(
    plant: Plant, span: Interval, linears: Sequence[Linear] = (), *, bounded_input: bool = False
) -> Scales:
    """From the plant's linearisations across `span`, which may be given."""
    linears = linears or linearisations(plant, span, np.zeros(plant.order + 1))
    linears = [linear for linear in linears if linear.numerator.any()] or [_without_slopes(plant)]
    top, bottom = np.abs([linear[:2] for linear in linears]).mean(axis=0)
    delay, middle = max(linear.delay for linear in linears), linears[len(linears) // 2]
    poles, zeros = np.sort(np.abs(_roots(bottom))), middle.zeros
    excess, at_origin = plant.order - len(zeros), poles <= 1e-7 * poles[-1]
    lags, leads = _uncancelled(np.where(at_origin, 0, poles), zeros)

    corners = lags[lags > 0] if lags.any() else np.r_[poles[~at_origin], leads[leads > 0]]
    if corners.size:
        slowest = corners.min()
    else:  # a chain of integrators has no pace of its own, so take that of a unit input
        slowest = (top[top != 0][-1] / (span[1] - span[0] or 1.0)) ** (1 / max(excess, 1))
    unstable = max(linear.poles.real.max() for linear in linears)
    pace = max(slowest, unstable)

    bandwidth = (30 if bounded_input else 10) * pace / min(max(excess, 1), 2)
    if excess > 2 and corners.size:
        # A PID cancels two lags at most; the third one limits the loop.
        third = lags[min(2 + len(leads), len(lags) - 1)] or corners.min()
        bandwidth = min(bandwidth, 3 * max(third, unstable))
    inverse = np.abs(zeros[zeros.real > 0])
    bandwidth = min(bandwidth, 2 * max(inverse.min(initial=np.inf), unstable))
    later = lags[4 + len(leads) :]
    chain = float(np.sum(1 / later[later > 0]))
    chain *= chain * slowest > 0.5
    if delay or chain:
        bandwidth = min(bandwidth, 1.5 / (delay + chain))
    # A slow zero draws a pole of the closed loop to it, and so leaves a long tail.
    tail = 3 * np.abs(zeros[zeros != 0]).min(initial=np.inf)
    sign = np.sign(middle.numerator[middle.numerator != 0][-1])
    typical = Linear(top, bottom, delay)
    response_time, dead_time = 1 / min(pace, tail), delay + chain + np.sum(1 / inverse) / 2
    return Scales(
        typical, float(response_time), float(bandwidth), float(sign), float(dead_time), excess
    )


def _roots(polynomial: Floats) -> np.ndarray:
    """As `np.roots`, but a repeated root is repeated exactly.

    Rounding scatters an n-fold root into a ring, differently in each unit of time. The mean of the
    ring is accurate, and gives the same polynomial.
    """
    found = np.roots(polynomial)
    for index in range(len(found)):
        distances = np.abs(found - found[index])
        for count in range(np.sum(distances < 0.5 * abs(found[index])), 1, -1):
            ring, merged = np.argsort(distances)[:count], found.copy()
            merged[ring] = found[ring].mean()
            if distances[ring].any() and np.allclose(np.poly(merged), polynomial, 1e-13, 0):
                found = merged
                break
    return found


def _without_slopes(plant: Plant) -> Linear:
    linear = plant.linear(plant.affine_part[1])
    return (
        linear if linear.numerator.any() else linear._replace(numerator=np.eye(plant.order + 1)[-1])
    )


def _uncancelled(poles: Floats, zeros: np.ndarray) -> tuple[Floats, Floats]:
    """The sizes of the poles and zeros, less each pair within a factor of two."""
    lags, leads = list(poles), []
    for zero in zeros:
        near = [pole for pole in lags if zero.real < 0 and abs(zero) / 2 < pole < 2 * abs(zero)]
        if near:
            lags.remove(near[0])
        else:
            leads.append(abs(zero))
    return np.array(lags), np.array(leads)


def swings(plant: System, rest: Floats, step: float, rate: float) -> Floats:
    """How far the states and the input move when y moves by `step` at this pace."""
    jacobian = np.nan_to_num(plant.local(rest)[1])

    def at(pace: float) -> Floats:
        pencil = np.diag(np.append(np.full(plant.order, pace * (0.6 + 0.8j)), 0)) - jacobian
        try:
            return step * np.abs(np.linalg.solve(pencil, np.eye(len(rest))[-1]))
        except np.linalg.LinAlgError:  # the input has no effect just here
            return np.zeros(len(rest))

    # No PID drives a plant at a pace at which its gain falls much faster than that of two lags.
    paces = itertools.pairwise(at(rate / 2**k) for k in range(12))
    found = next((fast for fast, slow in paces if fast[-1] <= 6 * slow[-1]), at(rate))
    if plant.companion:
        found[:-1] = plant.companion.swings(step, rate)
    return np.where(found > 1e-9 * np.abs(rest), found, np.where(rest == 0, step, np.abs(rest) / 2))


def state_sizes(plant: System, rest: Floats, step: float, rate: float) -> Floats:
    """Sizes of the states and the input, for an ODE solver's tolerances. Fast states count with
    what they reach when the input moves at once, not only at the pace of y."""
    jacobian = np.nan_to_num(plant.local(rest)[1])
    a, b = jacobian[:-1, :-1], jacobian[:-1, -1]
    poles = np.linalg.eigvals(a)
    if plant.companion:
        return np.append(
            step * plant.companion.sizes(poles, rate), step * rate ** len(a) / abs(b[-1])
        )
    found = swings(plant, rest, step, rate)
    for speed in np.abs(poles[np.abs(poles) > rate]):
        answer = np.linalg.solve(speed * (0.6 + 0.8j) * np.eye(len(a)) - a, b)
        found[:-1] = np.maximum(found[:-1], np.abs(answer) * found[-1])
    return found
