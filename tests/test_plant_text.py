"""Transfer functions and systems of equations, as they are typed or pasted."""

import math

import numpy as np
import pytest
import sympy as sp
from numpy import exp

from pwlsym import InputError, Plant

POINTS = np.array([0.3j, 0.7 + 2j, -0.2 + 5j])


def response(plant):
    """C·(sI − A)⁻¹·B + d with the dead time, from values of the rates alone."""
    n = plant.order
    matrix = plant.evaluate(np.eye(n + 1))
    a, b, c, d = matrix[:n, :n], matrix[:n, n], matrix[n, :n], matrix[n, n]
    values = [c @ np.linalg.solve(s * np.eye(n) - a, b) + d for s in POINTS]
    return values * exp(-plant.delay * POINTS)


@pytest.mark.parametrize(
    ("text", "order", "expected"),
    [
        ("G(s) = 2e^(-s)/(100s+1)", 1, lambda s: 2 * exp(-s) / (100 * s + 1)),
        ("Y(s)/U(s) = e^{-2s}/(s(s+1))", 2, lambda s: exp(-2 * s) / s / (s + 1)),
        ("1/(s+1) exp(-L*s)", 1, lambda s: exp(-s / 2) / (s + 1)),
        ("(1 - 2s)/(s + 1)^3", 3, lambda s: (1 - 2 * s) / (s + 1) ** 3),
        ("(3s^2 + 1)(s + K)^-2", 2, lambda s: (3 * s**2 + 1) / (s + 2) ** 2),
        (
            "1/(s² + sqrt(2)s + pi)/(s + e)",
            3,
            lambda s: 1 / (s * s + 2**0.5 * s + np.pi) / (s + np.e),
        ),
        (
            "tf([1 -2], [1, 3 2], 'InputDelay', 2)",
            2,
            lambda s: (s - 2) / (s + 1) / (s + 2) / exp(2 * s),
        ),
        ("tf(10, [(K + 1) 2 - 1])*tf(1, [L K])", 2, lambda s: 10 / (3 * s + 1) / (s / 2 + 2)),
        (
            "s = tf('s'); d = conv([1 1], [1 3]); P = s*tf(2*[1 2], d)",
            2,
            lambda s: 2 * s * (s + 2) / (s + 1) / (s + 3),
        ),
        ("zpk([], [-1 -2], 5)", 2, lambda s: 5 / (s + 1) / (s + 2)),
        ("   s + 5\n  -------\n  s^2 + 3 s", 2, lambda s: (s + 5) / s / (s + 3)),
        (
            r"$G(s) = \frac{Ke^{-Ls}}{s\left(s+1\right)}$",
            2,
            lambda s: 2 * exp(-s / 2) / s / (s + 1),
        ),
        ("z'' + 3z' + 2z = 0.5u' + 4u", 2, lambda s: (s / 2 + 4) / (s + 1) / (s + 2)),
        ("z'' = u'(t - L) + 4u(t - 0.5)", 2, lambda s: (s + 4) / s**2 * exp(-s / 2)),
        (
            "a'' + a' + a = u'' + b; b' = u' - 2b; y = a",
            3,
            lambda s: (s * s + s / (s + 2)) / (s * s + s + 1),
        ),
        ("F = 2x''; F = u - x - x'", 2, lambda s: 1 / (2 * s * s + s + 1)),
        ("x' = v; v' = u - v; p' = x; y = 3v", 1, lambda s: 3 / (s + 1)),
        # Common factors: only those that are stable, or s itself, are cancelled.
        ("s(s^2 + s + 1)/(s(s^3 + 2s^2 + 2s + 1))", 1, lambda s: 1 / (s + 1)),
        ("(s^3 + s^2 + 3s + 1)/(s^3 + s^2 + 3s + 1)/s", 1, lambda s: 1 / s),
        ("(s^3 + s^2 + s + 3)/(s^3 + s^2 + s + 3)/s", 4, lambda s: 1 / s),
        ("(s - 1)/((s - 1)(s + 2))", 2, lambda s: 1 / (s + 2)),
        ("(s - 1)*(s - 1)^(-1)/(s + 2)", 2, lambda s: 1 / (s + 2)),
        ("(s^2 + 4)/(s^2 + 4)/(s + 2)", 3, lambda s: 1 / (s + 2)),
        ("1/(s - 1) + 1/((s - 1)(s + 1))", 2, lambda s: (s + 2) / (s * s - 1)),
        ("spare = 4; G = 1/(s - 1); T = 3G/(1 + 3G)", 1, lambda s: 3 / (s + 2)),
        ("(1/((s - 1)(s + 1)))/(2/(s - 1))", 1, lambda s: 0.5 / (s + 1)),
    ],
)
def test_linear_plants(text, order, expected):
    plant = Plant(text, {"K": 2, "L": 0.5})
    assert (plant.order, plant.warnings) == (order, ())
    np.testing.assert_allclose(response(plant), expected(POINTS), rtol=1e-12)


