"""Forecasts and effects along time: a chart for each target, or a few targets in one."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from twsf_xr.api.running_totals import SPILLOVER
from twsf_xr.errors import TwsfError
from twsf_xr.intervals.features import OK
from twsf_xr.numerics.arrays import Floats
from twsf_xr.panel.layout import CONTROL
from twsf_xr.report import wording
from twsf_xr.report.periods import period_of
from twsf_xr.report.plots import canvas, history
from twsf_xr.report.plots.canvas import GREY, INK, Drawing, literal
from twsf_xr.report.results import (
    BOUNDS,
    along_targets,
    estimand_of,
    further_dims,
    is_effect,
    leads_of,
    loaded,
    narrowed,
    states_of,
    target_dim,
)
from twsf_xr.report.text.tables import evenly

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CHARTS = 24
_EXAMPLES = 12
_MOST_ORIGINS = 8
_MOST_HORIZONS = 14
SIDES = tuple(
    tuple(side + end for end in ("", "_lower", "_upper"))
    for side in ("under_state", "under_reference")
)


@dataclass
class Target:
    """All that is drawn of one target in one layer."""

    name: str
    result: xr.Dataset
    record: history.Record | None = None
    twins: dict[int, Floats] = field(default_factory=dict)
    """By the position of the state."""


def draw_paths(
    result: xr.Dataset, panel: xr.DataArray | None, past: int | None, alone: bool, sides: bool
) -> Drawing:
    """``alone`` puts all in one chart. ``sides`` draws an effect's two forecasts, not their gap."""
    sides = sides and is_effect(result)
    needed = (*BOUNDS, "status", "time", "origin", *(sum(SIDES, ()) if sides else ()))
    result = along_targets(
        narrowed(result, needed, ("flags", "donors", "twsf_weight", "lags", *SPILLOVER))
    )
    result, notes = _legible(result, canvas.MOST_COLOURS if alone else MOST_CHARTS, alone)
    if panel is not None and "unit" not in result.coords:
        notes.append("No history is drawn, as the result does not name single units.")
        panel = None
    difference = is_effect(result) and not sides
    targets = targets_of(result, None if difference else panel, notes)

    title = wording.headline(result)
    if sides:
        title = f"Forecast of {wording.quantity_of(result)} with and without the policy"
    notes.insert(
        0, f"After {wording.origins_of(result)}. Shaded: the {wording.interval_of(result)}."
    )
    groups = [targets] if alone else [[target] for target in targets]
    charts = [partial(draw_chart, targets=group, past=past, sides=sides) for group in groups]
    columns = len(charts) if len(charts) < 4 else 2 if len(charts) == 4 else 3 + (len(charts) > 9)
    size = (5.0, 3.0) if len(charts) in (2, 4) else (3.3, 2.1)
    if result.sizes.get("origin", 1) > 1:  # Several forecasts side by side need a wider chart.
        columns, size = (1, (10.0, 2.4)) if len(charts) < 4 else (2, (6.5, 2.1))
    return Drawing(title, charts, notes, columns, size, one_legend=True)


def _legible(result: xr.Dataset, most: int, alone: bool) -> tuple[xr.Dataset, list[str]]:
    """No more than can be read, in memory, with notes on what is left out."""
    label = target_dim(result)
    notes: list[str] = []
    layers = further_dims(result["estimate"], label, "lead", "state", "origin")
    count = result.sizes[label]
    if alone and count > 1 and "state" in result.dims:
        layers.append("state")
    if alone or count * np.prod([result.sizes[dim] for dim in layers]) > most:
        result, notes = canvas.one_layer(result, layers)
    if "origin" in result.dims:
        origins = result.sizes["origin"]
        result = result.sortby("origin").isel(origin=evenly(origins, _MOST_ORIGINS))
        if origins > _MOST_ORIGINS:
            notes.append(f"Only {_MOST_ORIGINS} of {origins:,} origins are drawn, evenly spaced.")
    result = loaded(result)
    if count > most:
        known = int(_ends(result).count())
        result = result.isel({label: spread_evenly(result, min(most, _EXAMPLES))})
        notes.append(
            f"Only {result.sizes[label]} of {count:,} {wording.target_noun(result)}s are drawn, "
            "evenly from the lowest estimate to the highest. Select others, or see them all in "
            "the 'spread' view."
        )
        notes += [f"{count - known:,} have no estimate."] * (known < count)
    return result, notes


