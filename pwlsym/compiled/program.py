"""Turns a plant's formulas into the list of operations that the integrator interprets."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import sympy as sp

from pwlsym._checks import Floats
from pwlsym._errors import InputError, shown
from pwlsym.compiled.callbacks import Call, Callbacks
from pwlsym.compiled.kernels import operations as op
from pwlsym.compiled.kernels.integrator import Program
from pwlsym.plant.description import Description
from pwlsym.plant.table import TableTerm
from pwlsym.plant.terms import ExpressionTerm, Term

MAX_FACES = 3
"""Each one doubles the formulas."""
MAX_OPERATIONS = 2000
_MOST_KNOTS = 100
"""A longer table is quicker to look up in Python than to add up."""

_GATE = sp.Function("gate")
"""Its second argument, or 0 where the first is 0."""
_FUNCTIONS = {
    _GATE: op.GATE,
    sp.Min: op.MIN,
    sp.Max: op.MAX,
    sp.Abs: op.ABS,
    **{
        getattr(sp, name): getattr(op, name.upper())
        for name in "sign exp log sin cos tan sinh cosh tanh erf".split()  # noqa: SIM905
    },
    **{
        getattr(sp, f"a{name}"): getattr(op, f"A{name.upper()}")
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
}


def about_rest(plant: Description, origin: Sequence[float], setpoint: float) -> Description:
    """The plant with its states counted from the origin, and y from the setpoint."""
    shifts = {x: x + level for x, level in zip(plant.states, origin, strict=True) if level}
    *rates, output = (row.xreplace(shifts) for row in plant.rows)
    return replace(plant, rates=tuple(rates), output=output - setpoint)


def program_of(
    plant: Description,
    delay: sp.Expr | None = None,
    constants: Sequence[sp.Symbol] = (),
    signals: Sequence[sp.Symbol] = (),
    *,
    speed: sp.Expr = sp.S.Zero,
    clips_roots: bool = True,
    named: Mapping[sp.Symbol, sp.Expr] | None = None,
    callbacks: Callbacks | None = None,
) -> Program:
    """With a `delay`, even one of 0, the program is for a fit, and has the sizes of the rates'
    terms. If it `clips_roots`, a root of a negative number counts as 0, so that a step may
    overshoot an empty tank.

    `named` gives formulas for further symbols. `callbacks` receives what Python has to evaluate.
    """
    calls = _jumps(plant, {plant.input, *signals, *(named or ())})
    sides = [sp.Dummy(real=True) for _ in calls]
    rates, crossings = _with_sticking(plant, calls, sides)
    writer = _Writer([*plant.states, *constants, plant.input, *signals, *sides], constants)
    writer.clips_roots, writer.callbacks, writer.opaque = clips_roots, callbacks, plant.opaque
    for symbol, formula in (named or {}).items():
        writer.known[symbol] = writer.register(formula)
    rate_registers = [writer.register(rate) for rate in rates]
    stepping, unsigned = len(writer.varying), dict.fromkeys(calls, sp.S.One)
    terms = [writer.size_of_terms(x.xreplace(unsigned)) for x in plant.rates if delay is not None]
    faces = [
        [writer.register(x) for x in (side, call.args[0], *crossings[2 * k : 2 * k + 2])]
        for k, (side, call) in enumerate(zip(sides, calls, strict=True))
    ]
    single = [writer.register(x) for x in (plant.input, delay or sp.S.Zero, plant.output, speed)]
    return Program(
        np.array(writer.fixed + writer.varying, np.uint32).reshape(-1, 5),
        len(writer.fixed),
        len(writer.fixed) + stepping,
        np.array(writer.numbers),
        single[0],
        single[1],
        single[2],
        single[3],
        np.array(rate_registers, np.uint32),
        np.array(terms, np.uint32),
        np.array(faces, np.uint32).reshape(-1, 4),
    )


def _jumps(plant: Description, inputs: set[sp.Symbol]) -> list[sp.Expr]:
    """Each sign() of the states at which a rate jumps, as that of sign(v)*v^2 does not."""
    calls, rates = [], sp.Tuple(*plant.rates)
    for call in sorted(rates.atoms(sp.sign), key=str):
        distance = call.args[0]
        if not distance.has(*plant.states) or distance.has(*inputs):
            continue
        above, below = (rates.xreplace({call: side}) for side in (sp.S.One, sp.S.NegativeOne))
        zero = {distance: sp.S.Zero, -distance: sp.S.Zero}
        if above.xreplace(zero) != below.xreplace(zero) or above.xreplace(zero).has(sp.nan, sp.zoo):
            calls.append(call)
    if len(calls) > MAX_FACES:
        raise InputError(
            f"the rates jump on {len(calls)} faces, and a fit covers {MAX_FACES}: smooth the least"
            " of them, as tanh(50*v) does for sign(v)"
        )
    return calls


def _with_sticking(
    plant: Description, calls: list[sp.Expr], sides: list[sp.Dummy]
) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """The rates for given sides, and how fast each face is crossed from above and from below.

    On side 0 the rates of both sides are mixed so as to stay on the face (Filippov).
    """
    stand_ins = {call: sp.Dummy(real=True) for call in calls}
    rows = [rate.xreplace(stand_ins) for rate in plant.rates]
    for (call, sign), side in zip(stand_ins.items(), sides, strict=True):
        above, below = ([x.xreplace({sign: sp.Integer(k)}) for x in rows] for k in (1, -1))
        slopes = [call.args[0].diff(state) for state in plant.states]
        rise, fall = (sp.Add(*map(sp.Mul, slopes, rates)) for rates in (above, below))
        mix = side + _GATE((1 - side**2) * (rise - fall), (rise + fall) / (fall - rise))
        mix = side if rise == fall else mix
        rows = [(a + b) / 2 + mix * ((a - b) / 2) for a, b in zip(above, below, strict=True)]
        rows += [rise, fall]
    return rows[: len(plant.states)], rows[len(plant.states) :]


class _Writer:
    """Gives each formula a register, and writes each operation only once."""

    clips_roots = False
    callbacks: Callbacks | None = None
    opaque: Mapping[str, Term] = {}

    def __init__(self, symbols: Sequence[sp.Symbol], constants: Sequence[sp.Symbol]) -> None:
        self.known: dict[sp.Expr | tuple[int, ...], int] = {
            symbol: k for k, symbol in enumerate(symbols)
        }
        self.numbers = [0.0] * len(symbols)
        self.is_fixed = [symbol in constants for symbol in symbols]
        self.fixed: list[tuple[int, ...]] = []
        self.varying: list[tuple[int, ...]] = []

    def register(self, formula: sp.Expr) -> int:
        if formula not in self.known:
            self.known[formula] = self._written(formula)
        return self.known[formula]

    def size_of_terms(self, formula: sp.Expr) -> int:
        """What the formula would be if none of its terms cancelled."""
        if formula.is_Add or (formula.is_Mul and any(x.is_Add for x in formula.args)):
            operation = op.ADD if formula.is_Add else op.MULTIPLY
            return self._chain(operation, [self.size_of_terms(x) for x in formula.args])
        return self._apply(op.ABS, self.register(formula))

    def _new(self, number: float, is_fixed: bool) -> int:
        if len(self.numbers) > MAX_OPERATIONS:
            raise InputError(
                f"the equations take over {MAX_OPERATIONS:,} operations: simplify them"
            )
        self.numbers.append(number)
        self.is_fixed.append(is_fixed)
        return len(self.numbers) - 1

    def _apply(self, operation: int, a: int, *others: int) -> int:
        key = (operation, a, *others, a, a)[:4]
        if key not in self.known:
            is_fixed = all(self.is_fixed[k] for k in key[1:])
            self.known[key] = result = self._new(0.0, is_fixed)
            (self.fixed if is_fixed else self.varying).append((operation, result, *key[1:]))
        return self.known[key]

    def _chain(self, operation: int, registers: list[int]) -> int:
        """The constants come first, so that they are combined once and for all."""
        ordered = sorted(registers, key=lambda k: not self.is_fixed[k])
        return reduce(lambda a, b: self._apply(operation, a, b), ordered)

    def _written(self, formula: sp.Expr) -> int:
        if not formula.free_symbols:
            return self._new(float(formula) if formula.is_real else np.nan, True)
        if formula.is_Add:
            return self._sum(formula.args)
        if formula.is_Mul:
            return self._chain(op.MULTIPLY, list(map(self.register, formula.args)))
        if formula.is_Pow:
            return self._power(*formula.args)
        if formula.func not in _FUNCTIONS:
            return self._call(formula)
        operation, arguments = _FUNCTIONS[formula.func], list(map(self.register, formula.args))
        if operation in (op.MIN, op.MAX):
            return self._chain(operation, arguments)
        return self._apply(operation, *arguments)

    def _sum(self, terms: Sequence[sp.Expr]) -> int:
        """The last factor of a varying product is multiplied as the product is added."""
        added, products = [], []
        for term in terms:
            factors = [*map(self.register, sp.Mul.make_args(term))]
            *firsts, last = sorted(factors, key=lambda k: not self.is_fixed[k])
            if firsts and not self.is_fixed[last] and term not in self.known:
                products.append((self._chain(op.MULTIPLY, firsts), last))
            else:
                added.append(self.register(term))
        total = self._chain(op.ADD, added) if added else self._apply(op.MULTIPLY, *products.pop())
        for pair in products:
            total = self._apply(op.MULTIPLY_ADD, *pair, total)
        return total

    def _call(self, formula: sp.Expr) -> int:
        """For a function that has no operation."""
        if self.callbacks is None:
            raise InputError(f"{shown(formula)} cannot be simulated: write it in another way")
        term, arguments = self.opaque.get(formula.func.__name__), formula.args
        if isinstance(term, TableTerm) and term.table.ndim == 1 and term.table.size <= _MOST_KNOTS:
            return self._table(term.knots[0], term.table, self.register(arguments[0]))
        if term is None:
            arguments = tuple(sorted(formula.free_symbols, key=str))
            term = ExpressionTerm(formula, arguments)
        registers, address = list(map(self.register, arguments)), self._new(0.0, False)
        result = self._apply(op.CALL, address)
        self.callbacks.append(Call(term.value, registers, result, address))
        return result

    def _table(self, knots: Floats, values: Floats, x: int) -> int:
        """The first value, plus each segment's slope times the part of x that lies in it."""
        total, last = self._new(values[0], True), len(knots) - 2
        for k, slope in enumerate(np.diff(values) / np.diff(knots)):
            part = x if k == 0 else self._apply(op.MAX, self._new(knots[k], True), x)
            part = part if k == last else self._apply(op.MIN, self._new(knots[k + 1], True), part)
            part = self._apply(op.SUBTRACT, part, self._new(knots[k], True))
            total = self._apply(op.MULTIPLY_ADD, self._new(slope, True), part, total)
        return total

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> int:
        if exponent.is_number and exponent.is_negative:
            below = self._power(base, -exponent)
            return self._apply(op.DIVIDE, self.register(sp.S.One), below)
        x = self.register(base)
        if exponent == 1:
            return x
        if exponent.is_Integer:
            half = self._power(base, exponent // 2)
            square = self._apply(op.MULTIPLY, half, half)
            return self._apply(op.MULTIPLY, square, x) if exponent % 2 else square
        if self.clips_roots and not self.is_fixed[x]:
            x = self._apply(op.MAX, self.register(sp.S.Zero), x)
        if exponent == sp.S.Half:
            return self._apply(op.SQRT, x)
        return self._apply(op.POWER, x, self.register(exponent))
