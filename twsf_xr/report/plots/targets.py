"""Many targets in one chart: a row for each at one lead, or their spread at every lead."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from twsf_xr.report import wording
from twsf_xr.report.periods import period_of
from twsf_xr.report.plots import canvas, history
from twsf_xr.report.plots.canvas import GREY, Drawing, literal
from twsf_xr.report.results import (
    BOUNDS,
    further_dims,
    is_effect,
    loaded,
    narrowed,
    states_of,
    target_dim,
    with_dims,
)
from twsf_xr.report.text.tables import evenly

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS, _MOST_ROWS_ALONE = 30, 18


def _by_state(result: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """One layer, in memory, along state and the targets."""
    label = target_dim(result)
    result, notes = canvas.one_layer(
        result, further_dims(result["estimate"], label, "lead", "state")
    )
    result = with_dims(loaded(result), label, "state")
    result = result.expand_dims([dim for dim in (label, "state") if dim not in result.dims])
    return result.transpose("state", label, ...), notes


def _quantity(result: xr.Dataset) -> str:
    what = "lift in " if result.attrs.get("by") == "relative" else "effect on " * is_effect(result)
    return f"{what}{wording.outcome_of(result)} {wording.span_of(result, dated=False)}"


def draw_intervals(result: xr.Dataset, panel: xr.DataArray | None, alone: bool) -> Drawing:
    label, ranked = target_dim(result), result.attrs["kind"] == "ranking"
    if relative := result.attrs.get("by") == "relative":
        result = result.assign({end: result[f"relative_{end}"] for end in BOUNDS[1:]})
        result = result.assign(estimate=result["relative"])
    result = narrowed(result, BOUNDS, ("flags", "probability"))
    result, notes = _by_state(result.isel(lead=-1, missing_dims="ignore"))
    states, count = states_of(result), result.sizes[label]
    merit = result["estimate"].to_numpy() * (-1 if result.attrs.get("ascending") else 1)
    merit = np.fmax.reduce(merit)
    order, known = np.argsort(-merit, kind="stable"), int((~np.isnan(merit)).sum())
    most = _MOST_ROWS_ALONE if alone else _MOST_ROWS
    if count > most:
        order = order[:most] if ranked else order[evenly(known or count, most)]
        first = "the lowest" if result.attrs.get("ascending") else "the highest"
        which = first if ranked else "evenly from the highest estimate to the lowest"
        notes.append(
            f"Only {len(order)} of {count:,} {wording.target_noun(result)}s are drawn: {which}."
        )
    notes += [f"No estimate for {count - known:,} of {count:,}."] * (known < count)
    result = result.isel({label: order})
    flagged = xr.zeros_like(result["estimate"], bool).to_numpy()
    if "flags" in result:
        flagged = result["flags"].to_numpy().astype(bool)
    key = f"Bars: the {wording.interval_of(result)}." + " Hollow: fails a check." * bool(
        flagged.any()
    )
    if "probability" in result:
        key += f" Right: the chance of {wording.passing(result)}."
    happened = []
    if panel is not None and "unit" in result.coords and not is_effect(result):
        for i, record in enumerate(history.records(history.matching(panel, result), result)):
            happened.append(record.happened(result.isel(unit=i)))

    def chart(ax: Axes) -> None:
        rows = np.arange(len(order))
        for i, state in enumerate(states):
            middle, lower, upper = (result[name][i].to_numpy() for name in BOUNDS)
            at, colour = rows + 0.6 * ((i + 0.5) / len(states) - 0.5), canvas.colour(i)
            name = literal(wording.short(state)) if len(states) > 1 else ""
            ax.hlines(at, lower, upper, color=colour, linewidth=2, alpha=0.55, label=name)
            faces = np.where(flagged[i], "white", colour)
            ax.scatter(middle, at, s=22, facecolors=faces, edgecolors=colour, zorder=3)
        for row, (value, name) in enumerate(happened):
            if not np.isnan(value):
                canvas.mark_outcomes(ax, value, row, name)
        if is_effect(result):
            ax.axvline(0, color=GREY, linewidth=0.8)
        if threshold := result.attrs.get("threshold"):
            ax.axvline(threshold, color=canvas.INK, linewidth=1, linestyle="--", label="threshold")
        canvas.name_rows(
            ax, wording.shown(result[label], result, whole=True) if label in result.coords else [""]
        )
        if "probability" in result:
            chances = zip(*map(wording.chances, result["probability"].to_numpy()), strict=True)
            right = ax.secondary_yaxis("right")
            right.set_yticks(rows, [" / ".join(each) for each in chances], fontsize=8)
            right.tick_params(length=0)
            right.spines["right"].set_visible(False)
        (canvas.in_percent if relative else canvas.spell_out)(ax.xaxis)
        canvas.caption(ax, "", _quantity(result))

    height = 1 + len(order) * (0.14 + 0.07 * min(len(states), 4))
    return Drawing(wording.headline(result), [chart], [key, *notes], 1, (8, height), True)


def draw_spread(result: xr.Dataset) -> Drawing:
    label, noun = target_dim(result), wording.target_noun(result)
    result, notes = _by_state(narrowed(result, ["estimate"]).assign_attrs(by="estimate"))
    result = with_dims(result, "lead")
    estimates, states = result["estimate"], states_of(result)
    by_lead = result.sizes.get("lead", 1) > 1
    missing = int(estimates.isnull().any(further_dims(estimates, label)).sum())
    key = f"How the estimates differ among all {wording.counted(result.sizes[label], noun)}"
    key += f", {missing:,} of which lack one" * bool(missing) + ". It is not their uncertainty."

    def chart(ax: Axes) -> None:
        for i, state in enumerate(states):
            values = estimates[i].transpose(label, ...).to_numpy().reshape(result.sizes[label], -1)
            values = values[np.isfinite(values).all(axis=1)]
            colour, prefix = canvas.colour(i), f"{wording.short(state)}: " * (len(states) > 1)
            if not len(values):
                continue
            if not by_lead:
                name = literal(wording.short(state))
                ax.hist(values, 40, color=colour, alpha=0.6, label=name)
                continue
            leads = result["lead"].to_numpy()
            cuts = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
            ax.plot(leads, cuts[2], color=colour, label=literal(f"{prefix}median"))
            for inner, (name, alpha) in enumerate([("middle 90%", 0.12), ("middle half", 0.25)]):
                ends, name = (cuts[inner], cuts[4 - inner]), literal(prefix + name)
                ax.fill_between(leads, *ends, color=colour, alpha=alpha, linewidth=0, label=name)
        canvas.spell_out(ax.yaxis if by_lead else ax.xaxis)
        if by_lead:
            canvas.count_along(ax)
            canvas.caption(
                ax,
                "",
                f"{period_of(result)}s after {wording.origins_of(result)}",
                wording.axis_of(result),
            )
        else:
            canvas.caption(ax, "", _quantity(result), f"{noun}s")

    return Drawing(wording.headline(result), [chart], [key, *notes], one_legend=True)
