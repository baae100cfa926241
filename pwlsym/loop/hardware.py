"""What a real controller brings with it, and what it cannot be given."""

import math
from typing import Any

from pwlsym._errors import InputError
from pwlsym.loop.controller import PID
from pwlsym.loop.devices import DEVICES
from pwlsym.plant.plant import Plant


def device_defaults(form: PID, plant: Plant | None) -> dict[str, Any]:
    """The device's own period, limits and filter, where the form leaves them open."""
    if form.device is None:
        return {}
    name, device, chosen = form.device, DEVICES[form.device], dict[str, Any]()
    unit = plant.labels.seconds if plant else 1.0
    if (period := form.sample_time) is None:
        if device.period is None:
            raise InputError(f"{name} has no period of its own: give a sample_time (--sample-time)")
        period = chosen["sample_time"] = device.period / unit
    ticks = period * unit / device.tick if device.tick else 1.0
    if abs(ticks - round(ticks)) > 1e-6 * ticks:
        raise InputError(
            f"{name} counts whole milliseconds, but sample_time is {ticks:g} ms: round it"
        )
    if form.limits is None and device.limits:
        chosen["limits"] = device.limits
    if device.is_fraction and form.limits and not all(map(math.isfinite, form.limits)):
        raise InputError(f"{name} puts out a share of the actuator's range: give finite limits")
    if form.filter is None and device.smoothing:
        chosen["filter"] = max(device.smoothing / unit - period, 0.0)
    return chosen


def check_signs(pid: PID) -> None:
    signs = DEVICES[pid.device].signs if pid.device else "any"
    if signs == "positive" and min(pid.gains) < 0:
        raise InputError(
            f"{pid.device} takes no negative gain, as it drives heaters: choose another device"
        )
    if signs == "alike" and min(pid.gains) < 0 < max(pid.gains):
        raise InputError(f"{pid.device} cannot run gains that differ in sign: give them one sign")
