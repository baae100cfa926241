"""The poles and residues of a loop that is given as a matrix.

With M = Z·T·Z⁻¹ and T triangular, the variables move by Z·(s − T)⁻¹·Z⁻¹·rates/s. So the poles are
T's diagonal and 0, and a back substitution gives the transform at any point or its residue at any
pole. LAPACK's Schur form is backward stable even where eigenvectors do not exist.
"""

import math

import numpy as np

from pwlsym.compiled.kernels.tools import (
    call_fortran,
    kernel,
    modulus,
    reciprocal,
    scaled,
    subroutine,
)
from pwlsym.compiled.layout import LAPACK_WORK, TERMS, VARIABLES, Record, Status

_FAST = 20.0
"""A mode is fast if it has this many time constants in the time that a series has to serve."""
_GONE = 1e-12
"""The share of a variable's size below which a fast mode has died out."""


@subroutine
def decompose(loop: Record, grid: Record) -> None:
    """Fill loop.poles and loop.speeds, and prepare for `fill_weights`."""
    matrices, variables = loop.matrices, loop.integral
    size = variables - 1  # I comes last, and is left out where it is constant
    for j in range(variables + 2 + loop.drives):
        if matrices.forms[variables, j] != 0:
            size = variables
    is_known = matrices.known == size
    for i in range(size):
        for j in range(size):
            is_known &= matrices.latest_matrix[i, j] == matrices.forms[1 + i, j]
            matrices.latest_matrix[i, j] = matrices.forms[1 + i, j]
    if not is_known:  # in a linear plant it is the same from stay to stay
        _real_schur(loop, grid, size)
        _make_triangular(matrices, size)
        matrices.known = size

    for i in range(size):
        total = 0j
        for j in range(size):
            total += scaled(
                matrices.basis[j, i].conjugate(), loop.speeds[1 + j] / matrices.units[j]
            )
        matrices.triangle[i, size], loop.poles[i] = total, matrices.triangle[i, i]
    loop.poles[size], loop.system.degree = 0j, size + 1
    for signal in range(loop.signals):
        loop.system.rest[signal] = 0.0
        if not 0 < signal <= variables:
            loop.speeds[signal] = 0.0
            for j in range(size):
                loop.speeds[signal] += matrices.forms[signal, j] * loop.speeds[1 + j]


@kernel
def _real_schur(loop: Record, grid: Record, size: int) -> None:
    """In units that first suit the variables' sizes and then balance the matrix."""
    matrices = loop.matrices
    a, units, total = matrices.real_triangle, matrices.units, 0.0
    for i in range(size):
        units[i] = grid.sizes[min(i, loop.order)]
    for i in range(size):
        for j in range(size):  # Fortran goes column by column
            a[j, i] = matrices.latest_matrix[i, j] * units[j] / units[i]
            total += abs(a[j, i])
    if not total < 1e150:
        loop.totals.status = Status.DIVERGED.value
        for i in range(size):
            for j in range(size):
                a[j, i] = 0.0

    flags = matrices.flags
    order, stride, room, first, second, info = (
        flags[0],
        flags[1],
        flags[2],
        flags[3],
        flags[4],
        flags[5],
    )
    scale, vectors, unsorted = flags[6], flags[7], flags[8]
    order[0], stride[0], room[0] = size, len(a), LAPACK_WORK
    scale[0], vectors[0], unsorted[0] = 83, 86, 78  # the letters S, V and N
    work = matrices.work
    call_fortran(loop.dgebal, (scale, order, a, stride, first, second, work, info))
    for i in range(size):
        units[i] *= work[i]
    parts, basis = matrices.parts, matrices.real_basis
    head = (vectors, unsorted, second, order, a, stride, first, parts[0], parts[1])
    call_fortran(loop.dgees, (*head, basis, stride, work, room, second, info))
    if info[0] != 0:
        loop.totals.status = Status.OVERRUN.value


