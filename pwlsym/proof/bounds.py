"""Lipschitz constants and error bounds of a model, each marked as proved or sampled."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, NamedTuple, Unpack

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

from pwlsym import _checks as check
from pwlsym._checks import Floats
from pwlsym._display import displayed
from pwlsym._errors import InputError
from pwlsym.approximation.axis import Axis
from pwlsym.approximation.intervals import supremum, value_range
from pwlsym.approximation.model import Model
from pwlsym.approximation.slopes import along_paths, simplex_slopes
from pwlsym.approximation.tolerance import box_errors
from pwlsym.loop.controller import PID
from pwlsym.loop.grid import approximate
from pwlsym.loop.settings import Task
from pwlsym.plant.choice import ANY_INPUT
from pwlsym.plant.plant import Plant
from pwlsym.plant.terms import without_impulses
from pwlsym.response.respond import step_response


class Bound(NamedTuple):
    value: float
    proved: bool
    """True: by interval arithmetic, or over all cells. False: the largest of some samples."""

    def __str__(self) -> str:
        return f"{self.value:.6g} ({'proved' if self.proved else 'sampled'})"


@displayed
class Gronwall(NamedTuple):
    time: Floats
    """Up to the horizon, or until a response leaves the domain, where the bound ends."""
    bound: Floats
    observed: Floats
    """|y of the model − y of the plant|."""
    proved: bool


@displayed
@dataclass(frozen=True)
class Bounds:
    """All on the model's domain, in the Euclidean norm. The last step is in floating point."""

    lipschitz_f: Bound
    lipschitz_model: Bound
    """The steepest cell. From second order on it can exceed that of f."""
    lipschitz_system: Bound
    """√(1 + L²), of the first-order system; at first order L itself."""
    lipschitz_system_paper: Bound
    """√(n − 1 + L²)."""
    curvature: Bound
    """Of the norm of f's Hessian; inf at a kink."""
    error: Bound
    """Of |f − model|: Σ M_ij·h_i·h_j / 8, or where M is unbounded a Lipschitz bound."""
    error_paper: Bound
    """curvature·diameter² / 2."""
    observed_error: Bound
    _model: Model = field(repr=False)

    def segments_for(self, tolerance: float, *, paper: bool = False) -> int:
        """How many equal segments on each cut axis keep the error within `tolerance`.

        Args:
            tolerance: The largest error, in the unit of f.
            paper: Whether to use the paper's bound, which needs twice as many segments as the sharp
                one, curvature·diameter²/8 (False).
        """
        if math.isinf(self.curvature.value):
            raise InputError("f has a kink: use plant.approximate(tolerance=…) instead")
        sizes = [np.ptp(self._model.domain[k]) for k in sorted(self._model.cut_axes)]
        allowed = (2 if paper else 8) * check.positive("tolerance", tolerance)
        needed = math.hypot(*sizes) * math.sqrt(self.curvature.value / allowed)
        return max(math.ceil(needed - 1e-3), 1)

    def gronwall(self, horizon: float, u: float = 1.0, start: Any = None) -> Gronwall:
        """ε·(e^(L·t) − 1)/L beside the true gap, in open loop with a constant input.

        Outside the paper's form the output has an error too, so the bound is ε·e^(L·t).

        Args:
            horizon: The last time, in the plant's unit.
            u: The input (1).
            start: The states at t = 0 (None: all 0).
        """
        model, n = self._model, self._model.order
        first = model.plant.point(() if start is None else tuple(start))[:n]
        cut, ends = sorted(model.cut_axes), np.array(model.domain)

        def room(_: float, x: Floats) -> float:
            coordinates = (model.plant.projection @ [*x, u])[cut]
            shares = (coordinates - ends[cut, 0]) / np.ptp(ends[cut], axis=1)
            return float(np.minimum(shares, 1 - shares).min(initial=1) + 1e-9)

        if room(0, first) < 0:
            raise InputError(
                "the start or the input lies outside the domain: give a `start` and u inside"
            )
        room.terminal = True  # type: ignore[attr-defined]
        span, sides = (0, check.positive("horizon", horizon)), (model, model.plant)
        options = {"events": room, "dense_output": True, "rtol": 1e-10, "atol": 1e-12}
        runs = [solve_ivp(partial(_rates, x, u), span, first, "LSODA", **options) for x in sides]
        time = np.linspace(0, min(run.t[-1] for run in runs), 401)
        outputs = [x.evaluate([*run.sol(time), u])[-1] for x, run in zip(sides, runs, strict=True)]
        rate = self.lipschitz_system.value
        with np.errstate(over="ignore"):
            growth = np.expm1(rate * time) / rate if rate else time
            bound = self.error.value * (growth if model.companion else 1 + rate * growth)
        proved = self.error.proved and self.lipschitz_system.proved
        return Gronwall(time, bound, np.abs(outputs[0] - outputs[1]), proved)

    def __str__(self) -> str:
        names = [f.name for f in fields(self) if f.repr]
        return "\n".join(f"{name:24}{getattr(self, name)}" for name in names)


