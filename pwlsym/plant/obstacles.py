"""Why there may be no PID that holds a plant at rest."""

import numpy as np

from pwlsym.plant.linear import Linear
from pwlsym.plant.plant import Plant

ZERO_AT_ORIGIN = (
    "the plant has a zero at the origin, so no constant input holds the output at a new level and"
    " integral action leaves a hidden mode: control the output's integral, or another output. Given"
    " gains can still be simulated against a load, with the setpoint where the output starts."
)


def obstacle(plant: Plant, linear: Linear) -> str:
    """Why no PID can hold this linearisation at a setpoint, if none can."""
    if plant.companion:  # it has no zeros
        return ""
    if not linear.numerator.any():
        return (
            f"the input {plant.input} cannot reach the output {plant.output}: its effects cancel."
            " Check the signs, `input` and `output`."
        )
    poles, zeros = linear.poles, linear.zeros
    size = np.abs(np.r_[poles, zeros]).max() or 1.0
    for pole in poles[poles.real > -1e-12 * size]:
        if (np.abs(zeros - pole) <= 1e-7 * abs(pole) + 1e-12 * size).any():
            return _hidden_mode(complex(pole), 1e-9 * float(size))
    if (np.abs(zeros) <= 1e-12 * size).any():
        return ZERO_AT_ORIGIN
    return ""


def _hidden_mode(pole: complex, tiny: float) -> str:
    real = pole.real if pole.real > tiny else 0
    place = f"{real:.4g} ± {abs(pole.imag):.4g}j" if abs(pole.imag) > tiny else f"{real:.4g}"
    remedy = "Choose another input or output"
    if abs(pole) <= tiny:
        remedy += ", or use the differences of states that drift together"
    return (
        f"the plant has an {'unstable' if real else 'undamped'} hidden mode at s = {place}: the"
        " input cannot move it or the output does not show it, so no PID can stabilise the loop."
        f" {remedy}."
    )
