"""The integrator that takes formulas as data, against closed forms and SciPy."""

import numpy as np
import pytest
from equation_logs import MOTOR, motor_speeds, solved, staircase
from scipy import special

from pwlsym.compiled.integration import integrate
from pwlsym.compiled.kernels.replay import Drive
from pwlsym.compiled.program import program_of
from pwlsym.plant.labels import Labels
from pwlsym.plant.template import read_template


def run(text, sets, time, inputs, most_steps=10**5):
    """Each set holds the first states, and then the constants as the text names them."""
    template = read_template(text, {}, {}, (), (), Labels())
    program = program_of(template.description, template.delay, template.constants, ())
    drive = Drive(time, time[1:].copy(), np.array(inputs, float), np.zeros((len(time), 0)))
    return integrate(program, drive, np.array(sets, float), 1e-9, most_steps)[0]


@pytest.mark.parametrize("count", [1, 5, 40])
def test_each_lane_has_its_own_constants_and_dead_time(count):
    sets = np.random.default_rng(0).uniform(0.05, 3, (count, 4)) * [0, 1, 1, 1]
    time = np.linspace(0, 10, 21)
    found = run("K*exp(-L*s)/(T*s + 1)", sets, time, time >= 1).outputs
    _, gain, delay, lag = sets.T[..., None]
    assert found == pytest.approx(
        -gain * np.expm1(-np.maximum(time - 1 - delay, 0) / lag), abs=1e-8
    )


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        *((f"{x}(u)", getattr(np, x)) for x in ("sin", "cos", "tan", "sinh", "cosh", "tanh")),
        *(
            (f"{x}(u)", getattr(np, x))
            for x in ("arcsin", "arccos", "arctan", "arcsinh", "arctanh")
        ),
        *((f"{x}(u)", getattr(np, x)) for x in ("exp", "log", "log10", "sqrt")),
        ("acosh(1 + u)", lambda u: np.arccosh(1 + u)),
        ("erf(u)", special.erf),
        ("cbrt(u - 0.5)", lambda u: np.cbrt(u - 0.5)),
        ("clip(u, 0.3, 0.6)", lambda u: np.clip(u, 0.3, 0.6)),
        ("u^5 - u^-3 + u^-0.5 - 2^u", lambda u: u**5 - u**-3 + u**-0.5 - 2**u),
    ],
)
def test_each_function(formula, function):
    time, inputs = np.arange(5.0), np.array([0.1, 0.4, 0.7, 0.9, 0.9])
    found = run(f"y' = k*({formula})", [[0, 1]], time, inputs).outputs[0]
    assert np.diff(found) == pytest.approx(function(inputs[:-1]), rel=1e-10)


def test_friction_sticks_and_turns_without_chatter():
    time, volts = staircase([0.3, 4, 0.2, -3, 3, -0.4, 0.6, 0], 400, 8)
    runs = run(MOTOR, [[0, 0.5, 2, 0.4]], time, volts)
    assert runs.outputs[0] == pytest.approx(motor_speeds(volts, 0.02, 0.5, 2, 0.4), abs=1e-8)
    assert runs.steps[0] < 2 * len(time)


def test_a_block_that_slips_on_another_sticks_on_two_faces():
    """The floor holds 1 and the upper block 0.5, so both slip only under the force of 4."""
    text = "a' = u - f*sign(a) - g*sign(a - b); b' = g*sign(a - b); y = b"
    time, force = staircase([0.8, 1.6, 4], 30, 3)
    found = run(text, [[0, 0, 1, 0.5]], time, force).outputs[0]
    assert found == pytest.approx(np.interp(time, [0, 1, 2, 3], [0, 0, 0.3, 0.8]), abs=1e-7)


def test_tanks_that_fill_from_nothing_overflow_and_run_dry():
    text = "a' = u - k*sqrt(a) - max(a - 1, 0); b' = k*sqrt(a) - sqrt(b); y = b"
    time, inflow = staircase([0, 2, 0, 0, 0.5], 100, 30)

    def rates(x, u):
        first, second = np.sqrt(np.maximum(x, 0))
        return [u - 0.7 * first - max(x[0] - 1, 0), 0.7 * first - second]

    expected = solved(rates, [0, 0], time, inflow)[:, 1]
    assert run(text, [[0, 0, 0.7]], time, inflow).outputs[0] == pytest.approx(expected, abs=1e-6)


def test_a_stiff_or_unbounded_lane_fails_alone():
    time = np.linspace(0, 4, 41)
    runs = run("y' = u - a*y + b*y^2", [[1, 1, 0], [1, 1e9, 0], [1, 0, 1]], time, 0 * time, 2000)
    assert runs.outputs[0] == pytest.approx(np.exp(-time), rel=1e-8)
    assert np.isnan(runs.outputs[1:, -1]).all()
    assert runs.steps[1] == 2000
    assert runs.outputs[2, :9] == pytest.approx(1 / (1 - time[:9]), rel=1e-7)
