"""What a forecast learnt of the units' traits."""

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.report import wording
from twsf_xr.report.frame import tidy
from twsf_xr.report.percentages import is_in_logs
from twsf_xr.report.periods import period_of
from twsf_xr.report.records import recorded
from twsf_xr.report.results import BOUNDS, further_dims
from twsf_xr.report.text.document import Column, TextTable
from twsf_xr.report.text.tables import estimate_columns, table, text_column

TRAITS = ("trait_effect", "trait_effect_lower", "trait_effect_upper", "trait_step", "trait_base")
_MOST_TOLD = 3


def has_traits(result: xr.Dataset) -> bool:
    return "trait_effect" in result and bool(result["trait_effect"].count())


def in_points(result: xr.Dataset) -> bool:
    """Whether traits change a relative lift, and not an amount."""
    return is_in_logs(result) or "log" in recorded(result, "transform").tolist()


def trait_rows(result: xr.Dataset) -> pd.DataFrame:
    """Each trait's effect with its ends, what it is ``against``, and whether it is ``clear``."""
    held = result[list(TRAITS)]
    held = held.isel(dict.fromkeys(further_dims(held["trait_effect"], "trait"), 0))
    rows = tidy(held, TRAITS).rename(columns=dict(zip(TRAITS, BOUNDS, strict=False)))
    against = [
        f"against {wording.short(base)}" if base else f"for each {wording.number(step)} more"
        for base, step in zip(rows["trait_base"], rows["trait_step"], strict=True)
    ]
    rows[list(BOUNDS)] *= 100 if in_points(result) else 1
    rows = rows.assign(against=against, clear=rows["lower"] * rows["upper"] > 0)
    return rows.dropna(subset="estimate")


def measure_of(result: xr.Dataset) -> str:
    if in_points(result):
        return "percentage points of lift"
    return f"{wording.outcome_of(result)} per {period_of(result)}"


def trait_sentence(result: xr.Dataset) -> str:
    rows = trait_rows(result)
    clear, unclear = rows[rows["clear"]], rows["trait"][~rows["clear"]].tolist()
    if clear.empty:
        return f"No trait makes a clear difference to the effect ({wording.named(unclear)})."
    what, unit = ("lift", " points") if in_points(result) else ("effect", "")
    clear = clear.iloc[np.argsort(-clear["estimate"].abs().to_numpy(), kind="stable")]
    parts = []
    for row in clear.head(_MOST_TOLD).itertuples():
        name, _, category = row.trait.rpartition(": ")
        where = f"{row.against} in {row.trait}"
        if row.trait_base:
            where = f"where {name} is {category} rather than {row.trait_base}"
        size = wording.number(float(f"{abs(row.estimate):.2g}"))
        parts.append(f"{size}{unit} {'lower' if row.estimate < 0 else 'higher'} {where}")
    text = f"The {what} is {', and '.join(parts)}."
    return text + (f" There is no clear difference by {wording.named(unclear)}." if unclear else "")


def trait_table(result: xr.Dataset) -> TextTable:
    rows = trait_rows(result)
    columns: list[Column] = [
        text_column("trait", wording.shortened(rows["trait"])),
        text_column("compared", rows["against"]),
        *estimate_columns(rows, dict(zip(BOUNDS, ("change", "from", "to"), strict=True))),
    ]
    caption = f"How each trait changes the effect, in {measure_of(result)}, with its "
    return table(caption + wording.interval_of(result), columns)
