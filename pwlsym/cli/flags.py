"""Gives a command one flag for each key of the problem file, and hands it the problem."""

from __future__ import annotations

import functools
import inspect
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pwlsym._errors import InputError, shown
from pwlsym.cli import values
from pwlsym.cli.targets import TABLE_SUFFIXES, check_targets
from pwlsym.problem.keys import GAIN_KEYS, SOURCES, TABLES, TOPICS

if TYPE_CHECKING:
    from pwlsym.problem.problem import Problem

_ARGUMENT = typer.Argument(
    metavar="PROBLEM",
    help="A .toml file, or equations or a transfer function in quotes. Flags may give the plant"
    " instead.",
)


def takes_problem(
    *tables: str, without: Collection[str] = ()
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Where two of the tables share a key, the flag goes to the later one.

    The command's `out` and `plot`, if it has them, are checked before the problem is set up.
    """
    homes = {key: table for table in tables for key in TABLES[table] if key not in without}
    homes |= {"parameters": "plant", "time_unit": "labels"}
    if "search" in tables[-1:] and "controller" in tables:
        del homes["ti"], homes["td"]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(problem: str | None, **options: Any) -> None:
            texts = {key: given for key in homes if (given := options.pop(key))}
            flags = {k: values.read(k, TABLES[homes[k]][k].kind, x) for k, x in texts.items()}
            out, plot = options.get("out"), options.get("plot")
            command(_problem(problem, flags, homes, out, plot, options.get("force")), **options)

        keyword = inspect.Parameter.KEYWORD_ONLY
        declared = list(inspect.signature(command).parameters.values())[1:]
        argument = Annotated[str | None, _ARGUMENT]
        parameters = [inspect.Parameter("problem", keyword, default=None, annotation=argument)]
        parameters += [parameter.replace(kind=keyword) for parameter in declared]
        for key, table in sorted(homes.items(), key=lambda item: list(TABLES).index(item[1])):
            flag = f"--{key.replace('_', '-')}"
            option = typer.Option(
                flag,
                help=TABLES[table][key].help,
                metavar="",
                rich_help_panel=TOPICS.get(key, table.title()),
            )
            annotation = Annotated[list[str] | None, option]
            parameters.append(inspect.Parameter(key, keyword, default=None, annotation=annotation))
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def _by_table(
    flags: dict[str, Any], homes: dict[str, str], controller: Any
) -> dict[str, dict[str, Any]]:
    """Where a command takes gains, a list is a search range unless there are zones. A whole number
    of zones is a count, unless the gains are lists."""
    given = (controller if isinstance(controller, dict) else {}) | flags
    has_lists = any(isinstance(given.get(name), list) for name in GAIN_KEYS)
    is_count = isinstance(flags.get("zones"), int) and not has_lists and "search" in homes.values()
    changes: dict[str, dict[str, Any]] = {}
    for key, value in flags.items():
        is_range = key in TABLES["search"] and isinstance(value, list) and "zones" not in given
        is_search = is_range or (key == "zones" and is_count)
        changes.setdefault("search" if is_search else homes[key], {})[key] = value
    return changes


def _problem(
    source: str | None,
    flags: dict[str, Any],
    homes: dict[str, str],
    out: Path | None,
    plot: Path | None,
    force: bool | None,
) -> Problem:
    from pwlsym.problem.document import overridden, read_document, without_schedule

    path, text, inputs = Path(source or "problem"), None, []
    document: dict[str, Any] = {}
    suffix = path.suffix.lower()
    if "table" in flags:  # a path on the command line is relative to here
        flags["table"] = str(Path(flags["table"]).absolute())
    if source is None:
        if not flags.keys() & SOURCES.keys():
            raise InputError(
                'no plant is given: name a .toml file or a plant, such as "1/(s + 2)", or give'
                " --equation, --numerator with --denominator, --a with --b and --c, --table, or"
                " --knots with --values"
            )
    elif suffix in TABLE_SUFFIXES:
        document, path = {"plant": {"table": source}}, Path("problem")
    elif suffix == ".toml" or ("=" not in source and len(source) < 250 and path.exists()):
        document, text = read_document(path)
        inputs.append(path)
    elif re.search(r"[=/(\\^]", source) and not re.fullmatch(r"[\w./\\ -]*\.[a-zA-Z]{2,4}", source):
        document, path = {"plant": {"equation": source.strip()}}, Path("problem")
    else:
        raise InputError(
            f'{shown(source)} is neither a .toml file nor a plant, such as "y\' + 2*y = u" or'
            ' "1/(s + 2)"'
        )
    from pwlsym.problem.plant_table import named_files
    from pwlsym.problem.problem import Problem

    changes = _by_table(flags, homes, document.get("controller"))
    if changes.get("search", {}).get("zones") == 1:
        document = without_schedule(document)
    changed = overridden(document, changes)
    # A table that a flag displaces is still the user's.
    inputs += named_files(document, path.parent) + named_files(changed, path.parent)
    check_targets(out, plot, inputs, force=force, replaces=True)
    new_gains = any(key in GAIN_KEYS for key in changes.get("controller", ()))
    return Problem(changed, path.parent, None if changes else text, new_gains=new_gains)
