"""The fit of the user's equations to a log, and what there is to say about it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import sympy as sp

from pwlsym._checks import round_figure
from pwlsym._errors import InputError
from pwlsym.compiled.program import program_of
from pwlsym.measurements import feedback
from pwlsym.measurements.equations.descent import Points, descend
from pwlsym.measurements.equations.problem_file import OperatingRange, gain_error, problem_text
from pwlsym.measurements.equations.records import records_of
from pwlsym.measurements.equations.result import EquationFit
from pwlsym.measurements.equations.search import (
    PATIENCE,
    TOLERANCE,
    Solution,
    polished,
    replayed,
    rough,
    search,
)
from pwlsym.measurements.equations.simulator import Simulator, Work
from pwlsym.measurements.equations.spread import Spread, spread_of
from pwlsym.measurements.glitches import Mask, suspect_rows
from pwlsym.measurements.intervals import Span
from pwlsym.measurements.log import Log
from pwlsym.measurements.result import Replay, credible, left_out
from pwlsym.measurements.selection import evidence
from pwlsym.measurements.warnings import UNSAFE, is_rough
from pwlsym.plant.labels import Labels
from pwlsym.plant.plant import Plant
from pwlsym.plant.template import Template, read_template
from pwlsym.plant.uncertainty import Uncertainty

MAX_CONSTANTS = 16
MAX_FIRST_STATES = 48
"""The number of states times that of the log's records."""
_ROWS_PER_UNKNOWN = 3
_CLEAR_EVIDENCE = 12.0
"""Three and a half standard errors."""
_SHAPE_ERROR = 1.2
"""A factor on the gain for what the intervals leave out where the equations misfit."""


@cache
def _yardstick() -> Template:
    return read_template("T*y' + y = K*u(t - L) + c", {}, {}, (), (), Labels())


def fit_equations(
    template: Template,
    starts: Mapping[str, float],
    log: Log,
    second: Log | None,
    progress: Callable[[float], None] | None,
) -> EquationFit:
    for each in filter(None, (log, second)):
        _check_sizes(template, each)
    with np.errstate(all="ignore"):  # starts may overflow, and count as failed then
        kept, work = ~suspect_rows(log), Work(progress)
        breadth = 16 + 8 * min(len(template.constants) - len(starts), 8)
        best = search(template, _simulator(template, log, kept, work), starts, breadth)
        confirmed = credible(Replay(log, best.outputs, best.outputs, kept))
        if (confirmed != kept).any():
            records = records_of(log, _names(template.signals), confirmed)
            best = polished(replace(best, simulator=replace(best.simulator, records=records)))
        coarse = replace(_simulator(_yardstick(), log, confirmed, Work()), tolerance=1e-5)
        line = search(_yardstick(), coarse, {}, 8)
        result = _result(template, best, line, Replay(log, best.outputs, line.outputs, confirmed))
        return result if second is None else _validated(result, template, best, line, second)


def _names(symbols: Sequence[object]) -> list[str]:
    return list(map(str, symbols))


def _check_sizes(template: Template, log: Log) -> None:
    constants, order = len(template.constants), len(template.description.states)
    if constants > MAX_CONSTANTS:
        raise InputError(
            f"the plant has {constants} unknown constants, above the limit of {MAX_CONSTANTS}: fix"
            " some in `parameters`"
        )
    if (states := order * (len(log.starts) + 1)) > MAX_FIRST_STATES:
        raise InputError(
            f"the log's records have {states} initial states in all, above the limit of"
            f" {MAX_FIRST_STATES}: use a part of the log"
        )
    if len(log.time) < _ROWS_PER_UNKNOWN * (constants + states):
        raise InputError(
            f"too few rows: {constants} constants and {states} initial state(s) need"
            f" {_ROWS_PER_UNKNOWN * (constants + states)}, and the log has {len(log.time)}"
        )
    if missing := set(_names(template.signals)) - set(log.signals):
        raise InputError(f"the validation log has no signal {min(missing)}: give its column")


def _simulator(template: Template, log: Log, kept: Mask, work: Work) -> Simulator:
    program = program_of(template.description, template.delay, template.constants, template.signals)
    records = records_of(log, _names(template.signals), kept)
    size = float(np.ptp(log.output[kept])) or 1.0
    return Simulator(program, records, size, work, TOLERANCE, PATIENCE)


def _result(template: Template, best: Solution, line: Solution, training: Replay) -> EquationFit:
    log, kept, names = training.log, training.kept, _names(template.constants)
    spread, misfit = spread_of(best), best.misfit
    values = {name: round_figure(x, 8) for name, x in zip(names, best.constants, strict=True)}
    ends = zip(spread.low.tolist(), spread.high.tolist(), strict=True)
    spans = {name: Span(values[name], *pair) for name, pair in zip(names, ends, strict=True)}
    means = {x: round_figure(float(log.signals[x].mean()), 6) for x in _names(template.signals)}
    plant = _plant(template, values | means)
    groups = tuple(tuple(names[k] for k in group) for group in spread.groups)

    missed = _missed_delay(template, best, log.interval)
    faults = list(_faults(best, line, training, missed))
    doubts = list(_doubts(best, spread, names, groups))
    closed = feedback.is_closed_loop(log.input[kept], misfit.residuals)
    if closed and (doubt := feedback.closed_loop_doubt(log.input[kept], log.output[kept], misfit)):
        doubts.append(doubt)

    place = OperatingRange(plant, training)
    # A controller that samples as the log did holds its output, and computes meanwhile.
    delay = min(_delay_error(template, spans), float(np.ptp(log.time)) / 4) + missed + log.interval
    error = gain_error(plant, names, spread, place, plant.delay + delay)
    factor = min(np.exp(error) * (_SHAPE_ERROR if faults else 1), 5)
    factors = round_figure(1 / factor, 3), round_figure(factor, 3)
    plant.labels, plant.uncertainty = log.labels, Uncertainty(factors, round_figure(delay, 3))

    warnings = [*log.warnings, *plant.warnings, *left_out(training), *faults, *doubts]
    if not place.is_held:
        warnings.append(
            "no logged input holds the plant at the logged outputs, so the problem file has no"
            " limits: add the actuator's"
        )
    residuals = (log.output - training.outputs)[kept]
    text = problem_text(template, plant, place, log, residuals, faults + doubts)
    start = "in an estimated state" if best.simulator.rests is None else "at rest"
    return EquationFit(
        plant, spans, groups, tuple(warnings), training, None, start, closed, template.chosen, text
    )


