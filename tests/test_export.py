"""Exported controllers, run in saturating loops against the predicted response."""

import ctypes
import math
import re
import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
import sampled_loops
import sympy as sp

import pwlsym
from pwlsym import PID, InputError, export_controller
from pwlsym.problem.problem import Problem

STRICT = ("-Wall", "-Wextra", "-Werror", "-pedantic", "-Wshadow", "-Wdouble-promotion", "-O2")
OWN = {"filter": 0.1, "p_weight": 0.7, "d_weight": 0.2, "tracking_time": 0.8}
needs_gcc = pytest.mark.skipif(not (shutil.which("gcc") and shutil.which("g++")), reason="no gcc")


def problem(sign=1, initial=0.4, unit="s", limits=(0, 1.6), **controller):
    """A heater with dead time, or a cooler, whose step saturates. `unit` is that of its time."""
    k = {"s": 1, "min": 60}[unit]
    equation = f"y' + {k}*(0.4*y + 0.1*y^3) = {sign * 0.5 * k}*u"
    gains = {"kp": 3.0 * sign, "ki": 1.5 * sign * k, "kd": 0.2 * sign / k, "sample_time": 0.3 / k}
    document = {
        "plant": {"equation": equation, "delay": 0.4 / k},
        "labels": {"time_unit": unit},
        "controller": gains | {"limits": list(limits)} | controller,
        "scenario": {"initial": initial * sign, "setpoint": 1.1 * sign, "horizon": 12 / k},
    }
    return Problem(document, None)


def assert_reproduces(source, to, make_controller, tolerance, sign=1, **options):
    """The controller that is made from the export closes the loop, with time in seconds."""
    export = export_controller(source, to, **options)
    source = source if to in ("c", "python") else source.on_device(to)
    predicted, k = source.simulate().plant[0], source.plant.labels.seconds
    assert predicted.time_saturated > 0
    systems = sampled_loops.companion(lambda y: 0.4 * y + 0.1 * y**3, 1, 0.5 * sign)
    task = {"initial": predicted.scenario.initial, "setpoint": 1.1 * sign, "horizon": 12}
    delay = 0.7 if export.pid.device == "klipper" else 0.4  # it applies its power a period late
    found = sampled_loops.solve(
        systems, 1, lambda y, u: make_controller(export, y, u), 0.3, task, delay, export.pid.limits
    )
    times = 0.3 * np.arange(40) + 0.1
    assert predicted(times / k) == pytest.approx(found["y"](times), abs=tolerance)
    inputs = np.clip(predicted.run.demand(times / k), *export.pid.input_range)
    assert inputs == pytest.approx(found["u"], abs=10 * tolerance)


def compiled(header, folder, real="double", name="pid"):
    """Makes controllers from the header, which has to compile cleanly as C99 and as C++."""
    (folder / "pid.h").write_text(header, "utf-8")
    (folder / "use.c").write_text(
        f'#include "pid.h"\n#include "pid.h"\nstatic {name}_state state;\n'
        f"void start({real} y, {real} u) {{ {name}_init(&state, y, u); }}\n"
        f"{real} step({real} r, {real} y) {{ return {name}_step(&state, r, y); }}\n"
    )
    for command in (
        ["gcc", "-std=c99", *STRICT, "-shared", "-fPIC", "-nostdlib", "use.c", "-o", "pid.so"],
        ["g++", "-x", "c++", *STRICT, "-fsyntax-only", "use.c"],
    ):
        subprocess.run(command, cwd=folder, check=True)
    library, kind = ctypes.CDLL(str(folder / "pid.so")), getattr(ctypes, f"c_{real}")
    library.start.argtypes = library.step.argtypes = [kind, kind]
    library.step.restype = kind

    def make(y, u):
        library.start(y, u)
        return library.step

    return make


def imported(text, name="PID"):
    exec(text, names := {})
    return lambda y, u: names[name](y, u).step


