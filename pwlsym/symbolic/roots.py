"""Exact real numbers made from the roots of a polynomial of any degree.

SymPy's CRootOf takes rational coefficients only, is slow on close complex pairs and cannot be
lambdified, so results hold these instead.
"""

from functools import lru_cache
from typing import Any, ClassVar

import mpmath
import sympy as sp

from pwlsym._errors import InputError
from pwlsym.approximation.precision import Context, context, to_mpmath

_GUARD_DIGITS = 40
_MAX_GUARD_DIGITS = 500


@lru_cache(maxsize=256)
def upper_roots(coefficients: tuple[sp.Expr, ...], mp: Context) -> tuple[Any, ...]:
    """The real roots and those above the real axis, by real and then imaginary part."""
    digits = mp.dps
    # Close roots depend on more digits of the coefficients than they have themselves.
    values = [to_mpmath(c, context(2 * digits)) for c in coefficients]
    try:
        roots = mp.polyroots(values, maxsteps=500 + 5 * digits, extraprec=4 * digits)
    except mp.NoConvergence:
        raise InputError("the poles cannot be separated: simplify the coefficients") from None
    tiny = mp.mpf(10) ** (10 - digits)
    roots = [z.real if abs(z.imag) <= tiny * abs(z) else z for z in roots]
    size = max(map(abs, roots)) or 1
    upper = (z for z in roots if z.imag >= 0)
    return tuple(sorted(upper, key=lambda z: (mp.nint(z.real / size * 10**25), z.imag)))


def distinct_roots(polynomial: sp.Poly, mp: Context) -> list[tuple[Any, int]]:
    """The same with their multiplicities, for rational coefficients.

    Roots that share a quarter of the digits count as one, at their mean: rounding √2 must not
    split the double root of (s + √2)² into two whose huge residues cancel.
    """
    clusters: list[list[Any]] = []
    near = mp.mpf(10) ** -(mp.dps // 4)
    for factor, count in polynomial.sqf_list()[1]:
        upper = upper_roots(tuple(factor.all_coeffs()), mp)
        for z in (*upper, *(z.conjugate() for z in upper if z.imag)):
            cluster = next((c for c in clusters if abs(c[0] - z) <= near * abs(z)), None)
            if cluster is None:
                clusters.append(cluster := [])
            cluster += [z] * count
    means = ((mp.fsum(cluster) / len(cluster), len(cluster)) for cluster in clusters)
    return [(z if z.imag else z.real, count) for z, count in means if z.imag >= 0]


def share_no_root(first: sp.Poly, second: sp.Poly) -> bool:
    """A quick test for coefficients that are numbers. Roots that nearly agree count as shared."""
    mp = context(60)
    values = [to_mpmath(c, mp) for c in second.all_coeffs()]
    try:
        roots = upper_roots(tuple(first.all_coeffs()), mp)
    except InputError:
        return False
    sizes = [abs(c) for c in values]
    return all(abs(mp.polyval(values, z)) > 1e-20 * mp.polyval(sizes, abs(z)) for z in roots)


class _PartAtRoot(sp.Expr):
    """A part of g(x), where x is root number k of q in `upper_roots`. The arguments are g, q, k,
    with the polynomials as tuples of coefficients."""

    part: ClassVar[str]
    is_number = is_real = is_commutative = True

    def __new__(cls, g: Any, q: Any, index: int) -> "_PartAtRoot":
        return sp.Expr.__new__(cls, sp.Tuple(*g), sp.Tuple(*q), sp.Integer(index))

    def _eval_evalf(self, bits: int) -> sp.Float:
        g, q, index = self.args
        wanted = int(bits * 0.302)
        mp = context(_GUARD_DIGITS * (2 + wanted // _GUARD_DIGITS) + 10)
        while True:
            root, coefficients = upper_roots(tuple(q), mp)[index], [to_mpmath(c, mp) for c in g]
            value = mp.polyval(coefficients, root)
            noise = 1e15 * mp.eps * mp.polyval([abs(c) for c in coefficients], abs(root))
            # g has large coefficients that cancel if the roots are close.
            if noise <= abs(value) * mp.mpf(10) ** -wanted or mp.dps > wanted + _MAX_GUARD_DIGITS:
                break
            mp = context(2 * mp.dps)
        part = value.real if self.part == "re" else value.imag
        return sp.Float(0 if abs(part) < noise else part, precision=bits)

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
