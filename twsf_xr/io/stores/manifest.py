"""A store's root ``zarr.json``, which says all that one version of the store holds.

docs/formats.md describes it.
"""

import base64
import hashlib
import json
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from twsf_xr.errors import TwsfError
from twsf_xr.io.stores.archives import refuse_packed_store
from twsf_xr.io.stores.encoding import Json
from twsf_xr.io.stores.location import WORK_FOLDER, Location
from twsf_xr.io.stores.stored_array import StoredArray
from twsf_xr.io.stores.zarr_metadata import is_array_name, is_encoded_as_saved

VERSION = 3
METADATA = "zarr.json"
JOURNAL = f"{WORK_FOLDER}/unfinished"
DRAFTS = f"{WORK_FOLDER}/drafts"
_ROOT_NOTES = "twsf_panel"
# Zarr knows no such codec, and says so by name.
_STOP = {"name": "an update is unfinished: wait for it, or repeat update_panel"}


@dataclass(frozen=True, eq=False)
class Manifest:
    outcomes: StoredArray
    coordinates: dict[str, StoredArray]
    name: object
    """The panel's, encoded as attributes are."""
    saved_from: str | None = None
    """The call of ``open_panel`` whose panel was saved over the store, if this is that save."""
    drafted_by: str | None = None
    """The writer among whose drafts some chunks still lie."""

    @property
    def arrays(self) -> dict[str, StoredArray]:
        return self.coordinates | {self.outcomes.name: self.outcomes}

    @property
    def version(self) -> int:
        """A release that knows no spells would take each for a lasting adoption."""
        spells = self.coordinates.get("spells")
        return 3 if spells and spells.dims == ("unit",) and spells.dtype == object else 2

    def files(self) -> dict[str, int | None]:
        """The key and checksum of every chunk."""
        return dict(item for array in self.arrays.values() for item in array.files().items())

    @cached_property
    def seal(self) -> str:
        """A digest of all that decides what is read. It names this version of the store."""
        content: list[object] = [self.name]
        for name, array in self.arrays.items():
            attrs = dict(array.metadata["attributes"])
            for added_by_a_faithful_copy in ("coordinates", "_FillValue"):
                attrs.pop(added_by_a_faithful_copy, None)
            form = array.dims, array.shape, array.chunks, array.dtype.str
            content += [name, form, attrs, _checksums_as_text(array)]
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]

    def to_bytes(self) -> bytes:
        notes = {
            "version": self.version,
            "outcomes": self.outcomes.name,
            "coordinates": list(self.coordinates),
            "name": self.name,
            "saved_from": self.saved_from,
            "drafted_by": self.drafted_by,
            "seal": self.seal,
            "checksums": {name: _checksums_as_text(array) for name, array in self.arrays.items()},
        }
        further = " ".join(name for name in self.coordinates if name not in self.outcomes.dims)
        attributes = {_ROOT_NOTES: notes, "coordinates": further}
        arrays = {name: array.metadata for name, array in self.arrays.items()}
        if self.drafted_by:  # Other readers would see old chunks among the new.
            codecs = [*self.outcomes.metadata["codecs"], _STOP]
            arrays[self.outcomes.name] = self.outcomes.having(codecs=codecs).metadata
        inline = {"kind": "inline", "must_understand": False, "metadata": arrays}
        group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
        return json.dumps(group | {"consolidated_metadata": inline}).encode()


def _checksums_as_text(array: StoredArray) -> str | None:
    if array.checksums is None:
        return None
    return base64.b64encode(array.checksums.astype("<u4").tobytes()).decode()


def find_manifest(location: Location) -> Manifest | None:
    """The committed version, or None where there is no panel store."""
    content = location.read(METADATA)
    try:
        root = json.loads(content or "")
        version = int(root["attributes"][_ROOT_NOTES]["version"])
    except (ValueError, KeyError, TypeError):
        return None
    if version > VERSION:
        raise TwsfError(
            f"The store at {location} has format version {version}, and this release reads up to "
            f"version {VERSION}. Upgrade twsf_xr."
        )
    try:
        return _parsed(root["attributes"][_ROOT_NOTES], root["consolidated_metadata"]["metadata"])
    except (ValueError, LookupError, TypeError, AttributeError, ZeroDivisionError) as error:
        raise _changed_by_another(location) from error


