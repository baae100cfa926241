"""Plants from other libraries, from numbers and from right-hand sides."""

import math
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import control
import numpy as np
import pytest
import sympy as sp
from scipy import signal
from sympy.physics import control as lti

from pwlsym import InputError, Plant
from pwlsym.plant.labels import Labels

s, t, K = sp.symbols("s t K")
x, v, u, y = (sp.Function(name) for name in "xvuy")
A, B, C = np.array([[0, 1], [-5, -2.0]]), np.array([[0], [1.0]]), np.array([[1.5, 3]])
TOP, BOTTOM = [3, 1.5], [1, 2, 5]


@pytest.mark.parametrize(
    "source",
    [
        (TOP, BOTTOM),
        (np.array([0, *TOP]), np.array(BOTTOM)),
        ([-0.5], [-1 + 2j, -1 - 2j], 3),
        sp.Matrix([[(3 * s + 1.5) / (s**2 + 2 * s + 5)]]),
        (A, B, C),
        (A.tolist(), [0, 1], [1.5, 3], 0),
        control.tf(TOP, BOTTOM),
        control.ss(A, B, C, 0),
        control.nlsys(
            lambda t, x, u, p: A @ x + B @ u,
            lambda t, x, u, p: C @ x * p["K"] / 3,
            states=2,
            inputs=1,
            outputs=1,
        ),
        signal.lti(TOP, BOTTOM),
        signal.lti([-0.5], [-1 + 2j, -1 - 2j], 3),
        signal.lti(A, B, C, 0),
        (K * s + 1.5) / (s**2 + 2 * s + 5),
        lti.TransferFunction(K * s + 1.5, s**2 + 2 * s + 5, s),
        lti.Series(
            lti.TransferFunction(K, s**2 + 2 * s + 5, s), lti.TransferFunction(s + 0.5, 1, s)
        ),
        lti.Feedback(
            lti.TransferFunction(3 * s + 1.5, s**2 - s + 3.5, s), lti.TransferFunction(1, 1, s)
        ),
        lti.StateSpace(*map(sp.Matrix, (A, B, [[1.5, K]], [0]))),
        sp.Eq(x(t).diff(t, 2) + 2 * x(t).diff(t) + 5 * x(t), K * u(t).diff(t) + 1.5 * u(t)),
        [
            sp.Eq(y(t), 1.5 * x(t) + K * v(t)),
            sp.Eq(sp.Matrix([x(t), v(t)]).diff(t), sp.Matrix([v(t), u(t) - 5 * x(t) - 2 * v(t)])),
        ],
    ],
    ids=lambda source: type(source).__name__,
)
def test_every_object_gives_the_same_plant(source):
    found = Plant(source, {"K": 3}).transfer_function()
    assert sp.cancel(found - (6 * s + 3) / (2 * s**2 + 4 * s + 10)) == 0


def test_a_tuple_that_fits_two_readings_is_matrices_with_a_warning():
    plant = Plant(([-1], [-2], 4))
    assert sp.cancel(plant.transfer_function() + 8 / (s + 1)) == 0
    assert "not as (zeros, poles, gain)" in plant.warnings[0]
    assert not Plant(([[-1]], [-2], 4)).warnings


@pytest.mark.parametrize(
    "label",
    [
        "cook \U0001f469\u200d\U0001f373",
        "\U0001f321\ufe0f oven",
        "\U0001f3f4\U000e0067\U000e0062\U000e0077\U000e006c\U000e0073\U000e007f",
        "\U0001fae8",
        "°\u00a0C",
    ],
)
def test_a_label_may_hold_emoji_and_any_space(label):
    assert Labels(output_name=label).output_name == label


@pytest.mark.parametrize(
    ("label", "cause"),
    [("a" * 101, "101 characters"), ("a\nb", "000A"), ("a\u202eb", "202E"), (3, "line of text")],
    ids=["long", "two lines", "reversed", "number"],
)
def test_a_bad_label_names_its_cause(label, cause):
    with pytest.raises(InputError, match=cause):
        Labels(output_name=label)


def test_dead_time_in_sympy():
    late = u(t - K)
    for source in (s * sp.exp(-K * s) / (s + 1), x(t).diff(t) + x(t) - late.diff(t)):
        with pytest.raises(InputError, match="behind a dead time"):
            Plant(source, {"K": 0.5})
    for source in (sp.exp(-K * s) / (s + 1), x(t).diff(t) + x(t) - late):
        assert Plant(source, {"K": 0.5}).transfer_function() == sp.exp(-s / 2) / (s + 1)


def test_s_is_a_state_only_if_it_is_listed():
    assert Plant(1 / (s + 1), states=[s])(3) == 0.25
    assert Plant(1 / (s + 1))(3) == 3


