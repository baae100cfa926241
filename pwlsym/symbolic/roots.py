"""Exact real numbers made from the roots of a polynomial of any degree.

SymPy's CRootOf takes rational coefficients only, is slow on close complex pairs and cannot be
lambdified, so results hold these instead.
"""

from functools import lru_cache
from typing import Any, ClassVar

import mpmath
import sympy as sp

from pwlsym._errors import InputError

_GUARD_DIGITS = 40


def to_mpmath(number: sp.Expr) -> Any:
    """At mpmath's present precision."""
    return mpmath.mpf(sp.N(number, mpmath.mp.dps + 5))


@lru_cache(maxsize=256)
def upper_roots(coefficients: tuple[sp.Expr, ...], digits: int) -> tuple[Any, ...]:
    """The real roots and those above the real axis, by real and then imaginary part."""
    with mpmath.workdps(digits):
        values = [to_mpmath(c) for c in coefficients]
        try:
            roots = mpmath.polyroots(values, maxsteps=500 + 5 * digits, extraprec=4 * digits)
        except mpmath.mp.NoConvergence:
            raise InputError("the poles cannot be separated: simplify the coefficients") from None
        tiny = mpmath.mpf(10) ** (10 - digits)
        roots = [z.real if abs(z.imag) <= tiny * abs(z) else z for z in roots]
        size = max(map(abs, roots)) or 1
        return tuple(
            sorted(
                (z for z in roots if z.imag >= 0),
                key=lambda z: (mpmath.nint(z.real / size * 10**25), z.imag),
            )
        )


class _PartAtRoot(sp.Expr):
    """A part of g(x), where x is root number k of q in `upper_roots`. The arguments are g, q, k,
    with the polynomials as tuples of coefficients."""

    part: ClassVar[str]
    is_number = is_real = is_commutative = True

    def __new__(cls, g: Any, q: Any, index: int) -> "_PartAtRoot":
        return sp.Expr.__new__(cls, sp.Tuple(*g), sp.Tuple(*q), sp.Integer(index))

    def _eval_evalf(self, bits: int) -> sp.Float:
        g, q, index = self.args
        digits = _GUARD_DIGITS * (2 + int(bits * 0.302) // _GUARD_DIGITS) + 10
        with mpmath.workdps(digits):
            value = mpmath.polyval([to_mpmath(c) for c in g], upper_roots(tuple(q), digits)[index])
            part = value.real if self.part == "re" else value.imag
            is_zero = abs(part) < abs(value) * mpmath.mpf(10) ** (15 - digits)
            return sp.Float(0 if is_zero else part, precision=bits)

    def _eval_derivative(self, _symbol: sp.Symbol) -> sp.Expr:
        return sp.S.Zero

    def _shown(self) -> sp.Expr:
        g, q, index = self.args
        x = sp.Symbol("x")
        root = sp.Function("root")(sp.Poly(q, x).as_expr(), index)
        return getattr(sp, self.part)(sp.Poly(g, x).as_expr().subs(x, root), evaluate=False)

    def _sympystr(self, printer: Any) -> str:
        return printer._print(self._shown())

    def _pythoncode(self, printer: Any) -> str:
        return f"({printer._print(self.evalf(max(mpmath.mp.dps, 50)))})"

    _latex = _pretty = _sympystr
    _numpycode = _mpmathcode = _lambdacode = _pythoncode


class RealPartAtRoot(_PartAtRoot):
    part = "re"


class ImaginaryPartAtRoot(_PartAtRoot):
    part = "im"
