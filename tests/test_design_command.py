"""`pwlsym design` on everyday problems, and the files that it writes."""

import shlex
import shutil
import tomllib
from pathlib import Path

import effort
import pytest
from test_everyday import MAGLEV, REACTOR

import pwlsym

EXAMPLES = Path(__file__).parent.parent / "examples"
LINES = f"""
"K/((J*s+b)*(L*s+R)+K^2)" --parameters J=0.01,b=0.1,K=0.01,R=1,L=0.5
"(1.151s + 0.1774)/(s^3 + 0.739s^2 + 0.921s)" --setpoint 0.2
"0.18*z'' = u - 0.18*9.81" --limits 0,2.119 --initial 0
"{REACTOR}" --input Tc --output T --initial 324.475 --setpoint 340 --limits 250,350
"{MAGLEV}" --input i --output x1 --initial 0.01 --setpoint 0.011 --limits 0,3
""".strip().splitlines()


@pytest.mark.parametrize(
    "line", [effort.costly(x) if "8750" in x else x for x in LINES], ids=lambda line: line[1:20]
)
def test_everyday_problems(cli, line):
    found = cli("design", *shlex.split(line), "--max-sensitivity", 1.4, "--json").json
    (best,) = (design for design in found["designs"] if design["recommended"])
    assert best["ms"] <= 1.4
    assert best["plant"]["overshoot"] <= 10
    assert best["plant"]["steady_state_value"] == found["scenarios"][0]["setpoint"]
    assert best["plant"]["settling_time"] < found["scenarios"][0]["horizon"]
    assert best["model"]["iae"] == pytest.approx(best["plant"]["iae"], rel=0.01)
    assert all(row.keys() == best.keys() for row in found["rules"])


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_examples(path):
    problem = pwlsym.load(path)
    best = problem.design(max_sensitivity=problem.search.get("max_sensitivity", 1.4)).recommended
    assert best.ms <= 2
    assert best.overshoot <= 10
    assert all(response.stable for response in best.steps.plant + best.loads.plant)


def test_the_output_fits_a_screen(cli, monkeypatch):
    monkeypatch.setattr("pwlsym.report.terminal.PIPE_WIDTH", 80)
    run = cli("design", "exp(-s)/(5s + 1)^2")
    assert (run.code, run.err) == (0, "")
    assert len(run.out.splitlines()) <= 24
    for words in (
        "PID (install)",
        "phase margin",
        "hardware",
        "Ziegler–Nichols",
        "SIMC",
        "AMIGO",
        "max_noise_gain",
    ):
        assert words in run.out


@pytest.mark.slow
def test_the_written_file_serves_the_other_commands(cli, tmp_path):
    for name in ("valve.toml", "valve-table.csv"):
        shutil.copy(EXAMPLES / name, tmp_path)
    (tmp_path / "out").mkdir()
    words = ("design", "valve.toml", "--p-weight", 0.3, "-o", "out/chosen.toml", "--json")
    found = cli(*words, "--plot", "chosen.png").json
    assert (tmp_path / "chosen.png").read_bytes().startswith(b"\x89PNG")
    (best,) = found["designs"]
    simulated = cli("simulate", "out/chosen.toml", "--json").json
    assert (simulated["gains"], simulated["controller"]) == (best["gains"], best["controller"])
    assert simulated["plant"]["settling_time"] == pytest.approx(best["settling_time"], rel=1e-6)
    assert cli("certify", "out/chosen.toml", "--json").json["gains"] == best["gains"]

    report = cli("report", "out/chosen.toml", "--json").json
    assert report["gains"] == best["gains"] == pytest.approx(report["comparison"]["gains"])
    page = (tmp_path / "report.html").read_text("utf-8")
    assert ("PI (install)" in page, "AMIGO" in page, "which differs" in page) == (True, True, False)

    written = tomllib.loads((tmp_path / "out" / "chosen.toml").read_text("utf-8"))
    assert "p_weight" not in written["design"]["chose"]
    again = cli("design", "out/chosen.toml", "--tracking-time", 7, "--json").json["controller"]
    assert (again["p_weight"], again["tracking_time"]) == (0.3, 7)
    assert "add --force" in cli(*words).err
    assert "is the input" in cli("design", "valve.toml", "-o", "valve.toml", "--force").err


@pytest.mark.parametrize("chose", ['"filter"', '["kp"]', "[[1]]"])
def test_a_bad_list_of_choices(cli, tmp_path, chose):
    (tmp_path / "p.toml").write_text(f'plant.equation = "y\' = u"\ndesign.chose = {chose}')
    run = cli("design", "p.toml")
    assert (run.code, "chose in [design]" in run.err) == (2, True)
