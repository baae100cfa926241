"""Seeded random problems for `pwlsym design`, as the words of its command line."""

import math
from collections.abc import Callable
from random import Random
from typing import NamedTuple


class Process(NamedTuple):
    text: str
    time: float
    """Roughly its slowest time constant."""
    initial: float
    setpoint: float
    holding: float
    """Roughly the largest input that holds it at the start or the setpoint."""
    is_linear: bool = False
    is_stable: bool = True


def _spread(rng: Random, low: float, high: float) -> float:
    """Even on a logarithmic scale, and with three digits."""
    return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")


def _linear(rng: Random) -> Process:
    time, gain, setpoint = _spread(rng, 0.02, 500), _spread(rng, 0.01, 100), _spread(rng, 0.1, 200)

    def lag(low: float, high: float) -> str:
        return f"({time * _spread(rng, low, high):.3g}*s + 1)"

    def pair(scale: float, low: float, high: float) -> str:
        return f"({scale**2:.3g}*s^2 + {2 * scale * _spread(rng, low, high):.3g}*s + 1)"

    slow, mode, integrator = lag(1, 1), time * _spread(rng, 0.02, 0.3), f"{time:g}*s"
    unstable = f"1/(({time:g}*s - 1)*{lag(0.01, 0.1)})"
    shapes = (
        f"1/{slow}",
        f"1/({slow}*{lag(0.02, 1)})",
        f"1/({slow}*{lag(0.1, 1)}*{lag(0.01, 0.3)})",
        f"1/{lag(0.2, 0.3)}^{rng.randint(3, 6)}",
        f"1/({slow}*{lag(1e-4, 1e-2)})",
        f"1/{pair(time, 0.05, 0.9)}",
        f"1/({integrator}*{lag(0.05, 1)})",
        f"(1 - {time * _spread(rng, 0.05, 1):.3g}*s)/({slow}*{lag(0.1, 1)})",
        f"{lag(0.1, 3)}/({slow}*{lag(0.1, 1)}*{lag(0.02, 0.1)})",
        f"{pair(1.4 * mode, 0.02, 0.2)}/({slow}*{pair(mode, 0.02, 0.2)})",
        unstable,
    )
    shape = rng.choice(shapes)
    return Process(f"{gain:g}*{shape}", time, 0, setpoint, setpoint / gain, True, shape != unstable)


def _tank(rng: Random) -> Process:
    area, outlet, level = _spread(rng, 0.05, 20), _spread(rng, 0.01, 1), _spread(rng, 0.3, 5)
    text, flow = f"{area}*y' = u - {outlet}*sqrt(y)", outlet * math.sqrt(level)
    return Process(text, 2 * area * level / flow, level * rng.uniform(0.2, 0.8), level, flow)


def _two_tanks(rng: Random) -> Process:
    area, outlet, level = _spread(rng, 0.5, 5), _spread(rng, 0.1, 1), _spread(rng, 0.5, 3)
    text = f"{area}*x' = u - {outlet}*sqrt(x); {area}*y' = {outlet}*(sqrt(x) - sqrt(y))"
    flow = outlet * math.sqrt(level)
    return Process(text, 4 * area * level / flow, level * rng.uniform(0.5, 0.8), level, flow)


def _heater(rng: Random) -> Process:
    time, rise, hot = _spread(rng, 20, 600), _spread(rng, 300, 900), _spread(rng, 60, 240)
    text = f"{time}*y' = {rise}*u - (y - 20) - 1e-9*((y + 273)^4 - 293^4)"
    return Process(text, time, 20, hot, (hot - 20 + 1e-9 * (hot + 273) ** 4) / rise)


def _arm(rng: Random) -> Process:
    weight, drag, inertia = _spread(rng, 0.3, 3), _spread(rng, 0.2, 3), _spread(rng, 0.02, 0.3)
    text = f"u = {weight}*cos(y) + {drag}*y' + {inertia}*y''"
    return Process(text, math.sqrt(inertia / weight), 0, _spread(rng, 0.3, 1.4), 2, False, False)


def _spring(rng: Random) -> Process:
    damping, cubic, place = _spread(rng, 0.2, 3), _spread(rng, 0.05, 2), _spread(rng, 0.3, 2)
    return Process(
        f"y'' + {damping}*y' + y + {cubic}*y^3 = u", 1, 0, place, place + cubic * place**3
    )


def _vehicle(rng: Random) -> Process:
    mass, drag, speed = _spread(rng, 5, 2000), _spread(rng, 0.1, 2), _spread(rng, 3, 40)
    text = f"{mass}*y' + {drag}*y*abs(y) + {drag}*y = u"
    return Process(
        text, mass / drag / (1 + 2 * speed), speed / 2, speed, drag * speed * (speed + 1)
    )


def _valve(rng: Random) -> Process:
    time, cubic = _spread(rng, 1, 200), _spread(rng, 0.01, 0.5)
    return Process(f"{time}*y' + y = u + {cubic}*u^3", time, 0, 1, 1)


def _motor(rng: Random) -> Process:
    friction, drag, inertia = _spread(rng, 0.05, 0.5), _spread(rng, 0.5, 3), _spread(rng, 0.05, 0.5)
    text = f"u = {friction}*sign(y') + {drag}*y' + {inertia}*y''"
    return Process(text, inertia / drag, 0, _spread(rng, 0.3, 3), 3)


_NONLINEAR: tuple[Callable[[Random], Process], ...]
_NONLINEAR = (_tank, _two_tanks, _heater, _arm, _spring, _vehicle, _valve, _motor)


def random_design(seed: int) -> tuple[str, ...]:
    rng = Random(seed)
    process = _linear(rng) if rng.random() < 0.55 else rng.choice(_NONLINEAR)(rng)
    time, most = process.time, process.holding * _spread(rng, 1.5, 10)
    flags = {"initial": f"{process.initial:.3g}", "setpoint": f"{process.setpoint:.3g}"}
    if ";" in process.text:
        flags["output"] = "y"
    if rng.random() < 0.5:
        flags["delay"] = f"{time * _spread(rng, 0.005, 1 if process.is_stable else 0.1):.2g}"
    if rng.random() < 0.5:
        flags["limits"] = f"{-most:.3g},{most:.3g}"
    if rng.random() < 0.4:
        flags["sample-time"] = f"{time * _spread(rng, 0.002, 0.1):.1g}"
        if rng.random() < 0.5:
            flags["device"] = rng.choice(("simple-pid", "wpilib", "cmsis"))
    if not process.is_linear and "device" not in flags and rng.random() < 0.25:
        flags["zones"] = str(rng.randint(2, 5))
    wishes = {
        "kd": "0",
        "max-sensitivity": f"{rng.uniform(1.2, 2):.1f}",
        "max-overshoot": str(rng.choice((0, 2, 5))),
        "max-settling-time": f"{time * _spread(rng, 2, 20):.2g}",
        "min-phase-margin": str(rng.choice((45, 60))),
    }
    flags |= {key: value for key, value in wishes.items() if rng.random() < 0.08}
    return process.text, *(f"--{key}={value}" for key, value in flags.items())
