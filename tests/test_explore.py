"""The live page: its state, its server's guards, and the whole of it in Chromium."""

import ast
import http.client
import re
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import closing
from urllib.parse import urlsplit

import pytest
import textbook

import pwlsym
from pwlsym import InputError, Plant, Problem
from pwlsym.explorer import facts
from pwlsym.explorer.controls import Controls
from pwlsym.explorer.state import FIELDS, State
from pwlsym.explorer.view import View

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
LAGS = "exp(-s)/(5s + 1)^2"
needs_browser = pytest.mark.skipif(not BROWSER, reason="Chromium is not installed")


@pytest.fixture(scope="module")
def explorer():
    with closing(pwlsym.explore(Plant("1/(s + 1)^3"), kd=0, max_sensitivity=1.4)) as served:
        yield served


def status_of(explorer, path="/", **headers):
    with closing(http.client.HTTPConnection(urlsplit(explorer.url).netloc, timeout=30)) as link:
        link.request("GET", path, headers={k.replace("_", "-"): x for k, x in headers.items()})
        return link.getresponse().status


def test_the_server_answers_only_its_own_page(explorer):
    own = explorer.url.rstrip("/")
    assert own.startswith("http://127.0.0.1:")
    assert status_of(explorer) == status_of(explorer, Origin=own) == 200
    assert status_of(explorer, Host=f"other.example:{urlsplit(own).port}") == 403
    socket_headers = {"Upgrade": "websocket", "Connection": "Upgrade"}
    for origin in ("http://other.example", "http://127.0.0.1:1", "null"):
        assert status_of(explorer, Origin=origin) == 403
        assert status_of(explorer, "/ws", Origin=origin, **socket_headers) == 403
    assert status_of(explorer, "/ws", **socket_headers) == 403
    for path in ("/autoload.js", "/static/../../__init__.py", "/pyproject.toml"):
        assert status_of(explorer, path) == 404


def test_jupyter_gets_the_same_page_and_python_its_design(explorer):
    assert f'<iframe src="{explorer.url}"' in explorer._repr_html_()
    assert explorer.problem.pid.gains == explorer.design.pid.gains
    assert explorer.design.pid.kp == pytest.approx(0.633, rel=0.02)  # Åström et al., 1998


def test_a_busy_port_and_a_missing_extra_are_explained(cli, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        run = cli("explore", LAGS, "--no-browser", "--port", taken.getsockname()[1])
    assert (run.code, "cannot be used" in run.err) == (2, True)
    monkeypatch.setattr("pwlsym.explorer.server.find_spec", lambda name: None)
    assert "pwlsym[explore]" in cli("explore", LAGS).err


def test_the_page_calls_only_the_public_api(root):
    for path in (root / "pwlsym" / "explorer").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pwlsym"):
                names = {alias.name for alias in node.names}
                assert node.module.startswith("pwlsym.explorer") or names <= {*pwlsym.__all__}


def test_a_change_that_fails_changes_nothing(tmp_path):
    state = State(Problem.from_plant(Plant("1/(s + 1)^3"), kd=0, max_sensitivity=1.4))
    before, table = dict(vars(state)), tmp_path / "table.csv"
    table.write_text("y,f\n0,0\n1,1\n2,3\n")
    for change, message in (
        (lambda: state.type_in("kp", "2,5"), "decimal point"),
        (lambda: state.type_in("ki", "1 + 1"), "must be a number"),
        (lambda: state.set_plant("y' = __import__('os')", ""), "."),
        (lambda: state.set_plant(str(table), ""), "."),
        (lambda: state.set_problem(f"[plant]\ntable = '{table}'"), "reads no new file"),
        (lambda: state.set_problem("[plant"), "not valid TOML"),
        (lambda: state.fit_log("../mine.csv", b"a,b\n1,2\n", {}), r"\.\./mine\.csv"),
    ):
        with pytest.raises(InputError, match=message):
            change()
        assert vars(state) == before
    assert list(tmp_path.iterdir()) == [table]


def test_the_gains_of_a_file_are_pinned_and_edited_ones_are_shown():
    problem = Problem.from_plant(Plant("1/(s + 1)^3"), kd=0, max_sensitivity=1.4)
    state = State(problem.changed(controller={"kp": 1, "ki": 0.25}))
    assert (state.pinned.pid.gains, state.design) == ((1, 0.25, 0), state.result.recommended)
    state.set_problem(re.sub(r"kp = \S+", "kp = 0.75", state.problem_file()))
    assert state.design.pid.kp == 0.75


def test_exports_keep_the_gains_that_are_shown():
    state = State(Problem.from_plant(Plant(LAGS), limits=(-5, 5), max_sensitivity=1.4))
    state.type_in("kp", "2")
    state.type_in("p_weight", "0.5")
    state.type_in("ki", "0.3125")
    assert "0.3125" in state.export("c", "0.2")[0]
    text, warnings = state.export("arduino", "0.2")
    assert ("0.3125" in text, "p_weight = 0.5" in warnings[0]) == (True, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "search"),
    [("arm", {}), ("valve", {}), ("reflow", {}), ("two-tanks", {}), ("pendulum", {"ki": 0})],
)
def test_every_part_is_drawn_for_each_kind_of_loop(root, name, search):
    state = State(pwlsym.load(root / "examples" / f"{name}.toml").changed(search=search))
    view = View(state, controls := Controls())
    for plane, factor in (
        ("kp and ki", 1),
        ("kp and kd", 1.2),
        ("ki and kd", 0),
        ("kp and ki", 8),
    ):
        controls.plane.value, view.tabs.active = plane, int(factor == 0)
        state.set_gains({"kp": factor * state.result.pid.kp})
        shown = {}
        for stage in view.draw():
            shown |= stage if isinstance(stage, dict) else {}
        assert "Checked on the original plant" in shown[controls.figures]["text"]
        assert "G(s)" in shown[controls.formulas]["text"]
        assert state.problem.with_text(shown[controls.file]["value"]).pid == state.design.pid


