"""The lines to paste into each device, in its own units and signs."""

import math
import re
import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np

from pwlsym._errors import InputError
from pwlsym.export import marlin, wpilib
from pwlsym.export.formula import c_language, expression, just_after
from pwlsym.export.sheet import Export, Sheet, comment, short
from pwlsym.loop.devices import DEVICES

_SECONDS = "The plant's time is taken to be in seconds; if it is not, give a time_unit."
_CODE_LINES: Any = {
    "subsequent_indent": "    ",
    "break_long_words": False,
    "break_on_hyphens": False,
}
_PRINTER_SCALE = 255
"""Full power in the gains of Klipper and Marlin."""
_REPORTED_SCALE = 127
"""Full power in Marlin's reports, as @ or B@."""
_KLIPPER_STEPS = (
    "Klipper holds back a change of power under 5% of max_power until its next refresh, some"
    " seconds later. The check leaves that out, so a fast heater may ripple around its setpoint."
)


def _gains(sheet: Sheet, factor: float = 1.0) -> tuple[float, ...]:
    return tuple(short(factor * gain) for gain in sheet.in_seconds.gains)


def _sign(sheet: Sheet) -> int:
    return -1 if min(sheet.pid.gains) < 0 and max(sheet.pid.gains) <= 0 else 1


def _limits(sheet: Sheet, infinity: str, sign: int = 1) -> str:
    ends = sorted(short(sign * end) for end in sheet.pid.input_range)
    return ", ".join(repr(end).replace("inf", infinity) for end in ends)


def _decimal(value: float) -> str:
    """The value without an exponent, since YAML takes 1e-05 for a word."""
    return np.format_float_positional(value, trim="0")


def _full_scale(sheet: Sheet) -> float:
    """The input at full power. One whose scale is known may be limited to less."""
    known = {"%": 100.0, "": 1.0}.get(sheet.labels.input_unit, 0.0)
    if re.fullmatch(r"B?@\d?", sheet.labels.input_name):
        known = _REPORTED_SCALE
    return max(sheet.pid.input_range[1], known)


def _scale_warnings(sheet: Sheet) -> list[str]:
    full = _full_scale(sheet)
    warning = (
        f"full power is taken to be {sheet.input} = {full:g}, the upper limit. If it is more, these"
        " gains are too high: give the actuator's whole range as --limits"
    )
    is_usual = full in (1, 100, _REPORTED_SCALE, _PRINTER_SCALE)
    return [warning] if not is_usual and sheet.pid.input_range[0] >= 0 else []


def _export(sheet: Sheet, marker: str, lines: list[str], *warnings: str, **numbers: Any) -> Export:
    unit = "" if sheet.labels.time_unit else _SECONDS
    text = "\n".join([comment(marker, *sheet.signals, unit), *lines]) + "\n"
    numbers["period"] = short(sheet.in_seconds.sampling.period)
    return Export(text, numbers, sheet.pid, warnings)


def _simple_pid(sheet: Sheet) -> Export:
    (kp, ki, kd), name = _gains(sheet), sheet.name
    low, high = (short(x) if math.isfinite(x) else None for x in sheet.pid.input_range)
    lines = [
        "from simple_pid import PID",
        "",
        f"{name} = PID(",
        f"    Kp={kp}, Ki={ki}, Kd={kd}, setpoint={short(sheet.setpoint)}, sample_time=None,",
        f"    output_limits=({low}, {high}), starting_output={short(sheet.first_input)},",
        ")",
        f"# Every {sheet.period}: u = {name}(y, dt={short(sheet.in_seconds.sampling.period)})",
    ]
    return _export(sheet, "#", lines, Kp=kp, Ki=ki, Kd=kd, output_limits=(low, high))


def _arduino(sheet: Sheet) -> Export:
    (kp, ki, kd), name = _gains(sheet, _sign(sheet)), sheet.name
    direction = "DIRECT" if _sign(sheet) > 0 else "REVERSE"
    milliseconds = round(1000 * sheet.in_seconds.sampling.period)
    if milliseconds >= 2**15:
        raise InputError("arduino holds its period in an int, so 32.767 s is the longest: use less")
    lines = [
        "#include <PID_v1.h>",
        "",
        f"double y, u = {short(sheet.first_input)}, r = {short(sheet.setpoint)};",
        f"PID {name}(&y, &u, &r, {kp}, {ki}, {kd}, {direction});",
        "",
        "// In setup(), once y holds a first measurement:",
        f"{name}.SetSampleTime({milliseconds});",
        f"{name}.SetOutputLimits({_limits(sheet, 'INFINITY')});",
        f"{name}.SetMode(AUTOMATIC);",
        "",
        "// In loop(), between measuring y and applying u:",
        f"{name}.Compute();",
    ]
    limits = sheet.pid.input_range
    return _export(sheet, "//", lines, Kp=kp, Ki=ki, Kd=kd, direction=direction, limits=limits)


