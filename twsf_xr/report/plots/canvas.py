"""Putting a drawing on a new figure or on the caller's axes, in one style."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr._extras import require
from twsf_xr.errors import TwsfError
from twsf_xr.report.plots.fonts import add_fallbacks
from twsf_xr.report.wording import number, printable, shortened, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which the colour-blind can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
MOST_COLOURS = len(_COLOURS)
GREY, INK = "#8a8a8a", "#222222"
_CHARACTERS_PER_INCH = 14
_COUNTS_ACROSS = 20
_SUFFIXES = ((1e12, "tn"), (1e9, "bn"), (1e6, "M"))


@dataclass(frozen=True)
class Drawing:
    title: str
    charts: Sequence[Callable[[Axes], None]]
    notes: Sequence[str] = ()
    """What is left out, or should be known to read it."""
    columns: int = 2
    size: tuple[float, float] = (5.0, 3.2)
    """Of one chart among several, in inches."""
    one_legend: bool = False


@dataclass(frozen=True)
class Views:
    """The charts of one kind of result, by name. The first is the one to draw on given axes."""

    prepare: Callable[[xr.Dataset], tuple[xr.Dataset, str, list[str]]]
    """Gives what the charts draw from, the title and the notes."""
    charts: Mapping[str, Callable[[Axes, xr.Dataset], None]]
    one_legend: bool = False
    needs: Mapping[str, str] = field(default_factory=dict)
    """For the charts that only some results have, the variable that must hold a value."""
    opening: Sequence[str] = ()
    """Those that open a report; by default the first two."""

    def draw(self, result: xr.Dataset, names: Iterable[str]) -> Drawing:
        result, title, notes = self.prepare(result)
        possible, wanted = self._possible(result), list(names)
        if not (drawn := [name for name in wanted if name in possible]):
            if not (drawn := possible[:1]):
                raise TwsfError("This result has nothing to draw: its model scored nothing.")
            notes = [*notes, f"This result has no '{wanted[0]}' view, so '{drawn[0]}' is drawn."]
        return Drawing(title, self._charts(drawn, result), notes, one_legend=self.one_legend)

    def for_a_report(self, result: xr.Dataset) -> list[Drawing]:
        """The picture that opens it, and one of the other charts."""
        result, _, notes = self.prepare(result)
        names = sorted(self._possible(result), key=lambda name: name not in self.opening)
        parts = (names[:2], notes), (names[2:], notes[:0])
        return [Drawing("", self._charts(some, result), key) for some, key in parts if some]

    def _possible(self, result: xr.Dataset) -> list[str]:
        lacking = [
            n for n, held in self.needs.items() if held not in result or not result[held].count()
        ]
        return [name for name in self.charts if name not in lacking]

    def _charts(self, names: Iterable[str], result: xr.Dataset) -> list[Callable[[Axes], None]]:
        return [partial(self._chart, name, result) for name in names]

    def _chart(self, name: str, result: xr.Dataset, ax: Axes) -> None:
        self.charts[name](ax, result)


def matplotlib(module: str) -> ModuleType:
    return require(f"matplotlib.{module}", "plot", "Plotting")


def colour(position: int) -> str:
    return _COLOURS[position % MOST_COLOURS]


def literal(text: object) -> str:
    """Text that matplotlib takes neither for a formula nor for an entry to keep off the legend."""
    plain = printable(text).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + plain if plain.startswith("_") else plain


def _letters_across(ax: Axes) -> int:
    """How many fit over a chart, beside the names of its rows."""
    named = not isinstance(ax.yaxis.get_major_locator(), matplotlib("ticker").AutoLocator)
    inches = ax.bbox.width / ax.figure.dpi
    return max(int(_CHARACTERS_PER_INCH * (inches - 0.9 * named)), 24)


def caption(ax: Axes, title: str, x: str = "", y: str = "") -> None:
    lines = textwrap.wrap(printable(title), _letters_across(ax), max_lines=3)
    ax.set_title("\n".join(map(literal, lines)), loc="left", fontsize=10)
    ax.set_xlabel(
        "\n".join(map(literal, textwrap.wrap(printable(x), _letters_across(ax)))), fontsize=9
    )
    ax.set_ylabel("\n".join(map(literal, textwrap.wrap(printable(y), 26))), fontsize=9)


def spell_out(axis: Axis) -> None:
    """Write large numbers as 2.5M. matplotlib's multiplier is easily missed."""
    low, high = axis.get_view_interval()
    largest, across = max(abs(low), abs(high)), axis is axis.axes.xaxis
    if across:
        most = max(int(1.2 * axis.axes.bbox.width / axis.axes.figure.dpi), 5)
        axis.set_major_locator(matplotlib("ticker").MaxNLocator(most, steps=[1, 2, 5, 10]))
    if not 1000 <= largest < 1e15:
        return
    size, suffix = next(((s, n) for s, n in _SUFFIXES if largest >= s), (1, ""))
    size, suffix = (
        (1e3, "k") if not suffix and largest >= (1e4 if across else 1e5) else (size, suffix)
    )

    def written(value: float, _: object) -> str:
        text = f"{value / size:z,.10g}" + suffix * bool(value)
        return text.replace("-", "\N{MINUS SIGN}")

    axis.set_major_formatter(written)


