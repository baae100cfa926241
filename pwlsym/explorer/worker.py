"""Does a page's work on one thread beside the server's, and sends each result as it comes."""

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from functools import partial
from typing import Any

from bokeh.core.properties import without_property_validation

from pwlsym import InputError, NoSolutionError
from pwlsym.explorer.facts import render
from pwlsym.explorer.plots import Changes


class Superseded(Exception):
    """The work is no longer wanted."""


class Worker:
    """Changes are made in their order. The drawing that follows one yields to the next."""

    def __init__(
        self,
        document: Any,
        thread: Executor,
        draw: Callable[[], Iterator[Changes | float]],
        message: Any,
    ) -> None:
        """`draw` gives the page in stages, with times to wait, and `message` shows errors."""
        self._document, self._thread, self._draw = document, thread, draw
        self._message = message
        self._next = threading.Event()
        self._is_sending, self._error = False, ""

    def on_change(self, widget: Any, name: str, react: Callable[[], None]) -> None:
        """React to what the user does to a property, but not to what is sent."""
        widget.on_change(name, lambda attr, old, new: None if self._is_sending else react())

    def submit(self, change: Callable[[], None] | None = None) -> None:
        self._next.set()
        self._next = threading.Event()
        self._thread.submit(self._work, change, self._next)

    def pause(self, seconds: float) -> None:
        """Wait before slow work, in case the user goes on."""
        self._awaited.wait(seconds)

    def _work(self, change: Callable[[], None] | None, superseded: threading.Event) -> None:
        self._awaited = superseded
        if change and (error := self._attempt(change)) != self._error:
            self.tell(error)
        if error := self._attempt(partial(self._draw_stages, superseded)):
            self.tell(error)

    def _draw_stages(self, superseded: threading.Event) -> None:
        stages = self._draw()
        while not superseded.is_set() and (stage := next(stages, None)) is not None:
            if isinstance(stage, float):
                self.pause(stage)
            else:
                self.send(stage)

    @staticmethod
    def _attempt(work: Callable[[], None]) -> str:
        try:
            work()
        except Superseded:
            pass
        except (InputError, NoSolutionError) as error:
            return str(error)
        except Exception as error:  # the page has to say something, and to go on
            logging.getLogger("pwlsym").exception("the page failed")
            return f"pwlsym failed: {error!r}"
        return ""

    def tell(self, error: str) -> None:
        self._error = error
        self.send({self._message: {"text": render("message", error)}})

    def send(self, changes: Changes) -> None:
        if changes and self._document.session_context:
            self._document.add_next_tick_callback(partial(self._set, changes))

    @without_property_validation  # it would look at every number of every curve
    def _set(self, changes: Changes) -> None:
        self._is_sending = True
        try:
            for model, properties in changes.items():
                model.update(**properties)
        finally:
            self._is_sending = False
