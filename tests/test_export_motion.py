"""Exported feedforwards and moves of the setpoint, run against the predicted response."""

import ctypes
import math
import re
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from test_export import STRICT, needs_gcc
from test_export_targets import C_HEADERS, CMSIS, needs, run_tool

from pwlsym import PID, InputError, export_controller
from pwlsym.loop.motion import least_time
from pwlsym.plant.syntax.vocabulary import FUNCTIONS
from pwlsym.problem.problem import Problem

ARM = "V = 0.9*cos(th) + 1.1*th' + 0.08*th''"
STICKY_ARM = f"{ARM} + 0.3*sign(th')"
PERIOD, COUNT = 0.02, 80
TRAPEZOID = {"setpoint_rate": 1.5, "setpoint_acceleration": 5}
"""From 0.2 to 1.4, each of its corners falls on a sample."""
CODE = [pytest.param("c", marks=needs_gcc), "python"]


def problem(equation=ARM, move=TRAPEZOID, unit="s", **controller):
    """The numbers are in the plant's unit of time."""
    settings = {"kp": 6, "ki": 4, "kd": 0.2, "sample_time": PERIOD, "feedforward": "auto"}
    document = {
        "plant": {"equation": equation, "input": "V"},
        "labels": {"time_unit": unit},
        "controller": {k: x for k, x in (settings | controller).items() if x is not None},
        "scenario": {"initial": 0.2, "setpoint": 1.4, "horizon": COUNT * PERIOD} | move,
    }
    return Problem(document, None)


def predicted(source):
    """y and u at the samples."""
    response, times = source.simulate().plant[0], PERIOD * np.arange(COUNT)
    demands = response.run.demand(times + PERIOD / 2)
    return response(times), np.clip(demands, *source.form.input_range)


def built(source, to, folder, real="double"):
    """A function from y and u to a controller with `step`, and any `follow` and `setpoint`."""
    text = export_controller(source, to, precision=real).text
    if to == "python":
        exec(text, names := {})

        def make(y, u):
            pid = names["PID"](y, u)
            pid.setpoint = lambda: pid.move.r
            return pid

        return make
    calls = {"start": ("y, u", "pid_init(&s, y, u), 0"), "step": ("r, y", "pid_step(&s, r, y)")}
    if "pid_follow" in text:
        calls["follow"] = ("r, v, a, y", "pid_follow(&s, r, v, a, y)")
    if "pid_move" in text:
        calls["setpoint"] = ("", "s.move.r")
    source = f"{text}\nstatic pid_state s;\n"
    for name, (arguments, value) in calls.items():
        typed = re.sub(r"\w", rf"{real} \g<0>", arguments) or "void"
        source += f"{real} {name}({typed}) {{ return {value}; }}\n"
    path = folder / f"pid{len(list(folder.iterdir()))}.so"
    run_tool("g++", "-x", "c++", *STRICT, "-fsyntax-only", "-", source=source)
    command = ("gcc", "-std=c99", *STRICT, "-shared", "-fPIC", "-x", "c", "-", "-o", path, "-lm")
    run_tool(*command, source=source)
    library, kind = ctypes.CDLL(str(path)), getattr(ctypes, f"c_{real}")
    pid = SimpleNamespace(**{name: getattr(library, name) for name in calls})
    for name, function in vars(pid).items():
        function.argtypes, function.restype = [kind] * len(re.findall(r"\w", calls[name][0])), kind

    def start(y, u):
        pid.start(y, u)
        return pid

    return start


@pytest.mark.parametrize("to", CODE)
def test_arm_in_closed_loop(tmp_path, to):
    source = problem(limits=[-3, 2.4])
    outputs, inputs = predicted(source)
    assert inputs.max() == 2.4
    pid, state = built(source, to, tmp_path)(0.2, 0.9 * math.cos(0.2)), [0.2, 0]
    for y, expected in zip(outputs, inputs, strict=True):
        u = pid.step(1.4, state[0])
        assert (state[0], u) == pytest.approx((y, expected), abs=1e-7)

        def rates(_, x, u=u):
            return x[1], (u - 0.9 * math.cos(x[0]) - 1.1 * x[1]) / 0.08

        state = solve_ivp(rates, (0, PERIOD), state, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]


