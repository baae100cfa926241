"""The picture of a fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from pwlsym.analysis.plotting import GUIDE_COLOUR, MODEL_COLOUR, PLANT_COLOUR, finish, new_figure
from pwlsym.measurements.suggest import table_of
from pwlsym.plant.plant import Plant

if TYPE_CHECKING:
    from pwlsym.measurements.fit import Replay


def fit_figure(plant: Plant, linear: Plant, replays: Sequence[Replay]) -> Figure:
    figure = new_figure(11, 3.2 * (1 + len(replays)))
    rows: list[Any] = [[f"output{i}", f"misfit{i}"] for i in range(len(replays))]
    panels = figure.subplot_mosaic([*rows, ["input", "curve"]])
    for i, (replay, name) in enumerate(zip(replays, ("Log", "Validation log"), strict=False)):
        log, outputs, misfits = replay.log, panels[f"output{i}"], panels[f"misfit{i}"]
        time = log.time - log.time[0]
        outputs.plot(time, log.output, ".", color="0.65", markersize=3, label="measured")
        for run, rmse, label, colour in (
            (replay.linear_outputs, replay.linear_rmse, "linear", PLANT_COLOUR),
            (replay.outputs, replay.rmse, "fit", MODEL_COLOUR),
        ):
            outputs.plot(time, run, color=colour, lw=1.1, label=label)
            misfits.plot(
                time, log.output - run, color=colour, lw=1.1, label=f"{label}: RMSE {rmse:.3g}"
            )
        finish(outputs, "time", "output y", f"{name} and free runs")
        finish(misfits, "time", "measured − simulated", "Misfit")

    log = replays[0].log
    panels["input"].step(log.time - log.time[0], log.input, where="post", color=GUIDE_COLOUR)
    finish(panels["input"], "time", "input u", "Logged input")
    for fitted, label, colour in ((linear, "linear", PLANT_COLOUR), (plant, "fit", MODEL_COLOUR)):
        knots, values = table_of(fitted)
        panels["curve"].plot(values / float(fitted.gain), knots, ".-", color=colour, label=label)
    finish(panels["curve"], "input u", "output y", "Steady state")
    return figure
