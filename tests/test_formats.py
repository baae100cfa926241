"""Files in the forms of other programs, generated here as those programs write them."""

import dataclasses
import datetime
import io
import json
import re
import struct
import zlib

import numpy as np
import pytest
from scipy.io import savemat
from scipy.signal import lfilter

import pwlsym
from pwlsym import InputError, read_log
from pwlsym.measurements.log import read_like

TIME, U = np.arange(60) / 2, np.repeat([0.0, 20, 40, 10], 15)
Y = np.round(30 + 9 * np.sin(TIME / 3), 2)
COLUMNS = {"time": TIME.tolist(), "u": U.tolist(), "y": Y.tolist()}
MATRIX = np.c_[TIME, U, Y]
ROWS = [dict(zip(COLUMNS, row, strict=True)) for row in MATRIX.tolist()]
START = datetime.datetime(2025, 3, 1, 23, 58)


def response(u, gain, lag, delay=0, start=0.0):
    """Of a first-order plant to an input that holds over each row. Times count in rows."""
    pole = np.exp(-1 / lag)
    forced = lfilter([*[0] * (delay + 1), gain * (1 - pole)], [1, -pole], u)
    return forced + start * pole ** np.arange(len(u))


def noise(size, count):
    return size * np.random.default_rng(count).standard_normal(count)


def plant_of(log):
    found = pwlsym.fit(dataclasses.replace(log, signals={}), order=1).intervals
    return found.gain.value, found.lags[0].value, found.delay.value


def assert_clean(log):
    assert log.time.tolist() == pytest.approx(TIME)
    assert (log.input.tolist(), log.output.tolist()) == (U.tolist(), Y.tolist())


@pytest.fixture
def written(tmp_path):
    def write(content, name="log"):
        if isinstance(content, list):
            content = "".join(f"{line}\n" for line in content)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


JSON = {
    "columns": json.dumps({"rig": "A", "gains": [1, 2, 3], **COLUMNS}),
    "nested columns": json.dumps({"run": {"speed": 3, "data": COLUMNS}}, indent=1),
    "objects": json.dumps(ROWS),
    "an object per line": "[\n" + ",\n".join(map(json.dumps, ROWS)) + "\n]",
    "wrapped objects": json.dumps({"samples": ROWS}, indent=2),
    "in a fence": f"```json\n{json.dumps(COLUMNS)}\n```",
    "lists": json.dumps(MATRIX.tolist()),
    "lists of columns": json.dumps(MATRIX.T.tolist()),
    "lists below names": json.dumps([list(COLUMNS), *MATRIX.tolist()]),
    "pandas": json.dumps({name: dict(enumerate(values)) for name, values in COLUMNS.items()}),
    "pandas split": json.dumps({"columns": list(COLUMNS), "data": MATRIX.tolist()}),
    "sample rate": json.dumps({"fs": 2, "u": COLUMNS["u"], "y": COLUMNS["y"]}),
    "lines": "\n".join(
        json.dumps(
            {"at": (START + datetime.timedelta(0, t)).isoformat(), "loop": {"op": u, "pv": y}}
        )
        for t, u, y in MATRIX.tolist()
    ),
}


def mat(variables, **options):
    file = io.BytesIO()
    savemat(file, variables, **options)
    return file.getvalue()


def with_time(*signals):
    array = np.array([(x[:, None], 1, label) for label, x in signals], dtype=SIGNAL)
    return {"time": TIME[:, None], "signals": array, "blockName": "model/Scope"}


SIGNAL = [("values", object), ("dimensions", object), ("label", object)]
MATLAB = {
    "vectors": mat({"t": TIME, "u": U.astype(np.uint8), "y": Y, "note": "run 1"}),
    "compressed": mat(COLUMNS, do_compression=True, oned_as="column"),
    "version 4": mat(COLUMNS, format="4"),
    "matrix": mat({"data": MATRIX}),
    "signals in rows": mat({"ans": MATRIX.T}),
    "struct": mat({"run": {"Ts": 0.5, "u": U, "y": Y}}),
    "scope": mat({"ScopeData": with_time(("valve", U), ("<level>", Y))}),
    "to workspace": mat({"u": with_time(("", U)), "y": with_time(("", Y))}),
    "tout": mat({"tout": TIME, "yout": MATRIX[:, 1:]}),
}


