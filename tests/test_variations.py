"""Other gains on a design's trials, the map over two gains, and problems that are changed."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp
import textbook

import pwlsym
from pwlsym import InputError, Plant, Problem


@pytest.fixture(scope="module")
def lags():
    return pwlsym.design(Plant("exp(-s)/(5s + 1)^2"), max_sensitivity=1.4, max_settling_time=40)


def truth(pid):
    return textbook.figures([1], [25, 10, 1], 1, pid, 20)


def test_other_gains_get_their_true_figures(lags):
    design = lags.recommended.with_gains(kp=3, ki=0.5, kd=4, filter=0.3, p_weight=0.8)
    true = truth(design.pid)
    assert (design.form, design.pid.gains) == ("PID", (3, 0.5, 4))
    assert design.ms == pytest.approx(true["max_sensitivity"], rel=1e-5)
    assert design.phase_margin == pytest.approx(true["min_phase_margin"], rel=1e-3)
    for step in (design.model_steps[0], design.steps.plant[0]):
        assert step.info.overshoot == pytest.approx(true["max_overshoot"], rel=1e-3)
    assert [(x.key, x.met) for x in design.specifications] == [
        ("max_settling_time", true["max_settling_time"] <= 40),
        ("max_sensitivity", False),
    ]
    s = 0.7j
    loop = (3 + 0.5 / s + 4 * s / (0.3 * s + 1)) * np.exp(-s) / (5 * s + 1) ** 2
    assert design.open_loops([0.7]) == pytest.approx(np.array([[loop]]))


def test_terms_come_and_go(lags):
    pi = lags.recommended.with_gains(kp=0.5, ki=0.04, kd=0)
    assert (pi.form, pi.load_iae) == (
        "PI",
        pytest.approx(1 / 0.04, rel=1e-4),
    )  # it never overshoots
    assert pi.with_gains(kd=1).pid.filter > 0
    p = pi.with_gains(ki=0)
    assert (p.form, p.load_iae) == ("P", math.inf)
    assert p.load_offset == pytest.approx(1 / (1 + 0.5))
    assert pi.with_gains(kp=100).ms == math.inf


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kp": math.nan}, "kp"),
        ({"limits": (0, 1)}, "unknown gain or setting"),
        ({"filter": 0}, "has a filter"),
    ],
)
def test_bad_changes_are_refused(lags, changes, message):
    with pytest.raises(InputError, match=message):
        lags.recommended.with_gains(kd=1).with_gains(**changes)


def test_a_pickled_design_says_why_it_cannot_vary(lags):
    with pytest.raises(InputError, match="run `design` again"):
        pickle.loads(pickle.dumps(lags.recommended)).map()


@pytest.mark.parametrize("sign", [1, -1])
def test_the_map_has_the_stable_region_of_routh_and_the_iae_of_theory(sign):
    design = pwlsym.design(Plant(f"{sign}/(s + 1)^3"), kd=0, max_sensitivity=1.4).recommended
    found = design.map(kp=(0.05 * sign, 10 * sign), size=40)
    kp, ki = np.abs(np.meshgrid(found.x, found.y))
    assert np.sign([*found.x, *found.y]).tolist() == [sign] * 80
    assert (np.isfinite(found.ms) == (9 * ki < (8 - kp) * (1 + kp))).all()
    assert (np.isfinite(found.cost) == np.isfinite(found.ms)).all()
    calm = (kp < 0.6) & (kp > 0.3) & (ki > 0.15) & (ki < 0.17)
    assert found.cost[calm] == pytest.approx(1 / ki[calm], rel=0.01)
    assert calm.any()
    with pytest.raises(InputError, match="one side of 0"):
        design.map(kp=(0, 1))
    with pytest.raises(InputError, match="rules out derivative"):
        design.map("kp", "kd")


@pytest.mark.parametrize("names", [("kp", "ki"), ("kp", "kd"), ("kd", "ki")])
def test_the_map_has_the_true_ms_behind_a_dead_time(lags, names):
    design = lags.recommended.with_gains(kp=2.7, ki=0.4, kd=5, filter=0.3)
    found = design.map(*names, size=5)
    for row, column in [(1, 1), (2, 2), (2, 3), (3, 2), (4, 4)]:
        gains = dict(zip(names, (found.x[column], found.y[row]), strict=True))
        true = truth(design.with_gains(**gains).pid)["max_sensitivity"]
        assert found.ms[row, column] == pytest.approx(true, rel=0.01)


@pytest.mark.slow
def test_a_sampled_schedule_varies_in_proportion():
    plant = Plant("y' + y + y^3 = u", delay=0.3)
    design = pwlsym.design(plant, kd=0, zones=2, sample_time=0.1, limits=(0, 5)).recommended
    found = design.map(size=9)
    moved = design.with_gains(kp=found.x[3], ki=found.y[5], in_proportion=True)
    assert moved.pid.at(1).kp == pytest.approx(found.x[3])
    assert np.divide(*moved.pid.kp) == pytest.approx(np.divide(*design.pid.kp))
    assert found.ms[5, 3] == pytest.approx(moved.ms, rel=0.01)
    assert found.cost[5, 3] == pytest.approx(moved.load_iae, rel=0.02)


@pytest.mark.parametrize(
    "plant",
    [
        lambda: Plant("k*h' = q - sqrt(h)", {"k": 2}, input="q", output="h", delay=0.5),
        lambda: Plant(([1, 2], [1, 3, 2.5, 1]), delay=0.3),
        lambda: Plant(([[-1, 1], [0, -2]], [0, 1], [1, 0], 0)),
        lambda: Plant(sp.Symbol("y") ** 3 + sp.pi * sp.Symbol("y")),
        lambda: Plant("0.1/(z - 0.9)", sample_time=0.5),
    ],
)
def test_the_file_for_a_python_plant_holds_that_plant(plant, tmp_path):
    plant, path = plant(), tmp_path / "problem.toml"
    scenarios = [pwlsym.Scenario(2, 30, initial=1), pwlsym.Scenario(1, 30, initial=1, load=0.1)]
    text = Problem.from_plant(plant, scenarios=scenarios, limits=np.array([0, 50])).text
    path.write_text(text, "utf-8")
    problem, gains = pwlsym.load(path), [1, 0.5, 0]
    assert (problem.scenarios, problem.form.limits) == (tuple(scenarios), (0, 50))
    found, true = (pwlsym.margins(x, gains, 1.5).ms for x in (problem.plant, plant))
    assert found == pytest.approx(true, rel=1e-12)


def test_a_function_stays_the_plant_until_text_replaces_it():
    problem = Problem.from_plant(Plant(lambda y: float(y) ** 3), setpoint=2)
    assert "[plant] is missing" in problem.text
    assert problem.with_text(problem.text).plant(2) == 8
    assert problem.with_plant("y' + 3*y = u").plant(2) == 6


def test_a_new_plant_keeps_what_it_still_uses():
    plant = Plant("a*h' + b*h = q", {"a": 2, "b": 3}, input="q", output="h", delay=1)
    problem = Problem.from_plant(plant.approximate(), limits=(0, 9))
    changed = problem.with_plant("a*h' + h = q")
    assert (str(changed.plant), changed.form.limits) == ("h' + 0.5*h = 0.5*q", (0, 9))
    assert str(problem.with_plant("1/(s + 4)", 2).plant) == "G(s) = exp(-2*s)/(s + 4)"


def test_text_names_no_new_file(root):
    problem = pwlsym.load(root / "examples" / "valve.toml")
    assert str(problem.with_text(problem.text).plant) == str(problem.plant)
    with pytest.raises(InputError, match="reads no new file"):
        problem.with_text(problem.text.replace("valve-table", "oven-log"))
