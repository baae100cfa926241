"""Panels that plots are put together from. Importing this module imports Matplotlib."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pwlsym._checks import Floats, Interval, round_figure
from pwlsym.loop.controller import GAINS, PID
from pwlsym.loop.scenario import Scenario
from pwlsym.plant.labels import Labels
from pwlsym.plant.plant import Plant
from pwlsym.response.response import Response
from pwlsym.robustness.margins import Margins
from pwlsym.robustness.simulation import Simulation

MODEL_COLOUR, PLANT_COLOUR, GUIDE_COLOUR = "#0072b2", "#d55e00", "0.45"


def new_figure(width: float, height: float) -> Figure:
    """A figure that pyplot knows, so that plt.show() and notebooks display it."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def finish(axes: Axes, x: str, y: str, title: str = "") -> None:
    # A dollar sign in a user's name is no formula.
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y, parse_math=False)
    axes.set_title(title, loc="left", fontsize="medium", parse_math=False)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    handles, labels = axes.get_legend_handles_labels()
    if labels:
        distinct = dict(zip(labels, handles, strict=True))
        axes.legend(
            distinct.values(), distinct.keys(), edgecolor="none", framealpha=0.85, fontsize="small"
        )


def axis_titles(labels: Labels, input: str = "u", output: str = "y") -> tuple[str, str, str]:
    """The titles of the time, the input and the output."""
    titles = (
        ("time", labels.time_unit),
        (labels.input_name or f"control {input}", labels.input_unit),
        (labels.output_name or f"output {output}", labels.output_unit),
    )
    time, input, output = (f"{name} ({unit})" if unit else name for name, unit in titles)
    return time, input, output


def response_panels(responses: Sequence[Response]) -> list[str]:
    """The panels that `draw_responses` needs, from the top down."""
    moves = any(response.scenario.moves for response in responses)
    return ["output", "error", "control"] if moves else ["output", "control"]


def draw_responses(panels: Sequence[Axes], responses: Sequence[Response]) -> None:
    """Draw the part of the horizon in which something happens, on the `response_panels`."""
    output_axes, *error_axes, input_axes = panels
    horizon = max(response.scenario.end for response in responses)
    shown = min(horizon, max(map(eventful_time, responses)))
    for response in responses:
        is_model = response.side == "model"
        colour, line = (MODEL_COLOUR, "-") if is_model else (PLANT_COLOUR, "--")
        time, output, control = with_rest(response, 0.03 * shown)
        output_axes.plot(time, output, line, color=colour, label=response.side)
        draw_setpoint(output_axes, response.scenario, shown, "setpoint")
        input_axes.plot(time, control, line, color=colour)
        for axes in error_axes:
            axes.plot(response.time, response.errors, line, color=colour)
        if response.side == responses[-1].side:
            mark_sticks(output_axes, response)
    for limit in filter(math.isfinite, responses[0].pid.input_range):
        input_axes.axhline(limit, color=GUIDE_COLOUR, linestyle=":", label="limit")
    for axes in panels:
        axes.set_xlim(-0.03 * shown, shown)
        axes.locator_params(axis="x", nbins=6)
    part = f", up to t = {round_figure(shown, 3):g} of {horizon:g}" if shown < horizon else ""
    impulse, plant = responses[0].impulse, responses[0].setup.plant
    t, u, y = axis_titles(plant.labels, plant.input, plant.output)
    finish(output_axes, t, y, f"Response{part}")
    for axes in error_axes:
        finish_errors(axes, plant, t)
    note = f", after an impulse of area {impulse:.3g}" if impulse else ""
    finish(input_axes, t, u, f"Control signal{note}")


def draw_setpoint(axes: Axes, scenario: Scenario, shown: float, label: str = "") -> None:
    """r(t) up to the time `shown`."""
    times, levels = [], []
    for piece in (piece for piece in scenario.motion.pieces if piece.time < shown):
        times.append(
            np.linspace(piece.time, min(piece.end, shown), 40 if piece.acceleration else 2)
        )
        levels.append(piece.at(times[-1])[0])
    axes.plot(np.concatenate(times), np.concatenate(levels), ":", color=GUIDE_COLOUR, label=label)


def mark_sticks(axes: Axes, response: Response) -> None:
    """A pale band behind y wherever friction holds the plant."""
    if response.sticks:
        starts, ends, *_ = np.transpose(response.sticks)
        count = 2 + 400 // len(starts)
        time = np.c_[np.linspace(starts, ends, count, axis=1), ends].ravel()
        output = response(time)
        output[count :: count + 1] = np.nan
        axes.plot(time, output, "0.82", linewidth=6, solid_capstyle="butt", zorder=1, label="stuck")


def finish_errors(axes: Axes, plant: Plant, time_title: str) -> None:
    unit = plant.labels.output_unit
    axes.axhline(0, color=GUIDE_COLOUR, linestyle=":")
    finish(axes, time_title, f"r − {plant.output}" + (f" ({unit})" if unit else ""), "Error")


