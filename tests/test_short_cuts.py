"""Short cuts that spare work: each must leave the answer alone, and must really spare it."""

import pickle
from dataclasses import replace
from fractions import Fraction

import effort
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from pwlsym import PID, Plant, compile_cost, step_response
from pwlsym.approximation.axis import Axis, equal_segments
from pwlsym.compiled.layout import Status
from pwlsym.response.curve import Curve
from pwlsym.response.pieces import SHARES, interpolation, lower_bounds
from pwlsym.response.plant_loop import PlantLoop
from pwlsym.response.validation import PlantRuns

STRIBECK = "x'' + x' + (1 + 0.6*exp(-(x'/0.1)^2))*sign(x') = u"


@pytest.fixture
def calls(monkeypatch):
    """A list that grows by the time of each evaluation of the plant's loop."""
    times, make_rates = [], PlantLoop.rates

    def counted(loop):
        rates = make_rates(loop)

        def call(state, time, sent=None):
            times.append(time)
            return rates(state, time, sent)

        return call

    monkeypatch.setattr(PlantLoop, "rates", counted)
    return times


def test_boxes_beyond_the_domain_double_after_each_octave():
    axis = Axis(equal_segments(Fraction(-1), Fraction(1), 4), octave=3)
    widths = [Fraction(1, 2) * 2 ** min(k // 3, 20) for k in range(70)]
    for count, distance in enumerate(np.cumsum(widths), 1):
        assert (axis.knot(4 + count), axis.knot(-count)) == (1 + distance, -1 - distance)
    for box in [*range(-70, 4), *range(5, 74)]:
        low, high = axis.knot(box), axis.knot(box + 1)
        assert axis.box_of(low) == axis.box_of(high - Fraction(1, 999)) == box


@pytest.mark.parametrize("setpoint", [effort.costly(1), -1])
def test_a_kick_far_beyond_the_inputs_domain_meets_few_cells(setpoint):
    plant, gains = Plant("100*y' + y = u + 0.0002*u^3"), (300, 20, 0)
    task = {"setpoint": setpoint, "horizon": 3}
    cost = compile_cost(plant, itae=0, alpha=0, iae=1, **task)
    model = cost.setup.model

    def iae(system):
        def rates(_, x):
            error = setpoint - x[0]
            return [system.evaluate([x[0], 300 * error + 20 * x[1]])[0], error, abs(error)]

        return solve_ivp(rates, (0, 3), [0, 0, 0], "LSODA", rtol=1e-8, atol=1e-11).y[2, -1]

    assert cost(gains) == pytest.approx(iae(model), rel=1e-5)
    assert cost(gains) == pytest.approx(iae(plant), rel=2e-3)
    even_boxes = 300 / np.diff(model.breakpoints[-1]).max()
    assert cost.trace(gains, cost.setup.scenarios[0]).totals["stays"] < even_boxes / 5


def test_a_given_grid_keeps_the_size_of_its_boxes():
    model = Plant("y' + y = u^3").approximate({"y": (-1, 1), "u": (-1, 1)}, segments=4)
    assert model.cell_at(0, 1000.2).bounds[-1] == (1000, Fraction(2001, 2))


def test_a_delayed_input_that_sweeps_over_faces_does_not_stop_the_clock():
    """Late in a limit cycle, u reaches faces in less time than the clock's last digit."""
    plant = Plant("50*y' + y = u*abs(u) + u", delay=0.05)
    for weight in np.linspace(0, 1, 11):
        form = {"filter": 0.0025, "d_weight": 0, "limits": (-10, 10), "p_weight": weight}
        cost = compile_cost(plant, horizon=5, tracking_time=0.05, **form)
        totals = cost.trace([421.66, 4218.31, 10.5372], cost.setup.scenarios[0]).totals
        assert totals["status"] == Status.DONE
        assert totals["stays"] < 30_000


def test_the_solver_does_not_follow_the_rates_of_a_side_that_was_left(calls):
    """Beyond the face those rates swing quickly, while the real plant sticks for a long time."""
    response = step_response(Plant(STRIBECK), [0.465, 0.063, 0], horizon=720)
    assert len(response.run.sticks) > 10
    assert len(calls) < 25 * len(response.run.error.edges)


@pytest.mark.parametrize(
    ("equation", "delay", "task"),
    [
        (STRIBECK, 0.02, {}),
        ("y' + y + y^3 = u", 0.3, {"load": 0.5, "load_time": 2}),
        ("y' + y + y^3 = u", 0.3, {"load": 0.5, "load_time": 6}),
        ("y' + y + y^3 = u", 0, {"profile": [(1, 0), (1, 0.5), (4, 0.7), (4, 0.2), (9, 1)]}),
        ("y' + y + y^3 = u", 0.3, {"profile": [(1, 0), (1, 0.5), (7, 0.7), (7, 0.2), (9, 1)]}),
    ],
)
def test_a_longer_horizon_goes_on_from_the_last_one(calls, equation, delay, task):
    pid = PID(2, 1, 0.3, filter=0.1)
    setup = step_response(Plant(equation, delay=delay), pid, horizon=4, **task).setup
    longer = replace(setup.scenarios[0].without_late_events(), horizon=16)
    runs = PlantRuns(setup, pid)
    runs.solve(setup.scenarios[0])
    wanted = pickle.loads(pickle.dumps(runs)).solve(longer)
    calls.clear()
    found, times = runs.solve(longer), np.linspace(0.01, 15.99, 200)
    assert min(calls) >= 4
    assert found.error(times) == pytest.approx(wanted.error(times), abs=1e-8)
    assert found.demand(times) == pytest.approx(wanted.demand(times), abs=1e-7)
    runs.solve(setup.scenarios[0])
    rough = runs.solve(longer, is_rough=True)
    assert rough.error(times) == pytest.approx(wanted.error(times), abs=1e-6)
    other = runs.solve(replace(longer, horizon=20, load=0.25, load_time=1))
    assert abs(other.error(2.0) - found.error(2.0)) > 1e-3


def test_a_curve_of_many_pieces_keeps_its_turns_and_crossings():
    edges = np.concatenate([np.linspace(0, 10, 8001), np.arange(10.5, 20.1, 0.5)])
    orders = np.arange(14)
    factorials = np.cumprod(np.maximum(orders, 1))
    curve = Curve(edges, np.sin(edges[:-1, None] + orders * np.pi / 2) / factorials)
    assert len(curve.samples) < 1.5 * len(edges)
    assert (np.diff(curve.samples) > 0).all()
    assert curve.turning_times[1:-1] == pytest.approx(np.pi * np.arange(0.5, 6))
    gap = np.arccos(level := 1 - 1e-8)  # the peaks stay above it for less than one piece
    wanted = (np.pi * np.array([[0.5], [2.5], [4.5]]) + [-gap, gap]).ravel()
    assert curve.crossings(level) == pytest.approx(wanted, abs=1e-7)
    assert curve.highest(-1) == pytest.approx(1, abs=1e-7)


def test_the_lower_bound_of_a_piece_holds_between_its_nodes():
    values = np.random.default_rng(0).normal(size=(200, len(SHARES)))
    between = values @ interpolation(np.linspace(0, 1, 501)).T
    assert (lower_bounds(values) <= between.min(axis=1) + 1e-12).all()
    assert lower_bounds(1e-3 + SHARES) == pytest.approx(1e-3)


def test_the_cells_at_rest_are_those_of_a_dense_scan():
    plant = Plant(["a' = u - a - a^3*b", "b' = a - b - 0.3*b^3"], input="u", output="b")
    model = plant.approximate({"a": (0, 2), "b": (0, 1.3)}, segments=7)
    cells = model.cells_at_rest(0.1, 1.1)
    rest, scanned = np.array([0.1, 0.1, 0.1]), set()
    for level in np.linspace(0.1, 1.1, 600):
        rest = model.rest_near(rest, level)
        scanned.add(model.cell_at(*rest))
    assert scanned <= set(cells)
    assert len(cells) <= len(scanned) + 2
    cells.clear()
    assert scanned <= set(model.cells_at_rest(0.1, 1.1))
