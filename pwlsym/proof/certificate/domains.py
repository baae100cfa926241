"""The parts of a model's grid on which a proof is tried."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from pwlsym._checks import Floats
from pwlsym.approximation.axis import Axis
from pwlsym.approximation.intervals import Box
from pwlsym.approximation.model import Model

_SHARES = (1, 1 / 2, 1 / 4, 1 / 10, 0)
_REACHES = (2.5, 1.25, 0.6, 0.3, 0.1, 0)


def touching(model: Model, box: Box) -> Model:
    """The model's own boxes that touch a box of coordinates, also beyond its domain."""
    return _of_boxes(model, [model.boxes_touching(k, *ends) for k, ends in enumerate(box)])


def _of_boxes(model: Model, boxes: Sequence[range]) -> Model:
    pairs = zip(model.axes, boxes, strict=True)
    axes = [Axis([axis.knot(i) for i in range(x.start, x.stop + 1)]) for axis, x in pairs]
    return Model(model.plant, axes)


def _around(model: Model, rests: Floats, room: Floats) -> Box:
    room = room + 1e-6 * np.ptp(model.domain, axis=1)
    ends = zip(rests.min(axis=0) - room, rests.max(axis=0) + room, strict=True)
    return [(Fraction(low), Fraction(high)) for low, high in ends]


def shrinking(model: Model, rests: Floats) -> Iterator[Model]:
    """The domain, grown if need be to surround these coordinates, and then ever less of it."""
    cores = [model.boxes_touching(k, *x) for k, x in enumerate(_around(model, rests, rests[0] * 0))]
    for share in _SHARES:
        boxes = []
        for core, count in zip(cores, model.segments, strict=True):
            below, above = max(core.start, 0), max(count - core.stop, 0)
            boxes.append(range(core.start - int(share * below), core.stop + int(share * above)))
        yield _of_boxes(model, boxes)


def chosen(model: Model, rests: Floats, starts: Floats) -> Iterator[Model]:
    """Centred on the states of rest, as a region is: at first wide enough for the steps."""
    steps = np.maximum(np.abs(starts - rests).max(axis=0), np.ptp(model.domain, axis=1) / 4)
    for reach in _REACHES:
        yield touching(model, _around(model, rests, reach * steps))


def widened(model: Model, box: Box) -> Model:
    """An axis that is not cut bounds nothing, so it simply follows the box."""
    axes = [x if k in model.cut_axes else Axis(list(box[k])) for k, x in enumerate(model.axes)]
    return Model(model.plant, axes)
