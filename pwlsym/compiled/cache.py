"""The per-user disk cache of generated source and machine code.

Its folder is named after a digest of pwlsym's own code and of the library versions, so nothing
stale is ever loaded. Files are replaced atomically, which lets processes compile side by side, and
sealed with a digest. A file that is damaged, gone or cannot be written only costs a compilation.
"""

import hashlib
import logging
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
import sympy
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from pwlsym._files import replace_file

logger = logging.getLogger("pwlsym")

_lock = threading.RLock()
_is_announced = ContextVar("is_announced", default=False)


@cache
def folder() -> Path:
    """Within PWLSYM_CACHE_DIR, or else the user's cache folder."""
    root = Path(os.environ.get("PWLSYM_CACHE_DIR") or platformdirs.user_cache_dir("pwlsym"))
    return root.absolute() / fingerprint()


def is_writable() -> bool:
    try:
        folder().mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder(), os.W_OK)


def fingerprint() -> str:
    libraries = (llvmlite, numba, np, sympy)
    digest = hashlib.sha256(repr([sys.version, *(m.__version__ for m in libraries)]).encode())
    package = Path(__file__).parent.parent
    sources = [package / "plant" / name for name in ("companion.py", "signals.py", "split.py")]
    sources += [package / "loop" / name for name in ("blocks.py", "cost_terms.py", "scenario.py")]
    sources += [package / "approximation" / "axis.py"]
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
            source = _fetch(path)
            if source is None:
                source = generate().encode()
                _store(path, source)
            module = ModuleType(qualified)
            exec(compile(source, path, "exec"), module.__dict__)
            sys.modules[qualified] = module
        return sys.modules[qualified]


def cached(compiler: Any, what: str) -> Any:
    """Makes a Numba dispatcher or C callback, yet to be compiled, keep its machine code here.

    `what` completes the message "compiling …", which is logged when the cache has no copy.
    """
    compiler._cache = _MachineCode(compiler.__name__, what)
    return compiler


@contextmanager
def announced(what: str) -> Iterator[None]:
    """One message for all that the block compiles."""
    _announce(what)
    token = _is_announced.set(True)
    try:
        yield
    finally:
        _is_announced.reset(token)


def _announce(what: str) -> None:
    if not _is_announced.get():
        logger.info("compiling %s; later runs load it from the cache", what)


def has_machine_code(name: str) -> bool:
    """For the function of this name. Damage shows only when it is loaded."""
    return os.path.exists(_code_path(name, cpu_target.target_context.codegen()))


def _code_path(name: str, codegen: Any) -> Path:
    """Machines with different processors may share a home folder."""
    processor = hashlib.sha256(repr(codegen.magic_tuple()).encode()).hexdigest()[:8]
    return folder() / f"{name}-{processor}.bin"


class _MachineCode(NullCache):
    """Holds one signature. Numba's own cache runs damaged code, raises on a full disk, and makes
    paths that are too long for Windows."""

    def __init__(self, name: str, what: str) -> None:
        self.name, self.what = name, what

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        content = _fetch(_code_path(self.name, target_context.codegen()))
        if content is None:
            _announce(self.what)
            return None
        # Finished code needs Numba's runtime, but not the many modules that a refresh imports.
        rtsys.initialize(target_context)
        return CompileResult._rebuild(target_context, *pickle.loads(content))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:  # addresses that hold in this process only
            _store(_code_path(self.name, cres.codegen), serialize.dumps(cres._reduce()))


def _seal(content: bytes) -> bytes:
    return f"\n# sha256 of the above: {hashlib.sha256(content).hexdigest()}\n".encode()


def _fetch(path: Path) -> bytes | None:
    try:
        sealed = path.read_bytes()
    except OSError:
        return None
    content = sealed[: -len(_seal(b""))]
    return content if sealed == content + _seal(content) else None


def _store(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, content + _seal(content))
    except OSError as error:
        _warn_once(path.parent.parent, error.strerror)


@cache
def _warn_once(root: Path, cause: str) -> None:
    logger.warning(
        "cannot write to the cache in %s (%s), so the next run compiles again."
        " Set PWLSYM_CACHE_DIR to a writable folder with free space.",
        root,
        cause,
    )
