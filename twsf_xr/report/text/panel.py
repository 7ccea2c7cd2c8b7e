"""A panel in words: what was understood of the data, before any forecast."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from twsf_xr.panel.calendar import Calendar, show_times
from twsf_xr.panel.coverage import Coverage, coverage_of, doubts_about
from twsf_xr.panel.layout import DIMS, NEVER, Layout, layout_of
from twsf_xr.panel.period_names import period_of_times
from twsf_xr.report.text.document import MOST_ROWS, Column, Summary, TextTable
from twsf_xr.report.wording import counted, extent, joined, named, number, rough_percent, short

_NEXT_TIMES = 2


def summarise_panel(panel: xr.DataArray, warned: Sequence[str] = ()) -> Summary:
    """``warned`` is what reading it warned of, not all of which the panel still shows."""
    layout = layout_of(panel)
    coverage = coverage_of(panel)
    paragraphs = [
        f"The units are {named(layout.units)}.",
        _calendar(layout),
        _adopters(layout),
        _outcomes(panel, layout, coverage),
    ]
    cautions = [*dict.fromkeys([*warned, *doubts_about(panel, layout)]), *_holes(layout, coverage)]
    if not cautions:
        paragraphs.append("Nothing looks suspicious.")
    tables = [_adoptions(layout)] if (layout.adopted != NEVER).any() else []
    return Summary(panel_headline(panel), paragraphs, cautions, tables)


def panel_headline(panel: xr.DataArray) -> str:
    outcome = short(panel.name or "outcomes")
    if "outcome" in panel.coords:
        outcome = named(np.ravel(panel["outcome"]).tolist(), 3)
    units, periods = (
        counted(panel.sizes["unit"], "unit"),
        _periods(panel.sizes["time"], Calendar.of(panel)),
    )
    return f"Panel of {outcome}: {units} over {periods}"


def _periods(count: int, calendar: Calendar) -> str:
    return counted(count, period_of_times(calendar.times.to_numpy(), calendar.zone))


def _calendar(layout: Layout) -> str:
    calendar, count = layout.calendar, len(layout.calendar.times)
    times = calendar.extended(_NEXT_TIMES)[[0, *range(count - 1, count + _NEXT_TIMES)]]
    first, last, *following = show_times(times, calendar.zone)
    zone = f" ({calendar.zone})" if calendar.zone else ""
    if count == 1:
        return f"The only time is {first}{zone}."
    return (
        f"Time runs from {first} to {last}{zone}, {calendar.cadence}. A forecast would go on with "
        f"{joined(following)}."
    )


def _adopters(layout: Layout) -> str:
    adopters = int((layout.adopted != NEVER).sum())
    if not adopters:
        return "No unit has adopted. If some have, say when with `treatment` or `adoption`."
    rest = "Never treated" if layout.has_ends else "Still untreated"
    text = f"Adopted: {counted(adopters, 'unit')}. {rest}: "
    text += f"{counted(len(layout.units) - adopters, 'unit')}." + _spells(layout)
    if throughout := int((layout.adopted == 0).sum()):
        text += f" Treated from the start, with no untreated history: {throughout:,}."
    return text


def _spells(layout: Layout) -> str:
    if not layout.has_ends:
        return ""
    units, starts, stops = layout.spells
    lengths, running = (stops - starts)[stops != NEVER], int((stops == NEVER).sum())
    lasted = f"{extent(lengths).rpartition(' ')[0]} {_periods(lengths.max(), layout.calendar)}"
    text = f" The policy ran for {counted(len(units), 'spell')}: {len(lengths):,} ended, after "
    text += f"{lasted.strip()}, and {running or 'none'} still run{'s' * (running < 2)}."
    again = layout.units[np.flatnonzero(np.bincount(units) > 1)]
    return text + (f" It started more than once in {named(again, 3)}." if len(again) else "")


def _outcomes(panel: xr.DataArray, layout: Layout, coverage: Coverage) -> str:
    if not coverage.by_unit.any():
        return "Every outcome is missing."
    text = f"Outcomes run from {number(coverage.lowest)} to {number(coverage.highest)}"
    for dim in (dim for dim in panel.dims if dim not in DIMS):
        text += f", over {panel.sizes[dim]:,} along {short(dim)}"
    lacking = len(coverage.by_time) - coverage.by_unit
    if not (units := int(np.count_nonzero(lacking))):
        return f"{text}, and none is missing."
    worst = np.argsort(-lacking, kind="stable")[: min(units, 3)]
    share = rough_percent(lacking.mean() / len(coverage.by_time))
    return (
        f"{text}. Missing: {counted(int(lacking.sum()), 'value')} ({share}) in "
        f"{counted(units, 'unit')}, most of all in "
        f"{joined(f'{short(layout.units[i])} ({lacking[i]:,})' for i in worst)}."
    )


def _holes(layout: Layout, coverage: Coverage) -> list[str]:
    filled, calendar, cautions = np.flatnonzero(coverage.by_time), layout.calendar, []
    if not len(filled):
        return []
    if after := len(coverage.by_time) - 1 - filled[-1]:
        cautions.append(
            f"The outcomes end at {calendar.show(filled[-1])}, {_periods(after, calendar)} before "
            "the times do."
        )
    if len(empty := np.flatnonzero(coverage.by_time[: filled[-1]] == 0)):
        times = show_times(calendar.times.to_numpy()[empty], calendar.zone)
        cautions.append(f"No unit has an outcome at {named(times)}.")
    if not coverage.by_unit.all():
        cautions.append(f"There is no outcome for {named(layout.units[coverage.by_unit == 0])}.")
    return cautions


def _adoptions(layout: Layout) -> TextTable:
    """A row for each start of a spell, or for each run of starts if they are many, and each arm."""
    (units, starts, stops), rows = layout.spells, []
    distinct, arms = np.unique(starts), layout.arm[units]

    def between(positions: np.ndarray) -> str:
        ends = layout.calendar.times.to_numpy()[np.unique([positions.min(), positions.max()])]
        return " to ".join(show_times(ends, layout.calendar.zone))

    for run in np.array_split(distinct, min(len(distinct), MOST_ROWS)):
        within = np.isin(starts, run)
        for arm in np.unique(arms[within]):
            held = within & (arms == arm)
            who, ended = layout.units[np.unique(units[held])], stops[held & (stops != NEVER)]
            last = [between(ended - 1)] if len(ended) else []
            last += ["still on"] * bool(len(ended) < held.sum())
            state = short(layout.states[arm]) if arm >= 0 else ""
            rows.append(
                (between(starts[held]), ", or ".join(last), state, f"{len(who):,}", named(who, 4))
            )
    shown = {"first treated": True, "last treated": layout.has_ends, "arm": len(layout.states) > 2}
    columns = [
        Column(heading, cells, heading == "units")
        for heading, cells in zip((*shown, "units", "which"), zip(*rows, strict=True), strict=True)
        if shown.get(heading, True)
    ]
    return TextTable("Spells by date" if layout.has_ends else "Adopters by date", columns)
