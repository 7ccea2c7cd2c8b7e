"""Setting a page. Any text that is not ``Html`` is escaped, so a label can never become markup."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from hashlib import sha256
from html import escape
from importlib.resources import files

from twsf_xr.report.text.document import Column, Table
from twsf_xr.report.wording import printable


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


def paragraphs(texts: Iterable[str]) -> list[Html]:
    return [element("p", text) for text in texts]


def bullets(texts: Iterable[str]) -> Html:
    return element("ul", *(element("li", text) for text in texts))


def section(heading: str, *children: str, name: str) -> Html:
    return element("section", element("h2", heading), *children, class_=name)


def grid(columns: Sequence[Column], rows: slice = slice(None)) -> Html:
    """A table that scrolls sideways where the screen is too narrow for it."""

    def cells(tag: str, texts: Iterable[str]) -> Html:
        kinds = ({} if column.numeric else {"class_": "text"} for column in columns)
        return element("tr", *(element(tag, t, **k) for t, k in zip(texts, kinds, strict=True)))

    head = element("thead", cells("th", (column.heading for column in columns)))
    body = (cells("td", row) for row in zip(*(c.cells[rows] for c in columns), strict=True))
    table = element("table", head, element("tbody", *body))
    return element("div", table, class_="scrolls", tabindex="0")


def captioned(table: Table) -> list[Html]:
    return [element("p", table.caption, class_="caption"), grid(table.columns)]


def document(title: str, *body: Html) -> str:
    style, script = (
        Html(files(__package__).joinpath(name).read_text("utf-8"))
        for name in ("page.css", "search.js")
    )
    digest = b64encode(sha256(script.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    policy += f"script-src 'sha256-{digest}'"
    head = element(
        "head",
        element("meta", charset="utf-8"),
        element("meta", http_equiv="Content-Security-Policy", content=policy),
        element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        element("title", title),
        element("style", style),
    )
    main = element("main", element("h1", title), *body)
    page = element("html", head, element("body", main, element("script", script)), lang="en")
    return f"<!doctype html>\n{page}\n"
