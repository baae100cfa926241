"""Spellings that people mean in two ways. The worst are refused, and the rest are warned of."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import sympy as sp

from pwlsym._errors import InputError
from pwlsym.plant.description import LAPLACE
from pwlsym.plant.syntax.tokens import Token

_BRACKETED_POWER = re.compile(r"\^(?:\(\((\d+)\)\)|\((\d+)\))")
_BARE_POWER = re.compile(r"[-+]*(?P<base>.+?)\^[-+]*(?P<exponent>[\w.']+)")


class Factor(NamedTuple):
    joint: str
    """The sign before it: *, /, or nothing."""
    text: str
    value: sp.Expr


def spelled(tokens: Sequence[Token]) -> str:
    """The tokens as text, with a space only after a name that would run on."""
    text = ""
    for i, token in enumerate(tokens):
        is_apart = i and tokens[i - 1].kind == "name" and token.kind != "sign"
        text += f" {token.text}" if is_apart else token.text
    return text.rstrip()


def doubts_about_powers(
    tokens: Sequence[Token], signals: Collection[str], input: str
) -> Iterator[str]:
    """Textbooks write y^(4) for a derivative; where it is likely meant so, do not guess."""
    for i, (_, y) in enumerate(tokens):
        if y not in signals or not (after := spelled(tokens[i + 1 : i + 7])).startswith("^"):
            continue
        if y == "e" and not after[1:2].isdigit():
            yield "e^… is read as a power of the variable e: for the exponential, write exp(…)"
        if not (match := _BRACKETED_POWER.match(after)):
            continue
        k, primed = match[1] or match[2], {token.order for token in tokens if token.stem == y}
        order, leads = max(primed), not re.search("[-+=]", spelled(tokens[:i])[1:])
        is_highest = float(k) > order and (leads or order != 1)
        fills_a_gap = float(k) < order and float(k) not in primed
        if y != input and (is_highest or fills_a_gap or float(k) <= 1):
            raise InputError(
                f"{y}^({k}) may be a power or a derivative: write {y}^{k} or d^{k}{y}/dt^{k}"
            )
        yield f"{y}^({k}) is read as the power {y}^{k}: for a derivative, write d^{k}{y}/dt^{k}"


def doubts_about_product(factors: Sequence[Factor]) -> Iterator[str]:
    """How each factor is read that may have been meant as a part of the one before it."""
    for i in range(1, len(factors)):
        left, right = factors[i - 1], factors[i]
        remedy = "add brackets to say which you mean"
        if left.joint == "/" and not right.joint:
            written = "".join(factor.joint + factor.text for factor in factors[:i])
            reading = f"({written})"
            if isinstance(right.value, sp.exp) and right.value.has(LAPLACE):
                continue  # below the line, a dead time would be negative
            if left.value.has(LAPLACE) and right.value.has(LAPLACE):
                raise InputError(
                    f"in {written}{right.text}, {right.text} may be above or below the line: write"
                    f" …/({left.text}*{right.text}) or …/{left.text}*{right.text}"
                )
        elif _may_reach_further(left, right):
            written, reading = left.text, f"({left.text})"
        elif advice := _as_a_function(left, right):
            written = reading = left.text
            remedy = advice
        else:
            continue
        yield (
            f"{written}{right.joint}{right.text} is read as"
            f" {reading}{right.joint or '*'}{right.text}: {remedy}"
        )


def _may_reach_further(left: Factor, right: Factor) -> bool:
    """Whether a root or an exponent without brackets may be meant to take in the next factor."""
    if re.fullmatch(r"[-+]*√[\w.']+", left.text):
        return not right.joint
    if not (power := _BARE_POWER.fullmatch(left.text)):
        return False
    base, exponent = power.groups()
    if base == "z" and left.value.has(LAPLACE):  # a sampled plant has only whole powers
        return False
    if right.joint != "/":  # y^2y' and 10^-3y leave no doubt
        return left.value.is_number and (base == "e" or (not right.joint and base != "10"))
    if base == "e" or exponent == "1":
        return base != "10"
    # y^3/2 looks like a fractional power, but y^3/3 and y^2/100 do not.
    is_fraction = re.fullmatch("[1-9]/[2-9]", f"{exponent}/{right.text}") is not None
    return is_fraction and math.gcd(int(exponent), int(right.text)) == 1


def _as_a_function(left: Factor, right: Factor) -> str | None:
    """Advice for a name before a bracket that looks like its argument."""
    name = left.text.lstrip("+-")
    if right.joint or not right.text.startswith("(") or not name.rstrip("'").isidentifier():
        return None
    if name == "e":
        return "for the exponential function, write exp(…)"
    if left.value.is_number:
        return f"{name} is a constant, not a function" if right.value.is_Symbol else None
    if right.value.is_number:
        return "the equation is in continuous time, and dead time goes in `delay`"
    return None
