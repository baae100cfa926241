"""What the user says about the equations: text or a problem file, fixed constants and starts."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from pwlsym._checks import is_sequence, number
from pwlsym._errors import InputError, shown
from pwlsym.measurements.log import Log
from pwlsym.plant.equation import exact_parameters
from pwlsym.plant.labels import Labels
from pwlsym.plant.syntax.statements import statements_of
from pwlsym.plant.template import Template, read_template

_TEXT_KEYS = ("equation", "equations", "transfer_function")
_SETTINGS = ("input", "output", "delay", "guess")


class Request(NamedTuple):
    template: Template
    starts: dict[str, float]
    log: Log
    """With the problem file's labels where it has none of its own."""


def is_problem_file(plant: Any) -> bool:
    return isinstance(plant, PathLike) or str(plant).lower().endswith(".toml")


def read_request(plant: Any, parameters: Any, estimate: Any, log: Log) -> Request:
    """See `fit`."""
    table: dict[str, Any] = {"equations": plant}
    if is_problem_file(plant):
        from pwlsym.problem.document import read_document

        document = read_document(Path(plant))[0]
        table, own = document.get("plant", {}), asdict(log.labels)
        labels = document.get("labels", {}) | {key: text for key, text in own.items() if text}
        stated = Labels(**document.get("labels", {})).time_unit
        if len({stated, log.labels.time_unit} - {""}) > 1:
            raise InputError(
                f"{plant} counts time in {stated}, and the log in {log.labels.time_unit}: convert"
                " one of them"
            )
        log = replace(log, labels=Labels(**labels))
    stored, fixed = (_numbers(x) for x in (table.get("parameters"), parameters))
    wanted = _wanted(estimate)
    if both := set(fixed) & set(wanted):
        raise InputError(f"{min(both)} is both in `parameters` and in `estimate`: leave one out")
    text = _text(table)
    # Some of a file's parameters may serve only its feedforward.
    statements = statements_of(f"{text};{table.get('output', '')}", stored)
    words = [token.stem for statement in statements for token in statement]
    used = {*words, *(word.removesuffix("s") for word in words)} - {*wanted, *log.signals}
    fixed = {name: x for name, x in stored.items() if name in used} | fixed
    starts = {name: stored.get(name) if x is None else x for name, x in wanted.items()}
    settings = {key: table[key] for key in _SETTINGS if key in table}
    if "guess" in settings:
        settings["guess"] = _guess(settings["guess"])
    template = read_template(text, settings, fixed, wanted, list(log.signals), log.labels)
    return Request(template, {name: x for name, x in starts.items() if x is not None}, log)


def _numbers(parameters: Any) -> dict[str, float]:
    exact = exact_parameters({} if parameters is None else parameters)
    return {name: float(value) for name, value in exact.items()}


def _guess(guess: Any) -> dict[str, float]:
    if not isinstance(guess, Mapping):
        raise InputError(f"guess must map names to numbers, not {shown(guess)}")
    return {name: number(f"the guess for {name}", x) for name, x in guess.items()}


def _wanted(estimate: Any) -> dict[str, float | None]:
    if estimate is None or is_sequence(estimate):
        estimate = dict.fromkeys(map(str, estimate or ()))
    if not isinstance(estimate, Mapping):
        raise InputError(
            f"estimate must be a list of names, or map names to starts, not {shown(estimate)}"
        )
    return {
        str(name): None if x is None else number(f"the start of {name}", x)
        for name, x in estimate.items()
    }


def _text(table: dict[str, Any]) -> str:
    sources = [table[key] for key in _TEXT_KEYS if key in table]
    if len(sources) != 1 or table.keys() - {*_TEXT_KEYS, *_SETTINGS, "parameters"}:
        raise InputError(
            f"to be fitted, [plant] needs exactly one of {', '.join(_TEXT_KEYS)}, with names for"
            " its constants, and no table or matrix"
        )
    parts = sources[0] if isinstance(sources[0], list | tuple) else sources
    if not all(isinstance(part, str) for part in parts):
        raise InputError(
            'plant must be text, such as "T*y\' + y = K*u", or a .toml file, not'
            f" {shown(sources[0])}"
        )
    return "; ".join(parts).strip()
