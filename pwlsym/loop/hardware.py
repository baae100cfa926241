"""What a real controller brings with it, and what it cannot be given."""

import math
from typing import Any

from pwlsym._errors import InputError
from pwlsym.loop.controller import PID
from pwlsym.loop.course import rest_at
from pwlsym.plant.plant import Plant


def device_defaults(form: PID, plant: Plant | None) -> dict[str, Any]:
    """The device's own period, limits and filter, where the form leaves them open.

    The period of a sampled plant comes before the device's.
    """
    name, device, unit = form.device, form.hardware, plant.labels.seconds if plant else 1.0
    period = form.sample_time or (plant and plant.sample_time) or (device.period or 0.0) / unit
    if device.needs_period and not period:
        raise InputError(f"{name} has no period of its own: give a sample_time (--sample-time)")
    ticks = period * unit / device.tick if device.tick else 1.0
    if abs(ticks - round(ticks)) > 1e-6 * ticks:
        raise InputError(
            f"{name} counts whole milliseconds, but sample_time is {ticks:g} ms: round it"
        )
    if device.is_fraction and not all(map(math.isfinite, form.limits or ())):
        raise InputError(f"{name} puts out a share of the actuator's range: give finite limits")
    if device.functional_range < math.inf and form.feedforward not in (None, "0"):
        raise InputError(f"{name} cannot add a feedforward: leave that out (--feedforward 0)")
    usual = {
        "sample_time": period or None,
        "limits": device.limits,
        "filter": device.smoothing and max(device.smoothing / unit - period, 0.0),
    }
    if device.filter_periods:
        usual["filter"] = float(f"{device.filter_periods * period:.12g}")
    return {key: x for key, x in usual.items() if x is not None and getattr(form, key) is None}


def stall_warnings(pid: PID, plant: Plant, setpoint: float) -> tuple[str, ...]:
    """A heat-up enters the functional range with I = 0. Unless the P term alone holds y there, y
    may fall out again, which resets I, and so on for ever."""
    reach, (low, high) = pid.hardware.functional_range, pid.input_range
    if reach == math.inf:
        return ()
    try:
        needed = rest_at(plant, edge := setpoint - reach)[-1]
    except InputError:  # it cannot rest there
        return ()
    if not max(pid.kp * reach, low) < needed < high:
        return ()
    return (
        f"a heat-up to {setpoint:g} may stall near {edge:g}, where {pid.device} restarts its"
        f" integral at 0: holding that takes {plant.input} = {needed:.3g}, and the P term gives"
        f" {pid.kp * reach:.3g}. A kp above {needed / reach:.3g} avoids it, for which design may"
        " need a higher --max-sensitivity; so does a wider PID_FUNCTIONAL_RANGE",
    )


def check_signs(pid: PID) -> None:
    """Refuse gains with signs that the device cannot run."""
    if pid.hardware.signs == "positive" and min(pid.gains) < 0:
        raise InputError(
            f"{pid.device} takes no negative gain, as it drives heaters: choose another device"
        )
    if pid.hardware.signs == "alike" and min(pid.gains) < 0 < max(pid.gains):
        raise InputError(f"{pid.device} cannot run gains that differ in sign: give them one sign")
