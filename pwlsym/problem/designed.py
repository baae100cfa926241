"""The problem file for a design: the problem as it was, with the controller filled in."""

import os
from pathlib import Path
from typing import Any

from pwlsym.loop.controller import CHOICES, GAINS
from pwlsym.loop.feedforward import AUTO, checked_text
from pwlsym.problem.document import Document, as_toml, given_settings, scenario_tables
from pwlsym.problem.keys import FORMAT
from pwlsym.problem.python_objects import plain
from pwlsym.tuning.design.result import Design

_HEADER = """\
# Written by pwlsym design: a {form} with Ms {ms:.3g}, for simulate, certify and report.
# [design] lists the settings that were chosen with the gains. Delete one there to keep its value
# when you design again.
"""


def designed_text(document: Document, design: Design, table: Path | None = None) -> str:
    """`table` is the path from the new file to the plant's table, if it has one."""
    if table:
        document = document | {"plant": document["plant"] | {"table": table.as_posix()}}
    return _HEADER.format(form=design.form, ms=design.ms) + as_toml(document)


def designed_document(document: Document, design: Design, kept: dict[str, Any]) -> Document:
    """`kept` holds the settings that the design was given or that were suggested to it."""
    pid, needed = design.pid, max(scenario.end for scenario in design.setup.scenarios)
    values = ((name, getattr(pid, name)) for name in ("zones", *GAINS, *CHOICES))
    controller = {name: value for name, value in values if value is not None}
    given = dict(kept)
    given.pop("zones", None)  # the design's edges replace them
    if given.get("feedforward") and checked_text("feedforward", given["feedforward"]) == AUTO:
        given["feedforward"] = pid.feedforward
    scenarios = [
        keys | {"horizon": max(keys.get("horizon", 0), keys.get("load_time", 0) + needed)}
        for keys in scenario_tables(document)
    ]
    written = {"format": FORMAT} | document
    # A setting that was varied by hand holds over the one that the design was given.
    written["controller"] = (
        controller | given | {x: controller[x] for x in CHOICES if x in controller}
    )
    written["scenario"] = scenarios if len(scenarios) > 1 else scenarios[0]
    chosen = controller.keys() - given_settings(document).keys()
    written["design"] = {"chose": [name for name in CHOICES if name in chosen]}
    return plain(written)


def path_from(folder: Path, file: Path) -> Path:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve()))
    except ValueError:  # on another drive
        return file.resolve()
