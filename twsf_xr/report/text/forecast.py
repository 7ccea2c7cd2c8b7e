"""Summaries of forecasts, effects and rankings."""

import xarray as xr

from twsf_xr.report import wording
from twsf_xr.report.frame import tidy
from twsf_xr.report.layers import first_layers
from twsf_xr.report.percentages import doubt_about_logs, share
from twsf_xr.report.periods import period_of
from twsf_xr.report.results import (
    BOUNDS,
    estimand_of,
    is_effect,
    loaded,
    narrowed,
    target_dim,
)
from twsf_xr.report.text import cautions, plans, provenance
from twsf_xr.report.text.answer import answers
from twsf_xr.report.text.document import MOST_ROWS, Column, Summary, TextTable
from twsf_xr.report.text.ranked import ranked_table
from twsf_xr.report.text.tables import estimate_columns, evenly, label_columns, table
from twsf_xr.report.text.traits import has_traits, trait_sentence, trait_table
from twsf_xr.report.totals import final_totals, running_totals


def summarise_forecast(result: xr.Dataset, most: int = MOST_ROWS) -> Summary:
    narrowed(result, (*BOUNDS, "status", "flags"))
    if is_one_path(result):
        result = loaded(result)
        return summarise_totals(final_totals(result), result, most)
    return summarise_totals(loaded(final_totals(result)), most=most)


def is_one_path(result: xr.Dataset) -> bool:
    """One target's path is worth showing. Of many, only the totals are read."""
    return result["estimate"].size == result.sizes.get("lead", 1) > 1


def summarise_totals(
    totals: xr.Dataset, path: xr.Dataset | None = None, most: int = MOST_ROWS
) -> Summary:
    """From ``final_totals`` in memory, with at most so many rows."""
    layers, notes = first_layers(totals)
    opening: list[str] = []
    more: list[str] = []
    supposed, traits = [], []
    for name, layer in layers:
        for found, texts in zip((opening, more), answers(layer), strict=True):
            found += [wording.about(name, text) for text in texts]
        texts = [*plans.ending(layer), *plans.spillover(layer)]
        if has_traits(layer):
            texts.insert(0, trait_sentence(layer))
            listing = trait_table(layer)
            traits.append(listing._replace(caption=wording.about(name, listing.caption)))
        supposed += [wording.about(name, " ".join(texts))] * bool(texts)

    label, rows = target_dim(totals), tidy(totals, ["estimate", "status", "flags"])
    noun = wording.target_noun(totals) if len(rows) == totals.sizes.get(label, 1) else "forecast"
    doubts = cautions.of_the_fit(totals) + cautions.failures(rows, label, noun)
    doubts += cautions.flags(rows, label, noun, totals)
    if totals.attrs["inference"] == "plugin":
        doubts.append(
            "Plug-in intervals allow neither for bias nor for persistent errors, and on real data "
            "are often too narrow. Check them with a backtest, or use inference='calibrated'."
        )
    more += _sides(totals, noun)
    notes = [*plans.schedule(totals), *doubt_about_logs(totals), *notes]
    title = wording.headline(totals)
    if totals.attrs["kind"] == "ranking":
        title = f"Ranking by the {title[0].lower()}{title[1:]}"
    listing = (
        ranked_table(totals, wording.span_of(totals), most) if path is None else _path(path, most)
    )
    return Summary(
        title,
        [*opening, *filter(None, [" ".join(more), *supposed, " ".join(notes)])],
        doubts,
        [listing, *traits],
        method=[_meaning(totals), *provenance.sources(totals)],
        opening=len(opening),
        trust=cautions.trust(doubts) if rows["estimate"].notna().any() else "",
    )


def _meaning(result: xr.Dataset) -> str:
    attrs, what = result.attrs, "effect" if is_effect(result) else "outcome"
    aim = f"the expected {what}, without the noise of single {period_of(result)}s"
    if attrs["interval"] == "prediction":
        aim = f"the {what} that would be realised, noise included"
    basis = "the paper's plug-in formula" if attrs["inference"] == "plugin" else "past errors"
    text = f"The {wording.interval_of(result)} is for {aim}, and comes from {basis}."
    whole = f" It holds for all {period_of(result)}s at once."
    return text + whole * (attrs["band"] == "simultaneous")


def _sides(totals: xr.Dataset, noun: str) -> list[str]:
    """For how many targets the effect is clear."""
    # A target that has not launched yet has an effect of exactly zero, and no interval.
    known = (totals["upper"] > totals["lower"]) & ~totals["wide"]
    if not is_effect(totals) or "probability" in totals or (count := int(known.sum())) < 2:
        return []
    above, below = (
        int((known & side).sum()) for side in (totals["lower"] > 0, totals["upper"] < 0)
    )
    counts = {
        "a clear rise": above,
        "a clear fall": below,
        "no clear change": count - above - below,
    }
    parts = [f"{what} in {'all ' * (n == count)}{n:,}" for what, n in counts.items() if n]
    parts = parts if above or below else ["no clear change in any"]
    return [f"Taking the {noun}s one by one, there is {wording.joined(parts)}."]


def _path(result: xr.Dataset, most: int) -> TextTable:
    """One target, lead by lead."""
    own = running_totals(result, estimand_of(result))
    own = own.assign(share=share(own.assign(result[["floor"]] if "floor" in result else {})))
    every = tidy(own, [*BOUNDS, "share"])
    rows = every.iloc[evenly(len(every), most)]
    lead, *time = label_columns(rows, ["lead", "time"], result)
    columns = [lead._replace(heading=period_of(result))]
    columns += [c._replace(heading="date") if not c.numeric else c for c in time]
    what = "effect" if is_effect(result) else "forecast"
    columns += estimate_columns(rows, dict(zip(BOUNDS, (what, "from", "to"), strict=True)))
    if rows["share"].notna().sum() > 1:
        columns.append(Column("lift", wording.percents(rows["share"], "+z.1%")))
    caption = (
        f"The {wording.axis_of(result)}"
        if is_effect(result)
        else f"The forecast of {wording.quantity_of(result)}"
    )
    caption += (
        f", {period_of(result)} by {period_of(result)}, with its {wording.interval_of(result)}"
    )
    return table(caption, columns, len(every))
