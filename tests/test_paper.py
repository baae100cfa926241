import effort
import pytest
import sympy as sp

from pwlsym.paper import printed
from pwlsym.symbolic import state_space


def test_every_verdict_is_the_documented_one(cli, root):
    run = cli("verify-paper", "--json")
    assert run.code == 0
    findings, page = run.json["findings"], (root / "docs" / "paper.md").read_text()
    computed = " ".join(finding["computed"] for finding in findings)
    for figure in ("11.1%", "11.0%", "0.4%", "13.43", "3.77", "1.07"):
        assert figure in computed
        assert figure in page
    for finding in findings:
        assert (
            finding["verdict"] == "confirmed"
            or f"| {finding['topic']} | {finding['verdict']} |" in page
        )


@pytest.mark.slow
@pytest.mark.parametrize("where", [effort.costly("paper"), "pwlsym"])
def test_a_changed_formula_is_caught(cli, monkeypatch, where):
    cli("tune", "y' + y = u")  # so that the changed formula is not compiled into the cache
    if where == "paper":
        monkeypatch.setattr(printed, "JUMP", printed.JUMP * sp.Rational(101, 100))
    else:
        true = state_space.kick
        monkeypatch.setattr(
            state_space, "kick", lambda *x: true(*x)._replace(impulse=true(*x).impulse / 2)
        )
    run = cli("verify-paper")
    assert run.code == 1
    assert "initial jump: differs  (UNEXPECTED" in run.out
