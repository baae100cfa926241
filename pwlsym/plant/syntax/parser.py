"""A recursive-descent reader for formulas. Users' text is never evaluated as code.

sum      = product {("+" | "-") product}
product  = signed {("*" | "/") signed | power}        (0.5y is a product)
signed   = {"+" | "-"} power
power    = atom ["^" signed]
atom     = number | name | function "(" list ")" | "(" sum ")" | "|" sum "|" | "√" atom
         | "⟨" list "⟩"
list     = sum {"," sum}
"""

from collections.abc import Callable, Collection, Mapping

import sympy as sp

from pwlsym._errors import InputError, shown, suggestion
from pwlsym.plant.description import LAPLACE
from pwlsym.plant.signals import signal
from pwlsym.plant.syntax import ambiguity, matlab, vocabulary
from pwlsym.plant.syntax.tokens import Token
from pwlsym.plant.unknown import is_constant

MAX_NESTING = 30


class Parser:
    """`signals` are the names that may be followed by (t). Without an `input`, the text is about
    transfer functions, and they may be followed by (s) or (z). `LAPLACE` stands for either."""

    def __init__(
        self, parameters: Mapping[str, sp.Expr], signals: Collection[str], input: str | None
    ) -> None:
        self.values = dict(parameters)
        """Of the parameters, and of the signals that have been defined so far."""
        self.signals, self.input = signals, input
        self.warnings: list[str] = []
        self.delays: set[sp.Expr] = set()
        """Those with which the input was used."""
        self.inserted = 0
        self.periods: set[sp.Expr] = set()
        """Those of the parts of a transfer function: 0 in s, and −1 in z if none is stated."""

    def sides(self, tokens: list[Token]) -> list[sp.Expr]:
        """The formulas between the equals signs."""
        self.tokens = [*tokens, Token("end", "")]
        self.position = self.depth = 0
        self.inside_bars = False
        sides = [self.sum()]
        while self.accept("="):
            sides.append(self.sum())
        if self.next.kind != "end":
            raise self.unexpected("an operator")
        return sides

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def accept(self, *texts: str) -> bool:
        ahead = self.tokens[self.position : self.position + len(texts)]
        found = tuple(token.text for token in ahead) == texts
        self.position += found * len(texts)
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected(repr(text))

    def unexpected(self, wanted: str) -> InputError:
        read = "".join(token.text for token in self.tokens[: self.position])[-25:]
        place = f"after {read!r}" if read else "at the start"
        found = shown(self.next.text) if self.next.text else "the end"
        return InputError(f"cannot read the equation {place}: expected {wanted}, found {found}")

    def nested(self, rule: Callable[[], sp.Expr], *, inside_bars: bool = False) -> sp.Expr:
        if self.depth >= MAX_NESTING:
            raise InputError(f"the equation is nested more than {MAX_NESTING} deep: flatten it")
        outside, self.inside_bars = self.inside_bars, inside_bars
        self.depth += 1
        value = rule()
        self.depth -= 1
        self.inside_bars = outside
        return value

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while self.next.text in ("+", "-"):
            terms.append(self.product())
        return vocabulary.checked(sp.Add(*terms))

    def product(self) -> sp.Expr:
        factors = [self.factor("")]
        value = factors[0].value
        while (joint := self.next.text) in ("*", "/") or self.starts_a_factor():
            last = self.factor(joint if self.accept("*") or self.accept("/") else "")
            factors.append(last)
            if joint == "/":
                value = vocabulary.quotient(value, last.value)
            else:
                value = vocabulary.checked(value * last.value)
        self.warnings += ambiguity.doubts_about_product(factors)
        return value

    def factor(self, joint: str) -> ambiguity.Factor:
        start, value = self.position, self.signed()
        text = ambiguity.spelled(self.tokens[start : self.position])
        return ambiguity.Factor(joint, text if joint else text.lstrip("+-"), value)

    def starts_a_factor(self) -> bool:
        opens_bars = self.next.text == "|" and not self.inside_bars
        return self.next.kind == "name" or self.next.text in ("(", "√") or opens_bars

    def signed(self) -> sp.Expr:
        sign = 1
        while self.next.text in ("+", "-"):
            sign *= -1 if self.next.text == "-" else 1
            self.position += 1
        return sign * self.power()

    def power(self) -> sp.Expr:
        base = self.atom()
        if not self.accept("^"):
            return base
        return vocabulary.power(base, self.nested(self.signed, inside_bars=self.inside_bars))

    def atom(self) -> sp.Expr:
        kind, text = self.next
        if kind in ("number", "name"):
            self.position += 1
            return vocabulary.literal(text) if kind == "number" else self.name(text)
        if self.accept("("):
            value = self.nested(self.sum)
            self.expect(")")
            return value
        if self.accept("|"):
            value = self.nested(self.sum, inside_bars=True)
            self.expect("|")
            return sp.Abs(value)
        if self.accept("√"):
            return vocabulary.call("sqrt", [self.nested(self.atom, inside_bars=self.inside_bars)])
        if self.input is None and self.accept("⟨"):
            return matlab.Row(*([] if self.accept("⟩") else self.listed("⟩")))
        raise self.unexpected("a number, a name or '('")

    def listed(self, closing: str) -> list[sp.Expr]:
        entries = [self.nested(self.sum)]
        while self.accept(","):
            entries.append(self.nested(self.sum))
        self.expect(closing)
        return entries

    def name(self, text: str) -> sp.Expr:
        if text.rstrip("'") in self.signals:
            return self.signal(text)
        if text in self.values:
            return self.values[text]
        if text.lower() in vocabulary.FUNCTIONS:
            return self.call(text.lower())
        if text in vocabulary.CONSTANTS:
            return vocabulary.CONSTANTS[text]
        if self.input is None:
            return self.transfer_name(text)
        raise InputError(self.unknown(text))

    def transfer_name(self, text: str) -> sp.Expr:
        """A name that has a meaning only in a transfer function."""
        if text in ("s", "z"):
            self.periods.add(sp.S.Zero if text == "s" else sp.S.NegativeOne)
            return LAPLACE
        if text in (matlab.DELAY.name, matlab.RISING.name):
            return sp.Symbol(text)
        if text in matlab.COMMANDS and self.accept("("):
            value, period = matlab.call(text, self.listed(")"))
            if text != "conv":
                self.periods.add(period)
            return value
        if text == "delay" and self.accept("("):
            length = self.nested(self.sum)
            self.expect(")")
            if not is_constant(length):
                raise InputError("delay takes the dead time as a number, as in delay(2)/(s + 1)")
            return sp.exp(-length * LAPLACE)
        raise InputError(self.unknown(text))

    def signal(self, text: str) -> sp.Expr:
        delay = sp.S.Zero
        if self.input is None and "z" not in {*self.values, *self.signals}:
            self.accept("(", "z", ")")
        if not self.accept("(", "t" if self.input else "s", ")") and self.accept("(", "t"):
            if text.rstrip("'") != self.input or self.next.text not in ("+", "-"):
                raise InputError(
                    f"write {text} without a shifted time: only the input can be late, as in"
                    f" {self.input or 'u'}(t - 2), or by `delay`"
                )
            delay = -self.nested(self.sum)
            self.expect(")")
        if text.rstrip("'") == self.input:
            self.delays.add(delay)
        if text not in self.values:
            return signal(text)
        self.inserted += vocabulary.size(self.values[text])
        if self.inserted > 2 * vocabulary.MAX_OPERATIONS:
            raise vocabulary.too_long()
        return self.values[text]

    def call(self, name: str) -> sp.Expr:
        exponent = sp.S.One
        if self.accept("^"):  # sin^2(y); sin^-1(y) is ambiguous, and refused by atom()
            exponent = self.nested(self.atom)
            if not (exponent.is_Integer and exponent > 0):
                raise InputError(f"write {name}(…)^k, or the inverse function by its own name")
        if not self.accept("("):
            raise InputError(f"{name} needs brackets around its argument, as in {name}(y)")
        return vocabulary.power(vocabulary.call(name, self.listed(")")), exponent)

    def unknown(self, text: str) -> str:
        if text == "t":
            return vocabulary.TIME_VARYING
        if text.lower() in ("nan", "inf"):
            return f"the equation contains {text}: give a finite number"
        if self.next.text == "(" and len(text) > 2:
            return f"unknown function {shown(text)}. {suggestion(text, vocabulary.FUNCTIONS)}"
        if self.input is None and text.upper() == "U":
            return "leave the input out of a transfer function: write Y(s)/U(s) = …"
        known = filter(str.isidentifier, sorted({*self.signals, *self.values, self.input or "s"}))
        equation = f" or an equation such as {text[:30]}' = …," if self.input else ""
        return (
            f"unknown name {shown(text)}: give its value in `parameters`,{equation} or put *"
            f" between factors. {suggestion(text, known)}"
        )