@kernel
def _make_triangular(matrices: Record, size: int) -> None:
    """One complex rotation splits each 2 × 2 block into its pair of poles."""
    t, z = matrices.triangle, matrices.basis
    for i in range(size):
        for j in range(size):
            t[i, j], z[i, j] = matrices.real_triangle[j, i], matrices.real_basis[j, i]
    for m in range(size - 1, 0, -1):
        below = matrices.real_triangle[m - 1, m]
        if below == 0:
            continue
        pole = complex(matrices.parts[0, m - 1], matrices.parts[1, m - 1])
        gap = pole - matrices.real_triangle[m, m]
        per_length = 1 / math.hypot(modulus(gap), below)
        cosine, sine = scaled(gap, per_length), below * per_length
        for j in range(m - 1, size):
            t[m - 1, j], t[m, j] = _turned(t[m - 1, j], t[m, j], cosine.conjugate(), sine)
        for i in range(size):
            t[i, m - 1], t[i, m] = _turned(t[i, m - 1], t[i, m], cosine, sine)
            z[i, m - 1], z[i, m] = _turned(z[i, m - 1], z[i, m], cosine, sine)
        t[m - 1, m - 1], t[m, m], t[m, m - 1] = pole, pole.conjugate(), 0j


@kernel
def _turned(a: complex, b: complex, cosine: complex, sine: float) -> tuple[complex, complex]:
    return cosine * a + scaled(b, sine), cosine.conjugate() * b - scaled(a, sine)


@subroutine
def fill_weights(loop: Record) -> None:
    """The asked mode's weights: its factor times the transform at its pole, or times the residue
    if that is one of the loop's own."""
    system, matrices, mode = loop.system, loop.matrices, loop.modes[loop.asked_mode]
    size, asked, t, w = system.degree - 1, loop.asked_pole, matrices.triangle, matrices.solution
    last = size
    for i in range(size, -1, -1):
        total = mode.term if i == size else 0j
        for j in range(i + 1, last + 1):
            total += t[i, j] * w[j]
        if i == asked:  # the rows above see the residue alone
            w[i], last = total, i
        else:
            w[i] = total * reciprocal(mode.pole - loop.poles[i])

    constant, weights = w[size] if last == size else 0j, mode.weights
    for i in range(size):
        total = 0j
        for j in range(min(last + 1, size)):
            total += matrices.basis[i, j] * w[j]
        weights[1 + i] = scaled(total, matrices.units[i])
    for signal in range(loop.signals):
        if not 0 < signal <= size:
            weights[signal] = 0j
            for j in range(size * (signal != loop.integral)):
                weights[signal] += scaled(weights[1 + j], matrices.forms[signal, j])
    for signal in range(loop.signals):
        weights[signal] += scaled(constant, system.state[signal])
    if asked == size and _rests_at_setpoint(loop):
        weights[0] = 0j


@kernel
def _rests_at_setpoint(loop: Record) -> bool:
    """Whether an integrator leaves no offset, so that not even one of rounding should be kept."""
    system = loop.system
    is_alike = system.shift == 0 or system.ki == system.ki_at_r
    is_in_its_zone = is_alike and system.i_offset == system.i_offset_at_r
    return loop.regulates != 0 and system.ki != 0 and is_in_its_zone and not loop.stuck


@subroutine
def fill_polynomials(loop: Record, grid: Record) -> None:
    """The transforms behind a dead time, as `symbolic.stay.transform` gives them when unrolled.

    The denominator is s·det(s − M), and the plant receives `echo` times the demand.
    """
    system, forms, inputs = loop.system, loop.matrices.forms, loop.integral
    change = system.echo * system.state[loop.states] - system.arriving[0]
    for signal in range(loop.signals):
        for j in range(inputs):
            forms[signal, j] += system.echo * forms[signal, inputs] * forms[loop.states, j]
    for signal in range(1, inputs + 1):
        rate, per_input = loop.speeds[signal], forms[signal, inputs]
        loop.speeds[signal] = system.keep * (rate + per_input * change) + system.pulse * per_input
    decompose(loop, grid)
    size, shift = system.degree - 1, np.int64(system.pulse)
    _solve_in_polynomials(loop.matrices, size)

    moves, determinant = system.numerators, loop.matrices.expansion[VARIABLES]
    for signal in range(loop.signals):
        for k in range(loop.states + 1):
            moves[signal, k] = 0.0
    for i in range(size):
        for k in range(size):
            move = _from_schur(loop.matrices, size, i, k)
            moves[1 + i, k + shift] = move
            for signal in range(loop.signals):
                if not 0 < signal <= inputs:
                    moves[signal, k + shift] += forms[signal, i] * move
    system.denominator[0] = 0.0
    for k in range(size + 1):
        system.denominator[k + 1] = determinant[k].real
        for signal in range(loop.signals):
            per_input = 0.0 if 0 < signal <= inputs else forms[signal, inputs]
            start = system.keep * (system.state[signal] + per_input * change)
            moves[signal, k] += start * determinant[k].real
            moves[signal, k + 1] += system.pulse * per_input * determinant[k].real
    if system.echo and _rests_at_setpoint(loop):
        moves[0, 0] = 0.0


