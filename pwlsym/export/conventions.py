"""The same controller in other makers' conventions."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from pwlsym._errors import InputError
from pwlsym.export.sheet import Export, Sheet
from pwlsym.loop.controller import PID, StandardForm
from pwlsym.loop.schedule import zone_title
from pwlsym.plant.inverse import SETPOINT

_UNCHECKED = "These numbers are a conversion, and were not checked against the device's own law."
_DIFFERS = (
    "it has its own anti-windup, so a response that reaches the limits differs from the check"
)
_IN_SIMULINK = {"clamp": "none, but give the integrator the same limits", "freeze": "clamping"}


class Row(NamedTuple):
    """One setting of a table, which leaves it out if its value is None."""

    name: str
    value: float | str | None
    unit: str = ""


class Table(NamedTuple):
    title: str
    rows: list[Row]
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    """They tell of the settings that the device cannot take."""


def _standard_form(pid: PID) -> StandardForm:
    if pid.standard is None:
        raise InputError("with kp = 0 there is no such form: use simulink, c or python")
    return pid.standard


def _gain_unit(sheet: Sheet) -> str:
    labels = sheet.labels
    return f"{labels.input_unit or sheet.input} per {labels.output_unit or sheet.output}"


def _time(sheet: Sheet, name: str, value: float | None) -> Row:
    """A time in the plant's unit, with the seconds beside it."""
    unit = sheet.labels.time_unit or "time units"
    if sheet.labels.seconds != 1 and value and math.isfinite(value):
        unit += f" ({value * sheet.labels.seconds:.6g} s)"
    return Row(name, value, unit)


def _further_rows(sheet: Sheet) -> list[Row]:
    """The settings that differ from a plain PID's."""
    pid, rows = sheet.pid, []
    if pid.kd:
        rows.append(_time(sheet, "derivative filter", pid.filter or None))
    if pid.p_weight != 1:
        rows.append(Row("setpoint weight of P", pid.p_weight))
    if pid.kd and pid.d_weight != 1:
        rows.append(Row("setpoint weight of D", pid.d_weight))
    if pid.limits and pid.unwinding_time < math.inf:
        rows.append(_time(sheet, "tracking time", pid.unwinding_time))
    elif pid.limits:
        rows.append(Row("anti-windup", pid.anti_windup))
    return [*rows, _time(sheet, "sample time", pid.sample_time), *_limit_rows(sheet)]


def _anti_windup_warnings(pid: PID, device: str) -> list[str]:
    """A warning for a device with a built-in anti-windup, if another was chosen."""
    if not (pid.limits and pid.integrates) or pid.law == "tracking":
        return []
    return [f"{device} cannot be set to anti_windup = {pid.anti_windup}: {_DIFFERS}"]


def _limit_rows(sheet: Sheet) -> list[Row]:
    ends = zip(("lower limit", "upper limit"), sheet.pid.input_range, strict=True)
    return [Row(name, end, sheet.labels.input_unit) for name, end in ends if math.isfinite(end)]


def _in_times(sheet: Sheet, title: str, form: StandardForm) -> Table:
    rows = [Row("K", form.kp, _gain_unit(sheet))]
    rows += [_time(sheet, "Ti", form.ti), _time(sheet, "Td", form.td)]
    return Table(title, rows + _further_rows(sheet))


def _standard(sheet: Sheet) -> Table:
    return _in_times(sheet, "Standard form, K·(1 + 1/(Ti·s) + Td·s)", _standard_form(sheet.pid))


def _series(sheet: Sheet) -> Table:
    pid = sheet.pid
    kp, ki, kd = _standard_form(pid).kp, pid.ki, pid.kd
    if kp**2 < 4 * ki * kd * (1 - 1e-12):
        raise InputError(
            f"these gains have no series form, which needs kp² ≥ 4·ki·kd, but {kp**2:.4g} <"
            f" {4 * ki * kd:.4g}: use the standard form, or design a PI with --kd 0"
        )
    gain = (kp + math.copysign(math.sqrt(max(kp**2 - 4 * ki * kd, 0)), kp)) / 2
    form = StandardForm(gain, gain / ki if ki else math.inf, kd / gain)
    table = _in_times(sheet, "Series form, K·(1 + 1/(Ti·s))·(1 + Td·s)", form)
    note = "The filter and the weights are those of the parallel form, and act differently here."
    is_rough = kd and ki and (pid.filter or pid.p_weight != 1 or pid.d_weight != 1)
    return table._replace(notes=[note]) if is_rough else table


