"""Chooses the shape that the data support: order, dead time, zero, integrator and curves."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pwlsym.compiled.kernels.free_run import Candidate
from pwlsym.measurements.drift import NO_DRIFT, Drift
from pwlsym.measurements.estimation import Estimate, linear_start, refine, refine_again
from pwlsym.measurements.experiment import Experiment
from pwlsym.measurements.unknowns import NARROWEST_SEGMENT, bent_curve, is_integrator
from pwlsym.measurements.upsets import is_distinct, with_upsets

MAX_SEGMENTS = 8
_EXACT = 2e-4
"""A misfit below this share of the output's range is not worth another parameter."""
_LARGE = 1.05
"""The factor in RMSE that a parameter of a curve has to win, where the residuals are misfit."""
_BEYOND_DOUBT = 60
"""In twice the log-likelihood."""
_CLOSE = 10
"""Likewise, for explanations that the intervals have to cover as well."""
_HOPELESS = 1.2
"""A short trial whose RMSE is this many times the best one is not carried on."""
_STALE = 0.9
"""A fit that ends below this share of its first RMSE has given the prior too much weight."""
_SLOPE_STEP = 0.1
"""The change of ln(slope) between the lines that draw a smooth curve, if there are enough."""
_MOST_PIECES = 4
"""Lines per segment. Each costs time in tuning."""
_SAME_MISFIT = 1.01
"""Corners that were chosen to suit the noise win about this factor in RMSE over a smooth curve."""


class Shapes(NamedTuple):
    """The shapes to choose from."""

    orders: tuple[int, ...]
    segments: int | None
    """Of the curve; None for as many as the data support."""


class Selection(NamedTuple):
    best: Estimate
    linear: Estimate
    first_order: Estimate
    """The linear first-order plant with dead time, the usual yardstick."""


class Lines(NamedTuple):
    """The linear plants that were fitted, and those of them that a `Selection` holds."""

    fits: list[Estimate]
    best: Estimate
    first_order: Estimate
    spare: list[Estimate]
    """Those that fell short, but might not beside an upset."""


def fit_lines(experiment: Experiment, orders: tuple[int, ...]) -> Lines:
    plain = refine(experiment, linear_start(experiment, 1), drift=NO_DRIFT)
    first_order = _with_drift(experiment, plain)
    lines, spare = [first_order] if 1 in orders else [], []
    if 2 in orders:
        second = refine(experiment, _halved(plain.plant), drift=NO_DRIFT)
        if _leaves_a_pattern(experiment, second):
            starts = [second.plant, _halved(first_order.plant), linear_start(experiment, 2)]
            second = _best_of(experiment, starts)
        lines.append(second)
        if _leaves_a_pattern(experiment, second):
            # Sought without a wander, which would take the place of a slow zero.
            starts = list(_with_zeros(experiment, plain.plant, second.plant))
            zero = found = _best_of(experiment, starts, NO_DRIFT)
            if second.drift is not NO_DRIFT:
                inverse = next(_with_zeros(experiment, first_order.plant, second.plant))
                zero = _best_of(experiment, [found.plant, inverse])
            if _is_seen(experiment, zero) and is_supported(zero, simplest(lines)):
                lines.append(zero)
            elif _is_seen(experiment, found) and found.rmse < plain.rmse / _HOPELESS:
                spare.append(found)
    lines += _integrators(experiment, lines)
    return Lines(lines, _simplest_with_or_without_delay(experiment, lines), plain, spare)


def _halved(line: Candidate) -> Candidate:
    return with_second_lag(line, line.delay / 2)


def _is_seen(experiment: Experiment, fit: Estimate) -> bool:
    """A zero slower than the log would decide the gain's sign without having been seen."""
    return abs(fit.plant.lead) < experiment.duration / 2


