"""The page's plots. Each `draw_…` computes, and returns the properties that are to be set."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh.layouts import column, row
from bokeh.models import (
    ColorBar,
    ColumnDataSource,
    CustomJSTickFormatter,
    HoverTool,
    LogColorMapper,
    LogTicker,
    Range1d,
)
from bokeh.palettes import Viridis256
from bokeh.plotting import figure
from contourpy import contour_generator

from pwlsym import Design, GainMap, Response

Changes = dict[Any, dict[str, Any]]
"""For each of Bokeh's objects, the new values of its properties."""
_LINES: dict[str, dict[str, Any]] = {
    "pinned": {"color": "#a3a9b1", "line_width": 2},
    "model": {"color": "#1f6fc4", "line_width": 2.5},
    "plant": {"color": "#e07000", "line_width": 1.5, "line_dash": "dashed"},
}
_MOST_POINTS = 1200


def _figure(height: int, **options: Any) -> Any:
    plot = figure(height=height, sizing_mode="stretch_width", toolbar_location=None, **options)
    plot.axis.axis_label_text_font_style = "normal"
    # Each tick takes the browser time at every change.
    plot.axis.minor_tick_line_color = None
    for axis in plot.axis:
        axis.ticker.update(desired_num_ticks=4, num_minor_ticks=0)
    plot.toolbar.active_drag = plot.toolbar.active_scroll = None
    return plot


def _source(*names: str) -> Any:
    return ColumnDataSource({name: [] for name in names})


def _joined(curves: Sequence[Sequence[np.ndarray]], *names: str) -> dict[str, np.ndarray]:
    """Several curves as one, with a gap after each."""
    parts = [np.c_[curve, np.full(len(names), np.nan)] for curve in curves]
    table = np.hstack(parts) if parts else np.empty((len(names), 0))
    return dict(zip(names, np.where(np.isfinite(table), table, np.nan), strict=True))


