import time

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import pwlsym
from pwlsym import PID, InputError, Plant, closed_loop, distributional_derivative
from pwlsym.symbolic.closed_loop import ClosedLoop
from pwlsym.symbolic.routh import Hurwitz

s, t, K_p, K_i, K_d = sp.symbols("s t K_p K_i K_d")
fractions = st.fractions(-5, 5, max_denominator=4).map(sp.Rational)
positives = st.fractions(1, 5, max_denominator=4).map(sp.Rational)


def test_example_1_exactly():
    loop = closed_loop(Plant("y' + 2*y = u").approximate().cells[0], [2.4, 4, 0.25])
    assert (loop.initial_jump, loop.initial_slope) == (sp.Rational(1, 5), sp.Rational(152, 125))
    decay = sp.exp(-44 * t / 25)
    assert (
        loop.step_response()
        == 1 - 4 * decay * sp.cos(8 * t / 25) / 5 - 3 * decay * sp.sin(8 * t / 25) / 5
    )


def test_general_jump_and_slope_are_the_appendixs():
    a, b = sp.symbols("a b")
    loop = ClosedLoop((a,), gain=b)
    wanted = [
        b * K_d / (1 + b * K_d),
        (b * K_p * (1 + b * K_d) - b * K_d * (a + b * K_p)) / (1 + b * K_d) ** 2,
    ]
    for found in (loop.initial_derivatives(), [loop.initial_jump, loop.initial_slope]):
        assert [sp.simplify(x - y) for x, y in zip(found, wanted, strict=True)] == [0, 0]


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
@settings(max_examples=5)
@given(
    st.lists(fractions, min_size=8, max_size=8),
    positives,
    positives,
    st.sampled_from([0, sp.S(1) / 10]),
)
def test_three_routes_to_the_values_at_zero_plus_agree(order, numbers, b, kd, filter):
    *slopes, offset, kp, weight = numbers
    loop = ClosedLoop(
        tuple(slopes[:order]),
        offset,
        b,
        sp.S.Zero,
        kp,
        sp.S(2),
        kd,
        sp.S(filter),
        weight,
        1 - weight,
    )
    matched = loop.initial_derivatives(order + 3)
    x = sp.Symbol("x")  # Y(1/x) has the derivatives at 0⁺ as its Taylor coefficients
    top, bottom = (
        sp.Poly(p, x) for p in sp.fraction(sp.cancel(loop.step_transform.subs(s, 1 / x) / x))
    )
    series = (top * bottom.invert(sp.Poly(x ** (order + 3), x))).as_expr()
    assert (
        matched == loop.initial_values(order + 3) == [series.coeff(x, k) for k in range(order + 3)]
    )
    assert tuple(matched[:order]) == loop.state_after_step()
    assert matched[1] == loop.initial_slope


def action(distribution, test):
    """⟨distribution, test⟩ for a test function that vanishes to high order at t = 1."""
    total = 0
    for term in sp.Add.make_args(sp.expand(distribution)):
        impulses = term.atoms(sp.DiracDelta)
        if impulses:
            (delta,) = impulses
            k = (*delta.args, 0)[1]
            total += (-1) ** k * sp.diff(term / delta * test, t, k).subs(t, 0)
        else:
            total += sp.Poly(term.subs(sp.Heaviside(t), 1) * test, t).integrate().eval(1)
    return total


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
@settings(max_examples=4)
@given(st.lists(fractions, min_size=6, max_size=6), fractions)
def test_distribution_identities(order, coefficients, c):
    g, test = sp.Poly(coefficients, t).as_expr(), (1 - t) ** 7 * (1 + c * t)
    derived = distributional_derivative(g * sp.Heaviside(t), t, order)
    assert action(derived, test) == (-1) ** order * action(g * sp.Heaviside(t), test.diff(t, order))
    product = g * sp.DiracDelta(t, order)
    sifted = distributional_derivative(product, t, 0)
    assert action(sifted, test) == action(product, test)
    assert sifted.replace(sp.DiracDelta, lambda *_: sp.S.One).is_number


def test_shifted_and_scaled_impulses():
    assert (
        distributional_derivative(t**2 * sp.DiracDelta(2 * t - 6), t, 0)
        == 9 * sp.DiracDelta(t - 3) / 2
    )
    with pytest.raises(InputError, match="multiplied"):
        distributional_derivative(sp.Heaviside(t) * sp.DiracDelta(t), t)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_routh_hurwitz_conditions_agree_with_the_poles(order):
    loop = ClosedLoop(tuple(sp.binomial(order, k) for k in range(order)))
    holds = sp.lambdify((K_p, K_i, K_d), sp.And(*loop.stability_conditions))
    coefficients = sp.lambdify((K_p, K_i, K_d), sp.Poly(loop.polynomial, s).all_coeffs())
    trials = np.random.default_rng(0).uniform([-2, -0.3, -0.9], [6, 2, 4], (300, 3))
    stable = [np.roots(coefficients(*gains)).real.max() < 0 for gains in trials]
    assert [bool(holds(*gains)) for gains in trials] == stable
    assert 20 < sum(stable) < 280


