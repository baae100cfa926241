"""Joins the widgets to the state: what each of the user's actions changes."""

import base64
import math
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any

from bokeh.events import Tap

from pwlsym import MAX_LOG_BYTES, InputError, NoSolutionError
from pwlsym.explorer import facts
from pwlsym.explorer.controls import Controls
from pwlsym.explorer.plots import is_on_map
from pwlsym.explorer.state import State, check_size
from pwlsym.explorer.view import PAUSE, View
from pwlsym.explorer.worker import Superseded, Worker


class Page:
    def __init__(self, state: State, thread: Executor, document: Any) -> None:
        self.state, self.controls = state, Controls()
        self.view = View(state, self.controls)
        self.worker = Worker(document, thread, self.view.draw, self.controls.message)
        self._log: tuple[str, bytes] | None = None
        self._latest: dict[Callable[..., None], object] = {}
        self._bounds: dict[str, float] = {}
        self._listen()  # Bokeh takes note of a model's events when the model joins the document
        for name, layout in self.view.layouts().items():
            layout.name = name
            document.add_root(layout)
        document.title, document.template = "pwlsym", facts.read_template("page.html")
        document.template_variables["limit"] = MAX_LOG_BYTES
        self.worker.submit()

    def _listen(self) -> None:
        controls, on_change, submit = self.controls, self.worker.on_change, self.worker.submit
        on_change(controls.speed, "value", self._set_speed)
        on_change(controls.ms, "value", self._set_ms)
        for name, field in controls.fields.items():
            on_change(field, "value", partial(self._type_in, name))
        for choice in (controls.plane, controls.cell, controls.target, controls.period):
            on_change(choice, "value", submit)
        on_change(self.view.tabs, "active", submit)
        on_change(controls.upload, "tags", self._take_log)
        for column in controls.columns.values():
            on_change(column, "value", self._fit_log)
        controls.pin.on_click(lambda: submit(self.state.pin))
        controls.reset.on_click(lambda: submit(self.state.reset))
        controls.use_plant.on_click(self._set_plant)
        controls.use_problem.on_click(self._set_problem)
        self.view.map.plot.on_event(Tap, self._tap)

    def _search(self, title: str, change: Callable[..., None], *arguments: Any) -> None:
        """Start a slow change, which shows its progress and yields to the next of its kind."""
        self._latest[change] = search = object()
        told: set[float] = set()

        def advance(share: float) -> None:
            if self._latest[change] is not search or self.state.is_closed:
                raise Superseded
            if (share := round(share, 1)) not in told:
                told.add(share)
                self.worker.send(
                    {self.controls.status: {"text": facts.render("status", title, share)}}
                )

        def work() -> None:
            self.worker.pause(PAUSE)
            advance(0.0)
            change(*arguments, advance)

        self.worker.submit(work)

    def _set_speed(self) -> None:
        self._bounds["response_time"] = float(f"{2 / 10**self.controls.speed.value:.4g}")
        self._search("Designing", self._redesign)

    def _set_ms(self) -> None:
        self._bounds["max_sensitivity"] = round(self.controls.ms.value, 2)
        self._search("Designing", self._redesign)

    def _redesign(self, advance: Callable[[float], None]) -> None:
        """With the bounds of all sliders that have moved since the last design."""
        bounds = dict(self._bounds)
        try:
            self.state.redesign(bounds, advance)
        except (InputError, NoSolutionError):
            self._forget(bounds)
            raise
        self._forget(bounds)

    def _forget(self, bounds: dict[str, float]) -> None:
        self._bounds = dict(self._bounds.items() - bounds.items())

    def _set_plant(self) -> None:
        texts = self.controls.equations.value, self.controls.delay.value
        self._search("Designing", self.state.set_plant, *texts)

    def _set_problem(self) -> None:
        self._search("Designing", self.state.set_problem, self.controls.file.value)

    def _type_in(self, name: str) -> None:
        self.worker.submit(partial(self.state.type_in, name, self.controls.fields[name].value))

    def _tap(self, event: Any) -> None:
        if found := self.view.gain_map:
            axes = zip(found.names, (event.x, event.y), (found.x, found.y), strict=True)
            gains = {name: math.copysign(float(f"{size:.4g}"), x[0]) for name, size, x in axes}
            if is_on_map(found, gains):
                self.worker.submit(partial(self.state.set_gains, gains))

    def _take_log(self) -> None:
        name, size, content, _ = self.controls.upload.tags
        log = str(name)[:100], base64.b64decode(content)
        try:
            check_size(log[0], max(size, len(log[1])))
        except InputError as error:
            self.worker.tell(str(error))
        else:
            self._log = log
            self._fit_log()

    def _fit_log(self) -> None:
        if self._log:
            columns = {name: x.value.strip() or None for name, x in self.controls.columns.items()}
            self._search("Fitting and designing", self.state.fit_log, *self._log, columns)