def _simulink(sheet: Sheet) -> Table:
    pid, gain, time = sheet.pid, _gain_unit(sheet), sheet.labels.time_unit or "time unit"
    rows = [Row("P", pid.kp, gain), Row("I", pid.ki, f"{gain} and {time}")]
    rows.append(Row("D", pid.kd, f"{gain}, times {time}"))
    notes = []
    if pid.filter:
        rows.append(Row("N", 1 / pid.filter, f"per {time}"))
    elif pid.kd:
        notes.append("There is no filter: switch it off, or in continuous time make N large.")
    rows += [Row("b", pid.p_weight), Row("c", pid.d_weight), *_limit_rows(sheet)]
    if pid.limits and pid.unwinding_time < math.inf:
        rate = 1 / max(pid.unwinding_time, pid.sampling.period)
        rows += [Row("anti-windup", "back-calculation"), Row("Kb", rate, f"per {time}")]
    elif pid.limits and pid.integrates:
        rows.append(Row("anti-windup", _IN_SIMULINK.get(pid.anti_windup or "", "none")))
    if pid.sample_time:
        method = "Backward Euler" if pid.sampling.integral_first else "Forward Euler"
        rows += [Row("sample time", pid.sample_time, time), Row("integrator method", method)]
        rows.append(Row("filter method", "Backward Euler"))
    return Table("Simulink's PID Controller (2DOF), in parallel form", rows, notes)


def _seconds_note(sheet: Sheet) -> list[str]:
    return [] if sheet.labels.time_unit else ["The plant's time is taken to be in seconds."]


def _siemens(sheet: Sheet) -> Table:
    pid = sheet.in_seconds
    kp, ti, td = _standard_form(pid)
    rows = [Row("Kp", abs(kp), _gain_unit(sheet))]
    if sheet.input_span not in (None, 100):
        scaled = f"% of the limits' span per {sheet.labels.output_unit or sheet.output}"
        rows.append(Row("Kp for an output of 0 to 100%", 100 * abs(kp) / sheet.input_span, scaled))
    rows += [Row("TI", ti if pid.ki else 0.0, "s" if pid.ki else "(off)"), Row("TD", td, "s")]
    rows += [Row("a", (pid.filter or 0.0) / td if td else 0.0)]
    rows += [Row("b", pid.p_weight), Row("c", pid.d_weight)]
    rows.append(Row("invert control logic", "yes" if kp < 0 else "no"))
    rows += [Row("sampling time", pid.sample_time, "s"), *_limit_rows(sheet)]
    warnings = _anti_windup_warnings(pid, "PID_Compact")
    for name, time in (("TI", ti), ("TD", td)):
        if time < 0:
            fault = f"PID_Compact takes no negative time, but {name} is {time:.6g} s"
            warnings.append(f"{fault}: give the gains one sign")
    for name, term, weight in (("b", "p", pid.p_weight), ("c", "d", pid.d_weight)):
        if not 0 <= weight <= 1:
            fault = f"PID_Compact takes weights from 0 to 1, but {name} is {weight:g}"
            warnings.append(f"{fault}: give a --{term}-weight in that range")
    return Table("Siemens PID_Compact", rows, _seconds_note(sheet), warnings)


def _per_span(sheet: Sheet) -> tuple[float, list[str]]:
    """The factor that makes a gain one from % to %, and how it was had."""
    sensor, actuator = sheet.span[1] - sheet.span[0] if sheet.span else None, sheet.input_span
    spans = (
        f"{name} spans {span:g}" if span else f"{name} is taken to span 100 (give {remedy})"
        for name, span, remedy in (
            (sheet.output, sensor, "--span, the sensor's range"),
            (sheet.input, actuator, "--limits"),
        )
    )
    notes = [f"In these, {' and '.join(spans)}.", *_seconds_note(sheet)]
    return (sensor or 100) / (actuator or 100), notes


