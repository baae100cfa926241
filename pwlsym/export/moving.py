"""What a feedforward and a setpoint that moves add to the exported C and Python."""

import re
import textwrap
from importlib import resources
from string import Template
from typing import Any

import sympy as sp

from pwlsym.export.formula import PYTHON, Language, c_language, expression, just_after, needs_rates
from pwlsym.export.sheet import Sheet, comment

_SIGNALS = ("r", "rate", "acceleration")
_KINKS = {
    sp.Abs: ("$real x", "x < 0 ? -x : x"),
    sp.sign: ("$real x", "x > 0 ? 1 : x < 0 ? -1 : x"),
    sp.Min: ("$real x, $real y", "x < y || x != x ? x : y"),
    sp.Max: ("$real x, $real y", "x > y || x != x ? x : y"),
}
"""The arguments and the value of each in C."""
_PLACES = ("notes", "includes", "move", "members", "functions", "at_rest", "at_sample", "wrapper")
_PLAIN = dict.fromkeys(_PLACES, "") | {"law": "step", "rates": "", "r": "r", "role": "setpoint r"}
"""The templates' words for a controller that has neither."""


def filled(template: str, **words: Any) -> str:
    text = (resources.files("pwlsym.export") / "templates" / f"{template}.txt").read_text("utf-8")
    return Template(text).substitute(words)


def _follows(sheet: Sheet) -> bool:
    """Whether the law is a function of its own, which takes r' and r'' too."""
    return bool(sheet.bounds) or needs_rates(sheet.pid.forward.formula)


def _move_template(sheet: Sheet) -> str:
    return "trapezoid" if "setpoint_acceleration" in sheet.bounds else "ramp"


def _value(sheet: Sheet, language: Language) -> str:
    later = just_after(_SIGNALS, language, sheet.pid.sampling.period)
    return expression(sheet.pid.forward.formula, language, _SIGNALS, later)


def _notes(sheet: Sheet, marker: str, step: str, follow: str, setpoint: str) -> str:
    """The arguments after the marker are what a user writes in the language."""
    notes, unit = [], sheet.labels.time_unit or "unit of the plant's time"
    if sheet.pid.forward.formula != 0:
        notes.append(
            f"The feedforward {sheet.pid.feedforward} is added before the limits. At the start, the"
            " integral supplies what it leaves of u. While it is undefined the output is held, and"
            " if it is so at the start, it counts as 0 there."
        )
    if sheet.bounds:
        notes.append(
            f"{step} takes a goal, and moves the setpoint there in the least time within the bounds"
            " below, from the y of the start. A new goal takes over from the present setpoint and"
            " its rate; if it is too near for braking, the setpoint passes it and returns."
            f" {setpoint} is the present setpoint. The move goes on while y is missing."
        )
    elif sheet.moves:
        notes.append(f"The profile is not part of this code: give {step} its r in each period.")
    if _follows(sheet):
        ending = f"Start afresh before going back to {step}."
        notes.append(
            f"For a path of your own, call {follow} in place of {step}, with r' and r'' per {unit}"
            " as they are just after the sample. "
            + (ending if sheet.bounds else f"{step} takes them to be 0.")
        )
    return "".join(f"\n{marker}\n{comment(marker, note)}" for note in notes)


def _shared_words(sheet: Sheet) -> dict[str, str]:
    words = _PLAIN | ({"law": "follow"} if _follows(sheet) else {})
    return words | ({"r": "goal", "role": "goal for r"} if sheet.bounds else {})


def c_words(sheet: Sheet, names: dict[str, str]) -> dict[str, str]:
    """The words for the header's template, given its `name`, `NAME` and `real`."""
    name, real, formula = sheet.name, names["real"], sheet.pid.forward.formula
    words, language = _shared_words(sheet), c_language(sheet.is_single, name)
    follow = f"{name}_follow(&state, r, rate, acceleration, y)"
    words["notes"] = _notes(sheet, "//", f"{name}_step", follow, "state.move.r")
    needs_library = "setpoint_acceleration" in sheet.bounds
    if formula != 0:
        value = _value(sheet, language)
        needs_library |= any(not x.startswith(f"{name}_") for x in re.findall(r"(\w+)\(", value))
        for kink, (arguments, result) in _KINKS.items():
            if f"{name}_{kink.__name__.lower()}(" in value:
                heading = f"{name}_{kink.__name__.lower()}({arguments.replace('$real', real)})"
                words["functions"] += f"static inline {real} {heading}\n{{\n"
                words["functions"] += f"    return {result};\n}}\n\n"
        unused = "".join(f"    (void){x};\n" for x in _SIGNALS if not re.search(rf"\b{x}\b", value))
        value = "\n        ".join(_lines(value))
        words["functions"] += filled("feedforward.h", **names, unused=unused, value=value)
        words["at_rest"] = (
            f"    {real} feedforward = {name}_feedforward(y, 0, 0);\n"
            f"    feedforward = {name}_is_finite(feedforward) ? feedforward : 0;\n"
        )
        rates = "rate, acceleration" if _follows(sheet) else "0, 0"
        words["at_sample"] = f"    {real} feedforward = {name}_feedforward(r, {rates});\n"
    elif sheet.bounds:
        words["at_sample"] = "    (void)rate;\n    (void)acceleration;\n"
    if sheet.bounds:
        f, late = ("f", "1.000001f") if sheet.is_single else ("", "1.0000000000001")
        words["move"] = filled(f"{_move_template(sheet)}.h", **names, f=f, late=late)
        words["members"] = f"\n    {name}_move move;"
        words["at_rest"] += f"    s.move = {name}_resting(y);\n"
    if _follows(sheet):
        words["rates"] = f"{real} rate, {real} acceleration, "
        words["wrapper"] = filled("to_goal.h" if sheet.bounds else "still.h", **names)
    return words | {"includes": "#include <math.h>\n\n" if needs_library else ""}


def python_words(sheet: Sheet) -> dict[str, str]:
    """The words for the class's template."""
    words, formula, indent = _shared_words(sheet), sheet.pid.forward.formula, " " * 8
    words["notes"] = _notes(sheet, "#", "step", "follow(r, rate, acceleration, y)", "move.r")
    if formula != 0:
        if formula.has(sp.sign):
            words["functions"] = "def _sign(x):\n    return math.copysign(1, x) if x else 0.0\n\n\n"
        value = f"\n{indent}    ".join(_lines(_value(sheet, PYTHON)))
        words["functions"] += filled("feedforward.py", value=value)
        words["at_rest"] = (
            f"{indent}feedforward = _feedforward(y, 0.0, 0.0)\n"
            f"{indent}feedforward = feedforward if math.isfinite(feedforward) else 0.0\n"
        )
        rates = "rate, acceleration" if _follows(sheet) else "0.0, 0.0"
        words["at_sample"] = f"{indent}feedforward = _feedforward(r, {rates})\n"
    if sheet.bounds:
        words["move"] = filled(f"{_move_template(sheet)}.py")
        words["at_rest"] += f"{indent}self.move = _Move(y)\n"
    if _follows(sheet):
        words["rates"] = "rate, acceleration, "
        words["wrapper"] = filled("to_goal.py" if sheet.bounds else "still.py")
    return words


def _lines(value: str) -> list[str]:
    return textwrap.wrap(value, 86, break_long_words=False, break_on_hyphens=False)
