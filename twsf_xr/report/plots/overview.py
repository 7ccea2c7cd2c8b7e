"""The outcome, the effect and its running total, one above another, for a few targets."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from twsf_xr.api.running_totals import ADDITIVE, ERRORS, SPILLOVER, has_every_lead
from twsf_xr.intervals.features import OK
from twsf_xr.report import wording
from twsf_xr.report.percentages import is_in_logs
from twsf_xr.report.periods import period_of
from twsf_xr.report.plots import canvas, history
from twsf_xr.report.plots.canvas import Drawing
from twsf_xr.report.plots.paths import SIDES, Target, draw_chart, spread_evenly, targets_of
from twsf_xr.report.results import (
    BOUNDS,
    along_targets,
    estimand_of,
    further_dims,
    is_effect,
    loaded,
    narrowed,
    target_dim,
)
from twsf_xr.report.totals import has_estimates, over_units, per_period, running_totals, together

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TARGETS = 3


class Whole(NamedTuple):
    """All the units of one layer together. It is small, and lazy if the result is."""

    periods: xr.Dataset
    totals: xr.Dataset
    members: xr.Dataset
    """Whether each unit is ``known``, and so counted."""


class _Column(NamedTuple):
    target: Target
    totals: xr.Dataset

    def outcome(self, past: int | None) -> Callable[[Axes], None]:
        return partial(draw_chart, targets=[self.target], past=past, sides=is_effect(self.totals))

    def effect(self) -> Callable[[Axes], None]:
        return partial(draw_chart, targets=[replace(self.target, record=None)])

    def running(self) -> Callable[[Axes], None]:
        totals = self.totals.assign(status=self.target.result["status"])
        return partial(draw_chart, targets=[Target(self.target.name, totals)])


def suits_overview(result: xr.Dataset, panel: xr.DataArray | None) -> bool:
    total_beside_history = panel is not None and estimand_of(result) == "cumulative"
    return has_every_lead(result) and (is_effect(result) or total_beside_history)


def can_be_summed(result: xr.Dataset) -> bool:
    return result.sizes.get("unit", 1) > 1 and result["origin"].ndim == 0


def whole_of(result: xr.Dataset) -> Whole:
    result = _needed(result)
    periods, members = per_period(result), has_estimates(result)
    summed = over_units(periods[[name for name in ADDITIVE if name in periods]], members)
    totals = together(_running(result))
    if "active" in result.coords:
        active = result["active"].any(further_dims(result["active"], "lead")).variable
        summed, totals = (part.assign_coords(active=active) for part in (summed, totals))
    return Whole(summed, totals, members.to_dataset(name="known"))


def draw_overview(result: xr.Dataset, panel: xr.DataArray | None, past: int | None) -> Drawing:
    """A column for all targets together, where they can be added up, and a few for examples."""
    label, effect = target_dim(result), is_effect(result)
    result = _needed(result)
    layers = further_dims(result["estimate"], label, "lead", "state")
    result, notes = canvas.one_layer(result, layers)
    result = along_targets(loaded(result))
    panel, count = _if_of_units(panel, result, notes), result.sizes[label]

    columns = []
    if can_be_summed(result) and (whole := whole_of(result)).members["known"].sum("unit").min() > 1:
        columns.append(_summed(whole, panel))
    few = count <= _MOST_TARGETS
    chosen = list(range(count)) if few else spread_evenly(result, _MOST_TARGETS)
    notes.insert(0, _key(result, summed=bool(columns)))
    columns += _singly(result.isel({label: chosen}), panel, notes)
    if len(chosen) < count:
        notes.append(
            f"Only {len(chosen)} of {wording.counted(count, wording.target_noun(result))} are "
            "drawn singly, evenly from the lowest estimate to the highest. Select any to see it."
        )

    charts = [column.outcome(past) for column in columns if panel is not None or not effect]
    charts += [column.effect() for column in columns if effect]
    charts += [column.running() for column in columns if effect or estimand_of(result) != "path"]
    size = (8.0, 2.3) if len(columns) == 1 else (3.5, 2.4)
    return Drawing(wording.headline(result), charts, notes, len(columns), size, one_legend=True)


def draw_answer(subject: Whole | xr.Dataset, panel: xr.DataArray | None) -> Drawing:
    """For a report: the outcome and an effect's running total, of the whole or of one target."""
    notes: list[str] = []
    if isinstance(subject, Whole):
        column, result = _summed(subject, panel), subject.periods
    else:
        result = along_targets(loaded(_needed(subject)))
        (column,) = _singly(result, _if_of_units(panel, result, []), notes)
    notes.insert(0, _key(result, summed=isinstance(subject, Whole)))
    name, column = column.target.name, column._replace(target=replace(column.target, name=""))
    charts = [column.outcome(None), *[column.running()] * is_effect(result)]
    return Drawing(name or wording.headline(result), charts, notes)


def _needed(result: xr.Dataset) -> xr.Dataset:
    # A forecast's errors are for its last lead alone, and would put a kink in the band.
    errors = (*ERRORS, "covariance", *SPILLOVER) if is_effect(result) else ()
    needed = (*BOUNDS, *(sum(SIDES, ()) if is_effect(result) else ()), "status", "time")
    return narrowed(result, needed, ("flags", "donors", "twsf_weight", "lags", "dof", *errors))


def _if_of_units(
    panel: xr.DataArray | None, result: xr.Dataset, notes: list[str]
) -> xr.DataArray | None:
    if panel is not None and "unit" not in result.coords:
        notes.append("No history is drawn, as the result does not name single units.")
        return None
    return panel


def _running(result: xr.Dataset) -> xr.Dataset:
    return running_totals(result, "mean" if is_in_logs(result) else "cumulative")


def _singly(result: xr.Dataset, panel: xr.DataArray | None, notes: list[str]) -> list[_Column]:
    totals, label = _running(result), target_dim(result)
    targets = targets_of(per_period(result), panel, notes)
    return [_Column(target, totals.isel({label: i})) for i, target in enumerate(targets)]


def _summed(whole: Whole, panel: xr.DataArray | None) -> _Column:
    known = whole.members["known"].all(further_dims(whole.members["known"], "unit"))
    members, summed = whole.members.isel(unit=known.to_numpy()), whole.periods.assign(status=OK)
    if "launch" in members.coords:
        summed = summed.assign_coords(launch=np.unique(members["launch"]))
    record, count = None, members.sizes["unit"]
    if panel is not None:
        record = history.summed(history.matching(panel, summed), members)
        record = record._replace(outcomes=record.outcomes / (count if is_in_logs(summed) else 1))
    name = (
        f"The mean of the {count:,} units"
        if is_in_logs(summed)
        else f"The {count:,} units together"
    )
    return _Column(Target(name, summed, record), whole.totals)


def _key(result: xr.Dataset, summed: bool) -> str:
    period, text = period_of(result), f"Shaded: the {wording.interval_of(result)}"
    if estimand_of(result) != "path":
        return f"{text}. This result has none for single {period}s."
    wide = [f"all units in a single {period}"] * summed
    told = ERRORS[0] in result or "covariance" in result or result.attrs["inference"] != "plugin"
    wide += ["running totals"] * (is_effect(result) and not told)
    return f"{text}, or for {wording.joined(wide)} its outer limits." if wide else f"{text}."
