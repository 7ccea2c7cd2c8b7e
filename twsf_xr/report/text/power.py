"""The summary of a power analysis: where a test could show a lift."""

import numpy as np
import xarray as xr

from twsf_xr.report import wording
from twsf_xr.report.frame import tidy
from twsf_xr.report.layers import first_layers
from twsf_xr.report.results import further_dims, loaded, narrowed, target_dim
from twsf_xr.report.text import cautions, provenance
from twsf_xr.report.text.document import MOST_ROWS, Column, Summary, TextTable
from twsf_xr.report.text.tables import evenly, label_columns, table
from twsf_xr.report.wording import percents

ENOUGH_POWER = 0.8
_FILLED = ("filled", "controls_filled")
_MOST_LIFTS, _BEST_OF_MANY = 6, 10


def summarise_power(result: xr.Dataset, most: int = MOST_ROWS) -> Summary:
    result = loaded(narrowed(result, ("power", "detectable", "status"), _FILLED))
    label, noun = target_dim(result), wording.target_noun(result)
    layers, notes = first_layers(result, "power")
    paragraphs = [wording.about(name, _answer(layer)) for name, layer in layers]
    doubts = cautions.failures(tidy(result, ["status"]), label, noun) + cautions.of_the_fit(result)
    if result["power"].max() < ENOUGH_POWER:
        way = "put more units in a group" if label == "group" else "test several with `groups`"
        doubts.append(
            f"No {noun} reaches {ENOUGH_POWER:.0%} power at any of these lifts. Try a longer "
            f"`horizon`, or {way}."
        )
    return Summary(
        f"Power to detect a lift in {wording.outcome_of(result)}",
        paragraphs + notes,
        doubts,
        [_markets(result, most)],
        method=[meaning_of_power(result), *provenance.adjustments(result)],
        opening=len(paragraphs),
    )


def meaning_of_power(result: xr.Dataset) -> str:
    return (
        f"A test shows a lift when the {wording.level_of(result)} interval of its measured total "
        "excludes zero, and its power is the chance of that. With no lift at all, it still happens "
        f"{1 - result.attrs['level']:.0%} of the time. The least lift is the one with "
        f"{ENOUGH_POWER:.0%} power."
    )


def power_columns(result: xr.Dataset, most: int = _MOST_LIFTS) -> list[Column]:
    """For a few of the lifts, with the rows of ``detectable``."""
    columns = []
    for lift in evenly(result.sizes.get("lift", 1), most):
        one = result.isel(lift=lift, missing_dims="ignore")
        heading = f"at {100 * one['lift'].item():+.3g}%" if "lift" in one.coords else "power"
        columns.append(
            Column(heading, wording.chances(tidy(one, ["detectable", "power"])["power"]))
        )
    return columns


def _answer(result: xr.Dataset) -> str:
    label, noun = target_dim(result), wording.target_noun(result)
    least = np.ravel(result["detectable"])
    count = int(np.isfinite(least).sum())
    if not count:
        return f"No {noun} could show a lift with {ENOUGH_POWER:.0%} power."
    best = int(np.nanargmin(least))
    text = wording.name_of(result.isel({label: best}, missing_dims="ignore"), first=True)
    text += f" is the best test market of {len(least):,}: it" * (len(least) > 1)
    text += f" has an {ENOUGH_POWER:.0%} chance of showing a lift of {least[best]:.1%}, over the "
    text += (
        f"{wording.periods(result.attrs['horizon'], result)} after {wording.origins_of(result)}."
    )
    if count > 2:
        text += f" A typical {noun} needs {np.median(least[np.isfinite(least)]):.1%}."
    return text


def _markets(result: xr.Dataset, most: int) -> TextTable:
    label, every = target_dim(result), tidy(result, ["detectable"])
    rows = every.sort_values("detectable", kind="stable")
    rows = rows.head(_BEST_OF_MANY if len(rows) > most == MOST_ROWS else most)
    columns = label_columns(rows, [label, *further_dims(result["detectable"], label)], result)
    columns.append(Column("least lift", percents(rows["detectable"], ".1%")))
    columns += [c._replace(cells=[c.cells[i] for i in rows.index]) for c in power_columns(result)]
    caption = "The least lift that each could show, and the chance of showing other lifts"
    return table(caption, columns, len(every))
