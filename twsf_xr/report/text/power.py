"""The summary of a power analysis: where a test could show a lift."""

import numpy as np
import xarray as xr

from twsf_xr.report import wording
from twsf_xr.report.frame import tidy
from twsf_xr.report.layers import first_layers
from twsf_xr.report.results import further_dims, loaded, narrowed, target_dim
from twsf_xr.report.text import cautions
from twsf_xr.report.text.document import MOST_ROWS, Column, Summary, Table
from twsf_xr.report.text.tables import evenly, label_columns, table
from twsf_xr.report.wording import counted, percents

ENOUGH_POWER = 0.8
_MOST_LIFTS, _BEST_OF_MANY = 6, 10


def summarise_power(result: xr.Dataset) -> Summary:
    result = loaded(narrowed(result, ("power", "detectable", "status")))
    label, noun = target_dim(result), wording.target_noun(result)
    layers, notes = first_layers(result, "power")
    paragraphs = [wording.about(name, _answer(layer)) for name, layer in layers]
    paragraphs += notes
    paragraphs.append(
        "Power is the chance that impact will detect a lift, which it does when its "
        f"{wording.level_of(result)} interval for the total excludes zero. With no lift at all, "
        f"that still happens {1 - result.attrs['level']:.0%} of the time."
    )
    doubts = cautions.failures(tidy(result, ["status"]), label, noun)
    if result["power"].max() < ENOUGH_POWER:
        doubts.append(
            f"No {noun} reaches {ENOUGH_POWER:.0%} power at any lift that you gave. Test several "
            "units together with `groups`, or try a longer `horizon`."
        )
    title = f"Power to detect a lift in {wording.outcome_of(result)}"
    return Summary(title, paragraphs, doubts, [_markets(result)])


def _answer(result: xr.Dataset) -> str:
    label, noun = target_dim(result), wording.target_noun(result)
    least = np.ravel(result["detectable"])
    count = int(np.isfinite(least).sum())
    if not count:
        return f"No {noun} could show a lift with {ENOUGH_POWER:.0%} power."
    best = int(np.nanargmin(least))
    name = wording.shown(result[label], result)[best] if label in result.coords else "(unnamed)"
    text = f"{noun.capitalize()} {name} "
    text += f"is the best test market of {len(least):,}: it " * (len(least) > 1)
    text += f"could show a lift of {least[best]:.1%} with {ENOUGH_POWER:.0%} power, over the "
    text += f"{counted(result.attrs['horizon'], 'period')} after {wording.origins_of(result)}."
    if count > 2:
        text += f" The median {noun} needs {np.median(least[np.isfinite(least)]):.1%}."
    return text


def _markets(result: xr.Dataset) -> Table:
    label = target_dim(result)
    every = tidy(result, ["detectable"])
    rows = every.sort_values("detectable", kind="stable")
    rows = rows.head(_BEST_OF_MANY if len(rows) > MOST_ROWS else MOST_ROWS)
    columns = label_columns(rows, [*further_dims(result["detectable"], label), label], result)
    columns.append(Column("detectable", percents(rows["detectable"], ".1%")))
    for lift in evenly(result.sizes.get("lift", 1), _MOST_LIFTS):
        one = result.isel(lift=lift, missing_dims="ignore")
        heading = f"at {100 * one['lift'].item():+.3g}%" if "lift" in one.coords else "power"
        power = tidy(one, ["detectable", "power"])["power"][rows.index]
        columns.append(Column(heading, wording.chances(power)))
    caption = "The least detectable lift and the power at each lift, best first"
    return table(caption, columns, len(every))
