"""Charts of a tuning: for each choice, the candidates with most weight."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from twsf_xr.report import wording
from twsf_xr.report.plots import canvas
from twsf_xr.report.plots.canvas import Views, colour
from twsf_xr.report.results import further_dims, loaded, narrowed
from twsf_xr.report.text.tuning import CHOICES, SCORES, Choice, best_candidates

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _prepare(result: xr.Dataset) -> tuple[xr.Dataset, str, list[str]]:
    result = narrowed(result, ["score"], SCORES)
    result, notes = canvas.one_layer(result, further_dims(result["score"], "candidate"))
    key = "A bar is a candidate's weight in the forecast. Beside it is its error: lower is better."
    title = f"Tuning for the forecast of {wording.quantity_of(result)}"
    return loaded(result), title, [key, *notes]


def _weights(ax: Axes, result: xr.Dataset, choice: Choice) -> None:
    rows, count = best_candidates(result, choice), result[choice.score].size
    bars = ax.barh(np.arange(len(rows)), rows["weight"].fillna(0), 0.7, color=colour(0))
    errors = [wording.number(error) or "not tested" for error in rows["score"]]
    ax.bar_label(bars, errors, padding=3, fontsize=8)
    canvas.name_rows(ax, rows["label"].tolist(), most=40)
    canvas.in_percent(ax.xaxis)
    ax.set(xlim=(0, 1.3), xticks=[0, 0.5, 1])
    which = f", for the first {len(rows)} of {count:,}" * (len(rows) < count)
    canvas.caption(ax, choice.title, f"weight{which}")


TUNING = Views(
    _prepare,
    {name: partial(_weights, choice=choice) for name, choice in CHOICES.items()},
    needs={
        name: choice.weight if name == "models" else choice.score
        for name, choice in CHOICES.items()
    },
)
