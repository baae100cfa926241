"""How a continuous and a sampled controller appear in `derive`, in LaTeX and in the report."""

import re

import sympy as sp

from pwlsym.loop.controller import PID
from pwlsym.report.facts import Facts
from pwlsym.report.typesetting import Page
from pwlsym.symbolic import sampled
from pwlsym.symbolic.closed_loop import ClosedLoop
from pwlsym.symbolic.printing import as_text, rounded


class ContinuousLaw:
    """The loop's formulas in s say all there is about it."""

    def __init__(self, form: PID, loop: ClosedLoop) -> None:
        self.form, self.loop = form, loop

    def transfer_functions(self) -> dict[str, sp.Expr]:
        return {"C(s)": self.loop.controller, "T_{h,i}(s)": self.loop.transfer_function}

    def facts(self, digits: int | None) -> Facts | None:
        return None

    def write_section(self, page: Page) -> None:
        """There is nothing to add."""


class SampledLaw(ContinuousLaw):
    """It adds its difference equations and C(z) to the formulas in s, which are its limit."""

    @property
    def formulas(self) -> sampled.Formulas:
        return sampled.formulas(self.form, self.loop.gains)

    def transfer_functions(self) -> dict[str, sp.Expr]:
        return {"C(z)": self.formulas.transfer_function}

    def facts(self, digits: int | None) -> Facts:
        def text(value: sp.Expr) -> str:
            if not isinstance(value, sp.Piecewise):
                return re.sub(r"_\{(.*?)\}", r"[\1]", as_text(rounded(value, digits)))
            (kept, test), (other, _) = value.args
            relation = f"{text(test.lhs)} {test.rel_op.replace('!=', '≠')} {text(test.rhs)}"
            return f"{text(kept)} if {relation}, else {text(other)}"

        equations, ratio = self.formulas
        return {
            "sample_time": self.form.sample_time,
            "device": self.form.device,
            "difference_equations": [f"{text(left)} = {text(right)}" for left, right in equations],
            "transfer_function": text(ratio),
        }

    def write_section(self, page: Page) -> None:
        equations, ratio = self.formulas
        times = rf"At $t = {self.form.sample_time:g}\,k$"
        law = f" follows the law of {self.form.device} and" if self.form.device else ""
        page.text(r"\section{The sampled controller}")
        page.add(f"The loops above are its limit for short periods. {times} it{law} computes")
        for left, right in equations:
            page.formula(left, right)
        page.text("and holds $u_k$ for one period. Within any limits, $-y$ acts on $u$ through")
        page.formula("C(z)", ratio)


def law_of(form: PID, loop: ClosedLoop) -> ContinuousLaw:
    return (SampledLaw if form.sample_time else ContinuousLaw)(form, loop)
