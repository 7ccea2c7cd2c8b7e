"""Lay a long table's rows out over units and times, without those that are neither."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError, listed
from twsf_xr.panel.assemble import check_finite
from twsf_xr.panel.axis import read_times, time_axis
from twsf_xr.panel.frequency import off_calendar
from twsf_xr.panel.labels import coded, plain_labels
from twsf_xr.panel.limits import check_size
from twsf_xr.panel.rollout import Axes, Positions
from twsf_xr.panel.suspects.duplicates import suspect_renames, suspect_spellings
from twsf_xr.panel.suspects.totals import plain_totals, repeated_totals, suspect_totals
from twsf_xr.panel.suspects.verdicts import Suspicion, Verdicts, others
from twsf_xr.panel.times import TimeStyle
from twsf_xr.panel.zones import show_times, to_wall_clock


@dataclass(frozen=True)
class Grid:
    """Where each of a table's rows lies."""

    axes: Axes
    labels: pd.Index
    """The units as the table has them, in the order of ``axes``."""
    rows: Positions | slice
    """The rows in use."""
    owners: Positions
    slots: Positions

    def spread(self, values: NDArray[Any], absent: float, source: pd.Series) -> NDArray[Any]:
        """Over (unit, time), from a value for each row in use. Repeated rows must agree."""
        axes = self.axes
        cells = self.owners * len(axes.times) + self.slots
        grid = np.full(len(axes.units) * len(axes.times), absent, values.dtype)
        grid[cells] = values
        kept = grid[cells]
        clash = (kept != values) & ~(np.isnan(kept) & np.isnan(values))
        if clash.any():
            cell = cells[clash].min()
            unit, time = divmod(cell, len(axes.times))
            raise TwsfError(
                f"{axes.unit(unit)} has repeated rows at {axes.time(time)} that disagree in column "
                f"{source.name!r}: {listed(source.iloc[self.rows][cells == cell].unique())}. If "
                "another column tells them apart, add it to `unit` or `time`. If not, keep one "
                "row for each unit and time, or sum them first."
            )
        return grid.reshape(len(axes.units), len(axes.times))

    def relabelled(self, owners: Positions, kept: NDArray[np.bool_]) -> "Grid":
        """With only the ``kept`` rows, each belonging to that position among the present units."""
        codes, left = pd.factorize(owners[kept])
        ranks, units, labels = _sorted_units(self.labels[left])
        rows = np.flatnonzero(kept) if isinstance(self.rows, slice) else self.rows[kept]
        return Grid(replace(self.axes, units=units), labels, rows, ranks[codes], self.slots[kept])

    def without(self, units: Positions) -> "Grid":
        dropped = 0 < len(units) < len(self.labels)
        return self.relabelled(self.owners, ~np.isin(self.owners, units)) if dropped else self

    def merged(self, usual: dict[int, int], filled: NDArray[np.bool_]) -> "Grid":
        """With the rows of some units given to others, by position."""
        owners = np.arange(len(self.labels))
        owners[list(usual)] = list(usual.values())
        # A wide table has empty cells for each spelling where the other has its history.
        kept = filled[self.rows] | ~np.isin(self.owners, list(usual.items()))
        return self.relabelled(owners[self.owners], kept)


def lay_out(
    units: pd.Series,
    times: pd.Series,
    outcomes: list[pd.Series],
    style: TimeStyle,
    verdicts: Verdicts,
    *,
    allow_gaps: bool,
) -> tuple[Grid, list[NDArray[np.float64]]]:
    """The grid, and each outcome over it."""
    numbers = [_numbers(outcome) for outcome in outcomes]
    filled = np.any([~np.isnan(values) for values in numbers], axis=0)
    grid = _grid(units, times, filled, style, verdicts, allow_gaps)
    check_size(len(units), grid.axes.units, len(grid.axes.times), 2 * len(outcomes))

    if "totals" not in verdicts.keep:
        grid = grid.without(repeated_totals(grid.axes.units, grid.owners, grid.slots))

    def layers() -> list[NDArray[np.float64]]:
        pairs = zip(numbers, outcomes, strict=True)
        return [grid.spread(values[grid.rows], np.nan, source) for values, source in pairs]

    observed = layers()
    for layer in observed:
        check_finite(layer, grid.axes)
    for kind, suspect in (("spellings", suspect_spellings), ("renames", suspect_renames)):
        twice = None if kind in verdicts.keep else suspect(observed[0], grid.axes)
        if twice and (verdicts.repairs(twice) or kind == "spellings"):
            grid = grid.merged(twice.where, filled)
            observed = layers()
    if "totals" not in verdicts.keep:
        for find in (_plain_totals, _doubtful_totals):
            if len(totals := find(observed, grid.axes, verdicts)):
                grid = grid.without(totals)
                observed = layers()
    return grid, observed