def _sampled(response: Response) -> list[np.ndarray]:
    """Time, y, u and r. Of a long response, each stretch keeps its extremes."""
    rows = np.array([response.time, response.outputs, response.control, response.setpoints])
    if (length := rows.shape[1] // (_MOST_POINTS // 4) + 1) <= 4:
        return list(rows)
    padded = np.pad(rows[1:3], ((0, 0), (0, -rows.shape[1] % length)), "edge")
    stretches = padded.reshape(2, -1, length)
    starts = length * np.arange(stretches.shape[1])
    kept = np.unique([starts + stretches.argmin(axis=2), starts + stretches.argmax(axis=2)])
    return list(rows[:, np.union1d(kept, [0, rows.shape[1] - 1])])


def _time_to_show(response: Response) -> float:
    """Until the response has long been within 1% of its last value."""
    distances = np.abs(response.outputs - response.outputs[-1])
    lively = response.time[distances >= 0.01 * distances.max()]
    return float(min(1.5 * lively.max(initial=0) or math.inf, response.time[-1]))


class Responses:
    """y above u, for the steps or for the loads."""

    def __init__(self, title: str) -> None:
        self.output = _figure(210, title=title, x_range=Range1d(0, 1))
        self.input = _figure(170, x_range=self.output.x_range)
        self._ends = dict.fromkeys(_LINES, 0.0)
        self.sources = {name: _source("t", "y", "u", "r") for name in _LINES}
        self.output.line("t", "r", source=self.sources["model"], color="#555", line_dash="dotted")
        for name, source in self.sources.items():
            self.output.line("t", "y", source=source, **_LINES[name])
            self.input.line("t", "u", source=source, **_LINES[name])
        self.layout = column(self.output, self.input, sizing_mode="stretch_width")
        self.output.min_border_left = self.input.min_border_left = 64

    def draw(self, line: str, responses: Sequence[Response]) -> Changes:
        data = _joined([_sampled(response) for response in responses], "t", "y", "u", "r")
        self._ends[line] = max(map(_time_to_show, responses), default=0.0)
        end = max(self._ends["model"], self._ends["pinned"])
        return {self.sources[line]: {"data": data}, self.output.x_range: {"end": end}}

    def label(self, plant: Any) -> Changes:
        def named(name: str, unit: str) -> dict[str, str]:
            # Bokeh would typeset what stands between two such pairs.
            text = (f"{name} ({unit})" if unit else name).replace("$$", "$ $").replace("\\", "∖")
            return {"axis_label": text}

        labels = plant.labels
        return {
            self.output.yaxis[0]: named(labels.output_name or plant.output, labels.output_unit),
            self.input.yaxis[0]: named(labels.input_name or plant.input, labels.input_unit),
            self.input.xaxis[0]: named("time", labels.time_unit),
        }


class Frequency:
    """The open loops of the family of cells, as a Nyquist plot and as a Bode plot."""

    _NAMES = ("omega", "real", "imaginary", "size", "phase")

    def __init__(self) -> None:
        self.sources = {name: _source(*self._NAMES) for name in ("pinned", "model", "cell")}
        self.circle = _source("x", "y")
        self.nyquist = _figure(380, x_axis_label="Re L", y_axis_label="Im L")
        self.nyquist.update(x_range=Range1d(-2.2, 1.0), y_range=Range1d(-2.2, 1.0))
        # A square, so that circles are round.
        self.nyquist.update(
            frame_width=290, frame_height=290, sizing_mode=None, height=None, width=None
        )
        logs: Any = {"x_axis_type": "log"}
        size = _figure(190, y_axis_type="log", y_axis_label="|L|", y_range=(1e-2, 1e2), **logs)
        phase = _figure(190, x_range=size.x_range, y_range=(-360, 0), **logs)
        phase.xaxis.axis_label, phase.yaxis.axis_label = "ω, radians per unit of time", "phase, °"
        phase.yaxis.ticker, size.x_range.range_padding = [-360, -270, -180, -90, 0], 0
        styles = _LINES | {"cell": {"color": "#0b3866", "line_width": 2.5}}
        for name, source in self.sources.items():
            style = styles[name] | ({} if name == "cell" else {"line_width": 1.2})
            self.nyquist.line("real", "imaginary", source=source, **style)
            size.line("omega", "size", source=source, **style)
            phase.line("omega", "phase", source=source, **style)
        self.nyquist.line("x", "y", source=self.circle, color="#c62828", line_dash="dotted")
        self.nyquist.scatter([-1], [0], marker="cross", size=12, color="#c62828", line_width=2)
        size.hspan(1, color="#c62828", line_dash="dotted")
        phase.hspan(-180, color="#c62828", line_dash="dotted")
        size.min_border_left = phase.min_border_left = 64
        self.bode = column(size, phase, sizing_mode="stretch_width")

    @staticmethod
    def frequencies(speed: float, design: Design) -> np.ndarray:
        period = design.pid.sample_time
        top = min(100 * speed, 0.999 * math.pi / period if period else math.inf)
        return np.geomspace(min(speed, top) / 30, top, 500)

    def draw(self, line: str, omega: np.ndarray, loops: np.ndarray) -> Changes:
        curves = []
        for loop in loops:
            phase = np.degrees(np.unwrap(np.angle(-loop))) - 180
            near = np.where(np.abs(loop) < 1e3, loop, np.nan)
            curves.append([omega, near.real, near.imag, np.abs(loop), phase])
        return {self.sources[line]: {"data": _joined(curves, *self._NAMES)}}

    def draw_circle(self, ms: float) -> Changes:
        """No loop enters the circle of radius 1/Ms around −1."""
        points = -1 + np.exp(1j * np.linspace(0, 2 * math.pi, 60)) / ms
        return {self.circle: {"data": {"x": points.real, "y": points.imag}}}


class CostMap:
    """The axes are logarithmic, so they show the sizes of negative gains."""

    def __init__(self) -> None:
        axes: Any = {"x_axis_type": "log", "y_axis_type": "log"}
        self.plot = plot = _figure(380, x_range=Range1d(1, 10), y_range=Range1d(1, 10), **axes)
        plot.axis.ticker = LogTicker(mantissas=[1, 2, 5], desired_num_ticks=2)
        plot.axis.formatter = CustomJSTickFormatter(code="return `${+tick.toPrecision(3)}`")
        plot.css_classes = ["cost-map"]
        plot.grid.visible, plot.background_fill_color = False, "#f3dcdc"
        self.image = _source("cost", "ms", "x", "y", "width", "height")
        self.boundary, self.contour = _source("x", "y"), _source("x", "y")
        self.marks = {name: _source("x", "y") for name in ("pinned", "model")}
        self.colours = LogColorMapper(palette=Viridis256[::-1], nan_color="#00000000")
        place: Any = {"x": "x", "y": "y", "dw": "width", "dh": "height"}
        image = plot.image("cost", source=self.image, color_mapper=self.colours, **place)
        plot.line("x", "y", source=self.boundary, color="#c62828", line_width=2.5)
        plot.line("x", "y", source=self.contour, color="white", line_width=2)
        for name, source in self.marks.items():
            colour = _LINES[name]["color"]
            plot.scatter("x", "y", source=source, size=12, color=colour, line_color="white")
        tips = [("cost", "@cost"), ("Ms", "@ms{0.00}")]
        plot.add_tools(HoverTool(renderers=[image], tooltips=tips))
        plot.add_layout(ColorBar(color_mapper=self.colours, width=12, padding=4), "right")
        self.layout = row(plot, sizing_mode="stretch_width")

    def draw(self, found: GainMap, ms: float) -> Changes:
        x, y = np.abs(found.x), np.abs(found.y)
        # A value holds for half a step to either side.
        (left, right), (low, high) = (
            (v[0] * math.sqrt(v[0] / v[1]), v[-1] * math.sqrt(v[1] / v[0])) for v in (x, y)
        )
        cost = np.where(np.isfinite(found.cost) & (found.cost > 0), found.cost, np.nan)
        scale = np.nanquantile(cost, [0, 0.97]) if np.isfinite(cost).any() else (1, 10)
        peaks = np.where(np.isfinite(found.ms), found.ms, np.nan)
        place = {"x": [left], "y": [low], "width": [right - left], "height": [high - low]}
        # 1/Ms falls to 0 at the edge of stability, and goes on below it for the contour's sake.
        distances = np.where(np.isfinite(found.ms), 1 / found.ms, -0.02)
        contours = contour_generator(x, y, distances, line_type="Separate")

        def line(level: float) -> dict[str, Any]:
            return {
                "data": _joined([np.transpose(part) for part in contours.lines(level)], "x", "y")
            }

        names = [
            ("−" if v[0] < 0 else "") + n
            for n, v in zip(found.names, (found.x, found.y), strict=True)
        ]
        return {
            self.image: {"data": {"cost": [cost], "ms": [peaks], **place}},
            self.colours: {"low": float(scale[0]), "high": float(scale[1])},
            self.boundary: line(0.0),
            self.contour: line(1 / ms),
            self.plot.x_range: {"start": left, "end": right},
            self.plot.y_range: {"start": low, "end": high},
            self.plot.xaxis[0]: {"axis_label": names[0]},
            self.plot.yaxis[0]: {"axis_label": names[1]},
        }

    def mark(self, line: str, design: Design, names: Sequence[str]) -> Changes:
        pid = design.pid.at(design.setpoint)
        x, y = ([abs(getattr(pid, name)) or math.nan] for name in names)
        return {self.marks[line]: {"data": {"x": np.array(x), "y": np.array(y)}}}
