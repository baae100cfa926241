"""The picture of a design: its step, its answer to a load, and what a higher Ms would buy."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from pwlsym.loop.scenario import InMotion
from pwlsym.report import plotting
from pwlsym.report.comparison import name_of
from pwlsym.report.plotting import GUIDE_COLOUR, axis_titles, eventful_time, finish, with_rest
from pwlsym.response.response import Response
from pwlsym.tuning.design.result import Design, DesignResult

_Curve = tuple[Design, str, Response]
"""A design, its colour and the response to draw."""
_COLOURS = {"PI": "#0072b2", "PID": "#d55e00", "P": "#56b4e9", "PD": "#009e73"}
_MARKERS = {"Ziegler–Nichols": "s", "SIMC": "^", "AMIGO": "D"}


def draw_design(result: DesignResult, figure: Figure | None = None) -> Figure:
    figure = figure or Figure(layout="constrained")
    figure.set_size_inches(13, 5.6)
    third = ["curve"] if result.pid.integrates else []  # the load IAE is infinite without ki
    layout = [["step", "load", *third], ["u", "load u", *third]]
    steps = [(design, colour, design.steps.plant[0]) for design, colour in _compared(result)]
    moves = steps[0][2].scenario.moves
    if moves:
        figure.set_figheight(7.6)
        layout.insert(1, ["error", "load", *third])
    panels = figure.subplot_mosaic(layout)  # type: ignore[arg-type]
    title = "Moving setpoint" if moves else "Setpoint step"
    _draw(panels["step"], panels["u"], steps, f"{title}, on the original plant")
    if moves:
        _draw_errors(panels["error"], steps)
        panels["error"].set_xlim(panels["step"].get_xlim())
    draw_loads(panels["load"], panels["load u"], result)
    if result.zones:
        best, place = result.recommended, panels["curve"].get_subplotspec()
        assert place
        panels["curve"].remove()
        grid = place.subgridspec(len(plotting.used_gains(best.pid)), 1)
        rows = [figure.add_subplot(grid[row]) for row in range(grid.nrows)]
        single = result.single.pid if result.single else None
        plotting.draw_gains(rows, best.pid, best.setup.plant, best.operating_range, single)
    elif third:
        draw_tradeoff(panels["curve"], result)
    return figure


def _compared(result: DesignResult) -> list[tuple[Design, str]]:
    """The recommended design and its rival, with colours: the single PID, or the other form."""
    best = result.recommended
    if result.single:
        return [(best, _COLOURS[best.form]), (result.single, GUIDE_COLOUR)]
    same = (x for x in result.designs if x.max_sensitivity == best.max_sensitivity)
    return [
        (x, _COLOURS[x.form])
        for x in (
            best,
            *(x for x in same if x.form != best.form and x.pid.integrates == best.pid.integrates),
        )
    ]


def draw_loads(output_axes: Axes, input_axes: Axes, result: DesignResult) -> None:
    gaps = [zone.single_load_iae / zone.load_iae for zone in result.zones if result.per_unit_load]
    index = int(np.argmax(gaps or [0]))  # where a schedule matters most
    curves = [(design, colour, design.loads.plant[index]) for design, colour in _compared(result)]
    load = result.recommended.loads.plant[index].scenario.load
    title = f"Load of {load:g}" if load else "Disturbance"
    if isinstance(curves[0][2].scenario, InMotion) and result.recommended.setup.model.jumps:
        title += ", without the friction"
    _draw(output_axes, input_axes, curves, title)


def _draw_errors(axes: Axes, curves: Sequence[_Curve]) -> None:
    for index, (_, colour, response) in enumerate(curves):
        axes.plot(response.time, response.errors, color=colour, linewidth=1.1 if index else 2.2)
    plotting.finish_errors(axes, curves[0][2].setup.plant, "")


def _draw(output_axes: Axes, input_axes: Axes, curves: Sequence[_Curve], title: str) -> None:
    """The first design is the recommended one, and a much slower rival is cut short."""
    responses = [response for *_, response in curves]
    times = [min(0.7 * eventful_time(response), response.scenario.end) for response in responses]
    shown, first = min(max(times), 3 * times[0]), responses[0]
    plotting.draw_setpoint(output_axes, first.scenario, shown)
    plotting.mark_sticks(output_axes, first)
    for index, (design, colour, response) in enumerate(curves):
        time, output, control = with_rest(response, 0.03 * shown)
        width, remark = (1.1, "") if index else (2.2, ", recommended")
        label = f"{name_of(design)}, Ms {design.ms:.2g}{remark}"
        output_axes.plot(time, output, color=colour, linewidth=width, label=label)
        input_axes.plot(time, control, color=colour, linewidth=width)
    low, high = input_axes.get_ylim()
    for limit in (x for x in first.pid.input_range if low <= x <= high):
        input_axes.axhline(limit, color=GUIDE_COLOUR, linestyle=":", label="limit")
    for axes in (output_axes, input_axes):
        axes.set_xlim(-0.03 * shown, shown)
        axes.ticklabel_format(axis="y", useOffset=False)
    plant = first.setup.plant
    t, u, y = axis_titles(plant.labels, plant.input, plant.output)
    finish(output_axes, "", y, title)
    finish(input_axes, t, u)


def draw_tradeoff(axes: Axes, result: DesignResult) -> None:
    best = result.recommended
    for form, colour in _COLOURS.items():
        if points := [point[1:] for point in result.tradeoff if point.form == form]:
            noise = result.defaults.get("max_noise_gain") if form == "PID" else None
            label = f"best {form}" + (f", noise gain ≤ {noise:.3g}" if noise else "")
            axes.plot(*np.transpose(points), ".-", color=colour, label=label)
    widest = 1.5 * max(2.4, best.ms)
    rules = [rule for rule in result.rules if rule.ms < widest and rule.load_iae < math.inf]
    for rule in rules:
        marker = _MARKERS[rule.rule or ""]
        axes.plot(rule.ms, rule.load_iae, marker, color=_COLOURS[rule.form], fillstyle="none")
        axes.plot([], [], marker, color=GUIDE_COLOUR, fillstyle="none", label=rule.rule)
    axes.plot(best.ms, best.load_iae, "k*", markersize=13, label="recommended")
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1e3 * low else (1,)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    label = "load IAE per unit of load" if result.per_unit_load else "load IAE"
    finish(axes, "Ms (lower is more robust)", label, "What robustness costs")
