"""Reading summaries and plots as a user would."""

from html.parser import HTMLParser

import matplotlib
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text

import twsf_xr as tw

matplotlib.use("agg")


def prose(result):
    return " ".join(str(tw.summary(result)).split())


def cells(result, table=0, **options):
    columns = tw.summary(result, **options).tables[table].columns
    return {column.heading: list(column.cells) for column in columns}


def words(drawn):
    return " ".join(" ".join(text.get_text() for text in drawn.findobj(Text)).split())


def curves(ax):
    return {line.get_label(): line.get_ydata() for line in ax.lines}


def counts_above(ax):
    (top,) = ax.child_axes
    labels = [label.get_text() for label in top.get_xticklabels()]
    return dict(zip(top.get_xticks().tolist(), labels, strict=True))


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), [""]
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.texts += [""] * (tag != "span" and self.texts[-1] != "")

    def handle_data(self, data):
        self.texts[-1] += data


@pytest.fixture
def figures_closed():
    yield
    pyplot.close("all")


def new_axes():
    return Figure().add_subplot()


@pytest.fixture
def no_pictures(monkeypatch):
    """For tests of a report's words, since its charts take most of the time."""
    monkeypatch.setattr("twsf_xr.report.page.pictures._image", lambda *_: "")
