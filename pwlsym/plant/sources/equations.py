"""Brings differential equations of any order to first-order form."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from pwlsym._errors import InputError, shown, suggestion
from pwlsym.plant.description import LAPLACE, Description
from pwlsym.plant.signals import orders, signal
from pwlsym.plant.sources.assembly import check_order, finished, new_states
from pwlsym.plant.sources.highest import solve_for
from pwlsym.plant.sources.request import Request
from pwlsym.plant.sources.transfer import of_ratio
from pwlsym.plant.syntax.parser import Parser
from pwlsym.plant.syntax.statements import statements_of
from pwlsym.plant.syntax.vocabulary import checked, quotient, size
from pwlsym.plant.unknown import Unknown, is_constant


class Equations(NamedTuple):
    residuals: list[sp.Expr]
    """Each is 0. The definitions have been put in, here and in the output."""
    variables: list[str]
    output: sp.Expr
    output_name: str
    delay: sp.Expr
    written: tuple[tuple[sp.Expr, sp.Expr], ...]
    has_definitions: bool


def no_input(input: str, candidates: Sequence[str] = ()) -> InputError:
    if candidates:
        listed = " or ".join(map(shown, candidates[:5]))
        return InputError(f"the equation has no input {input}: set `input` to its name, {listed}")
    return InputError(f"the equation has no input {input}: add it, as in y' + 2*y = {input}")


def read_output(parser: Parser, variables: list[str], request: Request) -> tuple[sp.Expr, str]:
    """The output and its name, from a parser that knows the definitions."""
    name = request.output
    known = sorted(set(parser.signals) - {request.input})
    if name is None and "y" not in known and len(variables) > 1:
        raise InputError(f"there is no y: set `output` to one of {', '.join(known)}, or a formula")
    name = name or ("y" if "y" in known else variables[0])
    if name in known:
        return parser.values.get(name, signal(name)), name
    if name.isidentifier():
        raise InputError(f"unknown output {shown(name)}. {suggestion(name, known)}")
    statements = statements_of(name, request.parameters)
    if len(statements) != 1 or any(token.text == "=" for token in statements[0]):
        raise InputError(f"`output` must be one name or formula, not {shown(name)}")
    (output,) = parser.sides(statements[0])
    return output, statements[0][0].text if len(statements[0]) == 1 else name


def solved(equations: Equations, input: str) -> Description:
    try:
        return _first_order(equations, input)
    except InputError:
        raise
    except ValueError:  # SymPy's min and max raise it, once a rate is put into them
        raise InputError("an argument of min or max is never real: check the signs") from None


def _first_order(equations: Equations, input: str) -> Description:
    found, u = orders(*equations.residuals), signal(input)
    if input not in found:
        raise no_input(input)
    if not any(found.get(name) for name in equations.variables):
        raise InputError("the equation has no derivative of a state: write it like y' + 2*y = u")
    if found[input] and (ratio := _transfer_function(equations, input)) is not None:
        realised = of_ratio(ratio, Request({}, input, str(equations.output)))
        named = replace(realised, output_name=equations.output_name)
        return replace(named, delay=equations.delay, written=equations.written)

    used = {*found, *orders(equations.output)}
    highest = {name: max(found.get(name, 0), 1) for name in equations.variables if name in used}
    check_order(sum(highest.values()))
    solution = solve_for([signal(*pair) for pair in highest.items()], equations.residuals, u)
    chain = {signal(x, k): signal(x, k + 1) for x, order in highest.items() for k in range(order)}
    rates = {state: solution.get(rate, rate) for state, rate in chain.items()}
    output = checked(equations.output.xreplace(solution))
    others = output.free_symbols - set(rates) - output.atoms(Unknown)
    if beyond := [x for x in others if x.name.rstrip("'") != input]:
        raise InputError(f"no equation gives {min(map(str, beyond))}: choose another `output`")
    rates, output = _without_input_derivatives(rates, output, input, equations.output_name)
    has_own_states = list(rates) == list(chain)
    written = equations.written if equations.has_definitions or not has_own_states else ()
    details = equations.output_name, equations.delay, written, has_own_states
    return finished(Description(tuple(rates), u, tuple(rates.values()), output, *details))


def _transfer_function(equations: Equations, input: str) -> sp.Expr | None:
    """Of a single equation that is linear with constant coefficients."""
    residual, name = equations.residuals[0], equations.variables[0]
    slopes = {x: residual.diff(x) for x in residual.free_symbols - residual.atoms(Unknown)}
    if (
        (len(equations.residuals), len(equations.variables)) != (1, 1)
        or equations.output != signal(name)
        or not all(map(is_constant, slopes.values()))
        or residual.xreplace(dict.fromkeys(slopes, sp.S.Zero)) != 0
    ):
        return None
    sides = dict.fromkeys((input, name), sp.S.Zero)
    for x, slope in slopes.items():
        sides[x.name.rstrip("'")] += slope * LAPLACE ** x.name.count("'")
    return quotient(-sides[input], sides[name])


def _without_input_derivatives(
    rates: dict[sp.Symbol, sp.Expr], output: sp.Expr, input: str, output_name: str
) -> tuple[dict[sp.Symbol, sp.Expr], sp.Expr]:
    """Where x' = G·u⁽ᵐ⁾ + … with a constant G, the state x − G·u⁽ᵐ⁻¹⁾ does without u⁽ᵐ⁾."""
    changed = set()
    for order in range(orders(*rates.values()).get(input, 0), 0, -1):
        top = signal(input, order)
        slopes = {x: checked(rate.diff(top)) for x, rate in rates.items()}
        if not all(map(is_constant, slopes.values())):
            raise InputError(
                f"{top} may enter the rates only with a constant factor: make {input} a state that"
                f" follows a new input v through a short lag, as in 0.01*{input}' = v - {input}"
            )
        shift = {x: x + slope * signal(input, order - 1) for x, slope in slopes.items() if slope}
        rates = {x: rate.xreplace({top: sp.S.Zero}).xreplace(shift) for x, rate in rates.items()}
        output = output.xreplace(shift)
        size(sp.Tuple(*rates.values()))
        changed |= set(shift)
    if orders(output).get(input):
        raise InputError(
            f"the plant is improper: its output follows a derivative of {input}. Add the lags that"
            " the real plant has."
        )
    fresh = new_states(len(rates), {input, output_name, *map(str, rates)})
    names = {old: new for old, new in zip(rates, fresh, strict=True) if old in changed}
    rates = {names.get(x, x): checked(rate.xreplace(names)) for x, rate in rates.items()}
    return rates, output.xreplace(names)