def test_text_stays_text():
    text = "<img src=x onerror=alert(1)>"
    pieces = {"message": [text], "plant": [text], "notes": [text, [(text, 1, 1, True)], [text]]}
    for name, arguments in pieces.items():
        assert "<img" not in facts.render(name, *arguments)
        assert "&lt;img" in facts.render(name, *arguments)


class Visitor:
    """Chromium on a page, with all that went wrong or went outside."""

    def __init__(self, browser, url, width=1440):
        self.page, self.faults = browser.new_page(viewport={"width": width, "height": 900}), []
        self.page.set_default_timeout(120_000)  # a new kind of loop is compiled first
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("console", lambda x: x.type == "error" and self.faults.append(x.text))
        own = (url, url.replace("http", "ws"), f"blob:{url}", "data:")
        for kind in ("request", "websocket"):
            self.page.on(kind, lambda x: x.url.startswith(own) or self.faults.append(x.url))
        self.page.goto(url)
        self.page.locator(".formula svg").first.wait_for()

    def field(self, name):
        return self.page.locator(f".{name} :is(input, textarea)")

    def click(self, label):
        self.page.get_by_role("button", name=label, exact=True).click()

    def after(self, action):
        """Wait until the action has changed kp, and the plant has been checked."""
        from playwright.sync_api import expect

        before = self.field("kp").input_value()
        action()
        expect(self.field("kp")).not_to_have_value(before, timeout=120_000)
        self.page.wait_for_timeout(200)
        self.page.locator(".checked").wait_for()

    def gains(self):
        return {name: float(self.field(name).input_value()) for name in ("kp", "ki", "kd")}

    def assert_shows(self, design):
        assert [*self.gains().values()] == pytest.approx(design.pid.gains, rel=1e-4)
        rows = self.page.locator(".figures tr").all_inner_texts()
        table = {name: cells for name, *cells in (row.split("\t") for row in rows)}
        for name, column, value in (
            ("Ms", 0, design.ms),
            ("load IAE", 0, design.load_iae),
            ("phase margin, °", 0, design.phase_margin),
            ("overshoot, %", 1, design.overshoot),
            ("settling time", 1, design.settling_time),
        ):
            assert table[name][column] == f"{value:.4g}", name


@pytest.fixture
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        rules = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        yield driver.chromium.launch(executable_path=BROWSER, args=["--no-proxy-server", rules])


