"""A panel as a picture: who is treated when, and the outcomes themselves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from twsf_xr.panel.layout import DIMS, NEVER, Layout, layout_of
from twsf_xr.report.plots import canvas
from twsf_xr.report.text.panel import panel_headline
from twsf_xr.report.wording import short, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_UNITS, _MOST_NAMED, _MOST_LINES = 200, 50, 30
_UNTREATED = "#d4d4d4"


@dataclass(frozen=True)
class _Shown:
    """The units that are drawn, in order of adoption."""

    layout: Layout
    units: NDArray[np.intp]
    values: NDArray[np.float64]
    """Over (unit, time, state)."""
    outcome: str

    def shade(self, state: int, untreated: str) -> str:
        control = self.layout.control
        return untreated if state == control else canvas.colour(state - (state > control))

    def name(self, state: int) -> str:
        untreated = state == self.layout.control
        return "untreated" if untreated else canvas.literal(short(self.layout.states[state]))


def draw_panel(panel: xr.DataArray, views: Sequence[str]) -> canvas.Drawing:
    layout = layout_of(panel)
    order = np.lexsort((layout.arm, layout.adopted))
    # A few adopters among very many units would otherwise be lost.
    adopters, others = np.split(order, [(layout.adopted != NEVER).sum()])
    adopters = adopters[_evenly(len(adopters), max(_MOST_UNITS - len(others), _MOST_UNITS // 2))]
    units = np.append(adopters, others[_evenly(len(others), _MOST_UNITS - len(adopters))])
    further = [dim for dim in panel.dims if dim not in DIMS]
    layer, notes = canvas.one_layer(panel.isel(unit=units).to_dataset(name="values"), further)
    if len(units) < len(order):
        notes.append(f"{len(units)} of the units are drawn, and {len(adopters)} of those adopt.")
    if "outcomes" in views and len(units) > _MOST_LINES:
        notes.append(f"The outcomes are those of {_MOST_LINES} units.")
    outcome = layer["outcome"].item() if "outcome" in layer.coords else panel.name or "outcome"
    shown = _Shown(layout, units, layer["values"].transpose(*DIMS).to_numpy(), short(outcome))
    height = max(3.2, 0.9 + 0.13 * len(units)) if len(units) <= _MOST_NAMED else 4.5
    charts = [partial(PANEL_CHARTS[view], shown=shown) for view in views]
    title = panel_headline(panel)
    return canvas.Drawing(title, charts, notes, size=(5.5, height), one_legend=True)


def _evenly(count: int, most: int) -> NDArray[np.intp]:
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def _treatment(ax: Axes, shown: _Shown) -> None:
    layout, seen = shown.layout, ~np.isnan(shown.values)
    states = np.ma.masked_array(seen.argmax(axis=2), ~seen.any(axis=2))
    shades = [shown.shade(state, _UNTREATED) for state in range(len(layout.states))]
    ax.pcolormesh(
        layout.calendar.extended(1),
        np.arange(len(states) + 1) - 0.5,
        states,
        cmap=canvas.matplotlib("colors").ListedColormap(shades),
        vmin=-0.5,
        vmax=len(shades) - 0.5,
        rasterized=True,
    )
    keys = {shown.name(state): shades[state] for state in np.unique(states.compressed())}
    for name, shade in (keys | ({"no outcome": "white"} if states.mask.any() else {})).items():
        ax.fill([], [], facecolor=shade, edgecolor=canvas.GREY, linewidth=0.5, label=name)
    named = len(states) <= _MOST_NAMED
    if named:
        names = shortened(layout.units[shown.units], 24)
        ax.hlines(np.arange(1, len(states)) - 0.5, *ax.get_xlim(), color="white", linewidth=0.6)
        ax.set_yticks(range(len(states)), list(map(canvas.literal, names)))
    else:
        ax.set_yticks([])
    ax.set_ylim(len(states) - 0.5, -0.5)
    ax.grid(visible=False)
    canvas.time_along(ax, layout.calendar.times.to_numpy(), layout.calendar.zone)
    canvas.caption(ax, "Who is treated when", "", "" if named else "units, by adoption")


def _outcomes(ax: Axes, shown: _Shown) -> None:
    calendar, values = shown.layout.calendar, shown.values[_evenly(len(shown.units), _MOST_LINES)]
    times = calendar.times.to_numpy()
    # Dots keep a value visible that has no neighbour under its state.
    style: dict[str, Any] = {"linewidth": 0.7, "alpha": 0.6, "marker": ".", "markersize": 1.5}
    for state in range(values.shape[2]):
        ax.plot(times, values[:, :, state].T, color=shown.shade(state, canvas.GREY), **style)
    canvas.time_along(ax, times, calendar.zone)
    canvas.spell_out(ax.yaxis)
    canvas.caption(ax, "Each unit's outcome", "", shown.outcome)


PANEL_CHARTS = {"treatment": _treatment, "outcomes": _outcomes}
