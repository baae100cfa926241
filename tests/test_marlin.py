"""Marlin as a device, and its exported lines on a printer that is simulated tick by tick."""

import re
import shutil
from collections import deque
from functools import partial

import numpy as np
import pytest
import sampled_loops
from generated_logs import Process
from test_export import compiled

import pwlsym
from pwlsym import PID, InputError, Plant, export_controller
from pwlsym.problem.problem import Problem

TICK, AMBIENT = 1.024e-3, 25
HOT_END, BED = Process(300, (110.0, 4.0), 1.0), Process(90, (400.0,), 4.0)
USUAL = (22.2, 1.08, 114)


def printer(text, process, setpoint, seconds):
    """The temperature at each tick of an AVR board that was sent these lines, from cold.

    It averages 16 readings, halves its output to a whole number, and switches the heater by a PWM
    that takes a new value every 127 ticks.
    """
    (line,) = [x for x in text.splitlines() if not x.startswith(";")]
    p, i, d = map(float, re.fullmatch(r"M30[14] P([\d.]+) I([\d.]+) D([\d.]+)", line).groups())
    period, lags = 160 * TICK, [0.0] * len(process.lags)
    on_its_way, readings, found = deque([False] * round(process.delay / TICK)), [], []
    area = slope = amount = width = 0
    last = AMBIENT
    for tick in range(round(seconds / TICK)):
        found.append(AMBIENT + lags[-1])
        if tick % 10 == 0:
            readings.append(found[-1])
        if tick % 160 == 159:
            now, readings = sum(readings) / 16, []
            if abs(setpoint - now) > 10:
                area, slope, output = 0, 0, 255 * (now < setpoint)
            else:
                area = min(max(area + (setpoint - now) * period, 0), 255 / i)
                slope = 0.95 * slope + 0.05 * (now - last) / period
                output = min(max(p * (setpoint - now) + i * area - d * slope, 0), 255)
            last, amount = now, int(output) // 2
        width = amount if tick % 127 == 0 else width
        on_its_way.append(tick % 127 < width)
        drive = process.gain * on_its_way.popleft()
        for k, lag in enumerate(process.lags):
            drive = lags[k] = lags[k] + (drive - lags[k]) * TICK / lag
    return np.array(found)


def hot_end(full=1, gains=USUAL, unit="s", setpoint=205, labels=None, **controller):
    """With an input that runs up to `full`. The gains are in Marlin's scale."""
    k = {"s": 1, "min": 60}[unit]
    kp, ki, kd = np.multiply(gains, [1, k, 1 / k]) * full / 255
    equation = f"440/{k * k}*y'' + 114/{k}*y' + y - {AMBIENT} = 300/{full}*u"
    document = {
        "plant": {"equation": equation, "delay": 1 / k},
        "labels": {"time_unit": unit} | (labels or {}),
        "controller": {"kp": kp, "ki": ki, "kd": kd, "limits": [0, full]} | controller,
        "scenario": {"initial": AMBIENT, "setpoint": setpoint, "horizon": 250 / k},
    }
    return Problem(document, None).on_device("marlin")


@pytest.mark.parametrize(("full", "unit"), [(1, "s"), (100, "min"), (127, "s"), (255, "s")])
def test_a_heat_up_is_as_predicted_in_every_scale(full, unit):
    problem = hot_end(full, unit=unit)
    export = export_controller(problem, "marlin")
    assert [export.numbers[x] for x in "PID"] == pytest.approx(USUAL)
    assert "#define DEFAULT_Ki 1.08\n" in export.text
    assert (export.numbers["PID_K1"], export.numbers["PID_MAX"], export.warnings) == (0.95, 255, ())
    real, times = printer(export.text, HOT_END, 205, 250), np.arange(0, 249.0)
    simulation = problem.simulate()
    for response in (*simulation.model, *simulation.plant):
        predicted = response(times / problem.plant.labels.seconds)
        assert predicted == pytest.approx(real[np.rint(times / TICK).astype(int)], abs=0.5)


