"""A CODESYS trace (.trace.csv): settings, then each variable's own times and values."""

import re

from pwlsym._errors import InputError, shown
from pwlsym.measurements.readers.source import Source
from pwlsym.measurements.readers.table import Table, check_size, from_entries

_HEADER = re.compile(r'\[key\][" ]*([;,\t])[" ]*\[value\]')
_TICKS = {0x10: 1e3, 0x20: 1e6}
"""In a second, by TRACE_PACKET_FLAGS_TIMESTAMP_MS and _US of the runtime's CmpTraceMgr."""


def read(source: Source) -> Table | None:
    if not (header := _HEADER.search("\n".join(source.lines[:10]))):
        return None
    name, flags = "", 0
    samples: dict[int, tuple[int, dict[str, str]]] = {}
    for line, text in enumerate(source.lines, 1):
        key, first, second, *_ = (cell.strip('" ') for cell in (*text.split(header[1]), "", ""))
        if key == "Flags" and first.isdecimal():
            flags = int(first[:10])
        elif re.fullmatch(r"\d+\.Variable", key):
            name = first
        elif name and not key and second:
            if not re.fullmatch(r"-?\d{1,20}", first):
                raise InputError(
                    f"{source.path}, line {line}: {shown(first)} is not a count of ticks."
                    " Export the trace again."
                )
            samples.setdefault(int(first), (line, {}))[1][name] = second
            check_size(source.path, len(samples), 1)
    if not samples:
        raise InputError(f"{source.path} is a CODESYS trace without samples: record and save it")
    ticks, warnings = next((x for flag, x in _TICKS.items() if flags & flag), 0), []
    if not ticks:
        ticks = 1e3
        warnings.append("the trace does not state its resolution, so its times are taken for ms")
    entries = [(i, {"time (s)": f"{t / ticks:.6f}"} | x) for t, (i, x) in sorted(samples.items())]
    return from_entries(source.path, entries)._replace(is_events=True, warnings=warnings)
