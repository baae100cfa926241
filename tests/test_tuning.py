import numpy as np
import pytest

import pwlsym
from pwlsym import InputError, NoSolutionError, Plant, tune


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cost", "gains"),
    [("paper-1", 0.0396943, (4.956, 10, 0)), ("paper-2", 1.42360e-4, (83.81, 100, 0))],
)
def test_99_of_100_seeds_reach_the_optimum(root, name, cost, gains):
    problem = pwlsym.load(root / "examples" / f"{name}.toml")
    results = [problem.tune(seed=seed) for seed in range(100)]
    assert sum(abs(result.cost / cost - 1) < 1e-3 for result in results) >= 99
    assert results[0].pid.gains == pytest.approx(gains, abs=0.01)
    assert "ki sits on its upper search bound" in results[0].warnings[0]


def test_a_seed_repeats_and_the_history_is_kept(example_2):
    shares = []
    first, second = tune(example_2, seed=3, progress=shares.append), tune(example_2, seed=3)
    assert (first.pid, first.history.tolist()) == (second.pid, second.history.tolist())
    assert (np.diff(first.history[np.isfinite(first.history)]) <= 1e-6 * first.cost).all()
    assert first.history[-1] == first.cost == pwlsym.compile_cost(example_2)(first.pid)
    assert shares == sorted(shares) != []


@pytest.mark.parametrize(
    ("equation", "time_constant"),
    [
        ("1000*y' + y = u", 1000),
        ("0.001*y' + y = u", 0.001),
        ("y' + y + 0.3*sin(2*y) = -2*u", 1),
        ("y' - y = u", 1),
        ("y'' + 0.5*y' + 4*sin(y) = u", 2),
        ("y'' - 9.81*sin(y) = u", 2),
        ("y' = u", 1),
        ("y'' + abs(y')*y' = u", 1),
        ("y' + sqrt(y) = u", 1),
        ("1e6*y'' + 2000*y' + y + y^3 = 50*u", 1000),
        ("y'''' + 4*y''' + 6*y'' + 4*y' + tanh(y) = u", 10),
    ],
)
def test_a_bare_equation_gets_sensible_gains(cli, equation, time_constant):
    found = cli("tune", equation, "--json").json
    plant = found["plant"]
    assert plant["stable"]
    assert plant["overshoot"] < 25
    assert 0.05 * time_constant < plant["settling_time"] < 1.5 * time_constant
    assert plant["cost"] == pytest.approx(found["model"]["cost"], rel=0.03)
    assert {"horizon", "alpha", "domain", "segments", "kp", "seed"} <= found["defaults"].keys()


def test_gains_can_be_fixed(example_2):
    assert tune(example_2, kd=0, ki=(2, 2)).pid.gains[1:] == (2, 0)
    assert tune(example_2, kp=1, ki=2, kd=0).pid.gains == (1, 2, 0)


def test_unstable_gains_are_no_success_even_if_they_look_good(capfd):
    model = Plant("y' - 0.1*y = u").approximate()
    assert np.isfinite(pwlsym.compile_cost(model, horizon=1)([0.05, 3, 0]))
    with pytest.raises(NoSolutionError, match="no stable gains"):
        tune(model, horizon=1, kp=(0, 0.09), ki=(0, 5), kd=0)
    assert capfd.readouterr().out == ""


def test_gains_must_be_stable_on_the_plant_too():
    model = Plant("y' - tanh(20*(y - 1)) = u").approximate([(0, 3)], 2)
    with pytest.raises(NoSolutionError):
        tune(model, kp=(0, 15))


def test_sensitivity_bound_is_met_on_every_cell_and_is_not_wasted():
    model = Plant("y' + y + y^3 = u", delay=0.4).approximate()
    result = tune(model, kd=0, max_sensitivity=1.4)
    peaks = [pwlsym.margins(cell, result.pid).ms for cell in model.cells_at_rest(0, 1)]
    assert 1.399 < max(peaks) == result.ms <= 1.4
    cost = pwlsym.compile_cost(model)
    for change in np.random.default_rng(0).uniform(0.9, 1.1, (25, 3)):
        gains = change * result.pid.gains
        if cost(gains) < 0.999 * result.cost:
            assert max(pwlsym.margins(cell, gains).ms for cell in model.cells_at_rest(0, 1)) > 1.4


def test_sensitivity_bound_holds_on_cells_that_the_search_did_not_start_with():
    """Only a narrow stretch is flat, and so has the highest gain."""
    plant = Plant("y' + y - 0.9*clip(y, 0.41, 0.414) = u", delay=0.4)
    model = plant.approximate([(0, 1)], 500)
    result = tune(model, kd=0, max_sensitivity=1.4, iterations=3, swarm_size=10)
    assert 1.39 < pwlsym.margins(plant, result.pid, 0.412).ms <= 1.4 + 1e-9


def test_a_long_search_says_so(example_2, monkeypatch, caplog):
    monkeypatch.setattr("pwlsym.tuning.work.PATIENCE", 0)
    monkeypatch.setattr("pwlsym.tuning.work.LONG", 0)
    with caplog.at_level("INFO", "pwlsym"):
        tune(example_2)
    assert sum("the search will take" in message for message in caplog.messages) == 1


def test_an_impossible_sensitivity_gives_the_best_one(cli):
    run = cli("tune", "y' - y = u", "--delay", 0.5, "--kd", 0, "--max-sensitivity", 1.4, "--json")
    assert run.code == 1
    assert 3 < run.json["best_ms"] < 5
    assert "best Ms reached" in run.err


@pytest.mark.parametrize("name", ["tank", "oven"])
def test_real_examples_give_gains_inside_the_box(root, name):
    result = pwlsym.load(root / "examples" / f"{name}.toml").tune()
    assert result.warnings == ()
    assert result.ms <= 1.4
    assert result.simulation.plant[0].info.overshoot < 10


def test_the_papers_procedure_and_rule(root):
    problem = pwlsym.load(root / "examples" / "paper-1.toml")
    assert problem.tune(method="classical").pid.gains == pytest.approx((2.4, 4, 0.25))
    result = problem.tune(method="paper", iterations=5)
    assert len(result.history) <= 180
    assert result.pid.gains == pytest.approx((3.72, 10, 0), abs=0.4)
    assert "approximate" in result.warnings[0]


def test_the_whole_gaussian_is_close_to_the_exact_impulse():
    model = Plant("y'' + y' + sin(y) = u").approximate()
    rough = pwlsym.gaussian_response(model, [6, 3, 2], sigma=0.001, start=-0.008)
    exact = pwlsym.step_response(model, [6, 3, 2], horizon=15)(rough.time)
    assert np.abs(rough.outputs - exact).max() < 0.005


@pytest.mark.parametrize(
    "settings",
    [
        {"kp": (5, 1)},
        {"kp": "big"},
        {"seed": -1},
        {"swarm_size": 10**9},
        {"method": "magic"},
        {"kq": 1},
        {"kd": -1},
    ],
)
def test_bad_settings(example_2, settings):
    with pytest.raises(InputError):
        tune(example_2, **settings)
