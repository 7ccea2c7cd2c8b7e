"""A summary as HTML, for a notebook and for a report alike.

Any text that is not ``Html`` is escaped, so a label can never become markup.
"""

import re
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from itertools import pairwise

from twsf_xr.report.text.document import CAUTIONS, METHOD, Column, Summary, TextTable
from twsf_xr.report.wording import printable

_MOST_UNFOLDED, _FIRST, _IN_A_FOLD = 60, 25, 1000
# A table that needs more characters across than this is set as cards on a phone.
_PHONE, _LONGEST_WORD, _PADDING = 50, 12, 2
_ARGUMENT = re.compile(r"(?<= )`([a-z_]+)`(?=[ .,)])")
_UNBROKEN = re.compile(r"(?<!\S)\(?\d{4}-\d\d-\d\d[.,;)]*(?!\S)|\(p \S+ \S+")


class Html(str):
    """Markup that is safe to set as it is."""


def element(tag: str, *children: str, **attributes: str) -> Html:
    """An underscore in an attribute's name is a hyphen, or is dropped if it comes last."""
    named = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{_text(value)}"'
        for name, value in attributes.items()
    )
    if tag in ("img", "input", "meta"):
        return Html(f"<{tag}{named}>")
    return Html(f"<{tag}{named}>{''.join(map(_text, children))}</{tag}>")


def _text(text: str) -> str:
    return text if isinstance(text, Html) else escape(printable(text))


def asset(name: str) -> Html:
    return Html(files(__package__).joinpath(name).read_text("utf-8"))


def paragraphs(texts: Iterable[str]) -> list[Html]:
    return [element("p", _prose(text)) for text in texts]


def _prose(text: str) -> Html:
    """Without the marks round an argument's name, and with no date or p-value broken in two."""
    return Html(_UNBROKEN.sub(r"<span>\g<0></span>", _text(_ARGUMENT.sub(r"\1", text))))


def section(heading: str, *children: str, name: str) -> Html:
    return element("section", element("h2", heading), *children, class_=name)


def article(
    summary: Summary,
    picture: Sequence[Html] = (),
    sections: Sequence[Html] = (),
    settings: Sequence[Html] = (),
    in_python: bool = False,
) -> Html:
    """The answer, its ``picture``, the warnings, the tables, more ``sections``, and the method."""
    *first, last = paragraphs(summary.paragraphs[: summary.opening])
    trust = paragraphs([summary.trust] * bool(summary.trust))
    parts = [element("div", *first, last, *trust, class_="answer"), *picture]
    if summary.cautions:
        items = (element("li", _prose(text)) for text in summary.cautions)
        parts.append(section(CAUTIONS, element("ul", *items), name="warnings"))
    parts += paragraphs(summary.paragraphs[summary.opening :])
    for table in summary.tables:
        rest = [f"{table.rest} has every row."] * bool(table.rest and in_python)
        parts.append(element("div", *_table(table), *paragraphs(rest), class_="listing"))
    parts += sections
    if summary.method or settings:
        folded = element("summary", METHOD), *paragraphs(summary.method), *settings
        parts.append(element("details", *folded, class_="method"))
    title = element("h3" if in_python else "h1", summary.title)
    # The other classes keep MathJax from reading a label's dollar signs as a formula.
    return element("article", title, *parts, class_="twsf tex2jax_ignore mathjax_ignore")


def in_a_notebook(summary: Summary) -> str:
    return element("div", element("style", asset("summary.css")), article(summary, in_python=True))


def grid(columns: Sequence[Column], rows: slice = slice(None)) -> Html:
    """A table. Where it is too wide for a phone, its cells carry their headings."""
    columns = [column._replace(cells=column.cells[rows]) for column in columns]
    cards = sum(map(_narrowest, columns)) > _PHONE
    name = next((i for i, column in enumerate(columns) if not column.numeric), None)
    set_cells = []
    for i, column in enumerate(columns):
        kind = {} if column.numeric else {"class_": "text name" if i == name else "text"}
        label = {"data_heading": column.heading} if cards else {}
        start = element("td", **kind, **label).removesuffix("</td>")
        cells = [f"{start}{_text(cell)}</td>" for cell in column.cells]
        set_cells.append([element("th", column.heading, **kind), *cells])
    head, *body = (Html(f"<tr>{''.join(row)}</tr>") for row in zip(*set_cells, strict=True))
    table = element("table", element("thead", head), element("tbody", *body))
    return element("div", table, class_="scrolls" + " cards" * cards, tabindex="0")


def _narrowest(column: Column) -> int:
    """In characters. Text wraps between words, and within a very long one."""
    longest = max(map(len, column.cells), default=0)
    longest = longest if column.numeric else min(longest, _LONGEST_WORD)
    return _PADDING + max(longest, *map(len, column.heading.split() or [""]))


def _table(table: TextTable) -> list[Html]:
    """A long one is folded, and can be searched."""
    caption, count = (
        element("p", f"{table.caption}.", class_="caption"),
        len(table.columns[0].cells),
    )
    if count <= _MOST_UNFOLDED:
        return [caption, grid(table.columns)]
    field = element("input", type="search", aria_label="Find by name", placeholder="Find by name")
    parts = [
        element("div", field, element("p", element("output")), class_="search", hidden=""),
        grid(table.columns, slice(_FIRST)),
    ]
    for start, stop in pairwise([_FIRST, *range(_IN_A_FOLD, count, _IN_A_FOLD), count]):
        name = element("summary", f"Rows {start + 1:,} to {stop:,}")
        parts.append(element("details", name, grid(table.columns, slice(start, stop))))
    parts.append(element("p", f"The HTML file lists {count:,} rows.", class_="in-print"))
    return [caption, element("div", *parts, class_="folded")]
