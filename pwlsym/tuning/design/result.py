"""One design, and the comparison of several."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pwlsym._checks import Interval, number
from pwlsym._display import displayed
from pwlsym._errors import InputError, refuse_unknown
from pwlsym.approximation.cell import Cell
from pwlsym.compiled.cost import CompiledCost
from pwlsym.loop.controller import CHOICES, GAINS, PID
from pwlsym.loop.gains import schedule_of
from pwlsym.loop.setup import Setup
from pwlsym.response.respond import model_response
from pwlsym.response.response import Response
from pwlsym.robustness.constraint import LoopGrid
from pwlsym.robustness.family import spread, zone_by_zone
from pwlsym.robustness.period import longest_cheap_period
from pwlsym.robustness.simulation import Simulation, simulate
from pwlsym.tuning.design.gain_map import GainMap, scale_zones
from pwlsym.tuning.result import Zoning
from pwlsym.tuning.settings import SearchSettings
from pwlsym.tuning.specifications import Specification

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@displayed
@dataclass(frozen=True, eq=False)
class Design:
    """A controller with the figures that it is judged by. Times are in the plant's unit.

    Attributes:
        form: "P", "PD", "PI" or "PID".
        pid: The controller.
        ms: The largest Ms over the operating range; inf if a cell there is unstable.
        load_iae: The IAE after the loads, in units of y times time. It is taken on the model to
            the very end, and summed over the loads by weight. It is inf without ki. Where the
            plant would stick, it is that of the plant in motion.
        max_sensitivity: The bound on Ms that it was designed for, or None for a rule.
        rule: The name of the classical rule that gave the gains, or None.
        eased: Whether its gains were lowered for the sake of the overshoot.
        setup: The loop with the steps and then the loads, each for as long as this design needs.
        operating_range: The (low, high) of y over which `ms` holds.
        setpoint: The problem's setpoint. Where the problem has no step, that of `steps` lies a
            little off it.
    """

    form: str
    pid: PID
    ms: float
    load_iae: float
    max_sensitivity: float | None
    rule: str | None
    eased: bool
    setup: Setup = field(repr=False)
    operating_range: Interval = field(repr=False)
    setpoint: float = field(default=0.0, repr=False)
    _designer: Any = field(default=None, repr=False)

    def __repr__(self) -> str:
        name = f"{self.rule} {self.form}" if self.rule else self.form
        return f"<Design: {name} with {self.pid.summary}, Ms {self.ms:.3g}>"

    def __getstate__(self) -> dict[str, Any]:
        """The designer cannot be pickled, so its figures go in its place."""
        figures = {x: getattr(self, x) for x in ("crossover", "phase_margin", "specifications")}
        return vars(self) | figures | {"_designer": None}

    @property
    def _maker(self) -> Any:
        if self._designer is None:
            raise InputError("a design that was pickled cannot be varied: run `design` again")
        return self._designer

    def with_gains(self, *, in_proportion: bool = False, **changes: Any) -> Design:
        """The design with other gains or settings, judged on the same steps, loads and cells.

        Args:
            in_proportion: Whether one number for a gain of a schedule is that of the setpoint's
                zone, with the other zones kept in proportion (False: it is that of every zone).
            changes: Any of kp, ki, kd, filter, p_weight, d_weight and tracking_time, as in `PID`.
        """
        refuse_unknown("gain or setting", changes, [*GAINS, *CHOICES])
        if in_proportion:
            for name in changes.keys() & set(GAINS):
                value = number(name, changes[name])
                changes[name] = scale_zones(self.pid, self.setpoint, name, value).tolist()
        return self._maker.vary(self, replace(self.pid, **changes))

    def map(
        self, x: str = "kp", y: str = "ki", *, size: int = 64, **ranges: Interval | None
    ) -> GainMap:
        """The load IAE and Ms over two gains, with the rest of the controller as it is.

        Args:
            x, y: The two gains ("kp" and "ki").
            size: The number of values of each, up to 1,024 (64).
            ranges: The (low, high) of either gain, by its name (from a tenth of the design's
                gain to ten times that gain).
        """
        return self._maker.map(self, {x: None, y: None} | ranges, size)

    def open_loops(self, frequencies: ArrayLike) -> np.ndarray:
        """L(jω), with a row for each of up to 24 evenly spread plants of those on which `ms` holds.

        Args:
            frequencies: A list of ω, in radians per unit of time.
        """
        zones, omega = self._maker.feedback_of(self.form).zones, np.asarray(frequencies, float)
        pairs = zip(zones, schedule_of(self.pid), strict=True)
        count = max(24 // len(zones), 2)
        return np.concatenate(
            [LoopGrid(spread(x.cells, count), self.pid, omega).loops(gains) for x, gains in pairs]
        )

    @cached_property
    def cells(self) -> list[Cell]:
        """The model's cells at rest in the operating range, in order of rising y."""
        course = self.setup.on_model(self.setup.scenarios_in_motion[0])
        return course.after.cells_at_rest(*self.operating_range, near=course.target)

    @cached_property
    def model_steps(self) -> tuple[Response, ...]:
        """The steps on the model alone, which take far less time than `steps`."""
        return self._on_model(steps=True)

    @cached_property
    def model_loads(self) -> tuple[Response, ...]:
        """The loads on the model alone."""
        return self._on_model(steps=False)

    def _cost(self, *, steps: bool) -> CompiledCost:
        scenarios = tuple(s for s in self.setup.scenarios if bool(s.travel) == steps)
        return CompiledCost(replace(self.setup, scenarios=scenarios))

    def _on_model(self, *, steps: bool) -> tuple[Response, ...]:
        cost = self._cost(steps=steps)
        return tuple(model_response(cost, self.pid, s) for s in cost.setup.scenarios)

    def _simulate(self, *, steps: bool) -> Simulation:
        simulation = simulate(self._cost(steps=steps), self.pid.gains, self.operating_range)
        if self._designer:
            self._designer.spec.work.count_validation(simulation)
        return simulation

    @cached_property
    def steps(self) -> Simulation:
        """The setpoint steps, on the model and on the original plant."""
        return self._simulate(steps=True)

    @cached_property
    def loads(self) -> Simulation:
        """The loads, on the model and on the original plant."""
        return self._simulate(steps=False)

    @property
    def noise_gain(self) -> float:
        """The factor by which u magnifies the quickest noise in y."""
        return self.pid.noise_gain

    @property
    def overshoot(self) -> float:
        """The largest overshoot on the original plant, in percent; NaN if it comes to no rest."""
        plant = self.steps.plant
        return _worst(r.against_setpoint.overshoot if r.rests_or_hunts else math.nan for r in plant)

    @property
    def settling_time(self) -> float:
        """The longest settling time on the original plant; NaN if a step does not settle."""
        return _worst(r.against_setpoint.settling_time for r in self.steps.plant)

    @property
    def hunts(self) -> bool:
        """Whether friction keeps a step on the original plant sticking and slipping."""
        return any(response.hunting for response in self.steps.plant)

    @property
    def peak_input(self) -> float:
        """The largest |u| in the steps on the original plant."""
        return max(response.peak_control for response in self.steps.plant)

    @property
    def load_offset(self) -> float:
        """The |r − y| that the loads leave on the original plant, summed by weight."""
        pairs = ((r.scenario, r.info.steady_state_value) for r in self.loads.plant)
        return sum(load.weight * abs(y - load.setpoint) for load, y in pairs)

    @cached_property
    def band_of_rest(self) -> Interval | None:
        """The range of r − y in which friction can hold a P or a PD after its first step."""
        from pwlsym.symbolic.stuck import band_of_rest

        scenario = self.setup.scenarios[0]
        _, plant, start, target, _ = self.setup.on_plant(scenario)
        if self.pid.integrates or self.pid.zones or not plant.sticks_at(target):
            return None
        band = band_of_rest(self.setup.plant, self.pid, scenario, (start, target))
        return band and band.errors

    @cached_property
    def crossover(self) -> float:
        """The highest frequency with |L| = 1 at the first setpoint; NaN if there is none."""
        return self._designer.measure(self, SearchSettings(crossover=1))[0].got

    @cached_property
    def phase_margin(self) -> float:
        """The least phase margin over the operating range, in degrees."""
        return self._designer.measure(self, SearchSettings(min_phase_margin=1))[0].got

    @cached_property
    def specifications(self) -> tuple[Specification, ...]:
        """Each bound that the problem gives, beside this design's figure."""
        return self._designer.measure(self, None)

    @property
    def comes_to_rest(self) -> bool:
        """Whether every step on the original plant ends at rest: with ki, at its setpoint."""
        is_stable = all(response.rests_or_hunts for response in self.steps.plant)
        return is_stable and (self.settling_time < math.inf or not self.pid.integrates)


