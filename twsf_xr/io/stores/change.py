"""What an append or an update would do to a store, checked before anything is written."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError, listed
from twsf_xr.io.stores.adoptions import (
    SAVE_ANEW,
    Redated,
    check_states,
    is_regular,
    join_adoptions,
    name_cell,
    with_rollout,
)
from twsf_xr.io.stores.chunk_sizes import CELLS_IN_MEMORY, unit_slabs
from twsf_xr.io.stores.coordinates import join_other_coordinates
from twsf_xr.io.stores.switches import has_spells, join_spells, treated_at
from twsf_xr.panel.calendar import Calendar, held_times, show_times
from twsf_xr.panel.labels import as_variable
from twsf_xr.panel.layout import CONTROL, DIMS

Positions = NDArray[np.int64]
# What a wide file's outcome is called by default, and what xarray takes from a dask array.
_NO_NAME = re.compile(r"value|.*-[0-9a-f-]{32,}")


@dataclass(frozen=True)
class Change:
    """New data, aligned with a store and checked against it."""

    outcomes: xr.Variable
    """In the store's order of dimensions and states."""
    rows: Positions
    """Where each of their units goes in the store."""
    steps: Positions
    """Where each of their times goes, in ascending order."""
    sizes: dict[Hashable, int]
    """The store's, afterwards."""
    coordinates: dict[str, xr.Variable]
    """Those that change, each whole."""
    dropped: list[str]
    """Those that go."""
    redated: list[Redated]


def plan_change(
    stored: xr.DataArray, new: xr.DataArray, *, revising: bool, switching: bool
) -> Change:
    """Align ``new`` with ``stored``, or refuse it. Both have NumPy coordinates.

    Unless ``revising``, it may only add later times. Unless ``switching``, or the store has spells,
    every adoption must last.
    """
    _check_same_outcome(stored.name, new.name)
    new = _align_further_dimensions(stored, new)
    if new.size <= CELLS_IN_MEMORY:
        new = new.compute()
    if not new.indexes["state"].is_unique:
        raise TwsfError(f"The new periods repeat a state: {listed(new.indexes['state'])}.")
    if not new.indexes["time"].is_monotonic_increasing:
        new = new.sortby("time")
    units, rows = _join_units(stored, new, revising)
    times, steps = _join_times(stored, new)
    repeated = 0 if revising else int((steps < stored.sizes["time"]).sum())
    if CONTROL not in new.indexes["state"]:
        new = new.reindex(state=[CONTROL, *new.indexes["state"]])
    new = with_rollout(new)
    states = _join_states(stored, new)
    if switching or has_spells(stored):
        rollout = join_spells(stored, new, rows, times, states.tolist(), revising=revising)
    else:
        rollout = join_adoptions(stored, new, rows, states.tolist(), revising=revising)
    new = new.reindex(state=states, copy=False)

    for slab in unit_slabs(new.sizes):
        block, at = new.isel(unit=slab).compute(), rows[slab]
        _check_precision(block, stored.dtype)
        if repeated:
            history = stored.variable.isel(time=steps[:repeated]).isel(unit=at).to_numpy()
            _check_history(block.isel(time=slice(repeated)), history)
        check_states(block, treated_at(rollout.spells, at, times[steps]), rollout.arm[at])

    new, steps = new.isel(time=slice(repeated, None)), steps[repeated:]
    sizes = {**stored.sizes, "unit": len(units), "time": len(times), "state": len(states)}
    places = {"unit": rows, "time": steps}
    dropped = ["spells"] * (has_spells(stored) and rollout.texts is None)
    others = stored.drop_vars(["spells"] * has_spells(stored))
    joined = {"unit": units, "time": times, "state": states}
    joined |= {"adopted": rollout.adopted, "arm": rollout.arm}
    joined |= join_other_coordinates(others, new, places, sizes, revising=revising)
    if rollout.texts is not None:
        if "spells" in (others.name, *others.coords, *others.dims):
            raise TwsfError(
                f"The store has a 'spells' of its own, which must be renamed. {SAVE_ANEW}"
            )
        joined["spells"] = rollout.texts
    changed = {}
    for name, values in joined.items():
        before = stored.coords.variables.get(name, xr.Variable("unit", []))
        after = as_variable(before.dims, values, before.attrs)
        if not after.equals(before):
            changed[name] = after
    return Change(new.variable, rows, steps, sizes, changed, dropped, rollout.redated)


def _check_same_outcome(*names: Hashable) -> None:
    chosen = [str(name) for name in names if name and not _NO_NAME.fullmatch(str(name))]
    if len({name.casefold() for name in chosen}) > 1:
        raise TwsfError(
            f"The store holds {chosen[0]!r}, and the new periods hold {chosen[1]!r}. If they are "
            "one outcome, give the new ones the store's name."
        )


def _align_further_dimensions(stored: xr.DataArray, new: xr.DataArray) -> xr.DataArray:
    if set(new.dims) != set(stored.dims):
        raise TwsfError(
            f"The store has the dimensions {listed(stored.dims)}, and the new periods have "
            f"{listed(new.dims)}. Give them the same ones."
        )
    for dim in (dim for dim in stored.dims if dim not in DIMS):
        wanted, given = stored.get_index(dim), new.get_index(dim)
        if not given.equals(wanted):
            if not (given.is_unique and wanted.is_unique and set(given) == set(wanted)):
                raise TwsfError(
                    f"Along {dim!r} the store has {listed(wanted)}, and the new periods have "
                    f"{listed(given)}. Give them the same labels, with NaN for what is unknown."
                )
            new = new.isel({dim: given.get_indexer(wanted)})
    return new.transpose(*stored.dims)


