"""Results as text for the terminal. Users' text is never read as markup."""

from collections import Counter
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from pwlsym.report import wording
from pwlsym.report.facts import Facts
from pwlsym.report.wording import Rows

PIPE_WIDTH = 160


def show(renderable: object) -> None:
    """Print without the spaces that pad a table's last column."""
    screen = Console(markup=False, highlight=False, emoji=False)
    if not screen.is_terminal:  # a file or a pipe is not folded at 80 columns
        screen.width = PIPE_WIDTH
    with screen.capture() as captured:
        screen.print(renderable)
    print("\n".join(line.rstrip() for line in captured.get().rstrip().splitlines()))


def show_labelled(rows: Rows, label_width: int = 13) -> None:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True, min_width=label_width)
    table.add_column(overflow="fold")
    for row in rows:
        table.add_row(*row)
    show(table)


def show_table(headers: Sequence[str], rows: Rows) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for i, header in enumerate(headers):
        table.add_column(header, justify="right" if i else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    print()
    show(table)


def show_simulation(facts: Facts) -> None:
    show_labelled(wording.loop_rows(facts))
    for zones in wording.gains_of(facts).tables():
        show_table(*zones)
    for scenario in facts["scenarios"]:
        headers = [wording.scenario_title(scenario), "model", "plant"]
        show_table(headers, wording.figure_rows(facts, scenario))
    rows = [["Margins", wording.margins_sentence(facts)], *wording.specification_rows(facts)]
    if len(facts["scenarios"]) > 1:
        costs = (wording.number(facts[side]["cost"]) for side in ("model", "plant"))
        rows.insert(0, ["Total cost", "{} on the model, {} on the plant".format(*costs)])
    if "search" in facts:
        rows.append(["Search", wording.counted(facts["search"]["evaluations"], "evaluation")])
    print()
    show_labelled(rows + wording.zoning_rows(facts) + defaults_rows(facts))


def defaults_rows(facts: Facts) -> Rows:
    lines = (wording.assignments({name: value}) for name, value in facts["defaults"].items())
    return [["Defaults", "\n".join(lines)]] if facts["defaults"] else []


def show_certificate(facts: Facts) -> None:
    show_labelled([wording.plant_row(facts), *wording.controller_rows(facts)])
    for zones in wording.gains_of(facts).tables():
        show_table(*zones)
        print()
    show_labelled([["Verdict", f"{facts['verdict']}: {facts['reason']}"]])
    if proof := facts["lyapunov"] or facts["local"]:
        print("\nA smaller region is proved:" if facts["local"] else "")
        show_labelled(wording.lyapunov_rows(proof, facts))
        show_table(["P", *proof["states"]], wording.matrix_rows(proof))
    if facts["defaults"]:
        print()
        show_labelled(defaults_rows(facts))


def show_findings(facts: Facts) -> None:
    for finding in facts["findings"]:
        verdict, documented = finding["verdict"], finding["documented"]
        surprise = "" if verdict == documented else f"  (UNEXPECTED: documented as {documented})"
        print(f"{finding['topic']}: {verdict}{surprise}")
        print(f"    paper:     {finding['claim']}\n    computed:  {finding['computed']}")
    counts = Counter(finding["verdict"] for finding in facts["findings"])
    print("\n" + ", ".join(f"{count} {verdict}" for verdict, count in counts.items()) + ".")
    if facts["as_documented"]:
        print("Every verdict is the documented one.")
    else:
        print("Some verdicts are not the documented ones.")
