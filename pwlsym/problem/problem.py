"""A whole problem: plant, model, controller, scenarios, cost and search."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from pwlsym._display import displayed
from pwlsym._errors import InputError, shown
from pwlsym.approximation.model import Model, plant_of
from pwlsym.compiled.codegen import generated_source
from pwlsym.compiled.cost import CompiledCost
from pwlsym.compiled.plant_cost import cost_of
from pwlsym.loop.box import checked_range
from pwlsym.loop.completion import checked_scenarios, complete
from pwlsym.loop.controller import FORM, GAINS, PID, as_pid
from pwlsym.loop.devices import find_device
from pwlsym.loop.grid import approximate, default_levels
from pwlsym.loop.hardware import device_defaults
from pwlsym.loop.scenario import Scenario
from pwlsym.loop.setup import Setup
from pwlsym.plant.labels import Labels
from pwlsym.plant.plant import Plant
from pwlsym.plant.uncertainty import Uncertainty
from pwlsym.problem.document import (
    Document,
    as_toml,
    check_keys,
    given_settings,
    overridden,
    parse_document,
    read_document,
    scenario_tables,
)
from pwlsym.problem.keys import GAIN_KEYS
from pwlsym.problem.plant_table import named_files, plant_from, plant_text, with_plant_text
from pwlsym.problem.python_objects import document_for, plain
from pwlsym.response.respond import checked_pid
from pwlsym.robustness.accuracy import simulate_closely
from pwlsym.robustness.simulation import Simulation
from pwlsym.tuning.result import TuneResult
from pwlsym.tuning.settings import SearchSettings
from pwlsym.tuning.tune import SearchKeywords, derivative_needs, tune_setup

if TYPE_CHECKING:
    from pwlsym.proof.certificate.claim import Certificate
    from pwlsym.tuning.design.design import DesignSearch
    from pwlsym.tuning.design.result import Design, DesignResult


@displayed
class Problem:
    """What a problem file says, checked. Make one with `load`.

    Attributes:
        plant: The original plant.
        model: Its approximation. Where the grid is left open, results may come from a finer one.
        scenarios: The scenarios, as a tuple of `Scenario`.
        form: The controller as the user gave it: without gains, or what a design chose.
        search: The keys of [search].
        defaults: The settings that were left out and then chosen, by name.
        is_designed: Whether `design` wrote the problem's controller.
        needs_new_design: Whether the gains were designed with settings that the device lacks.
    """

    def __init__(
        self,
        document: Document,
        folder: Path,
        text: str | None = None,
        *,
        new_gains: bool = False,
        plant: Plant | None = None,
    ) -> None:
        """`new_gains` says that the user has replaced gains that were in the file, and `plant`
        stands in for a missing [plant]."""
        check_keys(document)
        self._new_gains = new_gains
        self._document, self._folder, self._text = document, folder, text
        period = document.get("controller", {}).get("sample_time")
        self._stand_in = None if "plant" in document else plant
        if self._stand_in:
            self.plant = copy(self._stand_in)
        else:
            self.plant = plant_from(document.get("plant", {}), folder, period)
        self.plant.labels = Labels(**document.get("labels", {}))
        doubts = dict(document.get("uncertainty", {}))
        self.plant.warnings += _texts(doubts.pop("warnings", []))
        self.plant.uncertainty = Uncertainty.checked(**doubts)
        tables = scenario_tables(document)
        if not tables:
            raise InputError("the list of scenarios is empty: give one, or leave the key out")
        self.defaults: dict[str, Any] = {}
        self.scenarios = checked_scenarios([Scenario(**self._with_levels(t)) for t in tables])
        form = dict(document.get("controller", {}))
        given = {key: form.pop(key) for key in GAIN_KEYS if key in form}
        self._gains = _gains(given, form.get("zones"))
        stated = given_settings(document)
        device = find_device(form.get("device"), form.get("anti_windup"))
        suggested = document.get("suggested", {})
        proposed = {name: x for name, x in (suggested | form).items() if name not in stated}
        fixed = device.fixed
        if device.filter_periods:  # its own filter holds, unless the user asks for another
            stock = PID(0, device=form["device"], sample_time=period)
            fixed = fixed | {"filter": device_defaults(stock, self.plant)["filter"]}
            if not self._may_differentiate:
                proposed.pop("filter", None)
        self._settings = _runnable(proposed, fixed) | stated
        self._kept = _runnable(suggested, fixed) | stated
        self._kept_form = PID(0, **self._kept)
        if "max_noise_gain" in document.get("search", {}) and "filter" not in stated:
            self._kept.pop("filter", None)  # a design finds the best one within that bound
        left_out = {name: x for name, x in proposed.items() if name not in self._settings}
        if left_out:
            listed = ", ".join(f"{name} = {x:g}" for name, x in left_out.items())
            self.plant.warnings += (
                f"{self._kept_form.law_name} cannot run these choices of `fit` or `design`, so"
                f" they are left out: {listed}",
            )
        self.needs_new_design = bool(left_out) and "design" in document and not new_gains
        self.defaults |= (usual := device_defaults(self._kept_form, self.plant))
        self.form = replace(self._kept_form, **usual)

        approximation, limits = document.get("approximation", {}), self.form.input_range
        self.model = approximate(
            self.plant, **approximation, scenarios=self.scenarios, limits=limits
        )
        self._refines = not approximation.keys() - {"domain"}
        if not approximation.keys() & {"domain", "breakpoints"}:
            self.defaults["domain"] = self.model.domain
        if not approximation.keys() & {"segments", "breakpoints"}:
            self.defaults["segments"] = self.model.segments

        self.is_designed = "design" in document
        self.search: Any = document.get("search", {})
        for name in self.search.keys() & set(GAINS):
            checked_range(name, self.search[name])

    def _with_levels(self, table: dict[str, Any]) -> dict[str, Any]:
        levels = {} if table.keys() & {"setpoint", "profile"} else default_levels(self.plant)
        self.defaults |= {name: level for name, level in levels.items() if name not in table}
        return levels | table

    @property
    def text(self) -> str:
        """The problem as TOML."""
        return self._text or as_toml(self._document)

    @property
    def plant_text(self) -> str:
        """The plant's equations or transfer function; "" if it is given in another way."""
        return plant_text(self._document.get("plant", {}))

    @property
    def plant_delay(self) -> float:
        """The dead time that the problem adds to any in `plant_text`."""
        return float(self._document.get("plant", {}).get("delay", 0))

    @classmethod
    def from_plant(cls, plant: Plant | Model, **settings: Any) -> "Problem":
        """The problem for a plant that you have in Python.

        Args:
            plant: A plant, or a model, whose grid is then kept.
            settings: The keywords of `design` and `tune`.
        """
        return cls(document_for(plant, settings), Path(), plant=plant_of(plant))

    def changed(self, **tables: Mapping[str, Any]) -> "Problem":
        """The problem with some keys set anew, as flags would set them.

        Args:
            tables: For each table that changes, its new keys, as in search={"kd": 0}.
        """
        check_keys(tables)
        return self._with(overridden(self._document, plain(tables)))

    def with_plant(self, text: str, delay: float = 0) -> "Problem":
        """The problem for another plant, without the old one's grid and uncertainty.

        Args:
            text: Equations or a transfer function. Names that it shares with the old plant keep
                their values, and their roles as input and output.
            delay: The dead time at the input, beyond any in the text (0).
        """
        table = with_plant_text(self._document.get("plant", {}), text)
        table |= {"delay": delay} if delay else {}
        outdated = ("approximation", "uncertainty")
        kept = {name: x for name, x in self._document.items() if name not in outdated}
        return self._with(kept | {"plant": table})

    def with_text(self, text: str) -> "Problem":
        """The problem that this TOML states. It may name no file but the one that this one names.

        Args:
            text: The content of a problem file.
        """
        document, text = parse_document(text, "the problem")
        table = document.get("plant", {}).get("table")
        if table is not None and table != self._document.get("plant", {}).get("table"):
            raise InputError(
                "a problem that is given as text reads no new file: give the table's numbers as"
                " knots and values, or save the problem and open that file"
            )
        return self._with(document, text)

    def with_design(self, design: "Design") -> "Problem":
        """The problem with a design as its controller. No export will replace these gains.

        Args:
            design: One of a `DesignResult`'s designs, or a variation of one.
        """
        from pwlsym.problem.designed import designed_document

        document = designed_document(self._document, design, self._kept)
        return Problem(document, self._folder, new_gains=True, plant=self._stand_in)

    def _with(self, document: Document, text: str | None = None) -> "Problem":
        new_gains = self._new_gains
        return Problem(document, self._folder, text, new_gains=new_gains, plant=self._stand_in)

    @cached_property
    def pid(self) -> PID | None:
        """The controller that the problem gives; None if it gives no gain."""
        return checked_pid(*self._loop(None)) if self._gains else None

    def _setup(self, form: PID | None = None, **needs: bool) -> Setup:
        cost = self._document.get("cost", {})
        form = form or PID(0, **self._settings)
        form = replace(form, **(usual := device_defaults(form, self.plant)))
        setup = complete(self.model, form, self.scenarios, **needs, **cost)
        general = {name: value for name, value in self.defaults.items() if name not in FORM}
        return replace(setup, chosen=general | usual | setup.chosen, refines=self._refines)

    @property
    def _may_differentiate(self) -> bool:
        return bool(np.any(self._gains.get("kd", 1)))

    @property
    def terms_left_out(self) -> Any:
        """The keywords of `design` for the terms that the controller sets to 0."""
        return {name: 0 for name in ("ki", "kd") if not np.any(self._gains.get(name, 1))}

    def on_device(self, device: str) -> "Problem":
        """The same problem under that device's law. What `fit` or `design` chose yields to it.

        Args:
            device: The name of a real controller, such as "arduino".
        """
        return self.changed(controller={"device": device})

    def completed_form(self) -> PID:
        """The controller with every default chosen. Gains that are left out are 0."""
        setup = self._setup(derivative=self._may_differentiate)
        return setup.pid([self._gains.get(name, 0.0) for name in GAINS])

    def symbolic_settings(self) -> dict[str, Any]:
        """The keywords of `closed_loop`. Gains that are left out or scheduled stay symbols."""
        form = self.completed_form()
        return ({} if form.zones else self._gains) | {
            name: getattr(form, name) for name in ("filter", "p_weight", "d_weight")
        }

    def generated_source(self) -> str:
        """The Python source that SymPy generates for this loop's cost."""
        return generated_source(self._setup(derivative=self._may_differentiate))

    def compile_cost(self, accuracy: float | None = None) -> CompiledCost:
        """The function from gains to the problem's cost.

        Args:
            accuracy: As in `pwlsym.compile_cost` (None: the exact cost on the model).
        """
        return cost_of(self._setup(derivative=True), accuracy)

    def tune(
        self, *, progress: Callable[[float], None] | None = None, **search: Unpack[SearchKeywords]
    ) -> TuneResult:
        """Search for the gains of least cost, as `pwlsym.tune` does.

        Args:
            progress: A function that is told the share of the work done, from 0 to 1 (None).
            kp, ki, kd, max_sensitivity, max_overshoot, max_settling_time, max_rise_time,
                min_phase_margin, min_gain_margin, crossover, max_noise_gain, response_time,
                operating_range, zones, seed, swarm_size, iterations, method: As in `pwlsym.tune`
                (the keys of [search]).
        """
        check_keys({"search": search})
        settings = SearchSettings(**self.search | search)
        return tune_setup(self._setup(None, **derivative_needs(settings)), settings, progress)

    def design(
        self, *, progress: Callable[[float], None] | None = None, **search: Unpack["DesignSearch"]
    ) -> "DesignResult":
        """Find PIs and PIDs to install, as `pwlsym.design` does.

        Args:
            progress: A function that is told the share of the work done, from 0 to 1 (None).
            max_sensitivity, max_overshoot, max_settling_time, max_rise_time, min_phase_margin,
                min_gain_margin, crossover, max_noise_gain, response_time, operating_range, ki, kd,
                zones: As in `pwlsym.design` (the keys of [search]).
        """
        from pwlsym.tuning.design.design import design_setup

        check_keys({"search": search})
        setup = self._setup(self._kept_form, derivative=False)
        return design_setup(setup, SearchSettings(**self.search | search), self._kept, progress)

    def text_with(self, design: "Design", folder: str | PathLike[str] = ".") -> str:
        """The problem as TOML with a design as its controller.

        Args:
            design: One of a `DesignResult`'s designs.
            folder: The folder of the new file, to which paths in it are relative (".").
        """
        from pwlsym.problem.designed import designed_document, designed_text, path_from

        tables = [path_from(Path(folder), x) for x in named_files(self._document, self._folder)]
        return designed_text(designed_document(self._document, design, self._kept), design, *tables)

    def simulate(self, pid: PID | Sequence[float] | None = None) -> Simulation:
        """The responses of the model and the plant.

        Args:
            pid: A `PID`, or [kp, ki, kd] (the problem's gains). With only its gains set, it takes
                the rest of its form from the problem.
        """
        setup, gains = self._loop(pid)
        span = self.search.get("operating_range")
        span = None if span is None else checked_range("operating_range", span)
        return simulate_closely(setup, gains, span)

    def certify(self, pid: PID | Sequence[float] | None = None) -> "Certificate":
        """Try to prove that the loop is stable, as `pwlsym.certify` does.

        Args:
            pid: A `PID`, or [kp, ki, kd] (the problem's gains). With only its gains set, it takes
                the rest of its form from the problem.
        """
        from pwlsym.proof.certificate.certify import certify_setup

        setup, gains = self._loop(pid)
        return certify_setup(setup, checked_pid(setup, gains))

    def _loop(self, pid: PID | Sequence[float] | None) -> tuple[Setup, Sequence[float]]:
        """A PID with only its gains set takes the rest of its form from the problem."""
        if pid is None:
            if not self._gains:
                raise InputError(
                    "the problem has no gains: give them in [controller], or tune first"
                )
            gains = [self._gains.get(name, 0.0) for name in GAINS]
            setup = self._setup(derivative=bool(np.any(gains[2])))
            left_out = {name: 0.0 for name in GAINS if name not in self._gains}
            return replace(setup, chosen=setup.chosen | left_out), gains
        pid = as_pid(pid)
        form = None if pid == PID(*pid.at(0).gains) else pid
        return self._setup(derivative=pid.differentiates, form=form), pid.gains

    def __repr__(self) -> str:
        return f"<Problem for {self.plant}>"


