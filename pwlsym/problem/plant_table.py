"""From a problem's [plant] table to the plant, and the files that it names."""

import re
from pathlib import Path
from typing import Any

from pwlsym._errors import InputError, shown
from pwlsym.plant.plant import Plant
from pwlsym.problem.document import Document
from pwlsym.problem.keys import SOURCES

_TEXTS = ("equation", "equations", "transfer_function")


def plant_from(table: dict[str, Any], folder: Path, sample_time: Any = None) -> Plant:
    """The controller's `sample_time` serves a sampled plant that states no period."""
    settings = dict(table)
    kinds = [key for key in SOURCES if key in table]
    if len(kinds) != 1:
        raise InputError(f"[plant] needs exactly one of {', '.join(SOURCES)}")
    kind, source = kinds[0], settings.pop(kinds[0])
    needs, may_have = SOURCES[kind]
    allowed = {*needs, *may_have, "delay"}
    if extra := settings.keys() - allowed:
        raise InputError(f"{min(extra)} does not go with {kind} in [plant]: remove it")
    if missing := set(needs) - settings.keys():
        raise InputError(f"{kind} needs {min(missing)} in [plant]: give it")
    if kind == "knots":
        return Plant.from_table(source, **settings)
    if kind in ("numerator", "a"):
        parts = [settings.pop(key) for key in (*needs, "d") if key in settings]
        return Plant((source, *parts), **settings)
    texts = source if kind == "equations" and isinstance(source, list) else [source]
    names = [] if kind == "table" else [settings.get(key, "") for key in ("input", "output")]
    for text in (*texts, *names):
        if not isinstance(text, str) or "\0" in text:
            raise InputError(f"{kind}, input and output must be text in quotes, not {shown(text)}")
    if kind != "table":
        return Plant(source, sample_time=sample_time, **settings)
    from pwlsym.measurements.table import read_table

    return read_table(_table_path(source, folder), **settings)


def plant_text(table: dict[str, Any]) -> str:
    """The equations or the transfer function, or "" for a plant that is given otherwise."""
    source = next((table[key] for key in _TEXTS if key in table), "")
    return source if isinstance(source, str) else "\n".join(source)


def with_plant_text(table: dict[str, Any], text: str) -> dict[str, Any]:
    """The table for other equations, with the names and constants that those still use."""
    if not isinstance(text, str):
        raise InputError(f"give the plant as text, not {shown(text)}")
    words, new = set(re.findall(r"[^\W\d]\w*", text)), {"equations": text.strip()}
    for key, value in table.items():
        if key in ("parameters", "guess"):
            value = {name: x for name, x in value.items() if name.rstrip("'") in words}
        elif key not in ("input", "output") or not words & set(re.findall(r"\w+", str(value))):
            continue
        if value:
            new[key] = value
    return new


def _table_path(name: str, folder: Path) -> Path:
    return folder / name.replace("\\", "/")


def named_files(document: Document, folder: Path) -> list[Path]:
    """The files that a problem in this folder refers to."""
    name = document.get("plant", {}).get("table")
    return [_table_path(name, folder)] if isinstance(name, str) and "\0" not in name else []