def test_only_a_transfer_function_without_zeros_has_the_papers_form():
    lags, lead = Plant("6/((s + 1)(2s + 1))"), Plant("(s + 3)/(s + 1)^2")
    y, dy = lags.states
    assert (lags.f, lags.gain) == (y / 2 + 3 * dy / 2, 3)
    assert (lead.f, lead.description.has_own_states, str(lead.states)) == (None, False, "(x1, x2)")


@pytest.mark.parametrize(
    "text",
    [
        "h_1' = u - sqrt(h_1); h_2' = sqrt(h_1) - h_2/2",
        ["dh_1/dt + q = u", "q = r^0.5", "2*d/dt(h_2) = 2q - h_2", "r = h_1"],
        "ḣ_1 = u\n  - √h_1\nḣ_2 = √h_1 -\n h_2/2\n",
        "h_1' + h_2' = u - h_2/2, h_1' - h_2' = u - 2sqrt(h_1) + h_2/2",
        "h_1' = u - sqrt(h_1); h_2' = u - h_1' - h_2(t)/2",
        r"$\dot h_1 = u - \sqrt{h_1}$ $\dot{h_{2}} = h_1^{1/2} - \frac{h_2}{2}$",
        r"""\begin{aligned}
            \frac{\mathrm{d}h_1}{\mathrm{d}t} &= u - \sqrt{h_{1}}, \\
            \dot{h}_2 &= \sqrt{h_1} \\ &\quad - \tfrac12 \cdot h_2.
        \end{aligned}""",
    ],
)
def test_spellings_of_one_system(text):
    plant = Plant(text, output="h_2")
    assert (str(plant.states), plant.output, plant.warnings) == ("(h_1, h_2)", "h_2", ())
    assert plant.evaluate([4, 3, 7]) == pytest.approx([5, 0.5, 3])


@pytest.mark.parametrize("name", ["s", "e", "E", "I", "S", "N", "lambda", "θ", "h_1", "z", "gamma"])
def test_any_name_serves_for_a_state_or_the_input(name):
    plant = Plant(f"d²{name}/dt² + {name}' + {name}^3 = 2*valve", input="valve")
    assert [str(x) for x in plant.states] == [name, f"{name}'"]
    assert plant.evaluate([2, 3, 5]) == pytest.approx([3, -1, 2])
    assert Plant(f"x' = {name}^2 - x", input=name).evaluate([1, 3]) == pytest.approx([8, 1])


def test_latex_products_need_no_sign():
    text = r"ml^2\ddot\theta + b\dot{\theta} + mgl\sin\theta = \tau"
    plant = Plant(text, {"m": 2, "l": 3, "b": 5, "g": 7}, input=r"\tau")
    assert plant.evaluate([1, 2, 4])[1] == pytest.approx((4 - 10 - 42 * math.sin(1)) / 18)


def test_mass_matrix_that_depends_on_the_state():
    plant = Plant(
        "3x'' + cos(a)*a'' - a'^2*sin(a) = F - x' - x; cos(a)*x'' + 2a'' = 9.8sin(a)",
        input="F",
        output="x + 2sin(a)",
    )
    x, dx, a, da, force = point = [0.1, 0.2, 0.3, 0.4, 0.5]
    mass = [[3, math.cos(a)], [math.cos(a), 2]]
    ddx, dda = np.linalg.solve(mass, [force - dx - x + da**2 * math.sin(a), 9.8 * math.sin(a)])
    assert plant.evaluate(point) == pytest.approx([dx, ddx, da, dda, x + 2 * math.sin(a)])
    assert plant.output == "x + 2sin(a)"


def test_input_derivative_in_a_nonlinear_equation():
    plant = Plant("y'' + y'^3 + y = 2u' + u")
    y, w, u = 0.3, 0.5, 0.7  # w = y' − 2u
    assert plant.evaluate([y, w, u]) == pytest.approx([w + 2 * u, u - y - (w + 2 * u) ** 3, y])
    assert not plant.description.has_own_states