def _parsed(notes: Json, metadata: Json) -> Manifest:
    def array(name: str) -> StoredArray:
        codecs = [codec for codec in metadata[name]["codecs"] if codec != _STOP]
        found = StoredArray(name, metadata[name] | {"codecs": codecs})
        if not (is_array_name(name) and is_encoded_as_saved(found)):
            raise ValueError(f"{name!r} is not encoded as it was saved")
        if notes["version"] == 1:
            return found
        checksums = np.frombuffer(base64.b64decode(notes["checksums"][name]), "<u4")
        return replace(found, checksums=checksums.reshape(found.grid))

    outcomes = array(notes["outcomes"])
    coordinates = {name: array(name) for name in notes["coordinates"]}
    sizes = dict(zip(outcomes.dims, outcomes.shape, strict=True))
    if any(held.shape != tuple(sizes[dim] for dim in held.dims) for held in coordinates.values()):
        raise ValueError("the coordinates do not fit the outcomes")
    if outcomes.dtype.kind != "f" or outcomes.chunks[outcomes.dims.index("state")] != 1:
        raise ValueError("the outcomes are not floats, with one state to a chunk")
    saved_from, drafted_by = notes.get("saved_from"), notes.get("drafted_by")
    if drafted_by is not None and not is_array_name(drafted_by):
        raise ValueError("the drafts lie outside the store")
    manifest = Manifest(outcomes, coordinates, notes["name"], saved_from, drafted_by)
    if notes["version"] != 1 and notes["seal"] != manifest.seal:
        raise ValueError("the metadata is not what was sealed")
    return manifest


def read_manifest(location: Location) -> Manifest:
    """The committed version, or an error that says what is there instead."""
    if (manifest := find_manifest(location)) is not None:
        return manifest
    if location.is_file():
        with location.failing_plainly("read"), location.fs.open(location.root) as file:
            refuse_packed_store(file, location)
        raise TwsfError(
            f"{location} is a file, and a panel store is a folder. If it is a table, read it with "
            "read_panel."
        )
    entries = location.entries()
    if _is_unfinished(location, entries):
        raise TwsfError(
            f"The first save to {location} has not finished. If it was interrupted, call "
            "save_panel again."
        )
    if (manifest := find_manifest(location)) is not None:  # It finished a moment ago.
        return manifest
    if entries >= {WORK_FOLDER, METADATA}:
        raise _changed_by_another(location)
    if entries:
        raise TwsfError(
            f"{location} is not a panel store. If it is a copy of one, copy its {METADATA} too. "
            "If xarray wrote it, read it with xarray.open_zarr, give it states with from_array if "
            "it has none, and save it to a new place with save_panel."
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
    elif location.is_file() or not _is_free(location):
        if find_manifest(location):  # Another writer's first save finished a moment ago.
            return check_vacant(location, overwrite)
        if location.entries() >= {WORK_FOLDER, METADATA}:
            raise _changed_by_another(location)
        raise TwsfError(
            f"{location} exists and is not a panel store, so it is never overwritten. Choose "
            "another place, or remove it yourself."
        )
    return old


def _is_free(location: Location) -> bool:
    entries = location.entries()
    return not entries or _is_unfinished(location, entries)


def _is_unfinished(location: Location, entries: set[str]) -> bool:
    if entries & {METADATA, ".zgroup"}:
        return False
    return entries == {WORK_FOLDER} or location.read(JOURNAL) is not None


def _changed_by_another(location: Location) -> TwsfError:
    return TwsfError(
        f"The panel store at {location} was changed by another program, as by xarray's to_zarr, "
        "or is damaged. Use the original if there is one. Or take what xarray reads, with "
        f"panel = xarray.open_zarr({location.url!r})[name] for the name of the outcome, check its "
        "units, times and adoptions, and save it to a new place with save_panel."
    )
