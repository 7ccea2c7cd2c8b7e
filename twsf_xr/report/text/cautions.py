"""What to beware of, and what to do about it, in sentences."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.intervals.features import OK
from twsf_xr.models.checks import CHECKS
from twsf_xr.report.percentages import is_in_logs
from twsf_xr.report.records import recorded
from twsf_xr.report.wording import capital, counted, joined, named, periods

_MOST_REASONS = 5
_FEW = 0.1
_MEANINGS = {check.flag: check.failed for check in CHECKS.values()}


class Aside(str):
    """A caution that concerns too small a part to put the answer in doubt."""


def trust(doubts: Sequence[str], record: str = "") -> str:
    """Whether to rely on an answer, in one sentence. ``record`` is a clause on a test of it."""
    text = "The checks find no problem"
    if serious := sum(not isinstance(doubt, Aside) for doubt in doubts):
        text = f"Treat it with care, for the reason{'s' * (serious > 1)} below"
    elif doubts:
        text += " with the whole, though some parts have warnings"
    return f"{text}; {record}." if record else f"{text}."


def in_plain_words(verdict: str) -> str:
    """A check speaks of targets and donors, which a summary calls units and adopters."""
    return re.sub(r"\btarget\b", "unit", verdict.replace("donor", "adopter"))


def still_open(advice: str, result: xr.Dataset) -> str:
    """In a summary's words, and without the ways out that ``result`` has taken already."""
    advice = in_plain_words(advice)
    taken = [f"{name}={value!r}" for name, value in result.attrs.items() if isinstance(value, str)]
    taken += [f"use {step}" for step in result.attrs.get("steps", "").split(", ") if step]
    taken += ["`groups`"] * ("group" in result.coords)
    sentences = []
    for sentence in advice.removesuffix(".").split(". "):
        ways = re.split(", or |, ", sentence) if ", or " in sentence else [sentence]
        left = [way for way in ways if not any(option in way for option in taken)]
        if left:
            sentences.append(sentence if left == ways else capital(", or ".join(left)))
    return " ".join(f"{sentence}." for sentence in sentences)


def of_the_fit(result: xr.Dataset) -> list[str]:
    kinds = _stale, _filled, _mended, _adopted_at_once, _logged_twice
    return [text for kind in kinds for text in kind(result)]


def _logged_twice(result: xr.Dataset) -> list[str]:
    if not is_in_logs(result) or "log" not in recorded(result, "transform").tolist():
        return []
    return [
        "The outcome is in logs, where a percentage lift adds, but effects were taken to multiply "
        "it. Run it again with transform=None."
    ]


def _stale(result: xr.Dataset) -> list[str]:
    stale = np.nan_to_num(recorded(result, "stale"))
    if not stale.any():
        return []
    # Where it is not recorded, the time rule's window ends at the last time with outcomes.
    times = recorded(result, "last_reported" if "last_reported" in result else "time_window")
    last = str(times[stale.argmax()]).rpartition(" to ")[2] if len(times) == len(stale) else ""
    return [
        f"Most units have no outcome in the last {periods(stale.max(), result)} before "
        f"{'the' if stale.min() == stale.max() else 'one'} forecast starts, so it has to bridge "
        "that gap too. "
        + f"The last time that has outcomes is {last}. "
        * bool(last)
        + "The outcome column probably ends before the file does. To forecast from where it "
        f"ends, set `origin` to {last or 'its last time'}."
    ]


def _filled(result: xr.Dataset) -> list[str]:
    donors, own = (recorded(result, name) for name in ("donors_filled", "filled"))
    filled = []
    if most := int(np.nanmax(donors, initial=0)):
        filled.append(f"{'up to ' * (len(donors) > 1)}{most:,} of the adopters'")
    if most := int(np.nanmax(recorded(result, "controls_filled"), initial=0)):
        filled.append(f"{most:,} of the comparison units'")
    if most := int(np.nanmax(own, initial=0)):
        filled.append(f"up to {most:,} of a unit's own")
    advice = "If a blank means zero in your data, write the zeros and run it again."
    return [f"Missing outcomes were filled in: {joined(filled)}. {advice}"] if filled else []


def _mended(result: xr.Dataset) -> list[str]:
    if not (count := int(np.nanmax(recorded(result, "n_mended"), initial=0))):
        return []
    return [
        Aside(
            f"In the past that it learns from, it took {counted(count, 'value')} to be wrong, and "
            "used likely ones instead. A summary of the panel names suspicious values."
        )
    ]


def _adopted_at_once(result: xr.Dataset) -> list[str]:
    leans_on_twsf = (recorded(result, "twsf_weight") > _FEW).any()
    if "held-out donors" not in recorded(result, "weighed_on").tolist() or not leans_on_twsf:
        return []
    return [
        "The adopters launched too nearly at once to tell time since launch from the calendar. If "
        "the effect builds up or wears off after a launch, compare with model='launch'."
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


def flags(rows: pd.DataFrame, label: str, noun: str, result: xr.Dataset) -> list[str]:
    """Each flag that is raised, whom it concerns, what it means and what to do."""
    raised = [text for text in rows["flags"].unique() if isinstance(text, str) and text]
    found = []
    for flag in dict.fromkeys([*_MEANINGS, *(f for text in raised for f in text.split(", "))]):
        if holders := [text for text in raised if flag in text.split(", ")]:
            concerned = rows["flags"].isin(holders)
            whom, kind = (
                _share(rows, concerned, label, noun),
                Aside if concerned.mean() < _FEW else str,
            )
            meaning = _MEANINGS.get(flag, "Plot these with the panel before relying on them.")
            found.append(kind(f"{flag.capitalize()}, in {whom}. {still_open(meaning, result)}"))
    return found


def _share(rows: pd.DataFrame, concerned: pd.Series, label: str, noun: str) -> str:
    if concerned.all():
        few = {1: f"the one {noun}", 2: f"both {noun}s"}
        return few.get(len(rows), f"all {counted(len(rows), noun)}")
    who = f" ({named(rows[label][concerned].unique(), 3)})" if label in rows else ""
    return f"{concerned.sum():,} of {counted(len(rows), noun)}{who}"
