"""Charts of a backtest."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from twsf_xr.api.backtest_scores import FORECASTERS
from twsf_xr.report import wording
from twsf_xr.report.frame import tidy
from twsf_xr.report.plots import canvas
from twsf_xr.report.plots.canvas import GREY, Views, colour
from twsf_xr.report.results import further_dims, narrowed, rescored

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _prepare(result: xr.Dataset) -> tuple[xr.Dataset, str, list[str]]:
    layers = further_dims(narrowed(result, ["estimate"])["estimate"], "case", "lead")
    result, notes = canvas.one_layer(result, layers)
    result = rescored(result)
    unscored = int((result["estimate"] - result["actual"]).isnull().sum())
    key = f"{wording.counted(result.sizes['case'], 'case')}, from {wording.origins_of(result)}."
    if unscored:
        key += f" {unscored:,} of {result['actual'].size:,} points lack a forecast or an outcome."
    return result, f"Backtest of {wording.quantity_of(result)}", [key, *notes]


def _by_lead(ax: Axes, scores: xr.DataArray, shade: str, name: str | None = None) -> None:
    leads = np.ravel(scores["lead"]) if "lead" in scores.coords else [0]
    ax.plot(leads, np.ravel(scores), "o-", color=shade, markersize=3, label=name)
    canvas.count_along(ax)
    if "lead" not in scores.coords:
        ax.set_xticks([0], ["whole horizon"])


def _errors(ax: Axes, result: xr.Dataset, score: str, title: str) -> None:
    for forecaster, shade in zip(FORECASTERS, (colour(0), GREY, colour(4)), strict=True):
        _by_lead(
            ax,
            result[score].sel(forecaster=forecaster),
            shade,
            wording.FORECASTER_NAMES[forecaster],
        )
    ax.axhline(0, color=GREY, linewidth=0.8)
    canvas.spell_out(ax.yaxis)
    canvas.caption(ax, title, "lead")


def _coverage(ax: Axes, result: xr.Dataset) -> None:
    _by_lead(ax, result["coverage"], colour(0))
    canvas.mark_level(ax, result)
    ax.set_ylim(-0.03, 1.03)
    canvas.caption(ax, f"Outcomes within the {wording.interval_of(result)}", "lead")


def _cases(ax: Axes, result: xr.Dataset) -> None:
    cases = tidy(result, ["estimate", "actual"])
    for i, (role, part) in enumerate(cases.groupby("role", sort=False)):
        shade = colour(2 + i)
        ax.plot(part["actual"], part["estimate"], ".", color=shade, alpha=0.5, label=f"{role}s")
    if cases["actual"].notna().any():
        ax.axline((cases["actual"].median(),) * 2, slope=1, color=GREY, linewidth=0.8)
    # One range on both axes, so that a forecast that hardly varies looks it.
    ends = (*ax.get_xlim(), *ax.get_ylim())
    ax.set(xlim=(min(ends), max(ends)), ylim=(min(ends), max(ends)))
    canvas.spell_out(ax.xaxis)
    canvas.spell_out(ax.yaxis)
    canvas.caption(ax, "Every case and lead", "what happened", "forecast")


BACKTEST = Views(
    _prepare,
    {
        "error": partial(_errors, score="mae", title="Mean absolute error"),
        "coverage": _coverage,
        "bias": partial(_errors, score="bias", title="Bias: forecast less outcome"),
        "cases": _cases,
    },
    one_legend=True,
)