def _worst(values: Any) -> float:
    return max(values, key=lambda value: math.inf if math.isnan(value) else value)


class Choice(NamedTuple):
    design: Design
    rivals: tuple[Design, ...]
    """The design of each form at the same Ms, before any easing."""
    reason: str
    warnings: tuple[str, ...]


class Point(NamedTuple):
    """A point on the curve of the least load IAE against Ms."""

    form: str
    ms: float
    load_iae: float


class Saving(NamedTuple):
    """What a feedforward does to the errors of the moving setpoints, on the original plant."""

    formula: str
    is_included: bool
    """Whether the recommended controller has it. If not, it goes with setpoint weights of 1."""
    peak_error: float
    iae: float
    peak_error_without: float
    iae_without: float


class ZoneFigures(NamedTuple):
    level: float
    """The middle of the zone's part of the operating range."""
    ms: float
    load_iae: float
    """The IAE per unit of a small load at that level."""
    single_load_iae: float


@displayed
@dataclass(frozen=True, eq=False)
class DesignResult:
    """The designs for one plant, of which one is recommended.

    Attributes:
        designs: By form, and then by rising Ms. Those that cannot be had are left out.
        rules: The designs from classical rules.
        recommended: The one of `designs` to install.
        reason: Why that design is recommended.
        limited_by: What decides its speed: the key of a bound, such as "max_sensitivity".
        out_of_reach: The form and Ms of each design that was left out.
        defaults: The settings that were left out and then chosen, by name.
        warnings: Sentences on the recommended design.
        per_unit_load: Whether no load was given, so that `load_iae` is per unit of a small one.
        zoning: What zones bring; if none were asked for, that they would help much, or None.
        single: With `zones`, the best design without them, if there is one. It is among `designs`.
        zones: With `zones`, each zone's level, Ms and load IAE beside that of `single`.
        feedforward: Where a setpoint moves, the `formula` of a feedforward, whether it
            `is_included`, and the `peak_error` and `iae` with and without it; else None.
    """

    designs: tuple[Design, ...]
    rules: tuple[Design, ...]
    recommended: Design
    reason: str
    limited_by: str = field(repr=False)
    out_of_reach: tuple[tuple[str, float], ...] = field(repr=False)
    defaults: dict[str, Any] = field(repr=False)
    warnings: tuple[str, ...] = field(repr=False)
    per_unit_load: bool = field(repr=False)
    _curve: Callable[[], tuple[Point, ...]] = field(repr=False)
    zoning: Zoning | None = field(default=None, repr=False)
    single: Design | None = field(default=None, repr=False)
    zones: tuple[ZoneFigures, ...] = field(default=(), repr=False)
    feedforward: Saving | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """The search behind `_curve` cannot be pickled, so its points go in its place."""
        return vars(self) | {"tradeoff": self.tradeoff, "_curve": None}

    def __repr__(self) -> str:
        return f"<DesignResult that recommends {self.recommended!r}>"

    @property
    def pid(self) -> PID:
        """The recommended controller."""
        return self.recommended.pid

    @property
    def specifications(self) -> tuple[Specification, ...]:
        """Each bound that the problem gives, beside the recommended design's figure."""
        return self.recommended.specifications

    @cached_property
    def suggested_sample_time(self) -> float | None:
        """The longest round period that adds at most 5% to the Ms of `pid`, unless it has one."""
        if self.pid.sample_time:
            return None
        setup, span = self.recommended.setup, self.recommended.operating_range
        periods = [
            longest_cheap_period(setup.plant.uncertainty.plausible(spread(cells, 12)), pid)
            for _, pid, cells in zone_by_zone(setup, self.pid, span)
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
