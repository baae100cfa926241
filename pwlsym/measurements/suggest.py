"""Writes the problem file for a fitted plant."""

import itertools
import json
from dataclasses import asdict
from typing import Any

import numpy as np

from pwlsym._checks import Floats, round_figure
from pwlsym.loop.scales import natural_scales
from pwlsym.measurements.findings import Findings
from pwlsym.measurements.glitches import Mask
from pwlsym.measurements.log import Log
from pwlsym.measurements.shape import Shape
from pwlsym.plant.plant import Plant

MAX_SENSITIVITY = 1.4
CAUTIOUS_SENSITIVITY = 1.3
"""For a plant whose gain or dead time the log leaves open."""
_SPARE_PHASE = 0.25
"""In radians: what dead time that the fit missed may cost at the crossover."""


def problem_text(plant: Plant, findings: Findings, log: Log, residuals: Floats) -> str:
    shape, doubts = findings.shape, findings.doubts
    interval = findings.interval or log.interval
    limits, (low, initial, setpoint, high) = _operating_range(shape, log)
    scales = natural_scales(plant, (low, high))
    # An integrating plant has no time constant, but the log shows how long a move takes.
    lag = min(np.inf if shape.is_integrator else scales.response_time, float(np.ptp(log.time)) / 4)
    horizon = round_figure(8 * lag + 15 * scales.dead_time + 20 * interval)
    delay = shape.delay if shape.delay > horizon / 5000 else 0.0
    short_lag = findings.intervals.lags[-1].value if shape.order == 2 and shape.lead <= 0 else 0
    derivative = delay + short_lag > 2 * interval
    filter = round_figure(max(interval, (delay + min(short_lag, lag)) / 5))

    # Whatever the model allows, the loop cannot outrun the sampling, and noise should move the
    # actuator by a tenth of its range at most.
    late = delay + max(-shape.lead, 0) / 2
    bandwidth = min(1.5 / late if late else 10 / lag, 1 / interval)
    if (hidden := findings.intervals.delay.high - shape.delay) > 0:
        bandwidth = min(bandwidth, _SPARE_PHASE / hidden)
    noise = np.diff(residuals).std() / np.sqrt(2)
    loudest = float(0.1 * np.ptp(limits) / max(noise, 1e-300))
    kp = min(scales.gain_for(bandwidth), loudest)
    ends = (kp, kp * bandwidth, min(shape.order * kp / bandwidth, loudest * filter))
    ranges = [sorted([0.0, round_figure(np.sign(shape.gain) * end)]) for end in ends]

    unit, labels = log.labels.time_unit, {k: v for k, v in asdict(log.labels).items() if v}
    form = "y' + f(y) = gain*u" if shape.order == 1 else "y'' + damping*y' + f(y) = gain*u"
    entries, (factors, more_delay) = shape.entries(delay), findings.uncertainty
    heading = "[suggested]  # these yield to [controller], and to a device that lacks them"
    negligible = f"# The fitted delay of {shape.delay:.3g} is negligible."
    noise_gain = (2.05 if derivative else 1.05) * loudest
    lines = [
        f"# Written by pwlsym fit. Times are in {unit or 'the unit of the log'}.",
        "format = 1",
        "",
        "[plant]",
        *([f"# {form}"] if "knots" in entries else []),
        *toml_lines(entries),
        *([negligible] if delay != shape.delay else []),
        *(["", "[labels]", *toml_lines(labels)] if labels else []),
        "",
        "[uncertainty]  # design holds its Ms on all such plants",
        f"gain = {list(factors)}  # factors on the gain near the crossover",
        f"delay = {round_figure(more_delay + shape.delay - delay, 3)}"
        f"  # more dead time, with that of sampling every {interval:.3g}",
        *toml_lines({"warnings": [*findings.faults, *doubts]} if findings.faults + doubts else {}),
        "",
        "[controller]",
        f"limits = {limits.tolist()}  # as logged; widen them to the actuator's range"
        if holds_outputs(shape, log)
        else "# No logged input holds the step below: add the actuator's limits = [low, high].",
        *(["", heading, f"filter = {filter}", "d_weight = 0"] if derivative else []),
        "",
        "[scenario]",
        f"initial = {initial}",
        f"setpoint = {setpoint}",
        f"horizon = {horizon}",
        "",
        "[search]",
        f"kp = {ranges[0]}",
        f"ki = {ranges[1]}",
        f"kd = {ranges[2] if derivative else 0}",
        f"max_sensitivity = {CAUTIOUS_SENSITIVITY}  # cautious, as the log leaves the plant open"
        if doubts
        else f"max_sensitivity = {MAX_SENSITIVITY}",
        *([f"max_noise_gain = {round_figure(noise_gain, 3)}"] if loudest < 1e4 * kp else []),
        f"operating_range = [{low}, {high}]",
    ]
    return "\n".join(lines) + "\n"


