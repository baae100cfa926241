import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import sympy

import pwlsym
from pwlsym.compiled import cache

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


def test_cache_survives_races_and_damage_and_leaves_the_install_alone(tmp_path):
    site, folder = tmp_path / "site", tmp_path / "cache"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(pwlsym.__file__).parent, site / "pwlsym", ignore=ignored)
    installed = set(site.rglob("*"))

    assert any([compiled_something(p) for p in [start(site, folder), start(site, folder)]])  # noqa: C419
    assert not compiled_something(start(site, folder, pole=3))  # a new plant of a known structure
    for pattern in ("*/*.py", "*/order1/*/*.nbi", "*/evaluate/*/*.nbc"):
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


def test_an_unwritable_folder_falls_back_to_a_temporary_one(tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("PWLSYM_CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert cache.folder.__wrapped__().is_dir()
    assert "cannot write" in caplog.text
