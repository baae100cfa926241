"""The lines to paste into each device, in its own units and signs."""

import math
import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np

from pwlsym._errors import InputError
from pwlsym.export import wpilib
from pwlsym.export.formula import c_language, expression, just_after
from pwlsym.export.sheet import Export, Sheet, comment, short
from pwlsym.loop.devices import DEVICES

_SECONDS = "The plant's time is taken to be in seconds; if it is not, give a time_unit."
_CODE_LINES: Any = {
    "subsequent_indent": "    ",
    "break_long_words": False,
    "break_on_hyphens": False,
}
_KLIPPER_SCALE = 255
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
    """The input at full power. A percentage or a fraction may be limited to less."""
    return max(sheet.pid.input_range[1], {"%": 100.0, "": 1.0}.get(sheet.labels.input_unit, 0.0))


def _scale_warnings(sheet: Sheet) -> list[str]:
    full = _full_scale(sheet)
    warning = (
        f"full power is taken to be {sheet.input} = {full:g}, the upper limit. If it is more, these"
        " gains are too high: give the actuator's whole range as --limits"
    )
    return [warning] if full not in (1, 100, 255) and sheet.pid.input_range[0] >= 0 else []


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


def _klipper(sheet: Sheet) -> Export:
    (low, high), pid = sheet.pid.input_range, sheet.in_seconds
    if low:
        raise InputError(
            f"klipper's output begins at 0, not at {low:g}: give the heater's whole range, such as"
            f" --limits 0,{_full_scale(sheet):g}"
        )
    full = _full_scale(sheet)
    keys = ("pid_Kp", "pid_Ki", "pid_Kd")
    values = dict(zip(keys, _gains(sheet, _KLIPPER_SCALE / full), strict=True))
    values["max_power"] = short(high / full)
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
    warnings = _scale_warnings(sheet)
    if not pid.integrates:
        warnings.append(
            f"klipper has no bias, so with ki = 0 {sheet.output} settles with an offset from any"
            " setpoint that takes power to hold: give a ki above 0"
        )
    return _export(sheet, "#", lines, *warnings, **values)


SNIPPETS: dict[str, Callable[[Sheet], Export]] = {
    "simple-pid": _simple_pid,
    "arduino": _arduino,
    "esphome": _esphome,
    "wpilib": _wpilib,
    "cmsis": _cmsis,
    "klipper": _klipper,
}
