"""The panel that shows the plant beside its model."""

import numpy as np
from matplotlib.axes import Axes

from pwlsym._checks import Floats
from pwlsym.approximation.model import Model
from pwlsym.plant.system import System
from pwlsym.report.loops import roots
from pwlsym.report.plotting import GUIDE_COLOUR, MODEL_COLOUR, PLANT_COLOUR, finish
from pwlsym.robustness.simulation import Simulation
from pwlsym.symbolic.closed_loop import loop_around

_LEVELS = 40
"""The points of a curve on each side of the setpoint."""
_MAX_CURVES = 4


def draw_plant(axes: Axes, simulation: Simulation) -> None:
    model, plant = simulation.setup.model, simulation.setup.plant
    if plant.companion and (plant.terms or not plant.description.written):
        _draw_f(axes, model)
    elif plant.terms:
        _draw_steady_states(axes, simulation)
    else:
        _draw_poles_and_zeros(axes, model)
    axes.locator_params(axis="x", nbins=6)


def _draw_f(axes: Axes, model: Model) -> None:
    """f and its model along the first state that is cut, with the others at 0."""
    plant, axis = model.plant, min(model.cut_axes, default=0)
    knots = model.axes[axis].knots
    x = np.union1d(np.linspace(knots[0], knots[-1], 400), knots)
    # A jump is drawn as a gap, with the values on both sides of it.
    levels = [jump.level for jump in model.jumps if jump.across == axis]
    beside = [level + share * np.ptp(x) for level in levels for share in (-1e-9, 0, 1e-9)]
    x, knots = np.union1d(x, beside), np.union1d(knots, beside)
    rest = [sum(model.domain[0]) / 2, *[0.0] * (plant.order - 1)]

    def along(values: Floats) -> list[Floats | float]:
        return [values if k == axis else rest[k] for k in range(plant.order)]

    def curve(system: System, values: Floats) -> tuple[Floats, Floats]:
        return values, np.where(np.isin(values, levels), np.nan, system(*along(values)))

    axes.plot(*curve(model, x), color=MODEL_COLOUR, label="model")
    axes.plot(*curve(plant, x), "--", color=PLANT_COLOUR, label="plant")
    if len(knots) <= 60:
        axes.plot(*curve(model, knots), "o", color=MODEL_COLOUR, markersize=3.5)
    others = [f"{plant.states[k]} = {rest[k]:g}" for k in range(plant.order) if k != axis]
    title = f"f and its model, at {', '.join(others)}" if others else "f and its model"
    finish(axes, str(plant.states[axis]), "f", title)


def _draw_steady_states(axes: Axes, simulation: Simulation) -> None:
    """The input that holds each level, a little beyond those that the responses pass."""
    setup, passed = simulation.setup, list(simulation.operating_range)
    for response in simulation.plant:
        passed += [*response.outputs] if response.stable else []
    room = 0.15 * np.ptp(passed) or 0.1 * abs(passed[0]) or 0.1
    ends = min(passed) - room, max(passed) + room
    for side, style, colour, name in (
        (setup.on_model, "-", MODEL_COLOUR, "model"),
        (setup.on_plant, "--", PLANT_COLOUR, "plant"),
    ):
        starts: dict[System, tuple[Floats, float]] = {}
        for scenario in setup.scenarios:
            before, after, _, target, _ = side(scenario)
            starts |= dict.fromkeys((before, after), (target, scenario.setpoint))
        for system, (rest, level) in list(starts.items())[:_MAX_CURVES]:
            below, above = (_branch(system, rest, np.linspace(level, x, _LEVELS)) for x in ends)
            curve = np.reshape(below[::-1] + above, (-1, 2))
            axes.plot(*curve.T, style, color=colour, label=name)
    marks = [(s.setpoint, setup.on_plant(s).target[-1]) for s in setup.scenarios]
    axes.plot(*np.transpose(marks), "o", color=GUIDE_COLOUR, markersize=4, label="setpoint")
    title = "States of rest" + (", for each set of parameters" if len(setup.plants) > 1 else "")
    if setup.plant.sticks_at(setup.on_plant(setup.scenarios[0]).target):
        title += ", without the friction"
    finish(axes, f"output {setup.plant.output}", f"input {setup.plant.input}", title)


def _branch(system: System, rest: Floats, levels: Floats) -> list[tuple[float, float]]:
    """Level and input, as far as the states of rest go on."""
    found = []
    for level in levels.tolist():
        if (near := system.rest_near(rest, level)) is None:
            break
        rest = near
        found.append((level, float(rest[-1])))
    return found


def _draw_poles_and_zeros(axes: Axes, model: Model) -> None:
    loop = loop_around(model.cells[0], {"kp": 0, "kd": 0}, 40)
    axes.axhline(0, color=GUIDE_COLOUR, linewidth=0.8)
    axes.axvline(0, color=GUIDE_COLOUR, linewidth=0.8)
    for polynomial, marker, colour, name in (
        (loop.plant_polynomial, "x", MODEL_COLOUR, "poles"),
        (loop.gain, "o", PLANT_COLOUR, "zeros"),
    ):
        for root, count in roots(polynomial):
            z = complex(root)
            place = [z.real] * 2, [z.imag, -z.imag]
            axes.plot(*place, marker, color=colour, fillstyle="none", markersize=8, label=name)
            if count > 1:
                axes.annotate(str(count), (z.real, z.imag), (6, 6), textcoords="offset points")
    axes.margins(0.15)
    delay = f", with a dead time of {model.delay:g}" if model.delay else ""
    finish(axes, "real part", "imaginary part", f"Poles and zeros of the plant{delay}")