def select(experiment: Experiment, shapes: Shapes, fitted: Lines | None = None) -> Selection:
    """The best shape. `fitted` spares fitting the linear plants again."""
    lines, linear, first_order, spare = fitted or fit_lines(experiment, shapes.orders)
    # Under a wander the edges have decided, and no curve will overturn that.
    if linear.drift is not NO_DRIFT and not is_integrator(linear.plant):
        lines = [fit for fit in lines if evidence(linear, fit) < _BEYOND_DOUBT]
    best, has_pattern = linear, _leaves_a_pattern(experiment, linear)
    if shapes.segments != 1 and (shapes.segments or has_pattern):
        lagging = [fit for fit in lines if not is_integrator(fit.plant)]
        bent = [_grown(experiment, fit, shapes.segments) for fit in lagging]
        best = _simplest_with_or_without_delay(experiment, bent)
        if not shapes.segments:
            best = _or_at_the_input(experiment, simplest([linear, best]), lines)
    if len(bent_curve(best.plant)[0]) > 2:
        # The prior is weighed against the misfit at the start, which is now smaller.
        best = refine_again(experiment, best, effort=15)
    if best is linear and not has_pattern and not best.plant.lead:
        return Selection(best, linear, first_order)

    parents = [fit for fit in lines + spare if not is_integrator(fit.plant)]
    if (shapes.segments or 1) > 1:
        parents = []
    if len(bent_curve(best.plant)[0]) > 2 and _leaves_a_pattern(experiment, best):
        parents.append(best)
    best = _or_with_an_upset(experiment, best, parents, may_bend=not shapes.segments)
    if best is not linear or best.drift is not NO_DRIFT:
        first_order = _yardstick(experiment, first_order, best)
        plain = [_yardstick(experiment, fit, best) for fit in lines]
        plain += [first_order] if 1 in shapes.orders else []
        plain += [fit for fit in spare if best.plant.lead or is_supported(fit, simplest(plain))]
        linear = _yardstick(experiment, min(plain, key=lambda fit: fit.rmse), best)
    return Selection(best, linear, first_order)


def _or_with_an_upset(
    experiment: Experiment, best: Estimate, parents: list[Estimate], may_bend: bool
) -> Estimate:
    """One event may explain what a curve, a zero or a wandering disturbance was taken for."""
    starts = (start for fit in parents for start in with_upsets(experiment, fit))
    trials = [refine(experiment, start, effort=8) for start in starts]
    bar = _HOPELESS * min(fit.rmse for fit in (best, *trials))
    fits = [refine(experiment, fit.plant, effort=20) for fit in trials if fit.rmse < bar]
    bent = [fit for fit in fits if len(bent_curve(fit.plant)[0]) > 2]
    fits += [refine(experiment, _straightened(fit.plant), effort=12) for fit in bent]
    fits += _integrators(experiment, fits)
    loads = [fit for fit in trials if not fit.plant.upset[2] and _kind(fit) == _kind(best)]
    loads = [fit for fit in loads if len(fit.plant.inputs) == 2]
    if may_bend and loads and best.drift is not NO_DRIFT:  # a load can hide a curve in y
        fits.append(_grown(experiment, loads[-1], None))
    fits = [fit for fit in fits if _is_seen(experiment, fit)]
    if not (fits := [fit for fit in fits if is_distinct(experiment, fit)]):
        return best
    upset = _simplest_with_or_without_delay(experiment, [simplest(fits)])
    # No prior weighs against the size of an upset, so none may against that of the wander.
    plain = replace(best, residuals=best.drift.whitened(experiment.residuals(best.plant)))
    if simplest([plain, upset]) is plain:
        return best
    rivals = [fit for fit in fits if evidence(upset, fit) < _CLOSE]
    if evidence(upset, plain) < _CLOSE or experiment.has_few_steps:
        rivals.append(best)
    return replace(upset, rivals=tuple(fit for fit in rivals if _kind(fit) == _kind(upset)))


def _straightened(plant: Candidate) -> Candidate:
    ends = {x: getattr(plant, x)[[0, -1]] for x in ("knots", "values", "inputs", "drives")}
    return plant._replace(**ends)


def _kind(fit: Estimate) -> tuple[int, bool, bool]:
    return fit.plant.order, bool(fit.plant.lead), is_integrator(fit.plant)


def _with_drift(experiment: Experiment, fit: Estimate) -> Estimate:
    return refine(experiment, fit.plant) if _leaves_a_pattern(experiment, fit) else fit


def _yardstick(experiment: Experiment, fit: Estimate, best: Estimate) -> Estimate:
    """The best that the shape of `fit` can do in a free run."""
    if fit.drift is not NO_DRIFT:
        fit = refine_again(experiment, fit, 15, drift=NO_DRIFT)
    if fit.plant.delay < 0 <= best.plant.delay:  # the input was not logged late
        return refine(experiment, fit.plant, delay=0.0, effort=15, drift=NO_DRIFT)
    return fit


def _simplest_with_or_without_delay(experiment: Experiment, fits: list[Estimate]) -> Estimate:
    delayed = (fit for fit in fits if fit.may_lack_delay)
    return simplest([*(refine(experiment, fit.plant, delay=0.0) for fit in delayed), *fits])


