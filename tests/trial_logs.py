"""Seeded logs of known plants, and a judge of the gains that `fit` and `design` make of them.

The plants are simulated here, by an exact step for the linear ones. `benchmarks/` uses this too.
"""

import itertools
import math
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from scipy import signal
from scipy.linalg import expm

import pwlsym

KINDS = ("lag", "two lags", "inverse", "overshoot", "integrator", "valve", "dead zone", "tank")
TESTS = ("step", "pulse", "staircase", "closed loop")
DISTURBANCES = ("drift", "load", "wander")
_SUBSTEPS = 8


class Process(NamedTuple):
    """The input lies between 0 and 100, and rests at 30. An integrator's longest lag is inf."""

    kind: str
    gain: float
    lags: tuple[float, ...]
    lead: float
    delay: float

    def drive(self, u):
        if self.kind == "valve":
            return 0.3 * u + 0.007 * u**2
        return np.maximum(u - 15, 0) if self.kind == "dead zone" else u

    def polynomials(self):
        factors = ([1, 0] if lag == math.inf else [lag, 1] for lag in self.lags)
        bottom = np.array([1.0])
        for factor in factors:
            bottom = np.convolve(bottom, factor)
        return self.gain * np.trim_zeros(np.array([self.lead, 1]), "f"), bottom

    def transfer(self, s, y):
        """Linearised at rest at this output, which counts from that at u = 0."""
        top, bottom = self.polynomials()
        level = y / self.gain
        if self.kind == "tank":  # lag·x' = u − x²/100 − 0.4·x
            bottom = [self.lags[0], level / 50 + 0.4]
        slope = math.sqrt(max(0.09 + 0.028 * level, 0.09)) if self.kind == "valve" else 1
        return slope * np.polyval(top, s) / np.polyval(bottom, s) * np.exp(-self.delay * s)

    def stepper(self, h):
        """A generator that is sent inputs, and gives the output after each."""
        if self.kind == "tank":
            x = 50 * (math.sqrt(0.16 + 1.2) - 0.4)
            while True:
                u = yield self.gain * x
                middle = x + h / 2 * (u - x * x / 100 - 0.4 * x) / self.lags[0]
                x += h * (u - middle * middle / 100 - 0.4 * middle) / self.lags[0]
        a, b, c, _ = signal.tf2ss(*self.polynomials())
        step, x = expm(h * np.block([[a, b], [np.zeros((1, len(a) + 1))]]))[:-1], np.zeros(len(a))
        while True:
            u = yield self.gain * self.drive(30) * (self.kind != "integrator") + c[0] @ x
            x = step @ np.append(x, self.drive(u) - self.drive(30))


def disturbed(disturbance, rows, seed):
    """For each row, an unlogged load in units of the input, and a drift as a share of the range."""
    rng, shares = np.random.default_rng([seed, rows]), np.arange(rows) / rows
    size, since = rng.choice([-1, 1]) * rng.uniform(0.05, 0.15), rng.uniform(0.1, 0.8)
    load, drift = np.zeros((2, rows))
    if disturbance == "load":
        load = 40 * size * (shares > since)
    elif disturbance == "drift":
        drift = size * np.maximum(shares - since, 0) / (1 - since)
    elif disturbance == "wander":
        walk = np.cumsum(rng.normal(size=rows))
        load = 40 * size * walk / np.ptp(walk)
    return load, drift


