"""The problem file for fitted equations: a step that the log covers, and the uncertainty."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from pwlsym._checks import Floats, round_figure
from pwlsym._errors import InputError
from pwlsym.loop.scales import linearisations, natural_scales
from pwlsym.measurements.equations.spread import Spread
from pwlsym.measurements.intervals import STANDARD_ERRORS
from pwlsym.measurements.log import Log
from pwlsym.measurements.result import Replay
from pwlsym.measurements.suggest import CAUTIOUS_SENSITIVITY, MAX_SENSITIVITY, toml_lines
from pwlsym.plant.choice import choose_rest
from pwlsym.plant.plant import Plant
from pwlsym.plant.template import Template

_LEVELS = 21
_NUDGE = 1e-4


class OperatingRange:
    """The logged outputs at which the logged inputs can hold the plant; else all of them."""

    def __init__(self, plant: Plant, replay: Replay) -> None:
        outputs, inputs = replay.log.output[replay.kept], replay.log.input_changes[1]
        self.limits = float(inputs.min()), float(inputs.max())
        levels = np.linspace(outputs.min(), outputs.max(), _LEVELS)
        choice = choose_rest(plant, float(levels[_LEVELS * 3 // 5]), self.limits)
        self.rest = choice.rest if choice else np.zeros(plant.order + 1)
        rests = (plant.rest_near(self.rest, float(y)) if choice else None for y in levels)
        margin = 1e-9 * np.abs(inputs).max()
        is_held = [
            rest is not None and inputs.min() - margin <= rest[-1] <= inputs.max() + margin
            for rest in rests
        ]
        self.is_held = sum(is_held) > 1
        held = levels[is_held] if self.is_held else levels
        # Friction makes a loop that passes 0 much harder than one that stays to one side.
        if plant.jumps and held[0] < 0 < held[-1] / 2:
            held = np.array([0, held[-1]])
        chosen = held[0] + np.ptp(held) * np.array([0.1, 0.4, 0.6, 0.9])
        chosen = np.round(chosen, 3 - int(np.floor(np.log10(np.ptp(held)))))
        self.low, self.initial, self.setpoint, self.high = chosen.tolist()


def gain_error(
    plant: Plant, names: Sequence[str], spread: Spread, place: OperatingRange, delay: float
) -> float:
    """The 95% error in the logarithm of the gain, where a loop with this delay would cross over."""
    span = place.initial, place.setpoint
    linears = linearisations(plant, span, place.rest)
    s = 1j * min(natural_scales(plant, span, linears).bandwidth, 0.6 / delay)

    def log_gain(variant: Plant) -> float:
        rest = variant.rest_near(place.rest, place.setpoint)
        jacobian = variant.local(place.rest if rest is None else rest)[1]
        if not np.isfinite(jacobian).all():
            return np.nan
        top, bottom, _ = variant.linear(jacobian)
        return float(np.log(np.abs(np.polyval(top, s) / np.polyval(bottom, s))))

    slopes, usual = np.zeros(len(names)), log_gain(plant)
    for k, (name, nudge) in enumerate(zip(names, _NUDGE * spread.units, strict=True)):
        try:
            variant = plant.with_parameters({name: float(plant.parameters[name]) + nudge})
        except InputError:  # a dead time of 0, which has no effect on the gain
            continue
        slopes[k] = (log_gain(variant) - usual) / nudge
    return float(np.nan_to_num(STANDARD_ERRORS * np.linalg.norm(slopes @ spread.errors), nan=2))


def problem_text(
    template: Template,
    plant: Plant,
    place: OperatingRange,
    log: Log,
    residuals: Floats,
    doubts: Sequence[str],
) -> str:
    values = {name: float(value) for name, value in plant.parameters.items()}
    key = "equations" if "=" in template.text else "transfer_function"
    signals = ", ".join(symbol.name for symbol in template.signals)
    factors, more_delay = plant.uncertainty
    lines = [
        f"# Written by pwlsym fit. Times are in {log.labels.time_unit or 'the unit of the log'}.",
        "format = 1",
        "",
        "[plant]",
        *toml_lines({key: template.text, **template.settings, "parameters": values}),
    ]
    if signals:
        lines.append(f"# Measured, and here at the mean of the log: {signals}")
    if labels := {key: text for key, text in asdict(plant.labels).items() if text}:
        lines += ["", "[labels]", *toml_lines(labels)]
    lines += [
        "",
        "[uncertainty]  # design holds its Ms on all such plants",
        f"gain = {list(factors)}  # factors on the gain near the crossover",
        f"delay = {more_delay}  # more dead time, with that of sampling every {log.interval:.3g}",
        *toml_lines({"warnings": list(doubts)} if doubts else {}),
        "",
        "[controller]",
        f"limits = {list(place.limits)}  # as logged; widen them to the actuator's range"
        if place.is_held
        else "# No logged input holds the step below: add the actuator's limits = [low, high].",
        "",
        "[scenario]",
        f"initial = {place.initial}",
        f"setpoint = {place.setpoint}",
        "",
        "[search]",
        f"max_sensitivity = {CAUTIOUS_SENSITIVITY}  # cautious, as the log leaves the plant open"
        if doubts
        else f"max_sensitivity = {MAX_SENSITIVITY}",
        f"operating_range = [{place.low}, {place.high}]",
    ]
    # Noise should move the actuator by a tenth of its range at most.
    if (noise := np.diff(residuals).std() / np.sqrt(2)) > 1e-5 * (place.high - place.low):
        lines.append(f"max_noise_gain = {round_figure(0.1 * np.ptp(place.limits) / noise, 3)}")
    return "\n".join(lines) + "\n"