def toml_lines(entries: dict[str, Any]) -> list[str]:
    """Lines of TOML. For numbers, printable text and lists of them, JSON is TOML."""

    def written(value: Any) -> str:
        if isinstance(value, dict):
            return f"{{ {', '.join(toml_lines(value))} }}"
        is_long = isinstance(value, list) and isinstance(value[0], str)
        return json.dumps(value, ensure_ascii=False, indent=4 if is_long else None)

    def name(key: str) -> str:
        return key if key.isascii() and key.isidentifier() else written(key)

    return [f"{name(key)} = {written(value)}" for key, value in entries.items()]


def holds_outputs(shape: Shape, log: Log) -> bool:
    """Whether the logged inputs can keep the plant at rest on a fair part of the logged outputs."""
    return bool(_rests(shape, log)[2].mean() >= 0.05)


def _rests(shape: Shape, log: Log) -> tuple[Floats, Floats, Mask]:
    """Outputs across the log, the inputs that hold them, and which of those are in its range."""
    outputs, logged = np.linspace(shape.knots[0], shape.knots[-1], 1001), log.input_changes[1]
    needed, rounding = shape.holding(outputs), 1e-12 * np.abs(logged).max()
    is_logged = (needed >= logged.min() - rounding) & (needed <= logged.max() + rounding)
    return outputs, needed, is_logged


def _operating_range(shape: Shape, log: Log) -> tuple[Floats, Floats]:
    """The limits, and four levels among the outputs that were seen and that those inputs hold."""
    (outputs, needed, is_held), sign = _rests(shape, log), np.sign(shape.gain)
    limits = np.array([log.input_changes[1].min(), log.input_changes[1].max()])
    held = outputs[is_held] if holds_outputs(shape, log) else outputs
    levels = held[0] + np.ptp(held) * np.array([0.1, 0.4, 0.6, 0.9])
    # A curve is known best where the test came to rest, so the step goes between two such outputs.
    inputs, rows = np.unique(log.input, return_counts=True)
    rests = np.interp(sign * inputs[1:-1][rows[1:-1] > len(log.input) / 40], sign * needed, outputs)
    if len(rests := rests[(rests > levels[0]) & (rests < levels[3])]) > 1:
        pairs = itertools.combinations(np.sort(rests), 2)
        nearest = min(pairs, key=lambda pair: np.abs(pair - levels[1:3]).sum())
        if np.ptp(nearest) > 0.1 * np.ptp(held):
            levels[1:3] = nearest
    # An integrator that rests on a limit can only be moved one way.
    end = limits[1] if sign > 0 else limits[0]
    if shape.is_integrator and np.isclose(needed[0], end, 0, 0.02 * np.ptp(limits)):
        levels[1:3] = levels[2:0:-1].copy()
    return limits, np.round(levels, 3 - int(np.floor(np.log10(np.ptp(held)))))
