"""Formulas, text, plots and proofs for dry friction, moving setpoints and a feedforward."""

import json
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import pwlsym
from pwlsym import PID, InputError, Plant
from pwlsym.proof.bounds import observed_error
from pwlsym.report import wording
from pwlsym.report.plotting import new_figure
from pwlsym.report.portrait import _draw_f

MASS = "2*x'' + 3*x' + 1.5*sign(x') = u"
ARM = "u = 0.3*sign(th') + 0.9*cos(th) + 1.1*th' + 0.08*th''"
SPEED = "v' + v + sign(v) = u"
TWO_MASSES = "a'' = u - 20*(a - b) - a' - 0.5*sign(a'); 2*b'' = 20*(a - b) - 2*b' - 0.3*sign(b')"
MOVE = ["--initial=0", "--setpoint=1.2", "--setpoint-rate=2", "--setpoint-acceleration=8"]


@pytest.fixture
def derive(cli):
    def run(*arguments):
        result = cli("derive", *arguments, "--json")
        assert result.code == 0, result.err
        return json.loads(result.out)

    return run


def test_the_stuck_mode_and_the_band_of_a_mass(derive, cli):
    facts = derive(MASS)
    mode = {"faces": ["x' = 0"], "equations": ["x'' = 0"], "lasts_while": ["|u| ≤ 3/2"]}
    assert facts["stuck_modes"] == [mode]
    assert facts["band_of_rest"]["condition"] == "|r - x| ≤ 3/(2*|K_p|)"
    assert "r − x in [-0.125, 0.125]" in cli("derive", MASS, "--kp=12").out
    assert derive(MASS, "--kp=12", "--ki=1")["band_of_rest"] is None


def test_two_frictions_add_up_in_the_band(derive):
    facts = derive(TWO_MASSES, "--output=b", "--kp=4")
    faces = [mode["faces"] for mode in facts["stuck_modes"]]
    assert faces == [["a' = 0"], ["b' = 0"], ["a' = 0", "b' = 0"]]
    assert facts["band_of_rest"]["errors"] == pytest.approx([-0.8 / 4, 0.8 / 4])


def test_the_band_of_an_arm_allows_for_gravity(derive):
    band = derive(ARM, "--kp=15", "--initial=0", "--setpoint=1.2")["band_of_rest"]

    def excess(error, friction):
        return 0.9 + 15 * error - 0.9 * np.cos(1.2 - error) - friction

    assert band["errors"] == pytest.approx([brentq(excess, -1, 1, (x,)) for x in (-0.3, 0.3)])


@pytest.mark.parametrize(("setpoint", "end"), [(3, 1), (-2, 0)])
def test_a_creeping_loop_ends_at_the_edge_of_its_band(derive, setpoint, end):
    plant = "x'' + 12*x' + 4*x + 2 + sign(x') = u"
    form = {"p_weight": 0.6, "feedforward": "3*r + 1"}
    task = {"initial": 0.5, "setpoint": setpoint, "load": 0.4}
    flags = (f"--{name.replace('_', '-')}={x}" for name, x in (form | task).items())
    band = derive(plant, "--kp=8", *flags)["band_of_rest"]
    response = pwlsym.step_response(Plant(plant), PID(8, **form), horizon=20, **task)
    assert response.errors[-1] == pytest.approx(band["errors"][end], abs=1e-6)


def test_a_limit_below_the_friction_opens_the_band(derive):
    band = derive(MASS, "--kp=3", "--kd=0", "--limits=-1,5")["band_of_rest"]
    assert band["errors"] == [None, pytest.approx(0.5)]


@pytest.mark.parametrize(("kp", "slope"), [(3, "2"), (-3, "-2"), (0.5, None)])
def test_a_speed_loop_has_no_band_and_starts_against_its_friction(derive, kp, slope):
    facts = derive(SPEED, f"--kp={kp}", "--ki=0", "--kd=0")
    assert (facts["band_of_rest"], facts["initial_slope"]) == (None, slope)


def test_a_jump_along_its_face_has_no_stuck_mode(derive):
    facts = derive("x'' + x' + 0.5*sign(x) = u", "--kp=2")
    assert (facts["stuck_modes"], facts["crossed_faces"]) == ([], ["x = 0"])


def test_the_feedforward_and_the_pieces_of_a_move(derive):
    facts = derive("x'' + 2*x' = u", *MOVE, "--feedforward=auto", "--sample-time=0.01")
    assert facts["feedforward"] == "2*r' + r''"
    assert "F[k] = 2*r' + r''" in facts["sampled"]["difference_equations"]
    pieces = facts["setpoint_motions"][0]["pieces"]
    assert [x["start"] for x in pieces] == pytest.approx([0, 0.25, 0.6, 0.85])
    assert [x["formula"] for x in pieces] == ["4*τ**2", "2*τ + 0.25", "-4*τ**2 + 2*τ + 0.95", "1.2"]


def test_a_long_profile_is_shortened(cli):
    points = ";".join(f"{k + 1},{k % 3}" for k in range(30))
    assert "19 further pieces" in cli("derive", "y' + y = u", f"--profile={points}").out


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_document_is_typeset(cli, tmp_path):
    source = cli("derive", ARM, *MOVE, "--kp=15", "--feedforward=auto", "--latex", "--cell=1").out
    assert all(x in source for x in ("Stuck at", r"u_{\mathrm{ff}}", r"\tau^{2}", "can rest"))
    (tmp_path / "arm.tex").write_text(source, "utf-8")
    command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "arm.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_a_document_resolves_auto():
    model = Plant("y' + 3*y = u").approximate()
    assert "3 r" in pwlsym.latex_document(model, PID(1, 1, feedforward="auto"))


