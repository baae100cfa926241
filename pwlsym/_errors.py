"""The two ways in which pwlsym refuses, and help with wording a refusal."""

import math
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class NoSolutionError(RuntimeError):
    """The input is fine but the answer is no: the gains found or given miss the demands."""

    best_ms: float | None = None
    """The least Ms that was reached, if a bound on it could not be met."""
    specifications: tuple[Any, ...] = ()
    """Each bound that was given, as a `Specification` with the best figure that was reached."""
    shortfall: float = math.inf
    """A score of how far the nearest gains were from the constraints; inf if none were stable."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence with the known word nearest to `word`, or with all of them."""
    by_lower_case = {name.lower(): name for name in known}
    if near := get_close_matches(word.lower(), by_lower_case, n=1):
        return f"Did you mean {by_lower_case[near[0]]!r}?"
    return f"Choose from: {', '.join(by_lower_case.values())}."


def shown(value: Any) -> str:
    """A repr short enough for an error message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def refuse_unknown(kind: str, given: Iterable[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"unknown {kind} {name!r}. {suggestion(name, known)}")
