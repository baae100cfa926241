"""Answers the walk's requests for any plant, with the cell's matrices as numbers.

The generated law says how the controller acts on the plant's output and its rate. Here it is
joined to the cell, which makes every signal a linear form in the variables, the delayed input,
1 and the changes of any drives. The signals are the error, the variables (the plant's states, and
then the controller's with I last), the controller's outputs, the coordinates that are no states,
and two for each jump.
"""

import numpy as np

from pwlsym.compiled.kernels.cell import add_faces, forget_sides, locate
from pwlsym.compiled.kernels.friction import (
    find_sides,
    keep_sides,
    mend_a_side,
    stick,
)
from pwlsym.compiled.kernels.schur import (
    decompose,
    expand_slow_motion,
    fill_polynomials,
    fill_weights,
)
from pwlsym.compiled.kernels.tools import call_address, grid_at, kernel, subroutine
from pwlsym.compiled.kernels.zones import move_towards, phi, start_schedule
from pwlsym.compiled.layout import TERMS, Formula, Record, Status
from pwlsym.symbolic.state_space import STIFF

# For each literal number, Numba would compile a kernel once more.
_NO_TERMS = np.int64(0)
_RECEIVED, _ERROR, _FIRST_RATE = np.arange(3)
"""The rows of the law. Its columns go with the port's error and drift, the delayed input, 1 and
the controller's states."""
_MAX_TRIALS = 100
"""Of sides for the jumps, before the motion counts as chattering."""
_SHARES = 1 / np.arange(TERMS).clip(1)


def matrices(request: int, loop: Record) -> None:
    """The entry point, which takes the place of an unrolled structure's formulas."""
    grid = grid_at(loop.grid)
    if request == Formula.WEIGHTS.value:
        fill_weights(loop)
    elif request == Formula.START.value:
        _start(loop, grid)
    elif request == Formula.JUMP.value:
        _jump(loop, grid)
    elif request == Formula.ENTER.value:
        _enter_cell(loop, grid)
    else:
        _close_loop(loop, grid)
        if request == Formula.SERIES.value:
            _series(loop, grid)
        elif loop.by_schur:
            decompose(loop, grid)
        else:
            fill_polynomials(loop, grid)


@kernel
def _start(loop: Record, grid: Record) -> None:
    _assemble(loop, grid, _NO_TERMS)
    start_schedule(loop)
    _kick(loop, grid, Formula.START.value)
    for k in range(loop.order):
        loop.peaks[1 + k] = 1e-3 * grid.sizes[k]
    for k in range(1, loop.states - loop.order):
        loop.system.state[loop.order + k] = loop.system.kick[k]
    loop.matrices.known = 0


@kernel
def _jump(loop: Record, grid: Record) -> None:
    """A step of r at an event."""
    system = loop.system
    system.step = -(system.state[0] + system.shift)
    system.d_rise = -phi(loop.schedule.kd, -system.step, loop.schedule)
    _assemble(loop, grid, _NO_TERMS)
    _kick(loop, grid, Formula.JUMP.value)
    for k in range(1, loop.states - loop.order):
        system.state[loop.order + k] += system.kick[k]
    forget_sides(grid)


@subroutine
def _kick(loop: Record, grid: Record, request: int) -> None:
    """Let the impulse move the plant. The jump of y decides the zone, whose kd decides the jump."""
    system, n, move = loop.system, loop.order, np.int64(0)
    for _ in range(loop.schedule.count):
        call_address(loop.law, request, loop)
        system.state[0] = system.direct_rate * system.kick[0] - system.step - system.shift
        move = move_towards(loop, move)
        if move == 0:
            break
    for k in range(n):
        system.state[1 + k] += grid.matrix[k, n] * system.kick[0]


@subroutine
def _project(loop: Record, grid: Record, received: float) -> None:
    """The coordinates that are no states."""
    state, n = loop.system.state, loop.order
    for k in range(n, grid.axis_count):
        total = grid.projection[k, n] * received
        for j in range(n):
            total += grid.projection[k, j] * state[1 + j]
        state[grid.axes[k].signal] = total


