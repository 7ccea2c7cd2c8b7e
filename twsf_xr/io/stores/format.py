"""The format of a panel store, and how one version of it gives way to the next.

The root ``zarr.json``, the manifest, carries the metadata of every array, so replacing that one
file commits a write. Until then new chunks must lie out of the old version's sight. Zarr has two
ways to name chunks, ``c/0/0`` and ``0.0``, so an array that is rewritten takes the one not in use.
An array that only grows keeps its names, and what lies past its old shape is not read.
"""

import json
import re
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec
from zarr.storage import StorePath

from twsf_xr.errors import TwsfError, listed
from twsf_xr.io.stores.encoding import Json, encode_attrs, encode_labels
from twsf_xr.io.stores.location import WORK_FOLDER, Location
from twsf_xr.io.stores.lock import Permit

VERSION = 1
NOTES = "twsf"
_ROOT_NOTES = "twsf_panel"
_METADATA = "zarr.json"
_JOURNAL = f"{WORK_FOLDER}/unfinished"
_LABELS_PER_CHUNK = 2**18
_NESTED_KEYS = {"name": "default", "configuration": {"separator": "/"}}
_FLAT_KEYS = {"name": "v2", "configuration": {"separator": "."}}
_CHUNK_FILE = re.compile(r"c(/\d+)*|\d+(\.\d+)*")
_ARRAY_NAME = re.compile(r'(?!__|\.|zarr\.json)[^/\\:*?"<>|\x00-\x1f]{1,100}')
# xarray acts on these when it reads, so a user's own are kept out of its sight.
_DECODING_ATTRS = {NOTES, "coordinates", "dtype", "bounds", "scale_factor", "add_offset"}
_DECODING_ATTRS |= {"_FillValue", "missing_value", "_Unsigned", "_Encoding"}


@dataclass(frozen=True)
class Manifest:
    """One version of a store."""

    arrays: dict[str, Json]
    """Each array's zarr metadata, by name."""
    outcomes: str
    """The array that holds the panel's values. The others are its coordinates."""
    coordinates: list[str]
    name: Json
    """``{"name": panel.name}``, encoded as attributes are."""

    def notes(self, name: str) -> Json:
        return self.arrays[name]["attributes"][NOTES]

    @property
    def generation(self) -> str:
        """Changes when the store is overwritten, and not when it is appended to."""
        return self.notes(self.outcomes)["generation"]

    def array(self, name: str, location: Location, *, read_only: bool) -> "zarr.Array[Any]":
        path = StorePath(location.zarr_store(read_only=read_only), name)
        return zarr.Array.from_dict(path, self.arrays[name])

    def apart_from(self, old: "Manifest | None") -> "Manifest":
        """With each array's chunks named so that writing them spares those of ``old``."""
        arrays = {}
        spelling = {name.casefold(): name for name in (old.arrays if old else ())}
        for name, metadata in self.arrays.items():
            if spelling.get(name.casefold(), name) != name:
                raise TwsfError(
                    f"The store has {spelling[name.casefold()]!r} and the panel {name!r}, which "
                    "some disks take for one folder. Rename it, or save to a new place."
                )
            nested = old and old.arrays.get(name, {}).get("chunk_key_encoding") == _NESTED_KEYS
            arrays[name] = metadata | {"chunk_key_encoding": _FLAT_KEYS if nested else _NESTED_KEYS}
        return replace(self, arrays=arrays)

    def resized(self, shape: Sequence[int]) -> "Manifest":
        outcomes = self.arrays[self.outcomes] | {"shape": list(shape)}
        return replace(self, arrays=self.arrays | {self.outcomes: outcomes})

    def to_bytes(self) -> bytes:
        dims = self.arrays[self.outcomes]["dimension_names"]
        notes = {"version": VERSION, "outcomes": self.outcomes, "coordinates": self.coordinates}
        attributes = {
            _ROOT_NOTES: notes | self.name,
            "coordinates": " ".join(name for name in self.coordinates if name not in dims),
        }
        inline = {"kind": "inline", "must_understand": False, "metadata": self.arrays}
        group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
        return json.dumps(group | {"consolidated_metadata": inline}).encode()


def find_manifest(location: Location) -> Manifest | None:
    """The committed version, or None where there is no panel store."""
    try:
        root = json.loads(location.read(_METADATA) or "")
        notes = root["attributes"][_ROOT_NOTES]
    except (ValueError, KeyError, TypeError):
        return None
    try:
        if notes["version"] <= VERSION:
            held = root["consolidated_metadata"]["metadata"]
            arrays = {name: held[name] for name in [notes["outcomes"], *notes["coordinates"]]}
            if all(is_array_name(name) and NOTES in held[name]["attributes"] for name in arrays):
                name = {"name": notes["name"]}
                return Manifest(arrays, notes["outcomes"], notes["coordinates"], name)
        else:
            raise TwsfError(
                f"The store at {location} has format version {notes['version']}, and this release "
                f"reads up to version {VERSION}. Upgrade twsf_xr."
            )
    except (KeyError, TypeError):
        pass
    raise TwsfError(
        f"The panel store at {location} was changed by another program, or is damaged. Recover "
        "what xarray.open_zarr reads of it, and save that to a new place with save_panel."
    )


def read_manifest(location: Location) -> Manifest:
    """The committed version, or an error that says what is there instead."""
    if (manifest := find_manifest(location)) is not None:
        return manifest
    entries = location.entries()
    if _is_unfinished(entries):
        raise TwsfError(
            f"The first save to {location} has not finished. If it was interrupted, call "
            "save_panel again."
        )
    if entries:
        raise TwsfError(
            f"{location} is not a panel store. If it is other zarr data, read it with "
            "xarray.open_zarr, and make a store of it with from_array and save_panel."
        )
    raise TwsfError(f"There is no panel store at {location}. Check the name, or use save_panel.")


