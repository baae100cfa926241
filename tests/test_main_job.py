"""One pass through every dependency. CI runs it on the lowest declared versions too."""

import math

import openpyxl
import pytest

import pwlsym

EQUATION = "y' + 2*y + min(y, 5)^3 + clip(y, -0.5, 0.5) = u"


@pytest.mark.parametrize("command", [[], ["tune"], ["fit"], ["derive"]])
def test_help(cli, command):
    run = cli(*command, "--help")
    assert (run.code, "Usage" in run.out) == (0, True)


def test_a_missing_argument_is_named(cli):
    run = cli("tune")
    assert (run.code, "no plant is given" in run.err) == (2, True)


def test_tune_an_equation_with_kinks_and_plot_it(cli, tmp_path):
    found = cli("tune", EQUATION, "--plot", "loop.png", "--json").json
    assert found["model"]["cost"] == pytest.approx(found["plant"]["cost"], rel=0.05)
    assert (tmp_path / "loop.png").read_bytes().startswith(b"\x89PNG")


def test_simulate_a_table_in_a_workbook(cli, tmp_path):
    book = openpyxl.Workbook()
    for row in [("y", "f"), *((y, 2.0 * y) for y in range(-2, 4))]:
        book.active.append(row)
    book.save(tmp_path / "table.xlsx")
    found = cli("simulate", "table.xlsx", "--kp", 2, "--ki", 4, "--horizon", 20, "--json").json
    assert found["model"]["itae"] == pytest.approx(1 / 4)  # the error is e^(−2t)


def test_design(cli):
    found = cli("design", "y' + y = u", "--kd", 0, "--response-time", 1, "--json").json
    kp, ki = found["gains"]["kp"], found["gains"]["ki"]
    assert abs((kp + ki / 2j) / (1 + 2j)) == pytest.approx(1, rel=1e-3)


def test_certify(cli):
    run = cli("certify", EQUATION, "--kp", 2, "--ki", 4, "--json")
    assert (run.code, run.json["verdict"]) == (0, "certified")


def test_report(cli, tmp_path):
    found = cli("report", EQUATION, "-o", "page.html", "--json").json
    assert f"{found['gains']['kp']:.6g}" in (tmp_path / "page.html").read_text("utf-8")


def test_fit_a_log_with_dates(cli, tmp_path):
    outputs = [2 * -math.expm1(-max(k - 20, 0) / 8) for k in range(60)]
    rows = [f"01-Feb-2024 12:00:{k:02},{int(k >= 20)},{y:.4f}" for k, y in enumerate(outputs)]
    (tmp_path / "log.csv").write_text("\n".join(["time,u,y", *rows]))
    assert cli("fit", "log.csv", "-o", "loop.toml").code == 0
    assert pwlsym.load(tmp_path / "loop.toml").plant.gradient(1)[0] == pytest.approx(
        1 / 8, rel=0.02
    )


def test_conversion_to_python_control():
    assert pwlsym.to_control(pwlsym.PID(2, 3))(1j) == pytest.approx(2 - 3j)
