"""A store's spells, joined with those of new data that may know only its own times.

Both are laid over the same times as true and false. Where they differ, the side that has an outcome
or gives a date is followed, until the other has one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError, listed
from twsf_xr.io.stores.adoptions import JoinedRollout, Redated, join_arms, name_cell, rollout_of
from twsf_xr.io.stores.chunk_sizes import unit_slabs
from twsf_xr.panel.calendar import held_times, show_times
from twsf_xr.panel.layout import CONTROL, DIMS
from twsf_xr.panel.spells import DatedSpells, Spells, no_times

Bools = NDArray[np.bool_]
Positions = NDArray[np.int64]


def has_spells(panel: xr.DataArray) -> bool:
    found = panel.coords.variables.get("spells")
    return found is not None and found.dims == ("unit",) and found.dtype.kind in "OUT"


def may_switch(panel: xr.DataArray) -> bool:
    """Whether it has spells, or was built to keep any. A week with all units off shows none."""
    marks = (variable.encoding.get("reversals") for variable in panel.coords.variables.values())
    return has_spells(panel) or "keep" in marks


def join_spells(
    stored: xr.DataArray,
    new: xr.DataArray,
    rows: Positions,
    times: NDArray[Any],
    states: list[str],
    *,
    revising: bool,
) -> JoinedRollout:
    """The roll-out after ``new``, whose units go to ``rows``. ``times`` are those of both."""
    adopted, arm = join_arms(stored, new, rows)
    held, given = _dated(stored, times), _dated(new, times)
    given = DatedSpells(rows[given.unit], given.start, given.end)
    join = _Join(stored, new, _with_future(times, held, given), held, given, revising)
    texts = held.text(len(arm))
    redated = []
    switching = np.flatnonzero(np.isin(rows, np.concatenate([held.unit, given.unit])))
    switching = switching[np.argsort(rows[switching])]
    for slab in unit_slabs({**new.sizes, "unit": len(switching), "time": len(join.axis)}):
        units = rows[switching[slab]]
        before, after = join.states(switching[slab], units)
        changed = (before != after).any(axis=1)
        units, before, after = units[changed], before[changed], after[changed]
        spells = join.dated(after, units)
        texts[units], adopted[units] = spells.text(len(units)), no_times(times, 1)
        owners, firsts = np.unique(spells.unit, return_index=True)
        adopted = adopted.astype(np.result_type(adopted, spells.start), copy=False)
        adopted[units[owners]] = spells.start[firsts]
        if revising:
            past = np.s_[:, : stored.sizes["time"]]
            redated += _moves(before[past], after[past], units, arm, states)
    arm[pd.isna(adopted)] = CONTROL
    spells = DatedSpells.from_text(texts, times)
    ends = not pd.isna(spells.end).all()
    return JoinedRollout(adopted, arm, spells, texts if ends else None, redated)


@dataclass(frozen=True)
class _Join:
    stored: xr.DataArray
    new: xr.DataArray
    axis: NDArray[Any]
    held: DatedSpells
    given: DatedSpells
    revising: bool

    def states(self, among_new: Positions, units: Positions) -> tuple[Bools, Bools]:
        """Whether each unit is treated over ``axis``, before and after the change."""
        before, said = (treated_at(spells, units, self.axis) for spells in (self.held, self.given))
        own_times = held_times(self.new)[0].to_numpy()
        shown = np.zeros_like(said)
        shown[:, np.searchsorted(self.axis, own_times)] = _observed(self.new, among_new)
        switches, old_switches = _switches(said), _switches(before)
        # Built from its own times alone, a spell that runs on seems to start at the first of them.
        runs_on = switches & said & (before | np.c_[before[:, :1], before[:, :-1]])
        stated = shown | _following(switches & ~runs_on, switches | old_switches)
        # A date outside its own times comes from a schedule, and not from the flags in its rows.
        start, end = self.given.start, self.given.end
        scheduled = (start < own_times[0]) & ~pd.isna(end) | (end >= own_times[-1])
        stated |= treated_at(_some(self.given, scheduled), units, self.axis)
        plans = self.given.unit[np.fmax(start, end) > own_times[-1]]
        stated[np.isin(units, plans), self.stored.sizes["time"] :] = True

        after = np.where(_following(stated, old_switches), said, before)
        past = slice(self.stored.sizes["time"])
        doubted = np.flatnonzero((after != before)[:, past].any(axis=1))
        doubted = doubted[units[doubted] < self.stored.sizes["unit"]]
        if len(doubted):
            seen = np.zeros_like(said)
            seen[doubted, past] = _observed(self.stored, units[doubted])
            after = np.where(_following(stated, old_switches | seen), said, before)
            if not self.revising:
                self._check_history(seen & (after != before), before, units)
        if self.revising:
            self._check_put_off(after, units, own_times)
        return before, after

    def _check_history(self, clash: Bools, before: Bools, units: Positions) -> None:
        if clash.any():
            row, step = np.argwhere(clash)[0]
            cell = self.stored.isel(unit=[units[row]], time=[step]).transpose(*DIMS, ...)
            raise TwsfError(
                f"The store has {name_cell(cell, np.ones((1, 1), bool))} as "
                f"{'treated' if before[row, step] else 'untreated'}, and the spells of the new "
                "periods say otherwise. Correct them, or use update_panel to revise what is stored."
            )

    def _check_put_off(self, after: Bools, units: Positions, own_times: NDArray[Any]) -> None:
        """A stated start must not be lost within a stored spell that began earlier."""
        owners, starts, _ = _some(self.given, np.isin(self.given.unit, units))
        firsts = np.unique(owners, return_index=True)[1]
        owners, starts = owners[firsts], starts[firsts]
        steps = np.searchsorted(self.axis, starts)
        lost = after[np.searchsorted(units, owners), steps - 1] & (steps > 0)
        if (lost := lost & ~np.isin(starts, own_times)).any():
            label = listed([self.stored.indexes["unit"][owners[lost][0]]])
            start = show_times(starts[lost][:1], held_times(self.new)[1])[0]
            raise TwsfError(
                f"A spell of unit {label} starts at {start} in the update, and earlier in the "
                "store. To put it off, give the outcomes in between too, as untreated. Otherwise "
                "correct its start."
            )

    def dated(self, treated: Bools, units: Positions) -> DatedSpells:
        """Numbered by the row, and with the dates that were given where those lie off the axis."""
        runs = Spells.where(treated)
        found = runs.dated(self.axis)
        kept = [found]
        for spells in (self.given, self.held):
            owners, starts, ends = _some(spells, np.isin(spells.unit, units))
            owners = np.searchsorted(units, owners)
            start, stop = self.axis.searchsorted(starts), self.axis.searchsorted(ends, "right")
            holds, width = start < stop, len(self.axis) + 1
            for dates, at, exact, their_at in (
                (found.start, runs.start, starts, start),
                (found.end, runs.stop, ends, stop),
            ):
                ours, theirs = runs.unit * width + at, (owners * width + their_at)[holds]
                _, into, source = np.intersect1d(ours, theirs, return_indices=True)
                dates[into] = exact[holds][source]
            # Those that ended before the first time are in no row.
            gone = (stop == 0) & ~np.isin(owners, kept[1].unit if kept[1:] else [])
            kept.append(DatedSpells(owners[gone], starts[gone], ends[gone]))
        return _sorted(*kept)


def treated_at(spells: DatedSpells, units: Positions, times: NDArray[Any]) -> Bools:
    """Over (unit, time), for these positions of units."""
    rows = pd.Index(units).get_indexer(spells.unit)
    rows, starts, ends = (values[rows >= 0] for values in (rows, spells.start, spells.end))
    edges = np.zeros((len(units), len(times) + 1), np.int8)
    np.add.at(edges, (rows, np.searchsorted(times, starts)), 1)
    np.add.at(edges, (rows, np.searchsorted(times, ends, side="right")), -1)
    return edges.cumsum(axis=1, dtype=np.int8)[:, :-1] > 0


def _dated(panel: xr.DataArray, times: NDArray[Any]) -> DatedSpells:
    """An adopter with no text has one lasting spell."""
    adopted, arm = rollout_of(panel, times.dtype)
    texts = panel["spells"].to_numpy() if has_spells(panel) else np.array([])
    listed_spells = DatedSpells.from_text(texts, times)
    adopters = np.flatnonzero(~pd.isna(adopted) & (arm != CONTROL))
    rest = np.setdiff1d(adopters, listed_spells.unit)
    return _sorted(listed_spells, DatedSpells(rest, adopted[rest], no_times(times, len(rest))))


def _with_future(times: NDArray[Any], *both: DatedSpells) -> NDArray[Any]:
    """The times, and then each later date of a spell, and the moment after each later end."""
    _, starts, ends = _sorted(*both)
    ends = ends[ends >= times[-1]].astype(np.result_type(ends, times))
    if times.dtype.kind == "M":
        after = (ends.view(np.int64) + 1).view(ends.dtype)
    else:
        after = np.nextafter(ends, np.inf)
    return np.unique(np.concatenate([times, starts[starts > times[-1]], ends, after]))


def _observed(panel: xr.DataArray, units: Positions) -> Bools:
    seen = panel.variable.isel(unit=units).notnull()
    return seen.any(set(panel.dims) - {"unit", "time"}).transpose("unit", "time").to_numpy()


def _switches(treated: Bools) -> Bools:
    return np.diff(treated, axis=1, prepend=False)


def _following(opens: Bools, closes: Bools) -> Bools:
    """The cells from each that ``opens`` up to the next that only ``closes``."""
    steps = np.arange(opens.shape[1], dtype=np.int32)
    last_open, last_close = (
        np.maximum.accumulate(np.where(marks, steps, -1), axis=1) for marks in (opens, closes)
    )
    return (last_open >= 0) & (last_open >= last_close)


def _moves(
    before: Bools, after: Bools, units: Positions, arm: NDArray[Any], states: list[str]
) -> list[Redated]:
    control, moves = states.index(CONTROL), []
    for cells, order in ((after & ~before, 1), (before & ~after, -1)):
        for row, start, stop in zip(*Spells.where(cells), strict=True):
            if (own := str(arm[units[row]])) in states:
                source, target = (control, states.index(own))[::order]
                moves.append(Redated(units[row], start, min(stop, cells.shape[1]), source, target))
    return moves


def _some(spells: DatedSpells, chosen: Bools) -> DatedSpells:
    return DatedSpells(*(values[chosen] for values in spells))


def _sorted(*several: DatedSpells) -> DatedSpells:
    unit, start, end = (np.concatenate(values) for values in zip(*several, strict=True))
    order = np.lexsort((start, unit))
    return DatedSpells(unit[order], start[order], end[order])
