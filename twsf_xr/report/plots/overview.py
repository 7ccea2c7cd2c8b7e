"""The outcome, the effect and its running total, one above another, for a few targets."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from twsf_xr.intervals.features import OK
from twsf_xr.report import wording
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
from twsf_xr.report.totals import ERRORS, has_every_lead, running_totals, together

_MOST_TARGETS = 3
_VALUES = (*BOUNDS, *SIDES[0], *SIDES[1])


def suits_overview(result: xr.Dataset, panel: xr.DataArray | None) -> bool:
    total_beside_history = panel is not None and estimand_of(result) == "cumulative"
    return has_every_lead(result) and (is_effect(result) or total_beside_history)


def draw_overview(
    result: xr.Dataset, panel: xr.DataArray | None, past: int | None, most: int = _MOST_TARGETS
) -> Drawing:
    """A column for all targets together, where they can be added up, and ``most`` for examples."""
    label, effect = target_dim(result), is_effect(result)
    # A forecast's errors are for its last lead alone, and would put a kink in the band.
    optional = ("flags", "donors", "dof", *(ERRORS if effect else ()))
    result = narrowed(result, (*(_VALUES if effect else BOUNDS), "status", "time"), optional)
    result, notes = canvas.one_layer(
        result, further_dims(result["estimate"], label, "lead", "state")
    )
    result = along_targets(loaded(result))
    count, periods = result.sizes[label], _per_period(result)
    totals = running_totals(result)
    if estimand_of(result) == "mean":
        totals = totals.assign({n: totals[n] * totals["lead"] for n in (*BOUNDS, "own", "shared")})
    totals = totals.assign_attrs(estimand="cumulative")
    if panel is not None and "unit" not in result.coords:
        notes.append("No history is drawn, as the result does not name single units.")
        panel = None

    columns = []
    known = result["estimate"].notnull().all(further_dims(result["estimate"], label)).to_numpy()
    if label == "unit" and known.sum() > 1 and result["origin"].ndim == 0:
        columns.append((_sum(periods.isel(unit=known), panel), together(totals)))
    most = most if columns else max(most, 1)
    chosen = list(range(count)) if count <= most else spread_evenly(result, most)
    if len(chosen):
        examples = targets_of(periods.isel({label: chosen}), panel, notes)
        columns += [(one, totals.isel({label: i})) for i, one in zip(chosen, examples, strict=True)]
    if 0 < len(chosen) < count:
        notes.append(
            f"Only {len(chosen)} of {wording.counted(count, wording.target_noun(result))} are "
            "drawn singly, evenly from the lowest estimate to the highest. Select any to see it."
        )

    charts = []
    if panel is not None or not effect:
        charts += [partial(draw_chart, targets=[t], past=past, sides=effect) for t, _ in columns]
    rows = [[replace(target, record=None) for target, _ in columns]] if effect else []
    running = effect or estimand_of(result) != "path"
    if running:
        rows.append(
            [Target(t.name, total.assign(status=t.result["status"])) for t, total in columns]
        )
    charts += [partial(draw_chart, targets=[target]) for row in rows for target in row]
    wide = running and any(total["wide"].any() for _, total in columns)
    notes.insert(0, _key(result, len(columns) > len(chosen), wide))
    size = (8.0, 2.3) if len(columns) == 1 else (3.5, 2.4)
    return Drawing(wording.headline(result), charts, notes, len(columns), size, one_legend=True)


def _key(result: xr.Dataset, summed: bool, wide_totals: bool) -> str:
    text = f"From {wording.origins_of(result)}. Shaded: {wording.interval_of(result)}."
    by_period = estimand_of(result) == "path"
    wide = ["for all targets in one period"] * (summed and by_period)
    wide += ["for running totals"] * wide_totals
    if wide:
        text += f" It errs wide {wording.joined(wide)}, where it adds up the ends of the parts."
    return text + " This result has no interval for single periods." * (not by_period)


def _per_period(result: xr.Dataset) -> xr.Dataset:
    """The same result with the estimand "path". A running one cannot tell that one's interval."""
    if estimand_of(result) == "path":
        return result
    periods = result.assign_attrs(estimand="path")
    for name in (name for name in _VALUES if name in result):
        total = result[name] * (result["lead"] if estimand_of(result) == "mean" else 1)
        steps = total - total.shift(lead=1, fill_value=0)
        periods[name] = steps.where(not name.endswith(("lower", "upper")))
    return periods


def _sum(periods: xr.Dataset, panel: xr.DataArray | None) -> Target:
    summed = periods[[name for name in _VALUES if name in periods]].sum("unit", skipna=False)
    summed = summed.assign(status=OK).assign_attrs(periods.attrs)
    if "launch" in periods.coords:
        summed = summed.assign_coords(launch=np.unique(periods["launch"]))
    record = None if panel is None else history.summed(history.matching(panel, periods), periods)
    return Target(f"The {periods.sizes['unit']:,} targets together", summed, record)
