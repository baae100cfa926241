"""Hands cells, controllers, closed loops and whole models to scipy.signal and python-control."""

import logging
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from pwlsym._checks import Floats, whole_number
from pwlsym._errors import InputError, shown
from pwlsym.approximation.cell import Cell
from pwlsym.approximation.model import Model, plant_of
from pwlsym.loop.controller import PID
from pwlsym.loop.transfer import SHIFT
from pwlsym.plant.plant import Plant
from pwlsym.plant.sources.libraries import SCIPY_ZERO
from pwlsym.symbolic.closed_loop import ClosedLoop
from pwlsym.symbolic.constants import rationalised
from pwlsym.symbolic.symbols import s

Linear: TypeAlias = Cell | PID | ClosedLoop | sp.Expr


def to_scipy(system: Linear | Model | Plant, *, pade: int | None = None) -> Any:
    """The system as a scipy.signal.TransferFunction, which is discrete for a sampled PID.

    Args:
        system: A cell, a PID, a closed loop or a SymPy expression in s, with numbers for all
            gains; or a plant or model that is linear.
        pade: The order, from 1 to 12, of the Padé approximation of a dead time. None (the
            default) refuses a system that has one.
    """
    from scipy import signal

    from pwlsym.plant.scipy_transfer import SmallTransferFunction

    if isinstance(system, Model | Plant):
        plant = plant_of(system)
        if plant.terms:
            raise InputError(
                "scipy.signal has no nonlinear systems: give one cell of the model, as from"
                " model.cells_at_rest(level), or use to_control"
            )
        system = plant.transfer_function()
    top, bottom = _coefficients(system, pade)
    if period := _period(system):
        sampled = signal.TransferFunction(1.0, bottom, **period)
        sampled.num = top  # the constructor would drop small coefficients
        return sampled
    if 0 < abs(top[0]) <= SCIPY_ZERO:
        return SmallTransferFunction(top, bottom)
    return signal.TransferFunction(top, bottom)


def to_control(system: Linear | Model | Plant, *, pade: int | None = None) -> Any:
    """The system as an object of python-control.

    Args:
        system: A cell, a PID, a closed loop or a SymPy expression in s gives a transfer function.
            A model or plant gives a system in its own states and names: a StateSpace if it is
            linear, and otherwise a nonlinear one.
        pade: The order, from 1 to 12, of the Padé approximation of a dead time, whose states come
            last. None (the default) refuses a system that has one, as python-control has none.
    """
    try:
        import control
    except ImportError:
        raise InputError("python-control is missing: install pwlsym's extra `control`") from None
    if not isinstance(system, Model | Plant):
        top, bottom = _coefficients(system, pade)
        if len(top) > 1 and abs(top[0]) <= SCIPY_ZERO:
            logging.getLogger("pwlsym").warning(
                "python-control drops coefficients as small as %.2g when it simulates a transfer"
                " function: use to_scipy for responses, or a longer unit of time",
                top[0],
            )
        return control.tf(top, bottom, **_period(system))

    plant = plant_of(system)
    lag = control.ss(control.tf(*_coefficients(sp.exp(-plant.exact_delay * s), pade)))
    n, (constant, matrix, _) = plant.order, plant.affine_part
    states = [*map(_label, plant.states), *(f"pade[{k}]" for k in range(lag.nstates))]
    signals = {"inputs": _label(plant.input), "outputs": _label(plant.output), "states": states}
    if not plant.terms and not constant.any():
        a, b, c, d = matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:]
        rates_of_lag = [np.zeros((lag.nstates, n)), lag.A]
        return control.ss(
            np.block([[a, b @ lag.C], rates_of_lag]),
            np.vstack([b @ lag.D, lag.B]),
            np.hstack([c, d @ lag.C]),
            d @ lag.D,
            **signals,
        )

    def rows(x: Floats, u: Floats) -> Floats:
        return system.evaluate([*x[:n], *(lag.C @ x[n:] + lag.D @ u)])

    return control.nlsys(
        lambda _time, x, u, _parameters: np.append(rows(x, u)[:n], lag.A @ x[n:] + lag.B @ u),
        lambda _time, x, u, _parameters: rows(x, u)[n:],
        **signals,
    )


def _period(system: Linear) -> dict[str, float]:
    return {"dt": system.sample_time} if isinstance(system, PID) and system.sample_time else {}


def _label(name: Any) -> str:
    """python-control keeps the dot for the signals of subsystems."""
    return str(name).replace(".", "_")


def _coefficients(system: Linear, pade: int | None) -> tuple[list[float], list[float]]:
    if not isinstance(system, Linear):
        kinds = "a plant, a model, a cell, a PID, a closed loop or an expression"
        raise InputError(f"give {kinds}, not {shown(system)}")
    expression = system if isinstance(system, sp.Expr) else system.transfer_function
    expression = expression.xreplace({SHIFT: s}) if _period(system) else expression
    if unknown := expression.free_symbols - {s}:
        raise InputError(f"{min(map(str, unknown))} is still a symbol: give the gains as numbers")
    delays = [factor for factor in expression.atoms(sp.exp) if factor.has(s)]
    expression = expression.xreplace({d: _pade(d.args[0], pade) for d in delays})
    parts = sp.fraction(sp.cancel(rationalised(expression, 30)))
    top, bottom = (sp.Poly(part, s).all_coeffs() for part in parts)
    return [float(c / bottom[0]) for c in top], [float(c / bottom[0]) for c in bottom]


def _pade(exponent: sp.Expr, order: Any) -> sp.Expr:
    if order is None:
        raise InputError("the delay has no rational form: give pade=3, say, to approximate it")
    order = whole_number("pade", order, 1, 12)
    weights = [sp.binomial(order, k) / sp.ff(2 * order, k) for k in range(order + 1)]
    top, bottom = (
        sum(w * (side * exponent) ** k for k, w in enumerate(weights)) for side in (1, -1)
    )
    return top / bottom
