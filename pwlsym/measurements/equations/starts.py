"""Places to start from, in whatever units the log and the equations have.

Terms that are added have like sizes, the argument of a function is near 1, and a state moves by its
own size within some time that the log can show. These are linear equations for the logarithms of
the constants and the states. Each start solves them with times of its own, and with random errors.
"""

from collections.abc import Mapping

import numpy as np
import sympy as sp

from pwlsym._checks import Floats
from pwlsym.compiled.kernels.replay import Drive
from pwlsym.measurements.equations.descent import Points, costs_of, lower_bounds
from pwlsym.measurements.equations.simulator import Simulator
from pwlsym.plant.template import Template

_FIRM = 10.0
"""The weight of an equation that is known to hold."""
_NEAR_ZERO = 0.3
"""The share of a constant's likely size below which it moves in even steps."""


class _Sizes:
    """A size is a row of factors on the logarithms of the constants, the states, the times of the
    states and of the delay, and on 1."""

    def __init__(self, template: Template, logged: Mapping[sp.Symbol, float]) -> None:
        plant = template.description
        symbols = *template.constants, *plant.states
        basis = np.eye(len(symbols) + len(plant.states) + 2)
        self.one, self.times = basis[-1], basis[len(symbols) : -1]
        self.known: dict[sp.Expr, np.ndarray] = dict(zip(symbols, basis, strict=False))
        self.known |= {symbol: np.log(size or 1.0) * self.one for symbol, size in logged.items()}
        self.equations: list[Floats] = []
        self.weights: list[float] = []

    def require(self, zero: Floats, weight: float = 1.0) -> None:
        self.equations.append(zero)
        self.weights.append(weight)

    def of(self, formula: sp.Expr) -> Floats:
        if formula not in self.known:
            self.known[formula] = self._derived(formula)
        return self.known[formula]

    def _derived(self, formula: sp.Expr) -> np.ndarray:
        if formula.is_number:
            return np.log(abs(float(formula)) or 1.0) * self.one
        sizes = [self.of(part) for part in formula.args if part != 0]
        if formula.is_Mul or isinstance(formula, sp.Abs):
            return np.sum(sizes, axis=0)
        if formula.is_Pow and formula.exp.is_number:
            return float(formula.exp) * sizes[0]
        if formula.is_Pow:
            self.require(sizes[1], 4.0)
            return sizes[0] * (-1 if formula.exp.could_extract_minus_sign() else 1)
        if formula.is_Add or isinstance(formula, sp.Min | sp.Max):
            mean = np.mean(sizes, axis=0)
            for size in sizes:
                self.require(size - mean)
            return mean
        if not isinstance(formula, sp.sign):
            self.require(sizes[0])
        return 0 * self.one


def draw_starts(
    template: Template, simulator: Simulator, given: Mapping[str, float], count: int
) -> Points:
    """The constants in `given` start at those values."""
    rng, known = np.random.default_rng(0), simulator.constants
    likely, drawn = _draw_sizes(template, simulator, given, rng, count)
    # Most constants are meant to be positive.
    is_negative = rng.random((count, known)) < rng.choice([0, 0.25, 0.5], (count, 1))
    is_negative &= lower_bounds(simulator, known) < 0
    constants = drawn[:, :known] * np.where(is_negative, -1, 1)
    for k, symbol in enumerate(template.constants):
        constants[:, k] = given.get(symbol.name, constants[:, k])
    sizes = likely[:, known:]
    values = np.hstack([constants, first_states(template, simulator, constants, sizes)])
    scales = np.hstack([_NEAR_ZERO * likely[:, :known], *[sizes] * len(simulator.records)])
    return Points(values, scales, costs_of(simulator, values))


def _draw_sizes(
    template: Template,
    simulator: Simulator,
    given: Mapping[str, float],
    rng: np.random.Generator,
    count: int,
) -> tuple[Floats, Floats]:
    """The sizes of the constants and the states, without the random errors and with them."""
    plant, drives = template.description, [record.drive for record in simulator.records]
    signals = np.abs(np.vstack([drive.signals for drive in drives])).max(axis=0)
    logged = dict(zip(template.signals, signals, strict=True))
    logged[plant.input] = max(np.abs(drive.levels).max() for drive in drives)
    sizes = _Sizes(template, logged)
    for state, rate, time in zip(plant.states, plant.rates, sizes.times, strict=False):
        sizes.require(sizes.of(rate) + time - sizes.of(state))
    sizes.require(sizes.of(plant.output) - np.log(_output_size(simulator)) * sizes.one, _FIRM)
    if template.delay.free_symbols:
        sizes.require(sizes.of(template.delay) - sizes.times[-1], _FIRM)
    for symbol in template.constants:
        if given.get(symbol.name):
            sizes.require(sizes.of(symbol) - np.log(abs(given[symbol.name])) * sizes.one, _FIRM)

    longest = max(drives, key=lambda drive: drive.times[-1]).times
    low, high = np.log(longest[-1] / len(longest)), np.log(longest[-1])
    times = rng.uniform(low, high - 1, (count, 1)) + rng.normal(0, 0.7, (count, len(sizes.times)))
    times[:, -1] = rng.uniform(low - 1, max(high - 2, low), count)
    knowns = np.c_[np.maximum(times, low - 1), np.ones(count)]
    matrix = np.array(sizes.equations) * np.array(sizes.weights)[:, None]
    inverse = np.linalg.pinv(matrix[:, : -knowns.shape[1]], 1e-9)
    rests = -knowns @ matrix[:, -knowns.shape[1] :].T
    errors = rng.normal(size=rests.shape) * rng.uniform(0.2, 1.5, (count, 1))
    likely, drawn = (np.exp(np.clip(x @ inverse.T, -200, 200)) for x in (rests, rests + errors))
    return likely, drawn


def _output_size(simulator: Simulator) -> float:
    return float(np.abs(simulator.measured[simulator.kept]).max()) or 1.0


def first_states(
    template: Template, simulator: Simulator, constants: Floats, sizes: Floats
) -> Floats:
    """For each record, states that are as far along their sizes as the first output is. In every
    second set, those that were not measured are where the first input would leave them."""
    plant, guess, found = template.description, template.settings.get("guess", {}), []
    is_rate = np.array([not plant.has_own_states or "'" in x.name for x in plant.states])
    is_hidden = np.array([x != plant.output and "'" not in x.name for x in plant.states])
    guessed = np.array([guess.get(x.name, np.nan) for x in plant.states], float)
    for drive, outputs, kept in simulator.records:
        first = outputs[kept.argmax()]
        states = np.where(is_rate, 0, sizes * first / _output_size(simulator))
        states[:, [x == plant.output for x in plant.states]] = first
        states = np.where(np.isnan(guessed), states, guessed)
        if is_hidden.any():
            ends = [0, -1]
            held = Drive(drive.times[ends], drive.changes[:0], drive.levels, drive.signals[[0, 0]])
            settled = simulator.run(held, states[1::2], constants[1::2]).last_states
            states[1::2] = np.where(is_hidden & np.isnan(guessed), settled, states[1::2])
        found.append(states)
    return np.hstack(found)
