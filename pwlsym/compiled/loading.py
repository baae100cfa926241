"""The entry points of the machine code, each compiled or loaded on first use."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from importlib import import_module
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import get_cython_function_address

from pwlsym.compiled import codegen
from pwlsym.compiled.cache import cached, generated_module
from pwlsym.compiled.kernels.tools import OPTIONS
from pwlsym.compiled.layout import LOOP
from pwlsym.symbolic.state_space import Structure


@contextmanager
def _short_loops() -> Iterator[None]:
    """The kernels' loops run a few times each, so preparing them for vectors only costs time."""
    config: Any = numba.config
    with global_compiler_lock:
        before, config.LOOP_VECTORIZE = config.LOOP_VECTORIZE, 0
        try:
            yield
        finally:
            config.LOOP_VECTORIZE = before


def _jitted(
    function: Callable[..., Any], signature: Any, what: str, vectors: bool = False, **options: Any
) -> Any:
    dispatcher = cached(numba.njit(**options)(function), what)
    with nullcontext() if vectors else _short_loops():
        dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher


@cache
def compiled_walk() -> Callable[[np.ndarray, int], None]:
    from pwlsym.compiled.kernels.walk import evaluate

    signature = numba.void(numba.from_dtype(LOOP)[::1], numba.int64)
    options = OPTIONS | {"nogil": True, "no_cfunc_wrapper": True}
    dispatcher = _jitted(evaluate, signature, "the evaluator", **options)
    return dispatcher.get_overload(signature)  # skips the look at argument types on each call


@cache
def compiled_routh() -> Callable[..., bool]:
    from pwlsym.compiled.kernels.routh import all_stable

    table, number = numba.float64[:, ::1], numba.float64
    signature = numba.boolean(table, numba.float64[:, :, ::1], number, number, number)
    return _jitted(all_stable, signature, "the stability test", error_model="numpy")


@cache
def compiled_crossings() -> Callable[..., float]:
    from pwlsym.compiled.kernels.routh import most_unstable

    number, table = numba.float64, numba.float64[:, ::1]
    signature = number(table, number[:, :, ::1], number[::1], *[number] * 4, table)
    return _jitted(most_unstable, signature, "the stability test with dead time", **OPTIONS)


@cache
def compiled_formulas(structure: Structure) -> Any:
    name = codegen.structure_name(structure)
    module = generated_module(name, partial(codegen.structure_source, structure))
    return _callback(getattr(module, name), f"the formulas for {name}")


@cache
def compiled_update(law: str, scheduled: bool) -> Any:
    name = codegen.update_name(law, scheduled)
    module = generated_module(name, partial(codegen.update_source, law, scheduled))
    return _callback(getattr(module, name), "the sampled law")


class Unit(NamedTuple):
    what: str
    seconds: float
    """Roughly how long it takes to compile."""


UNITS = {
    "modal_stay": Unit("stays in closed form", 6.0),
    "series_stay": Unit("stays by power series", 1.5),
    "matrices": Unit("the linear algebra for coupled states", 6.0),
    "direct_link": Unit("the link to the plant", 0.3),
    "delayed_link": Unit("stays behind a dead time", 3.0),
    "sampled_link": Unit("the periods of a sampled controller", 3.0),
}
"""Modules in `kernels` that the walk calls by address, each through the function of its name."""


@cache
def compiled_unit(name: str) -> Any:
    module = import_module(f"pwlsym.compiled.kernels.{name}")
    return _callback(getattr(module, name), UNITS[name].what)


def _callback(function: Callable[..., None], what: str) -> Any:
    arguments = (numba.int64, numba.from_dtype(LOOP))
    callback = CFunc(function, (arguments, numba.void), {}, dict(OPTIONS))
    with _short_loops():
        cached(callback, what).compile()
    return callback


@cache
def lapack_addresses() -> dict[str, int]:
    """Of SciPy's routines. They differ from process to process, so no machine code holds them."""
    module = "scipy.linalg.cython_lapack"
    return {name: get_cython_function_address(module, name) for name in ("dgebal", "dgees")}


@cache
def compiled_free_run() -> Callable[..., np.ndarray]:
    from pwlsym.compiled.kernels.free_run import Candidate, free_run

    array = np.empty(0)
    plant = Candidate(1, 0.0, 0.0, 0.0, array, array)
    signature = tuple(map(numba.typeof, (plant, array, array, array)))
    what = "the simulator for fitting"
    return _jitted(free_run, signature, what, nogil=True, error_model="numpy")


def _driver(module: str, name: str, what: str, *, vectors: bool) -> Any:
    """One of the functions that drive the integrator's steps."""
    found = import_module(f"pwlsym.compiled.kernels.{module}")
    dispatcher = _jitted(
        getattr(found, name), found.SIGNATURE, what, vectors, nogil=True, **OPTIONS
    )
    return dispatcher.get_overload(found.SIGNATURE)


@cache
def compiled_integrator() -> Callable[..., int]:
    return _driver("replay", "integrate_lanes", "the integrator for equations", vectors=True)


@cache
def compiled_loop_cost() -> Callable[..., None]:
    return _driver("loop_cost", "add_costs", "the cost on the original plant", vectors=True)


@cache
def compiled_held_run() -> Callable[..., int]:
    return _driver("held_run", "run_samples", "the check of a sampled loop", vectors=False)
