"""What is printed, drawn and exported for plants outside the paper's form."""

import html
import math
import time
from pathlib import Path

import control
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import pwlsym
from pwlsym import InputError, Plant, to_control, to_scipy
from pwlsym.report.figures import overview

PLANTS = Path(__file__).parent / "reference" / "plants"
TANKS = "h1' = 0.08*pump - 0.04*sqrt(h1); h2' = 0.04*sqrt(h1) - 0.04*sqrt(h2)"
ZERO = "(1 - 2s)/(s + 1)^3"


def at(formula, s):
    return complex(sp.sympify(formula).subs("s", s))


def test_cells_are_numbered_as_the_model_lists_them():
    plant = Plant("a' = u - a*b*c; b' = a - tanh(b); c' = b - c; y = c")
    model = plant.approximate([(0.1, 1)] * 3, [2, 3, 2])
    assert [cell.number for cell in model.cells] == list(range(1, 73))


def test_the_reactor_is_derived_at_its_state_of_rest(cli):
    found = cli("derive", PLANTS / "reactor.toml", "--segments=4", "--json").json
    k = 7.2e10 * math.exp(-8750 / 340)
    ca = 1 / (1 + k)
    coolant = 340 - (10 + 209.2 * k * ca) / 2.092
    assert found["operating_point"] == pytest.approx([ca, 340, coolant], rel=1e-10)
    heat = k * ca * 8750 / 340**2
    true = control.ss([[-1 - k, -heat], [209.2 * k, 209.2 * heat - 3.092]], [0, 2.092], [0, 1], 0)
    assert at(found["limit_transfer_function"], 2j) == pytest.approx(true(2j), rel=1e-5)
    assert found["digits"] == 6
    for cell in found["cells"]:
        shown = control.ss(*(np.array(cell[name], dtype=float) for name in "ABCd"))
        assert at(cell["transfer_function"], 2j) == pytest.approx(shown(2j), rel=1e-4)
        assert [complex(*z) for z in cell["zeros"]] == pytest.approx(shown.zeros(), rel=1e-5)
        assert cell["stable"] is True
    number = f"--cell={cell['number']}"
    again = cli("derive", PLANTS / "reactor.toml", "--segments=4", "--json", number).json
    assert again["cells"] == [cell]


def test_the_limits_choose_the_branch_that_is_derived(cli):
    flags = "--input=i --output=x --initial=0.01 --setpoint=0.011 --limits=-3,0 --segments=3 --json"
    found = cli("derive", "x'' = 9.81 - 0.00116*(i/x)^2", *flags.split()).json
    assert found["operating_point"][-1] == pytest.approx(-0.011 * math.sqrt(9.81 / 0.00116))
    assert all(float(cell["B"][1]) > 0 for cell in found["cells"])


def test_operating_points(cli):
    command = ["derive", TANKS, "--input=pump", "--output=h2", "--initial=0.5", "--segments=2"]
    for point in ("0.25", "0.25,0.25"):
        found = cli(*command, f"--at={point}", "--json").json["limit_transfer_function"]
        assert at(found, 0.1j) == pytest.approx(0.08 * 0.04 / (0.1j + 0.04) ** 2)
    assert "each of h1, h2, pump" in cli(*command, "--at=1,1,1,1").err


def test_a_linear_plant_stays_exact(cli):
    found = cli("derive", "(s + 1)^2*(1 - 2s)/(3s + 1)^4", "--json").json
    assert found["digits"] is None
    assert sorted(found["cells"][0]["zeros"]) == [[-1, 0], [-1, 0], [0.5, 0]]
    assert found["initial_jump"] == "2*K_d/(2*K_d - 81)"
    assert "none: derivative action needs" in cli("derive", "(s + 2)/(s + 1)", "--filter=0").out


@pytest.mark.slow
def test_twenty_states_are_derived_quickly(cli):
    chain = ";".join(f"x{k + 1}' = tanh(x{k}) - x{k + 1}" for k in range(19))
    start = time.process_time()
    run = cli("derive", f"x0' = u - x0;{chain}", "--output=x19", "--setpoint=0.1", "--json")
    assert time.process_time() - start < 30
    assert run.json["cell_count"] > 2**63
    assert 1 <= len(run.json["cells"]) <= 8


def test_results_use_the_users_names(cli):
    text = cli("simulate", PLANTS / "two-tanks.toml").out
    assert "\n               h2' = " in text
    for part in (
        "peak |pump|",
        "cells with h2 in [0.2, 0.6]",
        "cells with h1 in [",
        "pump = 0.2236",
    ):
        assert part in text
    assert "At 20, slope = 0.07 from t = 0" in cli("simulate", PLANTS / "hill.toml").out
    found = cli("simulate", "x' = u - x; pH = 7 + x", "--output=pH", "--kp=1", "--json").json
    assert (found["input"], found["output"], found["states"]) == ("u", "pH", ["x"])
    assert (found["scenarios"][0]["start"], found["approximation"]["coordinates"]) == (7, ["x"])


