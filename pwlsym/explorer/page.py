"""Joins the widgets to the state: what each action changes, and what is then drawn."""

import base64
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from bokeh.events import Tap
from bokeh.models import TabPanel, Tabs

from pwlsym import MAX_LOG_BYTES, GainMap, InputError, NoSolutionError, margins
from pwlsym.explorer import facts
from pwlsym.explorer.controls import PLANES, PROBLEM_FILE, Controls
from pwlsym.explorer.plots import Changes, CostMap, Frequency, Responses
from pwlsym.explorer.state import State, check_size
from pwlsym.explorer.worker import Superseded, Worker

_PAUSE = 0.25
"""Seconds without a change, after which slow work begins."""
_FILE_NAMES = {PROBLEM_FILE: "problem.toml", "c": "pid.h", "python": "pid.py"}


class Page:
    def __init__(self, state: State, thread: Executor, document: Any) -> None:
        self.state, self.controls = state, Controls()
        self.steps, self.loads = Responses("Setpoint"), Responses("Load")
        self.frequency, self.map = Frequency(), CostMap()
        self.worker = Worker(document, thread, self.draw, self._tell)
        self._drawn: dict[str, Any] = {}
        """For each part of the page, what it was last drawn from."""
        self._gain_map: GainMap | None = None
        self._log: tuple[str, bytes] | None = None
        self._latest: dict[Callable[..., None], object] = {}
        self._bounds: dict[str, float] = {}
        self._listen()  # Bokeh takes note of a model's events when the model joins the document
        self._lay_out(document)
        self.worker.submit()

    def _lay_out(self, document: Any) -> None:
        views = {"Nyquist": self.frequency.nyquist, "Bode": self.frequency.bode}
        panels = [TabPanel(child=view, title=title) for title, view in views.items()]
        plots = {"steps": self.steps.layout, "loads": self.loads.layout, "map": self.map.layout}
        plots["frequency"] = Tabs(tabs=panels, sizing_mode="stretch_width")
        for name, layout in (self.controls.layouts() | plots).items():
            layout.name = name
            document.add_root(layout)
        document.title = "pwlsym"
        document.template = facts.read_template("page.html")
        document.template_variables["limit"] = MAX_LOG_BYTES

    def _listen(self) -> None:
        controls, state, on_change = self.controls, self.state, self.worker.on_change
        submit = self.worker.submit
        on_change(controls.speed, "value", partial(self._slide, "response_time", controls.speed))
        on_change(controls.ms, "value", partial(self._slide, "max_sensitivity", controls.ms))
        for name, field in controls.fields.items():
            on_change(field, "value", partial(self._type_in, name))
        for choice in (controls.plane, controls.cell, controls.target, controls.period):
            on_change(choice, "value", submit)
        on_change(controls.upload, "tags", self._take_log)
        for column in controls.columns.values():
            on_change(column, "value", self._fit_log)
        controls.pin.on_click(lambda: submit(state.pin))
        controls.reset.on_click(lambda: submit(state.reset))
        controls.use_plant.on_click(self._set_plant)
        controls.use_problem.on_click(self._set_problem)
        self.map.plot.on_event(Tap, self._tap)

    def _search(self, title: str, change: Callable[..., None], *arguments: Any) -> None:
        """Start a slow change, which shows its progress and yields to the next of its kind."""
        self._latest[change] = search = object()

        def advance(share: float) -> None:
            if self._latest[change] is not search or self.state.is_closed:
                raise Superseded
            if self._is_new("status", (search, round(share, 1))):
                self.worker.send(self._status(title, share))

        def work() -> None:
            self.worker.pause(_PAUSE)
            advance(0.0)
            change(*arguments, advance)

        self.worker.submit(work)

    def _slide(self, key: str, slider: Any) -> None:
        """The slider for speed holds the logarithm of the crossover frequency."""
        value = slider.value if key == "max_sensitivity" else 2 / 10**slider.value
        self._bounds[key] = float(f"{value:.4g}")
        self._search("Designing", self._redesign)

    def _redesign(self, advance: Callable[[float], None]) -> None:
        """With the bounds of all sliders that have moved since the last design."""
        try:
            self.state.redesign(dict(self._bounds), advance)
        except (InputError, NoSolutionError):
            self._bounds.clear()
            raise
        self._bounds.clear()

    def _set_plant(self) -> None:
        texts = self.controls.equations.value, self.controls.delay.value
        self._search("Designing", self.state.set_plant, *texts)

    def _set_problem(self) -> None:
        self._search("Designing", self.state.set_problem, self.controls.file.value)

    def _type_in(self, name: str) -> None:
        self.worker.submit(partial(self.state.type_in, name, self.controls.fields[name].value))

    def _tap(self, event: Any) -> None:
        if not (found := self._gain_map):
            return
        axes = zip(found.names, (event.x, event.y), (found.x, found.y), strict=True)
        gains = {name: math.copysign(float(f"{size:.4g}"), axis[0]) for name, size, axis in axes}
        shown = self.map.plot.x_range, self.map.plot.y_range
        if all(
            x.start <= abs(gain) <= x.end for x, gain in zip(shown, gains.values(), strict=True)
        ):
            self.worker.submit(partial(self.state.set_gains, gains))

    def _take_log(self) -> None:
        name, size, content, _ = self.controls.upload.tags
        try:
            log = str(name)[:100], base64.b64decode(content)
            check_size(log[0], max(size, len(log[1])))
        except InputError as error:
            self.worker.tell(str(error))
            return
        self._log = log
        self._fit_log()

    def _fit_log(self) -> None:
        if self._log:
            columns = {name: x.value.strip() or None for name, x in self.controls.columns.items()}
            self._search("Fitting and designing", self.state.fit_log, *self._log, columns)

    def _tell(self, error: str) -> Changes:
        return {self.controls.message: {"text": facts.render("message", error)}}

    def _status(self, title: str, share: float | None = None) -> Changes:
        return {self.controls.status: {"text": facts.render("status", title, share)}}

    def _is_new(self, part: str, source: Any) -> bool:
        is_new = self._drawn.get(part) != source
        self._drawn[part] = source
        return is_new

    def draw(self) -> Iterator[Changes]:
        """The page in stages, the quickest first. The model answers before the plant."""
        state, controls = self.state, self.controls
        changes = self._draw_controls()
        if self._is_new("problem", state.first_problem):
            changes |= self._draw_problem()
        if self._is_new("period", state.result):
            period = state.result.pid.sample_time or state.result.suggested_sample_time
            changes[controls.period] = {"value": f"{period:.12g}" if period else ""}
        if self._is_new("pinned", state.pinned):
            changes |= self._draw_design(
                "pinned", state.pinned.steps.plant, state.pinned.loads.plant
            )
        if self._is_new("model", state.design):
            changes |= self._draw_model()
        yield changes | self._draw_marks() | {controls.status: {"text": ""}}
        yield self._draw_map()
        if self._drawn.get("plant") != (state.design, state.pinned):
            self.worker.pause(_PAUSE)
            yield {}
            yield self._draw_plant()
        yield self._draw_formulas()
        yield self._draw_file()

    def _draw_controls(self) -> Changes:
        """Sliders and fields show the state, also after an entry that was refused."""
        state, controls, changes = self.state, self.controls, {}
        for name, field in controls.fields.items():
            values = np.atleast_1d(getattr(state.design.pid, name) or 0)
            changes[field] = {"value": ", ".join(f"{value:.5g}" for value in values)}
        best, time = state.result.recommended, state.problem.search.get("response_time")
        speed, middle = math.log10(2 / time if time else best.crossover), state.usual_speed
        ends = math.log10(middle) - 1, math.log10(middle) + 1
        ms = best.max_sensitivity or best.ms
        return changes | {
            controls.speed: {
                "start": min(ends[0], speed),
                "end": max(ends[1], speed),
                "value": speed,
            },
            controls.ms: {"end": max(3.0, 1.5 * ms), "value": ms},
        }

    def _draw_problem(self) -> Changes:
        state, controls, problem = self.state, self.controls, self.state.problem
        return {
            controls.plant: {"text": facts.render("plant", str(problem.plant))},
            controls.equations: {"value": problem.plant_text},
            controls.delay: {"value": f"{problem.plant_delay:.12g}"},
            controls.fit: {"text": facts.render("fit", state.fit)},
            **self.steps.label(problem.plant),
            **self.loads.label(problem.plant),
        }

    def _draw_design(self, line: str, steps: Any, loads: Any) -> Changes:
        design = self.state.pinned if line == "pinned" else self.state.design
        omega = Frequency.frequencies(self.state.usual_speed, design)
        changes = self.steps.draw(line, steps) | self.loads.draw(line, loads)
        return changes | self.frequency.draw(line, omega, design.open_loops(omega))

    def _draw_model(self) -> Changes:
        """What belongs to the last design goes, so that no old figure or code can be taken."""
        design, controls = self.state.design, self.controls
        for part in ("plant", "file", "cell"):
            self._drawn.pop(part, None)
        return {
            controls.figures: {"text": facts.figures_table(self.state, is_checked=False)},
            **self._draw_design("model", design.model_steps, design.model_loads),
            **self.steps.draw("plant", ()),
            **self.loads.draw("plant", ()),
            **self.frequency.draw("cell", np.empty(0), np.empty((0, 0))),
            **self.frequency.draw_circle(design.ms),
            controls.notes: {"text": ""},
            **self._offer_file(is_current=False),
        }

    def _draw_marks(self) -> Changes:
        names, state = PLANES[self.controls.plane.value], self.state
        return self.map.mark("model", state.design, names) | self.map.mark(
            "pinned", state.pinned, names
        )

    def _draw_map(self) -> Changes:
        """The map stays while the gains move within it."""
        design, names, found = self.state.design, PLANES[self.controls.plane.value], self._gain_map
        pid, ranges = design.pid, {}
        if not self._is_new("plane", (self.state.result, names)) and found:
            for name, axis in zip(names, (found.x, found.y), strict=True):
                gain, ends = getattr(pid.at(design.setpoint), name), sorted(axis[[0, -1]])
                if (
                    not gain
                    or 0.97 * ends[0] <= gain <= 1.04 * ends[1]
                    or 1.04 * ends[0] <= gain <= 0.97 * ends[1]
                ):
                    ranges[name] = tuple(ends)
        others = pid if pid.zones else replace(pid, **dict.fromkeys(names, 0))
        if not self._is_new("map", (others, pid.integrates)) and len(ranges) == 2:
            return {}
        self._gain_map = None
        self._gain_map = found = design.map(*names, **ranges)
        ms = self.state.result.recommended.max_sensitivity or design.ms
        legend = facts.render("legend", found, ms, bool(pid.zones))
        return self.map.draw(found, ms) | {self.controls.legend: {"text": legend}}

    def _draw_plant(self) -> Changes:
        state, controls = self.state, self.controls
        self._drawn["plant"] = state.design, state.pinned
        return {
            **self.steps.draw("plant", state.design.steps.plant),
            **self.loads.draw("plant", state.design.loads.plant),
            controls.notes: {"text": facts.notes(state)},
            controls.figures: {"text": facts.figures_table(state, is_checked=True)},
        }

    def _draw_formulas(self) -> Changes:
        design, select = self.state.design, self.controls.cell
        cells = facts.list_cells(design)
        name = select.value if select.value in cells else [*cells][-1]
        if not self._is_new("cell", (design, name)):
            return {}
        omega = Frequency.frequencies(self.state.usual_speed, design)
        loop = margins(cells[name], facts.gains_in(cells[name], design)).open_loop(omega)
        return self.frequency.draw("cell", omega, loop[None]) | {
            select: {"options": list(cells), "value": name},
            self.controls.formulas: {"text": facts.formulas(cells[name], design)},
        }

    def _offer_file(self, *, is_current: bool) -> Changes:
        controls = self.controls
        is_editable = is_current and controls.target.value == PROBLEM_FILE
        return {
            controls.copy: {"disabled": not is_current},
            controls.download: {"disabled": not is_current},
            controls.use_problem: {"disabled": not is_editable},
        }

    def _draw_file(self) -> Changes:
        state, controls = self.state, self.controls
        target, period = controls.target.value, controls.period.value
        if not self._is_new("file", (state.design, target, period)):
            return {}
        self.worker.send(self._offer_file(is_current=False))
        text, warnings = "", ()
        try:
            if target == PROBLEM_FILE:
                text = state.problem_file()
            else:
                export = state.export(target, period)
                text, warnings = export.text, export.warnings
        except (InputError, NoSolutionError) as error:
            warnings = (str(error),)  # type: ignore[assignment]
        return {
            controls.file: {"value": text, "tags": [_FILE_NAMES.get(target, f"{target}.txt")]},
            controls.file_notes: {"text": facts.render("notes", "", (), warnings)},
            **self._offer_file(is_current=bool(text)),
        }
