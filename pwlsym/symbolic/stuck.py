"""The plant while friction holds it on a face, and the band in which a P or PD loop can rest."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy.optimize import brentq
from sympy.core.function import AppliedUndef
from sympy.solvers.solveset import NonlinearError

from pwlsym._checks import Interval
from pwlsym._errors import InputError
from pwlsym.approximation.cell import Cell
from pwlsym.loop.controller import PID
from pwlsym.loop.course import variants
from pwlsym.loop.scenario import Scenario
from pwlsym.plant.equation import exact_constant
from pwlsym.plant.inverse import SETPOINT
from pwlsym.plant.jumps import Jump, separate_jumps
from pwlsym.plant.plant import Plant
from pwlsym.plant.terms import JumpTerm, vectorised

OUTPUT, LEVEL = sp.Dummy("y", real=True), SETPOINT[0]
"""y and r in a band's formulas."""


class Within(NamedTuple):
    """|value| ≤ bound."""

    value: sp.Expr
    bound: sp.Expr


class StuckMode(NamedTuple):
    """The motion on these faces, from the plant's own equations."""

    faces: list[sp.Eq]
    rates: list[sp.Expr]
    conditions: list[Within]
    """For each face, the force that friction has to balance and the most that it can."""


class Band(NamedTuple):
    """Where a loop without integral action can stay stuck."""

    condition: Within
    """In `LEVEL` and `OUTPUT`, while the actuator is within its limits."""
    errors: Interval | None
    """The ends of r − y, with the limits. None if a gain is a symbol, or if there is no rest."""


class _OnFaces(NamedTuple):
    """The plant with its states on some faces, and an unknown force for each of their jumps."""

    rows: sp.Matrix
    forces: list[sp.Dummy]
    sizes: list[sp.Expr]
    normals: sp.Matrix


def refuse_jumps(cell: Cell, method: str) -> None:
    """Raise if the face of a jump meets the cell, for a method that knows no sticking."""
    for jump in cell.model.plant.jumps:
        low, high = cell.bounds[jump.across]
        if low <= jump.exact_level <= high:
            raise InputError(
                f"the response reaches a cell with the jump at {jump.distance} = 0, which {method}"
                " does not cover: use step_response"
            )


def face_of(plant: Plant, term: JumpTerm) -> sp.Eq:
    return sp.Eq(*_jump_of(plant, term).face, evaluate=False)


def _jump_of(plant: Plant, term: JumpTerm) -> Jump:
    return next(x for x in separate_jumps(plant.description)[1] if x.signs == term.signs)


def _on_faces(plant: Plant, terms: Sequence[JumpTerm]) -> _OnFaces | None:
    """None unless the faces are independent."""
    rests, jumps = separate_jumps(plant.description)
    held, rows = [_jump_of(plant, term) for term in terms], sp.Matrix(rests)
    forces = [sp.Dummy(real=True) for _ in held]
    for jump in jumps:
        moving = jump.size * sp.sign(jump.face.combination - jump.face.level)
        rows += sp.Matrix(jump.column) * (forces[held.index(jump)] if jump in held else moving)
    distances = sp.Matrix([jump.face.combination - jump.face.level for jump in held])
    normals = distances.jacobian(plant.states)
    if normals.rank() < len(held):
        return None
    (states,) = sp.linsolve(list(distances), plant.states)
    placed = dict(zip(plant.states, states, strict=True))
    sizes = [jump.size.xreplace(placed) for jump in held]
    return _OnFaces(rows.xreplace(placed), forces, sizes, normals)


def stuck_mode(plant: Plant, terms: Sequence[JumpTerm]) -> StuckMode | None:
    """Filippov's motion on the faces of these jumps. None if they cannot hold the states there,
    or share the force in no definite way."""
    if (found := _on_faces(plant, terms)) is None:
        return None
    rates, unloaded = found.rows[:-1, :], dict.fromkeys(found.forces, sp.S.Zero)
    coupling = (found.normals * rates).jacobian(found.forces)
    if coupling.det() == 0 or any(size.is_nonpositive for size in found.sizes):
        return None
    forces = -coupling.inv() * found.normals * rates.xreplace(unloaded)
    conditions = []
    for force, size in zip(map(sp.expand_mul, forces), found.sizes, strict=True):
        gain = force.diff(plant.description.input)
        unit = gain if gain.is_number and gain != 0 else sp.S.One  # in the input's unit if it can
        conditions.append(Within(sp.expand_mul(force / unit), size / abs(unit)))
    mixed = rates.xreplace(dict(zip(found.forces, forces, strict=True)))
    faces = [face_of(plant, term) for term in terms]
    return StuckMode(faces, list(map(sp.expand_mul, mixed)), conditions)