def load(path: str | PathLike[str]) -> Problem:
    """Read a problem file.

    Args:
        path: The TOML file. Paths in it are relative to its folder.
    """
    document, text = read_document(Path(path))
    return Problem(document, Path(path).parent, text)


def _runnable(settings: dict[str, Any], fixed: dict[str, Any]) -> dict[str, Any]:
    """The settings that agree with what the controller's law fixes."""
    PID(0, **settings)  # a bad value is an error even where it would be left out
    return {name: value for name, value in settings.items() if fixed.get(name, value) == value}


def _texts(warnings: Any) -> tuple[str, ...]:
    if not (
        isinstance(warnings, list) and all(isinstance(x, str) and x.isprintable() for x in warnings)
    ):
        raise InputError(f"warnings must be a list of lines of text, not {shown(warnings)}")
    return tuple(warnings)


def _gains(given: dict[str, Any], zones: Any) -> dict[str, Any]:
    """The gains that are given, in parallel form."""
    pid = PID(given.get("kp", 0), given.get("ki", 0), given.get("kd", 0), zones=zones)
    gains = {name: getattr(pid, name) for name in GAINS if name in given}
    for gain, time in (("ki", "ti"), ("kd", "td")):
        if time in given:
            if gain in given or "kp" not in given:
                raise InputError(f"{time} goes with kp and in place of {gain}: give just those")
            standard = PID.from_standard(pid.kp, zones=zones, **{time: given[time]})
            gains[gain] = getattr(standard, gain)
    return gains