def test_simulate_tells_of_the_move_and_the_sticking(cli):
    text = cli("simulate", MASS, *MOVE, "--kp=12", "--feedforward=r'/3").out
    rows = ["Move from 0 to 1.2 by t = 0.85", "peak error", "times stuck", "last stuck at x"]
    assert all(row in text for row in rows)
    assert "Feedforward    0.333333*r'\n" in text


def test_hunting_has_rows():
    response = {"sticks": [], "hunting": {"amplitude": 0.2, "period": 7.0}}
    assert wording._friction_figures(response, "x") == {"hunts by ±": 0.2, "hunting period": 7.0}


def test_a_feedforward_has_its_own_line_among_settings():
    settings = {"feedforward": "0.123456789*cos(r)", "filter": 0.5}
    assert wording.assignments(settings, 3) == "filter = 0.5\nfeedforward = 0.123*cos(r)"


def test_a_plot_shows_the_setpoint_the_error_and_the_sticking():
    from matplotlib import pyplot

    response = pwlsym.step_response(Plant(MASS), PID(12), profile=[[2, 1]], horizon=10)
    output, error, _ = response.plot().axes
    lines = {line.get_label(): line.get_xydata() for line in output.lines}
    assert np.interp([1, 3], *lines["setpoint"].T) == pytest.approx([0.5, 1])
    time, errors = error.lines[0].get_data()
    assert errors == pytest.approx(np.minimum(time / 2, 1) - response(time))
    # The P term, 12·t/2, reaches the friction at t = 1/4.
    assert lines["stuck"][np.isnan(lines["stuck"][:, 1]).argmax(), 0] == pytest.approx(0.25)

    axes = new_figure(4, 3).subplots()
    _draw_f(axes, Plant(MASS).approximate())
    assert np.nanmax(np.abs(np.diff(axes.lines[0].get_ydata()))) < 0.1  # no line spans the jump
    pyplot.close("all")


def test_friction_is_beyond_a_certificate_even_if_the_motion_is_unstable():
    for pid in (PID(12, 9), PID(1, 50)):
        certificate = pwlsym.certify(Plant(MASS), pid)
        assert certificate.verdict == "not proved"
        assert "dry friction" in certificate.reason


@pytest.mark.parametrize("domain", [None, (0.5, 3)])
def test_a_proof_stays_on_one_side_of_a_face(domain):
    plant = Plant(SPEED)
    system = plant.approximate(domain) if domain else plant
    proof = pwlsym.certify(system, PID(2, 1), initial=1, setpoint=2).lyapunov
    assert proof.covers_plant
    assert proof.verify()
    assert proof.model.domain[0][0] > 0
    assert not replace(proof, model=plant.approximate((-1, 3))).verify()


@pytest.mark.parametrize("period", [None, 0.05])
def test_a_moving_loop_is_proved_at_its_last_setpoint_only(period):
    plant, pid = Plant("y' + y = u"), PID(2, 1, sample_time=period, feedforward="auto")
    proof = pwlsym.certify(plant, pid, setpoint_rate=1).lyapunov
    assert proof.verify()
    (region,) = proof.regions
    assert (region.starts_inside, region.reached_at) == (False, None)
    for claim in ({"starts_inside": True, "reached_at": 0.0}, {"reached_at": 50.0}):
        assert not replace(proof, regions=(region._replace(**claim),)).verify()


@pytest.mark.parametrize(
    "pid", [PID(2, feedforward="r"), PID(2, 1, device="arduino", feedforward="r")]
)
def test_a_feedforward_that_no_free_integral_takes_up_is_not_proved(pid):
    certificate = pwlsym.certify(Plant("y' + y = u"), pid)
    assert certificate.verdict == "not proved"
    assert "feedforward" in certificate.reason


def test_bounds_hold_beside_a_jump_and_refuse_one():
    plant = Plant("y'' + y^2 + 3*y + (1 + y)*sign(y') = u")
    model = plant.approximate([(0, 2), (1, 2)], 4)
    steepest = max(np.linalg.norm(cell.float_slopes) for cell in model.cells)
    assert pwlsym.bounds(model).lipschitz_model.value == pytest.approx(steepest)
    with pytest.raises(InputError, match="no Lipschitz constant"):
        pwlsym.bounds(plant.approximate([(0, 2), (-1, 2)], 4))
    assert observed_error(Plant(MASS).approximate()) == pytest.approx(0)


def test_closed_forms_and_the_paper_refuse_motion(cli):
    speed, lag = Plant(SPEED), Plant("y' + y = u").approximate()
    for model, pid, task in (
        (speed.approximate(), PID(2, 1), {}),
        (speed.approximate((1, 3)), PID(2, 1), {"initial": 2, "setpoint": -1}),
        (lag, PID(2, 1), {"setpoint_rate": 1}),
        (lag, PID(2, 1, feedforward="r"), {}),
    ):
        with pytest.raises(InputError, match="use step_response"):
            pwlsym.switched_response(model, pid, **task)
    for model in (speed.approximate(), speed.approximate((1, 3))):
        with pytest.raises(InputError, match="jump"):
            pwlsym.gaussian_response(model, (2, 1, 0))
    result = cli("tune", "y' + y = u", "--setpoint-rate=1", "--method=classical")
    assert (result.code, "moving setpoint" in result.err) == (2, True)