LIMITS = {"limits": [-3, 2.6]}
CASES = {
    "friction": {},
    "ramp": {"move": {"setpoint_rate": 1.5}, "anti_windup": "freeze", **LIMITS},
    "triangle": {"move": {"setpoint_acceleration": 7.5}, "anti_windup": "clamp", **LIMITS},
    "down": {"move": TRAPEZOID | {"setpoint": -0.77}, "unit": "min", "p_weight": 0.6},
    "step": {"move": {}, "anti_windup": "none", **LIMITS},
    "zones": {"zones": [0.7], "kp": [6, 9], "ki": [4, 2], "feedforward": "0.5*sign(r - 0.575)"},
    "arduino": {"device": "arduino", **LIMITS},
    "pd": {"ki": 0, "feedforward": "0.5*r"},
    "only the move": {"feedforward": None},
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_code_repeats_the_prediction(tmp_path, case):
    source = problem(STICKY_ARM, **CASES[case])
    (outputs, inputs), goal = predicted(source), source.scenarios[0].setpoint
    kinds = [("python", "double", 1e-7), ("c", "double", 1e-7), ("c", "float", 1e-4)]
    for to, real, tolerance in kinds[: 1 if needs_gcc.args[0] else 3]:
        pid = built(source, to, tmp_path, real)(0.2, 0.9 * math.cos(0.2))
        assert [pid.step(goal, y) for y in outputs] == pytest.approx(inputs, abs=tolerance)


@pytest.mark.parametrize("to", CODE)
def test_a_profile_is_followed_from_outside(tmp_path, to):
    source = problem(STICKY_ARM, {"profile": [[0.5, 1.7], [0.7, 1.7], [1, 1.4]]})
    assert "profile is not part" in export_controller(source, to).text
    (outputs, inputs), times = predicted(source), PERIOD * np.arange(COUNT)
    path = source.scenarios[0].motion.series(times, times + 1e-9) * [1, 1, 2]
    pid = built(source, to, tmp_path)(0.2, 0.9 * math.cos(0.2))
    found = [pid.follow(*signals, y) for signals, y in zip(path, outputs, strict=True)]
    assert found == pytest.approx(inputs, abs=1e-7)


@pytest.mark.parametrize("to", CODE)
def test_a_new_goal_takes_over(tmp_path, to):
    make = built(problem(), to, tmp_path)

    def path(goals):
        pid = make(0.2, 0)
        return np.array([(pid.step(goal, 0.2), pid.setpoint())[1] for goal in goals])

    # At t = 0.5 it passes 0.725 at full speed, and needs 0.225 to stop, at t = 0.8.
    times = PERIOD * np.arange(100)
    found = path(np.where(times < 0.499, 1.4, 0.8))
    assert found[25:41] == pytest.approx(0.95 - 2.5 * (times[25:41] - 0.8) ** 2)
    assert found[40:] == pytest.approx(least_time(0.95, 0.8, 1.5, 5).series(times[:60])[:, 0])
    further = least_time(0.2, 2, 1.5, 5).series(times)[:, 0]
    assert path(np.where(times < 0.499, 1.4, 2)) == pytest.approx(further)

    random = np.random.default_rng(1)
    goals = np.repeat(random.uniform(-1, 1, 60), random.integers(1, 30, 60))
    found = path([*goals, *[0.3] * 150])
    assert np.abs(np.diff(found)).max() <= 1.5 * PERIOD + 1e-12
    assert np.abs(np.diff(found, 2)).max() <= 5 * PERIOD**2 + 1e-12
    assert found[-1] == 0.3


@pytest.mark.parametrize("to", CODE)
def test_bumpless_start_and_undefined_values(tmp_path, to):
    make = built(problem(feedforward="max(sqrt(r), 0.1) + r^1.5 + sign(r')"), to, tmp_path)
    for first in (0.5, math.nan):
        pid = make(first, 3)
        assert [pid.step(0.5, y) for y in (math.nan, 0.5, 0.5)] == pytest.approx([3] * 3)
    held = {pid.step(math.nan, 0.4), pid.follow(-1, 0, 0, 0.4), pid.follow(1, math.nan, 0, 0.4)}
    assert list(held) == pytest.approx([3])
    assert pid.step(0.5, 0.4) > 3.5
    pid = make(-0.01, 0)
    assert pid.step(1, -0.01) == 0
    assert [pid.step(1, -0.01) for _ in range(9)][-1] > 1


def every_function(without=()):
    """A formula, with its value at r = 0.3, r' = −0.4 and r'' = 2."""
    values = {name: getattr(math, name.replace("arc", "a"), None) for name in FUNCTIONS}
    values = {
        name: f(1.3 if "cosh" in name else 0.3) for name, f in values.items() if f and name != "pow"
    }
    values |= {"ln": math.log(0.3), "cot": 1 / math.tan(0.3), "sec": 1 / math.cos(0.3)}
    terms = {f"{name}(r{' + 1' * ('cosh' in name)})": x for name, x in values.items()}
    terms |= {"abs(r')": 0.4, "sat(r'')": 1, "sgn(r')": -1, "sign(r'' - r)": 1, "pow(r, r'')": 0.09}
    terms |= {"sech(r)": 1 / math.cosh(0.3), "clip(r', -0.1, 1)": -0.1, "max(r, r', r'')": 2}
    terms |= {"min(r, r')": -0.4, "cbrt(r')": -(0.4 ** (1 / 3)), "pi/r'^2": math.pi / 0.16}
    terms |= {
        "tan(r + pi/2)": -1 / math.tan(0.3),
        "2^(-r)/(r - r')/sqrt(r)": 2**-0.3 / 0.7 / 0.3**0.5,
    }
    assert {term.partition("(")[0] for term in terms} >= set(FUNCTIONS)
    kept = list(enumerate((x for x in terms.items() if not x[0].startswith(without)), 1))
    return " + ".join(f"{k}/7*{x}" for k, (x, _) in kept), sum(k / 7 * x for k, (_, x) in kept)


@needs_gcc
@pytest.mark.parametrize(("to", "real"), [("c", "double"), ("c", "float"), ("python", "double")])
def test_every_function(tmp_path, to, real):
    formula, value = every_function()
    # It is undefined at the start, so the integral starts at 0.
    pid = built(PID(0, sample_time=0.1, feedforward=formula), to, tmp_path, real)(0.3, 0)
    assert pid.follow(0.3, -0.4, 2, 0.3) == pytest.approx(
        value, rel=1e-5 if real == "float" else 1e-12
    )


def test_only_what_is_needed_is_written():
    def text(formula):
        return export_controller(PID(1, sample_time=0.1, feedforward=formula), "c").text

    assert text("0") == text(None)
    assert "follow" not in text("cos(r)")
    assert "#include <math.h>" in text("cos(r)")
    assert "#include" not in text("r^2 + abs(r')*r' + sat(r'') + sign(r')")


# Stand-ins with the constructors and the methods that all recent releases of WPILib share.
WPILIB = """
class PIDController {
    double p, i, d, h, low, high, sum, last;
    PIDController(double p, double i, double d, double h) {
        this.p = p; this.i = i; this.d = d; this.h = h;
    }
    void setIntegratorRange(double a, double b) { low = a; high = b; }
    double calculate(double y, double r) {
        double change = r - y - last;
        last = r - y;
        sum = Math.max(low, Math.min(high, sum + i*h*last));
        return p*last + sum + d*change/h;
    }
}
class ElevatorFeedforward {
    double s, g, v;
    ElevatorFeedforward(double s, double g, double v, double a) {
        if (v < 0 || a < 0) throw new IllegalArgumentException();
        this.s = s; this.g = g; this.v = v;
    }
    double calculate(double speed) { return s*Math.signum(speed) + g + v*speed; }
}
class SimpleMotorFeedforward extends ElevatorFeedforward {
    SimpleMotorFeedforward(double s, double v, double a) { super(s, 0, v, a); }
}
class ArmFeedforward {
    double g;
    ElevatorFeedforward motor;
    ArmFeedforward(double s, double g, double v, double a) {
        this.g = g; motor = new ElevatorFeedforward(s, 0, v, a);
    }
    double calculate(double x, double speed) { return g*Math.cos(x) + motor.calculate(speed); }
}
class TrapezoidProfile {
    static class Constraints {
        double top, push;
        Constraints(double v, double a) { top = v; push = a; }
    }
    static class State {
        double position, velocity;
        State(double x, double v) { position = x; velocity = v; }
    }
    Constraints bounds;
    TrapezoidProfile(Constraints given) { bounds = given; }
    State calculate(double time, State now, State goal) {
        double side = now.position > goal.position ? -1 : 1, a = bounds.push;
        double lead = side*now.velocity/a, origin = now.position - now.velocity*lead/2;
        double way = side*(goal.position - origin), top = Math.min(bounds.top, Math.sqrt(a*way));
        double t = lead + time, left = way/top + top/a - t;
        if (!(left > 0)) return goal;
        if (t < top/a) return new State(origin + side*a*t*t/2, side*a*t);
        if (left > top/a) return new State(origin + side*top*(t - top/a/2), side*top);
        return new State(goal.position - side*a*left*left/2, side*a*left);
    }
}
"""


@pytest.mark.slow
@needs("javac")
def test_wpilib_lines_repeat_the_prediction(tmp_path):
    motor = "1.1*th' + 0.08*th'' + 0.3*sign(th')"
    cases = [
        ("ArmFeedforward", problem(STICKY_ARM, **LIMITS)),
        ("ArmFeedforward", problem(STICKY_ARM, {})),
        ("ArmFeedforward", problem(feedforward="0.9*cos(r)")),
        ("ArmFeedforward", problem(STICKY_ARM, TRAPEZOID | {"setpoint": -0.77}, "min")),
        ("ElevatorFeedforward", problem(f"V = 0.5 + {motor}", {"setpoint_acceleration": 7.5})),
        ("SimpleMotorFeedforward", problem(f"-V = {motor}", kp=-6, ki=-4, kd=-0.2)),
        ("SimpleMotorFeedforward", problem("V = 2*th + th'", {"setpoint_rate": 1.5})),
        ("Math.sin", problem(f"V = sin(th) + {motor}")),
        ("TrapezoidProfile", problem(f"V = {motor}", feedforward=None)),
    ]
    blocks, expected = [], []
    for word, source in cases:
        export = export_controller(source, "wpilib")
        assert word in export.text
        assert not re.search("integral at 0|move the setpoint", " ".join(export.warnings))
        outputs, inputs = predicted(source.on_device("wpilib"))
        once, each = re.split(r"// Every.*", export.text)
        blocks.append(
            f"{once} double r = {source.scenarios[0].setpoint};"
            f" for (double y : new double[] {{{str(outputs.tolist())[1:-1]}}})"
            f" {{ {each} System.out.println(u); }}"
        )
        expected += inputs.tolist()
    formula, value = every_function(without="erf")
    text = export_controller(PID(0, feedforward=formula), "wpilib").text
    text = text.replace("Rate = 0, pidAcceleration = 0", "Rate = -0.4, pidAcceleration = 2")
    blocks.append(f"double r = 0.3, y = 0.3;\n{text} System.out.println(u);")
    main = "".join(f"{{\n{block}\n}}" for block in blocks)
    robot = f"public class Robot {{ public static void main(String[] a) {{ {main} }} }}"
    (tmp_path / "Robot.java").write_text(WPILIB + robot)
    run_tool("javac", "Robot.java", folder=tmp_path)
    found = list(map(float, run_tool("java", "Robot", folder=tmp_path).split()))
    assert found == pytest.approx([*expected, value], abs=5e-6)


@needs_gcc
def test_cmsis_adds_it_before_its_clip(tmp_path):
    source = problem(STICKY_ARM, feedforward="0.4*cos(r) + abs(r') + 0.3*sign(r')", **LIMITS)
    export, (outputs, inputs) = (
        export_controller(source, "cmsis"),
        predicted(source.on_device("cmsis")),
    )
    assert "setpoint_rate = 1.5 and setpoint_acceleration = 5" in export.warnings[-1]
    times = PERIOD * np.arange(COUNT)
    path = source.scenarios[0].motion.series(times, times + 1e-9) * [1, 1, 2]
    rows = ", ".join(map(str, np.column_stack([path, outputs]).ravel()))
    once, each = re.split(r"// Every.*", export.text)
    each = each.replace("rate = 0", "rate = x[1]").replace(
        "acceleration = 0", "acceleration = x[2]"
    )
    program = f"""{C_HEADERS}{CMSIS}
    void arm_pid_init_f32(arm_pid_instance_f32 *s, int n) {{ memset(s->state, 0, 12*n); }}
    float arm_pid_f32(arm_pid_instance_f32 *s, float e) {{
        float *z = s->state;
        z[2] += s->Kp*(e - z[0]) + s->Ki*e + s->Kd*(e - 2*z[0] + z[1]);
        z[1] = z[0], z[0] = e;
        return z[2];
    }}
    int main(void) {{ float rows[] = {{{rows}}};\n{once}
        for (float *x = rows; x < rows + {4 * COUNT}; x += 4) {{
            float r = x[0], y = x[3]; {each} printf("%.9g ", u);
        }}
    }}"""
    run_tool("gcc", "-x", "c", "-", "-o", tmp_path / "run", "-lm", source=program)
    assert list(map(float, run_tool(tmp_path / "run").split())) == pytest.approx(inputs, abs=1e-4)


@pytest.mark.parametrize("to", ["standard", "series", "simulink", "siemens", "rockwell", "band"])
def test_tables_state_the_feedforward(to):
    export = export_controller(problem(unit="min", feedforward="2*r'"), to)
    assert export.numbers["feedforward"] == "2*r'"
    assert "in seconds it is 120*r'" in export.text
    assert "does not move the setpoint" in export.warnings[-1]


def test_the_table_of_a_schedule_states_it():
    assert "= 2*r" in export_controller(PID([1, 2], zones=[0], feedforward="2*r"), "arduino").text


def test_wpilib_is_told_only_of_the_input_that_the_feedforward_leaves():
    warnings = export_controller(problem(ki=0, feedforward="0.5"), "wpilib").warnings
    assert f"bias of {0.9 * math.cos(0.2) - 0.5:.6g}" in warnings[-1]


@pytest.mark.parametrize(
    ("to", "formula", "words"),
    [
        *(
            (x, "2*r", f"--to c --device {x}")
            for x in ("arduino", "simple-pid", "esphome", "klipper")
        ),
        ("c", "auto", "needs the plant"),
        ("standard", "kV*r'", "unknown name.*kV.*bare PID"),
        ("wpilib", "erf(r)", "Java has no erf"),
        ("cmsis", "1e50*r", "does not fit a float"),
    ],
)
def test_refusals(to, formula, words):
    with pytest.raises(InputError, match=words):
        export_controller(PID(2, 1, sample_time=0.1, feedforward=formula), to)


def test_derive_shows_it_in_v(cli):
    flags = ("--input=V", "--sample-time=0.02", "--feedforward=auto", "--json")
    first, *others = cli("derive", ARM, *flags).json["sampled"]["difference_equations"]
    assert re.fullmatch(r"F\[k\] = .*cos\(r\).*", first)
    assert [line[:4] for line in others if "F[k]" in line] == ["v[k]"]


def test_given_gains_go_to_a_device_although_zones_are_asked_for(cli):
    run = cli("export", "4y' + y = 2u", "--kp=1", "--ki=1", "--zones=3", "--to=arduino")
    assert "PID pid(&y, &u, &r, 1.0, 1.0, 0.0, DIRECT);" in run.out
    assert "zones are asked for" in run.err
