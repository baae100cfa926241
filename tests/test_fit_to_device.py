"""From a log to each device, and what yields to the device on the way."""

import tomllib

import numpy as np
import pytest
from generated_logs import Process

import pwlsym
from pwlsym.loop.devices import DEVICES

PROCESS = Process(0.8, (12.0, 3.0), 2.0)
PERIOD = 0.25
PLANT = """
[plant]
equation = "0.8*exp(-2s)/((12s + 1)*(3s + 1))"
[uncertainty]
delay = 0.25
[scenario]
initial = 16
setpoint = 24
horizon = 150
[search]
kp = [0.0, 50.0]
ki = [0.0, 10.0]
kd = [0.0, 100.0]
max_sensitivity = 1.4
operating_range = [5, 35]
[controller]
limits = [0.0, 100.0]
sample_time = 0.25
"""
PAIR = "filter = 1.5\nd_weight = 0\n"
OLD_FIT = "# Written by pwlsym fit. Times are in s." + PLANT + PAIR
OLD_DESIGN = (
    "# Written by pwlsym design: a PID with Ms 1.4, for simulate, certify and report."
    + PLANT
    + PAIR
    + "kp = 2.0\nki = 0.15\nkd = 4.0\np_weight = 0.5\ntracking_time = 5.0\n"
    + '[design]\nchose = ["p_weight", "tracking_time"]\n'
)
GAINS = ("--kp", 2, "--ki", 0.15, "--kd", 4)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The texts that `fit` writes for a log, and `design` for that fit."""
    time = np.arange(0, 200, 0.5)
    u = np.select([time < 10, time < 110], [0.0, 100.0], 30.0)
    y = 20 + PROCESS.output(time, u) + 0.02 * np.random.default_rng(0).normal(size=len(time))
    folder = tmp_path_factory.mktemp("fit")
    np.savetxt(folder / "log.csv", np.c_[time, u, y], delimiter=",", header="t,u,y", comments="")
    fitted = pwlsym.fit(folder / "log.csv").problem_text
    assert tomllib.loads(fitted)["suggested"]["filter"] > 0
    (folder / "fitted.toml").write_text(fitted, "utf-8")
    problem = pwlsym.load(folder / "fitted.toml")
    return {"fitted.toml": fitted, "chosen.toml": problem.text_with(problem.design().recommended)}


def true_ms(gains, filter):
    """On the process that made the log, with half a period of delay for the hold."""
    s = 1j * np.geomspace(1e-3, np.pi / PERIOD, 5000)
    slope = (1 - np.exp(-s * PERIOD)) / PERIOD
    law = gains["kp"] + gains["ki"] / slope + gains["kd"] * slope / (1 + filter * slope)
    return np.abs(1 / (1 + law * PROCESS.transfer(s) * np.exp(-s * PERIOD / 2))).max()


@pytest.mark.slow
@pytest.mark.parametrize("device", [x for x in DEVICES if x != "marlin"])  # see test_marlin.py
def test_a_log_reaches_every_device(cli, tmp_path, files, device):
    for name, text in files.items():
        (tmp_path / name).write_text(text, "utf-8")
    period = ("--sample-time", PERIOD)
    designed = cli("design", "fitted.toml", "--device", device, *period, "-o", "own.toml", "--json")
    gains, filter = designed.json["gains"], designed.json["controller"]["filter"]
    assert 1.2 < true_ms(gains, filter) < 1.41
    assert (filter > 0) == (device == "klipper")

    own = cli("export", "own.toml", "--to", device, "--json")
    assert own.json["gains"] == gains
    assert "left out" not in own.err
    again = cli("export", "chosen.toml", "--to", device, *period, "--json")
    assert again.json["gains"] == pytest.approx(gains, rel=0.02)
    assert f"for {device}, with Ms 1.4" in again.err


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("text", [OLD_FIT, OLD_DESIGN, PLANT + "[suggested]\n" + PAIR])
def test_suggestions_hold_until_a_device_lacks_them(tmp_path, text, device):
    (tmp_path / "p.toml").write_text(text)
    problem = pwlsym.load(tmp_path / "p.toml")
    assert (problem.form.filter, problem.form.d_weight, problem.plant.warnings) == (1.5, 0, ())
    on_device = problem.on_device(device)
    form = on_device.completed_form()
    assert form.filter == {"klipper": 1.5, "marlin": 19 * PERIOD}.get(device, 0)
    assert form.d_weight == (device in ("wpilib", "cmsis"))
    assert ("filter = 1.5" in str(on_device.plant.warnings)) == (form.filter != 1.5)


@pytest.mark.slow
@pytest.mark.parametrize("text", [OLD_FIT, OLD_DESIGN])
@pytest.mark.parametrize(
    "words",
    [
        ("simulate", "--device", "wpilib", *GAINS),
        ("export", "--to", "wpilib", *GAINS),
        ("tune", "--device", "wpilib", *GAINS),
    ],
)
def test_given_gains_run_on_the_device(cli, tmp_path, text, words):
    (tmp_path / "p.toml").write_text(text)
    found = cli(words[0], "p.toml", *words[1:], "--json").json
    assert found["gains"] == {"kp": 2, "ki": 0.15, "kd": 4}
    assert [found["controller"][x] for x in ("filter", "p_weight", "d_weight")] == [0, 1, 1]


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (PLANT + PAIR, ()),
        (OLD_FIT, ("--filter", 1.5)),
        (OLD_DESIGN, ("--filter", 1.5)),
        (OLD_FIT.replace("kd = [0.0, 100.0]", "kd = 0"), ()),  # for a PI, fit wrote no filter
        (OLD_FIT + "[suggested]\n" + PAIR, ()),
    ],
)
def test_the_users_own_filter_is_refused(cli, tmp_path, text, flags):
    (tmp_path / "p.toml").write_text(text)
    run = cli("export", "p.toml", "--to", "arduino", *flags)
    assert (run.code, "arduino has no filter" in run.err) == (2, True)


def test_a_bad_suggestion_is_refused_on_a_device_too(cli, tmp_path):
    (tmp_path / "p.toml").write_text(PLANT + '[suggested]\nfilter = "long"\n')
    run = cli("export", "p.toml", "--to", "arduino")
    assert (run.code, "filter must be" in run.err) == (2, True)


def test_the_limits_that_klipper_asks_for_work(cli):
    task = ("export", "4y' + y = 2u", "--kp=0.8", "--ki=0.2", "--to=klipper")
    advice = cli(*task, "--limits=0.2,0.8").err.split("such as ")[1].split()
    assert "max_power: 1.0\n" in cli(*task, *advice).out
