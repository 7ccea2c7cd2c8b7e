"""The answer of a forecast, an effect or a ranking: what comes first in summaries and reports."""

import numpy as np
import xarray as xr

from twsf_xr.panel.layout import CONTROL
from twsf_xr.report import wording
from twsf_xr.report.percentages import is_in_logs, share
from twsf_xr.report.periods import period_of
from twsf_xr.report.results import BOUNDS, along_targets, is_effect, states_of, target_dim
from twsf_xr.report.text.traits import has_traits, trait_rows
from twsf_xr.report.totals import together
from twsf_xr.report.wording import counted, numbers

_MOST_GROUPS = 3


def answers(totals: xr.Dataset) -> tuple[list[str], list[str]]:
    """On one layer of ``final_totals``: the paragraphs that answer, and those that add to them."""
    label, noun = target_dim(totals), wording.target_noun(totals)
    totals = along_targets(totals)
    order = best_first(totals)[: int(merit(totals).count())]
    if not len(order):
        lack = "a relative lift" if totals["estimate"].count() else "an estimate"
        return [f"No {noun} has {lack}."], []
    if len(order) == 1:
        return [statement(totals.isel({label: order[0]}))], []
    if "probability" in totals:
        return [_leader(totals, order)], _on_the_order(totals, len(order))
    if label == "unit":
        whole = together(totals)
        who = f"Across {counted(len(order), noun)}"
        return [statement(whole, who, totals)], _per_unit(whole, len(order))
    if len(order) > _MOST_GROUPS:
        first, last = (statement(totals.isel(group=i)) for i in order[[0, -1]])
        return [f"{first} It comes first of {len(order):,} groups."], [f"{last} It comes last."]
    return [statement(totals.isel(group=i)) for i in order], []


def merit(totals: xr.Dataset) -> xr.DataArray:
    """What the targets are put in order by. More is better."""
    values = totals["relative" if totals.attrs.get("by") == "relative" else "estimate"]
    return -values if totals.attrs.get("ascending") else values


def best_first(totals: xr.Dataset) -> np.ndarray:
    """The positions of the targets in order of merit, with those that lack an estimate last."""
    return np.argsort(-np.ravel(merit(totals)), kind="stable")


def ranked_by(totals: xr.Dataset) -> str:
    what = "effect" if is_effect(totals) else "forecast"
    what = "percentage lift" if totals.attrs.get("by") == "relative" else what
    return f"{what} {wording.span_of(totals, dated=False)}"


def _leader(totals: xr.Dataset, order: np.ndarray) -> str:
    best = totals.isel({target_dim(totals): order[0]})
    who = f"{wording.name_of(best, first=True)} ranks first of {len(order):,} by its "
    return statement(best, f"{who}{ranked_by(totals)}: there", brief=True)


def _on_the_order(totals: xr.Dataset, count: int) -> list[str]:
    likely = int((totals["probability"] >= totals.attrs["level"]).sum())
    text = f"The chance of {wording.passing(totals)} is at least {wording.level_of(totals)} for "
    some = {0: "none of the", count: "all"}.get(likely, f"{likely:,} of the")
    text += "both." if likely == count == 2 else f"{some} {count:,}."
    if totals.attrs["estimand"] == "path" and totals.attrs["horizon"] > 1:
        text += f" To rank by all the {period_of(totals)}s together, use "
        text += "estimand='cumulative'." if totals.attrs.get("by") == "relative" else "by='total'."
    if not is_effect(totals):
        return [text]
    noun, relative = wording.target_noun(totals), totals.attrs.get("by") == "relative"
    lifts_alike = _alike(share(totals, "lower"), share(totals, "upper"))
    if has_traits(totals) and trait_rows(totals)["clear"].any():
        return [text]
    alike = lifts_alike if relative else _alike(totals["lower"], totals["upper"])
    by_size = not relative and _variation(share(totals)) < _variation(totals["estimate"]) / 2
    if alike and not (lifts_alike and by_size):
        return [text, f"The data show no clear difference between the {noun}s in this order."]
    if lifts_alike:
        return [
            text,
            f"The data show no clear difference between the {noun}s beyond their size. Their lifts "
            "are alike in percent, so the largest gain or lose the most.",
        ]
    return [text]


