"""The picture of a fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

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
        for run, rmse, label, colour in (
            (replay.linear_outputs, replay.linear_rmse, "linear", PLANT_COLOUR),
            (replay.outputs, replay.rmse, "fit", MODEL_COLOUR),
        ):
            outputs.plot(time, run, color=colour, lw=1.1, label=label)
            misfits.plot(
                time, measured - run, color=colour, lw=1.1, label=f"{label}: RMSE {rmse:.3g}"
            )
        if np.any(replay.disturbance):
            dashed: dict[str, Any] = {"color": GUIDE_COLOUR, "ls": "--", "lw": 1.1}
            outputs.plot(
                time, replay.outputs + replay.disturbance, label="fit with disturbance", **dashed
            )
            misfits.plot(time, replay.disturbance, label="disturbance allowed for", **dashed)
        finish(outputs, t, y, f"{name} and free runs")
        finish(misfits, t, "measured − simulated", "Misfit")

    log = replays[0].log
    changes, levels = log.input_changes
    time = np.append(changes, log.time[-1]) - log.time[0]
    panels["input"].step(time, np.append(levels, levels[-1]), where="post", color=GUIDE_COLOUR)
    finish(panels["input"], t, u, "Logged input")
    for fitted, label, colour in ((linear, "linear", PLANT_COLOUR), (plant, "fit", MODEL_COLOUR)):
        knots = fitted.table[0]
        panels["curve"].plot(fitted.holding(knots), knots, ".-", color=colour, label=label)
    finish(panels["curve"], u, y, "Steady state")
    return figure
