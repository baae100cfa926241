"""How a problem gets in: by flags alone, or as a file that may be of any shape."""

import time

import pytest

import pwlsym

PLANT = '[plant]\nequation = "y\' + 2*y = u"\n'


@pytest.mark.parametrize(
    "flags",
    [
        "--numerator 1 --denominator 1,2",
        "--numerator 1 --denominator 1 2",
        "--equation y'+2*y=u",
        "--equations y'=u-2*y",
        "--transfer-function 1/(s+2)",
        "--a -2 --b 1 --c 1",
        "--knots -5,5 --values -10,10",
        "--table f.csv --f f --output y",
    ],
)
def test_flags_hold_a_whole_plant(cli, tmp_path, flags):
    (tmp_path / "f.csv").write_text("y,f\n-5,-10\n0,0\n5,10\n")
    run = cli(
        "simulate", *flags.split(), "--kp=1", "--ki=2", "--setpoint=1", "--horizon=40", "--json"
    )
    # The PI cancels the pole, which leaves an error of exp(−t).
    assert run.json["plant"]["itae"] == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "no plant is given"),
        ("--denominator 1,2", "--numerator with --denominator"),
        ("--numerator 1", "needs denominator"),
        ("--numerator 1 --denominator 1,2 --equation y'=u", "exactly one of"),
    ],
)
def test_flags_hold_no_plant(cli, flags, words):
    run = cli("tune", *flags.split())
    assert (run.code, words in run.err) == (2, True)


def test_simulate_judges_a_single_pid_over_the_operating_range(cli):
    """Around y the plant is 1/(s + 1 − 2y), which kp = 2 holds only below y = 1.5."""
    task = ("simulate", "y' + y - y^2 = u", "--kp=2", "--ki=1", "--setpoint=0.2", "--json")
    assert cli(*task).json["margins"]["stable"]
    margins = cli(*task, "--operating-range=0,2", "--domain=-1,3").json["margins"]
    assert (margins["range"], margins["stable"]) == ([0, 2], False)


LONG = ".".join("a" * 100_000)
SHAPES = {
    "key": f"{LONG} = 1",
    "table": f"[{LONG}]",
    "tables": f"[[{LONG}]]",
    "inline": f"x = {{ {LONG} = 1 }}",
    "quoted": " . ".join(['"#"', "'\"'"] * 30_000) + " = 1",
    "after text": f'x = ["""\\""""", \'\'\'#\'\'\'\', {{ {LONG} = 1 }}]',
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_long_key_is_refused_at_once(tmp_path, shape):
    (tmp_path / "p.toml").write_text(PLANT + SHAPES[shape])
    began = time.process_time()
    with pytest.raises(pwlsym.InputError, match=r"line 3 .* limit of 8 names"):
        pwlsym.load(tmp_path / "p.toml")
    assert time.process_time() - began < 1


@pytest.mark.parametrize(
    ("value", "words"),
    [("{a.a.a.a.a.a.a.a = " * 200 + "1" + "}" * 200, "limit of 8"), ("0x" + "f" * 5000, "1.8e308")],
    ids=["deep", "huge"],
)
def test_a_value_too_large_to_print_is_refused(tmp_path, value, words):
    (tmp_path / "p.toml").write_text(f"format = {value}")
    with pytest.raises(pwlsym.InputError, match=words):
        pwlsym.load(tmp_path / "p.toml")


def test_dots_in_text_comments_and_numbers_are_no_key(tmp_path):
    dots = ".".join("abcdefghijklmnop")
    texts = f'"{dots}", \'{dots}\', """\n\\"{dots}""", \'\'\'\n{dots}\'\'\''
    (tmp_path / "p.toml").write_text(
        f"# {dots}\nuncertainty.warnings = [{texts}]\n"
        f"plant.knots = {[k / 2 for k in range(20)]}\nplant.values = {[k / 4 for k in range(20)]}"
    )
    assert pwlsym.load(tmp_path / "p.toml").plant.warnings[-4:] == (dots, dots, f'"{dots}', dots)
