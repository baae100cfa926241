"""A fitted plant in the log's own units: as numbers, as a `Plant`, and as keys of [plant]."""

from typing import Any

import numpy as np

from pwlsym._checks import Floats, round_figure
from pwlsym.compiled.kernels.free_run import Candidate
from pwlsym.measurements.experiment import Units
from pwlsym.measurements.unknowns import is_integrator
from pwlsym.plant.plant import Plant


class Shape:
    """y' + f(y) = gain·w, or y'' + damping·y' + f(y) = gain·(w + lead·w'), where w is the delayed
    input after its curve. All is rounded, so that the problem file holds exactly this plant."""

    def __init__(self, plant: Candidate, units: Units) -> None:
        acceleration = units.output_range / units.interval**plant.order
        self.order, self.is_integrator = plant.order, is_integrator(plant)
        self.gain = round_figure(plant.gain * acceleration / units.input_range, 7)
        self.delay = round_figure(max(plant.delay, 0) * units.interval, 7)
        self.lead = round_figure(plant.lead * units.interval, 7)
        self.damping = round_figure(plant.damping / units.interval, 7)
        self.knots = _rounded(units.output_low + units.output_range * plant.knots)
        self.inputs, self.drives = (
            _rounded(units.input_low + units.input_range * x) for x in (plant.inputs, plant.drives)
        )
        holding = units.input_low + units.input_range * plant.values / (plant.gain or 1e-300)
        self.values = _rounded(self.gain * holding)
        # Rounded like the inputs, or an integrator's one input of rest might pass a limit.
        self._rest = float(_rounded(np.r_[holding.mean(), self.inputs])[0])
        if self.is_integrator:
            self.values = np.full(2, self.gain * self._rest)

    @property
    def has_input_curve(self) -> bool:
        return len(self.inputs) > 2

    def holding(self, outputs: Floats) -> Floats:
        """The inputs at which the plant rests at these outputs."""
        drives = np.interp(outputs, self.knots, self.values) / (self.gain or 1e-300)
        inside = np.interp(drives, self.drives, self.inputs)
        return inside + drives - np.clip(drives, self.drives[0], self.drives[-1])

    @property
    def table(self) -> tuple[Floats, Floats]:
        """The knots and values of f, with a knot also where the input's curve bends at rest."""
        if not self.has_input_curve or self.is_integrator:
            return self.knots, self.values
        share = (self.gain * self.drives[1:-1] - self.values[0]) / np.ptp(self.values)
        share = np.unique(np.r_[0, share[(share > 1e-6) & (share < 1 - 1e-6)], 1])
        knots, values = (x[0] + np.ptp(x) * share for x in (self.knots, self.values))
        return knots, values

    def entries(self, delay: float) -> dict[str, Any]:
        """The keys of [plant]: a table where that will do, and else equations."""
        if not (self.lead or self.has_input_curve or self.is_integrator):
            table = {"knots": self.knots.tolist(), "values": self.values.tolist()}
            damping = {"damping": self.damping} if self.order == 2 else {}
            return {**table, "gain": self.gain, **damping, "delay": delay}
        drive = _polyline("u", self.inputs, self.drives)
        equations = [f"drive = {self.gain!r}*({drive} - {self._rest!r})"]
        push = "drive"
        if not self.is_integrator:
            values = _rounded(self.values - self.gain * self._rest)
            equations, push = [*equations, f"f = {_polyline('y', self.knots, values)}"], "drive - f"
        if self.lead:
            speed = f"v + {self.lead!r}*drive"
            rates = [f"y' = {speed}", f"v' = {push} - {self.damping!r}*({speed})"]
        else:
            rates = [f"y'' + {self.damping!r}*y' = {push}" if self.order == 2 else f"y' = {push}"]
        texts = [text.replace("+ -", "- ").replace("- -", "+ ") for text in rates + equations]
        return {"equations": texts, "delay": delay}

    def plant(self) -> Plant:
        entries = self.entries(self.delay)
        if "equations" in entries:
            return Plant(entries.pop("equations"), **entries)
        return Plant.from_table(**entries)


def _rounded(numbers: Floats) -> Floats:
    digits = 7 - int(np.log10(np.ptp(numbers) or 1))
    return np.array([round(x, digits) + 0.0 for x in numbers.tolist()])


def _polyline(name: str, knots: Floats, values: Floats) -> str:
    slopes, (first, *inner, _) = np.diff(values) / np.diff(knots), knots.tolist()
    if np.array_equal(knots, values):
        return name
    bends = zip(np.diff(slopes), inner, strict=True)
    terms = [repr(float(values[0]))]
    if slopes[0]:
        terms.append(f"{slopes[0]:.8g}*({name} - {first!r})")
    return " + ".join(terms + [f"{bend:.8g}*max({name} - {knot!r}, 0)" for bend, knot in bends])