def _rates(system: Model | Plant, u: float, _: float, x: Floats) -> Floats:
    return system.local(np.append(x, u))[0][:-1]


def bounds(model: Model) -> Bounds:
    """Proved by interval arithmetic where the plant is an expression, and sampled otherwise.

    Outside the paper's form, f stands for the rates and the output together, as a function of the
    states and the input. Its bounds add up those of the terms.

    Args:
        model: The model from `Plant.approximate`, on whose domain the bounds hold.
    """
    if model.jumps:
        raise InputError(
            f"the rates jump at {model.jumps[0].distance} = 0, so they have no Lipschitz constant:"
            " give a domain on one side of that face"
        )
    plant, n, observed = model.plant, model.plant.order, observed_error(model)
    widths = np.zeros(len(model.axes))
    for k in model.cut_axes:
        widths[k] = np.diff(model.axes[k].knots).max()
    proved = all(term.expression is not None for term in plant.terms)
    if plant.companion:
        lipschitz, steepest, curvature, error = _of_paper_form(model, widths)
        system, by_paper = math.hypot(n > 1, lipschitz), math.hypot(math.sqrt(n - 1), lipschitz)
    else:
        lipschitz, steepest, curvature, error = _of_terms(model, widths)
        system = by_paper = lipschitz
    return Bounds(
        lipschitz_f=Bound(lipschitz, proved),
        lipschitz_model=Bound(steepest, True),
        lipschitz_system=Bound(system, proved),
        lipschitz_system_paper=Bound(by_paper, proved),
        curvature=Bound(curvature, proved),
        error=Bound(error if proved else max(error, observed), proved),
        error_paper=Bound(curvature * float(widths @ widths) / 2, proved),
        observed_error=Bound(observed, False),
        _model=model,
    )


class _Figures(NamedTuple):
    lipschitz: float
    steepest: float
    curvature: float
    error: float


def _interpolation(lipschitz: float, hessian: Floats, widths: Floats) -> tuple[float, float]:
    """The curvature and the error. Without the first, the vertices lie half a diameter from the
    point at most, in the mean."""
    if np.isfinite(hessian).all():
        return float(np.linalg.norm(hessian, 2)), float(widths @ hessian @ widths / 8)
    return math.inf, lipschitz * float(np.linalg.norm(widths)) / 2


def _of_paper_form(model: Model, widths: Floats) -> _Figures:
    plant, linear = model.plant, np.array(model.plant.linear_slopes, dtype=float)
    steepest = sum(linear[k] ** 2 for k in range(plant.order) if k not in model.cut_axes)
    steepest += sum(_steepest_squared(model, group) for group in model.groups)
    if plant.f is None:
        lipschitz, hessian = _sampled_derivatives(plant, model.axes)
    else:
        lipschitz, hessian = _proved_derivatives(plant.f, plant.states, model.axes)
    return _Figures(lipschitz, math.sqrt(steepest), *_interpolation(lipschitz, hessian, widths))


def _steepest_squared(model: Model, group: Sequence[int]) -> float:
    """Of the slopes of f along a group of coupled axes, which several terms may share."""
    plant, lines = model.plant, [model.axes[k].knots for k in group]
    mesh = dict(zip(group, np.meshgrid(*lines, indexing="ij"), strict=True))
    values = plant(*(mesh.get(k, axis.knots[0]) for k, axis in enumerate(model.axes)))
    widths = np.meshgrid(*map(np.diff, lines), indexing="ij", sparse=True)
    return max(float((s**2).sum(axis=-1).max()) for s in along_paths(values, values, widths))


