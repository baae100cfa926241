"""The picture of a fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pwlsym.measurements.log import Log
from pwlsym.measurements.shape import Shape
from pwlsym.report.plotting import (
    GUIDE_COLOUR,
    MODEL_COLOUR,
    PLANT_COLOUR,
    axis_titles,
    finish,
    new_figure,
)

if TYPE_CHECKING:
    from pwlsym.measurements.result import Replay


def fit_figure(plant: Shape, linear: Shape, replays: Sequence[Replay]) -> Figure:
    figure = new_figure(11, 3.2 * (1 + len(replays)))
    rows: list[Any] = [[f"output{i}", f"misfit{i}"] for i in range(len(replays))]
    panels = figure.subplot_mosaic([*rows, ["input", "curve"]])
    t, u, y = axis_titles(replays[0].log.labels)
    for i, (replay, name) in enumerate(zip(replays, ("Log", "Validation log"), strict=False)):
        log, outputs, misfits = replay.log, panels[f"output{i}"], panels[f"misfit{i}"]
        time = log.time - log.time[0]
        measured = np.where(replay.kept, log.output, np.nan)
        outputs.plot(time, measured, ".", color="0.65", markersize=3, label="measured")
        if len(glitches := time[~replay.kept]):
            # Along the lower edge, as an error code would squash the rest of the picture.
            edge, place = np.full(len(glitches), 0.03), outputs.get_xaxis_transform()
            outputs.plot(glitches, edge, "x", color="0.3", transform=place, label="left out")
        draw_runs(outputs, misfits, replay, "linear")
        if np.any(replay.disturbance):
            dashed: dict[str, Any] = {"color": GUIDE_COLOUR, "ls": "--", "lw": 1.1}
            outputs.plot(
                time, replay.outputs + replay.disturbance, label="fit with disturbance", **dashed
            )
            misfits.plot(time, replay.disturbance, label="disturbance allowed for", **dashed)
        finish(outputs, t, y, f"{name} and free runs")
        finish(misfits, t, "measured − simulated", "Misfit")

    draw_input(panels["input"], replays[0].log)
    for fitted, label, colour in ((linear, "linear", PLANT_COLOUR), (plant, "fit", MODEL_COLOUR)):
        knots = fitted.table[0]
        panels["curve"].plot(fitted.holding(knots), knots, ".-", color=colour, label=label)
    finish(panels["curve"], u, y, "Steady state")
    return figure


def draw_runs(
    outputs: Axes, misfits: Axes, replay: Replay, yardstick: str, gaps: Sequence[int] = ()
) -> None:
    """Both free runs and their misfits. `yardstick` names the linear one, and no line leads into
    the rows in `gaps`."""
    time = replay.log.time - replay.log.time[0]
    measured = np.where(replay.kept, replay.log.output, np.nan)
    for run, rmse, label, colour in (
        (replay.linear_outputs, replay.linear_rmse, yardstick, PLANT_COLOUR),
        (replay.outputs, replay.rmse, "fit", MODEL_COLOUR),
    ):
        times, line, misfit = np.insert([time, run, measured - run], list(gaps), np.nan, axis=1)
        outputs.plot(times, line, color=colour, lw=1.1, label=label)
        misfits.plot(times, misfit, color=colour, lw=1.1, label=f"{label}: RMSE {rmse:.3g}")


def draw_input(axes: Axes, log: Log) -> None:
    (changes, levels), (t, u, _) = log.input_changes, axis_titles(log.labels)
    time = np.append(changes, log.time[-1]) - log.time[0]
    axes.step(time, np.append(levels, levels[-1]), where="post", color=GUIDE_COLOUR)
    finish(axes, t, u, "Logged input")
