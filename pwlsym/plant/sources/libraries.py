"""Plants given as systems of python-control or scipy.signal.

Both are slow to import, and whoever holds one of their systems has imported them already.
"""

import copy
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from pwlsym._errors import InputError
from pwlsym.plant.description import Description
from pwlsym.plant.linear import exact_polynomials
from pwlsym.plant.sources.assembly import check_order, new_states
from pwlsym.plant.sources.matrices import SEVERAL, exact_array, of_matrices
from pwlsym.plant.sources.ode import of_functions
from pwlsym.plant.sources.request import Request
from pwlsym.plant.sources.sampled import of_sampled, of_sampled_ratio
from pwlsym.plant.sources.transfer import of_coefficients, of_ratio, read_coefficients, read_roots

SCIPY_ZERO = 1e-14
"""SciPy drops a numerator's leading coefficients up to this share of the denominator's."""


def reader(source: Any) -> Callable[[Request], Description] | None:
    control, signal = sys.modules.get("control"), sys.modules.get("scipy.signal")
    if isinstance(source, getattr(control, "InputOutputSystem", ())):
        return partial(_of_control, source)
    if signal and isinstance(source, signal.lti | signal.dlti):
        return partial(_of_scipy, source)
    return None


def _of_control(system: Any, request: Request) -> Description:
    is_sampled = system.isdtime(strict=True)
    sizes = {"inputs": system.ninputs, "outputs": system.noutputs}
    if hasattr(system, "dynamics"):
        sizes["states"] = system.nstates
    if unstated := [name for name, size in sizes.items() if size is None]:
        raise InputError(
            f"the system does not say how many {unstated[0]} it has: give the numbers,"
            " as in nlsys(rates, output, inputs=1, outputs=1, states=2)"
        )
    if (system.ninputs, system.noutputs) != (1, 1):
        raise InputError(
            f"the system has {system.ninputs} input(s) and {system.noutputs} output(s). {SEVERAL}"
        )
    # The default labels, such as u[0], are no names.
    (input,), (output,), labels = system.input_labels, system.output_labels, system.state_labels
    if request.input == "u" and input.isidentifier():
        request = request._replace(input=input)
    if request.output is None and output.isidentifier():
        request = request._replace(output=output)
    if hasattr(system, "den") and is_sampled:
        ratio = read_coefficients(system.num[0][0], system.den[0][0])
        return of_sampled_ratio(ratio, _period(system), request)
    if hasattr(system, "den"):
        return of_coefficients(system.num[0][0], system.den[0][0], request)
    if not hasattr(system, "dynamics"):
        raise InputError("frequency data has no states: fit a transfer function, and give that")
    if is_sampled and hasattr(system, "A"):
        return _of_sampled_matrices(system, request)
    if is_sampled:
        raise InputError(
            "the system is nonlinear and in discrete time, and only a linear one tells which"
            " continuous plant has its samples: linearise it, or give the differential equations"
        )
    check_order(system.nstates)
    if request.input in labels or not all(label.isidentifier() for label in labels):
        labels = list(map(str, new_states(system.nstates, {request.input, request.output_name})))
    if hasattr(system, "A"):
        return of_matrices((system.A, system.B, system.C, system.D), request, labels)
    # A system keeps the parameters of its last call, so each plant needs its own.
    system, values = copy.deepcopy(system), {k: float(x) for k, x in request.parameters.items()}
    rhs, measure = partial(system.dynamics, params=values), partial(system.output, params=values)
    return of_functions(rhs, measure, labels, request.input, request.output_name)


def _of_scipy(system: Any, request: Request) -> Description:
    if system.dt is not None:
        return _of_sampled_scipy(system, request)
    if hasattr(system, "A"):
        return of_matrices((system.A, system.B, system.C, system.D), request)
    if hasattr(system, "den"):
        found = of_coefficients(system.num, system.den, request)
        if np.size(system.num) == 1 and abs(system.num.item()) <= SCIPY_ZERO:
            warning = (
                f"SciPy drops leading coefficients below {SCIPY_ZERO:g} from a numerator, so this"
                " system may have lost zeros: give (numerator, denominator) as a tuple instead"
            )
            return replace(found, warnings=(warning,))
        return found
    return of_ratio(_read_scipy_roots(system), request)


def _read_scipy_roots(system: Any) -> sp.Expr:
    if np.ndim(system.zeros) > 1 or np.size(system.gain) > 1:
        raise InputError(f"the system has several outputs. {SEVERAL}")
    return read_roots(system.zeros, system.poles, np.ravel(system.gain)[0])


def _of_sampled_scipy(system: Any, request: Request) -> Description:
    if hasattr(system, "A"):
        return _of_sampled_matrices(system, request)
    if hasattr(system, "den"):
        ratio = read_coefficients(system.num, system.den)
    else:
        ratio = _read_scipy_roots(system)
    return of_sampled_ratio(ratio, _period(system), request)


def _of_sampled_matrices(system: Any, request: Request) -> Description:
    if system.D.shape != (1, 1):
        raise InputError(f"the system has several inputs or outputs. {SEVERAL}")
    whole = exact_array("the matrices", np.block([[system.A, system.B], [system.C, system.D]]))
    return of_sampled(*exact_polynomials(sp.Matrix(whole)), _period(system), request)


def _period(system: Any) -> float | None:
    """Both libraries mark a period that is not stated by dt=True."""
    return None if system.dt is True else system.dt
