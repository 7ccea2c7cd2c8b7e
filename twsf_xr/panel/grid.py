"""Lay a long table's rows out over units and times, without those that are neither."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError, listed, warn_caller
from twsf_xr.panel.assemble import check_finite
from twsf_xr.panel.axis import read_times, time_axis
from twsf_xr.panel.frequency import off_calendar
from twsf_xr.panel.labels import Coded, narrow, plain_labels
from twsf_xr.panel.limits import check_size
from twsf_xr.panel.rollout import Axes, Positions
from twsf_xr.panel.stamps import redating, unshared_times
from twsf_xr.panel.suspects.aggregates import plain_totals, repeated_totals, suspect_totals
from twsf_xr.panel.suspects.duplicates import suspect_renames, suspect_spellings
from twsf_xr.panel.suspects.verdicts import Suspicion, Verdicts, others
from twsf_xr.panel.tables.shapes import Records
from twsf_xr.panel.times import TimeStyle
from twsf_xr.panel.zones import show_times, to_wall_clock

_BATCH = 2**18


@dataclass(frozen=True)
class Grid:
    """Where each of a table's rows lies."""

    axes: Axes
    labels: pd.Index
    """The units as the table has them, in the order of ``axes``."""
    rows: NDArray[np.bool_] | slice
    """The rows in use."""
    owners: Positions
    slots: Positions

    def spread(self, values: NDArray[Any], absent: float, source: pd.Series) -> NDArray[Any]:
        """Over (unit, time), from a value for each row in use. Repeated rows must agree."""
        axes = self.axes
        grid = np.full((len(axes.units), len(axes.times)), absent, values.dtype)
        grid[self.owners, self.slots] = values
        for rows in (slice(top, top + _BATCH) for top in range(0, len(values), _BATCH)):
            kept = grid[self.owners[rows], self.slots[rows]]
            clash = (kept != values[rows]) & ~(np.isnan(kept) & np.isnan(values[rows]))
            if not clash.any():
                continue
            unit, time = self.owners[rows][clash.argmax()], self.slots[rows][clash.argmax()]
            both = source.iloc[self.rows][(self.owners == unit) & (self.slots == time)]
            raise TwsfError(
                f"{axes.unit(unit)} has repeated rows at {axes.time(time)} that disagree in column "
                f"{source.name!r}: {listed(both.unique())}. If "
                "another column tells them apart, add it to `unit` or `time`. If not, keep one "
                "row for each unit and time, or sum them first."
            )
        return grid

    def relabelled(self, owners: Positions, kept: NDArray[np.bool_]) -> "Grid":
        """With only the ``kept`` rows, each belonging to that position among the present units."""
        owners, left = owners[kept], np.zeros(len(self.labels), bool)
        left[owners] = True
        ranks, units, labels = _sorted_units(self.labels[left])
        rows = kept
        if not isinstance(self.rows, slice):
            rows = self.rows.copy()
            rows[self.rows] = kept
        owners = ranks[np.cumsum(left) - 1][owners]
        return Grid(replace(self.axes, units=units), labels, rows, owners, self.slots[kept])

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
    records: Records,
    style: TimeStyle,
    verdicts: Verdicts,
    *,
    allow_gaps: bool,
) -> tuple[Grid, list[NDArray[np.float64]]]:
    """The grid, and each outcome over it. The records give up their keys and their outcomes."""
    outcomes, records.outcomes = records.outcomes, []
    filled = np.any([~np.isnan(outcome.to_numpy()) for outcome in outcomes], axis=0)
    grid = _grid(records.units, records.times, filled, style, verdicts, allow_gaps)
    del records.units, records.times
    check_size(len(filled), grid.axes.units, len(grid.axes.times), 2 * len(outcomes))

    if "totals" not in verdicts.keep:
        repeated = repeated_totals(grid.axes.units, grid.owners.astype(np.int32), grid.slots)
        grid = grid.without(repeated)

    def layers() -> list[NDArray[np.float64]]:
        return [grid.spread(each.to_numpy()[grid.rows], np.nan, each) for each in outcomes]

    observed = layers()
    for layer in observed:
        check_finite(layer, grid.axes)
    for kind, suspect in (("spellings", suspect_spellings), ("renames", suspect_renames)):
        twice = None if kind in verdicts.keep else suspect(observed[0], grid.axes)
        if twice and (verdicts.repairs(twice) or kind == "spellings"):
            grid = grid.merged(twice.where, filled)
            observed = layers()
    outcomes.clear()
    if "totals" not in verdicts.keep:
        for find in (_plain_totals, _doubtful_totals):
            if len(totals := find(observed, grid.axes, verdicts)):
                labels, grid = grid.labels, grid.without(totals)
                observed = [layer[labels.get_indexer(grid.labels)] for layer in observed]
    return grid, observed


