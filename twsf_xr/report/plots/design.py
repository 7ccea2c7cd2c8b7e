"""Charts of a design: what each size and length could show, and the best beside its twin."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from twsf_xr.report import wording
from twsf_xr.report.frame import members_of
from twsf_xr.report.periods import period_of
from twsf_xr.report.plots import canvas
from twsf_xr.report.plots.canvas import Views, colour
from twsf_xr.report.plots.power import LEAST_LIFT, least_lifts
from twsf_xr.report.text.design import best_first
from twsf_xr.report.text.tables import evenly

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 10


def _prepare(result: xr.Dataset) -> tuple[xr.Dataset, str, list[str]]:
    key = "The twin is the mix of other units that the test would be compared with. The closer it "
    key += "follows, the smaller the lift that can show."
    return best_first(result), f"Design of a test on {wording.outcome_of(result)}", [key]


def _detectable(ax: Axes, result: xr.Dataset) -> None:
    designs = result[["detectable", "n_units", "periods"]].reset_coords(drop=True).to_dataframe()
    best = designs.pivot_table("detectable", "periods", "n_units", "min")
    if best.size <= 1:
        first = result.head(design=_MOST_ROWS)
        least_lifts(ax, [", ".join(map(str, names)) for names in members_of(first)], first)
        return canvas.caption(ax, "The best designs", LEAST_LIFT)
    period, by_size = period_of(result), len(best) == 1
    best = best.T if by_size else best
    for i, name in enumerate(best.columns[evenly(best.shape[1], canvas.MOST_COLOURS)]):
        label = wording.counted(name, period if by_size else "unit")
        ax.plot(best.index, best[name], "o-", color=colour(i), markersize=4, label=label)
    ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    canvas.count_along(ax)
    canvas.in_percent(ax.yaxis)
    along = "units in the test" if by_size else f"the test's length in {period}s"
    canvas.caption(ax, "The best of each size and length", along, LEAST_LIFT)


def _twin(ax: Axes, result: xr.Dataset) -> None:
    best, times = result.isel(design=0), np.ravel(result["time"])
    ax.plot(
        times, np.ravel(best["observed"]), color=colour(0), linewidth=1.2, label="the test's units"
    )
    ax.plot(times, np.ravel(best["twin"]), "--", color=colour(1), linewidth=1.2, label="their twin")
    canvas.time_along(ax, times, result.attrs.get("timezone"))
    canvas.spell_out(ax.yaxis)
    canvas.caption(ax, "The best design beside its twin", "", wording.outcome_of(result))


DESIGN = Views(_prepare, {"detectable": _detectable, "twin": _twin}, needs={"twin": "twin"})