def _ends(result: xr.Dataset) -> xr.DataArray:
    """A path's total, since after a policy has ended its last estimates may all be zero."""
    ends = result["estimate"]
    ends = ends.sum("lead", skipna=False) if estimand_of(result) == "path" else ends.isel(lead=-1)
    layers = further_dims(ends, target_dim(result))
    return ends.reduce(np.fmax.reduce, layers) if layers else ends


def spread_evenly(result: xr.Dataset, most: int) -> list[int]:
    """The positions of some targets, from the lowest estimate to the highest."""
    ends = _ends(result)
    order = np.argsort(ends.to_numpy(), kind="stable")[: int(ends.count()) or None]
    return order[evenly(len(order), most)].tolist()


def targets_of(result: xr.Dataset, panel: xr.DataArray | None, notes: list[str]) -> list[Target]:
    label = target_dim(result)
    layers = further_dims(result["estimate"], label, "lead", "state", "origin")
    found = []
    for at in np.ndindex(*(result.sizes[dim] for dim in layers)):
        layer = result.isel(dict(zip(layers, at, strict=True)))
        where = [
            f"{dim} {wording.shown(result[dim][i], result)[0]}".removeprefix("outcome ")
            for dim, i in zip(layers, at, strict=True)
        ]
        names = wording.shown(layer[label], layer) if label in layer.coords else [""]
        targets = [
            Target(", ".join([name, *where]), layer.isel({label: i}))
            for i, name in enumerate(names)
        ]
        found += targets
        if panel is None:
            continue
        source = history.matching(panel, layer)
        for target, record in zip(targets, history.records(source, layer), strict=True):
            target.record = record
        for state in range(layer.sizes.get("state", 1)):
            latest = layer.isel(origin=-1, state=state, missing_dims="ignore")
            try:
                imputed = history.twins(source, latest)
            except TwsfError as error:
                note = f"No imputed history is drawn, as it cannot be refitted here: {error}"
                notes += [note] * (note not in notes)
                continue
            for target, twin in zip(targets, () if imputed is None else imputed, strict=False):
                target.twins[state] = twin
    return found


def draw_chart(
    ax: Axes, targets: Sequence[Target], past: int | None = None, sides: bool = False
) -> None:
    several = len(targets) > 1
    for i, target in enumerate(targets):
        own = canvas.colour(i) if several else None
        if target.record is not None:
            _history(ax, target, target.record, past, own)
        _forecasts(ax, target, sides, own)
        _mark_launch(ax, target.result, own)
        _mark_end(ax, target.result, own)
    first = targets[0].result
    if is_effect(first) and not sides:
        ax.axhline(0, color=GREY, linewidth=0.8)
    canvas.time_along(ax, first["time"].to_numpy(), first.attrs.get("timezone"))
    canvas.spell_out(ax.yaxis)
    along = "" if first["time"].dtype.kind == "M" else period_of(first)
    name = "" if several else targets[0].name
    canvas.caption(ax, name, along, wording.axis_of(first, effect=not sides))
    remarks = [
        f"{target.name}: {remark}" if several else remark
        for target in targets
        if (remark := _remark(target.result))
    ]
    if remarks:
        width = 80 if several else 56
        lines = [line for remark in remarks for line in textwrap.wrap(remark, width, max_lines=3)]
        text = "\n".join(map(literal, lines))
        box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
        note = ax.text(0.02, 0.99, text, transform=ax.transAxes, va="top", size=7, bbox=box)
        note.set(color="#b03a00", in_layout=False)
        ax.margins(y=0.12)


def _mark_launch(ax: Axes, result: xr.Dataset, own: str | None) -> None:
    if "launch" not in result.coords:
        return
    launches = np.ravel(result["launch"])
    for at in launches[launches <= result["time"].to_numpy().max()]:
        ax.axvline(at, color=own or INK, linestyle="-.", linewidth=0.8, label="launch")


def _mark_end(ax: Axes, result: xr.Dataset, own: str | None) -> None:
    if "active" not in result.coords:
        return
    active, times = (
        values.isel(origin=-1, missing_dims="ignore").to_numpy()
        for values in (result["active"], result["time"])
    )
    for i in np.flatnonzero(active[:-1] & ~active[1:]):
        at = times[i] + (times[i + 1] - times[i]) / 2
        ax.axvline(
            at, color=own or canvas.colour(1), linestyle="-.", linewidth=1, label="the policy ends"
        )


