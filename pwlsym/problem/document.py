"""A problem as nested dictionaries: read from TOML, checked for its keys, and overridden."""

import re
import sys
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pwlsym._errors import InputError, shown, suggestion
from pwlsym._files import decode, read_bytes
from pwlsym.loop.controller import CHOICES, GAINS
from pwlsym.problem.keys import ALTERNATIVES, FORMAT, GAIN_KEYS, TABLES

MAX_BYTES = 10 * 10**6
MAX_DEPTH = 8
"""Of tables and lists inside each other, and so also the most parts of a dotted key."""

# Each closing quote is optional, so that no match fails and is tried again further on.
_STRING_OR_COMMENT = re.compile(
    r'"""[^"\\]*(?:(?:\\[\s\S]|"(?!""))[^"\\]*)*"{0,5}'
    r"|'''[^']*(?:'(?!'')[^']*)*'{0,5}"
    r'|"[^"\\\n]*(?:\\.[^"\\\n]*)*"?'
    r"|'[^'\n]*'?"
    r"|#.*"
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*[\w-]+[ \t]*){{{MAX_DEPTH}}}")

Document = dict[str, Any]


def read_document(path: Path) -> tuple[Document, str]:
    """The checked tables, and the file's text."""
    return parse_document(decode(read_bytes(path, MAX_BYTES)), path)


def parse_document(text: str, path: Path | str) -> tuple[Document, str]:
    """`path` is what messages call the text."""
    if len(text) > MAX_BYTES:
        raise InputError(f"{path} is longer than the limit of {MAX_BYTES // 10**6} MB: shorten it")
    text = text.replace("\xa0", " ")  # as pasted from a web page
    _check_key_lengths(path, text)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise InputError(
            f"{path} is not valid TOML: {cause}. Text needs straight double quotes, and numbers a"
            " decimal point."
        ) from None
    _check_sizes(path, document)
    check_keys(document)
    return _upgrade_fitted(document, text), text


def as_toml(document: Document) -> str:
    import tomli_w

    note = "" if "plant" in document else "# The plant is a Python object, so [plant] is missing.\n"
    return note + tomli_w.dumps(document)


def _check_key_lengths(path: Path | str, text: str) -> None:
    """tomllib's time and memory grow with the square of the parts in a key or a table's name."""
    bare = _STRING_OR_COMMENT.sub(lambda found: "x" + "\n" * found[0].count("\n"), text)
    if found := _LONG_KEY.search(bare):
        line = bare.count("\n", 0, found.start()) + 1
        raise InputError(
            f"line {line} of {path} joins more than the limit of {MAX_DEPTH} names by dots:"
            " shorten the key, or put text in quotes"
        )


def _check_sizes(path: Path | str, value: Any, depth: int = 0) -> None:
    """Refuse the values that Python could not even print in an error message."""
    if depth > MAX_DEPTH:
        raise InputError(
            f"{path} nests tables or lists deeper than the limit of {MAX_DEPTH}: remove brackets"
        )
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise InputError(f"{path} has a whole number above the limit of 1.8e308: rescale the units")
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_sizes(path, item, depth + 1)


def _upgrade_fitted(document: Document, text: str) -> Document:
    """Declare as suggestions the filter and d_weight that older fits wrote into [controller].

    Such a file, or a design made from it, is known by its first line and by the search for a PID
    that `fit` wrote along with the two.
    """
    controller, search = document.get("controller", {}), document.get("search", {})
    is_fitted = text.startswith("# Written by pwlsym fit")
    is_derived = text.startswith("# Written by pwlsym design") and "uncertainty" in document
    has_search = search.keys() >= {*GAINS, "max_sensitivity", "operating_range"}
    has_pair = "filter" in controller and controller.get("d_weight") == 0
    if "suggested" in document or not ((is_fitted or is_derived) and has_search and has_pair):
        return document
    suggested = {name: controller[name] for name in TABLES["suggested"]}
    if suggested.keys() & set(designed(document)) or (is_fitted and search["kd"] == 0):
        return document
    if "design" in document:  # its gains go with these values, so they stay beside them
        changes: Document = {"design": {"chose": [*designed(document), *suggested]}}
    else:
        changes = {"controller": {k: x for k, x in controller.items() if k not in suggested}}
    return document | changes | {"suggested": suggested}


def check_keys(document: Document) -> None:
    version = document.get("format", FORMAT)
    if version != FORMAT or isinstance(version, bool):
        raise InputError(f"format {shown(version)} is unknown: this pwlsym reads format {FORMAT}")
    for name, content in document.items():
        if name == "format":
            continue
        if name not in TABLES:
            advice = _home_of(name) or suggestion(name, [*TABLES, "format"])
            raise InputError(f"unknown table or key {shown(name)}. {advice}")
        for table in content if name == "scenario" and isinstance(content, list) else [content]:
            if not isinstance(table, dict):
                raise InputError(f"{name} must be a table: put its keys under a line [{name}]")
            if unknown := table.keys() - TABLES[name].keys():
                key = min(unknown)
                advice = _home_of(key) or suggestion(key, TABLES[name])
                raise InputError(f"unknown key {shown(key)} in [{name}]. {advice}")


def _home_of(key: str) -> str:
    homes = [f"[{name}]" for name, keys in TABLES.items() if key in keys and name != "suggested"]
    return f"It belongs in {' or '.join(homes)}." if homes else ""


def scenario_tables(document: Document) -> list[dict[str, Any]]:
    content = document.get("scenario", {})
    return content if isinstance(content, list) else [content]


def designed(document: Document) -> list[str]:
    """The controller's settings that a design chose, and that the next one may choose again."""
    names = document.get("design", {}).get("chose", [])
    if not isinstance(names, list) or any(name not in CHOICES for name in names):
        raise InputError(f"chose in [design] must be a list of some of {', '.join(CHOICES)}")
    return names


def given_settings(document: Document) -> dict[str, Any]:
    """The settings in [controller] that the user gave: no gains, and none of a design's."""
    others = (*GAIN_KEYS, *designed(document))
    return {k: x for k, x in document.get("controller", {}).items() if k not in others}


def overridden(document: Document, changes: Mapping[str, Mapping[str, Any]]) -> Document:
    """A copy with the changes made. A change to the scenario applies to all of them."""

    def changed(table: dict[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
        displaced = {key for group in ALTERNATIVES if new.keys() & set(group) for key in group}
        if "breakpoints" in new:
            displaced.add("domain")
        result = {key: value for key, value in table.items() if key not in displaced} | dict(new)
        for key in new.keys() & {"parameters", "guess", "disturbance"}:
            if isinstance(table.get(key), dict):
                result[key] = table[key] | new[key]
        return result

    result = dict(document)
    for name, new in changes.items():
        old = document.get(name, {})
        is_list = isinstance(old, list)
        result[name] = [changed(table, new) for table in old] if is_list else changed(old, new)
    if "design" in document:  # what a flag sets is the user's choice
        chosen = [name for name in designed(document) if name not in changes.get("controller", ())]
        result["design"] = {"chose": chosen}
    return result


def without_schedule(document: Document) -> Document:
    """Drop the schedule for a search for a single PID, whose device may be unable to run one."""
    controller = document.get("controller")
    if not (isinstance(controller, dict) and "zones" in controller):
        return document
    scheduled = ("zones", *GAIN_KEYS)
    return document | {"controller": {k: x for k, x in controller.items() if k not in scheduled}}