def _join_units(
    stored: xr.DataArray, new: xr.DataArray, revising: bool
) -> tuple[NDArray[Any], Positions]:
    """The units after the change, and the place of each of ``new``'s among them."""
    units, given, labels = stored.indexes["unit"], new.indexes["unit"], stored["unit"].to_numpy()
    if not given.is_unique:
        raise TwsfError(
            f"The new periods repeat unit {listed(given[given.duplicated()])}. Keep one of each."
        )
    # A file's codes are integers if none of them starts with 0.
    respelt = given.dtype.kind in "iu" and units.inferred_type == "string"
    if respelt:
        given = given.astype(str)
    places = np.arange(len(units)) if units.equals(given) else units.get_indexer(given)
    if not len(unknown := given[places < 0]):
        return labels, places
    refusal = f"The store has no unit {listed(unknown)} (its labels are like {listed(units, 2)})."
    if not revising:
        raise TwsfError(f"{refusal} Correct or drop these, or use update_panel to add units.")
    if unknown.inferred_type != units.inferred_type:
        raise TwsfError(f"{refusal} Give labels of the same kind as the store's.")
    if respelt and unknown.isin(pd.Index(units).str.lstrip("0")).any():
        raise TwsfError(f"{refusal} Leading zeros seem to be lost. Give the labels as text.")
    places[places < 0] = len(units) + np.arange(len(unknown))
    return np.concatenate([labels, unknown.to_numpy()]), places


def _join_times(stored: xr.DataArray, new: xr.DataArray) -> tuple[NDArray[Any], Positions]:
    """The times after the change, and the place of each of ``new``'s among them."""
    calendar, (index, zone) = Calendar.of(stored), held_times(new)
    held, given = calendar.times.to_numpy(), index.to_numpy()
    if given.dtype.kind not in ("M" if held.dtype.kind == "M" else "fiu") or index.hasnans:
        raise TwsfError(
            f"The store's times are {held.dtype}, and the new ones are {listed(index, 3)}. "
            "Give times of the same kind, with none missing."
        )
    if (zone is None) != (calendar.zone is None):
        raise TwsfError(
            f"The store's time zone is {calendar.zone} and that of the new periods is {zone}. "
            "Build them with the same `timezone` as the store."
        )
    if not index.is_unique:
        repeated = listed(show_times(given[index.duplicated()], zone))
        raise TwsfError(f"The new periods repeat {repeated}. Keep one of each.")
    cast = given.astype(held.dtype)
    # Judged on all the times, since a Monday can show that five days were a working week.
    times = np.concatenate([held, cast[cast > held[-1]]])
    if (cast == given).all() and np.isin(cast, times).all() and is_regular(times, calendar.zone):
        return times, np.searchsorted(times, cast)
    expected = calendar.extended(len(given))
    stray = given[~np.isin(given, expected[: len(times)])]
    raise TwsfError(
        f"The new time {show_times(stray[:1], zone)[0]} does not continue the store's calendar, "
        f"which runs from {calendar.show(0)} to {calendar.show(-1)} and then to "
        f"{calendar.show(len(held))}. Resample to that calendar, and put in skipped periods as NaN."
    )


def _join_states(stored: xr.DataArray, new: xr.DataArray) -> NDArray[Any]:
    """The store's states, then new arms. One that is empty and that nobody adopts is left out."""
    states = stored.indexes["state"].tolist()
    states += [
        state
        for state in new.indexes["state"].difference(states, sort=False)
        if (new["arm"].to_numpy() == state).any() or new.sel(state=state).notnull().any()
    ]
    unchanged = len(states) == stored.sizes["state"]
    return stored["state"].to_numpy() if unchanged else np.array(states, object)


def _check_precision(block: xr.DataArray, dtype: np.dtype[Any]) -> None:
    if block.dtype != dtype:
        values = block.to_numpy()
        with np.errstate(over="ignore"):
            rounded = (values.astype(dtype) != values) & ~np.isnan(values)
        if rounded.any():
            raise TwsfError(
                f"The store holds {dtype}, which would round {values[rounded][0]} "
                f"({name_cell(block, rounded)}). Accept that with new.astype('{dtype}'), or save "
                "the whole panel as float64 with overwrite=True."
            )


def _check_history(block: xr.DataArray, history: NDArray[Any]) -> None:
    values = block.to_numpy()
    history = np.pad(
        history,
        [(0, given - held) for given, held in zip(values.shape, history.shape, strict=True)],
        constant_values=np.nan,
    )
    if (differs := (values != history) & ~(np.isnan(values) & np.isnan(history))).any():
        raise TwsfError(
            f"The store has that time already, with another value: {history[differs][0]} and not "
            f"{values[differs][0]} for {name_cell(block, differs)}. Append only later times, "
            "or use update_panel to revise what is stored."
        )