def check_vacant(location: Location, overwrite: bool) -> Manifest | None:
    """What a save would replace. Only a panel store may be, and that only if asked."""
    if (old := find_manifest(location)) is not None:
        if not overwrite:
            raise TwsfError(
                f"There is a panel at {location} already. Pass overwrite=True to replace it, or "
                "use append_panel to add periods."
            )
    elif location.is_file() or ((held := location.entries()) and not _is_unfinished(held)):
        raise TwsfError(
            f"{location} exists and is not a panel store, so it is never overwritten. Choose "
            "another place, or remove it yourself."
        )
    return old


def _is_unfinished(entries: set[str]) -> bool:
    return WORK_FOLDER in entries and not entries & {_METADATA, ".zgroup"}


def is_array_name(name: object) -> bool:
    """Whether ``name`` can be a folder of the store, on any system."""
    return isinstance(name, str) and _ARRAY_NAME.fullmatch(name) is not None


def describe_array(variable: xr.Variable, dtype: Any, chunks: Sequence[int]) -> Json:
    """Zarr metadata for a new array."""
    attrs = encode_attrs(variable.attrs)
    reserved = _DECODING_ATTRS | ({"units", "calendar"} if variable.dtype.kind in "Mm" else set())
    hidden = {key: attrs.pop(key) for key in sorted(reserved & attrs.keys())}
    described: dict[str, Any] = {}
    zarr.create_array(
        described,
        shape=variable.shape,
        dtype=dtype,
        chunks=tuple(chunks),
        fill_value=np.nan if np.dtype(dtype).kind == "f" else None,
        # Reads at over twice the speed of zarr's default, zstd, for little more space.
        compressors=BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"),
        dimension_names=[str(dim) for dim in variable.dims],
        attributes=attrs | {NOTES: {"generation": uuid.uuid4().hex, "attrs": hidden}},
        zarr_format=3,
    )
    return json.loads(described[_METADATA].to_bytes())


def describe_coordinates(
    coordinates: Mapping[str, xr.Variable],
) -> tuple[dict[str, Json], dict[str, Any]]:
    """Zarr metadata, and the values to store, for each coordinate."""
    arrays, values = {}, {}
    for name, variable in coordinates.items():
        values[name], for_xarray, notes = encode_labels(name, variable.values)
        rows = max(_LABELS_PER_CHUNK // prod(variable.shape[1:]), 1)
        chunks = [min(rows, size) for size in variable.shape[:1]] + list(variable.shape[1:])
        arrays[name] = describe_array(variable, values[name].dtype, chunks)
        arrays[name]["attributes"] |= for_xarray
        arrays[name]["attributes"][NOTES] |= notes | {"for_xarray": list(for_xarray)}
    return arrays, values


def check_names(names: Sequence[str]) -> None:
    """Refuse coordinates that cannot each have a folder."""
    folded = [name.casefold() for name in names]
    if bad := [n for n in names if not is_array_name(n) or folded.count(n.casefold()) > 1]:
        raise TwsfError(
            f"The coordinates {listed(bad)} cannot name folders of a store. Rename them with "
            "letters, digits and underscores, so that they differ by more than case."
        )


@contextmanager
def committing(permit: Permit, new: Manifest, labels: Mapping[str, Any]) -> Iterator[None]:
    """Write ``labels``, let the caller write outcomes, and then commit ``new``."""
    location = permit.location
    old = find_manifest(location)
    touched = sorted({*new.arrays, *(old.arrays if old else ())})
    permit.check()
    location.write(_JOURNAL, json.dumps(touched).encode())
    try:
        for name, values in labels.items():
            permit.check()
            new.array(name, location, read_only=False)[...] = values
        yield
        permit.check()
        location.write(_METADATA, new.to_bytes())
    except BaseException:
        with suppress(OSError, TwsfError):  # The next writer tidies, and the first error matters.
            tidy(permit)
        raise
    tidy(permit)


def tidy(permit: Permit) -> None:
    """After a write, whole or not, leave the committed version and nothing else of ours."""
    location = permit.location
    if (journal := location.read(_JOURNAL)) is None:
        return
    manifest = find_manifest(location)
    for name in filter(is_array_name, json.loads(journal)):
        permit.check()
        metadata = manifest.arrays.get(name) if manifest else None
        for file in location.files(name):
            if _is_leftover(file, metadata):
                location.delete(f"{name}/{file}")
        # For readers that do not use consolidated metadata.
        content, key = json.dumps(metadata).encode(), f"{name}/{_METADATA}"
        if metadata and location.read(key) != content:
            location.write(key, content)
        location.prune(name)
    location.delete(_JOURNAL)


def _is_leftover(file: str, metadata: Json | None) -> bool:
    if not _CHUNK_FILE.fullmatch(file):
        # Zarr drafts each chunk under this suffix.
        return file.endswith(".partial") or (file == _METADATA and metadata is None)
    if metadata is None:
        return True
    if file.startswith("c") != (metadata["chunk_key_encoding"] == _NESTED_KEYS):
        return True
    chunks = metadata["chunk_grid"]["configuration"]["chunk_shape"]
    place = zip(re.findall(r"\d+", file), chunks, metadata["shape"], strict=False)
    return any(int(index) * chunk >= size for index, chunk, size in place)
