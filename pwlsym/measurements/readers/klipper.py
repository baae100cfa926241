"""Klipper's klippy.log, in which a line of Stats each second gives every heater's state."""

import re

from pwlsym._errors import InputError
from pwlsym.measurements.readers.source import Source
from pwlsym.measurements.readers.table import COLD, Pair, Table, from_entries

_STATS = re.compile(r"\bStats (\d+\.\d+): ")
_READING = re.compile(r"(?<!\S)(\S+): (?:target=(\S+) )?temp=(-?\d+\.\d+)(?: pwm=([\d.]+))?")
_STARTS = ("Starting Klippy", "Start printer at", "Restarting printer")


def read(source: Source) -> Table | None:
    starts = [i for i, text in enumerate(source.lines, 1) if text.startswith(_STARTS)]
    entries, heaters = [], {}
    for line, text in enumerate(source.lines, 1):
        if "Stats " not in text or not (stats := _STATS.search(text)):
            continue
        cells = {"time (s)": stats[1]}
        for name, target, temperature, power in _READING.findall(text):
            pair = Pair(f"{name} pwm", f"{name} temp (°C)", name)
            # Klipper reports 0.0 until a sensor's first reading.
            cells[pair.output] = temperature if float(temperature) else ""
            if target and power:
                cells |= {pair.input: power, f"{name} target (°C)": target}
                heaters[name] = pair
        entries.append((line, cells))
    if not heaters:
        if not starts:
            return None
        raise InputError(
            f"{source.path} is Klipper's log, but has no Stats of a heater. Klipper writes them"
            " only while it is busy: heat, as with PID_CALIBRATE, and fetch the log again."
        )
    pairs = sorted(heaters.values(), key=lambda pair: not pair.device.startswith("extruder"))
    # An idle printer writes no Stats. An excerpt without a start may begin anywhere.
    table = from_entries(source.path, entries)
    return table._replace(pairs=pairs, starts=starts, is_triggered=bool(starts), highest_rest=COLD)
