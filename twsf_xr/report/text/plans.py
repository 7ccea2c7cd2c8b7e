"""What a forecast supposes: when the policy starts and ends, and whom else it reaches."""

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.panel.layout import CONTROL
from twsf_xr.report import wording
from twsf_xr.report.percentages import is_in_logs
from twsf_xr.report.records import recorded
from twsf_xr.report.results import states_of, target_dim
from twsf_xr.report.wording import counted, number


def schedule(result: xr.Dataset) -> list[str]:
    if "launch" not in result.coords or _without_the_policy(result):
        return []
    launches = np.ravel(result["launch"])
    times = np.unique(launches[~pd.isna(launches)])
    if not len(times):
        return []
    first, last = wording.shown(times[[0, -1]], result)
    when = f"at {first}" if len(times) == 1 else f"at {len(times):,} times, {first} to {last}"
    who = "The unit adopts" if len(launches) == 1 else "The units adopt"
    return [
        f"{who} on a schedule, {when}. Until its launch, a unit is forecast without the policy."
    ]


def ending(totals: xr.Dataset) -> list[str]:
    """Of one layer of ``final_totals``."""
    duration, found = totals.attrs.get("duration"), []
    if (duration is None and not totals.attrs.get("stopping")) or _without_the_policy(totals):
        return []
    if duration is not None:
        span = (
            "each unit's own time"
            if isinstance(duration, str)
            else wording.periods(duration, totals)
        )
        found.append(f"The policy runs for {span}, and then ends.")
    # If none has stopped, a flag says what is assumed.
    if stopped := int(np.nanmax(recorded(totals, "n_stopped"), initial=0)):
        if "carried" in totals and _can_be_added(totals):
            carried = number(totals["carried"].sum().item())
            found.append(f"Of the total, {carried} comes after the end.")
        adopters = counted(stopped, "adopter")
        found.append(f"What follows an end is learnt from {adopters} that stopped.")
    return found


def spillover(totals: xr.Dataset) -> list[str]:
    """Of one layer of ``final_totals``."""
    if "spillover" not in totals:
        return []
    known = totals["estimate"].notnull()
    if (lacking := known & totals["spillover"].isnull()).any():
        why = np.ravel(totals["spillover_status"])[np.ravel(lacking)][0].rstrip(".")
        whom = counted(lacking.sum(), wording.target_noun(totals))
        return [f"There is no forecast of the spill-over for {whom}: {why}."]
    if not (known.any() and _can_be_added(totals)):
        return []
    own, spilt, lower, upper = (
        totals[name].where(known).sum().item()
        for name in ("estimate", "spillover", "spillover_lower", "spillover_upper")
    )
    text = f"The spill-over to untreated neighbours is forecast at {number(spilt)} (somewhere "
    text += f"within {number(lower)} to {number(upper)}), which leaves {number(own + spilt)} net."
    return [
        text
        + " That counts each unit's neighbours as if it adopted alone." * (int(known.sum()) > 1)
    ]


def _can_be_added(totals: xr.Dataset) -> bool:
    overlap = target_dim(totals) == "group" and totals["estimate"].size > 1
    return not (overlap or is_in_logs(totals) or "probability" in totals)


def _without_the_policy(result: xr.Dataset) -> bool:
    return {*states_of(result), result.attrs.get("reference", CONTROL)} == {CONTROL}
