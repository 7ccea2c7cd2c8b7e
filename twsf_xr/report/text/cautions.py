"""What to beware of, and what to do about it, in sentences."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.intervals.features import OK
from twsf_xr.models.checks import CHECKS
from twsf_xr.report.records import recorded
from twsf_xr.report.wording import counted, joined, named

_MOST_REASONS = 5
_MEANINGS = {check.flag: check.failed for check in CHECKS.values()}


def of_the_fit(result: xr.Dataset) -> list[str]:
    return _stale(result) + _filled(result) + _adopted_at_once(result)


def _stale(result: xr.Dataset) -> list[str]:
    stale = np.nan_to_num(recorded(result, "stale"))
    if not stale.any():
        return []
    # Where it is not recorded, the time rule's window ends at the last time with outcomes.
    times = recorded(result, "last_reported" if "last_reported" in result else "time_window")
    last = str(times[stale.argmax()]).rpartition(" to ")[2] if len(times) == len(stale) else ""
    return [
        f"Most units have no outcome in the last {counted(stale.max(), 'period')} before "
        f"{'the origin' if stale.min() == stale.max() else 'one origin'}, so the forecast has to "
        "bridge that gap too. "
        + f"The last time that has outcomes is {last}. "
        * bool(last)
        + "The outcome column probably ends before the file does. To forecast from where it "
        f"ends, set `origin` to {last or 'its last time'}."
    ]


def _filled(result: xr.Dataset) -> list[str]:
    donors, own = (recorded(result, name) for name in ("donors_filled", "filled"))
    filled = []
    if most := int(np.nanmax(donors, initial=0)):
        filled.append(f"{'up to ' * (len(donors) > 1)}{most:,} of the donors'")
    if most := int(np.nanmax(own, initial=0)):
        filled.append(f"up to {most:,} of a target's own (see `filled`)")
    advice = "If a blank means zero in your data, write the zeros and run it again."
    return [f"Missing outcomes were filled in: {joined(filled)}. {advice}"] if filled else []


def _adopted_at_once(result: xr.Dataset) -> list[str]:
    if "held-out donors" not in recorded(result, "weighed_on").tolist():
        return []
    return [
        "The donors adopted too nearly at once to tell time since adoption from the calendar, so "
        "the models were weighed on held-out donors. If the effect builds up or wears off after "
        "adoption, compare with model='launch'."
    ]


def failures(
    rows: pd.DataFrame,
    label: str,
    noun: str,
    lack: str = "No estimate",
    advice: str = "Mend the data or the settings for these, or leave them out.",
) -> list[str]:
    """Each reason for a missing row, and whom it concerns."""
    reasons = rows["status"].value_counts().drop(OK, errors="ignore")
    found = [
        f"{lack} for {_share(rows, rows['status'] == why, label, noun)}: {str(why).rstrip('.')}."
        # A reason in several parts ends with its own way out.
        + f" {advice}" * (not re.search("[.;] ", str(why)))
        for why in reasons.index[:_MOST_REASONS]
    ]
    if rest := reasons.iloc[_MOST_REASONS:].sum():
        found.append(f"{lack} for {rest:,} more, for other reasons: see `status`.")
    return found


def flags(rows: pd.DataFrame, label: str, noun: str) -> list[str]:
    """Each flag that is raised, whom it concerns, what it means and what to do."""
    raised = [text for text in rows["flags"].unique() if isinstance(text, str) and text]
    found = []
    for flag in dict.fromkeys([*_MEANINGS, *(f for text in raised for f in text.split(", "))]):
        if holders := [text for text in raised if flag in text.split(", ")]:
            whom = _share(rows, rows["flags"].isin(holders), label, noun)
            meaning = _MEANINGS.get(flag, "Plot these with the panel before relying on them.")
            found.append(f"{flag.capitalize()}, in {whom}. {meaning}")
    return found


def _share(rows: pd.DataFrame, concerned: pd.Series, label: str, noun: str) -> str:
    if concerned.all():
        few = {1: f"the one {noun}", 2: f"both {noun}s"}
        return few.get(len(rows), f"all {counted(len(rows), noun)}")
    who = f" ({named(rows[label][concerned].unique(), 3)})" if label in rows else ""
    return f"{concerned.sum():,} of {counted(len(rows), noun)}{who}"
