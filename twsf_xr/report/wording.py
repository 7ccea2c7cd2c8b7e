"""Labels, numbers and what a result is of, in words."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import islice, takewhile
from typing import Any, SupportsInt

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from twsf_xr.panel.layout import CONTROL
from twsf_xr.panel.zones import show_times
from twsf_xr.report.periods import period_of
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


def shortened(labels: Iterable[object], most: int = _LONGEST_LABEL) -> list[str]:
    """Labels that ``short`` would make alike keep the stretch in which they differ."""
    texts = list(map(printable, labels))
    alike: dict[str, set[str]] = defaultdict(set)
    for text in texts:
        alike[short(text, most)].add(text)
    found = []
    for text in texts:
        if len(rivals := alike[short(text, most)]) > 1:
            shared = sum(
                1 for _ in takewhile(lambda c: len(set(c)) == 1, zip(*rivals, strict=False))
            )
            start = max(text.rfind(" ", 0, shared - most // 4) + 1, shared - most // 2)
            text = f"...{text[start : start + most - 6]}" + "..." * (len(text) > start + most - 6)
        found.append(short(text, most))
    return found


def shown(labels: ArrayLike, result: xr.Dataset, whole: bool = False) -> list[str]:
    values = np.ravel(labels)
    if values.dtype.kind in "Mf":
        return show_times(values, result.attrs.get("timezone"))
    return list(map(printable, values.tolist())) if whole else shortened(values.tolist())


def counted(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun}{'' if int(count) == 1 else 's'}"


def periods(count: SupportsInt, result: xr.Dataset) -> str:
    """Such as "14 days"."""
    return counted(count, period_of(result))


def ahead(result: xr.Dataset) -> str:
    """What a lead counts."""
    return f"{period_of(result)}s ahead"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def named(labels: Sequence[Any], most: int = 5) -> str:
    """The first few, and how many more."""
    first = shortened(islice(labels, most + (len(labels) == most + 1)))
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
    kind = " prediction" * (result.attrs.get("interval") == "prediction")
    return f"{level_of(result)}{kind} {'band' if whole_path else 'interval'}"


def about(layer: str, text: str) -> str:
    return f"{capital(layer)}: {text}" if layer else text


def target_noun(result: xr.Dataset) -> str:
    if target_dim(result) == "group":
        return "group"
    return "adopter" if result.attrs["kind"] == "impact" else "unit"


def name_of(one: xr.Dataset, first: bool = False) -> str:
    """A single target, perhaps ``first`` in a sentence. A unit's name needs no noun before it."""
    label = target_dim(one)
    if label not in one.coords:
        return f"{'The' if first else 'the'} one {target_noun(one)}"
    name = short(shown(one[label], one, whole=True)[0], 2 * _LONGEST_LABEL)
    if label == "unit" and not name.isdigit():
        return name
    return f"{capital(label) if first else label} {name}"


def state_name(state: str) -> str:
    return {"treated": "the policy", CONTROL: "no policy"}.get(state, f"'{short(state)}'")


def under(state: str) -> str:
    return "without the policy" if state == CONTROL else f"with {state_name(state)}"


def policy_of(result: xr.Dataset) -> str:
    """The states that ``result`` is under, and the one that they are compared with."""
    states, reference = states_of(result), result.attrs.get("reference", CONTROL)
    if states == [CONTROL] and reference != CONTROL:
        verb = "stopping" if result.attrs.get("stopping") else "withholding"
        return f"{verb} {state_name(reference)}"
    name = named([state_name(state) for state in states])
    return name if reference == CONTROL else f"{name} in place of {state_name(reference)}"


def passing(ranking: xr.Dataset) -> str:
    side, threshold = "below" if ranking.attrs["ascending"] else "above", ranking.attrs["threshold"]
    if ranking.attrs.get("by") == "relative":
        return f"a lift {side} {100 * threshold:g}%"
    what = "an effect" if is_effect(ranking) else "an outcome"
    return f"{what} {side} {threshold:,.12g}"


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
    if result.attrs["kind"] == "impact":
        return f"Impact of {policy_of(result)} on {outcome_of(result)}"
    if is_effect(result):
        return f"Effect of {policy_of(result)} on {outcome_of(result)}"
    return f"Forecast of {outcome_of(result)} {named(list(map(under, states_of(result))))}"


def origins_of(result: xr.Dataset) -> str:
    if "origin" not in result.coords:
        return "the last one seen"
    origins = np.sort(pd.unique(np.ravel(result["origin"])))
    first, last = shown(origins[[0, -1]], result)
    zone = f" ({result.attrs['timezone']})" if "timezone" in result.attrs else ""
    if len(origins) == 1:
        named_itself = origins.dtype.kind == "M" or period_of(result) == "year"
        return (first if named_itself else f"{period_of(result)} {first}") + zone
    if result["origin"].dims == ("unit",):
        return f"each unit's own starting point ({first} to {last}){zone}"
    return f"{len(origins):,} starting points ({first} to {last}){zone}"


def fit_of(result: xr.Dataset) -> str:
    horizon = periods(result.attrs["horizon"], result)
    return f"{quantity_of(result)}, over the {horizon} after {origins_of(result)}"


def at_lead(lead: int, result: xr.Dataset) -> str:
    period = period_of(result)
    return f"{'on' if period.endswith('day') else 'in'} {period} {lead}"


def span_of(result: xr.Dataset, dated: bool = True) -> str:
    """The time that the figures at a result's one lead are for, and how they are joined."""
    form, after = estimand_of(result), f" after {origins_of(result)}" * dated
    if form != "weighted" and "lead" not in result.coords:
        return f"in one {period_of(result)}{after}"
    count = result["lead"].item() if "lead" in result.coords else result.attrs["horizon"]
    if form == "path":
        times = pd.unique(np.ravel(result.coords.get("time", [])))
        if dated and len(times) == 1 and times.dtype.kind == "M":
            return f"{at_lead(count, result)} ({shown(times, result)[0]}) alone"
        return f"{at_lead(count, result)}{after} alone"
    how = {"cumulative": "in total", "mean": f"per {period_of(result)}"}
    span = periods(count, result).removeprefix("1 " * dated)
    return f"{how.get(form, 'as a weighted sum')} over {'the ' * dated}{span}{after}"