@subroutine
def _assemble(loop: Record, grid: Record, terms: np.int64) -> None:
    """The cell with the first few terms: rows x' and y − r, and columns x, w and 1. The row after
    those is C times the rates."""
    cell, n = loop.matrices.cell, loop.order
    for i in range(n + 1):
        for j in range(n + 2):
            cell[i, j] = grid.matrix[i, j]
    for index in range(terms):
        term = grid.terms[index]
        for i in range(n + 1):
            factor = term.side * term.column[i]
            if factor != 0:
                cell[i, n + 1] += factor * term.offset
                for slot in range(term.start, term.stop):
                    slope = factor * grid.slopes[slot]
                    for j in range(n + 1):
                        cell[i, j] += slope * grid.projection[grid.path[slot], j]
    if terms > 0 and grid.jump_count > 0:
        stick(loop, grid)
    for j in range(n + 2):
        total = 0.0
        for i in range(n):
            total += cell[n, i] * cell[i, j]
        cell[n + 1, j] = total
    loop.system.feedthrough, loop.system.direct_rate = cell[n, n], cell[n + 1, n]


@kernel
def _enter_cell(loop: Record, grid: Record) -> None:
    """On a jump's face, sides are tried until the motion that follows bears them out."""
    loop.stuck = 0
    if grid.jump_count > 0:
        find_sides(loop, grid)
    for _ in range(_MAX_TRIALS):
        _join_law(loop, grid)
        if grid.jump_count == 0 or not mend_a_side(loop, grid):
            keep_sides(loop, grid)
            add_faces(loop, grid)
            return
    loop.totals.status = Status.OVERRUN.value


@kernel
def _join_law(loop: Record, grid: Record) -> None:
    """The input depends on the terms that it does not enter, and the others depend on it."""
    system, cell, n, move = loop.system, loop.matrices.cell, loop.order, np.int64(0)
    _project(loop, grid, 0.0)
    _locate(loop, grid, _NO_TERMS, grid.early_terms)
    _assemble(loop, grid, grid.early_terms)
    system.unforced, system.drift = cell[n, n + 1], cell[n + 1, n + 1]
    for j in range(n):
        system.unforced += cell[n, j] * system.state[1 + j]
        system.drift += cell[n + 1, j] * system.state[1 + j]
    for _ in range(loop.schedule.count):
        loop.guard_count = 0
        call_address(loop.law, Formula.SELECT.value, loop)
        move = move_towards(loop, move)
        if move == 0:
            break
    if grid.early_terms < grid.term_count:
        _project(loop, grid, system.received)
        _locate(loop, grid, grid.early_terms, grid.term_count)
        _assemble(loop, grid, grid.term_count)


@subroutine
def _locate(loop: Record, grid: Record, first: np.int64, stop: int) -> None:
    locate(loop, grid, first, stop)


@subroutine
def _law_form(loop: Record, row: np.int64, form: Record) -> None:
    """A row of the law as a form in the variables, the delayed input, 1 and the drives."""
    cell, factors, n, size = loop.matrices.cell, loop.system.law[row], loop.order, loop.integral
    for j in range(n):
        form[j] = factors[0] * cell[n, j] + factors[1] * cell[n + 1, j]
    for j in range(n, size):
        form[j] = factors[4 + j - n]
    form[size] = factors[2]
    form[size + 1] = factors[0] * cell[n, n + 1] + factors[1] * cell[n + 1, n + 1] + factors[3]
    for j in range(loop.drives):
        form[size + 2 + j] = loop.system.driven[row, j]


@subroutine
def _with_input(loop: Record, weights: Record, constant: float, form: Record) -> None:
    """The form of weights·(x, w) + constant."""
    n, size = loop.order, loop.integral
    for j in range(size + 2 + loop.drives):
        form[j] = weights[n] * loop.matrices.received[j] + (weights[j] if j < n else 0.0)
    form[size + 1] += constant


