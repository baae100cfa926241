"""Finds the reader for a file."""

from collections.abc import Callable

from pwlsym.measurements.readers import (
    codesys,
    events,
    historian,
    home_assistant,
    json_data,
    klipper,
    labview,
    marlin,
    matlab,
    oscilloscope,
    serial,
)
from pwlsym.measurements.readers.source import Source
from pwlsym.measurements.readers.table import Table

Reader = Callable[[Source], Table | None]
"""It gives None for a file that is not in its form."""

_FOR_TABLES: tuple[Reader, ...] = (matlab.read, json_data.read)
# A form with a mark of its own comes before those that it would also pass for.
_FOR_LOGS: tuple[Reader, ...] = (
    *_FOR_TABLES,
    labview.read,
    codesys.read,
    klipper.read,
    marlin.read,
    serial.read,
    events.read,
    home_assistant.read,
    historian.read,
    oscilloscope.read,
)


def read_source(source: Source, *, is_log: bool) -> Table:
    """A file that no reader takes is a plain table."""
    for reader in _FOR_LOGS if is_log else _FOR_TABLES:
        if table := reader(source):
            return table
    return Table(source.rows, is_unfinished=source.is_unfinished)
