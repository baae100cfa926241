"""The walk from event to event, for each set of gains and each scenario."""

import math

from pwlsym.compiled.kernels.cell import add_faces, locate, reset_cell
from pwlsym.compiled.kernels.motion import move_setpoint, take_piece
from pwlsym.compiled.kernels.tools import call_address, event_at, grid_at, kernel, subroutine
from pwlsym.compiled.kernels.totals import clear_integrals, weighted_cost
from pwlsym.compiled.layout import EVENT, Formula, Link, Record, Status

_EVENT_BYTES = EVENT.itemsize


def evaluate(records: Record, rows: int) -> None:
    """The entry point: fill loop.costs for the first `rows` of loop.gains."""
    loop = records[0]
    system = loop.system
    tracking_rate, tracking = system.tracking_rate, system.tracking
    for row in range(rows):
        _take_gains(loop, row)
        # Without ki there is no integrator to unwind.
        system.tracking_rate = tracking_rate * loop.integrates
        system.tracking = tracking * loop.integrates
        cost = 0.0
        for i in range(loop.scenario_count):
            scenario = loop.scenarios[i]
            _walk(loop, scenario)
            cost += scenario.weight * weighted_cost(loop)
            if loop.totals.status != Status.DONE.value or not cost < math.inf:
                cost = math.inf
                break
        loop.costs[row] = cost
    system.tracking_rate, system.tracking = tracking_rate, tracking


@kernel
def _take_gains(loop: Record, row: int) -> None:
    """A row holds the kp of every zone, then every ki and every kd."""
    schedule, count, loop.integrates = loop.schedule, loop.schedule.count, False
    for zone in range(count):
        first = 3 * count * row + zone
        schedule.kp[zone], schedule.ki[zone] = loop.gains[first], loop.gains[first + count]
        schedule.kd[zone] = loop.gains[first + 2 * count]
        loop.integrates |= schedule.ki[zone] != 0
    loop.system.kp, loop.system.ki, loop.system.kd = schedule.kp[0], schedule.ki[0], schedule.kd[0]


@subroutine
def _walk(loop: Record, scenario: Record) -> None:
    totals = loop.totals
    _start(loop, scenario)
    for index in range(scenario.event_count):
        _apply(loop, scenario.events + index * _EVENT_BYTES)
        while _may_go_on(loop, scenario) and loop.time < loop.end:
            if not loop.keeps_cell:
                _enter_cell(loop)
            if totals.status != Status.DONE.value:
                return
            if loop.detail and totals.stays == 0:
                call_address(loop.formulas, Formula.SERIES.value, loop)
                totals.initial_slope = loop.system.series[0, 1]
            call_address(loop.link, Link.STAY.value, loop)
            totals.stays += 1
            totals.end = loop.time
            if loop.moves:
                move_setpoint(loop)


@kernel
def _start(loop: Record, scenario: Record) -> None:
    """Put the loop into its state at 0⁺."""
    system, totals = loop.system, loop.totals
    clear_integrals(loop)
    totals.stays = totals.extrapolated = loop.saturated = loop.regime = loop.extended = (
        loop.stuck
    ) = 0
    totals.status = Status.DONE.value
    for signal in range(loop.signals + 1):
        loop.peaks[signal] = 0.0
    loop.grid, loop.lag, loop.delay = scenario.grid, scenario.lag, scenario.delay
    reset_cell(loop, grid_at(loop.grid))
    loop.series_credit = loop.full_credit * (grid_at(loop.grid).slots > 1)
    matrix, n = grid_at(loop.grid).matrix, loop.order
    for k in range(n):
        system.state[1 + k] = scenario.start[k]
        system.slopes[k], system.inputs[k] = -matrix[n - 1, k], matrix[k, n]
    for k in range(loop.schedule.count + 1):
        loop.schedule.ends[k] = loop.schedule.edges[k] - scenario.setpoint
    system.step, system.load = scenario.step, 0.0
    system.u_before, system.u_after = scenario.u_before, scenario.u_after
    system.shift, system.feedforward, system.d_jump = 0.0, scenario.feedforward, 0.0
    call_address(loop.formulas, Formula.START.value, loop)

    loop.time = totals.end = 0.0
    totals.initial_error, totals.initial_slope = system.state[0], math.nan
    loop.u_start = system.arriving[0] = min(max(scenario.u_before, system.low), system.high)
    loop.overshoot_side = (scenario.step > 0) - (scenario.step < 0)
    loop.peaks[0] = loop.scale = scenario.scale
    loop.bound, loop.horizon = scenario.bound, scenario.horizon
    loop.quiet[0] = math.inf
    call_address(loop.link, Link.START.value, loop)


@kernel
def _apply(loop: Record, address: int) -> None:
    """Change the load, the plant's parameters and the setpoint's motion."""
    system, event = loop.system, event_at(address)
    loop.event, loop.window = address, loop.delay
    system.state[0] += system.feedthrough * (event.load - system.load)
    system.load, loop.end, loop.quiet_since = event.load, event.end, loop.time
    if loop.grid != event.grid:
        loop.grid = event.grid
        reset_cell(loop, grid_at(loop.grid))
    if loop.drives:
        take_piece(loop)
    call_address(loop.link, Link.EVENT.value, loop)


@kernel
def _enter_cell(loop: Record) -> None:
    """Find the cell and the controller's mode, with the guards of both."""
    loop.guard_count = loop.mode_count = 0
    if loop.any_plant:
        call_address(loop.formulas, Formula.ENTER.value, loop)
        return
    grid = grid_at(loop.grid)
    locate(loop, grid, 0, grid.term_count)
    _set_slopes(loop, grid)
    if loop.signals > loop.states:  # or else there is one mode, and nothing needs the demand
        call_address(loop.formulas, Formula.SELECT.value, loop)
    add_faces(loop, grid)


@kernel
def _set_slopes(loop: Record, grid: Record) -> None:
    """Unrolled formulas need only the last rate, of which every term is a part."""
    system, n = loop.system, loop.order
    row = grid.matrix[n - 1]
    for k in range(n):
        system.slopes[k] = -row[k]
    system.inputs[n - 1], system.f_r = row[n], -row[n + 1]
    for index in range(grid.term_count):
        system.f_r += grid.terms[index].offset
    for i in range(grid.slots):
        system.slopes[grid.path[i]] += grid.slopes[i]


@kernel
def _may_go_on(loop: Record, scenario: Record) -> bool:
    state, totals = loop.system.state, loop.totals
    for signal in range(loop.states):
        loop.peaks[signal] = max(loop.peaks[signal], abs(state[signal]))
        if not abs(state[signal]) < (scenario.bound if signal == 0 else 1e150):
            totals.status = Status.DIVERGED.value
    if totals.stays > scenario.budget:
        totals.status = Status.OVERRUN.value
    return totals.status == Status.DONE.value