@needs_gcc
@pytest.mark.parametrize(
    ("real", "tolerance", "settings"),
    [
        ("double", 1e-9, OWN),
        ("float", 2e-6, OWN | {"sign": -1}),
        ("double", 1e-9, {"device": "klipper"}),
        ("float", 2e-6, {"device": "cmsis", "limits": (-math.inf, 1.6), "unit": "min"}),
    ],
)
def test_c(tmp_path, real, tolerance, settings):
    def make(export, y, u):
        assert "#include" not in export.text
        return compiled(export.text, tmp_path, real)(y, u)

    sign = settings.get("sign", 1)
    assert_reproduces(problem(**settings), "c", make, tolerance, sign, precision=real)


@pytest.mark.parametrize("settings", [OWN, {"device": "klipper"}, {"device": "wpilib"}])
def test_python(settings):
    assert_reproduces(problem(**settings), "python", lambda x, y, u: imported(x.text)(y, u), 1e-9)


@pytest.mark.parametrize("to", [pytest.param("c", marks=needs_gcc), "python"])
@pytest.mark.parametrize("limits", [None, (-1, 5)])
def test_bumpless_start_and_missing_measurements(tmp_path, to, limits):
    pid = PID(2, 1, 0.5, **OWN, limits=limits, sample_time=0.1)
    text = export_controller(pid, to, name="oven_2").text
    make = compiled(text, tmp_path, name="oven_2") if to == "c" else imported(text, "Oven_2")
    step = make(80.0, 3.0)
    assert [step(80, 80) for _ in range(3)] == pytest.approx([3] * 3, abs=1e-12)
    step, law = make(80.0, 3.0), sampled_loops.law(pid, 80, 3)
    for y in (80.2, 80.5, 79.0):
        u = step(81, y)
        assert u == pytest.approx(law(81, y))
        assert {step(81, math.nan), step(81, -math.inf), step(math.nan, 80)} == {u}
    step = make(math.nan, 3.0)
    assert [step(80, y) for y in (math.nan, 80, 80)] == pytest.approx([3] * 3, abs=1e-12)


@pytest.mark.parametrize("settings", [{}, {"sign": -1, "unit": "min"}])
def test_simple_pid(settings):
    pytest.importorskip("simple_pid")

    def make(export, y, u):
        exec(export.text, names := {})
        call = export.text.rpartition("u = ")[2]
        return lambda r, y: eval(call, names | {"y": y})

    assert_reproduces(problem(**settings), "simple-pid", make, 1e-8, settings.get("sign", 1))


@pytest.mark.parametrize("settings", [{}, {"sign": -1, "unit": "min"}])
def test_wpilib(settings):
    """Its Java is nearly Python. It has no way to start from an output other than 0."""
    names = vars(pytest.importorskip("wpimath.controller")).copy()

    def make(export, y, u):
        *setup, call = (x for x in export.text.splitlines() if x and not x.startswith("//"))
        exec("\n".join(setup).replace("PIDController pid = new", "pid ="), names)
        names["Math"] = SimpleNamespace(max=max, min=min)
        return lambda r, y: eval(call.removeprefix("double u = ")[:-1], names | {"r": r, "y": y})

    assert_reproduces(problem(initial=0, **settings), "wpilib", make, 1e-8, settings.get("sign", 1))


def test_cmsis():
    dsp = pytest.importorskip("cmsisdsp")

    def make(export, y, u):
        gains = {name: float(x) for name, x in re.findall(r"pid\.(K.) = (.*)f;", export.text)}
        dsp.arm_pid_init_f32(instance := dsp.arm_pid_instance_f32(**gains), 1)
        ends = [float(x) for x in re.findall(r"\(u, (.*)f\)", export.text)]
        return lambda r, y: np.clip(dsp.arm_pid_f32(instance, r - y), *ends)

    assert_reproduces(problem(initial=0, unit="min"), "cmsis", make, 1e-5)


def clamping(kp, ki, kd, low, high, y, u, smoothing=0.3, freezes=False):
    """What Arduino, ESPHome and Klipper document, with a period of 0.3 s."""
    state = SimpleNamespace(total=u, y=y, slope=0.0)

    def step(r, y):
        state.slope, state.y = (state.slope * (smoothing - 0.3) + y - state.y) / smoothing, y
        total = np.clip(state.total + ki * 0.3 * (r - y), low, high)
        v = kp * (r - y) + total - kd * state.slope
        state.total = total if low <= v <= high or not freezes else state.total
        return np.clip(v, low, high)

    return step


