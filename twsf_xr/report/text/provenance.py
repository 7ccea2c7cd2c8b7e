"""What a fit rests on, and what to beware of, in sentences."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.engine.variables import ARM_RECORD
from twsf_xr.models.checks import CHECKS
from twsf_xr.intervals.features import OK
from twsf_xr.report.results import states_of
from twsf_xr.report.wording import counted, extent, joined, named, short

_SIDES = ("", "reference_")
RECORDS = (
    *(side + name for side in _SIDES for name in ARM_RECORD),
    *("control_lags", "control_rank", "control_units"),
)
_LEFT_OUT = re.compile(r"(.*?) \(([a-z ]+)\)(?:; |$)", re.DOTALL)
_MEANINGS = {check.flag: check.failed for check in CHECKS.values()}
_MOST_ARMS = _MOST_REASONS = 5


def sources(result: xr.Dataset) -> list[str]:
    """A paragraph for each state: who it is learnt from, over which times, and who is left out."""
    states = states_of(result)
    sides = [
        (state, result.isel(state=i, missing_dims="ignore"), "")
        for i, state in enumerate(states[:_MOST_ARMS])
    ]
    if "reference_donors" in result:
        sides.append((result.attrs["reference"], result, "reference_"))
    found = [text for side in sides if (text := _donors(*side))]
    if len(states) > _MOST_ARMS:
        found.append(
            f"The donors of the other states are in `donors`: {named(states[_MOST_ARMS:])}."
        )
    if "control_units" in result and (fitted := np.ravel(result["control_units"]) > 0).any():
        units, lags, rank = (
            extent(np.ravel(result[f"control_{name}"])[fitted])
            for name in ("units", "lags", "rank")
        )
        found.append(
            f"'control' is learnt from {units} untreated units (lags {lags}, rank {rank})."
        )
    return found


def _donors(state: str, result: xr.Dataset, side: str) -> str:
    if any(side + name not in result for name in ARM_RECORD):
        return ""
    fitted = np.ravel(result[side + "n_donors"]) > 0
    if not fitted.any():
        return ""
    fits = {name: np.ravel(result[side + name])[fitted] for name in ARM_RECORD}
    sets, counts = pd.unique(fits["donors"]), fits["n_donors"]
    names = named(sorted({name for each in sets for name in each.split("; ")}), 6)
    text = f"'{short(state)}' is learnt from {extent(counts)} donor{'s' * int(counts.max() > 1)}"
    text += f": {names}." if len(sets) == 1 else f", which differ from fit to fit, among {names}."
    before, after = (pd.unique(fits[name]) for name in ("unit_window", "time_window"))
    if len(before) == len(after) == 1:
        text += f" The unit weights come from {before[0]}, and the time rule from {after[0]}."
    lags, unit_rank, time_rank = (extent(fits[n]) for n in ("lags", "unit_rank", "time_rank"))
    averaged = "averaging" in result.attrs.get("steps", "")
    text += " The settings with most weight are" if averaged else " The settings are"
    text += f" lags {lags}, unit rank {unit_rank} and time rank {time_rank}."
    left_out = pd.unique(fits["left_out"])
    reasons: dict[str, dict[str, None]] = defaultdict(dict)
    for each in left_out:
        for unit, why in _LEFT_OUT.findall(each):
            reasons[why][unit] = None
    if reasons:
        parts = [f"{named(list(units), 3)} ({why})" for why, units in reasons.items()]
        text += f" Left out{' of some fits' * (len(left_out) > 1)}: {'; '.join(parts)}."
    return text


def repairs(result: xr.Dataset) -> list[str]:
    """What was done about missing outcomes."""

    def most(name: str) -> int:
        held = [np.ravel(result[side + name]) for side in _SIDES if side + name in result]
        return int(np.nanmax(np.concatenate([[0], *held])))

    found, filled = [], []
    at_most = "up to " * ("stale" in result and result["stale"].size > 1)
    if most("donors_filled"):
        filled.append(f"{at_most}{most('donors_filled'):,} of the donors'")
    if most("filled"):
        filled.append(f"up to {most('filled'):,} of a target's own (see `filled`)")
    if filled:
        found.append(f"Missing outcomes were filled in: {joined(filled)}.")
    if most("stale"):
        found.append(
            f"Most donors have no outcome in the last {counted(most('stale'), 'period')} before "
            f"{'some origins' if at_most else 'the origin'}, so the forecast starts from earlier."
        )
    return found


def failures(rows: pd.DataFrame, label: str, noun: str, lack: str = "No estimate") -> list[str]:
    """Each reason for a missing row, and whom it concerns."""
    reasons = rows["status"].value_counts().drop(OK, errors="ignore")
    found = [
        f"{lack} for {_share(rows, rows['status'] == why, label, noun)}: {str(why).rstrip('.')}."
        for why in reasons.index[:_MOST_REASONS]
    ]
    if rest := reasons.iloc[_MOST_REASONS:].sum():
        found.append(f"{lack} for {rest:,} more, for other reasons: see `status`.")
    return found


def flags(rows: pd.DataFrame, label: str, noun: str) -> list[str]:
    """Each flag that is raised, whom it concerns, and what it means."""
    raised = [text for text in rows["flags"].unique() if isinstance(text, str)]
    found = []
    for flag, meaning in _MEANINGS.items():
        if holders := [text for text in raised if flag in text.split(", ")]:
            whom = _share(rows, rows["flags"].isin(holders), label, noun)
            found.append(f"{flag.capitalize()}, in {whom}. {meaning}")
    return found


def _share(rows: pd.DataFrame, concerned: pd.Series, label: str, noun: str) -> str:
    if concerned.all():
        few = {1: f"the one {noun}", 2: f"both {noun}s"}
        return few.get(len(rows), f"all {counted(len(rows), noun)}")
    who = f" ({named(rows[label][concerned].unique(), 3)})" if label in rows else ""
    return f"{concerned.sum():,} of {counted(len(rows), noun)}{who}"