def log_scale(ax: Axes) -> None:
    """With plain numbers, at 1, 2 and 5 times a power of ten while there is room for those."""
    ticker = matplotlib("ticker")
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
    ax.yaxis.set_major_formatter(lambda value, _: number(value))
    ax.yaxis.set_minor_locator(ticker.NullLocator())


def count_along(ax: Axes) -> None:
    locator = matplotlib("ticker").MaxNLocator(
        "auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1
    )
    ax.xaxis.set_major_locator(locator)


def time_along(ax: Axes, times: np.ndarray, zone: str | None) -> None:
    if times.dtype.kind != "M":
        return count_along(ax)
    dates, tz = matplotlib("dates"), pd.Timestamp(0, tz=zone or "UTC").tz
    locator = dates.AutoDateLocator(tz, minticks=2, maxticks=6)
    ax.xaxis.set_major_locator(locator)
    formatter = dates.ConciseDateFormatter(locator, tz, show_offset=False)
    # A bare day of the month says little in a small chart.
    formatter.formats[2] = formatter.zero_formats[2] = formatter.zero_formats[3] = "%d %b"
    ax.xaxis.set_major_formatter(formatter)


def name_rows(ax: Axes, labels: Sequence[str], most: int | None = None) -> None:
    """Label the rows 0, 1, ... from the top down, and leave most of the room to the chart."""
    most = most or int(np.clip(7.5 * ax.bbox.width / ax.figure.dpi, 24, 48))
    ax.set_yticks(range(len(labels)), list(map(literal, shortened(labels, most))))
    ax.set_ylim(len(labels) - 0.4, -0.6)