@pytest.mark.parametrize("form", JSON)
def test_json(written, form):
    assert_clean(read_log(written(JSON[form])))


@pytest.mark.parametrize("form", MATLAB)
def test_matlab(written, form):
    assert_clean(read_log(written(MATLAB[form], "log.mat")))


def test_a_table_may_be_json(written):
    plant = pwlsym.read_table(written('{"y": [0, 1, 2], "f": [0, 2, 5]}'))
    assert repr(plant) == repr(pwlsym.read_table(written("y,f\n0,0\n1,2\n2,5\n")))


def sysid(delay=2, sign=1, **entries):
    """Each test begins with its step, and ends at speed. The plant counts 2 m/s per V."""
    ramp, document = 0.01 * np.arange(200), {"sysid": True, "test": "Simple", "units": "Meters"}
    tests = {"slow-forward": ramp, "slow-backward": -ramp}
    tests |= {"fast-forward": np.full(80, 6.0), "fast-backward": np.full(70, -6.0)}
    for k, (name, volts) in enumerate(tests.items()):
        speed = (response(volts, 2, 15, delay) + noise(0.02, len(volts))) / 0.5
        time, logged = 100 + 30 * k + 0.02 * np.arange(len(volts)), volts if sign else abs(volts)
        document[name] = np.c_[time, logged, k + 0.02 * np.cumsum(speed), speed].tolist()
    return document | {"unitsPerRotation": 0.5} | entries


@pytest.mark.parametrize("sign", [1, 0])
def test_sysid_joins_its_four_tests(written, sign):
    log = read_log(written(json.dumps(sysid(sign=sign))))
    assert (len(log.time), log.starts) == (550, (80, 150, 350))
    assert (log.labels.input_unit, log.labels.output_unit) == ("V", "m/s")
    assert plant_of(log) == pytest.approx((2, 0.3, 0.04), rel=0.02)
    assert bool(log.warnings) != sign


def test_sysid_position_comes_from_one_step(written):
    log = read_log(written(json.dumps(sysid())), output="position")
    assert (len(log.time), log.starts, log.labels.output_unit) == (80, (), "m")
    assert log.input_changes[1].tolist() == [0, 6]
    assert "4 records" in log.warnings[0]


@pytest.mark.parametrize(
    ("test", "unit"), [("Drivetrain", "m/s"), ("Drivetrain (Angular)", "rad/s")]
)
def test_sysid_drivetrain(written, test, unit):
    document, side = sysid(test=test), -1 if "Angular" in test else 1
    for name in [key for key in document if "-" in key]:
        t, u, x, v = np.transpose(document[name])
        sides = [side * u, u, side * x, x, side * 0.9 * v, 1.1 * v]
        document[name] = np.transpose([t, *sides, x / 2, v / 2]).tolist()
    path, whole = written(json.dumps(document)), read_log(written(json.dumps(sysid()), "simple"))
    log = read_log(path)
    assert (log.input, log.output) == (pytest.approx(whole.input), pytest.approx(whole.output))
    assert log.labels.output_unit == unit
    right = read_log(path, output="right velocity")
    assert right.output == pytest.approx(1.1 * whole.output)
    assert right.labels.input_name == "right voltage"


POWER = np.repeat([1.0, 0.4, 0.8], [40, 60, 50])
CONFIG = ["Start printer at Sat Mar  1", "[gcode_macro A]", 'gcode = M117 "hot', *["\tG4 P1"] * 30]


def stats(start, power, warmth=0.0):
    """The hot end has gain 300, lag 60 and dead time 2; the bed 90, 200 and 3."""
    hot = 24 + response(power, 300, 60, 2, warmth) + noise(0.05, len(power))
    bed = 24 + response(power / 2, 90, 200, 3)
    return [
        f"Stats {start + k:.1f}: gcodein=0  mcu: mcu_awake=0.002 freq=72000000 pi: temp=41.{k % 7}"
        f" heater_bed: target=60 temp={bed[k]:.1f} pwm={power[k] / 2:.3f} sysload=0.1"
        f" cputime={3 + 0.03 * k:.3f} extruder: target=200 temp={hot[k]:.1f} pwm={power[k]:.3f}"
        f" extruder1: target=0 temp=24.0 pwm=0.000"
        for k in range(len(power))
    ]


