"""Charts of scores: of a tuning's candidates, a backtest's leads and a sweep's grid."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from twsf_xr.analysis.scores import FORECASTERS
from twsf_xr.report import canvas, wording
from twsf_xr.report.canvas import GREY, Views, colour, literal
from twsf_xr.report.frame import tidy
from twsf_xr.report.results import SWEEP_SCORES, further_dims, loaded, narrowed, rescored

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = ("o", "s", "^")
_MOST_LINES = len(_MARKERS) * canvas.MOST_COLOURS


def _prepare_tuning(result: xr.Dataset) -> tuple[xr.Dataset, str, list[str]]:
    result = narrowed(result, ("score", "weight", "unit_score", "unit_weight"))
    result, notes = canvas.one_layer(result, further_dims(result["score"], "candidate"))
    key = "Lower is better. A ring's area is the candidate's weight in the forecast."
    title = f"Tuning for the forecast of {wording.quantity_of(result)}"
    return loaded(result), title, [key, *notes]


def _rings(ax: Axes, at: np.ndarray, scores: np.ndarray, weights: np.ndarray, shade: str) -> None:
    ax.scatter(at, scores, s=900 * weights, facecolors="none", edgecolors=shade)


def _score_axis(ax: Axes, scores: xr.DataArray) -> None:
    if scores.min() > 0 and scores.max() > 10 * scores.min():
        ax.set_yscale("log")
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


def _prepare_backtest(result: xr.Dataset) -> tuple[xr.Dataset, str, list[str]]:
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
    canvas.caption(ax, title, "lead")


def _aim(ax: Axes, result: xr.Dataset) -> None:
    for level in np.ravel(result["level"] if "level" in result.coords else result.attrs["level"]):
        ax.axhline(level, color=GREY, linestyle="--", linewidth=1)
    ax.yaxis.set_major_formatter(canvas.matplotlib("ticker").PercentFormatter(1))


def _coverage(ax: Axes, result: xr.Dataset) -> None:
    _by_lead(ax, result["coverage"], colour(0))
    _aim(ax, result)
    ax.set_ylim(-0.03, 1.03)
    canvas.caption(ax, f"Outcomes within the {wording.interval_of(result)}", "lead")


def _cases(ax: Axes, result: xr.Dataset) -> None:
    cases = tidy(result, ["estimate", "actual"])
    for i, (role, part) in enumerate(cases.groupby("role")):
        style = {"color": colour(2 + i), "markersize": 4, "alpha": 0.6, "markeredgewidth": 0}
        ax.plot(part["actual"], part["estimate"], "o", label=f"{role}s", **style)
    if cases["actual"].notna().any():
        ax.axline((cases["actual"].median(),) * 2, slope=1, color=GREY, linewidth=0.8)
    canvas.caption(ax, "Every case and lead", "what happened", "forecast")


def _prepare_sweep(result: xr.Dataset) -> tuple[xr.Dataset, str, list[str]]:
    result = narrowed(result, [name + end for name in SWEEP_SCORES for end in ("", "_se")])
    varied = [dim for dim in result["rmse"].dims if result.sizes[dim] > 1]
    dims = varied or list(result["rmse"].dims[:1])
    result = result.squeeze(further_dims(result["rmse"], *map(str, dims)))
    # Along the axis goes the lead, or else the first dimension that is a quantity.
    dims.sort(key=lambda dim: (dim != "lead", result[dim].dtype.kind not in "fiu"))
    notes = ["Bars: two standard errors either side."]
    while np.prod([result.sizes[dim] for dim in dims[1:]]) > _MOST_LINES:
        result, note = canvas.one_layer(result, [dims.pop()])
        notes += note
    result = loaded(result).transpose(*dims)
    if missing := int(result["rmse"].isnull().all({"lead"} & set(dims)).sum()):
        notes.append(f"No result at {wording.counted(missing, 'grid point')}: see `status`.")
    return result if dims else result.expand_dims("point"), "Simulation study", notes


def _sweep_score(ax: Axes, result: xr.Dataset, score: str, title: str) -> None:
    along, *others = result["rmse"].dims
    at = result[along].to_numpy()
    if at.dtype.kind not in "fiu" or len(at) == 1:
        at = np.arange(len(at))
        ax.set_xticks(at, [literal(label) for label in wording.shown(result[along], result)])
    order = np.argsort(at)
    for i, where in enumerate(np.ndindex(*result["rmse"].shape[1:])):
        picks = dict(zip(others, where, strict=True))
        line = result.isel({along: order, **picks})
        name = ", ".join(f"{d} {wording.shown(result[d][j], result)[0]}" for d, j in picks.items())
        ax.errorbar(
            at[order],
            line[score].to_numpy(),
            2 * line[f"{score}_se"].to_numpy(),
            color=colour(i),
            marker=_MARKERS[i // canvas.MOST_COLOURS],
            markersize=4,
            linewidth=1,
            capsize=2,
            label=literal(name),
        )
    if score == "coverage":
        _aim(ax, result)
    else:
        ax.axhline(0, color=GREY, linewidth=0.8)
    canvas.caption(ax, title, str(along))


TUNING = Views(_prepare_tuning, {"time_rules": _time_rules, "unit_ranks": _unit_ranks})
BACKTEST = Views(
    _prepare_backtest,
    {
        "error": partial(_errors, score="mae", title="Mean absolute error"),
        "coverage": _coverage,
        "bias": partial(_errors, score="bias", title="Bias: forecast less outcome"),
        "cases": _cases,
    },
)
_SWEEP_TITLES = {
    "rmse": "RMSE",
    "coverage": "Coverage",
    "bias": "Bias",
    "length": "Interval length",
}
SWEEP = Views(
    _prepare_sweep,
    {name: partial(_sweep_score, score=name, title=text) for name, text in _SWEEP_TITLES.items()},
    one_legend=True,
)
