"""A plant in text whose constants are still to be found, and the roles of its names."""

from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import sympy as sp

from pwlsym._checks import non_negative
from pwlsym._errors import InputError, refuse_unknown, shown
from pwlsym.plant.description import Description
from pwlsym.plant.equation import exact_parameters
from pwlsym.plant.labels import Labels
from pwlsym.plant.plant import Plant
from pwlsym.plant.sources import describe
from pwlsym.plant.syntax import matlab, vocabulary
from pwlsym.plant.syntax.statements import Statement, cut, statements_of
from pwlsym.plant.unknown import Unknown

_USUAL_INPUTS = "U V F Q P q pwm PWM duty power voltage volts force torque input"


class Template(NamedTuple):
    text: str
    settings: dict[str, Any]
    """The keywords of `Plant` that go with the text, other than `parameters`."""
    fixed: dict[str, float]
    constants: tuple[Unknown, ...]
    """Those to be found, in the order in which the text names them."""
    signals: tuple[Unknown, ...]
    """Parameters whose values are measured, and may vary."""
    description: Description
    chosen: dict[str, str]
    """The names that were taken for the input and the output, unless they are u and y."""

    @property
    def delay(self) -> sp.Expr:
        return self.description.delay + self.settings.get("delay", 0)

    def plant(self, values: Mapping[str, float]) -> Plant:
        """With these values for the constants and the signals."""
        return Plant(self.text, {**self.fixed, **values}, **self.settings)


def read_template(
    text: str,
    settings: Mapping[str, Any],
    fixed: Mapping[str, float],
    wanted: Collection[str],
    signals: Sequence[str],
    labels: Labels,
) -> Template:
    """Every name that has no other role is a constant to be found, as those in `wanted` have to
    be. The names in `labels` help to tell the input and the output."""
    values, settings = exact_parameters(fixed), dict(settings)
    non_negative("delay", settings.get("delay", 0))
    statements = statements_of(text, {*fixed, *wanted, *signals})
    tokens = [token for statement in statements for token in statement]
    states = list(dict.fromkeys(token.stem for token in tokens if token.order))
    defined = _defined(statements, states)
    formula = statements_of(str(settings.get("output", "")), ())
    names = _open_names([*statements, *formula], {*fixed, *wanted, *signals}, bool(states))
    names = [name for name in names if name not in {*states, *defined, settings.get("output")}]
    refuse_unknown("name in signals", signals, names)
    refuse_unknown("name in parameters", fixed, names)
    if both := set(signals) & {*fixed, *wanted}:
        raise InputError(f"{min(both)} is both a signal and a constant: leave it out of one")
    if timed := set(signals) & set(_functions_of_time(statements)):
        raise InputError(f"write the signal {min(timed)} without (t): it has no dead time")
    names = [name for name in names if name not in {*fixed, *signals}]

    chosen = {}
    if states and "input" not in settings:
        candidates = [name for name in names if name not in wanted]
        if (input := _input(statements, candidates, states, labels.input_name)) != "u":
            chosen["input"] = input
    input = settings.get("input", chosen.get("input", "u"))
    states = [name for name in states if name != input]
    if states and "output" not in settings and "y" not in {*states, *defined}:
        chosen["output"] = _output(statements, states, defined, labels.output_name)
    names, settings = [name for name in names if name != input], settings | chosen
    refuse_unknown("constant in estimate", wanted, names)

    symbols = {name: Unknown(name, real=True) for name in (*names, *signals)}
    found = describe(
        text, values | symbols, input=settings.get("input"), output=settings.get("output")
    )
    if not names:
        raise InputError(
            "the plant has no unknown constant: write a name in place of a number, as in"
            " T*y' + y = K*u, or name a parameter in `estimate`"
        )
    constants, measured = (tuple(symbols[name] for name in group) for group in (names, signals))
    if found.delay.has(*measured) or (measured and not found.has_own_states):
        raise InputError(
            "a signal cannot set a dead time, or enter a plant that has derivatives of its input:"
            " write an equation for each state"
        )
    return Template(text, settings, dict(fixed), constants, measured, found, chosen)


