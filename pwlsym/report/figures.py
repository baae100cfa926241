"""The overview picture of a simulation, and saving pictures."""

import io
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from matplotlib import rc_context
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from pwlsym._checks import Floats
from pwlsym._errors import InputError
from pwlsym._files import write_atomically
from pwlsym._warnings import ignoring_warnings
from pwlsym.report import plotting
from pwlsym.report.portrait import draw_plant
from pwlsym.robustness.simulation import Simulation
from pwlsym.tuning.result import TuneResult


def unpacked(result: TuneResult | Simulation) -> tuple[Simulation, Floats | None]:
    """The simulation, and the history if there was a search."""
    return (result, None) if isinstance(result, Simulation) else (result.simulation, result.history)


def overview(result: TuneResult | Simulation) -> Figure:
    """The plant and its model, the responses with their inputs, the margins, and the search."""
    simulation, history = unpacked(result)
    figure = Figure(figsize=(14, 7.5), layout="constrained")
    layout = [["output", "model", "gain"], ["control", "nyquist", "phase"]]
    if history is not None:
        figure.set_size_inches(14, 10.5)
        layout = [
            ["output", "output", "model"],
            ["control", "control", "history"],
            ["gain", "phase", "nyquist"],
        ]
    responses = simulation.model + simulation.plant
    names = plotting.response_panels(responses)
    if "error" in names:
        figure.set_figheight(figure.get_figheight() + 3)
        layout.insert(1, ["error" if name == "output" else name for name in layout[0]])
    gains = plotting.used_gains(simulation.pid) if simulation.pid.zones else []
    if gains:
        figure.set_figheight(figure.get_figheight() + 3.2)
        layout.append([*gains, *"." * (3 - len(gains))])
    panels = figure.subplot_mosaic(layout)  # type: ignore[arg-type]
    plotting.draw_responses([panels[name] for name in names], responses)
    draw_plant(panels["model"], simulation)
    plotting.draw_bode(panels["gain"], panels["phase"], simulation)
    plotting.draw_nyquist(panels["nyquist"], simulation.margins)
    if history is not None:
        plotting.draw_history(panels["history"], history)
    if gains:
        single = result.single.pid if isinstance(result, TuneResult) and result.single else None
        loop = simulation.pid, simulation.setup.plant, simulation.operating_range
        plotting.draw_gains([panels[name] for name in gains], *loop, single)
    return figure


def picture_format(path: Path) -> str:
    extension = path.suffix.lower().lstrip(".") or "png"
    if extension not in FigureCanvasBase.get_supported_filetypes() or extension == "pgf":
        raise InputError(f"cannot draw a .{extension} file: use .png, .svg or .pdf")
    return extension


def encoded(figure: Figure, extension: str) -> bytes:
    buffer = io.BytesIO()
    # A label may hold an emoji that no font has; Matplotlib then draws a box, and warns.
    with ignoring_warnings(__name__, UserWarning):
        figure.savefig(buffer, format=extension, dpi=110)
    return buffer.getvalue()


def builtin_typesetting() -> AbstractContextManager[None]:
    """Use Matplotlib's typesetter. A matplotlibrc may ask for LaTeX, which may be missing and
    does not take every label."""
    return rc_context({"text.usetex": False, "text.parse_math": True})


def save(draw: Callable[[], Figure], path: Path) -> None:
    with builtin_typesetting():
        write_atomically(path, encoded(draw(), picture_format(path)))
