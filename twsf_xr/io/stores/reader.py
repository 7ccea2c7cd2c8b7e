"""Reading one version of a store. Each chunk is checked to be that version's."""

from dataclasses import dataclass, replace
from typing import Any

import dask.array
import numpy as np
import pandas as pd
from dask.base import tokenize
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError
from twsf_xr.io.stores.encoding import decode_labels
from twsf_xr.io.stores.location import Location, side_by_side
from twsf_xr.io.stores.manifest import DRAFTS, Manifest, find_manifest
from twsf_xr.io.stores.stored_array import ABSENT, Position, StoredArray
from twsf_xr.panel.layout import CONTROL


@dataclass(frozen=True)
class Reader:
    """It can be sent to workers."""

    location: Location
    manifest: Manifest

    def chunk(self, array: StoredArray, position: Position) -> tuple[NDArray[Any], int]:
        """The chunk's values and their checksum."""
        expected = None if array.checksums is None else array.checksums[position]
        file = None if expected == ABSENT else self._file(array.key(position))
        if file is None:
            values, found = array.blank(array.extent(position)), ABSENT
        else:
            try:
                values, found = array.unpack(file, position)
            except ValueError as error:
                raise self._fault(array, position, "damaged") from error
        if expected is not None and found != expected:
            raise self._fault(array, position, "missing" if file is None else "damaged")
        return values, found

    def _file(self, key: str) -> bytes | None:
        # In this order, since a draft may be put in its place at any moment.
        writer = self.manifest.drafted_by
        draft = self.location.read(f"{DRAFTS}/{writer}/{key}") if writer else None
        return draft or self.location.read(key)

    def labels(self) -> dict[str, NDArray[Any]]:
        """The values of every coordinate."""
        labels, blank = {}, []
        for name, array in self.manifest.coordinates.items():
            stored = np.empty(array.shape, array.dtype)
            for position in array.positions():
                region: Any = (*array.region(position), ...)  # Of a scalar, this too is an array.
                stored[region], checksum = self.chunk(array, position)
                if checksum == ABSENT and array.checksums is None:
                    blank.append((array, position))
            labels[name] = decode_labels(stored, array.notes)
        for array, position in blank:
            if not _can_be_blank(array, array.region(position), labels):
                raise self._fault(array, position, "missing")
        return labels

    def outcomes(self) -> dask.array.Array:
        """With a task for each chunk of the store."""
        array = self.manifest.outcomes
        return dask.array.from_array(
            _Outcomes(self, array.shape, array.dtype, len(array.shape)),
            chunks=array.chunks,
            name=f"open_panel-{tokenize(self.location.url, self.manifest.seal)}",
            # Dask merges no further slicing into a function of ours, so it asks for whole chunks.
            getitem=_Outcomes.chunk_at,
            meta=np.empty((0,) * len(array.shape), array.dtype),
        )

    def with_checksums(self) -> Manifest:
        """The same version in the present format. For format 1, that takes reading it all."""

        def checked(array: StoredArray) -> StoredArray:
            found = side_by_side(lambda at: self.chunk(array, at)[1], array.positions())
            return replace(array, checksums=np.array(found, np.uint32).reshape(array.grid))

        old = self.manifest
        if old.outcomes.checksums is not None:
            return old
        coordinates = {name: checked(array) for name, array in old.coordinates.items()}
        return replace(old, outcomes=checked(old.outcomes), coordinates=coordinates)

    def check_unchanged(self, array: StoredArray) -> None:
        """Raise if the array was rewritten or revised since this version. It may have grown."""
        now = find_manifest(self.location)
        current = now.arrays.get(array.name) if now else None
        if current is None or current.notes["generation"] != array.notes["generation"]:
            raise TwsfError(
                f"The panel opened from {self.location} is no longer there. If the store was "
                "updated, overwritten or moved, call open_panel again. On a cluster, it must be "
                "on a disk or at a URL that all workers share."
            )

    def _fault(self, array: StoredArray, position: Position, state: str) -> TwsfError:
        self.check_unchanged(array)
        return TwsfError(
            f"{array.key(position)} in {self.location} is {state}. Restore the store from a whole "
            "copy, or save the panel again from its source with overwrite=True. If another program "
            "wrote there on purpose, save what xarray.open_zarr reads to a new place."
        )


@dataclass(frozen=True)
class _Outcomes:
    reader: Reader
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    ndim: int

    def chunk_at(self, region: tuple[slice, ...]) -> NDArray[Any]:
        array = self.reader.manifest.outcomes
        position = tuple(
            part.start // size for part, size in zip(region, array.chunks, strict=True)
        )
        values, _ = self.reader.chunk(array, position)
        if array.checksums is None:
            # Old chunks go only after a commit, so the read was sound if there has been none.
            self.reader.check_unchanged(array)
        return values


def _can_be_blank(
    array: StoredArray, region: tuple[slice, ...], labels: dict[str, NDArray[Any]]
) -> bool:
    """Whether a coordinate's chunk may have been left out of format 1 for being blank."""
    values = labels[array.name][region]
    if array.name in ("state", "arm"):
        return False
    if array.name == "adopted":
        never = labels["arm"][region] == CONTROL
        return bool(never.all() if pd.isna(values).all() else not never.any() and values.size == 1)
    return array.name not in array.dims or values.size == 1
