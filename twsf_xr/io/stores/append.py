"""What an append would do to a stored panel, worked out and checked before anything is written."""

import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError, listed
from twsf_xr.io.stores.chunks import CELLS_IN_MEMORY, unit_slabs
from twsf_xr.io.stores.encoding import numpy_variable
from twsf_xr.io.stores.rollout import (
    ROLLOUT,
    SAVE_ANEW,
    check_states,
    is_regular,
    join_rollout,
    name_cell,
    with_rollout,
)
from twsf_xr.panel.calendar import Calendar, held_times, show_times
from twsf_xr.panel.layout import CONTROL, DIMS

Positions = NDArray[np.int64]
# What a wide file's outcome is called by default, and what xarray takes from a dask array.
_NO_NAME = re.compile(r"value|.*-[0-9a-f-]{32,}")


@dataclass(frozen=True)
class Addition:
    """New periods, checked against a store."""

    stored: xr.DataArray
    fresh: xr.Variable
    """The outcomes after the store's last time, in its order of dimensions and states."""
    rows: Positions
    """Each stored unit's place in ``fresh``; -1 if absent."""
    coordinates: dict[str, xr.Variable]
    """Those that change, each whole."""

    @property
    def shape(self) -> list[int]:
        sizes = {**self.fresh.sizes, "unit": len(self.rows)}
        sizes["time"] += self.stored.sizes["time"]
        return list(sizes.values())

    def blocks(self, units_per_chunk: int) -> Iterator[tuple[tuple[slice, ...], NDArray[Any]]]:
        """Every new cell, absent units' too: an interrupted append may have left values there."""
        fresh, dims = self.fresh, self.fresh.dims
        if not fresh.size:
            return
        axis, start = dims.index("unit"), self.stored.sizes["time"]
        for units in unit_slabs({**fresh.sizes, "unit": len(self.rows)}, units_per_chunk):
            rows = self.rows[units]
            shape = list({**fresh.sizes, "unit": len(rows)}.values())
            block = np.full(shape, np.nan, self.stored.dtype)
            given = fresh.isel(unit=rows[rows >= 0]).to_numpy()
            np.moveaxis(block, axis, 0)[rows >= 0] = np.moveaxis(given, axis, 0)
            region: dict[Hashable, slice] = {"unit": units, "time": slice(start, None)}
            yield tuple(region.get(dim, slice(None)) for dim in dims), block


def plan_append(stored: xr.DataArray, new: xr.DataArray) -> Addition:
    """Align ``new`` with ``stored``, or refuse it. Both have NumPy coordinates."""
    _check_same_outcome(stored.name, new.name)
    new = _align_further_dimensions(stored, new)
    if new.size <= CELLS_IN_MEMORY:
        new = new.compute()
    if not new.indexes["state"].is_unique:
        raise TwsfError(f"The new periods repeat a state: {listed(new.indexes['state'])}.")
    if not new.indexes["time"].is_monotonic_increasing:
        new = new.sortby("time")
    places = _unit_places(stored, new)
    times, steps = _join_times(stored, new)
    known = int((steps < stored.sizes["time"]).sum())
    if CONTROL not in new.indexes["state"]:
        new = new.reindex(state=[CONTROL, *new.indexes["state"]])
    new = with_rollout(new)
    adopted, arm = join_rollout(stored, new, places)
    states = _join_states(stored, new)
    new = new.reindex(state=states, copy=False)

    for units in unit_slabs(new.sizes):
        block, at = new.isel(unit=units).compute(), places[units]
        _check_precision(block, stored.dtype)
        if known:
            history = stored.variable.isel(time=steps[:known]).isel(unit=at).to_numpy()
            _check_history(block.isel(time=slice(known)), history)
        check_states(block, adopted[at], arm[at])

    rows = np.full(stored.sizes["unit"], -1)
    rows[places] = np.arange(len(places))
    fresh = new.isel(time=slice(known, None))
    changed = _join_other_coordinates(stored, fresh, places)
    for name, values in {"time": times, "state": states, "adopted": adopted, "arm": arm}.items():
        before = stored.coords.variables[name]
        after = numpy_variable(before.dims, values, before.attrs)
        if not after.equals(before):
            changed[name] = after
    return Addition(stored, fresh.variable, rows, changed)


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


def _unit_places(stored: xr.DataArray, new: xr.DataArray) -> Positions:
    units, given = stored.indexes["unit"], new.indexes["unit"]
    if given.dtype.kind in "iu" and units.inferred_type == "string":
        given = given.astype(str)  # A file's codes are integers if none of them starts with 0.
    places = np.arange(len(units)) if units.equals(given) else units.get_indexer(given)
    if (places < 0).any():
        raise TwsfError(
            f"The store has no unit {listed(given[places < 0])} (its labels are like "
            f"{listed(units, 2)}). Correct or drop these, or to add units, save the whole panel "
            "with overwrite=True."
        )
    if np.bincount(places).max() > 1:
        raise TwsfError(
            f"The new periods repeat unit {listed(given[given.duplicated()])}. Keep one of each."
        )
    return places


def _join_times(stored: xr.DataArray, new: xr.DataArray) -> tuple[NDArray[Any], Positions]:
    """The times after the append, and the place of each of ``new``'s among them."""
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
            f"{values[differs][0]} for {name_cell(block, differs)}. Append only later times. "
            f"{SAVE_ANEW}"
        )


def _join_other_coordinates(
    stored: xr.DataArray, fresh: xr.DataArray, places: Positions
) -> dict[str, xr.Variable]:
    """The user's coordinates that lie along time, extended. The rest must agree where given."""
    changed = {}
    for name, held in stored.coords.variables.items():
        given = fresh.coords.variables.get(name)
        if name in (*stored.dims, *ROLLOUT):
            continue
        if "state" in held.dims and fresh.sizes["state"] > stored.sizes["state"]:
            raise TwsfError(f"The coordinate {name!r} has no value for a new arm. {SAVE_ANEW}")
        if "time" not in held.dims:
            shared = held.isel(unit=places, missing_dims="ignore")
            if given is not None and not given.broadcast_equals(shared):
                raise TwsfError(
                    f"The coordinate {name!r} differs from the store's. Drop it with drop_vars to "
                    f"keep the store's. {SAVE_ANEW}"
                )
        elif fresh.sizes["time"]:
            if given is None or not set(given.dims) <= set(held.dims):
                raise TwsfError(
                    f"The store has the coordinate {name!r} along {listed(held.dims)}, and the new "
                    "periods do not. Add it with assign_coords."
                )
            later = xr.DataArray(given.set_dims({dim: fresh.sizes[dim] for dim in held.dims}))
            if "unit" in held.dims:
                later = later.assign_coords(unit=places).reindex(unit=range(held.sizes["unit"]))
            if _kind(later.dtype) != _kind(held.dtype):
                raise TwsfError(
                    f"The coordinate {name!r} is {held.dtype} in the store and {later.dtype} in "
                    "the new periods. Convert it with astype, and give it for every unit."
                )
            values = np.concatenate([held.values, later.values], held.get_axis_num("time"))
            changed[str(name)] = numpy_variable(held.dims, values, held.attrs)
    return changed


def _kind(dtype: np.dtype[Any]) -> str:
    return "number" if dtype.kind in "iuf" else "text" if dtype.kind in "OUT" else dtype.kind
