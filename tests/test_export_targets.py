"""Exported lines compile under every name that is let through, and say what a device lacks."""

import keyword
import re
import shutil
import subprocess

import pytest

from pwlsym import PID, InputError, export_controller

CONTROLLER = PID(2, 1, limits=(-1, 3), sample_time=0.1)
GOOD = ["pid", "oven", "Heater", "PID1", "loop_2", "speed", "stream", "torque", "level", "motor"]
WORDS = """
    loop setup y u r PID DIRECT AUTOMATIC INFINITY class int double new this main template final
    native var record yield Math Double PIDController None delay millis Serial map min byte y1 time
    index gamma fminf float32_t arm_pid_f32 package namespace register operator null and
"""
NAMES = list(dict.fromkeys([*GOOD, *WORDS.split(), *keyword.kwlist, *keyword.softkwlist]))
C_HEADERS = "".join(f"#include <{x}.h>\n" for x in ("math", "stdlib", "string", "stdio", "ctype"))
ARDUINO = """
#define DIRECT 0
#define AUTOMATIC 1
#define min(a, b) ((a) < (b) ? (a) : (b))
typedef unsigned char byte;
extern struct HardwareSerial Serial;
void delay(unsigned long); unsigned long millis(); long map(long, long, long, long, long);
struct PID {
    PID(double*, double*, double*, double, double, double, int);
    void SetSampleTime(int); void SetOutputLimits(double, double); void SetMode(int);
    bool Compute();
};
"""
CMSIS = """
typedef float float32_t;
typedef struct { float32_t state[3], Kp, Ki, Kd; } arm_pid_instance_f32;
void arm_pid_init_f32(arm_pid_instance_f32*, int);
float32_t arm_pid_f32(arm_pid_instance_f32*, float32_t);
"""
WPILIB = """
class PIDController {
    PIDController(double kp, double ki, double kd, double period) {}
    void setIntegratorRange(double low, double high) {}
    double calculate(double y, double r) { return r - y; }
}
"""


def needs(tool):
    return pytest.mark.skipif(not shutil.which(tool), reason=f"no {tool}")


def accepted(to, names=NAMES, pid=CONTROLLER):
    """The text under each name that is not refused."""
    texts = {}
    for name in names:
        try:
            texts[name] = export_controller(pid, to, name=name).text
        except InputError:
            assert name not in GOOD
    return texts


