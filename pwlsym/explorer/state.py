"""What the page is about, and each way to change it. A change that fails changes nothing."""

import contextlib
import re
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pwlsym import (
    MAX_LOG_BYTES,
    Design,
    InputError,
    Problem,
    export_controller,
    fit,
    read_log,
)

FIELDS = ("kp", "ki", "kd", "filter", "p_weight", "d_weight")
Progress = Callable[[float], None] | None


class State:
    """A problem, the design that is shown, and an earlier one to compare it with."""

    def __init__(self, problem: Problem, progress: Progress = None) -> None:
        self.is_closed = False
        self.open(problem, progress)

    def open(self, problem: Problem, progress: Progress = None) -> None:
        """Start at a problem's recommended design. Its own gains, if it has any, are pinned."""
        self.result = self._first_result = problem.design(progress=progress)
        self.problem = self.first_problem = problem
        self.design = self.pinned = self.result.recommended
        self.usual_speed = self.design.crossover
        self.fit: Any = None
        with contextlib.suppress(InputError):  # such as a schedule's, where none is designed
            self.pinned = self._given_gains(problem) or self.pinned

    def _given_gains(self, problem: Problem) -> Design | None:
        if problem.pid is None:
            return None
        settings = {name: getattr(problem.pid, name) for name in (*FIELDS, "tracking_time")}
        return self.design.with_gains(**settings)

    def redesign(self, bounds: Mapping[str, float], progress: Progress = None) -> None:
        problem = self.problem.changed(search=bounds)
        self.result, self.problem = problem.design(progress=progress), problem
        self.design = self.result.recommended

    def reset(self) -> None:
        self.problem, self.result = self.first_problem, self._first_result
        self.design = self.result.recommended

    def pin(self) -> None:
        self.pinned = self.design

    def type_in(self, name: str, text: str) -> None:
        """A gain of a schedule is a list, with a value for each zone."""
        values = [read_number(name, part) for part in re.split("[,;]", text)]
        if len(values) > 1 and not self.design.pid.zones:
            raise InputError(f"{name} is one number: write it with a decimal point, as 2.5")
        change: dict[str, Any] = {name: values if len(values) > 1 else values[0]}
        self.design = self.design.with_gains(**change)

    def set_gains(self, gains: Mapping[str, float]) -> None:
        self.design = self.design.with_gains(in_proportion=True, **gains)

    def set_plant(self, text: str, delay: str, progress: Progress = None) -> None:
        problem = self.first_problem.with_plant(text, read_number("the dead time", delay or "0"))
        self.open(problem, progress)

    def set_problem(self, text: str, progress: Progress = None) -> None:
        """Gains that were edited in the text are shown, and otherwise the design starts anew."""
        problem = self.problem.with_text(text)
        has_new_gains = problem.pid and problem.pid.gains != self.design.pid.gains
        self.open(problem, progress)
        if has_new_gains:
            self.design, self.pinned = self.pinned, self.design

    def fit_log(
        self, name: str, content: bytes, columns: Mapping[str, Any], progress: Progress = None
    ) -> None:
        """The log goes to a folder of its own, under a name that is not the page's choice."""
        suffix = re.search(r"\.\w{1,8}$", name, re.ASCII)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "log" + (suffix[0] if suffix else ""))
            path.write_bytes(content)
            try:
                fitted = fit(read_log(path, **columns), progress=progress)
            except InputError as error:
                raise InputError(str(error).replace(str(path), name)) from None
        self.open(self.problem.with_text(fitted.problem_text), progress)
        self.fit = fitted

    def problem_file(self) -> str:
        return self.problem.with_design(self.design).text

    def export(self, target: str, period: str) -> tuple[str, tuple[str, ...]]:
        """The text and the warnings for the gains that are shown, under the law that will run."""
        problem = self.problem.with_design(self.design)
        if period.strip():
            problem = problem.changed(controller={"sample_time": read_number("the period", period)})
        export = export_controller(problem, target)
        return export.text, export.warnings


def check_size(name: str, size: int) -> None:
    if size > MAX_LOG_BYTES:
        raise InputError(
            f"{name} is larger than the limit of {MAX_LOG_BYTES // 10**6} MB: keep the test alone"
        )


def read_number(name: str, text: str) -> float:
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        raise InputError(f"{name} must be a number, not {text.strip()[:40]!r}") from None