def test_the_output_may_be_a_derivative():
    plant = Plant("z'' + 2z' = u", output="z'")
    assert plant.transfer_function() == 1 / (sp.Symbol("s") + 2)


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        ("K*exp(-s)/((s + 1)(3s + 1))", "G(s) = 2*exp(-1.5*s)/((s + 1)*(3*s + 1))"),
        ("(s - 1)/((s - 1)(s + 2))", "G(s) = (s - 1)*exp(-0.5*s)/(s^2 + s - 2)"),
        ("q = K*x^3; x' + q = u(t - 1)", "q = 2*x^3; q + x' = u(t - 1.5)"),
        ("x' + x^3 = K*u", "x' + x^3 = 2*u(t - 0.5)"),
    ],
)
def test_plants_print_as_they_were_written(text, printed):
    assert str(Plant(text, {"K": 2}, delay=0.5)) == printed


@pytest.mark.parametrize(
    ("text", "reading"),
    [
        ("e^-2s/(s + 1)", "(e^-2)*s"),
        ("1/2s/(s + 1)", "(1/2)*s"),
        ("1/(Ts + 1)", "T*s"),
        ("h' + h^1/2 = u", "(h^1)/2"),
        ("h' + h^(3) = u", "the power h^3"),
        ("e' + e^(-e) = u", "variable e"),
        ("Tw' = u", "write T*w"),
    ],
)
def test_doubtful_spellings_are_warned_of(text, reading):
    (warning,) = Plant(text, {"T": 3}).warnings
    assert reading in warning


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1/(s+1)(s+2)", "above or below the line"),
        ("1/s(s+2)", "above or below the line"),
        ("s^2/(s + 1)", "improper"),
        ("x' = u' - x^3; y = x'", "improper"),
        ("exp(2s)/(s + 1)", "negative"),
        ("1/(s + exp(-s))", "not a factor"),
        ("1/(s + 1) + exp(-s)/s", "not a factor"),
        ("1/sqrt(s)", "ratio of polynomials"),
        ("1/((s + 1)^2 - s^2 - 2s - 1)", "division by zero"),
        ("0,5/(s + 1)", "expected an operator"),
        ("A = 1/s; B = 2/s", "could each be the plant"),
        ("1/(z - 0.5)", "discrete"),
        ("tf(1, [1 2], 0.1)", "negative real axis"),
        ("(s + 1)/(s + 1)", "no state"),
        ("1/(s + 1)^25", "limit of 24"),
        ("1/(s + 1)^999", "limit of 24"),
        ("; ".join(f"x{k + 1}' = x{k}" for k in range(25)) + "; x0 = u; y = x25", "limit of 24"),
        ("x' = a; a = b; b = a + u", "circular"),
        ("x' = v + u", "an equation such as v'"),
        ("x' + w' = u; y = x", "w has no equation"),
        ("x' = u; x' = -x", "two equations for x'"),
        ("x' = a; a = u; a = 2u", "defined twice"),
        ("x' = u - q'; q = x^2", "both a definition and a derivative"),
        ("a' + b' = u; 2a' + 2b' = a; y = a", "do not determine"),
        ("a' + a*b' = u; a*a' + a^2*b' = b; y = a", "do not determine"),
        ("x' = pump - x", "set `input` to its name, 'pump'"),
        ("x' = v; v' = u", "set `output`"),
        ("x' = u - x; y = u^2 + x", "constant times u"),
        ("x' = u(t - 1) + u", "share one"),
        ("x' = u(t - x)", "must be a constant"),
        ("x' = u - x(t - 1)", "only the input"),
        ("x' = u*sin(t)", "time"),
        ("x' = -1; y' = max(sqrt(x'), u)", "never real"),
        ("x' + x*u' = u", "constant factor"),
        ("x^(4) + x = u", "power or a derivative"),
        (r"\dot x = \int u", r"\\int"),
        ("\frac{1}{s}", "backslashes"),
        (
            "x' = u - a40; a0 = x;" + ";".join(f"a{k + 1} = sin(a{k}) + a{k}^2" for k in range(40)),
            "operations",
        ),
    ],
    ids=lambda value: value[:40],
)
def test_bad_text_names_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        Plant(text)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"input": "u, w"}, "one input"),
        ({"output": ["x", "x'"]}, "one name"),
        ({"output": "xx"}, "Did you mean 'x'"),
        ({"output": "x''"}, "no equation gives"),
        ({"parameters": {"x": 1}}, "is a parameter"),
        ({"parameters": {"u": 1}}, "cannot name a parameter"),
        ({"gain": 2}, "leave them out"),
    ],
)
def test_bad_settings_name_their_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        Plant("x' = u - x", **settings)
