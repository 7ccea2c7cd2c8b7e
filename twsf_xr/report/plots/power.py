"""Charts of a power analysis, with the best test markets first."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from twsf_xr.report import wording
from twsf_xr.report.plots import canvas
from twsf_xr.report.plots.canvas import GREY, Views, colour
from twsf_xr.report.results import along_targets, further_dims, loaded, narrowed, target_dim
from twsf_xr.report.text.power import ENOUGH_POWER

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS, _SURE = 15, 0.995
LEAST_LIFT = "least lift that can show"


def _prepare(result: xr.Dataset) -> tuple[xr.Dataset, str, list[str]]:
    label = target_dim(result)
    result = narrowed(result, ("power", "detectable", "lift", label))
    result, notes = canvas.one_layer(result, further_dims(result["detectable"], label))
    result = along_targets(loaded(result))
    count, known = result.sizes[label], int(np.isfinite(result["detectable"]).sum())
    key = f"Over the {wording.periods(result.attrs['horizon'], result)} after "
    key += f"{wording.origins_of(result)}, with a {wording.interval_of(result)}."
    key += f" {count - known:,} of {count:,} have no detectable lift." * (known < count)
    order = np.argsort(result["detectable"].to_numpy(), kind="stable")
    title = f"Power to detect a lift in {wording.outcome_of(result)}"
    return result.isel({label: order}), title, [key, *notes]


def _best(result: xr.Dataset, most: int) -> tuple[xr.Dataset, list[str], str]:
    """The first few, their names, and the end of a title that says how many there are."""
    label = target_dim(result)
    best, count = result.isel({label: slice(most)}), result.sizes[label]
    return (
        best,
        wording.shown(best[label], best, whole=True),
        f": the best {most} of {count:,}" * (count > most),
    )


def _detectable(ax: Axes, result: xr.Dataset) -> None:
    best, names, which = _best(result, _MOST_ROWS)
    least_lifts(ax, names, best)
    canvas.caption(ax, f"Test markets{which}", LEAST_LIFT)


def least_lifts(ax: Axes, names: list[str], best: xr.Dataset) -> None:
    least = best["detectable"].where(np.isfinite(best["detectable"])).to_numpy()
    bars = ax.barh(np.arange(len(names)), least, color=colour(0))
    ax.bar_label(bars, wording.percents(least, ".1%"), padding=2, fontsize=7)
    ax.margins(x=0.15)
    canvas.name_rows(ax, names)
    canvas.in_percent(ax.xaxis)


def _curves(ax: Axes, result: xr.Dataset) -> None:
    best, names, which = _best(result, canvas.MOST_COLOURS)
    lifts = np.ravel(best["lift"])
    power = best["power"].transpose(target_dim(best), ...).to_numpy().reshape(len(names), -1)
    order = np.argsort(lifts)
    for i, name in enumerate(map(canvas.literal, wording.shortened(names, 24))):
        x, y, least = lifts[order], power[i, order], best["detectable"][i].item()
        if x[0] < least < x[-1]:  # Or the line would reach enough power at another lift.
            at = np.searchsorted(x, least)
            x, y = np.insert(x, at, least), np.insert(y, at, ENOUGH_POWER)
        ax.plot(x, y, "o-", color=colour(i), markersize=3, label=name)
    ax.axhline(ENOUGH_POWER, color=GREY, linestyle="--", linewidth=1)
    # Lifts that are all sure to show would squeeze the rise into a corner.
    unsure = np.flatnonzero((power[:, order] < _SURE).any(axis=0))
    if len(unsure) and unsure[-1] + 2 < len(lifts) and lifts.min() >= 0:
        ax.set_xlim(0, 1.05 * lifts[order][unsure[-1] + 1])
    ax.set_ylim(-0.03, 1.03)
    canvas.in_percent(ax.xaxis)
    canvas.in_percent(ax.yaxis)
    canvas.caption(ax, f"Power curves{which}", "lift", "chance of detecting it")


POWER = Views(_prepare, {"detectable": _detectable, "curves": _curves})