@pytest.mark.parametrize(("start", "setpoint"), [(25, 80), (90, 60), (60, 66)])
def test_the_law_is_exact_in_both_directions(start, setpoint):
    """The gains are high enough for y to pass through the range and come back."""
    pid = PID(0.02, 0.03, 0.01, 0.5, limits=(0, 1), sample_time=0.25, device="marlin")
    plant, task = Plant("10*y' + y - 20 = 150*u", delay=1.1), {"horizon": 30}
    task |= {"initial": start, "setpoint": setpoint}
    systems = sampled_loops.companion(lambda y: (y - 20) / 10, 1, 15)
    law, times = partial(sampled_loops.law, pid), np.linspace(0.01, 30, 50)
    expected = sampled_loops.solve(systems, 1, law, 0.25, task, 1.35, pid.limits)["y"](times)
    for system in (plant, plant.approximate((0, 200), 1)):
        assert pwlsym.step_response(system, pid, **task)(times) == pytest.approx(expected, abs=1e-6)


def test_a_moving_setpoint_takes_the_range_with_it():
    pid = PID(0.05, 0.01, 0.01, device="marlin")
    plant = Plant("10*y' + y - 20 = 150*u", delay=0.5)
    task = {"initial": 30, "setpoint": 90, "setpoint_rate": 2, "horizon": 40}
    on_plant = pwlsym.step_response(plant, pid, **task)
    on_model = pwlsym.step_response(plant.approximate((0, 200), 1), pid, **task)
    times = np.linspace(0, 40, 41)
    assert on_plant.time_saturated == 0
    assert on_plant(times) == pytest.approx(on_model(times), abs=1e-6)


@pytest.mark.slow
def test_gains_that_stall_on_the_printer_are_warned_of():
    export = export_controller(hot_end(gains=(7, 0.5, 30)), "marlin")
    assert printer(export.text, HOT_END, 205, 400).max() < 200
    (warning,) = [x for x in export.warnings if "may stall near 195" in x]
    assert "never comes to rest" in str(export.warnings)
    enough = 1.01 * 255 * float(re.search(r"kp above ([\d.]+)", warning)[1])
    export = export_controller(hot_end(gains=(enough, 0.5, 30)), "marlin")
    assert "stall" not in str(export.warnings)
    assert printer(export.text, HOT_END, 205, 400)[-1] == pytest.approx(205, abs=0.2)


@pytest.mark.parametrize("real", ["python", "double", "float"])
def test_code_runs_the_same_law(tmp_path, real):
    pid = PID(0.05, 0.02, 0.3, device="marlin")
    if real == "python":
        export, scope = export_controller(pid, "python"), {}
        exec(export.text, scope)
        step = scope["PID"](200, 0.5).step
    elif shutil.which("gcc") and shutil.which("g++"):
        export = export_controller(pid, "c", precision=real)
        step = compiled(export.text, tmp_path, real)(200, 0.5)
    else:
        pytest.skip("no gcc")
    law, readings = sampled_loops.law(export.pid, 200, 0.5), 200 + 14 * np.sin(np.arange(400) / 30)
    for y in readings.tolist():
        assert (u := step(200, y)) == pytest.approx(law(200, y), abs=1e-4)
    assert step(200, np.inf) == step(200, -np.inf) == step(200, np.nan) == u


@pytest.mark.parametrize(
    ("name", "labels", "command"),
    [
        ("pid", {"output_name": "embedded"}, "M301"),
        ("bed", {}, "M304"),
        ("pid", {"output_name": "heater_bed"}, "M304"),
        ("pid", {"input_name": "B@"}, "M304"),
    ],
)
def test_only_one_heater_is_set(name, labels, command):
    text = export_controller(hot_end(127, labels=labels), "marlin", name=name).text
    assert [x for x in text.splitlines() if x[0] != ";"] == [f"{command} P22.2 I1.08 D114.0"]
    assert ("DEFAULT_bedKd 114.0" in text) == ("MAX_BED_POWER 255" in text) == (command == "M304")


def test_a_log_that_never_reached_full_power_keeps_its_scale():
    export = export_controller(hot_end(127, labels={"input_name": "@"}, limits=[0, 100]), "marlin")
    assert (export.numbers["P"], export.numbers["PID_MAX"]) == (pytest.approx(22.2), 201)
    assert "--limits 0,127" in str(export.warnings)


