"""Charts of a backtest."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from twsf_xr.report import wording
from twsf_xr.report.frame import tidy
from twsf_xr.report.plots import canvas
from twsf_xr.report.plots.canvas import GREY, Views, colour
from twsf_xr.report.results import further_dims, leads_of, narrowed
from twsf_xr.report.scores import OURS, forecaster_name, rescored
from twsf_xr.report.text.backtest import FEW_CASES

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _prepare(result: xr.Dataset, scored: bool = False) -> tuple[xr.Dataset, str, list[str]]:
    layers = further_dims(narrowed(result, ["estimate"])["estimate"], "case", "lead")
    result, notes = canvas.one_layer(result, layers)
    result = result if scored else rescored(result)
    unscored = int((result["estimate"] - result["actual"]).isnull().sum())
    key = f"{wording.counted(result.sizes['case'], 'past forecast')}, made after "
    key += f"{wording.origins_of(result)}."
    if unscored:
        key += f" {unscored:,} of {result['actual'].size:,} points lack a forecast or an outcome."
    if ((result["n_cases"] > 0) & (result["n_cases"] < FEW_CASES)).any():
        key += f" Hollow: a point that rests on fewer than {FEW_CASES} cases."
    return result, f"Backtest of {wording.quantity_of(result)}", [key, *notes]


def _by_lead(
    ax: Axes, result: xr.Dataset, scores: xr.DataArray, shade: str, name: str | None = None
) -> None:
    leads, values = leads_of(result), np.ravel(scores)
    ax.plot(leads, values, color=shade, linewidth=2 if shade == colour(0) else 1, label=name)
    faces = np.where(np.ravel(result["n_cases"]) < FEW_CASES, "white", shade)
    ax.scatter(leads, values, s=16, facecolors=faces, edgecolors=shade, zorder=3)


def _lead_axis(ax: Axes, result: xr.Dataset) -> None:
    canvas.count_along(ax)
    if "lead" not in result.coords:
        ax.set_xticks(leads_of(result), ["whole horizon"])
    canvas.count_above(ax, leads_of(result), np.ravel(result["n_cases"]), "cases")


def _errors(ax: Axes, result: xr.Dataset, score: str, title: str) -> None:
    shades = cycle((colour(1), colour(2), GREY, colour(4)))
    for name in result["forecaster"].to_numpy().tolist():
        shade = colour(0) if name == OURS else next(shades)
        _by_lead(ax, result, result[score].sel(forecaster=name), shade, forecaster_name(name))
    _lead_axis(ax, result)
    ax.axhline(0, color=GREY, linewidth=0.8)
    canvas.spell_out(ax.yaxis)
    canvas.caption(ax, title, wording.ahead(result), wording.outcome_of(result))


def _coverage(ax: Axes, result: xr.Dataset) -> None:
    _by_lead(ax, result, result["coverage"], colour(0))
    _lead_axis(ax, result)
    canvas.mark_level(ax, result)
    ax.set_ylim(-0.03, 1.03)
    title = f"Outcomes inside the {wording.interval_of(result)}"
    canvas.caption(ax, title, wording.ahead(result))


def _cases(ax: Axes, result: xr.Dataset) -> None:
    cases = tidy(result, ["estimate", "actual"])
    for i, (role, part) in enumerate(cases.groupby("role", sort=False)):
        shade = colour(3 + 2 * i)
        ax.plot(part["actual"], part["estimate"], ".", color=shade, alpha=0.5, label=f"{role}s")
    if cases["actual"].notna().any():
        ax.axline((cases["actual"].median(),) * 2, slope=1, color=GREY, linewidth=0.8)
    # One range on both axes, so that a forecast that hardly varies looks it.
    ends = (*ax.get_xlim(), *ax.get_ylim())
    ax.set(xlim=(min(ends), max(ends)), ylim=(min(ends), max(ends)))
    canvas.spell_out(ax.xaxis)
    canvas.spell_out(ax.yaxis)
    canvas.caption(ax, "Every forecast", "what happened", "forecast")


BACKTEST = Views(
    _prepare,
    {
        "error": partial(_errors, score="mae", title="Average miss"),
        "coverage": _coverage,
        "bias": partial(_errors, score="bias", title="Bias: forecast less outcome"),
        "cases": _cases,
    },
    one_legend=True,
)
SCORED = replace(BACKTEST, prepare=partial(_prepare, scored=True))
"""For a backtest that is ``rescored`` already."""
