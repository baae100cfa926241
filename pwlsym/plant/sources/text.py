"""Plants given as text: transfer functions, or equations and definitions."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace

import sympy as sp

from pwlsym._errors import InputError, shown
from pwlsym.plant.description import LAPLACE, Description
from pwlsym.plant.sources import definitions
from pwlsym.plant.sources.assembly import checked_delay
from pwlsym.plant.sources.differences import find_indexed, of_differences
from pwlsym.plant.sources.equations import Equations, no_input, read_output, solved
from pwlsym.plant.sources.matrices import TRANSFER_MATRIX
from pwlsym.plant.sources.request import Request
from pwlsym.plant.sources.sampled import named_period, of_sampled_ratio
from pwlsym.plant.sources.transfer import of_ratio
from pwlsym.plant.syntax import ambiguity, matlab, vocabulary
from pwlsym.plant.syntax.latex import is_latex
from pwlsym.plant.syntax.parser import Parser
from pwlsym.plant.syntax.statements import Statement, cut, statements_of, with_products_apart
from pwlsym.plant.syntax.tokens import NAME

_BUILT_IN = {*vocabulary.FUNCTIONS, *vocabulary.CONSTANTS}
_ARGUMENT = r"( s| z| z \^ - 1)"
_LABEL = re.compile(rf"(?!s\b)({NAME}){_ARGUMENT}?( / {NAME}{_ARGUMENT}?)?")
_MIXED = (
    "the plant mixes continuous time with z or a period: write all of it in s or all in z, give"
    " any other name a value in `parameters`, and the controller's period as `sample_time`"
)
_IN_BRACKETS = re.compile(r"(?:[^=[]*=)?\s*\[([^=]*)\][\s;]*")
_NEXT_ENTRY = re.compile(r";|[])s]\s*,|\)\s+\d")


def of_text(text: str, request: Request) -> Description:
    text, period = matlab.split_period(text)
    statements = statements_of(text, request.parameters)
    if not statements:
        raise InputError("the plant is empty: write it like y' + 2*y = u, or 1/(s + 2)")
    tokens = [token for statement in statements for token in statement]
    unknown = _names(tokens) - set(request.parameters)
    if not any(token.order for token in tokens):
        in_s = {"s", *matlab.COMMANDS, *(f"{name}s" for name in request.parameters)}
        in_z = "z" in unknown and request.input not in unknown
        heads = {statement[0].text for statement in statements if statement[1:2] == [("sign", "=")]}
        indexed = find_indexed(
            tokens, {*request.parameters, *heads, *matlab.COMMANDS, "s", "delay"}
        )
        has_equals = any(token.text == "=" for token in tokens)
        has_samples = has_equals and bool(set(indexed) - {request.input})
        if has_samples and (request.input in indexed or not unknown & in_s):
            return of_differences(statements, indexed, period, request)
        if unknown & in_s or in_z or not has_equals:
            try:
                return _of_transfer_function(statements, period, request, is_latex(text))
            except InputError:
                # Square brackets also group, so only text that has no other reading is a matrix.
                if (brackets := _IN_BRACKETS.fullmatch(text)) and _NEXT_ENTRY.search(brackets[1]):
                    raise InputError(TRANSFER_MATRIX) from None
                raise
    if period is not None:
        raise InputError(_MIXED)
    return _of_equations(statements, request, is_latex(text))


def _names(tokens: Statement) -> set[str]:
    return {token.stem for token in tokens if token.kind == "name"}


def _of_transfer_function(
    statements: list[Statement], period: sp.Expr | None, request: Request, from_latex: bool
) -> Description:
    """The plant is the one statement that no other one uses."""
    formulas: dict[str, Statement] = {}
    for *labels, formula in (cut(statement, "=") for statement in statements):
        words = [" ".join(t.text for t in label if t.text not in "()") for label in labels]
        if not all(map(_LABEL.fullmatch, words)):
            raise InputError(
                "write a transfer function as G(s) = 1/(s + 2), or an equation as y' + 2*y = u"
            )
        # A formula without a label goes by its text, with a space so that nothing refers to it.
        name = re.sub(f"{_ARGUMENT}$", "", words[0]) if words else ambiguity.spelled(formula) + " "
        definitions.check_new(name, formulas, request.parameters)
        formulas[name] = formula
    parser = Parser(request.parameters, set(formulas), None)
    known = {*request.parameters, *formulas, "s", *vocabulary.CONSTANTS}
    for name, formula in formulas.items():
        formulas[name] = with_products_apart(
            formula, known, None if from_latex else parser.warnings
        )
    uses = {name: _names(formula) for name, formula in formulas.items()}
    for name in definitions.in_order(uses):
        parser.values[name] = parser.sides(formulas[name])[0]
    unused = [name for name in formulas if not any(name in used for used in uses.values())]
    unused = [name for name in unused if parser.values[name].has(LAPLACE)] or unused[:1]
    if len(unused) > 1:
        raise InputError(
            f"{shown(unused[0].strip())} and {shown(unused[1].strip())} could each be the plant:"
            " a loop has one input and one output, so remove one or combine them"
        )
    ratio, periods = parser.values[unused[0]], parser.periods
    if period is not None:
        periods.add(period)
    if not any(periods):
        found = of_ratio(ratio, request)
    elif 0 in periods:
        raise InputError(_MIXED)
    else:
        stated = matlab.one_period(periods - {-1}) or named_period(parser.values)
        found = of_sampled_ratio(ratio, stated, request)
    return replace(found, warnings=(*found.warnings, *dict.fromkeys(parser.warnings)))


def _of_equations(statements: list[Statement], request: Request, from_latex: bool) -> Description:
    parameters, input = request.parameters, request.input
    for statement in statements:
        if sum(token.text == "=" for token in statement) != 1:
            raise InputError(
                "each equation needs exactly one '=', as in y' + 2*y = u, and ';' or a new line"
                f" after it: check {shown(ambiguity.spelled(statement))}"
            )
    primed = [token for statement in statements for token in statement if token.order]
    variables = definitions.variables([token.text for token in primed], request)
    heads = [_head(statement) for statement in statements]
    has_rates = [any(token.order for token in statement) for statement in statements]
    defined = definitions.chosen(heads, has_rates, variables, request)
    signals = {*variables, *defined, input}
    if from_latex:
        known = {*signals, *parameters} | _BUILT_IN
        statements = [with_products_apart(statement, known) for statement in statements]
    tokens = [token for statement in statements for token in statement]
    free = sorted(_names(tokens) - {*signals, *parameters, *_BUILT_IN, "t"})
    doubtful = signals if variables else {*signals, *free}
    warnings = [*_doubts_about_names(variables, set(parameters) - _names(tokens))]
    for statement in statements:
        warnings += ambiguity.doubts_about_powers(statement, doubtful, input)
    if not variables:
        raise InputError("the equation has no derivative of a state: write it like y' + 2*y = u")
    if input not in _names(tokens):
        raise no_input(input, free)

    parser = Parser(parameters, signals, input)
    formulas = {name: cut(statements[k], "=")[1] for name, k in defined.items()}
    for name in definitions.in_order({name: _names(f) for name, f in formulas.items()}):
        parser.values[name] = parser.sides(formulas[name])[0]
    sides = [parser.sides(s) for k, s in enumerate(statements) if k not in defined.values()]
    output, output_name = read_output(parser, variables, request)
    written = map(Parser(parameters, signals, input).sides, statements) if defined else sides
    equations = Equations(
        residuals=[left - right for left, right in sides],
        variables=variables,
        output=output,
        output_name=output_name,
        delay=checked_delay(parser.delays),
        written=tuple((left, right) for left, right in written),
        has_definitions=bool(defined),
    )
    warnings += parser.warnings
    return replace(solved(equations, input), warnings=tuple(dict.fromkeys(warnings)))


def _head(statement: Statement) -> str | None:
    """The name on the left, if it stands alone."""
    left = cut(statement, "=")[0]
    is_alone = [token.text for token in left[1:]] in ([], ["(", "t", ")"])
    return left[0].text if left and is_alone and left[0].kind == "name" else None


def _doubts_about_names(variables: list[str], unused: Collection[str]) -> Iterator[str]:
    for name in variables:
        for k in range(1, len(name)):
            if name[:k] in unused and name[k].isalpha():
                yield (
                    f"{name} is read as one name, and the parameter {name[:k]} is not used: for a"
                    f" product, write {name[:k]}*{name[k:]}"
                )
