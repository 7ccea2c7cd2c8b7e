"""A panel's variables as zarr arrays that xarray reads as they are, and back again."""

import json
import re
import uuid
from collections.abc import Hashable, Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, Crc32cCodec

from twsf_xr.errors import TwsfError, listed
from twsf_xr.io.stores.encoding import Json, decode_attrs, encode_attrs, encode_labels
from twsf_xr.io.stores.stored_array import NOTES, StoredArray

Labels = list[tuple[StoredArray, NDArray[Any]]]
"""Coordinates to write, each with its values as they are stored."""

_LABELS_PER_CHUNK = 2**18
_ARRAY_NAME = re.compile(r'(?!__|\.|zarr\.json)[^/\\:*?"<>|\x00-\x1f]{1,100}')
# xarray acts on these when it reads, so a user's own are kept out of its sight.
_DECODING_ATTRS = {"coordinates", "dtype", "bounds", "scale_factor", "add_offset"}
_DECODING_ATTRS |= {"_FillValue", "missing_value", "_Unsigned", "_Encoding"}
_NAN_AS_XARRAY_WRITES_IT = "AAAAAAAA+H8="


def is_array_name(name: object) -> bool:
    """Whether ``name`` can be a folder of the store, on any system."""
    return isinstance(name, str) and _ARRAY_NAME.fullmatch(name) is not None


def check_names(names: Sequence[str]) -> None:
    """Refuse coordinates that cannot each have a folder."""
    folded = [name.casefold() for name in names]
    if bad := [n for n in names if not is_array_name(n) or folded.count(n.casefold()) > 1]:
        raise TwsfError(
            f"The coordinates {listed(bad)} cannot name folders of a store. Rename them with "
            "letters, digits and underscores, so that they differ by more than case."
        )


def describe_outcomes(panel: xr.DataArray, chunks: Sequence[int]) -> StoredArray:
    taken = {str(name).casefold() for name in (*panel.dims, *panel.coords)}
    name = str(panel.name) if is_array_name(panel.name) else "outcome"
    while name.casefold() in taken:
        name += "_value"
    dtype = np.float32 if panel.dtype == np.float32 else np.float64
    return StoredArray(name, _metadata(panel.variable, dtype, chunks))


def describe_coordinates(coordinates: Mapping[str, xr.Variable]) -> Labels:
    described = []
    for name, variable in coordinates.items():
        values, for_xarray, notes = encode_labels(name, variable.values)
        rows = max(_LABELS_PER_CHUNK // prod(variable.shape[1:]), 1)
        chunks = [min(rows, size) for size in variable.shape[:1]] + list(variable.shape[1:])
        dtype = np.dtypes.StringDType() if values.dtype == object else values.dtype
        metadata = _metadata(variable, dtype, chunks)
        metadata["attributes"] |= for_xarray
        metadata["attributes"][NOTES] |= notes | {"for_xarray": list(for_xarray)}
        described.append((StoredArray(name, metadata), values))
    return described


def _metadata(variable: xr.Variable, dtype: Any, chunks: Sequence[int]) -> Json:
    attrs = encode_attrs(variable.attrs)
    dated = {"units", "calendar"} if variable.dtype.kind in "Mm" else set()
    reserved = {NOTES, *_DECODING_ATTRS, *dated}
    hidden = {key: attrs.pop(key) for key in sorted(reserved & attrs.keys())}
    described: dict[str, Any] = {}
    zarr.create_array(
        described,
        shape=variable.shape,
        dtype=dtype,
        chunks=tuple(chunks),
        fill_value=np.nan if np.dtype(dtype).kind == "f" else None,
        # LZ4 reads at over twice the speed of zarr's default, zstd, for little more space.
        compressors=[BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"), Crc32cCodec()],
        dimension_names=[str(dim) for dim in variable.dims],
        attributes=attrs | {NOTES: {"generation": uuid.uuid4().hex, "attrs": hidden}},
        zarr_format=3,
    )
    return json.loads(described["zarr.json"].to_bytes())


def users_attrs(stored: Mapping[Any, Any]) -> dict[Hashable, Any]:
    """The attributes that were saved, from those of the array."""
    ours = {NOTES, *_DECODING_ATTRS, *stored[NOTES].get("for_xarray", ())}
    shown = {key: value for key, value in stored.items() if key not in ours}
    return decode_attrs(shown | stored[NOTES]["attrs"])


def without_notes(variable: xr.Variable) -> xr.Variable:
    """A variable that xarray read from a store, as ``open_panel`` would give it. Others stay."""
    notes = variable.attrs.get(NOTES)
    if not (isinstance(notes, dict) and notes.keys() >= {"generation", "attrs"}):
        return variable
    values = variable.data
    if "missing" in notes:
        values = variable.to_numpy().astype(object)
        values[values == notes["missing"]] = np.nan
    return xr.Variable(variable.dims, values, users_attrs(variable.attrs))


def is_encoded_as_saved(array: StoredArray) -> bool:
    """False if xarray, in copying the array, packed its values or counted its times anew."""
    attrs = dict(array.metadata["attributes"])
    attrs.pop("coordinates", None)
    if attrs.pop("_FillValue", _NAN_AS_XARRAY_WRITES_IT) != _NAN_AS_XARRAY_WRITES_IT:
        return False
    dtype = np.dtype(array.notes.get("dtype", array.dtype))
    values, for_xarray, _ = encode_labels(array.name, np.empty(0, dtype))
    return (
        array.is_readable()
        and values.dtype.name == array.dtype.name
        and for_xarray.items() <= attrs.items()
        and not _DECODING_ATTRS & attrs.keys() - for_xarray.keys()
    )
