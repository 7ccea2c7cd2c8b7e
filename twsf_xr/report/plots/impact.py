"""Charts of an impact: the event study, and each adopter's effect."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from twsf_xr.report import wording
from twsf_xr.report.plots import canvas
from twsf_xr.report.plots.canvas import GREY, Views, colour
from twsf_xr.report.results import BOUNDS, along_targets, further_dims, leads_of, loaded, narrowed
from twsf_xr.report.text.impact import AVERAGES, OF_ADOPTERS, PLACEBOS
from twsf_xr.report.text.tables import evenly
from twsf_xr.report.totals import adopter_means

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 18


def _prepare(result: xr.Dataset) -> tuple[xr.Dataset, str, list[str]]:
    result = narrowed(result, (*OF_ADOPTERS, *AVERAGES, "n_adopters"), PLACEBOS)
    result, notes = canvas.one_layer(result, further_dims(result["estimate"], "unit", "lead"))
    key = f"Bars: {wording.interval_of(result)}."
    return loaded(result), wording.headline(result), [key, *notes]


def _points(ax: Axes, at: np.ndarray, values: list[np.ndarray], shade: str, name: str) -> None:
    middle, lower, upper = values
    if np.isfinite(middle).any():
        ax.vlines(at, lower, upper, color=shade, linewidth=1.5, alpha=0.6)
        ax.plot(at, middle, "o", color=shade, markersize=4, label=canvas.literal(name))


def _event_study(ax: Axes, result: xr.Dataset) -> None:
    # By the field's custom 0 is the first treated period, so that -1 lies next to it.
    ages = leads_of(result) - 1
    if "placebo" in result:
        before = [np.ravel(result[name]) for name in PLACEBOS]
        _points(ax, np.ravel(result["placebo_lead"]), before, GREY, "placebo launch, per period")
    after = [np.ravel(result[name]) for name in AVERAGES]
    _points(ax, ages, after, colour(0), f"average effect on {wording.quantity_of(result)}")
    ax.axhline(0, color=canvas.INK, linewidth=0.8)
    ax.axvline(-0.5, color=GREY, linewidth=0.8, linestyle="--")
    canvas.count_along(ax)
    canvas.count_above(ax, ages, np.ravel(result["n_adopters"]), "adopters")
    canvas.spell_out(ax.yaxis)
    since = "periods since adoption (0 is lead 1)"
    canvas.caption(ax, "", since, f"effect on {wording.outcome_of(result)}")


def _adopters(ax: Axes, result: xr.Dataset) -> None:
    means = along_targets(adopter_means(result))
    count, known = means.sizes["unit"], int(means["estimate"].count())
    order = np.argsort(-means["estimate"].to_numpy(), kind="stable")[: known or None]
    means = means.isel(unit=order[evenly(len(order), _MOST_ROWS)])
    middle, lower, upper = (means[name].to_numpy() for name in BOUNDS)
    rows = np.arange(len(middle))
    ax.hlines(rows, lower, upper, color=colour(0), linewidth=2, alpha=0.55)
    ax.plot(middle, rows, "o", color=colour(0), markersize=4)
    ax.axvline(0, color=canvas.INK, linewidth=0.8)
    canvas.name_rows(ax, wording.shown(means["unit"], means))
    canvas.spell_out(ax.xaxis)
    title = "Each adopter" if len(rows) == count else f"{len(rows)} of {count:,} adopters, evenly"
    title += "; the bars err wide" * bool(means["wide"].any())
    canvas.caption(ax, title, f"effect on {wording.outcome_of(result)} per period")


IMPACT = Views(
    _prepare, {"event_study": _event_study, "adopters": _adopters}, one_legend=True, at_once=1
)
