"""Lets a program of one lane ask Python for the functions that it has no operation for."""

import ctypes
import math
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from pwlsym._checks import Floats

_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_double))


class Call(NamedTuple):
    function: Callable[..., float]
    arguments: list[int]
    result: int
    address: int
    """The register that is to hold the callback's address. All these numbers are registers."""


class Callbacks(list[Call]):
    @contextmanager
    def answering(self, registers: Floats) -> Iterator[None]:
        """An exception cannot pass through machine code, so it is raised afterwards."""
        failures: list[BaseException] = []
        callbacks = []
        for call in self:
            next(answers := _answer(call, failures))
            callbacks.append(_CALLBACK(answers.send))
            address = ctypes.c_void_p.from_address(ctypes.addressof(callbacks[-1])).value
            registers[call.address] = address
        yield
        if failures:
            raise failures[0]


def _answer(call: Call, failures: list[BaseException]) -> Generator[None, Any, None]:
    """A generator is inside its `try` from its first instruction on, so Ctrl-C is not lost."""
    registers = None
    while True:
        try:
            registers = yield
            value = math.nan if failures else call.function(*[registers[k] for k in call.arguments])
            registers[call.result] = value
        except GeneratorExit:
            raise
        except BaseException as error:
            failures.append(error)
            if registers:
                registers[call.result] = math.nan