def _esphome(sheet: Sheet) -> Export:
    """ESPHome's output heats from 0 to 1, and cools from 0 to −1."""
    (low, high), sign = sheet.pid.input_range, _sign(sheet)
    zero = 0.0 if low == -high else low
    unit = sign * (high - zero)
    least, most = sorted((end - zero) / unit + 0.0 for end in (low, high))
    values = dict(zip(("kp", "ki", "kd"), _gains(sheet, 1 / unit), strict=True))
    values |= {"min_integral": least, "max_integral": most}
    values["starting_integral_term"] = short((sheet.first_input - zero) / unit)
    full = _full_scale(sheet)
    power = f" Give it min_power: {zero / full:.6g} and max_power: {high / full:.6g}."
    is_partial = zero >= 0 and (zero, high) != (0, full) and full in (1, 100)
    outputs = [
        f"{kind}_output takes {sheet.input} from {zero:g} to {zero + end * unit:g} as 0 to 1."
        + (power if is_partial else "")
        for kind, end in (("heat", most), ("cool", least))
        if end
    ]
    lines = [
        comment("#", f"Give the sensor an update_interval of {sheet.period}, and no filters."),
        comment("#", *outputs, "In the entry of `climate` with `platform: pid`:"),
        "control_parameters:",
        *(f"  {key}: {_decimal(value)}" for key, value in values.items()),
    ]
    return _export(sheet, "#", lines, *_scale_warnings(sheet), **values)


def _wpilib(sheet: Sheet) -> Export:
    """WPILib refuses negative gains, so the output is negated instead."""
    sign, name, infinity = _sign(sheet), sheet.name, "Double.POSITIVE_INFINITY"
    (kp, ki, kd), period = _gains(sheet, sign), short(sheet.in_seconds.sampling.period)
    move = wpilib.move_of(sheet)
    added = wpilib.feedforward_of(sheet, move)
    output = f"{'-' if sign < 0 else ''}{name}.calculate(y, {move.signals[0]}){added.text}"
    if sheet.pid.limits:
        # New WPILib has no MathUtil.clamp, and the Java of old WPILib has no Math.clamp.
        low, high = _limits(sheet, infinity).split(", ")
        output = f"Math.max({low}, Math.min({high}, {output}))"
    role = "goal" if sheet.bounds else "setpoint"
    lines = [
        f"PIDController {name} = new PIDController({kp}, {ki}, {kd}, {period});",
        f"{name}.setIntegratorRange({_limits(sheet, infinity, sign)});",
        *added.once,
        *move.once,
        "",
        f"// Every {sheet.period}, with the measurement y and the {role} r:",
        *move.before,
        textwrap.fill(f"double u = {output};", 100, **_CODE_LINES),
        *move.after,
    ]
    ends = sorted(sign * end for end in sheet.pid.input_range)
    numbers: Any = {"kp": kp, "ki": ki, "kd": kd, "sign": sign, "integrator_range": ends}
    return _export(sheet, "//", lines, **numbers, **added.numbers, **sheet.bounds_in_seconds)


def _cmsis(sheet: Sheet) -> Export:
    pid, name, period = sheet.pid, sheet.name, sheet.pid.sampling.period
    values = {"Kp": short(pid.kp), "Ki": short(pid.ki * period), "Kd": short(pid.kd / period)}
    bounds = zip(("fmaxf", "fminf"), pid.input_range, strict=True)
    lines = [
        f"arm_pid_instance_f32 {name};",
        *(f"{name}.{key} = {value}f;" for key, value in values.items()),
        f"arm_pid_init_f32(&{name}, 1);",
        f"{name}.state[2] = {short(sheet.first_input)}f;  // the output to start from",
        "",
        f"// Every {sheet.period}, with the measurement y and the setpoint r:",
        f"float32_t u = arm_pid_f32(&{name}, r - y);",
        *_cmsis_feedforward(sheet),
        *(f"u = {bound}(u, {short(end)}f);" for bound, end in bounds if math.isfinite(end)),
    ]
    added = {"feedforward": sheet.in_seconds.feedforward} if pid.feedforward else {}
    return _export(sheet, "//", lines, *_lost_integral(*values.values()), **values, **added)


def _cmsis_feedforward(sheet: Sheet) -> list[str]:
    pid, language = sheet.in_seconds, c_language(is_single=True)
    if pid.forward.formula == 0:
        return []
    signals = ("r", f"{sheet.name}_rate", f"{sheet.name}_acceleration")
    later = just_after(signals, language, pid.sampling.period)
    value = expression(pid.forward.formula, language, signals, later)
    meanings = zip(signals[1:], ("r'", "r''"), strict=True)
    return [
        *(
            f"float32_t {x} = 0;  // {y}, with time in s, if r moves"
            for x, y in meanings
            if x in value
        ),
        textwrap.fill(f"u += {value};", 100, **_CODE_LINES),
    ]


def _lost_integral(kp: float, ki: float, kd: float) -> list[str]:
    """CMSIS keeps three sums of its gains as floats, and their total is what integrates."""
    p, i, d = np.array([kp, ki, kd], np.float32)
    kept = float(p + i + d) + float(-p - 2 * d) + float(d)
    if not ki or abs(kept / ki - 1) <= 0.01:
        return []
    return [
        f"cmsis computes in float, which turns Ki = {ki:.4g} into {kept:.4g} beside so large a Kp"
        " and Kd. That was not checked: use a longer sample_time"
    ]


