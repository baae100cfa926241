"""The entry points of the machine code, each compiled or loaded on first use."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numba
import numpy as np

from pwlsym.compiled import codegen
from pwlsym.compiled.cache import generated_module, machine_code
from pwlsym.compiled.kernels.layout import LOOP, SYSTEM
from pwlsym.compiled.kernels.tools import OPTIONS
from pwlsym.symbolic.state_space import Structure


@cache
def compiled_walk() -> Callable[[np.ndarray, int], None]:
    from pwlsym.compiled.kernels.walk import evaluate

    signature = numba.void(numba.from_dtype(LOOP)[::1], numba.int64)
    options = OPTIONS | {"nogil": True, "no_cfunc_wrapper": True}
    decorator = numba.njit(signature, cache=True, **options)
    dispatcher = machine_code(evaluate, decorator, "the evaluator, which takes about 20 seconds")
    return dispatcher.get_overload(signature)  # skips the look at argument types on each call


@cache
def compiled_routh() -> Callable[..., bool]:
    from pwlsym.compiled.kernels.routh import all_stable

    table, number = numba.float64[:, ::1], numba.float64
    signature = numba.boolean(table, table, number, number, number)
    decorator = numba.njit(signature, cache=True, error_model="numpy")
    return machine_code(all_stable, decorator, "the stability test")


@cache
def compiled_formulas(structure: Structure) -> Any:
    name = codegen.structure_name(structure)
    module = generated_module(name, partial(codegen.structure_source, structure))
    decorator = numba.cfunc(
        numba.void(numba.int64, numba.from_dtype(SYSTEM)), cache=True, **OPTIONS
    )
    return machine_code(getattr(module, name), decorator, f"the formulas for {name}")


@cache
def compiled_free_run() -> Callable[..., np.ndarray]:
    from pwlsym.compiled.kernels.free_run import Candidate, free_run

    array = np.empty(0)
    plant = Candidate(1, 0.0, 0.0, 0.0, array, array, 0.0, 0.0)
    signature = tuple(map(numba.typeof, (plant, 0.0, array, array, array)))
    decorator = numba.njit([signature], cache=True, nogil=True, error_model="numpy")
    return machine_code(free_run, decorator, "the simulator for fitting")
