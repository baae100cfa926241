"""Writes every signal of a stay as a sum of exponentials.

A pole that stands alone gives its residue. Residues of crowded poles are huge and cancel, and
at a repeated pole they do not exist. A cluster is therefore replaced by the inverse Laplace
integral on a circle around it. The trapezoidal rule makes that a sum of plain exponentials
again, so nothing downstream needs a special case, and it converges geometrically: with the
cluster inside a third of the radius and all other poles beyond three radii, 32 nodes leave
3⁻³² ≈ 5e-16.
"""

import cmath
import math

from pwlsym.compiled.kernels.tools import (
    call_address,
    kernel,
    modulus,
    norm,
    reciprocal,
    scaled,
    subroutine,
)
from pwlsym.compiled.layout import CIRCLE_NODES, Formula, Record

MAX_CANCELLATION = 300.0
"""Modes may exceed the signal by this factor. Squared for ISO, it still leaves 11 digits."""


@kernel
def find_modes(loop: Record, longest: float, horizon: float) -> float:
    """Fill loop.modes from loop.poles, slowest decay first, and return how long they may serve."""
    clustered, reach = _crowded(loop, 1 / horizon), longest
    for _ in range(40):
        loop.mode_count = 0
        if clustered:
            reach = _add_clusters(loop, reach)
        else:
            for i in range(loop.system.degree):
                if loop.poles[i].imag >= 0:  # the conjugate's share is the same again
                    _add_residue(loop, i, 2.0 if loop.poles[i].imag > 0 else 1.0)
        size = 0.0
        for j in range(loop.mode_count):
            size += norm(loop.modes[j].weights[0])
        if size * loop.mode_count <= (MAX_CANCELLATION * loop.peaks[0]) ** 2:
            break
        if clustered:  # over a shorter time the circles are wider and their weights smaller
            reach *= 0.25
        clustered = True
    growth = loop.modes[0].pole.real
    return 3 / growth if growth * reach > 3 else reach


@kernel
def _crowded(loop: Record, slowest: float) -> bool:
    """A neighbour closer than a pole's own rate inflates its residue by the ratio of the two."""
    poles, degree = loop.poles, loop.system.degree
    for i in range(degree):
        rate = max(-poles[i].real, slowest) ** 2
        rates, distances = 1.0, MAX_CANCELLATION**2
        for j in range(degree):
            distance = norm(poles[i] - poles[j])
            if j != i and distance < rate:
                rates *= rate
                distances *= distance
        if rates > distances:
            return True
    return False


@kernel
def _add_mode(loop: Record, pole: complex, factor: complex, skipped: int) -> None:
    """Add the mode with weights factor·N(pole) / Π(pole − p), over all poles p but one."""
    system, slot = loop.system, loop.mode_count
    loop.mode_count += 1
    while slot > 0 and loop.modes[slot - 1].pole.real < pole.real:
        mode, faster = loop.modes[slot], loop.modes[slot - 1]
        mode.pole, mode.speed = faster.pole, faster.speed
        for signal in range(loop.signals):
            mode.weights[signal] = faster.weights[signal]
        slot -= 1
    mode = loop.modes[slot]
    mode.pole, mode.speed = pole, modulus(pole)
    if loop.by_schur:
        mode.term, loop.asked_mode, loop.asked_pole = factor, slot, skipped
        call_address(loop.formulas, Formula.WEIGHTS.value, loop)
        return

    product = 1 + 0j
    for k in range(loop.fast_degree - 1, -1, -1):  # behind a delay, the poles that are left out
        product = product * pole + system.denominator[k]
    for i in range(system.degree):
        if i != skipped:
            product *= pole - loop.poles[i]
    factor *= reciprocal(product)
    for signal in range(loop.signals):
        row, top = system.numerators[signal], system.degree + loop.fast_degree - 1
        numerator = scaled(pole, row[top]) + row[top - 1]
        for k in range(top - 2, -1, -1):
            numerator = numerator * pole + row[k]
        mode.weights[signal] = numerator * factor


@kernel
def _add_residue(loop: Record, index: int, share: float) -> None:
    _add_mode(loop, loop.poles[index], complex(share, 0.0), index)


@kernel
def _extent(loop: Record, label: int) -> tuple[int, complex, float, float, int]:
    """A cluster's size, centre and spread, and the distance and label of its nearest stranger."""
    size, total = 0, 0j
    for i in range(loop.system.degree):
        if loop.labels[i] == label:
            size += 1
            total += loop.poles[i]
    centre, spread, gap, nearest = scaled(total, 1 / size), 0.0, math.inf, label
    for i in range(loop.system.degree):
        distance = modulus(loop.poles[i] - centre)
        if loop.labels[i] == label:
            spread = max(spread, distance)
        elif distance < gap:
            gap, nearest = distance, loop.labels[i]
    return size, centre, spread, gap, nearest


@kernel
def _merge_one_pair(loop: Record, reach: float) -> bool:
    """Merge two clusters with no room for a circle between them, if there are any."""
    for label in range(loop.system.degree):
        if loop.labels[label] == label:
            _, centre, spread, gap, nearest = _extent(loop, label)
            if gap < max(9 * spread, -0.1 * centre.real, 0.5 / reach):
                for i in range(loop.system.degree):
                    if loop.labels[i] == nearest:
                        loop.labels[i] = label
                return True
    return False


@subroutine
def _add_clusters(loop: Record, reach: float) -> float:
    for i in range(loop.system.degree):
        loop.labels[i] = i
    while _merge_one_pair(loop, reach):
        pass
    usable = reach
    for label in range(loop.system.degree):
        if loop.labels[label] != label:
            continue
        size, centre, spread, gap, _ = _extent(loop, label)
        if size == 1:
            _add_residue(loop, label, 1.0)
            continue
        # The rule also errs by e^(−decay·τ)·(radius·τ)³²/32!. That is negligible for ever if the
        # radius is within a third of the decay rate, and otherwise while radius·τ ≤ 3.
        harmless = -centre.real / 3
        radius = max(3 * spread, min(gap / 3, max(harmless, 2 / reach)))
        if radius > harmless:
            usable = min(usable, 3 / radius)
        mirrored = abs(centre.imag) < 1e-9 * radius  # then the lower half adds the same again
        if mirrored:
            centre = complex(centre.real, 0.0)
        nodes = CIRCLE_NODES // 2 if mirrored else CIRCLE_NODES
        for k in range(nodes):
            arm = cmath.rect(radius, 2 * math.pi * (k + 0.5) / CIRCLE_NODES)
            _add_mode(loop, centre + arm, scaled(arm, 1 / nodes), loop.system.degree)
    return usable
