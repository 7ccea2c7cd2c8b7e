"""Summaries of forecasts, effects and rankings."""

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.intervals.features import OK
from twsf_xr.panel.layout import CONTROL
from twsf_xr.report import wording
from twsf_xr.report.frame import tidy
from twsf_xr.report.results import (
    BOUNDS,
    further_dims,
    is_effect,
    loaded,
    narrowed,
    states_of,
    target_dim,
)
from twsf_xr.report.text import provenance
from twsf_xr.report.text.document import MOST_ROWS, Column, Summary, Table
from twsf_xr.report.text.tables import evenly, label_columns, table, text_column
from twsf_xr.report.wording import counted, number, numbers

_NEEDED = (*BOUNDS, "status", "flags")
_EXTRAS = ("under_state", "under_reference", "relative", "position", "probability")
_ROWS_OF_MANY = 10


def summarise_forecast(result: xr.Dataset) -> Summary:
    result = narrowed(result, _NEEDED, (*_EXTRAS, "filled", *provenance.RECORDS))
    leads, label = result.sizes.get("lead", 1), target_dim(result)
    series = result["estimate"].size // leads
    # One target's path is worth showing. Of many, only the end is read.
    by_lead = leads > 1 and (series == 1 or series * leads <= MOST_ROWS)
    result = loaded(result.isel(lead=evenly(leads) if by_lead else -1, missing_dims="ignore"))
    last = result.isel(lead=-1, missing_dims="ignore")
    names = [name for name in (*_NEEDED, *_EXTRAS) if name in result]
    rows = tidy(last, names)
    noun = label if series == result.sizes.get(label, 1) else "forecast"

    cautions = provenance.failures(rows, label, noun) + provenance.flags(rows, label, noun)
    cautions += provenance.repairs(result)
    if result.attrs["inference"] == "plugin":
        cautions.append(
            "Plug-in intervals allow neither for bias nor for persistent errors, and on real data "
            "are often too narrow. Check them with backtest, or use inference='calibrated'."
        )
    certainty = _certainty(last, rows)
    if not any(rows["flags"].fillna("")) and (rows["status"] == OK).any():
        certainty += " No check raises a flag."
    paragraphs = [_subject(result), *provenance.sources(result), certainty]
    title = wording.headline(result)
    if result.attrs["kind"] == "ranking":
        title = f"Ranking by the {title[0].lower()}{title[1:]}"
    listing = tidy(result, names) if by_lead else rows
    total = series * leads if by_lead else series
    return Summary(title, paragraphs, cautions, [_estimates(result, listing, total)])


def _subject(result: xr.Dataset) -> str:
    label = target_dim(result)
    count = result.sizes.get(label, 1)
    who = counted(count, label)
    if count == 1 and label in result.coords:
        who = f"{label} {wording.shown(result[label], result)[0]}"
    if label == "group":
        who = f"the {result.attrs['aggregate']} over {'each of ' * (count > 1)}{who}"
    text = f"{_question(result)}, for {who}, over the "
    text += f"{counted(result.attrs['horizon'], 'period')} after {wording.origins_of(result)}"
    further = further_dims(result["estimate"], label, "lead", "origin", "state")
    if sizes := [f"{dim} ({result.sizes[dim]:,})" for dim in further]:
        text += f", for each {wording.joined(sizes)}"
    text += "."
    if result.attrs["kind"] == "ranking":
        best, side = ("Lowest", "below") if result.attrs["ascending"] else ("Highest", "above")
        threshold = f"{result.attrs['threshold']:,g}"
        text += f" {best} first; the chance is that of being {side} {threshold}."
    return text


def _question(result: xr.Dataset) -> str:
    """The title's states, for a reader who does not know the method."""
    states = states_of(result)
    if is_effect(result):
        adopting = result.attrs["reference"] == CONTROL
        return "What the policy would change" if adopting else "How the states would differ"
    if CONTROL not in states:
        return "What would happen with the policy in place"
    return f"What would happen {'with and ' * (len(states) > 1)}without the policy"


def _certainty(last: xr.Dataset, rows: pd.DataFrame) -> str:
    attrs, effect = last.attrs, is_effect(last)
    what = "effect" if effect else "outcome"
    aim = f"the expected {what}, without the noise of single periods"
    if attrs["interval"] == "prediction":
        aim = f"the {what} that would be realised, noise included"
    basis = "calibrated on placebo errors"
    if attrs["inference"] == "plugin":
        basis = "from the paper's plug-in formula"
    text = f"The {wording.interval_of(last)} is for {aim}, and is {basis}."
    if attrs["band"] == "simultaneous":
        text += " It holds for all leads at once."
    known = rows[rows["estimate"].notna()]
    if known.empty:
        return text
    half, size = (known["upper"] - known["lower"]) / 2, known["estimate"].abs()
    reach = [] if last.sizes.get("outcome", 1) > 1 else [number(half.median())]
    if np.isfinite(share := (half / size).median()) and not (effect and reach):
        reach.append(f"{wording.rough_percent(share)} of the estimate")
    when = wording.lead_of(last)
    if reach:
        text += f" {when[0].upper()}{when[1:]} it {'typically ' * (len(known) > 1)}reaches "
        text += f"{reach[0]} either side" + "".join(f" ({more})" for more in reach[1:]) + "."
    if effect:
        above, below = int((known["lower"] > 0).sum()), int((known["upper"] < 0).sum())
        counts = {"lies above": above, "lies below": below, "includes": len(known) - above - below}
        cases = f" in {{:,}} of {len(known):,}" if len(known) > 1 else ""
        cases = " in every case" if cases and len(known) in counts.values() else cases
        sides = [f"{side} zero{cases.format(n)}" for side, n in counts.items() if n]
        text += f" It {wording.joined(sides)}."
    return text


def _estimates(result: xr.Dataset, rows: pd.DataFrame, total: int) -> Table:
    by_lead, ranked = "lead" in result.dims, "position" in rows
    caption = "By lead" if by_lead else wording.lead_of(result).capitalize()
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
    if by_lead and result["status"].size == 1:
        dims = []  # The first sentence names the one target.
    columns = label_columns(rows, dims + ["lead", "time"] * by_lead, result)
    if ranked:
        columns.insert(0, Column("#", numbers(rows["position"], 10)))
    half = (rows["upper"] - rows["lower"]) / 2
    size = rows["estimate"].abs()
    precision = np.maximum(np.minimum(half, size.max() / 10), size * 1e-7)
    headings = {"estimate": "effect" if is_effect(result) else "estimate"}
    headings |= {"lower": "lower", "upper": "upper"}
    if not ranked and is_effect(result):
        states = states_of(result)
        headings["under_state"] = (
            wording.short(states[0], 15) if len(states) == 1 else "under state"
        )
        headings["under_reference"] = wording.short(result.attrs["reference"], 15)
    columns += [Column(h, numbers(rows[n], precision)) for n, h in headings.items() if n in rows]
    if "relative" in rows:
        columns.append(Column("relative", wording.percents(rows["relative"], "+.1%")))
    if "probability" in rows:
        columns.append(Column("chance", wording.chances(rows["probability"])))
    # The cautions say what a failure is, and a lone target's flags need no repeating.
    if result["status"].size > 1:
        notes = rows["flags"].where(rows["status"] == OK, "no estimate")
        columns.append(text_column("flags", notes))
    return table(caption, columns, total)
