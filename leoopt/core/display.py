"""Objects that show themselves as tables: in text for `print`, and in HTML for Jupyter."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

_MOST_ROWS = 60
_LEFT = ' style="text-align: left"'


class Table(NamedTuple):
    """Rows of cells. Text is set to the left, and numbers to the right. None is an empty cell."""

    headers: Sequence[str]
    rows: Sequence[Sequence[object]]


class Displayed(ABC):
    """Its `repr` stays one line."""

    @abstractmethod
    def _display(self) -> Sequence[str | Table]:
        """Sentences and tables, from the top."""

    def __str__(self) -> str:
        parts = (part if isinstance(part, str) else _text(part) for part in self._display())
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = (f"<p>{escape(p)}</p>" if isinstance(p, str) else _html(p) for p in self._display())
        # The classes keep a $ in a name from starting a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.5g}"
    text = "" if value is None else str(value)
    return text if text.isprintable() else repr(text)[1:-1]


def _layout(table: Table) -> tuple[list[list[str]], list[bool], str]:
    """The lines with the headers first, which columns are text, and a note on what is left out."""
    rows, n_more = table.rows[:_MOST_ROWS], len(table.rows) - _MOST_ROWS
    lines = [list(map(_cell, row)) for row in (table.headers, *rows)]
    is_text = [
        all(isinstance(row[column], str | None) for row in rows)
        for column in range(len(table.headers))
    ]
    return lines, is_text, f"... and {n_more:,} more" if n_more > 0 else ""


def _text(table: Table) -> str:
    lines, is_text, note = _layout(table)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    styles = [f"{'<' if text else '>'}{width}" for text, width in zip(is_text, widths, strict=True)]
    shown = ("  ".join(map(format, line, styles)).rstrip() for line in lines)
    return "\n".join([*shown, note]).rstrip()


def _html(table: Table) -> str:
    (headers, *lines), is_text, note = _layout(table)

    def row(cells: list[str], tag: str) -> str:
        pairs = zip(cells, is_text, strict=True)
        return (
            f"<tr>{''.join(f'<{tag}{_LEFT * left}>{escape(c)}</{tag}>' for c, left in pairs)}</tr>"
        )

    body = "".join(row(line, "td") for line in lines)
    return f"<table><thead>{row(headers, 'th')}</thead><tbody>{body}</tbody></table>{note}"
