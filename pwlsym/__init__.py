"""Exact, fast PID tuning for nonlinear plants through piecewise-linear models.

The names in `__all__` are the whole public API. Each is imported on first use, which keeps
`import pwlsym` and `pwlsym --help` free of SymPy, Numba and SciPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from pwlsym._errors import InputError as InputError
    from pwlsym._errors import NoSolutionError as NoSolutionError
    from pwlsym.approximation.model import Model as Model
    from pwlsym.compiled.plant_cost import compile_cost as compile_cost
    from pwlsym.explorer.server import explore as explore
    from pwlsym.export.controller import EXPORT_TARGETS as EXPORT_TARGETS
    from pwlsym.export.controller import export_controller as export_controller
    from pwlsym.export.convert import to_control as to_control
    from pwlsym.export.convert import to_scipy as to_scipy
    from pwlsym.loop.controller import PID as PID
    from pwlsym.loop.scenario import Scenario as Scenario
    from pwlsym.measurements.fit import fit as fit
    from pwlsym.measurements.log import MAX_LOG_BYTES as MAX_LOG_BYTES
    from pwlsym.measurements.log import read_log as read_log
    from pwlsym.measurements.table import read_table as read_table
    from pwlsym.paper.procedure import gaussian_response as gaussian_response
    from pwlsym.plant.plant import Plant as Plant
    from pwlsym.problem.problem import Problem as Problem
    from pwlsym.problem.problem import load as load
    from pwlsym.proof.bounds import bounds as bounds
    from pwlsym.proof.bounds import convergence_study as convergence_study
    from pwlsym.proof.certificate.certify import certify as certify
    from pwlsym.report.latex import latex as latex
    from pwlsym.report.latex import latex_document as latex_document
    from pwlsym.response.respond import step_response as step_response
    from pwlsym.response.response import Response as Response
    from pwlsym.response.switched import switched_response as switched_response
    from pwlsym.robustness.margins import margins as margins
    from pwlsym.symbolic.closed_loop import closed_loop as closed_loop
    from pwlsym.symbolic.distributions import distributional_derivative as distributional_derivative
    from pwlsym.symbolic.laplace import inverse_laplace as inverse_laplace
    from pwlsym.tuning.design.design import design as design
    from pwlsym.tuning.design.gain_map import GainMap as GainMap
    from pwlsym.tuning.design.result import Design as Design
    from pwlsym.tuning.design.result import DesignResult as DesignResult
    from pwlsym.tuning.result import TuneResult as TuneResult
    from pwlsym.tuning.specifications import Specification as Specification
    from pwlsym.tuning.tune import tune as tune

_HOMES = {
    "Design": "tuning.design.result",
    "DesignResult": "tuning.design.result",
    "EXPORT_TARGETS": "export.controller",
    "GainMap": "tuning.design.gain_map",
    "InputError": "_errors",
    "MAX_LOG_BYTES": "measurements.log",
    "Model": "approximation.model",
    "NoSolutionError": "_errors",
    "PID": "loop.controller",
    "Plant": "plant.plant",
    "Problem": "problem.problem",
    "Response": "response.response",
    "Scenario": "loop.scenario",
    "Specification": "tuning.specifications",
    "TuneResult": "tuning.result",
    "bounds": "proof.bounds",
    "certify": "proof.certificate.certify",
    "closed_loop": "symbolic.closed_loop",
    "compile_cost": "compiled.plant_cost",
    "convergence_study": "proof.bounds",
    "design": "tuning.design.design",
    "distributional_derivative": "symbolic.distributions",
    "explore": "explorer.server",
    "export_controller": "export.controller",
    "fit": "measurements.fit",
    "gaussian_response": "paper.procedure",
    "inverse_laplace": "symbolic.laplace",
    "latex": "report.latex",
    "latex_document": "report.latex",
    "load": "problem.problem",
    "margins": "robustness.margins",
    "read_log": "measurements.log",
    "read_table": "measurements.table",
    "step_response": "response.respond",
    "switched_response": "response.switched",
    "to_control": "export.convert",
    "to_scipy": "export.convert",
    "tune": "tuning.tune",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pwlsym' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"pwlsym.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
