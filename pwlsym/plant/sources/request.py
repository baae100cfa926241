"""What the user says about a plant besides its source."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from pwlsym._errors import InputError, shown
from pwlsym.plant.syntax.statements import statements_of


class Request(NamedTuple):
    parameters: Mapping[str, sp.Expr]
    input: str = "u"
    output: str | None = None
    sample_time: float | None = None
    """Only the readers of sampled plants look at it, and check it."""

    @classmethod
    def checked(cls, parameters: Mapping[str, sp.Expr], input: Any, output: Any) -> "Request":
        input = "u" if input is None else plain_name("input", input)
        if isinstance(output, sp.Expr):
            output = str(output.func if isinstance(output, AppliedUndef) else output)
        if output is not None and not (isinstance(output, str) and output.strip()):
            raise InputError(f"output must be one name or expression as text, not {shown(output)}")
        output = output and output.strip()
        if input == output:
            raise InputError(f"{input} cannot be both the input and the output: rename one")
        if taken := {input, output or "y"} & set(parameters):
            raise InputError(
                f"{min(taken)!r} cannot name a parameter, as it is the input or output: rename it"
            )
        return cls(parameters, input, output)

    @property
    def output_name(self) -> str:
        """For a source whose output is fixed, so that it can only be named."""
        name = plain_name("output", self.output or "y")
        if name == self.input:
            raise InputError(f"{name} cannot be both the input and the output: rename one")
        return name


def plain_name(role: str, name: Any) -> str:
    if isinstance(name, sp.Expr):
        name = getattr(name, "name", name)
    statements = statements_of(name, ()) if isinstance(name, str) else []
    tokens = [token for statement in statements for token in statement]
    if len(tokens) != 1 or tokens[0].kind != "name" or tokens[0].order or tokens[0].text == "t":
        raise InputError(
            f"{role} must be one name other than t, not {shown(name)}: a loop has one input and"
            " one output"
        )
    return tokens[0].text
