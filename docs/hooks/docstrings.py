"""An mkdocs hook that writes the reference from the docstrings of the public names.

The analyses get their signatures and their parameters at run time, so the package is imported and
inspected, and not parsed.
"""

import inspect
import re
import textwrap

import twsf_xr as tw
from twsf_xr.prepare.settings import STEPS

MARKER = "<!-- docstrings -->"


def on_page_markdown(markdown, **_):
    """The entries follow the order in which the page's own table links to them."""
    if MARKER not in markdown:
        return markdown
    public = [name for name in tw.__all__ if callable(getattr(tw, name))]
    public.sort(key=lambda name: markdown.find(f"(#{name.lower()})"))
    return markdown.replace(MARKER, "\n\n".join(map(entry, public)))


def entry(name):
    subject = getattr(tw, name)
    opening, sections = _sections(subject)
    parts = [f"## `{name}`", f"```python\n{_heading(name, subject)}\n```", opening]
    for title, text in sections.items():
        parts.append(f"**{title}**")
        if title == "Examples":
            parts.append(f"```pycon\n{text}\n```")
        elif title == "Parameters":
            parts += _parameters(subject, _items(text))
        else:
            parts += _definitions(_items(text))
    return "\n\n".join(parts)


def _heading(name, subject):
    if inspect.isclass(subject):
        return f"class {name}({subject.__base__.__name__})"
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(subject).parameters.values()
    ]
    return textwrap.fill(f"tw.{name}{inspect.Signature(bare)}", 96, subsequent_indent="    ")


def _sections(subject):
    opening, *rest = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(subject), flags=re.M)
    return opening, dict(zip(rest[::2], map(str.strip, rest[1::2]), strict=True))


def _items(text):
    """Each unindented line, and the lines below it."""
    items = [item.partition("\n") for item in re.split(r"\n+(?=\S)", text)]
    return {term.partition(" : ")[0]: textwrap.dedent(body) for term, _, body in items}


def _definitions(items):
    return [
        f"`{term}`\n:{textwrap.indent(body, '    ')[1:]}" if body else term
        for term, body in items.items()
    ]


def _parameters(subject, items):
    """What an analysis shares with ``forecast`` is described there alone."""
    if not items.keys() >= set(STEPS):
        return _definitions(items)
    if subject is tw.forecast:
        own = {term: body for term, body in items.items() if term not in STEPS}
        return [
            *_definitions(own),
            "The last eight are the [step switches](tuning.md#the-step-switches).",
        ]
    shared = _items(_sections(tw.forecast)[1]["Parameters"])
    own = {term: body for term, body in items.items() if shared.get(term) != body}
    rest = "The others are" if own else "They are"
    return [*_definitions(own), f"{rest} those of [`forecast`](#forecast)."]
