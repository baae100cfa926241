"""Any text gives a plant or an InputError, quickly."""

import time

from hypothesis import given, settings
from hypothesis import strategies as st

from pwlsym import InputError, Plant

SOUP = r"""
    y u x v s t e z K y' y'' x' v' u' dx/dt d/dt ẋ θ̈ 0 1 2 0.5 1e300 999 pi G(s) (t) (t-1) [k] [k-1]
    + - * / ^ = ( ) [ ] { } , ; | ' √ ² _ ⟨ ⟩ . $ & --- ^(2) ^{(2)} ^-1
    exp( sqrt( ln( abs( sign( max( tan( tf( zpk( conv( delay( 'InputDelay' InputDelay
    \frac \dot \sqrt \left( \right) \sin \theta \\ \begin{aligned}
"""
WORDS = [*SOUP.split(), " ", "\n"]
VALID = [
    "y'' + K*(1 - y^2)y' + sin(y) = 2u(t - 1)",
    "G(s) = (1 - 2s)e^(-0.5s)/((s + 1)^3(s - K)) + exp(-s/2)/s",
    "tf([1 2], [1 3 2], 'InputDelay', 2)*zpk([], [-1 -K], 5)",
    "r = 7e10*exp(-8750/y)*x; x' = 1 - x - r; y' = 350 - y + 209r + 2(u - y)",
    "2x'' + cos(y)*y'' = u - |x|; cos(y)*x'' + y'' = sqrt(x - y)",
    "G(z) = (0.1z + 0.05)z^-2/((z - 1)(z - 0.5)); Sample time: 0.1 seconds",
    "x[k+1] = 0.9x[k] + K*u[k-2]; y(k) = 0.5y(k-1) + x(k); Ts = 2",
    "x'' + 3x' + x^3 = u' + 4u; y = max(x, 0)",
    r"\begin{align} \dot{x}_1 &= y \\ \frac{dy}{dt} &= \frac{u}{K} - \sin x_1 \end{align}",
]


@st.composite
def mutations(draw):
    text = draw(st.sampled_from(VALID))
    for _ in range(draw(st.integers(1, 3))):
        start, length = draw(st.integers(0, len(text))), draw(st.integers(0, 3))
        text = text[:start] + draw(st.sampled_from(["", *WORDS])) + text[start + length :]
    return text


@settings(max_examples=600)
@given(mutations() | st.lists(st.sampled_from(WORDS), max_size=12).map("".join) | st.text())
def test_any_text_gives_a_plant_or_an_input_error(text):
    start = time.process_time()
    try:
        answer = str(Plant(text, {"K": 2}))
        assert " = " in answer
    except InputError as error:
        answer = str(error)
    assert len(answer) > 5
    assert time.process_time() - start < 3
