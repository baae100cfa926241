"""Neither rounding in a plant's numbers nor their units may decide an answer."""

import pickle

import control
import numpy as np
import pytest
from scipy import linalg, signal, special

from pwlsym import PID, InputError, Plant, step_response, to_control, to_scipy
from pwlsym.loop.course import rest_at
from pwlsym.loop.settings import setup_from

RATIOS = {
    "undamped": ([1], [1, 0, 1]),
    "unstable": ([1], [1, 0, -1]),
    "integrating": ([1], [1, 3, 2, 0]),
    "inverse": ([-2, 1], [1, 6, 11, 6]),
    "chain": ([1], [1, 5, 10, 10, 5, 1]),
}


def realisations(top, bottom):
    """Dense, triangular, and canonical with rounding for its zeros, each in odd units too."""
    rng = np.random.default_rng(0)
    a, b, c, _ = signal.tf2ss(top, bottom)
    turn = linalg.qr(rng.normal(size=a.shape))[0]
    dense = turn @ a @ turn.T, turn @ b, c @ turn.T
    for change in (np.eye(len(a)), linalg.schur(dense[0])[1], turn):
        a, b, c = change.T @ dense[0] @ change, change.T @ dense[1], dense[2] @ change
        yield a, b, c
        units = 10.0 ** rng.integers(-9, 9, len(a))
        yield a * units[:, None] / units, b * units[:, None], c / units


@pytest.mark.parametrize("name", RATIOS)
def test_every_realisation_has_the_same_rest_and_defaults(name):
    top, bottom = RATIOS[name]
    expected = setup_from(Plant((top, bottom)), {}).scales()
    for matrices in realisations(top, bottom):
        plant = Plant(matrices)
        assert rest_at(plant, 1)[-1] == pytest.approx(bottom[-1] / top[-1], abs=1e-11)
        assert setup_from(plant, {}).scales()[1:] == pytest.approx(expected[1:], rel=0.01)


@pytest.mark.slow
def test_rounding_does_not_move_the_rest_of_a_nonlinear_plant():
    *_, (a, b, c) = realisations([1], np.poly([-1] * 8))
    plant = Plant.from_ode(lambda t, x, u: a @ x + b[:, 0] * (u + u**3), 8, lambda x: c[0] @ x)
    assert rest_at(plant, 2)[-1] == pytest.approx(1, rel=1e-10)


def test_an_oscillator_with_rounding_on_its_diagonal_is_controlled():
    plant = Plant(([[1e-17, 1], [-1, -1e-17]], [0, 1], [1, 0]))
    response, time = step_response(plant, PID(2, 1, 3)), np.linspace(0, 5, 11)
    assert response(time) == pytest.approx(signal.step(([3, 2, 1], [1, 3, 3, 1]), T=time)[1])
    assert step_response(plant, PID(2, 0, 3)).info.steady_state_value == pytest.approx(2 / 3)


def test_entries_that_are_small_by_their_units_count():
    plant = Plant(([[-1, 1e-17], [0, -2]], [0, 1], [1e17, 0]))
    assert rest_at(plant, 1) == pytest.approx([1e-17, 1, 2], rel=1e-12, abs=0)


def test_rounding_does_not_hide_a_zero_at_the_origin():
    for matrices in realisations([1, 0], [1, 3, 2]):
        with pytest.raises(InputError, match="zero at the origin"):
            setup_from(Plant(matrices), {})


@pytest.mark.filterwarnings("error")
def test_a_slow_plant_keeps_its_zero_in_other_libraries(caplog):
    plant, time = Plant("(1 - 5000s)/(3600s + 1)^5"), np.linspace(0, 40_000, 9)
    age = time / 3600
    expected = special.gammainc(5, age) - 5000 / 3600 * age**4 * np.exp(-age) / 24
    exported = pickle.loads(pickle.dumps(to_scipy(plant)))
    assert exported.zeros == pytest.approx([1 / 5000])
    assert exported.freqresp([1e-3])[1] == pytest.approx([(1 - 5j) / (1 + 3.6j) ** 5])
    assert exported.step(T=time)[1] == pytest.approx(expected, abs=1e-9)
    assert control.zeros(to_control(plant.transfer_function())) == pytest.approx([1 / 5000])
    assert "drops coefficients" in caplog.text
    assert Plant(exported).order == 5
    assert not Plant(exported).warnings


def test_a_sampled_pid_keeps_small_gains():
    small, usual = (to_scipy(PID(size, size, sample_time=0.1)) for size in (1e-16, 1))
    assert small.num * 1e16 == pytest.approx(usual.num)


def test_a_scipy_system_that_may_have_lost_zeros_is_flagged():
    with pytest.warns(signal.BadCoefficients):
        system = signal.lti([-5000, 1], np.poly([-1 / 3600] * 5) * 3600**5)
    assert "may have lost zeros" in Plant(system).warnings[0]
