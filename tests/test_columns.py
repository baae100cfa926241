"""The choice of a log's columns, its opening step and its further signals."""

import numpy as np
import pytest
from scipy.signal import lfilter

import pwlsym
from pwlsym import InputError, read_log

RNG = np.random.default_rng(1)
TIME, STEPS = np.arange(200.0), np.repeat([0.0, 60, 20, 40], 50)
CPU = np.cumsum(RNG.uniform(0.03, 0.05, 200))


def lagged(u, gain=0.5, lag=12):
    pole = np.exp(-1 / lag)
    return 20 + lfilter([0, 0, gain * (1 - pole)], [1, -pole], u)


def noisy(values, size=0.05):
    return np.round(values + size * RNG.standard_normal(200), 3)


Y, MEASURED_STEPS, AMBIENT = noisy(lagged(STEPS)), noisy(STEPS), noisy(22)
OTHER = noisy(lagged(STEPS[::-1]))


@pytest.fixture
def table(tmp_path):
    def write(columns, header=True):
        lines = [",".join(columns)] if header else []
        lines += [",".join(f"{x:.4f}" for x in row) for row in zip(*columns.values(), strict=True)]
        (tmp_path / "log.csv").write_text("\n".join(lines).replace("nan", "") + "\n")
        return tmp_path / "log.csv"

    return write


@pytest.mark.parametrize(
    "columns",
    [
        {"cputime": CPU, "u": STEPS, "y": Y},
        {"load": CPU, "u": STEPS, "y": Y},
        {"u": STEPS, "y": Y, "bytes": 64 * TIME},
        {"PWM (µs)": 1000 + 4 * TIME, "a": STEPS, "b": Y},
    ],
)
def test_to_rise_does_not_make_a_time(table, columns):
    with pytest.raises(InputError, match="give --time, or the interval as --dt"):
        read_log(table(columns))


def test_what_does_make_a_time(table):
    signals = {"u": STEPS, "y": Y, "cputime": CPU}
    assert read_log(table(signals | {"run_time": TIME})).warnings == ()
    assert read_log(table({"t": TIME} | signals, header=False)).time.tolist() == TIME.tolist()
    assert "(x) is taken for the time" in read_log(table({"x": TIME} | signals)).warnings[0]


@pytest.mark.parametrize(
    "columns",
    [
        {"a": Y, "b": MEASURED_STEPS},
        {"a": AMBIENT, "b": Y, "c": CPU, "d": MEASURED_STEPS, "e": noisy(STEPS[::-1] % 40)},
        {"Ambient temperature": AMBIENT, "Oven temperature": Y, "PWM out": MEASURED_STEPS},
        {"a": MEASURED_STEPS, "b": Y, "c": noisy(lagged(Y - 20, lag=30), 0.5)},
    ],
)
def test_the_data_settle_the_pair(table, columns):
    log = read_log(table({"time": TIME} | columns))
    assert (log.input.tolist(), log.output.tolist()) == (MEASURED_STEPS.tolist(), Y.tolist())
    assert log.warnings[0].startswith("the data chose the columns")


def test_rivals_are_stated(table):
    log = read_log(table({"time": TIME, "a": STEPS, "b": Y, "c": noisy(lagged(STEPS), 3)}))
    assert log.chosen["output"] == "column 3 (b)"
    assert "of column 4 (c)" in log.chosen["rivals"]
    assert log.chosen["rivals"] in log.warnings[0]


def test_unrelated_columns_are_not_paired(table):
    with pytest.raises(InputError, match="not obvious"):
        read_log(table({"time": TIME, "a": STEPS, "b": AMBIENT, "c": noisy(5)}))


def test_a_setpoint_without_a_name_is_not_taken_for_the_input(table):
    y, total, rows = 0.0, 0.0, []
    for setpoint in STEPS:
        total += 0.4 * (setpoint - y)
        u = 4 * (setpoint - y) + total
        rows.append((u, y))
        y += 0.08 * (0.5 * u - y)
    u, y = np.transpose(rows)
    log = read_log(table({"time": TIME, "a": STEPS, "b": u, "c": y}), output="c")
    assert log.input == pytest.approx(u, abs=1e-4)


def test_part_of_a_name(table):
    bed = {"bed_pwm": STEPS[::-1], "bed_target": STEPS + 9, "bed_temp": OTHER}
    path = table({"time": TIME, **bed, "extruder_pwm": STEPS, "extruder_temp": Y})
    for choice in ({"output": "extruder"}, {"output": "Extr"}, {"input": "extruder"}):
        log = read_log(path, **choice)
        assert (log.input.tolist(), log.output.tolist()) == (STEPS.tolist(), Y.tolist())
    with pytest.raises(InputError, match=r"several columns .*\(bed_temp\), .*\(extruder_temp\)"):
        read_log(path, output="temp")


def test_channels_and_columns_are_not_mixed(table):
    path = table({"time": TIME, "1": STEPS, "2": Y})
    for u, y in (("1", "2"), ("2", "3"), (2, 3), ("column 2", "channel 2")):
        log = read_log(path, input=u, output=y)
        assert (log.input.tolist(), log.output.tolist()) == (STEPS.tolist(), Y.tolist())
    assert "2 is taken for the channel" in read_log(path, output="2").warnings[0]


@pytest.mark.parametrize("input", [{}, {"pwm": np.full(200, 60)}, {"a": np.full(200, 60)}])
def test_a_step_at_the_first_row(table, input):
    path = table({"time": 5 + TIME, **input, "b": noisy(lagged(np.full(200, 50)))})
    log = read_log(path, step=(10, 60))
    assert [x.tolist() for x in log.input_changes] == [[5, 5], [10, 60]]
    found = pwlsym.fit(log).intervals
    assert (found.gain.value, found.lags[0].value) == pytest.approx((0.5, 12), rel=0.02)


@pytest.mark.parametrize(
    ("step", "cause"),
    [((0, 9), "first row is 0"), ((1, 1), "two different"), (5, "before and after")],
)
def test_a_step_that_cannot_be(table, step, cause):
    with pytest.raises(InputError, match=cause):
        read_log(table({"time": TIME, "u": STEPS, "y": Y}), step=step)


def test_a_missing_input_names_the_step(table):
    with pytest.raises(InputError, match="--step FROM,TO"):
        read_log(table({"time": TIME, "temperature": Y}))


def test_signals_hold_over_empty_cells(table):
    sparse = np.where(TIME % 50 == 10, TIME, np.nan)
    path = table({"time": TIME, "a": STEPS, "ambient air": sparse, "b": Y})
    log = read_log(path, signals={"Ta": "ambient"})
    assert log.signals["Ta"].tolist() == np.repeat([10, 60, 110, 160], [60, 50, 50, 40]).tolist()
    assert log.output.tolist() == Y.tolist()