def test_the_libraries_are_not_imported_to_test_a_type():
    code = (
        "import sys, pwlsym; pwlsym.Plant(abs); print({'control', 'scipy.signal'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (([1, 2, 3], [1, 2]), "improper"),
        (([1], [0, 0]), "denominator is 0"),
        (([1], [1, "2"]), "must be a number"),
        (([[1, 2], [3]], [1, 2], [1, 2]), "rows of a differ"),
        (([[1, 2]], [1], [1]), "square"),
        ((A, [1, 2, 3], C), "b does not match"),
        ((A, A, C), "2 inputs"),
        ((A, B, A), "2 outputs"),
        ((np.eye(25), np.ones(25), np.ones(25)), "limit of 24"),
        (control.ss(A, B, A, 0), "one input and one output"),
        (([[[1], [2, 1]]], [[[1, 1], [1, 2, 3]]]), "transfer matrix"),
        (sp.Matrix([[1 / (s + 1), 2 / (s + 2)]]), "matrix of transfer functions"),
        ([[control.tf(1, [1, 1])] * 2] * 2, "matrix of transfer functions"),
        ("G = [1/(s + 1), 2/(s + 2); 1/s, 3/s]", "matrix of transfer functions"),
        ("[1/(0,5*s + 1)]", "cannot read"),
        (([], [-1, 1j], 2), "conjugate"),
        (([], [-1, np.nan], 2), "finite"),
        (control.nlsys(lambda *_: 0, lambda *_: 0, inputs=1, outputs=1), "how many states"),
        (control.nlsys(lambda *_: 0, states=1), "how many inputs"),
        (control.ss([], [], [], 2), "no state"),
        (control.tf(1, [1, 2], 0.1), "negative real axis"),
        (control.frd([1, 2], [1, 2]), "frequency data"),
        (signal.dlti(1, [1, 2]), "discrete"),
        (signal.lti([], [1j], 1), "conjugate"),
        (K / (s + 1), "unknown name 'K'"),
        (x(t).diff(t) + t * x(t) - u(t), "time"),
        (x(t).diff(t) + x(t - 1) - u(t), "only the input"),
        (x(t).diff(t) - v(t), "set `input` to its name, 'v'"),
        (lambda h, t: -h, "from_ode"),
        (lambda x, u: u - x, "from_ode"),
        (lambda x: [-x], "from_ode"),
        (lambda x: -x[0], "from_ode"),
        (None, "a plant is"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_objects_name_their_cause(source, cause):
    with pytest.raises(InputError, match=cause):
        Plant(source)


def in_place(t, x, u):
    rates = np.zeros_like(x)
    rates[0] = np.sum(x**2)
    rates += np.array([u, x[0]])
    return rates


@pytest.mark.parametrize(
    ("rhs", "has_formulas"),
    [
        (lambda t, x, u: [x[1], np.clip(u, -0.2, np.inf) - np.sin(x[0])], True),
        (lambda t, x, u: A @ np.tanh(x) + B[:, 0] * u, True),
        (
            lambda t, x, u: u - np.sqrt(np.maximum(x[::-1], 0)) - np.sign(x) * abs(x) ** (1 / 3),
            True,
        ),
        (in_place, True),
        (lambda t, x, u: [x[1], u - math.sin(x[0])], False),
        (lambda t, x, u: [x[1] if x[0] == 0.3 else 0, u], False),
        (lambda t, x, u: [x[1], u * (2 if isinstance(u, float) else 1)], False),
    ],
)
def test_a_right_hand_side_keeps_its_values(rhs, has_formulas):
    plant = pickle.loads(pickle.dumps(Plant.from_ode(rhs, ["p", "q"], lambda x: x[0] * x[1])))
    assert (not plant.description.opaque) == has_formulas
    for *state, force in ([0.3, -0.8, -0.5], [-2.0, 4.0, 1.0]):
        expected = [*rhs(0, np.array(state), force), state[0] * state[1]]
        assert plant.evaluate([*state, force]) == pytest.approx(expected)


def test_an_opaque_function_runs_once_per_point():
    calls = []

    def rhs(t, x, u):
        calls.append(t)
        return [x[1], x[2], u[0] - math.sin(x[0])]

    plant = Plant.from_ode(rhs, 3, lambda x: math.exp(x[0]))
    points = np.random.default_rng(1).normal(size=(4, 1000))
    calls.clear()
    plant.evaluate(points)
    plant.field(1, 2, 3, 4)
    assert len(calls) == 1001
    with ThreadPoolExecutor(4) as pool:
        found = np.hstack(list(pool.map(plant.evaluate, np.hsplit(points, 50))))
    expected = [*points[1:3], points[3] - np.sin(points[0]), np.exp(points[0])]
    np.testing.assert_allclose(found, expected, atol=1e-14)


@pytest.mark.parametrize(
    ("rhs", "cause"),
    [
        (lambda t, x, u: u - x * np.cos(t), "time"),
        (lambda t, x, u: u - x + (5 < t < 5.001), "time"),
        (lambda t, x, u: u - x + np.interp(t, [0, 1], [0, 1]), "time"),
        (lambda x, t, u: u - x, "odeint"),
        (lambda x, u, t: u - x, "reorder"),
        (lambda t, x: -x, "positional"),
        (lambda t, x, u: [u, u], "must return 1 number"),
        (lambda t, x, u: None, "must return 1 number"),
    ],
)
def test_bad_right_hand_sides_name_their_cause(rhs, cause):
    with pytest.raises(InputError, match=cause):
        Plant.from_ode(rhs, 1)
