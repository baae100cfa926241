"""A view as a piece of HTML. It sets no colour or font, so it follows the page's own theme."""

from html import escape
from itertools import groupby

from pwlsym.report.view import Code, Labelled, Part, Table, View
from pwlsym.report.wording import DEFAULTS

_NO_TEX = "tex2jax_ignore mathjax_ignore"
"""These classes keep MathJax from typesetting what stands between two $ in users' text."""
_LEFT = ' style="text-align:left"'
"""Notebooks align every cell to the right."""
_LABEL = ' style="text-align:left;white-space:nowrap"'
_SIDE_BY_SIDE = "display:flex;flex-wrap:wrap;align-items:flex-start;column-gap:2em;overflow-x:auto"


def html(view: View) -> str:
    """The warnings come first, where a long result cannot hide them."""
    lines = [f'<div class="pwlsym {_NO_TEX}">']
    if view.warnings:
        items = (f"<li><strong>Warning:</strong> {escape(text)}</li>" for text in view.warnings)
        lines += ['<ul class="warnings">', *items, "</ul>"]
    for are_tables, parts in groupby(view.parts, lambda part: isinstance(part, Table)):
        if are_tables:
            lines += [f'<div style="{_SIDE_BY_SIDE}">', *map(_part, parts), "</div>"]
        else:
            lines += map(_part, parts)
    return "\n".join([*lines, "</div>"])


def _part(part: Part) -> str:
    if isinstance(part, Code):
        return f'<pre style="max-height:30em;overflow:auto">{escape(part.text)}</pre>'
    return _labelled(part) if isinstance(part, Labelled) else _table(part)


def _cell(tag: str, text: str, attributes: str = "") -> str:
    lines = "<br>".join(map(escape, text.split("\n")))
    return f"<{tag}{attributes}>{lines}</{tag}>"


def _labelled(part: Labelled) -> str:
    rows = []
    for label, text in part.rows:
        # A line for each default would dwarf the result.
        shown = text.replace("\n", "; ") if label == DEFAULTS else text
        rows.append(f"<tr>{_cell('th', label, _LABEL)}{_cell('td', shown, _LEFT)}</tr>")
    title = [_cell("p", part.title)] if part.title else []
    return "\n".join([*title, '<table class="labelled"><tbody>', *rows, "</tbody></table>"])


def _table(part: Table) -> str:
    def row(tag: str, name: str, *figures: str) -> str:
        return f"<tr>{_cell(tag, name, _LEFT)}{''.join(_cell(tag, x) for x in figures)}</tr>"

    # Every theme sets header cells in bold.
    rows = (row("th" if i == part.chosen else "td", *texts) for i, texts in enumerate(part.rows))
    head = f'<table class="figures"><thead>{row("th", *part.headers)}</thead><tbody>'
    return "\n".join([head, *rows, "</tbody></table>"])
