"""What a fit rests on, in sentences."""

from collections import defaultdict

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.report.records import RECORDS, recorded, units_and_reasons
from twsf_xr.report.results import states_of
from twsf_xr.report.wording import (
    counted,
    extent,
    joined,
    named,
    number,
    periods,
    short,
    state_name,
)

_MOST_ARMS = 5
_MODELS = {"twsf": "TWSF", "launch": "the launch model"}
_TESTS = {"launches": "earlier launches", "held-out donors": "adopters that it had not seen"}
Fits = dict[str, np.ndarray]


def sources(result: xr.Dataset) -> list[str]:
    """A paragraph for each arm, on its donors and its model, and one on all else."""
    states = states_of(result)
    arms = [
        (state, result.isel(state=i, missing_dims="ignore"), "")
        for i, state in enumerate(states[:_MOST_ARMS])
    ]
    if "reference_donors" in result:
        arms.append((result.attrs["reference"], result, "reference_"))
    found = [_arm(*arm) for arm in arms]
    if len(states) > _MOST_ARMS:
        found.append(f"The donors of the other arms are in `donors`: {named(states[_MOST_ARMS:])}.")
    found.append(" ".join([*_controls(result), *adjustments(result)]))
    return [text for text in found if text]


def _arm(state: str, result: xr.Dataset, prefix: str) -> str:
    if prefix + "n_donors" not in result or prefix + "donors" not in result:
        return ""
    counts = result[prefix + "n_donors"]
    fitted = np.ravel(counts) > 0
    if not fitted.any():
        return ""
    fits = {
        name: np.ravel(result[prefix + name].broadcast_like(counts))[fitted]
        for name in RECORDS
        if prefix + name in result and set(result[prefix + name].dims) <= set(counts.dims)
    }
    sets, most = pd.unique(fits["donors"]), fits["n_donors"].max()
    names = named(sorted({name for each in sets for name in each.split("; ")}), 6)
    text = f"What {state_name(state)} does is learnt from {extent(fits['n_donors'])} "
    text += f"adopter{'s' * int(most > 1)}"
    text += f": {names}." if len(sets) == 1 else f", which differ from fit to fit, among {names}."
    return text + _left_out(fits) + _model(fits, result) + _settings(fits, result)


def _left_out(fits: Fits) -> str:
    left_out = dict.fromkeys(fits.get("left_out", ()))
    reasons: dict[str, dict[str, None]] = defaultdict(dict)
    for each in left_out:
        for unit, why in units_and_reasons(each):
            reasons[why][unit] = None
    parts = "; ".join(f"{named(list(units), 3)} ({why})" for why, units in reasons.items())
    return f" Left out{' of some fits' * (len(left_out) > 1)}: {parts}." if parts else ""


def _model(fits: Fits, result: xr.Dataset) -> str:
    model = result.attrs.get("model")
    if model != "auto":
        return f" The forecast comes from {_MODELS.get(model, repr(model))} alone." if model else ""
    weights = fits.get("twsf_weight", np.array([np.nan]))
    if np.isnan(weights).all():
        return ""
    twsf = np.round(100 * weights)
    text = f" TWSF has {extent(twsf)}% of the weight and the launch model {extent(100 - twsf)}%"
    tests = [words for test, words in _TESTS.items() if test in fits.get("weighed_on", ())]
    return text + (f", by how well each forecast {joined(tests)}." if tests else ".")


def _settings(fits: Fits, result: xr.Dataset) -> str:
    sizes, windows = ("lags", "unit_rank", "time_rank"), ("unit_window", "time_window")
    if any(name not in fits for name in (*sizes, *windows)) or not fits["lags"].any():
        return ""
    used, text = fits["lags"] > 0, ""
    before, after = (pd.unique(fits[name][used]) for name in windows)
    if len(before) == len(after) == 1:
        text = f" TWSF's unit weights come from {before[0]}, and its time rule from {after[0]}."
    lags, unit_rank, time_rank = (extent(fits[name][used]) for name in sizes)
    averaged = "averaging" in result.attrs.get("steps", "")
    text += f" TWSF's settings{' with most weight' * averaged} are"
    return text + f" lags {lags}, unit rank {unit_rank} and time rank {time_rank}."


def _controls(result: xr.Dataset) -> list[str]:
    units = recorded(result, "control_units")
    if not (units > 0).any():
        return []
    text = (
        f"What happens without the policy is learnt from {extent(units[units > 0])} untreated unit"
    )
    return [text + "s" * int(np.nanmax(units) > 1) + "."]


def adjustments(result: xr.Dataset) -> list[str]:
    """The scale, the bounds, and what was known in advance."""
    found = []
    forms = {"log": "to multiply the outcome", "none": "to add to the outcome"}
    used = [forms[name] for name in forms if name in recorded(result, "transform").tolist()]
    if used:
        found.append(f"Effects are taken {' in some fits, and in others '.join(used)}.")
    for name, word in (("floor", "below"), ("ceiling", "above")):
        bounds = np.unique(recorded(result, name))
        if len(bounds) == 1 and np.isfinite(bounds[0]):
            found.append(f"No outcome is forecast {word} {number(bounds[0])}.")
    if pairs := result.attrs.get("neighbour_pairs"):
        found.append(
            f"Going by {counted(pairs, 'pair')} of neighbours, no neighbour of an adopter is used "
            "for comparison."
        )
    if "washout" in result.attrs:
        washout = periods(result.attrs["washout"], result)
        found.append(f"A unit counts as untreated again {washout} after a spell ends.")
    known = [
        f"{name} ({short(result.attrs[name], 80)})"
        for name in ("holidays", "covariates")
        if result.attrs.get(name)
    ]
    return found + [f"It allows for {joined(known)}." for _ in known[:1]]
