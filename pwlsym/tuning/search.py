"""A particle swarm finds the valleys, and SciPy's local methods go down them."""

import contextlib
import itertools
import math
from functools import partial
from typing import NamedTuple

import numpy as np
from pyswarm import pso
from scipy.optimize import Bounds, minimize

from pwlsym._checks import Floats
from pwlsym.tuning.constraints import RobustZones
from pwlsym.tuning.objective import DIVERGING, UNMET, Objective
from pwlsym.tuning.sqp import approach, with_slopes
from pwlsym.tuning.work import OutOfWork

_NEAR = math.log1p(0.9)
"""Gains that miss a constraint by more may be unstable, and slow to follow."""
_DIVERGED = -1e6
"""Only a step that diverges leaves less room."""
_CONFIRMATION = 2e6
"""The work that may go into meeting the exact margins, after the search has met their estimates."""


class _Tolerances(NamedTuple):
    nudge: float
    """The step of a difference quotient."""
    spare: float
    """The room that SQP is to leave. A filter that follows the gains leaves no more than 1e-6."""
    descent: float
    simplex_size: float
    simplex_spread: float
    stall: float
    """SQP is stopped once its steps change the score by less."""
    gain: float
    """The fall of the score for which another round is worth while."""


_FINE = _Tolerances(
    nudge=1e-7,
    spare=1e-7,
    descent=1e-8,
    simplex_size=1e-3,
    simplex_spread=1e-5,
    stall=1e-7,
    gain=1e-4,
)
_ROUGH = _Tolerances(
    nudge=1e-5,
    spare=8e-7,
    descent=5e-7,
    simplex_size=1e-2,
    simplex_spread=1e-3,
    stall=1e-4,
    gain=1e-3,
)


class Swarm(NamedTuple):
    size: int
    iterations: int
    starts: int
    """How many of the best particles, lying apart, are polished."""
    scouts: int = 0
    """Gains that are tried over many decades, to find valleys that are too narrow for the swarm."""
    seed: int = 0


def run_swarm(objective: Objective, swarm: Swarm) -> None:
    """Search the whole box. The objective keeps the best gains."""
    if not len(objective.low):
        objective(objective.low)
        return
    # Negative thresholds keep pyswarm from stopping at the first small improvement.
    with objective.work.exempt():
        result = pso(
            objective,
            objective.low,
            objective.high,
            swarmsize=swarm.size,
            maxiter=swarm.iterations,
            omega=0.6,
            phip=1.2,
            phig=1.2,
            minstep=-1,
            minfunc=-1,
            seed=swarm.seed,
            init=_first_particles(objective, swarm.size, np.random.default_rng([swarm.seed, 1])),
            particle_output=True,
        )
    for start in apart(result.particles[np.argsort(result.particle_fun)], swarm.starts):
        polish(objective, start)
    if swarm.scouts:
        for start in apart(_scout(objective, swarm.scouts, swarm.seed), swarm.starts):
            polish(objective, start)
    if math.isinf(objective.best_cost) and objective.unmet:
        _approach_from_nearest(objective)
    # Without a term the cost can be far lower than with a little of it: a trace of integral
    # action leaves a long tail. No descent finds that, so each face is tried outright.
    for index, zero in enumerate(np.clip(0, objective.low, objective.high)):
        face, before = objective.best.copy(), objective.best_cost
        if face.size and face[index] != zero:
            face[index] = zero
            if objective(face) < math.log(before + 1e-300):
                polish(objective, face)


def _approach_from_nearest(objective: Objective) -> None:
    """Constraints rank one after the other, which stalls where one leaves only a thin band."""
    start = np.transpose(objective.nearest[1])[:3].ravel()[objective.box.free]
    scaled = _Scaled(objective, start, math.inf)

    def rooms(x: Floats) -> Floats | None:
        gains = objective.gains(scaled.point(x))
        if not objective.is_stable(gains):
            return None
        return np.concatenate([constraint.rooms(gains) for constraint in objective.constraints])

    x, least = approach(rooms, scaled.start, scaled.bounds, objective.work, iterations=60)
    if least >= 0:
        polish(objective, scaled.point(x))


