"""The linear plants on which a controller is judged: the cells that touch its states of rest."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from pwlsym._checks import Floats, Interval
from pwlsym._errors import InputError
from pwlsym.approximation.model import Model, distinct_linears
from pwlsym.loop.controller import PID
from pwlsym.loop.setup import Setup
from pwlsym.plant.linear import Linear
from pwlsym.plant.obstacles import ZERO_AT_ORIGIN, obstacle

_Item = TypeVar("_Item")


class ZoneCells(NamedTuple):
    """A zone's part of a range of y, the zone's plain PID, and the cells that touch that part."""

    span: Interval
    pid: PID
    cells: list[Linear]


def over_range(setup: Setup, span: Interval) -> list[Linear]:
    """The cells in order of rising y, for each set of parameters that a scenario gives."""
    rests: dict[Model, Floats] = {}
    for course in map(setup.on_model, setup.scenarios_in_motion):
        rests |= {course.before: course.target, course.after: course.target}
    cells = [c for model, rest in rests.items() for c in model.cells_at_rest(*span, near=rest)]
    return _controllable(setup, distinct_linears(cells))


def zone_by_zone(setup: Setup, pid: PID, span: Interval) -> list[ZoneCells]:
    return [ZoneCells(x[:2], x.pid, over_range(setup, x[:2])) for x in pid.over(*span)]


def must_be_stable(setup: Setup, pid: PID, span: Interval) -> list[ZoneCells]:
    """A schedule has to be stable all over the range, and a plain PID only at the setpoints."""
    if pid.zones:
        return zone_by_zone(setup, pid, span)
    return [ZoneCells(span, pid, at_setpoints(setup))]


def at_setpoints(setup: Setup) -> list[Linear]:
    """The cells that touch a setpoint, and the original plant linearised there."""
    found: dict[tuple, list[Linear]] = {}
    for scenario in setup.scenarios_in_motion:
        for _, system, _, rest, _ in (setup.on_model(scenario), setup.on_plant(scenario)):
            if (key := (system, rest.tobytes())) not in found:
                found[key] = system.around(rest, setup.sizes)
    return _controllable(setup, [linear for linears in found.values() for linear in linears])


def nominal(setup: Setup) -> list[Linear]:
    """The original plant alone, linearised at the setpoints, for a search to start from."""
    check_tunable(setup)
    rests = {
        (c.after, c.target.tobytes()): c for c in map(setup.on_plant, setup.scenarios_in_motion)
    }
    found = [x for c in rests.values() for x in c.after.around(c.target, setup.sizes)]
    return _controllable(setup, found)


def check_tunable(setup: Setup) -> None:
    """Refuse a search on a plant that can only be simulated as a regulator."""
    if _has_zero_at_origin(setup):
        raise InputError(ZERO_AT_ORIGIN)


def _has_zero_at_origin(setup: Setup) -> bool:
    obstacles = (obstacle(setup.plant, linear) for linear in setup.linears)
    return bool(setup.linears) and all(text == ZERO_AT_ORIGIN for text in obstacles)


def _controllable(setup: Setup, linears: list[Linear]) -> list[Linear]:
    """In a dead zone the loop is open whatever the gains, so it cannot count against them."""
    usable = [linear for linear in linears if not obstacle(setup.plant, linear)]
    return usable or (linears if linears and _has_zero_at_origin(setup) else setup.linears)


def spread(items: Sequence[_Item], count: int) -> list[_Item]:
    """At most `count` evenly spread items, with the first and the last."""
    count = min(len(items), count)
    return [items[i * (len(items) - 1) // max(count - 1, 1)] for i in range(count)]