def _plain_totals(observed: list[NDArray[Any]], axes: Axes, _: Verdicts) -> Positions:
    return np.concatenate([plain_totals(layer, axes.units) for layer in observed])


def _doubtful_totals(observed: list[NDArray[Any]], axes: Axes, verdicts: Verdicts) -> Positions:
    found = next(filter(None, (suspect_totals(layer, axes) for layer in observed)), None)
    return found.where if found and verdicts.repairs(found) else np.array([], np.intp)


def _grid(
    units: Coded,
    times: Coded,
    filled: NDArray[np.bool_],
    style: TimeStyle,
    verdicts: Verdicts,
    allow_gaps: bool,
) -> Grid:
    ranks, sorted_units, labels = _sorted_units(units.labels)
    owners = ranks[units.codes]
    parsed, style = read_times(times.labels, style, "`time`", allow_gaps=allow_gaps)
    distinct, found = np.unique(parsed, return_inverse=True)
    places = narrow(found)[times.codes]
    rows, moved = np.ones(len(filled), bool), None
    if "times" not in verdicts.keep:
        some = slice(None) if filled.all() else filled
        moved = redating(sorted_units, distinct, owners[some], places[some], style.zone)
    if moved and allow_gaps and "times" not in verdicts.repair:
        warn_caller(
            f"{moved.fault} So the panel is mostly gaps. Pass repair='times' to move each to the "
            "usual date in that way, or keep='times' if they are different periods."
        )
        moved = None
    if moved:
        if "times" not in verdicts.repair:
            warn_caller(
                f"{moved.fault} Each is moved to the usual date in that way. Pass repair='times' "
                "to confirm that, or keep='times' with allow_gaps=True if they are different "
                "periods. If they belong one period earlier or later, correct them."
            )
        distinct, lined_up = np.unique(moved.meant, return_inverse=True)
        # A wide table has empty cells at the dates that a unit does not use.
        rows = filled | (
            (moved.meant == moved.given)[places] & ~sorted_units.isin(moved.units)[owners]
        )
        places = narrow(lined_up)[places]
    used, has_outcome, strays = np.zeros(len(distinct), bool), np.zeros(len(distinct), bool), None
    used[places[rows]] = has_outcome[places[filled]] = True
    if "times" not in verdicts.keep:
        off = off_calendar(distinct, has_outcome, style.zone)
        if "times" in verdicts.repair or not (off & has_outcome).any():
            used &= ~off
        elif not allow_gaps:
            strays = _stray_times(distinct[off & has_outcome], style.zone)
    try:
        axis, found = time_axis(distinct[used], style, "`time`", allow_gaps=allow_gaps)
    except TwsfError as error:
        cause = unshared_times(sorted_units, distinct, owners, places, style.zone)
        if cause is None or "times" in verdicts.keep:
            raise
        raise TwsfError(f"{cause} If they are different periods, pass allow_gaps=True.") from error
    if strays:
        verdicts.repairs(strays)
    slots = narrow(found[np.cumsum(used) - 1])[places]
    grid = Grid(Axes(sorted_units, axis, style, moved), labels, slice(None), owners, slots)
    rows &= used[places]
    return grid if rows.all() else grid.relabelled(owners, rows)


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
    return narrow(ranks), pd.Index(units, dtype=units.dtype), labels[given]
