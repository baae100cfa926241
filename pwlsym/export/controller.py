"""From gains, or from a problem, to something that can be installed."""

from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np

from pwlsym import _checks as check
from pwlsym._checks import Interval
from pwlsym._errors import InputError, NoSolutionError, shown, suggestion
from pwlsym.export.code import c_header, python_class
from pwlsym.export.conventions import CONVENTIONS, by_zone
from pwlsym.export.names import check_name
from pwlsym.export.sheet import Export, Sheet
from pwlsym.export.snippets import SNIPPETS
from pwlsym.export.unmet import asks_for_zones, unmet_warnings
from pwlsym.loop.controller import PID
from pwlsym.loop.feedforward import read_feedforward
from pwlsym.loop.hardware import check_signs, device_defaults
from pwlsym.problem.problem import Problem
from pwlsym.robustness.simulation import Simulation
from pwlsym.tuning.design.result import Design, DesignResult
from pwlsym.tuning.result import TuneResult

_CODE = {"c": c_header, "python": python_class}
_FROM_ZERO = ("wpilib", "klipper")
"""The devices that cannot be given an output to start from."""
_CLIP_INSIDE = ("simple-pid", "arduino", "esphome", "klipper")
"""The devices that give nothing but their clipped output."""
TARGETS: dict[str, Callable[[Sheet], Export]] = {**_CODE, **SNIPPETS, **CONVENTIONS}
EXPORT_TARGETS = tuple(TARGETS)


def export_controller(
    source: Problem | DesignResult | Design | TuneResult | PID,
    to: str,
    *,
    name: str = "pid",
    precision: str = "double",
    span: Interval | None = None,
    progress: Callable[[float], None] | None = None,
) -> Export:
    """The controller as code, as lines for a device, or in another convention.

    Args:
        source: A problem, a result of `design` or `tune`, or a PID. A problem gives its gains, or
            else its recommended design, and they are checked on its plant under the law that will
            run. Gains that `design` chose with settings that the device lacks are designed again.
            A bare PID cannot be checked. For "c", "python" and "wpilib", the first scenario's
            `setpoint_rate` and `setpoint_acceleration` become code that moves the setpoint.
        to: "c" or "python"; a device, such as "arduino"; or one of the conventions "standard",
            "series", "simulink", "siemens", "rockwell" and "band".
        name: What the names in the code begin with ("pid").
        precision: The type that C computes in, "float" or "double" (the default).
        span: The sensor's (low, high) in units of y, for conventions that count in percent. None
            (the default) takes it to span 100.
        progress: Called with the share of the work that is done, from 0 to 1, if gains have to
            be designed (None).

    Raises:
        NoSolutionError: If the period makes the gains unstable.
    """
    target = str(to).strip().lower().replace("_", "-")
    if target not in TARGETS:
        raise InputError(f"unknown target {shown(to)}. {suggestion(target, TARGETS)}")
    name_warnings = check_name(name, target)
    if precision not in ("float", "double"):
        raise InputError(f"precision is {shown(precision)}: use float or double")
    span = None if span is None else check.interval("span", span)
    if isinstance(source, PID):
        export = _write(Sheet(_complete(source, target), name, precision == "float", span), target)
        return replace(export, warnings=export.warnings + name_warnings)

    simulation, setpoint, warnings = _simulate(source, target, progress)
    pid, setup = simulation.pid, simulation.setup
    _check_law(pid, target)
    plant, scenario = setup.plant, setup.scenarios[0]
    start = float(np.clip(setup.on_plant(scenario).start[-1], *pid.input_range))
    at_rest = pid.forward.at_rest(scenario.initial)
    # A formula's 12 digits leave a remainder where it supplies the whole input.
    bias = 0.0 if abs(start - at_rest) <= 1e-9 * abs(start) else start - at_rest
    loop = plant.labels, plant.input, plant.output, str(plant), setpoint, bias, scenario
    sheet = Sheet(pid, name, precision == "float", span, *loop)
    export = _write(sheet, target)
    if cause := simulation.fault_of_period:
        raise NoSolutionError(f"{cause}. Nothing is exported.")
    if bias and not pid.integrates and target in ("wpilib", *CONVENTIONS):
        warnings += (f"without integral action, {plant.input} needs a bias of {bias:.6g}",)
    elif bias and pid.integrates and target in _FROM_ZERO:
        warnings += (
            f"{target} starts its integral at 0, so {plant.input} bumps if it takes over from"
            f" {start:.6g}. The check began with the loop already at rest",
        )
    warnings += _move_warnings(sheet, target)
    return replace(export, warnings=export.warnings + warnings + name_warnings)


