"""The response of the model or of the original plant to one scenario."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pwlsym._checks import Floats, Interval
from pwlsym._display import displayed
from pwlsym.approximation.model import Model
from pwlsym.compiled.layout import Status
from pwlsym.loop.controller import PID
from pwlsym.loop.cost_terms import INTEGRALS, factors
from pwlsym.loop.course import Course
from pwlsym.loop.scenario import Scenario
from pwlsym.loop.setup import Setup
from pwlsym.plant.plant import Plant
from pwlsym.response.curve import Curve
from pwlsym.response.long_run import LongRun, judge_long_run
from pwlsym.response.step_info import SETTLING_BAND, StepInfo, overshoot_share, step_info
from pwlsym.response.sticking import Hunting, Stick
from pwlsym.response.trajectory import Trajectory

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FAILURES = {
    Status.DIVERGED: "diverges",
    Status.OVERRUN: "changes too often or too fast to be followed, and was given up",
    Status.UNDEFINED: "leaves the region where the plant is defined",
}
_WITH_JUMPS = _FAILURES | {
    Status.OVERRUN: "chatters across a jump, or changes too fast to be followed, and was given up",
    Status.UNDEFINED: "has no unique motion at a jump, or leaves the region of the plant",
}


@displayed
@dataclass(frozen=True, eq=False)
class Response:
    """y and u from 0⁺ to the horizon. Call it for y at any times.

    If the response could not be followed to the horizon, it ends early, `status` and `warnings`
    say why, and the cost and the integrals are inf.
    """

    system: Model | Plant
    pid: PID
    """The controller, with any filter and tracking time that were chosen."""
    scenario: Scenario
    status: str
    """One of done, diverged, overrun and undefined."""
    integrals: dict[str, float]
    """Each is an attribute too: itae, iso, iae, ise and effort, the last without any impulse."""
    initial_jump: float
    initial_slope: float
    extrapolated: bool
    """Whether edge cells or a table were extended beyond where the plant is known."""
    setup: Setup = field(repr=False)
    run: Trajectory = field(repr=False)
    _follow: Callable[[Scenario], Trajectory] = field(repr=False)

    @property
    def cost(self) -> float:
        if self.status != "done":
            return math.inf
        return float(np.dot(factors(self.setup.weights), [*self.integrals.values()]))

    def __getattr__(self, name: str) -> float:
        if name not in INTEGRALS:
            raise AttributeError(f"a Response has no attribute {name!r}")
        return self.integrals[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *INTEGRALS]

    def __call__(self, time: ArrayLike) -> Floats:
        """y at the given times: y(0⁻) before 0, and NaN after the response's end."""
        times = np.asarray(time, dtype=float)
        after = self.scenario.setpoint + self.run.error(np.clip(times, 0, self.run.end))
        after = np.where(times > self.run.end * (1 + 1e-12), np.nan, after)
        return np.where(times < 0, self.scenario.start, after)

    @cached_property
    def time(self) -> Floats:
        """Unevenly spaced times that resolve the response, with every peak among them."""
        error = self.run.error
        parts = [np.linspace(0, error.edges[-1], 501), error.samples, error.turning_times]
        parts.append(self._tracking.turning_times)
        parts.append(self.run.demand.turning_times)  # with both sides of each step in u
        return np.unique(np.concatenate(parts))

    @property
    def outputs(self) -> Floats:
        """y at `time`."""
        return self(self.time)

    @property
    def setpoints(self) -> Floats:
        """r at `time`."""
        return self.scenario.motion.series(self.time)[:, 0]

    @property
    def errors(self) -> Floats:
        """r − y at `time`."""
        return self.setpoints - self.outputs

    @cached_property
    def _tracking(self) -> Curve:
        return self.run.tracking_error(self.scenario)

    @property
    def peak_error(self) -> float:
        """The largest |r − y|."""
        return float(np.abs(self._tracking(self._tracking.turning_times)).max())

    @cached_property
    def sticks(self) -> tuple[Stick, ...]:
        """Each time in which friction holds the plant, with y and the error at its end."""
        ends = np.nextafter(self.run.sticks[:, 1], 0)
        rows = np.c_[self.run.sticks, self(ends), 0 - self._tracking(ends)]
        return tuple(map(Stick._make, rows.tolist()))

    @property
    def hunting(self) -> Hunting | None:
        """The cycle of sticking and slipping in which the response ends, if it does."""
        return self._long_run.hunting

    @property
    def control(self) -> Floats:
        """u at `time`, as it leaves the controller, without the impulse of an ideal derivative."""
        return np.clip(self.run.demand(self.time), *self.pid.input_range)

    @property
    def impulse(self) -> float:
        """The area of the impulse in u at t = 0."""
        pid, start = self.pid, self.scenario.start
        if not pid.has_ideal_derivative:
            return 0.0
        first = self.scenario.motion.pieces[0].level
        asked, met = (pid.areas(start, y)[2] for y in (first, start + self.initial_jump))
        return float(pid.d_weight * asked - met)

    @property
    def peak_control(self) -> float:
        """The largest |u| after 0."""
        return max(map(abs, self._control_range))

    @cached_property
    def _control_range(self) -> Interval:
        demand = self.run.demand
        turns = np.clip(demand(demand.turning_times), *self.pid.input_range)
        return float(turns.min()), float(turns.max())

    @cached_property
    def time_saturated(self) -> float:
        """The time for which v lies beyond a limit by more than its own rounding."""
        if self.pid.limits is None:
            return 0.0
        rounding = 1e-8 * (self.peak_control + self.pid.sizes[0] * self.setup.scale(self.scenario))
        low, high = self.pid.limits[0] - rounding, self.pid.limits[1] + rounding
        bends = map(self.run.demand.crossings, filter(math.isfinite, (low, high)))
        time, weights = self.run.demand.quadrature(*bends)
        demand = self.run.demand(time)
        return float(weights @ ((demand < low) | (demand > high)))

    @cached_property
    def info(self) -> StepInfo:
        rest = self._long_run.rest
        if self.hunting and self.pid.integrates:  # around the setpoint, perhaps within the band
            figures = step_info(self.run.error, self.scenario, self.scenario.setpoint)
            band = SETTLING_BAND * abs(self.scenario.step)
            time = figures.settling_time if self.hunting.amplitude < band else math.nan
            return replace(figures, steady_state_value=math.nan, settling_time=time)
        return step_info(self.run.error, self.scenario, rest.output if rest else math.nan)

    @cached_property
    def against_setpoint(self) -> StepInfo:
        """The step figures with the setpoint in place of the steady state, as bounds need them.

        Where a profile turns back, the overshoot is that beyond its far end.
        """
        figures, scenario = self._against_last_setpoint(), self.scenario
        if scenario.summit == scenario.setpoint:
            return figures
        return replace(figures, overshoot=100 * max(overshoot_share(self.run.error, scenario), 0))

    def _against_last_setpoint(self) -> StepInfo:
        if self.info.steady_state_value == self.scenario.setpoint or not self.stable:
            return self.info
        figures = step_info(self.run.error, self.scenario, self.scenario.setpoint)
        offset = abs(self.info.steady_state_value - self.scenario.setpoint)
        swing = np.abs(self.run.error(self.run.error.turning_times)).max()
        if offset > SETTLING_BAND * (abs(self.scenario.step) or swing):  # it is passing through
            return replace(figures, settling_time=math.nan)
        return figures

    @property
    def stable(self) -> bool:
        """Whether the response comes to a lasting rest, before the horizon or after it."""
        return self._long_run.rest is not None

    @property
    def rests_or_hunts(self) -> bool:
        """Whether it comes to rest, or only friction keeps it from that."""
        return self.stable or self.hunting is not None

    @cached_property
    def _long_run(self) -> LongRun:
        return judge_long_run(
            self.course, self.setup, self.pid, self.scenario, self.run, self._follow
        )

    @property
    def course(self) -> Course:
        on_side = self.setup.on_model if isinstance(self.system, Model) else self.setup.on_plant
        return on_side(self.scenario)

    @property
    def side(self) -> str:
        return "model" if isinstance(self.system, Model) else "plant"

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(f"on the {self.side}, {concern}" for concern in self.concerns())

    def concerns(self) -> Iterator[str]:
        (rest, concern, _), setpoint = self._long_run, self.scenario.setpoint
        load, y, u = (
            self.scenario.without_late_events().load,
            self.setup.plant.output,
            self.setup.plant.input,
        )
        needed, reachable = (
            self.course.target[-1] - load,
            self.setup.can_supply(self.course.target, load),
        )
        if not reachable:
            low, high = self.pid.input_range
            yield (
                f"the setpoint {setpoint:g} is unreachable: it needs {u} = {needed:.4g},"
                f" outside the limits [{low:g}, {high:g}]"
            )
        if self.status != "done":
            failure = (_WITH_JUMPS if self.setup.plant.jumps else _FAILURES)[self.run.status]
            yield f"the response {failure} near t = {self.run.end:.3g}, so it has no cost"
        if concern:
            yield concern
        if rest and math.isnan(self.info.settling_time):
            yield "the response has not settled within the horizon"
        offset = abs(rest.output - setpoint) if rest and reachable else 0.0
        if rest and offset > 1e-6 * self.setup.scale(self.scenario):
            held = f"{u} stays at its limit {rest.input:g}, so"
            cause = held if rest.is_held else "without integral action"
            if rest.is_stuck and not rest.is_held:
                cause = f"friction holds the loop {offset:.3g} off its setpoint: {cause}"
            digits = max(4, 2 + int(math.log10(max(abs(setpoint) / offset, 1))))
            yield f"{cause} {y} ends at {rest.output:.{digits}g}, not at {setpoint:g}"
        if self._kick_reverses_input():
            yield (
                f"the limits clip the derivative's kick, and the anti-windup takes the excess off"
                f" the integral, which drives {u} the wrong way: set d_weight = 0, or a longer"
                " tracking_time (inf for none)"
            )
        (low, high), (lowest, highest) = self.setup.plant.input_range, self._control_range
        if max(low - lowest, highest - high) > 1e-6 * (high - low):
            yield (
                "u leaves the range of the table's inputs, so the response is extrapolated: set"
                f" limits = [{low:g}, {high:g}] (--limits {low:g},{high:g})"
            )
        if self.extrapolated:
            yield "the response goes beyond where the plant is known, so it is extrapolated"

    def _kick_reverses_input(self) -> bool:
        """Whether the clipped kick unwinds I by more than the P term gives, and u turns back."""
        pid, scenario, demand = self.pid, self.scenario, self.run.demand
        proportional, _, kick = pid.areas(scenario.start, scenario.motion.pieces[0].level)
        before, period = self.course.start[-1], pid.sampling.period
        push, duration = math.copysign(1, kick), (pid.filter or 0.0) + period
        room = abs(pid.input_range[int(push > 0)] - before)
        if not (pid.limits and duration):
            return False
        unwound = (abs(pid.d_weight * kick) - room * duration) / max(pid.unwinding_time, period)
        if not unwound > abs(pid.p_weight * proportional):
            return False
        halfway = np.append(self.run.error.crossings(-scenario.step / 2), self.run.end)[0]
        return bool((push * (demand.values[demand.samples < halfway] - before) < 0).any())

    def plot(self) -> Figure:
        """y and u against time, and r − y where r moves, in a new Matplotlib figure."""
        from pwlsym.report.plotting import draw_responses, new_figure, response_panels

        rows = len(response_panels([self]))
        figure = new_figure(7, 1 + 2 * rows)
        draw_responses(figure.subplots(rows, sharex=True), [self])
        return figure

    def __repr__(self) -> str:
        return f"<Response of the {self.side}: cost {self.cost:.6g}, {self.status}>"