@pytest.fixture
def command(tmp_path):
    words = [sys.executable, "-m", "pwlsym", "explore", LAGS, "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A test that runs in the background would hand down that Ctrl-C is ignored.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(words, cwd=tmp_path, **pipes) as process:
        signal.signal(signal.SIGINT, usual)
        yield process
        process.kill()


@pytest.mark.slow
@needs_browser
def test_the_whole_way_in_a_browser(browser, command, root, tmp_path):
    visitor = Visitor(browser, command.stdout.readline().strip())
    page, plant = visitor.page, Plant(LAGS)
    visitor.assert_shows(pwlsym.design(plant).recommended)

    handle = page.locator(".ms .noUi-handle")
    visitor.after(lambda: [handle.press("ArrowRight") for _ in range(4)])
    design = pwlsym.design(plant, max_sensitivity=1.6).recommended
    visitor.assert_shows(design)

    visitor.after(lambda: page.locator(".cost-map").click(position={"x": 200, "y": 200}))
    gains = visitor.gains()
    assert gains["kp"] < design.pid.kp and gains["ki"] < design.pid.ki  # noqa: PT018
    design = design.with_gains(kp=gains["kp"], ki=gains["ki"])
    visitor.assert_shows(design)
    true = textbook.figures([1], [25, 10, 1], 1, design.pid, 20)
    assert design.ms == pytest.approx(true["max_sensitivity"], rel=1e-5)
    page.get_by_text("max_sensitivity 1.6: met").wait_for()

    visitor.field("equations").fill("y' + <b>y</b> = u")
    visitor.click("Design for this plant")
    with pytest.raises(InputError) as refusal:
        Plant("y' + <b>y</b> = u")
    assert page.locator(".message .error").inner_text().split() == str(refusal.value).split()
    visitor.assert_shows(design)

    large = tmp_path / "large.csv"
    large.write_bytes(b"0" * (pwlsym.MAX_LOG_BYTES + 1))
    page.set_input_files("#drop input", large)
    page.get_by_text("large.csv is larger than the limit of 50 MB").wait_for()
    large.unlink()

    log = root / "examples" / "oven-log.csv"
    visitor.after(lambda: page.set_input_files("#drop input", log))
    page.wait_for_function(
        "[...Bokeh.documents[0].all_models].some(x => x.value?.includes?.('knots'))"
    )
    # Where the knots of a fit settle depends on rounding, so the page's own fit is taken.
    problem = Problem.from_plant(plant).with_text(visitor.field("file").input_value())
    again = problem.with_text(pwlsym.fit(log).problem_text).design().pid
    assert problem.pid.gains == pytest.approx(again.gains, rel=0.02)
    design = problem.design().recommended
    assert design.pid.gains == pytest.approx(problem.pid.gains, rel=1e-4)
    design = design.with_gains(**{x: getattr(problem.pid, x) for x in (*FIELDS, "tracking_time")})
    visitor.assert_shows(design)
    assert not page.locator(".message .error").count()

    page.locator(".target select").select_option("c")
    page.wait_for_function(
        "[...Bokeh.documents[0].all_models].some(x => x.tags?.[0] == 'pid.h' && x.value)"
    )
    with page.expect_download() as download:
        visitor.click("Download")
    assert download.value.suggested_filename == "pid.h"
    period = {"sample_time": float(visitor.field("period").input_value())}
    export = pwlsym.export_controller(problem.with_design(design).changed(controller=period), "c")
    assert export.pid.gains == design.pid.gains
    assert download.value.path().read_text("utf-8") == export.text

    assert visitor.faults == []
    assert list(tmp_path.iterdir()) == []
    command.send_signal(signal.SIGINT)
    assert command.wait(30) == 0
    assert "Traceback" not in (told := command.stderr.read()), told


@pytest.mark.slow
@needs_browser
def test_a_tablet_survives_unstable_gains_and_hostile_labels(browser):
    labels = {"output_name": "<img src=x> $$\\href{x}{y}$$", "time_unit": "s"}
    problem = Problem.from_plant(Plant("y' + y + y^3 = -u", delay=0.3), zones=2, kd=0)
    with closing(pwlsym.explore(problem.changed(labels=labels))) as explorer:
        visitor = Visitor(browser, explorer.url, width=768)
        page, first = visitor.page, explorer.design
        visitor.field("kp").fill("-50, -60")
        page.keyboard.press("Enter")
        page.get_by_text("The loop is unstable in this cell").wait_for()
        assert explorer.design.pid.kp == (-50, -60)
        visitor.after(lambda: visitor.click("Recommended"))
        assert explorer.design is first
        visitor.after(lambda: page.locator(".cost-map").click(position={"x": 150, "y": 220}))
        assert first.pid.kp[0] < explorer.design.pid.kp[0] < 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 768
        assert not page.locator("img, .message .error").count()
        assert visitor.faults == []
