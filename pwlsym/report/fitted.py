"""A fit as facts and as text."""

import math

import numpy as np

from pwlsym.measurements.intervals import Intervals
from pwlsym.measurements.result import FitResult, Replay
from pwlsym.report import wording
from pwlsym.report.facts import Facts, attributes, of_plant
from pwlsym.report.view import Labelled, Part, Table, View
from pwlsym.report.wording import Rows, counted, number

INTERVAL_HEADERS = ("", "fitted", "95% from", "to")


def of_fit(result: FitResult) -> Facts:
    shape, checked = result.findings.shape, result.validation
    (knots, values), damping = shape.table, shape.damping if shape.order == 2 else None
    with np.errstate(divide="ignore"):
        gains = np.diff(knots) / np.diff(shape.holding(knots))
        lags = (1 if damping is None else damping) * np.diff(knots) / np.diff(values)
    curve = {"inputs": shape.inputs, "values": shape.drives} if shape.has_input_curve else None
    return {
        **attributes(result, "rmse", "linear_rmse", "first_order_rmse"),
        "validation": checked and attributes(checked, "rmse", "linear_rmse"),
        **of_plant(result.plant),
        **attributes(shape, "order", "gain", "delay"),
        "damping": damping,
        "knots": knots,
        "values": values,
        "lead": shape.lead,
        "integrator": shape.is_integrator,
        "input_curve": curve,
        "static_gains": gains,
        "time_constants": lags,
        "intervals": _of_intervals(result.intervals),
        "uncertainty": result.findings.uncertainty._asdict(),
        "rows": len(result.training.log.time),
        "start": result.start,
        "closed_loop": result.closed_loop,
        "disturbance": result.disturbance and result.disturbance._asdict(),
        "defaults": result.training.log.chosen,
        "warnings": result.warnings,
    }


def _of_intervals(found: Intervals) -> Facts:
    return {
        "gain": found.gain._asdict(),
        "lags": [lag._asdict() for lag in found.lags],
        "lead": found.lead and found.lead._asdict(),
        "delay": found.delay._asdict(),
    }


def _shape(facts: Facts) -> str:
    curve = facts["input_curve"]
    parts = [f"order {facts['order']}"]
    if facts["integrator"]:
        parts.append("an integrator")
    if facts["lead"]:
        parts.append("a zero" if facts["lead"] > 0 else "inverse response")
    segments = counted(len(curve["inputs"] if curve else facts["knots"]) - 1, "segment")
    parts.append(f"{segments} at the input" if curve else segments)
    return ", ".join([*parts, f"dead time {number(facts['delay'], 4)}"])


def _disturbance(found: Facts) -> str:
    what = {"wander": "a slow wander", "drift": "a drift", "load": "a step of load"}[found["kind"]]
    if found["load"] is not None:
        what += f" worth {number(found['load'], 3)} in u"
    if found["since"] is not None:
        what += f" from time {number(found['since'], 4)}"
    return (
        f"allowed for {what}, which moves y by {number(found['size'], 3)}. The free runs below"
        f" leave it out; with it, the RMSE is {number(found['rmse'], 4)}"
    )


def _gain_name(facts: Facts) -> str:
    gain = "slope of y per unit of u" if facts["integrator"] else "static gain"
    if len(facts["knots"]) > 2 or facts["input_curve"]:
        return f"mean {gain}"
    return gain


def _interval_table(found: Facts, gain: str) -> Table:
    names = ["lag", "second lag"]
    if len(found["lags"]) == 2 and math.isclose(*(lag["value"] for lag in found["lags"])):
        names = ["1/ω₀ of the oscillation"]
    spans = {gain: found["gain"], **dict(zip(names, found["lags"], strict=False))}
    spans |= {"lead of the zero": found["lead"], "dead time": found["delay"]}
    rows = [[name, *(number(x, 4) for x in span.values())] for name, span in spans.items() if span]
    return Table(INTERVAL_HEADERS, rows)


def heading_rows(facts: Facts) -> Rows:
    """The log, its units and the fitted plant."""
    loop = ", in closed loop" if facts["closed_loop"] else ""
    unknown = "time in the log's own unit, which it does not state (--time-unit)"
    units = [wording.signals(facts), "" if facts["labels"]["time_unit"] else unknown]
    return [
        ["Log", f"{counted(facts['rows'], 'row')}{loop}, starting {facts['start']}"],
        ["Units", ", ".join(filter(None, units))],
        ["Plant", "\n".join(wording.short_equations(facts))],
    ]


def fit_parts(facts: Facts) -> list[Part]:
    """What `fit` prints."""
    rows = [*heading_rows(facts), ["Shape", _shape(facts)]]
    if disturbance := facts.get("disturbance"):
        rows.append(["Disturbance", _disturbance(disturbance)])
    parts: list[Part] = [Labelled(rows + wording.defaults_rows(facts["defaults"]))]
    parts.append(_interval_table(facts["intervals"], _gain_name(facts)))
    if len(knots := facts["knots"].tolist()) > 2:
        spans = (number(knots[i : i + 2], 5) for i in range(len(knots) - 1))
        columns = zip(spans, facts["static_gains"], facts["time_constants"], strict=True)
        lag = "time constant" if facts["order"] == 1 else "sum of time constants"
        rows = [[y, number(k, 4), number(t, 4)] for y, k, t in columns]
        parts.append(Table(["y", "static gain", lag], rows))

    runs = {"log": facts} | ({"validation log": facts["validation"]} if facts["validation"] else {})
    labels = {"rmse": "this fit", "linear_rmse": "best linear plant"}
    labels["first_order_rmse"] = "linear, first order with dead time"
    rows = [
        [label, *(number(run.get(key, np.nan), 4) for run in runs.values())]
        for key, label in labels.items()
    ]
    return [*parts, Table(["Free-run RMSE", *runs], rows)]


def intervals_view(found: Intervals) -> View:
    return View([_interval_table(_of_intervals(found), "gain")])


def replay_view(replay: Replay) -> View:
    rows = [["this fit", number(replay.rmse, 4)], ["linear plant", number(replay.linear_rmse, 4)]]
    return View([Table(["Free-run RMSE", counted(int(replay.kept.sum()), "row")], rows)])
