"""What every kernel needs: the compiler's options, calls by address, complex arithmetic."""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic

from pwlsym.compiled.layout import EVENT, GRID
from pwlsym.compiled.linking import part

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Fused multiply-add is the only liberty taken with floating point.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}


_INTERNAL = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **OPTIONS}


def kernel(function: _Function) -> _Function:
    """Compile a function that allocates nothing into each kernel that calls it."""
    return cast(_Function, part(function, forceinline=True, **_INTERNAL))


def subroutine(function: _Function) -> _Function:
    """A kernel that is large or seldom used. Keeping it apart shortens the compilation."""
    return cast(_Function, part(function, **_INTERNAL))


def _call_address(_context: Any, address: Any, request: Any, record: Any) -> Any:
    """Call the C function void(int64 request, void *record) at `address`.

    This keeps the walk independent of the loop's structure, so it is compiled only once.
    """

    def emit(_target: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        function = ir.FunctionType(ir.VoidType(), [ir.IntType(64), pointer])
        callee = builder.inttoptr(arguments[0], function.as_pointer())
        builder.call(callee, [arguments[1], builder.bitcast(arguments[2], pointer)])

    return numba.void(numba.intp, numba.int64, record), emit


call_address = cast(Callable[[int, int, Any], None], intrinsic(_call_address))


def _call_fortran(_context: Any, address: Any, arrays: Any) -> Any:
    """Call the LAPACK routine at `address`, which takes a pointer to each of the arrays."""

    def emit(target: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointer, pointers = ir.IntType(8).as_pointer(), []
        for i, kind in enumerate(arrays):
            array = target.make_array(kind)(target, builder, builder.extract_value(arguments[1], i))
            pointers.append(builder.bitcast(array.data, pointer))
        function = ir.FunctionType(ir.VoidType(), [pointer] * len(pointers))
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), pointers)

    return numba.void(numba.intp, arrays), emit


call_fortran = cast(Callable[[int, tuple], None], intrinsic(_call_fortran))


def _reader(kind: Any) -> Callable[[int], Any]:
    """A compiled function from an address to the data of this Numba type that lies there."""

    def read(_context: Any, address: Any) -> Any:
        def emit(target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], target.get_value_type(kind))

        return kind(numba.intp), emit

    return cast(Callable[[int], Any], intrinsic(read))


# What grows with the problem lies outside the loop's record.
grid_at = _reader(numba.from_dtype(GRID))
event_at = _reader(numba.from_dtype(EVENT))
floats_at = _reader(numba.types.CPointer(numba.float64))


@kernel
def norm(z: complex) -> float:
    """|z|²."""
    return z.real * z.real + z.imag * z.imag


@kernel
def modulus(z: complex) -> float:
    return abs(z.real) if z.imag == 0 else math.sqrt(norm(z))


@kernel
def scaled(z: complex, factor: float) -> complex:
    return complex(z.real * factor, z.imag * factor)


@kernel
def reciprocal(z: complex) -> complex:
    """1/z. Unlike Numba's division, it never raises."""
    return scaled(z.conjugate(), 1 / norm(z))


@kernel
def phasor(pole: complex, time: float) -> complex:
    """e^(pole·time), flushed to 0 long before slow subnormal numbers appear."""
    exponent = pole.real * time
    if exponent < -100:
        return 0j
    size = math.exp(exponent)
    if pole.imag == 0:
        return complex(size, 0.0)
    angle = pole.imag * time
    return complex(size * math.cos(angle), size * math.sin(angle))
