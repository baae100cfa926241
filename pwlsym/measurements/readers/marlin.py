"""Marlin's temperature reports, as in OctoPrint's serial.log."""

import re

from pwlsym.measurements.readers.source import Source
from pwlsym.measurements.readers.table import COLD, Pair, Table, from_entries

_STAMP = re.compile(r"\W{0,3}((?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:[.,]\d+)?)")
_REPORT = re.compile(r"(?<!\w)[TB]\d?: ?-?[\d.]+ ?/ ?[\d.]+ .{0,300}@\d?: ?\d")
_TEMPERATURE = re.compile(r"(?<![\w@])(T\d?|B|C): ?(-?\d+(?:\.\d+)?)(?: ?/ ?(\d+(?:\.\d+)?))?")
_POWER = re.compile(r"(?<!\w)([BC]?)@(\d?): ?(\d{1,3})\b")
_RESTART = re.compile(r"(?:^|Recv: |<<< )start\s*$|Connected to: ")
_HEATERS = {"T": "extruder", "T0": "extruder", "B": "bed", "C": "chamber"}
_FULL_POWER = 127
"""Marlin reports half of its controller's output, which runs to 255."""


def read(source: Source) -> Table | None:
    reports = {i: x for i, x in enumerate(source.lines, 1) if "@" in x and _REPORT.search(x)}
    if not reports:
        return None
    powers = {line: _powers(text) for line, text in reports.items()}
    full, warnings = _FULL_POWER, []
    if any(power > full for found in powers.values() for power in found.values()):
        full = 255
        warnings.append(f"the power exceeds Marlin's {_FULL_POWER}, so 255 is taken for full power")
    entries, pairs = [], {}
    for line, text in reports.items():
        stamp = _STAMP.match(text)
        cells = {"time": stamp[1]} if stamp else {}
        for key, temperature, target in _TEMPERATURE.findall(text):
            if key in powers[line]:
                name = _HEATERS.get(key, f"extruder{key[1:]}")
                pair = pairs[key] = Pair(f"{name} power", f"{name} {key} (°C)", name)
                cells[pair.output], cells[f"{name} target (°C)"] = temperature, target
                cells[pair.input] = str(powers[line][key] / full)
        entries.append((line, cells))
    starts = [line for line, text in enumerate(source.lines, 1) if _RESTART.search(text)]
    hot_ends_first = sorted(pairs.values(), key=lambda pair: not pair.device.startswith("extruder"))
    table = from_entries(source.path, entries)
    return table._replace(pairs=hot_ends_first, starts=starts, highest_rest=COLD, warnings=warnings)


def _powers(report: str) -> dict[str, int]:
    """By the key of the heater's temperature."""
    powers = {part or f"T{number}": int(power) for part, number, power in _POWER.findall(report)}
    if "T0" in powers:
        powers.pop("T", None)  # it repeats whichever hot end is active
    return powers
