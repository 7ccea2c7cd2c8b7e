"""Charts of an impact: by time since the launch, for each adopter, and of the twins' makeup."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from twsf_xr.report import wording
from twsf_xr.report.measured import Measured, impact_in_memory
from twsf_xr.report.percentages import is_in_logs
from twsf_xr.report.periods import period_of
from twsf_xr.report.plots import canvas
from twsf_xr.report.plots.canvas import GREY, INK, Views, colour, literal
from twsf_xr.report.results import BOUNDS, estimand_of, further_dims, leads_of, narrowed, target_dim
from twsf_xr.report.text.impact import leading_controls, shown_rows
from twsf_xr.report.text.tables import evenly

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 18


def _prepare(result: xr.Dataset) -> tuple[xr.Dataset, str, list[str]]:
    layers = further_dims(narrowed(result, ["estimate"])["estimate"], target_dim(result), "lead")
    result, notes = canvas.one_layer(result, layers)
    found = Measured(impact_in_memory(result))
    key = f"Bars and shading: the {wording.interval_of(result)}. The twin is a mix of untreated "
    key += "units that shows what would have happened without the policy."
    if _placebo(found):
        key += " A trial twin is made the same way before the launch, and should follow closely."
        key += " Before and after, the averages may be of different adopters." * _staggered(found)
    key += f" Time 0 is {period_of(result)} 1, the first with the policy."
    if not found.everyone:
        key += f" Only the selected {wording.target_noun(result)}s are drawn."
        key += " Together they have no interval." * (found.result.sizes[found.label] > 1)
    # Which charts there are anything to draw in.
    drawable = {
        "can_follow": found.from_the_launch or estimand_of(result) == "path",
        "can_add": found.from_the_launch and not is_in_logs(result),
        "can_name": found.everyone
        and "leading_weight" in result
        and leading_controls(found.result)[0],
        "can_compare": found.result.sizes[found.label] > 1,
        "can_spill": found.has("spillover"),
    }
    marks = {name: 1.0 if can else np.nan for name, can in drawable.items()}
    return found.result.assign(marks), wording.headline(result), [key, *notes]


def _staggered(found: Measured) -> bool:
    """Then the early adopters may have too short a past to be in the averages before the launch."""
    return len(np.unique(found.result.coords.get("origin", 0))) > 1


def _of_the_figures(chart: Callable[[Axes, Measured], None]) -> Callable[[Axes, xr.Dataset], None]:
    return wraps(chart)(lambda ax, result: chart(ax, Measured(result)))


def _since_the_launch(ax: Axes, found: Measured, title: str, y: str, before: bool = False) -> None:
    """By the field's custom 0 is the first treated period, so that -1 lies next to it."""
    if before:
        ax.axvline(-0.5, color=GREY, linewidth=0.8, linestyle="--")
    if len(ends := found.ends_after):
        name = "the policy ends" if np.ptp(ends) == 0 else "half the spells seen to end have ended"
        ax.axvline(np.median(ends) - 0.5, color=colour(1), linewidth=1, linestyle="-.", label=name)
    canvas.count_along(ax)
    canvas.spell_out(ax.yaxis)
    canvas.caption(ax, title, f"{period_of(found.result)}s since the launch", y)


def _placebo(found: Measured) -> tuple[np.ndarray, xr.Dataset] | None:
    if not found.everyone or "placebo" not in found.result or not found.result["placebo"].count():
        return None
    return np.ravel(found.result["placebo_lead"]), found.figure("placebo")


def _points(ax: Axes, at: np.ndarray, values: xr.Dataset, shade: str, name: str) -> None:
    middle, lower, upper = (np.ravel(values[bound]) for bound in BOUNDS)
    ax.vlines(at, lower, upper, color=shade, linewidth=1.5, alpha=0.6)
    ax.plot(at, middle, "o", color=shade, markersize=4 if len(at) < 40 else 2, label=literal(name))


@_of_the_figures
def _event_study(ax: Axes, found: Measured) -> None:
    result, average, ages = found.result, found.average, leads_of(found.result) - 1
    if before := _placebo(found):
        _points(ax, *before, GREY, "gap before the launch")
    several = "average " * bool(average["count"].max() > 1)
    _points(ax, ages, average, colour(0), f"{several}effect on {wording.quantity_of(result)}")
    ax.axhline(0, color=INK, linewidth=0.8)
    title = f"The {several}effect"
    _since_the_launch(ax, found, title, f"effect on {wording.outcome_of(result)}", bool(before))
    noun = "adopter" if found.everyone else wording.target_noun(result)
    canvas.count_above(ax, ages, np.ravel(average["count"]), f"{noun}s")


