"""Save a panel as zarr, open it lazily, append periods to it, and update it."""

import os
from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from twsf_xr.errors import TwsfError, listed
from twsf_xr.io.stores.adoptions import ROLLOUT, with_rollout
from twsf_xr.io.stores.change import plan_change
from twsf_xr.io.stores.chunk_sizes import choose_chunks
from twsf_xr.io.stores.encoding import decode_attrs, encode_attrs, plain_coordinate
from twsf_xr.io.stores.freshness import check_fresh, mark_opened
from twsf_xr.io.stores.location import Location
from twsf_xr.io.stores.manifest import Manifest, check_vacant, read_manifest
from twsf_xr.io.stores.merge import draft_outcomes
from twsf_xr.io.stores.reader import Reader
from twsf_xr.io.stores.stored_array import StoredArray
from twsf_xr.io.stores.switches import may_switch
from twsf_xr.io.stores.writing import commit, draft_array, draft_labels, writing
from twsf_xr.io.stores.zarr_metadata import (
    check_names,
    describe_coordinates,
    describe_outcomes,
    users_attrs,
    without_notes,
)
from twsf_xr.panel.calendar import Calendar
from twsf_xr.panel.labels import as_variable
from twsf_xr.panel.layout import DIMS, layout_of

__all__ = ["append_panel", "open_panel", "save_panel", "update_panel"]


