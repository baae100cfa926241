"""One design, and the comparison of several."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from pwlsym._checks import Interval
from pwlsym.compiled.cost import CompiledCost
from pwlsym.loop.controller import PID
from pwlsym.loop.setup import Setup
from pwlsym.robustness.family import spread, zone_by_zone
from pwlsym.robustness.period import longest_cheap_period
from pwlsym.robustness.simulation import Simulation, simulate
from pwlsym.tuning.result import Zoning

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Design:
    """A controller with the figures that it is judged by."""

    form: str
    """PI or PID."""
    pid: PID
    ms: float
    """The largest over the operating range; inf if a cell there is unstable."""
    load_iae: float
    """On the model and to the very end, summed over the loads by weight."""
    max_sensitivity: float | None
    """The bound that it was designed for. A rule has none."""
    rule: str | None
    """The name of the classical rule that gave the gains, if one did."""
    eased: bool
    """Whether its gains were lowered for the sake of the overshoot."""
    setup: Setup = field(repr=False)
    """With the steps and then the loads, each for as long as this design needs."""
    operating_range: Interval = field(repr=False)
    setpoint: float = field(default=0.0, repr=False)
    """The problem's own. Where the problem has no step, that of `steps` lies a little off it."""

    def _part(self, is_step: bool) -> Setup:
        own = tuple(s for s in self.setup.scenarios if bool(s.step) == is_step)
        return replace(self.setup, scenarios=own)

    @cached_property
    def steps(self) -> Simulation:
        """The setpoint steps, on the model and on the original plant."""
        return simulate(CompiledCost(self._part(True)), self.pid.gains, self.operating_range)

    @cached_property
    def loads(self) -> Simulation:
        return simulate(CompiledCost(self._part(False)), self.pid.gains, self.operating_range)

    @property
    def noise_gain(self) -> float:
        return self.pid.noise_gain

    @property
    def overshoot(self) -> float:
        """The largest beyond a setpoint on the original plant, in percent; NaN without rest."""
        return _worst(
            r.against_setpoint.overshoot if r.stable else math.nan for r in self.steps.plant
        )

    @property
    def settling_time(self) -> float:
        """The longest of the steps on the original plant; NaN if one does not settle."""
        return _worst(r.against_setpoint.settling_time for r in self.steps.plant)


def _worst(values: Any) -> float:
    return max(values, key=lambda value: math.inf if math.isnan(value) else value)


class Point(NamedTuple):
    """On the curve of the least load IAE against Ms."""

    form: str
    ms: float
    load_iae: float


class ZoneFigures(NamedTuple):
    level: float
    """The middle of the zone's part of the operating range."""
    ms: float
    load_iae: float
    """Per unit of a small load at that level."""
    single_load_iae: float


@dataclass(frozen=True, eq=False)
class DesignResult:
    designs: tuple[Design, ...]
    """The PIs and then the PIDs, by rising Ms. Those that cannot be had are left out."""
    rules: tuple[Design, ...]
    recommended: Design
    """One of `designs`."""
    reason: str
    """Why that one."""
    limited_by: str = field(repr=False)
    """What decides its speed: max_sensitivity or response_time."""
    out_of_reach: tuple[tuple[str, float], ...] = field(repr=False)
    """The form and Ms of each design that was left out."""
    defaults: dict[str, Any] = field(repr=False)
    """The settings that were left out and then chosen."""
    warnings: tuple[str, ...] = field(repr=False)
    per_unit_load: bool = field(repr=False)
    """Whether no load was given, so that `load_iae` is per unit of a small one."""
    _curve: Callable[[], tuple[Point, ...]] = field(repr=False)
    zoning: Zoning | None = field(default=None, repr=False)
    """What zones bring; or if none were asked for, that they would help much."""
    single: Design | None = field(default=None, repr=False)
    """With `zones`, the best design without them, if there is one. It is among `designs`."""
    zones: tuple[ZoneFigures, ...] = field(default=(), repr=False)

    @property
    def pid(self) -> PID:
        """The recommended controller."""
        return self.recommended.pid

    @cached_property
    def suggested_sample_time(self) -> float | None:
        """The longest round period that adds at most 5% to the Ms of `pid`, unless it has one."""
        if self.pid.sample_time:
            return None
        setup, span = self.recommended.setup, self.recommended.operating_range
        periods = [
            longest_cheap_period(setup.plant.uncertainty.plausible(spread(cells, 12)), pid)
            for pid, cells in zone_by_zone(setup, self.pid, span)
        ]
        return min(filter(None, periods)) if all(periods) else None

    @cached_property
    def tradeoff(self) -> tuple[Point, ...]:
        """Further designs, for a curve. They are searched for on first use."""
        return self._curve()

    def plot(self) -> Figure:
        """The steps, the loads, and the load IAE against Ms, in a new Matplotlib figure."""
        from pwlsym.report.design_figure import draw_design
        from pwlsym.report.plotting import new_figure

        return draw_design(self, new_figure(1, 1))
