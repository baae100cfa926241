"""Tells the user how far a search has come, and speaks up if it will take long."""

import logging
import time
from collections.abc import Callable

PATIENCE = 3.0
"""Seconds after which the length of the search is estimated."""
LONG = 15.0


class Progress:
    """Call it after each evaluation."""

    def __init__(
        self, expected: int, listener: Callable[[float], None] | None, *, warns: bool = True
    ) -> None:
        """`warns` says whether to log the length of a long search."""
        self.expected, self.listener, self.warns = expected, listener, warns
        self.done, self.began = 0, time.monotonic()

    def __call__(self) -> None:
        done = self.done = self.done + 1
        if self.listener:
            self.listener(min(done / self.expected, 1.0))
        if done == 1:  # compiling came before, and says nothing about the search
            self.began = time.monotonic()
        if not self.warns or done % 16 != 1:
            return
        if (elapsed := time.monotonic() - self.began) > PATIENCE:
            self.warns, total = False, elapsed * self.expected / done
            if total > LONG:
                logging.getLogger("pwlsym").info(
                    "the search will take roughly %.0f s; fewer segments, a shorter horizon or a"
                    " smaller swarm would speed it up",
                    total,
                )
