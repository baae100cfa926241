"""The page's plots.

Each change of a source is a message that takes the browser some milliseconds. So all curves of one
line style share a source, and each plot gives its columns for it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from bokeh.layouts import column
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
Columns = dict[str, np.ndarray]
_STYLES: dict[str, dict[str, Any]] = {
    "pinned": {"color": "#a3a9b1", "line_width": 2},
    "model": {"color": "#1f6fc4", "line_width": 2},
    "plant": {"color": "#e07000", "line_width": 1.5, "line_dash": "dashed"},
    "cell": {"color": "#0b3866", "line_width": 2.5},
}
_LIMIT: dict[str, Any] = {"color": "#c62828", "line_dash": "dotted"}
_STRETCHES = 300


class Lines:
    """A source for each line style."""

    def __init__(self) -> None:
        self._sources = {line: ColumnDataSource() for line in _STYLES}

    def add(self, glyph: Any, x: str, y: str, lines: Sequence[str], **style: Any) -> None:
        for line in lines:
            self._sources[line].data.update({x: [], y: []})
            glyph(x, y, source=self._sources[line], **_STYLES[line] | style)

    def draw(self, line: str, columns: Columns) -> Changes:
        """Curves that are left out vanish."""
        source, length = self._sources[line], max(map(len, columns.values()), default=0)
        data: dict[str, Any] = {name: [] for name in source.data}
        for name in data if length else ():
            values = columns.get(name, np.empty(0))
            data[name] = np.r_[values, np.full(length - len(values), np.nan)]
        return {source: {"data": data}}


def _figure(height: int, **options: Any) -> Any:
    plot = figure(height=height, sizing_mode="stretch_width", toolbar_location=None, **options)
    plot.axis.axis_label_text_font_style = "normal"
    for axis in plot.axis:  # each tick takes the browser time at every change
        axis.ticker.update(desired_num_ticks=4, num_minor_ticks=0)
    plot.toolbar.active_drag = plot.toolbar.active_scroll = None
    plot.min_border_left = 64
    return plot


def _joined(curves: Sequence[Any], *names: str) -> Columns:
    """Several curves as one, with a gap after each."""
    parts = [np.c_[curve, np.full(len(names), np.nan)] for curve in curves]
    table = np.hstack([np.empty((len(names), 0)), *parts])
    return dict(zip(names, np.where(np.isfinite(table), table, np.nan), strict=True))


def _sample(response: Response) -> np.ndarray:
    """Time, y, u and r. Of a long response, each stretch keeps its extremes."""
    rows = np.array([response.time, response.outputs, response.control, response.setpoints])
    if (length := rows.shape[1] // _STRETCHES + 1) <= 4:
        return rows
    padded = np.pad(rows[1:3], ((0, 0), (0, -rows.shape[1] % length)), "edge")
    stretches = padded.reshape(2, -1, length)
    starts = length * np.arange(stretches.shape[1])
    kept = np.unique([starts + stretches.argmin(axis=2), starts + stretches.argmax(axis=2)])
    return rows[:, np.union1d(kept, [0, rows.shape[1] - 1])]


def _time_to_show(time: np.ndarray, y: np.ndarray) -> float:
    """Until y has long been within 1% of its last value."""
    distances = np.abs(y - y[-1])
    lively = time[distances >= 0.01 * distances.max()]
    return float(f"{min(1.5 * lively.max(initial=0) or math.inf, time[-1]):.2g}")


class Responses:
    """y above u, for the steps or for the loads."""

    def __init__(self, title: str, lines: Lines) -> None:
        self.output = _figure(210, title=title, x_range=Range1d(0, 1))
        self.input = _figure(170, x_range=self.output.x_range)
        self._names = t, y, u, r = [f"{title} {name}" for name in "tyur"]
        self._ends = {"model": 0.0, "pinned": 0.0}
        lines.add(self.output.line, t, r, ["model"], color="#555", line_dash="dotted", line_width=1)
        lines.add(self.output.line, t, y, ["pinned", "model", "plant"])
        lines.add(self.input.line, t, u, ["pinned", "model", "plant"])
        self.layout = column(self.output, self.input, sizing_mode="stretch_width")

    def columns(self, line: str, responses: Sequence[Response]) -> Columns:
        curves = [_sample(response) for response in responses]
        self._ends[line] = max(_time_to_show(*curve[:2]) for curve in curves)
        return _joined(curves, *self._names)

    def fit_time_axis(self) -> Changes:
        """The axis stays while it roughly fits, so that one sees the curves move."""
        end = max(self._ends["model"], self._ends["pinned"])
        is_near = 0.7 < end / self.output.x_range.end < 1.3
        return {} if is_near else {self.output.x_range: {"end": end}}

    def label(self, plant: Any) -> Changes:
        def named(name: str, unit: str) -> dict[str, str]:
            text = f"{name} ({unit})" if unit else name
            # Bokeh would take what stands between two such signs for TeX.
            return {"axis_label": text.replace("$", "$\u200b").replace("\\", "\\\u200b")}

        labels = plant.labels
        return {
            self.output.yaxis[0]: named(labels.output_name or plant.output, labels.output_unit),
            self.input.yaxis[0]: named(labels.input_name or plant.input, labels.input_unit),
            self.input.xaxis[0]: named("time", labels.time_unit),
        }


class Frequency:
    """The open loops of the family of cells, as a Nyquist plot and as a Bode plot."""

    def __init__(self, lines: Lines) -> None:
        square = {"x_range": (-2.2, 1.0), "y_range": (-2.2, 1.0)}
        self.nyquist = plot = _figure(0, x_axis_label="Re L", y_axis_label="Im L", **square)
        plot.update(frame_width=280, frame_height=280, sizing_mode=None, height=None, width=None)
        lines.add(plot.line, "real", "imaginary", ["pinned", "model", "cell"])
        lines.add(plot.line, "circle x", "circle y", ["model"], line_width=1, **_LIMIT)
        plot.scatter([-1], [0], marker="cross", size=12, color=_LIMIT["color"], line_width=2)

        size = _figure(
            180, x_axis_type="log", y_axis_type="log", x_range=(1, 10), y_range=(1e-2, 1e2)
        )
        phase = _figure(180, x_axis_type="log", x_range=size.x_range, y_range=(-360, 0))
        size.yaxis.axis_label, phase.yaxis.axis_label = "|L|", "phase, °"
        phase.xaxis.axis_label, self._omega = "ω, radians per unit of time", size.x_range
        phase.yaxis.ticker = [-360, -270, -180, -90, 0]
        self._bode_lines = Lines()
        """Its own, so that it is not painted while it is hidden."""
        for plot, name, level in ((size, "size", 1), (phase, "phase", -180)):
            self._bode_lines.add(plot.line, "omega", name, ["pinned", "model", "cell"])
            plot.hspan(level, **_LIMIT)
        self.bode = column(size, phase, sizing_mode="stretch_width")

    def draw_bode(self, line: str, columns: Columns) -> Changes:
        changes = self._bode_lines.draw(line, columns)
        if line == "model":
            omega = columns["omega"]
            changes[self._omega] = {"start": np.nanmin(omega), "end": np.nanmax(omega)}
        return changes

    @staticmethod
    def frequencies(design: Design, speed: float) -> np.ndarray:
        period = design.pid.sample_time
        top = min(100 * speed, 0.999 * math.pi / period if period else math.inf)
        return np.geomspace(min(speed, top) / 30, top, 500)

    @staticmethod
    def columns(omega: np.ndarray, loops: np.ndarray, ms: float = math.inf) -> Columns:
        """No loop enters the circle of radius 1/Ms around −1."""
        curves = []
        for loop in loops:
            phase = np.degrees(np.unwrap(np.angle(-loop))) - 180
            near = np.where(np.abs(loop) < 100, loop, np.nan)
            curves.append([omega, near.real, near.imag, np.abs(loop), phase])
        circle = -1 + np.exp(1j * np.linspace(0, 2 * math.pi, 60)) / ms
        found = _joined(curves, "omega", "real", "imaginary", "size", "phase")
        return found | {"circle x": circle.real, "circle y": circle.imag}


class CostMap:
    """The axes are logarithmic, so they show the sizes of negative gains."""

    def __init__(self, lines: Lines) -> None:
        axes = {"x_axis_type": "log", "y_axis_type": "log", "css_classes": ["cost-map"]}
        self.plot = plot = _figure(370, x_range=Range1d(1, 10), y_range=Range1d(1, 10), **axes)
        plot.axis.ticker = LogTicker(mantissas=[1, 2, 5], desired_num_ticks=2)
        plot.axis.formatter = CustomJSTickFormatter(code="return `${+tick.toPrecision(3)}`")
        plot.grid.visible, plot.background_fill_color = False, "#f3dcdc"
        self.image = ColumnDataSource({x: [] for x in ("cost", "ms", "x", "y", "dw", "dh")})
        self.colours = LogColorMapper(palette=Viridis256[::-1], nan_color="#00000000")
        image = plot.image(
            "cost", "x", "y", "dw", "dh", source=self.image, color_mapper=self.colours
        )
        self.boundary = plot.line([], [], color=_LIMIT["color"], line_width=2.5).data_source
        self.contour = plot.line([], [], color="white", line_width=2).data_source
        lines.add(
            plot.scatter, "gain x", "gain y", ["pinned", "model"], size=12, line_color="white"
        )
        tips = [("cost", "@cost"), ("Ms", "@ms{0.00}")]
        plot.add_tools(HoverTool(renderers=[image], tooltips=tips))
        plot.add_layout(ColorBar(color_mapper=self.colours, width=12, padding=4), "right")

    def draw(self, found: GainMap, ms: float) -> Changes:
        x, y = np.abs(found.x), np.abs(found.y)
        (left, right), (low, high) = _outer_edges(x), _outer_edges(y)
        cost = np.where(np.isfinite(found.cost) & (found.cost > 0), found.cost, np.nan)
        scale = np.nanquantile(cost, [0, 0.97]) if np.isfinite(cost).any() else (1, 10)
        place = {"x": [left], "y": [low], "dw": [right - left], "dh": [high - low]}
        # 1/Ms falls to 0 at the edge of stability, and goes on below it for the contour's sake.
        distances = np.where(np.isfinite(found.ms), 1 / found.ms, -0.02)
        contours: Any = contour_generator(x, y, distances, line_type="Separate")
        sign_x, sign_y = ("−" if axis[0] < 0 else "" for axis in (found.x, found.y))
        return {
            self.colours: {"low": float(scale[0]), "high": float(scale[1])},
            self.boundary: {"data": _joined([x.T for x in contours.lines(0)], "x", "y")},
            self.contour: {"data": _joined([x.T for x in contours.lines(1 / ms)], "x", "y")},
            self.plot.x_range: {"start": left, "end": right},
            self.plot.y_range: {"start": low, "end": high},
            self.plot.xaxis[0]: {"axis_label": sign_x + found.names[0]},
            self.plot.yaxis[0]: {"axis_label": sign_y + found.names[1]},
            self.image: {"data": {"cost": [cost], "ms": [found.ms], **place}},
        }

    @staticmethod
    def columns(design: Design, names: Sequence[str]) -> Columns:
        pid = design.pid.at(design.setpoint)
        x, y = (np.array([abs(getattr(pid, name)) or math.nan]) for name in names)
        return {"gain x": x, "gain y": y}


def _outer_edges(sizes: np.ndarray) -> tuple[float, float]:
    """Each value holds for half a step to either side."""
    half = math.sqrt(sizes[1] / sizes[0])
    return float(sizes[0] / half), float(sizes[-1] * half)


def is_on_map(found: GainMap, gains: Mapping[str, float]) -> bool:
    """A gain of 0 counts as on it, since no logarithmic axis could hold that."""
    for name, axis in zip(found.names, (found.x, found.y), strict=True):
        low, high = _outer_edges(np.abs(axis))
        if gains[name] and not low <= gains[name] * np.sign(axis[0]) <= high:
            return False
    return True
