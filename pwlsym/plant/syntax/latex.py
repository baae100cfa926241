"""Rewrites pasted LaTeX in the plain spelling."""

import re

from pwlsym._errors import InputError, shown
from pwlsym.plant.syntax.tokens import NAME
from pwlsym.plant.syntax.vocabulary import FUNCTIONS

_GREEK = (
    "(?i:(?:var)?(?:alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho"
    "|sigma|tau|upsilon|phi|chi|psi|omega)|ell)"
)
_END = "(?![a-zA-Z])"
_DOTTED = rf"\\(d+)ot{_END}\s*(?:\{{\s*({NAME})\s*\}}|({_GREEK}|[^\W\d]))\s*(_\w+)?"
_FRACTION_OR_ROOT = re.compile(rf"\\(?:[dtc]?frac|(sqrt)){_END}\s*(?:\[(\w+)\])?")
_ABOVE = re.compile(rf"\s*d\s*(\^\s*\{{?\s*[0-9]+\s*\}}?)?\s*({NAME})?\s*(?:\(t\)\s*)?")
_BELOW = re.compile(r"\s*d\s*t\s*(\^\s*\{?\s*[0-9]+\s*\}?)?\s*")

_REWRITES = {
    r"\\\\(\[\w+\])?|\$|\\[][()]": "\n",
    r"\\(begin\{(array|alignat\*?)\}|begin|end|label|tag)\{[^{}]*\}": " ",
    r"(?s)\\left\\\{((?:(?!\\left\\\{).)*?)\\right\.": r"\1",
    rf"\\(left|right|[bB]igg?[lr]?|q?quad|nonumber|notag|displaystyle){_END}|\\[,;:! ]|[&~]": " ",
    r"\\([{}])": r"\1",
    r"\\(mathrm|mathit|text|textrm|operatorname)\s*\{([^{}]*)\}": r" \2",
    rf"\\(cdot|times){_END}": "*",
    rf"\\[lr]?vert{_END}": "|",
    r"\^\s*\{\s*((?:\\prime\s*)+)\}|\^(\\prime)": r"\1\2",
    r"\\prime": "'",
    rf"\\({_GREEK}|{'|'.join(FUNCTIONS)}){_END}": r" \1",
    r" +": " ",
    r" ?\n\s*": "\n",
    r"_\s*([0-9])(?=[a-zA-Z])": r"_\1 ",
}


def is_latex(text: str) -> bool:
    return "\\" in text or "$" in text


def plain(text: str) -> str:
    if "\frac" in text or "\begin" in text:
        raise InputError('Python has changed the backslashes of the LaTeX: write it as r"…"')
    if not is_latex(text):
        return _subscripts(text)
    if re.search(r"\\begin\{.?matrix", text):
        raise InputError("matrices are not read from LaTeX: give a, b, c and d as numbers")
    if "\\\\" in text:
        text = text.replace("\n", " ")
    for pattern, replacement in _REWRITES.items():
        text = re.sub(pattern, replacement, text)
    text = _subscripts(text)
    text = re.sub(_DOTTED, lambda m: f" {m[2] or m[3]}{m[4] or ''}" + "'" * len(m[1]), text)
    while found := list(_FRACTION_OR_ROOT.finditer(text)):
        text = _without(found[-1], text)
    if unknown := re.search(r"\\[a-zA-Z]*", text):
        raise InputError(f"the LaTeX {unknown[0][:30]} is not understood: write it in plain text")
    # sin x takes one name, and only where no further factor might belong to it.
    functions = "|".join(FUNCTIONS)
    bare = (
        rf"\b((?:{functions})(?:\^\{{?[0-9]\}}?)?) +({NAME}'*)(?= *(?:[-+=,)}}\n]|$|{functions}))"
    )
    return re.sub(r"(?m)[.,] *$", "", re.sub(bare, r"\1(\2)", text))


def _subscripts(text: str) -> str:
    return re.sub(r"_\s*\{([\w ,]*)\}", lambda m: f"_{re.sub('[ ,]', '', m[1])} ", text)


def _without(command: re.Match[str], text: str) -> str:
    """The text with this fraction or root spelled out."""
    before, (first, after) = text[: command.start()], _argument(text[command.end() :])
    if command[1]:
        degree = command[2] or "2"
        root = {"2": f"sqrt({first})", "3": f"cbrt({first})"}
        return f"{before} {root.get(degree, f'pow({first}, 1/{degree})')}{after}"
    second, after = _argument(after)
    if (above := _ABOVE.fullmatch(first)) and (below := _BELOW.fullmatch(second)):
        name = f"({above[2]})" if above[2] else ""
        return f"{before} d{above[1] or ''}{name}/dt{below[1] or ''} {after}"
    word = re.search(rf"({NAME})'* *$", before[-50:])
    times = "*" if word and word[1] not in FUNCTIONS else ""
    return f"{before}{times}(({first})/({second})){after}"


def _argument(text: str) -> tuple[str, str]:
    """The group in braces or the one letter or digit at the start, and the rest."""
    text, depth = text.lstrip(), 0
    if single := re.match(rf"{_GREEK}|\w", text):
        return single[0], text[single.end() :]
    for end, letter in enumerate(text if text.startswith("{") else ""):
        depth += (letter == "{") - (letter == "}")
        if not depth:
            return text[1:end], text[end + 1 :]
    raise InputError(
        f"a fraction or root lacks its braces at {shown(text)}: write \\frac{{a}}{{b}}"
    )
