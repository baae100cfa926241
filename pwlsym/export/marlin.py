"""What Marlin calls each heater's settings, and what a check of its gains leaves out."""

import re
from typing import NamedTuple

from pwlsym.export.sheet import Sheet


class Heater(NamedTuple):
    title: str
    command: str
    switch: str
    """What turns on its PID in Configuration.h."""
    prefix: str
    """Of the gains' names there."""
    limit: str


HOT_END = Heater("hot end", "M301", "PIDTEMP", "DEFAULT_", "PID_MAX")
BED = Heater("bed", "M304", "PIDTEMPBED", "DEFAULT_bed", "MAX_BED_POWER")
STOCK_K1 = 0.95
BOARDS = {0.16384: "AVR", 0.16: "most 32-bit boards", 0.08: "12-bit ADCs in 2.0", 0.01: "LPC176x"}
"""By their PID_dT, in seconds."""
LEFT_OUT = (
    "The check leaves out the PWM's 128 steps, fan and extrusion scaling, MPCTEMP and the thermal"
    " protection. It also leaves out that in some releases of 2.1, and in 2.0 for a bed, D cuts"
    " the power for some seconds as a heat-up enters PID_FUNCTIONAL_RANGE."
)
NEWER = (
    "bugfix-2.1.x comes with a PID_FUNCTIONAL_RANGE of 20, with which a heat-up may overshoot more."
    " New versions spell the gains DEFAULT_KP and DEFAULT_BED_KP."
)


def heater_of(sheet: Sheet) -> Heater:
    """A bed if --name or a signal's name says so. Marlin reports a bed as B and B@."""
    names = " ".join((sheet.name, sheet.labels.input_name, sheet.labels.output_name)).lower()
    is_bed = re.search(r"(?<![a-z])((heat|hot)?bed(?![a-z])|b@)", names)
    return BED if is_bed or sheet.labels.output_name == "B" else HOT_END
