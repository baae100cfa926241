"""What a feedforward saves a design whose setpoint moves."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

from pwlsym._errors import InputError
from pwlsym.loop.completion import complete_feedforward
from pwlsym.loop.controller import PID
from pwlsym.loop.feedforward import AUTO
from pwlsym.response.respond import plant_response
from pwlsym.response.response import Response
from pwlsym.robustness.simulation import total
from pwlsym.tuning.design.result import Design, Saving


class _Errors(NamedTuple):
    peak: float
    iae: float


def feedforward_saving(design: Design, free: Collection[str]) -> Saving | None:
    """With the design's own feedforward, or else the plant's inverse, on the original plant.

    None if no setpoint moves, or if the device cannot add one. `free` names the settings that the
    design was to choose.
    """
    own = [response for response in design.steps.plant if response.scenario.moves]
    pid, setup = design.pid, design.steps.setup
    if not own or not (pid.feedforward or pid.hardware.adds_feedforward):
        return None

    def errors_of(other: PID) -> _Errors:
        loop = replace(setup, form=other)
        return _errors([plant_response(loop, other, response.scenario) for response in own])

    if pid.feedforward:
        aided, plain = _errors(own), errors_of(replace(pid, feedforward=None))
        return Saving(pid.feedforward, True, *aided, *plain)
    weights: Any = {name: 1.0 for name in ("p_weight", "d_weight") if name in free}
    try:
        formula = complete_feedforward(replace(setup, form=replace(pid, feedforward=AUTO)))
    except InputError:  # the inverse is undefined somewhere along the motion
        return None
    aided = errors_of(replace(pid, feedforward=formula, **weights))
    return Saving(formula, False, *aided, *_errors(own))


def _errors(responses: list[Response]) -> _Errors:
    return _Errors(max(response.peak_error for response in responses), total(responses, "iae"))
