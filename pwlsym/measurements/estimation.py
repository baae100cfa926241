"""Least squares on the free-run error, for a plant of a given shape and a slow disturbance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.optimize import least_squares, minimize_scalar

from pwlsym._checks import Floats
from pwlsym.compiled.kernels.free_run import NO_UPSET, Candidate
from pwlsym.measurements.drift import NO_DRIFT, PRIOR_ROWS, Drift
from pwlsym.measurements.experiment import Experiment, Start
from pwlsym.measurements.unknowns import Unknowns

_NUDGE = 1e-7
_ROUGH_ROWS = 400
"""Enough for a first guess, from a log that is rough throughout."""
_STRETCHES = 30
_MEMORY = 8
"""Rows by which a residual is predicted, to tell a drift from a misfit."""


def essentials(plant: Candidate) -> Floats:
    """(top₁·s + top₀)·e^(−delay·s)/(bottom₂·s² + bottom₁·s + bottom₀) for the mean slopes, in that
    order. They are scaled so as to stay finite as a lag vanishes or grows."""
    slope = float(plant.values[-1] - plant.values[0])
    bottom = (1.0, plant.damping, slope) if plant.order == 2 else (0.0, 1.0, slope)
    size = bottom[1] + math.sqrt(bottom[0] * slope) + slope * (2 + 2 * abs(plant.delay)) or 1.0
    top = plant.gain * plant.lead, plant.gain
    return np.array([*(x / size for x in (*top, *bottom)), plant.delay])


def transfer(parts: Floats, s: complex) -> np.ndarray:
    """Of `essentials` along the last axis, without the dead time."""
    top_1, top_0, bottom_2, bottom_1, bottom_0, _ = np.moveaxis(parts, -1, 0)
    with np.errstate(all="ignore"):
        return (top_1 * s + top_0) / ((bottom_2 * s + bottom_1) * s + bottom_0)


@dataclass(frozen=True, eq=False)
class Estimate:
    plant: Candidate
    residuals: Floats
    """Whitened for the `drift`."""
    parameters: int = 0
    _sensitivity: Callable[[], Floats] = field(default=lambda: np.zeros((6, 1)), repr=False)
    drift: Drift = NO_DRIFT
    jacobian: Callable[[], Floats] = field(default=lambda: np.zeros((0, 0)), repr=False)
    """Of the residuals, followed by that of the priors."""
    rivals: tuple["Estimate", ...] = field(default=(), repr=False)
    """Fits of the same shape with another disturbance, which the log does not rule out."""

    @cached_property
    def rmse(self) -> float:
        return math.sqrt(np.mean(self.residuals**2))

    @property
    def noise(self) -> float:
        """The part of the RMSE that changes from row to row, a sensor's rounding included."""
        return float(np.diff(self.residuals).std() / math.sqrt(2))

    @cached_property
    def independent_rows(self) -> float:
        """Real residuals drift, so they are worth fewer independent ones, though 20 at least."""
        r = self.residuals
        correlation = float(np.clip(r[1:] @ r[:-1] / (r @ r + 1e-300), 0, 1))
        return max(len(r) * (1 - correlation) / (1 + correlation), 20)

    @cached_property
    def surprise(self) -> float:
        """The RMS of the residuals' part that the rows before do not foretell."""
        r, memory = self.residuals, min(_MEMORY, len(self.residuals) // 10)
        products = np.array([r[k:] @ r[: len(r) - k] for k in range(memory + 1)])
        products[0] = products[0] * (1 + 1e-12) + 1e-300
        factors = solve_toeplitz(products[:-1], products[1:])
        return math.sqrt(np.mean(np.convolve(r, np.r_[1, -factors], "valid") ** 2))

    @property
    def is_disturbed(self) -> bool:
        return self.drift is not NO_DRIFT or bool(self.plant.upset[0])

    @property
    def caution(self) -> float:
        """Widens the errors, as a disturbance's kind and size are taken from the same log."""
        return 1.3 if self.is_disturbed else 1.0

    @cached_property
    def errors(self) -> Floats:
        """A matrix that turns independent unit errors into those of the `essentials`."""
        rows = self.independent_rows * max(1 - self.parameters / len(self.residuals), 0.5)
        return (
            self.caution * self.rmse * math.sqrt(len(self.residuals) / rows) * self._sensitivity()
        )

    @cached_property
    def held_out_rmse(self) -> float:
        """Of each stretch of the log, with the plant fitted on the others, to first order."""
        slopes, squares = self.jacobian(), 0.0
        normal = slopes.T @ slopes
        # What only one stretch shows, such as the start, stays as it is.
        normal += np.diag(1e-3 * normal.diagonal() + 1e-100)
        for rows in np.array_split(np.arange(len(self.residuals)), _STRETCHES):
            part, left = slopes[rows], self.residuals[rows]
            move = np.linalg.solve(normal - part.T @ part, part.T @ left)
            squares += float(np.sum((left + part @ move) ** 2))
        return math.sqrt(squares / len(self.residuals))

    @property
    def may_lack_delay(self) -> bool:
        """The dead time lies within a few standard errors and rows of 0."""
        return bool(self.plant.delay < 5 * np.linalg.norm(self.errors[-1]) + 2)

    def spread(self, s: float) -> float:
        """The relative standard error of the transfer function at a real s."""
        parts, nudges = essentials(self.plant), 1e-6 * self.errors.T
        size = float(transfer(parts, s))
        if not 0 < abs(size) < math.inf:
            return math.inf
        return float(np.linalg.norm(transfer(parts + nudges, s) / size - 1) / 1e-6)

    def spread_within(self, experiment: Experiment) -> float:
        """The spread of the input's effect within the log's length, which an integrator has too."""
        return self.spread(4 / experiment.duration)


def _slopes(function: Callable[[Floats], Floats], x: Floats, high: Floats) -> Floats:
    """SciPy's own differences would take longer than the runs that they ask for."""
    steps = _NUDGE * np.maximum(np.abs(x), 1)
    steps, value = np.where(x + steps > high, -steps, steps), function(x)
    return (np.array([function(point) for point in x + np.diag(steps)]) - value).T / steps


def refine(
    experiment: Experiment,
    start: Candidate,
    *,
    delay: float | None = None,
    effort: int = 60,
    pieces: Sequence[int] = (),
    drift: Drift | None = None,
) -> Estimate:
    """Fit everything but a given `delay` and `drift`. With `pieces`, the curve that bends is a
    smooth one, drawn with that many lines per segment."""
    unknowns, rows = Unknowns(experiment, start, delay, pieces), len(experiment.times)
    if start.upset[0] or not experiment.has_edges:
        drift = NO_DRIFT

    @lru_cache(1)
    def latest(x: bytes) -> Floats:
        plant, priors = unknowns.read(np.frombuffer(x))
        residuals = experiment.residuals(plant)
        return np.concatenate([residuals, priors]) if priors else residuals

    def unweighted(x: Floats) -> Floats:
        return latest(x.tobytes())

    def likeliest(residuals: Floats) -> Estimate:
        chosen = drift or experiment.drifts.likeliest(residuals)
        return Estimate(start, chosen.priced(residuals), drift=chosen)

    def weighted(values: Floats) -> Floats:
        free, priors = values[..., :rows], values[..., rows:]
        parts = [scale * fit.drift.whitened(free), noise * priors]
        return np.concatenate(parts if fit.drift is NO_DRIFT else [*parts, pull * free], axis=-1)

    # The plant and the disturbance are fitted in turn.
    x, fit = unknowns.guess, likeliest(experiment.residuals(start))
    while True:
        free = unweighted(x)[:rows]
        scale, pull = (
            fit.rmse * math.sqrt(count / (part @ part + 1e-300))
            for part, count in ((fit.drift.whitened(free), rows), (free, PRIOR_ROWS))
        )
        noise = fit.rmse * math.sqrt(rows / fit.independent_rows)
        if len(start.inputs) > 2:  # its corners are real, and a misfit must not keep them away
            noise = min(noise, 2 * fit.noise)
        result = least_squares(
            lambda x: weighted(unweighted(x)),
            x,
            lambda x: weighted(_slopes(unweighted, x, unknowns.high).T).T,
            (unknowns.low, unknowns.high),
            ftol=max(0.01 / rows, 1e-6),  # a hundredth of the change that the noise allows
            max_nfev=effort,
        )
        x, effort = result.x, effort - result.nfev
        before, fit = fit, likeliest(unweighted(x)[:rows])
        if fit.drift is before.drift or effort < 2:
            break

    def jacobian() -> Floats:
        slopes = result.jac
        if fit.drift is not before.drift:
            slopes = weighted(_slopes(unweighted, x, unknowns.high).T).T
        return slopes if fit.drift is NO_DRIFT else slopes[:-rows]

    def sensitivity() -> Floats:
        _, sizes, directions = np.linalg.svd(jacobian(), full_matrices=False)
        slopes = _slopes(lambda x: essentials(unknowns.read(x)[0]), x, unknowns.high)
        return slopes @ directions.T / np.maximum(sizes, 1e-12)

    experiment.tick()
    plant = unknowns.read(x)[0]
    # Inverse response has to earn its place against the dead time that it resembles.
    parameters = len(x) + (plant.lead < 0)
    return Estimate(plant, fit.residuals, parameters, sensitivity, fit.drift, jacobian)


def refine_again(
    experiment: Experiment,
    fit: Estimate,
    effort: int,
    pieces: Sequence[int] = (),
    drift: Drift | None = None,
) -> Estimate:
    """A plant that was chosen without dead time stays without."""
    delay = None if fit.plant.delay else 0.0
    return refine(experiment, fit.plant, delay=delay, effort=effort, pieces=pieces, drift=drift)


def replay(experiment: Experiment, plant: Candidate) -> Estimate:
    """The plant on this log, with only its initial state fitted."""

    def started(x: Floats) -> Candidate:
        return plant._replace(
            upset=NO_UPSET, start=float(x[0]), start_rate=float(x[1]) if len(x) > 1 else 0.0
        )

    guess = [experiment.outputs[0], 0.0][: plant.order]
    result = least_squares(lambda x: experiment.residuals(started(x)), guess, x_scale="jac")
    return Estimate(started(result.x), result.fun)


def linear_start(experiment: Experiment, order: int) -> Candidate:
    """The best linear plant on a coarse grid of speeds and delays, as a place to start.

    For given dynamics the gain, the offset and the start enter linearly.
    """
    if experiment.is_cut:
        experiment = experiment.beginning(_ROUGH_ROWS)
    duration, weights = experiment.duration, experiment.weights
    outputs, first = experiment.outputs * weights, float(experiment.levels[0])
    finest = max(float(np.diff(experiment.times).min()), 1)
    count = round((2 if order == 1 else 4) * math.log(7 * duration / finest))
    rates = np.geomspace(0.3 / duration, 2 / finest, count)
    count = round(2.5 / order * math.log(max(duration / finest, 8)))
    delays = [0.0, *np.geomspace(finest, duration / 4, count)]
    shapes = [(rate, 0.0) for rate in rates]
    if order == 2:
        shapes = [(w * w, 2 * zeta * w) for w in rates for zeta in (0.15, 0.5, 1.2)]
    line = np.array([0.0, 1.0])

    def regressed(slope: float, damping: float, delay: float) -> tuple[float, Candidate]:
        unit = Candidate(order, slope, damping, delay, line, slope * line, first)
        forced = experiment.simulate(unit) - first
        if experiment.start is Start.REST:
            basis = np.array([forced * weights, weights])
        else:
            free = experiment.simulate(unit._replace(gain=0.0, start=1.0))
            basis = np.array([forced + first * (1 - free), free, 1 - free]) * weights
        normal, moments = basis @ basis.T, basis @ outputs
        found = np.linalg.solve(normal + np.diag(1e-12 * normal.diagonal() + 1e-100), moments)
        gain, start, rest = (*found.tolist(), float(found[1] - found[0] * first))[:3]
        plant = unit._replace(gain=gain * slope, values=slope * (line - rest), start=start)
        return float(outputs @ outputs - found @ moments), plant

    def best_at(delay: float) -> tuple[float, Candidate]:
        _, slope, damping = min((regressed(a, c, delay)[0], a, c) for a, c in shapes)
        # A speed that is off by half a cell of the grid would favour the wrong delay.
        speed = minimize_scalar(
            lambda k: regressed(slope * k**order, damping * k, delay)[0],
            bounds=(0.6, 1.6),
            options={"xatol": 0.01},
        ).x
        return regressed(slope * speed**order, damping * speed, delay)

    return min(map(best_at, delays), key=lambda pair: pair[0])[1]