def _open_names(statements: list[Statement], given: set[str], has_rates: bool) -> list[str]:
    """The names that the reader of equations does not know by itself."""
    known = {"t", "nan", "inf", *vocabulary.CONSTANTS}
    tokens = [token for statement in statements for token in statement]
    texts = [token.text for token in tokens]
    if not has_rates:
        if "z" in set(texts) - given or any(x in ("k", "n") for x in _arguments(texts)):
            raise InputError(
                "only a plant in continuous time can be fitted: write it like T*y' + y = K*u, or"
                " K/(T*s + 1)"
            )
        known |= {"s", "u", "y", "delay", matlab.DELAY.name, *matlab.COMMANDS}
    # Without an s of its own, a transfer function has it in such words as Ts.
    formulas = (cut(statement, "=")[-1] for statement in statements)
    has_s = has_rates or any(token.text == "s" for formula in formulas for token in formula)
    names = []
    for k, token in enumerate(tokens):
        name, after = token.stem, texts[k + 1 : k + 3]
        if token.kind != "name":
            continue
        is_call = after[:1] == ["("] and len(name) > 2 and after[1:] != ["t"]
        if name in given:
            names.append(name)
        elif name not in known and name.lower() not in vocabulary.FUNCTIONS and not is_call:
            may_split = not has_s or (not has_rates and name[:-1] in given)
            is_times_s = may_split and name.endswith("s") and after[:1] != ["*"]
            names.append(name[:-1] if is_times_s else name)
    return list(dict.fromkeys(names))


def _arguments(texts: list[str]) -> list[str]:
    """The first token in each bracket after y, as in y[k]."""
    return [texts[k + 2] for k in range(len(texts) - 2) if texts[k : k + 2] == ["y", "("]]


def _alone(side: Statement) -> str | None:
    is_alone = [token.text for token in side[1:]] in ([], ["(", "t", ")"])
    return side[0].stem if side and is_alone and side[0].kind == "name" else None


def _defined(statements: list[Statement], states: list[str]) -> list[str]:
    """The names that the text defines. The V of V = m*v' is not among them."""
    if not states:
        labels = [side for statement in statements for side in cut(statement, "=")[:-1]]
        return [token.text for side in labels for token in side if token.kind == "name"]
    defined = []
    for statement in statements:
        name = _alone(cut(statement, "=")[0])
        has_rates = any(token.order for token in statement)
        if name is None or name in (*states, "u"):
            continue
        if name == "y" or not has_rates or _is_derived(statement, statements):
            defined.append(name)
    return defined


def _is_derived(own: Statement, statements: list[Statement]) -> bool:
    """Whether other equations give the highest derivatives in this one, as for w = x'."""
    others = [token for statement in statements if statement is not own for token in statement]
    return all(
        any(other.stem == token.stem and other.order >= token.order for other in others)
        for token in own
        if token.order
    )


def _functions_of_time(statements: list[Statement]) -> list[str]:
    return [
        statement[k].stem
        for statement in statements
        for k, (first, second) in enumerate(pairwise(statement[1:]))
        if (first.text, second.text) == ("(", "t")
    ]


def _input(statements: list[Statement], names: list[str], states: list[str], column: str) -> str:
    if "u" in (*names, *states):
        return "u"
    sides = [side for statement in statements for side in cut(statement, "=")]
    clues: list[Collection[str | None]] = [
        _functions_of_time(statements),
        [column],
        [_alone(side) for side in sides],
        _USUAL_INPUTS.split(),
        [name for name in names if name.lower() == column.lower()],
        names,
    ]
    for clue in clues:
        if len(matches := [name for name in names if name in clue]) == 1:
            return matches[0]
    if not names:
        raise InputError("the equation has no input: add it, as in T*y' + y = K*u")
    raise InputError(
        f"the plant's input may be any of {shown(', '.join(names))}: call it u, or mark it as in"
        f" {names[-1]}(t)"
    )


def _output(statements: list[Statement], states: list[str], defined: list[str], column: str) -> str:
    stems = [token.stem for statement in statements for token in statement]
    for matches in (
        [name for name in (*states, *defined) if name.lower() == column.lower()],
        [name for name in defined if stems.count(name) == 1],
        states,
    ):
        if len(matches) == 1:
            return matches[0]
    raise InputError(
        f"the plant's output may be any of {shown(', '.join([*states, *defined]))}: add an"
        f" equation for the one that was logged, such as y = {states[-1]}"
    )
