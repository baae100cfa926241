"""Runs every check of the paper."""

from pwlsym.paper import examples, theory


def verify_paper() -> list[dict[str, str]]:
    """Each of the paper's claims with what pwlsym computes, a verdict and the documented one."""
    outcomes = theory.check_approximation() | theory.check_loop()
    for number, check in enumerate((examples.check_example_1, examples.check_example_2), 1):
        outcomes |= {f"Example {number}: {topic}": found for topic, found in check().items()}
    return [{"topic": topic, **outcome._asdict()} for topic, outcome in outcomes.items()]
