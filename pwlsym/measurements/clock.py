"""Clock and date stamps as seconds."""

import datetime
import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pwlsym._checks import Floats

DAY = 86_400

_CLOCK = (
    r"(?P<hours>\d+):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-6]\d))?(?:[.,](?P<fraction>\d+))?"
    r"\s*(?P<half>[AaPp]\.?[Mm]\.?)?\s*(?:Z|UTC|GMT)?\s*(?P<zone>[-+]\d\d(?::?\d\d)?)?"
)
_DATE = (
    r"(?P<date>\d{1,4}[-/. ]\s?(?:\d{1,2}|[A-Za-z]{3,9})[-/. ]\s?\d{1,4}"
    r"|[A-Za-z]{3,9}\.? \d{1,2},? \d{4})"
)
_STAMP = re.compile(rf"(?:{_DATE}(?:$|T|,?\s+))?(?:{_CLOCK})?")


class StampError(ValueError):
    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def is_stamp(cell: str) -> bool:
    return bool(cell) and _STAMP.fullmatch(cell) is not None


def seconds(cells: Sequence[str]) -> Floats:
    """Seconds since the first stamp. A clock without a date may pass midnight."""
    matches: list[re.Match[str]] = []
    for index, cell in enumerate(cells):
        match = _STAMP.fullmatch(cell)
        if match is None or (matches and bool(match["date"]) != bool(matches[0]["date"])):
            raise StampError(index, "is not a time like the others")
        matches.append(match)
    clock = np.array([_time_of_day(index, match) for index, match in enumerate(matches)])
    if matches[0]["date"]:
        clock += _days([match["date"] for match in matches], clock) * DAY
    else:
        has_hours = matches[0]["seconds"] or matches[0]["half"]
        clock = np.unwrap(clock, period=DAY if has_hours else 3600)
    return np.round(clock - clock[0], 9)


def _time_of_day(index: int, match: re.Match[str]) -> float:
    if not match["hours"]:
        return 0.0
    hours, minutes = int(match["hours"]), int(match["minutes"])
    fraction = float(f"0.{match['fraction'] or 0}")
    if not (match["seconds"] or match["date"] or match["half"]):
        if not match["fraction"]:
            raise StampError(index, "may be hours:minutes or minutes:seconds. Give --dt instead")
        return 60 * hours + minutes + fraction
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"][0] in "Pp")
    if zone := match["zone"]:
        minutes -= int(f"{zone[0]}1") * (60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0))
    return 3600 * hours + 60 * minutes + int(match["seconds"] or 0) + fraction


def _days(dates: list[str], clock: Floats) -> Floats:
    """01/02/03 has three readings. The one that leaves no gap of weeks in the log is right."""
    readings, failure = [], 0
    for order in ("mdy", "dmy", "ymd"):
        days = [_ordinal(date, order) for date in dates]
        if None in days:
            failure = max(failure, days.index(None))
        else:
            readings.append(np.array(days, float) - (days[0] or 0))
    if not readings:
        raise StampError(failure, "is not a date like the others")

    def longest_gap(days: Floats) -> float:
        return np.abs(np.diff(days * DAY + clock)).max(initial=0) / DAY

    # A gap of a year is no rival: it comes of taking the day for the year.
    plausible = [x for x in readings if longest_gap(x) < 360]
    best, *rivals = sorted(plausible or readings, key=longest_gap)
    for rival in rivals:
        if (differs := rival != best).any() and np.abs(np.diff(best)).max() > 1:
            cause = "may have the day, the month or the year first"
            remedy = "Write dates as 2024-02-01, or give --dt"
            raise StampError(int(differs.argmax()), f"{cause}. {remedy}")
    return best


@lru_cache(maxsize=4096)
def _ordinal(date: str, order: str) -> int | None:
    from dateutil import parser

    numbers = re.findall(r"\d+", date)
    try:
        if len(numbers) < 3:  # the month has a name
            return parser.parse(date, yearfirst=order == "ymd").toordinal()
        parts = dict(zip("ymd" if len(numbers[0]) == 4 else order, map(int, numbers), strict=True))
        year = parts["y"] if parts["y"] > 99 else 2000 + parts["y"]
        return datetime.date(year, parts["m"], parts["d"]).toordinal()
    except (ValueError, OverflowError):
        return None
