"""Charts of a sweep."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from twsf_xr.report import wording
from twsf_xr.report.plots import canvas
from twsf_xr.report.plots.canvas import GREY, Views, colour, literal
from twsf_xr.report.results import SWEEP_SCORES, further_dims, loaded, narrowed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLES = ("o-", "s--", "^:")
_MOST_TICKS = 8
_MOST_LINES = len(_STYLES) * canvas.MOST_COLOURS


def _prepare(result: xr.Dataset) -> tuple[xr.Dataset, str, list[str]]:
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


def _score(ax: Axes, result: xr.Dataset, score: str, title: str) -> None:
    along, *others = result["rmse"].dims
    at = result[along].to_numpy()
    if at.dtype.kind not in "fiu" or len(at) == 1:
        at = np.arange(len(at))
        ax.set_xticks(at, [literal(label) for label in wording.shown(result[along], result)])
    elif len(at) <= _MOST_TICKS and np.diff(np.sort(at)).min() > np.ptp(at) / 15:
        ax.set_xticks(at, [f"{value:g}" for value in at])
    elif at.dtype.kind != "f":
        canvas.count_along(ax)
    order, lines = np.argsort(at), list(np.ndindex(*result["rmse"].shape[1:]))
    for i, where in enumerate(lines):
        # Side by side, so that equal scores do not hide one another.
        aside = min(0.012, 0.08 / len(lines)) * np.ptp(at) * (i - (len(lines) - 1) / 2)
        picks = dict(zip(others, where, strict=True))
        line = result.isel({along: order, **picks})
        name = ", ".join(f"{d} {wording.shown(result[d][j], result)[0]}" for d, j in picks.items())
        ax.errorbar(
            at[order] + aside,
            line[score].to_numpy(),
            2 * line[f"{score}_se"].to_numpy(),
            color=colour(i),
            fmt=_STYLES[i // canvas.MOST_COLOURS],
            markersize=4,
            linewidth=1,
            capsize=2,
            label=literal(name),
        )
    if score == "coverage":
        canvas.mark_level(ax, result)
        low, high = ax.get_ylim()
        ax.set_ylim(max(low, -0.02), min(high, 1.02))
    else:
        ax.axhline(0, color=GREY, linewidth=0.8)
    canvas.caption(ax, title, "periods ahead" if along == "lead" else str(along))


_TITLES = {
    "rmse": "RMSE",
    "coverage": "Coverage",
    "bias": "Bias",
    "length": "Interval length",
}
SWEEP = Views(
    _prepare,
    {name: partial(_score, score=name, title=text) for name, text in _TITLES.items()},
    one_legend=True,
)
