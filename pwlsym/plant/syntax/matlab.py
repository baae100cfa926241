"""Transfer functions as MATLAB takes and prints them: tf, zpk, conv and rows of numbers."""

import re
from collections.abc import Collection

import sympy as sp

from pwlsym._errors import InputError
from pwlsym.plant.description import LAPLACE, polynomial
from pwlsym.plant.syntax.vocabulary import literal, power, quotient

COMMANDS = ("tf", "zpk", "conv")
DELAY = sp.Symbol("InputDelay")
RISING = sp.Symbol("RisingPowers")
"""Stands for the option 'Variable', 'z^-1', with which rows begin at the power 0."""
Row = sp.Function("row")

_PRINTED = re.compile(
    r"(?:\w+ =\s*\n)?([^\n=']+)\n([^\n=']*\*)? *-{3,} *\n([^\n=']+)"
    r"(?:\s+Continuous-time [\w/ ]+\.)?"
)
_NUMBER = r"(-?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
_PERIOD = re.compile(
    rf"\bSampl(?:e|ing) time: *(?:{_NUMBER}(?: *(?:seconds?|sec|s))?|unspecified)"
    r"(?= *(?:[;\r\n]|$))"
    rf"""|\bz *= *(?:tf|zpk)\( *['"]z['"] *(?:, *(?:-1|{_NUMBER}) *)?\)"""
    r"|\bDiscrete-time [\w/ ]{1,40}\.(?:\s+Model Properties)?"
)


def plain(text: str) -> str:
    """With ⟨a, b⟩ for a row, since square brackets otherwise group."""
    if (printed := _PRINTED.fullmatch(text.strip())) and "dt" not in text:
        return f"{printed[2] or ''}({printed[1]})/({printed[3]})"
    if not re.search(r"\b(tf|zpk)\s*\(", text):
        return text
    text = re.sub(r"""\bs *= *(tf|zpk)\(['"]s['"]\)""", "", text)
    text = re.sub(r"""(?i)['"](input|output|io)delay['"]""", DELAY.name, text)
    text = re.sub(r"""(?i)['"]variable['"] *, *['"][zq]\^-1['"]""", RISING.name, text)
    return re.sub(r"\[([^][]*)\]", _row, text)


def _row(match: re.Match[str]) -> str:
    """A space separates entries, except in brackets and around an operator: [1 -2], [1 - 2]."""

    def separator(space: re.Match[str]) -> str:
        before = match[1][: space.start()]
        return "," if before.count("(") == before.count(")") else " "

    return "⟨" + re.sub(r"(?<=[\w.)])\s+(?=[-+−]?[\w.(])", separator, match[1]) + "⟩"


def split_period(text: str) -> tuple[str, sp.Expr | None]:
    """The text without the lines that state a sampled plant's period, and that period."""
    periods = {literal(x) for match in _PERIOD.finditer(text) for x in match.groups() if x}
    text = _PERIOD.sub("", text)
    if re.search(r"Sampl(e|ing) time:", text):
        raise InputError(
            "give the sample time in seconds, or as a plain number in the plant's unit of time, on"
            " a line of its own"
        )
    return text, one_period(periods)


def one_period(periods: Collection[sp.Expr]) -> sp.Expr | None:
    """The period that all parts of a plant share, or None if no part states one."""
    if len(periods) > 1:
        listed = " and ".join(f"{h:g}" for h in sorted(map(float, periods)))
        raise InputError(f"the plant has the periods {listed}: all its parts must share one")
    return next(iter(periods), None)


def call(name: str, arguments: list[sp.Expr]) -> tuple[sp.Expr, sp.Expr]:
    """The command's value and its period, which is 0 in continuous time and −1 if not stated.

    With a period, `LAPLACE` stands for z in the value.
    """
    count = 3 if name == "zpk" else 2
    arguments, rest, period = arguments[:count], arguments[count:], sp.S.Zero
    if name != "conv" and rest and rest[0].is_number:
        period = rest.pop(0)
    is_rising = name == "tf" and period != 0 and RISING in rest
    if is_rising:
        rest.remove(RISING)
    has_delay = len(rest) == 2 and rest[0] == DELAY
    if len(arguments) < count or (rest and not has_delay):
        raise InputError(
            "write tf([1 2], [1 3 2]) or zpk([-2], [-1 -3], 5), then the period if the plant is"
            " sampled, and then options such as 'InputDelay', 2"
        )
    rows = [_entries(argument) for argument in arguments]
    if is_rising:
        length = max(map(len, rows))
        rows = [row + [sp.S.Zero] * (length - len(row)) for row in rows]
    if name == "zpk":
        top, bottom = (sp.Mul(*(LAPLACE - root for root in row)) for row in rows[:2])
        top *= arguments[2]
    else:
        top, bottom = map(polynomial, rows)
    if name == "conv":
        return Row(*sp.Poly(top * bottom, LAPLACE).all_coeffs()), period
    delay = rest[1] if has_delay else sp.S.Zero
    if period == 0:
        return quotient(top, bottom) * sp.exp(-LAPLACE * delay), period
    if not delay.is_Integer or delay < 0:
        raise InputError(
            "the InputDelay of a sampled plant counts periods: give a whole number from 0 up, or"
            " a dead time of any length as `delay`"
        )
    return quotient(top, bottom) * power(LAPLACE, -delay), period


def _entries(argument: sp.Expr) -> list[sp.Expr]:
    factor, row = argument.as_independent(Row, as_Add=False)
    entries = [factor * x for x in row.args] if row.func == Row else [argument]
    if len(entries) > 50 or not all(x.is_number for x in entries):
        raise InputError("tf, zpk and conv take rows of up to 50 numbers, such as [1 3 2]")
    return entries
