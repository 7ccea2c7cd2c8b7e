"""A report's table of ranked targets, folded where it is long."""

from itertools import pairwise

import numpy as np
import xarray as xr

from twsf_xr.intervals.features import OK
from twsf_xr.report import wording
from twsf_xr.report.frame import tidy
from twsf_xr.report.page.markup import Html, element, grid
from twsf_xr.report.results import BOUNDS, is_effect, target_dim
from twsf_xr.report.text.answer import ERRS_WIDE, best_first, span_of
from twsf_xr.report.text.document import Column
from twsf_xr.report.text.tables import estimate_columns, label_columns, text_column
from twsf_xr.report.totals import share_of_base

_MOST_UNFOLDED, _FIRST, _IN_A_FOLD, _MOST_ROWS = 60, 25, 1000, 20_000


def ranking(result: xr.Dataset, totals: xr.Dataset) -> list[Html]:
    """``totals`` are those of ``result``, which is of one layer."""
    columns, count = _columns(result, totals), totals["estimate"].size
    caption = element("p", _caption(totals), class_="caption")
    if count <= _MOST_UNFOLDED:
        return [caption, grid(columns)]
    listed, noun = min(count, _MOST_ROWS), wording.target_noun(result)
    field = element("input", type="search", aria_label="Find by name", placeholder="Find by name")
    parts = [
        element("div", field, element("p", element("output")), class_="search", hidden=""),
        grid(columns, slice(_FIRST)),
    ]
    ends = [_FIRST, *range(_IN_A_FOLD, listed, _IN_A_FOLD), listed]
    for start, stop in pairwise(ends):
        name = element("summary", f"{noun.capitalize()}s {start + 1:,} to {stop:,}")
        parts.append(element("details", name, grid(columns, slice(start, stop))))
    parts.append(element("p", f"The HTML file lists {listed:,} {noun}s.", class_="in-print"))
    if listed < count:
        parts.append(element("p", f"The other {count - listed:,} are left out, to keep it small."))
    return [caption, element("div", *parts, class_="ranking")]


def _caption(totals: xr.Dataset) -> str:
    what = f"The {'effect on' if is_effect(totals) else 'forecast of'} {wording.outcome_of(totals)}"
    span = "per period since adoption" if "periods" in totals else span_of(totals)
    order = "lowest" if totals.attrs.get("ascending") else "highest"
    text = f"{what} {span}, {order} first, with its {wording.interval_of(totals)}."
    if "probability" in totals:
        text += f" The chance is that of {wording.passing(totals)}."
    return text + f" Each interval {ERRS_WIDE}" * bool(totals["wide"].any())


def _columns(result: xr.Dataset, totals: xr.Dataset) -> list[Column]:
    label = target_dim(result)
    totals = totals.assign(
        share=share_of_base(totals), status=result["status"], flags=result["flags"]
    )
    names = [*BOUNDS, "share", "status", "flags", *({"probability", "periods"} & set(totals))]
    rows = tidy(totals, names).iloc[best_first(totals)[:_MOST_ROWS]]
    places = np.where(rows["estimate"].notna(), np.arange(len(rows)) + 1, np.nan)
    labels = wording.shown(rows[label], result, whole=True) if label in rows else [""]
    headings = ("effect" if is_effect(result) else "forecast", "from", "to")
    estimates = estimate_columns(rows, dict(zip(BOUNDS, headings, strict=True)))
    columns = [
        Column(
            "percent" if is_effect(result) else "change", wording.percents(rows["share"], "+.1%")
        ),
        *label_columns(rows, ["launch", "periods"], result),
    ]
    if "probability" in rows:
        columns.append(Column("chance", wording.chances(rows["probability"])))
    reasons = "no estimate: " + rows["status"].fillna("left out").astype(str)
    columns.append(text_column("warnings", rows["flags"].where(rows["status"] == OK, reasons)))
    first = [
        Column("#", wording.numbers(places, 10)),
        text_column(wording.target_noun(result), labels),
    ]
    return [*first, *estimates, *(column for column in columns if any(column.cells))]
