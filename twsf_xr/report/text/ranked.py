"""The table of targets, best first, that summaries and reports share."""

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.intervals.features import OK
from twsf_xr.report import wording
from twsf_xr.report.frame import tidy
from twsf_xr.report.percentages import share
from twsf_xr.report.periods import period_of
from twsf_xr.report.results import BOUNDS, along_targets, further_dims, is_effect, target_dim
from twsf_xr.report.text.answer import merit
from twsf_xr.report.text.document import IN_A_REPORT, MOST_ROWS, Column, TextTable
from twsf_xr.report.text.tables import estimate_columns, label_columns, table, text_column

_FIRST_OF_MANY, _LAST_OF_MANY = 8, 3


def ranked_table(totals: xr.Dataset, span: str, most: int = MOST_ROWS) -> TextTable:
    """Each layer of ``totals`` is in its own order. ``span`` says what time they are for."""
    totals, label = along_targets(totals), target_dim(totals)
    layers = further_dims(totals["estimate"], label)
    totals = totals.assign(share=share(totals), merit=merit(totals))
    held = [
        name
        for name in ("probability", "spillover", "periods", "status", "flags")
        if name in totals
    ]
    every = tidy(totals, [*BOUNDS, "share", "merit", *held])
    rows = _chosen(every, layers, totals.sizes[label], most)

    names = wording.shown(rows[label], totals, whole=most > MOST_ROWS) if label in rows else []
    what = "effect" if is_effect(totals) else "forecast"
    columns = [
        Column("#", wording.numbers(rows["place"], 10)),
        *([text_column(wording.target_noun(totals), names)] if names else []),
        *label_columns(rows, layers, totals),
        *estimate_columns(rows, dict(zip(BOUNDS, (what, "from", "to"), strict=True))),
        Column("lift", wording.percents(rows["share"], "+z.1%")),
    ]
    if "origin" in totals.coords and totals["origin"].dims == (label,) and "periods" not in rows:
        columns += [c._replace(heading="after") for c in label_columns(rows, ["origin"], totals)]
    columns += label_columns(rows, ["launch"], totals)
    if "spillover" in rows:
        columns.append(Column("on neighbours", wording.numbers(rows["spillover"])))
    if "periods" in rows:
        columns.append(Column(f"{period_of(totals)}s", wording.numbers(rows["periods"], 10)))
    if "probability" in rows:
        columns.append(Column("chance", wording.chances(rows["probability"])))
    if "status" in rows:
        own = _own_flags(rows["flags"], every["flags"][every["status"] == OK])
        columns.append(text_column("warnings", own.where(rows["status"] == OK, "no estimate")))
    columns = columns[totals.sizes[label] == 1 :]
    listing = table(_caption(totals, span), columns, len(every))
    # The frame of a path has its single periods, and not these totals.
    in_the_frame = not (listing.rest and totals.attrs.get("added"))
    return listing if in_the_frame else listing._replace(rest=IN_A_REPORT)


def _own_flags(flags: pd.Series, of_all: pd.Series) -> pd.Series:
    """Without those that every row has, which the cautions give once."""
    sets = [set(str(text).split(", ")) for text in of_all.unique()]
    common = set.intersection(*sets) if sets else set()
    return flags.map(lambda text: ", ".join(f for f in str(text).split(", ") if f not in common))


def _chosen(every: pd.DataFrame, layers: list, count: int, most: int) -> pd.DataFrame:
    """The first of each layer, and of a single layer that is too long the last few too."""
    layer = every.groupby(layers, sort=False).ngroup() if layers else pd.Series(0, every.index)
    order = every["merit"].groupby(layer).rank(method="first", ascending=False, na_option="bottom")
    rows = every.assign(layer=layer, order=order, place=order.where(every["merit"].notna()))
    if len(rows) > most and layers:
        rows = rows[order <= max(most * count // len(rows), 1)]
    elif len(rows) > most:
        first, known = _FIRST_OF_MANY if most <= MOST_ROWS else most - _LAST_OF_MANY, rows["place"]
        rows = rows[(order <= first) | (known > np.nan_to_num(known.max()) - _LAST_OF_MANY)]
    return rows.sort_values(["layer", "order"]).head(most)


def _caption(totals: xr.Dataset, span: str) -> str:
    text = f"The {'effect on' if is_effect(totals) else 'forecast of'} "
    text += f"{wording.outcome_of(totals)} {span}"
    if totals.sizes[target_dim(totals)] > 1:
        text += ", lowest" if totals.attrs.get("ascending") else ", highest"
        text += " lift first" if totals.attrs.get("by") == "relative" else " first"
    wide = (totals["wide"] & totals["estimate"].notnull()).any()
    text += f", with {'outer limits of ' * bool(wide)}its {wording.interval_of(totals)}"
    return text + (
        f" and the chance of {wording.passing(totals)}" if "probability" in totals else ""
    )