def _best_of(
    experiment: Experiment, starts: list[Candidate], drift: Drift | None = None
) -> Estimate:
    """A short run from each start shows which to go on from."""
    if len(starts) > 1:
        trials = (refine(experiment, start, effort=12, drift=drift) for start in starts)
        starts = [min(trials, key=lambda fit: fit.rmse).plant]
    return refine(experiment, starts[0], drift=drift)


def _leaves_a_pattern(experiment: Experiment, fit: Estimate) -> bool:
    """Whether the residuals may hold anything that a richer plant could explain."""
    rows = len(fit.residuals)
    if fit.rmse < _EXACT:
        return False
    if fit.drift is not NO_DRIFT:
        return True
    # Under a busy input a misfit can be as quick as noise.
    if not experiment.is_stepped and (fit.rmse > 0.03 or fit.rmse > (1 + 8 / rows) * fit.surprise):
        return True
    for count in (min(12, rows // 4), rows // 4):
        firsts = np.linspace(0, rows, count, endpoint=False).astype(int)
        sums = np.add.reduceat(fit.residuals, firsts)
        squares = np.sum(sums**2 / np.diff(firsts, append=rows)) / (fit.noise**2 + 1e-300)
        if squares > count + math.sqrt(2 * count):
            return True
    return bool(np.abs(fit.residuals).max() > 4.5 * fit.noise)


def with_second_lag(line: Candidate, lag: float) -> Candidate:
    """A first-order plant, with this much of its dead time turned into a lag."""
    slope, delay, lag = line.values[-1] - line.values[0], max(line.delay - lag, 0.0), max(lag, 0.1)
    gain, damping, values = line.gain / lag, slope + 1 / lag, line.values / lag
    return line._replace(order=2, gain=gain, damping=damping, delay=delay, values=values)


def _with_zeros(experiment: Experiment, first: Candidate, second: Candidate) -> Iterator[Candidate]:
    """Inverse response in place of dead time, a lead, and a slow pole with a zero beside it."""
    for share in (0.15, 0.4):
        inverse = with_second_lag(first, share * first.delay)
        yield inverse._replace(lead=-max(0.4 * first.delay, 0.1), delay=(0.6 - share) * first.delay)
    yield second._replace(lead=0.2 * second.damping / (second.values[1] - second.values[0]) + 0.1)
    slope = first.values[1] - first.values[0]
    lag = min(5 / slope, experiment.duration / 3)
    yield with_second_lag(first, lag)._replace(lead=lag, delay=first.delay)


def _integrators(experiment: Experiment, lines: list[Estimate]) -> list[Estimate]:
    """Only where the log rules out any lag that is not several times its own length."""
    found = []
    for fit in lines:
        plant, error = fit.plant, 2 * np.linalg.norm(fit.errors[4])
        slope = plant.values[1] - plant.values[0]
        pace = slope / (plant.damping + 1e-300) if plant.order == 2 else slope
        if (pace + error) * (experiment.duration - experiment.first_change) < 0.4:
            level = plant.values[0] + slope * plant.start
            found.append(refine(experiment, plant._replace(values=np.full(2, level))))
    return found


def smoothed(experiment: Experiment, fit: Estimate) -> Estimate:
    """The curve as a smooth one with the same parameters, unless the log shows that it has corners.

    A segment has the slope of the curve near its middle only. A bound on Ms binds where the slope
    is extreme, so with wide segments the gains would depend on where the knots happened to fall.
    """
    knots, values = bent_curve(fit.plant)
    if len(knots) == 2:
        return fit
    bends = np.pad(np.abs(np.diff(np.log(np.diff(values) / np.diff(knots)))), 1)
    pieces = np.clip(np.ceil(np.maximum(bends[:-1], bends[1:]) / _SLOPE_STEP), 1, _MOST_PIECES)
    if pieces.max() == 1:
        return fit
    curve = refine_again(experiment, fit, effort=6, pieces=pieces.astype(int).tolist())
    return curve if curve.rmse <= _SAME_MISFIT * fit.rmse else fit


def simplest(fits: list[Estimate]) -> Estimate:
    best, *others = sorted(fits, key=lambda fit: (fit.parameters, fit.rmse))
    for other in others:
        best = other if is_supported(other, best) else best
    return best


def evidence(better: Estimate, worse: Estimate) -> float:
    """Twice the logarithm of the ratio of their likelihoods."""
    ratio = math.hypot(worse.rmse, _EXACT) / math.hypot(better.rmse, _EXACT)
    return 2 * better.independent_rows * math.log(ratio)


def is_supported(richer: Estimate, simpler: Estimate) -> bool:
    """Schwarz's criterion with half as much penalty again, as breakpoints are chosen freely.

    Under an input without edges the residuals stay smooth and count as few rows, so a plant that no
    shape matches would stay crude. There a curve also passes by a large gain.
    """
    added, rows = richer.parameters - simpler.parameters, len(richer.residuals)
    bends = len(bent_curve(richer.plant)[0]) > len(bent_curve(simpler.plant)[0])
    if evidence(richer, simpler) > 1.5 * added * math.log(richer.independent_rows):
        return not bends or richer.held_out_rmse < simpler.held_out_rmse
    gain = math.hypot(simpler.rmse, _EXACT) / math.hypot(richer.rmse, _EXACT)
    if not (bends and simpler.drift is NO_DRIFT and rows > 100 and gain > _LARGE**added):
        return False
    return richer.held_out_rmse < simpler.held_out_rmse


def _grown(experiment: Experiment, best: Estimate, segments: int | None) -> Estimate:
    """Add breakpoints to f one by one. An S-shaped curve gains only from two, so allow one miss,
    and more where much is left to explain."""
    latest, misses = best, 0
    while len(latest.plant.knots) <= (segments or MAX_SEGMENTS):
        starts = _splits(experiment, latest)
        is_futile = not starts or misses >= (4 if best.rmse > 5 * best.noise else 2)
        if not segments and (is_futile or not _leaves_a_pattern(experiment, best)):
            break
        trials = [refine(experiment, start, effort=4) for start in starts]
        trial = min(trials, key=lambda fit: fit.rmse)
        latest = refine(experiment, trial.plant, effort=25)
        if latest.rmse < _STALE * trial.rmse:
            # The prior was weighed against the larger misfit, and has flattened the bends. The
            # next breakpoint would get the credit for restoring them.
            latest = refine(experiment, latest.plant, effort=15)
        best, misses = (latest, 0) if segments or is_supported(latest, best) else (best, misses + 1)
    return best


def _splits(experiment: Experiment, fit: Estimate) -> list[Candidate]:
    """The same plant with one more knot, in each of the three segments with the most misfit."""
    knots, values = fit.plant.knots, fit.plant.values
    segment = np.searchsorted(knots[1:-1], experiment.outputs)
    misfit = np.bincount(segment, fit.residuals**2, minlength=len(knots) - 1)
    wide = [i for i in np.argsort(-misfit) if knots[i + 1] - knots[i] > 2 * NARROWEST_SEGMENT]
    middles = (np.insert(knots, i + 1, (knots[i] + knots[i + 1]) / 2) for i in wide[:3])
    return [fit.plant._replace(knots=x, values=np.interp(x, knots, values)) for x in middles]


def _or_at_the_input(experiment: Experiment, best: Estimate, lines: list[Estimate]) -> Estimate:
    """A curve at the input changes the gain from level to level, and one in y the speed too."""
    levels = np.unique(experiment.levels)
    if len(levels) <= 2 * MAX_SEGMENTS:
        levels = np.r_[0, levels[experiment.dwells_at(levels)][1:-1], 1]
    if len(levels) <= MAX_SEGMENTS + 4 and np.diff(levels).min() > NARROWEST_SEGMENT / 4:
        grids = [levels] if len(levels) > 2 else []
    elif not experiment.dwells_at(np.linspace(0.1, 0.9, 17)).any():
        grids = []
    else:  # knots that are no levels may move
        grids = [np.linspace(0, 1, count + 1) ** 1.001 for count in (3, MAX_SEGMENTS)]
    starts = (fit.plant._replace(inputs=x, drives=x) for x in grids for fit in lines)
    plain = (refine(experiment, start, effort=15, drift=NO_DRIFT) for start in starts)
    fits = [refine(experiment, fit.plant, effort=15) for fit in plain]
    fits = [fit for fit in fits if _is_seen(experiment, fit)]
    if not fits:
        return best
    rival = simplest(fits)
    if rival.may_lack_delay:
        rival = simplest([refine(experiment, rival.plant, delay=0.0, effort=20), rival])
    # Where the two explain the log alike, the paper's form has more of the toolkit behind it.
    if rival.parameters <= best.parameters:
        threshold = 6 - 2 * (best.parameters - rival.parameters)
        return best if evidence(rival, best) < threshold else rival
    return rival if is_supported(rival, best) else best
