"""Results print as the commands do, and display in a notebook as tables or formulas."""

import pickle
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter
from IPython.lib.pretty import pretty

import pwlsym
from pwlsym import PID, Plant, Scenario
from pwlsym.report import display

NONLINEAR = "y' + 0.5*y + ln(1 + y^2) = u"
HOSTILE = '<script>alert(1)</script> $x$ & [bold]"q"'
LABELS = f"[labels]\noutput_name = '{HOSTILE}'\ninput_unit = '$<b>'\ntime_unit = 'min'\n"
TAGS = {"div", "table", "thead", "tbody", "tr", "th", "td", "br", "ul", "li", "strong", "p", "pre"}
LOOPS = {
    "ideal": (NONLINEAR, "kp = 2\nki = 3\nkd = 0.1", "horizon = 9"),
    "unstable": ("y'' + y' - 4*y = u", "kp = 1\nki = 1", "horizon = 30"),
    "unsettled": (NONLINEAR, "kp = 0.1\nki = 0.05", "horizon = 2"),
    "regulator": (NONLINEAR, "kp = 2\nki = 3", "initial = 1\nsetpoint = 1\nload = 0.5"),
    "P": (NONLINEAR, "kp = 4", ""),
    "PD": ("y'' + y' = u", "kp = 4\nkd = 1\nfilter = 0.05", ""),
    "zones": (NONLINEAR, "zones = [0.5]\nkp = [2, 3]\nki = [3, 4]", ""),
    "sampled": (NONLINEAR, "kp = 2\nki = 3\nsample_time = 0.05\nlimits = [0, 2]", ""),
    "friction": ("y'' + y' + 0.3*sign(y') = u", "kp = 4\nki = 2\nkd = 1\nfilter = 0.05", ""),
    "feedforward": (NONLINEAR, "kp = 2\nki = 3\nfeedforward = 'auto'", "setpoint_rate = 0.5"),
}
LOOP_NAMES = ["ideal", *(pytest.param(x, marks=pytest.mark.slow) for x in list(LOOPS)[1:])]


class Fragment(HTMLParser):
    """What a browser would read: the text, and the texts of each row's cells."""

    def __init__(self, html):
        super().__init__()
        self.open, self.text, self.rows = [], "", []
        self.feed(html)
        assert not self.open

    def handle_starttag(self, tag, attributes):
        assert tag in TAGS
        assert {name for name, _ in attributes} <= {"class", "style"}
        assert not re.search("color|background|font|url", dict(attributes).get("style", ""))
        if tag == "br":
            self.handle_data("\n")
            return
        self.open.append(tag)
        if tag == "tr":
            self.rows.append([])
        elif tag in ("th", "td"):
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        assert self.open.pop() == tag
        self.text += " "

    def handle_data(self, data):
        self.text += data
        if self.open and self.open[-1] in ("th", "td"):
            self.rows[-1][-1] += data

    def row(self, label):
        return next(row[1:] for row in self.rows if row[0] == label)


def shown(item):
    """Checks every form of the item, and gives the HTML if it has any."""
    plain, html, latex = pretty(item), item._repr_html_(), item._repr_latex_()
    assert html or latex
    assert str(item).strip()
    assert "\x1b" not in plain + str(item)
    assert max(map(len, plain.split("\nwarning: ")[0].splitlines())) <= 160
    assert pretty([item], max_width=10_000) == f"[{item!r}]"
    if latex:
        assert latex.count("$") == 2
        assert latex.count("{") == latex.count("}")
    page = html and Fragment(html)
    for warning in getattr(item, "warnings", ()):
        assert warning in page.text
        assert f"warning: {warning}" in plain
    return page


def assert_prints_as(result, run):
    """Also after pickling, and with every word of that text in the HTML."""
    assert f"{result}\n" == run.out
    assert len(repr(result)) < 200
    words = set(shown(result).text.replace(";", "").split()) | {"over-", "shoot%"}
    assert [x for x in run.out.replace(";", "").split() if x not in words and x.strip("─")] == []
    assert f"{pickle.loads(pickle.dumps(result))}\n" == run.out