def _first_particles(objective: Objective, count: int, rng: np.random.Generator) -> Floats:
    """Stable gains where there are any: half spread evenly, half over four decades towards 0.

    Good gains often fill only a tiny corner of a generous box, or lie exactly on a face of it
    where one term is absent, so some particles start there.
    """
    low, high = objective.low, objective.high
    small = np.clip(0, low, high)
    stable: list[Floats] = []
    unstable: list[Floats] = []
    for _ in range(40):
        points = rng.uniform(low, high, (count, len(low)))
        shrink = 10 ** -(rng.uniform(0, 2.5, (count, 1)) + rng.uniform(0, 1.5, points.shape))
        points[::2] = (small + (points - small) * shrink)[::2]
        faces = points[::4]  # a view
        dropped = rng.integers(len(low), size=len(faces))
        faces[np.arange(len(faces)), dropped] = small[dropped]
        for point in points:
            (stable if objective.is_stable(objective.gains(point)) else unstable).append(point)
        if len(stable) >= count:
            break
    return np.array((stable + unstable)[:count])


def _scout(objective: Objective, count: int, seed: int) -> Floats:
    """Stable gains with every term present, the best first."""
    low, high, rng = objective.low, objective.high, np.random.default_rng([seed, 2])
    small, shape = np.clip(0, low, high), (20 * count, len(low))
    points = small + (rng.uniform(low, high, shape) - small) * 10 ** -rng.uniform(0, 3.5, shape)
    stable = (point for point in points if objective.is_stable(objective.gains(point)))
    scored = [
        (objective(point), i, point) for i, point in enumerate(itertools.islice(stable, count))
    ]
    hopeless = math.log(100 * objective.best_cost + 1e-300)
    return np.array([point for score, _, point in sorted(scored) if score < hopeless])


def apart(ranked: Floats, count: int) -> list[Floats]:
    """The best points that differ from all better ones by a quarter in some gain."""
    kept: list[Floats] = []
    for point in ranked:
        if all((np.abs(point - other) > 0.25 * np.abs(point + other) / 2).any() for other in kept):
            kept.append(point)
            if len(kept) == count:
                break
    return kept


def polish(objective: Objective, start: Floats) -> None:
    """SQP follows bounds and constraints; Nelder–Mead copes with the kinks that stop it."""
    point, score = start, objective(start)
    for _ in range(6):
        point, before = descend(objective, point, score)
        if any(np.allclose(point, end, rtol=1e-3, atol=0) for end in objective.polished):
            return
        point, score = _simplex(objective, point, before)
        if not score < before - _tolerances(objective).gain:
            break
    objective.polished.append(point)


def _tolerances(objective: Objective) -> _Tolerances:
    return _ROUGH if objective.is_rough else _FINE


def confirm(objective: Objective) -> dict[str, float]:
    """The exact Ms and margins of the best gains, by key. Where an estimate has missed a
    frequency, it is added and the gains are polished again. If that fails, they are forgotten."""
    estimates = [x for x in objective.constraints if isinstance(x, RobustZones)]
    limit = partial(objective.work.limit, "gains that meet the exact margins", _CONFIRMATION)
    for attempt in range(12):
        if math.isinf(objective.best_cost):
            break
        best = objective.best
        figures = {x.key: x.confirm(objective.gains(best), attempt) for x in estimates}
        if all(figures.values()):
            return {key: figure for key, figure in figures.items() if figure}
        cost = objective.best_cost
        objective.forget_best()
        with limit():
            descend(objective, best, math.log(cost + 1e-300))
        if objective.best_cost > 1.01 * cost:
            with limit():
                polish(objective, best)
    objective.forget_best()
    return {}


def snap_to_bounds(objective: Objective) -> None:
    """A kd of 1e-17 means 0."""
    best, width = objective.best.copy(), objective.high - objective.low
    for bound in (objective.low, objective.high):
        best = np.where(np.abs(best - bound) < 1e-9 * width, bound, best)
    if (best == objective.best).all():
        return
    gains = objective.gains(best)
    if objective.is_stable(gains) and all(c.rooms(gains).min() >= 0 for c in objective.constraints):
        cost = objective.cost(gains)
        if cost <= objective.best_cost * (1 + 1e-6):
            objective.best, objective.best_cost = best, cost


