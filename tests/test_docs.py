"""Runs the examples in the README and the manual, and the notebooks."""

import doctest
import re
import shlex
import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import pwlsym
from pwlsym.problem.keys import TABLES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_session(cli, block):
    """Each shown line of output has to occur, with ... for anything."""
    for step in re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        command, *shown = step.splitlines()
        run = cli(*shlex.split(command)[1:])
        assert run.code == 0, run.err
        for line in shown:
            assert re.search(".*".join(map(re.escape, line.split("..."))), run.out), (line, run.out)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(cli, tmp_path, page):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    text, names = page.read_text("utf-8"), {}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "console":
            run_session(cli, block)
        elif language == "toml":
            (tmp_path / "shown.toml").write_text(block, "utf-8")
            assert cli("tune", "shown.toml").code == 0
        elif language == "pycon":
            example, report = (
                doctest.DocTestParser().get_doctest(block, names, page.name, None, 0),
                [],
            )
            runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
            assert not runner.run(example, out=report.append, clear_globs=False).failed, "".join(
                report
            )
            names = example.globs
    for path, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", text):
        target = (page.parent / path).read_text("utf-8", "replace")
        headings = [
            h.lower().replace(" ", "-").replace("'", "")
            for h in re.findall(r"^#+ (.*)", target, re.MULTILINE)
        ]
        assert not anchor or anchor in headings


def test_every_key_and_exported_name_is_documented():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    names = [*pwlsym.__all__, *(key for keys in TABLES.values() for key in keys)]
    assert [name for name in names if f"`{name}`" not in manual] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.stem
)
def test_example_problems_tune(path):
    assert all(response.stable for response in pwlsym.load(path).tune().simulation.plant)


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_notebooks_run_and_draw(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": path.parent}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