@subroutine
def _close_loop(loop: Record, grid: Record) -> None:
    """The form of a variable is that of its rate, and of any other signal that of its value."""
    system, n, size = loop.system, loop.order, loop.integral
    cell, forms = loop.matrices.cell, loop.matrices.forms
    call_address(loop.law, Formula.LAW.value, loop)
    _law_form(loop, _RECEIVED, loop.matrices.received)
    _law_form(loop, _ERROR, forms[0])
    first_coordinate = loop.states + loop.outputs
    for signal in range(n + 1, first_coordinate):
        _law_form(loop, _FIRST_RATE + signal - n - 1, forms[signal])
    for i in range(n):
        _with_input(loop, cell[i], cell[i, n + 1], forms[1 + i])
    for signal in range(first_coordinate, loop.first_friction):
        _with_input(loop, grid.projection[n + signal - first_coordinate], 0.0, forms[signal])
    for signal in range(loop.first_friction, loop.signals):
        row = loop.matrices.frictions[signal - loop.first_friction]
        _with_input(loop, row, row[n + 1], forms[signal])

    for signal in range(loop.signals):
        form = forms[signal]
        total = form[size] * system.arriving[0] + form[size + 1]
        terms = abs(total)
        for j in range(size):
            total += form[j] * system.state[1 + j]
            terms += abs(form[j] * system.state[1 + j])
        if 0 < signal <= size:
            loop.speeds[signal] = total
        else:
            system.state[signal], loop.terms[signal] = total, terms
            if signal > size + 1:
                loop.peaks[signal] = max(loop.peaks[signal], abs(total))
    loop.terms[0] += abs(cell[n, n + 1])  # at rest it cancels d·w in the error's constant


@kernel
def _fill_forcing(loop: Record) -> None:
    """What the changes of the delayed input and of the drives add to each form."""
    system, size = loop.system, loop.integral
    for signal in range(loop.signals):
        form, forcing = loop.matrices.forms[signal], loop.matrices.forcing[signal]
        for k in range(1, TERMS):
            forcing[k] = form[size] * system.arriving[k]
        for j in range(loop.drives * loop.moves):
            for k in range(1, TERMS):
                forcing[k] += form[size + 2 + j] * system.drives[j, k]


@subroutine
def _series(loop: Record, grid: Record) -> None:
    """The rates are linear, so they take each Taylor coefficient to the next."""
    system, forms, size = loop.system, loop.matrices.forms, max(loop.integral, 0)
    series, forcing = system.series, loop.matrices.forcing
    if loop.delay > 0 or loop.drives:
        _fill_forcing(loop)
    for signal in range(loop.signals):
        series[signal, 0] = system.state[signal]
    decay = 0.0
    for signal in range(1, size + 1):
        series[signal, 1] = loop.speeds[signal]
        decay -= forms[signal, signal - 1]
    for k in range(2, TERMS):
        share = _SHARES[k]
        # Four sums run side by side. Rows beyond the variables get their true values below.
        for i in range(1, size + 1, 4):
            a, b = forcing[i, k - 1], forcing[i + 1, k - 1]
            c, d = forcing[i + 2, k - 1], forcing[i + 3, k - 1]
            for j in range(size):
                x = series[1 + j, k - 1]
                a, b = a + forms[i, j] * x, b + forms[i + 1, j] * x
                c, d = c + forms[i + 2, j] * x, d + forms[i + 3, j] * x
            series[i, k], series[i + 1, k] = a * share, b * share
            series[i + 2, k], series[i + 3, k] = c * share, d * share
    if decay * loop.window > STIFF / 2:
        expand_slow_motion(loop, grid)
    for signal in range(loop.signals):
        if not 0 < signal <= size:
            form = forms[signal]
            for k in range(1, TERMS):
                series[signal, k] = forcing[signal, k]
            for j in range(size):
                if form[j] != 0:
                    series[signal, 0] += form[j] * (series[1 + j, 0] - system.state[1 + j])
                    for k in range(1, TERMS):
                        series[signal, k] += form[j] * series[1 + j, k]
