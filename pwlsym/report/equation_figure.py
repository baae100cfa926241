"""The picture of a fit of the user's equations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from pwlsym.report.fit_figure import draw_input, draw_runs
from pwlsym.report.plotting import axis_titles, finish, new_figure

if TYPE_CHECKING:
    from pwlsym.measurements.result import Replay


def equation_figure(replays: Sequence[Replay]) -> Figure:
    figure, log = new_figure(11, 3.2 * (1 + len(replays))), replays[0].log
    rows: list[Any] = [[f"output{i}", f"misfit{i}"] for i in range(len(replays))]
    panels = figure.subplot_mosaic([*rows, ["input", "signals" if log.signals else "input"]])
    t, _, y = axis_titles(log.labels)
    for i, (replay, name) in enumerate(zip(replays, ("Log", "Validation log"), strict=False)):
        outputs, misfits = panels[f"output{i}"], panels[f"misfit{i}"]
        time = replay.log.time - replay.log.time[0]
        measured = np.where(replay.kept, replay.log.output, np.nan)
        outputs.plot(time, measured, ".", color="0.65", markersize=3, label="measured")
        draw_runs(outputs, misfits, replay, "first order", replay.log.starts)
        finish(outputs, t, y, f"{name} and free runs")
        finish(misfits, t, "measured − simulated", "Misfit")

    draw_input(panels["input"], log)
    if log.signals:
        for name, values in log.signals.items():
            panels["signals"].step(log.time - log.time[0], values, where="post", label=name)
        finish(panels["signals"], t, "", "Logged signals")
    return figure
