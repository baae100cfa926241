"""Plants given in SymPy: equations in functions of time, ratios in s, and control systems."""

import sys
from collections.abc import Iterator, Sequence
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from pwlsym._errors import InputError, shown
from pwlsym.plant.description import LAPLACE, Description
from pwlsym.plant.equation import exact_expression
from pwlsym.plant.signals import orders, signal
from pwlsym.plant.sources import definitions
from pwlsym.plant.sources.assembly import checked_delay
from pwlsym.plant.sources.equations import Equations, no_input, read_output, solved
from pwlsym.plant.sources.matrices import SEVERAL, of_matrices
from pwlsym.plant.sources.request import Request
from pwlsym.plant.sources.transfer import of_ratio
from pwlsym.plant.syntax.parser import Parser
from pwlsym.plant.syntax.vocabulary import DISCRETE, TIME_VARYING, checked, quotient


def is_equation(source: Any) -> bool:
    """Whether it is a whole equation rather than f alone. An expression is taken to equal 0."""
    has_derivative = isinstance(source, sp.Expr) and source.has(sp.Derivative)
    return isinstance(source, sp.Equality) or has_derivative


def is_system(source: Any) -> bool:
    module = sys.modules.get("sympy.physics.control.lti")
    return module is not None and isinstance(source, module.LinearTimeInvariant)


def is_in_s(source: Any, request: Request) -> bool:
    names = set(map(str, source.free_symbols)) if isinstance(source, sp.Expr) else set()
    return "s" in names - set(request.parameters)


def of_system(system: Any, request: Request) -> Description:
    if not getattr(system, "is_continuous", True):
        raise InputError(DISCRETE)
    if hasattr(system, "state_matrix"):
        matrices = [exact_expression(matrix, request.parameters) for matrix in system.args[:4]]
        _refuse_unknown(sp.Tuple(*matrices).free_symbols)
        return of_matrices([matrix.tolist() for matrix in matrices], request)
    if getattr(system, "is_StateSpace_object", False):
        return of_system(system.doit(), request)
    return of_ratio(_ratio(system, request), request)


def _ratio(system: Any, request: Request, variable: str = "s") -> sp.Expr:
    """SymPy's own doit() would multiply denominators and so invent modes."""
    if isinstance(system, sp.Expr):
        laplace = {x: LAPLACE for x in system.free_symbols if x.name == variable}
        ratio = exact_expression(system.xreplace(laplace), request.parameters)
        _refuse_unknown(ratio.free_symbols - {LAPLACE} | ratio.atoms(AppliedUndef))
        return checked(ratio)
    from sympy.physics.control import Feedback, Parallel, Series, TransferFunction

    if isinstance(system, TransferFunction):
        if system.var.name == "z":
            raise InputError(DISCRETE)
        return quotient(*(_ratio(x, request, system.var.name) for x in (system.num, system.den)))
    if isinstance(system, Series | Parallel):
        combine = sp.Mul if isinstance(system, Series) else sp.Add
        return combine(*(_ratio(part, request) for part in system.args))
    if isinstance(system, Feedback):
        forward, back = _ratio(system.sys1, request), _ratio(system.sys2, request)
        return quotient(forward, 1 - system.sign * forward * back)
    raise InputError(f"a {type(system).__name__} is a matrix of systems. {SEVERAL}")


def _refuse_unknown(unknown: Any) -> None:
    if unknown:
        raise InputError(f"unknown name {min(map(str, unknown))!r}: give its value in `parameters`")


def of_equations(given: Sequence[sp.Basic], request: Request) -> Description:
    pairs = [pair for equation in given for pair in _sides(equation)]
    whole = sp.Tuple(*(side for pair in pairs for side in pair))
    if not whole.has(sp.Derivative):
        if len(pairs) == 1 and is_in_s(pairs[0][1], request) and pairs[0][0].atoms(AppliedUndef):
            return of_system(pairs[0][1], request)
        raise InputError("the equation has no derivative: write it like Eq(y(t).diff(t), u(t))")
    times = {x for d in whole.atoms(sp.Derivative) for x in d.variables} & whole.free_symbols
    if len(times) != 1:
        raise InputError("all derivatives must be taken in one variable, the time")
    time, delays = times.pop(), set[sp.Expr]()
    written = [tuple(_in_signals(x, time, request, delays) for x in pair) for pair in pairs]
    names = [sorted(x.name for x in side.free_symbols) for pair in written for side in pair]
    every = [name for side in names for name in side]
    variables = definitions.variables([name for name in every if "'" in name], request)
    heads = [left.name if left.is_Symbol else None for left, _ in written]
    has_rates = [any(orders(*pair).values()) for pair in written]
    defined = definitions.chosen(heads, has_rates, variables, request)
    signals, stems = {*variables, *defined, request.input}, {name.rstrip("'") for name in every}
    if request.input not in stems:
        raise no_input(request.input, sorted(stems - signals) or variables[1:])
    if unknown := stems - signals:
        raise InputError(
            f"unknown name {min(unknown)!r}: give its value in `parameters`, or an equation for it"
        )
    if not variables:
        raise InputError("the equation has no derivative of a state: only the input has one")

    parser, values = Parser(request.parameters, signals, request.input), dict[sp.Symbol, sp.Expr]()
    for name in definitions.in_order({x: orders(written[k][1]) for x, k in defined.items()}):
        parser.values[name] = values[signal(name)] = written[defined[name]][1].xreplace(values)
    rest = [pair for k, pair in enumerate(written) if k not in defined.values()]
    residuals = [checked((left - right).xreplace(values)) for left, right in rest]
    output, name = read_output(parser, variables, request)
    delay = checked_delay(delays | parser.delays)
    sides = tuple((left, right) for left, right in written)
    equations = Equations(residuals, variables, output, name, delay, sides, bool(defined))
    return solved(equations, request.input)


def _sides(equation: sp.Basic) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    left, right = equation.args if isinstance(equation, sp.Equality) else (equation, sp.S.Zero)
    if left.is_Matrix:
        right = right.doit() if right.is_Matrix else [right] * len(left.doit())
        yield from zip(left.doit(), right, strict=True)
    else:
        yield left.doit(), right.doit()


def _in_signals(side: sp.Expr, time: sp.Symbol, request: Request, delays: set[sp.Expr]) -> sp.Expr:
    """With symbols in place of functions of time. The input's dead times are added to `delays`."""

    def converted(part: sp.Expr) -> sp.Expr:
        if part == time:
            raise InputError(TIME_VARYING)
        if part.is_Symbol:
            if part.name == request.input:
                delays.add(sp.S.Zero)
            return request.parameters.get(part.name, signal(part.name))
        if not isinstance(part, sp.Subs | sp.Derivative | AppliedUndef):
            return part.func(*map(converted, part.args)) if part.args else part
        inner = part.expr if isinstance(part, sp.Subs) else part
        is_rate = isinstance(inner, sp.Derivative)
        function, order = (inner.expr, int(inner.derivative_count)) if is_rate else (inner, 0)
        if not isinstance(function, AppliedUndef) or len(function.args) != 1:
            raise InputError(f"{shown(part)} is not a function of the time alone: write it out")
        moment = part.point[0] if isinstance(part, sp.Subs) else function.args[0]
        if function.name == request.input:
            delays.add(exact_expression(time - moment, request.parameters))
        elif moment != time:
            raise InputError(
                f"{shown(part)} is not taken at the time {time}: only the input"
                f" {request.input} can be late, and other functions must be written out"
            )
        return signal(function.name, order)

    return exact_expression(converted(side), request.parameters)
