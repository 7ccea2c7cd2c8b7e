"""A summary, and how it is set as text and as HTML."""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from twsf_xr.report.wording import printable

MOST_ROWS, MOST_ROWS_IN_A_FILE = 24, 20_000
CAUTIONS, METHOD = "Before you rely on it", "How it was made"
IN_A_REPORT = "save_report()"
_COLUMNS = 100
_GAP = "  "
_NARROWEST_TEXT = 12


class Column(NamedTuple):
    heading: str
    cells: Sequence[str]
    numeric: bool = True


class TextTable(NamedTuple):
    caption: str
    columns: Sequence[Column]
    rest: str = ""
    """The call that gives the rows that are left out. The reader of a report cannot make it."""


@dataclass(frozen=True, repr=False)
class Summary:
    """A result in words and short tables. It prints as text, and shows as HTML in a notebook."""

    title: str
    paragraphs: Sequence[str]
    cautions: Sequence[str]
    tables: Sequence[TextTable]
    method: Sequence[str] = ()
    """How it was made, which comes last."""
    opening: int = 1
    """How many of the paragraphs are the answer."""
    trust: str = ""
    """Whether to rely on the answer, which it follows."""

    def __repr__(self) -> str:
        *first, last = self.paragraphs[: self.opening]
        texts = [self.title, *first, f"{last} {self.trust}", *self.paragraphs[self.opening :]]
        blocks = [_wrapped(text, _COLUMNS) for text in texts if text]
        if self.cautions:
            bullets = [
                ("  " if i else "- ") + line
                for caution in self.cautions
                for i, line in enumerate(_wrapped(caution, _COLUMNS - 2))
            ]
            blocks.append([f"{CAUTIONS}:", *bullets])
        for table in self.tables:
            rest = [f"{table.rest} has every row."] * bool(table.rest)
            blocks.append([*_wrapped(f"{table.caption}:", _COLUMNS), *_lines(table.columns), *rest])
        if self.method:
            blocks.append([f"{METHOD}:", *_wrapped(" ".join(self.method), _COLUMNS)])
        return "\n\n".join("\n".join(block) for block in blocks)

    def _repr_html_(self) -> str:
        from twsf_xr.report.markup import in_a_notebook  # It imports this module.

        return in_a_notebook(self)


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