KLIPPY = [*CONFIG, *stats(9000, POWER), *CONFIG, *stats(30, POWER[::-1])]


def test_klipper_joins_cold_starts(written):
    log = read_log(written(KLIPPY), signals={"Ta": "pi"})
    assert (log.starts, log.chosen["rivals"]) == ((150,), "heater_bed")
    assert log.signals["Ta"][:2].tolist() == [41.0, 41.1]
    assert plant_of(log) == pytest.approx((300, 60, 2), rel=0.02)
    bed = read_log(written(KLIPPY), output="bed")
    assert (bed.labels.input_name, bed.input[0], bed.warnings) == ("heater_bed pwm", 0.5, ())
    assert read_log(written(KLIPPY), output="extruder").output.tolist() == log.output.tolist()


def test_klipper_leaves_out_a_warm_restart(written):
    path = written([*CONFIG, *stats(500, POWER), *CONFIG, *stats(660, POWER / 2, warmth=150)])
    log = read_log(path, output="extruder")
    assert (log.time[[0, -1]].tolist(), log.starts) == ([500, 649], ())
    assert "not 660 to 809" in log.warnings[0]
    warm = read_log(path, output="extruder", window=(660, None))
    assert (warm.time[0], warm.input_changes[1][0]) == (660, 0.5)


def test_a_second_log_is_read_for_the_same_heater(written):
    first = read_log(written(KLIPPY))
    path = written([re.sub(r"(200 temp=\S+ pwm=)\S+", r"\g<1>0", x) for x in stats(500, POWER)])
    assert read_log(path).labels.output_name == "heater_bed temp"
    assert read_like(first, path).labels.output_name == "extruder temp"


def test_an_excerpt_of_klipper_gets_no_step(written):
    assert read_log(written(stats(500, POWER)[5:])).input_changes[1][0] == 1


def marlin(form):
    lines = []
    for t, u, y in MATRIX.tolist():
        stamp = f"{START + datetime.timedelta(0, 4 * t):%Y-%m-%d %H:%M:%S},000"
        report = form.format(u=int(u), y=y)
        lines += [f"{stamp} - Send: M105", f"{stamp} - Recv: {report}", f"{stamp} - Recv: ok"]
    return lines


TWO_HOT_ENDS = "T:{y} /0.0 B:20 /0 T0:21.0 /0.0 T1:{y} /0.0 @:{u} B@:0 @0:0 @1:{u}"


@pytest.mark.parametrize(
    ("form", "heater"),
    [
        (" T:{y} /200.00 B:20.00 /0.00 @:{u} B@:0 W:?", "extruder"),
        ("ok T:{y} /200.0 B:20.1 /0.0 T0:{y} /200.0 @:{u} B@:0 P:21.0 A:27.0", "extruder"),
        ("T:20.00 /0.00 (3900.00) B:{y} /60.00 (3800.00) @:0 B@:{u}", "bed"),
        (TWO_HOT_ENDS, "extruder1"),
    ],
)
def test_marlin(written, form, heater):
    for choice in (None, heater):
        log = read_log(written(marlin(form)), output=choice)
        assert (log.time.tolist(), log.output.tolist()) == ((4 * TIME).tolist(), Y.tolist())
        assert log.input == pytest.approx(U / 127)
        assert (log.labels.input_name, log.labels.time_unit) == (f"{heater} power", "s")


def climate():
    """A row is stored only where something changed. The room has gain 7, lag 60 and delay 5 min."""
    on = np.repeat([0, 1, 0, 1, 0], [30, 90, 90, 50, 100])
    room = np.round(17 + response(on, 7, 60, 5) + noise(0.01, len(on)), 1)
    lines = ["entity_id,state,last_changed,current_temperature,hvac_action,temperature"]
    for k in np.flatnonzero(np.diff(room + 100 * on, prepend=0)).tolist():
        stamp = f"{(START + datetime.timedelta(minutes=k)).isoformat()}.000Z"
        action = ("idle", "heating")[on[k]]
        lines.append(f"climate.room,heat,{stamp},{room[k]},{action},{10 + 15 * on[k]}")
    return [*lines, f"sensor.outside,4.5,{START.isoformat()}.000Z"]