def _remark(result: xr.Dataset) -> str:
    status = np.ravel(result["status"])
    if not (status == OK).any():
        return f"no estimate: {status[-1]}"
    raised = np.ravel(result["flags"]).tolist() if "flags" in result else []
    flags = [flag for text in raised if isinstance(text, str) and text for flag in text.split(", ")]
    return ", ".join(dict.fromkeys(flags))


def _forecasts(ax: Axes, target: Target, sides: bool, own: str | None) -> None:
    result, states = target.result, states_of(target.result)
    for origin, state in np.ndindex(result.sizes.get("origin", 1), len(states)):
        one = result.isel(origin=origin, state=state, missing_dims="ignore")
        name, shade = _forecast_name(states[state]), canvas.colour(state)
        if is_effect(one) and not sides:
            name = f"effect of {wording.policy_of(one)}"
            shade = canvas.colour(2) if len(states) == 1 else shade
        looks = [(own or shade, "-"), (own or GREY, "--")]
        if sides and states == [CONTROL]:
            looks.reverse()  # The policy keeps its colour when the question is of stopping it.
        _band(ax, one, SIDES[0] if sides else BOUNDS, target.name if own else name, *looks[0])
        if not (sides or own or state) and "spillover" in one and one["spillover"].count():
            _band(ax, one, SPILLOVER, "spill-over to neighbours", canvas.colour(3))
        if sides and state == 0:
            _band(ax, one, SIDES[1], _forecast_name(one.attrs["reference"]), *looks[1])


def _forecast_name(state: str) -> str:
    return f"forecast {wording.under(state)}"


def _band(
    ax: Axes, one: xr.Dataset, names: Sequence[str], name: str, colour: str, style: str = "-"
) -> None:
    times, middle, lower, upper = (one[n].to_numpy() for n in ("time", *names))
    ax.fill_between(times, lower, upper, color=colour, alpha=0.22, linewidth=0)
    ax.plot(times, middle, style, color=colour, linewidth=1.5, label=literal(name))
    if len(times) == 1:
        ax.vlines(times, lower, upper, color=colour, alpha=0.3, linewidth=6)
        ax.plot(times, middle, "o", color=colour, markersize=4)


def _history(
    ax: Axes, target: Target, record: history.Record, past: int | None, own: str | None
) -> None:
    result, times = target.result, record.times
    origins = [record.position(origin) for origin in np.ravel(result["origin"])]
    horizon = result.attrs["horizon"]
    if estimand_of(result) != "cumulative":
        usual = horizon if len(origins) > 1 else max(3 * horizon, 28)
        year = record.year_before(origins[-1]) if past is None and len(origins) == 1 else None
        if year and year <= _MOST_HORIZONS * horizon:
            usual = max(usual, year + horizon // 2 + 1)
        elif year and estimand_of(result) == "path":
            # A whole year would squeeze a short forecast flat, so that part of it lies alongside.
            earlier = record.outcomes[origins[-1] - year + leads_of(result)]
            _line(
                ax,
                result["time"].to_numpy(),
                earlier,
                "a year before",
                own or canvas.colour(4),
                "-",
            )
        before = slice(max(origins[0] + 1 - (usual if past is None else past), 0), origins[-1] + 1)
        _line(ax, times[before], record.outcomes[before], "observed", own or GREY, "-")
        for state, twin in target.twins.items():
            if (name := states_of(result)[state]) != CONTROL:
                name, shade = f"twin {wording.under(name)}", own or canvas.colour(state)
                _line(ax, times[before], twin[before], name, shade, ":")
        ax.axvline(times[origins[-1]], color=GREY, linewidth=0.6, alpha=0.6)
    elif past != 0 and origins[-1] + 1 >= horizon:
        # Drawn before the origin, a total would seem to collapse there. So it lies alongside.
        latest = result.isel(origin=-1, missing_dims="ignore")
        earlier = record.outcomes[origins[-1] + 1 - horizon : origins[-1] + 1].cumsum()
        name = f"observed in the {wording.periods(horizon, result)} before"
        _line(ax, latest["time"].to_numpy(), earlier[leads_of(latest) - 1], name, own or GREY, ":")
    for origin in range(len(origins)):
        one = result.isel(origin=origin, missing_dims="ignore")
        values, name = record.happened(one)
        if not np.isnan(values).all():
            canvas.mark_outcomes(ax, one["time"].to_numpy(), values, name, own or INK)


def _line(ax: Axes, times: np.ndarray, values: Floats, name: str, colour: str, style: str) -> None:
    if not np.isnan(values).all():
        ax.plot(times, values, style, color=colour, linewidth=1, label=literal(name))
