"""The names and units of a plant's signals, and its unit of time."""

import unicodedata
from dataclasses import dataclass, fields

from pwlsym._errors import InputError, shown

SECONDS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}
_SPELLINGS = {
    "ns": "nanoseconds nanos",
    "µs": "us μs usec micros microseconds",
    "ms": "msec msecs millis millisecond milliseconds",
    "s": "sec secs second seconds sek",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "d": "day days",
}
MAX_LABEL = 100


def time_unit(text: str) -> str:
    """The key of `SECONDS` that the text spells, or "" if none."""
    word = text.strip(" .").lower()
    return next((key for key, words in _SPELLINGS.items() if word in (key, *words.split())), "")


def fits_in_label(character: str) -> bool:
    """Whether it is printable, a space of any width, or part of an emoji or a joined script."""
    return (
        character.isprintable()
        or unicodedata.category(character) == "Zs"
        or character in "\N{ZERO WIDTH JOINER}\N{ZERO WIDTH NON-JOINER}"
        or "\U0001f000" <= character <= "\U0001faff"  # emoji that are newer than this Python
        or "\U000e0020" <= character <= "\U000e007f"  # the tags that spell a regional flag
    )


def _check_label(key: str, text: object) -> None:
    if not isinstance(text, str):
        raise InputError(f"{key} must be a line of text, not {shown(text)}: put it in quotes")
    if len(text) > MAX_LABEL:
        raise InputError(f"{key} has {len(text):,} characters: shorten it to at most {MAX_LABEL}")
    for character in text:
        if not fits_in_label(character):
            raise InputError(
                f"{key} must be one line of printable text, but {shown(text)} holds the character"
                f" U+{ord(character):04X}: remove it"
            )


@dataclass(frozen=True)
class Labels:
    """Each is "" if it is not known. Only the unit of time has an effect: it converts to and
    from the seconds that devices count."""

    time_unit: str = ""
    input_name: str = ""
    input_unit: str = ""
    output_name: str = ""
    output_unit: str = ""

    def __post_init__(self) -> None:
        for entry in fields(self):
            _check_label(entry.name, getattr(self, entry.name))
        if self.time_unit and not time_unit(self.time_unit):
            raise InputError(
                f"time_unit is {shown(self.time_unit)}: use one of {', '.join(SECONDS)}"
            )
        object.__setattr__(self, "time_unit", time_unit(self.time_unit))

    @property
    def seconds(self) -> float:
        """In one unit of time. A unit that is not known is taken for the second."""
        return SECONDS.get(self.time_unit, 1.0)
