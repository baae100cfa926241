"""The link of a controller in continuous time to a plant without dead time."""

from pwlsym.compiled.kernels.stays import add_held_effort, pass_time, take_stay
from pwlsym.compiled.layout import Link, Record


def direct_link(request: int, loop: Record) -> None:
    if request == Link.STAY.value:
        take_stay(loop, loop.end)
        add_held_effort(loop)
        pass_time(loop, loop.end)
