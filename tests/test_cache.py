import errno
import os
import shutil
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import numba
import pytest
import sympy

import pwlsym
from pwlsym.compiled import cache, children, linking, loading, preparation
from pwlsym.compiled.kernels.tools import kernel
from pwlsym.symbolic.state_space import Structure

SCRIPT = """
import logging, pwlsym
logging.basicConfig(); logging.getLogger("pwlsym").setLevel("INFO")
model = pwlsym.Plant("y' + %s*y = u").approximate()
print(pwlsym.compile_cost(model, horizon=50, alpha=5)([2, 2 * %s, 0]))
"""


def start(site, cache_folder, pole=2):
    environment = os.environ | {
        "PWLSYM_CACHE_DIR": str(cache_folder),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    command = [sys.executable, "-c", SCRIPT % (pole, pole)]
    return subprocess.Popen(command, cwd=site, env=environment, stdout=-1, stderr=-1, text=True)


def compiled_something(process):
    out, err = process.communicate()
    assert float(out or "nan") == pytest.approx(0.25), err
    return "compiling" in err


@pytest.mark.slow
def test_cache_survives_races_and_damage_and_leaves_the_install_alone(tmp_path):
    site, folder = tmp_path / "site", tmp_path / "cache"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(pwlsym.__file__).parent, site / "pwlsym", ignore=ignored)
    installed = set(site.rglob("*"))

    assert any([compiled_something(p) for p in [start(site, folder), start(site, folder)]])  # noqa: C419
    assert not compiled_something(start(site, folder, pole=3))  # a new plant of a known structure
    for pattern in ("*/*.py", "*/order1-*.bin"):
        for path in folder.glob(pattern):
            path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert compiled_something(start(site, folder))
    assert not compiled_something(start(site, folder))
    assert set(site.rglob("*")) == installed


def test_fingerprint_follows_the_libraries_and_the_code(monkeypatch):
    seen = {cache.fingerprint()}
    monkeypatch.setattr(sympy, "__version__", "0")
    seen.add(cache.fingerprint())
    read = Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda p: read(p) + b"#" * (p.name == "stay.py"))
    assert len(seen | {cache.fingerprint()}) == 3


def double(x):
    return 2 * x


@pytest.fixture
def home(tmp_path, monkeypatch):
    path = tmp_path / "cache" / cache.fingerprint()
    monkeypatch.setattr(cache, "folder", lambda: path)
    return path


@pytest.fixture
def compiles(home, caplog):
    """Loads a small function as a new process would, and tells whether it had to be compiled."""
    caplog.set_level("INFO", "pwlsym")

    def load():
        before = caplog.text.count("compiling")
        assert cache.cached(numba.njit(double), "a test")(21) == 42
        return caplog.text.count("compiling") > before

    return load


@pytest.mark.parametrize("share", [0, 0.1, 0.3, 0.6, 0.999])
def test_machine_code_with_zeroed_bytes_is_compiled_again(home, compiles, share):
    assert [compiles(), compiles()] == [True, False]
    (path,) = home.iterdir()
    content = path.read_bytes()
    start = int(share * len(content))
    path.write_bytes((content[:start] + bytes(512) + content[start + 512 :])[: len(content)])
    assert [compiles(), compiles()] == [True, False]


def generated_answer(name):
    answer = cache.generated_module(name, lambda: "answer = 42").answer
    del sys.modules[f"_pwlsym_generated_{name}"]
    return answer


def test_a_cache_that_is_deleted_meanwhile_is_filled_again(home, compiles):
    assert compiles()
    shutil.rmtree(home.parent)
    assert generated_answer("deleted") == 42
    shutil.rmtree(home.parent)
    assert [compiles(), compiles()] == [True, False]


@pytest.mark.parametrize("fault", ["full", "blocked"])
def test_an_unwritable_cache_costs_one_warning(home, compiles, caplog, monkeypatch, fault):
    def disk_full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    if fault == "full":
        monkeypatch.setattr(os, "fsync", disk_full)
    else:
        home.parent.touch()
    assert [compiles(), compiles(), generated_answer(fault)] == [True, True, 42]
    assert caplog.text.count("cannot write to the cache") == 1
    assert not list(home.glob("*"))


def test_paths_leave_room_within_the_260_characters_of_windows():
    model = pwlsym.Plant("y' + y = u", delay=0.5).approximate()
    pwlsym.compile_cost(model, filter=0.1, limits=(-5, 5))
    paths = [str(p.relative_to(cache.folder().parent)) for p in cache.folder().rglob("*")]
    assert 40 < max(map(len, paths)) <= 70


def run_by_children(runs, count=1):
    """Has children run all of `runs`, or as many as they can before they fail."""
    over = threading.Semaphore(0)

    def jobs():
        try:
            yield from runs
        finally:
            over.release()

    with children.helping(count, jobs):
        assert all(over.acquire(timeout=120) for _ in range(count))


def test_a_child_fills_the_cache_of_its_parent(home):
    assert not cache.has_machine_code("all_stable")
    run_by_children([loading.compiled_routh])
    assert cache.has_machine_code("all_stable")


def test_a_child_that_fails_is_silent_and_holds_nothing_up(home, capfd):
    run_by_children([partial(int, "no number"), loading.compiled_routh])
    assert capfd.readouterr() == ("", "")
    assert not cache.has_machine_code("all_stable")


def test_ctrl_c_leaves_no_child_and_closes_the_progress(home, monkeypatch, caplog):
    started, start = [], subprocess.Popen

    def noted(*arguments, **options):
        started.append(start(*arguments, **options))
        return started[-1]

    def interrupted(*_):
        raise KeyboardInterrupt

    caplog.set_level("DEBUG", "pwlsym")
    monkeypatch.setattr(subprocess, "Popen", noted)
    monkeypatch.setattr(children, "spare_cores", lambda: 2)
    monkeypatch.setattr(preparation, "_prepared", set())
    monkeypatch.setattr(loading, "compiled_unit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        preparation.prepare.__wrapped__(Structure(1))
    assert started
    assert all(child.poll() is not None for child in started)
    assert caplog.text.count("compiling") == 1
    assert caplog.records[-1].compiled_share == 1


@pytest.mark.parametrize("obstacle", ["frozen", "embedded", "one core", "blocked"])
def test_no_child_starts_where_it_cannot_help(home, monkeypatch, obstacle):
    cores = {0, 1}
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: cores, raising=False)
    assert children.spare_cores() == 1
    if obstacle == "frozen":
        monkeypatch.setattr(sys, "frozen", True, raising=False)
    elif obstacle == "embedded":
        monkeypatch.setattr(sys, "executable", "uwsgi")
    elif obstacle == "one core":
        cores.pop()
    else:
        shutil.rmtree(home.parent)
        home.parent.touch()
    assert children.spare_cores() == 0


def test_work_goes_on_if_no_child_can_be_started(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    with children.helping(1, lambda: pytest.fail("a job was taken")):
        pass


@pytest.mark.parametrize("has_internals", [True, False])
def test_a_kernel_serves_its_callers_with_or_without_numbas_internals(monkeypatch, has_internals):
    if not has_internals:
        monkeypatch.setattr(linking, "_REPLACED", [(object, "gone")])
    inner = kernel(double)
    assert numba.njit(lambda x: inner(x) + inner(1) + inner(2))(18) == 42
    assert len(inner.signatures) == 1 or not has_internals
