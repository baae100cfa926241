"""Which of a plant's states of rest is meant."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pwlsym._checks import Floats, Interval
from pwlsym.plant.plant import Plant
from pwlsym.plant.rest import all_rests, is_isolated

ANY_INPUT = (-math.inf, math.inf)


class Choice(NamedTuple):
    rest: Floats
    rival: Floats | None = None
    """Another state of rest that neither the guess nor the limits rule out."""


@lru_cache(maxsize=256)
def choose_rest(plant: Plant, level: float, inputs: Interval = ANY_INPUT) -> Choice | None:
    """Of the states of rest with y = `level`, the nearest to the plant's guess. Else one whose
    input lies within `inputs`, with few values of 0 or less, stable, and small, in this order."""
    if plant.companion or not plant.terms:
        rest = plant.rest_near(np.zeros(plant.order + 1), level)
        return None if rest is None else Choice(rest)
    guessed, hints = ~np.isnan(plant.guess), plant.guess.copy()
    if plant.description.output in plant.states:
        hints[plant.states.index(plant.description.output)] = level

    def is_outside(rest: Floats) -> bool:
        tolerance = 1e-9 * np.abs(rest).max()
        return not inputs[0] - tolerance <= rest[-1] <= inputs[1] + tolerance

    def rank(rest: Floats) -> tuple[float, ...]:
        guess, values = plant.guess[guessed], rest[guessed]
        distance = np.sum(((values - guess) / np.where(guess == 0, 1, np.abs(guess))) ** 2)
        matrix = np.nan_to_num(plant.local(rest)[1][:-1, :-1])
        is_unstable = np.linalg.eigvals(matrix).real.max() > 1e-9 * np.abs(matrix).max()
        signs = (rest < 0).sum(), (rest == 0).sum()
        preferences: tuple[Any, ...] = is_outside(rest), *signs, is_unstable, np.linalg.norm(rest)
        return float(f"{distance:.6g}"), *map(float, preferences)

    ranked = sorted(all_rests(plant, level, hints), key=rank)
    if not ranked:
        return None
    best, *others = ranked
    rivals = (x for x in others if rank(x)[:2] == rank(best)[:2] and is_isolated(plant, x))
    return Choice(best, next(rivals, None))


def named(plant: Plant, rest: Floats) -> dict[str, float]:
    return dict(zip(map(str, plant.description.variables), rest.tolist(), strict=True))