def settings_in(text):
    return {key: float(x) for key, x in re.findall(r"^ *(\w+): ([-\d.]+)$", text, re.MULTILINE)}


@pytest.mark.parametrize("sign", [1, -1])
def test_arduino(sign):
    def make(export, y, u):
        *gains, direction = re.search(r"&r, (.*)\);", export.text)[1].split(", ")
        assert min(map(float, gains)) > 0
        assert "SetSampleTime(300)" in export.text
        ends = map(float, re.search(r"SetOutputLimits\((.*), (.*)\)", export.text).groups())
        factor = {"DIRECT": 1, "REVERSE": -1}[direction]
        return clamping(*(factor * float(x) for x in gains), *ends, y, u)

    assert_reproduces(problem(sign, unit="min"), "arduino", make, 1e-8, sign)


@pytest.mark.parametrize(("sign", "low"), [(1, 0), (-1, 0.1), (1, -1.6)])
def test_esphome(sign, low):
    def make(export, y, u):
        *gains, least, most, start = settings_in(export.text).values()
        assert min(gains) > 0
        step = clamping(*gains, least, most, y, start)
        ways = re.findall(r"(heat|cool)_output takes u from (\S+) to (\S+)", export.text)
        kind, zero, full = ways[0]
        slope = (float(full) - float(zero)) * (1 if kind == "heat" else -1)
        assert len(ways) == 1 + (low < 0)
        return lambda r, y: float(zero) + slope * step(r, y)

    assert_reproduces(problem(sign, limits=(low, 1.6)), "esphome", make, 1e-8, sign)


def test_klipper():
    def make(export, y, u):
        *gains, power, smoothing = settings_in(export.text).values()
        assert smoothing == 1
        step = clamping(*np.divide(gains, 255), 0, power, y, u / 1.6, smoothing, freezes=True)
        return lambda r, y: 1.6 * step(r, y)

    assert_reproduces(problem(unit="min"), "klipper", make, 1e-8)
    numbers = export_controller(PID(0.1, limits=(0, 0.6)), "klipper").numbers
    assert (numbers["pid_Kp"], numbers["max_power"]) == (25.5, 0.6)


def test_conventions():
    source = problem(
        unit="min", limits=(0, 2), filter=0.05 / 60, tracking_time=1 / 60, p_weight=0.5
    )

    def numbers(to, *names, **options):
        export = export_controller(source, to, **options)
        assert "not checked against the device" in export.text
        return [export.numbers[name] for name in names]

    assert numbers("standard", "K", "Ti", "Td") == pytest.approx([3, 2 / 60, 0.2 / 3 / 60])
    gain, ti, td = numbers("series", "K", "Ti", "Td")
    assert [gain * (1 + td / ti), gain / ti, gain * td] == pytest.approx(source.pid.gains)
    assert ti > td
    assert numbers("simulink", *"PIDNb", "Kb") == pytest.approx([3, 90, 0.2 / 60, 1200, 0.5, 60])
    assert numbers("siemens", "Kp", "TI", "TD", *"abc") == pytest.approx(
        [3, 2, 1 / 15, 0.75, 0.5, 1]
    )
    span = {"span": (-5, 5)}
    assert numbers("rockwell", "KP", "KI", "KD", **span) == pytest.approx([15, 450, 1 / 60])
    assert numbers("band", "proportional band", "reset", **span) == pytest.approx([100 / 15, 30])
    assert "(2 s)" in export_controller(source, "standard").text
    assert "taken to span 100" in export_controller(source, "band").text


@needs_gcc
def test_names_stay_text(tmp_path):
    source = problem()
    hostile = '*/ """ \\u000a #error ??/ $name coding: x \\'
    source.plant.labels = pwlsym.plant.labels.Labels("s", *[hostile] * 4)
    step = compiled(export_controller(source, "c").text, tmp_path)(0.0, 0.0)
    assert step(0.1, 0) == imported(export_controller(source, "python").text)(0, 0)(0.1, 0) > 0
    for device in ("simple-pid", "wpilib", "esphome"):
        text = export_controller(source, device).text
        assert "\\" not in text
        assert all(x.startswith(("#", "//")) for x in text.splitlines() if "error" in x)