def load_loop(folder, name, more=""):
    plant, controller, scenario = LOOPS[name]
    text = f'[plant]\nequation = "{plant}"\n[controller]\n{controller}\n[scenario]\n{scenario}\n'
    (folder / "loop.toml").write_text(text + LABELS + more, "utf-8")
    return pwlsym.load(folder / "loop.toml")


@pytest.mark.parametrize("name", LOOP_NAMES)
def test_a_simulation_and_all_that_it_holds(cli, tmp_path, name):
    problem = load_loop(tmp_path, name)
    simulation, run = problem.simulate(), cli("simulate", "loop.toml")
    assert_prints_as(simulation, run)
    assert pretty(simulation) + "\n" == run.out + "".join(re.findall("warning: .*\n", run.err))
    assert HOSTILE in shown(simulation).row("Units")[0]
    for response in (*simulation.model, *simulation.plant):
        page = shown(response)
        assert page.rows[0][1:] == [response.side]
        assert float(page.row("cost")[0]) == pytest.approx(response.cost, rel=1e-5)
        shown(response.info)
        shown(response.scenario)
    model = problem.model
    for item in (simulation.pid, simulation.setup, simulation.margins[0], model, model.plant):
        shown(item)
    shown(model.cells[0])
    assert Fragment(display.as_html("Problem", problem)).row("Plant") == [str(problem.plant)]


@pytest.mark.slow
@pytest.mark.parametrize("name", LOOPS)
def test_a_certificate(cli, tmp_path, name):
    certificate = load_loop(tmp_path, name).certify()
    assert_prints_as(certificate, cli("certify", "loop.toml"))
    assert shown(certificate).row("Verdict")[0].startswith(certificate.verdict)
    if proof := certificate.lyapunov or certificate.local:
        assert float(shown(proof).row(proof.states[0])[0]) == float(proof.matrix[0][0])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ideal", "regulator", "zones"])
def test_tuned_gains(cli, tmp_path, name):
    result = load_loop(tmp_path, name, "[search]\nmax_overshoot = 20\nseed = 1\nkd = 0").tune()
    assert_prints_as(result, cli("tune", "loop.toml"))
    for bound in result.specifications:
        assert shown(bound).row("Asked")[0].startswith("max_overshoot 20: met")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["unstable", "regulator", "PD", "zones", "sampled", "friction"])