def _of_terms(model: Model, widths: Floats) -> _Figures:
    plant, (_, linear, columns) = model.plant, model.plant.affine_part
    total = np.linalg.norm(linear, 2) * np.array([1, 1, 0, 0])
    for term, column in zip(plant.terms, columns, strict=True):
        axes = [model.axes[k] for k in term.axes]
        if term.expression is None:
            lipschitz, hessian = _sampled_derivatives(term.values, axes)
        else:
            lipschitz, hessian = _proved_derivatives(term.expression, term.symbols, axes)
        steepest = max(np.linalg.norm(s, axis=-1).max() for s in simplex_slopes(model, term))
        stretch = np.linalg.norm(plant.projection[term.axes, :], 2)
        errors = _interpolation(lipschitz, hessian, widths[term.axes,])
        total += np.linalg.norm(column) * np.array(
            [stretch * lipschitz, stretch * steepest, *errors]
        )
    return _Figures(*total.tolist())


def observed_error(model: Model) -> float:
    """In the rate, or the output, where it is largest."""
    knots = [list(axis.exact_knots) for axis in model.axes]
    errors = [box_errors(t.continuous, [knots[k] for k in t.axes]).max() for t in model.plant.terms]
    return float((np.array(errors) @ np.abs(model.plant.affine_part[2])).max())


def _proved_derivatives(
    f: sp.Expr, states: Sequence[sp.Symbol], axes: Sequence[Axis]
) -> tuple[float, Floats]:
    """Bounds on the gradient's norm and on each entry of the Hessian."""
    box = [(axis.exact_knots[0], axis.exact_knots[-1]) for axis in axes]
    gradient = [without_impulses(f.diff(x)) for x in states]
    hessian = np.zeros((len(states),) * 2)
    for i, j in itertools.combinations_with_replacement(range(len(states)), 2):
        entry = sp.factor(gradient[i].diff(states[j]))
        hessian[i, j] = hessian[j, i] = max(map(abs, value_range(entry, states, box)))
    return math.sqrt(supremum(sum(g**2 for g in gradient), states, box)), hessian


def _sampled_derivatives(f: Callable[..., Floats], axes: Sequence[Axis]) -> tuple[float, Floats]:
    count = max(int(20_000 ** (1 / len(axes))), 3)
    lines = [np.linspace(axis.knots[0], axis.knots[-1], count) for axis in axes]
    values = f(*np.meshgrid(*lines, indexing="ij"))
    numbered = list(enumerate(lines))
    gradient = [np.gradient(values, line, axis=k) for k, line in numbered]
    second = [[np.abs(np.gradient(g, x, axis=k)).max() for k, x in numbered] for g in gradient]
    return float(np.sqrt(sum(g**2 for g in gradient)).max()), np.array(second)


@displayed
class Convergence(NamedTuple):
    segments: tuple[int, ...]
    model_errors: Floats
    """The largest sampled |f − model|; for other plants, that of any rate or of the output."""
    response_errors: Floats
    """The largest sampled gap between the closed-loop responses of the model and the plant."""
    model_order: float
    """The slope of the errors against the segments' width on logarithmic axes."""
    response_order: float


def convergence_study(
    plant: Plant,
    pid: PID | Sequence[float],
    domain: Any = None,
    segments: Sequence[int] = (6, 12, 24, 48, 96),
    **task: Unpack[Task],
) -> Convergence:
    """How the errors fall as the grid is refined.

    Args:
        plant: A nonlinear plant.
        pid: A `PID`, or the gains [kp, ki, kd].
        domain: An interval per coordinate, as in `Plant.approximate` (None: chosen).
        segments: Two or more numbers of segments per axis (6, 12, 24, 48, 96).
        **task: The scenario, as in `Scenario`: `setpoint` (1) and `initial` (None) in units of y,
            `load` (0) in units of u, `horizon` (None: chosen) and `load_time` (0) in the plant's
            unit of time, and `disturbance` and `parameters` (both empty). The cost's weights
            `itae`, `alpha`, `iae`, `ise` and `effort` are taken too, as in `compile_cost`.
    """
    if not check.is_sequence(segments) or len(set(segments)) < 2 or not plant.terms:
        raise InputError("a study needs a nonlinear plant and two or more segment counts")
    true = step_response(plant, pid, **task)
    # The usual domain is that of a unit step from 0, which most other plants cannot take.
    scenarios, limits = [true.scenario], true.pid.input_range
    if plant.companion:
        scenarios, limits = [], ANY_INPUT
    models = [approximate(plant, domain, n, scenarios=scenarios, limits=limits) for n in segments]
    gaps = [np.abs(step_response(m, pid, **task)(true.time) - true.outputs).max() for m in models]
    errors = np.array([[observed_error(model) for model in models], gaps])
    orders = -np.polyfit(np.log(segments), np.log(errors.T + 1e-300), 1)[0]
    return Convergence(tuple(segments), errors[0], errors[1], float(orders[0]), float(orders[1]))