def _rockwell(sheet: Sheet) -> Table:
    (factor, notes), pid = _per_span(sheet), sheet.in_seconds
    sign = math.copysign(1, pid.kp or pid.ki)
    kp, ki, kd = (sign * factor * gain + 0.0 for gain in pid.gains)
    rows = [Row("KP", kp, "% per %"), Row("KI", 60 * ki, "per min"), Row("KD", kd / 60, "min")]
    rows.append(Row("error", "SP − PV" if sign > 0 else "PV − SP"))
    warnings = []
    if min(ki, kd) < 0:
        warnings.append("PIDE takes no negative gain: give the gains one sign")
    for gain, term, weight in ((kp, "P", pid.p_weight), (kd, "D", pid.d_weight)):
        if gain and weight in (0, 1):
            rows.append(Row(f"{term} acts on", "the error" if weight else "PV"))
        elif gain:
            flag = f"--{term.lower()}-weight"
            warnings.append(
                f"PIDE has no setpoint weight of {weight:g}, as its {term} acts on either PV or"
                f" the error: design with {flag} 0 or {flag} 1"
            )
    if kd and pid.filter:
        warnings.append(
            "PIDE takes no time for the derivative filter, so noise and Ms differ from the check:"
            " design with --kd 0, or with --filter 0 and its --sample-time"
        )
    if pid.limits and pid.unwinding_time < math.inf:
        warnings.append(f"PIDE takes no tracking time: {_DIFFERS}")
    warnings += _anti_windup_warnings(pid, "PIDE")
    title = "Rockwell PIDE, with independent gains"
    return Table(title, rows + _further_rows(sheet), notes, warnings)


def _band(sheet: Sheet) -> Table:
    (factor, notes), (kp, ti, td) = _per_span(sheet), _standard_form(sheet.in_seconds)
    rows = [Row("proportional band", 100 / abs(factor * kp), "%")]
    rows += [Row("reset", 60 / ti, "repeats per min"), Row("rate", td / 60, "min")]
    action = f"the output {'falls' if kp > 0 else 'rises'} as {sheet.output} rises"
    return Table("Proportional band", [*rows, Row("action", action), *_further_rows(sheet)], notes)


def _forward_notes(sheet: Sheet) -> list[str]:
    if not sheet.pid.feedforward:
        return []
    units = f"in {sheet.labels.input_unit or f'units of {sheet.input}'}"
    notes = [f"The feedforward, {units}, has to be added to the output before the limits."]
    if sheet.labels.seconds != 1 and sheet.pid.forward.formula.has(*SETPOINT[1:]):
        unit, formula = sheet.labels.time_unit, sheet.in_seconds.feedforward
        notes.append(f"Its time is in {unit}; with time in seconds it is {formula}.")
    return notes


def _written(convert: Callable[[Sheet], Table], sheet: Sheet) -> Export:
    title, rows, notes, warnings = convert(sheet)
    rows, notes = (
        [*rows, Row("feedforward", sheet.pid.feedforward)],
        [*notes, *_forward_notes(sheet)],
    )
    values = {name: value for name, value, _ in rows if value is not None}
    width, lines = max(map(len, values)), [title]
    for name, value, unit in rows:
        if value is not None:
            shown = value if isinstance(value, str) else f"{value + 0.0:.6g}"
            lines.append(f"  {name:{width}} = {shown} {unit}".rstrip())
    text = "\n".join([*lines, *notes, _UNCHECKED]) + "\n"
    return Export(text, values, sheet.pid, tuple(warnings))


CONVENTIONS: dict[str, Callable[[Sheet], Export]] = {
    convert.__name__[1:]: partial(_written, convert)
    for convert in (_standard, _series, _simulink, _siemens, _rockwell, _band)
}


def by_zone(sheet: Sheet, target: str) -> Export:
    """A schedule's table, for a target that cannot run its law."""
    warning = (
        f"{target} cannot run this schedule's law, so this is only its table. Switching gains at"
        " the edges is another law, which bumps u and was not checked: c and python run this one"
    )
    lines, numbers, warnings = [f"The target {warning}."], [], [warning]
    for low, high, pid in sheet.pid.in_zones:
        title = f"{sheet.output} {zone_title(low, high)}"
        if target in CONVENTIONS:
            export = CONVENTIONS[target](sheet._replace(pid=pid))
            lines += ["", f"For {title}: {export.text.replace(_UNCHECKED, '')}".rstrip()]
            numbers.append(export.numbers)
            warnings += [x for x in export.warnings if x not in warnings]
        else:
            gains = pid.in_time_unit(sheet.labels.seconds).gains
            numbers.append(dict(zip(("kp", "ki", "kd"), gains, strict=True)))
            lines.append("  {}: kp = {:.6g}, ki = {:.6g}, kd = {:.6g}".format(title, *gains))
    if sheet.pid.feedforward and target not in CONVENTIONS:
        lines += [f"  feedforward = {sheet.pid.feedforward}", *_forward_notes(sheet)]
    closing = _UNCHECKED if target in CONVENTIONS else "The gains are parallel ones, for seconds."
    text = "\n".join([*lines, closing]) + "\n"
    return Export(text, {"edges": sheet.pid.zones, "zones": numbers}, sheet.pid, tuple(warnings))