def draw(kind, test, seed, disturbance=None):
    """A process, and its log with noise of up to 2% of the range, quantised in half the cases."""
    rng = np.random.default_rng([seed, KINDS.index(kind), TESTS.index(test)])
    lag, gain = 10 ** rng.uniform(0, 2.5), rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 1)
    second, lead = lag * rng.uniform(0.15, 0.5), 0.0
    lags = (lag, second) if kind in ("two lags", "inverse", "overshoot") else (lag,)
    if kind in ("inverse", "overshoot"):
        lead = lag * (rng.uniform(1.5, 3) if kind == "overshoot" else -rng.uniform(0.3, 1))
    if kind == "integrator":
        gain, lags = gain / lag, (math.inf,)
    rows, length = int(rng.integers(200, 600)), lag * (7 if test in TESTS[:2] else 24)
    h = length / rows / _SUBSTEPS
    waiting = round(lag * rng.uniform(0.05, 0.4) / h)
    process = Process(kind, gain, lags, lead, waiting * h)

    shares = np.arange(rows) / rows
    levels = {
        "step": 30 + 40 * (shares > 0.08),
        "pulse": 30 + 50 * ((shares > 0.08) & (shares < 0.3)),
    }.get(test, np.array([30, 55, 80, 5, 40, 15])[np.ceil(5 * (shares - 0.05) / 0.95).astype(int)])
    size = abs(gain) * (60 if kind != "integrator" else 100 * lag)
    noise, grain = size * rng.uniform(0.001, 0.02) * 0.6, size / 200 * rng.integers(2)
    plant, inputs, outputs = process.stepper(h), [], []
    y = rest = next(plant)
    integral, pace = 30.0, 1 / (process.delay + abs(lead) + sum(lags[1:]) + lag / 2)
    kp = 0.35 * pace * (1 if kind == "integrator" else lag) / gain
    for level, load, drift in zip(levels, *disturbed(disturbance, rows, seed), strict=True):
        measured = y + size * drift + noise * rng.normal()
        outputs.append(grain * round(measured / grain) if grain else measured)
        u = float(level)
        if test == "closed loop":
            error = rest + size / 100 * np.sign(gain) * (level - 30) - outputs[-1]
            u = float(np.clip(kp * error + integral, 0, 100))
            integral += kp * error * h * _SUBSTEPS / (lag if kind != "integrator" else 10 / pace)
            integral = float(np.clip(integral, 0, 100))
        for _ in range(_SUBSTEPS):
            inputs.append(u)
            y = plant.send(load + (inputs[-1 - waiting] if len(inputs) > waiting else 30.0))
    return process, (
        np.arange(rows) * h * _SUBSTEPS,
        np.array(inputs[::_SUBSTEPS]),
        np.array(outputs),
    )


def cases(count):
    """Every kind under every test in turn. One step or pulse cannot show a curve."""
    pairs = [(k, t) for t in TESTS for k in KINDS if t in TESTS[2:] or k in KINDS[:5]]
    every = ((*pair, seed) for seed in itertools.count() for pair in pairs)
    return list(itertools.islice(every, count))


def disturbed_cases(count):
    return [(*case, DISTURBANCES[i % 3]) for i, case in enumerate(cases(count))]


class Verdict(NamedTuple):
    ms: float
    """On the true plant over the operating range, with half a sample's hold; inf if unstable."""
    is_warned: bool
    covered: dict[str, bool]
    """For a linear plant, whether each interval holds the truth."""
    has_curve: bool


def judged(kind, test, seed, disturbance=None):
    process, log = draw(kind, test, seed, disturbance)
    result = pwlsym.fit(log)
    with TemporaryDirectory() as folder:
        (path := Path(folder, "fitted.toml")).write_text(result.problem_text, "utf-8")
        problem = pwlsym.load(path)
    designed = problem.design()
    pid, interval = designed.pid, log[0][1]
    s = 1j * np.geomspace(1e-5 / log[0][-1], 300 / process.delay, 20_000)
    controller = (pid.kp + pid.ki / s + pid.kd * s / (pid.filter * s + 1)) * np.exp(
        -s * interval / 2
    )
    peaks = []
    for y in np.linspace(*problem.search["operating_range"], 5):
        distance = 1 + process.transfer(s, y) * controller
        # The phase starts at −90° per integrator, and a stable loop ends it at 0.
        phase = np.unwrap(np.angle(distance * s ** (2 if kind == "integrator" else 1)))
        turn = phase[-1] - np.pi / 2 * (2 if kind == "integrator" else 1)
        peaks.append(1 / np.abs(distance).min() if max(abs(phase[0]), abs(turn)) < 2 else math.inf)

    found, covered = result.intervals, {}
    if kind in KINDS[:5]:
        truths = {"gain": (found.gain, process.gain), "dead time": (found.delay, process.delay)}
        if kind != "integrator" and found.lags:
            truths["lag"] = found.lags[0], process.lags[0]
        covered = {name: x.low <= truth <= x.high for name, (x, truth) in truths.items()}
    shape, is_warned = result.findings.shape, any("may be unstable" in x for x in designed.warnings)
    return Verdict(max(peaks), is_warned, covered, shape.has_input_curve or len(shape.knots) > 2)
