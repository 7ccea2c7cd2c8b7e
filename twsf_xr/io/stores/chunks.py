"""The outcomes of a store: how they are chunked, and moved in and out a chunk at a time."""

import struct
import sys
from collections.abc import Hashable, Iterator, Mapping
from math import prod
from numbers import Integral
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.base import tokenize
from numcodecs import blosc
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError, listed
from twsf_xr.io.stores.format import Manifest, find_manifest
from twsf_xr.io.stores.location import Location
from twsf_xr.io.stores.lock import Permit
from twsf_xr.panel.layout import DIMS

_UNITS, _PERIODS, _MOST_PERIODS = 16384, 64, 1024
# Below this many cells, opening a chunk costs more than reading it.
_FEWEST_CELLS = 2**17
# Blosc compresses less than 2 GiB at a time.
_MOST_CELLS = 2**27
CELLS_IN_MEMORY = 2**24


def choose_chunks(sizes: Mapping[Hashable, int], asked: Mapping[str, int] | None) -> list[int]:
    """One state, many units and a short span of time: what a fit reads and an append rewrites."""
    chunks: dict[Hashable, int] = {"state": 1, "unit": min(sizes["unit"], _UNITS)}
    chunks["time"] = min(max(_FEWEST_CELLS // chunks["unit"], _PERIODS), _MOST_PERIODS)
    for dim in (dim for dim in sizes if dim not in DIMS):
        chunks[dim] = min(max(_FEWEST_CELLS // prod(chunks.values()), 1), sizes[dim])
    if asked is not None:
        free = [dim for dim in sizes if dim != "state"]
        if not isinstance(asked, Mapping) or not all(
            isinstance(size, Integral)
            and (size == -1 or int(size) > 0)
            and (dim in free or (dim, size) == ("state", 1))
            for dim, size in asked.items()
        ):
            raise TwsfError(
                f"`chunks` must map some of {listed(free)} to a positive length, or to -1 for "
                f"all, as in {{'unit': 4096, 'time': 32}}; got {asked!r}."
            )
        chunks |= {dim: sizes[dim] if size == -1 else int(size) for dim, size in asked.items()}
    if (cells := prod(chunks.values())) > _MOST_CELLS:
        raise TwsfError(f"`chunks` gives {cells:,} cells a chunk. Stay below {_MOST_CELLS:,}.")
    return [chunks[dim] for dim in sizes]


def unit_slabs(sizes: Mapping[Hashable, int], multiple: int = 1) -> Iterator[slice]:
    """Runs of units whose outcomes fit in memory, each a multiple of ``multiple`` long."""
    units = sizes["unit"]
    step = max(CELLS_IN_MEMORY * units // prod(sizes.values()) // multiple, 1) * multiple
    return (slice(start, min(start + step, units)) for start in range(0, units, step))


class OutcomeWriter:
    """Writes blocks of outcomes, here or on a worker. Blocks must not share a chunk."""

    def __init__(self, permit: Permit, manifest: Manifest) -> None:
        self._permit = permit
        self.array = manifest.array(manifest.outcomes, permit.location, read_only=False)

    def __setitem__(self, region: tuple[slice, ...], block: NDArray[Any]) -> None:
        self._permit.check()
        self.array[region] = block

    def write_all(self, outcomes: xr.Variable) -> None:
        chunks = self.array.chunks
        if outcomes.chunks is not None:
            dask.array.store(outcomes.data.rechunk(chunks, method="tasks"), self, lock=False)  # type: ignore[arg-type]
            return
        # Not through dask, which would send the panel to the cluster only to write it.
        for units in unit_slabs(outcomes.sizes, chunks[outcomes.get_axis_num("unit")]):
            region = tuple(units if dim == "unit" else slice(None) for dim in outcomes.dims)
            self[region] = outcomes[region].to_numpy()


class _OutcomeReader:
    def __init__(self, location: Location, manifest: Manifest) -> None:
        self._location, self._generation = location, manifest.generation
        self._array = manifest.array(manifest.outcomes, location, read_only=True)
        self.shape, self.dtype, self.ndim = self._array.shape, self._array.dtype, self._array.ndim
        self.storage_chunks = self._array.chunks
        self._is_plain = [
            (codec["name"], codec.get("configuration", {}).get("endian"))
            for codec in manifest.arrays[manifest.outcomes]["codecs"]
        ] == [("bytes", sys.byteorder), ("blosc", None)]

    def __getitem__(self, region: tuple[slice, ...]) -> Any:
        # Zarr reads a deleted chunk as NaN. Chunks are deleted only after a commit, so the read was
        # sound if none has happened by its end.
        try:
            return self._read(region)
        finally:
            now = find_manifest(self._location)
            if now is None or now.generation != self._generation:
                raise TwsfError(
                    f"The panel opened from {self._location} is no longer there. If the store was "
                    "overwritten or moved, call open_panel again. On a cluster, it must be on a "
                    "disk or at a URL that all workers share."
                )

    def _read(self, region: tuple[Any, ...]) -> Any:
        """A whole chunk is unpacked here. Zarr would copy it again, in its one event loop."""
        position = self._chunk_at(region) if self._is_plain else None
        if position is None:
            return self._array[region]
        key = f"{self._array.path}/{self._array.metadata.encode_chunk_key(position)}"
        if (packed := self._location.read(key)) is None:
            return self._array[region]
        chunk = np.empty(self.storage_chunks, self.dtype)
        # Bytes 4 to 16 of the header hold the sizes unpacked, of a block, and packed.
        if packed[4:8] + packed[12:16] != struct.pack("<II", chunk.nbytes, len(packed)):
            raise TwsfError(f"{key} in {self._location} is damaged. Restore it from a copy.")
        blosc.decompress(packed, chunk)
        return chunk[tuple(slice(part.stop - part.start) for part in region)]

    def _chunk_at(self, region: tuple[Any, ...]) -> tuple[int, ...] | None:
        """Which chunk the region is, if it is exactly one."""
        if len(region) != self.ndim or not all(isinstance(part, slice) for part in region):
            return None
        sizes = list(zip(region, self.storage_chunks, self.shape, strict=True))
        position = tuple((part.start or 0) // size for part, size, _ in sizes)
        exact = all(
            part == slice(i * size, min((i + 1) * size, whole))
            for i, (part, size, whole) in zip(position, sizes, strict=True)
        )
        return position if exact else None


def lazy_outcomes(location: Location, manifest: Manifest) -> dask.array.Array:
    """The outcomes, with a task for each chunk of the store."""
    reader = _OutcomeReader(location, manifest)
    return dask.array.from_array(
        reader,
        chunks=reader.storage_chunks,
        name=f"open_panel-{tokenize(location.url, manifest.generation, reader.shape)}",
        fancy=False,
        meta=np.empty((0,) * reader.ndim, reader.dtype),
    )
