"""Formulas in LaTeX, in the paper's notation, and a page on which long ones break."""

import re
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from pwlsym.plant.display import Sides
from pwlsym.plant.plant import Plant
from pwlsym.report.names import missing_letters, primes, tex_name
from pwlsym.symbolic.printing import rounded
from pwlsym.symbolic.symbols import s

_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage[a4paper,margin=2.2cm]{geometry}
\usepackage{amsmath,array,booktabs,graphicx,longtable}
\setlength{\parindent}{0pt}\setlength{\parskip}{6pt}
% Sums break between their terms; a term that is wider than the line is scaled to fit.
\newcommand{\fit}[1]{\sbox0{$\displaystyle#1$}%
  \ifdim\wd0>0.9\linewidth\resizebox{0.9\linewidth}{!}{\usebox0}\else\usebox0\fi}
\newcommand{\formula}[1]{{\par\raggedright\leftskip=2em\hangindent=2em
  \lineskip=5pt\lineskiplimit=5pt #1\par}}"""


def _rank(term: sp.Expr) -> tuple[int, int]:
    """The order of the term's derivative of y or of δ, and then its power of s."""
    orders = [int(d.derivative_count) + 1 for d in term.atoms(sp.Derivative)]
    orders += [int((*d.args, 0)[1]) + 1 for d in term.atoms(sp.DiracDelta)]
    signals = (x.name for x in term.free_symbols if x.is_real or re.fullmatch("y'*", x.name))
    orders += [name.count("'") + 1 for name in signals]
    power = sp.degree(term, s) if term.has(s) and term.is_polynomial(s) else 0
    return max(orders, default=0), int(power)


def _ordered(expression: sp.Expr) -> list[sp.Expr]:
    return sorted(expression.as_ordered_terms(), key=_rank, reverse=True)


class _Printer(LatexPrinter):
    """Highest derivatives and powers first, and coefficients in front of what they multiply."""

    def _as_ordered_terms(self, expression: sp.Expr, order: Any = None) -> list[sp.Expr]:
        return _ordered(expression)

    def _print_Mul(self, product: sp.Mul) -> str:
        if len(product.args) == 2:
            variable, coefficient = sorted(product.args, key=lambda factor: factor.is_Add)
            is_plain = variable.is_Symbol or (variable.is_Pow and variable.base == s)
            if (
                is_plain
                and coefficient.is_Add
                and any(_rank(variable))
                and not any(_rank(coefficient))
            ):
                return rf"\left({self._print(coefficient)}\right) {self._print(variable)}"
        return super()._print_Mul(product)

    def _print_Heaviside(self, step: sp.Heaviside, exp: str | None = None) -> str:
        return rf"\eta({self._print(step.args[0])})"

    def _print_DiracDelta(self, impulse: sp.DiracDelta, exp: str | None = None) -> str:
        argument, order = (*impulse.args, 0)[:2]
        return rf"\delta{primes(order)}({self._print(argument)})"

    def _print_Derivative(self, derivative: sp.Derivative) -> str:
        if not isinstance(derivative.expr, AppliedUndef):
            return super()._print_Derivative(derivative)
        name, (t,) = tex_name(derivative.expr.func.__name__), derivative.expr.args
        return f"{name}{primes(derivative.derivative_count)}({self._print(t)})"

    def _print_Function(self, call: sp.Function, exp: str | None = None) -> str:
        if not isinstance(call, AppliedUndef):
            return super()._print_Function(call, exp)
        name = tex_name(call.func.__name__).replace(r"\mathrm", r"\operatorname", 1)
        name = name if exp is None else f"{{{name}}}^{{{exp}}}"
        return rf"{name}{{\left({','.join(map(self._print, call.args))} \right)}}"

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        """A plant's signals are real. Other symbols keep SymPy's conventions, such as xdot."""
        if not symbol.is_real and re.fullmatch(r"\w+(_\{[\w,+-]+\})?", symbol.name, re.ASCII):
            return super()._print_Symbol(symbol, style)
        return tex_name(symbol.name)


def tex(expression: Any, digits: int | None) -> str:
    expression = rounded(sp.S(expression), digits)
    # Factors that are words would run together.
    has_words = any(
        x.is_real and re.search(r"\\(mathrm|text)", tex_name(x.name))
        for x in expression.free_symbols
    )
    spacing = r"\, " if has_words else None
    return _Printer({"ln_notation": True, "mul_symbol": spacing}).doprint(expression)


def signed(term: str) -> str:
    return f" {term}" if term.startswith("-") else f" + {term}"


def summands(expression: sp.Expr, digits: int | None) -> list[str]:
    """The summands with their signs. A long one is multiplied out, so that lines can break."""
    terms = []
    for term in _ordered(rounded(sp.S(expression), digits)):
        is_long = len(tex(term, None)) > 170 and sp.denom(term).is_number
        terms += _ordered(sp.expand_mul(term)) if is_long and not term.is_Piecewise else [term]
    first, *others = (tex(term, None) for term in terms)
    return [first, *map(signed, others)]


def coordinates(plant: Plant) -> list[str]:
    combinations = plant.split.projection * sp.Matrix(plant.description.variables)
    return [tex(combination, 6) for combination in combinations]


def plant_sides(plant: Plant) -> list[Sides]:
    """The sides of the plant's equations, with every name marked as the user's."""

    def marked(side: sp.Expr) -> sp.Expr:
        names = (x for x in side.free_symbols if not x.is_real and x.name not in ("s", "t"))
        return side.xreplace({x: sp.Symbol(x.name, real=True) for x in names})

    return [(tuple(map(marked, left)), marked(right)) for left, right in plant.equations]


def plant_lines(plant: Plant, digits: int | None) -> list[str]:
    return [
        tex(first, digits)
        + "".join(signed(tex(part, digits)) for part in others if part != 0)
        + f" = {tex(right, digits)}"
        for (first, *others), right in plant_sides(plant)
    ]


class Page:
    def __init__(self, digits: int | None) -> None:
        self.digits, self.lines = digits, list[str]()

    @property
    def source(self) -> str:
        body = [r"\begin{document}", *self.lines, r"\end{document}", ""]
        return "\n".join([_PREAMBLE, *missing_letters("".join(body)), *body])

    def text(self, *lines: str) -> None:
        """Begin a paragraph."""
        self.lines += ["", *lines]

    def add(self, line: str) -> None:
        """Continue the paragraph."""
        self.lines.append(line)

    def formula(
        self, left: str | sp.Expr, right: sp.Expr, relation: str = "=", *, is_rounded: bool = False
    ) -> None:
        before = [left] if isinstance(left, str) else summands(left, self.digits)
        first, *others = summands(right, None if is_rounded else self.digits)
        parts = [*before, f"{relation} {first}", *others]
        boxes = [rf"\fit{{{parts[0]}}}", *(rf"\fit{{{{}}{part}}}" for part in parts[1:])]
        self.add(r"\formula{" + "\\allowbreak\n  ".join(boxes) + "}")

    def matrices(self, named: dict[str, sp.Matrix]) -> None:
        def entries(matrix: sp.Matrix) -> str:
            rows = (" & ".join(tex(x, self.digits) for x in row) for row in matrix.tolist())
            body = r"\\ ".join(rows)
            return rf"\begin{{bmatrix}}{body}\end{{bmatrix}}" if len(matrix) > 1 else body

        boxes = (rf"\fit{{{name} = {entries(matrix)}}}" for name, matrix in named.items())
        self.add(r"\formula{" + ",\\quad\n  ".join(boxes) + "}")

    def ratio(self, name: str, expression: sp.Expr) -> None:
        """One fraction if it is short, and otherwise numerator and denominator line by line."""
        if len(tex(expression, self.digits)) < 150:
            top, bottom = ("".join(summands(part, self.digits)) for part in sp.fraction(expression))
            self.add(rf"\formula{{\fit{{{name} = \frac{{{top}}}{{{bottom}}}}}}}")
            return
        self.add(rf"\formula{{${name} = N(s)/D(s)$, with}}")
        for letter, part in zip("ND", sp.fraction(expression), strict=True):
            self.formula(f"{letter}(s)", part)