def _plant(template: Template, values: dict[str, float]) -> Plant:
    try:
        return template.plant(values)
    except InputError as error:
        raise InputError(f"the fit gives {_listed(values)}, but then {error}") from None


def _listed(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in values.items())


def _delay_error(template: Template, spans: dict[str, Span]) -> float:
    """By how much the dead time may exceed the fitted one."""
    values = {symbol: spans[symbol.name].value for symbol in template.constants}
    total, usual = 0.0, float(template.delay.subs(values))
    for symbol in template.delay.free_symbols:
        ends = [complex(template.delay.subs(values | {symbol: x})) for x in spans[symbol.name]]
        total += float(np.nan_to_num(np.abs(ends), nan=np.inf, posinf=np.inf).max()) - usual
    return total


def _faults(best: Solution, line: Solution, training: Replay, missed: float) -> Iterator[str]:
    misfit = best.misfit
    if training.rmse > 0.5 * training.log.output[training.kept].std():
        yield (
            "the equations cannot follow the log: the fit leaves over a quarter of the output's"
            f" variance, so its constants mean little and {UNSAFE}. Check the columns and the"
            " equations, try other starts in `estimate`, and look at the plot"
        )
    elif is_rough(misfit):
        yield (
            f"the fit misses the log by {misfit.rmse / misfit.noise:.0f} times its noise, so the"
            " constants are rough: the plant does something that the equations do not cover. Look"
            " at the plot"
        )
    if missed:
        yield (
            f"the log shows a dead time of about {missed:.2g} that the equations lack, which biases"
            " the constants: delay the input, as in u(t - L), or with a factor exp(-L*s)"
        )
    elif _fits_better(line, best):
        yield (
            "a linear plant of first order fits better, so the equations may lack an offset or a"
            " lag, or the search a good start"
        )


def _fits_better(first: Solution, second: Solution) -> bool:
    return evidence(first.misfit, second.misfit) > _CLEAR_EVIDENCE


def _missed_delay(template: Template, best: Solution, interval: float) -> float:
    """The dead time that the log shows beyond a fixed one in the equations, or beyond none."""
    if template.delay.free_symbols:
        return 0.0
    delay, known, stated = sp.Dummy(real=True), len(template.constants), float(template.delay)
    program = program_of(
        template.description, delay, [*template.constants, delay], template.signals
    )
    values = np.insert(best.point.values, known, stated + interval, axis=1)
    point = Points(values, np.insert(best.point.scales, known, 3 * interval, axis=1), np.zeros(1))
    simulator = replace(best.simulator, program=program)
    for each in (rough(simulator), simulator):
        point = descend(each, point, 10, gain=0.01)
        # An input that was sampled rather than held is half a row early or late.
        if (missed := float(point.values[0, known]) - stated) < 0.6 * interval:
            return 0.0
    return missed if _fits_better(Solution(simulator, point, values[:0]), best) else 0.0


def _doubts(
    best: Solution, spread: Spread, names: list[str], groups: Sequence[Sequence[str]]
) -> Iterator[str]:
    for *others, last in groups:
        if others:
            yield (
                f"the log cannot tell {', '.join(others)} and {last} apart: fix one of them in"
                " `parameters`, or log a test in which they act differently"
            )
        else:
            yield (
                f"the log does not determine {last}: fix it in `parameters`, or log a test in"
                " which it matters"
            )
    if spread.rival is not None:
        rival = _listed(dict(zip(names, spread.rival, strict=True)))
        yield f"other constants fit as well, outside the intervals ({rival}): choose by `estimate`"
    if best.simulator.strain(best.point.values)[0] > 0.7:
        yield (
            "a state is so much quicker than the log's rows that the search could not go on: write"
            " it as a definition, at its value of rest"
        )
    if best.simulator.work.has_run_out:
        yield (
            "the search stopped at its limit of work, so better constants may exist: give starts"
            " in `estimate`, or use a part of the log"
        )


def _validated(
    result: EquationFit, template: Template, best: Solution, line: Solution, second: Log
) -> EquationFit:
    def replay(kept: Mask) -> Replay:
        runs = []
        for each, solution in ((template, best), (_yardstick(), line)):
            simulator = _simulator(each, second, kept, Work())
            simulator = replace(simulator, patience=4 * solution.simulator.patience)
            runs.append(replayed(each, solution, simulator).outputs)
        return Replay(second, runs[0], runs[1], kept)

    checked = replay(~suspect_rows(second))
    if not np.isfinite(checked.rmse):
        warning = "on the validation log the plant runs away or becomes undefined"
        return replace(result, validation=checked, warnings=(*result.warnings, warning))
    if (credible(checked) != checked.kept).any():
        checked = replay(credible(checked))
    warnings = [f"in the validation log, {w}" for w in (*second.warnings, *left_out(checked))]
    return replace(result, validation=checked, warnings=(*result.warnings, *warnings))
