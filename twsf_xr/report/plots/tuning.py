"""Charts of a tuning."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from twsf_xr.report import wording
from twsf_xr.report.frame import tidy
from twsf_xr.report.plots import canvas
from twsf_xr.report.plots.canvas import Views, colour
from twsf_xr.report.results import further_dims, loaded, narrowed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OF_THE_BLEND = ("model_score", "model_weight", "smoother_score", "smoother_weight")


def _prepare(result: xr.Dataset) -> tuple[xr.Dataset, str, list[str]]:
    result = narrowed(result, ("score", "weight", "unit_score", "unit_weight"), _OF_THE_BLEND)
    result, notes = canvas.one_layer(result, further_dims(result["score"], "candidate"))
    key = "A lower error is better. A bar's length or a ring's area is a weight in the forecast."
    title = f"Tuning for the forecast of {wording.quantity_of(result)}"
    return loaded(result), title, [key, *notes]


def _rings(ax: Axes, at: np.ndarray, scores: np.ndarray, weights: np.ndarray, shade: str) -> None:
    ax.scatter(at, scores, s=900 * weights, facecolors="none", edgecolors=shade)


def _score_axis(ax: Axes, scores: xr.DataArray) -> None:
    if scores.min() > 0 and scores.max() > 10 * scores.min():
        canvas.log_scale(ax)
    ax.margins(0.1)


def _time_rules(ax: Axes, result: xr.Dataset) -> None:
    rules = tidy(result, ["score", "weight"])
    lags = np.unique(rules["candidate_lags"])
    families = rules.groupby(["candidate_windows", "centred"])
    for i, ((windows, centred), family) in enumerate(families):
        at = lags.searchsorted(family["candidate_lags"]) + 0.6 * ((i + 0.5) / len(families) - 0.5)
        name = f"{windows} windows" + ", centred" * bool(centred)
        ax.plot(at, family["score"], ".", color=colour(i), label=name)
        _rings(ax, at, family["score"].to_numpy(), family["weight"].to_numpy(), colour(i))
    ax.set_xticks(range(len(lags)), wording.shown(lags, result))
    _score_axis(ax, result["score"])
    canvas.caption(ax, "Time rules: a dot for each rank", "lags", "validation error")


def _unit_ranks(ax: Axes, result: xr.Dataset) -> None:
    scores, weights = np.ravel(result["unit_score"]), np.ravel(result["unit_weight"])
    at = np.arange(len(scores))
    ax.plot(at, scores, ".-", color=colour(0), linewidth=1)
    _rings(ax, at, scores, weights, colour(0))
    ax.set_xticks(at, wording.shown(result["unit_candidate"], result))
    _score_axis(ax, result["unit_score"])
    canvas.caption(ax, "Unit ranks", "rank", "validation error")


def _weights(ax: Axes, result: xr.Dataset, of: str, dim: str, title: str) -> None:
    weights, scores = (np.ravel(result[f"{of}_{name}"]) for name in ("weight", "score"))
    bars = ax.barh(np.arange(len(weights)), np.nan_to_num(weights), color=colour(0))
    errors = [f"error {wording.number(x)}" if np.isfinite(x) else "not tested" for x in scores]
    ax.bar_label(bars, errors, padding=3, fontsize=8)
    ax.set(xlim=(0, 1.3), xticks=np.linspace(0, 1, 5))
    canvas.name_rows(ax, wording.shown(result[dim], result))
    canvas.in_percent(ax.xaxis)
    canvas.caption(ax, title, "weight")


TUNING = Views(
    _prepare,
    {
        "time_rules": _time_rules,
        "unit_ranks": _unit_ranks,
        "models": partial(_weights, of="model", dim="member", title="Models"),
        "smoothers": partial(
            _weights, of="smoother", dim="smoother", title="Smoothers in the untreated forecast"
        ),
    },
    needs={
        "time_rules": "score",
        "unit_ranks": "unit_score",
        "models": "model_weight",
        "smoothers": "smoother_weight",
    },
)
