"""An oscilloscope's numbered samples, with their step under Increment."""

from pwlsym.measurements.cells import Row
from pwlsym.measurements.readers.source import Source
from pwlsym.measurements.readers.table import Table


def read(source: Source) -> Table | None:
    rows = source.rows
    if len(rows) < 3 or rows[0].cells[-2:] != ["Start", "Increment"]:
        return None
    try:
        step = float(rows[1].cells[-1])
        timed = [Row(line, [f"{int(k) * step:.12e}", *values]) for line, (k, *values) in rows[2:]]
    except ValueError:
        return None
    channels = zip(rows[0].cells[1:-2], rows[1].cells[1:], strict=False)
    header = Row(1, ["time (s)", *(f"{x} ({unit})" for x, unit in channels)])
    return Table([header, *timed], is_unfinished=source.is_unfinished)
