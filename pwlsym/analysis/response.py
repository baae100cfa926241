"""The response of the model or of the original plant to one scenario."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pwlsym._checks import Floats
from pwlsym.analysis.curve import Curve
from pwlsym.analysis.rest import Rest, state_of_rest
from pwlsym.analysis.step_info import StepInfo, step_info
from pwlsym.approximation.model import Model
from pwlsym.compiled.kernels.layout import Status
from pwlsym.compiled.scenario import Scenario
from pwlsym.compiled.setup import Setup
from pwlsym.plant.plant import Plant
from pwlsym.symbolic.controller import PID

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FAILURES = {
    Status.DIVERGED: "diverges",
    Status.OVERRUN: "changes too often or too fast to be followed, and was given up",
    Status.UNDEFINED: "leaves the region where f is defined",
}


@dataclass(frozen=True, eq=False)
class Response:
    """y and u from 0⁺ to the horizon. Call it for y at any times.

    If the response could not be followed to the horizon, it ends early, `status` and `warnings`
    say why, and the cost and the integrals are inf.
    """

    system: Model | Plant
    pid: PID
    """With any filter and tracking time that were chosen."""
    scenario: Scenario
    status: str
    """One of done, diverged, overrun and undefined."""
    itae: float
    iso: float
    iae: float
    ise: float
    effort: float
    """∫(u − u(0⁻))² dt, without the impulse of an ideal derivative."""
    time_saturated: float
    initial_jump: float
    initial_slope: float
    extrapolated: bool
    """Whether edge cells or a table were extended beyond where f is known."""
    _setup: Setup = field(repr=False)
    _error: Curve = field(repr=False)
    _demand: Curve = field(repr=False)

    @property
    def cost(self) -> float:
        if self.status != "done":
            return math.inf
        w = self._setup.weights
        extras = w.iae * self.iae + w.ise * self.ise + w.effort * self.effort
        return self.itae + w.alpha * self.iso + extras

    def __call__(self, time: ArrayLike) -> Floats:
        """y at the given times: y(0⁻) before 0, and NaN after the response's end."""
        times = np.asarray(time, dtype=float)
        after = self.scenario.setpoint + self._error(np.clip(times, 0, self._error.edges[-1]))
        after = np.where(times > self._error.edges[-1] * (1 + 1e-12), np.nan, after)
        return np.where(times < 0, self.scenario.start, after)

    @cached_property
    def time(self) -> Floats:
        """Unevenly spaced times that resolve the response, with every peak among them."""
        error = self._error
        return np.unique(
            np.concatenate(
                [np.linspace(0, error.edges[-1], 501), error.samples, error.turning_times]
            )
        )

    @property
    def outputs(self) -> Floats:
        """y at `time`."""
        return self(self.time)

    @property
    def control(self) -> Floats:
        """u at `time`, as it leaves the controller, without the impulse of an ideal derivative."""
        return np.clip(self._demand(self.time), *self.pid.input_range)

    @property
    def impulse(self) -> float:
        """The area of the impulse in u at t = 0."""
        pid = self.pid
        return (
            0.0 if pid.filter else pid.kd * (pid.d_weight * self.scenario.step - self.initial_jump)
        )

    @property
    def peak_control(self) -> float:
        """The largest |u| after 0."""
        turns = self._demand(self._demand.turning_times)
        return float(np.abs(np.clip(turns, *self.pid.input_range)).max())

    @cached_property
    def info(self) -> StepInfo:
        settles = self.status == "done" and self._rest.stable
        return step_info(self._error, self.scenario, self._rest.output if settles else math.nan)

    @property
    def stable(self) -> bool:
        """Whether the loop's state of rest is stable for small deviations."""
        return self._rest.stable

    @cached_property
    def _rest(self) -> Rest:
        last = (
            float(self(self._error.edges[-1])) if self.status == "done" else self.scenario.setpoint
        )
        return state_of_rest(self.system, self._setup, self.pid, self.scenario, last)

    @property
    def _name(self) -> str:
        return "model" if isinstance(self.system, Model) else "plant"

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(f"on the {self._name}, {concern}" for concern in self._concerns())

    def _concerns(self) -> Iterator[str]:
        rest, setpoint = self._rest, self.scenario.setpoint
        if not rest.reachable:
            low, high = self.pid.input_range
            yield (
                f"the setpoint {setpoint:g} is unreachable: it needs u = {rest.needed_input:.4g},"
                f" outside the limits [{low:g}, {high:g}]"
            )
        if self.status != "done":
            failure = _FAILURES[Status[self.status.upper()]]
            yield f"the response {failure} near t = {self._error.edges[-1]:.3g}, so it has no cost"
        if math.isnan(rest.output):
            yield "the loop has no state of rest"
        elif not rest.stable:
            yield f"the loop is unstable at y = {rest.output:.4g}"
        elif self.status == "done":
            if math.isnan(self.info.settling_time):
                yield "the response has not settled within the horizon"
            if rest.reachable and abs(rest.output - setpoint) > 1e-6 * self._setup.scale(
                self.scenario
            ):
                yield f"without integral action y ends at {rest.output:.4g}, not at {setpoint:g}"
        if self.extrapolated:
            yield "the response goes beyond where f is known, so it is extrapolated from edge cells"

    def plot(self) -> Figure:
        """y and u against time, in a new Matplotlib figure."""
        from pwlsym.analysis.plotting import draw_responses, new_figure

        figure = new_figure(7, 5)
        output_axes, control_axes = figure.subplots(2, sharex=True)
        draw_responses(output_axes, control_axes, [self])
        return figure

    def __repr__(self) -> str:
        return f"<Response of the {self._name}: cost {self.cost:.6g}, {self.status}>"
