"""The answer of a forecast, an effect or a ranking: what comes first in summaries and reports."""

import numpy as np
import xarray as xr

from twsf_xr.panel.layout import CONTROL
from twsf_xr.report import wording
from twsf_xr.report.layers import first_layers
from twsf_xr.report.results import along_targets, is_effect, states_of, target_dim
from twsf_xr.report.totals import share_of_base, together
from twsf_xr.report.wording import counted, numbers

_MOST_GROUPS = 3
ERRS_WIDE = "adds up the ends of its parts' intervals, so it errs wide."


def answers(totals: xr.Dataset) -> list[str]:
    """Paragraphs on the ``final_totals`` of a result."""
    layers, notes = first_layers(totals)
    found = []
    for name, layer in layers:
        found += [wording.about(name, text) for text in _answers(layer)]
    return found + notes


def _answers(totals: xr.Dataset) -> list[str]:
    label, noun = target_dim(totals), wording.target_noun(totals)
    totals = along_targets(totals)
    order = best_first(totals)[: int(totals["estimate"].count())]
    if not len(order):
        return [f"No {noun} has an estimate."]
    found = []
    if "probability" in totals and len(order) > 1:
        found.append(_leader(totals, order))
    if label == "unit":
        who = f"Across {counted(len(order), noun)}" if len(order) > 1 else ""
        return [*found, _statement(together(totals), totals, who)]
    if len(order) > _MOST_GROUPS and not found:
        ends = [_statement(totals.isel(group=i), totals) for i in order[[0, -1]]]
        return [f"{ends[0]} This is the highest of {len(order):,} groups.", f"Lowest: {ends[1]}"]
    return found or [_statement(totals.isel(group=i), totals) for i in order]


def best_first(totals: xr.Dataset) -> np.ndarray:
    """The positions of the targets in order of merit, with those that lack an estimate last."""
    sign = 1 if totals.attrs.get("ascending") else -1
    return np.argsort(sign * np.ravel(totals["estimate"]), kind="stable")


def _leader(totals: xr.Dataset, order: np.ndarray) -> str:
    label = target_dim(totals)
    best, chances = totals.isel({label: order[0]}), totals["probability"]
    count, likely = len(order), int((chances >= totals.attrs["level"]).sum())
    return (
        f"{wording.target_noun(totals).capitalize()} {_name(best)} ranks first of {count:,}. "
        f"{_statement(best, totals)} The chance of {wording.passing(totals)} is at least "
        f"{wording.level_of(totals)} for {likely:,} of the {count:,}."
    )


def _name(one: xr.Dataset) -> str:
    label = target_dim(one)
    return wording.shown(one[label], one)[0] if label in one.coords else "(unnamed)"


def _statement(one: xr.Dataset, whole: xr.Dataset, who: str = "") -> str:
    """``one`` is a target of ``whole``, or the sum of them all, which ``who`` then describes."""
    many, state = bool(who), states_of(whole)[0]
    if not many:
        whole, who = one, f"For {wording.target_noun(one)} {_name(one)}"
        who += " (the mean of its targets)" * (one.attrs.get("aggregate") == "mean")
    estimate, outcome = one["estimate"].item(), wording.outcome_of(whole)
    share = share_of_base(one).item()
    if is_effect(one):
        verb = "lower" if estimate < 0 else "raise"
        text = f"{who}, {wording.policy_of(whole)} is forecast to {verb} {outcome} by "
        text += f"{amount(one, share)} {span_of(whole)}."
    else:
        under = "without the policy" if state == CONTROL else f"with {wording.policy_of(whole)}"
        text = f"{who}, the forecast of {outcome} {under} is {_figures(one)[0]} {span_of(whole)}."
        if np.isfinite(share) and state != CONTROL:
            base = wording.number(one["base"].item())
            text += f" That is {abs(share):.1%} {'below' if share < 0 else 'above'} the untreated "
            text += f"forecast of {base}."
    text += " " + interval_sentence(one, wording.interval_of(one))
    if one["wide"]:
        text += f" The interval {ERRS_WIDE}"
    if many and one.attrs["estimand"] == "cumulative" and "lead" in one.coords:
        cells = int(whole["estimate"].count()) * one["lead"].item()
        text += f" The total comes to {wording.number(estimate / cells)} per target and period."
    return text


def _figures(one: xr.Dataset) -> list[str]:
    values = np.array([one[name].item() for name in ("estimate", "lower", "upper")])
    return numbers(values, wording.precision_of(*values[:, None]))


def amount(one: xr.Dataset, share: float) -> str:
    """The size of an effect, in the outcome's units and in percent."""
    return _figures(one)[0].removeprefix("-") + f" ({abs(share):.1%})" * bool(np.isfinite(share))


def interval_sentence(one: xr.Dataset, interval: str) -> str:
    if np.isnan(one["lower"] + one["upper"]):
        return "It has no interval."
    _, lower, upper = _figures(one)
    if not is_effect(one):
        return f"The {interval} runs from {lower} to {upper}."
    text = f"The {interval} for the change runs from {lower} to {upper}"
    shares = wording.percents([share_of_base(one, end) for end in ("lower", "upper")], "+.1%")
    text += f" ({shares[0]} to {shares[1]})." if all(shares) else "."
    if one["lower"] < 0 < one["upper"]:
        text += " It includes zero, so there may be no effect, or the opposite one."
    return text


def span_of(totals: xr.Dataset) -> str:
    form, after = totals.attrs["estimand"], f"after {wording.origins_of(totals)}"
    if form == "path" or (form != "weighted" and "lead" not in totals.coords):
        return f"{wording.lead_of(totals)} {after}"
    periods = totals["lead"].item() if "lead" in totals.coords else totals.attrs["horizon"]
    how = {"cumulative": "in total", "mean": "per period", "weighted": "as a weighted sum"}[form]
    return f"{how} over the {counted(periods, 'period')} {after}"
