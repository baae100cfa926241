"""LabVIEW's measurement files (.lvm)."""

import re

from pwlsym.measurements.cells import Row
from pwlsym.measurements.numbers import is_number
from pwlsym.measurements.readers.source import Source
from pwlsym.measurements.readers.table import Table


def read(source: Source) -> Table | None:
    """Each segment has a header of its own, and without a column of times it gives their step."""
    lines = source.lines
    if not lines[0].startswith("LabVIEW Measurement"):
        return None
    separator = "," if re.search(r"^Separator,Comma", "\n".join(lines[:12]), re.MULTILINE) else "\t"
    settings: dict[str, list[str]] = {}
    rows: list[Row] = []
    count = 0
    for line, text in enumerate(lines, 1):
        first, *others = (cell.strip() for cell in text.split(separator))
        if first == "X_Value" and not rows:
            units = [*settings.get("Y_Unit_Label", ()), *[""] * len(others)]
            names = [f"{x} ({unit})" if unit else x for x, unit in zip(others, units, strict=False)]
            rows.append(Row(line, ["time (s)", *names]))
        elif first and not is_number(first):
            settings[first] = others
        elif rows and any(others):
            step = (settings.get("Delta_X") or [""])[0].replace(",", ".")
            if not first and is_number(step) and not step[-1].isalpha():
                first = f"{count * float(step):.12e}"
            rows.append(Row(line, [first, *others]))
            count += 1
    return Table(source.tidy(rows), is_unfinished=source.is_unfinished) if rows else None