def test_home_assistant_climate(written):
    log = read_log(written(climate()), signals={"To": "outside"})
    assert (log.input_changes[0] / 60).tolist() == [0, 30, 120, 210, 260]
    assert set(log.signals["To"]) == {4.5}
    assert plant_of(log) == pytest.approx((7, 3600, 300), rel=0.04)


def trace(flags, ticks):
    lines = ["[key]; [value]", "Version; 0x03050000", f"Flags; {flags}"]
    for k, (name, values) in enumerate({"PRG.rPV": Y, "PRG.rValve": U}.items()):
        lines += [f"{k}.Variable; {name}", f"{k}.Class; 14", f"{k}.Data; "]
        lines += [f"; {round(t * ticks)}; {x}" for t, x in zip(TIME, values, strict=True)]
    return lines


@pytest.mark.parametrize(("flags", "ticks"), [(17, 1e3), (33, 1e6)])
def test_codesys(written, flags, ticks):
    log = read_log(written(trace(flags, ticks)))
    assert_clean(log)
    assert (log.labels.time_unit, log.labels.output_name, log.warnings) == ("s", "PRG.rPV", ())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            ['"open', *["<p>text</p>"] * 40],
            "is in no form that pwlsym reads. Give a table",
        ),
        (["time,u,y", '0,"1,2', *["1,2,3"] * 40], "line 2: a quotation mark is never closed"),
        (JSON["wrapped objects"][:900], r"line \d+, character \d+: this is not valid JSON"),
        ('{"name": "rig"}', "holds no arrays"),
        ("[" * 100_000, "nested too deeply"),
        (json.dumps([{f"k{i}": 1} for i in range(2000)]), "beyond the limit"),
        (json.dumps(COLUMNS | {"y": [*Y[:59], "ERR"]}), "row 60, column 3 .y.: 'ERR'"),
        (json.dumps(sysid(**{"fast-forward": [[0, 1, 2]]})), "rows of 4 numbers"),
        (b"MATLAB 7.3 MAT-file" + bytes(600), "-v7.3 is, which is not read.*'-v7'"),
        (MATLAB["compressed"][:300], "cannot read .* as a MATLAB file"),
        (MATLAB["vectors"][:176] + b"\x63" + MATLAB["vectors"][177:], "array in it is damaged"),
        (mat({"name": "rig"}), "no real vectors"),
        ([x.replace("idle", "Leerlauf") for x in climate()], "line 2.*'leerlauf' is not a number"),
        (CONFIG, "no Stats of a heater"),
        (trace(17, 1e3)[:6], "without samples"),
    ],
    ids=lambda x: x if isinstance(x, str) and len(x) < 70 else "",
)
def test_refusals_name_their_cause(written, content, cause):
    with pytest.raises(InputError, match=cause):
        read_log(written(content))


@pytest.mark.slow
def test_a_mat_file_that_unpacks_too_far(written):
    packed = zlib.compress(bytes(10**6))
    element = struct.pack("<II", 15, len(packed)) + packed
    with pytest.raises(InputError, match="unpacks to over 200 MB"):
        read_log(written(MATLAB["vectors"][:128] + 201 * element))


TEXTS = {
    "sysid": json.dumps(sysid()),
    "klipper": "\n".join(KLIPPY),
    "marlin": "\n".join(marlin(TWO_HOT_ENDS)),
    "climate": "\n".join(climate()),
    "codesys": "\n".join(trace(17, 1e3)),
} | JSON


@pytest.mark.parametrize("form", TEXTS)
def test_a_damaged_file_gives_a_log_or_an_input_error(written, form):
    rng = np.random.default_rng(0)
    for _ in range(15):
        text = TEXTS[form][: rng.choice([60, 900, 10**6, 10**6])]
        for i in rng.integers(len(text), size=2):
            text = text[:i] + rng.choice(["", ",", ".", "9", "\n", "e999"]) + text[i + 1 :]
        try:
            log = read_log(written(text))
        except InputError:
            continue
        assert len(log.time) >= 20
