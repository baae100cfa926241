"""The user's equations with their fitted constants, and how they replay the logs."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from pwlsym._display import displayed
from pwlsym.measurements.intervals import Span
from pwlsym.measurements.result import Replay
from pwlsym.plant.plant import Plant

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@displayed
@dataclass(frozen=True, eq=False)
class EquationFit:
    """What `fit` found for a given `plant`: its constants, and how well it replays the logs."""

    plant: Plant
    """With the fitted constants, each signal at its mean, the log's labels and the uncertainty."""
    parameters: dict[str, Span]
    """Each estimated constant as (value, low, high). An end of the 95% interval may be infinite."""
    undetermined: tuple[tuple[str, ...], ...]
    """Groups of constants that the log cannot tell apart, and single ones that it leaves open."""
    warnings: tuple[str, ...]
    training: Replay = field(repr=False)
    """The log and the free runs. The linear one is that of first order with dead time."""
    validation: Replay | None = field(repr=False)
    start: str = field(repr=False)
    """The plant's state when the log began, in words."""
    closed_loop: bool = field(repr=False)
    """Whether the input was seen to react to the output."""
    chosen: dict[str, str] = field(repr=False)
    """The names in the equations that were taken for the input and the output."""
    problem_text: str = field(repr=False)
    """A problem file with the equations, a step, limits and the plant's uncertainty."""

    def __repr__(self) -> str:
        return f"<EquationFit of {', '.join(self.parameters)}: RMSE {self.rmse:.4g}>"

    @property
    def rmse(self) -> float:
        """The RMS error of the plant's free run, in the output's unit."""
        return self.training.rmse

    @property
    def first_order_rmse(self) -> float:
        """The RMS error of the best linear first-order plant with dead time, as a yardstick."""
        return self.training.linear_rmse

    def plot(self) -> Figure:
        """The logs with both free runs, and the inputs."""
        from pwlsym.report.equation_figure import equation_figure

        return equation_figure([self.training, *([self.validation] if self.validation else [])])
