"""Save a panel as zarr, open it lazily, and append periods to it."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from twsf_xr.errors import TwsfError, listed
from twsf_xr.io.stores.append import plan_append
from twsf_xr.io.stores.chunks import OutcomeWriter, choose_chunks, lazy_outcomes
from twsf_xr.io.stores.encoding import (
    decode_attrs,
    decode_labels,
    encode_attrs,
    numpy_variable,
    plain_coordinate,
)
from twsf_xr.io.stores.format import (
    NOTES,
    Manifest,
    check_names,
    check_vacant,
    committing,
    describe_array,
    describe_coordinates,
    is_array_name,
    read_manifest,
    tidy,
)
from twsf_xr.io.stores.location import Location
from twsf_xr.io.stores.lock import sole_writer
from twsf_xr.io.stores.rollout import with_rollout
from twsf_xr.panel.calendar import Calendar
from twsf_xr.panel.layout import DIMS, layout_of

__all__ = ["append_panel", "open_panel", "save_panel"]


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
        If something is there already, another writer is at work, or a label or attribute has no
        stored form.
    """
    location = Location.of(store, storage_options)
    panel = _plain(panel)
    Calendar.of(panel)
    storage_chunks = choose_chunks(panel.sizes, chunks)
    check_vacant(location, overwrite)
    panel = with_rollout(panel)
    layout_of(panel)
    coordinates = {str(name): variable for name, variable in panel.coords.variables.items()}
    check_names(list(coordinates))
    name = _array_name(panel)
    arrays, labels = describe_coordinates(coordinates)
    dtype = np.float32 if panel.dtype == np.float32 else np.float64
    arrays[name] = describe_array(panel.variable, dtype, storage_chunks)
    manifest = Manifest(arrays, name, list(coordinates), encode_attrs({"name": panel.name}))

    with sole_writer(location) as permit:
        old = check_vacant(location, overwrite)
        tidy(permit)
        manifest = manifest.apart_from(old)
        with committing(permit, manifest, labels):
            OutcomeWriter(permit, manifest).write_all(panel.variable)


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
        Outcomes are a dask array, and coordinates are in memory. Later appends do not change it.
        Once the store is overwritten, reading its outcomes is an error.

    Raises
    ------
    TwsfError
        If there is no finished panel store there, or its format is newer than this release.
    """
    location = Location.of(store, storage_options)
    manifest = read_manifest(location)
    while True:
        panel = _open(location, manifest)
        # A commit in the meantime may have deleted labels as they were read.
        manifest, opened = read_manifest(location), manifest
        if manifest == opened:
            return panel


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
        new arms are recorded. The store keeps its own name and attributes.
    store
        A path, or an fsspec URL.
    storage_options
        Passed to the URL's fsspec file system.

    Raises
    ------
    TwsfError
        Before anything is written: if a time conflicts, skips a period or is off the calendar, a
        unit is unknown or leaves treatment, a value would be rounded, or another writer is at work.
    """
    location = Location.of(store, storage_options)
    if isinstance(new, xr.DataArray) and "time" in new.coords and not new["time"].ndim:
        new = new.expand_dims("time")
    new = _plain(new)
    read_manifest(location)  # So that no lock is left in a folder that is not a store.
    with sole_writer(location) as permit:
        old = read_manifest(location)
        addition = plan_append(_open(location, old), new)
        arrays, labels = describe_coordinates(addition.coordinates)
        tidy(permit)
        if not arrays:
            return
        rewritten = replace(old, arrays=arrays).apart_from(old).arrays
        manifest = replace(old, arrays=old.arrays | rewritten).resized(addition.shape)
        with committing(permit, manifest, labels):
            writer = OutcomeWriter(permit, manifest)
            units_per_chunk = writer.array.chunks[addition.stored.get_axis_num("unit")]
            for region, block in addition.blocks(units_per_chunk):
                writer[region] = block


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
    variables = panel.coords.variables
    plain = {name: plain_coordinate(name, variable) for name, variable in variables.items()}
    return _assemble(panel.variable, plain, panel.name)


def _array_name(panel: xr.DataArray) -> str:
    taken = {str(name).casefold() for name in (*panel.dims, *panel.coords)}
    name = str(panel.name) if is_array_name(panel.name) else "outcome"
    while name.casefold() in taken:
        name += "_value"
    return name


def _open(location: Location, manifest: Manifest) -> xr.DataArray:
    def variable(name: str, values: Any) -> xr.Variable:
        metadata, notes = manifest.arrays[name], manifest.notes(name)
        ours = (NOTES, *notes.get("for_xarray", ()))
        attrs = {key: value for key, value in metadata["attributes"].items() if key not in ours}
        dims = tuple(metadata.get("dimension_names") or ())
        return numpy_variable(dims, values, decode_attrs(attrs | notes["attrs"]))

    coordinates: dict[Hashable, xr.Variable] = {}
    for name in manifest.coordinates:
        stored = np.asarray(manifest.array(name, location, read_only=True)[...])
        coordinates[name] = variable(name, decode_labels(stored, manifest.notes(name)))
    outcomes = variable(manifest.outcomes, lazy_outcomes(location, manifest))
    return _assemble(outcomes, coordinates, decode_attrs(manifest.name)["name"])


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
