"""How each trait changes the effect."""

from __future__ import annotations

from typing import TYPE_CHECKING

import xarray as xr

from twsf_xr.report import wording
from twsf_xr.report.plots import canvas
from twsf_xr.report.plots.canvas import Drawing
from twsf_xr.report.results import BOUNDS, further_dims, loaded, narrowed
from twsf_xr.report.text.traits import TRAITS, measure_of, trait_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 20


def draw_traits(result: xr.Dataset) -> Drawing:
    result = narrowed(result, TRAITS, ["transform"])
    result, notes = canvas.one_layer(result, further_dims(result["trait_effect"], "trait"))
    result = loaded(result)
    every = trait_rows(result)
    rows = every.loc[every["estimate"].abs().nlargest(_MOST_ROWS).index.sort_values()]
    notes += [f"Only the {len(rows)} largest of {len(every):,} are drawn."] * (
        len(rows) < len(every)
    )
    names = [
        f"{row.trait} vs {row.trait_base}"
        if row.trait_base
        else f"{row.trait} + {wording.number(row.trait_step)}"
        for row in rows.itertuples()
    ]

    def chart(ax: Axes) -> None:
        canvas.bars_across(ax, names, *(rows[name].to_numpy() for name in BOUNDS))
        canvas.caption(ax, "", f"change in {measure_of(result)}")

    key = f"Bars: the {wording.interval_of(result)}. One that crosses zero is no clear difference."
    return Drawing(
        "How each trait changes the effect", [chart], [key, *notes], 1, (8, 1 + 0.25 * len(rows))
    )
