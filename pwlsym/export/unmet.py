"""What [search] asks for and a problem's given gains do not have."""

from typing import Any

from pwlsym.compiled.cost import CompiledCost
from pwlsym.loop.controller import PID
from pwlsym.robustness.simulation import Simulation
from pwlsym.tuning.constraints import all_constraints, measure
from pwlsym.tuning.settings import SearchSettings
from pwlsym.tuning.specifications import TITLES, shortfall

_TOLERANCE = 0.05


def asks_for_zones(search: dict[str, Any]) -> bool:
    return search.get("zones", 1) != 1


def lacks_zones(search: dict[str, Any], pid: PID) -> bool:
    """Whether zones are asked for, but go unused because the given gains have none."""
    return asks_for_zones(search) and not pid.zones


def unmet_warnings(search: dict[str, Any], simulation: Simulation) -> tuple[str, ...]:
    """Given gains are exported as they are, whatever [search] asks for."""
    found, remedy = [], "the problem's own gains are exported. Run `design` for new ones"
    cost, span = CompiledCost(simulation.setup), simulation.operating_range
    for key, asked, got, _ in measure(
        all_constraints(cost, SearchSettings(**search), span), simulation
    ):
        if shortfall(key, asked, got) > _TOLERANCE * asked:
            side = "above" if got > asked else "below"
            found.append(f"{TITLES[key]} is {got:.3g}, {side} the {key} of {asked:g}, but {remedy}")
    if lacks_zones(search, simulation.pid):
        found.append(f"zones are asked for, but {remedy}")
    return tuple(found)
