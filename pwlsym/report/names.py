"""Users' names in LaTeX: Greek letters, subscripts, words and primes, with the rest escaped."""

import re
import unicodedata

_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau"
    "|upsilon|phi|chi|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega"
)
_ESCAPES = {c: f"\\{c}" for c in "{}#$%&_"} | {
    "\\": r"\textbackslash{}",
    "^": r"\^{}",
    "~": r"\~{}",
}
_NAME = re.compile(r"([^\W\d_]+)(?:(\d+)|_([^\W_]+(?:_[^\W_]+)*))?")
_BUILT_IN = re.compile("[\0-\xff]")
"""pdflatex sets these without further packages, but for a few Icelandic letters."""


def primes(order: int) -> str:
    return "'" * order if order < 4 else f"^{{({order})}}"


def escaped(text: str) -> str:
    return "".join(_ESCAPES.get(c, c) for c in text)


def tex_name(name: str) -> str:
    """theta_1' becomes {\\theta_{1}'}, and pump becomes \\mathrm{pump}."""
    stem = unicodedata.normalize("NFKC", name).rstrip("'")
    if match := _NAME.fullmatch(stem):
        index = ",".join(map(_word, (match[2] or match[3] or "").split("_")))
        stem = f"{_word(match[1])}_{{{index}}}" if index else _word(match[1])
    else:
        stem = rf"\text{{{escaped(stem)}}}"
    order = len(name) - len(name.rstrip("'"))
    return f"{{{stem}{primes(order)}}}" if order else stem


def _word(word: str) -> str:
    if _GREEK.fullmatch(word):
        return f"\\{word}"
    if word.isascii():
        return word if len(word) < 2 or word.isdigit() else rf"\mathrm{{{word}}}"
    if all(c.isascii() or _greek(c) for c in word):
        return " ".join(_greek(c) or c for c in word)
    return rf"\text{{{word}}}"


def _greek(letter: str) -> str:
    match = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    if not match:
        return ""
    name = match[2].lower().replace("lamda", "lambda")
    name = name if match[1] == "SMALL" else name.capitalize()
    return f"\\{name}" if _GREEK.fullmatch(name) else ""


def missing_letters(source: str) -> list[str]:
    """Declarations that let pdflatex show the code of a letter that its fonts lack."""
    letters = {c for c in source if not _BUILT_IN.match(c) or c in "ðÐþÞ"}
    return [
        rf"\DeclareUnicodeCharacter{{{ord(c):04X}}}{{[U+{ord(c):04X}]}}" for c in sorted(letters)
    ]