@kernel
def _solve_in_polynomials(matrices: Record, size: int) -> None:
    """Back substitution with no division: the rows of `expansion` get adj(s − T) times the last
    column of the triangle, and its last row gets det(s − T)."""
    t, rows, determinant = matrices.triangle, matrices.expansion, matrices.expansion[VARIABLES]
    for k in range(size + 1):
        determinant[k] = 1 + 0j if k == 0 else 0j
    for i in range(size - 1, -1, -1):
        for k in range(size + 1):
            rows[i, k] = t[i, size] * determinant[k]
            for j in range(i + 1, size):
                rows[i, k] += t[i, j] * rows[j, k]
        for j in range(i + 1, size + 1):
            row = rows[j if j < size else VARIABLES]
            for k in range(size, 0, -1):
                row[k] = row[k - 1] - t[i, i] * row[k]
            row[0] *= -t[i, i]


@kernel
def _from_schur(matrices: Record, size: int, variable: int, power: int) -> float:
    """One coefficient of a variable, from the polynomials in `expansion`."""
    total = 0.0
    for j in range(size):
        total += (matrices.basis[variable, j] * matrices.expansion[j, power]).real
    return total * matrices.units[variable]


@subroutine
def expand_slow_motion(loop: Record, grid: Record) -> None:
    """The variables' power series, without the fast modes that have died out.

    Summed from the present state upwards, a series magnifies the rounding in such a mode, and so
    holds only for a few of its time constants. Summed from the last term downwards it gives the
    motion to which the mode has decayed. That is taken if it starts at the present state.
    """
    decompose(loop, grid)
    system, matrices, size = loop.system, loop.matrices, loop.system.degree - 1
    t, moves, forcing = matrices.triangle, matrices.expansion, matrices.expansion[VARIABLES]
    for i in range(size - 1, -1, -1):
        for k in range(TERMS):
            forcing[k] = 0j if k else t[i, size]
        for j in range(size):
            share = scaled(matrices.basis[j, i].conjugate(), 1 / matrices.units[j])
            for k in range(1, TERMS):
                forcing[k] += scaled(share, matrices.forcing[1 + j, k])
        for k in range(TERMS):
            for j in range(i + 1, size):
                forcing[k] += t[i, j] * moves[j, k]
        if not (t[i, i].real * loop.window < -_FAST and _has_died_out(loop, i, size)):
            moves[i, 0] = 0j
            for k in range(1, TERMS):
                moves[i, k] = scaled(t[i, i] * moves[i, k - 1] + forcing[k - 1], 1 / k)
    for i in range(size):
        for k in range(TERMS):
            system.series[1 + i, k] = _from_schur(matrices, size, i, k)
        system.series[1 + i, 0] += system.state[1 + i]


@kernel
def _has_died_out(loop: Record, mode: int, size: int) -> bool:
    """Fill in the polynomial that the mode decays to, and tell whether it has got there."""
    matrices, following = loop.matrices, 0j
    per_pole, forcing = reciprocal(matrices.triangle[mode, mode]), matrices.expansion[VARIABLES]
    for k in range(TERMS - 1, -1, -1):
        following = (scaled(following, k + 1.0) - forcing[k]) * per_pole
        matrices.expansion[mode, k] = following
    for i in range(size):
        gap = modulus(matrices.basis[i, mode] * following) * matrices.units[i]
        if not gap <= _GONE * loop.peaks[1 + i]:
            return False
    return True
