"""What [search] asks for and a problem's given gains do not have."""

from typing import Any

from pwlsym import _checks as check
from pwlsym.loop.controller import PID
from pwlsym.robustness.margins import largest_ms
from pwlsym.robustness.simulation import Simulation


def asks_for_zones(search: dict[str, Any]) -> bool:
    return search.get("zones", 1) != 1


def lacks_zones(search: dict[str, Any], pid: PID) -> bool:
    """Whether zones are asked for, but go unused because the given gains have none."""
    return asks_for_zones(search) and not pid.zones


def unmet_warnings(search: dict[str, Any], simulation: Simulation) -> tuple[str, ...]:
    """Given gains are exported as they are, whatever [search] asks for."""
    found, remedy = [], "the problem's own gains are exported. Run `design` for new ones"
    if (bound := search.get("max_sensitivity")) is not None:
        ms = largest_ms(simulation.margins)
        if ms > 1.05 * check.number("max_sensitivity", bound):
            found.append(f"Ms is {ms:.3g}, above the max_sensitivity of {bound:g}, but {remedy}")
    if lacks_zones(search, simulation.pid):
        found.append(f"zones are asked for, but {remedy}")
    return tuple(found)
