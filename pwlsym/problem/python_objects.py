"""From a plant or a model, and the keywords of `design`, to the tables of a problem."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import sympy as sp

from pwlsym._errors import InputError, refuse_unknown, shown
from pwlsym.approximation.model import Model, plant_of
from pwlsym.loop.completion import checked_scenarios
from pwlsym.loop.controller import FORM
from pwlsym.loop.scenario import Scenario
from pwlsym.plant import display
from pwlsym.plant.plant import Plant
from pwlsym.plant.uncertainty import Uncertainty
from pwlsym.problem.document import Document
from pwlsym.problem.keys import FORMAT, TABLES


def document_for(system: Plant | Model, settings: Mapping[str, Any]) -> Document:
    """It has no [plant] if no text can stand for the plant."""
    if not isinstance(system, Plant | Model):
        raise InputError(f"give a pwlsym.Plant or its model, not {shown(system)}")
    plant, given = plant_of(system), dict(settings)
    homes = dict.fromkeys(FORM, "controller")
    homes |= {key: table for table in ("scenario", "cost", "search") for key in TABLES[table]}
    refuse_unknown("argument", given, [*homes, "scenarios"])
    scenarios = given.pop("scenarios", None)
    tables: Document = {"plant": _plant_table(plant), "labels": _stated(asdict(plant.labels))}
    if plant.uncertainty != Uncertainty():
        tables["uncertainty"] = plant.uncertainty._asdict()
    if isinstance(system, Model):
        tables["approximation"] = {"breakpoints": system.breakpoints}
    for key, value in ({"sample_time": plant.sample_time} | given).items():
        if value is not None:
            tables.setdefault(homes[key], {})[key] = value
    if scenarios is not None:
        shared = tables.get("scenario", {})
        tables["scenario"] = [shared | _scenario_table(x) for x in checked_scenarios(scenarios)]
    return {"format": FORMAT} | {name: plain(table) for name, table in tables.items() if table}


def _plant_table(plant: Plant) -> dict[str, Any]:
    if plant.arguments:
        return _stated(plant.arguments)
    if plant.description.opaque:
        return {}
    lines = [
        f"{display.joined([_written(part) for part in left]) or 0} = {_written(right)}"
        for left, right in display.equations(plant.description, plant.companion, sp.S.Zero)
    ]
    names = map(str, plant.description.variables)
    guess = {name: x for name, x in zip(names, plant.guess, strict=True) if not np.isnan(x)}
    table = {"equations": "; ".join(lines), "delay": plant.delay, "guess": guess}
    return _stated(table | {"input": plant.input, "output": plant.output})


def _written(formula: sp.Expr) -> str:
    long = {x: sp.Float(x, 17) for x in formula.atoms(sp.Rational) if max(abs(x.p), x.q) > 10**9}
    return sp.sstr(formula.xreplace(long), full_prec=False).replace("**", "^")


def _scenario_table(scenario: Scenario) -> dict[str, Any]:
    usual = asdict(Scenario())
    table = {key: value for key, value in asdict(scenario).items() if value != usual[key]}
    return table if scenario.profile else table | {"setpoint": scenario.setpoint}


def _stated(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value}


def plain(value: Any) -> Any:
    """With the types that reading TOML gives."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, int | str) or not hasattr(value, "__float__"):
        return value
    return float(value)
