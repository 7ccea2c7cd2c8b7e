"""Summaries of forecasts, effects and rankings."""

import dask
import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.intervals.features import OK
from twsf_xr.report import wording
from twsf_xr.report.frame import tidy
from twsf_xr.report.records import RECORDS
from twsf_xr.report.results import (
    BOUNDS,
    estimand_of,
    is_effect,
    loaded,
    narrowed,
    states_of,
    target_dim,
)
from twsf_xr.report.text import cautions, provenance
from twsf_xr.report.text.answer import answers
from twsf_xr.report.text.document import MOST_ROWS, Column, Summary, Table
from twsf_xr.report.text.tables import estimate_columns, evenly, label_columns, table, text_column
from twsf_xr.report.totals import FOR_TOTALS, final_totals, form_of
from twsf_xr.report.wording import number, numbers

_NEEDED = (*BOUNDS, "status", "flags")
_EXTRAS = ("under_state", "under_reference", "relative", "position", "probability", "total")
_ROWS_OF_MANY = 10


def summarise_forecast(result: xr.Dataset) -> Summary:
    schedule = _schedule(result)
    result = narrowed(result, _NEEDED, dict.fromkeys((*_EXTRAS, "filled", *RECORDS, *FOR_TOTALS)))
    leads, label = result.sizes.get("lead", 1), target_dim(result)
    series = result["estimate"].size // leads
    # One target's path is worth showing. Of many, only the end and the total are read.
    by_lead = leads > 1 and (series == 1 or series * leads <= MOST_ROWS)
    totals = final_totals(result)
    if not by_lead and leads > 1 and form_of(result) != estimand_of(result):
        result["total"] = totals["estimate"].variable
    result = result.isel(lead=evenly(leads) if by_lead else -1, missing_dims="ignore")
    result, totals = map(loaded, dask.compute(result, totals))
    last = result.isel(lead=-1, missing_dims="ignore")
    names = [name for name in (*_NEEDED, *_EXTRAS) if name in result]
    rows = tidy(last, names)
    noun = wording.target_noun(result) if series == result.sizes.get(label, 1) else "forecast"

    doubts = cautions.of_the_fit(result)
    doubts += cautions.failures(rows, label, noun) + cautions.flags(rows, label, noun)
    if result.attrs["inference"] == "plugin":
        doubts.append(
            "Plug-in intervals allow neither for bias nor for persistent errors, and on real data "
            "are often too narrow. Check them with backtest, or use inference='calibrated'."
        )
    certainty = _certainty(last, rows, noun)
    if not any(rows["flags"].fillna("")) and (rows["status"] == OK).any():
        certainty += " No check raises a flag."
    paragraphs = [*answers(totals), *schedule, certainty, *provenance.sources(result)]
    title = wording.headline(result)
    if result.attrs["kind"] == "ranking":
        title = f"Ranking by the {title[0].lower()}{title[1:]}"
    listing = tidy(result, names) if by_lead else rows
    total = series * leads if by_lead else series
    return Summary(title, paragraphs, doubts, [_estimates(result, listing, total)])


def _schedule(result: xr.Dataset) -> list[str]:
    if "launch" not in result.coords:
        return []
    launches = np.ravel(result["launch"])
    times = np.unique(launches[~pd.isna(launches)])
    if not len(times):
        return []
    first, last = wording.shown(times[[0, -1]], result)
    when = f"at {first}" if len(times) == 1 else f"at {len(times):,} times, {first} to {last}"
    who = "The target adopts" if len(launches) == 1 else "The targets adopt"
    return [f"{who} on a schedule, {when}. Until its launch, a target is forecast as untreated."]


def _certainty(last: xr.Dataset, rows: pd.DataFrame, noun: str) -> str:
    attrs, effect = last.attrs, is_effect(last)
    what = "effect" if effect else "outcome"
    aim = f"the expected {what}, without the noise of single periods"
    if attrs["interval"] == "prediction":
        aim = f"the {what} that would be realised, noise included"
    basis = "the paper's plug-in formula" if attrs["inference"] == "plugin" else "past errors"
    text = f"The {wording.interval_of(last)} is for {aim}, and comes from {basis}."
    if attrs["band"] == "simultaneous":
        text += " It holds for all leads at once."
    # A target that has not launched yet has an effect of exactly zero, and no interval.
    known = (
        rows[rows["upper"] > rows["lower"]]
        if "launch" in last.coords
        else rows[rows["estimate"].notna()]
    )
    if len(known) < 2 or last.sizes.get("outcome", 1) > 1:
        return text
    reach = number((known["upper"] - known["lower"]).median() / 2)
    text += f" For one {noun} {wording.lead_of(last)}, it typically reaches {reach} each way."
    if effect:
        above, below = int((known["lower"] > 0).sum()), int((known["upper"] < 0).sum())
        counts = {"lies above": above, "lies below": below, "includes": len(known) - above - below}
        cases = "every case" if len(known) in counts.values() else f"{{:,}} of {len(known):,}"
        parts = [f"{where} zero in {cases.format(n)}" for where, n in counts.items() if n]
        text += f" It {wording.joined(parts)}."
    return text


def _estimates(result: xr.Dataset, rows: pd.DataFrame, total: int) -> Table:
    by_lead, ranked = "lead" in result.dims, "position" in rows
    caption = "By lead" if by_lead else wording.lead_of(result).capitalize()
    caption += ", with the total up to it" * ("total" in rows)
    if len(rows) > MOST_ROWS and ranked:
        rows = rows.loc[rows["position"].fillna(np.inf).nsmallest(_ROWS_OF_MANY).index]
        caption += ", the best"
    elif len(rows) > MOST_ROWS:
        order = np.argsort(rows["estimate"].to_numpy(), kind="stable")
        order = order[: rows["estimate"].count() or None]
        rows = rows.iloc[order[evenly(len(order), _ROWS_OF_MANY + 1)]]
        caption += ", evenly from the lowest estimate to the highest"
    elif ranked:
        rows = rows.sort_values("position", kind="stable")

    dims = [dim for dim in result["estimate"].dims if dim != "lead"]
    if "origin" in result.coords and result["origin"].dims == (target_dim(result),):
        dims.append("origin")
    dims.append("launch")
    if by_lead and result["status"].size == 1:
        dims = []  # The first sentence names the one target.
    columns = label_columns(rows, dims + ["lead", "time"] * by_lead, result)
    if ranked:
        columns.insert(0, Column("#", numbers(rows["position"], 10)))
    headings = {"estimate": "effect" if is_effect(result) else "estimate"}
    headings |= {"lower": "lower", "upper": "upper"}
    if not ranked and is_effect(result):
        states = states_of(result)
        headings["under_state"] = (
            wording.short(states[0], 15) if len(states) == 1 else "under state"
        )
        headings["under_reference"] = wording.short(result.attrs["reference"], 15)
    columns += estimate_columns(rows, headings)
    if "relative" in rows:
        columns.append(Column("relative", wording.percents(rows["relative"], "+.1%")))
    if "total" in rows:
        columns.append(Column("total", numbers(rows["total"])))
    if "probability" in rows:
        caption += f", with the chance of {wording.passing(result)}"
        columns.append(Column("chance", wording.chances(rows["probability"])))
    # The cautions say what a failure is, and a lone target's flags need no repeating.
    if result["status"].size > 1:
        notes = rows["flags"].where(rows["status"] == OK, "no estimate")
        columns.append(text_column("flags", notes))
    return table(caption, columns, total)
