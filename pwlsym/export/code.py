"""The sampled law as C and as Python, printed from its symbolic form."""

import textwrap
from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.c import C99CodePrinter
from sympy.printing.pycode import PythonCodePrinter

from pwlsym import __version__
from pwlsym._errors import InputError
from pwlsym.export.formula import c_literal
from pwlsym.export.moving import c_words, filled, python_words
from pwlsym.export.sheet import Export, Sheet, comment
from pwlsym.loop import blocks
from pwlsym.loop.blocks import SAMPLED_STATES, Step
from pwlsym.symbolic import sampled

_EDGES = sp.Symbol("edges")
_MEANINGS = {
    _EDGES: "between the zones of y",
    blocks.period: "in $unit",
    sp.Symbol("setpoint_rate"): "the bound on |r'|, with time in $unit",
    sp.Symbol("setpoint_acceleration"): "the bound on |r''|",
    blocks.filter: "the derivative's time constant",
    blocks.tracking: "anti-windup: period/tracking_time, at most 1",
    blocks.functional_range: "beyond this |r - y| the output is full or off, and the PID is reset",
}
_ANTI_WINDUP = {
    "clamp": "Its anti-windup is clamp: the integral stays within any limits.",
    "freeze": "Its anti-windup is freeze: the integral stops while it would push beyond a limit.",
    "none": "It has no anti-windup.",
}


def _definitions(sheet: Sheet, suffix: str, **words: str) -> tuple[dict[sp.Symbol, Any], str]:
    """The constants that the law uses, and the source of Φ if it calls that."""
    pid = sheet.pid
    used = set().union(*(step.value.free_symbols for step in chain(*sampled.update_of(pid))))
    constants = {x: value for x, value in sampled.constants(pid).items() if x in used}
    constants |= {sp.Symbol(key): bound for key, bound in sheet.bounds.items()}
    if not pid.zones:
        return constants, ""
    return {_EDGES: pid.zones} | constants, filled(f"phi.{suffix}", **words, count=len(pid.zones))


def _heading(sheet: Sheet, marker: str) -> str:
    law = f" with the law of {sheet.pid.device}" if sheet.pid.device else ""
    plant, unit = textwrap.shorten(sheet.plant, 240, placeholder=" …"), sheet.labels.time_unit
    period = f"{sheet.pid.sample_time:.9g} " + (unit or "units of the plant's time")
    return comment(
        marker,
        f"A PID controller{law}, written by pwlsym {__version__}.",
        f"Run it every {period}" + ("." if unit in ("", "s") else f", which is {sheet.period}."),
        _ANTI_WINDUP.get(sheet.pid.law, ""),
        *sheet.signals,
        plant and f"It is for the plant {plant}",
    )


def _remark(sheet: Sheet, symbol: sp.Symbol, marker: str) -> str:
    unit = sheet.labels.time_unit or "the plant's unit of time"
    return f"  {marker} {_MEANINGS[symbol].replace('$unit', unit)}" if symbol in _MEANINGS else ""


def _without_abs(value: sp.Expr) -> sp.Expr:
    """bound < |x| as two comparisons, since fabs would need an include."""
    x, bound = sp.Wild("x"), sp.Wild("bound")
    return value.replace(bound < abs(x), (x > bound) | (x < -bound))


def c_header(sheet: Sheet) -> Export:
    name, (start, steps) = sheet.name, sampled.update_of(sheet.pid)
    words = {"name": name, "NAME": name.upper(), "real": "float" if sheet.is_single else "double"}
    constants, phi = _definitions(sheet, "h", **words)
    names = {x: sp.Symbol(f"{name}_{x}".upper()) for x in constants}
    names |= {x: sp.Symbol(f"s.{x}") for x in SAMPLED_STATES}
    printer = C99CodePrinter({"user_functions": {x: f"{name}_{x}" for x in ("clip", "phi")}})

    def statements(steps: Iterable[Step]) -> str:
        plain = ((to, _without_abs(x)) for to, x in steps)
        lines = (printer.doprint(x.xreplace(names), to.xreplace(names)) for to, x in plain)
        return textwrap.indent("\n".join(lines).replace("\n   ", "\n    "), "    ")

    def define(symbol: sp.Symbol, value: Any) -> str:
        literals = ", ".join(
            c_literal(symbol, x, sheet.is_single) for x in np.ravel(value).tolist()
        )
        if isinstance(value, tuple):
            return f"static const {words['real']} {names[symbol]}[] = {{{literals}}};"
        return f"#define {names[symbol]} {literals}"

    text = filled(
        "pid.h",
        **words,
        **c_words(sheet, words),
        heading=_heading(sheet, "//"),
        phi=phi,
        constants="\n".join(define(x, k) + _remark(sheet, x, "//") for x, k in constants.items()),
        states=", ".join(map(str, SAMPLED_STATES)),
        locals=", ".join(str(step.target) for step in steps if step.target not in SAMPLED_STATES),
        start=statements(start),
        held=printer.doprint(sampled.held(sheet.pid).xreplace(names)),
        step=statements(steps),
    )
    return Export(text, _numbers(sheet, constants), sheet.pid, _lost_digits(sheet))


def _lost_digits(sheet: Sheet) -> tuple[str, ...]:
    pid = sheet.pid
    is_slow = (0 < abs(x.ki) * pid.sampling.period < 1e-5 * abs(x.kp) for *_, x in pid.in_zones)
    if sheet.is_single and any(is_slow):
        return (
            "a period adds so little to the integral that a float rounds small errors away, which"
            " leaves an offset: use double, or a longer sample_time",
        )
    return ()


def python_class(sheet: Sheet) -> Export:
    start, steps = sampled.update_of(sheet.pid)
    constants, phi = _definitions(sheet, "py")
    names = {x: sp.Symbol(str(x).upper()) for x in constants}
    printer = PythonCodePrinter({"user_functions": {"clip": "_clip", "phi": "_phi"}})
    title = "PID" if sheet.name == "pid" else sheet.name[0].upper() + sheet.name[1:]
    if title in ("None", "True", "False", *map(str, names.values())):
        raise InputError(f"the class cannot be called {title}: choose another name")

    def statements(steps: Iterable[Step]) -> str:
        lines = (f"{to} = {printer.doprint(x.xreplace(names))}" for to, x in steps)
        return textwrap.indent("\n".join(lines), " " * 8)

    text = filled(
        "pid.py",
        **python_words(sheet),
        heading=_heading(sheet, "#"),
        name=title,
        phi=phi,
        constants="\n".join(
            f"{names[x]} = {repr(value).replace('inf', 'math.inf')}{_remark(sheet, x, '#')}"
            for x, value in constants.items()
        ),
        states=", ".join(map(str, SAMPLED_STATES)),
        start=statements(start),
        held=printer.doprint(sampled.held(sheet.pid).xreplace(names)),
        step=statements(steps),
    )
    return Export(text, _numbers(sheet, constants), sheet.pid)


def _numbers(sheet: Sheet, constants: dict[sp.Symbol, Any]) -> dict[str, Any]:
    numbers = {str(symbol): value for symbol, value in constants.items()}
    return numbers | ({"feedforward": sheet.pid.feedforward} if sheet.pid.feedforward else {})
