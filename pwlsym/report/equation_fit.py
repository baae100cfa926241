"""A fit of the user's equations as facts and as text."""

from pwlsym.measurements.equations.result import EquationFit
from pwlsym.report import wording
from pwlsym.report.facts import Facts, attributes, of_plant
from pwlsym.report.fitted import INTERVAL_HEADERS, heading_rows
from pwlsym.report.view import Labelled, Part, Table
from pwlsym.report.wording import number


def of_equation_fit(result: EquationFit) -> Facts:
    log, checked, plant = result.training.log, result.validation, result.plant
    given = {k: float(x) for k, x in plant.parameters.items() if k not in result.parameters}
    return {
        **attributes(result, "rmse", "first_order_rmse"),
        "validation": checked and {"rmse": checked.rmse, "first_order_rmse": checked.linear_rmse},
        **of_plant(plant),
        **attributes(plant, "order", "delay"),
        "parameters": {name: span._asdict() for name, span in result.parameters.items()},
        "undetermined": result.undetermined,
        "fixed": {name: x for name, x in given.items() if name not in log.signals},
        "signals": {name: given[name] for name in log.signals},
        "uncertainty": plant.uncertainty._asdict(),
        "rows": len(log.time),
        **attributes(result, "start", "closed_loop"),
        "defaults": log.chosen | {f"plant_{role}": name for role, name in result.chosen.items()},
        "warnings": result.warnings,
    }


def _digits(span: Facts) -> int:
    """Enough to tell the ends of a narrow interval apart."""
    ends = (n for n in (4, 5, 6) if len({number(x, n - 1) for x in span.values()}) == 3)
    return next(ends, 4)


def equation_fit_parts(facts: Facts) -> list[Part]:
    """What `fit --plant` prints."""
    rows = heading_rows(facts)
    if facts["fixed"]:
        rows.append(["Fixed", wording.assignments(facts["fixed"])])
    if facts["signals"]:
        rows.append(["Signals", f"{wording.assignments(facts['signals'])} on average"])
    heading = Labelled(rows + wording.defaults_rows(facts["defaults"]))
    spans = [
        [name, *(number(x, _digits(span)) for x in span.values())]
        for name, span in facts["parameters"].items()
    ]
    runs = {"log": facts} | ({"validation log": facts["validation"]} if facts["validation"] else {})
    labels = {"rmse": "this fit", "first_order_rmse": "linear, first order with dead time"}
    rows = [[text, *(number(run[key], 4) for run in runs.values())] for key, text in labels.items()]
    return [heading, Table(INTERVAL_HEADERS, spans), Table(["Free-run RMSE", *runs], rows)]