LOOP = ("4y' + y = 2u", "--kp", 1.5, "--ki", 0.6)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--to c", "add a sample_time"),
        ("--to cmsis", "give a sample_time"),
        ("--to c --sample-time 0", "must be positive"),
        ("--to c --sample-time 40 --horizon 30", "longer than the horizon"),
        ("--to c --sample-time 1e-6", "limit of 1,000,000"),
        ("--to c --sample-time 1 --name 2;x", "cannot stand in code"),
        ("--to python --sample-time 1 --name none", "cannot be called None"),
        ("--to c --sample-time 1 --precision half", "float or double"),
        ("--to series --kd 1", "no series form"),
        ("--to arduno", "Did you mean 'arduino'"),
        ("--to c --device klippr", "Did you mean 'klipper'"),
        ("--to arduino --filter 0.1", "arduino has no filter"),
        ("--to arduino --sample-time 0.0005", "whole milliseconds"),
        ("--to arduino --kd -0.1", "differ in sign"),
        ("--to wpilib --d-weight 0", "fixed d_weight of 1"),
        ("--to klipper --p-weight 0.5", "fixed p_weight of 1"),
        ("--to klipper --tracking-time 1", "no tracking_time"),
        ("--to klipper --limits 0,inf", "finite limits"),
        ("--to klipper --device wpilib", "for the law of wpilib"),
    ],
)
def test_bad_input(cli, flags, message):
    run = cli("export", *LOOP, *flags.split())
    assert (run.code, run.out) == (2, "")
    assert message in run.err


def test_a_period_that_makes_the_gains_unstable(cli, tmp_path):
    run = cli("simulate", *LOOP, "--sample-time", 5, "--json")
    assert not run.json["margins"]["stable"]
    assert not run.json["plant"]["stable"]
    longest = float(
        re.search(r"sample_time = 5 makes these gains unstable.* (\S+) at most", run.err)[1]
    )
    plant = pwlsym.Plant(LOOP[0])
    verdicts = [pwlsym.margins(plant, PID(1.5, 0.6, sample_time=longest * x)) for x in (0.95, 1.05)]
    assert [margins.stable for margins in verdicts] == [True, False]
    run = cli("export", *LOOP, "--sample-time", 5, "--to", "c", "-o", "pid.h")
    assert (run.code, "unstable" in run.err, (tmp_path / "pid.h").exists()) == (1, True, False)


def test_a_bare_pid_needs_what_the_plant_would_decide():
    with pytest.raises(InputError, match="tracking_time"):
        export_controller(PID(1, 1, limits=(0, 1), sample_time=1), "c")
    with pytest.raises(InputError, match="does not fit a float"):
        export_controller(PID(1e40, sample_time=1), "c", precision="float")
    slow = export_controller(PID(1, 1e-4, sample_time=1e-3), "c", precision="float")
    assert "offset" in slow.warnings[0]


@pytest.mark.parametrize("device", [None, "wpilib", "klipper"])
def test_derive_gives_the_law_and_its_transfer_function(cli, device):
    form = ["--device", device] if device else ["--filter", 0.1, "--p-weight", 0.5]
    flags = (*LOOP, "--kd", 0.2, "--sample-time", 0.3, "--limits", "-1,1", *form)
    found, pid = (
        cli("derive", *flags, "--json").json["sampled"],
        cli("simulate", *flags, "--json").json,
    )
    pid = PID(**pid["gains"], **pid["controller"])
    signals = {name: np.zeros(32) for name in "IJDuvwy"} | {"r": 0.4, "clip": np.clip}
    signals["y"][:30] = np.sin(np.arange(30))
    for k in range(30):
        for line in found["difference_equations"]:
            exec(line.replace("≠", "!=").replace(", else", " else"), signals | {"k": k})
    law = sampled_loops.law(pid, 0, 0)
    assert signals["u"][:30] == pytest.approx([law(0.4, y) for y in signals["y"][:30]])

    law, z = sampled_loops.law(pid, 0, 0), 2.0
    pulse = sum(law(0, -1e-3 * (k == 0)) * z**-k for k in range(60)) / 1e-3
    pulse /= z if device == "klipper" else 1  # it applies its power a period late
    assert eval(found["transfer_function"]) == pytest.approx(pulse)
    assert float(pid.transfer_function.subs(sp.Symbol("z"), z)) == pytest.approx(pulse)
    system = pwlsym.to_control(pid)
    assert (system(z), system.dt) == pytest.approx((pulse, 0.3))


