import mpmath
import pytest
import sympy as sp

from pwlsym import InputError, inverse_laplace

s, t = sp.symbols("s t")
log2 = sp.log(2)

RATIONAL = [
    ([1, 5, 3], [1, 2, 6, 3, 0]),
    ([1, 2, 1], [1, 4, 6, 5, 3, 1, 0]),
    ([20000.0, 1600.0, 30.0], [20000.0, 5600.0, 266.0, 3.0, 0]),
    ([768], [1, 12, 86, 300, 625]),
    ([80, 200, 160000, 300000, 80000000, 100000000], [8, 22, 16025, 33050, 8015000, 11000000, 0]),
    ([1, log2], [1, log2, 3, 1]),
    ([1], [1, 2 * sp.sqrt(2), 2]),
    ([1], [1, sp.log(4), log2**2]),
    ([1, 0], [1, 0, 3, 0, 1]),
    ([1], [1, 2, 5, 6, 6, 4, 1]),  # the square of an irreducible cubic
    ([2, 1], [1, 7, 1, 0, 0, 0]),
]


def ratio(top, bottom):
    return sp.Poly(top, s).as_expr() / sp.Poly(bottom, s).as_expr()


def by_matrix_exponential(top, bottom, time):
    top, bottom = ([mpmath.mpf(sp.N(c, 60)) for c in p] for p in (top, bottom))
    size = len(bottom) - 1
    companion = mpmath.zeros(size)
    for k in range(size):
        companion[size - 1, k] = -bottom[size - k] / bottom[0]
        if k:
            companion[k - 1, k] = 1
    flow = mpmath.expm(companion * time)
    return sum(c * flow[k, size - 1] for k, c in enumerate(reversed(top))) / bottom[0]


@pytest.mark.parametrize(("top", "bottom"), RATIONAL)
def test_against_the_matrix_exponential(top, bottom):
    exact, rounded = (inverse_laplace(ratio(top, bottom), s, t, digits=d) for d in (None, 40))
    assert not exact.has(sp.I)
    assert exact.has(sp.Float) == isinstance(top[0], float)
    function = sp.lambdify(t, exact)
    with mpmath.workdps(60):
        for time in (sp.Rational(3, 10), sp.S(7)):
            wanted = by_matrix_exponential(top, bottom, mpmath.mpf(time.p) / time.q)
            assert function(float(time)) == pytest.approx(float(wanted), rel=1e-11, abs=1e-14)
            assert abs(rounded.subs(t, time).evalf(40) - wanted) < 1e-33
            if not exact.has(sp.Float):
                assert abs(exact.subs(t, time).evalf(40) - wanted) < 1e-33


@pytest.mark.parametrize(("top", "bottom"), RATIONAL[:5])
@pytest.mark.filterwarnings("error")
def test_final_values_without_overflow(top, bottom):
    function = sp.lambdify(t, inverse_laplace(ratio(top, bottom), s, t))
    assert function(1e6) == pytest.approx(0 if bottom[-1] else top[-1] / bottom[-2])


def test_impulses_and_delays():
    step = sp.Heaviside
    assert inverse_laplace(s**3, s, t) == sp.DiracDelta(t, 3)
    assert inverse_laplace(s**2 / (s + 1), s, t) == sp.DiracDelta(t, 1) - sp.DiracDelta(t) + sp.exp(
        -t
    ) * step(t)
    lag = sp.Symbol("L", positive=True)
    pulse = (1 - sp.exp(-lag * s)) / s
    assert (
        inverse_laplace(pulse, s, t)
        == inverse_laplace(sp.expand(pulse), s, t)
        == step(t) - step(t - lag)
    )
    late = sp.lambdify(t, inverse_laplace(sp.exp(-500.0 * s) / (s + 2), s, t))
    assert [late(1.0), late(501.0)] == pytest.approx([0, float(sp.exp(-2))])


@pytest.mark.parametrize(
    "gains", [(2, 9, 1), (9, 2, 1), (2, 2, 1)], ids=["under", "over", "critical"]
)
def test_symbolic_gains_cover_all_three_damping_cases(gains):
    kp, ki, kd = symbols = sp.symbols("K_p K_i K_d")
    top, bottom = [kd, kp, ki], [1 + kd, 2 + kp, ki, 0]
    values = dict(zip(symbols, gains, strict=True))
    found = inverse_laplace(ratio(top, bottom), s, t).subs(values).subs(t, 2)
    wanted = by_matrix_exponential(*([sp.S(c).subs(values) for c in p] for p in (top, bottom)), 2)
    assert float(found) == pytest.approx(float(wanted))


@pytest.mark.parametrize(
    "expression", ["1/s", sp.sqrt(s), sp.exp(s) / s, 1 / (s + sp.exp(-s)), 1 / (s + 1) ** 999]
)
def test_what_cannot_be_inverted_is_refused(expression):
    with pytest.raises(InputError):
        inverse_laplace(expression, s, t)
