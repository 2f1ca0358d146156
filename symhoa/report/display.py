"""One description of what a result shows, written as text or as HTML."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from html import escape
from typing import NamedTuple

_MOST_ROWS = 30
_WIDTH = 100
_GAP = "..."
_WARNING_STYLE = "border-left:4px solid #E69F00;padding-left:.6em"


class Table(NamedTuple):
    """Cells of text. The columns in ``words`` are aligned left, and the others right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: Sequence[int] = (0,)


class View(NamedTuple):
    """A title, then sentences and tables."""

    title: str
    blocks: Sequence[str | Table]
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()


def elided(
    count: int, row: Callable[[int], Sequence[str]], spread: bool = False
) -> list[Sequence[str]]:
    """The rows of a table, of which only those that are shown are ever formatted.

    A long table keeps its two ends or, for a curve, rows that are ``spread`` evenly along it.
    """
    if count <= _MOST_ROWS:
        return [row(k) for k in range(count)]
    if spread:
        rows = [row(k * (count - 1) // 10) for k in range(11)]
        return [*rows, [f"({count - 11:,} between)", *[""] * (len(rows[0]) - 1)]]
    first, last = [row(k) for k in range(10)], [row(k) for k in range(count - 5, count)]
    return [*first, [f"({count - 15:,} more)", *[_GAP] * (len(first[0]) - 1)], *last]


def visible(text: str) -> str:
    """Spell out the control characters in users' text, which a terminal would obey."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def as_text(view: View) -> str:
    lines = [visible(view.title)]
    for block in (*view.blocks, *_remarks("Warning", view.warnings), *_remarks("Note", view.notes)):
        if isinstance(block, Table):
            lines += _text_table(block)
        else:
            lines += textwrap.wrap(visible(block), _WIDTH, break_on_hyphens=False) or [""]
    return "\n".join(lines)


def as_html(view: View) -> str:
    parts = [f"<p><strong>{_markup(view.title)}</strong></p>"]
    for block in filter(None, view.blocks):
        parts.append(_html_table(block) if isinstance(block, Table) else f"<p>{_markup(block)}</p>")
    for warning in _remarks("Warning", view.warnings):
        parts.append(f'<p style="{_WARNING_STYLE}">{_markup(warning)}</p>')
    parts += [f"<p>{_markup(note)}</p>" for note in _remarks("Note", view.notes)]
    # These classes stop a notebook from reading text between two dollar signs as mathematics.
    return '<div class="symhoa tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"


def _remarks(kind: str, messages: Sequence[str]) -> list[str]:
    return [f"{kind}: {message}" for message in dict.fromkeys(messages)]


def _text_table(table: Table) -> Iterator[str]:
    rows = [[visible(cell) for cell in row] for row in (table.header, *table.rows) if row]
    widths = [max(map(len, column)) for column in zip(*rows)]
    for row in rows:
        cells = (
            cell.ljust(width) if j in table.words else cell.rjust(width)
            for j, (cell, width) in enumerate(zip(row, widths))
        )
        yield f"  {'  '.join(cells)}".rstrip()


def _html_table(table: Table) -> str:
    def line(tag: str, row: Sequence[str]) -> str:
        cells = (
            f'<{tag} style="text-align:{"left" if j in table.words else "right"}">'
            f"{_markup(cell)}</{tag}>"
            for j, cell in enumerate(row)
        )
        return f"<tr>{''.join(cells)}</tr>"

    head = f"<thead>{line('th', table.header)}</thead>" if table.header else ""
    body = "\n".join(line("td", row) for row in table.rows)
    return f"<table>{head}<tbody>\n{body}\n</tbody></table>"


def _markup(text: str) -> str:
    # Not every notebook obeys the classes, but none pairs dollar signs in separate elements.
    return escape(visible(text)).replace("$", "<span>$</span>")
