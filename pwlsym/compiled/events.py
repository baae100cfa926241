"""A scenario's events as the kernels see them."""

from collections.abc import Callable, Sequence

import numpy as np

from pwlsym.approximation.model import Model
from pwlsym.compiled.layout import EVENT, fill
from pwlsym.loop.controller import PID
from pwlsym.loop.course import Event
from pwlsym.loop.scenario import Scenario


def event_records(
    events: Sequence[Event[Model]], scenario: Scenario, form: PID, address: Callable[[Model], int]
) -> np.ndarray:
    """An event is cut further where one polynomial would not follow the feedforward.

    `address` gives that of a model's grid.
    """
    forward, last = form.forward, scenario.setpoint
    parts = [(x, *part) for x in events for part in forward.polynomials(x.piece, x.time, x.end)]
    records, piece = np.zeros(len(parts), EVENT), None
    for record, (event, time, end, series) in zip(records, parts, strict=True):
        record["jump"], piece = 0.0 if event.piece is piece else event.piece.jump, event.piece
        level, rate, acceleration = piece.at(time)
        fill(record, time=time, end=end, load=event.load, grid=address(event.system))
        fill(record, moves=piece.moves, middle=piece.at((time + end) / 2)[0] - last)
        fill(record, shift=(level - last, rate, acceleration / 2))
        record["feedforward"][: len(series)], record["degree"] = series, len(series) - 1
    return records
