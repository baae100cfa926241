"""Lines of a time and an output, and others with the input's name before its time and value."""

import re

from pwlsym.measurements.cells import Row
from pwlsym.measurements.readers.serial import NUMBER
from pwlsym.measurements.readers.source import Source, sample_of
from pwlsym.measurements.readers.table import Table, check_cells, mostly

_EVENT = re.compile(rf"\s*(?:([^\W\d]\w*):\s+)?({NUMBER})\s+({NUMBER})\s*")
_MAX_INPUTS = 200


def read(source: Source) -> Table | None:
    if not mostly(map(_EVENT.fullmatch, sample_of(source.lines))):
        return None
    found = [(i, m) for i, line in enumerate(source.lines, 1) if (m := _EVENT.fullmatch(line))]
    names = list(dict.fromkeys(m[1] for _, m in found if m[1]))
    if not 0 < len(names) <= _MAX_INPUTS:
        return None
    check_cells(source.path, len(found), len(names) + 2)
    rows = [Row(i, [m[2], *(m[3] if m[1] == x else "" for x in (*names, None))]) for i, m in found]
    # Klipper writes this form, in seconds.
    time = "time (s)" if names == ["pwm"] else "time"
    return Table(rows, [time, *names, "measurement"], is_events=True)
