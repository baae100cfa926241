import json
from pathlib import Path

import pytest

PROBLEMS = sorted((Path(__file__).parent / "reference").glob("*/*.toml"))


def test_all_problems_are_there():
    assert len(PROBLEMS) == 48


@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda path: path.stem)
def test_simulate_gives_the_reference_values(cli, problem):
    found = cli("simulate", problem, "--json").json
    expected = json.loads(problem.with_suffix(".json").read_text())
    tolerances = {"model": 0.01 if expected.get("tolerance", {}).get("model") == 0.01 else 1e-9}
    tolerances["plant"] = 1e-7
    if problem.parent.name in ("windup", "motion"):  # these figures are less accurate themselves
        tolerances = expected["tolerance"]
    for side, tolerance in tolerances.items():
        wanted = expected[side]
        assert {key: found[side][key] for key in wanted} == pytest.approx(wanted, tolerance, 1e-10)