def save_panel(
    panel: xr.DataArray,
    store: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    chunks: Mapping[str, int] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Save a panel as a zarr store.

    The save takes effect whole or not at all. A dask-backed panel is streamed chunk by chunk, on
    the active ``Client`` if there is one.

    Parameters
    ----------
    panel
        ``adopted`` and ``arm`` are inferred if absent. Integer outcomes are stored as float64.
    store
        A path, or an fsspec URL.
    overwrite
        Replace a panel store that is there. Nothing else is ever replaced. Panels opened from it
        earlier must then be opened again, ``panel`` included.
    chunks
        Lengths of a chunk by dimension, with -1 for all. By default one state, up to 16,384 units
        and 64 periods, or more periods where units are few.
    storage_options
        Passed to the URL's fsspec file system.

    Raises
    ------
    TwsfError
        If something is there already, another writer is at work, a label or attribute has no
        stored form, or the panel was opened from this store before its latest write.
    """
    location = Location.of(store, storage_options)
    given, panel = panel, _plain(panel)
    Calendar.of(panel)
    storage_chunks = choose_chunks(panel.sizes, chunks)
    check_vacant(location, overwrite)
    panel = with_rollout(panel)
    layout_of(panel)
    coordinates = {str(name): variable for name, variable in panel.coords.variables.items()}
    check_names(list(coordinates))
    labels, outcomes = describe_coordinates(coordinates), describe_outcomes(panel, storage_chunks)
    name = encode_attrs({"name": panel.name})["name"]

    with writing(location) as permit:
        old = check_vacant(location, overwrite)
        saved_from = check_fresh(given, location, old)
        outcomes = draft_array(permit, outcomes, panel.variable, old)
        commit(permit, old, Manifest(outcomes, draft_labels(permit, labels, old), name, saved_from))


def open_panel(
    store: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None
) -> xr.DataArray:
    """Open a stored panel, without reading its outcomes.

    Parameters
    ----------
    store
        A path, or an fsspec URL.
    storage_options
        Passed to the URL's fsspec file system.

    Returns
    -------
    xarray.DataArray
        Outcomes are a dask array, and coordinates are in memory. Later writes never change it:
        reading outcomes that have since been revised or overwritten is an error, and so is
        reading any that are damaged or lost.

    Raises
    ------
    TwsfError
        If there is no finished panel store there, it is damaged or was changed by another program,
        or its format is newer than this release.
    """
    location = Location.of(store, storage_options)
    manifest = read_manifest(location)
    while True:
        try:
            reader = Reader(location, manifest)
            panel = _open(reader)
            if manifest.outcomes.checksums is None:
                for array in manifest.coordinates.values():
                    reader.check_unchanged(array)
            return mark_opened(panel, location, manifest)
        except TwsfError:
            # A commit in the meantime may have replaced labels as they were read.
            manifest, tried = read_manifest(location), manifest
            if manifest.seal == tried.seal:
                raise


def append_panel(
    new: xr.DataArray,
    store: str | os.PathLike[str],
    *,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Add later periods to a stored panel.

    The append takes effect whole or not at all, and repeating it changes nothing.

    Parameters
    ----------
    new
        A panel whose times continue the store's calendar. It may also repeat stored times, with
        the same values. Units are matched by label, and those left out get NaN. New adoptions and
        new arms are recorded. So are the ends of spells, if the store has any or ``new`` was built
        with ``reversals="keep"``. The store keeps its own name and attributes.
    store
        A path, or an fsspec URL.
    storage_options
        Passed to the URL's fsspec file system.

    Raises
    ------
    TwsfError
        Before anything is written: if a time conflicts, skips a period or is off the calendar, a
        unit is unknown or leaves an adoption that must last, a value would be rounded, or another
        writer is at work.
    """
    _merge(new, Location.of(store, storage_options), revising=False)


def update_panel(
    new: xr.DataArray,
    store: str | os.PathLike[str],
    *,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Merge later times, corrected or late values, new units and new adoptions into a store.

    The update takes effect whole or not at all, and repeating it changes nothing. Only the chunks
    that it touches are read and rewritten.

    Parameters
    ----------
    new
        A panel of any units, over stored times or those that follow them. Its values replace the
        store's, and NaN leaves what is stored. New units come after the stored ones. If it gives
        a unit an adoption among the stored times, the unit's stored outcomes from then on move to
        its arm. Spells are revised likewise. The store keeps its own name and attributes.
    store, storage_options
        As for ``append_panel``.

    Raises
    ------
    TwsfError
        Before anything is written: if a time precedes the store, skips a period or is off the
        calendar, a unit changes arm or leaves an adoption that must last, a value would be rounded,
        or another writer is at work.
    """
    _merge(new, Location.of(store, storage_options), revising=True)


def _merge(new: xr.DataArray, location: Location, *, revising: bool) -> None:
    given = _with_dimensions(new)
    new = _plain(given)
    read_manifest(location)  # So that no lock is left in a folder that is not a store.
    with writing(location) as permit:
        reader = Reader(location, read_manifest(location))
        change = plan_change(_open(reader), new, revising=revising, switching=may_switch(given))
        labels, old = describe_coordinates(change.coordinates), reader.with_checksums()
        outcomes, revises = draft_outcomes(permit, Reader(location, old), change)
        if labels or revises or change.dropped:
            coordinates = old.coordinates | draft_labels(permit, labels, old)
            for name in change.dropped:
                del coordinates[name]
            commit(permit, old, Manifest(outcomes, coordinates, old.name), revises=revises)


def _with_dimensions(new: xr.DataArray) -> xr.DataArray:
    """With those that were lost in selecting one unit, time or state by its label."""
    if not isinstance(new, xr.DataArray):
        return new
    single = {name: label for name, label in new.coords.variables.items() if not label.ndim}
    new = new.expand_dims([dim for dim in DIMS if dim in single])
    lost = (name for name in (*ROLLOUT, "spells") if name in single and "unit" in single)
    return new.assign_coords({name: single[name].set_dims("unit") for name in lost})


def _plain(panel: xr.DataArray) -> xr.DataArray:
    """The panel with every coordinate in memory, in a NumPy type."""
    formed = isinstance(panel, xr.DataArray) and all(dim in panel.xindexes for dim in DIMS)
    if not (formed and set(DIMS) <= set(panel.dims) and panel.size and panel.dtype.kind in "fiu"):
        layout_of(panel)  # Says what is wrong.
    if stacked := [dim for dim in panel.dims if isinstance(panel.get_index(dim), pd.MultiIndex)]:
        raise TwsfError(
            f"A store cannot hold the MultiIndex on {listed(stacked)}. Use reset_index, and give "
            "that dimension plain labels."
        )
    variables = panel.coords.variables.items()
    plain = {name: plain_coordinate(name, without_notes(variable)) for name, variable in variables}
    return _assemble(without_notes(panel.variable), plain, panel.name)


def _open(reader: Reader) -> xr.DataArray:
    def variable(array: StoredArray, values: Any) -> xr.Variable:
        return as_variable(array.dims, values, users_attrs(array.metadata["attributes"]))

    manifest, labels = reader.manifest, reader.labels()
    coordinates: dict[Hashable, xr.Variable] = {
        name: variable(array, labels[name]) for name, array in manifest.coordinates.items()
    }
    outcomes = variable(manifest.outcomes, reader.outcomes())
    return _assemble(outcomes, coordinates, decode_attrs({"name": manifest.name})["name"])


def _assemble(
    outcomes: xr.Variable, coordinates: dict[Hashable, xr.Variable], name: Hashable
) -> xr.DataArray:
    indexes = {}
    for dim in (dim for dim in outcomes.dims if dim in coordinates):
        labels = coordinates[dim]
        # With the type stated, pandas does not copy text into a type of its own.
        text = object if labels.dtype.kind in "OUT" else None
        held = pd.Index(labels.values, dtype=text, copy=False)
        indexes[dim] = PandasIndex(held, dim, coord_dtype=labels.dtype)
        coordinates = coordinates | dict(indexes[dim].create_variables({dim: labels}))
    # Given to the constructor, coordinates are deep-copied, which takes a second a million labels.
    panel = xr.DataArray(outcomes).assign_coords(xr.Coordinates(coordinates, indexes))
    panel.name = name
    return panel