def _plain_totals(observed: list[NDArray[Any]], axes: Axes, _: Verdicts) -> Positions:
    return np.concatenate([plain_totals(layer, axes.units) for layer in observed])


def _doubtful_totals(observed: list[NDArray[Any]], axes: Axes, verdicts: Verdicts) -> Positions:
    found = next(filter(None, (suspect_totals(layer, axes) for layer in observed)), None)
    return found.where if found and verdicts.repairs(found) else np.array([], np.intp)


def _grid(
    units: pd.Series,
    times: pd.Series,
    filled: NDArray[np.bool_],
    style: TimeStyle,
    verdicts: Verdicts,
    allow_gaps: bool,
) -> Grid:
    unit_codes, unit_labels = coded(units, "unit")
    time_codes, time_labels = coded(times, "time")
    parsed, style = read_times(time_labels, style, "`time`", allow_gaps=allow_gaps)
    distinct, places = np.unique(parsed, return_inverse=True)
    places = places[time_codes]
    used, strays = np.ones(len(distinct), bool), None
    if "times" not in verdicts.keep:
        has_outcome = np.bincount(places[filled], minlength=len(distinct)) > 0
        off = off_calendar(distinct, has_outcome, style.zone)
        if "times" in verdicts.repair or not (off & has_outcome).any():
            used = ~off
        elif not allow_gaps:
            strays = _stray_times(distinct[off & has_outcome], style.zone)
    axis, slots = time_axis(distinct[used], style, "`time`", allow_gaps=allow_gaps)
    if strays:
        verdicts.repairs(strays)
    ranks, sorted_units, labels = _sorted_units(unit_labels)
    slots = slots[np.cumsum(used) - 1]
    grid = Grid(
        Axes(sorted_units, axis, style), labels, slice(None), ranks[unit_codes], slots[places]
    )
    return grid if used.all() else grid.relabelled(grid.owners, used[places])


def _stray_times(times: NDArray[Any], zone: str | None) -> Suspicion:
    weekday = pd.Timestamp(to_wall_clock(times[:1], zone)[0]).day_name()
    return Suspicion(
        "times",
        f"There are rows for {weekday} {show_times(times[:1], zone)[0]}, though the data hardly "
        f"ever has such a time.{others(len(times), 'time')} All such times would be filled in "
        "and forecast.",
        times,
    )


def _sorted_units(labels: pd.Index) -> tuple[Positions, pd.Index, pd.Index]:
    """Each label's rank; the sorted units as a panel holds them; and those as they were given."""
    ranks, units = pd.factorize(plain_labels(labels).to_numpy(), sort=True)
    given = np.empty(len(units), np.intp)
    given[ranks] = np.arange(len(ranks))
    return ranks, pd.Index(units, dtype=units.dtype), labels[given]


def _numbers(values: pd.Series) -> NDArray[np.float64]:
    if values.dtype.kind in "fiub":
        return values.to_numpy(float, na_value=np.nan)
    objects = values.astype(object)
    numbers = pd.to_numeric(objects, errors="coerce")
    unread = (numbers.isna() & objects.notna()) | (numbers.dtype.kind == "c")
    if unread.any():
        raise TwsfError(
            f"Outcomes must be numbers, but column {values.name!r} holds "
            f"{listed(objects[unread].unique(), 3)}. Convert it, with NaN for what is unknown, or "
            "let read_panel read the file."
        )
    return numbers.to_numpy(float, na_value=np.nan)