def _variation(values: xr.DataArray) -> float:
    """Their range, as a share of the largest."""
    return ((values.max() - values.min()) / abs(values).max()).item()


def _alike(lower: xr.DataArray, upper: xr.DataArray) -> bool:
    """Whether one value lies in every interval. A target that never launches has none."""
    held = upper > lower
    return bool(held.sum() > 1 and lower.where(held).max() <= upper.where(held).min())


def _per_unit(whole: xr.Dataset, count: int) -> list[str]:
    if whole.attrs["estimand"] != "cumulative" or "lead" not in whole.coords:
        return []
    each = wording.number(whole["estimate"].item() / (count * whole["lead"].item()))
    return [f"The total comes to {each} per unit and {period_of(whole)}."]


def statement(
    one: xr.Dataset, who: str = "", whole: xr.Dataset | None = None, brief: bool = False
) -> str:
    """Two sentences on one target, or on the sum of the ``whole``: the figure, and its interval."""
    state, outcome = states_of(one)[0], wording.outcome_of(one)
    if not who:
        who = f"For {wording.name_of(one)}"
        who += " (the mean of its units)" * (one.attrs.get("aggregate") == "mean")
    span = "" if brief else " " + wording.span_of(one if whole is None else whole)
    if is_in_logs(one) and whole is not None:
        span = f" per unit and{span.removeprefix(' per')}" if span.startswith(" per") else span
    who += "" if brief else ","
    if is_effect(one):
        verb = "lower" if one["estimate"] < 0 else "raise"
        text = f"{who} {wording.policy_of(one)} is forecast to {verb} {outcome} by {amount(one)}"
        text += span
    else:
        text = f"{who} the forecast of {outcome} {wording.under(state)} is {figures(one)[0]}{span}"
        if np.isfinite(change := share(one).item()) and state != CONTROL:
            text += f", which is {abs(change):.1%} {'below' if change < 0 else 'above'} the "
            text += f"{wording.number(one['base'].item())} expected without it"
    return f"{text}. {interval_sentence(one, _way_to_narrow(one, whole is not None))}"


def figures(one: xr.Dataset) -> list[str]:
    values = np.array([one[name].item() for name in BOUNDS])
    return numbers(values, wording.precision_of(*values[:, None]))


def amount(one: xr.Dataset) -> str:
    """The size of an effect, in the outcome's units and in percent."""
    size, change = figures(one)[0].removeprefix("-"), abs(share(one).item())
    if np.isnan(change):
        return size
    return f"{change:.1%} ({size} in logs)" if is_in_logs(one) else f"{size} ({change:.1%})"


def _way_to_narrow(one: xr.Dataset, summed: bool) -> str:
    ways = ["the units as one group"] * summed
    ways += [f"estimand={one.attrs['estimand']!r}"] * one.attrs["added"]
    return f"forecast again with {' and '.join(ways)}"


def interval_sentence(one: xr.Dataset, way: str) -> str:
    """``way`` is what to do if only the interval's outer limits are known, if anything helps."""
    if np.isnan(one["lower"] + one["upper"]):
        return "It has no interval."
    ends = " to ".join(figures(one)[1:])
    shares = wording.percents([share(one, end) for end in BOUNDS[1:]], "+z.1%")
    if is_effect(one) and all(shares):
        percent = " to ".join(shares)
        ends = f"{percent} ({ends} in logs)" if is_in_logs(one) else f"{ends} ({percent})"
    text = f"The {wording.interval_of(one)}{' for the change' * is_effect(one)} "
    if one.get("wide", False):
        text += f"lies somewhere within {ends}, which are only outer limits"
        return f"{text}; for the interval itself, {way}." if way else f"{text}."
    if is_effect(one) and one["lower"] < 0 < one["upper"]:
        ends += ", so there may be no effect, or the opposite one"
    return f"{text}runs from {ends}."