def holding_inputs(plant: Plant, rest: np.ndarray) -> Within | None:
    """The inputs that keep the plant at `OUTPUT`, stuck as it is at this state of rest, as their
    middle and half of their range. None if they do not follow from linear equations."""
    sides = zip(plant.jumps, plant.sides_at(rest), strict=True)
    terms = [term for term, side in sides if not side and plant.acts_across(term)]
    if not terms or (found := _on_faces(plant, terms)) is None:
        return None
    output, u = found.rows[-1], plant.description.input
    lead = next((x for x in plant.states if output.diff(x).is_number and output.has(x)), None)
    if lead is None:
        return None
    placed = {lead: sp.expand_mul(lead + (OUTPUT - output) / output.diff(lead))}
    rates = found.rows[:-1, :].xreplace(placed)
    unknowns = [*(x for x in plant.states if x != lead), u, *found.forces]
    try:
        matrix, right = sp.linear_eq_to_matrix(list(rates), unknowns)
    except NonlinearError:
        return None
    # Symbols stand in for the terms in y, which would slow the elimination down.
    names = {x: sp.Dummy() for x in right if not x.is_Rational}
    solutions = sp.linsolve((matrix, right.applyfunc(lambda x: names.get(x, x))), unknowns)
    if not solutions:
        return None
    solved = next(iter(solutions)).xreplace({name: x for x, name in names.items()})
    values = dict(zip(unknowns, solved, strict=True))
    if any(values[force] not in (force, 0) for force in found.forces):
        return None
    sizes = (size.xreplace(placed).xreplace(values) for size in found.sizes)
    shares = (abs(values[u].diff(force)) for force in found.forces)
    inputs = Within(
        sp.expand_mul(values[u].xreplace(dict.fromkeys(found.forces, sp.S.Zero))),
        sp.Add(*(share * size for share, size in zip(shares, sizes, strict=True))),
    )
    parts = sp.Tuple(*inputs)
    return inputs if parts.free_symbols <= {OUTPUT} and not parts.has(AppliedUndef) else None


def band_of_rest(
    plant: Plant,
    form: PID,
    scenario: Scenario,
    ends: Sequence[np.ndarray],
    kp: sp.Expr | None = None,
) -> Band | None:
    """For the form with ki = 0, once the scenario's events are over. None if there is no formula.

    `ends` are the points (x, u) at its start and at its setpoint. `kp` stands in for the form's.
    """
    kp = exact_constant("kp", form.kp) if kp is None else kp
    scenario = scenario.without_late_events()
    if (inputs := holding_inputs(variants(plant, scenario)[1], ends[1])) is None:
        return None
    start = exact_constant("the start", scenario.start)
    forward = form.forward.formula.xreplace(dict.fromkeys(SETPOINT[1:], sp.S.Zero))
    bias = inputs.value.xreplace({OUTPUT: start}) - forward.xreplace({LEVEL: start})
    # The law may keep no bias or clip it, and a start need not be a state of rest.
    number = replace(form, ki=0).first_integral(float(ends[0][-1]), scenario.initial)
    if not (bias.is_real and math.isclose(bias, number, rel_tol=1e-9, abs_tol=1e-14)):
        bias = exact_constant("the bias", float(f"{number:.12g}"))
    lead = (exact_constant("p_weight", form.p_weight) - 1) * (LEVEL - start)
    demand = bias + forward + kp * (LEVEL - OUTPUT + lead)
    balance = exact_constant("load", scenario.load) - inputs.value
    condition = Within(demand + balance, inputs.bound)
    stiffness = -condition.value.diff(OUTPUT)
    if stiffness != 0 and not sp.Tuple(stiffness, inputs.bound).has(OUTPUT):
        offset = sp.expand_mul(condition.value.xreplace({OUTPUT: LEVEL})) / stiffness
        condition = Within(LEVEL - OUTPUT + offset, inputs.bound / abs(stiffness))
    errors = None
    if demand.free_symbols <= {LEVEL, OUTPUT}:
        errors = _errors_at_rest((demand, balance, inputs.bound), form.input_range, scenario)
    return Band(condition, errors)


def _errors_at_rest(
    formulas: Sequence[sp.Expr], limits: Interval, scenario: Scenario
) -> Interval | None:
    """The interval of r − y around the nearest rest in which friction has nothing to balance."""
    demand, balance, bound = (vectorised((LEVEL, OUTPUT), x) for x in formulas)
    r, reach = scenario.setpoint, (scenario.travel or 1.0) * np.geomspace(1e-9, 1e6, 3000)
    grid = np.concatenate([-reach[::-1], reach])

    def zeros(share: int) -> list[float]:
        def excess(error: Any) -> Any:
            point = r, r - error
            return np.clip(demand(*point), *limits) + balance(*point) - share * bound(*point)

        return _zeros(excess, grid)

    middle = min(zeros(0), key=abs, default=None)
    if middle is None or not bound(r, r - middle) > 0:
        return None
    ends = [*zeros(1), *zeros(-1)]
    low = max((x for x in ends if x < middle), default=-math.inf)
    return low, min((x for x in ends if x > middle), default=math.inf)


def _zeros(function: Callable[[Any], Any], grid: np.ndarray) -> list[float]:
    values = function(grid)
    is_finite, is_above = np.isfinite(values), values > 0
    changes = np.flatnonzero(is_finite[:-1] & is_finite[1:] & (is_above[:-1] != is_above[1:]))
    return [brentq(function, grid[i], grid[i + 1], xtol=1e-15) for i in changes]