def bars_across(
    ax: Axes, names: Sequence[str], middle: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> None:
    """A row for each effect, with its interval."""
    rows = np.arange(len(names))
    ax.hlines(rows, lower, upper, color=colour(0), linewidth=2, alpha=0.55)
    ax.plot(middle, rows, "o", color=colour(0), markersize=4)
    ax.axvline(0, color=INK, linewidth=0.8)
    name_rows(ax, names)
    spell_out(ax.xaxis)


def mark_outcomes(ax: Axes, x: Any, y: Any, under: str, shade: str = INK) -> None:
    """Draw what happened, with a marker for whether it was untreated, partly treated or treated."""
    marker = {"without": "x", "partly": "+"}.get(under.split()[0], ".")
    label = literal(f"what happened, {under}")
    ax.plot(x, y, marker, color=shade, markersize=4, label=label, zorder=4)


def mark_level(ax: Axes, result: xr.Dataset) -> None:
    """Make the chart one of coverage, with a line where it should be."""
    for level in np.ravel(result["level"] if "level" in result.coords else result.attrs["level"]):
        ax.axhline(level, color=GREY, linestyle="--", linewidth=1)
    in_percent(ax.yaxis)


def in_percent(axis: Axis) -> None:
    axis.set_major_locator(matplotlib("ticker").MaxNLocator(5, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda share, _: f"{round(100 * share, 6):zg}%")


def count_above(ax: Axes, at: np.ndarray, counts: np.ndarray, noun: str) -> None:
    """Write along the top how many stand behind each point, where that differs and has room."""
    seen = np.flatnonzero(counts > 0)
    if not len(seen) or counts[seen].min() == counts.max():
        return
    low, high = ax.get_xlim()
    room = _COUNTS_ACROSS * (at[seen[-1]] - at[seen[0]]) / (high - low)
    room *= 2 / max(len(str(int(counts[seen].max()))), 2)
    seen = seen[::-1][:: -(-len(seen) // (1 + int(room)))]
    top = ax.secondary_xaxis("top")
    top.set_xticks(at[seen], [str(int(count)) for count in counts[seen]], fontsize=7)
    top.set_xlabel(f"{noun} behind each point", fontsize=8, loc="right")
    top.tick_params(length=0)
    top.spines["top"].set_visible(False)


def one_layer(result: xr.Dataset, dims: Iterable[Hashable]) -> tuple[xr.Dataset, list[str]]:
    """The latest origin and the first along other ``dims``, with notes that say so."""
    notes = []
    for dim in dims:
        count, at = result.sizes[dim], int(result[dim].argmax(...)[dim]) if dim == "origin" else 0
        if count > 1:
            label = shown(result[dim][at], result)[0]
            notes.append(f"Only {dim} {label} is drawn, of {count:,}; select another to see it.")
        result = result.isel({dim: at})
    return result, notes


def on_figure(drawing: Drawing) -> Figure:
    count = len(drawing.charts)
    columns = min(drawing.columns, count)
    rows = -(-count // columns)
    width, height = columns * drawing.size[0], rows * drawing.size[1]
    width, height = max(width, 8.0), max(height, 3.8 if count == 1 else 3.0)
    title, notes = _lines([drawing.title], 0.75 * width), _lines(drawing.notes, width)
    above_notes = 0.14 + 0.22 * len(title)
    header = above_notes + 0.17 * len(notes)
    height += header + 0.35 * drawing.one_legend

    pyplot = matplotlib("pyplot")
    figure = pyplot.figure(figsize=(width, height), layout="constrained")
    figure.get_layout_engine().set(rect=(0, 0, 1, 1 - header / height))
    left = 0.1 / width
    figure.text(left, 1 - 0.1 / height, "\n".join(title), va="top", size=12, weight="bold")
    figure.text(left, 1 - above_notes / height, "\n".join(notes), va="top", size=9, alpha=0.75)
    try:
        fill(figure, drawing, rows, columns)
    except BaseException:
        pyplot.close(figure)  # Or a notebook would show it, half drawn, under the error.
        raise
    return figure


def fill(figure: Figure, drawing: Drawing, rows: int, columns: int) -> None:
    for i, chart in enumerate(drawing.charts):
        ax = figure.add_subplot(rows, columns, i + 1)
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=8)
        ax.grid(alpha=0.25, linewidth=0.5)
        ax.set_axisbelow(True)
        chart(ax)
        if not drawing.one_legend:
            _legend(ax, [ax])
    if drawing.one_legend:
        labels = [label for ax in figure.axes for label in ax.get_legend_handles_labels()[1]]
        entry = 0.5 + max(map(len, labels), default=0) / (1.2 * _CHARACTERS_PER_INCH)
        across = max(int(figure.get_figwidth() // entry), 1)
        _legend(figure, figure.axes, loc="outside lower center", ncols=across)
    add_fallbacks(figure)


def on_axes(drawing: Drawing, ax: Axes) -> Axes:
    if len(drawing.charts) > 1:
        raise TwsfError("This `view` has several charts. Leave `ax` out, or choose another view.")
    (chart,) = drawing.charts
    chart(ax)
    _legend(ax, [ax])
    inches = ax.bbox.width / ax.figure.dpi
    lines = _lines([drawing.title, *drawing.notes], 1.1 * inches)
    ax.set_title("\n".join([*lines, ax.get_title("left")]).rstrip(), loc="left", fontsize=9)
    add_fallbacks(ax)
    return ax


def _lines(texts: Iterable[str], inches: float) -> list[str]:
    width = max(int(inches * _CHARACTERS_PER_INCH), 20)
    return [literal(line) for text in texts for line in textwrap.wrap(printable(text), width)]


def _legend(owner: Axes | Figure, axes: Iterable[Axes], **placing: Any) -> None:
    entries: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        placing |= {"fontsize": 8, "edgecolor": "none", "framealpha": 0.7}
        owner.legend(list(entries.values()), list(entries), **placing)
