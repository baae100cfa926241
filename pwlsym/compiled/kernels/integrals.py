"""The generated integrals over one stay, each picking the form that is exact to rounding."""

from pwlsym.compiled.cache import generated_module
from pwlsym.compiled.codegen import SLOW_MODE, integrals_source
from pwlsym.compiled.kernels.tools import kernel, norm

generated = generated_module("integrals", integrals_source)


@kernel
def mode_area(pole: complex, duration: float, phasor: complex) -> complex:
    """∫ e^(pole·τ) dτ."""
    if norm(pole) * duration**2 < SLOW_MODE**2:
        return generated.slow_mode_area(pole, duration)
    return generated.mode_area(pole, duration, phasor)


@kernel
def mode_moment(pole: complex, duration: float, phasor: complex) -> complex:
    """∫ τ·e^(pole·τ) dτ."""
    if norm(pole) * duration**2 < SLOW_MODE**2:
        return generated.slow_mode_moment(pole, duration)
    return generated.mode_moment(pole, duration, phasor)
