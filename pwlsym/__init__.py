"""Exact, fast PID tuning for nonlinear plants through piecewise-linear models.

The names in `__all__` are the whole public API. Each is imported on first use, which keeps
`import pwlsym` and `pwlsym --help` free of SymPy, Numba and SciPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from pwlsym._errors import InputError as InputError

_HOMES = {
    "InputError": "_errors",
    "Model": "approximation.model",
    "NoSolutionError": "_errors",
    "PID": "symbolic.controller",
    "Plant": "plant.plant",
    "closed_loop": "symbolic.closed_loop",
    "compile_cost": "compiled.cost",
    "tune": "tuning.tune",
    "step_response": "analysis.respond",
    "margins": "analysis.frequency",
    "to_control": "analysis.convert",
    "to_scipy": "analysis.convert",
    "inverse_laplace": "symbolic.laplace",
    "distributional_derivative": "symbolic.distributions",
    "switched_response": "analysis.switched",
    "bounds": "analysis.bounds",
    "convergence_study": "analysis.bounds",
    "gaussian_response": "tuning.paper",
    "fit": "measurements.fit",
    "read_log": "measurements.log",
    "read_table": "measurements.table",
    "Scenario": "compiled.scenario",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pwlsym' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"pwlsym.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