def test_filter_weights_and_delay_in_the_transfer_function():
    cell = Plant("y'' + 3*y' + 2*y = 5*u", delay=0.5).approximate().cells[0]
    loop = closed_loop(cell, filter=0.1, p_weight=0.5, d_weight=0)
    plant = 5 * sp.exp(-s / 2) / (s**2 + 3 * s + 2)
    wanted = plant * (K_p / 2 + K_i / s) / (1 + plant * (K_p + K_i / s + K_d * s / (s / 10 + 1)))
    assert sp.simplify(loop.transfer_function - wanted) == 0
    assert (loop.initial_jump, loop.initial_slope) == (0, 0)
    with pytest.raises(InputError, match="delay"):
        loop.step_response()


@pytest.mark.parametrize(
    ("equation", "pid", "task"),
    [
        ("y' + 0.5*y + ln(1 + y^2) = u", PID(13.5927, 65.1469), {}),
        ("y' + y^3 = u", PID(2, 3, 4), {"setpoint": 2.5, "initial": -1, "load": 1, "load_time": 2}),
        ("y' + y^3 = u", PID(13, 65, limits=(0, 2), tracking_time=np.inf), {}),
        ("y'' - (1 - y^2)*y' + y = u", PID(12, 6, 4), {}),
        ("y'' = u", PID(3, 1, 3), {}),
        ("y'' + 2*y' = u", PID(10, 0, 3, limits=(-5, 5)), {}),
        ("y'' + y' + y = u", PID(3, 4, 2, 1e-8, limits=(-5, 5), tracking_time=1e-6), {}),
        ("y'' + sin(y) = u", PID(20, 15, 5, filter=0.02, limits=(-9, 9)), {}),
    ],
)
def test_thirty_digit_response_confirms_the_evaluator(equation, pid, task):
    plant = Plant(equation)
    model = plant.approximate([(-3, 3)] * plant.order, 6)
    exact = pwlsym.switched_response(model, pid, horizon=5, **task)
    fast = pwlsym.step_response(model, pid, horizon=5, **task)
    assert (fast.itae, fast.iso) == pytest.approx((float(exact.itae), float(exact.iso)), rel=1e-11)
    times = np.linspace(0, 5, 30)
    assert sp.lambdify(t, exact.expression)(times) == pytest.approx(fast(times), abs=1e-11)


def test_switching_time_to_fifty_digits():
    model = Plant("y' + max(y - 0.5, 0) = u").approximate(breakpoints=[[-1, 0.5, 2]])
    (time,) = pwlsym.switched_response(model, [1, 0, 0], horizon=3, digits=50).switching_times
    with mpmath.workdps(60):
        assert abs(time - mpmath.log(2)) < 1e-49


@pytest.mark.parametrize("order", [7, 12])
def test_unexpanded_determinants_agree_with_the_poles(order):
    loop = ClosedLoop(tuple(sp.binomial(order, k) for k in range(order)))
    gains, holds = (K_p, K_i, K_d), sp.And(*loop.stability_conditions)
    coefficients = sp.lambdify(gains, sp.Poly(loop.polynomial, s).all_coeffs())
    trials = np.random.default_rng(0).uniform(0, [2, 5 / order, 4], (20, 3))
    stable = [np.roots(coefficients(*trial)).real.max() < 0 for trial in trials]
    assert sp.lambdify(gains, holds)(*trials.T).tolist() == stable
    assert [
        holds.xreplace(dict(zip(gains, map(sp.Float, x), strict=True))) for x in trials
    ] == stable
    assert 2 < sum(stable) < 18


def test_a_determinant_can_be_written_out():
    a, b, c, d = sp.symbols("a:d")
    assert Hurwitz(2, a, b, c, d).doit() == b * c - a * d


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "shown"),
    [
        ("", "Hurwitz(12, 1, 3, "),
        ("--json", "Hurwitz(12, 1, 3, "),
        ("--latex", r"\Delta_{12}"),
        ("--latex --kp 2 --ki 1 --kd 1 --filter 0.1", r"\approx"),
    ],
)
def test_derive_at_the_highest_order_is_quick(cli, flags, shown):
    equation = "y^{(12)} + 3*y^{(11)} + y' + y + ln(2 + y^2) + sin(y) = u"
    start = time.process_time()
    assert shown in cli("derive", equation, "--cell=7", *flags.split()).out
    assert time.process_time() - start < 30
