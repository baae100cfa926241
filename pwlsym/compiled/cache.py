"""The per-user disk cache of generated source and machine code.

Its folder is named after a digest of pwlsym's own code and of the library versions, so nothing
stale is ever loaded. Files are replaced atomically, which lets processes compile side by side.
"""

import hashlib
import importlib.util
import logging
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
import sympy

from pwlsym._files import write_atomically

logger = logging.getLogger("pwlsym")

_lock = threading.RLock()
_SEAL = "# sha256 of the lines above: "


@cache
def folder() -> Path:
    """PWLSYM_CACHE_DIR or the user's cache folder; a temporary one if that cannot be written."""
    root = Path(os.environ.get("PWLSYM_CACHE_DIR") or platformdirs.user_cache_dir("pwlsym"))
    path = root / fingerprint()
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError:
        import atexit

        logger.warning("cannot write to %s, so every run compiles. Set PWLSYM_CACHE_DIR.", root)
        path = Path(tempfile.mkdtemp(prefix="pwlsym-"))
        atexit.register(shutil.rmtree, path, ignore_errors=True)
    return path


def fingerprint() -> str:
    libraries = (llvmlite, numba, np, sympy)
    digest = hashlib.sha256(repr([sys.version, *(m.__version__ for m in libraries)]).encode())
    package = Path(__file__).parent.parent
    sources = [package / "plant" / "tokens.py"]  # it holds the largest order
    sources += [package / "symbolic" / name for name in ("state_space.py", "stay.py")]
    for source in sources + sorted((package / "compiled").rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


def generated_module(name: str, generate: Callable[[], str]) -> ModuleType:
    """The module with the source from `generate`, which runs only if no intact copy is cached."""
    qualified = f"_pwlsym_generated_{name}"
    with _lock:
        if qualified not in sys.modules:
            path = folder() / f"{name}.py"
            if not _is_intact(path):
                source = generate()
                write_atomically(path, source + _seal(source))
            spec = importlib.util.spec_from_file_location(qualified, path)
            assert spec is not None
            module = importlib.util.module_from_spec(spec)
            # Compiled from the text just checked, since a .pyc could be damaged too.
            exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
            sys.modules[qualified] = module
        return sys.modules[qualified]


def _seal(source: str) -> str:
    return f"{_SEAL}{hashlib.sha256(source.encode()).hexdigest()}\n"


def _is_intact(path: Path) -> bool:
    try:
        text = path.read_bytes().decode()
    except (OSError, UnicodeDecodeError):
        return False
    source = text.rpartition(_SEAL)[0]
    return text == source + _seal(source)


def machine_code(function: Callable[..., Any], decorator: Callable[..., Any], what: str) -> Any:
    """`function` compiled by a Numba decorator that has a signature and `cache=True`.

    `what` completes the message "compiling …", which is logged when the cache has no copy.
    """
    config: Any = numba.config
    home = folder() / function.__name__
    with _lock:
        # Numba reads its cache folder from this setting when a function is decorated.
        before, config.CACHE_DIR = config.CACHE_DIR, str(home)
        try:
            if any(home.glob("*/*.nbc")):
                try:
                    return decorator(function)
                except Exception:  # unpickling a damaged file can raise almost anything
                    for damaged in home.glob("*/*.nb[ci]"):
                        damaged.unlink(missing_ok=True)
            logger.info("compiling %s; later runs load it from the cache", what)
            return decorator(function)
        finally:
            config.CACHE_DIR = before