def _move_warnings(sheet: Sheet, target: str) -> tuple[str, ...]:
    """For a move that the target does not make. C and Python tell of a profile in their text."""
    is_made = target == "wpilib" and sheet.bounds and not sheet.pid.zones
    if not sheet.moves or target in _CODE or is_made:
        return ()
    bounds = " and ".join(f"{key} = {x:g}" for key, x in sheet.bounds.items() if x < np.inf)
    path = f"within {bounds}, as --to c does" if bounds else "along the profile"
    return (
        f"the export for {target} does not move the setpoint, but the check did: move r yourself"
        f" {path}. A step was not checked",
    )


def _write(sheet: Sheet, target: str) -> Export:
    if sheet.pid.zones and target not in _CODE:
        return by_zone(sheet, target)
    return TARGETS[target](sheet)


def _simulate(
    source: object, target: str, progress: Callable[[float], None] | None
) -> tuple[Simulation, float, tuple[str, ...]]:
    """The check on the plant, the user's setpoint and the warnings.

    The setpoint comes separately, since a design may have made up the step that it was tried on.
    """
    if isinstance(source, Problem):
        # A schedule goes to any other target as a mere table, so its law need not suit that.
        if target in _CODE or not _is_schedule(source):
            if target in SNIPPETS and source.form.device is None:
                source = source.on_device(target)
            _check_law(source.form, target)
        if source.needs_new_design:
            result = source.design(progress=progress)
            best = result.recommended
            note = (
                f"the file's gains were designed for another law, so these are a new {best.form}"
                f" for {best.pid.law_name}, with Ms {best.ms:.3g}. `design` shows it in full"
            )
            return best.steps, best.setpoint, (*result.warnings, note)
        if _gives_gains(source):
            simulation = _simulate_given(source)
            warnings = simulation.warnings + unmet_warnings(source.search, simulation)
            return simulation, simulation.setup.scenarios[0].setpoint, warnings
        source = source.design(progress=progress, **source.terms_left_out)
    if isinstance(source, DesignResult):
        return source.recommended.steps, source.recommended.setpoint, source.warnings
    if isinstance(source, Design):
        return source.steps, source.setpoint, source.steps.warnings
    if isinstance(source, TuneResult | Simulation):
        simulation = source.simulation if isinstance(source, TuneResult) else source
        return simulation, simulation.setup.scenarios[0].setpoint, source.warnings
    raise InputError(f"give a problem, a PID, or the result of design or tune, not {shown(source)}")


def _gives_gains(problem: Problem) -> bool:
    return bool(problem.pid and problem.pid.sizes.any())


def _is_schedule(problem: Problem) -> bool:
    """Zones that [search] asks for come only with a design."""
    if asks_for_zones(problem.search) and (problem.needs_new_design or not _gives_gains(problem)):
        return True
    return bool(problem.form.zones)


def _simulate_given(problem: Problem) -> Simulation:
    simulation = problem.simulate()
    if "kp" in problem.search and not simulation.pid.sizes[0]:
        raise InputError(
            f"kp is given only as the range {shown(problem.search['kp'])}: give one value, with a"
            " decimal point, or leave out all gains to have them designed"
        )
    return simulation


def _check_law(pid: PID, target: str) -> None:
    if target in _CODE and not pid.sample_time:
        raise InputError(
            "code runs once per period, and none is given: add a sample_time (--sample-time)."
            " `design` suggests one."
        )
    if target in _CLIP_INSIDE and pid.feedforward not in (None, "0") and not pid.zones:
        raise InputError(
            f"{target} clips its output inside, so no feedforward can be added before the limits:"
            f" leave the feedforward out, or run that law with it by --to c --device {target}"
        )
    if target in SNIPPETS and pid.device != target and not pid.zones:
        law = f"the law of {pid.device}" if pid.device else "pwlsym's own law"
        raise InputError(
            f"these gains are for {law}, not for that of {target}: design or tune with device ="
            f' "{target}" (--device {target})'
        )


def _complete(pid: PID, target: str) -> PID:
    if pid.feedforward:
        try:
            read_feedforward(pid.feedforward)
        except InputError as error:
            remedy = "A bare PID has no plant, so its formula holds only numbers, r, r' and r''"
            raise InputError(f"{str(error).rstrip('. ')}. {remedy}".replace("?.", "?")) from None
    if target in SNIPPETS and pid.device is None and not pid.zones:
        # A weight of 1 is what a PID has unless it is told otherwise.
        kept = {k: v for k, v in asdict(pid).items() if (k, v) != ("d_weight", 1) and v is not None}
        pid = PID(**kept, device=target)
    pid = replace(pid, **device_defaults(pid, None))
    _check_law(pid, target)
    check_signs(pid)
    lacks_time = pid.integrates and "tracking_time" in pid.choices and not pid.tracking_time
    if target in _CODE and lacks_time:
        raise InputError(
            "with limits the code needs a tracking_time, which cannot be chosen without the plant:"
            " give one, or export a problem or a result"
        )
    return pid