def test_the_picture_shows_the_states_of_rest():
    figure = overview(pwlsym.load(PLANTS / "two-tanks.toml").simulate())
    (panel,) = (axes for axes in figure.axes if axes.get_ylabel() == "input pump")
    for line, tolerance in zip(panel.lines[:2], (3e-3, 1e-9), strict=True):
        level, pump = line.get_data()
        assert level.min() < 0.2 < 0.6 < level.max()
        assert pump == pytest.approx(np.sqrt(level) / 2, abs=tolerance)


@pytest.mark.slow
def test_the_report_escapes_names_and_agrees_with_certify(cli):
    x, u = sp.Function("<b>$x")(t := sp.Symbol("t")), sp.Function("u")(t)
    model = Plant([sp.Eq(x.diff(t), sp.tanh(u) - x)]).approximate([(-1, 1), (-2, 2)], 4)
    assert r"\text{<b>\$x}" in pwlsym.latex_document(model)
    found = cli("report", PLANTS / "ph.toml", "--json").json
    page = Path("report.html").read_text("utf-8")
    assert "20*x&#39; = " in page
    assert "<code>" + "\\" not in page
    assert "<th>pH</th>" in html.unescape(page)
    assert found["certificate"]["verdict"] == "certified"
    loop = ["y' + y + y^9 = u", "--kp=3", "--ki=30", "--json"]
    report, alone = cli("report", *loop).json, cli("certify", *loop).json
    assert report["approximation"]["segments"] != alone["defaults"]["segments"]
    assert report["certificate"]["lyapunov"] == alone["lyapunov"] is not None


def test_certify_says_what_it_does_not_cover():
    model = Plant(ZERO).approximate()
    chain = Plant("1/(s + 1)^13")
    assert "up to 12 states" in pwlsym.certify(chain, [0.1, 0.01, 0]).reason
    assert pwlsym.certify(model, [2, 1, 0]).verdict == "unstable"
    assert "C·B" in pwlsym.certify(Plant("(1 - s)/(s + 1)^2").approximate(), [1, 1, 2]).reason
    model = Plant("y' + a*y = u", {"a": 1}).approximate()
    for key in ("parameters", "disturbance"):
        assert pwlsym.certify(model, [1, 1, 0], **{key: {"a": 2}}).verdict == "certified"
        assert pwlsym.certify(model, [1, 1, 0], **{key: {"a": -3}}).verdict == "unstable"


@pytest.mark.parametrize(
    "call",
    [
        lambda model: pwlsym.gaussian_response(model, [1, 1, 0]),
        lambda model: pwlsym.tune(model, method="paper"),
        lambda model: pwlsym.tune(model, method="classical"),
    ],
)
def test_the_papers_own_tools_refuse_other_plants(call):
    with pytest.raises(InputError, match="only for a plant of the form"):
        call(Plant(ZERO).approximate())


def test_convergence_is_of_second_order():
    plant = Plant(TANKS, input="pump", output="h2")
    task = {"initial": 0.4, "setpoint": 0.6, "horizon": 200}
    study = pwlsym.convergence_study(plant, [1, 0.02, 0], [(0.25, 1.25)] * 2, (16, 32, 64), **task)
    assert (study.model_order, study.response_order) == pytest.approx((2, 2), abs=0.25)
    # The second rate holds both roots, each off by |f''|·h²/8 in the first box.
    assert study.model_errors[-1] == pytest.approx(2 * 0.04 * 2 / 64**2 / 8, rel=0.1)


def test_a_nonlinear_plant_and_its_model_in_python_control():
    plant = Plant("h' = tanh(pump) - sqrt(h); level = h^2", input="pump", output="level")
    times, options = np.linspace(0, 3, 7), {"rtol": 1e-9, "atol": 1e-11}
    true = solve_ivp(lambda _, h: np.tanh(2) - np.sqrt(h), (0, 3), [0.3], t_eval=times, **options)
    model = plant.approximate([(0.2, 1), (0, 3)], 100)
    for system, tolerance in ((to_control(plant), 1e-7), (to_control(model), 2e-4)):
        labels = system.input_labels, system.output_labels, system.state_labels
        assert labels == (["pump"], ["level"], ["h"])
        run = control.input_output_response(system, times, 2, [0.3], solve_ivp_kwargs=options)
        assert np.ravel(run.outputs) == pytest.approx(true.y[0] ** 2, abs=tolerance)
    with pytest.raises(InputError, match="one cell"):
        to_scipy(plant)


def test_linear_plants_are_exported_as_linear_systems():
    late = Plant("(1 - 2s)*exp(-0.3s)/(s + 1)^3")
    assert to_control(late, pade=5)(1j) == pytest.approx((1 - 2j) * np.exp(-0.3j) / (1 + 1j) ** 3)
    assert to_control(Plant("(3s + 2)/(s + 1)"))(1j) == pytest.approx((3j + 2) / (1j + 1))
    exported = to_scipy(Plant(ZERO))
    assert (exported.num.tolist(), exported.den.tolist()) == ([-2, 1], [1, 3, 3, 1])
    cell = pwlsym.load(PLANTS / "reactor.toml").model.cells_at_rest(339)[0]
    a, b, c = cell.float_matrix[:2, :2], cell.float_matrix[:2, 2], cell.float_matrix[2, :2]
    assert to_control(cell)(1j) == pytest.approx(c @ np.linalg.solve(1j * np.eye(2) - a, b))