def test_design_suggests_a_period_and_export_takes_its_gains(cli, tmp_path):
    task = ("exp(-s)/(5s + 1)", "--max-sensitivity", 1.4, "--kd", 0, "--limits", "0,2")
    found = cli("design", *task, "-o", "chosen.toml", "--json").json
    plant, period = pwlsym.Plant(task[0]), found["suggested_sample_time"]
    ms = [pwlsym.margins(plant, PID(**found["gains"], sample_time=x * period)).ms for x in (1, 1.5)]
    assert ms[0] <= 1.05 * 1.4 < ms[1]
    assert cli("export", "chosen.toml", "--to", "c", "--sample-time", period, "-o", "a.h").code == 0
    assert f"PID_KP {found['gains']['kp']!r}" in (tmp_path / "a.h").read_text("utf-8")

    again = cli("design", "chosen.toml", "--device", "arduino", "-o", "uno.toml", "--json").json
    assert again["suggested_sample_time"] is None
    pid = pwlsym.load(tmp_path / "uno.toml").pid
    assert (pid.device, pid.sample_time) == ("arduino", 0.1)
    assert 1.39 < pwlsym.margins(plant, pid).ms <= 1.4
    assert cli("export", *task, "--to", "arduino", "--json").json["gains"] == again["gains"]
    assert cli("report", "uno.toml").code == 0
    assert "sampled controller" in (tmp_path / "report.html").read_text("utf-8")


def test_a_percentage_spans_100_whatever_its_limits():
    source = problem(limits=(0, 80))
    source.plant.labels = pwlsym.plant.labels.Labels("s", input_unit="%")
    assert export_controller(source, "rockwell", span=(0, 300)).numbers["KP"] == pytest.approx(9)


def test_a_label_does_not_set_pythons_encoding():
    source = problem()
    source.plant.labels = pwlsym.plant.labels.Labels("s", output_name="place (encoding: gray)")
    code = compile(export_controller(source, "simple-pid").text.encode(), "pid.py", "exec")
    assert "PID" in code.co_names


def test_a_regulator_keeps_its_setpoint(cli):
    task = "--delay=2", "--initial=200", "--setpoint=200", "--limits=0,100", "--sample-time=0.5"
    run = cli("export", "20y' + y = 4u", *task, "--kd=0", "--to=simple-pid")
    assert "setpoint=200.0," in run.out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--to klipper --limits 0,60", "full power is taken to be u = 60"),
        ("--to wpilib --initial 0.5", "starts its integral at 0"),
        ("--to c --sample-time 3 --max-sensitivity 1.2", "above the max_sensitivity"),
        ("--to c --sample-time 0.1 --zones 3", "zones are asked for"),
    ],
)
def test_what_was_assumed_or_not_used_is_said(cli, flags, words):
    run = cli("export", "4y' + y = 2u", "--kp=0.8", "--ki=0.2", *flags.split(), "--json")
    assert words in " ".join(run.json["warnings"])


def test_cmsis_warns_where_a_float_loses_the_integral():
    lossy, sound = (PID(4, 0.02, 40, sample_time=period) for period in (0.005, 1))
    assert "into 0 " in export_controller(lossy, "cmsis").warnings[0]  # 8004 + 1e-4 is 8004
    assert not export_controller(sound, "cmsis").warnings


def test_a_decimal_comma_is_not_exported_as_no_gain(cli):
    run = cli("export", "4y' + y = 2u", "--kp=1,5", "--ki=0.6", "--sample-time=0.1", "--to=c")
    assert (run.code, "decimal point" in run.err) == (2, True)