@_of_the_figures
def _outcomes(ax: Axes, found: Measured) -> None:
    result, ages, each = found.result, leads_of(found.result) - 1, found.single_periods
    seen = each["estimate"].notnull()
    count = found.members.where(seen, 0).sum(found.label)
    observed, twin = (
        (each[name].where(seen).sum(found.label) / count.where(count > 0)).to_numpy()
        for name in ("under_state", "under_reference")
    )
    if estimand_of(result) == "path" and (found.everyone or found.label == "unit"):
        lower, upper = (observed - found.average[end].to_numpy() for end in ("upper", "lower"))
        ax.fill_between(ages, lower, upper, color=GREY, alpha=0.22, linewidth=0)
    before = _placebo(found) if "placebo_reference" in result else None
    times, marker = ages, "." if len(ages) < 8 else ""
    if before:
        at, gaps = before
        cut = [np.nan] * _staggered(found)  # Or a change in who is averaged looks like an effect.
        times = np.concatenate([at, cut, ages])
        observed = np.concatenate([gaps["base"] + gaps["estimate"], cut, observed])
    ax.plot(times, observed, color=colour(0), marker=marker, label="what happened")
    ax.plot(ages, twin, color=GREY, marker=marker, linestyle="--", label="the twin")
    if before:
        # Its twin was made without these periods, so it need not meet the real one.
        ax.plot(at, gaps["base"], color=GREY, marker=marker, linestyle=":", label="a trial twin")
    y = wording.outcome_of(result) + " per adopter" * bool(count.max() > 1)
    _since_the_launch(ax, found, "With and without the policy", y, bool(before))


@_of_the_figures
def _running_total(ax: Axes, found: Measured) -> None:
    ages, (middle, lower, upper) = leads_of(found.result) - 1, (found.running[n] for n in BOUNDS)
    ax.fill_between(ages, lower, upper, color=colour(2), alpha=0.22, linewidth=0)
    ax.plot(ages, middle, color=colour(2), marker="." if len(ages) < 15 else "")
    ax.axhline(0, color=INK, linewidth=0.8)
    if not lower.count() and not found.total["wide"]:
        last = ages[np.flatnonzero(middle.notnull())[-1:]]
        ends = (found.total[end].item() for end in BOUNDS[1:])
        ax.vlines(last, *ends, color=colour(2), linewidth=2, alpha=0.55)
    title = "The running total"
    _since_the_launch(ax, found, title, f"effect on {wording.outcome_of(found.result)}")


@_of_the_figures
def _adopters(ax: Axes, found: Measured) -> None:
    (rows, span), noun = shown_rows(found), wording.target_noun(found.result)
    count = int(rows["estimate"].count()) or rows.sizes[found.label]
    order = np.argsort(-rows["estimate"].to_numpy(), kind="stable")[:count]
    rows = rows.isel({found.label: order[evenly(len(order), _MOST_ROWS)]})
    names = wording.shown(rows[found.label], rows, whole=True)
    canvas.bars_across(ax, names, *(rows[name].to_numpy() for name in BOUNDS))
    title = f"Each {noun}" if len(names) == count else f"{len(names)} of {count:,} {noun}s, evenly"
    title += ", with outer limits" * bool(rows["wide"].any())
    canvas.caption(ax, title, f"effect on {wording.outcome_of(rows)} {span}")


def _controls(ax: Axes, result: xr.Dataset) -> None:
    names, weights = leading_controls(result)
    ax.barh(np.arange(len(names)), weights, 0.7, color=GREY)
    canvas.name_rows(ax, names)
    canvas.in_percent(ax.xaxis)
    which = f"the {len(names)} largest of {int(result['n_controls']):,}"
    canvas.caption(
        ax,
        "What the twins lean on",
        "weight" + f", for {which}" * bool(len(names) < result["n_controls"]),
    )


@_of_the_figures
def _spillover(ax: Axes, found: Measured) -> None:
    parts = {"an adopter": "overall", "an untreated neighbour": "spillover"}
    values = ([found.figure(name)[bound].item() for name in parts.values()] for bound in BOUNDS)
    canvas.bars_across(ax, list(parts), *map(np.array, values))
    what = f"effect on {wording.outcome_of(found.result)} per {period_of(found.result)}"
    canvas.caption(ax, "The spill-over", what)


IMPACT = Views(
    _prepare,
    {
        "event_study": _event_study,
        "outcomes": _outcomes,
        "running_total": _running_total,
        "adopters": _adopters,
        "spillover": _spillover,
        "controls": _controls,
    },
    needs={
        "outcomes": "can_follow",
        "running_total": "can_add",
        "adopters": "can_compare",
        "spillover": "can_spill",
        "controls": "can_name",
    },
    opening=("outcomes", "running_total"),
)
