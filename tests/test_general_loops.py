"""The closed loop of a cell with zeros, against its matrices."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import pwlsym
from pwlsym import InputError, Plant, closed_loop
from pwlsym.loop import blocks
from pwlsym.symbolic import state_space as ss
from pwlsym.symbolic.printing import rounded

s, t, K_p, K_i, K_d = sp.symbols("s t K_p K_i K_d")
fractions = st.fractions(-3, 3, max_denominator=3).map(sp.Rational)
positives = st.fractions(1, 3, max_denominator=3).map(sp.Rational)


@st.composite
def systems(draw):
    """A cell with an offset, its matrices as drawn, and settings under which it is well posed."""
    n = draw(st.integers(1, 4))

    def matrix(rows, columns):
        return sp.Matrix(rows, columns, lambda *_: draw(fractions))

    a, b, c, offset = matrix(n, n), matrix(n, 1), matrix(1, n), matrix(n, 1)
    d = draw(st.sampled_from([0, sp.S(1) / 2]))
    if draw(st.booleans()) and n > 1:  # relative degree 2
        c[0] = 0
        b[1:, 0] = sp.zeros(n - 1, 1)
    system = a.row_join(b).col_join(c.row_join(sp.Matrix([d])))
    assume(system.det() != 0 and all(any(system[:, k]) for k in range(n)))
    x = sp.Matrix([*sp.symbols(f"x1:{n + 1}"), sp.Symbol("u")])
    sides = system * x + offset.col_join(sp.Matrix([7]))
    names = [*(f"{state}'" for state in x[:-1]), "y"]
    try:
        plant = Plant([f"{name} = {side}" for name, side in zip(names, sides, strict=True)])
        cell = plant.approximate([(-1, 1)] * n).cells[0]
    except InputError:
        assume(False)
    assume(plant.order == n)
    gains = {name: draw(positives) for name in ("kp", "ki", "kd")}
    gains |= {name: draw(fractions) for name in ("p_weight", "d_weight")}
    gains["filter"] = draw(st.sampled_from([sp.S(1) / 5] if d else [0, sp.S(1) / 5]))
    assume(1 + gains["kd"] * c.dot(b) != 0)
    return cell, ss.Affine(system, offset.col_join(sp.Matrix([-1]))), gains


def in_state_space(affine, gains):
    """The rates of (z, 1), the row that gives y − r, and (z, 1) at 0⁺."""
    structure = ss.Structure(affine.matrix.rows - 1, filtered=gains["filter"] != 0)
    values = {getattr(blocks, name): x for name, x in gains.items() if name != "filter"}
    values |= {
        blocks.filter_rate: 1 / sp.S(gains["filter"]),
        ss.load: 0,
        blocks.step: 1,
        blocks.u_before: 0,
    }
    found = ss.dynamics(structure, structure.block.modes[-1], affine)
    rows = sp.Matrix([*found.rates.values(), 0, found.error]).xreplace(values)
    constants = rows.xreplace(dict.fromkeys(structure.states, 0))
    rows = rows.jacobian(structure.states).row_join(constants)
    start = ss.state_after_step(structure, affine, sp.zeros(structure.order, 1))
    return rows[:-1, :], rows[-1, :], sp.Matrix([*start, 1]).xreplace(values)


@settings(max_examples=18)
@given(systems())
def test_three_routes_to_zero_plus_agree(system):
    cell, affine, gains = system
    loop, (rates, error, start) = closed_loop(cell, **gains), in_state_space(affine, gains)
    wanted = [(error * rates**k * start)[0] + int(k == 0) for k in range(4)]
    assert loop.initial_derivatives(4) == loop.initial_values(4) == wanted
    assert [loop.initial_jump, loop.initial_slope] == wanted[:2]
    assert list(loop.state_after_step(3)) == list(3 * start[: loop.order, :])


@settings(max_examples=25)
@given(systems())
def test_transfer_functions_are_those_of_the_matrices(system):
    cell, (matrix, _), gains = system
    loop, at = closed_loop(cell, **gains), sp.Rational(101, 37)
    resolvent = (at * sp.eye(loop.order) - matrix[:-1, :-1]).inv()
    plant = (matrix[-1, :-1] * resolvent * matrix[:-1, -1])[0] + matrix[-1, -1]

    def controller(p_weight=1, d_weight=1):
        derivative = d_weight * gains["kd"] * at / (gains["filter"] * at + 1)
        return p_weight * gains["kp"] + gains["ki"] / at + derivative

    load = plant / (1 + controller() * plant)
    assert loop.load_transfer_function.subs(s, at) == load
    wanted = controller(gains["p_weight"], gains["d_weight"]) * load
    assert loop.transfer_function.subs(s, at) == wanted
    assert loop.about_rest.step_transform.subs(s, at) == wanted / at


@settings(max_examples=12)
@given(systems())
def test_step_response_is_the_matrix_exponential(system):
    cell, affine, gains = system
    rates, error, start = (np.array(x, dtype=float) for x in in_state_space(affine, gains))
    response = sp.lambdify(t, closed_loop(cell, **gains).step_response(12))
    for time in (0.1, 0.7):
        wanted = 1 + (error @ expm(rates * time) @ start).item()
        assert response(time) == pytest.approx(wanted, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    ("plant", "filter"),
    [
        ("(1 - 2s)/(s + 1)^3", 0),
        ("(s + 3)/(s^2 - s + 2)", 0),
        ("(s^2 - s + 4)/(s^2 + 3s + 1)", 0.2),
        ("(2 - s)/(s + 1)", 0.5),
    ],
)
def test_routh_conditions_agree_with_the_eigenvalues(plant, filter):
    cell = Plant(plant).approximate().cells[0]
    loop = closed_loop(cell, filter=filter)
    holds = sp.lambdify((K_p, K_i, K_d), sp.And(*loop.stability_conditions))
    gains = {"kp": K_p, "ki": K_i, "kd": K_d, "p_weight": 1, "d_weight": 1, "filter": filter}
    rates = in_state_space(ss.Affine(cell.matrix, cell.offsets), gains)[0][:-1, :-1]
    instant = 1 + (cell.d * (K_p + K_d / filter) if filter else K_d * cell.C.dot(cell.B))
    numbers = sp.lambdify((K_p, K_i, K_d), [rates, instant])
    trials = np.random.default_rng(0).uniform([-0.5, -0.2, -0.5], [1.5, 1, 1.5], (400, 3))
    pairs = [numbers(*trial) for trial in trials]
    stable = [np.linalg.eigvals(a).real.max() < 0 < lead for a, lead in pairs]
    assert [bool(holds(*trial)) for trial in trials] == stable
    assert 10 < sum(stable) < 390


def test_an_ideal_derivative_on_a_biproper_plant_has_no_state_after_the_step():
    cell = Plant("(s + 2)/(s + 1)").approximate().cells[0]
    with pytest.raises(InputError, match="no state at 0⁺"):
        closed_loop(cell).state_after_step()
    assert closed_loop(cell, kd=0).initial_jump == K_p / (K_p + 1)
    with pytest.raises(InputError, match="no solution"):
        closed_loop(cell, [-1, 1, 0])


@pytest.mark.parametrize(("name", "level"), [("reactor", 339), ("two-tanks", 0.59)])
def test_cells_with_enormous_entries_match_a_small_step_of_the_model(root, name, level):
    model = pwlsym.load(root / f"tests/reference/plants/{name}.toml").model
    (cell,), gains, step = model.cells_at_rest(level), [8, 0.06, 0.3], 1e-4
    loop = closed_loop(cell, gains).about_rest
    run = pwlsym.step_response(model, gains, initial=level, setpoint=level + step, horizon=3)
    times = np.linspace(0.1, 3, 7)
    assert sp.lambdify(t, loop.step_response())(times) == pytest.approx(
        (run(times) - level) / step, abs=1e-7
    )
    wanted = pytest.approx([run.initial_jump / step, run.initial_slope / step], abs=1e-7)
    for found in (loop.initial_derivatives(2), loop.initial_values(2)):
        assert list(map(float, found)) == wanted
    values = dict(zip((K_p, K_i, K_d), gains, strict=True))
    assert all(x.subs(values) for x in closed_loop(cell).stability_conditions) == run.stable


def test_rounding_keeps_small_numbers_and_drops_what_cancels():
    assert float(rounded(sp.Rational(1, 3 * 10**40), 3)) == pytest.approx(3.33e-41, rel=2e-3, abs=0)
    assert rounded(sp.log(6) - sp.log(2) - sp.log(3), 3) == 0
