"""Stability of a polynomial as inequalities in its coefficients."""

import sympy as sp


def hurwitz_conditions(polynomial: sp.Poly) -> list[sp.Expr]:
    """Inequalities that all hold just when the leading coefficient is positive and every root
    lies in the open left half-plane.

    This is Liénard and Chipart's form: all coefficients, and every other Hurwitz determinant.
    Conditions that always hold are left out, and one that never does is SymPy's `false`.
    """
    c, degree = polynomial.all_coeffs(), polynomial.degree()
    names = sp.symbols(f"c:{degree + 1}", cls=sp.Dummy)
    hurwitz = sp.Matrix(
        degree, degree, lambda i, j: names[2 * j - i + 1] if 0 <= 2 * j - i + 1 <= degree else 0
    )
    minors = [hurwitz[:k, :k].det(method="berkowitz") for k in range(degree - 1, 1, -2)]
    values = dict(zip(names, c, strict=True))
    conditions = [value > 0 for value in (*c, *(minor.xreplace(values) for minor in minors))]
    return [condition for condition in conditions if condition is not sp.true]