def _heater_range(sheet: Sheet) -> tuple[float, float]:
    """A printer's input at full power, and the share of it that the limits allow."""
    (low, high), full = sheet.pid.input_range, _full_scale(sheet)
    if low:
        raise InputError(
            f"{sheet.pid.device}'s output begins at 0, not at {low:g}: give the heater's whole"
            f" range, such as --limits 0,{full:g}"
        )
    return full, high / full


def _heater_warnings(sheet: Sheet) -> list[str]:
    warnings = _scale_warnings(sheet)
    if not sheet.pid.integrates:
        warnings.append(
            f"{sheet.pid.device} has no bias, so with ki = 0 {sheet.output} settles with an offset"
            " from any setpoint that takes power to hold: give a ki above 0"
        )
    return warnings


def _klipper(sheet: Sheet) -> Export:
    (full, share), pid = _heater_range(sheet), sheet.in_seconds
    keys = ("pid_Kp", "pid_Ki", "pid_Kd")
    values = dict(zip(keys, _gains(sheet, _PRINTER_SCALE / full), strict=True))
    values["max_power"] = short(share)
    values["smooth_time"] = short((pid.filter or 0.0) + pid.sampling.period)
    usual = DEVICES["klipper"].period
    lines = [
        comment("#", _KLIPPER_STEPS),
        comment("#", f"Full power is {sheet.input} = {full:g}. In the heater's section:"),
        "control: pid",
        *(f"{key}: {_decimal(value)}" for key, value in values.items()),
    ]
    if short(pid.sampling.period) != usual:
        odd = f"The sensor has to report every {sheet.period}; a thermistor does every {usual} s."
        lines.insert(0, comment("#", odd))
    return _export(sheet, "#", lines, *_heater_warnings(sheet), **values)


def _marlin(sheet: Sheet) -> Export:
    """G-code for one heater. The lines for Configuration.h are comments in it."""
    (full, share), pid, heater = _heater_range(sheet), sheet.in_seconds, marlin.heater_of(sheet)
    period, filter = short(pid.sampling.period), pid.filter or 0.0
    k1 = short(filter / (filter + period)) if pid.kd else marlin.STOCK_K1
    gains = dict(zip("PID", _gains(sheet, _PRINTER_SCALE / full), strict=True))
    words = " ".join(letter + _decimal(gain) for letter, gain in gains.items())
    built_in = {
        heater.limit: (round(_PRINTER_SCALE * share), _PRINTER_SCALE),
        "PID_K1": (k1, marlin.STOCK_K1),
        "PID_FUNCTIONAL_RANGE": (round(pid.hardware.functional_range),) * 2,
    }
    settings = {key: value for key, (value, _) in built_in.items()}
    defined = {f"{heater.prefix}K{x.lower()}": _decimal(gain) for x, gain in gains.items()}
    boards = ", ".join(f"{time} s on {board}" for time, board in marlin.BOARDS.items())
    lines = [
        comment(";", f"Full power is {sheet.input} = {full:g}, and temperatures are in °C."),
        comment(";", f"For the {heater.title}, which needs {heater.switch}. M500 then saves it:"),
        f"{heater.command} {words}",
        *([f"; For a bed, send this instead (--name bed): M304 {words}"] * (heater != marlin.BED)),
        ";",
        "; In Configuration.h, the gains and the settings that they were checked with:",
        *(f";   #define {key} {value}" for key, value in (defined | settings).items()),
        ";",
        comment(";", f"The check took PID_dT = {sheet.period} (--sample-time). It is {boards}."),
        comment(";", marlin.LEFT_OUT, marlin.NEWER),
    ]
    remedies = {heater.limit: f"give --limits 0,{full:g}", "PID_K1": "leave out the filter"}
    warnings = [
        f"the check took {key} = {value:g}, but Marlin comes with {stock:g} and no G-code sets it:"
        f" build it with that value, or {remedies[key]} and design again"
        for key, (value, stock) in built_in.items()
        if value != stock
    ]
    if not 0.01 <= period <= 0.3:
        warnings.append(
            f"Marlin does not run every {sheet.period}, and its filter follows its period: give"
            " the board's PID_dT as --sample-time, such as 0.16"
        )
    if "F" in sheet.labels.output_unit:
        warnings.append(
            f"Marlin counts in °C, so gains per {sheet.labels.output_unit} are wrong for it: give"
            " the plant in °C"
        )
    numbers: Any = gains | settings | {"command": heater.command}
    return _export(sheet, ";", lines, *_heater_warnings(sheet), *warnings, **numbers)


SNIPPETS: dict[str, Callable[[Sheet], Export]] = {
    "simple-pid": _simple_pid,
    "arduino": _arduino,
    "esphome": _esphome,
    "wpilib": _wpilib,
    "cmsis": _cmsis,
    "klipper": _klipper,
    "marlin": _marlin,
}
