"""No answer may depend on the units of time, input or output."""

import math

import numpy as np
import pytest

import pwlsym
from pwlsym import PID, Plant

SHAPES = [
    "1/(s + 1)^8",
    "1/(s + 1)^5",
    "exp(-0.7*s)/((s + 1)*(3*s + 1))",
    "(1 - 2*s)/(s + 1)^3",
    "(2*s + 1)*exp(-0.3*s)/((s + 1)^2*(5*s + 1))",
    "1/(s*(s + 1)^3)",
    "1/((s^2 + 0.4*s + 1)*(2*s + 1))",
    "exp(-s)/((s + 1)*(1e-4*s + 1))",
    "(0.64*s + 1)/(0.27*s + 1)",
]


class Units:
    """The factors by which times, inputs and outputs grow as numbers."""

    def __init__(self, seed=None):
        powers = [0] * 3 if seed is None else np.random.default_rng(seed).integers(-5, 6, 3)
        self.time, self.input, self.output = (float(f"1e{k}") for k in powers)
        self.gain = self.input / self.output

    def plant(self, shape):
        return Plant(f"{self.output / self.input:.0e}*" + shape.replace("s", f"({self.time}*s)"))

    def pid(self, period, limits=None):
        gains = 0.15 * self.gain, 0.012 * self.gain / self.time, 0.03 * self.gain * self.time
        times = {"filter": 0.2, "tracking_time": limits and 3, "sample_time": period}
        times = {name: time and time * self.time for name, time in times.items()}
        return PID(*gains, limits=limits and np.multiply(limits, self.input), **times)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("period", [None, 0.002, 0.3])
def test_margins(shape, period):
    def figures(units):
        found = pwlsym.margins(units.plant(shape), units.pid(period))
        rates = found.gain_crossover, found.poles[0].real
        margins = found.stable, found.ms, found.mt, found.gain_margin, found.phase_margin
        return *margins, *np.multiply(rates, units.time)

    expected = figures(Units())
    for seed in range(6):
        assert figures(Units(seed)) == pytest.approx(expected, rel=1e-6, nan_ok=True), seed


def test_a_slow_chain_of_lags_under_a_short_period():
    """The held plant is (1 − 1/z)·Σ G(s)/(s·h) over all aliases s of the frequency."""
    period, pid = 7.2, PID(0.4, 0.075 / 3600, sample_time=7.2)
    frequencies = np.geomspace(1e-5, 1e-3, 20_000)
    s = 1j * (frequencies + 2 * math.pi / period * np.arange(-2, 3)[:, None])
    z = np.exp(s[2] * period)
    held = (1 - 1 / z) * (1 / (3600 * s + 1) ** 8 / (s * period)).sum(axis=0)
    ms = 1 / np.abs(1 + held * (pid.kp + pid.ki * period / (z - 1))).min()
    found = pwlsym.margins(Plant("1/(3600s+1)^8"), pid)
    assert (found.stable, found.ms) == (True, pytest.approx(ms, rel=1e-6))
    assert round(ms, 4) == 1.4716


@pytest.mark.parametrize(
    "shape", [x if x in SHAPES[2:4] else pytest.param(x, marks=pytest.mark.slow) for x in SHAPES]
)
@pytest.mark.parametrize("period", [None, 0.3])
def test_costs(shape, period):
    def cost(units):
        pid = units.pid(period, (-0.2, 1.1))
        form = {x: getattr(pid, x) for x in ("filter", "limits", "tracking_time", "sample_time")}
        task = {"setpoint": units.output, "load": 0.1 * units.input, "load_time": 31 * units.time}
        compiled = pwlsym.compile_cost(units.plant(shape), horizon=90 * units.time, **form, **task)
        return compiled(pid) / (units.output * units.time**2)

    expected = cost(Units())
    assert expected < math.inf
    assert [cost(Units(seed)) for seed in range(6)] == pytest.approx([expected] * 6, rel=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_costs_of_a_nonlinear_plant(seed):
    def costs(units):
        t, u, y = units.time, units.input, units.output
        plant = Plant(f"{t}^2*y''/{y} + {t}*y'/{y} + sin(y/{y}) = u/{u}")
        task = {"setpoint": y, "horizon": 50 * t}
        runs = (pwlsym.step_response(x, units.pid(None), **task) for x in (plant, model(plant)))
        return [response.cost / (y * t**2) for response in runs]

    def model(plant):
        return plant.approximate(np.array([(-2, 2), (-2, 2)]) * size, 8)

    size = 1.0
    expected, units = costs(Units()), Units(seed)
    size = np.array([[units.output], [units.output / units.time]])
    assert costs(units) == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_the_default_noise_gain_of_a_repeated_lag():
    designs = (pwlsym.design(Plant(f"1/({t}*s + 1)^5"), max_sensitivity=1.4) for t in (2.2, 0.0022))
    assert len({design.defaults["max_noise_gain"] for design in designs}) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "period"), [*((seed, None) for seed in range(len(SHAPES))), (1, 0.05), (2, 0.3)]
)
def test_design(seed, period):
    def figures(units):
        settings = {"setpoint": units.output, "sample_time": period and period * units.time}
        result = pwlsym.design(units.plant(SHAPES[seed]), max_sensitivity=1.4, **settings)
        pid = result.pid.in_time_unit(1 / units.time)
        noise = result.defaults.get("max_noise_gain", 0)
        iae = result.recommended.load_iae * units.gain / units.time
        return *(np.array([*pid.gains, noise]) / units.gain), pid.p_weight, pid.d_weight, iae

    assert figures(Units(seed)) == pytest.approx(figures(Units()), rel=0.02, abs=1e-6)
