"""Plants given as state-space matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from pwlsym._errors import InputError
from pwlsym.plant.description import Description
from pwlsym.plant.equation import exact_constant
from pwlsym.plant.signals import MAX_ORDER, signal
from pwlsym.plant.sources.assembly import check_order, finished, new_states
from pwlsym.plant.sources.request import Request

SEVERAL = "A loop has one input and one output: select them, as in system[0, 0]."
TRANSFER_MATRIX = (
    "the plant is a matrix of transfer functions, but a loop has one input and one output: give"
    " the one entry that leads from the input to the output"
)


def of_matrices(
    matrices: Sequence[Any], request: Request, names: Sequence[str] = ()
) -> Description:
    """From a, b, c and perhaps d, where b and c may be flat."""
    a, b, c, d = map(exact_array, "abcd", [*matrices, 0])
    order, u, output = len(a), signal(request.input), request.output_name
    check_order(order if a.size else 0)
    if a.shape != (order, order) and a.size != 1:
        raise InputError(f"a must be square, but its shape is {a.shape}: give a list of rows")
    for name, vector, axis, what in (("b", b, 0, "inputs"), ("c", c, 1, "outputs")):
        if vector.ndim == 2 and vector.shape[axis] == order and vector.size > order:
            raise InputError(f"{name} is for {vector.size // order} {what}. {SEVERAL}")
        if vector.size != order or max(vector.shape) != order:
            raise InputError(
                f"{name} does not match a: it needs {order} entries, one for each state, but its"
                f" shape is {vector.shape}"
            )
    if d.size != 1:
        raise InputError(f"d must be one number, but its shape is {d.shape}. {SEVERAL}")
    states = tuple(map(signal, names)) or new_states(order, {u.name, output})
    rows = np.block([[a.reshape(order, order), b.reshape(-1, 1)], [c.reshape(1, -1), d.item()]])
    *rates, y = (sp.Add(*map(sp.Mul, row, (*states, u))) for row in rows)
    return finished(Description(states, u, tuple(rates), y, output))


def exact_array(name: str, value: Any) -> np.ndarray:
    try:
        array = np.atleast_1d(np.array(value, dtype=object))
    except ValueError:
        array = None
    if array is None or array.ndim > 3 or any(isinstance(x, list | tuple) for x in array.flat):
        raise InputError(f"the rows of {name} differ in length: give numbers in equal rows")
    if max(array.shape) > 2 * MAX_ORDER:
        check_order(max(array.shape))
    entries = [exact_constant(f"an entry of {name}", x) for x in array.flat]
    return np.array(entries, dtype=object).reshape(array.shape)
