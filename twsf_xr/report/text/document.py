"""A summary, and how it is set as text and as HTML."""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import NamedTuple

from twsf_xr.report.wording import printable

MOST_ROWS = 24
_COLUMNS = 100
_GAP = "  "
_NARROWEST_TEXT = 12


class Column(NamedTuple):
    heading: str
    cells: Sequence[str]
    numeric: bool = True


class Table(NamedTuple):
    caption: str
    columns: Sequence[Column]


@dataclass(frozen=True, repr=False)
class Summary:
    """A result in words and short tables. It prints as text, and shows as HTML in a notebook."""

    title: str
    paragraphs: Sequence[str]
    cautions: Sequence[str]
    tables: Sequence[Table]

    def __repr__(self) -> str:
        blocks = [_wrapped(text, _COLUMNS) for text in (self.title, *self.paragraphs)]
        if self.cautions:
            bullets = [
                ("  " if i else "- ") + line
                for caution in self.cautions
                for i, line in enumerate(_wrapped(caution, _COLUMNS - 2))
            ]
            blocks.append(["Beware:", *bullets])
        blocks += [[*_wrapped(t.caption, _COLUMNS), *_lines(t.columns)] for t in self.tables]
        return "\n\n".join("\n".join(block) for block in blocks)

    def _repr_html_(self) -> str:
        parts = [f"<p><strong>{_html(self.title)}</strong></p>"]
        parts += [f"<p>{_html(text)}</p>" for text in self.paragraphs]
        if self.cautions:
            items = "".join(f"<li>{_html(text)}</li>" for text in self.cautions)
            parts.append(
                '<div style="border-left:3px solid #d55e00;padding-left:0.8em;margin:1em 0">'
                f'<strong>Beware</strong><ul style="margin:0.3em 0">{items}</ul></div>'
            )
        parts += [_html_table(table) for table in self.tables]
        # The classes keep MathJax from reading a label's dollar signs as a formula.
        style = "max-width:60em;line-height:1.4;overflow-x:auto"
        return f'<div class="tex2jax_ignore mathjax_ignore" style="{style}">{"".join(parts)}</div>'


def _width(text: str) -> int:
    """In a terminal's cells."""
    if text.isascii():
        return len(text)
    spacing = [char for char in text if not unicodedata.combining(char)]
    return sum(1 + (unicodedata.east_asian_width(char) in "WF") for char in spacing)


def _wrapped(text: str, width: int) -> list[str]:
    """Like ``textwrap.wrap``, which takes every character to fill one cell."""
    lines, line = [], ""
    for char in printable(text):
        line += char
        if _width(line.rstrip()) > width and len(line) > 1:
            head, _, tail = line.rpartition(" ")
            head, line = (head, tail) if head else (line[:-1], char)
            lines.append(head.rstrip())
    return [*lines, line.rstrip()]


def _widths(columns: Sequence[Column]) -> list[int]:
    """Narrow the widest column until the table fits: one of text, while there is one to narrow."""
    widths = [max(_width(printable(text)) for text in (c.heading, *c.cells)) for c in columns]
    for _ in range(sum(widths) + len(_GAP) * (len(widths) - 1) - _COLUMNS):
        roomy = [i for i, c in enumerate(columns) if not c.numeric and widths[i] > _NARROWEST_TEXT]
        widths[max(roomy or range(len(widths)), key=widths.__getitem__)] -= 1
    return widths


def _lines(columns: Sequence[Column]) -> Iterator[str]:
    widths = _widths(columns)
    filled = [(c.heading, "-" * w, *c.cells) for c, w in zip(columns, widths, strict=True)]
    for row in zip(*filled, strict=True):
        cells = [_wrapped(text, width) for text, width in zip(row, widths, strict=True)]
        for depth in range(max(map(len, cells))):
            pieces = []
            for cell, column, width in zip(cells, columns, widths, strict=True):
                text = cell[depth] if depth < len(cell) else ""
                padding = " " * (width - _width(text))
                pieces.append(padding + text if column.numeric else text + padding)
            yield _GAP.join(pieces).rstrip()


def _html(text: str) -> str:
    return escape(printable(text))


def _html_table(table: Table) -> str:
    def cell(tag: str, text: str, column: Column) -> str:
        align = "right;white-space:nowrap" if column.numeric else "left"
        rule = ";border-bottom:1px solid #888" if tag == "th" else ""
        style = f"padding:0.15em 0.7em;vertical-align:top;text-align:{align}{rule}"
        return f'<{tag} style="{style}">{_html(text)}</{tag}>'

    head = "".join(cell("th", column.heading, column) for column in table.columns)
    cells = [[cell("td", text, column) for text in column.cells] for column in table.columns]
    body = "".join(f"<tr>{''.join(row)}</tr>" for row in zip(*cells, strict=True))
    return (
        f'<p style="margin:1em 0 0.3em"><em>{_html(table.caption)}</em></p>'
        '<table style="border-collapse:collapse;font-variant-numeric:tabular-nums;margin-left:0">'
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    )