def run_tool(*command, source=None, folder=None):
    done = subprocess.run(command, input=source, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def names_in_the_c_library():
    """Every function and macro that the compiler's own standard headers declare."""
    text = run_tool("gcc", "-std=c99", "-E", "-P", "-dD", "-", source=C_HEADERS)
    return sorted(
        {*re.findall(r"\b([a-z]\w*) ?\(", text), *re.findall(r"#define ([a-z]\w*)", text)}
    )


@needs("g++")
def test_arduino_lines_compile():
    texts = accepted("arduino", [*NAMES, *names_in_the_c_library()])
    parts = [re.split(r"^// In .*\n", x, flags=re.MULTILINE) for x in texts.values()]
    signals = re.search(r"^double y.*", parts[0][0], re.MULTILINE)[0]
    objects = "".join(re.search(r"^PID .*\n", x[0], re.MULTILINE)[0] for x in parts)
    setup, loop = ("".join(x[k] for x in parts) for k in (1, 2))
    sketch = f"{signals}\n{objects}void setup() {{\n{setup}}}\nvoid loop() {{\n{loop}}}\n"
    run_tool("g++", "-x", "c++", "-fsyntax-only", "-", source=C_HEADERS + ARDUINO + sketch)


@needs("g++")
@pytest.mark.parametrize("language", ["c", "c++"])
def test_cmsis_lines_compile(language):
    source = C_HEADERS + CMSIS
    for k, text in enumerate(accepted("cmsis", [*NAMES, *names_in_the_c_library()]).values()):
        instance, lines = re.search(r"(arm_pid_instance_f32 \w+;)(.*)", text, re.DOTALL).groups()
        source += f"{instance}\nfloat step{k}(float r, float y) {{{lines}return u; }}\n"
    run_tool("g++", "-x", language, "-fsyntax-only", "-", source=source)


@pytest.mark.slow
@needs("javac")
def test_wpilib_lines_compile_without_a_clamp(tmp_path):
    texts = accepted("wpilib", pid=PID(2, 1, limits=(-1, float("inf"))))
    steps = "".join(
        f"static double step{k}(double r, double y) {{\n{text}return u; }}\n"
        for k, text in enumerate(texts.values())
    )
    main = (
        'public static void main(String[] a) { System.out.print(step0(0, 5) + " " + step0(7, 5)); }'
    )
    (tmp_path / "Robot.java").write_text(f"{WPILIB}public class Robot {{\n{steps}{main}\n}}")
    run_tool("javac", "Robot.java", folder=tmp_path)
    assert run_tool("java", "Robot", folder=tmp_path) == "-1.0 2.0"


def test_simple_pid_lines_run():
    pytest.importorskip("simple_pid")
    for text in accepted("simple-pid").values():
        call = "u = " + text.rpartition(": u = ")[2]
        exec(f"{text}y = -0.5\n{call}{call}", names := {})
        assert names["u"] == pytest.approx(2 * 0.5 + 2 * 0.1 * 0.5)


@needs("g++")
def test_code_compiles_under_any_name():
    names = [*WORDS.split(), "kp", "KP", "s", "state", "math", "self"]
    pid = PID(2, 1, sample_time=0.1)
    for name, text in accepted("python", names, pid).items():
        exec(text, found := {})
        assert found[name[0].upper() + name[1:]](0, 0).step(1, 0) == 2
    # Names that differ only in case share the header's guard, so the first of them is compiled.
    headers = "".join(accepted("c", names, pid).values())
    run_tool("g++", "-x", "c++", "-fsyntax-only", "-", source=C_HEADERS + headers)


@pytest.mark.parametrize(
    ("to", "settings", "words"),
    [
        ("siemens", {"p_weight": 1.2}, "b is 1.2"),
        ("siemens", {"d_weight": -0.5}, "c is -0.5"),
        ("siemens", {"ki": -0.5}, "TI is -4 s"),
        ("siemens", {"kd": -1}, "TD is -0.5 s"),
        ("rockwell", {"p_weight": 0.6}, "--p-weight 0 or"),
        ("rockwell", {"d_weight": 0.3}, "--d-weight 0 or"),
        ("rockwell", {"ki": -0.5}, "no negative gain"),
        ("rockwell", {"filter": 0.1}, "derivative filter"),
        ("rockwell", {"limits": (0, 1), "tracking_time": 2}, "no tracking time"),
    ],
)
def test_what_a_plc_cannot_take(to, settings, words):
    plain = {"kp": 2, "ki": 0.5, "kd": 1, "d_weight": 0}
    (warning,) = export_controller(PID(**plain | settings), to).warnings
    assert words in warning
    assert not export_controller(PID(**plain), to).warnings
    assert not export_controller(PID(-2, -0.5, -1), to).warnings


def test_rockwell_names_its_switches_and_a_schedule_warns_once():
    numbers = export_controller(PID(2, 1, 1, d_weight=0), "rockwell").numbers
    assert (numbers["P acts on"], numbers["D acts on"]) == ("the error", "PV")
    schedule = PID([1, 2], [1, 1], p_weight=0.5, zones=[0.5])
    assert sum("--p-weight" in x for x in export_controller(schedule, "rockwell").warnings) == 1


def test_klipper_tells_of_its_steps_and_asks_for_no_bias(cli):
    task = ("export", "4y' + y = 2u", "--kp=0.8", "--initial=0.5", "--to=klipper")
    run = cli(*task)
    assert "5% of max_power" in run.out
    assert "has no bias" in run.err
    assert "needs a bias" not in run.err
    assert "integral at 0" not in run.err
    assert "bias" not in cli(*task, "--ki=0.2").err


@pytest.mark.parametrize("law", ["clamp", "freeze", "none"])
def test_every_target_shows_the_anti_windup_or_says_that_it_cannot_take_it(law):
    pid = PID(2, 1, limits=(0, 1), sample_time=0.1, anti_windup=law)
    for target in ("c", "python"):
        assert "anti-windup" in export_controller(pid, target).text
    for target in ("standard", "series", "simulink", "band"):
        export = export_controller(pid, target)
        assert "anti-windup" in export.numbers
        assert not export.warnings
    for target in ("siemens", "rockwell"):
        (warning,) = export_controller(pid, target).warnings
        assert f"cannot be set to anti_windup = {law}" in warning
        assert not export_controller(PID(2, 1, anti_windup=law), target).warnings
    with pytest.raises(InputError, match=f"cannot run anti_windup = {law}"):
        export_controller(pid, "arduino" if law == "none" else "cmsis")
