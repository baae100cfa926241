"""Turns a plant's formulas into the list of operations that the integrator interprets."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import sympy as sp

from pwlsym._errors import InputError, shown
from pwlsym.compiled.kernels import operations as op
from pwlsym.compiled.kernels.integrator import Program
from pwlsym.plant.description import Description

MAX_FACES = 3
"""Each one doubles the formulas."""
MAX_OPERATIONS = 2000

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


def program_of(
    plant: Description, delay: sp.Expr, constants: Sequence[sp.Symbol], signals: Sequence[sp.Symbol]
) -> Program:
    """A root of a negative state counts as 0, so that a step may overshoot an empty tank."""
    calls = _jumps(plant, {plant.input, *signals})
    sides = [sp.Dummy(real=True) for _ in calls]
    rates, crossings = _with_sticking(plant, calls, sides)
    writer = _Writer([*plant.states, *constants, plant.input, *signals, *sides], constants)
    rate_registers = [writer.register(rate) for rate in rates]
    stepping = len(writer.varying)
    terms = [writer.size_of_terms(x.xreplace(dict.fromkeys(calls, sp.S.One))) for x in plant.rates]
    faces = [
        [writer.register(x) for x in (side, call.args[0], *crossings[2 * k : 2 * k + 2])]
        for k, (side, call) in enumerate(zip(sides, calls, strict=True))
    ]
    single = [writer.register(x) for x in (plant.input, delay, plant.output)]
    return Program(
        np.array(writer.fixed + writer.varying, np.uint32).reshape(-1, 4),
        len(writer.fixed),
        len(writer.fixed) + stepping,
        np.array(writer.numbers),
        single[0],
        single[1],
        single[2],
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

    def __init__(self, symbols: Sequence[sp.Symbol], constants: Sequence[sp.Symbol]) -> None:
        self.known: dict[sp.Expr | tuple[int, int, int], int] = {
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

    def _apply(self, operation: int, a: int, b: int | None = None) -> int:
        key = operation, a, a if b is None else b
        if key not in self.known:
            is_fixed = self.is_fixed[a] and self.is_fixed[key[2]]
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
            lost = [x for x in formula.args if x.as_coeff_Mul()[0] == -1]
            added = [self.register(x) for x in formula.args if x not in lost]
            total = self._chain(op.ADD, added or [self.register(sp.S.Zero)])
            for term in lost:
                total = self._apply(op.SUBTRACT, total, self.register(-term))
            return total
        if formula.is_Mul:
            return self._chain(op.MULTIPLY, list(map(self.register, formula.args)))
        if formula.is_Pow:
            return self._power(*formula.args)
        if formula.func not in _FUNCTIONS:
            raise InputError(f"{shown(formula)} cannot be simulated: write it in another way")
        operation, arguments = _FUNCTIONS[formula.func], list(map(self.register, formula.args))
        if operation in (op.MIN, op.MAX):
            return self._chain(operation, arguments)
        return self._apply(operation, *arguments)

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
        if not self.is_fixed[x]:
            x = self._apply(op.MAX, self.register(sp.S.Zero), x)
        if exponent == sp.S.Half:
            return self._apply(op.SQRT, x)
        return self._apply(op.POWER, x, self.register(exponent))
