"""Results as text for the terminal. Users' text is never read as markup."""

import io
from collections import Counter
from collections.abc import Sequence

import rich.table
from rich import box
from rich.console import Console

from pwlsym.report.facts import Facts
from pwlsym.report.view import Code, Labelled, Part, Table
from pwlsym.report.wording import Rows

PIPE_WIDTH = 160
"""A file or a pipe is not folded at 80 columns."""


def show(parts: Sequence[Part]) -> None:
    """Print the parts: on a terminal, to its width and with bold labels."""
    screen = Console(markup=False, highlight=False, emoji=False)
    if not screen.is_terminal:
        screen.width = PIPE_WIDTH
    print(_rendered(parts, screen))


def show_labelled(rows: Rows) -> None:
    show([Labelled(rows)])


def text(parts: Sequence[Part]) -> str:
    """What `show` prints into a pipe, whatever the terminal and the environment are."""
    pipe = Console(
        file=io.StringIO(),
        width=PIPE_WIDTH,
        force_terminal=False,
        force_jupyter=False,
        color_system=None,
        markup=False,
        highlight=False,
        emoji=False,
    )
    return _rendered(parts, pipe)


def _rendered(parts: Sequence[Part], screen: Console) -> str:
    lines: list[str] = []
    for part in parts:
        if lines and not (isinstance(part, Table) and part.is_tight):
            lines.append("")
        if isinstance(part, Code):
            lines += part.text.splitlines()
            continue
        if isinstance(part, Labelled) and part.title:
            lines.append(part.title)
        with screen.capture() as captured:
            screen.print(_grid(part) if isinstance(part, Labelled) else _table(part))
        # Spaces pad a table's last column.
        lines += [line.rstrip() for line in captured.get().rstrip().splitlines()]
    return "\n".join(lines)


def _grid(part: Labelled) -> rich.table.Table:
    table = rich.table.Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True, min_width=part.label_width)
    table.add_column(overflow="fold")
    for row in part.rows:
        table.add_row(*row)
    return table


def _table(part: Table) -> rich.table.Table:
    if part.is_tight:
        table = rich.table.Table(box=None, pad_edge=False, padding=(0, 1))
        headers = [
            x.replace("overshoot %", "over- shoot%").replace(" ", "\n") for x in part.headers
        ]
    else:
        table = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        headers = list(part.headers)
    for index, header in enumerate(headers):
        table.add_column(header, justify="right" if index else "left", overflow="fold")
    for index, row in enumerate(part.rows):
        table.add_row(*row, style="bold" if index == part.chosen else None)
    return table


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