def test_what_needs_a_new_build_is_told():
    def export(**settings):
        return export_controller(PID(0.1, 1e-8, 0.3, **settings), "marlin")

    assert " I0.00000255 " in export().text  # G-code would take an exponent for a parameter
    assert (export(sample_time=0.08).numbers["PID_K1"], export().warnings) == (0.95, ())
    assert "PID_K1 = 0.75" in str(export(sample_time=0.16, filter=0.48).warnings)
    assert not export_controller(PID(0.1, 0.01, filter=0), "marlin").warnings  # D is not in use
    assert "does not run every 2 s" in str(export(sample_time=2).warnings)
    assert not export_controller(PID(1, 1, limits=(0, 127)), "klipper").warnings


@pytest.mark.parametrize("target", ["marlin", "c"])
def test_a_feedforward_is_refused(target):
    with pytest.raises(InputError, match="cannot add a feedforward"):
        export_controller(PID(0.1, 0.01, device="marlin", feedforward="r/300"), target)


def test_certify_declines_and_derive_shows_the_range(cli):
    task = ("30y' + y = 300u", "--device=marlin", "--kp=0.05", "--ki=0.002", "--kd=0.01")
    assert "certificates do not cover marlin" in cli("certify", *task, "--setpoint=100").out
    equations = cli("derive", *task).out
    assert len(re.findall(r"> 10, else", equations)) == 3


def fitted(folder, process, seconds):
    """Writes the problem that `fit` makes of a log with Marlin's 0 to 127."""
    time = np.arange(0.0, seconds)
    u = np.select([time < 20, time < seconds / 8, time < 0.6 * seconds], [0, 127, 76], 38)
    noise = 0.05 * np.random.default_rng(0).normal(size=len(time))
    rows = np.c_[time, u, AMBIENT + process.output(time, u / 127) + noise]
    np.savetxt(folder / "log.csv", rows, delimiter=",", header="t,u,y", comments="")
    (folder / "fitted.toml").write_text(pwlsym.fit(folder / "log.csv").problem_text, "utf-8")


@pytest.mark.slow
def test_from_a_beds_log_to_the_printer(cli, tmp_path):
    fitted(tmp_path, BED, 3600)
    task = ("design", "fitted.toml", "--device=marlin", "--horizon=600")
    assert cli(*task, "-o", "own.toml").code == 0
    run = cli("export", "own.toml", "--to=marlin", "--name=bed")
    assert "#define PID_K1 0.95\n" in run.out
    real = printer(run.out, BED, 60, 900)
    assert real.max() < 63
    assert real[-1] == pytest.approx(60, abs=0.1)
    assert not run.err


@pytest.mark.slow
def test_from_a_hot_ends_log_to_the_printer(cli, tmp_path):
    """At the file's Ms of 1.4 a heat-up stalls, so design has to name one that serves."""
    fitted(tmp_path, HOT_END, 1200)
    task = ("design", "fitted.toml", "--device=marlin")
    advice = re.search(r"give (--max-sensitivity) ([\d.]+)", cli(*task).err).groups()
    assert cli(*task, *advice, "-o", "own.toml").code == 0
    run = cli("export", "own.toml", "--to=marlin")
    assert "#define PID_K1 0.95\n" in run.out
    assert "new PID" not in run.err
    real = printer(run.out, HOT_END, 205, 400)
    assert real.max() < 211
    assert real[-1] == pytest.approx(205, abs=0.2)


@pytest.mark.slow
def test_design_raises_an_ms_that_was_left_open_until_the_heat_up_arrives():
    plant = Plant("440y'' + 114y' + y - 25 = 300u", delay=1)
    result = pwlsym.design(plant, device="marlin", initial=AMBIENT, setpoint=250, horizon=400)
    assert "so the design has Ms" in str(result.warnings)
    real = printer(export_controller(result, "marlin").text, HOT_END, 250, 400)
    assert real[-1] == pytest.approx(250, abs=0.2)
