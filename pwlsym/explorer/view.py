"""Draws the state in stages, the quickest first, and each part only if it has changed."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from bokeh.models import TabPanel, Tabs

from pwlsym import Design, GainMap, InputError, NoSolutionError, margins
from pwlsym.explorer import facts
from pwlsym.explorer.controls import PLANES, PROBLEM_FILE, Controls
from pwlsym.explorer.plots import Changes, CostMap, Frequency, Lines, Responses, is_on_map
from pwlsym.explorer.state import State

PAUSE = 0.25
"""Seconds without a change, after which slow work begins."""
_PAINTING = 0.08
"""Seconds for which the browser is left alone with new curves."""
_FILE_NAMES = {PROBLEM_FILE: "problem.toml", "c": "pid.h", "python": "pid.py"}


class View:
    def __init__(self, state: State, controls: Controls) -> None:
        self.state, self.controls, self.lines = state, controls, Lines()
        self.steps, self.loads = Responses("Setpoint", self.lines), Responses("Load", self.lines)
        self.frequency, self.map = Frequency(self.lines), CostMap(self.lines)
        kinds = {"Nyquist": self.frequency.nyquist, "Bode": self.frequency.bode}
        panels = [TabPanel(child=plot, title=title) for title, plot in kinds.items()]
        self.tabs = Tabs(tabs=panels, sizing_mode="stretch_width")
        self.gain_map: GainMap | None = None
        self._drawn: dict[str, Any] = {}
        """For each part of the page, what it was last drawn from."""

    def layouts(self) -> dict[str, Any]:
        plots = {"steps": self.steps.layout, "loads": self.loads.layout, "map": self.map.plot}
        return self.controls.layouts() | plots | {"frequency": self.tabs}

    def _is_new(self, part: str, *sources: Any) -> bool:
        is_new = self._drawn.get(part) != sources
        self._drawn[part] = sources
        return is_new

    def draw(self) -> Iterator[Changes | float]:
        """A number is a time to wait, in case the user goes on."""
        state, controls = self.state, self.controls
        design, names = state.design, PLANES[controls.plane.value]
        changes = self._draw_controls()
        if self._is_new("problem", state.first_problem):
            changes |= self._draw_problem()
        for line, shown in (("pinned", state.pinned), ("model", design)):
            if self._is_new(line, shown, names, self.tabs.active):
                changes |= self._draw_curves(line, shown, names)
        changes |= self.steps.fit_time_axis() | self.loads.fit_time_axis()
        if is_new := self._is_new("design", design):
            changes |= self._draw_unchecked()
        yield changes
        if is_new:
            yield _PAINTING
        if self._drawn.get("file", ())[:1] != (design,):
            yield self._offer_file(is_current=False) | {controls.notes: {"text": ""}}
        yield self._draw_map(names)
        if self._drawn.get("plant") != (design, state.pinned):
            yield PAUSE
            yield self._draw_plant()
        yield self._draw_formulas()
        if self._drawn.get("file") != (design, controls.target.value, controls.period.value):
            yield self._offer_file(is_current=False)
            yield self._draw_file()

    def _draw_controls(self) -> Changes:
        """Sliders and fields show the state, also after an entry that was refused."""
        state, controls = self.state, self.controls
        changes: Changes = {controls.status: {"text": ""}}
        for name, field in controls.fields.items():
            values = np.atleast_1d(getattr(state.design.pid, name) or 0)
            changes[field] = {"value": ", ".join(f"{value:.5g}" for value in values)}
        if self._is_new("period", state.result):
            period = state.result.pid.sample_time or state.result.suggested_sample_time
            changes[controls.period] = {"value": f"{period:.12g}" if period else ""}
        best, time = state.result.recommended, state.problem.search.get("response_time")
        speed, usual = (
            math.log10(2 / time if time else best.crossover),
            math.log10(state.usual_speed),
        )
        ms, ends = best.max_sensitivity or best.ms, sorted([usual - 1, speed, usual + 1])
        changes[controls.speed] = {"start": ends[0], "end": ends[-1], "value": speed}
        changes[controls.ms] = {"end": max(3.0, 1.5 * ms), "value": ms}
        return changes

    def _draw_problem(self) -> Changes:
        controls, problem = self.controls, self.state.problem
        return {
            controls.plant: {"text": facts.render("plant", str(problem.plant))},
            controls.equations: {"value": problem.plant_text},
            controls.delay: {"value": f"{problem.plant_delay if problem.plant_text else 0:.12g}"},
            controls.fit: {"text": facts.render("fit", self.state.fit)},
            **self.steps.label(problem.plant),
            **self.loads.label(problem.plant),
        }

    def _draw_unchecked(self) -> Changes:
        """The model's figures, without the curves that belong to the last design."""
        for part in ("plant", "cell", "file"):
            self._drawn.pop(part, None)
        return {
            **self.lines.draw("plant", {}),
            **self._draw_loops("cell", {}),
            self.controls.figures: {"text": facts.figures_table(self.state, is_checked=False)},
        }

    def _draw_loops(self, line: str, columns: Any) -> Changes:
        bode = self.frequency.draw_bode(line, columns) if self.tabs.active else {}
        return bode | self.lines.draw(line, columns)

    def _draw_curves(self, line: str, design: Design, names: tuple[str, str]) -> Changes:
        if line == "pinned":
            steps, loads = design.steps.plant, design.loads.plant
        else:
            steps, loads = design.model_steps, design.model_loads
        omega = Frequency.frequencies(design, self.state.usual_speed)
        columns = Frequency.columns(omega, design.open_loops(omega), design.ms)
        columns |= self.steps.columns(line, steps) | self.loads.columns(line, loads)
        return self._draw_loops(line, columns | CostMap.columns(design, names))

    def _draw_map(self, names: tuple[str, str]) -> Changes:
        """The map stays while the gains move within it."""
        design, found = self.state.design, self.gain_map
        ranges: dict[str, Any] = {}
        is_same_plane = not self._is_new("plane", self.state.result, names)
        if found and is_same_plane and is_on_map(found, vars(design.pid.at(design.setpoint))):
            ranges = {names[0]: found.x[[0, -1]], names[1]: found.y[[0, -1]]}
        pid = design.pid
        others = pid if pid.zones else replace(pid, **dict.fromkeys(names, 0))  # type: ignore[arg-type]
        if not self._is_new("map", others, pid.integrates) and ranges:
            return {}
        try:
            self.gain_map = found = design.map(*names, **ranges)
        except InputError as error:
            self.gain_map = None
            return {
                self.map.plot: {"visible": False},
                self.controls.legend: {"text": facts.render("notes", "", (), [error])},
            }
        ms = self.state.result.recommended.max_sensitivity or design.ms
        legend = facts.render("legend", found, ms, bool(pid.zones))
        shown: Changes = {self.map.plot: {"visible": True}, self.controls.legend: {"text": legend}}
        return shown | self.map.draw(found, ms)

    def _draw_plant(self) -> Changes:
        state, controls, design = self.state, self.controls, self.state.design
        self._drawn["plant"] = design, state.pinned
        columns = self.steps.columns("plant", design.steps.plant)
        return self.lines.draw(
            "plant", columns | self.loads.columns("plant", design.loads.plant)
        ) | {
            controls.notes: {"text": facts.notes(state)},
            controls.figures: {"text": facts.figures_table(state, is_checked=True)},
        }

    def _draw_formulas(self) -> Changes:
        design, select = self.state.design, self.controls.cell
        cells = facts.list_cells(design)
        name = select.value if select.value in cells else facts.name_at_setpoint(cells, design)
        if not self._is_new("cell", design, name, self.tabs.active):
            return {}
        omega = Frequency.frequencies(design, self.state.usual_speed)
        loop = margins(cells[name], facts.gains_in(cells[name], design)).open_loop(omega)
        return self._draw_loops("cell", Frequency.columns(omega, loop[None])) | {
            select: {"options": list(cells), "value": name},
            self.controls.formulas: {"text": facts.formulas(cells[name], design)},
        }

    def _offer_file(self, *, is_current: bool) -> Changes:
        """Code for other gains than those that are shown cannot be taken."""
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
        self._drawn["file"] = state.design, target, period
        try:
            text, warnings = (
                (state.problem_file(), ())
                if target == PROBLEM_FILE
                else state.export(target, period)
            )
        except (InputError, NoSolutionError) as error:
            text, warnings = "", (str(error),)
        return {
            controls.file: {"value": text, "tags": [_FILE_NAMES.get(target, f"{target}.txt")]},
            controls.file_notes: {"text": facts.render("notes", "", (), warnings)},
            **self._offer_file(is_current=bool(text)),
        }