def with_rest(response: Response, lead: float) -> tuple[Floats, Floats, Floats]:
    """Time, y and u, from a little before the step."""
    before = np.clip(response.course.start[-1], *response.pid.input_range)
    return (
        np.append([-lead, 0], response.time),
        np.append([response.scenario.start] * 2, response.outputs),
        np.append([before] * 2, response.control),
    )


def eventful_time(response: Response) -> float:
    if math.isnan(response.info.settling_time):
        return math.inf
    distance = np.abs(response.outputs - response.info.steady_state_value)
    moving = response.time[distance > 0.005 * distance.max()]
    last = max(moving.max(initial=0), response.scenario.motion.duration)
    return 2 * last or math.inf


def draw_history(axes: Axes, history: Floats) -> None:
    evaluations = np.arange(1, len(history) + 1)
    found = np.isfinite(history)
    axes.step(evaluations[found], history[found], where="post", color=MODEL_COLOUR)
    if history[-1] > 0 and history[found][0] > 10 * history[-1]:
        axes.set_yscale("log")
    finish(axes, "evaluations", "cost", f"Best cost so far, ending at {history[-1]:.5g}")


def _family(margins: Sequence[Margins]) -> tuple[Floats, list[tuple[np.ndarray, Floats]]]:
    """Frequencies around the crossovers, and each loop's response and colour, dark for low y."""
    marks = [w for m in margins for w in (m.gain_crossover, m.phase_crossover) if w > 0]
    marks = marks or [abs(p) for m in margins for p in m.poles if p] or [1.0]
    reach = 8 if margins[0].open_loop.delay else 50
    highest = min(max(marks) * reach, margins[0].open_loop.sampling.nyquist)
    frequencies = np.geomspace(min(*marks, highest) / 50, highest, 1200)
    colours = colormaps["viridis"](np.linspace(0.1, 0.8, len(margins)))
    responses = (m.open_loop(frequencies) for m in margins)
    return frequencies, list(zip(responses, colours, strict=True))


def draw_bode(gain_axes: Axes, phase_axes: Axes, simulation: Simulation) -> None:
    margins, output = simulation.margins, simulation.setup.plant.output
    frequencies, loops = _family(margins)
    lowest = 0.0
    for response, colour in loops:
        phase = np.degrees(np.unwrap(np.angle(response)))
        if phase[0] > 45:
            phase -= 360
        lowest = min(lowest, phase.min())
        gain_axes.semilogx(frequencies, 20 * np.log10(np.abs(response) + 1e-300), color=colour)
        phase_axes.semilogx(frequencies, phase, color=colour)
    for axes, level in zip((gain_axes, phase_axes), (0, -180), strict=True):
        axes.axhline(level, color=GUIDE_COLOUR, linestyle=":")
    if lowest < -360:
        phase_axes.set_ylim(-360, 0)
    cells = f"{len(margins)} cells, dark for low {output}" if len(margins) > 1 else "one cell"
    finish(gain_axes, "frequency (rad per time unit)", "gain (dB)", f"Open loop of {cells}")
    finish(phase_axes, "frequency (rad per time unit)", "phase (°)", "Its phase")


def draw_nyquist(axes: Axes, margins: Sequence[Margins]) -> None:
    for response, colour in _family(margins)[1]:
        axes.plot(response.real, response.imag, color=colour)
    ms = max(m.ms for m in margins)
    circle = -1 + np.exp(1j * np.linspace(0, 2 * np.pi, 200)) / ms
    axes.plot(circle.real, circle.imag, ":", color=PLANT_COLOUR, label=f"Ms = {ms:.3g}")
    axes.plot(-1, 0, "+", color=PLANT_COLOUR)
    axes.set(xlim=(-2.6, 1.4), ylim=(-2.2, 1.2), aspect="equal")
    finish(axes, "real part", "imaginary part", "Nyquist curves")


def draw_gains(
    panels: Sequence[Axes], pid: PID, plant: Plant, span: Interval, single: PID | None
) -> None:
    """A panel for each of a schedule's `used_gains`, beside that of the single PID if given."""
    inner = pid.edges[1:-1]
    low, high = min(span[0], inner[0]), max(span[1], inner[-1])
    margin = 0.05 * (high - low) or 0.05 * abs(low) or 1.0
    edges = [low - margin, *inner, high + margin]
    title, labels = "Scheduled gains", ("schedule" if single else "", "single")
    for axes, name in zip(panels, used_gains(pid), strict=False):
        gains = np.array(getattr(pid, name))
        axes.stairs(gains, edges, baseline=None, color=MODEL_COLOUR, linewidth=2, label=labels[0])
        if single:
            axes.axhline(getattr(single, name), color=GUIDE_COLOUR, ls="--", label=labels[1])
        axes.update_datalim([(low, 0)])
        axes.autoscale(axis="y")
        axes.set_xlim(edges[0], edges[-1])
        finish(axes, axis_titles(plant.labels, plant.input, plant.output)[2], name, title)
        title, labels = "", ("", "")  # only the first panel has a title and a legend


def used_gains(pid: PID) -> list[str]:
    return [name for name, gains in zip(GAINS, pid.table, strict=True) if any(gains)] or ["kp"]