def test_designs(cli, tmp_path, name):
    result = load_loop(tmp_path, name).design()
    assert_prints_as(result, cli("design", "loop.toml"))
    assert re.search(r"<th[^>]*>[^<]* \(install\)</th>", result._repr_html_())
    for design in result.designs + result.rules:
        headers, row = shown(design).rows[:2]
        assert float(row[headers.index("Ms")]) == pytest.approx(design.ms, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("equation", [None, "tau*y' + y = k*u"])
def test_a_fit_and_its_log(cli, tmp_path, equation):
    time = np.arange(200) / 10
    output = 2 * (1 - np.exp(-np.maximum(time - 2, 0) / 3))
    output += np.random.default_rng(0).normal(0, 0.01, 200)
    table, header = np.c_[time, time >= 2, output], "time,u <script>,y $a$ <b>"
    np.savetxt(tmp_path / "log.csv", table, delimiter=",", header=header, comments="")
    log = pwlsym.read_log("log.csv", input=2, output=3)
    assert "<script>" in shown(log).text
    assert shown(log).row("time") == ["0", "19.9", "0", "19.9"]
    result, flags = pwlsym.fit(log, plant=equation), ["--plant", equation] if equation else []
    assert_prints_as(result, cli("fit", "log.csv", "--input", 2, "--output", 3, *flags))
    lag = shown(result).row("tau") if equation else shown(result.intervals).row("lag")
    assert float(lag[0]) == pytest.approx(3, rel=0.02)
    assert float(shown(result.training).row("this fit")[0]) == pytest.approx(0.01, rel=0.2)
    shown(result.plant)


def test_an_export_keeps_its_text(cli, tmp_path):
    export = pwlsym.export_controller(load_loop(tmp_path, "sampled"), "c")
    assert str(export) == cli("export", "loop.toml", "--to", "c").out
    assert export.text in shown(export).text
    assert "<script>" in export.text


def test_margins_of_three_lags():
    lags = Plant("1/(s + 1)^3")
    assert shown(pwlsym.margins(lags, [2, 0, 0])).row("Gain margin") == ["4 at ω = 1.732"]
    assert shown(pwlsym.margins(lags, [0.5, 0, 0])).row("Phase margin") == ["inf"]
    assert "the loop is unstable" in shown(pwlsym.margins(lags, [9, 0, 0])).text


def test_controllers_and_scenarios_that_are_not_complete():
    assert shown(PID(2, 4, 1)).row("Standard form") == ["kp = 2, ti = 0.5, td = 0.5"]
    assert shown(PID([1, 0], [3, 4], zones=[0.5])).rows[-1][1:] == ["0", "4", "0"]
    assert shown(PID(1, 1, feedforward="auto")).row("Feedforward") == ["auto"]
    assert "C(z)" in PID(1, 1, sample_time=0.1)._repr_latex_()
    for pid in (PID(0), PID(0, 1), PID(1, 2, device="arduino"), PID(1, limits=(0, np.inf))):
        shown(pid)
        assert repr(pid).startswith("PID(kp=")
    assert shown(Scenario(2, initial=1)).row("Scenario") == ["Step from 1 to 2"]
    assert HOSTILE in shown(Scenario(profile=[[1, 2]], disturbance={HOSTILE: 1})).text


def test_formulas_are_typeset_unless_they_have_warnings(example_2):
    plant = Plant("y' + 2*y = u")
    cell = plant.approximate().cells[0]
    assert cell._repr_latex_() == r"$\displaystyle G(s) = \frac{1}{s + 2}$"
    switched = pwlsym.switched_response(example_2, [3, 6, 0], horizon=1, digits=8)
    for item in (plant, cell, pwlsym.closed_loop(cell), switched):
        assert shown(item) is None
        assert set(DisplayFormatter().format(item)[0]) == {"text/plain", "text/latex"}
    plant.warnings = (HOSTILE,)
    assert shown(plant).row("Plant") == [str(plant)]


def test_a_long_formula_is_rounded_and_says_so():
    plant = Plant("y'' + exp(y/3)*y' + ln(2 + y^2)*sin(y) = u")
    loop = pwlsym.closed_loop(plant.approximate([(-1, 2), (-1, 2)], 7).cell_at(1, 1), [1, 2, 3])
    assert r"T(s) \approx" in loop._repr_latex_()
    assert len(loop._repr_latex_()) < 200


def test_a_model_lists_its_cells_only_if_they_are_few(example_2):
    slope = 0.5 + np.log(2)
    assert float(shown(example_2).row("4")[1]) == pytest.approx(slope, abs=1e-3)
    assert len(shown(example_2.plant.approximate([(-3, 3)], 600)).rows) == 2


def test_bounds_studies_and_costs(example_2):
    bounds = pwlsym.bounds(example_2)
    assert shown(bounds).row("observed_error")[1] == "sampled"
    assert shown(bounds.gronwall(horizon=2)).row("0") == ["0", "0"]
    study = pwlsym.convergence_study(example_2.plant, [3, 6, 0], [(-3, 3)], segments=(24, 48))
    assert float(shown(study).row("order")[0]) == pytest.approx(2, abs=0.1)
    assert "approximate" in shown(pwlsym.gaussian_response(example_2, [3, 6, 0], horizon=1)).text
    cost = pwlsym.compile_cost(example_2, horizon=15, alpha=5)
    assert Fragment(display.as_html("CompiledCost", cost)).row("Cost")[0].startswith("ITAE + 5·")


def test_text_ignores_the_terminal(monkeypatch):
    pid = PID(1.234567, 2.345678, 3.456789, filter=0.1)
    expected = str(pid)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("COLUMNS", "20")
    assert str(pid) == expected
