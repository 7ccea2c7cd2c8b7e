"""How one version of a store gives way to the next.

A writer drafts its chunks in a folder of its own, so that a write that was abandoned, and goes on
in some thread or worker, spoils nothing. Replacing the manifest commits. docs/formats.md has the
steps, and why a death between any two leaves a whole panel.
"""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError
from twsf_xr.io.stores.location import Location, side_by_side
from twsf_xr.io.stores.lock import Permit, sole_writer
from twsf_xr.io.stores.manifest import DRAFTS, JOURNAL, METADATA, Manifest, find_manifest
from twsf_xr.io.stores.stored_array import ABSENT, Position, StoredArray
from twsf_xr.io.stores.zarr_metadata import Labels, is_array_name

# With the drafts that zarr made for format 1.
_OUR_FILE = re.compile(r"c(/\d+)*|\d+(\.\d+)*|zarr\.json|.*\.partial")


@contextmanager
def writing(location: Location) -> Iterator[Permit]:
    """Hold the store, which has one version and no leftovers before and after."""
    with sole_writer(location, _make_room) as permit:
        _tidy(permit)
        try:
            yield permit
        except BaseException:
            with suppress(TwsfError):  # The next writer tidies, and the first error matters.
                _tidy(permit)
            raise
        _tidy(permit)


def draft_chunk(
    permit: Permit, array: StoredArray, position: Position, values: NDArray[Any]
) -> int:
    """Write a chunk among the writer's drafts, and return its checksum."""
    packed, checksum = array.pack(values)
    permit.location.put(f"{DRAFTS}/{permit.token}/{array.key(position)}", packed)
    return checksum


def draft_labels(permit: Permit, labels: Labels, old: Manifest | None) -> dict[str, StoredArray]:
    return {array.name: draft_array(permit, array, values, old) for array, values in labels}


def draft_array(
    permit: Permit, array: StoredArray, values: Any, old: Manifest | None
) -> StoredArray:
    """Draft a whole array, to take the place of any of its name in ``old``."""
    held = old.arrays if old else {}
    for name in held:
        if name != array.name and name.casefold() == array.name.casefold():
            raise TwsfError(
                f"The store has {name!r} and the panel {array.name!r}, which some disks take for "
                "one folder. Rename it, or save to a new place."
            )
    array = array.apart_from(held.get(array.name))
    if isinstance(values, xr.Variable) and values.chunks is not None:
        blocks = values.data.rechunk(array.chunks, method="tasks")
        one, task = (1,) * blocks.ndim, partial(_draft_in_task, permit, array)
        meta = np.empty((0,) * blocks.ndim, np.uint32)
        found = blocks.map_blocks(
            task, chunks=one, meta=meta, name=f"save-{permit.token}"
        ).compute()
    else:  # Not through dask, which would send the panel to the cluster only to write it.
        found = side_by_side(
            lambda at: _draft_unless_blank(permit, array, at, values[*array.region(at), ...]),
            array.positions(),
        )
    return replace(array, checksums=np.array(found, np.uint32).reshape(array.grid))


def _draft_in_task(
    permit: Permit, array: StoredArray, block: NDArray[Any], block_id: Position = ()
) -> NDArray[np.uint32]:
    permit.check()
    checksum = _draft_unless_blank(permit, array, block_id, block)
    return np.full((1,) * block.ndim, checksum, np.uint32)


def _draft_unless_blank(permit: Permit, array: StoredArray, position: Position, block: Any) -> int:
    values = np.asarray(block)
    if values.shape != array.extent(position):
        raise TwsfError(
            f"A block of the lazy panel has the shape {values.shape}, and its chunks promise "
            f"{array.extent(position)}. Correct the step that made it."
        )
    if values.dtype.kind == "f" and np.isnan(values).all():
        return ABSENT
    return draft_chunk(permit, array, position, values)


def commit(permit: Permit, old: Manifest | None, new: Manifest, *, revises: bool = False) -> None:
    """Make ``new`` the store's version. If it ``revises``, its drafts change cells of ``old``."""
    location, moves = permit.location, _drafts_of(permit.location, permit.token)
    permit.check()
    drafted, kept = set(moves.values()), old.files() if old else {}
    if any(key not in drafted for key, _ in new.files().items() - kept.items()):
        raise TwsfError(
            f"Chunks that were written for {location} are not there, so it is left as it was. On "
            "a cluster, it must be on a disk or at a URL that all workers share."
        )
    location.write(
        JOURNAL, json.dumps(sorted({*new.arrays, *(old.arrays if old else ())})).encode()
    )
    if revises:
        location.sync(moves)
        new = replace(new, drafted_by=permit.token)
    else:
        location.place(moves)
    permit.commit(METADATA, new.to_bytes())


def _drafts_of(location: Location, writer: str) -> dict[str, str]:
    return {f"{DRAFTS}/{writer}/{key}": key for key in location.files(f"{DRAFTS}/{writer}")}


def _make_room(permit: Permit) -> None:
    """Free the space of what earlier writers left, without writing anything."""
    location = permit.location
    drafts = location.files(DRAFTS)
    permit.revoke_others()
    manifest = find_manifest(location)
    committed = manifest.drafted_by if manifest else None
    permit.delete([f"{DRAFTS}/{key}" for key in drafts if key.partition("/")[0] != committed])
    # On an object store, another writer may come and go unnoticed until this one has its ticket.
    if location.is_local:
        if committed:
            location.place(_drafts_of(location, committed))
        location.prune(DRAFTS)
        _delete_unlisted(permit, manifest)


def _tidy(permit: Permit) -> None:
    """After a write, whole or not, leave the committed version and nothing else of ours."""
    location = permit.location
    permit.void_commits()
    manifest = find_manifest(location)
    if manifest and manifest.drafted_by:
        location.place(_drafts_of(location, manifest.drafted_by))
        manifest = replace(manifest, drafted_by=None)
        permit.commit(METADATA, manifest.to_bytes())
        permit.void_commits()
    permit.delete([f"{DRAFTS}/{key}" for key in location.files(DRAFTS)])
    location.prune(DRAFTS)
    if (names := _delete_unlisted(permit, manifest)) is None:
        return
    for name, array in manifest.arrays.items() if manifest else ():
        # For readers that do not use consolidated metadata.
        key, content = f"{name}/{METADATA}", json.dumps(array.metadata).encode()
        if name in names and location.read(key) != content:
            permit.check()
            location.write(key, content)
    permit.delete([JOURNAL])


def _delete_unlisted(permit: Permit, manifest: Manifest | None) -> list[str] | None:
    """Delete the files that ``manifest`` lacks, in the arrays of the journal. Returns those."""
    location = permit.location
    if (journal := location.read(JOURNAL)) is None:
        return None
    names = list(manifest.arrays if manifest else ())
    kept = {*(manifest.files() if manifest else ()), *(f"{name}/{METADATA}" for name in names)}
    with suppress(ValueError):  # Format 1 did not sync it, so a power cut may have emptied it.
        names = json.loads(journal)
    for name in filter(is_array_name, names):
        ours = {f"{name}/{file}" for file in location.files(name) if _OUR_FILE.fullmatch(file)}
        permit.delete(sorted(ours - kept))
        location.prune(name)
    return names
