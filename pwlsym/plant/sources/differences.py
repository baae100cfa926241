"""Plants given as linear difference equations, such as y[k+1] = 0.9*y[k] + 0.1*u[k]."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from pwlsym._errors import InputError, shown, suggestion
from pwlsym.plant.description import LAPLACE, Description
from pwlsym.plant.sources import definitions
from pwlsym.plant.sources.assembly import check_order
from pwlsym.plant.sources.request import Request
from pwlsym.plant.sources.sampled import named_period, of_sampled
from pwlsym.plant.syntax import ambiguity, vocabulary
from pwlsym.plant.syntax.parser import Parser
from pwlsym.plant.syntax.statements import Statement

_INDICES = ("k", "n", "i", "t")
_EXAMPLE = "y[k+1] = 0.9*y[k] + 0.1*u[k]"


def find_indexed(tokens: Statement, constants: Collection[str]) -> list[str]:
    """The names that carry an index, as in y[k], if any of them is shifted, as in y[k - 1]."""
    names, is_shifted = [], False
    for name, bracket, index, after in zip(*(tokens[k:] for k in range(4)), strict=False):
        is_known = name.text in constants or name.text.lower() in vocabulary.FUNCTIONS
        if name.kind == "name" and not is_known and bracket.text == "(" and index.text in _INDICES:
            names.append(name.text)
            is_shifted = is_shifted or after.text in ("+", "-")
    return list(dict.fromkeys(names)) if is_shifted else []


class _SampleParser(Parser):
    """Reads each sample, such as y[k - 1], as a symbol of its own."""

    def __init__(self, parameters: Mapping[str, sp.Expr], signals: list[str], input: str) -> None:
        super().__init__(parameters, signals, input)
        self.samples: dict[sp.Symbol, tuple[str, int]] = {}
        """The signal and the shift that each symbol stands for."""
        self.index = ""

    def signal(self, text: str) -> sp.Expr:
        has_bracket = self.accept("(")
        if has_bracket and not self.index and self.next.text in _INDICES:
            self.index = self.next.text
        if not (has_bracket and self.index and self.accept(self.index)):
            raise InputError(f"give {text} the same index as the other signals, as in {_EXAMPLE}")
        shift = self.nested(self.sum) if self.next.text in ("+", "-") else sp.S.Zero
        self.expect(")")
        if not shift.is_Integer or abs(shift) > vocabulary.MAX_EXPONENT:
            raise InputError(
                f"{text} must be shifted by a whole number of samples, up to"
                f" {vocabulary.MAX_EXPONENT:,}: give any other dead time as `delay`"
            )
        symbol = sp.Symbol(f"{text}[{self.index}{int(shift):+}]".replace("+0", ""), real=True)
        self.samples[symbol] = text, int(shift)
        return symbol

    def unknown(self, text: str) -> str:
        return (
            f"unknown name {shown(text)}: give its value in `parameters`, or an index if it is a"
            f" signal, as in {_EXAMPLE}"
        )


def of_differences(
    statements: list[Statement], signals: list[str], period: sp.Expr | None, request: Request
) -> Description:
    """From one equation for each of the `signals` but the input, and definitions of constants."""
    if request.input not in signals:
        raise InputError(
            f"the equation has no input {request.input}: add it, as in {_EXAMPLE}, or set `input`"
            " to its name"
        )
    parser, rows = _SampleParser(request.parameters, signals, request.input), []
    for statement in statements:
        head = statement[0]
        if head.kind == "name" and head.text not in signals and statement[1:2] == [("sign", "=")]:
            definitions.check_new(head.text, (), parser.values)
            parser.values[head.text] = parser.sides(statement[2:])[0]
            continue
        sides = parser.sides(statement)
        if len(sides) != 2:
            raise InputError(
                f"each equation needs exactly one '=', as in {_EXAMPLE}: check"
                f" {shown(ambiguity.spelled(statement))}"
            )
        rows.append(_transform(sides[0] - sides[1], parser.samples))
    unknowns = [name for name in signals if name != request.input]
    if len(rows) != len(unknowns) or not rows:
        raise InputError(
            f"there are {len(rows)} equation(s) for the signals {', '.join(signals)}: give one for"
            " each but the input, and leave out noise and further inputs"
        )
    check_order(len(rows))
    output = request.output or (unknowns[0] if len(unknowns) == 1 else "y")
    if output not in unknowns:
        raise InputError(
            f"unknown output {shown(output)}: set `output`. {suggestion(output, unknowns)}"
        )

    # Cramer's rule.
    bottom = _determinant(rows, unknowns)
    top = -_determinant(rows, [request.input if name == output else name for name in unknowns])
    if bottom.is_zero:
        raise InputError(f"the equations do not determine {output}: give each signal its own")
    if period is None:
        period = named_period(parser.values)
    found = of_sampled(
        top.all_coeffs(), bottom.all_coeffs(), period, request._replace(output=output)
    )
    return replace(found, warnings=(*found.warnings, *dict.fromkeys(parser.warnings)))


def _transform(
    residual: sp.Expr, samples: Mapping[sp.Symbol, tuple[str, int]]
) -> dict[str, sp.Expr]:
    """The polynomial in z that multiplies each signal in the equation residual = 0."""
    used = sorted(residual.free_symbols, key=str)
    earliest = min((samples[x][1] for x in used), default=0)
    row: dict[str, sp.Expr] = {}
    for x in used:
        if not (slope := residual.diff(x)).is_number:
            raise InputError(
                f"the difference equation is not linear in {x}, and only a linear one tells which"
                " continuous plant has its samples: linearise it, or give the differential equation"
            )
        name, shift = samples[x]
        factor = slope if slope.is_Rational else sp.Rational(str(slope.evalf(30)))
        row[name] = row.get(name, 0) + factor * LAPLACE ** (shift - earliest)
    if residual.xreplace(dict.fromkeys(used, sp.S.Zero)) != 0:
        raise InputError(
            "the difference equation has a constant term: leave it out, so that the signals count"
            " from a state of rest, or give it as a `load`"
        )
    return row


def _determinant(rows: list[dict[str, sp.Expr]], columns: list[str]) -> sp.Poly:
    ring = sp.QQ[LAPLACE]
    entries = [[ring.from_sympy(row.get(name, sp.S.Zero)) for name in columns] for row in rows]
    matrix = DomainMatrix(entries, (len(rows), len(rows)), ring)
    return sp.Poly(ring.to_sympy(matrix.det()), LAPLACE)
