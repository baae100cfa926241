"""Splits typed text into tokens, after bringing its many spellings to one."""

import re
import unicodedata
from collections.abc import Collection
from functools import partial
from typing import NamedTuple

from pwlsym._errors import InputError, shown
from pwlsym.plant.signals import primes

MAX_LENGTH = 10_000

NAME = r"[^\W\d]\w*+"

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_SPELLINGS = {
    "-": "−–—‐‑",
    "*": "·×⋅∙∗",
    "/": "÷∕⁄",
    "'": "′’‘´`ʹ",
    "''": '″”"',
    "'''": "‴",
    "''''": "⁗",
    "(": "[{",
    ")": "]}",
    " pi ": "π",
    "": "\u200b\ufeff",
}
_PLAIN = str.maketrans({sign: plain for plain, signs in _SPELLINGS.items() for sign in signs})
_DOTS = "\u0307\u0308\u20db\u20dc"
# A diaeresis on a vowel within a word is an umlaut.
_DOTTED = re.compile(
    rf"(?!(?<=[^\W\d])[aeiouAOU]\u0308|[aeiouAOU]\u0308[^\W\d_])([^\W\d])([{_DOTS}])(_\w+|[0-9₀-₉]*)"
)
_BELOW = r"\s*/\s*dt(?:\s*\^\s*([0-9]+)|([0-9]+))?(?!\w)"
_ABOVE = r"d\s*(?:\^?\s*([0-9]+)\s*)?"
# In "d dy/dt" the first d is a factor.
_LEIBNIZ = re.compile(rf"{_ABOVE}(?!(?<=\s)d)({NAME}|\({NAME}\))(?:\(t\))?{_BELOW}")
_OPERATOR = re.compile(rf"{_ABOVE}{_BELOW}\s*(\()?({NAME})(?:\(t\))?(?(4)\)|(?=\s*(?:[-+=;)]|$)))")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME})"
    r"|(?P<sign>[-+*/^(),=|'√⟨⟩;\n])"
    r"|(?P<other>\S)"
)


class Token(NamedTuple):
    kind: str
    """One of number, name, sign and end. A derivative is a name with its primes."""
    text: str

    @property
    def stem(self) -> str:
        return self.text.rstrip("'")

    @property
    def order(self) -> int:
        return self.text.count("'") if self.kind == "name" else 0


def tokenize(text: str, constants: Collection[str]) -> list[Token]:
    """No spelling of a derivative is looked for in the names of `constants`."""
    text, position = _plain(text, constants), 0
    tokens: list[Token] = []
    while match := _TOKEN.search(text, position):
        kind, word, position = str(match.lastgroup), match[0], match.end()
        if kind == "other":
            raise InputError(f"the equation contains {word!r}, which has no meaning: remove it")
        if found := _leibniz(text, match.start(), constants):
            word, position = found
        if word == "'" and tokens and tokens[-1].kind == "name":
            tokens[-1] = Token("name", tokens[-1].stem + primes(tokens[-1].order + 1))
        else:
            tokens.append(Token(kind, word))
    return tokens


def _plain(text: str, constants: Collection[str]) -> str:
    # ẏ stands alone even within a word, so its neighbours may be constants.
    text = unicodedata.normalize("NFC", text)
    text = re.sub(r"[ẏÿ](_\w+|[0-9₀-₉]*)", partial(_undotted, ()), text)
    # LaTeX tells the derivative y^{(4)} from the power y^{4}.
    braced = rf"(?<![^\W\d])({NAME})\s*\^\s*\{{\s*\(\s*([0-9]{{1,9}})\s*\)\s*\}}"
    bases = {*constants, "e", "pi", "dt"}
    text = re.sub(braced, lambda m: m[0] if m[1] in bases else m[1] + _primes(m[2]), text)
    text = re.sub(r"\^\s*\{\s*([0-9]+)\s*\}", r"^\1 ", text)
    text = text.translate(_PLAIN)
    text = re.sub("⁽([⁰¹²³⁴-⁹]{1,9})⁾", lambda m: _primes(m[1]), text)
    text = re.sub("[⁻⁺]?[⁰¹²³⁴-⁹]+", lambda m: f"^{m[0].translate(_SUPERSCRIPTS)} ", text)
    text = re.sub(rf"[^\W\d][\w{_DOTS}]*", partial(_undotted, constants), text)
    return text.replace("**", "^").replace("==", "=")


def _undotted(constants: Collection[str], word: re.Match[str]) -> str:
    if word[0] in constants:
        return word[0]
    letters = unicodedata.normalize("NFD", word[0])
    letters = _DOTTED.sub(lambda m: f" {m[1]}{m[3]}{primes(_DOTS.index(m[2]) + 1)}", letters)
    return unicodedata.normalize("NFC", letters)


def _primes(digits: str) -> str:
    return primes(int(digits.translate(_SUPERSCRIPTS))) + " "


def _leibniz(text: str, start: int, constants: Collection[str]) -> tuple[str, int] | None:
    """The name with primes for a dx/dt or d/dt(x) that starts here, and where it ends."""
    if match := _LEIBNIZ.match(text, start):
        above, name, *below = match.groups()
    elif match := _OPERATOR.match(text, start):
        above, *below, _, name = match.groups()
    if not match or ("dt" in constants and not (match.re is _LEIBNIZ and name in ("y", "u"))):
        return None
    if (above or "1") != (below[0] or below[1] or "1"):
        raise InputError(f"the orders in {shown(match[0])} differ: write it like d^2y/dt^2, or y''")
    return name.strip("()") + primes(int((above or "1")[:9])), match.end()
