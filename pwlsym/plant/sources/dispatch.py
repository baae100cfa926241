"""Finds out what a plant was given as."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp

from pwlsym._checks import is_sequence, whole_number
from pwlsym._errors import InputError, shown
from pwlsym.plant.description import Description
from pwlsym.plant.signals import MAX_ORDER
from pwlsym.plant.sources import libraries, paper_form, sympy_objects
from pwlsym.plant.sources.matrices import TRANSFER_MATRIX, of_matrices
from pwlsym.plant.sources.request import Request
from pwlsym.plant.sources.text import of_text
from pwlsym.plant.sources.transfer import of_coefficients, of_roots


def describe(
    source: Any,
    parameters: Mapping[str, sp.Expr],
    *,
    input: str | None = None,
    output: str | None = None,
    gain: float | None = None,
    order: int | None = None,
    states: Sequence[sp.Symbol] | None = None,
    sample_time: float | None = None,
) -> Description:
    """See `Plant`."""
    if isinstance(source, Description):
        return source
    if order is not None:
        order = whole_number("order", order, 1, MAX_ORDER)
    request = Request.checked(parameters, input, output)._replace(sample_time=sample_time)
    if read := _reader(source, request, has_states=states is not None):
        if any(setting is not None for setting in (gain, order, states)):
            raise InputError(
                "an equation, a transfer function or a system fixes gain, order and states: leave"
                " them out. An expression in s is taken as f only with states=[s]."
            )
        return read(request)
    if not (isinstance(source, sp.Expr) or callable(source)):
        raise InputError(
            "a plant is an equation, a transfer function, (numerator, denominator), (a, b, c, d), a"
            f" system, a SymPy expression or a function, not {shown(source)}"
        )
    if (input or "u", output or "y") != ("u", "y"):
        raise InputError("with f alone the input is u and the output is y: leave their names out")
    if isinstance(source, sp.Expr):
        return paper_form.of_expression(source, parameters, states, order, gain)
    return paper_form.of_function(source, order, gain)


def _reader(
    source: Any, request: Request, *, has_states: bool
) -> Callable[[Request], Description] | None:
    """For every source that is a whole plant rather than f alone."""
    parts = list(source) if isinstance(source, list | tuple) else [source]
    if all(isinstance(part, str) for part in parts):
        return partial(of_text, ";".join(parts))
    if all(map(sympy_objects.is_equation, parts)):
        return partial(sympy_objects.of_equations, parts)
    if isinstance(source, sp.MatrixBase) and source.shape == (1, 1):
        return _reader(source[0], request, has_states=has_states)
    if _holds_transfer_functions(source, request):
        raise InputError(TRANSFER_MATRIX)
    if len(parts) == 3 and all(map(_is_flat_list, parts[:2])) and not is_sequence(parts[2]):
        return partial(_of_two_lists_and_number, *parts)
    if len(parts) == 2:
        return partial(of_coefficients, *parts)
    if len(parts) in (3, 4):
        return partial(of_matrices, parts)
    if sympy_objects.is_system(source) or (
        not has_states and sympy_objects.is_in_s(source, request)
    ):
        return partial(sympy_objects.of_system, source)
    return libraries.reader(source)


def _holds_transfer_functions(source: Any, request: Request) -> bool:
    """Whether it is a matrix or nested list with a transfer function among its entries."""
    if not isinstance(source, list | tuple | sp.MatrixBase):
        return False
    return any(
        (isinstance(entry, str) and "s" in entry and "/" in entry)
        or (sympy_objects.is_in_s(entry, request) and not entry.is_polynomial())
        or sympy_objects.is_system(entry)
        or libraries.reader(entry)
        or _holds_transfer_functions(entry, request)
        for entry in source
    )


def _is_flat_list(part: Any) -> bool:
    return is_sequence(part) and not any(map(is_sequence, part))


def _of_two_lists_and_number(first: Any, second: Any, last: Any, request: Request) -> Description:
    """These are (zeros, poles, gain), unless they also fit (a, b, c) with one state."""
    if (len(first), len(second)) != (1, 1):
        return of_roots(first, second, last, request)
    warning = (
        "the three parts are read as (a, b, c), not as (zeros, poles, gain): write a as [[a]] to"
        ' confirm that, or the other as text, like "zpk([-1], [-2], 4)"'
    )
    return replace(of_matrices((first, second, last), request), warnings=(warning,))
