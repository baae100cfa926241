"""No command loses the user's files or its own results."""

import errno
import io
import os
import shutil
import socket
import stat
import subprocess
import sys
from pathlib import Path

import effort
import matplotlib
import pytest

from pwlsym import InputError
from pwlsym._files import write_atomically

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses links, pipes and mode bits")

LOOP = ["y' + 2*y = u", "--kp", "2", "--ki", "4"]
PNG = b"\x89PNG"
ON_PROBLEMS = ["tune --plot", "simulate --plot", "derive --latex -o", "report -o"]
WRITERS = [
    *(f"{command} {{}} valve.toml" for command in ON_PROBLEMS),
    "fit --force -o {} oven-log.csv",
    "fit --force --plot {} oven-log.csv",
]


@pytest.fixture
def refusal(cli, root, tmp_path, monkeypatch):
    """Runs a command that must exit 2 before any work and change no file; gives its message."""
    for name in ("valve.toml", "valve-table.csv", "oven-log.csv"):
        shutil.copyfile(root / "examples" / name, tmp_path / name)
    for work in ("problem.problem.Problem.__init__", "measurements.log.read_log"):
        monkeypatch.setattr(f"pwlsym.{work}", lambda *_, **__: pytest.fail("the work began"))

    def contents():
        return {p: p.is_file() and p.read_bytes() for p in tmp_path.rglob("*")}

    def run(command):
        before, result = contents(), cli(*command.split())
        assert (result.code, result.out, contents()) == (2, "", before)
        return result.err

    return run


def disk_full(*_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
@pytest.mark.parametrize(
    ("command", "source"),
    [
        *(
            (f"{command} {{}} {problem}", source)
            for command in ON_PROBLEMS
            for problem, source in [
                ("valve.toml", "valve.toml"),
                ("valve.toml", "valve-table.csv"),
                ("valve-table.csv", "valve-table.csv"),
                ("valve.toml --table oven-log.csv", "oven-log.csv"),
                ("valve.toml --table oven-log.csv", "valve-table.csv"),
            ]
        ),
        *(
            (f"fit oven-log.csv --validate valve-table.csv --force {flag} {{}}", source)
            for flag in ("-o", "--plot")
            for source in ("oven-log.csv", "valve-table.csv")
        ),
    ],
)
def test_an_input_is_never_overwritten(refusal, command, source, link):
    if link:
        link(source, "other.png")
    assert "is the input" in refusal(command.format("other.png" if link else source))


def test_other_data_and_the_other_output_are_not_overwritten(refusal):
    assert "table or log" in refusal("report valve.toml -o oven-log.csv")
    assert "problem file" in refusal("derive y'=u --source -o valve.toml")
    assert "both lead to" in refusal("fit oven-log.csv -o a.svg --plot ./a.svg")


@pytest.mark.parametrize("command", WRITERS)
def test_an_unwritable_target_is_refused_before_the_work(refusal, command, monkeypatch):
    Path("kept.png").touch(0o444)
    Path("locked").mkdir(0o555)
    os.symlink("circle.png", "circle.png")
    os.symlink("nowhere/a.png", "dangling.png")
    with socket.socket(socket.AF_UNIX) as server:
        server.bind("socket.png")
    for target, cause in {
        "kept.png": "it is read-only",
        "locked/a.png": "folder is read-only",
        "locked": "is a folder",
        "kept.png/a.png": "does not exist",
        "dangling.png": "does not exist",
        "circle.png": os.strerror(errno.ELOOP),
        "socket.png": "socket",
        "a" * 300 + ".png": os.strerror(errno.ENAMETOOLONG),
    }.items():
        assert cause in refusal(command.format(target))
    monkeypatch.setattr(os, "fsync", disk_full)
    assert "Free some space" in refusal(command.format("a.png"))


def test_a_link_stays_and_its_file_keeps_its_permissions(tmp_path):
    file, link = tmp_path / ("a" * 250), tmp_path / "link"
    link.symlink_to(file.name)
    write_atomically(link, "first")
    file.chmod(0o640)
    write_atomically(link, "δ")
    assert link.is_symlink()
    assert (file.read_text("utf-8"), stat.S_IMODE(file.stat().st_mode)) == ("δ", 0o640)


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    (file := tmp_path / "page.html").write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InputError, match="Free some space"):
        write_atomically(file, "new")
    assert (list(tmp_path.iterdir()), file.read_text()) == ([file], "old")


def test_a_named_pipe_is_written_into(cli):
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    assert cli("derive", *LOOP, "--cell-table", "-o", "pipe").code == 0
    with open(reader, encoding="utf-8") as pipe:
        assert pipe.read() == cli("derive", *LOOP, "--cell-table").out
    assert Path("pipe").is_fifo()


def test_a_device_is_written_into(tmp_path):
    ours, terminal = os.openpty()
    (link := tmp_path / "terminal").symlink_to(os.ttyname(terminal))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pwlsym._files._draft", lambda *_: pytest.fail("it would be replaced"))
        write_atomically(link, "text")
    assert os.read(ours, 10) == b"text"
    os.close(ours)
    os.close(terminal)


def run_command(*arguments, folder, **streams):
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    command = [sys.executable, "-m", "pwlsym", *arguments]
    return subprocess.run(command, cwd=folder, env=environment, **streams).returncode


def test_a_target_that_is_stdout_is_appended_to(cli, tmp_path):
    (notes := tmp_path / "notes.tex").write_text("earlier\n")
    with notes.open("a") as out:
        run_command("derive", *LOOP, "--cell-table", "-o", notes, folder=tmp_path, stdout=out)
    assert notes.read_text("utf-8") == "earlier\n" + cli("derive", *LOOP, "--cell-table").out


@pytest.mark.parametrize("flags", [[], effort.costly(["--json"])])
def test_files_are_written_though_the_reader_leaves(tmp_path, flags):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = ["simulate", LOOP[0], "--plot", "a.png", *flags]  # it begins with a note on stderr
    code = run_command(*arguments, folder=tmp_path, stdout=writer, stderr=writer)
    os.close(writer)
    assert (code, (tmp_path / "a.png").read_bytes()[:4]) == (0, PNG)


def test_stdout_on_a_full_disk_is_an_error_that_spares_the_files(cli, monkeypatch):
    class Full(io.StringIO):
        write = disk_full

    monkeypatch.setattr(sys, "stdout", Full())
    run = cli("simulate", *LOOP, "--plot", "a.png")
    assert (run.code, Path("a.png").read_bytes()[:4]) == (2, PNG)
    assert "cannot write the output" in run.err


def test_redirected_output_is_utf_8_whatever_the_code_page(cli, tmp_path):
    with (tmp_path / "out.txt").open("w") as out:
        run_command("derive", LOOP[0], folder=tmp_path, stdout=out)
    text = (tmp_path / "out.txt").read_text("utf-8")
    assert "δ" in text
    assert text == cli("derive", LOOP[0]).out


@pytest.mark.slow
def test_pictures_need_no_latex_whatever_matplotlibrc_says(cli, root, monkeypatch):
    monkeypatch.setitem(matplotlib.rcParams, "text.usetex", True)
    monkeypatch.setattr("matplotlib.texmanager.TexManager.make_dvi", lambda *_: pytest.fail("TeX"))
    assert cli("simulate", *LOOP, "--plot", "a.png").code == 0
    assert cli("fit", root / "examples" / "oven-log.csv", "--order=1", "--plot=b.png").code == 0
    assert cli("report", *LOOP).code == 0
    assert "<code>\\" not in Path("report.html").read_text("utf-8")  # every equation was typeset