class _Scaled:
    """The objective in units of the starting point. It keeps the best point that it was asked."""

    def __init__(self, objective: Objective, start: Floats, score: float) -> None:
        self.objective, self.best = objective, (start, score)
        self.unit = np.maximum(np.abs(start), 0.01 * (objective.high - objective.low))
        self.start = start / self.unit
        self.low, self.high = objective.low / self.unit, objective.high / self.unit
        self.bounds = Bounds(self.low, self.high)

    def point(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x * self.unit, self.objective.low), self.objective.high)

    def __call__(self, x: Floats) -> float:
        self.objective.work.check()
        point = self.point(x)
        score = self.objective(point)
        if score < self.best[1]:
            self.best = point, score
        return score

    def cost_first(self, x: Floats) -> float:
        """The score, but without asking the constraints about a point that is no better anyway."""
        objective = self.objective
        objective.work.check()
        if self.best[1] < UNMET and objective.is_stable(gains := objective.gains(self.point(x))):
            score = min(math.log(objective.cost(gains) + 1e-300), DIVERGING)
            if score > self.best[1]:
                objective.work.count_evaluation()
                return score
        return self(x)


def _simplex(objective: Objective, start: Floats, score: float) -> tuple[Floats, float]:
    scaled = _Scaled(objective, start, score)
    x = scaled.start
    inwards = np.where(scaled.high - x > x - scaled.low, 1, -1)
    steps = np.diag(inwards * np.minimum(0.05, (scaled.high - scaled.low) / 2))
    tolerances = _tolerances(objective)
    ends = {"xatol": tolerances.simplex_size, "fatol": tolerances.simplex_spread, "maxfev": 300}
    options = {"initial_simplex": [x, *(x + steps)], **ends}
    function = scaled.cost_first if objective.is_rough else scaled
    with contextlib.suppress(OutOfWork):
        minimize(function, x, method="Nelder-Mead", bounds=scaled.bounds, options=options)
    return scaled.best


def descend(objective: Objective, start: Floats, score: float) -> tuple[Floats, float]:
    """One run of SQP from a point with this score. Returns the best point and its score."""
    scaled, constraints = _Scaled(objective, start, score), objective.constraints
    if score >= UNMET:
        return scaled.best
    tolerances = _tolerances(objective)
    nudge, stall = tolerances.nudge, tolerances.stall

    def smooth(x: Floats) -> float:
        """The cost goes on smoothly past the constraints, which SQP is told about separately."""
        value = scaled(x)
        is_robust = objective.is_rough and value < 2 * UNMET  # it misses the last constraint only
        if UNMET <= value < DIVERGING and (value % UNMET < _NEAR or is_robust):
            value = math.log(objective.cost(objective.gains(scaled.point(x))) + 1e-300)
        return min(value, score + 10)

    def rooms(x: Floats) -> Floats:
        gains = objective.gains(scaled.point(x))
        return np.concatenate([bound.rooms(gains) for bound in constraints]) - tolerances.spare

    function, scores = with_slopes(smooth, scaled.high, nudge), [score]
    inequality = {"type": "ineq", **with_slopes(rooms, scaled.high, nudge)}

    def stop_if_stalled(x: Floats) -> None:
        """At a kink SQP steps to and fro for long, just inside and outside the constraints."""
        scores.append(function["fun"](x))
        steps = 3 if scaled.best[1] < scores[-1] + stall else 8
        if len(scores) >= steps and np.ptp(scores[-steps:]) < stall:
            raise StopIteration
        if objective.is_rough and inequality["fun"](x).min() < _DIVERGED:
            raise StopIteration  # no slope leads back

    with contextlib.suppress(OutOfWork, StopIteration):
        minimize(
            **function,
            x0=scaled.start,
            method="SLSQP",
            bounds=scaled.bounds,
            constraints=[inequality] if constraints else [],
            callback=stop_if_stalled,
            options={"ftol": tolerances.descent, "maxiter": 60},
        )
    return scaled.best
