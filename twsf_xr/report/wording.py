"""Labels, numbers and what a result is of, in words."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from twsf_xr.panel.layout import CONTROL
from twsf_xr.panel.zones import show_times
from twsf_xr.report.results import estimand_of, is_effect, states_of, target_dim

# Control characters, line separators, overrides of the writing direction, and lone surrogates.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_LONGEST_LABEL = 40
_FORMS = {"cumulative": "running total", "mean": "running mean", "weighted": "weighted sum"}


def printable(text: object) -> str:
    """Spell out what a terminal would obey."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def short(label: object, most: int = _LONGEST_LABEL) -> str:
    """Long labels often differ only at their ends, so the middle goes."""
    text, half = printable(label), (most - 3) // 2
    return text if len(text) <= most else f"{text[:half]}...{text[-half:]}"


def shown(labels: ArrayLike, result: xr.Dataset, whole: bool = False) -> list[str]:
    values = np.ravel(labels)
    if values.dtype.kind in "Mf":
        return show_times(values, result.attrs.get("timezone"))
    return [(printable if whole else short)(label) for label in values.tolist()]


def counted(count: float, noun: str) -> str:
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def named(labels: Sequence[Any], most: int = 5) -> str:
    """The first few, and how many more."""
    first = [short(label) for label in islice(labels, most + (len(labels) == most + 1))]
    rest = len(labels) - len(first)
    return joined([*first, f"{rest:,} more"] if rest else first)


def joined(parts: Iterable[str]) -> str:
    *first, last = parts
    return f"{', '.join(first)} and {last}" if first else last


def extent(values: ArrayLike) -> str:
    """Whole numbers, as their one value or their range."""
    low, high = (f"{int(end(values)):,}" for end in (np.nanmin, np.nanmax))
    return low if low == high else f"{low} to {high}"


def number(value: float) -> str:
    if not np.isfinite(value):
        return "" if np.isnan(value) else str(value)
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def rough_percent(share: float) -> str:
    return number(float(f"{100 * share:.2g}")) + "%"


def numbers(values: ArrayLike, precision: ArrayLike | None = None) -> list[str]:
    """A column with its points aligned, and enough decimals for two digits of each precision."""
    held = np.asarray(values, float)
    sizes = np.abs(held / 10 if precision is None else np.asarray(precision, float))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    # One value that happens to lie near zero should not lengthen the rest.
    finest = max(sizes.min(), np.median(sizes) / 10) if sizes.size else 10
    decimals = max(1 - int(np.floor(np.log10(finest))), 0)
    if decimals > 7 or (np.abs(held) >= 1e12).any():
        return ["" if np.isnan(value) else f"{value:.4g}" for value in held]
    return ["" if np.isnan(value) else f"{value:z,.{decimals}f}" for value in held]


def precision_of(estimate: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> np.ndarray:
    """What ``numbers`` should resolve: the interval, or a tenth of the largest estimate."""
    size, half = np.abs(np.asarray(estimate, float)), np.subtract(upper, lower) / 2
    return np.fmax(np.fmin(half, np.nanmax(size, initial=0) / 10), size * 1e-7)


def percents(shares: ArrayLike, form: str = ".0%") -> list[str]:
    return ["" if np.isnan(share) else format(share, form) for share in np.asarray(shares, float)]


def chances(probabilities: ArrayLike) -> list[str]:
    """Never rounded to a certainty."""
    ends = {"100%": ">99%", "0%": "<1%"}
    return [ends.get(text, text) for text in percents(probabilities)]


def level_of(result: xr.Dataset) -> str:
    return f"{100 * result.attrs['level']:g}%"


def interval_of(result: xr.Dataset) -> str:
    whole_path = result.attrs.get("band") == "simultaneous"
    kind = f" {result.attrs['interval']}" if "interval" in result.attrs else ""
    return f"{level_of(result)}{kind} {'band' if whole_path else 'interval'}"


def about(layer: str, text: str) -> str:
    return f"{layer[0].upper()}{layer[1:]}: {text}" if layer else text


def target_noun(result: xr.Dataset) -> str:
    if result.attrs["kind"] == "impact":
        return "adopter"
    return "target" if target_dim(result) == "unit" else "group"


def policy_of(result: xr.Dataset) -> str:
    """The one state that ``result`` is under, and the arm that it is compared with."""
    state, reference = states_of(result)[0], result.attrs.get("reference", CONTROL)
    name = {"treated": "the policy", CONTROL: "no policy"}.get(state, f"arm '{short(state)}'")
    return name if reference == CONTROL else f"{name} in place of '{short(reference)}'"


def passing(ranking: xr.Dataset) -> str:
    side = "below" if ranking.attrs["ascending"] else "above"
    return f"being {side} {ranking.attrs['threshold']:,g}"


def outcome_of(result: xr.Dataset) -> str:
    if "outcome" in result.coords:
        return named(shown(result["outcome"], result), 3)
    return short(result.attrs.get("outcome", "the outcome"))


def quantity_of(result: xr.Dataset) -> str:
    form = _FORMS.get(estimand_of(result))
    return f"the {form} of {outcome_of(result)}" if form else outcome_of(result)


def axis_of(result: xr.Dataset, effect: bool = True) -> str:
    """What the estimates are, in few enough words for an axis."""
    what = "effect on " * (effect and is_effect(result)) + outcome_of(result)
    return f"{_FORMS[form]} of {what}" if (form := estimand_of(result)) in _FORMS else what


def headline(result: xr.Dataset) -> str:
    """What a forecast, an effect, a ranking or an impact is of."""
    states = named([f"'{state}'" for state in states_of(result)])
    if result.attrs["kind"] == "impact":
        return f"Impact of {states} on {outcome_of(result)}"
    if is_effect(result):
        against = short(result.attrs["reference"])
        return f"Effect of {states} against '{against}' on {quantity_of(result)}"
    return f"Forecast of {quantity_of(result)} under {states}"


def origins_of(result: xr.Dataset) -> str:
    if "origin" not in result.coords:
        return "the origin"
    origins = np.sort(pd.unique(np.ravel(result["origin"])))
    first, last = shown(origins[[0, -1]], result)
    zone = f" ({result.attrs['timezone']})" if "timezone" in result.attrs else ""
    if len(origins) == 1:
        return (first if origins.dtype.kind == "M" else f"time {first}") + zone
    if result["origin"].dims == ("unit",):
        return f"each unit's own origin, {first} to {last}{zone}"
    return f"{len(origins):,} origins, {first} to {last}{zone}"


def fit_of(result: xr.Dataset) -> str:
    horizon = counted(result.attrs["horizon"], "period")
    return f"{quantity_of(result)}, over the {horizon} after {origins_of(result)}"


def lead_of(result: xr.Dataset) -> str:
    """The one lead that ``result`` holds, with its time if all targets share it."""
    if "lead" not in result.coords:
        return "over the horizon" if estimand_of(result) == "weighted" else "at one lead"
    times = pd.unique(np.ravel(result["time"])) if "time" in result.coords else np.array([])
    when = f" ({shown(times, result)[0]})" if len(times) == 1 and times.dtype.kind == "M" else ""
    word = "at" if estimand_of(result) == "path" else "through"
    return f"{word} lead {result['lead'].item()}{when}"
